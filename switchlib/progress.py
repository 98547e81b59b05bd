"""Tell the user that a long call is alive, and how far it has got."""

import os
import sys
import threading
import time
from typing import Any, Self

from tqdm import tqdm

from switchlib.jit import is_compiling

DELAY = 2  # seconds before anything shows
_INTERVAL = 0.5  # seconds between redrawings


class Progress:
    """Use it in a ``with`` block. `total` is the number of tasks, if that is known.

    A thread of its own keeps the line fresh, so the caller may be silent for as long as it likes.
    """

    def __init__(self, label: str, total: int | None = None) -> None:
        self._label = label
        self._total = total
        self._note = ""
        self._finished = 0
        self._done = threading.Event()
        self._painter = threading.Thread(target=self._paint, name="switchlib-progress", daemon=True)

    def __enter__(self) -> Self:
        if os.environ.get("SWITCHLIB_PROGRESS") != "0":
            self._started = time.monotonic()
            self._painter.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()
        if self._painter.is_alive():
            self._painter.join()

    def update(self, note: str, finished: int = 0) -> None:
        """Show a note on the work so far, and count some more tasks as `finished`."""
        self._note = note
        self._finished += finished

    def _paint(self) -> None:
        if DELAY and self._done.wait(DELAY):
            return
        line = _NotebookLine() if _in_notebook() else _TerminalLine()
        try:
            line.show(self._text())
            while not self._done.wait(_INTERVAL):
                line.show(self._text())
        finally:
            line.clear()

    def _text(self) -> str:
        elapsed = tqdm.format_interval(time.monotonic() - self._started)
        if is_compiling():
            return f"{self._label}: compiling, on first use only [{elapsed}]"
        tasks = "" if self._total is None else f"{self._finished} of {self._total} tasks"
        state = ", ".join(filter(None, [tasks, self._note])) or "working"
        return f"{self._label}: {state} [{elapsed}]"


class _TerminalLine:
    """A line on standard error. tqdm stacks the lines of nested calls and cuts them to the screen."""

    def __init__(self) -> None:
        self._bar = tqdm(bar_format="{desc}", leave=False, dynamic_ncols=True)

    def show(self, text: str) -> None:
        self._bar.set_description_str(text)

    def clear(self) -> None:
        self._bar.close()


class _NotebookLine:
    """An output that is replaced in place. Standard error would leave a pink stripe behind."""

    def __init__(self) -> None:
        from IPython.display import display

        self._handle: Any = display({"text/plain": ""}, raw=True, display_id=True)

    def show(self, text: str) -> None:
        self._handle.update({"text/plain": text}, raw=True)

    def clear(self) -> None:
        self._handle.update({"text/plain": "", "text/html": ""}, raw=True)


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")
