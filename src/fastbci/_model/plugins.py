"""From the name of a plug-in in a model to a C function: the stages that users have defined, and their compiling."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastbci._model.plugin_probe import Probe, Start, read_probe
from fastbci._utils.entry_points import STAGES, load_offered
from fastbci.errors import InputError, ModelError

# The stage classes that this process has defined, by their names in lower case. The newest of a name wins.
defined: dict[str, Any] = {}

MOST_AXES = 8  # of a setting, or of what was learned
_TYPES = {"f": np.float64, "i": np.int64, "b": np.bool_}  # of a setting that is an array, by NumPy's kind
_DAMAGED_PROBE = "The model is damaged: a plug-in's probe cannot be read. Copy it again, or train it again."


@dataclass(frozen=True, eq=False)
class Definition:
    """What `fastbci.plugin` was given."""

    role: str
    function: Callable[..., Any]
    arguments: tuple[str, ...]  # the function's, after the first
    state: int
    fit: Callable[..., Any] | None

    @cached_property
    def jitted(self) -> Any:
        from fastbci._model.plugin_cache import frozen_jit

        # A wrong index is then an error, and not a write into the engine's memory.
        return frozen_jit(self.function, boundscheck=True, error_model="numpy")

    def starter(self, state_shape: Sequence[int], learned: Any, settings: Sequence[Any]) -> Start:
        """For calling the function from Python, as the engine would."""
        from fastbci._model.plugin_entries import python_function

        def start() -> Callable[[Any], Any]:
            arrays = [np.zeros(state_shape)] * bool(self.state) + [learned] * bool(self.fit)
            return python_function(self.jitted, (*arrays, *settings))

        return start

    def __reduce__(self) -> tuple[Any, ...]:
        return Definition, (self.role, self.function, self.arguments, self.state, self.fit)


class Form(NamedTuple):
    """What a function is compiled for. A model holds it as JSON."""

    role: str
    arguments: Sequence[str]
    whole: Sequence[bool]  # for each setting, whether it is an integer
    input: Sequence[int]  # This and the next two are shapes.
    state: Sequence[int]
    learned: Sequence[int]
    arrays: Mapping[str, tuple[str, Sequence[int]]] = {}  # the kind and the shape of each setting that is one

    def text(self) -> str:
        """Without arrays, it is what earlier releases read."""
        return json.dumps({key: value for key, value in self._asdict().items() if key != "arrays" or value})


def read_only(values: Any, dtype: Any = None) -> Any:
    """A copy, for a function that threads share."""
    array = np.array(values, dtype=dtype, order="C")
    array.flags.writeable = False
    return array


def find_stage(name: str) -> Any:
    """The stage class of this name that the process has defined or a package offers, or None."""
    if name.lower() in defined:
        return defined[name.lower()]
    kind = load_offered(STAGES, name)
    if kind is None or (isinstance(kind, type) and hasattr(kind, "takes") and kind.__name__.lower() == name.lower()):
        return kind
    raise InputError(f"The entry point {name!r} has to be a stage of that name, but it is {kind!r}. Correct it.")


class Use:
    """One plug-in operation of a model."""

    def __init__(self, name: str, form: bytes, n_inputs: int, n_state: int, parameters: list[float]) -> None:
        self.name, self._parameters = name, parameters
        self._form = _checked_form(form, n_inputs, n_state, len(parameters))
        self._probe: Probe | None = None
        self._kind = defined.get(name.lower())  # Defining the name again later leaves this model as it is.
        self._compiled: list[Any] = []  # Two threads may both compile, and each one's code has to stay alive.

    def expect(self, probe: Probe) -> None:
        """A function that is defined already answers now, and any other when the first stream needs it."""
        if probe.inputs.shape != self._form.input:
            raise ModelError(_DAMAGED_PROBE)
        self._probe = probe
        if self._kind:
            self._definition  # noqa: B018

    def address(self) -> int:
        if not self._compiled:
            from fastbci._model.plugin_entries import c_function

            form, definition = self._form, self._definition
            shapes = tuple(map(tuple, (form.input, form.state, form.learned)))
            arrays = bool(definition.state), bool(definition.fit)
            with compiling(self.name):
                self._compiled.append(c_function(definition.jitted, *arrays, shapes, self._settings()))
        return self._compiled[0].address

    def _settings(self) -> tuple[Any, ...]:
        form, values, settings = self._form, iter(self._parameters), []
        names = [name for name in form.arguments if name not in ("state", "learned")]
        for name, whole in zip(names, form.whole, strict=False):
            if name in form.arrays:
                kind, shape = form.arrays[name]
                settings.append(read_only(np.fromiter(values, float, math.prod(shape)).reshape(shape), _TYPES[kind]))
            else:
                settings.append(int(next(values)) if whole else next(values))
        return tuple(settings)

    def _learned(self) -> Any:
        first = len(self._parameters) - math.prod(self._form.learned)
        return read_only(np.reshape(self._parameters[first:], self._form.learned), np.float64)

    @cached_property
    def _definition(self) -> Definition:
        definition = getattr(self._kind or find_stage(self.name), "definition", None)
        if not isinstance(definition, Definition):
            raise ModelError(
                f"The model needs the plug-in {self.name}, and a model holds no code. "
                "Install the package that has it, or import the module that defines it."
            )
        then = _outline(self._form.role, self._form.arguments, self._form.state[0])
        if (now := _outline(definition.role, definition.arguments, definition.state)) != then:
            raise ModelError(
                f"The plug-in {self.name} has changed: the model was fitted with {then!r}, and it is now {now!r}. "
                "Use the earlier one, or train again."
            )
        start = definition.starter(self._form.state, self._learned(), self._settings())
        if self._probe and not self._probe.is_met_by(start):
            raise ModelError(
                f"The plug-in {self.name} has changed: it no longer gives the results that it gave when the model was "
                "fitted. Use the earlier one, or train again."
            )
        return definition


def give_probes(uses: Sequence[Use], description: bytes) -> None:
    """Each use takes the next probe of its name. Models of earlier releases have none."""
    try:
        probes = [read_probe(stored) for stored in (json.loads(description) or {}).get("probes", [])]
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise ModelError(_DAMAGED_PROBE) from None
    for use in uses:
        if probe := next((probe for probe in probes if probe.name == use.name), None):
            probes.remove(probe)
            use.expect(probe)


def _outline(role: str, arguments: Sequence[str], state: int) -> str:
    return f"{role}({', '.join(['x', *arguments])})" + (f", state={state}" if state else "")


def _checked_form(text: bytes, n_inputs: int, n_state: int, n_parameters: int) -> Form:
    """The form, if its shapes are those of the buffers that the core will pass."""
    try:
        form = Form(**json.loads(text))
        shapes = (form.input, form.state, form.learned)
        of_arrays = [shape for kind, shape in form.arrays.values() if kind in _TYPES and 1 <= len(shape) <= MOST_AXES]
        settings = [name for name in form.arguments if name not in ("state", "learned")]
        sound = (
            all(type(size) is int and 0 <= size < 2**40 for shape in (*shapes, *of_arrays) for size in shape)
            and len(of_arrays) == len(form.arrays) == len(set(form.arrays) & set(settings))
            and all(isinstance(word, str) for word in (form.role, *form.arguments))
            and len(form.input) == (2 if form.role == "features" else 1)
            and len(form.state) == 2
            and 1 <= len(form.learned) <= MOST_AXES
            and len(form.whole) == len(set(settings)) == len(settings)
            and [math.prod(form.input), math.prod(form.state)] == [n_inputs, n_state]
            and len(settings) - len(of_arrays) + sum(map(math.prod, (*of_arrays, form.learned))) == n_parameters
        )
    except (ValueError, TypeError, AttributeError, RecursionError):
        sound = False
    if not sound:
        raise ModelError("The model is damaged: a plug-in's shapes cannot be read. Copy it again, or train it again.")
    return form


@contextmanager
def compiling(name: str) -> Iterator[None]:
    """Turns Numba's refusal of a plug-in into one of this library's errors."""
    from numba.core import errors

    try:
        yield
    except (errors.NumbaError, getattr(errors, "UnsupportedBytecodeError", errors.NumbaError)) as error:
        raise InputError(
            f"Numba cannot compile the plug-in {name}. Use only loops, numbers and the NumPy functions "
            f"that Numba supports. It says:\n{error}"
        ) from None
