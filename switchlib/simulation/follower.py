"""A walker for a model with events or pulses."""

from contextlib import suppress
from typing import Any

import numpy as np

from switchlib.jit import by_reference
from switchlib.models.expressions import Tree, evaluate
from switchlib.models.jumps import MAX_COUNT, Array
from switchlib.models.protocol import MAX_CASCADE, TIME, Protocol
from switchlib.models.rules import Draw
from switchlib.simulation import machine as halts
from switchlib.simulation.firing import STEP, Script
from switchlib.simulation.machine import CULPRIT, NOW, Halt
from switchlib.simulation.meter import LIMIT, Meter
from switchlib.simulation.program import assemble
from switchlib.simulation.stages import STAGE_COST, Records, follow
from switchlib.simulation.walker import DIRECT, Kernels, Walker, Watch


class Follower(Walker):
    """Runs a protocol that is `ready`. A start has a value for each of the protocol's `columns`."""

    def __init__(
        self, protocol: Protocol, binned: tuple[Tree, ...] = (), *, kernels: Kernels = DIRECT, bins: int = 0
    ) -> None:
        self.protocol = protocol
        draws = max((rule.draws for rule in protocol.rules), key=len, default=())
        self._names = [*protocol.columns, TIME, *(draw.name for draw in draws)]
        self._script = _lay_out(protocol, self._names)
        self._by_reference = by_reference(self._script)
        super().__init__(protocol.jumps, Watch(protocol.watch, binned), kernels=kernels, bins=bins)

    def count_on(self, meter: Meter) -> None:
        super().count_on(meter)
        self._script.stages[0] = 0

    def follow(
        self, starts: Array, times: Any, *, states: Array | None = None, tally: bool = False
    ) -> Records:
        """Run from each start to the last of `times`, or to the goal. The counts may go into `states`."""
        self.meter.check()
        remedy = "Use a longer period, or raise max_events=."
        self.protocol.check_periods(len(starts) * times[-1], self.meter.counts[LIMIT] / STAGE_COST, remedy)
        records = self._records(len(starts), len(times), states, tally)
        with self.machine() as machine:
            key, stream = self._streams(len(starts))
            starts = np.array(starts, float, order="C")
            follow(machine, self._by_reference, starts, key, stream, np.array(times, float), records)
        return records

    def roam(self, start: Array, waiting: Meter) -> Array:
        """The bins that one run meets, until its meter is spent."""
        self._supplier.meter = waiting
        with suppress(Halt):  # or the bins are full, or there is a fault that a real run will report
            records = self._records(1, 1, None, tally=True)
            follow(
                self._plain, self._by_reference, start[None].copy(), self._key, 0, np.array([np.inf]), records
            )
        return self._fields.bins.states[: self._fields.bins.size[0]]

    def _records(self, runs: int, times: int, states: Array | None, tally: bool) -> Records:
        return Records(
            states=np.empty((runs, times, len(self.jumps.counts)), np.int64) if states is None else states,
            settings=np.empty((runs, times, len(self.protocol.settings))),
            fired=np.empty((runs, len(self.jumps.channels) if tally else 0), np.int64),
            clocks=np.empty(runs),
            outcomes=np.empty(runs, np.int8),
        )

    def _explain(self, reason: int) -> BaseException:
        protocol = self.protocol
        now = float(self._fields.status[NOW])
        culprit = int(self._fields.status[CULPRIT])
        if reason == halts.ENDLESS:
            return protocol.endless(np.flatnonzero(self._script.last_fired > MAX_CASCADE / 2).tolist(), now)
        if reason == halts.BAD_SLOT:
            return protocol.undefined(list(protocol.slots)[culprit], now)
        if reason not in (halts.BAD_DRAW, halts.BAD_VALUE):
            return super()._explain(reason)
        number = int(np.searchsorted(self._script.first_steps, culprit, "right")) - 1
        rule = protocol.rules[number]
        step = [*rule.draws, *rule.assignments][culprit - self._script.first_steps[number]]
        old = dict(zip(self._names, self._script.old[number], strict=False))
        place = protocol.place(old, now)
        if isinstance(step, Draw):
            return rule.bad_draw(evaluate(step.trials, old), evaluate(step.chance, old), place)
        return rule.bad_value(step, evaluate(rule.assignments[step], old), place)


def _lay_out(protocol: Protocol, names: list[str]) -> Script:
    rules = protocol.rules
    index = {name: i for i, name in enumerate(names)}
    trees = [*(rule.condition for rule in rules), protocol.goal, *protocol.moments]
    first_slot = len(trees)
    trees += protocol.slots.values()
    steps = []
    first_steps = [0]
    for rule in rules:
        for draw in rule.draws:
            steps.append((len(trees), index[draw.name], 0.0))
            trees += [draw.trials, draw.chance]
        for target, value in rule.assignments.items():
            steps.append((len(trees), index[target], -MAX_COUNT if target in protocol.signed else 0.0))
            trees.append(value)
        first_steps.append(len(steps))
    return Script(
        program=assemble([], trees, index),
        first_slot=first_slot,
        edge=protocol.edge,
        counts=len(protocol.jumps.counts),
        time=index[TIME],
        steps=np.array(steps, STEP),
        first_steps=np.array(first_steps),
        is_armed_at_start=np.array([rule.is_armed_at_start for rule in rules], bool),
        from_trigger=np.array([rule.event.values_from_trigger for rule in rules], bool),
        persistent=np.array([rule.event.persistent for rule in rules], bool),
        values=np.ones(len(names) + 1),
        old=np.ones((len(rules), len(names) + 1)),
        held=np.zeros(len(rules), bool),
        pending=np.zeros(len(rules), bool),
        last_fired=np.zeros(len(rules), np.int64),
        state=np.zeros(len(protocol.jumps.variables)),
        end=np.zeros(1),
        stages=np.zeros(1, np.int64),
    )
