"""Tilt the jumps towards basin B: the rate from x to y is multiplied by g(y) / g(x), for a guide g."""

import math
from typing import NamedTuple

from switchlib.compiled import inlined, inner
from switchlib.models.expressions import Tree
from switchlib.models.state_set import Array, StateSet
from switchlib.simulation.machine import Machine, number_in, shift
from switchlib.simulation.program import compute

HIGHEST_ORDER = 1e308  # stays below the infinite top of a window


class Guide(NamedTuple):
    """A guess g at the committor, which is 0 in the core of A, 1 in B, and above 0 everywhere else."""

    variables: tuple[Tree, ...]  # what it depends on
    known: StateSet  # values of those, the core's first,
    chances: Array  # and g for each
    orders: Array  # any other state takes the next of these values of the order parameter, which end with b,
    typical: Array  # and this g
    b: float


@inlined
def order_of(machine: Machine) -> float:
    """The order parameter in the walker's state. If walks end at the core, it is -inf there."""
    if machine.ends_at_core and guide_value(machine) == 0:
        return -math.inf
    order = compute(machine, machine.channel_count)
    return HIGHEST_ORDER if order > HIGHEST_ORDER else order


@inner
def guide_value(machine: Machine) -> float:
    """g in the walker's state, or NaN if the order parameter is undefined there."""
    order = compute(machine, machine.channel_count)
    low = 0
    high = machine.level_count - 1
    if not order < machine.levels[high]:
        return math.nan if math.isnan(order) else 1.0
    number = number_in(machine, machine.guide, False)
    if number >= 0:
        return machine.chances[number]
    while low < high:
        middle = (low + high) // 2
        if machine.levels[middle] < order:
            low = middle + 1
        else:
            high = middle
    return machine.typical[low]


@inner
def update_ratios(machine: Machine) -> None:
    """Work out g(y) / g(x) for each kind of channel. Those of a kind change g alike; kind 0 leaves it alone.

    In the core, where g(x) is 0, it is just g(y).
    """
    here = guide_value(machine)
    machine.ratios[0] = 1.0 if here else 0.0
    for kind in range(1, machine.kind_count):
        shift(machine, machine.examples[kind], 1.0)
        there = guide_value(machine)
        shift(machine, machine.examples[kind], -1.0)
        # A jump to an undefined state is left as it is, so that it is reported if it happens.
        machine.ratios[kind] = there / (here if here > 0 else 1.0) if there >= 0 else 1.0
