"""Gillespie's direct method, for networks that seldom come back to a state.

D. T. Gillespie, Stochastic simulation of chemical kinetics, Annu. Rev. Phys. Chem. 58, 35 (2007).
"""

import math
from typing import Any

from switchlib.jit import inner, keep_small, likely, outlined
from switchlib.simulation.gates import accumulate_open, choose_open
from switchlib.simulation.guide import update_ratios
from switchlib.simulation.machine import (
    DUE,
    NOW,
    ORDER,
    WAIT,
    Machine,
    bin_of,
    fire,
    order_of,
    update_after,
    update_rates,
)
from switchlib.simulation.random import exponential, load, next_bits, store, u64, unit

HINT_BITS = 11


@outlined
def walk_direct(
    machine: Machine, low: float, high: float, until: float, most: int, timed: bool, tally: bool
) -> int:
    """Make at most `most` jumps, as `switchlib.simulation.walk.walk` describes. Return how many."""
    keep_small()
    words = load(machine.words)
    now = machine.status[NOW]
    due = machine.status[DUE]
    wait = machine.status[WAIT]
    has_window = low > -math.inf or high < math.inf
    most = most if low <= order_of(machine) < high else 0
    is_gated = len(machine.gates.entries) > 0
    jumps = 0
    update_rates(machine)
    while True:
        _, total = accumulate_open(machine, False) if is_gated else _accumulate(machine, False)
        if likely(jumps > 0) or math.isnan(due):
            words, draw = exponential(*next_bits(words)) if timed else (words, 1.0)
            wait = draw / total
            due = now + wait
        if not (likely(due < until) and likely(jumps < most)):
            break
        words, bits = next_bits(words)
        channel = choose_open(machine, total, bits) if is_gated else _choose(machine, total, bits)
        if not likely(not tally):
            machine.dwell[bin_of(machine)] += wait
            machine.fired[channel] += 1
        fire(machine, channel)
        update_after(machine, channel)
        now = due
        jumps += 1
        if has_window and not likely(low <= order_of(machine) < high):
            most = 0
    store(machine.words, words)
    machine.status[NOW] = now
    machine.status[DUE] = due
    machine.status[WAIT] = wait if tally else due - now  # only a tally needs it exactly, which costs time
    machine.status[ORDER] = order_of(machine)
    return jumps


@outlined
def steer_direct(machine: Machine, high: float, most: int) -> int:
    """Like `walk_direct` with a tally, but tilted by the guide. The clock adds up the log of the weight."""
    keep_small()
    words = load(machine.words)
    order = order_of(machine)
    weight = 1.0
    is_gated = len(machine.gates.entries) > 0
    jumps = 0
    update_rates(machine)
    update_ratios(machine)
    while likely(order < high) and likely(jumps < most):
        plain_total, total = accumulate_open(machine, True) if is_gated else _accumulate(machine, True)
        if not likely(total > 0):
            break
        weight *= total / plain_total
        if not likely(1e-30 < weight < 1e30):  # a logarithm at every jump would be slow
            machine.status[NOW] += math.log(weight)
            weight = 1.0
        words, bits = next_bits(words)
        channel = choose_open(machine, total, bits) if is_gated else _choose(machine, total, bits)
        machine.fired[channel] += 1
        fire(machine, channel)
        update_after(machine, channel)
        jumps += 1
        if machine.tilt.kinds[channel]:
            order = order_of(machine)
            update_ratios(machine)
    store(machine.words, words)
    is_dead = order < high and jumps < most
    machine.status[NOW] += math.log(weight)
    machine.status[DUE] = math.inf if is_dead else machine.status[NOW]
    machine.status[ORDER] = order
    return jumps


@inner
def _accumulate(machine: Machine, steered: bool) -> tuple[float, float]:
    """Running sums of the rates, from 0. Return the plain total and the tilted one.

    They go by fours, so that few additions must wait for each other.
    """
    plain_total = total = 0.0
    for four in range(len(machine.rates) // 4):
        plain_part = part = 0.0
        for step in range(4):
            channel = u64(4 * four + step)
            rate = machine.rates[channel]
            tilted = rate * machine.tilt.ratios[channel] if steered else rate
            plain_part = plain_part + rate if step else rate
            part = part + tilted if step else tilted
            machine.cumulative[channel + u64(1)] = total + part
        plain_total += plain_part
        total += part
    return plain_total, total


@inner
def _choose(machine: Machine, total: float, bits: Any) -> int:
    """The channel in whose share of the total a random number falls.

    The search starts where a like number ended last time. Most rates change slowly, so that hint is
    nearly always right, and the processor can run ahead on it.
    """
    target = unit(bits) * total
    hint = bits >> u64(64 - HINT_BITS)
    channel = u64(machine.hints[hint])
    while not likely(machine.cumulative[channel] <= target):
        channel -= u64(1)
    while not likely(target < machine.cumulative[channel + u64(1)]):
        channel += u64(1)
    machine.hints[hint] = channel
    return channel
