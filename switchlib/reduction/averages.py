"""The means over a fast group, at given values of the slow variables.

The general method lists the group's states, solves its master equation, and sums. That is the average of the
slow-scale method (Cao, Gillespie and Petzold, J. Chem. Phys. 122, 014116, 2005), and the paper's Eq. 1.
It takes a millisecond or more for each value, so a closed form is used where there is one.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import numpy as np
from scipy.sparse import csgraph

from switchlib.errors import LimitError
from switchlib.exact.markov import gth
from switchlib.exact.markov.chain import HORIZON, jump_matrix
from switchlib.models.expressions import Call, Tree, calls, mass_action, names, tabulate
from switchlib.models.jumps import Array
from switchlib.models.state_set import find_all, set_of
from switchlib.reduction.newton import RateLaws, carry_on, newton
from switchlib.reduction.separation import FastGroup, Separation

KEPT_KEYS = 100_000  # of the general method, for each group: some 40 MB
BATCH = 8_192  # keys in one use of a closed form, which bounds its memory
DOUBLINGS = 8  # a block of 256 keys costs about as much as the call that asks for it
MAX_MULTIPLICATIONS = 1e10  # for one master equation, which cannot be interrupted: a few seconds
MAX_MEMORY = 1e9  # bytes, for the same
TAIL = 1e-14  # the share of all jumps that may be lost at the cap of an open species
FURTHER = np.geomspace(1.1, 1e6, 150)  # times the highest count, where a second peak is looked for
AGREEMENT = 1e-4  # between two steady states that count as one, in molecules and as a share

Check = Callable[[], None]  # raises to end a long wait


def means_in(separation: Separation, trees: Sequence[Tree]) -> tuple["GroupMeans", ...]:
    """What gives the values of all the `mean` nodes in some trees."""
    return tuple(GroupMeans(separation, *part) for part in separation.means_by_group(trees))


class GroupMeans:
    """The means of some `trees` over one group. See `Averages`.

    A key has the group's totals, and then its context. Where no state has those totals, the means are 0.
    The tree ``possible(species, *change)`` is a guard: it is 1 if some state has the totals plus that change.
    """

    def __init__(self, separation: Separation, group: FastGroup, trees: Sequence[Tree]) -> None:
        self.group = group
        self.trees = trees
        self.averaged = {column: tree for column, tree in enumerate(trees) if not calls(tree, "possible")}
        self.averages = separation.averages
        self.nodes = tuple(Call("mean", (tree,)) for tree in trees)
        read = dict.fromkeys(name for tree in [*group.laws, *trees] for name in names(tree))
        self.context = [name for name in read if name in separation.numbers]
        self.columns = (*group.totals.tolist(), *(separation.numbers[name] for name in self.context))
        self._varies = separation.is_moving[list(self.columns)]
        self._found: Callable[..., list[Array]] = lru_cache(KEPT_KEYS)(lambda *key: [])

        # The closed forms give the mean counts, and under binding any product of falling factorials.
        forms = [form for tree in trees if (form := mass_action(tree, group.species))]
        self._constants = [form.constant for form in forms]
        self._orders = np.array([[form.orders.get(name, 0) for name in group.species] for form in forms])
        self.has_closed_form = len(forms) == len(trees) and self._has_moments()

    def _has_moments(self) -> bool:
        group = self.group
        products = self._orders[self._orders.sum(axis=1) > 1]
        if group.is_open.any() and (not group.turnover or products[:, group.is_open].any()):
            return False
        return bool(group.is_open.all() or group.binding or (group.conversions and not len(products)))

    def at(self, keys: Array) -> Array:
        """Each mean (columns) at each of `keys` (rows)."""
        numbers = find_all(set_of(keys), keys)
        distinct = np.empty((numbers.max(initial=-1) + 1, keys.shape[1]), np.int64)
        distinct[numbers] = keys
        means = np.full((len(distinct), len(self.nodes)), np.nan)
        if self.has_closed_form:
            for start in range(0, len(distinct), BATCH):
                means[start : start + BATCH] = self._closed_form(distinct[start : start + BATCH], carry_on)
        for row in np.flatnonzero(~np.isfinite(means).all(axis=1)):
            means[row] = self._general(distinct[row], carry_on)
        return means[numbers]

    def block(self, key: Array, check: Check) -> tuple[Array, Array]:
        """`key` with those of its neighbours that have a closed form, and their means."""
        key = key.astype(np.int64)
        if self.has_closed_form:
            # The sides go as the fluctuations do, with the roots of the counts.
            sides = np.ones_like(key)
            spread = np.sqrt(np.abs(key) + 1) * self._varies
            for _ in range(DOUBLINGS * spread.any()):
                sides[np.argmax(spread / sides)] *= 2
            offsets = np.arange(sides.prod())[:, None] // (sides.cumprod() // sides) % sides
            keys = key - key % sides + offsets
            means = self._closed_form(keys, check)
            is_found = np.isfinite(means).all(axis=1)
            if np.all(keys[is_found] == key, axis=1).any():
                return keys[is_found], means[is_found]
        return np.array([key]), np.array([self._general(key, check)])

    @np.errstate(all="ignore")
    def _closed_form(self, keys: Array, check: Check) -> Array:
        """The means at many keys. A row that is not finite needs the general method."""
        group = self.group
        signed, slow = np.hsplit(keys, [len(group.totals)])
        totals = signed.clip(0)
        context = dict(zip(self.context, np.array(slow.T, float, order="C"), strict=True))
        bounded = np.flatnonzero(~group.is_open)
        counts = np.ones((len(group.species), len(keys)))
        if group.conversions:
            for weights, total in zip(group.weights, totals.T, strict=True):
                members = np.flatnonzero(weights)
                counts[members] = total * group.conversions.shares(members, len(keys), context)
        elif group.binding and self.averages == "rate":
            counts[bounded] = group.binding.equilibrium(totals).T
        elif group.binding:
            counts[bounded] = group.binding.moments(totals, np.eye(len(bounded), dtype=int), check).T
        if group.turnover:
            counts[group.is_open] = group.turnover.balance(np.flatnonzero(group.is_open), counts, context)

        means = counts[self._orders.argmax(axis=1)].T
        is_product = self._orders.sum(axis=1) > 1
        if group.binding and is_product.any():
            means[:, is_product] = group.binding.moments(totals, self._orders[is_product][:, bounded], check)
        means[~np.isfinite(counts).all(axis=0)] = np.nan
        means[np.any(signed < 0, axis=1)] = 0
        return means * self._constants

    def _general(self, key: Array, check: Check) -> Array:
        """The means at one key."""
        found = self._found(*key.tolist())
        if not found:
            group = self.group
            totals, slow = np.split(key, [len(group.totals)])
            context = dict(zip(self.context, slow.astype(float), strict=True))
            means = np.zeros(len(self.trees))
            for column, tree in enumerate(self.trees):
                if guard := calls(tree, "possible"):
                    means[column] = group.any_state(totals + np.array(guard[0].args[1:], int)) is not None
            if self.averaged and group.any_state(totals) is not None:
                means[list(self.averaged)] = self._averages(totals, context, check)
            found.append(means)
        return found[0]

    def _averages(self, totals: Array, context: Mapping[str, float], check: Check) -> Array:
        group = self.group
        trees = list(self.averaged.values())
        if self.averages == "master" and group.binding and not group.is_open.any():
            means = np.array([_under_binding(group, tree, totals, context, check) for tree in trees])
            if not np.isnan(means).any():
                return means
        method = _stationary if self.averages == "master" else _steady_state
        states, probabilities = method(group, totals, context, check)
        _check_beyond(group, states.max(), totals, context)
        return probabilities @ group.values(trees, states, context)


def _under_binding(
    group: FastGroup, tree: Tree, totals: Array, context: Mapping[str, float], check: Check
) -> float:
    """The mean of a product, or of a function of one species, without a list of the states; or else NaN."""
    assert group.binding
    if form := mass_action(tree, group.species):
        orders = np.array([[form.orders.get(name, 0) for name in group.species]])
        return form.constant * group.binding.moments(totals[None], orders, check).item()
    name, *others = [name for name in names(tree) if name in group.species]
    if others:
        return np.nan
    chances = group.binding.marginal(group.species.index(name), totals, check)
    counts = np.flatnonzero(chances)  # the function need not be defined at an impossible count
    return chances[counts] @ tabulate([tree], {**context, name: counts.astype(float)}, len(counts))[:, 0]


def _stationary(
    group: FastGroup, totals: Array, context: Mapping[str, float], check: Check
) -> tuple[Array, Array]:
    """The states that the fast reactions settle among, and the probability of each."""
    if group.binding and not group.is_open.any():
        states = group.states(totals)
        return states, group.binding.probabilities(states)
    doublings = np.zeros(len(group.species), np.int64)
    while True:
        states = group.states(totals, doublings)
        successors, rates = _jumps(group, states, context, check)
        jumps = jump_matrix(successors, rates)
        _, component = csgraph.connected_components(jumps, connection="strong")
        origins, targets = component[np.array(jumps.nonzero())]
        closed, *others = np.setdiff1d(component, origins[origins != targets])  # the chain never leaves these
        kept = np.flatnonzero(component == closed)
        if others or _runs_away(group, context):
            problem = "have no unique stationary distribution: it depends on the start, or counts run away"
            raise ValueError(group.message(problem, totals, context))
        if len(kept) < len(states):
            jumps = jumps[kept][:, kept]
        plan = gth.plan_for(jumps, MAX_MEMORY)
        if not plan or np.sum(np.diff(plan.later_starts) ** 2.0) > MAX_MULTIPLICATIONS:
            raise LimitError(group.message("have too many states to solve", totals, context))
        check()
        factors = gth.eliminate(jumps, np.full(len(kept), 1 / HORIZON), plan)
        probabilities = gth.substitute(factors, plan, np.arange(len(kept)) == 0) / HORIZON

        flows = probabilities[:, None] * rates[kept]
        is_cut = np.sum(flows * (successors[kept] < 0), axis=0) > TAIL * flows.sum()
        if not is_cut.any():
            return states[kept], probabilities
        doublings += np.any(group.changes[is_cut] > 0, axis=0)


def _jumps(
    group: FastGroup, states: Array, context: Mapping[str, float], check: Check
) -> tuple[Array, Array]:
    """From each state (rows), where each channel leads, or -1 if that is not listed; and at what rate."""
    rates = group.values(group.laws, states, context)
    known = set_of(states)
    successors = []
    for channel, change, column in zip(group.members, group.changes, rates.T, strict=True):
        check()
        after = states + change
        is_valid = (column == 0) | (column > 0) & (column < np.inf) & np.all(after >= 0, axis=1)
        if not is_valid.all():
            row = is_valid.argmin()
            counts = {
                **group.network.initial,
                **context,
                **dict(zip(group.species, states[row], strict=True)),
            }
            state = np.array(list(counts.values()))
            if 0 < column[row] < np.inf:
                raise group.network.jumps.bad_count(channel, state)
            raise group.network.jumps.bad_propensity(channel, state, column[row])
        successors.append(find_all(known, after))
    return np.stack(successors, axis=1), rates


@np.errstate(all="ignore")
def _runs_away(group: FastGroup, context: Mapping[str, float]) -> bool:
    """Whether open species of first order multiply as fast as they go. A list with a cap would hide that."""
    nothing = np.zeros((len(group.species), 1))
    turnover = group.turnover
    return bool(
        turnover and np.isinf(turnover.balance(np.flatnonzero(group.is_open), nothing, context)).any()
    )


def _steady_state(
    group: FastGroup, totals: Array, context: Mapping[str, float], check: Check
) -> tuple[Array, Array]:
    """As `_stationary`, for the rate equations. Two starts that are far apart must agree on the one state."""
    starts = group.states(totals)[[0, -1]]
    ends = newton(RateLaws(group.species, group.changes, group.laws, context), starts, check=check)
    counts, other = ends.counts
    if not (ends.are_settled and np.allclose(counts, other, AGREEMENT, AGREEMENT)):
        raise ValueError(group.message("have no unique steady state", totals, context))
    if group.always_feasible:
        counts[group.weights[totals == 0].any(axis=0)] = 0  # not even a rounding error
    return counts[None], np.ones(1)


def _check_beyond(group: FastGroup, count: float, totals: Array, context: Mapping[str, float]) -> None:
    """Refuse a lone species with another peak above the highest `count` found, past a deep valley."""
    if len(group.species) == 1:
        rises = group.values(group.laws, np.ceil((count + 1) * FURTHER)[:, None], context) @ group.changes > 0
        if np.any(rises[:-1] & ~rises[1:]):
            raise ValueError(group.message("have a second steady state, at high counts", totals, context))
