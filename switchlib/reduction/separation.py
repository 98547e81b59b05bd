"""Rewrite expressions in terms of slow variables and of averages over the fast reactions."""

import itertools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TypeVar

import numpy as np

from switchlib.expressions.algebra import factors, linear_form, shifted_name, weighted_sum
from switchlib.expressions.tree import Call, Tree, join, names, substitute, to_text
from switchlib.models.network import Network
from switchlib.reduction.conservation import conserved_totals
from switchlib.reduction.fast_group import FastGroup
from switchlib.reduction.rate_laws import macroscopic

MAX_TERMS = 64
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
    choices = [
        f.args if isinstance(f, Call) and f.op == "+" and not (shifted_name(f) and len(product) > 1) else (f,)
        for f in product
    ]
    if len(product) > 1 and math.prod(map(len, choices)) > MAX_TERMS:
        return [join("*", product)]
    return [join("*", list(term)) for term in itertools.product(*choices)]


class Separation:
    """A network's species, split by the channels `fast` into slow variables and fast groups.

    Slow variable k is ``weights[k] @ counts``.
    """

    def __init__(self, network: Network, fast: Sequence[int]) -> None:
        self.network, species = network, network.species
        changed = np.count_nonzero(network.changes[list(fast)], axis=0) > 0
        self.fast_species = [name for name, moves in zip(species, changed, strict=True) if moves]

        def touched(j: int) -> set[int]:
            read = [species.index(name) for name in names(network.laws[j])]
            return {i for i in [*np.flatnonzero(network.changes[j]), *read] if changed[i]}

        coupled = clusters((j, touched(j)) for j in fast if network.changes[j].any())
        rows = list(np.eye(len(species), dtype=np.int64)[~changed])
        for members, tags in coupled:
            for total in conserved_totals(network.changes[members][:, sorted(tags)]):
                rows.append(np.zeros(len(species), np.int64))
                rows[-1][sorted(tags)] = total
        rows.sort(key=lambda row: np.flatnonzero(row).tolist())
        self.weights = np.array(rows, np.int64).reshape(-1, len(species))
        self.variables = tuple(self._name(dict(zip(species, w, strict=True))) for w in rows)
        self.groups = [FastGroup(network, sorted(members), self.weights) for members, _ in coupled]
        self._group_of = {s: g for g, group in enumerate(self.groups) for s in group.species}
        self.is_moving = np.count_nonzero(network.changes @ self.weights.T, axis=0) > 0

    def joined(self, groups: Sequence[int]) -> FastGroup:
        """Several groups as one, for a mean that does not factorise."""
        if len(groups) == 1:
            return self.groups[groups[0]]
        members = sorted(j for g in groups for j in self.groups[g].members)
        return FastGroup(self.network, members, self.weights)

    def _name(self, weights: dict[Tree, float]) -> str:
        weights = {name: weight for name, weight in weights.items() if weight}
        for name in self.network.observables if len(weights) > 1 else ():
            if linear_form(self.network.outputs[name]) == weights:
                return name
        return to_text(weighted_sum(weights))

    def groups_in(self, tree: Tree) -> set[int]:
        """The fast groups whose species appear in a tree."""
        return {self._group_of[name] for name in names(tree) if name in self._group_of}

    def exact(self, tree: Tree) -> Tree | None:
        """The tree in terms of the slow variables, or None if they do not fix its value."""
        if not self.groups_in(tree):
            return tree
        if not isinstance(tree, Call):
            return None
        args = [found for arg in tree.args if (found := self.exact(arg)) is not None]
        if len(args) == len(tree.args):
            return Call(tree.op, tuple(args))
        terms = linear_form(tree) if tree.op == "+" else {}
        wanted = np.array([terms.pop(name, 0.0) for name in self.network.species])
        if not wanted.any():
            return None
        mix = np.linalg.lstsq(self.weights.T, wanted)[0] if self.variables else np.zeros(0)
        noise = 1e-12 * np.abs(wanted).max()
        if np.abs(mix @ self.weights - wanted).max() > noise:
            return None
        result: dict[Tree, float] = {}
        for name, weight in zip(self.variables, mix, strict=True):
            simple = float(Fraction(weight).limit_denominator(10**4))
            result[name] = simple if abs(simple - weight) < noise else weight
        for term, weight in terms.items():
            if (found := self.exact(term)) is None:
                return None
            result[found] = result.get(found, 0.0) + weight
        return weighted_sum(result)

    def master_average(self, tree: Tree) -> Tree:
        """The paper's Eq. 1, split into the smallest means: independent groups factorise."""
        if (found := self.exact(tree)) is not None:
            return found
        if isinstance(tree, Call) and tree.op == "+":
            return Call("+", tuple(map(self.master_average, tree.args)))
        parts = [(factor, self.exact(factor)) for factor in factors(tree)]
        product = [found for _, found in parts if found is not None]
        for linked, _ in clusters((f, self.groups_in(f)) for f, found in parts if found is None):
            terms = _multiplied_out(linked)
            means = [Call("mean", (terms[0],))] if len(terms) == 1 else map(self.master_average, terms)
            product.append(join("+", list(means)))
        return join("*", product)

    def rate_average(self, tree: Tree) -> Tree:
        """The tree at the steady state of the fast reactions' rate equations."""
        means: dict[str, Tree] = {name: Call("mean", (name,)) for name in self.fast_species}
        return substitute(macroscopic(tree, self.fast_species), means)
