"""The decorators that turn Python functions into compiled ones, and the types that those use."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# An unsigned index spares numba the test for one that counts from the end.
u64: Any = np.uint64
i64: Any = np.int64


def record(fields: list[Any]) -> np.dtype:
    """A structured type whose fields are attributes in Python too, as they are in kernels."""
    return np.dtype((np.record, np.dtype(fields, align=True)))


def kernel(function: Function) -> Function:
    """For a function that Python calls. It compiles on first use, and numba keeps the result on disk.

    It releases the GIL, so that threads can share the cores, and divides by zero as NumPy does.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return np.errstate(all="ignore")(function)  # in a debugger, arithmetic is as quiet as when compiled
    jit: Any = partial(numba.njit, nogil=True, error_model="numpy")
    try:
        return jit(function, cache=True)
    except RuntimeError:  # neither the installation nor the user's home can be written to
        return jit(function)


def inner(function: Function) -> Function:
    """For a function that only kernels call, from several places."""
    return register_jitable(error_model="numpy")(function)


def inlined(function: Function) -> Function:
    """For one that is copied into its caller: a step of a hot loop, or a function with only one caller.

    Each function that is compiled apart optimises all that it calls again, so fewer levels compile sooner.
    """
    jit: Any = numba.njit(inline="always")
    return jit(function)
