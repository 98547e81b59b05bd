"""Read the text of an expression into a tree, by recursive descent.

either  = both {"or" both}
both    = test {"and" test}
test    = "not" test | sum [("<" | "<=" | ">" | ">=" | "==" | "!=") sum]
sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom ["**" signed]
atom    = number | name | name "(" either {"," either} ")" | "(" either ")"

No word is reserved: "and", "or" and "not" are names wherever only a name fits.
"""

import math
import re
from typing import NoReturn

from switchlib.errors import is_number, unknown
from switchlib.models.expressions import COMPARISONS, FUNCTIONS, MAX_DEPTH, Call, Tree, join

MAX_LENGTH = 100_000  # characters; ten for each part of the largest tree
NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|[<>=!]=|\S")
_OPERAND = re.compile(r"(?!and$|or$)[\w.(]")
_HINTS = {
    "^": "Write a power as x**2.",
    "=": "Write a test of equality as x == 2.",
    "&": "Join conditions with 'and'.",
    "|": "Join conditions with 'or'.",
    "!": "Negate a condition with 'not'.",
    **dict.fromkeys(COMPARISONS, "Write a range as 1 < x and x < 2."),
}


def parse(text: str | float, *, random: bool = False) -> Tree:
    """The tree of an expression, or of a plain number. Only a `random` one may use ``binomial``."""
    if not isinstance(text, str):
        if not is_number(text):
            raise ValueError(f"Expected a finite number or an expression as text, not {text!r}.")
        return float(text)
    if len(text) > MAX_LENGTH:
        raise ValueError(f"An expression may have {MAX_LENGTH:,} characters. Simplify it.")
    parser = _Parser(text, random)
    tree = parser.either()
    if parser.peek():
        parser.fail("an operator (+ - * / **)")
    return tree


def initial_of(name: str) -> str:
    """In a tree, ``initial(X)`` is a name of its own, since it does not vary as X does."""
    return f"initial({name})"


class _Parser:
    def __init__(self, text: str, random: bool) -> None:
        self.text = text
        self.random = random
        self.tokens = list(_TOKEN.finditer(text))[::-1]
        self.depth = 0

    def peek(self) -> str:
        return self.tokens[-1].group() if self.tokens else ""

    def take(self, *choices: str) -> str:
        return self.tokens.pop().group() if self.peek() in choices else ""

    def fail(self, expected: str) -> NoReturn:
        found = "the end"
        if self.tokens:
            found = f"{self.peek()[:30]!r} at character {self.tokens[-1].start() + 1}"
        hint = _HINTS.get(self.peek(), "")
        shown = self.text if len(self.text) < 80 else self.text[:77] + "..."
        raise ValueError(f"Cannot read {shown!r}: expected {expected}, found {found}. {hint}".strip())

    def either(self) -> Tree:
        choices = [self.both()]
        while self.take("or"):
            choices.append(self.both())
        return join("or", choices)

    def both(self) -> Tree:
        tests = [self.test()]
        while self.take("and"):
            tests.append(self.test())
        return join("and", tests)

    def test(self) -> Tree:
        negations = 0
        while self.peek() == "not" and len(self.tokens) > 1 and _OPERAND.match(self.tokens[-2].group()):
            self.take("not")
            negations += 1
        tree = self.sum()
        if comparison := self.take(*COMPARISONS):
            tree = Call(comparison, (tree, self.sum()))
        for _ in range(negations):
            tree = Call("not", (tree,))
        return tree

    def sum(self) -> Tree:
        terms = [self.product()]
        while sign := self.take("+", "-"):
            terms.append(self.product() if sign == "+" else Call("-", (self.product(),)))
        return join("+", terms)

    def product(self) -> Tree:
        factors = [self.signed()]
        while op := self.take("*", "/"):
            if op == "*":
                factors.append(self.signed())
            else:
                factors = [Call("/", (join("*", factors), self.signed()))]
        return join("*", factors)

    def signed(self) -> Tree:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"an expression nested at most {MAX_DEPTH} deep")
        if sign := self.take("+", "-"):
            tree = self.signed() if sign == "+" else Call("-", (self.signed(),))
        else:
            tree = self.atom()
            if self.take("**"):
                tree = Call("**", (tree, self.signed()))
        self.depth -= 1
        return tree

    def atom(self) -> Tree:
        token = self.peek()
        if re.fullmatch(_NUMBER, token):
            if math.isinf(float(token)):
                self.fail("a finite number")
            return float(self.take(token))
        if self.take("("):
            return self.closed(self.either())
        if not re.fullmatch(NAME, token):
            self.fail("a number, a name or '('")
        self.take(token)
        if not self.take("("):
            return token
        args = [self.either()]
        while self.take(","):
            args.append(self.either())
        if token == "initial" and len(args) == 1 and isinstance(args[0], str):
            return self.closed(initial_of(args[0]))
        if token == "binomial" and not self.random:
            raise ValueError("binomial() is a random draw, which only an event's set= may use.")
        return self.closed(_function(token, tuple(args)))

    def closed(self, tree: Tree) -> Tree:
        if not self.take(")"):
            self.fail("')'")
        return tree


def _function(name: str, args: tuple[Tree, ...]) -> Call:
    if name == "pow" and len(args) == 2:
        return Call("**", args)
    name = "log" if name == "ln" else name
    if name not in FUNCTIONS and name != "binomial":
        raise unknown("function", name, [*FUNCTIONS, "binomial"])
    count = 2 if name == "binomial" else FUNCTIONS[name][0]
    fits = len(args) >= 2 if count is None else len(args) == count
    if not fits:
        raise ValueError(f"{name}() takes {count or 'two or more'} argument(s), not {len(args)}.")
    return Call(name, args)
