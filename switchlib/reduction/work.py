"""Count the work that averages take, and let a caller stop it.

A unit of work is about a tenth of a millisecond. It is counted, never timed, so that a budget runs
out at the same point on every machine.
"""

import threading
from collections.abc import Callable, Hashable
from concurrent.futures import Future, wait
from typing import TypeVar

from switchlib.errors import LimitError

Result = TypeVar("Result")

PATIENCE = 0.1  # seconds of waiting between checks, so that Ctrl-C seems immediate
LONG_WORK = 1_000  # units that take about that long
PARTS = 1_000  # of a unit. Sums of whole parts do not depend on the order of their terms


class OverBudget(LimitError):
    """A reduction has spent its `max_work`."""


class Budget:
    """The work that one model may spend on averages, shared by threads.

    Each task has an account, which holds the most that any attempt at it has cost. A task that is done
    twice is thus paid for once, and the total does not depend on how threads share the tasks.
    """

    def __init__(self, max_work: float) -> None:
        self.max_work = max_work
        self._accounts: dict[Hashable, int] = {}
        self._parts = 0
        self._lock = threading.Lock()

    @property
    def spent(self) -> float:
        """The work charged so far."""
        return self._parts / PARTS

    def charge(self, account: Hashable, work: float) -> None:
        """Raise an account to `work`, unless it is there already."""
        parts = round(work * PARTS)
        with self._lock:
            paid = self._accounts.get(account, 0)
            if parts > paid:
                self._accounts[account] = parts
                self._parts += parts - paid
        if self.spent > self.max_work:
            raise OverBudget(
                f"Its averages take more work than max_work={self.max_work:g} allows. Raise that, or "
                "choose other fast reactions."
            )


def carry_on() -> None:
    """The check of a caller that never asks to stop."""


class Work:
    """One attempt at a task. `check` raises if the caller wants it stopped."""

    def __init__(
        self, budget: Budget | None = None, account: Hashable = None, check: Callable[[], None] = carry_on
    ) -> None:
        self.check = check
        self._budget = budget
        self._account = account
        self._total = 0.0

    def charge(self, work: float) -> None:
        """Pay for a step that is about to be taken."""
        self.check()
        self._total += work
        if self._budget:
            self._budget.charge(self._account, self._total)

    def run(self, work: float, step: Callable[[], Result]) -> Result:
        """Pay for a step that cannot be split, and take it.

        A long one runs on a thread of its own, which is left to end by itself if the caller stops.
        """
        self.charge(work)
        if work < LONG_WORK:
            return step()
        outcome: Future[Result] = Future()
        threading.Thread(target=_deliver, args=(step, outcome), daemon=True).start()
        while not wait([outcome], PATIENCE).done:
            self.check()
        return outcome.result()


def _deliver(step: Callable[[], Result], outcome: "Future[Result]") -> None:
    try:
        outcome.set_result(step())
    except BaseException as error:
        outcome.set_exception(error)
