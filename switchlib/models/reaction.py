"""Reactions as users write them, and the one-way channels that they stand for."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, NamedTuple

from switchlib.expressions.parser import NAME, parse
from switchlib.expressions.tree import Call, Tree, join

MAX_ORDER = 100  # mass action writes out a factor for each reactant molecule
_TERM = re.compile(rf"(?:([0-9]{{1,9}})\s*\*?\s*)?({NAME})")

Law = str | float


class Channel(NamedTuple):
    """One direction of a reaction."""

    name: str
    reaction: str
    reactants: Mapping[str, int]
    products: Mapping[str, int]
    law: Tree

    @property
    def equation(self) -> str:
        """The channel as text, such as ``2 A -> A2``."""
        return f"{_side_text(self.reactants)} -> {_side_text(self.products)}".strip()

    def change(self, species: str) -> int:
        """How many molecules of `species` one event adds."""
        return self.products.get(species, 0) - self.reactants.get(species, 0)


@dataclass(frozen=True)
class Reaction:
    """A reaction with a propensity, or with a mass-action constant.

    Parameters
    ----------
    name
        What errors, tables and `eliminate` call it.
    equation
        Such as ``"2 A <-> A2"``, ``"-> A"`` or ``"A ->"``.
    propensity
        An expression, used exactly as written. A reversible reaction takes a pair.
    k
        In place of a propensity, a mass-action constant (or a pair): ``2 A -> A2`` then fires at
        ``k*A*(A - 1)``, with no factor of a half.

    Examples
    --------
    >>> pair = Reaction("pair", "2 A <-> A2", k=("kf", "kb"))
    >>> [channel.name for channel in pair.channels]
    ['pair.forward', 'pair.reverse']
    """

    name: str
    equation: str
    propensity: Law | tuple[Law, Law] | None = None
    _: KW_ONLY
    k: Law | tuple[Law, Law] | None = None
    channels: tuple[Channel, ...] = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise ValueError(f"A reaction needs a name, as text, not {self.name!r}.")
        for option in ("propensity", "k"):
            if isinstance(getattr(self, option), list):
                object.__setattr__(self, option, tuple(getattr(self, option)))
        try:
            object.__setattr__(self, "channels", self._channels())
        except ValueError as error:
            raise ValueError(f"Reaction {self.name!r}: {error}") from None

    def _channels(self) -> tuple[Channel, ...]:
        parts = re.split("(<->|->)", self.equation) if isinstance(self.equation, str) else []
        if len(parts) != 3:
            raise ValueError(f"the equation {self.equation!r} needs one arrow, -> or <->.")
        left = _side(parts[0])
        right = _side(parts[2])
        if not left and not right:
            raise ValueError("the equation names no species. Write it like 'A -> B' or '-> A'.")
        if (self.propensity is None) == (self.k is None):
            raise ValueError("give either a propensity or a mass-action constant k=, not both.")
        given: Any = self.propensity if self.k is None else self.k
        laws = given if isinstance(given, tuple) else (given,)
        directions = [("", left, right)]
        if parts[1] == "<->":
            directions = [(".forward", left, right), (".reverse", right, left)]
        if len(laws) != len(directions):
            raise ValueError("'->' takes one law or constant, and '<->' a pair (forward, reverse).")
        return tuple(
            Channel(self.name + suffix, self.name, used, made, self._law(parse(law), used))
            for law, (suffix, used, made) in zip(laws, directions, strict=True)
        )

    def _law(self, given: Tree, reactants: Mapping[str, int]) -> Tree:
        if self.k is None:
            return given
        if sum(reactants.values()) > MAX_ORDER:
            raise ValueError(f"mass action takes at most {MAX_ORDER} reactants. Give a propensity.")
        terms = [given]
        for name, count in reactants.items():
            terms += [name, *(Call("+", (name, -float(i))) for i in range(1, count))]
        return join("*", terms)


def _side(text: str) -> dict[str, int]:
    counts: dict[str, int] = {}
    if text.strip() in ("", "0", "∅"):
        return counts
    for term in text.split("+"):
        match = _TERM.fullmatch(term.strip())
        if not match or int(match[1] or 1) == 0:
            raise ValueError(
                f"cannot read {term.strip()[:80]!r}. Write a species, or a whole number and a "
                "species, such as '2 A'."
            )
        counts[match[2]] = counts.get(match[2], 0) + int(match[1] or 1)
    return counts


def _side_text(counts: Mapping[str, int]) -> str:
    terms = []
    for name, count in counts.items():
        shown = name if re.fullmatch(NAME, name) else f"[{name}]"
        terms.append(shown if count == 1 else f"{count} {shown}")
    return " + ".join(terms)
