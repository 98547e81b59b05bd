"""The direct method for networks in which most reactions are off at any moment.

A promoter with 27 states has a hundred reactions, of which a handful can fire. A reaction's *gate* is
a factor of its law that is usually 0. After each jump, only the reactions with open gates are looked at.
"""

from typing import Any

from switchlib.jit import inner
from switchlib.simulation.machine import Machine, update_rate
from switchlib.simulation.random import u64, unit


@inner
def accumulate_open(machine: Machine, steered: bool) -> tuple[float, float]:
    """List the open channels, with running sums of their rates. Return the plain total and the tilted one."""
    gates = machine.gates
    plain_total = total = 0.0
    count = u64(0)
    for gate in range(len(gates.entries)):
        if machine.values[gates.entries[gate]] == 0:
            continue
        for i in range(gates.channels.starts[gate], gates.channels.starts[gate + 1]):
            channel = gates.channels.items[i]
            rate = update_rate(machine, channel)
            plain_total += rate
            total += rate * machine.tilt.ratios[channel] if steered else rate
            gates.open[count] = channel
            machine.cumulative[count] = total
            count += u64(1)
    return plain_total, total


@inner
def choose_open(machine: Machine, total: float, bits: Any) -> int:
    """The open channel in whose share of the total a random number falls."""
    target = unit(bits) * total
    position = u64(0)
    while machine.cumulative[position] <= target:
        position += u64(1)
    return u64(machine.gates.open[position])
