"""The shortcut for fast reactions that only bind and unbind, in detailed balance.

Every complex is then built from free units, and the stationary distribution at totals s is a
product, p(x) = (1 / Z(s)) prod_i c_i**x_i / x_i!, where c_i is the equilibrium constant for
building species i. Moments are ratios of Z, so no state is ever listed.
"""

import math
from collections.abc import Sequence

import numpy as np

from switchlib.expressions.algebra import mass_action
from switchlib.expressions.tree import Tree
from switchlib.jit import kernel
from switchlib.models.model import Array
from switchlib.reduction.conservation import own_species

MAX_GRID = 20_000_000


class Binding:
    """Species i holds ``weights[:, i]`` units and has the constant ``exp(log_constants[i])``."""

    def __init__(self, weights: Array, log_constants: Array) -> None:
        self.weights, self.log_constants = np.ascontiguousarray(weights), log_constants
        self.log_z = np.zeros((1,) * len(weights))

    @staticmethod
    def covers(totals: Array) -> Array:
        """Which rows of totals are small enough for the table of Z."""
        return np.prod(totals + 1.0, axis=1) <= MAX_GRID

    def factorial_moments(self, totals: Array, orders: Array) -> Array:
        """The mean of prod_i x_i (x_i - 1)... to each row of `orders`, at each row of totals."""
        log_z, needed = self.log_z, totals.max(axis=0) + 1
        if np.any(needed > log_z.shape):
            shape = np.where(needed > log_z.shape, needed + needed // 2, log_z.shape)
            if np.prod(shape, dtype=float) > MAX_GRID:
                shape = needed
            if np.prod(shape, dtype=float) > MAX_GRID:
                return np.vstack([self.factorial_moments(row[None], orders) for row in totals])
            flat = _log_partition(self.weights, self.log_constants, shape)
            log_z = self.log_z = flat.reshape(shape)
        left = totals[:, None, :] - orders @ self.weights.T
        ratio = log_z[tuple(np.maximum(left, 0).T)] - log_z[tuple(totals.T)]
        moments = np.exp(ratio.T + (orders * self.log_constants).sum(axis=1))
        return np.where(np.all(left >= 0, axis=2), moments, 0.0)

    def equilibrium(self, totals: Array) -> Array:
        """The steady state of the rate equations at each row of totals; NaN if none is found."""
        weights = self.weights.astype(float)
        return np.array([_equilibrium(weights, self.log_constants, 1.0 * row) for row in totals])


def as_binding(
    species: Sequence[str], changes: Array, laws: Sequence[Tree], weights: Array
) -> Binding | None:
    """The shortcut for these reactions, or None if they are not of that kind."""
    own = own_species(weights)
    constants: dict[tuple[int, ...], float] = {}
    for change, law in zip(map(tuple, changes.tolist()), laws, strict=True):
        form = mass_action(law, species)
        if not form or form[1] != {s: -n for s, n in zip(species, change, strict=True) if n < 0}:
            return None
        constants[change] = constants.get(change, 0.0) + form[0]
    reverse = [constants.get(tuple(-n for n in change), 0.0) for change in constants]
    if not own or None in own or min(reverse) <= 0 or np.any(weights < 0):
        return None
    steps, log_ratios = np.array(list(constants)), np.log(list(constants.values())) - np.log(reverse)

    # If every species can be built from the free units, all states with equal totals connect.
    built, log_constants = np.isin(range(len(species)), np.array(own)), np.zeros(len(species))
    for _ in species:
        for step, log_ratio in zip(steps, log_ratios, strict=True):
            if step[step > 0].sum() == 1 and built[step < 0].all() and not built[step.argmax()]:
                log_constants[step.argmax()] = log_ratio - step @ log_constants
                built[step.argmax()] = True
    balanced = np.allclose(steps @ log_constants, log_ratios, rtol=0, atol=1e-10)
    return Binding(weights, log_constants) if built.all() and balanced else None


@kernel
def _log_partition(weights: Array, log_constants: Array, shape: Array) -> Array:
    """log Z on a flattened grid of totals, by s_k Z(s) = sum_i w_ki c_i Z(s - w_i) for any k."""
    units, species = weights.shape
    log_z, totals, terms = np.zeros(shape.prod()), np.zeros(units, np.int64), np.empty(species)
    for cell in range(1, len(log_z)):
        k = units - 1
        while totals[k] == shape[k] - 1:
            totals[k] = 0
            k -= 1
        totals[k] += 1
        for i in range(species):
            fits, earlier = weights[k, i] > 0, 0
            for unit in range(units):
                fits &= totals[unit] >= weights[unit, i]
                earlier = earlier * shape[unit] + totals[unit] - weights[unit, i]
            terms[i] = log_constants[i] + log_z[earlier] if fits else -np.inf
        largest, scaled = terms.max(), 0.0
        for i in range(species):
            if terms[i] > -np.inf:
                scaled += weights[k, i] * math.exp(terms[i] - largest)
        log_z[cell] = largest + math.log(scaled / totals[k])
    return log_z


@kernel
def _equilibrium(weights: Array, log_constants: Array, totals: Array) -> Array:
    """Newton's method on the logarithms of the free units, in which the problem is convex."""
    present = (totals == 0).astype(np.float64) @ weights == 0
    log_free = np.log(np.maximum(totals, 1.0))
    for _ in range(2_000):
        counts = np.exp(log_constants + log_free @ weights) * present
        excess = weights @ counts - totals
        if np.all(np.abs(excess) <= 1e-13 * totals):
            return counts
        slope = (weights * counts) @ weights.T
        for k in range(len(totals)):
            slope[k, k] = slope[k, k] * (1 + 1e-14) + (totals[k] == 0)
        step = np.linalg.solve(slope, excess)
        log_free -= step / max(1.0, np.abs(step).max())
    return counts * np.nan
