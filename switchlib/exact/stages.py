"""Carry a distribution through a whole protocol: fire the events of an instant, cross a stage, and so on."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from switchlib.errors import LimitError
from switchlib.exact.ensemble import Ensemble
from switchlib.exact.firing import NEGLIGIBLE, Firing, condition_column
from switchlib.exact.projection import ARRIVED, Stage, remembering
from switchlib.exact.space import Space
from switchlib.expressions.switching import ROUNDING, VariesSmoothly, switching_moments
from switchlib.expressions.tree import Tree, names
from switchlib.models.model import Array, Model
from switchlib.models.protocol import TIME, Protocol
from switchlib.models.rules import Rule
from switchlib.models.start import Start

MAX_STAGES = 10**6  # each takes milliseconds
PACE_STAGES = 1_000  # so many take seconds, and their pace shows how many are to come
ON_TRUST = 0.05  # of the most stages: minutes' worth, crossed in the hope that a dense train ends
MARGIN = 0.02  # of the tolerance; tails are cheap to keep, and means feel what is lost there
ATTAINABLE = 1e-5  # rounding may leave so much error over many stages, whatever the tolerance
KEPT_SPACES = 3  # so that a protocol that comes back to its settings finds their states again


class Uncountable(ValueError):
    """A protocol puts a continuous random number into the state."""


class Limits(NamedTuple):
    """What one passage through a protocol may spend."""

    tolerance: float
    max_memory: float
    max_stages: int = MAX_STAGES


class _Mark(NamedTuple):
    """After so many `stages`, the time and the values of the protocol's moments."""

    stages: int
    time: float
    moments: Array


def carry_through(
    model: Model, start: Start, times: Array, limits: Limits, report: Callable[[str], None], goal: Tree = 0.0
) -> tuple[list[Ensemble], float]:
    """The distribution at each of the `times` of the runs that are short of the `goal`, and its error."""
    written = model.protocol or Protocol.of_one_stage(model.jumps)
    protocol = written.ready(goal)
    protocol.check_periods(times[-1], limits.max_stages, "Use a longer period, or simulate.")
    protocol = remembering(_countable(protocol, written.rules))
    remembered = [*protocol.columns, *map(condition_column, range(len(protocol.rules)))]
    spaces = _Spaces(model, protocol, limits.max_memory)
    ensemble = _at_start(protocol, start)
    found: list[Ensemble] = []
    mark = _Mark(0, 0.0, np.zeros(0))
    now = 0.0
    stages = 0
    error = 0.0
    while True:
        # The instant: its events, and the times that fall on it.
        ensemble = Firing(protocol, now, limits.max_memory).fire_all(ensemble)
        ensemble = ensemble.take(ensemble.value(protocol.goal, {TIME: now}) == 0)
        due = np.count_nonzero(times[len(found) :] <= now * (1 + ROUNDING))
        found += [ensemble.only(protocol.columns)] * due
        if len(found) == len(times) or ensemble.weights.sum() < NEGLIGIBLE:
            nobody = ensemble.take(slice(0)).only(protocol.columns)
            return found + [nobody] * (len(times) - len(found)), error
        ensemble = Firing(protocol, now, limits.max_memory, just_after=True).fire_all(ensemble)

        # The stage that follows: how long it lasts, and how much it may lose.
        inside, end = protocol.stage_after(now, ensemble.columns)
        if stages % PACE_STAGES == 0:
            earlier = mark
            mark = _Mark(stages, now, protocol.moments_at(inside, ensemble.columns))
            _check_pace(earlier, mark, times[-1], limits.max_stages)
        ahead = times[len(found) :]
        within = ahead[ahead < end * (1 - ROUNDING)]
        stop = end if len(within) < len(ahead) else times[-1]
        stages += 1
        # Over all the stages, each of the two shares adds up to at most 1.
        shares = (stop - now) / max(times[-1], stop) + 1 / (stages * (stages + 1))
        before = ensemble.weights.sum()
        allowed = MARGIN * limits.tolerance * shares * before

        stage = Stage(protocol, inside, limits.max_memory)
        ensemble = stage.entered(ensemble.pruned(allowed / 2))
        delays = np.append(within, stop) - now
        later = stage.carry(spaces.holding(ensemble), ensemble, delays, allowed, report)
        error += abs(before - later[-1].weights.sum()) + allowed  # the time stepping may be off by as much
        if not error <= limits.tolerance + ATTAINABLE:
            raise LimitError(
                f"Rounding has spoilt the distribution by {error:.1g} at time {stop:.6g}. Use earlier times, "
                "or eliminate the fastest reactions."
            )
        later = [each.take((each.columns[ARRIVED] == 0) & (each.weights > 0)) for each in later]
        found += [each.only(protocol.columns) for each in later[:-1]]
        if len(found) == len(times):
            return found, error
        spaces.note_use(later[-1].size)
        ensemble = later[-1].only(remembered)
        now = end


def _check_pace(earlier: _Mark, mark: _Mark, last_time: float, max_stages: int) -> None:
    """Refuse pulses or events that come so thickly that they would need too many stages.

    A moment that has not moved between the marks may end the train, so one that is near is waited for.
    """
    if mark.time == earlier.time:
        return
    pace = PACE_STAGES / (mark.time - earlier.time)
    needed = mark.stages + pace * (last_time - mark.time)
    standing = np.intersect1d(earlier.moments, mark.moments)
    possible_end = standing[standing > earlier.time].min(initial=last_time)
    may_end_soon = mark.stages + pace * (possible_end - mark.time) <= ON_TRUST * max_stages
    if needed > max_stages and not may_end_soon:
        raise LimitError(
            f"At the pace of its pulses and events near time {mark.time:.6g}, the model would need about "
            f"{needed:.0e} stages to get to time {last_time:g}. Use longer pulses or earlier times, or put "
            "their mean in their place. If the train ends at a time T, write min(time, T) for the time in "
            "its law, or add time < T to its event's condition."
        )


def _at_start(protocol: Protocol, start: Start) -> Ensemble:
    ensemble = Ensemble(dict(zip(protocol.columns, start.rows.T, strict=True)), start.chances).merged()
    before = [0.0 if rule.is_armed_at_start else rule.condition for rule in protocol.rules]
    return ensemble.having(
        {condition_column(number): ensemble.value(tree, {TIME: 0.0}) for number, tree in enumerate(before)}
    )


class _Spaces:
    """The spaces of the last few stages, by the slots with which they began."""

    def __init__(self, model: Model, protocol: Protocol, max_memory: float) -> None:
        self.model = model
        self.protocol = protocol
        self.max_memory = max_memory
        self.kept: dict[bytes, Space] = {}

    def holding(self, ensemble: Ensemble) -> Space:
        """A space for a stage that begins with this ensemble."""
        jumps = self.protocol.jumps
        key = ensemble.take([ensemble.weights.argmax()]).rows(list(self.protocol.slots)).tobytes()
        first = ensemble.take(slice(1)).rows(jumps.variables)
        space = self.kept.pop(key, None) or Space(self.model, self.max_memory, jumps=jumps, first=first)
        small = [(other, kept) for other, kept in self.kept.items() if len(kept) < kept.room / 10]
        self.kept = dict([*small[1 - KEPT_SPACES :], (key, space)])
        return space

    def note_use(self, states: int) -> None:
        """Drop the last space if the distribution has moved out of most of it."""
        key = list(self.kept)[-1]
        if 2 * states < len(self.kept[key]):
            del self.kept[key]


def _countable(protocol: Protocol, rules: Sequence[Rule]) -> Protocol:
    """An event that a jump sets off fires at any time in a stage, and must do the same at all of them.

    So a stage also ends wherever a value that such an event sets, by the `rules` as written, switches.
    """
    changing = set(protocol.reacting)
    random: list[Rule] = []
    while more := [r for r in rules if r not in random and changing.intersection(names(r.condition))]:
        random += more
        changing.update(target for rule in more for target in rule.assignments)
    moments = list(protocol.moments)
    for rule in random:
        try:
            own = [moment for tree in rule.formulas for moment in switching_moments(tree)]
        except VariesSmoothly:
            raise _uncountable(rule) from None
        fixed = {TIME, *protocol.columns} - changing
        if not all(fixed.issuperset(names(moment)) for moment in own):
            raise _uncountable(rule)
        moments += own
    in_moments = {name for moment in protocol.moments for name in names(moment)}
    for rule in random:
        if in_moments.intersection(rule.assignments):
            raise _uncountable(rule)
    return replace(protocol, moments=tuple(dict.fromkeys(moments)))


def _uncountable(rule: Rule) -> Uncountable:
    return Uncountable(
        f"Event {rule.event.name!r} fires at a random time, and stores that time or moves a later "
        "moment. The master equation cannot follow that. Use simulate."
    )
