"""Count a task's events where the thread that waits for it can see them, and can stop it."""

import numpy as np

from switchlib.errors import LimitError

FOREVER = 2**62
EVENTS, LIMIT = range(2)  # the jit compiles these into the kernels


class Spent(LimitError):
    """A task has used up its events, or was told to stop."""


class Meter:
    """Kernels add to ``counts[EVENTS]``, and halt when that passes ``counts[LIMIT]``."""

    def __init__(self, limit: int = FOREVER) -> None:
        self.counts = np.array([0, limit], np.int64)

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Meter, (int(self.counts[LIMIT]),)

    @property
    def events(self) -> int:
        return int(self.counts[EVENTS])

    def stop(self) -> None:
        """Make the task halt at its next look at the meter."""
        self.counts[LIMIT] = -1

    def check(self) -> None:
        """For Python code that keeps a task waiting."""
        if self.counts[EVENTS] > self.counts[LIMIT]:
            raise Spent
