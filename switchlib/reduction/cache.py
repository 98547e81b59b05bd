"""Keep the means that were costly to find."""

import threading
from collections import OrderedDict

from switchlib.models.model import Array

MAX_BYTES = 64_000_000  # some 200,000 keys, which take minutes to solve
ENTRY_BYTES = 300  # what Python needs to hold an entry, beside its numbers

Key = tuple[str, bytes]  # which means, and where


class Cache:
    """Rows of means, shared by threads. When it is full, the least recently used rows go."""

    def __init__(self, max_bytes: int = MAX_BYTES) -> None:
        self.max_bytes = max_bytes
        self.bytes = 0
        self._rows: OrderedDict[Key, Array] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Key) -> Array | None:
        """The row that was put under `key`, if it is still here."""
        with self._lock:
            if key in self._rows:
                self._rows.move_to_end(key)
            return self._rows.get(key)

    def put(self, key: Key, row: Array) -> None:
        """Keep a row."""
        with self._lock:
            if key not in self._rows:
                self._rows[key] = row
                self.bytes += _size(key, row)
            while self.bytes > self.max_bytes:
                self.bytes -= _size(*self._rows.popitem(last=False))


def _size(key: Key, row: Array) -> int:
    return ENTRY_BYTES + len(key[1]) + row.nbytes
