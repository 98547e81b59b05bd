"""Exact SSA as a walk over a table of the states met so far, for networks that often come back to a state.

A state's row has 64 equally likely cells. A jump of probability p gets floor(64 p) of them, each
naming the row that it leads to, so most events cost six random bits and one memory read. The few
cells left over stand for the remainders of all the probabilities, and a second random number picks
among those in full precision. A row is a function of its state alone: what the table happens to
hold changes the speed of a run and never its path.
"""

from switchlib.compiled import i64, inlined, inner, u64
from switchlib.models.state_set import look_up
from switchlib.simulation.direct import fire
from switchlib.simulation.machine import (
    BAD_COUNT,
    CELLS,
    FINE,
    NO_BIN,
    NO_ROW,
    TABLE_FULL,
    Machine,
    number_in,
)
from switchlib.simulation.random import exponential, next_bits, unit

UNLINKED = 2**32 - 1
LEFT_OVER = 2**16 - 1


@inner
def walk_table(machine: Machine) -> int:
    """Jump until one of the machine's limits is reached, and return FINE; or return what prevents that."""
    states = machine.states
    origin = channel = -1
    while True:
        row = look_up(states, machine.values, False)
        if row < 0:
            return NO_ROW
        if channel >= 0:
            _link(machine, origin, channel, row)
        origin, channel = _follow_links(machine, u64(row))
        for i in range(states.width):
            machine.values[i] = states.keys[origin * states.width + i]
        if channel < 0:
            return FINE
        if not fire(machine, channel):
            return BAD_COUNT


@inlined
def _follow_links(machine: Machine, row: int) -> tuple[int, int]:
    """The hot loop. Return the last row, and the channel of a jump from it that has no link yet, or -1."""
    # Copies can stay in the processor's registers.
    now, wait, due, cell, events = machine.now, machine.wait, machine.due, machine.cell, machine.events
    low, high, until, stop = machine.low, machine.high, machine.until, machine.stop
    is_scheduled = machine.is_scheduled
    while True:
        if not is_scheduled:
            bits = next_bits(machine)
            cell = bits % u64(CELLS)
            wait = machine.rows[row].wait * (exponential(machine, bits) if machine.is_timed else 1.0)
            due = now + wait
        if not (low <= machine.rows[row].order < high and due < until and events < stop):
            channel = -1
            break
        successor = machine.successors[row, cell]
        if successor == UNLINKED or machine.is_tallied:
            first = i64(row) * machine.channel_count
            channel = i64(machine.cell_channels[row, cell])
            if channel == LEFT_OVER:
                channel = _pick_remainder(machine, first)
            if machine.is_tallied:
                machine.dwell[machine.row_bins[row]] += wait
                machine.fired[channel] += 1
            successor = machine.links[u64(first + channel)]
            if successor == UNLINKED:
                break
        row = u64(successor)
        now = due
        events += 1
        is_scheduled = False
    machine.now, machine.wait, machine.due, machine.cell, machine.events = now, wait, due, cell, events
    machine.is_scheduled = True
    machine.order = machine.rows[row].order
    return i64(row), channel


@inlined
def _pick_remainder(machine: Machine, first: int) -> int:
    last = u64(first + machine.channel_count - 1)
    target = unit(next_bits(machine)) * machine.remainders[last]
    channel = 0
    for i in range(u64(first), last):  # counting is faster than a search, which would branch
        channel += machine.remainders[i] <= target
    return channel


@inlined
def _link(machine: Machine, origin: int, channel: int, successor: int) -> None:
    machine.links[origin * machine.channel_count + channel] = successor
    for cell in range(CELLS):
        if machine.cell_channels[origin, cell] == channel:
            machine.successors[origin, cell] = successor


@inner
def add_row(machine: Machine) -> int:
    """Make a row for the walker's state, whose rates the direct method has just worked out."""
    total = machine.total
    bin_number = number_in(machine, machine.bins, True)
    if bin_number < 0:
        return NO_BIN
    row = look_up(machine.states, machine.values, True)
    if row < 0:
        return TABLE_FULL
    machine.rows[row].wait = machine.mean_wait
    machine.rows[row].order = machine.order
    machine.row_bins[row] = bin_number
    for cell in range(CELLS):
        machine.successors[row, cell] = UNLINKED
        machine.cell_channels[row, cell] = LEFT_OVER
    cell = 0
    remainders = 0.0
    for channel in range(machine.channel_count if total else 0):
        share = machine.rates[channel] * machine.ratios[machine.channels[channel].kind] / total * CELLS
        for _ in range(int(share)):
            machine.cell_channels[row, cell] = channel
            cell += 1
        remainders += share - int(share)
        machine.remainders[row * machine.channel_count + channel] = remainders
        machine.links[row * machine.channel_count + channel] = UNLINKED
    return FINE
