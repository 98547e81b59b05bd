"""Recognise the shapes of expression that allow a shortcut: products, linear forms, mass action."""

import math
from collections.abc import Container, Mapping
from typing import NamedTuple

from switchlib.models.expressions import Call, Tree, join, names, substitute


def factors(tree: Tree) -> list[Tree]:
    """A list of trees whose product is `tree`, taken apart as far as possible."""
    if isinstance(tree, Call):
        if tree.op == "*":
            return [factor for arg in tree.args for factor in factors(arg)]
        if tree.op == "-":
            return [-1.0, *factors(tree.args[0])]
        if tree.op == "/":
            top, bottom = tree.args
            if isinstance(bottom, float) and bottom and not math.isinf(bottom):
                return [*factors(top), 1 / bottom]
            return [*factors(top), Call("/", (1.0, bottom))]
    return [tree]


def split_constant(tree: Tree) -> tuple[float, list[Tree]]:
    """The numerical coefficient of a product, and its other factors."""
    coefficient = 1.0
    others: list[Tree] = []
    for factor in factors(tree):
        if isinstance(factor, float):
            coefficient *= factor
        else:
            others.append(factor)
    return coefficient, others


def linear_form(tree: Tree) -> dict[Tree, float]:
    """Write a tree as a weighted sum of terms. The constant is the weight of the term 1.0."""
    weights: dict[Tree, float] = {}
    if isinstance(tree, Call) and tree.op == "+":
        for arg in tree.args:
            for term, weight in linear_form(arg).items():
                weights[term] = weights.get(term, 0.0) + weight
        return weights
    coefficient, others = split_constant(tree)
    if len(others) == 1 and isinstance(others[0], Call) and others[0].op == "+":
        return {term: coefficient * weight for term, weight in linear_form(others[0]).items()}
    return {join("*", others): coefficient}


def weighted_sum(weights: Mapping[Tree, float]) -> Tree:
    """The inverse of `linear_form`."""
    terms: list[Tree] = []
    for term, weight in weights.items():
        if weight:
            scaled = _times(abs(float(weight)), term)
            terms.append(scaled if weight > 0 else Call("-", (scaled,)))
    return join("+", terms)


def _times(size: float, term: Tree) -> Tree:
    if size == 1:
        return term
    return size if term == 1.0 else Call("*", (size, term))


def shifted_name(tree: Tree) -> tuple[str, float] | None:
    """(X, 1) for the tree `X - 1`, (X, 0) for `X`, and None for any other shape."""
    if isinstance(tree, str):
        return tree, 0.0
    if not (isinstance(tree, Call) and tree.op == "+"):
        return None
    weights = linear_form(tree)
    shift = -weights.pop(1.0, 0.0)
    match list(weights.items()):
        case [(str(name), 1.0)]:
            return name, shift
    return None


def falling_factorials(tree: Tree, species: Container[str]) -> tuple[dict[str, int], list[Tree]]:
    """Split a product into falling factorials X(X - 1)... of `species`, by order, and the rest."""
    rest = factors(tree)
    shapes = [shifted_name(factor) for factor in rest]
    orders: dict[str, int] = {}
    for name in dict.fromkeys(shape[0] for shape in shapes if shape and shape[0] in species):
        while (name, orders.get(name, 0)) in shapes:
            position = shapes.index((name, orders.get(name, 0)))
            del shapes[position]
            del rest[position]
            orders[name] = orders.get(name, 0) + 1
    return orders, rest


class MassAction(NamedTuple):
    """A constant times a falling factorial of each species, of the given order."""

    constant: float
    orders: dict[str, int]


def mass_action(tree: Tree, species: Container[str]) -> MassAction | None:
    """The constant and the orders of a mass-action law, however it was written, or None."""
    orders, rest = falling_factorials(tree, species)
    constant, others = split_constant(join("*", rest))
    return None if others else MassAction(constant, orders)


def affine_form(tree: Tree, species: Container[str]) -> dict[str | None, Tree] | None:
    """Write a tree as a + sum_X b_X X over `species`: b_X is under X, and a under None.

    The coefficients may read other names. The result is None if the tree has no such form.
    """
    if not _reads(tree, species):
        return {None: tree}
    if isinstance(tree, str):
        return {tree: 1.0}
    if isinstance(tree, Call) and tree.op == "+":
        terms: dict[str | None, list[Tree]] = {}
        for arg in tree.args:
            form = affine_form(arg, species)
            if form is None:
                return None
            for name, coefficient in form.items():
                terms.setdefault(name, []).append(coefficient)
        return {name: _folded("+", parts) for name, parts in terms.items()}
    parts = factors(tree)
    varying = [part for part in parts if _reads(part, species)]
    if len(varying) > 1 or varying == [tree] or _is_reciprocal(varying[0]):
        return None
    form = affine_form(varying[0], species)
    if form is None:
        return None
    parts.remove(varying[0])
    return {name: _folded("*", [*parts, coefficient]) for name, coefficient in form.items()}


def _reads(tree: Tree, species: Container[str]) -> bool:
    return any(name in species for name in names(tree))


def _is_reciprocal(tree: Tree) -> bool:
    return isinstance(tree, Call) and tree.op == "/"


def _folded(op: str, args: list[Tree]) -> Tree:
    """A sum or a product, as a number if it is constant."""
    return substitute(join(op, args), {})
