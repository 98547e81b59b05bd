"""Events as the solvers read them. Whatever its kind, an event is a condition and some assignments."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from switchlib.errors import unknown
from switchlib.models.expressions import Call, Tree, evaluate, is_test, linear_form, names, substitute
from switchlib.models.jumps import MAX_COUNT
from switchlib.models.parser import parse
from switchlib.models.reaction import Event, Law
from switchlib.models.switching import ROUNDING, TIME, VariesSmoothly, exact_at_moments, switching_moments

NEARLY_WHOLE = 1e-9  # a count may be off by this much, as 0.1*30 is


class Draw(NamedTuple):
    """A binomial number, which later draws and the assignments read by `name`."""

    name: str
    trials: Tree
    chance: Tree


class Rule(NamedTuple):
    """When `condition` goes from 0 to 1, make the `draws`, and then all the `assignments` at once.

    Time alone changes the condition only at its `moments`.
    """

    event: Event
    condition: Tree
    moments: tuple[Tree, ...]
    draws: tuple[Draw, ...]
    assignments: Mapping[str, Tree]
    sums: Mapping[str, Tree]  # the targets that are sums of species, which only a reduced model can set
    period: float = math.inf

    @property
    def formulas(self) -> list[Tree]:
        """All that its draws and assignments work out."""
        return [*self.assignments.values(), *(tree for draw in self.draws for tree in draw[1:])]

    @property
    def reads(self) -> set[str]:
        """The names in its draws and assignments."""
        return {name for tree in self.formulas for name in names(tree)}

    @property
    def is_armed_at_start(self) -> bool:
        """Whether its condition counts as false before time 0."""
        return self.event.at_start or self.event.when is None

    def without_rounding(self) -> "Rule":
        """A copy whose trees are `exact_at_moments`, as the condition of a timed event already is."""
        return self._replace(
            condition=self.condition if self.event.when is None else exact_at_moments(self.condition),
            draws=tuple(Draw(draw.name, *map(exact_at_moments, draw[1:])) for draw in self.draws),
            assignments={target: exact_at_moments(value) for target, value in self.assignments.items()},
        )

    def bad_value(self, target: str, value: float, place: str) -> ValueError:
        """The error for a value that a count or a parameter cannot take."""
        return ValueError(
            f"Event {self.event.name!r} would set {target} to {value:.10g}{place}. A parameter must be "
            "finite, and a count whole and not negative. Use floor(...), max(..., 0) or binomial(...)."
        )

    def bad_draw(self, trials: float, chance: float, place: str) -> ValueError:
        """The error for a binomial draw that makes no sense."""
        return ValueError(
            f"Event {self.event.name!r} would draw binomial({trials:.10g}, {chance:.10g}){place}. Give it a "
            "whole number that is not negative, and a probability from 0 to 1."
        )


def truth(tree: Tree) -> Tree:
    """1 where a tree is not 0, and 0 elsewhere."""
    return tree if is_test(tree) else Call("!=", (tree, 0.0))


def rule_of(
    event: Event, expand: Callable[[Tree, str], Tree], species: Collection[str], settings: Collection[str]
) -> Rule:
    """Lower an event of a network, whose `settings` are the parameters that some event sets."""

    def resolve(text: Law) -> Tree:
        return expand(parse(text, random=True), f"in event {event.name!r}:")

    condition, moments = _schedule(event, resolve) if event.when is None else _trigger(event, resolve)
    draws: list[Draw] = []
    assignments = {target: _without_draws(resolve(value), draws) for target, value in event.set.items()}
    sums = {target: resolve(target) for target in event.set if target not in {*species, *settings}}
    for target, tree in sums.items():
        if not all(term in species for term in linear_form(tree)):
            raise unknown(f"species or parameter in event {event.name!r}:", target, [*species, *settings])
    rule = Rule(event, condition, tuple(moments), tuple(draws), assignments, sums)
    if event.every is not None:
        rule = rule._replace(period=float(evaluate(resolve(event.every), {})))
    for target, value in assignments.items():  # refuse now what would otherwise stop a run later
        if isinstance(value, float) and not (is_count(value) if target in species else math.isfinite(value)):
            raise rule.bad_value(target, value, "")
    return rule


def is_count(values: Any, least: float = 0) -> Any:
    """Which values are whole to within rounding, and in the range of counts."""
    whole = np.rint(np.nan_to_num(values, nan=-np.inf))
    is_whole = np.abs(values - whole) < NEARLY_WHOLE + ROUNDING * np.abs(whole)
    return is_whole & (least <= whole) & (whole < MAX_COUNT)


def _trigger(event: Event, resolve: Callable[[Law], Tree]) -> tuple[Tree, list[Tree]]:
    condition = truth(resolve(event.when or 0))
    try:
        return condition, switching_moments(condition)
    except VariesSmoothly:
        raise ValueError(
            f"Event {event.name!r}: the moments at which {event.when!r} turns true cannot be worked out. "
            "Compare the time itself with a parameter, as in 'time >= t1', or use at= or every=."
        ) from None


def _schedule(event: Event, resolve: Callable[[Law], Tree]) -> tuple[Tree, list[Tree]]:
    """A condition that holds only at the instants when a timed event is due, and the next of those."""

    def number(option: str, text: Law) -> float:
        value = resolve(text)
        if not isinstance(value, float):
            raise ValueError(
                f"Event {event.name!r}: {option}= depends on {names(value)[0]!r}, which varies in a run. "
                "Use a condition, such as when='time >= t1'."
            )
        if not (0 < value < math.inf or (value == 0 and option == "at")):
            least = "0 or more" if option == "at" else "above 0"
            raise ValueError(f"Event {event.name!r}: {option}= is {value:g}. It must be finite, and {least}.")
        return value

    period = None if event.every is None else number("every", event.every)
    first = (period or 0.0) if event.at is None else number("at", event.at)
    moments: list[Tree] = [first]
    if period:
        nearest = f"max(floor(({TIME} - {first!r})/{period!r} + 0.5), 0)"
        moments = [parse(f"{first!r} + {period!r}*({nearest} + {ahead})") for ahead in (0, 1)]
    is_due = parse(f"abs({TIME} - due) <= {2 * ROUNDING!r}*due")
    return substitute(is_due, {"due": moments[0]}), moments


def _without_draws(tree: Tree, draws: list[Draw]) -> Tree:
    """The tree with a name for each ``binomial``, which is added to `draws`."""
    if not isinstance(tree, Call):
        return tree
    args = tuple(_without_draws(arg, draws) for arg in tree.args)
    if tree.op != "binomial":
        return Call(tree.op, args)
    draws.append(Draw(f"draw {len(draws)}", *args))
    return draws[-1].name
