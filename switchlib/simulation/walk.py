"""The one step that every sampler is made of: walk until something happens."""

import math

from switchlib.jit import inner, keep_small, outlined
from switchlib.simulation.direct import steer_direct, walk_direct
from switchlib.simulation.machine import DUE, FROZEN, NOW, ORDER, SPENT, WAIT, Halt, Machine, bin_of
from switchlib.simulation.meter import EVENTS, LIMIT
from switchlib.simulation.table import walk_table

# Why a walk ended.
BELOW, ABOVE, TIME_UP, DEAD, OUT_OF_JUMPS = range(5)
STRIDE = 2**16  # jumps between looks at the meter


@outlined
def walk(machine: Machine, low: float, high: float, until: float, most: int, timed: bool, tally: bool) -> int:
    """Move the walker while ``low <= order < high``, up to time `until` and for `most` jumps.

    If `timed`, waiting times are drawn; if not, the clock adds up their means, which is cheaper.
    If `tally`, time goes into the histogram and events are counted by channel. A jump that is due
    after `until` stays due, so that stopping to look does not alter the path.
    """
    keep_small()
    status = machine.status
    while True:
        before = status[NOW]
        jumps = _jump(machine, low, high, until, min(most, STRIDE), timed, tally)
        most -= jumps
        machine.meter[EVENTS] += jumps
        if machine.meter[EVENTS] > machine.meter[LIMIT]:
            raise Halt(SPENT)
        if not low <= status[ORDER] < high:
            return BELOW if status[ORDER] < low else ABOVE
        if status[DUE] >= until:
            if until < math.inf:
                _wait_until(machine, until, tally)
            return DEAD if status[DUE] == math.inf else TIME_UP
        if most == 0:
            return OUT_OF_JUMPS
        if timed and status[NOW] == before:
            raise Halt(FROZEN)


@inner
def _jump(
    machine: Machine, low: float, high: float, until: float, most: int, timed: bool, tally: bool
) -> int:
    if not machine.uses_table:
        if machine.is_steered:
            return steer_direct(machine, high, most)
        return walk_direct(machine, low, high, until, most, timed, tally)
    # Constant flags let the compiler trim each copy of the table's loop.
    if tally:
        return walk_table(machine, low, high, until, most, timed, True)
    if timed:
        return walk_table(machine, low, high, until, most, True, False)
    return walk_table(machine, low, high, until, most, False, False)


@inner
def _wait_until(machine: Machine, until: float, tally: bool) -> None:
    if tally:
        machine.dwell[bin_of(machine)] += until - machine.status[NOW]
    machine.status[NOW] = until
    machine.status[WAIT] = machine.status[DUE] - until
