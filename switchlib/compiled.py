"""The decorator that turns a Python function into a kernel."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels release the GIL, so that threads can share the cores, and divide by zero as NumPy does.
_compile: Any = partial(numba.njit, nogil=True, error_model="numpy")


def kernel(function: Function) -> Function:
    """Compile on first use, and keep the result on disk."""
    try:
        return _compile(function, cache=True)
    except RuntimeError:  # neither the installation nor the user's home can be written to
        return _compile(function)
