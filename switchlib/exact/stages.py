"""Carry a distribution through a whole protocol: fire the events of an instant, cross a stage, and so on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from switchlib.errors import LimitError
from switchlib.exact.ensemble import Ensemble
from switchlib.exact.firing import NEGLIGIBLE, Firing, condition_column
from switchlib.exact.projection import Limits, Report, carry
from switchlib.exact.stage_space import ARRIVED, StageSpace, entered, remembering
from switchlib.models.expressions import Tree, names
from switchlib.models.model import Array, Model
from switchlib.models.protocol import TIME, Protocol
from switchlib.models.rules import Rule
from switchlib.models.start import Start
from switchlib.models.state_set import find_all, set_of
from switchlib.models.switching import ROUNDING, VariesSmoothly, switching_moments

ON_TRUST = 10_000  # stages, about a minute's worth, that are crossed in the hope that a dense train ends
MARGIN = 0.02  # of the tolerance; tails are cheap to keep, and means feel what is lost there
ATTAINABLE = 1e-5  # rounding may leave so much error over many stages, whatever the tolerance
KEPT_SPACES = 3  # so that a protocol that comes back to its settings finds their states again


class Uncountable(ValueError):
    """A protocol puts a continuous random number into the state."""


class Snapshots(NamedTuple):
    """At each time, the runs that are short of the goal, and the chance of having `arrived` there.

    The `error` is as in `Carried`.
    """

    ensembles: list[Ensemble]
    arrived: list[float]
    error: float


def carry_through(
    model: Model,
    start: Start,
    times: Array,
    limits: Limits,
    report: Report,
    goal: Tree = 0.0,
    floor: float = 1.0,
) -> Snapshots:
    """Follow the runs to each of the `times`, or to the `goal`. Chances count down to the `floor`."""
    written = model.protocol or Protocol.of_one_stage(model.jumps)
    protocol = written.ready(goal)
    protocol.check_periods(times[-1], limits.max_stages, "Use a longer period, or simulate.")
    protocol = remembering(_countable(protocol, written.rules))
    remembered = [*protocol.columns, *map(condition_column, range(len(protocol.rules)))]
    variables = protocol.jumps.variables
    kept: dict[bytes, Array] = {}  # the states of the last few stages, by the slots with which they began
    ensemble = _at_start(protocol, start)
    found: list[Ensemble] = []
    arrivals: list[float] = []
    batch = min(ON_TRUST, limits.max_stages)
    marked = 0.0  # when this batch of stages began
    now = arrived = error = 0.0
    stages = 0
    while True:
        # The instant: its events, and the times that fall on it.
        ensemble = Firing(protocol, now, limits.max_memory, floor).fire_all(ensemble)
        is_there = ensemble.value(protocol.goal, {TIME: now}) != 0
        arrived += ensemble.weights[is_there].sum()
        ensemble = ensemble.take(~is_there)
        is_over = ensemble.weights.sum() < NEGLIGIBLE
        due = np.count_nonzero(is_over | (times[len(found) :] <= now * (1 + ROUNDING)))
        found += [ensemble.only(protocol.columns)] * due
        arrivals += [arrived] * due
        if len(found) == len(times):
            return Snapshots(found, arrivals, error)
        ensemble = Firing(protocol, now, limits.max_memory, floor, just_after=True).fire_all(ensemble)

        # The stage that follows: how long it lasts, and how much it may lose.
        inside, end = protocol.stage_after(now, ensemble.columns)
        if stages and stages % batch == 0:
            _check_pace(batch, marked, now, times[-1], limits.max_stages)
            marked = now
        ahead = times[len(found) :]
        within = ahead[ahead < end * (1 - ROUNDING)]
        stop = end if len(within) < len(ahead) else times[-1]
        stages += 1
        # Over all the stages, each of the two shares adds up to at most 1.
        shares = (stop - now) / max(times[-1], stop) + 1 / (stages * (stages + 1))
        accuracy = MARGIN * limits.tolerance * shares
        stage_floor = floor * ensemble.weights.sum()
        ensemble = entered(protocol, inside, ensemble.pruned(accuracy * stage_floor / 2))

        # Cross it, beginning with the states of the last stage that was like it.
        rows = ensemble.rows(variables)
        key = rows[ensemble.weights.argmax(), len(model.variables) :].tobytes()
        first = np.vstack([kept.pop(key, rows[:0]), rows])
        space = StageSpace(model, Firing(protocol, inside, limits.max_memory, floor), first)
        weights = np.bincount(find_all(set_of(space.states), rows), ensemble.weights)
        carried = carry(space, weights, np.append(within, stop) - now, accuracy, stage_floor, report)
        error += carried.error + accuracy / 2
        if error > limits.tolerance + ATTAINABLE:
            raise LimitError(
                f"Rounding has spoilt the distribution by {error:.1g} at time {stop:.6g}. Use earlier times, "
                "or eliminate the fastest reactions."
            )
        is_there = space.states[:, variables.index(ARRIVED)] != 0
        *meanwhile, arrived = arrived + carried.probabilities @ is_there
        *later, ensemble = [space.ensemble(row).take(~is_there & (row > 0)) for row in carried.probabilities]
        found += [each.only(protocol.columns) for each in later]
        arrivals += meanwhile
        if len(found) == len(times):
            return Snapshots(found, arrivals, error)
        if len(space) < min(2 * ensemble.size, space.room / KEPT_SPACES):  # most of it is still in use
            kept = dict([*kept.items(), (key, space.states)][-KEPT_SPACES:])
        ensemble = ensemble.only(remembered)
        now = end


def _check_pace(stages: int, since: float, now: float, last_time: float, max_stages: int) -> None:
    """Refuse pulses or events that come so thickly that they would need too many stages."""
    if stages * (last_time - now) > max_stages * (now - since):
        raise LimitError(
            f"It took {stages:,} stages to get from time {since:.6g} to {now:.6g}, so time {last_time:g} is "
            "out of reach. Use longer pulses or earlier times, or put their mean in their place. If the "
            "train ends, solve up to its end, and go on from there with start=."
        )


def _at_start(protocol: Protocol, start: Start) -> Ensemble:
    ensemble = Ensemble(dict(zip(protocol.columns, start.rows.T, strict=True)), start.chances).merged()
    before = [0.0 if rule.is_armed_at_start else rule.condition for rule in protocol.rules]
    return ensemble.having(
        {condition_column(number): ensemble.value(tree, {TIME: 0.0}) for number, tree in enumerate(before)}
    )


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
