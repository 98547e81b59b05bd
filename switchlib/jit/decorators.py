"""The three kinds of compiled function."""

from typing import Any

import numba
from numba import types

from switchlib.jit.cache import Cache
from switchlib.jit.linking import keep_separate

# No reference counts, and no way in from Python, which halves the time to compile.
_KERNELS_ONLY = {"_nrt": False, "no_cpython_wrapper": True}


def kernel(function: Any) -> Any:
    return _compile(function)


def inner(function: Any) -> Any:
    return _compile(function, forceinline=True, **_KERNELS_ONLY)


def outlined(function: Any) -> Any:
    compiled = _compile(function, forceinline=False, **_KERNELS_ONLY)
    keep_separate(compiled)
    return compiled


def _compile(function: Any, **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    compiled._cache = Cache(function)
    # Left alone, numba compiles a function anew for every constant that a caller passes to it.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: resolve(tuple(map(types.unliteral, args)), kws)
    return compiled
