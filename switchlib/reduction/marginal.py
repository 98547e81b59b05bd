"""The mean of any function of one species, such as a Hill function of a dimer, under fast binding.

Summing the product form over all other species leaves p(x_i = n) in proportion to
c_i**n / n! * Z'(s - n w_i), where Z' is the partition function without species i.
"""

import math
from collections.abc import Mapping

import numpy as np

from switchlib.jit import kernel
from switchlib.models.expressions import Tree, evaluate
from switchlib.models.model import Array
from switchlib.reduction.partition import Partition
from switchlib.reduction.work import Work

MAX_TERMS = 2_048  # in the sum for one key. Beyond that, a block costs more than its neighbours are worth
ROWS = 256  # summed at a time, which keeps each table to a few megabytes


class Marginal:
    """The distribution of species `i`, of those with these `weights` and `log_constants`."""

    def __init__(self, weights: Array, log_constants: Array, i: int) -> None:
        self.units = weights[:, i].copy()
        self.log_constant = float(log_constants[i])
        self.others = Partition(np.delete(weights, i, axis=1), np.delete(log_constants, i))

    def means(self, tree: Tree, name: str, totals: Array, context: Mapping[str, Array], work: Work) -> Array:
        """The mean of a tree, in which the species is `name`, at each row of totals; NaN for large ones."""
        means = np.full(len(totals), np.nan)
        holds = self.units > 0
        most = (totals[:, holds] // self.units[holds]).min(axis=1)
        short = np.flatnonzero(most < MAX_TERMS)
        for part, log_z in self.others.grids(totals[short], work):
            for start in range(0, len(part), ROWS):
                work.check()
                rows = short[part[start : start + ROWS]]
                known = {other: counts[rows, None] for other, counts in context.items()}
                known[name] = np.arange(most[rows].max() + 1.0)
                values = np.empty((len(rows), len(known[name])))
                values[:] = evaluate(tree, known)
                strides = np.array(log_z.strides) // log_z.itemsize
                cells = totals[rows] @ strides
                stride = self.units @ strides
                means[rows] = _average(values, most[rows], log_z.ravel(), cells, stride, self.log_constant)
        return means


@kernel
def _average(
    values: Array, most: Array, log_z: Array, cells: Array, stride: int, log_constant: float
) -> Array:
    """The mean of ``values[row, n]`` for n up to ``most[row]``. A molecule is `stride` cells."""
    log_powers = np.empty(values.shape[1])
    for n in range(len(log_powers)):
        log_powers[n] = n * log_constant - math.lgamma(n + 1.0)
    means = np.empty(len(values))
    for row in range(len(values)):
        largest = -np.inf
        for n in range(most[row] + 1):
            largest = max(largest, log_powers[n] + log_z[cells[row] - n * stride])
        norm = 0.0
        weighted = 0.0
        for n in range(most[row] + 1):
            log_weight = log_powers[n] + log_z[cells[row] - n * stride]
            if log_weight > -np.inf:  # the function need not be defined at an impossible count
                weight = math.exp(log_weight - largest)
                norm += weight
                weighted += weight * values[row, n]
        means[row] = weighted / norm
    return means
