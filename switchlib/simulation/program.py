"""Expressions as data that one compiled interpreter runs, so that no model needs compiling.

An expression is a coefficient times up to three factors (value - offset), which covers mass
action without a branch, times whatever is left, as instructions for a stack machine.
"""

# ruff: noqa: E701 (the two tables of operations read best with a line for each)

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from switchlib.jit import inner, keep_small, likely, outlined
from switchlib.models.algebra import shifted_name, split_constant
from switchlib.models.expressions import MAX_DEPTH, Call, Tree, join
from switchlib.models.jumps import Array

_BINARY = "+ * / ** min max < <= > >= == != and or"
_UNARY = "- step abs sqrt exp log log2 log10 floor ceil sin cos tan sinh cosh tanh not"
CODES = {op: code for code, op in enumerate(f"{_BINARY} where {_UNARY}".split())}
NUMBER = -1
VALUE = -2
WHERE = CODES["where"]
FACTORS = 3
TERM = np.dtype(
    [
        ("coefficient", "f8"),
        ("offset", "f8", FACTORS),
        ("index", "u4", FACTORS),
        ("start", "u4"),
        ("end", "u4"),
    ],
    align=True,
)


class Program(NamedTuple):
    """One term for each expression; the instructions of all of them; and scratch space."""

    terms: Array
    codes: Array
    operands: Array
    stack: Array


def assemble(laws: Sequence[Tree], others: Sequence[Tree], index: Mapping[Any, int]) -> Program:
    """Translate trees whose names and means sit at `index` in a vector that ends with a 1."""
    instructions: list[tuple[int, float]] = []

    def emit(tree: Tree) -> None:
        if isinstance(tree, float):
            instructions.append((NUMBER, tree))
        elif not isinstance(tree, Call) or tree.op == "mean":
            instructions.append((VALUE, index[tree]))
        else:
            binary = CODES[tree.op] < WHERE
            for position, arg in enumerate(tree.args):
                emit(arg)
                if position > 0 if binary else position == len(tree.args) - 1:
                    instructions.append((CODES[tree.op], 0.0))

    terms = np.zeros(len(laws) + len(others), TERM)
    terms["index"] = len(index)
    for number, (term, tree) in enumerate(zip(terms, [*laws, *others], strict=True)):
        # Only laws are rearranged: an order parameter must round exactly as it does elsewhere.
        coefficient, parts = split_constant(tree) if number < len(laws) else (1.0, [tree])
        term["coefficient"] = coefficient
        rest = []
        used = 0
        for part in parts:
            is_mean = isinstance(part, Call) and part.op == "mean"
            shape = (part, 0.0) if is_mean else shifted_name(part)
            if used < FACTORS and shape:
                term["index"][used] = index[shape[0]]
                term["offset"][used] = shape[1]
                used += 1
            else:
                rest.append(part)
        term["start"] = len(instructions)
        if rest:
            emit(join("*", rest))
        term["end"] = len(instructions)
    codes, operands = np.array(instructions, float).reshape(-1, 2).T
    return Program(terms, codes.astype(np.int64), operands.copy(), np.zeros(2 * MAX_DEPTH + 8))


@inner
def compute(program: Program, number: int, values: Array) -> float:
    """The value of expression `number`."""
    term = program.terms[np.uint64(number)]
    first = term.coefficient * (values[term.index[0]] - term.offset[0])
    product = first * ((values[term.index[1]] - term.offset[1]) * (values[term.index[2]] - term.offset[2]))
    if likely(term.start == term.end):
        return product
    return product * _run(program.codes, program.operands, program.stack, term.start, term.end, values)


@outlined
def _run(codes: Array, operands: Array, stack: Array, start: int, end: int, values: Array) -> float:
    keep_small()
    top = -1
    for at in range(start, end):
        code = codes[at]
        if code < 0:
            top += 1
            stack[top] = operands[at] if code == NUMBER else values[int(operands[at])]
        elif code < WHERE:
            top -= 1
            stack[top] = _binary(code, stack[top], stack[top + 1])
        elif code == WHERE:
            top -= 2
            stack[top] = stack[top + 1] if stack[top] != 0 else stack[top + 2]
        else:
            stack[top] = _unary(code - WHERE - 1, stack[top])
    return stack[0]


# fmt: off
@inner
def _binary(code: int, x: float, y: float) -> float:
    if code == 0: return x + y
    if code == 1: return x * y
    if code == 2: return x / y
    if code == 3: return x * x if y == 2 else np.power(x, y)
    if code == 4: return np.minimum(x, y)
    if code == 5: return np.maximum(x, y)
    if code == 6: return 1.0 * (x < y)
    if code == 7: return 1.0 * (x <= y)
    if code == 8: return 1.0 * (x > y)
    if code == 9: return 1.0 * (x >= y)
    if code == 10: return 1.0 * (x == y)
    if code == 11: return 1.0 * (x != y)
    if code == 12: return 1.0 * (x != 0 and y != 0)
    return 1.0 * (x != 0 or y != 0)


@inner
def _unary(code: int, x: float) -> float:
    if code == 0: return -x
    if code == 1: return x if math.isnan(x) else 1.0 if x > 0 else 0.0
    if code == 2: return abs(x)
    if code == 3: return np.sqrt(x)
    if code == 4: return np.exp(x)
    if code == 5: return np.log(x)
    if code == 6: return np.log2(x)
    if code == 7: return np.log10(x)
    if code == 8: return np.floor(x)
    if code == 9: return np.ceil(x)
    if code == 10: return np.sin(x)
    if code == 11: return np.cos(x)
    if code == 12: return np.tan(x)
    if code == 13: return np.sinh(x)
    if code == 14: return np.cosh(x)
    if code == 15: return np.tanh(x)
    return 1.0 * (x == 0)
# fmt: on
