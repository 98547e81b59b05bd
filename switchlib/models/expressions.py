"""Expressions as trees: evaluate, substitute and print them. No text is ever run as Python."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

MAX_DEPTH = 100  # keeps recursion over a tree well within Python's limit
MAX_SIZE = 10_000  # definitions that use each other can double a tree's size at every step
LARGE_CHOICE = 30  # parts of a `where`, from which it pays to see whether a branch is needed


def _chained(operation: Any) -> Callable:
    return lambda *values: reduce(operation, values)


_FROM_NUMPY = "abs sqrt exp log log2 log10 floor ceil sin cos tan sinh cosh tanh"
# name: (number of arguments, or None for two and more; implementation)
FUNCTIONS = {
    "min": (None, _chained(np.minimum)),
    "max": (None, _chained(np.maximum)),
    "where": (3, np.where),
    "step": (1, lambda x: np.heaviside(x, 0.0)),
    **{name: (1, getattr(np, name)) for name in _FROM_NUMPY.split()},
}
# Of the comparisons with NaN, only != is true.
COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
LOGIC = {"and": _chained(np.logical_and), "or": _chained(np.logical_or), "not": np.logical_not}
_TESTS = COMPARISONS | LOGIC
OPERATIONS: dict[str, Any] = {
    "+": _chained(np.add),
    "*": _chained(np.multiply),
    "/": np.divide,
    "**": np.power,
    "-": np.negative,  # a - b is stored as a + (-b)
    **_TESTS,
    **{name: function for name, (_, function) in FUNCTIONS.items()},
}


@dataclass(frozen=True)
class Call:
    """An operation on subtrees. `+`, `*`, `and` and `or` take any number.

    `mean` is an average over fast reactions, and `binomial` is a random draw in an event.
    """

    op: str
    args: tuple["Tree", ...]

    # These are worked out once, and take no part in equality.
    depth = 1
    size = 1
    names = ()

    def __post_init__(self) -> None:
        depth = 0
        size = 1
        read = []
        for arg in self.args:
            depth = max(depth, getattr(arg, "depth", 0))
            size += getattr(arg, "size", 1)
            read += names(arg)
        vars(self).update(depth=depth + 1, size=size, names=tuple(dict.fromkeys(read)))
        if self.depth > MAX_DEPTH or size > MAX_SIZE:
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
    return isinstance(tree, Call) and tree.op in _TESTS


def subtrees(tree: Tree) -> Iterator[Tree]:
    """The tree and everything in it."""
    yield tree
    for arg in getattr(tree, "args", ()):
        yield from subtrees(arg)


def calls(tree: Tree, op: str) -> list[Call]:
    """The parts of a tree that apply one operation."""
    return [part for part in subtrees(tree) if isinstance(part, Call) and part.op == op]


def names(tree: Tree) -> list[str]:
    """The names in a tree, in order of first appearance."""
    return [tree] if isinstance(tree, str) else list(getattr(tree, "names", ()))


def reached(trees: Iterable[Tree], definitions: Mapping[str, Tree]) -> set[str]:
    """The names that trees use, directly or through definitions."""
    seen: set[str] = set()
    pending = list(trees)
    while pending:
        new = set(names(pending.pop())) - seen
        seen |= new
        pending += [definitions[name] for name in new if name in definitions]
    return seen


def evaluate(tree: Tree, values: Mapping) -> Any:
    """The value of a tree, given a number or an array for each name and each `mean`."""
    with np.errstate(all="ignore"):  # callers report NaN and infinity with their context
        return _evaluate(tree, values)


def tabulate(trees: Sequence[Tree], values: Mapping, rows: int) -> NDArray:
    """The value of each tree (columns) in each of so many `rows`. A constant fills its column."""
    columns = np.empty((len(trees), rows))
    with np.errstate(all="ignore"):
        for i, tree in enumerate(trees):
            columns[i] = _evaluate(tree, values)
    return columns.T


def _evaluate(tree: Tree, values: Mapping) -> Any:
    if isinstance(tree, float):
        return tree
    if isinstance(tree, str) or tree.op == "mean":
        return values[tree]
    if tree.op == "where" and len(tree.names) == 1 and tree.size > LARGE_CHOICE:
        return _looked_up(tree, values)
    value = OPERATIONS[tree.op](*[_evaluate(arg, values) for arg in tree.args])
    return 1.0 * value if tree.op in _TESTS else value


def _looked_up(choice: Call, values: Mapping) -> Any:
    """A `where` on one name, such as a table. A branch that no value takes is skipped."""
    condition, yes, no = choice.args
    is_true = _evaluate(condition, values)
    zeros = np.zeros(np.shape(values.get(names(choice)[0], 0.0)))  # the result keeps the name's shape
    if_true = _evaluate(yes, values) if np.any(is_true) else zeros
    return np.where(is_true, if_true, zeros if np.all(is_true) else _evaluate(no, values))


def substitute(tree: Tree, definitions: Mapping[str, Tree]) -> Tree:
    """Replace names by trees, and work out every part that has become constant."""
    if isinstance(tree, Call):
        return folded(tree.op, *[substitute(arg, definitions) for arg in tree.args])
    return definitions.get(tree, tree) if isinstance(tree, str) else tree


def folded(op: str, *args: Tree) -> Tree:
    """An operation on some trees, or its value if they are all numbers."""
    call = Call(op, args)
    is_constant = op in OPERATIONS and all(isinstance(arg, float) for arg in args)
    return float(evaluate(call, {})) if is_constant else call


PRECEDENCE = {"or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4)}
PRECEDENCE |= {"+": 5, "-": 6, "*": 7, "/": 7, "**": 8}


def to_text(tree: Tree, least: int = 0) -> str:
    """Text that parses to the same value. It has brackets if its precedence is below the `least`."""
    if isinstance(tree, str):
        text = tree
        op = "+" if " " in tree else ""  # a slow variable may be named by a sum
    elif isinstance(tree, float):
        text = repr(tree).removesuffix(".0")
        op = text[0]  # which may be a minus
    else:
        text = _call_text(tree)
        op = tree.op
    return f"({text})" if PRECEDENCE.get(op, least) < least else text


def _call_text(call: Call) -> str:
    op = call.op
    first, *rest = call.args
    if op == "not":
        return f"not ({to_text(first)})"
    if op not in PRECEDENCE:
        return f"{op}({', '.join(map(to_text, call.args))})"
    tighter = PRECEDENCE[op] + 1
    left = to_text(first, PRECEDENCE[op] if op in ("+", "*", "/") else tighter)
    if op == "-":
        return op + left
    sign = op if op in ("*", "/", "**") else f" {op} "
    return sign.join([left, *(to_text(arg, tighter) for arg in rest)]).replace(" + -", " - ")
