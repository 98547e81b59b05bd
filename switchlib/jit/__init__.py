"""Turn Python functions into kernels. The rest of the library reaches numba only through these names.

kernel
    Decorates a function that Python may call. It releases the GIL, so threads can share the cores.
inner
    Decorates a part of a hot loop. It is inlined, cannot allocate, and only kernels may call it.
outlined
    Like `inner`, for a large function, which is compiled once and not copied into its callers.
keep_small()
    Stops the compiler from unrolling the short loops in its caller.
likely(condition)
    The condition. It tells the compiler which branch deserves the registers.
call_address(address)
    Calls the C function ``int f(void)``, such as a ctypes callback.
by_reference(fields, like=None)
    A named tuple in the form that is cheapest to pass to kernels. Read only its fields.
is_compiling()
    Whether numba is at work just now.

`tuned` provides them through numba's private hooks. If those do not work, or if
``NUMBA_DISABLE_JIT=1``, `plain` provides them, with the same results.
"""

import warnings
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _choose() -> Any:
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        try:
            return import_module("switchlib.jit.tuned")
        except Exception as error:  # a hook that has changed can fail in any way
            warnings.warn(
                f"switchlib cannot tune its kernels with numba {numba.__version__} ({error!r}). Results "
                "are the same, but runs are slower, and every process compiles anew. For full speed, "
                "install the numba that switchlib's requirements.txt names.",
                RuntimeWarning,
                stacklevel=2,
            )
    return import_module("switchlib.jit.plain")


_chosen = _choose()

kernel: Callable[[Function], Function] = _chosen.kernel
inner: Callable[[Function], Function] = _chosen.inner
outlined: Callable[[Function], Function] = _chosen.outlined
keep_small: Callable[[], None] = _chosen.keep_small
likely: Callable[[Any], bool] = _chosen.likely
call_address: Callable[[int], int] = _chosen.call_address
by_reference: Callable[..., Any] = _chosen.by_reference
is_compiling: Callable[[], bool] = _chosen.is_compiling
