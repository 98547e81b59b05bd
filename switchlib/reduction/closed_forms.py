"""Means over two common kinds of fast reactions, for many totals at once, and with no list of states.

Where a method here cannot be sure of a mean, it gives NaN or infinity, and the general method takes over.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import gammaln, softmax

from switchlib.compiled import kernel
from switchlib.models.expressions import Tree, affine_form, mass_action, tabulate
from switchlib.models.jumps import Array

if TYPE_CHECKING:
    from switchlib.reduction.separation import FastGroup

IMBALANCE = 1e-10  # the relative mismatch of constants around a cycle that is put down to rounding
MAX_CELLS = 20_000_000  # of the partition function, below one row of totals: 160 MB, and about a second
CELLS_PER_CHECK = 200_000
# Matching the logarithms of the totals takes few steps even from far away, but nothing says that it must
# converge. If it has not, the totals themselves are matched, in steps that change no log f by more than 1.
QUICK_STEPS = 20
QUICK_REACH = 10
STEPS = 2_000  # enough to cross the whole range of floats
TOLERANCE = 1e-13  # of each total; a few hundred roundings
RIDGE = 1e-14  # keeps the slopes regular when nearly all of two units sit in one complex
CRITICAL = 1e-8  # where molecules multiply, a pivot is a difference. Below this share, half its digits go
SOURCE = -1  # in place of a reactant, for a term of order zero


class Binding:
    """Reactions that only bind and unbind, in detailed balance.

    Species i holds ``weights[k, i]`` units of kind k, and is built from free units with the equilibrium
    constant c_i. At totals s the stationary distribution is the product p(x) = prod_i (c_i**x_i / x_i!) /
    Z(s), as it balances each reaction with its reverse. Only species that are not open are counted here.
    """

    def __init__(self, weights: Array, log_constants: Array) -> None:
        self.weights = np.ascontiguousarray(weights)
        self.log_constants = log_constants
        self._log_z = np.zeros([1] * len(weights))
        self._without: dict[int, Binding] = {}

    def probabilities(self, states: Array) -> Array:
        """The stationary distribution over all the `states` that share some totals."""
        return softmax(np.sum(states * self.log_constants - gammaln(states + 1), axis=1))

    def moments(self, totals: Array, orders: Array, check: Callable[[], None]) -> Array:
        """The factorial moment of each row of `orders` (columns), at each row of totals.

        The mean of prod_i x_i (x_i - 1)...(x_i - n_i + 1) is prod_i c_i**n_i Z(s - w n) / Z(s).
        """
        needed = totals.max(axis=0) + 1
        if needed.prod(dtype=float) > MAX_CELLS:
            moments = np.full((len(totals), len(orders)), np.nan)
            if np.prod(totals.min(axis=0) + 1.0) <= MAX_CELLS:  # some may fit, so halve their widest range
                side = totals[:, np.ptp(totals, axis=0).argmax()]
                for half in side <= side.mean(), side > side.mean():
                    moments[half] = self.moments(totals[half], orders, check)
            return moments
        log_z = self._partition_function(needed, check)
        left = totals[:, None] - orders @ self.weights.T
        log_ratios = log_z[*left.clip(0).T] - log_z[*totals.T]
        log_factors = np.sum(orders * self.log_constants, axis=1)
        return np.where(np.all(left >= 0, axis=2), np.exp(log_ratios.T + log_factors), 0)

    def marginal(self, i: int, totals: Array, check: Callable[[], None]) -> Array:
        """The probability of each count of species i, from 0 up; or NaN if the totals are too large.

        It is in proportion to c_i**n / n! Z'(s - n w_i), where Z' is the partition function without i.
        """
        if np.prod(totals + 1.0) > MAX_CELLS:
            return np.array([np.nan])
        if i not in self._without:
            self._without[i] = Binding(np.delete(self.weights, i, axis=1), np.delete(self.log_constants, i))
        log_z = self._without[i]._partition_function(totals + 1, check)
        units = self.weights[:, i]
        counts = np.arange(np.min(totals[units > 0] // units[units > 0]) + 1)
        left = totals[:, None] - np.outer(units, counts)
        return softmax(counts * self.log_constants[i] - gammaln(counts + 1) + log_z[*left])

    def _partition_function(self, needed: Array, check: Callable[[], None]) -> Array:
        """log Z on a grid of at least the shape `needed`. The grid is kept, and extended with some room."""
        old = self._log_z
        if np.all(needed <= old.shape):
            return old
        shape = np.where(needed > old.shape, needed + needed // 4, old.shape)
        if shape.prod(dtype=float) > 2 * MAX_CELLS:
            shape = needed
        log_z = np.full(shape, np.nan)
        shared = tuple(map(slice, np.minimum(shape, old.shape)))
        log_z[shared] = old[shared]
        strides = log_z.size // shape.cumprod()
        for start in range(0, log_z.size, CELLS_PER_CHECK):
            check()
            cells = log_z.ravel()[: start + CELLS_PER_CHECK]
            _fill(cells, start, strides, self.weights, strides @ self.weights, self.log_constants)
        self._log_z = log_z
        return log_z

    def equilibrium(self, totals: Array) -> Array:
        """The counts at which each reaction's rate equation balances its reverse, at each row of totals.

        They are c_i prod_k f_k**w_ki, where f_k is the count of free units of kind k. That leaves only the
        totals to match, and those are the gradient of a convex function of log f.
        """
        # Each row is a column vector of its own, so that no sum depends on how many rows there are.
        weights = self.weights.astype(float)
        identity = np.eye(len(weights))
        is_empty = totals[..., None] == 0
        wanted = totals[..., None] + is_empty
        log_constants = np.where(weights.T @ is_empty, -np.inf, self.log_constants[:, None])
        log_free = np.log(wanted)
        for number in range(STEPS):
            counts = np.exp(log_constants + weights.T @ log_free)
            held = weights @ counts + is_empty
            misses = np.log(held / wanted)
            is_found = np.all(np.abs(misses) <= TOLERANCE, axis=1, keepdims=True)
            if is_found.all():
                break
            slopes = weights @ (counts * weights.T) / held + (RIDGE + is_empty) * identity
            excess, reach = (misses, QUICK_REACH) if number < QUICK_STEPS else (1 - wanted / held, 1)
            step = np.linalg.solve(slopes, excess) * ~is_found
            log_free -= step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / reach, 1)
        return np.where(is_found, counts, np.nan)[..., 0]


@kernel
def _fill(log_z: Array, start: int, strides: Array, weights: Array, offsets: Array, log_c: Array) -> None:
    """Work out the cells from `start` on that are NaN. A molecule of species i is ``offsets[i]`` cells.

    Counting the units of any one kind k gives the recursion s_k Z(s) = sum_i w_ki c_i Z(s - w_i).
    """
    totals = np.empty_like(strides)
    log_terms = np.empty_like(log_c)
    for cell in range(start, len(log_z)):
        if math.isnan(log_z[cell]):
            rest = cell
            counted = 0
            for k in range(len(totals)):
                totals[k] = rest // strides[k]
                rest -= totals[k] * strides[k]
                if totals[k]:
                    counted = k
            largest = -math.inf
            for i in range(len(offsets)):
                fits = weights[counted, i] > 0
                for k in range(len(totals)):
                    fits &= weights[k, i] <= totals[k]
                log_terms[i] = log_c[i] + log_z[cell - offsets[i]] if fits else -math.inf
                largest = max(largest, log_terms[i])
            scaled = 0.0
            for i in range(len(offsets)):
                if log_terms[i] > -math.inf:
                    scaled += weights[counted, i] * math.exp(log_terms[i] - largest)
            log_z[cell] = largest + np.log(scaled / totals[counted])


def as_binding(group: "FastGroup", laws: Mapping[int, Tree]) -> Binding | None:
    """A group's channels with these `laws`, by number, as a `Binding`. None if they are not of that kind."""
    constants: dict[tuple[int, ...], float] = {}
    for j, law in laws.items():
        change = group.changes[j] * ~group.is_open
        form = mass_action(law, group.species)
        consumed = {group.species[i]: -change[i] for i in np.flatnonzero(change < 0)}
        if form is None or form.orders != consumed or not 0 <= form.constant < math.inf:
            return None
        step = tuple(change.tolist())
        constants[step] = constants.get(step, 0.0) + form.constant
    steps = np.array(list(constants))
    reverse = [constants.get(tuple(step), 0.0) for step in (-steps).tolist()]
    if min(reverse) == 0:
        return None

    # If every complex can be built from free units, all the states with equal totals are connected.
    is_complex = ~group.is_open
    is_complex[group.own] = False
    is_missing = is_complex.copy()
    building = steps[steps.clip(0).sum(axis=1) == 1]
    for _ in range(is_complex.sum()):
        has_parts = ~np.any(is_missing & (building < 0), axis=1)
        is_missing[building[has_parts].argmax(axis=1)] = False
    log_ratios = np.log(list(constants.values())) - np.log(reverse)
    log_constants = np.zeros(len(group.species))
    log_constants[is_complex] = np.linalg.lstsq(steps[:, is_complex], log_ratios)[0]
    if is_missing.any() or np.abs(steps @ log_constants - log_ratios).max() > IMBALANCE:
        return None
    return Binding(group.weights[:, ~group.is_open], log_constants[~group.is_open])


class FirstOrder(NamedTuple):
    """Term j fires at ``constants[j]`` times the count of ``reactants[j]``, and adds ``changes[j]``.

    The constants may read slow species. Molecules then act independently, so that their mean counts obey
    the rate equations, which are linear.
    """

    constants: Sequence[Tree]
    reactants: Array
    changes: Array

    def shares(self, members: Array, keys: int, context: Mapping[str, Any]) -> Array:
        """The share of its time that a molecule spends as each of the `members` (rows), at so many keys.

        They are found in proportion to one member that all the others lead to.
        """
        shares = np.full((len(members), keys), np.nan)
        for reference in members:
            others = members[members != reference]
            counts = np.ones((self.changes.shape[1], keys))
            counts[others] = self.balance(others, counts, context)
            shares = np.where(np.isnan(shares).any(axis=0), counts[members] / sum(counts[members]), shares)
            if not np.isnan(shares).any():
                break
        return shares

    def balance(self, unknown: Array, counts: Array, context: Mapping[str, Any]) -> Array:
        """The means of the species `unknown` (rows), given the `counts` of the others (rows).

        Species are removed one by one, and what flows through each is passed on. A pivot is a sum of rates,
        as Grassmann, Taksar and Heyman proposed, so stiff reactions lose no digits. The means are infinite
        where some molecules stay for ever, or multiply as fast as they go.
        """
        size = len(unknown)
        rows = counts.shape[1]
        rates = tabulate(self.constants, context, rows).T
        # flows[i, k] is the rate at which one i makes k. The last row is for all that is made from the other
        # species. The last two columns are the rates at which one i lowers and raises the number of them all.
        flows = np.zeros((size + 1, size + 2, rows))
        for rate, reactant, change in zip(rates, self.reactants, self.changes[:, unknown], strict=True):
            effects = np.outer([*change, max(-change.sum(), 0), max(change.sum(), 0)], rate)
            if reactant in unknown:
                flows[unknown.searchsorted(reactant)] += effects
            else:
                flows[size] += effects if reactant == SOURCE else effects * counts[reactant]
        settles = np.ones(rows, bool)
        for k in range(size):
            growth = flows[k, -1]
            pivot = sum(flows[k, k + 1 : -1]) - growth
            settles &= pivot > CRITICAL * growth
            flows[k + 1 :, k] /= pivot
            flows[k + 1 :, k + 1 :] += flows[k + 1 :, k, None] * flows[k, k + 1 :]
        means = np.ones((size + 1, rows))
        for k in reversed(range(size)):
            means[k] = sum(means[k + 1 :] * flows[k + 1 :, k])
        means[:, ~settles] = np.inf
        means[:, ~np.all((rates >= 0) & (rates < np.inf), axis=0)] = np.nan
        return means[:size]


def as_first_order(group: "FastGroup", laws: Mapping[int, Tree]) -> FirstOrder | None:
    """The same for a `FirstOrder`."""
    terms = []
    for j, law in laws.items():
        form = affine_form(law, group.species)
        if form is None:
            return None
        for name, constant in form.items():
            reactant = SOURCE if name is None else group.species.index(name)
            is_reactant = np.arange(len(group.species)) == reactant
            if np.any(group.changes[j] + is_reactant < 0) or (isinstance(constant, float) and constant < 0):
                return None
            terms.append((constant, reactant, j))
    constants, reactants, channels = zip(*terms, strict=True)
    return FirstOrder(constants, np.array(reactants), group.changes[list(channels)])
