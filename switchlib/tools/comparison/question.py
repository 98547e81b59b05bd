"""What `compare` asks of every model, and the events that it may spend on each purpose."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from switchlib.models.model import Array
from switchlib.models.transition import Transition
from switchlib.progress import Progress
from switchlib.tools.comparison.estimate import rounded_up
from switchlib.tools.comparison.pilot import Pilot

EXACT_ERROR = 0.05  # of the tolerance: what is asked of the solver
FINEST_ERROR = 1e-10  # that the solver can be asked for


class Question(NamedTuple):
    """The arguments of `compare`, checked and completed."""

    observable: str
    transition: Transition | None
    times: Array | None
    tolerance: float
    rel_error: float | None
    max_memory: float
    max_events: int
    pilot: Pilot
    seed: int
    cores: dict[str, Any]  # workers and executor
    progress: Progress

    @property
    def asks_rate(self) -> bool:
        """Whether there is a transition with both basins."""
        return self.transition is not None and self.transition.a is not None

    @property
    def exact_error(self) -> float:
        """What is asked of the solver."""
        return max(min(EXACT_ERROR * self.tolerance, (self.rel_error or 1) / 3), FINEST_ERROR)


@dataclass
class Allowance:
    """A `share` of `max_events` for one purpose, over all the models."""

    share: float
    max_events: int
    spent: float = 0.0

    @property
    def left(self) -> float:
        return self.share * self.max_events - self.spent

    def remedy(self, events: float) -> str:
        """What would leave so many events."""
        enough = max((self.spent + events) / self.share, events, 2 * self.max_events)
        return f"Raise max_events= to {rounded_up(enough)} or more."
