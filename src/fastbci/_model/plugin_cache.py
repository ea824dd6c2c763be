"""Keeping compiled plug-ins from one process to the next, in Numba's cache.

Numba notices only a change to a function's own file, and not one to a helper or a constant elsewhere. So what is
compiled here is a copy of the function and of all that it reads, and its name holds a digest of all that.
"""

import hashlib
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.errors import NumbaError, NumbaWarning
from numba.core.typing.templates import builtin_registry
from numba.extending import is_jitted

LIBRARIES = ("builtins", "cmath", "math", "numba", "numpy", "operator", "random")  # Their versions stand for them.
MOST_DEPTH = 20  # of helpers that call helpers. Recursion reaches it.


class Frozen(NamedTuple):
    value: Any
    digest: str | None  # None where it reads something whose changes would go unseen


@dataclass(frozen=True)
class Constant:
    """Numbers and arrays, which compare by their digest."""

    value: Any = field(compare=False)
    digest: str | None


class _UnknownValueError(Exception):
    """A value that no digest covers."""


def frozen_jit(function: Any, **options: Any) -> Frozen:
    """The function for Numba to compile, as it is now."""
    try:
        return _frozen_function(function, {**options, "nopython": True}, 0)
    except _UnknownValueError:
        return Frozen(numba.njit(function, **options), None)


def frozen_constant(value: Any) -> Constant:
    return Constant(*_frozen(value, [], 0))


def cached(template: Any, callee: Frozen, constants: Mapping[str, Any], compile_: Callable[..., Any]) -> Any:
    """`compile_(function, cache)` for a copy of the template, whose global `callee` and other constants are given.

    A cache that cannot be read or written costs only the time to compile.
    """
    own = FunctionType(template.__code__, {**template.__globals__, **constants, "callee": callee.value})
    if callee.digest and not _is_numba_extended():
        settings = sorted(item for item in os.environ.items() if item[0].startswith("NUMBA_"))
        of_constants = frozen_constant(tuple(constants.items())).digest
        own.__qualname__ += "_" + _digest(callee.digest, of_constants, numba.__version__, np.__version__, settings)
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Cannot cache", NumbaWarning)
                return compile_(own, True)
        except NumbaError:
            raise
        except Exception:
            pass
    return compile_(own, False)


def _is_numba_extended() -> bool:
    """Whether other code has an `@overload`, which may stand behind any function or method that a plug-in calls."""
    templates = [*builtin_registry.functions, *builtin_registry.attributes]
    overloads = filter(None, (getattr(template, "_overload_func", None) for template in templates))
    modules = filter(None, (overload.__module__ for overload in overloads))  # Some of Numba's own have none.
    return any(module.partition(".")[0] != "numba" for module in modules)


def _frozen_function(function: Any, options: Mapping[str, Any], depth: int) -> Frozen:
    code = function.__code__
    names = sorted({name for own in _codes(code) for name in own.co_names})
    read = {name: _frozen(function.__globals__[name], names, depth) for name in names if name in function.__globals__}
    try:
        enclosed = [_frozen(cell.cell_contents, names, depth) for cell in function.__closure__ or ()]
    except ValueError:  # A name of the enclosing function has no value yet.
        raise _UnknownValueError from None
    defaults = _frozen(function.__defaults__ if depth else None, names, depth)  # A plug-in is given every argument.
    digests = {name: each.digest for name, each in read.items()}, [each.digest for each in enclosed], defaults.digest
    digest = _digest([_outline(own) for own in _codes(code)], digests, sorted(options.items()))

    namespace = {"__name__": __name__, **{name: each.value for name, each in read.items()}}
    copy = FunctionType(code, namespace, None, defaults.value, tuple(CellType(each.value) for each in enclosed))
    copy.__qualname__ = f"{function.__name__}_{digest}"  # The linker tells versions of a function apart by name.
    return Frozen(numba.jit(copy, **options), digest)


def _frozen(value: Any, names: list[str], depth: int) -> Frozen:
    """`names` are the attributes that the code may read."""
    if depth > MOST_DEPTH:
        raise _UnknownValueError
    if value is None or type(value) in (bool, int, float, complex, str, bytes) or isinstance(value, np.dtype):
        return Frozen(value, _digest(value))
    if type(value) is tuple:
        items = [_frozen(item, names, depth + 1) for item in value]
        return Frozen(tuple(item.value for item in items), _digest([item.digest for item in items]))
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        copy = value.copy(order="K")
        return Frozen(copy, _digest(type(copy), copy.dtype, copy.shape, copy.strides, _digest_of(copy.tobytes())))
    if is_jitted(value) and not value.locals and getattr(value, "_can_compile", False):  # It has no fixed signature.
        return _frozen_function(value.py_func, value.targetoptions, depth + 1)

    if isinstance(value, ModuleType) and value.__name__.partition(".")[0] in LIBRARIES:
        return Frozen(value, _digest(value.__name__))
    home, name = str(getattr(value, "__module__", "")), str(getattr(value, "__name__", ""))
    if home.partition(".")[0] in LIBRARIES and getattr(sys.modules.get(home), name, None) is value:
        return Frozen(value, _digest(home, name))
    if isinstance(value, ModuleType):
        read = {name: _frozen(vars(value)[name], names, depth + 1) for name in names if name in vars(value)}
        module = ModuleType(value.__name__)
        vars(module).update({name: each.value for name, each in read.items()})
        return Frozen(module, _digest({name: each.digest for name, each in read.items()}))
    raise _UnknownValueError


def _codes(code: CodeType) -> Iterator[CodeType]:
    """With that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _outline(code: CodeType) -> tuple[Any, ...]:
    """All of the code but its place in a file."""
    constants = [each.co_name if isinstance(each, CodeType) else each for each in code.co_consts]
    names = code.co_names, code.co_varnames, code.co_freevars, code.co_cellvars
    return code.co_code, code.co_exceptiontable, code.co_argcount, code.co_flags, constants, names


def _digest(*values: Any) -> str:
    return _digest_of(repr(values).encode())


def _digest_of(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
