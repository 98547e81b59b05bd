"""What the kernels know of a model and of its one walker, and the small steps that they share."""

import math
from typing import NamedTuple

import numpy as np

from switchlib.jit import inner, keep_small, likely, outlined
from switchlib.models.jumps import MAX_COUNT, Array
from switchlib.models.state_set import StateSet, look_up
from switchlib.simulation.averages import AverageTable, fetch_means
from switchlib.simulation.program import Program, compute

# Entries of Machine.status. The next jump is DUE after the time WAIT, or DUE is NaN until that is drawn.
NOW, DUE, WAIT, ORDER, CULPRIT = range(5)
# Why a kernel raised Halt. CULPRIT is the channel at fault, if there is one.
SPENT, BAD_RATE, BAD_COUNT, NO_AVERAGE, UNDEFINED, BINS_FULL, FROZEN = range(7)
BAD_VALUE, BAD_DRAW, BAD_SLOT, ENDLESS = range(7, 11)  # in a protocol, where CULPRIT is a step or a slot
MAX_RATE = 1e300  # so that the sum of the rates is finite too


class Halt(Exception):
    """A kernel cannot go on. Python turns the reason and the walker's state into a message."""


class Lists(NamedTuple):
    """List i is ``items[starts[i]:starts[i + 1]]``."""

    starts: Array
    items: Array


class Table(NamedTuple):
    """A row for each state met so far; see `switchlib.simulation.table`."""

    known: StateSet
    rows: Array  # the mean waiting time and the order parameter
    bins: Array
    successors: Array  # for each cell, the first cell of the row that it leads to,
    channels: Array  # and the channel that it stands for
    remainders: Array  # for each row and channel, the running sum of what fills no whole cell,
    links: Array  # and the successor


class Gates(NamedTuple):
    """Channels by a value that must not be 0 for them to fire; see `switchlib.simulation.gates`."""

    entries: Array  # of the walker's values. There are none if gates would not pay.
    channels: Lists
    open: Array


class Tilt(NamedTuple):
    """A guide g, and what it makes of the walker's state; see `switchlib.simulation.guide`."""

    known: StateSet
    chances: Array
    orders: Array
    typical: Array
    b: float
    kinds: Array  # of each channel. Those of one kind change g alike, and kind 0 leaves it alone.
    examples: Array  # a channel of each kind
    kind_ratios: Array  # g(y) / g(x) for each kind,
    ratios: Array  # and for each channel


class Machine(NamedTuple):
    """The program computes the rates, the order parameter, the bin's values and the guide's variables."""

    program: Program
    summands: Array  # a row of weights for each sum that is kept beside the variables
    moved: Array  # for each channel, the values that it changes,
    moves: Array  # by how much,
    stale: Lists  # the groups of averages that this alters,
    affected: Lists  # and the channels whose rates it alters, unless there are gates
    gates: Gates
    floors: Array  # the least that each value may be
    averages: AverageTable
    uses_table: bool
    table: Table
    is_steered: bool
    tilt: Tilt
    values: Array  # the walker's variables, then the sums, then the averages, then a 1
    status: Array
    words: Array  # its random generator
    channels: int
    rates: Array  # padded with zeros to a multiple of four
    cumulative: Array
    hints: Array  # where the direct method starts its search
    scratch: Array
    bins: StateSet
    dwell: Array  # time spent in each bin
    fired: Array  # events of each channel
    meter: Array


@inner
def set_state(machine: Machine, state: Array) -> None:
    """Put the walker in a state."""
    width = machine.summands.shape[1]
    for i in range(width):
        machine.values[i] = state[i]
    for k in range(len(machine.summands)):
        total = 0.0
        for i in range(width):
            total += machine.summands[k, i] * machine.values[i]
        machine.values[width + k] = total


@inner
def place(machine: Machine, state: Array) -> None:
    """Put the walker in a state, at time 0."""
    set_state(machine, state)
    machine.status[NOW] = 0.0
    machine.status[DUE] = np.nan


@inner
def copy_state(machine: Machine, target: Array) -> None:
    """Write the walker's state into `target`."""
    for i in range(len(target)):
        target[i] = machine.values[i]


@inner
def shift(machine: Machine, channel: int, direction: float) -> bool:
    """Apply a channel's change to the walker's state, or undo it. Are the counts still in range?"""
    in_range = True
    row = np.uint64(channel)
    for i in range(machine.moved.shape[1]):
        entry = machine.moved[row, i]
        count = machine.values[entry] + direction * machine.moves[row, i]
        machine.values[entry] = count
        in_range &= (count >= machine.floors[entry]) & (count < MAX_COUNT)
    return in_range


@inner
def fire(machine: Machine, channel: int) -> None:
    """Change the walker's state by one jump."""
    if not likely(shift(machine, channel, 1.0)):
        shift(machine, channel, -1.0)
        machine.status[CULPRIT] = channel
        raise Halt(BAD_COUNT)


@inner
def _update_means(machine: Machine, group: int) -> None:
    if not likely(fetch_means(machine.averages, group, machine.values)):
        raise Halt(NO_AVERAGE)


@inner
def update_rate(machine: Machine, channel: int) -> float:
    """Work out one channel's rate in the walker's state."""
    rate = compute(machine.program, channel, machine.values)
    machine.rates[np.uint64(channel)] = rate
    if not likely((rate >= 0) & (rate < MAX_RATE)):
        machine.status[CULPRIT] = channel
        raise Halt(BAD_RATE)
    return rate


@outlined
def update_rates(machine: Machine) -> None:
    """Work out every rate in the walker's state."""
    keep_small()
    for group in range(len(machine.averages.columns)):
        _update_means(machine, group)
    for channel in range(machine.channels):
        update_rate(machine, channel)


@inner
def update_after(machine: Machine, channel: int) -> None:
    """Work out just those rates that a channel's jump has altered."""
    row = np.uint64(channel)
    next_row = row + np.uint64(1)
    if not likely(len(machine.stale.items) == 0):
        for i in range(machine.stale.starts[row], machine.stale.starts[next_row]):
            _update_means(machine, machine.stale.items[i])
    for i in range(machine.affected.starts[row], machine.affected.starts[next_row]):
        update_rate(machine, machine.affected.items[i])


@inner
def order_of(machine: Machine) -> float:
    """The order parameter in the walker's state."""
    order = compute(machine.program, machine.channels, machine.values)
    if math.isnan(order):
        raise Halt(UNDEFINED)
    return min(order, 1e308)  # so that it stays below a window's infinite top


@outlined
def bin_of(machine: Machine) -> int:
    """The histogram bin of the walker's state."""
    keep_small()
    for i in range(machine.bins.states.shape[1]):
        machine.scratch[i] = compute(machine.program, machine.channels + 1 + i, machine.values)
        if not math.isfinite(machine.scratch[i]):
            raise Halt(UNDEFINED)
    number = look_up(machine.bins, machine.scratch, True)
    if number < 0:
        raise Halt(BINS_FULL)
    return number
