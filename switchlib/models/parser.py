"""Read the text of an expression into a tree, by precedence climbing, and print it again.

expression = operand {operator operand}
operand    = number | name | name "(" expression {"," expression} ")" | "(" expression ")"
           | ("+" | "-" | "not") expression

Operators bind as in Python, but comparisons do not chain. No word is reserved: "and", "or" and "not" are
names wherever only a name fits.
"""

import math
import re
from typing import NoReturn

from switchlib.errors import is_number, unknown
from switchlib.models.expressions import COMPARISONS, FUNCTIONS, MAX_DEPTH, Call, Tree, join

PRECEDENCE = {"or": 1, "and": 2, "not": 3, **dict.fromkeys(COMPARISONS, 4)}
PRECEDENCE |= {"+": 5, "-": 6, "*": 7, "/": 7, "**": 8}

MAX_LENGTH = 100_000  # characters; ten for each part of the largest tree
MAX_NESTING = 2 * MAX_DEPTH + 5  # a level of a tree can take two: one for its operator, one for brackets
NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|[<>=!]=|\S|\Z")  # the last token is empty
_OPERAND = re.compile(r"(?!and$|or$)[\w.(]")
_BETWEEN = PRECEDENCE | {"-": PRECEDENCE["+"], "not": 0}  # how tightly each binds between two operands
_HINTS = {
    "^": "Write a power as x**2.",
    "=": "Write a test of equality as x == 2.",
    **dict.fromkeys("&|!", "Write logic with 'and', 'or' and 'not'."),
    **dict.fromkeys(COMPARISONS, "Write a range as 1 < x and x < 2."),
}


def parse(text: str | float, *, random: bool = False) -> Tree:
    """The tree of an expression, or of a plain number. Only a `random` one may use ``binomial``."""
    if is_number(text):
        return float(text)
    if not isinstance(text, str):
        raise ValueError(f"Expected a finite number or an expression as text, not {text!r}.")
    if len(text) > MAX_LENGTH:
        raise ValueError(f"An expression may have {MAX_LENGTH:,} characters. Simplify it.")
    parser = _Parser(text, random)
    tree = parser.expression()
    if parser.next:
        parser.fail("an operator (+ - * / **)")
    return tree


def initial_of(name: str) -> str:
    """In a tree, ``initial(X)`` is a name of its own, since it does not vary as X does."""
    return f"initial({name})"


class _Parser:
    def __init__(self, text: str, random: bool) -> None:
        self.text = text
        self.random = random
        self.tokens = _TOKEN.finditer(text)
        self.nesting = 0
        self.next = ""
        self.take()

    def take(self) -> str:
        """Move on by one token, and give the one that was passed."""
        passed = self.next
        self.match = next(self.tokens)
        self.next = self.match[0]
        return passed

    def fail(self, expected: str) -> NoReturn:
        found = f"{self.next[:30]!r} at character {self.match.start() + 1}" if self.next else "the end"
        fault = f"Cannot read {self.text[:80]!r}: expected {expected}, found {found}."
        raise ValueError(f"{fault} {_HINTS.get(self.next, '')}".strip())

    def expression(self, outer: int = 0) -> Tree:
        """Read on while the operators bind more tightly than the `outer` one."""
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.fail(f"an expression nested at most {MAX_DEPTH} deep")
        last = ""
        operands = [self.operand(outer)]
        while _BETWEEN.get(self.next, 0) > outer:
            op = self.take()
            right = self.expression(_BETWEEN["*" if op == "**" else op])  # powers group from the right
            if op in COMPARISONS and self.next in COMPARISONS:
                self.fail("no second comparison")
            if op == "-":
                op = "+"
                right = Call("-", (right,))
            if op != last or op == "/":  # a run of any other operator is one call
                operands = [join(last, operands)]
            operands.append(right)
            last = op
        self.nesting -= 1
        return join(last, operands)

    def operand(self, outer: int) -> Tree:
        if self.next in ("+", "-"):
            sign = self.take()
            tree = self.expression(PRECEDENCE["*"])
            return tree if sign == "+" else Call("-", (tree,))
        if self.next == "(":
            self.take()
            return self.closed(self.expression())
        if re.fullmatch(_NUMBER, self.next):
            if math.isinf(float(self.next)):
                self.fail("a finite number")
            return float(self.take())
        if not re.fullmatch(NAME, self.next):
            self.fail("a number, a name or '('")
        name = self.take()
        if name == "not" and outer <= PRECEDENCE["not"] and _OPERAND.match(self.next):
            return Call("not", (self.expression(PRECEDENCE["not"]),))
        if self.next != "(":
            return name
        args: list[Tree] = []
        while not args or self.next == ",":
            self.take()
            args.append(self.expression())
        return self.closed(self.function(name, tuple(args)))

    def closed(self, tree: Tree) -> Tree:
        if self.next != ")":
            self.fail("')'")
        self.take()
        return tree

    def function(self, name: str, args: tuple[Tree, ...]) -> Tree:
        match name, args:
            case "initial", [str(species)]:
                return initial_of(species)
            case "pow", [_, _]:
                return Call("**", args)
            case "binomial", [_, _] if self.random:
                return Call(name, args)
            case "binomial", _:
                raise ValueError("binomial(n, p) is a random draw, which only an event's set= may use.")
            case "ln", _:
                name = "log"
        if name not in FUNCTIONS:
            raise unknown("function", name, [*FUNCTIONS, "binomial"])
        count, _ = FUNCTIONS[name]
        if len(args) != (count or max(len(args), 2)):
            raise ValueError(f"{name}() takes {count or 'two or more'} argument(s), not {len(args)}.")
        return Call(name, args)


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
