"""Separate a network's species into slow variables and fast groups, and rewrite expressions in those."""

import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet

from switchlib.errors import LimitError
from switchlib.models.expressions import (
    Call,
    Tree,
    calls,
    factors,
    falling_factorials,
    join,
    linear_form,
    names,
    shifted_name,
    substitute,
    tabulate,
    weighted_sum,
)
from switchlib.models.jumps import MAX_COUNT, Array
from switchlib.models.network import Network, as_count
from switchlib.models.parser import to_text
from switchlib.models.reaction import Channel
from switchlib.reduction.closed_forms import Binding, FirstOrder, as_binding, as_first_order
from switchlib.reduction.newton import macroscopic

MAX_FAST_STATES = 500_000  # of a group, at one value of the slow variables
FIRST_CAP = 24  # on an open species, above the largest total; enough for a Poisson mean of 2
MAX_CANDIDATES = 2_000  # new sums for one reaction; Farkas' algorithm can take exponential time
MAX_TERMS = 64  # a product of sums with more is averaged whole, so that laws stay short
ROUNDING = 1e-12  # of the largest weight in a sum
MAX_DENOMINATOR = 10_000  # of a fraction that a fitted weight is rounded to
Item = TypeVar("Item")


class Separation:
    """A network in which the channels `fast` are so, and `averages` is "master" or "rate".

    Attributes
    ----------
    weights, sums
        Each of the `variables` as a sum of species: a row of numbers, and the same by name.
    changes
        What each of the network's channels adds to the variables.
    groups
        The fast channels, gathered by the fast species that they change or read.
    """

    def __init__(self, network: Network, fast: Sequence[int], averages: str) -> None:
        self.network = network
        self.averages = averages
        self._columns = {name: i for i, name in enumerate(network.species)}
        is_fast: Any = network.changes[fast].any(axis=0)

        def touched(j: int) -> list[int]:
            read = [self._columns[name] for name in names(network.laws[j])]
            return [i for i in [*network.changes[j].nonzero()[0], *read] if is_fast[i]]

        coupled = _clusters([j for j in fast if network.changes[j].any()], touched)
        totals = [{i: 1} for i in np.flatnonzero(~is_fast)]  # a slow species is a variable by itself
        for members in coupled:
            columns = np.flatnonzero(network.changes[members].any(axis=0))
            for row in conserved_totals(network.changes[members][:, columns]).tolist():
                totals.append({i: weight for i, weight in zip(columns, row, strict=True) if weight})
        totals.sort(key=list)
        self.weights = np.zeros((len(totals), len(is_fast)), np.int64)
        for row, total in zip(self.weights, totals, strict=True):
            row[list(total)] = list(total.values())

        # A sum is called after the first observable that equals it, or else by its expression.
        outputs = network.outputs
        called = {frozenset(linear_form(outputs[k]).items()): k for k in reversed([*network.observables])}
        self.sums: dict[str, dict[Tree, float]] = {}
        for total in totals:
            terms: dict[Tree, float] = {network.species[i]: weight for i, weight in total.items()}
            name = called.get(frozenset(terms.items())) if len(terms) > 1 else None
            self.sums[name or to_text(weighted_sum(terms))] = terms
        self.variables = tuple(self.sums)
        self.numbers = {name: k for k, name in enumerate(self.variables)}

        self.changes = network.changes @ sparse.csr_array(self.weights).T
        self.is_moving = self.changes.any(axis=0)
        self.slow_channels: list[int] = np.flatnonzero(self.changes.any(axis=1)).tolist()
        self.groups = [FastGroup(network, members, self.weights) for members in coupled]
        self._group_of = {name: group for group in self.groups for name in group.species}

    def groups_in(self, tree: Tree) -> frozenset["FastGroup"]:
        """The fast groups whose species appear in a tree."""
        return frozenset(self._group_of[name] for name in names(tree) if name in self._group_of)

    def joined(self, groups: frozenset["FastGroup"]) -> "FastGroup":
        """Several groups as one, for a mean that does not factorise."""
        if len(groups) == 1:
            return next(iter(groups))
        return FastGroup(self.network, sorted(j for group in groups for j in group.members), self.weights)

    def exact(self, tree: Tree) -> Tree | None:
        """The tree in terms of the slow variables, or None if they do not fix its value."""
        if not self.groups_in(tree):
            return tree
        if not isinstance(tree, Call):
            return None
        args = [found for found in map(self.exact, tree.args) if found is not None]
        if len(args) == len(tree.args):
            return Call(tree.op, tuple(args))
        if tree.op != "+":
            return None

        # The species in a sum may add up to a combination of their group's totals.
        terms = linear_form(tree)
        result: dict[Tree, float] = {}
        for group in dict.fromkeys(self._group_of[name] for name in names(tree) if name in self._group_of):
            wanted = np.array([terms.pop(name, 0.0) for name in group.species])
            mix = np.linalg.lstsq(group.weights.T, wanted)[0]
            noise = ROUNDING * np.abs(wanted).max()
            if np.abs(mix @ group.weights - wanted).max() > noise:
                return None
            for k, weight in zip(group.totals, mix, strict=True):
                simple = float(Fraction(weight).limit_denominator(MAX_DENOMINATOR))
                result[self.variables[k]] = simple if abs(simple - weight) < noise else weight
        for term, weight in terms.items():
            found = self.exact(term)
            if found is None:
                return None
            result[found] = result.get(found, 0.0) + weight
        return weighted_sum(result)

    def mean(self, tree: Tree) -> Tree:
        """A tree's exact value if the slow variables fix that, and otherwise its `average`."""
        known = self.exact(tree)
        return self.average(tree) if known is None else known

    def average(self, tree: Tree) -> Tree:
        """The tree in terms of the slow variables, and of `mean` nodes that each hold as little as they can.

        The rate equations need only the mean of each fast species. Under the master equation, the mean of
        a sum is the sum of the means, and different groups are independent.
        """
        if self.averages == "rate":
            means = {name: Call("mean", (name,)) for name in names(tree) if name in self._group_of}
            return substitute(macroscopic(tree, means), means)
        if (known := self.exact(tree)) is not None:
            return known
        if isinstance(tree, Call) and tree.op == "+":
            return Call("+", tuple(map(self.average, tree.args)))
        parts = [(factor, self.exact(factor)) for factor in factors(tree)]
        product = [found for _, found in parts if found is not None]
        for linked in _clusters([factor for factor, found in parts if found is None], self.groups_in):
            terms = _multiplied_out(linked)
            product.append(Call("mean", terms) if len(terms) == 1 else self.average(Call("+", terms)))
        return join("*", product)

    def means_by_group(self, trees: Iterable[Tree]) -> list[tuple["FastGroup", list[Tree]]]:
        """The insides of the `mean` nodes in some trees, with the group that they are averaged over."""
        insides: dict[frozenset[FastGroup], list[Tree]] = {}
        for inside in dict.fromkeys(call.args[0] for tree in trees for call in calls(tree, "mean")):
            insides.setdefault(self.groups_in(inside), []).append(inside)
        return [(self.joined(groups), trees) for groups, trees in insides.items()]

    def slow_channel(self, channel: Channel) -> Channel:
        """A channel as it reads in the slow variables, with its parameters still named."""

        def side(counts: Mapping[str, int]) -> dict[str, int]:
            slow = self.weights[:, [self._columns[name] for name in counts]] @ list(counts.values())
            return {self.variables[k]: int(slow[k]) for k in np.flatnonzero(slow * self.is_moving)}

        hides_species = any(name in self.network.observables for name in names(channel.law))
        law = self.average(self.network.expand(channel.law) if hides_species else channel.law)
        return channel._replace(reactants=side(channel.reactants), products=side(channel.products), law=law)

    def guards(self, j: int) -> list[Tree]:
        """Factors that stop channel j where it would lead to slow values that no state of the network has.

        There is none where the averaged law is 0 anyway.
        """
        network = self.network
        law = (network.protocol.jumps if network.protocol else network).laws[j]  # as it is in any stage
        needed = np.zeros(len(network.species), np.int64)  # with fewer of any species, the law is 0
        for name, order in falling_factorials(law, self._columns)[0].items():
            needed[self._columns[name]] = order
        found: list[Tree] = []
        for k in np.flatnonzero(self.changes[j]):
            group = self._group_of.get(network.species[self.weights[k].argmax()])
            is_continuous = group and self.averages == "rate"  # then a species vanishes only with a total
            if not group or group.always_feasible:
                least = self.weights[k] @ needed
                if (min(least, 1) if is_continuous else least) + self.changes[j, k] < 0:
                    found.append(
                        Call("step", (Call("+", (self.variables[k], self.changes.item(j, k) + 1.0)),))
                    )
            elif is_continuous or np.any((needed + network.changes[j])[group.columns] < 0):
                moved = map(float, self.changes[j, group.totals])
                found.append(Call("mean", (Call("possible", (group.species[0], *moved)),)))
        return list(dict.fromkeys(found))

    def starting_at(self, start: Array, initial: Mapping[str, Any]) -> dict[str, int]:
        """The counts to set in the network's `start`, so that slow variables have their `initial` values."""
        present = self.weights @ start
        totals = present.copy()
        named = [self.numbers[name] for name in initial if name not in self._columns]
        for k in named:
            least = -MAX_COUNT if self.weights[k].min() < 0 else 0
            name = self.variables[k]
            totals[k] = as_count(f"The initial value of {name!r}", initial[name], least)
        counts = start.copy()
        for group in self.groups:
            if np.any((totals != present)[group.totals]):
                if initial.keys() & group.species:
                    raise ValueError(
                        f"initial= gives some of {group.species}, and slow variables that they do not add up "
                        "to. Give either the species or the slow variables."
                    )
                state = group.any_state(totals[group.totals])  # to a reduced model they are all the same
                if state is None:
                    raise ValueError(f"No counts of {group.species} give the slow variables these values.")
                counts[group.columns] = state
        is_set = (counts != start) | self.weights[named].any(axis=0)  # the others keep their formulas
        return {self.network.species[i]: int(counts[i]) for i in np.flatnonzero(is_set)}


class FastGroup:
    """The channels `members` of a network. `weights` gives all its slow variables.

    The group's *totals* are the variables that hold its species. A *context* gives the counts of the slow
    species that are read. A species is *open* if no total bounds it, as none bounds an mRNA.
    """

    def __init__(
        self, network: Network, members: list[int], weights: Array, laws: Sequence[Tree] = ()
    ) -> None:
        self.network = network
        self.members = members
        self.laws = laws or [network.laws[j] for j in members]
        self.columns = np.flatnonzero(network.changes[members].any(axis=0))
        self.species = [network.species[i] for i in self.columns]
        self.changes = network.changes[members][:, self.columns]
        self.totals = np.flatnonzero(weights[:, self.columns].any(axis=1))
        self.weights = weights[self.totals][:, self.columns]
        self.is_open = ~bounded_species(self.weights)
        # A total's own species counts once in it, and in no other. It is -1 if there is none.
        is_own = (self.weights == 1) & (np.abs(self.weights).sum(axis=0) == 1)
        self.own = np.where(is_own.any(axis=1), is_own.argmax(axis=1), -1)
        # Then any totals that are not negative belong to some state.
        self.always_feasible = bool(np.all(self.own >= 0) and np.all(self.weights >= 0))

    @cached_property
    def binding(self) -> Binding | None:
        """The reactions of the species that are not open, if they only bind and unbind."""
        return self._recognised(as_binding, ~self.is_open)

    @cached_property
    def conversions(self) -> FirstOrder | None:
        """The same reactions, if they only turn one molecule into another, at first order."""
        return (
            self._recognised(as_first_order, ~self.is_open) if self.weights.sum(axis=0).max() == 1 else None
        )

    @cached_property
    def turnover(self) -> FirstOrder | None:
        """The reactions of the open species, if they are of first order."""
        return self._recognised(as_first_order, self.is_open)

    def _recognised(self, as_kind: Callable[..., Item], is_changed: Array) -> Item | None:
        laws = {j: self.laws[j] for j in np.flatnonzero(self.changes[:, is_changed].any(axis=1)).tolist()}
        return as_kind(self, laws) if laws and self.always_feasible else None

    def any_state(self, totals: Array) -> Array | None:
        """A state of non-negative counts with these totals, if there is one."""
        if not self.always_feasible:
            return next(iter(self.states(totals)), None)
        state = np.zeros(len(self.species), np.int64)
        state[self.own] = totals
        return state if np.all(totals >= 0) else None

    def states(self, totals: Array, doublings: Array | None = None) -> Array:
        """Every such state (rows). Open species stop at a cap, which has been doubled so often for each."""
        states = np.zeros((1, len(self.species)), np.int64)
        is_bounding = np.all(self.weights >= 0, axis=1)
        for i in range(len(self.species)):
            if i in self.own:
                continue
            if self.is_open[i]:
                cap = FIRST_CAP + np.abs(totals).max(initial=0)
                most = np.full(len(states), cap if doublings is None else cap << doublings[i])
            else:
                limits = is_bounding & (self.weights[:, i] > 0)
                left = totals[limits] - states @ self.weights[limits].T
                most = (left // self.weights[limits, i]).min(axis=1)
            choices = np.maximum(most + 1, 0)
            if choices.sum(dtype=float) > MAX_FAST_STATES:
                cause = ", or counts that run away" if self.is_open[i] else ""
                raise LimitError(
                    self.message(f"have more than {MAX_FAST_STATES:,} states{cause}", totals, {})
                )
            states = np.repeat(states, choices, axis=0)
            states[:, i] = np.arange(len(states)) - np.repeat(choices.cumsum() - choices, choices)
        # What is left of each total goes to its own species.
        left = totals - states @ self.weights.T
        has_own = self.own >= 0
        states[:, self.own[has_own]] = left[:, has_own]
        return states[np.where(has_own, left >= 0, left == 0).all(axis=1)]

    def values(self, trees: Sequence[Tree], states: Array, context: Mapping[str, float]) -> Array:
        """The value of each tree (columns) in each of the group's `states` (rows)."""
        counts = dict(zip(self.species, np.array(states.T, float, order="C"), strict=True))
        return tabulate(trees, {**context, **counts}, len(states))

    def message(self, problem: str, totals: Array, context: Mapping[str, float]) -> str:
        """The text of an error at some values of the slow variables."""
        reactions = list(dict.fromkeys(self.network.channels[j].reaction for j in self.members))
        sums = [to_text(weighted_sum(dict(zip(self.species, w, strict=True)))) for w in self.weights]
        values = [f"{name} = {n:.0f}" for name, n in [*zip(sums, totals, strict=True), *context.items()]]
        place = f" (at {', '.join(values)})" if values else ""
        return f"The fast reactions {reactions} {problem}{place}. Choose other fast reactions."


def conserved_totals(changes: Array) -> Array:
    """A basis of whole-number weights w (rows) with ``changes @ w == 0``.

    Sums with no negative weight come first, the shortest first, as a chemist would write them. Farkas'
    algorithm finds them: one reaction at a time, it pairs the sums that rise with those that fall.
    A difference appears only where no sum will do.

    >>> conserved_totals(np.array([[-2, 1]])).tolist()  # 2 A -> A2 conserves A + 2*A2
    [[1, 2]]
    """
    sums = signed = list(np.eye(changes.shape[1], dtype=np.int64))
    for change in changes:
        raised = [w for w in sums if w @ change > 0]
        lowered = [w for w in sums if w @ change < 0]
        if len(raised) * len(lowered) > MAX_CANDIDATES:
            raise LimitError("The fast reactions are too entangled. Eliminate fewer at a time.")
        sums = [w for w in sums if not w @ change]
        paired = [_cancel(up, down, change) for up in raised for down in lowered]
        for weights in sorted(paired, key=np.count_nonzero):
            if all(known[weights == 0].any() for known in sums):  # it contains no shorter sum
                sums.append(weights)
        moved = [w for w in signed if w @ change]
        signed = [w for w in signed if not w @ change] + [_cancel(moved[0], w, change) for w in moved[1:]]
    basis: list[Array] = []
    for weights in sorted(sums, key=lambda w: (np.count_nonzero(w), w.sum(), (-w).tolist())) + signed:
        if len(basis) < len(signed) and np.linalg.matrix_rank([*basis, weights]) > len(basis):
            basis.append(weights)
    return np.array(basis, np.int64).reshape(-1, changes.shape[1])


def _cancel(first: Array, second: Array, change: Array) -> Array:
    """The smallest combination of two weightings that one reaction leaves alone."""
    weights = (first @ change) * second - (second @ change) * first
    return weights // np.gcd.reduce(weights) * np.sign(weights[weights != 0][0])


def bounded_species(weights: Array) -> Array:
    """Which species some total without negative weights keeps finite."""
    return weights[np.all(weights >= 0, axis=1)].sum(axis=0) > 0


def _clusters(items: Sequence[Item], tags: Callable[[Item], Iterable[Hashable]]) -> list[list[Item]]:
    """Gather the items that are linked, directly or not, by sharing a tag."""
    linked = DisjointSet(range(len(items)))
    first: dict[Hashable, int] = {}
    for number, item in enumerate(items):
        for tag in tags(item):
            linked.merge(number, first.setdefault(tag, number))
    return [[items[number] for number in sorted(numbers)] for numbers in linked.subsets()]


def _multiplied_out(product: list[Tree]) -> tuple[Tree, ...]:
    """The terms of a product of sums. X - 1 stays whole, since it may belong to a falling factorial."""
    if len(product) == 1 and isinstance(product[0], Call) and product[0].op == "+":
        return product[0].args
    choices = [
        f.args if isinstance(f, Call) and f.op == "+" and not shifted_name(f) else [f] for f in product
    ]
    if math.prod(map(len, choices)) > MAX_TERMS:
        return (join("*", product),)
    return tuple(join("*", list(term)) for term in itertools.product(*choices))
