"""Fire the events of one instant in one run. `switchlib.exact.firing` does so for a distribution."""

import math
from typing import NamedTuple

import numpy as np

from switchlib.jit import inner, outlined
from switchlib.models.jumps import MAX_COUNT, Array
from switchlib.models.protocol import MAX_CASCADE
from switchlib.models.rules import NEARLY_WHOLE
from switchlib.models.switching import ROUNDING, SOONEST
from switchlib.simulation.machine import BAD_DRAW, BAD_VALUE, CULPRIT, ENDLESS, NOW, Halt, Machine
from switchlib.simulation.program import Program, compute
from switchlib.simulation.random import binomial, load, store

# A step of a rule stores the value of `term` in `target`. A draw's probability is the next term.
STEP = np.dtype([("term", "i8"), ("target", "i8"), ("least", "f8")], align=True)


class Script(NamedTuple):
    """A protocol as arrays. The program computes the conditions, the goal, the moments, slots and steps."""

    program: Program
    first_slot: int
    edge: float  # as in the protocol
    counts: int  # how many of the values are counts,
    time: int  # and where the time is
    steps: Array
    first_steps: Array  # of each rule, and then their number
    is_armed_at_start: Array
    from_trigger: Array
    persistent: Array
    values: Array  # the counts, the settings, the time, the draws, and a 1
    old: Array  # for each rule, the values that its steps read
    held: Array  # each condition, when it was last looked at
    pending: Array  # the rules that are triggered, and have yet to fire
    last_fired: Array  # for each rule, in which turn of this instant
    state: Array  # the counts and the slots, for the walker
    end: Array  # of the present stage, or NaN between stages
    stages: Array  # how many have begun


@inner
def is_true(script: Script, number: int) -> bool:
    """Whether a rule's condition holds. The goal comes after the last rule."""
    return compute(script.program, number, script.values) != 0


@outlined
def fire_all(machine: Machine, script: Script, just_after: bool) -> float:
    """Fire the rules that turn true now, or `just_after` now. For the latter, return the stage's end."""
    now = machine.status[NOW]
    instant = now * (1 + 2 * ROUNDING) + SOONEST if just_after else now  # so values agree with conditions
    end = now
    for turn in range(MAX_CASCADE + len(script.held)):
        script.values[script.time] = now
        if just_after:
            end = _look_ahead(script, now)
        rule = _next_to_fire(script)
        if rule < 0:
            return end
        script.last_fired[rule] = turn
        _fire(machine, script, rule, instant)
    raise Halt(ENDLESS)


@inner
def _look_ahead(script: Script, now: float) -> float:
    """`Protocol.stage_after`: move the time into the stage that begins `now`, and return its end."""
    script.values[script.time] = now * (1 + 2 * ROUNDING)
    end = math.inf
    is_first_look = True
    while True:
        earliest = end
        for term in range(len(script.held) + 1, script.first_slot):
            moment = compute(script.program, term, script.values)
            if now * (1 + ROUNDING) < moment < earliest:
                earliest = moment
        if earliest == end and not is_first_look:
            return end
        end = earliest
        script.values[script.time] = (now + end) / 2 if end < math.inf else 2 * now + 1
        is_first_look = False


@inner
def _next_to_fire(script: Script) -> int:
    """Look at every condition, and return the first rule that is pending, or -1."""
    first = -1
    for rule in range(len(script.held) - 1, -1, -1):
        holds = is_true(script, rule)
        if holds and not script.held[rule]:
            script.pending[rule] = True
            _remember(script, rule)
        if not holds and not script.persistent[rule]:
            script.pending[rule] = False
        script.held[rule] = holds
        if script.pending[rule]:
            first = rule
    return first


@inner
def _remember(script: Script, rule: int) -> None:
    for j in range(len(script.values)):
        script.old[rule, j] = script.values[j]


@inner
def _fire(machine: Machine, script: Script, rule: int, instant: float) -> None:
    script.pending[rule] = False
    if not script.from_trigger[rule]:
        _remember(script, rule)
    old = script.old[rule]
    old[script.time] = instant
    for number in range(script.first_steps[rule], script.first_steps[rule + 1]):
        step = script.steps[number]
        machine.status[CULPRIT] = number
        value = compute(script.program, step.term, old)
        if step.target > script.time:
            chance = compute(script.program, step.term + 1, old)
            if not (_is_count(value, 0.0) and 0 <= chance <= 1):
                raise Halt(BAD_DRAW)
            words, old[step.target] = binomial(load(machine.words), np.rint(value), chance)
            store(machine.words, words)
        elif step.target < script.counts and _is_count(value, step.least):
            script.values[step.target] = np.rint(value)
        elif step.target >= script.counts and math.isfinite(value):
            script.values[step.target] = value
        else:
            raise Halt(BAD_VALUE)


@inner
def _is_count(value: float, least: float) -> bool:
    whole = np.rint(value)
    return least <= whole < MAX_COUNT and abs(value - whole) < NEARLY_WHOLE + ROUNDING * abs(value)
