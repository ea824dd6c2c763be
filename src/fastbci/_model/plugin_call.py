"""The plug-in operation behind `fastbci.Call`. Its bytes hold only a key, which finds the function in this process."""

import json
import uuid
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol
from weakref import WeakValueDictionary

import numpy as np

from fastbci._model.operations import FeaturePlugin
from fastbci._utils.validation import Floats, as_real_array
from fastbci.errors import InputError, ModelError

NO_CODE = (
    "A model file holds no code, so a decoder with a Call cannot be saved. Pickle it, or build and fit it again in the "
    "program that uses it. For a file that also runs from C, write the function as a fastbci.plugin."
)


class Caller(Protocol):
    """A stage, which keeps its function alive."""

    @property
    def python_function(self) -> Callable[[Floats], Any] | None: ...


_callers: WeakValueDictionary[str, Caller] = WeakValueDictionary()


class PythonCall(FeaturePlugin, kind=FeaturePlugin.kind):
    pass


class CallForm(NamedTuple):
    key: str  # It comes first, and tells this form from that of a compiled plug-in.
    window: Sequence[int]  # a shape
    result: Sequence[int]  # a shape, without the axes of length 1
    order: Sequence[int] | None  # for each of the decoder's classes, its place among the function's scores


def call_operation(
    caller: Caller, window: Sequence[int], result: Sequence[int], order: Sequence[int] | None = None
) -> PythonCall:
    form = CallForm(uuid.uuid4().hex, window, result, order)
    _callers[form.key] = caller
    return PythonCall("Call", json.dumps(form._asdict()), int(np.prod(result)), 0, np.empty(0))


def name_of(function: Callable[..., Any]) -> str:
    return getattr(function, "__name__", type(function).__name__)


def result_of(function: Callable[[Floats], Any], window: Floats) -> np.ndarray[Any, Any]:
    return as_real_array(function(window), f"result of Call's function {name_of(function)}")


class CallUse:
    """A model's call, from a flat window to the values that the engine takes.

    An unpickled decoder has `stages` of its own, which go before the stage that the key names.
    """

    def __init__(self, form: bytes, stages: Sequence[Caller]) -> None:
        try:
            self._form = CallForm(**json.loads(form))
            self._caller = next((stage for stage in stages if stage.python_function is not None), None)
            self._caller = self._caller or _callers.get(self._form.key)
        except (ValueError, TypeError, RecursionError):
            raise ModelError("The model is damaged: its Call cannot be read. Build the decoder again.") from None

    def __call__(self, flat: Floats) -> np.ndarray[Any, Any]:
        form, function = self._form, self._caller.python_function if self._caller else None
        if function is None:
            raise ModelError("The model needs the function of a Call, and holds no code. Build the decoder again.")
        result = result_of(function, flat.reshape(form.window))
        if result.squeeze().shape != (wanted := tuple(form.result)):
            reason = "as for its first window" if form.order is None else "with one score for each of its classes"
            raise InputError(
                f"Call's function {name_of(function)} has to give the shape {wanted or (1,)}, {reason}, but it gave "
                f"{result.shape}. Correct it, and make a new stream."
            )
        values = result.ravel()
        if not np.isfinite(values).all():
            raise InputError(
                f"Call's function {name_of(function)} gave a value that is not finite. Guard its divisions and "
                "logarithms, also against a flat channel, and make a new stream."
            )
        return values if form.order is None else values.take(form.order)
