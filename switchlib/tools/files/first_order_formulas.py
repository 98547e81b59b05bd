"""Means over fast reactions of first order as formulas.

Each molecule walks among its species by itself. By the Markov chain tree theorem, its share of time in one
is in proportion to a sum over the spanning trees that point there, of the product of their rates. These
sums subtract nothing, and stay right where a rate is 0.
"""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from switchlib.models.expressions import Call, Tree, join
from switchlib.models.model import Array
from switchlib.reduction.closed_forms import SOURCE, FirstOrder
from switchlib.tools.files.binding_formulas import product

MAX_CHOICES = 500  # of one way out of each species; more would make a formula too long to be of use
OUTSIDE = -1  # where molecules come from and go to

Rates = dict[int, dict[int, list[Tree]]]  # from one species to another, the terms of the rate


def conserved_mean(terms: FirstOrder, species: int, members: Sequence[int], total: Tree) -> Tree | None:
    """The mean of one of the `members`, which turn into each other and add up to `total`."""
    rates: Rates = {i: {} for i in members}
    for constant, reactant, change in zip(terms.constants, terms.reactants, terms.changes, strict=True):
        made = [i for i in members if change[i] > 0]
        if made:
            rates[reactant].setdefault(made[0], []).append(constant)
    if _choices(rates) > MAX_CHOICES:
        return None
    weights = {i: _tree_sum(rates, i) for i in members}
    return Call("/", (product([total, weights[species]]), join("+", list(weights.values()))))


def open_mean(terms: FirstOrder, species: int, is_open: Array, mean: Callable[[int], Tree]) -> Tree | None:
    """The mean of a species that is made and removed, given the `mean` of each that it is made from."""
    members = _cycle_with(terms, species, is_open)
    rates: Rates = {i: {} for i in [*members, OUTSIDE]}
    for constant, reactant, change in zip(terms.constants, terms.reactants, terms.changes, strict=True):
        made = [i for i in members for _ in range(change[i])]
        if reactant not in members:
            for i in made:
                source = constant if reactant == SOURCE else product([constant, mean(reactant)])
                rates[OUTSIDE].setdefault(i, []).append(source)
        elif change[reactant] == -1 and len(made) <= 1:
            rates[reactant].setdefault(made[0] if made else OUTSIDE, []).append(constant)
        elif made:  # molecules multiply
            return None
    if _choices(rates) > MAX_CHOICES:
        return None
    return Call("/", (_tree_sum(rates, species), _tree_sum(rates, OUTSIDE)))


def _cycle_with(terms: FirstOrder, species: int, is_open: Array) -> list[int]:
    """The open species that both come from `species` and lead back to it, and itself."""
    makes = np.zeros((len(is_open), len(is_open)), bool)
    for reactant, change in zip(terms.reactants, terms.changes, strict=True):
        if reactant != SOURCE:
            makes[reactant] |= (change > 0) & is_open
    _, labels = connected_components(makes, connection="strong")
    return np.flatnonzero(labels == labels[species]).tolist()


def _choices(rates: Rates) -> int:
    return math.prod(max(len(ways_out), 1) for ways_out in rates.values())


def _tree_sum(rates: Rates, root: int) -> Tree:
    others = [i for i in rates if i != root]
    terms = []
    for targets in itertools.product(*(rates[i] for i in others)):
        arrows = dict(zip(others, targets, strict=True))
        if all(_leads_to(root, start, arrows) for start in others):
            terms.append(product([join("+", rates[i][k]) for i, k in arrows.items()]))
    return join("+", terms)


def _leads_to(root: int, start: int, arrows: Mapping[int, int]) -> bool:
    for _ in arrows:
        start = arrows.get(start, root)
    return start == root
