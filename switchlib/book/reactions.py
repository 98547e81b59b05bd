"""Expressions and reactions, set as maths."""

import itertools
import re
from collections.abc import Mapping

import pandas as pd

from switchlib.models.expressions import Call, Tree, join
from switchlib.models.model import Model, check_model
from switchlib.models.parser import NAME, parse
from switchlib.models.reaction import Channel
from switchlib.reduction.elimination import ReducedModel


def maths(expression: str, model: Model | None = None, *, symbols: Mapping[str, str] | None = None) -> str:
    r"""An expression as LaTeX, without dollar signs.

    Parameters
    ----------
    expression
        Text in the grammar of a propensity.
    model
        If given, a species X of this model is written as the count ``n_X``.
    symbols
        LaTeX for some names. Any other name is set upright, as it is spelt.

    Examples
    --------
    >>> print(maths("v*S**2/(1 + K_m)", symbols={"v": "v"}))
    \frac{v\,\mathrm{S}^{2}}{1 + \mathrm{K\_m}}
    """
    return _Printer(model, symbols).expression(parse(expression))


def reaction_table(model: Model, *, symbols: Mapping[str, str] | None = None) -> pd.DataFrame:
    r"""A model's reactions and propensities, for ``table(..., markdown=["reaction", "propensity"])``.

    The two directions of a reaction share a row, as do reactions with one and the same equation. Angle
    brackets are averages over eliminated reactions. The column ``name`` is plain text, and `symbols`
    is as for `maths`.

    Examples
    --------
    >>> import switchlib as sl
    >>> from switchlib import book
    >>> rows = reaction_table(sl.genetic_switch("ED2"), symbols=book.paper_symbols())
    >>> print(*rows.iloc[-1], sep="\n")
    decay_B
    $\check{\mathrm{B}} \to \emptyset$
    $\mu\,\langle n_{\mathrm{B}} \rangle$
    """
    printer = _Printer(model, symbols)
    alike: dict[str, list[list[Channel]]] = {}
    for _, group in itertools.groupby(model.channels, lambda channel: channel.reaction):
        directions = list(group)
        arrow = r"\rightleftharpoons" if len(directions) == 2 else r"\to"
        left, right = map(printer.side, _sides(model, directions[0]))
        alike.setdefault(f"{left} {arrow} {right}", []).append(directions)
    rows = []
    for equation, reactions in alike.items():
        laws = [join("+", [channel.law for channel in way]) for way in zip(*reactions, strict=True)]
        name = ", ".join(directions[0].reaction for directions in reactions)
        propensity = ",$ $".join(map(printer.expression, laws))  # a narrow table may break the line here
        rows.append((name, f"${equation}$", f"${propensity}$"))
    return pd.DataFrame(rows, columns=["name", "reaction", "propensity"])


def _sides(model: Model, channel: Channel) -> tuple[dict[str, int], dict[str, int]]:
    """Reactants and products. A sum of species on both sides is no catalyst, so it cancels."""
    left, right = dict(channel.reactants), dict(channel.products)
    if isinstance(model, ReducedModel):
        for name in (left.keys() & right.keys()) - {*model.network.species}:
            shared = min(left[name], right[name])
            left[name] -= shared
            right[name] -= shared
    return left, right


_SUM, _SIGN, _PRODUCT, _POWER, _ATOM = range(5)  # how tightly each form binds
_ENCLOSED = {
    "mean": r"\langle {} \rangle",
    "sqrt": r"\sqrt{{{}}}",
    "abs": r"\lvert {} \rvert",
    "floor": r"\lfloor {} \rfloor",
    "ceil": r"\lceil {} \rceil",
}
_TESTS = {"<": r"\lt", "<=": r"\le", ">": r"\gt", ">=": r"\ge", "==": "=", "!=": r"\ne"}
_TESTS |= {"and": r"\land", "or": r"\lor"}


class _Printer:
    def __init__(self, model: Model | None, symbols: Mapping[str, str] | None) -> None:
        self.symbols, self.counted = symbols or {}, set[str]()
        if model is not None:
            check_model(model, stationary=False)
            network = model.network if isinstance(model, ReducedModel) else model
            self.counted = {*model.variables, *network.variables}

    def name(self, name: str) -> str:
        if name in self.symbols:
            return self.symbols[name]
        if not re.fullmatch(NAME, name):  # a slow variable, named by its expression
            return f"[{_Printer(None, self.symbols).expression(parse(name))}]"
        # Of the characters that a name can hold, only the underscore means anything to LaTeX.
        return r"\mathrm{" + name.replace("_", r"\_") + "}"

    def side(self, counts: Mapping[str, int]) -> str:
        terms = [(rf"{n}\," if n > 1 else "") + self.name(name) for name, n in counts.items() if n]
        return " + ".join(terms) or r"\emptyset"

    def expression(self, tree: Tree, context: int = _SUM) -> str:
        text, binding = self._form(tree)
        return rf"\left({text}\right)" if binding < context else text

    def _form(self, tree: Tree) -> tuple[str, int]:
        if isinstance(tree, str):
            return (f"n_{{{self.name(tree)}}}" if tree in self.counted else self.name(tree)), _ATOM
        if isinstance(tree, float):
            digits, _, exponent = repr(tree).removesuffix(".0").partition("e")
            text = rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits
            return text, _SIGN if text.startswith("-") else _PRODUCT if exponent else _ATOM
        return self._call(tree)

    def _call(self, call: Call) -> tuple[str, int]:
        first, *rest = call.args
        match call.op:
            case "+":
                terms = [self.expression(arg, _SIGN) for arg in rest]
                signed = [f"- {term[1:]}" if term.startswith("-") else f"+ {term}" for term in terms]
                return " ".join([self.expression(first), *signed]), _SUM
            case "-":
                return "-" + self.expression(first, _PRODUCT), _SIGN
            case "*":
                factors = [self.expression(arg, _PRODUCT) for arg in rest]
                spaced = [(r" \times " if factor[:1].isdigit() else r"\,") + factor for factor in factors]
                return self.expression(first, _PRODUCT) + "".join(spaced), _PRODUCT
            case "/":
                return rf"\frac{{{self.expression(first)}}}{{{self.expression(rest[0])}}}", _POWER
            case "**":
                return f"{self.expression(first, _ATOM)}^{{{self.expression(rest[0])}}}", _POWER
            case "not":
                return rf"\lnot {self.expression(first, _ATOM)}", _PRODUCT
            case op if op in _TESTS:  # always in brackets, which turn it into 1 or 0
                joined = f" {_TESTS[op]} ".join(self.expression(arg) for arg in call.args)
                return rf"\left[{joined}\right]", _ATOM
        inside = ", ".join(self.expression(arg) for arg in call.args)
        if call.op in _ENCLOSED:
            return _ENCLOSED[call.op].format(inside), _ATOM
        return rf"\operatorname{{{call.op}}}\left({inside}\right)", _ATOM
