"""Expressions as trees: evaluate them, substitute in them, and recognise their shapes.

The shapes are those that allow a shortcut: products, linear forms and mass action.
"""

import math
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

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
