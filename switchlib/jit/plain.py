"""Kernels from numba's documented calls alone, or as Python if ``NUMBA_DISABLE_JIT=1``.

Nothing is cached: numba's own cache goes stale when a kernel calls one in another file.
"""

import ctypes
import functools
from typing import Any

import numba
import numpy as np

_INTERPRETED = numba.config.DISABLE_JIT  # type: ignore[attr-defined]
_C_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int)

inner = outlined = numba.njit(nogil=True, error_model="numpy")


def kernel(function: Any) -> Any:
    """Compile a function, or else give it the arithmetic of compiled code."""
    if not _INTERPRETED:
        return inner(function)

    @functools.wraps(function)
    def interpreted(*args: Any, **named: Any) -> Any:
        named = {name: _as_compiled(value) for name, value in named.items()}
        with np.errstate(all="ignore"):  # integers wrap round, and 1 / 0 is infinite
            return function(*map(_as_compiled, args), **named)

    return interpreted


def _as_compiled(value: Any) -> Any:
    """An argument as compiled code sees it: floats divide by 0, and a record's fields are attributes."""
    if isinstance(value, float):
        return np.float64(value)
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value.view(np.dtype((np.record, value.dtype)))
    if hasattr(value, "_make"):
        return value._make(map(_as_compiled, value))
    return value


@inner
def keep_small() -> None:
    """Do nothing."""


@inner
def likely(condition: bool) -> bool:
    """The condition."""
    return condition


def _call_from_python(address: int) -> int:
    return _C_FUNCTION(int(address))()


@numba.njit
def call_address(address: int) -> int:
    """Call a C function by way of Python."""
    with numba.objmode(status="int32"):
        status = _call_from_python(address)
    return status


def by_reference(fields: Any, like: Any = None) -> Any:
    """The named tuple itself, which numba passes by value."""
    return fields


def is_compiling() -> bool:
    """False, since there is no telling."""
    return False
