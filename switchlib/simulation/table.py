"""Exact SSA as a walk over a table of the states met so far.

A state's row has 64 equally likely cells. A jump of probability p gets floor(64 p) of them, each
naming the row that it leads to, so most events cost six random bits and one memory read. The few
cells left over stand for the remainders of all the probabilities, and a second random number picks
among those in full precision. A row is a function of its state alone: what the table happens to
hold changes the speed of a run and never its path.
"""

import math

import numpy as np

from switchlib.jit import inner, keep_small, likely, outlined
from switchlib.models.jumps import Array
from switchlib.models.state_set import clear, empty_set, look_up
from switchlib.simulation.guide import update_ratios
from switchlib.simulation.machine import (
    DUE,
    NOW,
    ORDER,
    WAIT,
    Machine,
    Table,
    bin_of,
    fire,
    order_of,
    set_state,
    update_rates,
)
from switchlib.simulation.random import SPARE, exponential, load, next_bits, next_six_bits, store, u64, unit

MEMORY = 2**27  # bytes for each worker; a full table starts afresh
CELLS = u64(64)
ROW = np.dtype([("wait", "f8"), ("order", "f8")])
UNLINKED = np.uint32(2**32 - 1)
LEFT_OVER = np.uint16(2**16 - 1)


def empty_table(channels: int, variables: int, is_used: bool) -> Table:
    """A table that takes up memory only as it fills."""
    row_bytes = 6 * int(CELLS) + 12 * channels + 8 * variables + 36
    size = max(2, MEMORY // row_bytes) if is_used else 0
    return Table(
        known=empty_set(size, variables),
        rows=np.empty(size, ROW),
        bins=np.empty(size, np.uint32),
        successors=np.empty(size * int(CELLS), np.uint32),
        channels=np.empty(size * int(CELLS), np.uint16),
        remainders=np.empty((size, channels)),
        links=np.empty((size, channels), np.uint32),
    )


@inner
def walk_table(
    machine: Machine, low: float, high: float, until: float, most: int, timed: bool, tally: bool
) -> int:
    """Make at most `most` jumps, as `switchlib.simulation.walk.walk` describes. Return how many."""
    table = machine.table
    words = load(machine.words)
    bits = machine.words[SPARE]
    now = machine.status[NOW]
    due = machine.status[DUE]
    wait = machine.status[WAIT]
    first_cell = _find_row(machine) * CELLS
    row = table.rows[first_cell // CELLS]
    left = most
    if math.isnan(due):
        words, draw = exponential(*next_bits(words)) if timed else (words, 1.0)
        wait = draw * row.wait
        due = now + wait
    while likely(due < until) and likely(low <= row.order) and likely(row.order < high) and likely(left > 0):
        words, bits = next_bits(words) if timed else next_six_bits(words, bits)
        cell = first_cell + bits % CELLS
        successor = u64(table.successors[cell])
        if tally or not likely(successor != UNLINKED):
            number = first_cell // CELLS
            channel = u64(table.channels[cell])
            if channel == LEFT_OVER:
                words, more_bits = next_bits(words)
                channel = _pick(table.remainders[number], unit(more_bits))
            if tally:
                machine.dwell[table.bins[number]] += wait
                machine.fired[channel] += 1
            successor = u64(table.links[number, channel])
            if not likely(successor != UNLINKED):
                successor = _link(machine, number, channel)
        first_cell = successor
        row = table.rows[first_cell // CELLS]
        now = due
        left -= 1
        words, draw = exponential(words, bits) if timed else (words, 1.0)
        wait = draw * row.wait
        due = now + wait
    set_state(machine, table.known.states[first_cell // CELLS])
    store(machine.words, words)
    machine.words[SPARE] = u64(0) if timed else bits
    machine.status[NOW] = now
    machine.status[DUE] = due
    machine.status[WAIT] = wait if tally else due - now  # only a tally needs it exactly, which costs time
    machine.status[ORDER] = row.order
    return most - left


@inner
def _pick(cumulative: Array, uniform: float) -> int:
    target = uniform * cumulative[-1]
    channel = u64(0)
    for i in range(len(cumulative) - 1):  # counting is faster than a search, which would branch
        channel += u64(cumulative[i] <= target)
    return channel


@outlined
def _link(machine: Machine, number: int, channel: int) -> int:
    """Make a jump for the first time, and note where it leads."""
    keep_small()
    table = machine.table
    is_full = table.known.size[0] == len(table.rows)
    set_state(machine, table.known.states[number])
    fire(machine, channel)
    successor = np.uint32(_find_row(machine) * CELLS)
    if not is_full:  # or else the table may have started afresh
        table.links[number, channel] = successor
        for cell in range(number * CELLS, number * CELLS + CELLS):
            if table.channels[cell] == channel:
                table.successors[cell] = successor
    return u64(successor)


@outlined
def _find_row(machine: Machine) -> int:
    """The number of the row of the walker's state, which is filled in if it is new."""
    keep_small()
    table = machine.table
    number = look_up(table.known, machine.values, False)
    if number >= 0:
        return u64(number)
    update_rates(machine)
    order = order_of(machine)
    bin_number = bin_of(machine)
    rates = machine.rates
    plain_total = rates.sum()
    wait = 1 / plain_total
    if machine.is_steered:  # the clock then adds up the logarithm of the weight
        update_ratios(machine)
        for channel in range(machine.channels):
            rates[channel] *= machine.tilt.ratios[channel]
        wait = math.log(rates.sum() / plain_total) if rates.sum() else math.inf
    if table.known.size[0] == len(table.rows):
        clear(table.known)
    number = look_up(table.known, machine.values, True)
    table.rows[number].wait = wait
    table.rows[number].order = order
    table.bins[number] = bin_number
    if wait < math.inf:
        _share_out_cells(table, number, rates)
    return u64(number)


@inner
def _share_out_cells(table: Table, number: int, rates: Array) -> None:
    free = number * np.int64(CELLS)
    for cell in range(free, free + np.int64(CELLS)):
        table.successors[cell] = UNLINKED
        table.channels[cell] = LEFT_OVER
    total = rates.sum()
    remainders = 0.0
    for channel in range(table.links.shape[1]):
        share = rates[channel] / total * CELLS
        for _ in range(int(share)):
            table.channels[free] = channel
            free += 1
        remainders += share - int(share)
        table.remainders[number, channel] = remainders
        table.links[number, channel] = UNLINKED
