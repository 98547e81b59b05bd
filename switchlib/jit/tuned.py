"""Fast, cached kernels. This file and those that it imports hold every use of numba's private parts.

Importing it fails unless they all work. `switchlib.jit` says what each public name does.
"""

import ctypes
from contextlib import suppress
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import event

from switchlib.jit.cache import FOLDER
from switchlib.jit.decorators import inner, kernel, outlined
from switchlib.jit.references import by_reference

# Instructions that Python has no words for


@extending.intrinsic
def keep_small(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("optsize")
        return context.get_dummy_value()

    return numba.void(), generate


@extending.intrinsic
def likely(_: Any, condition: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bit = ir.IntType(1)
        expect = builder.module.declare_intrinsic("llvm.expect", [bit], ir.FunctionType(bit, [bit, bit]))
        return builder.call(expect, [args[0], bit(1)])

    return numba.boolean(numba.boolean), generate


@extending.intrinsic
def call_address(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = ir.FunctionType(ir.IntType(32), []).as_pointer()
        return builder.call(builder.inttoptr(args[0], pointer), [])

    return numba.int32(numba.int64), generate


# Watching the compiler


class _CompilerWatch(event.Listener):
    """Counts the compilations under way. They nest, and a kernel read from the cache is none."""

    depth = 0

    def on_start(self, _: event.Event) -> None:
        self.depth += 1

    def on_end(self, _: event.Event) -> None:
        self.depth -= 1


_COMPILER = _CompilerWatch()
event.register("numba:compile", _COMPILER)


def is_compiling() -> bool:
    return _COMPILER.depth > 0


# A trial of all the above, since most hooks fail only once something is compiled


class _Trial(NamedTuple):
    address: int
    values: Any


@inner
def _try_inner(trial: _Trial, index: int) -> float:
    return trial.values[index] if likely(index >= 0) else 0.0  # type: ignore[call-arg]


@outlined
def _try_outlined(trial: _Trial) -> float:
    keep_small()  # type: ignore[call-arg]
    return _try_inner(trial, 1) + call_address(trial.address)


@kernel
def _try_kernel(trial: _Trial) -> float:
    return _try_outlined(trial)


def _try_hooks_once() -> None:
    passed = FOLDER / "hooks-work"
    with suppress(OSError):
        if passed.exists():
            return
    callback = ctypes.CFUNCTYPE(ctypes.c_int)(lambda: 40)
    address = ctypes.cast(callback, ctypes.c_void_p).value or 0
    if _try_kernel(by_reference(_Trial(address, np.array([1.0, 2.0])))) != 42:
        raise RuntimeError("a trial kernel gave the wrong answer")
    with suppress(OSError):
        passed.touch()


_try_hooks_once()
