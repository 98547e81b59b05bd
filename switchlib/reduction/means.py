"""Work out averages over fast reactions when their slow variables are first met, and keep them."""

from collections.abc import Callable, Sequence

import numpy as np

from switchlib.expressions.tree import Call, Tree, names, subtrees
from switchlib.models.model import Array
from switchlib.reduction.fast_group import FastGroup
from switchlib.reduction.separation import Separation


def possible(group: int, change: Array) -> Call:
    """A mean that reads 1 where a group's totals may change by `change`, and 0 elsewhere."""
    return Call("mean", (Call("possible", (float(group), *map(float, change))),))


def averages_in(separation: Separation, trees: Sequence[Tree], averages: str) -> tuple["_Store", ...]:
    """What gives the values of all the `mean` nodes in some trees."""
    found = (part for tree in trees for part in subtrees(tree) if isinstance(part, Call))
    needs: dict[tuple[int, ...], tuple[list[Tree], list[Call]]] = {}
    for inside in dict.fromkeys(part.args[0] for part in found if part.op == "mean"):
        if isinstance(inside, Call) and inside.op == "possible":
            needs.setdefault((_numbers(inside)[0],), ([], []))[1].append(inside)
        else:
            groups = tuple(sorted(separation.groups_in(inside)))
            needs.setdefault(groups, ([], []))[0].append(inside)
    return tuple(_Store(separation, groups, *needs[groups], averages) for groups in needs)


def _numbers(guard: Call) -> list[int]:
    return [int(arg) for arg in guard.args if isinstance(arg, float)]


class _Store:
    """The means that need one group, or several jointly, keyed by the variables that they read."""

    def __init__(
        self,
        separation: Separation,
        groups: tuple[int, ...],
        trees: list[Tree],
        guards: list[Call],
        averages: str,
    ) -> None:
        self.group = separation.groups[groups[0]]
        if len(groups) > 1:
            members = sorted(j for g in groups for j in separation.groups[g].members)
            self.group = FastGroup(separation.network, members, separation.weights)
        self.compute = self.group.master_means if averages == "master" else self.group.rate_means
        self.trees, self.changes = trees, [np.array(_numbers(g)[1:], np.int64) for g in guards]
        self.width = len(trees) + len(guards)
        read = dict.fromkeys([*self.group.reads, *(n for tree in trees for n in names(tree))])
        self.context = [name for name in read if name not in self.group.species]
        self.columns = (*self.group.totals.tolist(), *map(separation.variables.index, self.context))
        self.nodes = tuple(Call("mean", (inside,)) for inside in (*trees, *guards))
        self.known: dict[tuple[int, ...], Array] = {}

    def block(self, key: Array, check: Callable[[], None]) -> tuple[Array, Array]:
        return key[None], self.at(key[None])

    def at(self, keys: Array) -> Array:
        rows = [tuple(row) for row in keys.tolist()]
        if new := [key for key in dict.fromkeys(rows) if key not in self.known]:
            self.known.update(zip(new, self._work_out(new), strict=True))
        return np.array([self.known[key] for key in rows]).reshape(len(rows), self.width)

    def _work_out(self, keys: list[tuple[int, ...]]) -> Array:
        count = len(self.group.totals)
        totals = np.array([key[:count] for key in keys], np.int64).reshape(len(keys), count)
        values, rows = np.zeros((len(keys), self.width)), np.flatnonzero(self.group.feasible(totals))
        if len(rows) and self.trees:
            contexts = [dict(zip(self.context, keys[row][count:], strict=True)) for row in rows]
            values[rows, : len(self.trees)] = self.compute(self.trees, totals[rows], contexts)
        for column, change in enumerate(self.changes, len(self.trees)):
            values[:, column] = self.group.feasible(totals + change)
        return values
