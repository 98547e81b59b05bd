"""Fire the events of one instant. The simulator and the solver both do it here.

Each rule becomes a list of *steps*, each of which stores a term in an entry of the walker's values. All that
a firing must remember is in those values too, so it can stop at a random draw. The simulator then draws a
number and goes on, and the solver goes on from every outcome.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from switchlib.compiled import inlined, inner, kernel
from switchlib.models.expressions import Tree, evaluate, names, substitute
from switchlib.models.jumps import MAX_COUNT, Array
from switchlib.models.protocol import MAX_CASCADE, Protocol
from switchlib.models.rules import NEARLY_WHOLE, Rule
from switchlib.models.switching import ROUNDING, SOONEST, TIME
from switchlib.simulation.machine import BAD_SLOT, BAD_VALUE, DRAW, ENDLESS, FINE, Machine
from switchlib.simulation.program import Assembler, compute

# What a step may store. A draw's term is its number of trials, and the next term is its chance.
REAL, COUNT, SIGNED_COUNT, BINOMIAL = range(4)
STEP = "next step"  # or 0 between rules
BEFORE = " before rule "  # in the name of an old value
TURN = "rules fired"  # at this instant


class Step(NamedTuple):
    """Store `trees[0]` in the `target`, or a binomial draw from both `trees`."""

    rule: Rule
    target: str
    kind: int
    trees: tuple[Tree, ...]


def condition_column(number: int) -> str:
    """The name of a rule's condition, as it was when last looked at."""
    return f"condition {number}"


class Script:
    """A protocol as a machine's `fields`. A run remembers the values in `memory`; all others are scratch."""

    def __init__(self, protocol: Protocol, program: Assembler) -> None:
        self.protocol = protocol
        self.steps: list[Any] = [None]
        rules = []
        last_steps = set()
        for number, rule in enumerate(protocol.rules):
            old = {name: f"{name}{BEFORE}{number}" for name in protocol.columns if name in rule.reads}
            remember = len(self.steps)
            self.steps += [Step(rule, copy, REAL, (name,)) for name, copy in old.items()]
            body = len(self.steps)
            self._add_body(rule, old, pending := f"pending {number}")
            last_steps.add(len(self.steps) - 1)
            entries = program.entry(condition_column(number)), program.entry(pending)
            rules.append((*entries, remember, body, rule.event.values_from_trigger, rule.event.persistent))
        steps = [(0, 0, 0, 0)]
        for number, step in enumerate(self.steps[1:], 1):
            following = 0 if number in last_steps else number + 1
            steps.append((program.add(step.trees), program.entry(step.target), step.kind, following))
        conditions = map(condition_column, range(len(rules)))
        targets = (step.target for step in self.steps[1:])
        self.memory = list(dict.fromkeys([*protocol.columns, *conditions, *targets, TIME, STEP, TURN]))
        self.entries = np.array([program.entry(name) for name in self.memory])
        self.fields = {
            "rule_count": len(rules),
            "rules": rules,
            "steps": steps,
            "first_condition": program.add([*(rule.condition for rule in protocol.rules), protocol.goal]),
            "first_moment": program.add(protocol.moments),
            "first_slot": program.add(protocol.slots.values()),
            "slot_count": len(protocol.slots),
            "time_entry": program.entry(TIME),
            "step_entry": program.entry(STEP),
            "turn_entry": program.entry(TURN),
            "edge": protocol.edge,
        }

    def _add_body(self, rule: Rule, old: dict[str, str], pending: str) -> None:
        """One target after another. Old values and draws are wiped early, so that the solver's rows merge."""
        self.steps.append(Step(rule, pending, REAL, (0.0,)))
        scratch = old | {draw.name: draw.name for draw in rule.draws}
        rest = rule
        for target, value in rule.assignments.items():
            count = max((i + 1 for i, draw in enumerate(rest.draws) if draw.name in names(value)), default=0)
            for name, *trees in rest.draws[:count]:
                self.steps.append(Step(rule, name, BINOMIAL, tuple(substitute(tree, old) for tree in trees)))
            kind = SIGNED_COUNT if target in self.protocol.signed else COUNT
            kind = REAL if target in self.protocol.settings else kind
            self.steps.append(Step(rule, target, kind, (substitute(value, old),)))
            later = {name: tree for name, tree in rest.assignments.items() if name != target}
            rest = rest._replace(draws=rest.draws[count:], assignments=later)
            for name in [name for name in scratch if name not in rest.reads]:
                self.steps.append(Step(rule, scratch.pop(name), REAL, (0.0,)))

    def error(self, machine: Machine, reason: int) -> ValueError:
        """What to tell the user of a firing that has failed."""
        values = dict(zip(self.memory, machine["values"][self.entries], strict=True))
        if reason == BAD_SLOT:
            return self.protocol.undefined(list(self.protocol.slots)[machine["culprit"]], machine["now"])
        if reason == ENDLESS:
            return self.protocol.endless(
                np.flatnonzero(machine["last_turns"] > MAX_CASCADE / 2), machine["now"]
            )
        step = self.steps[int(values[STEP])]
        read = {name.partition(BEFORE)[0]: values[name] for tree in step.trees for name in names(tree)}
        place = self.protocol.place(read, machine["now"])
        numbers = [evaluate(tree, values) for tree in step.trees]
        if step.kind == BINOMIAL:
            return step.rule.bad_draw(*numbers, place)
        return step.rule.bad_value(step.target, *numbers, place)


@inner
def fire_events(machine: Machine, just_after: bool) -> int:
    """Fire the rules that turn true now, or `just_after` now, until none is pending or a DRAW is needed."""
    values = machine.values
    while True:
        if not values[machine.step_entry]:
            values[machine.time_entry] = machine.now
            if just_after:
                _look_ahead(machine)
            number = _first_pending(machine)
            if number < 0:
                values[machine.turn_entry] = 0.0
                return FINE
            values[machine.turn_entry] += 1
            machine.last_turns[number] = values[machine.turn_entry]
            if values[machine.turn_entry] > MAX_CASCADE + machine.rule_count:
                return ENDLESS
            rule = machine.rules[number]
            values[machine.step_entry] = rule.body if rule.from_trigger else rule.remember
            # New values read a time at which the conditions that set them off already hold.
            values[machine.time_entry] = (
                machine.now * (1 + 2 * ROUNDING) + SOONEST if just_after else machine.now
            )
        step = machine.steps[int(values[machine.step_entry])]
        value = compute(machine, step.term)
        if not (math.isfinite(value) if step.kind == REAL else _is_count(value, step.kind)):
            return BAD_VALUE
        value = value if step.kind == REAL else np.rint(value) + 0.0  # which turns -0.0 into 0.0
        if step.kind == BINOMIAL:
            machine.trials = value
            machine.chance = compute(machine, step.term + 1)
            return DRAW if 0 <= machine.chance <= 1 else BAD_VALUE
        store(machine, value)


@inner
def store(machine: Machine, value: float) -> None:
    """Finish a step with this value."""
    step = machine.steps[int(machine.values[machine.step_entry])]
    machine.values[step.target] = value
    machine.values[machine.step_entry] = step.next


@inlined
def _look_ahead(machine: Machine) -> None:
    """`Protocol.stage_after`: find the end of the stage that begins now, and move the time into it."""
    now = machine.now
    machine.values[machine.time_entry] = now * (1 + 2 * ROUNDING)
    machine.stage_end = math.nan
    end = math.inf
    while True:
        for term in range(machine.first_moment, machine.first_slot):
            moment = compute(machine, term)
            if now * (1 + ROUNDING) < moment < end:
                end = moment
        if end == machine.stage_end:
            return
        machine.stage_end = end
        machine.values[machine.time_entry] = (now + end) / 2 if end < math.inf else 2 * now + 1


@inlined
def _first_pending(machine: Machine) -> int:
    """Look at every condition, and return the first rule that is triggered and has yet to fire, or -1."""
    values = machine.values
    first = -1
    for number in range(machine.rule_count - 1, -1, -1):
        rule = machine.rules[number]
        holds = compute(machine, machine.first_condition + number)
        if holds > values[rule.held]:
            values[rule.pending] = 1.0
            for i in range(rule.remember, rule.body):
                values[machine.steps[i].target] = compute(machine, machine.steps[i].term)
        if not holds and not rule.persistent:
            values[rule.pending] = 0.0
        values[rule.held] = holds
        if values[rule.pending]:
            first = number
    return first


@inlined
def _is_count(value: float, kind: int) -> bool:
    whole = np.rint(value)
    least = -MAX_COUNT if kind == SIGNED_COUNT else 0
    return least <= whole < MAX_COUNT and abs(value - whole) < NEARLY_WHOLE + ROUNDING * abs(value)


@kernel
def fire_rows(machine: Machine, entries: Array, rows: Array, draws: Array, just_after: bool) -> int:
    """Go on with the firing in each row of memory. One that stopped at a draw has its outcome in `draws`.

    That row of `draws` then gets the trials and the chance of the next, if the firing stops at one.
    """
    for row in range(len(rows)):
        for i in range(len(entries)):
            machine.values[entries[i]] = rows[row, i]
        if machine.values[machine.step_entry]:
            store(machine, draws[row, 0])
        reason = fire_events(machine, just_after)
        if reason > DRAW:
            return reason
        for i in range(len(entries)):
            rows[row, i] = machine.values[entries[i]]
        draws[row, 0] = machine.trials if reason == DRAW else 0.0
        draws[row, 1] = machine.chance if reason == DRAW else 0.0
    return FINE
