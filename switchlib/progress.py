"""Tell the user that a long call is alive, and how far it has got."""

import os
import sys
import threading
from typing import Self

from tqdm import tqdm

DELAY = 2  # seconds before anything shows


class _Line(tqdm):
    monitor_interval = 0  # or tqdm would leave a thread running


# tqdm's own lock is one of multiprocessing, which would fix the program's way of starting processes.
_Line.set_lock(threading.RLock())


class Progress:
    """One line, in a terminal or a notebook but not in a log. Use it in a ``with`` block.

    `total` is the number of tasks, if that is known.
    """

    def __init__(self, label: str, total: int | None = None) -> None:
        in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
        stream = sys.stdout if in_notebook else sys.stderr  # a notebook shows standard error as a warning
        is_watched = in_notebook or (stream is not None and stream.isatty())
        tasks = "" if total is None else ", {n} of {total} tasks"
        self._line = _Line(
            desc=label,
            total=total,
            bar_format="[{elapsed}] {desc}" + tasks + "{postfix:40}",  # padded, to cover another call's note
            file=stream,
            disable=not is_watched or os.environ.get("SWITCHLIB_PROGRESS") == "0",
            delay=DELAY,
            miniters=0,
            position=0,  # nested calls share the line, since a notebook cannot move the cursor up
            leave=False,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._line.close()

    def update(self, note: str, finished: int = 0) -> None:
        """Show a note on the work so far, and count some more tasks as `finished`."""
        self._line.set_postfix_str(note, refresh=False)
        self._line.update(finished)
