"""Stop a reduction whose averages cost too much, by a count that does not depend on the clock."""

import threading
import uuid
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from switchlib.errors import LimitError
from switchlib.expressions.algebra import mass_action
from switchlib.expressions.tree import Tree
from switchlib.models.model import Array
from switchlib.reduction.elimination import ReducedModel
from switchlib.reduction.fast_group import FastGroup
from switchlib.reduction.means import averages_in

# A unit of work is one state that a sampler meets for the first time, and asks Python about.
SOLVING, EACH_FAST_STATE = 15, 0.1  # one master equation of the fast reactions
SETTLING = 300  # one integration of their rate equations


class OverBudget(LimitError):
    """A reduction has spent its `max_work`."""


class Budgeted(ReducedModel):
    """A copy of a reduced model that raises `OverBudget` after `max_work`.

    Nothing is charged twice, so the total does not depend on how threads share the work.
    """

    _plain: ReducedModel
    _max_work: float
    _left: list[float]
    _charged: set[Hashable]
    _lock: threading.Lock
    _token: str

    def __init__(self, model: ReducedModel, max_work: float, token: str = "") -> None:
        means = averages_in(model._separation, model.laws, model.averages)
        for store in means:
            store.compute = partial(self._compute, store.group, store.compute)  # type: ignore[assignment]
        self._set(**{name: value for name, value in vars(model).items() if name != "fingerprint"})
        self._set(
            _plain=model,
            jumps=replace(model.jumps, averages=means),
            _max_work=max_work,
            _left=[max_work],
            _charged=set(),
        )
        self._set(_lock=threading.Lock(), _token=token or uuid.uuid4().hex)

    def _charge(self, key: Hashable, work: float) -> None:
        with self._lock:
            self._left[0] -= work * (key not in self._charged)
            self._charged.add(key)
        if self._left[0] < 0:
            raise OverBudget(
                f"Its averages are needed in too many states for max_work={self._max_work:g}. Raise "
                "that, or choose other fast reactions."
            )

    def mean_values(self, states: Array) -> Array:
        if len(states) == 1:  # the solver asks for whole layers, at little cost for each state
            self._charge(states.tobytes(), 1)
        return super().mean_values(states)

    def _compute(
        self,
        group: FastGroup,
        compute: Callable[..., Array],
        trees: Sequence[Tree],
        totals: Array,
        contexts: Sequence[Mapping[str, int]],
    ) -> Array:
        by_rate = self.averages == "rate"
        if not (group.binding and (by_rate or all(mass_action(tree, group.species) for tree in trees))):
            for row, context in zip(totals, contexts, strict=True):
                work = (SETTLING if by_rate else SOLVING) + EACH_FAST_STATE * len(group._states(row, context))
                self._charge((id(compute), row.tobytes(), *context.values()), work)
        return compute(trees, totals, contexts)

    def _identity(self) -> tuple[Any, ...]:
        return self._plain.fingerprint, self._token  # a table left by an earlier call would hide work

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._plain, self._max_work, self._token)
