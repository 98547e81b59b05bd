"""Find the moments at which an expression in the time jumps from one value to another.

Between its moments, each part of such an expression is a straight line in time. A comparison jumps where
the line of its two sides' difference is 0, and `floor` where its line is whole.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from switchlib.models.expressions import COMPARISONS, LOGIC, Call, Tree, evaluate, join, names, substitute

TIME = "time"
ROUNDING = 2e-15  # times that differ by less than this share are one instant, as 3*0.1 and 0.3 are
SOONEST = 1e-100  # the time just after 0


class VariesSmoothly(ValueError):
    """An expression changes with time otherwise than by jumps at moments that can be worked out."""


class _Line(NamedTuple):
    """``slope*time + offset``. The two may read the time themselves, but only jump."""

    slope: Tree
    offset: Tree

    @property
    def is_flat(self) -> bool:
        return self.slope == 0.0

    def reaches(self, level: Tree) -> Tree:
        return _call("/", _call("+", level, _call("-", self.offset)), self.slope)


def switching_moments(tree: Tree) -> list[Tree]:
    """Expressions for the moments of a tree, which may themselves depend on the time.

    Evaluate them at any time inside an interval. If none falls inside it, the tree is constant there.
    """
    moments: list[Tree] = []
    if not _line(tree, moments).is_flat:
        raise VariesSmoothly
    return moments


def exact_at_moments(tree: Tree) -> Tree:
    """The same tree, except that rounding does not decide its value at the instant of one of its jumps.

    So ``time - 100 == 0.1`` holds at 100.1, and ``floor(time/0.1)`` is 43 at 4.3.
    """
    if TIME not in names(tree) or not isinstance(tree, Call):
        return tree
    args = [exact_at_moments(arg) for arg in tree.args]
    try:
        lines = [_line(arg, []) for arg in tree.args]
    except VariesSmoothly:
        return Call(tree.op, tuple(args))
    if tree.op in COMPARISONS:
        args[0] = _on_reaching(_difference(*lines), 0.0, args[1], args[0])
    elif tree.op in ("floor", "ceil"):
        nearest = Call("floor", (Call("+", (args[0], 0.5)),))
        args[0] = _on_reaching(lines[0], nearest, nearest, args[0])
    elif tree.op in ("step", "where", *LOGIC):
        for i in range(1 if tree.op == "where" else len(args)):
            args[i] = _on_reaching(lines[i], 0.0, 0.0, args[i])
    return Call(tree.op, tuple(args))


def reported_values(tree: Tree, columns: Mapping[str, Any], rows: int) -> NDArray[np.float64]:
    """The value of a tree in each of so many `rows`, as a user sees it: `exact_at_moments`."""
    return np.full(rows, evaluate(exact_at_moments(tree), columns), float)


def _on_reaching(line: _Line, level: Tree, then: Tree, otherwise: Tree) -> Tree:
    """`then` at the instant when a line reaches a level, and `otherwise` at all other times."""
    if line.is_flat:
        return otherwise
    moment = _Line(*map(exact_at_moments, line)).reaches(level)
    gap = Call("abs", (Call("+", (TIME, _call("-", moment))),))
    return Call("where", (Call("<=", (gap, Call("*", (ROUNDING, TIME)))), then, otherwise))


def _call(op: str, *args: Tree) -> Tree:
    return substitute(Call(op, args), {})


def _line(tree: Tree, moments: list[Tree]) -> _Line:
    """The line of a tree. The moments at which it changes are added to `moments`."""
    if TIME not in names(tree):
        return _Line(0.0, tree)
    if not isinstance(tree, Call):
        return _Line(1.0, 0.0)
    lines = [_line(arg, moments) for arg in tree.args]
    if all(line.is_flat for line in lines):
        return _Line(0.0, tree)
    if tree.op in COMPARISONS:
        moments.append(_difference(*lines).reaches(0.0))
    elif tree.op == "step" or tree.op in LOGIC:
        moments += [line.reaches(0.0) for line in lines if not line.is_flat]
    elif tree.op in ("floor", "ceil"):
        below = Call("floor", tree.args)
        moments += [lines[0].reaches(below), lines[0].reaches(Call("+", (below, 1.0)))]
    else:
        return _combined(tree, lines, moments)
    return _Line(0.0, tree)


def _combined(call: Call, lines: list[_Line], moments: list[Tree]) -> _Line:
    """The line of an operation, some of whose arguments slope."""
    sloping = [line for line in lines if not line.is_flat]
    flat = [line.offset for line in lines if line.is_flat]
    first, *rest = call.args
    match call.op:
        case "+":
            return _Line(*(_call("+", *parts) for parts in zip(*lines, strict=True)))
        case "-":
            return _Line(*(_call("-", part) for part in lines[0]))
        case "*" if len(sloping) == 1:
            return _Line(*(_call("*", part, *flat) for part in sloping[0]))
        case "/" if lines[1].is_flat:
            return _Line(*(_call("/", part, *flat) for part in lines[0]))
        case "where":
            if not lines[0].is_flat:
                moments.append(lines[0].reaches(0.0))
            if lines[1].is_flat and lines[2].is_flat:
                return _Line(0.0, call)
            return _Line(*(Call("where", (first, *parts)) for parts in zip(*lines[1:], strict=True)))
        case "abs":
            return _line(Call("max", (first, Call("-", (first,)))), moments)
        case "min" | "max":
            second = join(call.op, rest)
            is_first = Call("<" if call.op == "min" else ">", (first, second))
            return _line(Call("where", (is_first, first, second)), moments)
    raise VariesSmoothly


def _difference(left: _Line, right: _Line) -> _Line:
    return _Line(*(_call("+", a, _call("-", b)) for a, b in zip(left, right, strict=True)))
