"""The steady state of the rate equations of binding reactions.

The count of species i is c_i prod_k f_k**w_ki, where f_k is the count of free units of kind k. The
totals are the gradient of a convex function of log f, so Newton's method on log f has one root to find.
"""

import math

import numpy as np

from switchlib.jit import inner, kernel
from switchlib.models.model import Array

TOLERANCE = 1e-13  # of each total; a few hundred roundings
RIDGE = 1e-14  # keeps the Hessian regular when nearly all of two units sit in one complex
# Matching the logarithms of the totals takes few steps even from far away, but nothing says that it
# must converge. If it has not, the totals themselves are matched, in short steps.
QUICK_STEPS = 20
QUICK_REACH = 10.0  # the most that a step changes any log f
SAFE_STEPS = 2_000  # enough to cross the whole range of floats
SAFE_REACH = 1.0


@kernel
def equilibrium(weights: Array, log_constants: Array, totals: Array) -> Array:
    """The count of each species (columns) at each row of totals; NaN where none is found."""
    units, species = weights.shape
    counts = np.empty((len(totals), species))
    log_free = np.empty(units)
    system = np.empty((units, units + 1))
    for row in range(len(totals)):
        for is_quick in (True, False):
            if _newton(weights, log_constants, totals[row], is_quick, counts[row], log_free, system):
                break
            counts[row] = np.nan
    return counts


@inner
def _newton(
    weights: Array,
    log_constants: Array,
    totals: Array,
    is_quick: bool,
    counts: Array,
    log_free: Array,
    system: Array,
) -> bool:
    """Fill in `counts`, and say whether they have these totals."""
    units = len(totals)
    for k in range(units):
        log_free[k] = math.log(max(totals[k], 1))
    for _ in range(QUICK_STEPS if is_quick else SAFE_STEPS):
        _counts(weights, log_constants, totals, log_free, counts)
        _hessian_and_totals(weights, counts, system)
        has_converged = True
        for k in range(units):
            held = system[k, units]
            has_converged &= abs(held - totals[k]) <= TOLERANCE * totals[k]
            if totals[k] == 0:
                system[k, k] = 1.0
            else:
                system[k, k] *= 1 + RIDGE
                system[k, units] = held * math.log(held / totals[k]) if is_quick else held - totals[k]
        if has_converged:
            return True
        _solve(system)
        reach = QUICK_REACH if is_quick else SAFE_REACH
        longest = reach
        for k in range(units):
            longest = max(longest, abs(system[k, units]))
        for k in range(units):
            log_free[k] -= system[k, units] * reach / longest
    return False


@inner
def _counts(weights: Array, log_constants: Array, totals: Array, log_free: Array, counts: Array) -> None:
    for i in range(len(counts)):
        exponent = log_constants[i]
        is_present = True
        for k in range(len(totals)):
            exponent += weights[k, i] * log_free[k]
            is_present &= (totals[k] > 0) | (weights[k, i] == 0)
        counts[i] = math.exp(exponent) if is_present else 0.0


@inner
def _hessian_and_totals(weights: Array, counts: Array, system: Array) -> None:
    """The upper triangle of the Hessian, and in the last column the totals that `counts` hold."""
    units = len(system)
    for k in range(units):
        for other in range(k, units):
            entry = 0.0
            for i in range(len(counts)):
                entry += weights[k, i] * weights[other, i] * counts[i]
            system[k, other] = entry
        held = 0.0
        for i in range(len(counts)):
            held += weights[k, i] * counts[i]
        system[k, units] = held


@inner
def _solve(system: Array) -> None:
    """Solve a positive definite system, given by its upper triangle, in place of its last column."""
    size = len(system)
    for k in range(size):
        for row in range(k + 1, size):
            factor = system[k, row] / system[k, k]
            for column in range(row, size + 1):
                system[row, column] -= factor * system[k, column]
    for k in range(size - 1, -1, -1):
        for column in range(k + 1, size):
            system[k, size] -= system[k, column] * system[column, size]
        system[k, size] /= system[k, k]
