"""Users' own stages: a plain function over arrays, which the engine calls as compiled code."""

import inspect
import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import field, fields, make_dataclass, replace
from functools import wraps
from itertools import islice
from numbers import Integral
from typing import Any, ClassVar

import numpy as np

from fastbci import stages as catalogue
from fastbci._model import operations as op
from fastbci._model.plugin_probe import SAMPLES, SIZES, WINDOWS, Inputs, Start, take_probe
from fastbci._model.plugins import MOST_AXES, Definition, Form, compiling, defined, read_only
from fastbci._training.run_trials import run_trials
from fastbci._training.training import Fit, Training
from fastbci._utils.validation import Floats, as_real_array, whole_number
from fastbci.errors import InputError, suggest
from fastbci.stages.base import Classifier, FeatureStage, SignalStage, Stage, WindowStage

_ROLES: dict[str, type[Stage]] = {
    "filter": SignalStage,
    "features": WindowStage,
    "transform": FeatureStage,
    "classifier": Classifier,
}
_SUPPLIED = ("state", "learned", "sfreq")
_SOUGHT = ("takes", "gives", "definition", "idle", "centres_others", "weighs_others")  # on stages that have them

LEAST_AVERAGED = 10  # separate inputs, for a probe to take their mean. That of fewer would be the signal itself.
MOST_PARTS = 200  # of the training input that a probe looks at
UNKNOWN_MEAN, UNKNOWN_SPREAD = 1.5, 0.3  # of an input that was not seen. Most of it is then positive.


def plugin(
    role: str, *, state: int = 0, fit: Callable[..., Any] | None = None
) -> Callable[[Callable[..., Any]], Callable[..., Stage]]:
    """Make a stage from a function of your own, as a decorator.

    Numba compiles the function when it is first fitted or streamed, which takes some seconds, and keeps the result
    for later processes. The engine then calls it as a C function, without the GIL.

    | Role | The function takes | It returns |
    |---|---|---|
    | `"filter"` | One sample, `(n_channels,)` | The new sample, with any number of channels |
    | `"features"` | One window, `(n_dims, n_times)` | Its features |
    | `"transform"` | One window's features | New features |
    | `"classifier"` | One window's features | A score for each class, in the sorted order of the labels |

    The input `x` is followed by `state` and `learned`, if they are asked for. An argument named `sfreq` gets the
    sampling rate. Every other argument is a setting, which recipes and `GridSearchCV` can change. A setting is a
    number or an array of numbers. The function gets an array as a read-only NumPy array, and the stage shows it as
    tuples.

    The function may overwrite its input and return it, which saves an allocation. It has to return the same number of
    values each time, and is called on made-up input to count them. A model keeps those answers, and refuses a function
    of that name which gives others. If the function raises an exception, indexes out of bounds or returns a value that
    is not finite, the push raises an error and that stream ends.

    Args:
        role: The kind of stage, from the table.
        state: The number of rows of the function's argument `state`, an array `(state, len(x))` that is kept from call
            to call. It is all zeros at the start and after a long gap.
        fit: A plain Python function `fit(inputs, labels)`. It gets all training inputs, the indices of their classes,
            and any settings that it names. The array that it returns is the function's argument `learned`.

    Returns:
        A decorator, which turns the function into a stage class of the same name.

    Examples:
        >>> @fb.plugin("transform")
        ... def Clip(features, limit=3.0):
        ...     return np.clip(features, -limit, limit)
        >>> Clip(limit=2.0)
        Clip(limit=2.0)
    """
    if not isinstance(role, str) or role not in _ROLES:
        hint = suggest(role if isinstance(role, str) else "", _ROLES)
        raise InputError(f'A plug-in needs a role, as in @fastbci.plugin("filter"), not {role!r}. {hint}')
    n_state = whole_number("A plug-in's state", state, 0)
    if fit is not None and not callable(fit):
        raise InputError(f"A plug-in's fit has to be a function of inputs and labels, but it is {fit!r}.")

    def make_stage(function: Callable[..., Any]) -> Callable[..., Stage]:
        function = getattr(function, "py_func", function)  # It may have been given to Numba already.
        name = _checked_name(function)
        arguments = _checked_arguments(function, ["state"] * bool(n_state) + ["learned"] * bool(fit))
        settings: list[Any] = [
            (_field_name(argument.name), float)
            if argument.default is argument.empty
            else (_field_name(argument.name), float, field(default=_as_tuples(argument.default)))
            for argument in arguments
            if argument.name not in _SUPPLIED
        ]
        namespace = {
            "definition": Definition(role, function, tuple(argument.name for argument in arguments), n_state, fit),
            "learns": fit is not None or role == "classifier",
            "__doc__": function.__doc__,
        }
        kind = make_dataclass(name, settings, bases=(PluginStage, _ROLES[role]), namespace=namespace, frozen=True)
        kind.__init__ = _taking_setting_names(kind.__init__)  # type: ignore[misc]
        kind.__module__, kind.__qualname__ = function.__module__, function.__qualname__
        defined[name.lower()] = kind
        return kind

    return make_stage


def _checked_name(function: Any) -> str:
    if not inspect.isfunction(function) or not re.fullmatch(r"\w{1,64}", function.__name__, re.ASCII):
        raise InputError(f"A plug-in is a function made with def, named in up to 64 ASCII letters, not {function!r}.")
    if function.__name__.lower() in {name.lower() for name in catalogue.__all__ if name not in catalogue.LATER}:
        raise InputError(f"fastbci has a stage named {function.__name__} already. Give the plug-in another name.")
    return function.__name__


def _checked_arguments(function: Callable[..., Any], arrays: list[str]) -> list[inspect.Parameter]:
    """The function's arguments after the first."""
    signature = inspect.signature(function)
    arguments = list(signature.parameters.values())
    names = [argument.name for argument in arguments[1:]]
    if (
        not arguments
        or any(argument.kind > argument.POSITIONAL_OR_KEYWORD for argument in arguments)
        or names[: len(arrays)] != arrays
        or {"state", "learned"} & set(names[len(arrays) :])
    ):
        raise InputError(
            f"The plug-in {function.__name__} has the arguments {signature}, but needs ({', '.join(['x', *arrays])}) "
            "and then any settings, without *. `state` goes with plugin(state=...), and `learned` with plugin(fit=...)."
        )
    for name in names:
        if name.lower() == "type" or name.startswith("_") or "__" in name:
            raise InputError(f"The plug-in {function.__name__} cannot have a setting named {name}. Rename it.")
    return arguments[1:]


def _as_tuples(value: Any) -> Any:
    """An array in a form that cannot change, that compares as a whole, and that JSON can hold."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return tuple(map(_as_tuples, value)) if isinstance(value, list | tuple) else value


def _field_name(setting: str) -> str:
    """A setting that is named like an attribute of stages is kept with a capital. Its case matters nowhere else."""
    is_taken = setting in (*_SOUGHT, *dir(PluginStage))
    return setting.capitalize() if is_taken else setting


def _by_field_names(settings: dict[str, Any]) -> dict[str, Any]:
    return {_field_name(name): value for name, value in settings.items()}


def _taking_setting_names(init: Callable[..., None]) -> Callable[..., None]:
    @wraps(init)
    def renaming(stage: Stage, /, *values: Any, **settings: Any) -> None:
        init(stage, *values, **_by_field_names(settings))

    return renaming


class PluginStage(Stage):
    definition: ClassVar[Definition]

    def __post_init__(self) -> None:
        for setting in fields(self):
            self._store(setting.name, value := _as_tuples(getattr(self, setting.name)))
            if isinstance(value, tuple):
                self._array(setting.name, setting.default)
            elif isinstance(value, bool | np.bool_):
                self._flag(setting.name)
            elif isinstance(value, Integral) and not isinstance(setting.default, float) and abs(int(value)) <= 2**53:
                self._store(setting.name, int(value))
            else:
                self._number(setting.name, -math.inf)

    def _array(self, name: str, default: Any) -> None:
        """As with a number, whole values stay integers unless the default is a float."""
        array = as_real_array(getattr(self, name), f"setting {name} of {type(self).__name__}")
        if not array.size or not np.isfinite(array).all() or array.ndim > MOST_AXES:
            raise InputError(
                f"{self._title(name)} has to hold one or more finite numbers, on up to {MOST_AXES} axes, "
                f"but it is {getattr(self, name)!r:.80}."
            )
        is_exact = np.abs(array.astype(np.float64)).max() < 2**53
        stays_whole = array.dtype.kind != "f" and np.asarray(default).dtype.kind != "f" and is_exact
        self._store(name, _as_tuples(array if stays_whole else array.astype(np.float64)))

    def __setstate__(self, settings: dict[str, Any]) -> None:
        defined[type(self).__name__.lower()] = type(self)
        super().__setstate__(_by_field_names(settings))

    def fit(self, training: Training) -> Fit:
        definition, name = self.definition, type(self).__name__
        defined[name.lower()] = type(self)  # Models find a function by its name.
        # A function on windows takes them as Flatten lays them out.
        before: list[op.Operation] = [op.Flatten()] if definition.role == "features" else []
        if before:
            training = replace(training, pipeline=training.pipeline.then(*before))
        shape = self._input_shape(training)
        settings = {
            key: training.sfreq if key == "sfreq" else getattr(self, _field_name(key))
            for key in definition.arguments
            if key not in ("state", "learned")
        }
        arrays = {key: read_only(value) for key, value in settings.items() if isinstance(value, tuple)}
        settings |= arrays
        learned = self._learn(training, shape, settings)
        state = np.zeros((definition.state, shape[0]))
        inputs, start = (
            self._probe_inputs(training, shape),
            definition.starter(state.shape, learned, [*settings.values()]),
        )
        n_outputs = self._count_outputs(start, inputs)
        if definition.role == "classifier" and n_outputs != len(training.classes):
            raise InputError(
                f"The classifier {name} gives {n_outputs} scores, but there are {len(training.classes)} classes. "
                "Return one score for each."
            )

        whole = [isinstance(value, int) for value in settings.values()]
        layouts = {key: (array.dtype.kind, array.shape) for key, array in arrays.items()}
        form = Form(definition.role, definition.arguments, whole, shape, state.shape, learned.shape, layouts)
        parameters = np.concatenate([*settings.values(), learned], axis=None, dtype=np.float64)
        kind = op.SignalPlugin if definition.role == "filter" else op.FeaturePlugin
        operation = kind(name, form.text(), n_outputs, state.size, parameters)
        return Fit([*before, operation], {"probe": take_probe(name, start, inputs)})

    def _input_shape(self, training: Training) -> tuple[int, ...]:
        if self.definition.role == "filter":
            return (training.n_channels,)
        if self.definition.role != "features":
            return (training.n_features,)
        return training.n_channels * (training.framing.lags + 1), training.framing.length

    def _learn(self, training: Training, shape: tuple[int, ...], settings: dict[str, Any]) -> Floats:
        fit, name = self.definition.fit, type(self).__name__
        if fit is None:
            return np.empty(0)
        if self.definition.role == "filter":
            runs = list(training.signals())
            inputs = np.vstack([run.T for run, _ in runs])
            labels = np.concatenate([np.full(run.shape[1], label) for run, label in runs])
        else:
            inputs, labels, _ = training.table()
        named = {key: value for key, value in settings.items() if key in inspect.signature(fit).parameters}
        result = as_real_array(fit(inputs.reshape(-1, *shape), labels, **named), f"result of {name}'s fit")
        return read_only(np.atleast_1d(result), np.float64)

    def _probe_inputs(self, training: Training, shape: tuple[int, ...]) -> Inputs:
        """Noise with the mean and the spread of each channel or feature that the function gets in training."""
        role, trials = self.definition.role, training.trials
        on_signal = role in ("filter", "features")
        count, sums, squares, first = 0, np.zeros(()), np.zeros(()), np.zeros(())
        if any(trial.stop > trial.start for trial in trials.trials):
            with suppress(InputError):  # An earlier plug-in refuses the signal, which a push will report.
                parts = (
                    training.samples()
                    if on_signal
                    else run_trials(training.spaced_model(), trials.signals, trials.trials)
                )
                for _, part in islice(parts, MOST_PARTS):
                    first = first if count else part.values[0]
                    count += len(part.values)
                    sums = sums + np.sum(part.values - first, axis=0)
                    squares = squares + np.sum((part.values - first) ** 2, axis=0)
        if count < LEAST_AVERAGED * (1 if on_signal else training.overlap + 1):
            mean, spread = np.array(UNKNOWN_MEAN), np.array(UNKNOWN_SPREAD)
        else:
            mean, spread = first + sums / count, np.sqrt(np.maximum(squares / count - (sums / count) ** 2, 0))
        mean, spread = np.resize(mean, shape[0]), np.resize(spread, shape[0])  # Lags repeat the channels.
        return Inputs(mean.tolist(), spread.tolist(), list(shape), SAMPLES if role == "filter" else WINDOWS)

    def _count_outputs(self, start: Start, inputs: Inputs) -> int:
        """Call the function from here, where its errors can be told in full, until it accepts an input."""
        name, shape, failures = type(self).__name__, tuple(inputs.shape), []
        for size in SIZES:
            try:
                with compiling(name):
                    result = start()(next(inputs.run(size)))
            except InputError:
                raise
            except Exception as error:
                failures.append(error)
                continue
            if not (count := as_real_array(result, f"result of the plug-in {name}").size):
                raise InputError(f"The plug-in {name} returns an empty array for an input of shape {shape}.")
            return count
        cause = failures[0]
        raise InputError(
            f"The plug-in {name} failed on a trial input of shape {shape}: {type(cause).__name__}: {cause}"
        ) from cause


def _restore(kind: type[PluginStage], *settings: float) -> PluginStage:
    """A process pool sends a script's own stages whole, and no import there would define their names."""
    defined[kind.__name__.lower()] = kind
    return kind(*settings)
