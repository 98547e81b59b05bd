"""Factors that stop a slow reaction where it would lead to values that no state of the network has."""

from typing import NamedTuple

import numpy as np

from switchlib.models.algebra import falling_factorials
from switchlib.models.expressions import Call, Tree
from switchlib.models.model import Array
from switchlib.reduction.fast_group import FastGroup
from switchlib.reduction.separation import Separation


def guards(separation: Separation, channel: int, averages: str) -> list[Tree]:
    """The factors for one channel of the network, without those that are 0 only where its law is."""
    network = separation.network
    change = network.changes[channel]
    slow_change = separation.changes[channel]
    law = (network.protocol.jumps if network.protocol else network).laws[channel]  # as it is in any stage
    orders, _ = falling_factorials(law, network.species)
    found: list[Tree] = []
    for number, group in enumerate(separation.groups):
        moved = slow_change[group.totals]
        if np.any(moved < 0) or (moved.any() and not group.always_feasible):
            needed = np.array([orders.get(name, 0) for name in group.species])
            if not _stops_itself(group, needed, change[group.columns], averages):
                found.append(Call("mean", (Call("possible", (float(number), *map(float, moved))),)))
    for name, step in zip(separation.variables, slow_change.tolist(), strict=True):
        if orders.get(name, 0) < -step and name in network.species:
            found.append(Call("step", (Call("+", (name, float(step + 1))),)))
    return found


class Guard(NamedTuple):
    """``mean(possible(group, *change))`` is 1 where that group's totals may change so, and 0 elsewhere."""

    group: int
    change: Array


def read_guard(inside: Tree) -> Guard | None:
    """What the inside of a mean asks about, if it is a guard."""
    if not (isinstance(inside, Call) and inside.op == "possible"):
        return None
    numbers = np.array(inside.args).astype(np.int64)
    return Guard(int(numbers[0]), numbers[1:])


def _stops_itself(group: FastGroup, needed: Array, change: Array, averages: str) -> bool:
    """Whether the average of a law is 0 wherever `change` is impossible.

    The law is 0 in any state with fewer than `needed` of one of the group's species.
    """
    if averages == "master":  # each state in which it fires leads to another
        return bool(np.all(needed + change >= 0))
    # In the rate equations a species vanishes only together with one of its totals.
    vanishes_with = group.weights @ needed > 0
    return group.always_feasible and bool(np.all(group.weights @ change + vanishes_with >= 0))
