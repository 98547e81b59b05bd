"""Exact SSA as a walk over a table of the states met so far, for networks that often come back to a state.

A state's row has a *branch* for each jump that can happen, and 64 equally likely cells. A branch of
probability p gets floor(64 p) of them, each naming the row that it leads to, so most events cost six
random bits and one memory read. The few cells left over stand for the remainders of all the probabilities,
and a second random number picks among those in full precision. A row is a function of its state alone:
what the table happens to hold changes the speed of a run and never its path.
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
    machine.branch = -1
    while True:
        row = look_up(states, machine.values, False)
        if row < 0:
            return NO_ROW
        _link(machine, row)
        _follow_links(machine, u64(row))
        for i in range(states.width):
            machine.values[i] = states.keys[u64(machine.row * states.width + i)]
        if machine.branch < 0:
            return FINE
        if not fire(machine, i64(machine.branches[machine.branch].channel)):
            return BAD_COUNT


@inlined
def _follow_links(machine: Machine, row: int) -> None:
    """The hot loop. It notes the last row, and the branch from it that has no link yet, or -1."""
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
            machine.branch = -1
            break
        successor = machine.successors[row, cell]
        if successor == UNLINKED or machine.is_tallied:
            branch = _branch_of(machine, row, cell)
            if machine.is_tallied:
                machine.dwell[machine.details[row].bin] += wait
                machine.fired[u64(machine.branches[branch].channel)] += 1
            successor = machine.branches[branch].successor
            if successor == UNLINKED:
                machine.branch = branch
                break
        row = u64(successor)
        now = due
        events += 1
        is_scheduled = False
    machine.now, machine.wait, machine.due, machine.cell, machine.events = now, wait, due, cell, events
    machine.is_scheduled = True
    machine.order = machine.rows[row].order
    machine.row = row


@inlined
def _branch_of(machine: Machine, row: int, cell: int) -> int:
    details = machine.details[row]
    branch = details.first_branch
    if details.cells[cell] != LEFT_OVER:
        return branch + details.cells[cell]
    target = unit(next_bits(machine)) * details.remainders
    while machine.branches[branch].remainders <= target:
        branch += u64(1)
    return branch


@inner
def _link(machine: Machine, successor: int) -> None:
    """Note where the last jump led, if there was one."""
    if machine.branch >= 0:
        machine.branches[machine.branch].successor = successor
        details = machine.details[machine.row]
        for cell in range(CELLS):
            if details.cells[cell] == machine.branch - i64(details.first_branch):
                machine.successors[machine.row, cell] = successor


@inner
def add_row(machine: Machine) -> int:
    """Make a row for the walker's state, whose rates the direct method has just worked out."""
    bin_number = number_in(machine, machine.bins, True)
    if bin_number < 0:
        return NO_BIN
    first = machine.branch_count if machine.states.filled[0] else 0
    row = look_up(machine.states, machine.values, first + machine.candidate_count <= len(machine.branches))
    if row < 0:
        return TABLE_FULL
    _link(machine, row)
    machine.rows[row].wait = machine.mean_wait
    machine.rows[row].order = machine.order
    details = machine.details[row]
    details.bin = bin_number
    details.first_branch = first
    details.remainders = 0.0
    for cell in range(CELLS):
        machine.successors[row, cell] = UNLINKED
        details.cells[cell] = LEFT_OVER
    cell = 0
    machine.branch_count = first
    for position in range(machine.candidate_count):
        channel = machine.candidates[position]
        rate = machine.rates[channel] * machine.ratios[machine.channels[channel].kind]
        if rate:
            share = rate / machine.total * CELLS
            while share >= 1:
                details.cells[cell] = machine.branch_count - first
                cell += 1
                share -= 1
            details.remainders += share
            branch = machine.branches[machine.branch_count]
            branch.remainders = details.remainders
            branch.channel = channel
            branch.successor = UNLINKED
            machine.branch_count += 1
    return FINE
