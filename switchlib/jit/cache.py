"""A cache that can only save time: damage to it is a miss, and a failure to write is ignored."""

import hashlib
import inspect
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from typing import Any

from numba.core import caching

from switchlib.jit import linking
from switchlib.jit.folder import cache_folder

FOLDER = cache_folder()
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class _Locator:
    """Tells numba where a function's files go. Its own locators move elsewhere if they cannot write."""

    def __init__(self, function: Any, source: str) -> None:
        self._function = function
        self._py_file = source

    @classmethod
    def from_function(cls, function: Any, source: str) -> "_Locator":
        return cls(function, source)

    def get_cache_path(self) -> str:
        return str(FOLDER / self._function.__module__)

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


class Cache(caching.FunctionCache):
    class _impl_class(caching.CompileResultCacheImpl):
        _locator_classes = [_Locator]

        def reduce(self, compiled: Any) -> Any:
            return linking.callees(compiled), super().reduce(compiled)

        def rebuild(self, context: Any, saved: Any) -> Any:
            callees, compiled = saved
            linking.provide(callees)
            return super().rebuild(context, compiled)

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)
