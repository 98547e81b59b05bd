"""The compiled loops behind the calls of `Walker`, which describes their arguments."""

import numpy as np

from switchlib.jit import kernel
from switchlib.models.jumps import Array
from switchlib.simulation.guide import guide_value
from switchlib.simulation.machine import DUE, NOW, ORDER, Machine, copy_state, place
from switchlib.simulation.meter import EVENTS, FOREVER
from switchlib.simulation.random import start_stream
from switchlib.simulation.walk import ABOVE, BELOW, DEAD, OUT_OF_JUMPS, walk

# Where a run is: in basin A; out of it, but short of the first interface; or past that since it left A.
INSIDE, NEAR, BEYOND = range(3)


@kernel
def record(machine: Machine, starts: Array, key: Array, stream: int, times: Array, states: Array) -> None:
    for run in range(len(states)):
        start_stream(machine.words, key, stream + run)
        place(machine, starts[run])
        for i in range(len(times)):
            walk(machine, -np.inf, np.inf, times[i], FOREVER, True, False)
            copy_state(machine, states[run, i])


@kernel
def run(
    machine: Machine,
    states: Array,
    key: Array,
    stream: int,
    low: float,
    high: float,
    until: float,
    most: int,
    timed: bool,
    tally: bool,
    give_up: bool,
) -> tuple[Array, Array, Array]:
    orders = np.empty(len(states))
    clocks = np.empty(len(states))
    outcomes = np.zeros(len(states), np.int8)
    for i in range(len(states)):
        start_stream(machine.words, key, stream + i)
        place(machine, states[i])
        outcomes[i] = walk(machine, low, high, until, most, timed, tally)
        copy_state(machine, states[i])
        orders[i] = machine.status[ORDER]
        clocks[i] = machine.status[NOW]
        if give_up and outcomes[i] == OUT_OF_JUMPS:
            break
    return orders, clocks, outcomes


@kernel
def run_to_core(machine: Machine, states: Array, key: Array, stream: int, high: float, most: int) -> Array:
    outcomes = np.full(len(states), OUT_OF_JUMPS, np.int8)
    for i in range(len(states)):
        start_stream(machine.words, key, stream + i)
        place(machine, states[i])
        for _ in range(most):
            outcomes[i] = (
                walk(machine, -np.inf, high, np.inf, 1, False, False) if guide_value(machine) else BELOW
            )
            if outcomes[i] != OUT_OF_JUMPS:
                break
        copy_state(machine, states[i])
        if outcomes[i] == OUT_OF_JUMPS:
            break
    return outcomes


@kernel
def trace(
    machine: Machine, start: Array, key: Array, stream: int, low: float, high: float, most: int
) -> Array:
    start_stream(machine.words, key, stream)
    place(machine, start)
    rows = [0.0 for _ in range(0)]
    walk(machine, low, high, np.inf, 0, False, False)
    _note(machine, BEYOND, rows)
    for _ in range(most):
        if not (low <= machine.status[ORDER] < high and machine.status[DUE] < np.inf):
            break
        walk(machine, low, high, np.inf, 1, False, False)
        _note(machine, BEYOND, rows)
    return np.array(rows)


@kernel
def cross(
    machine: Machine,
    start: Array,
    key: Array,
    stream: int,
    phase: int,
    edges: Array,
    until: float,
    most: int,
    patience: int,
    every: int,
    tally: bool,
) -> tuple[int, int, float, Array, Array]:
    start_stream(machine.words, key, stream)
    place(machine, start)
    crossings = [0.0 for _ in range(0)]
    samples = [0.0 for _ in range(0)]
    time_inside = 0.0
    events = machine.meter[EVENTS]
    last_event = events + min(most, FOREVER - events)
    last_change = events
    next_sample = events + np.int64(machine.words[0] % np.uint64(every))
    while True:
        low = -np.inf if phase == INSIDE else edges[0]
        jumps = min(next_sample, last_event, last_change + patience) - events
        began = machine.status[NOW]
        outcome = walk(machine, low, edges[phase], until, jumps, True, tally and phase != BEYOND)
        events = machine.meter[EVENTS]
        if phase == INSIDE:
            time_inside += machine.status[NOW] - began
        if outcome == OUT_OF_JUMPS and events == next_sample:
            _note(machine, phase, samples)
            next_sample += every
        elif outcome == BELOW:
            phase = INSIDE
            last_change = events
        elif outcome == ABOVE and phase != BEYOND:
            phase += 1
            last_change = events
            if phase == BEYOND:
                _note(machine, phase, crossings)
        else:
            return outcome, phase, time_inside, np.array(crossings), np.array(samples)


@kernel
def _note(machine: Machine, phase: int, rows: list[float]) -> None:
    """Append the clock, the phase and the state."""
    rows.append(machine.status[NOW])
    rows.append(phase)
    for i in range(machine.summands.shape[1]):
        rows.append(machine.values[i])


@kernel
def guide_values(machine: Machine, states: Array) -> Array:
    values = np.empty(len(states))
    for i in range(len(states)):
        place(machine, states[i])
        values[i] = guide_value(machine)
    return values


@kernel
def roam(machine: Machine, start: Array, key: Array, jumps: int, high: float, until: float) -> None:
    start_stream(machine.words, key, 0)
    outcome = DEAD
    restarts = 0
    while machine.meter[EVENTS] < jumps and restarts < 1_000:
        if outcome != OUT_OF_JUMPS:
            place(machine, start)
            restarts += 1
        outcome = walk(machine, -np.inf, high, until, 1_024, True, True)
