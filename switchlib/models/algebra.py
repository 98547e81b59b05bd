"""Recognise the shapes of expression that allow a shortcut: products, linear forms, mass action."""

import math
from collections import Counter
from collections.abc import Callable, Container, Mapping
from typing import NamedTuple

from switchlib.models.expressions import Call, Tree, join, names


def factors(tree: Tree) -> list[Tree]:
    """A list of trees whose product is `tree`, taken apart as far as possible."""
    match tree:
        case Call("*", args):
            return [factor for arg in args for factor in factors(arg)]
        case Call("-", [arg]):
            return [-1.0, *factors(arg)]
        case Call("/", [top, float(bottom)]) if 0 < abs(bottom) < math.inf:
            return [*factors(top), 1 / bottom]
        case Call("/", [top, bottom]):
            return [*factors(top), Call("/", (1.0, bottom))]
    return [tree]


def split_constant(tree: Tree) -> tuple[float, list[Tree]]:
    """The numerical coefficient of a product, and its other factors."""
    parts = factors(tree)
    coefficient = math.prod((part for part in parts if isinstance(part, float)), start=1.0)
    return coefficient, [part for part in parts if not isinstance(part, float)]


def _collected(tree: Tree, is_weight: Callable) -> dict:
    """A tree as a sum of terms, each with a weight: the product of its factors that pass `is_weight`."""
    parts = factors(tree)
    weights = list(filter(is_weight, parts))
    term = join("*", [part for part in parts if not is_weight(part)])
    if not (isinstance(term, Call) and term.op == "+"):
        return {term: _combined("*", weights)}
    sums: dict = {}
    for arg in term.args:
        for inner, weight in _collected(arg, is_weight).items():
            sums.setdefault(inner, []).append(weight)
    return {inner: _combined("*", [*weights, _combined("+", each)]) for inner, each in sums.items()}


def _combined(op: str, args: list) -> Tree:
    if all(isinstance(arg, float) for arg in args):
        return sum(args) if op == "+" else math.prod(args, start=1.0)
    return join(op, args)


def linear_form(tree: Tree) -> dict[Tree, float]:
    """Write a tree as a weighted sum of terms. The constant is the weight of the term 1.0."""
    return _collected(tree, lambda part: isinstance(part, float))


def affine_form(tree: Tree, species: Container[str]) -> dict[str | None, Tree] | None:
    """Write a tree as a + sum_X b_X X over `species`: b_X is under X, and a under None.

    The coefficients may read other names. The result is None if the tree has no such form.
    """
    form = _collected(tree, lambda part: not any(name in species for name in names(part)))
    if any(isinstance(term, Call) for term in form):
        return None
    return {None if term == 1 else term: weight for term, weight in form.items()}


def weighted_sum(weights: Mapping[Tree, float]) -> Tree:
    """The inverse of `linear_form`."""
    terms: list[Tree] = []
    for term, weight in weights.items():
        if weight:
            scaled = join("*", [part for part in (abs(float(weight)), term) if part != 1])
            terms.append(scaled if weight > 0 else Call("-", (scaled,)))
    return join("+", terms)


def shifted_name(tree: Tree) -> tuple[str, float] | None:
    """(X, 1) for the tree `X - 1`, (X, 0) for `X`, and None for any other shape."""
    if isinstance(tree, Call) and tree.op != "+":
        return None
    weights = linear_form(tree)
    shift = 0 - weights.pop(1.0, 0.0)
    match list(weights.items()):
        case [(str(name), 1)]:
            return name, shift
    return None


def falling_factorials(tree: Tree, species: Container[str]) -> tuple[dict[str, int], list[Tree]]:
    """Split a product into falling factorials X(X - 1)... of `species`, by order, and the rest."""
    rest = factors(tree)
    shapes = {shifted_name(factor): factor for factor in rest}
    orders: Counter[str] = Counter()
    for name in names(tree):
        while (name, orders[name]) in shapes and name in species:
            rest.remove(shapes[name, orders[name]])
            orders[name] += 1
    return dict(orders), rest


class MassAction(NamedTuple):
    """A constant times a falling factorial of each species, of the given order."""

    constant: float
    orders: dict[str, int]


def mass_action(tree: Tree, species: Container[str]) -> MassAction | None:
    """The constant and the orders of a mass-action law, however it was written, or None."""
    orders, rest = falling_factorials(tree, species)
    constant, others = split_constant(join("*", rest))
    return None if others else MassAction(constant, orders)
