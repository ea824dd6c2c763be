"""The two compiled ways into a plug-in: from Python, and from the engine."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numba.np.numpy_support import carray

from fastbci._model.plugin_cache import Constant, Frozen, cached, frozen_constant

# Each copy of the entries below has values of its own for these.
callee: Any = None
INPUT = STATE = LEARNED = SETTINGS = ()
N_SETTINGS = FIRST_ARRAY = END_ARRAY = 0


def python_function(function: Frozen, later_arguments: tuple[Any, ...]) -> Callable[[Any], Any]:
    """A function of the input alone. It is compiled when it is first called."""
    types = tuple(map(numba.typeof, later_arguments))
    return lambda x: _python_entry(function, x.ndim, types)((x, *later_arguments))


@lru_cache(maxsize=64)
def _python_entry(function: Frozen, n_axes: int, later_types: tuple[Any, ...]) -> Any:
    signature = (numba.types.Tuple((numba.types.Array(numba.float64, n_axes, "C"), *later_types)),)
    constants = {"SIGNATURE": str(signature)}  # So each has a file of its own, and no two processes mix theirs up.
    return cached(_from_python, function, constants, lambda own, cache: numba.njit(signature, cache=cache)(own))


def c_function(function: Frozen, has_state: bool, has_learned: bool, shapes: Any, settings: tuple[Any, ...]) -> Any:
    """The function behind the signature of fastbci_function. Its shapes and settings are constants."""
    return _c_entry(function, has_state, has_learned, shapes, frozen_constant(settings))


@lru_cache(maxsize=64)
def _c_entry(function: Frozen, has_state: bool, has_learned: bool, shapes: Any, settings: Constant) -> Any:
    constants = {
        **dict(zip(("INPUT", "STATE", "LEARNED"), shapes, strict=True)),
        "SETTINGS": settings.value,
        "N_SETTINGS": sum(map(np.size, settings.value)),
        "FIRST_ARRAY": 0 if has_state else 1,
        "END_ARRAY": 2 if has_learned else 1,
    }
    signature = numba.intc(*[numba.types.CPointer(numba.float64), numba.int64] * 4)
    return cached(_from_c, function, constants, lambda own, cache: numba.cfunc(signature, cache=cache)(own))


def _from_python(arguments: Any) -> Any:
    return callee(*arguments)


def _from_c(x: Any, n_x: int, out: Any, n_out: int, state: Any, n_state: int, constants: Any, n_constants: int) -> int:
    try:
        learned = _read_only(carray(_advance(constants, N_SETTINGS), LEARNED))
        arrays = (carray(state, STATE), learned)[FIRST_ARRAY:END_ARRAY]
        values = np.asarray(callee(*((carray(x, INPUT),) + arrays + SETTINGS)))  # noqa: RUF005
    except Exception:
        return 1
    if values.size != n_out:
        return 1
    flat = values.flat  # Numba's reshape and ravel each call a library function, which a short filter would feel.
    for i in range(n_out):
        out[i] = flat[i]
    return 0


def _type_advance(typing_context: Any, pointer: Any, count: Any) -> Any:
    """A pointer plus a count."""
    return pointer(pointer, count), lambda context, builder, signature, values: builder.gep(values[0], values[1:])


def _type_read_only(typing_context: Any, array: Any) -> Any:
    """For an array that owns no memory. What was learned belongs to the model, which threads share."""
    return array.copy(readonly=True)(array), lambda context, builder, signature, values: values[0]


_advance: Any = intrinsic(_type_advance)
_read_only: Any = intrinsic(_type_read_only)
