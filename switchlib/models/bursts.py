"""Bursts of protein from a short-lived mRNA, written as ordinary reactions: one for each size.

How many sizes it takes depends on the mean. So the reactions remember their `Recipe`, and where the
mean is a parameter, every network that they join writes them out anew for its own values.

The largest bursts have no reaction. A run differs from one with all the sizes only once such a burst comes,
so the mean number of them in a passage bounds the relative error of its rate.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from switchlib.errors import LimitError, positive
from switchlib.models.event import Event
from switchlib.models.expressions import Call, Tree, join, names, substitute, to_text
from switchlib.models.model import Model
from switchlib.models.parser import NAME, parse
from switchlib.models.reaction import Channel, Law, Reaction

MAX_SIZES = 2_000  # each size is a reaction, and two such bursts must fit in a network
TAIL = 1e-12  # of the bursts, dropped by default; too few for a plain simulation to miss

Counts = Mapping[str, int]


@dataclass(frozen=True, eq=False)
class Recipe:
    """A `trigger`, such as transcription, that brings a burst with it.

    The burst is a geometric number of steps. Each of the `yields` is what one kind of step makes, and the
    mean number of such steps.
    """

    trigger: Channel
    yields: Sequence[tuple[Counts, Tree]]
    tail: float

    @property
    def total(self) -> Tree:
        """The mean number of steps of all kinds."""
        return join("+", [steps for _, steps in self.yields])

    def reactions(self, mean: float) -> list[Reaction]:
        """A reaction for each burst that is not in the tail, if there are so many steps on average."""
        largest = self._largest(mean)
        total = self.total
        smallest = 1 if self.trigger.reactants == self.trigger.products else 0  # which may change nothing
        found: list[Reaction] = []
        for size in range(smallest, largest + 1):
            for kinds in itertools.combinations_with_replacement(range(len(self.yields)), size):
                steps = [kinds.count(kind) for kind in range(len(self.yields))]
                law = f"{self._chance(steps, total)}*({to_text(self.trigger.law)})"
                if size == largest and names(total):
                    # A copy without the recipe, as in a file, must fail at a mean that it does not cover.
                    law += f"/step({self._limit(largest):.6g} - ({to_text(total)}))"
                name = "_".join([self.trigger.name, *map(str, steps)])
                found.append(_Size(name, self._equation(steps), law, recipe=self))
        return found

    def _largest(self, mean: float) -> int:
        sizes = math.log(self.tail) / -math.log1p(1 / mean) - 1 if mean else 0
        largest = max(math.ceil(min(sizes, MAX_SIZES + 1)), 1)
        if math.comb(largest + len(self.yields), largest) - 1 > MAX_SIZES:
            raise ValueError(
                f"The bursts {self.trigger.name!r}, with a mean of {mean:g}, need more than {MAX_SIZES:,} "
                f"reactions at tail={self.tail:g}. Raise tail= in compare, replace_by_bursts or "
                "geometric_burst, to 1e-6 say. The bursts that it drops can then change a result, above all "
                "the rate of a rare event, so check that another tail gives the same."
            )
        return largest

    def _limit(self, largest: int) -> float:
        """The mean at which the sizes up to the `largest` leave out ten times the tail, or its root."""
        dropped = min(10 * self.tail, math.sqrt(self.tail))
        return 1 / math.expm1(-math.log(dropped) / (largest + 1))

    def _chance(self, steps: list[int], total: Tree) -> str:
        """That of so many steps of each kind, in any order, and then the end."""
        orders = math.factorial(sum(steps)) // math.prod(map(math.factorial, steps))
        choices = Call("+", (1.0, total))
        parts: list[Tree] = [float(orders)] if orders > 1 else []
        for count, (_, mean) in zip(steps, self.yields, strict=True):
            if count:
                parts.append(Call("**", (Call("/", (mean, choices)), float(count))))
        chance = substitute(Call("/", (join("*", parts), choices)), {})
        return f"{chance:.15g}" if isinstance(chance, float) else to_text(chance)

    def _equation(self, steps: list[int]) -> str:
        made = Counter(self.trigger.products)
        for count, (products, _) in zip(steps, self.yields, strict=True):
            made += Counter({name: count * each for name, each in products.items()})
        return self.trigger._replace(products=made).equation


@dataclass(frozen=True)
class _Size(Reaction):
    """One size of a burst."""

    recipe: Recipe = field(kw_only=True, compare=False, repr=False)


def is_burst(reaction: Reaction) -> bool:
    """Whether a reaction is one size of a burst."""
    return isinstance(reaction, _Size)


def check_dropped_bursts(model: Model, states: Any, wait: float, error: float) -> None:
    """Refuse an event so rare that the bursts with no reaction could change its rate by a share `error`.

    The event takes a mean time `wait`, which the model spends in `states`. A tail above the default is the
    user's own approximation, and passes.
    """
    reactions = model.full_network.reactions
    recipes = {r.recipe for r in reactions if isinstance(r, _Size) and r.recipe.tail <= TAIL}
    bursts = {recipe: wait * model.average(to_text(recipe.trigger.law), states).max() for recipe in recipes}
    if error < sum(recipe.tail * count for recipe, count in bursts.items()) < math.inf:
        raise LimitError(
            f"This event comes once in {sum(bursts.values()):.0e} bursts, so those that are too large to "
            f"have a reaction could change its rate. Give tail={error / sum(bursts.values()) / 10:.0e} to "
            "replace_by_bursts, geometric_burst or compare."
        )


def with_all_sizes(
    reactions: Iterable[Reaction], constants: dict[str, Tree], events: Iterable[Event]
) -> list[Reaction]:
    """The reactions, with each burst written out for the largest mean that it has in any stage."""
    stages = _in_stages(constants, events)
    found: list[Reaction] = []
    written = set()
    for reaction in reactions:
        if not (isinstance(reaction, _Size) and names(reaction.recipe.total)):
            found.append(reaction)
        elif reaction.recipe not in written:
            written.add(reaction.recipe)
            found += reaction.recipe.reactions(max(_mean(reaction.recipe, stage) for stage in stages))
    return found


def _in_stages(constants: dict[str, Tree], events: Iterable[Event]) -> list[dict[str, Tree]]:
    """The constants at the start, and after each event, as far as it sets them to numbers."""
    stages = [constants]
    for event in events:
        values = {name: parse(value, random=True) for name, value in event.set.items() if name in constants}
        numbers = {name: value for name, value in values.items() if isinstance(value, float)}
        stages += [constants | numbers, stages[-1] | numbers]
    return stages


def renamed_sizes(listed: Sequence[str], old: Iterable[Reaction], new: Iterable[Reaction]) -> list[str]:
    """Names of `old` reactions, as those of the `new` ones, whose bursts may have other sizes."""
    recipes = {reaction.name: reaction.recipe for reaction in old if isinstance(reaction, _Size)}
    in_part = {recipe for name, recipe in recipes.items() if name not in listed}
    whole = {name: recipe for name, recipe in recipes.items() if recipe not in in_part}
    chosen = {*whole.values()}
    sizes = [reaction.name for reaction in new if isinstance(reaction, _Size) and reaction.recipe in chosen]
    return [name for name in listed if name not in whole] + sizes


def _mean(recipe: Recipe, constants: Mapping[str, Tree]) -> float:
    total = 0.0
    for _, given in recipe.yields:
        mean = substitute(given, {})
        for _ in range(len(constants) + 1):  # a definition may use others
            if isinstance(mean, float):
                break
            mean = substitute(mean, constants)
        if not (isinstance(mean, float) and 0 <= mean < math.inf):
            fault = f"is {mean:g}" if isinstance(mean, float) else f"reads {names(mean)[0]!r}"
            raise ValueError(
                f"The mean of the bursts {recipe.trigger.name!r}, {to_text(given)}, {fault}. It must be 0 or "
                "more, and depend on constant parameters and fixed species alone."
            )
        total += mean
    return total


class Burst(list[Reaction]):
    """The reactions of `geometric_burst`, one for each size from 1 upwards.

    If the mean is an expression, there is only the first. A network adds as many as its parameters call for.

    Attributes
    ----------
    dropped
        The share of the bursts that are too large to have a reaction. It is None if the mean is an
        expression, and is then at most ``tail`` in every network.
    dropped_molecules
        The share of all the molecules that those bursts would have made, or None likewise.
    """

    dropped: float | None = None
    dropped_molecules: float | None = None

    def __repr__(self) -> str:
        if self.dropped is None:
            return "Bursts of as many sizes as a network's parameters call for."
        return (
            f"Bursts of 1 to {len(self)} molecules. Larger ones are dropped:\n"
            f"{self.dropped:.1e} of the bursts, with {self.dropped_molecules:.1e} of the molecules."
        )


def geometric_burst(name: str, species: str, propensity: Law, *, mean: Law, tail: float = TAIL) -> Burst:
    """Reactions that make a species in bursts, as an mRNA does if it decays at once.

    A burst has n molecules with probability ``mean**n / (1 + mean)**(n + 1)``. Empty bursts count
    towards `propensity` and `mean`, but need no reaction.

    Parameters
    ----------
    name
        The reactions are called ``name_1``, ``name_2`` and so on.
    species
        What the bursts make.
    propensity
        How often a burst comes: the propensity of transcription.
    mean
        The mean size: the rate of translation over that of the mRNA's decay. It may be an expression in
        the parameters. The number of sizes then follows them, under `Network.replace` too.
    tail
        The largest share of the bursts that may be dropped. Large bursts can drive a rare transition, so
        a rate that those could change is refused. A tail above the default turns that check off.

    Examples
    --------
    >>> burst = geometric_burst("make", "A", "k / (1 + B)", mean=4)
    >>> burst
    Bursts of 1 to 123 molecules. Larger ones are dropped:
    9.6e-13 of the bursts, with 3.1e-11 of the molecules.
    >>> burst[1].equation, burst[1].propensity
    ('-> 2 A', '0.128*(k/(1 + B))')
    >>> import switchlib as sl
    >>> burst = geometric_burst("make", "A", 1, mean="b")
    >>> net = sl.Network(burst, parameters={"b": 4})
    >>> len(net.reactions), len(net.replace(parameters={"b": 8}).reactions)
    (123, 234)
    """
    size = substitute(parse(mean), {}) if isinstance(mean, str) else positive("mean", mean)
    tail = positive("tail", tail, below=1)
    if not (isinstance(species, str) and re.fullmatch(NAME, species)):
        raise ValueError(f"A burst makes one species. Give its name, not {species!r}.")
    (single,) = Reaction(name, f"-> 1 {species}", propensity).channels
    recipe = Recipe(single._replace(products={}), [({species: 1}, size)], tail)
    if not isinstance(size, float):
        return Burst(recipe.reactions(0))
    burst = Burst(recipe.reactions(positive("mean", size)))
    largest = len(burst)
    burst.dropped = (size / (1 + size)) ** (largest + 1)
    burst.dropped_molecules = burst.dropped * (largest + 1 + size) / size
    return burst
