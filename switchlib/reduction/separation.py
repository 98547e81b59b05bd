"""Rewrite expressions in terms of slow variables and of averages over the fast reactions."""

import itertools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple, TypeVar

import numpy as np

from switchlib.models.algebra import factors, linear_form, shifted_name, weighted_sum
from switchlib.models.expressions import Call, Tree, join, names, substitute, to_text
from switchlib.models.model import Array
from switchlib.models.network import Network
from switchlib.reduction.conservation import conserved_totals
from switchlib.reduction.fast_group import FastGroup
from switchlib.reduction.rate_laws import macroscopic

MAX_TERMS = 64  # a product of sums with more is averaged whole, so that laws stay short
ROUNDING = 1e-12  # of the largest weight in a sum
MAX_DENOMINATOR = 10_000  # of a fraction that a fitted weight is rounded to
Item = TypeVar("Item")


def clusters(tagged: Iterable[tuple[Item, set[int]]]) -> list[tuple[list[Item], set[int]]]:
    """Gather the items that are linked, directly or not, by sharing a tag."""
    found: list[tuple[list[Item], set[int]]] = []
    for item, tags in tagged:
        linked = [cluster for cluster in found if cluster[1] & tags]
        found = [cluster for cluster in found if not cluster[1] & tags]
        members = [member for cluster in linked for member in cluster[0]]
        found.append(([*members, item], tags.union(*(cluster[1] for cluster in linked))))
    return found


def _multiplied_out(product: list[Tree]) -> list[Tree]:
    """The terms of a product of sums. X - 1 stays whole, since it may belong to a falling factorial."""
    choices: list[Sequence[Tree]] = []
    for factor in product:
        stays_whole = len(product) > 1 and shifted_name(factor)
        if isinstance(factor, Call) and factor.op == "+" and not stays_whole:
            choices.append(factor.args)
        else:
            choices.append([factor])
    if len(product) > 1 and math.prod(map(len, choices)) > MAX_TERMS:
        return [join("*", product)]
    return [join("*", list(term)) for term in itertools.product(*choices)]


class Layout(NamedTuple):
    """What an elimination needs that no parameter or initial count can change."""

    members: list[list[int]]  # the channels of each fast group
    weights: Array  # slow variable k is weights[k] @ counts


def lay_out(network: Network, fast: Sequence[int]) -> Layout:
    """Group the channels `fast` by the fast species that they change or read, and find what they conserve."""
    species = network.species
    is_fast = np.count_nonzero(network.changes[list(fast)], axis=0) > 0

    def touched(j: int) -> set[int]:
        read = [species.index(name) for name in names(network.laws[j])]
        return {i for i in [*np.flatnonzero(network.changes[j]), *read] if is_fast[i]}

    coupled = clusters((j, touched(j)) for j in fast if network.changes[j].any())
    rows = list(np.eye(len(species), dtype=np.int64)[~is_fast])
    for members, tags in coupled:
        columns = sorted(tags)
        for total in conserved_totals(network.changes[members][:, columns]):
            row = np.zeros(len(species), np.int64)
            row[columns] = total
            rows.append(row)
    rows.sort(key=lambda row: np.flatnonzero(row).tolist())
    weights = np.array(rows, np.int64).reshape(-1, len(species))
    return Layout([sorted(members) for members, _ in coupled], weights)


class Separation:
    """A network's species, split into slow variables and fast groups."""

    def __init__(self, network: Network, layout: Layout) -> None:
        self.network = network
        self.layout = layout
        self.weights = layout.weights
        self.changes = network.changes @ self.weights.T
        self.is_moving = np.count_nonzero(self.changes, axis=0) > 0
        self.variables = self._names()
        self.groups = [FastGroup(network, members, self.weights) for members in layout.members]
        self._group_of = {name: g for g, group in enumerate(self.groups) for name in group.species}

    def joined(self, groups: Sequence[int]) -> FastGroup:
        """Several groups as one, for a mean that does not factorise."""
        if len(groups) == 1:
            return self.groups[groups[0]]
        members = sorted(j for g in groups for j in self.groups[g].members)
        return FastGroup(self.network, members, self.weights)

    def _names(self) -> tuple[str, ...]:
        """Each slow variable is called after an observable that equals it, or else by its expression."""
        network = self.network
        outputs = network.outputs
        forms = {name: linear_form(outputs[name]) for name in network.observables}
        found = []
        for row in self.weights.tolist():
            weights: dict[Tree, float] = {name: w for name, w in zip(network.species, row, strict=True) if w}
            equal = [name for name, form in forms.items() if form == weights and len(weights) > 1]
            found.append(equal[0] if equal else to_text(weighted_sum(weights)))
        return tuple(found)

    def groups_in(self, tree: Tree) -> set[int]:
        """The fast groups whose species appear in a tree."""
        return {self._group_of[name] for name in names(tree) if name in self._group_of}

    def exact(self, tree: Tree) -> Tree | None:
        """The tree in terms of the slow variables, or None if they do not fix its value."""
        if not self.groups_in(tree):
            return tree
        if not isinstance(tree, Call):
            return None
        args = [found for found in map(self.exact, tree.args) if found is not None]
        if len(args) == len(tree.args):
            return Call(tree.op, tuple(args))
        return self._exact_sum(linear_form(tree)) if tree.op == "+" else None

    def _exact_sum(self, terms: dict[Tree, float]) -> Tree | None:
        """`exact` for a weighted sum, whose species may add up to a combination of slow variables."""
        wanted = np.array([terms.pop(name, 0.0) for name in self.network.species])
        if not wanted.any():
            return None
        mix = np.linalg.lstsq(self.weights.T, wanted)[0] if self.variables else np.zeros(0)
        noise = ROUNDING * np.abs(wanted).max()
        if np.abs(mix @ self.weights - wanted).max() > noise:
            return None
        result: dict[Tree, float] = {}
        for name, weight in zip(self.variables, mix, strict=True):
            simple = float(Fraction(weight).limit_denominator(MAX_DENOMINATOR))
            result[name] = simple if abs(simple - weight) < noise else weight
        for term, weight in terms.items():
            found = self.exact(term)
            if found is None:
                return None
            result[found] = result.get(found, 0.0) + weight
        return weighted_sum(result)

    def master_average(self, tree: Tree) -> Tree:
        """The paper's Eq. 1, split into the smallest means: independent groups factorise."""
        known = self.exact(tree)
        if known is not None:
            return known
        if isinstance(tree, Call) and tree.op == "+":
            return Call("+", tuple(map(self.master_average, tree.args)))
        parts = [(factor, self.exact(factor)) for factor in factors(tree)]
        product = [found for _, found in parts if found is not None]
        for linked, _ in clusters((f, self.groups_in(f)) for f, found in parts if found is None):
            terms = _multiplied_out(linked)
            if len(terms) == 1:
                product.append(Call("mean", (terms[0],)))
            else:
                product.append(Call("+", tuple(map(self.master_average, terms))))
        return join("*", product)

    def rate_average(self, tree: Tree) -> Tree:
        """The tree at the steady state of the fast reactions' rate equations."""
        fast = [name for name in names(tree) if name in self._group_of]
        return substitute(macroscopic(tree, fast), {name: Call("mean", (name,)) for name in fast})
