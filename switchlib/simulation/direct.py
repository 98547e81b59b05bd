"""Gillespie's direct method: wait an exponential time at the total rate, then pick a reaction by its rate.

D. T. Gillespie, Stochastic simulation of chemical kinetics, Annu. Rev. Phys. Chem. 58, 35 (2007).

A *channel* is one direction of a reaction. `machine.py` says what the fields of a machine are. All of this is
compiled by numba, so a division by 0 gives inf, and an index that is cast by `u64` is a little faster.

A jump updates only the rates that it alters. But a promoter with 27 states has a hundred reactions, of
which a handful can fire. Such a model gets *gates*: a reaction's gate is a factor of its law that is usually
0, and only the reactions behind open gates are looked at.
"""

import math

import numpy as np

from switchlib.compiled import i64, inlined, inner, u64
from switchlib.simulation.guide import order_of, update_ratios
from switchlib.simulation.machine import (
    BAD_COUNT,
    BAD_RATE,
    FINE,
    HINT_BITS,
    NO_AVERAGE,
    NO_BIN,
    NO_ROW,
    Machine,
    number_in,
    shift,
    update_rate,
    update_rates,
)
from switchlib.simulation.random import exponential, next_bits, unit


@inner
def walk_direct(machine: Machine) -> int:
    """Jump until one of the machine's limits is reached, and return FINE; or return what prevents that."""
    channel = machine.channel_count  # stands for a jump that has altered everything
    while True:
        if not update_rates(machine, channel):
            return NO_AVERAGE
        machine.order = order_of(machine)  # the order parameter, which samplers watch
        total, mean_wait = add_up(machine, channel)
        if not total < math.inf:  # or is NaN, which marks a negative rate
            return BAD_RATE
        if machine.uses_table:  # then `table.py` only wants this state worked out, for a new row
            machine.total, machine.mean_wait = total, mean_wait
            return NO_ROW
        if not machine.is_scheduled:
            machine.wait = (
                mean_wait * exponential(machine, next_bits(machine)) if machine.is_timed else mean_wait
            )
            machine.due = machine.now + machine.wait
            machine.is_scheduled = True
        is_inside = machine.low <= machine.order < machine.high
        if not (is_inside and machine.due < machine.until and machine.events < machine.stop):
            return FINE  # the jump stays due, so stopping to look does not alter the path
        channel = _choose(machine, total)
        if machine.is_tallied:
            bin_number = number_in(machine, machine.bins, True)
            if bin_number < 0:
                return NO_BIN
            machine.dwell[bin_number] += machine.wait
            machine.fired[channel] += 1
        if not fire(machine, channel):
            return BAD_COUNT


@inlined
def fire(machine: Machine, channel: int) -> bool:
    """Make the jump that is due, unless it would take a count out of range."""
    if not shift(machine, channel, 1.0):
        shift(machine, channel, -1.0)
        machine.culprit = channel
        return False
    machine.now = machine.due
    machine.is_scheduled = False
    machine.events += 1
    return True


@inlined
def add_up(machine: Machine, last_channel: int) -> tuple[float, float]:
    """Make the running sums of the candidates' rates. Return their total, and the mean wait."""
    if machine.gate_count:
        return _add_up_open(machine, last_channel)
    # By fours, so that few additions wait for each other. The rates beyond the last channel are 0.
    total = 0.0
    for four in range((machine.channel_count + 3) // 4):
        part = 0.0
        for channel in range(4 * four, 4 * four + 4):
            part += machine.rates[u64(channel)]
            machine.cumulative[u64(channel + 1)] = total + part
        total += part
    return total, 1 / total


@inlined
def _add_up_open(machine: Machine, last_channel: int) -> tuple[float, float]:
    """The same behind gates, where a guide may also tilt the rates. A guide or a table always gets a gate.

    A steered walker has no use for time. Its clock adds up the logarithm of the weight that undoes the tilt.
    """
    if machine.is_steered and machine.channels[last_channel].kind:  # kind 0 leaves the guide as it was
        update_ratios(machine)
    plain_total = total = np.float64(0)
    count = u64(0)
    for number in range(machine.gate_count):
        gate = machine.gates[number]
        if machine.values[gate.entry] == 0:
            continue
        for i in range(gate.channels.start, gate.channels.end):
            channel = machine.items[i]
            rate = update_rate(machine, channel)
            plain_total += rate
            total += rate * machine.ratios[machine.channels[u64(channel)].kind]
            machine.candidates[count] = channel
            count += u64(1)
            machine.cumulative[count] = total
    machine.candidate_count = count
    if machine.is_steered and total:
        return total, math.log(total / plain_total)
    return total, 1 / total


@inlined
def _choose(machine: Machine, total: float) -> int:
    """The channel in whose share of the total a random number falls.

    Without gates, the search starts where a like number ended last time. Most rates change slowly, so that
    hint is nearly always right, and the processor can run ahead on it.
    """
    bits = next_bits(machine)
    target = unit(bits) * total
    one = u64(1)
    hint = bits >> u64(64 - HINT_BITS)
    position = u64(0 if machine.gate_count else machine.hints[hint])
    while machine.cumulative[position] > target:
        position -= one
    while machine.cumulative[position + one] <= target:
        position += one
    machine.hints[hint] = position
    return machine.candidates[position] if machine.gate_count else i64(position)
