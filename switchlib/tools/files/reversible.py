"""Split the net law of a reversible reaction into a forward and a reverse propensity.

A net rate fixes only the mean. The noise needs both directions, which the form of the law gives.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from switchlib.models.expressions import Call, Tree, join, names
from switchlib.models.parser import to_text
from switchlib.tools.files.probes import probe

Terms = tuple[list[Tree], list[Tree]]


def split(
    law: Tree, made: Iterable[str], values: Mapping[str, Any], rules: Mapping[str, Tree]
) -> tuple[Tree, ...]:
    """The forward and the reverse law, or only `law` if it never runs backwards.

    Parameters
    ----------
    law
        The net rate.
    made
        The species that the reverse direction uses up.
    values
        The value of every name in a spread of states.
    rules
        The definitions of the names that change with the state.
    """
    # Level 2 and Antimony's "->" call a reaction reversible unless told otherwise.
    if _sign(law, values) > 0:
        return (law,)
    if terms := _terms(law, values, rules):
        forward, reverse = (join("+", side) for side in terms)
        back = probe(reverse, values)
        if not (back > probe(forward, values) * (1 + 1e-9)).any():
            return (law,)  # it was negative only by rounding
        if not any((back[values[name] == 0] > 0).any() for name in made):
            return forward, reverse
    raise ValueError(
        f"It is reversible, but its law, {to_text(law)[:200]}, cannot be split into a forward rate "
        "minus a reverse rate that needs the products. Write it as two irreversible reactions, or "
        'mark it as one (reversible="false", or => in Antimony).'
    )


def _sign(tree: Tree, values: Mapping[str, Any]) -> int:
    """1 if a tree is never negative, -1 if it is never positive, and 0 if it can be either."""
    seen = probe(tree, values)
    return 1 if not (seen < 0).any() else -1 if not (seen > 0).any() else 0


def _terms(tree: Tree, values: Mapping[str, Any], rules: Mapping[str, Tree]) -> Terms | None:
    """The terms that a tree adds and those that it subtracts, or None if they do not separate."""
    if sign := _sign(tree, values):  # this keeps A*(A - 1) in one piece
        return ([tree], []) if sign > 0 else ([], [_negated(tree)])
    if not isinstance(tree, Call):
        return _terms(rules[tree], values, rules) if isinstance(tree, str) and tree in rules else None
    if tree.op in ("+", "-"):
        added = []
        subtracted = []
        for arg in tree.args:
            if not (terms := _terms(arg, values, rules)):
                return None
            added += terms[0]
            subtracted += terms[1]
        return (added, subtracted) if tree.op == "+" else (subtracted, added)
    factors = {"*": tree.args, "/": tree.args[:1]}.get(tree.op, ())  # a denominator cannot be split
    for i, arg in enumerate(factors):
        if not names(arg) or _sign(arg, values):
            continue
        sign = _sign(_with(tree, i, 1.0), values)  # of the factor common to both directions
        if sign and (terms := _terms(arg, values, rules)):
            added, subtracted = ([_with(tree, i, join("+", side))] for side in terms)
            if sign < 0:
                return [_negated(subtracted[0])], [_negated(added[0])]
            return added, subtracted
    return None


def _with(tree: Call, position: int, arg: Tree) -> Tree:
    return Call(tree.op, (*tree.args[:position], arg, *tree.args[position + 1 :]))


def _negated(tree: Tree) -> Tree:
    return tree.args[0] if isinstance(tree, Call) and tree.op == "-" else Call("-", (tree,))
