"""The right-hand side of rate equations, and its Jacobian."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from switchlib.models.algebra import falling_factorials
from switchlib.models.expressions import Call, Tree, evaluate, join, names, tabulate
from switchlib.models.model import Array

SHIFT = 1e-6  # of a count, for central differences; near the cube root of the rounding error
SMALL_COUNT = 1e-3  # is added to the count first, so that 0 is shifted too


def macroscopic(law: Tree, continuous: Sequence[str]) -> Tree:
    """The law with X**2 for each X(X - 1) of continuous species, wherever that stands in it."""
    if not isinstance(law, Call):
        return law
    orders, rest = falling_factorials(law, continuous)
    if max(orders.values(), default=0) < 2:
        return Call(law.op, tuple(macroscopic(arg, continuous) for arg in law.args))
    powers = [name if n == 1 else Call("**", (name, float(n))) for name, n in orders.items()]
    return join("*", [*(macroscopic(factor, continuous) for factor in rest), *powers])


class RateLaws:
    """dx/dt for continuous `species`. The `context` gives any other counts that the laws read."""

    def __init__(
        self,
        species: Sequence[str],
        changes: Array,
        laws: Sequence[Tree],
        context: Mapping[str, int] | None = None,
    ) -> None:
        self.columns = {name: j for j, name in enumerate(species)}
        self.changes = changes
        self.laws = [macroscopic(law, species) for law in laws]
        self.context = {name: float(count) for name, count in (context or {}).items()}

    def rates(self, counts: Array) -> Array:
        """The rate of each law, for counts whose last axis runs over the species."""
        rows = counts.reshape(-1, counts.shape[-1])
        return tabulate(self.laws, self._values(rows), len(rows)).reshape(*counts.shape[:-1], len(self.laws))

    def jacobians(self, counts: Array, coordinates: Array) -> Array:
        """For each row of counts, the slope of ``(rates @ coordinates)[i]`` along x_j at [i, j].

        They are central differences. A law reads few species, so each law is varied by itself.
        """
        values = self._values(counts)
        shifts = SHIFT * (counts.T + SMALL_COUNT)
        ends = np.stack([counts.T + shifts, np.maximum(counts.T - shifts, 0)], axis=1)
        slopes = np.zeros((coordinates.shape[1], len(self.columns), len(counts)))
        for law, change in zip(self.laws, coordinates, strict=True):
            (moved,) = change.nonzero()
            for name in names(law):
                if name in self.columns:
                    j = self.columns[name]
                    above, below = evaluate(law, values | {name: ends[j]})
                    slopes[moved, j] += change[moved, None] * ((above - below) / (ends[j, 0] - ends[j, 1]))
        return np.ascontiguousarray(slopes.transpose(2, 0, 1))

    def _values(self, counts: Array) -> dict[str, Any]:
        return self.context | dict(zip(self.columns, counts.T.copy(), strict=True))
