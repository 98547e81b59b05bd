"""Averages over fast reactions whose constants change from stage to stage."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from switchlib.models.expressions import Call, Tree, names, substitute
from switchlib.models.jumps import Array, Averages
from switchlib.reduction.cache import Cache
from switchlib.reduction.guards import read_guard
from switchlib.reduction.means import Averager, GroupMeans
from switchlib.reduction.separation import Separation

KEPT_STAGES = 16  # each holds what it has worked out, and a protocol may have any number


def staged_means(averager: Averager, trees: Sequence[Tree], slots: Sequence[str]) -> tuple[Averages, ...]:
    """`Averager.means_in` for trees that read `slots`, which follow the slow variables in a state."""
    grouped = averager.grouped(trees)
    return tuple(_StagedMeans(averager, groups, insides, slots) for groups, insides in grouped.items())


class _StagedMeans:
    """A key is that of `GroupMeans`, and then the slots that the means depend on. See `Averages`."""

    def __init__(
        self, averager: Averager, groups: tuple[int, ...], insides: Sequence[Tree], slots: Sequence[str]
    ) -> None:
        separation = averager.separation
        assert separation.network.protocol
        insides = sorted(insides, key=lambda inside: read_guard(inside) is not None)  # as GroupMeans has them
        fast_laws = [separation.network.protocol.jumps.laws[j] for j in separation.joined(groups).members]
        read = {name for tree in [*fast_laws, *insides] for name in names(tree)}
        self.slots = [name for name in slots if name in read]
        self.nodes = tuple(Call("mean", (inside,)) for inside in insides)
        stage = functools.partial(_means_in_stage, averager, groups, insides, self.slots)
        self._stage = functools.lru_cache(KEPT_STAGES)(stage)
        # Any numbers would do for the slots here, where only the names that are left count.
        plain = GroupMeans(averager, groups, [substitute(i, dict.fromkeys(self.slots, 1.0)) for i in insides])
        self._counts = len(plain.columns)
        self.columns = (*plain.columns, *(len(separation.variables) + slots.index(s) for s in self.slots))

    def at(self, keys: Array) -> Array:
        means = np.empty((len(keys), len(self.nodes)))
        stages, numbers = np.unique(keys[:, self._counts :], axis=0, return_inverse=True)
        for number, values in enumerate(stages):
            rows = numbers.ravel() == number
            means[rows] = self._stage(*values.tolist()).at(keys[rows, : self._counts])
        return means

    def block(self, key: Array, check: Callable[[], None]) -> tuple[Array, Array]:
        values = key[self._counts :]
        keys, means = self._stage(*values.tolist()).block(key[: self._counts], check)
        return np.hstack([keys, np.tile(values, (len(keys), 1))]), means


def _means_in_stage(
    averager: Averager, groups: tuple[int, ...], insides: Sequence[Tree], slots: Sequence[str], *values: float
) -> GroupMeans:
    numbers = dict(zip(slots, values, strict=True))
    if numbers:
        separation = Separation(averager.separation.network.during(numbers), averager.separation.layout)
        averager = replace(averager, separation=separation, cache=Cache())
    return GroupMeans(averager, groups, [substitute(inside, numbers) for inside in insides])
