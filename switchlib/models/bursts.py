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
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from switchlib.errors import LimitError, positive
from switchlib.models.expressions import Tree, folded, join, names, substitute
from switchlib.models.model import Model
from switchlib.models.parser import NAME, parse, to_text
from switchlib.models.reaction import Channel, Event, Law, Reaction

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
        kinds = range(len(self.yields))
        needed = math.log(self.tail) / -math.log1p(1 / mean) - 1 if mean else 0
        largest = max(math.ceil(min(needed, MAX_SIZES + 1)), 1)
        if math.comb(largest + len(kinds), largest) - 1 > MAX_SIZES:
            raise ValueError(
                f"The bursts {self.trigger.name!r}, with a mean of {mean:g}, need more than {MAX_SIZES:,} "
                f"reactions at tail={self.tail:g}. Raise tail= in compare, replace_by_bursts or "
                "geometric_burst, to 1e-6 say. The bursts that it drops can then change a result, above all "
                "the rate of a rare event, so check that another tail gives the same."
            )
        # A copy without the recipe, as in a file, must fail at a mean where it drops far more than the tail.
        too_many = min(10 * self.tail, math.sqrt(self.tail))
        limit = 1 / math.expm1(-math.log(too_many) / (largest + 1))
        cap = f"/step({limit:.6g} - ({to_text(self.total)}))" if names(self.total) else ""
        smallest = int(self.trigger.reactants == self.trigger.products)  # an empty burst may change nothing
        return [
            self._reaction(list(map(steps.count, kinds)), cap if size == largest else "")
            for size in range(smallest, largest + 1)
            for steps in itertools.combinations_with_replacement(kinds, size)
        ]

    def _reaction(self, counts: list[int], cap: str) -> Reaction:
        """The burst with so many steps of each kind, in any order, and then the end."""
        orders = math.factorial(sum(counts)) // math.prod(map(math.factorial, counts))
        choices = folded("+", 1.0, self.total)
        factors: list[Tree] = [float(orders)] if orders > 1 else []
        made = Counter(self.trigger.products)
        for count, (products, mean) in zip(counts, self.yields, strict=True):
            if count:
                factors.append(folded("**", folded("/", mean, choices), float(count)))
                made += Counter({name: count * each for name, each in products.items()})
        chance = folded("/", join("*", factors), choices)
        text = f"{chance:.15g}" if isinstance(chance, float) else to_text(chance)
        return _Size(
            "_".join(map(str, [self.trigger.name, *counts])),
            self.trigger._replace(products=made).equation,
            f"{text}*({to_text(self.trigger.law)}){cap}",
            recipe=self,
        )


@dataclass(frozen=True)
class _Size(Reaction):
    """One size of a burst."""

    recipe: Recipe = field(kw_only=True, compare=False, repr=False)


def is_burst(reaction: Reaction) -> bool:
    """Whether a reaction is one size of a burst."""
    return isinstance(reaction, _Size)


def _recipes(reactions: Iterable[Reaction]) -> dict[str, Recipe]:
    """The recipe of each reaction that has one, by the reaction's name."""
    return {reaction.name: reaction.recipe for reaction in reactions if isinstance(reaction, _Size)}


def geometric_burst(
    name: str, species: str, propensity: Law, *, mean: Law, tail: float = TAIL
) -> list[Reaction]:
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
        the parameters. Only the first size is then returned. A network adds as many as its parameters
        call for, under `Network.replace` too.
    tail
        The largest share of the bursts that may be dropped. Large bursts can drive a rare transition, so
        a rate that those could change is refused. A tail above the default turns that check off.

    Examples
    --------
    >>> burst = geometric_burst("make", "A", "k / (1 + B)", mean=4)
    >>> len(burst), burst[1].equation, burst[1].propensity
    (123, '-> 2 A', '0.128*(k/(1 + B))')
    >>> import switchlib as sl
    >>> burst = geometric_burst("make", "A", 1, mean="b")
    >>> net = sl.Network(burst, parameters={"b": 4})
    >>> len(net.reactions), len(net.replace(parameters={"b": 8}).reactions)
    (123, 234)
    """
    if not (isinstance(species, str) and re.fullmatch(NAME, species)):
        raise ValueError(f"A burst makes one species. Give its name, not {species!r}.")
    size = substitute(parse(mean), {})
    (single,) = Reaction(name, f"-> {species}", propensity).channels
    recipe = Recipe(single._replace(products={}), [({species: 1}, size)], positive("tail", tail, below=1))
    return recipe.reactions(0 if names(size) else positive("mean", size))


def with_all_sizes(
    reactions: Iterable[Reaction], expand: Callable, start: dict[str, float], events: Iterable[Event]
) -> list[Reaction]:
    """The reactions, with each burst written out for the largest mean that it has in any stage.

    `expand` fills in a network's constants. `start` has the first values of those that `events` set.
    """
    stages = [start]
    for event in events:  # it may come first, or after those before it
        values = {name: parse(value, random=True) for name, value in event.set.items() if name in start}
        numbers = {name: value for name, value in values.items() if isinstance(value, float)}
        stages += [start | numbers, stages[-1] | numbers]
    found = []
    written = set()
    for reaction in reactions:
        if not (isinstance(reaction, _Size) and names(reaction.recipe.total)):
            found.append(reaction)
        elif reaction.recipe not in written:
            written.add(reaction.recipe)
            found += reaction.recipe.reactions(max(_mean(reaction.recipe, expand, stage) for stage in stages))
    return found


def _mean(recipe: Recipe, expand: Callable, stage: dict[str, float]) -> float:
    place = f"in the bursts {recipe.trigger.name!r}:"
    mean = substitute(expand(recipe.total, place), stage)
    if not (isinstance(mean, float) and 0 <= mean < math.inf):
        raise ValueError(
            f"The mean of the bursts {recipe.trigger.name!r}, {to_text(recipe.total)}, is {to_text(mean)}. "
            "It must be 0 or more, and depend on constant parameters and fixed species alone."
        )
    return mean


def renamed_sizes(listed: Sequence[str], old: Iterable[Reaction], new: Iterable[Reaction]) -> list[str]:
    """Names of `old` reactions, as those of the `new` ones, whose bursts may have other sizes."""
    recipes = _recipes(old)
    whole = set(recipes.values()) - {recipes[name] for name in recipes.keys() - listed}
    others = [name for name in listed if recipes.get(name) not in whole]
    return others + [name for name, recipe in _recipes(new).items() if recipe in whole]


def check_dropped_bursts(model: Model, states: Any, wait: float, error: float) -> None:
    """Refuse an event so rare that the bursts with no reaction could change its rate by a share `error`.

    The event takes a mean time `wait`, which the model spends in `states`. A tail above the default is the
    user's own approximation, and passes.
    """
    recipes = {recipe for recipe in _recipes(model.full_network.reactions).values() if recipe.tail <= TAIL}
    bursts = {recipe: wait * model.average(to_text(recipe.trigger.law), states).max() for recipe in recipes}
    if error < sum(recipe.tail * count for recipe, count in bursts.items()) < math.inf:
        raise LimitError(
            f"This event comes once in {sum(bursts.values()):.0e} bursts, so those that are too large to "
            f"have a reaction could change its rate. Give tail={error / sum(bursts.values()) / 10:.0e} to "
            "replace_by_bursts, geometric_burst or compare."
        )
