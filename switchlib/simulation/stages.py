"""Follow a protocol: walk through a stage, fire the events at its end, and begin the next."""

import math
from typing import NamedTuple

import numpy as np

from switchlib.jit import inner, kernel, outlined
from switchlib.models.jumps import Array
from switchlib.models.switching import ROUNDING
from switchlib.simulation.firing import Script, fire_all, is_true
from switchlib.simulation.machine import (
    BAD_SLOT,
    CULPRIT,
    DUE,
    NOW,
    SPENT,
    Halt,
    Machine,
    order_of,
    set_state,
)
from switchlib.simulation.meter import EVENTS, FOREVER, LIMIT
from switchlib.simulation.program import compute
from switchlib.simulation.random import start_stream
from switchlib.simulation.walk import ABOVE, BELOW, DEAD, TIME_UP, walk

STAGE_COST = 20  # in jumps; so the budget also ends a run of stages in which nothing reacts


class Records(NamedTuple):
    """What `follow` fills in, with a row for each run."""

    states: Array  # at each time,
    settings: Array  # as are these
    fired: Array  # events of each channel between the last two times, if it has columns
    clocks: Array  # when the run ended,
    outcomes: Array  # and why: ABOVE is at the goal


@kernel
def follow(
    machine: Machine, script: Script, starts: Array, key: Array, stream: int, times: Array, records: Records
) -> None:
    for run in range(len(starts)):
        start_stream(machine.words, key, stream + run)
        _begin(machine, script, starts[run])
        for i in range(len(times)):
            tally = records.fired.shape[1] > 0 and i == len(times) - 1
            records.outcomes[run] = _advance(machine, script, times[i], tally)
            for j in range(script.counts):
                records.states[run, i, j] = script.values[j]
            for j in range(script.counts, script.time):
                records.settings[run, i, j - script.counts] = script.values[j]
        records.clocks[run] = machine.status[NOW]
        for channel in range(records.fired.shape[1]):
            records.fired[run, channel] = machine.fired[channel]
            machine.fired[channel] = 0


@outlined
def _begin(machine: Machine, script: Script, start: Array) -> None:
    for j in range(len(start)):
        script.values[j] = start[j]
    for rule in range(len(script.held)):
        script.pending[rule] = False
        script.values[script.time] = 0.0
        script.held[rule] = not script.is_armed_at_start[rule] and is_true(script, rule)
    machine.status[NOW] = 0.0
    script.end[0] = np.nan
    fire_all(machine, script, False)


@outlined
def _advance(machine: Machine, script: Script, until: float, tally: bool) -> int:
    """Go on to the time `until`, with the events of that instant. Stopping there does not alter the path."""
    goal = len(script.held)
    while not is_true(script, goal):
        if math.isnan(script.end[0]):  # between stages
            if machine.status[NOW] * (1 + ROUNDING) >= until:
                return TIME_UP
            _open_stage(machine, script)
            continue
        is_short = until < script.end[0] * (1 - ROUNDING)
        low, high = _window(order_of(machine), script.edge)
        outcome = walk(machine, low, high, until if is_short else script.end[0], FOREVER, True, tally)
        for j in range(script.counts):
            script.values[j] = machine.values[j]
        if is_short and outcome != BELOW and outcome != ABOVE:
            return TIME_UP
        if outcome == DEAD and script.end[0] == math.inf:
            return DEAD
        script.end[0] = np.nan
        fire_all(machine, script, False)
    return ABOVE


@inner
def _window(watched: float, edge: float) -> tuple[float, float]:
    """The values over which no condition changes."""
    if math.isnan(edge):
        return watched, watched + 1
    return (-math.inf, edge) if watched < edge else (edge, math.inf)


@outlined
def _open_stage(machine: Machine, script: Script) -> None:
    """Fire what turns true just after now, and give the walker the stage's first state."""
    script.stages[0] += 1
    if machine.meter[EVENTS] + STAGE_COST * script.stages[0] > machine.meter[LIMIT]:
        raise Halt(SPENT)
    script.end[0] = fire_all(machine, script, True)
    for j in range(script.counts):
        script.state[j] = script.values[j]
    for slot in range(len(script.state) - script.counts):
        value = compute(script.program, script.first_slot + slot, script.values)
        if math.isnan(value):
            machine.status[CULPRIT] = slot
            raise Halt(BAD_SLOT)
        script.state[script.counts + slot] = value
    set_state(machine, script.state)
    machine.status[DUE] = np.nan  # waiting times have no memory, so the next is drawn afresh
