"""Keep BLAS to one thread while solving: our arrays are too small for more to pay."""

import functools
import threading

from threadpoolctl import ThreadpoolController


@functools.cache
def _controller() -> ThreadpoolController:
    """Finding the libraries takes milliseconds. Those of NumPy and SciPy are loaded before any call."""
    return ThreadpoolController()


class _OneThread:
    """The limit is the whole process's, so the first call to come sets it and the last to go lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limits = _controller().limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limits.restore_original_limits()


one_blas_thread = _OneThread()
