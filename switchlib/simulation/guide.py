"""Tilt the jumps towards basin B: the rate from x to y is multiplied by g(y) / g(x), for a guide g."""

import math
from typing import NamedTuple

from switchlib.jit import inner, keep_small, outlined
from switchlib.models.expressions import Tree
from switchlib.models.jumps import Array
from switchlib.models.state_set import StateSet, look_up
from switchlib.simulation.machine import Machine, shift
from switchlib.simulation.program import compute


class Guide(NamedTuple):
    """A guess g at the committor, which is 0 in the core of A, 1 in B, and above 0 everywhere else."""

    variables: tuple[Tree, ...]  # what it depends on
    known: StateSet  # values of those,
    chances: Array  # and g for each
    orders: Array  # any other state takes the next of these values of the order parameter,
    typical: Array  # and this g
    b: float


@outlined
def guide_value(machine: Machine) -> float:
    """g in the walker's state, or NaN if the order parameter is undefined there."""
    keep_small()
    tilt = machine.tilt
    order = compute(machine.program, machine.channels, machine.values)
    if not order < tilt.b:
        return 1.0 if order >= tilt.b else math.nan
    first = machine.channels + 1 + machine.bins.states.shape[1]
    for i in range(tilt.known.states.shape[1]):
        machine.scratch[i] = compute(machine.program, first + i, machine.values)
    number = look_up(tilt.known, machine.scratch, False)
    if number >= 0:
        return tilt.chances[number]
    return tilt.typical[_first_at_least(tilt.orders, order)]


@inner
def _first_at_least(ascending: Array, value: float) -> int:
    low = 0
    high = len(ascending) - 1
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@outlined
def update_ratios(machine: Machine) -> None:
    """Work out g(y) / g(x) for each channel. They hold until a jump changes what g depends on.

    In the core, where g(x) is 0, it is just g(y).
    """
    keep_small()
    tilt = machine.tilt
    here = guide_value(machine)
    tilt.kind_ratios[0] = 1.0 if here else 0.0
    for kind in range(1, len(tilt.examples)):
        shift(machine, tilt.examples[kind], 1.0)
        there = guide_value(machine)
        shift(machine, tilt.examples[kind], -1.0)
        # A jump to an undefined state is left as it is, so that it is reported if it happens.
        tilt.kind_ratios[kind] = there / (here if here > 0 else 1.0) if there >= 0 else 1.0
    for channel in range(machine.channels):
        tilt.ratios[channel] = tilt.kind_ratios[tilt.kinds[channel]]
