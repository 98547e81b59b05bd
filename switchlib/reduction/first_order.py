"""Fast reactions of first order, whose means obey linear equations.

If every law is a constant, or a constant times the one molecule that the reaction may use up, then
molecules act independently, and their mean counts follow the rate equations exactly. The constants
may read slow species. The equations are solved by elimination in which each pivot is a sum of rates,
as Grassmann, Taksar and Heyman proposed, so stiff reactions lose no digits.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from switchlib.jit import kernel
from switchlib.models.algebra import affine_form
from switchlib.models.expressions import Tree, evaluate
from switchlib.models.model import Array

# Where molecules multiply, a pivot is a difference. Below this share of its terms, half its digits are lost.
CRITICAL = 1e-8
SOURCE = -1  # in place of a reactant, for a term of order zero


class FirstOrder:
    """Term j fires at ``constants[j]`` times the count of ``reactants[j]``, and adds ``changes[j]``."""

    def __init__(self, constants: Sequence[Tree], reactants: Array, changes: Array) -> None:
        self.constants = constants
        self.reactants = reactants
        self.changes = changes

    def conserved_means(self, weights: Array, totals: Array, context: Mapping[str, Array]) -> Array:
        """The means of species that only turn into each other, at each row of totals.

        `weights` has one 1 in the column of each such species. The means are NaN where a molecule can
        be caught in more than one closed class of them, or where a constant is invalid.
        """
        conserved = np.flatnonzero(weights.any(axis=0))
        rates = self._rates(len(totals), context)
        shares, is_last = self._solve(rates, conserved)
        for members, total in zip(weights[:, conserved], totals.T, strict=True):
            columns = np.flatnonzero(members)
            norm = np.add.accumulate(shares[:, columns], axis=1)[:, -1]  # in one order, whatever the shape
            norm[is_last[:, columns].sum(axis=1) != 1] = np.nan
            shares[:, columns] *= (total / norm)[:, None]
        return shares

    def open_means(self, is_open: Array, conserved_means: Array, context: Mapping[str, Array]) -> Array:
        """The means of the species that no total bounds, given those of the rest.

        They are infinite where molecules multiply faster than they go, and NaN where this method cannot
        tell: the two balance, some are never removed, or a constant is invalid.
        """
        rates = self._rates(len(conserved_means), context)
        for species, mean in zip(np.flatnonzero(~is_open), conserved_means.T, strict=True):
            rates[:, self.reactants == species] *= mean[:, None]
        means, is_last = self._solve(rates, np.flatnonzero(is_open))
        means[is_last.any(axis=1) & np.isfinite(means).all(axis=1)] = np.nan
        return means

    def _rates(self, rows: int, context: Mapping[str, Array]) -> Array:
        rates = np.empty((rows, len(self.constants)))
        for column, constant in enumerate(self.constants):
            rates[:, column] = evaluate(constant, context)
        return rates

    def _solve(self, rates: Array, species: Array) -> tuple[Array, Array]:
        """Balance some of the species. To them, a term whose reactant is another is a source."""
        position = np.full(self.changes.shape[1] + 1, SOURCE)
        position[species] = np.arange(len(species))
        return _balance(rates, position[self.reactants], np.ascontiguousarray(self.changes[:, species]))


def as_first_order(species: Sequence[str], changes: Array, laws: Sequence[Tree]) -> FirstOrder | None:
    """These reactions as a `FirstOrder`, or None if they are not of that kind."""
    constants: list[Tree] = []
    reactants: list[int] = []
    rows: list[Array] = []
    for change, law in zip(changes, laws, strict=True):
        form = affine_form(law, species)
        if form is None:
            return None
        for name, constant in form.items():
            reactant = SOURCE if name is None else species.index(name)
            available = np.arange(len(species)) == reactant
            if np.any(change + available < 0) or (isinstance(constant, float) and constant < 0):
                return None
            constants.append(constant)
            reactants.append(reactant)
            rows.append(change)
    return FirstOrder(constants, np.array(reactants), np.array(rows))


@kernel
def _balance(rates: Array, reactants: Array, changes: Array) -> tuple[Array, Array]:
    """The means at which gains and losses balance, for each row of the terms' rates.

    The second result marks each species that is the last of a closed class. Its mean is set to 1.
    """
    size = changes.shape[1]
    means = np.zeros((len(rates), size))
    is_last = np.zeros((len(rates), size), np.bool_)
    # flows[i, k] is the rate at which one i makes k. The last row is the source. The last two columns
    # are the rates at which one i lowers and raises the number of molecules.
    flows = np.empty((size + 1, size + 2))
    for row in range(len(rates)):
        flows[:] = 0.0
        is_valid = True
        for j in range(len(reactants)):
            rate = rates[row, j]
            is_valid &= 0 <= rate < np.inf
            origin = size if reactants[j] == SOURCE else reactants[j]
            net = 0
            for k in range(size):
                net += changes[j, k]
                if k != origin:
                    flows[origin, k] += rate * changes[j, k]
            flows[origin, size + (net > 0)] += rate * abs(net)
        if is_valid:
            _eliminate(flows, means[row], is_last[row])
        else:
            means[row] = np.nan
    return means, is_last


@kernel
def _eliminate(flows: Array, means: Array, is_last: Array) -> None:
    """Remove the species one by one, passing on what flows through each, and then substitute back."""
    size = len(means)
    for k in range(size):
        outflow = flows[k, size]
        for other in range(size):
            if other > k or (other < k and is_last[other]):
                outflow += flows[k, other]
        growth = flows[k, size + 1]
        if outflow == 0 and growth == 0:
            is_last[k] = True
            continue
        pivot = outflow - growth
        if pivot <= CRITICAL * growth:
            means[:] = np.inf if pivot < -CRITICAL * growth else np.nan
            return
        for origin in range(k + 1, size + 1):
            flows[origin, k] /= pivot
            if flows[origin, k]:
                for other in range(size + 2):
                    if other > k or (other < k and is_last[other]):
                        flows[origin, other] += flows[origin, k] * flows[k, other]
    for k in range(size - 1, -1, -1):
        if is_last[k]:
            means[k] = 1.0
        else:
            means[k] = flows[size, k]
            for origin in range(k + 1, size):
                means[k] += means[origin] * flows[origin, k]
