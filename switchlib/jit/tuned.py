"""Fast, cached kernels. Every use of numba's and llvmlite's private parts is in this file.

Importing it fails unless they all work. `switchlib.jit` says what each public name does.
"""

import ctypes
import hashlib
import inspect
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import caching, cgutils, event, imputils
from numba.core.typing.templates import AttributeTemplate, infer_getattr

from switchlib.jit.folder import cache_folder

_FOLDER = cache_folder()
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# No reference counts, and no way in from Python, which halves the time to compile.
_KERNELS_ONLY = {"_nrt": False, "no_cpython_wrapper": True}


# Decorators


def kernel(function: Any) -> Any:
    return _compile(function)


def inner(function: Any) -> Any:
    return _compile(function, forceinline=True, **_KERNELS_ONLY)


def outlined(function: Any) -> Any:
    return _compile(function, forceinline=False, **_KERNELS_ONLY)


def _compile(function: Any, **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(**options)(function)
    compiled._cache = _Cache(function)
    # Left alone, numba compiles a function anew for every constant that a caller passes to it.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: resolve(tuple(map(types.unliteral, args)), kws)
    return compiled


# Instructions that Python has no words for


@extending.intrinsic
def keep_small(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.function.attributes.add("noinline")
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


# Named tuples as pointers


def by_reference(fields: Any, like: Any = None) -> Any:
    """numba passes a tuple by value, some ten words for each array in it. This is one pointer instead.

    Working out the type is slow, so `like` may be an earlier result whose fields have the same types.
    """
    kind = _Reference(numba.typeof(fields)) if like is None else like._numba_type_
    return _ByReference(fields, kind)


class _ByReference:
    """A named tuple whose fields never change, though the arrays in them may."""

    def __init__(self, fields: Any, kind: "_Reference") -> None:
        self._tuple = fields
        self._numba_type_ = kind  # numba's dispatcher looks for this name

    def __getattr__(self, name: str) -> Any:
        return getattr(self._tuple, name)


class _Reference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        return self.target.instance_class.__name__, ()

    def field(self, name: str) -> tuple[int, Any]:
        position = self.target.fields.index(name)
        kind = self.target[position]
        return position, _Reference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@extending.register_model(_Reference)
class _Pointer(extending.models.PrimitiveModel):
    def __init__(self, models: Any, kind: _Reference) -> None:
        super().__init__(models, kind, models.lookup(kind.target).get_value_type().as_pointer())


@extending.unbox(_Reference)
def _unbox(kind: _Reference, wrapper: Any, c: Any) -> Any:
    fields = c.pyapi.object_getattr_string(wrapper, "_tuple")
    native = c.unbox(kind.target, fields)
    c.pyapi.decref(fields)
    pointer = cgutils.alloca_once_value(c.builder, native.value)
    return extending.NativeValue(
        pointer,
        native.is_error,
        lambda: c.context.nrt.decref(c.builder, kind.target, c.builder.load(pointer)),
    )


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:  # type: ignore[override]
        return kind.field(name)[1] if name in kind.target.fields else None


@extending.lower_getattr_generic(_Reference)
def _read_field(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    position, field = kind.field(name)
    address = cgutils.gep_inbounds(builder, pointer, 0, position)
    if isinstance(field, _Reference):
        return address
    value = builder.load(address)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))  # so loops read it once
    return imputils.impl_ret_borrowed(context, builder, field, value)


# A cache that can only save time: damage to it is a miss, and a failure to write is ignored


class _Locator:
    """Tells numba where a function's files go. Its own locators move elsewhere if they cannot write."""

    def __init__(self, function: Any, source: str) -> None:
        self._function = function
        self._py_file = source

    @classmethod
    def from_function(cls, function: Any, source: str) -> "_Locator":
        return cls(function, source)

    def get_cache_path(self) -> str:
        return str(_FOLDER / self._function.__module__)

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> bytes:
        return hashlib.sha256(Path(inspect.getfile(self._function)).read_bytes()).digest()

    def get_disambiguator(self) -> str:
        return str(self._function.__code__.co_firstlineno)


class _CheckedFiles(caching.IndexDataCacheFile):
    """Each file ends in a checksum, since garbled machine code would load and then crash or miscount."""

    @contextmanager
    def _open_for_write(self, path: str) -> Iterator[BytesIO]:
        buffer = BytesIO()
        yield buffer
        content = buffer.getvalue()
        with super()._open_for_write(path) as file:
            file.write(content + hashlib.sha256(content).digest())

    def _load_index(self) -> Any:
        return super()._load_index() if _is_intact(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_intact(self._data_path(name)) else None

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (key, data))

    def load(self, key: Any) -> Any:
        # An index that was rebuilt, or written by two processes, can name another signature's file.
        saved_key, data = super().load(key) or (None, None)
        return data if saved_key == key else None


def _is_intact(path: str) -> bool:
    try:
        stored = Path(path).read_bytes()
    except OSError:
        return False
    return hashlib.sha256(stored[:-_CHECKSUM_BYTES]).digest() == stored[-_CHECKSUM_BYTES:]


class _Cache(caching.FunctionCache):
    class _impl_class(caching.CompileResultCacheImpl):
        _locator_classes = [_Locator]

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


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
    passed = _FOLDER / "hooks-work"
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
