"""Translate libSBML's formulas into expression trees."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import libsbml

from switchlib.models.expressions import FUNCTIONS, Call, Tree, is_test, join
from switchlib.tools.files.definitions import UNDEFINED

AVOGADRO = 6.02214179e23  # the value that SBML Level 3 fixes
_CONSTANTS = {
    libsbml.AST_CONSTANT_E: math.e,
    libsbml.AST_CONSTANT_PI: math.pi,
    libsbml.AST_CONSTANT_TRUE: 1.0,
    libsbml.AST_CONSTANT_FALSE: 0.0,
    libsbml.AST_NAME_AVOGADRO: AVOGADRO,
}
_REFUSED = {
    libsbml.AST_FUNCTION_DELAY: "Delays are not supported, as a Markov chain has no memory. "
    "Write the delay as a chain of reactions.",
    libsbml.AST_FUNCTION_RATE_OF: "rateOf is not supported, as counts jump. Write the rate out.",
}


def _call(op: str, *args: Tree) -> Call:
    return Call(op, args)


def _minus(a: Tree, b: Tree) -> Tree:
    return a if b == 0.0 else _call("+", a, _call("-", b))


def _truth(x: Tree) -> Tree:
    return x if is_test(x) else _call("!=", x, 0.0)


def _joined(op: str, tests: Sequence[Tree]) -> Tree:
    return join(op, [*map(_truth, tests)]) if tests else float(op == "and")


def _quotient(a: Tree, b: Tree) -> Tree:
    ratio = _call("/", a, b)  # rounded towards zero
    return _call("where", _call(">", ratio, 0.0), _call("floor", ratio), _call("ceil", ratio))


def _log(base: Tree, x: Tree) -> Tree:
    if base in (2.0, 10.0):
        return _call("log2" if base == 2.0 else "log10", x)
    return _call("/", _call("log", x), _call("log", base))


def _piecewise(*args: Tree) -> Tree:
    match args:
        case (1.0, Call(">", (x, 0.0)), 0.0, Call("<=", (same, 0.0))) if x == same:
            return _call("step", x)
    # With no `otherwise` the value is undefined, which a run reports if it gets there.
    tree = args[-1] if len(args) % 2 else UNDEFINED
    for value, test in reversed(list(zip(args[::2], args[1::2], strict=False))):
        tree = _truth(test) if (value, tree) == (1.0, 0.0) else _call("where", _bare(test), value, tree)
    return tree


def _bare(test: Tree) -> Tree:
    """A condition without the "!= 0" that `where` implies."""
    return test.args[0] if isinstance(test, Call) and test.op == "!=" and test.args[1] == 0.0 else test


def _xor(*args: Tree) -> Tree:
    odd: Tree = 0.0
    for arg in args:
        odd = _call("!=", odd, _truth(arg))
    return odd


def _chain(op: str) -> Callable[..., Tree]:
    return lambda *args: _joined("and", [_call(op, a, b) for a, b in pairwise(args)])


# MathML's name: (number of arguments, or None for any; translation)
_OPERATORS: dict[str, tuple[int | None, Callable[..., Tree]]] = {
    "divide": (2, lambda a, b: _call("/", a, b)),
    "power": (2, lambda a, b: a if b == 1.0 else _call("**", a, b)),
    "root": (2, lambda n, x: _call("sqrt", x) if n == 2.0 else _call("**", x, _call("/", 1.0, n))),
    "log": (2, _log),
    "ln": (1, lambda x: _call("log", x)),
    "ceiling": (1, lambda x: _call("ceil", x)),
    "quotient": (2, _quotient),
    "rem": (2, lambda a, b: _minus(a, _call("*", b, _quotient(a, b)))),
    "piecewise": (None, _piecewise),
    "gt": (None, _chain(">")),
    "lt": (None, _chain("<")),
    "geq": (None, _chain(">=")),
    "leq": (None, _chain("<=")),
    "eq": (None, _chain("==")),
    "neq": (2, _chain("!=")),
    "not": (1, lambda x: _call("not", x)),
    "and": (None, lambda *args: _joined("and", args)),
    "or": (None, lambda *args: _joined("or", args)),
    "xor": (None, _xor),
    "implies": (2, lambda a, b: _joined("or", [_call("not", a), b])),
}


def translate(node: Any, symbol: Callable[[str], Tree], function: Callable[[str, list[Tree]], Tree]) -> Tree:
    """The tree of a formula, given the meaning of each symbol and of each user-defined function."""
    if node is None:
        raise ValueError("It has no formula. Give it one.")
    kind = node.getType()
    if kind in _REFUSED:
        raise ValueError(_REFUSED[kind])
    if kind in _CONSTANTS:
        return _CONSTANTS[kind]
    if kind == libsbml.AST_NAME_TIME:
        return "time"
    if kind == libsbml.AST_NAME:
        return symbol(node.getName())
    if node.isNumber():
        if math.isnan(node.getValue()):
            return UNDEFINED
        if math.isinf(node.getValue()):
            raise ValueError(f"It holds the number {node.getValue()}. Use a finite number.")
        return float(node.getValue())
    if kind in (libsbml.AST_PLUS, libsbml.AST_MINUS, libsbml.AST_TIMES):
        args = []
        for sign, operand in _operands(node):
            tree = translate(operand, symbol, function)
            args.append(tree if sign > 0 else _call("-", tree))
        return join("*" if kind == libsbml.AST_TIMES else "+", args)

    args = [translate(child, symbol, function) for child in _children(node)]
    if kind == libsbml.AST_FUNCTION:
        return function(node.getName(), args)
    name = node.getName() or node.getOperatorName()
    if name in ("min", "max") and args:
        return args[0] if len(args) == 1 else Call(name, tuple(args))
    if name not in _OPERATORS and name not in FUNCTIONS:
        raise ValueError(f"The function {name!r} is not supported. Write the formula without it.")
    count, build = _OPERATORS.get(name, (1, lambda x: _call(name, x)))
    if count not in (None, len(args)):
        raise ValueError(f"{name} takes {count} argument(s), not {len(args)}. Correct the formula.")
    return build(*args)


def _children(node: Any) -> list[Any]:
    return [node.getChild(i) for i in range(node.getNumChildren())]


def _operands(node: Any) -> list[tuple[int, Any]]:
    """The signed terms of a sum, or the factors of a product, which libSBML nests in pairs."""
    is_product = node.getType() == libsbml.AST_TIMES
    family = [libsbml.AST_TIMES] if is_product else [libsbml.AST_PLUS, libsbml.AST_MINUS]
    later: list[tuple[int, Any]] = []
    while node.getType() in family:
        children = _children(node)
        sign = -1 if node.getType() == libsbml.AST_MINUS else 1
        if sign < 0 and len(children) not in (1, 2):
            raise ValueError(f"minus takes 1 or 2 arguments, not {len(children)}. Correct it.")
        if len(children) < 2:
            return [(sign, child) for child in children] + later[::-1]
        later += [(sign, child) for child in children[:0:-1]]
        node = children[0]
    return [(1, node), *later[::-1]]
