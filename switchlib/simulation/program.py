"""Expressions as data that one compiled interpreter runs, so that no model needs compiling.

A *term* is a coefficient times three factors (value - offset), which covers mass action without a branch.
Whatever else an expression has is worked out first, by instructions, and is then one of those factors.
"""

# ruff: noqa: E701 (the table of operations reads best with a line for each)

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from switchlib.compiled import inlined, inner, record, u64
from switchlib.models.expressions import Call, Tree, join, shifted_name, split_constant

_ARITHMETIC = "+ * / ** - where min max < <= > >= == != and or not"
_FUNCTIONS = "step abs sqrt exp log log2 log10 floor ceil sin cos tan sinh cosh tanh"
OPERATIONS = f"{_ARITHMETIC} {_FUNCTIONS}".split()
FACTORS = 3
SPAN = record([("start", "u4"), ("end", "u4")])
TERM = record(
    [("coefficient", "f8"), ("entries", "u4", FACTORS), ("offsets", "f8", FACTORS), ("code", SPAN)],
)
INSTRUCTION = record([("operation", "u4"), ("result", "u4"), ("x", "u4"), ("y", "u4"), ("z", "u4")])


class Assembler:
    """Turns trees into terms. Names, means, numbers and partial results all get entries in one vector."""

    def __init__(self, names: Iterable[Any]) -> None:
        self.entries = {name: entry for entry, name in enumerate(names)}
        self.terms: list[tuple[Any, ...]] = []
        self.instructions: list[tuple[int, ...]] = []
        self.reads: list[set[int]] = []  # by each term
        self._numbers: dict[str, float] = {}

    @property
    def values(self) -> list[float]:
        """The vector, with its numbers filled in."""
        return [self._numbers.get(name, 0.0) for name in self.entries]

    def entry(self, name: Any) -> int:
        """Where something is in the vector."""
        if isinstance(name, float):
            self._numbers[name.hex()] = name
            name = name.hex()  # as floats, 0.0 and -0.0 would share an entry
        return self.entries.setdefault(name, len(self.entries))

    def add(self, trees: Iterable[Tree], *, are_laws: bool = False) -> int:
        """Add a term for each tree, and return the number of the first.

        Only laws are taken apart: an order parameter must round exactly as it does elsewhere.
        """
        first = len(self.terms)
        for tree in trees:
            self._add_product(*(split_constant(tree) if are_laws else (1.0, [tree])))
        return first

    def _add_product(self, coefficient: float, parts: list[Tree]) -> None:
        self.reads.append(set())
        start = len(self.instructions)
        shapes = [_as_factor(part) for part in parts]
        plain = [shape for shape in shapes if shape]
        rest = [part for part, shape in zip(parts, shapes, strict=True) if not shape]
        if rest or len(plain) > FACTORS:
            rest += [Call("+", (name, -offset)) for name, offset in plain[FACTORS - 1 :]]
            plain[FACTORS - 1 :] = [(join("*", rest), 0.0)]
        plain += [(1.0, 0.0)] * (FACTORS - len(plain))
        entries = [self._emit(tree, 0) for tree, _ in plain]
        offsets = [offset for _, offset in plain]
        self.terms.append((coefficient, entries, offsets, (start, len(self.instructions))))

    def _emit(self, tree: Tree, depth: int) -> int:
        """The entry that will hold a tree's value. The first `depth` partial results are in use."""
        if not isinstance(tree, Call) or tree.op == "mean":
            self.reads[-1].add(self.entry(tree))
            return self.entry(tree)
        result = self.entry(("result", depth))
        arity = 3 if tree.op == "where" else min(len(tree.args), 2)
        operands: list[int] = []
        for arg in tree.args:  # a long sum or product goes two at a time
            operands.append(self._emit(arg, depth + len(operands)))
            if len(operands) == arity:
                unused = [0] * (3 - arity)
                self.instructions.append((OPERATIONS.index(tree.op), result, *operands, *unused))
                operands = [result]
        return result


def _as_factor(tree: Tree) -> tuple[Tree, float] | None:
    is_mean = isinstance(tree, Call) and tree.op == "mean"
    return (tree, 0.0) if is_mean else shifted_name(tree)


@inner
def compute(machine: Any, number: int) -> float:
    """The value of a term in the walker's state."""
    term = machine.terms[u64(number)]
    if term.code.start != term.code.end:
        _execute(machine, term.code)
    first = machine.values[term.entries[0]] - term.offsets[0]
    second = machine.values[term.entries[1]] - term.offsets[1]
    third = machine.values[term.entries[2]] - term.offsets[2]
    return (term.coefficient * first) * (second * third)


@inner
def _execute(machine: Any, code: Any) -> None:
    values = machine.values
    for at in range(code.start, code.end):
        step = machine.instructions[at]
        values[step.result] = _operate(step.operation, values[step.x], values[step.y], values[step.z])


# fmt: off
@inlined
def _operate(operation: int, x: float, y: float, z: float) -> float:
    """The `OPERATIONS`, in their order."""
    if operation == 0: return x + y
    if operation == 1: return x * y
    if operation == 2: return x / y
    if operation == 3: return x * x if y == 2 else np.power(x, y)
    if operation == 4: return -x
    if operation == 5: return y if x != 0 else z
    if operation == 6: return np.minimum(x, y)
    if operation == 7: return np.maximum(x, y)
    if operation == 8: return 1.0 * (x < y)
    if operation == 9: return 1.0 * (x <= y)
    if operation == 10: return 1.0 * (x > y)
    if operation == 11: return 1.0 * (x >= y)
    if operation == 12: return 1.0 * (x == y)
    if operation == 13: return 1.0 * (x != y)
    if operation == 14: return 1.0 * ((x != 0) & (y != 0))
    if operation == 15: return 1.0 * ((x != 0) | (y != 0))
    if operation == 16: return 1.0 * (x == 0)
    if operation == 17: return x if math.isnan(x) else 1.0 * (x > 0)
    if operation == 18: return abs(x)
    if operation == 19: return np.sqrt(x)
    if operation == 20: return np.exp(x)
    if operation == 21: return np.log(x)
    if operation == 22: return np.log2(x)
    if operation == 23: return np.log10(x)
    if operation == 24: return np.floor(x)
    if operation == 25: return np.ceil(x)
    if operation == 26: return np.sin(x)
    if operation == 27: return np.cos(x)
    if operation == 28: return np.tan(x)
    if operation == 29: return np.sinh(x)
    if operation == 30: return np.cosh(x)
    return np.tanh(x)
# fmt: on
