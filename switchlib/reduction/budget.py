"""Stop a reduction whose averages cost too much."""

import uuid
from dataclasses import replace
from typing import Any, Self

from switchlib.errors import positive
from switchlib.reduction.elimination import ReducedModel
from switchlib.reduction.means import Averager
from switchlib.reduction.staged_means import staged_means
from switchlib.reduction.work import Budget
from switchlib.reduction.work import OverBudget as OverBudget


def budgeted(model: ReducedModel, max_work: float) -> ReducedModel:
    """A copy of a reduced model that raises `OverBudget` rather than spend more than `max_work` on averages.

    It starts with no means cached. A copy that is sent to another process counts its own work.
    """
    return _Budgeted(model, positive("max_work", max_work), uuid.uuid4().hex)


class _Budgeted(ReducedModel):
    _plain: ReducedModel
    _budget: Budget
    _token: str  # so that a worker in another process does not take it for an earlier copy

    def __init__(self, model: ReducedModel, max_work: float, token: str) -> None:
        budget = Budget(max_work)
        averager = Averager(model.averager.separation, model.averages, budget)
        jumps = replace(model.jumps, averages=averager.means_in(model.laws))
        self._set(**vars(model))
        self._set(jumps=jumps, averager=averager, _plain=model, _budget=budget, _token=token)
        if protocol := model.protocol:
            means = staged_means(averager, protocol.jumps.laws, list(protocol.slots))
            self._set(protocol=replace(protocol, jumps=replace(protocol.jumps, averages=means)))

    def replace(self, **changes: Any) -> Self:
        return type(self)(self._plain.replace(**changes), self._budget.max_work, uuid.uuid4().hex)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._plain, self._budget.max_work, self._token)
