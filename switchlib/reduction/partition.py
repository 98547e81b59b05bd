"""The partition function Z of binding reactions, on a grid of totals that grows as it is needed.

Species i holds w_ki units of kind k, and has the equilibrium constant c_i. Counting the units of any
one kind gives the recursion s_k Z(s) = sum_i w_ki c_i Z(s - w_i). A factorial moment is a ratio:
the mean of prod_i x_i (x_i - 1)...(x_i - n_i + 1) is prod_i c_i**n_i Z(s - w n) / Z(s).
"""

import math
import threading
from collections.abc import Callable, Iterator

import numpy as np

from switchlib.jit import kernel
from switchlib.models.model import Array
from switchlib.reduction.work import PATIENCE, Work

MAX_CELLS = 20_000_000  # below one row of totals; they take 160 MB and about a second
MAX_GRID = 30_000_000  # leaves room for the neighbours of the largest totals
MARGIN = 8  # a side grows by one part in this many beyond what is needed, so that it seldom has to
TERMS_PER_CHECK = 4_000_000  # some 50 ms
WORK_PER_TERM = 2e-4  # a term is one species in one cell


class Partition:
    """log Z for species that hold ``weights[:, i]`` units and have the constants ``exp(log_constants)``.

    A cell's value does not depend on the shape of the grid, nor on the steps by which it grew.
    """

    def __init__(self, weights: Array, log_constants: Array) -> None:
        self.weights = np.ascontiguousarray(weights)
        self.log_constants = log_constants
        self.log_z = np.zeros((1,) * len(weights))
        self._growing = threading.Lock()

    def moments(self, totals: Array, orders: Array, work: Work) -> Array:
        """The factorial moment of each row of `orders` at each row of totals; NaN beyond the largest grid."""
        moments = np.full((len(totals), len(orders)), np.nan)
        taken = orders @ self.weights.T
        log_factors = (orders * self.log_constants).sum(axis=1)
        for rows, log_z in self.grids(totals, work):
            covered = np.ascontiguousarray(totals[rows])
            moments[rows] = _ratios(log_z.ravel(), np.array(log_z.shape), covered, taken, log_factors)
        return moments

    def grids(self, totals: Array, work: Work) -> Iterator[tuple[Array, Array]]:
        """Numbers of rows of `totals`, with log Z on a grid that holds them. Rows too large are left out."""
        cells = np.prod(totals + 1.0, axis=1)
        covered = np.flatnonzero(cells <= MAX_CELLS)
        if not len(covered):
            return
        work.charge(WORK_PER_TERM * len(self.log_constants) * cells[covered].max())
        waiting = [covered]
        while waiting:
            rows = waiting.pop()
            needed = totals[rows].max(axis=0) + 1
            if _cells(needed) <= MAX_GRID:
                yield rows, self._grid(needed, work.check)
            else:  # no one grid holds them all, so halve their widest range
                side = totals[rows, np.argmax(needed / (totals[rows].min(axis=0) + 1))]
                is_low = side <= (side.min() + side.max()) // 2
                waiting += [rows[is_low], rows[~is_low]]

    def _grid(self, needed: Array, check: Callable[[], None]) -> Array:
        """log Z on a grid of at least the shape `needed`. One thread extends it, and the others wait."""
        while True:
            log_z = self.log_z
            if np.all(needed <= log_z.shape):
                return log_z
            if self._growing.acquire(timeout=PATIENCE):
                try:
                    log_z = self._extended(needed, check)
                    self.log_z = log_z
                    return log_z
                finally:
                    self._growing.release()
            check()

    def _extended(self, needed: Array, check: Callable[[], None]) -> Array:
        old = self.log_z
        if np.all(needed <= old.shape):
            return old
        roomy = needed + needed // MARGIN
        choices = (np.where(needed > old.shape, roomy, old.shape), np.minimum(roomy, old.shape).clip(needed))
        shape = next((choice for choice in choices if _cells(choice) <= MAX_GRID), needed)
        known = np.minimum(shape, old.shape)
        log_z = np.empty(shape)
        shared = tuple(slice(side) for side in known)
        log_z[shared] = old[shared]
        batch = TERMS_PER_CHECK // len(self.log_constants)
        for start in range(0, log_z.size, batch):
            check()
            stop = min(start + batch, log_z.size)
            _fill(log_z.ravel(), shape, known, start, stop, self.weights, self.log_constants)
        return log_z


def _cells(shape: Array) -> int:
    return math.prod(shape.tolist())


@kernel
def _fill(
    log_z: Array, shape: Array, known: Array, start: int, stop: int, weights: Array, log_constants: Array
) -> None:
    """Apply the recursion to the cells from `start` to `stop` that lie outside the shape `known`."""
    units, species = weights.shape
    totals = np.empty(units, np.int64)
    terms = np.empty(species)
    rest = start
    for k in range(units - 1, -1, -1):
        totals[k] = rest % shape[k]
        rest //= shape[k]
    for cell in range(start, stop):
        is_known = True
        counted = 0  # the last kind of unit that is present
        for k in range(units):
            is_known &= totals[k] < known[k]
            if totals[k]:
                counted = k
        if not is_known:
            largest = -np.inf
            for i in range(species):
                fits = weights[counted, i] > 0
                earlier = 0
                for k in range(units):
                    fits &= totals[k] >= weights[k, i]
                    earlier = earlier * shape[k] + totals[k] - weights[k, i]
                terms[i] = log_constants[i] + log_z[earlier] if fits else -np.inf
                largest = max(largest, terms[i])
            scaled = 0.0
            for i in range(species):
                if terms[i] > -np.inf:
                    scaled += weights[counted, i] * math.exp(terms[i] - largest)
            log_z[cell] = largest + math.log(scaled / totals[counted]) if scaled else -np.inf
        for k in range(units - 1, -1, -1):  # on to the next cell
            totals[k] += 1
            if totals[k] < shape[k]:
                break
            totals[k] = 0


@kernel
def _ratios(log_z: Array, shape: Array, totals: Array, taken: Array, log_factors: Array) -> Array:
    """``exp(log_factors[j]) * Z(totals[row] - taken[j]) / Z(totals[row])`` at [row, j]."""
    ratios = np.zeros((len(totals), len(taken)))
    for row in range(len(totals)):
        for j in range(len(taken)):
            fits = True
            here = 0
            there = 0
            for k in range(len(shape)):
                fits &= totals[row, k] >= taken[j, k]
                here = here * shape[k] + totals[row, k]
                there = there * shape[k] + totals[row, k] - taken[j, k]
            if fits:
                ratios[row, j] = math.exp(log_z[there] - log_z[here] + log_factors[j])
    return ratios
