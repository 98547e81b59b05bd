"""Expressions as trees: evaluate, substitute and print them. No text is ever run as Python."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

MAX_DEPTH = 100  # keeps recursion over a tree well within Python's limit
LARGE_CHOICE = 30  # parts of a `where`, from which it pays to see whether a branch is needed
MAX_SIZE = 10_000  # definitions that use each other can double a tree's size at every step


def _chained(operation: Any) -> Callable[..., Any]:
    return lambda *values: reduce(operation, values)


def _as_number(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: 1.0 * test(*values)


# name: (number of arguments, or None for two and more; implementation)
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Any]]] = {
    "min": (None, _chained(np.minimum)),
    "max": (None, _chained(np.maximum)),
    "where": (3, lambda condition, yes, no: np.where(condition != 0, yes, no)),
    "step": (1, lambda x: np.heaviside(x, 0.0)),
    "abs": (1, np.abs),
    "sqrt": (1, np.sqrt),
    "exp": (1, np.exp),
    "log": (1, np.log),
    "log2": (1, np.log2),
    "log10": (1, np.log10),
    "floor": (1, np.floor),
    "ceil": (1, np.ceil),
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "tan": (1, np.tan),
    "sinh": (1, np.sinh),
    "cosh": (1, np.cosh),
    "tanh": (1, np.tanh),
}
# These give 1 for true and 0 for false. Of the comparisons with NaN, only != is true.
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": _as_number(np.less),
    "<=": _as_number(np.less_equal),
    ">": _as_number(np.greater),
    ">=": _as_number(np.greater_equal),
    "==": _as_number(np.equal),
    "!=": _as_number(np.not_equal),
}
LOGIC: dict[str, Callable[..., Any]] = {
    "and": _as_number(_chained(np.logical_and)),
    "or": _as_number(_chained(np.logical_or)),
    "not": _as_number(np.logical_not),
}
OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": _chained(np.add),
    "*": _chained(np.multiply),
    "/": np.divide,
    "**": np.power,
    "-": np.negative,  # a - b is stored as a + (-b)
    **COMPARISONS,
    **LOGIC,
    **{name: function for name, (_, function) in FUNCTIONS.items()},
}


@dataclass(frozen=True)
class Call:
    """An operation on subtrees. `+`, `*`, `and` and `or` take any number.

    `mean` is an average over fast reactions, and `binomial` is a random draw in an event.
    """

    op: str
    args: tuple["Tree", ...]
    depth: int = field(init=False, compare=False, repr=False)
    size: int = field(init=False, compare=False, repr=False)
    names: tuple[str, ...] = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        depth = 0
        size = 0
        read: list[str] = []
        for arg in self.args:
            if isinstance(arg, Call):
                depth = max(depth, arg.depth)
                size += arg.size
                read += arg.names
            else:
                size += 1
                if isinstance(arg, str):
                    read.append(arg)
        vars(self).update(depth=depth + 1, size=size + 1, names=tuple(dict.fromkeys(read)))
        if self.depth > MAX_DEPTH or self.size > MAX_SIZE:
            raise ValueError(
                f"An expression may be nested {MAX_DEPTH} deep and have {MAX_SIZE:,} parts, "
                "with its definitions written out. Simplify it."
            )


Tree: TypeAlias = float | str | Call


def join(op: str, args: list[Tree]) -> Tree:
    """The sum or the product of any number of trees."""
    if not args:
        return 1.0 if op == "*" else 0.0
    return args[0] if len(args) == 1 else Call(op, tuple(args))


def is_test(tree: Tree) -> bool:
    """Whether a tree is a comparison or a logical operation, whose value is 1 or 0."""
    return isinstance(tree, Call) and (tree.op in COMPARISONS or tree.op in LOGIC)


def subtrees(tree: Tree) -> Iterator[Tree]:
    """The tree and everything in it."""
    yield tree
    if isinstance(tree, Call):
        for arg in tree.args:
            yield from subtrees(arg)


def calls(tree: Tree, op: str) -> list[Call]:
    """The parts of a tree that apply one operation."""
    return [part for part in subtrees(tree) if isinstance(part, Call) and part.op == op]


def names(tree: Tree) -> list[str]:
    """The names in a tree, in order of first appearance."""
    if isinstance(tree, Call):
        return list(tree.names)
    return [tree] if isinstance(tree, str) else []


def reached(trees: Iterable[Tree], definitions: Mapping[str, Tree]) -> set[str]:
    """The names that trees use, directly or through definitions."""
    seen: set[str] = set()
    pending = list(trees)
    while pending:
        new = set(names(pending.pop())) - seen
        seen |= new
        pending += [definitions[name] for name in new if name in definitions]
    return seen


def evaluate(tree: Tree, values: Mapping[Any, Any]) -> Any:
    """The value of a tree, given a number or an array for each name and each `mean`."""
    with np.errstate(all="ignore"):  # callers report NaN and infinity with their context
        return _evaluate(tree, values)


def tabulate(trees: Sequence[Tree], values: Mapping[Any, Any], rows: int) -> NDArray[np.float64]:
    """The value of each tree (columns) in each of so many `rows`. A constant fills its column."""
    columns = np.empty((len(trees), rows))
    with np.errstate(all="ignore"):
        for column, tree in zip(columns, trees, strict=True):
            column[:] = _evaluate(tree, values)
    return columns.T


def _evaluate(tree: Tree, values: Mapping[Any, Any]) -> Any:
    if isinstance(tree, float):
        return tree
    if isinstance(tree, str) or tree.op == "mean":
        return values[tree]
    if tree.op == "where" and len(tree.names) == 1 and tree.size > LARGE_CHOICE:
        return _looked_up(tree, values)
    return OPERATIONS[tree.op](*[_evaluate(arg, values) for arg in tree.args])


def _looked_up(choice: Call, values: Mapping[Any, Any]) -> Any:
    """A `where` on one name, such as a table. A branch that no value takes is skipped."""
    condition = _evaluate(choice.args[0], values) != 0
    yes = _evaluate(choice.args[1], values) if np.any(condition) else 0.0
    no = 0.0 if np.all(condition) else _evaluate(choice.args[2], values)
    return np.where(condition, yes, no) + np.zeros(np.shape(values.get(choice.names[0], 0.0)))


def substitute(tree: Tree, definitions: Mapping[str, Tree]) -> Tree:
    """Replace names by trees, and work out every part that has become constant."""
    if not isinstance(tree, Call):
        return definitions.get(tree, tree) if isinstance(tree, str) else tree
    call = Call(tree.op, tuple(substitute(arg, definitions) for arg in tree.args))
    if call.op in OPERATIONS and all(isinstance(arg, float) for arg in call.args):
        return float(evaluate(call, {}))
    return call


_PRECEDENCE = {"or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4)}
_PRECEDENCE |= {"+": 5, "-": 6, "*": 7, "/": 7, "**": 8}
_ATOM = 9


def to_text(tree: Tree) -> str:
    """Print a tree so that parsing the text gives the same value."""
    return _text(tree, 0)


def _text(tree: Tree, context: int) -> str:
    """A tree as text, in brackets if its precedence is below `context`."""
    if isinstance(tree, str):
        text = tree
        precedence = _PRECEDENCE["+"] if " " in tree else _ATOM  # a slow variable may be named by a sum
    elif isinstance(tree, float):
        text = repr(tree).removesuffix(".0")
        precedence = _PRECEDENCE["-"] if text.startswith("-") else _ATOM
    elif tree.op in _PRECEDENCE:
        text = _operator_text(tree)
        precedence = _PRECEDENCE[tree.op]
    else:
        return f"{tree.op}({', '.join(map(to_text, tree.args))})"
    return f"({text})" if precedence < context else text


def _operator_text(call: Call) -> str:
    precedence = _PRECEDENCE[call.op]
    first, *rest = call.args
    if call.op == "-":
        return "-" + _text(first, precedence + 1)
    if call.op == "not":
        return f"not ({to_text(first)})"
    if call.op in COMPARISONS or call.op in LOGIC:
        return f" {call.op} ".join(_text(arg, precedence + 1) for arg in call.args)
    text = _text(first, precedence + 1 if call.op == "**" else precedence)
    for arg in rest:
        part = _text(arg, precedence + 1)
        if call.op != "+":
            text += call.op + part
        elif part.startswith("-"):
            text += f" - {part[1:]}"
        else:
            text += f" + {part}"
    return text
