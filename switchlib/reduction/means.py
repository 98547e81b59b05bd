"""Give solvers the averages in a reduced model's laws, by the cheapest method that applies."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from switchlib.models.expressions import Call, Tree, calls, names, to_text
from switchlib.models.model import Array
from switchlib.models.state_set import add_all, empty_set
from switchlib.reduction.blocks import block_around
from switchlib.reduction.cache import Cache
from switchlib.reduction.closed_form import closed_form
from switchlib.reduction.guards import read_guard
from switchlib.reduction.listing import Listing
from switchlib.reduction.separation import Separation
from switchlib.reduction.work import Budget, Work, carry_on

BATCH = 8_192  # keys in one use of a closed form, which bounds its memory and the wait for Ctrl-C


@dataclass(frozen=True)
class Averager:
    """What all the means of one reduced model share."""

    separation: Separation
    averages: str  # "master" or "rate"
    budget: Budget | None = None
    cache: Cache = field(default_factory=Cache)

    def means_in(self, trees: Sequence[Tree]) -> tuple["GroupMeans", ...]:
        """What gives the values of all the `mean` nodes in some trees."""
        return tuple(GroupMeans(self, groups, insides) for groups, insides in self.grouped(trees).items())

    def grouped(self, trees: Sequence[Tree]) -> dict[tuple[int, ...], list[Tree]]:
        """The insides of the `mean` nodes in some trees, by the fast groups that they need."""
        by_groups: dict[tuple[int, ...], list[Tree]] = defaultdict(list)
        for inside in dict.fromkeys(call.args[0] for tree in trees for call in calls(tree, "mean")):
            guard = read_guard(inside)
            groups = [guard.group] if guard else sorted(self.separation.groups_in(inside))
            by_groups[tuple(groups)].append(inside)
        return by_groups


class GroupMeans:
    """The means of `insides`, which need one fast group or several jointly. See `Averages`.

    A key has the group's totals, and then the slow species that the group or the means read.
    """

    def __init__(self, averager: Averager, groups: tuple[int, ...], insides: Sequence[Tree]) -> None:
        separation = averager.separation
        self.averager = averager
        self.groups = groups
        self.group = separation.joined(groups)
        guards = {}
        for inside in insides:
            if guard := read_guard(inside):
                guards[inside] = guard.change
        self.trees = [inside for inside in insides if inside not in guards]
        self.guarded_changes = list(guards.values())
        self.nodes = tuple(Call("mean", (inside,)) for inside in (*self.trees, *guards))
        read = dict.fromkeys([*self.group.reads, *(name for tree in self.trees for name in names(tree))])
        self.context = [name for name in read if name not in self.group.species]
        self.columns = (*self.group.totals.tolist(), *map(separation.variables.index, self.context))
        self.varies = separation.is_moving[list(self.columns)]
        self.closed_form = closed_form(self.group, self.trees, averager.averages)
        self.is_cheap = self.group.always_feasible and bool(self.closed_form or not self.trees)

    def at(self, keys: Array) -> Array:
        """Each mean (columns) at each of `keys` (rows)."""
        distinct, numbers = _distinct(keys)
        means = np.full((len(distinct), len(self.nodes)), np.nan)
        if self.is_cheap:
            for start in range(0, len(distinct), BATCH):
                means[start : start + BATCH] = self._cheaply(distinct[start : start + BATCH], carry_on)
        for row in np.flatnonzero(~np.isfinite(means).all(axis=1)):
            means[row] = self._by_listing(distinct[row], carry_on)
        return means[numbers]

    def block(self, key: Array, check: Callable[[], None]) -> tuple[Array, Array]:
        """`key` with those of its neighbours that have a closed form, and their means."""
        key = np.asarray(key, np.int64)
        if self.is_cheap:
            keys = block_around(key, self.varies)
            means = self._cheaply(keys, check)
            is_found = np.isfinite(means).all(axis=1)
            if is_found.all():
                return keys, means
            if np.all(keys[is_found] == key, axis=1).any():
                return keys[is_found], means[is_found]
        return np.array([key]), np.array([self._by_listing(key, check)])

    def _cheaply(self, keys: Array, check: Callable[[], None]) -> Array:
        """The means in closed form. A row that is not finite has none."""
        totals = keys[:, : len(self.group.totals)]
        means = np.zeros((len(keys), len(self.nodes)))
        if self.closed_form:
            rows = np.flatnonzero(np.all(totals >= 0, axis=1))
            counts = np.array(keys[rows, totals.shape[1] :].T, float, order="C")
            context = dict(zip(self.context, counts, strict=True))
            work = Work(self.averager.budget, tuple(self.group.members), check)
            means[rows, : len(self.trees)] = self.closed_form.means(totals[rows], context, work)
        for column, change in enumerate(self.guarded_changes, len(self.trees)):
            means[:, column] = np.all(totals + change >= 0, axis=1)
        return means

    def _by_listing(self, key: Array, check: Callable[[], None]) -> Array:
        task = (self._label, key.tobytes())
        means = self.averager.cache.get(task)
        if means is None:
            means = self._list(key, Work(self.averager.budget, task, check))
            self.averager.cache.put(task, means)
        return means

    def _list(self, key: Array, work: Work) -> Array:
        totals = key[: len(self.group.totals)]
        context = dict(zip(self.context, key[len(totals) :].tolist(), strict=True))
        means = np.zeros(len(self.nodes))
        listing = Listing(self.group, totals, context, work)
        if self.trees and listing.is_feasible():
            method = listing.master_means if self.averager.averages == "master" else listing.rate_means
            means[: len(self.trees)] = method(self.trees)
        for column, change in enumerate(self.guarded_changes, len(self.trees)):
            means[column] = Listing(self.group, totals + change, context, work).is_feasible()
        return means

    @cached_property
    def _label(self) -> str:
        """Tells these means from the model's others."""
        return ", ".join(map(to_text, self.nodes))


def _distinct(keys: Array) -> tuple[Array, Array]:
    """The distinct rows of `keys`, and which of them each row is."""
    if len(keys) < 2:
        return np.asarray(keys, np.int64), np.arange(len(keys))
    known = empty_set(*keys.shape)
    numbers = add_all(known, keys)
    return known.states[: known.size[0]].astype(np.int64), numbers
