"""Add states to a space, nearest first, guessing their weights on the way."""

import math
from typing import NamedTuple

import numpy as np

from switchlib.compiled import inlined, kernel
from switchlib.models.model import Array
from switchlib.models.state_set import StateSet, add_all, empty_set, look_up
from switchlib.simulation import Walker
from switchlib.simulation.machine import (
    BAD_COUNT,
    BAD_RATE,
    FINE,
    NO_AVERAGE,
    Machine,
    place,
    shift,
    update_rate,
    update_rates,
)

LIGHTEST = 1e-254  # no lighter state is followed, since floats end soon after
CAUTION = 0.6  # a factor on the guess at a weight for each jump, since guesses run high


class Step(NamedTuple):
    """Add the successors of states above the `threshold`, until there are at `most` so many states.

    While there are fewer than `fewest`, lower the threshold.
    """

    threshold: float
    fewest: int
    most: int
    least_weight: float  # that a state is guessed to have


class Growth(NamedTuple):
    """The old states and the new, with an entry for each in every array, and room for more."""

    known: StateSet
    old: int  # how many are
    rates: Array  # of each channel (columns)
    weights: Array  # guessed, for the new states
    inflows: Array  # from the states whose successors have been added,
    heaviest_parent: Array  # the largest weight among those,
    is_expanded: Array  # and which they are


def grow(walker: Walker, states: Array, rates: Array, weights: Array, on_edge: Array, step: Step) -> Growth:
    """Add the successors of the heavy states `on_edge`, and theirs."""
    size = len(states)
    most = step.most
    growth = Growth(
        known=empty_set(most, states.shape[1]),
        old=size,
        rates=np.empty((most, rates.shape[1])),
        weights=np.zeros(most),
        inflows=np.zeros(most),
        heaviest_parent=np.zeros(most),
        is_expanded=np.zeros(most, bool),
    )
    add_all(growth.known, states)
    growth.rates[:size] = rates
    growth.weights[:size] = weights
    threshold = max(step.threshold, LIGHTEST)
    waiting = np.flatnonzero(on_edge)
    while threshold >= LIGHTEST and size < step.fewest:
        heavy = waiting[growth.weights[waiting] > threshold]
        heaviest_first = heavy[np.argsort(-growth.weights[heavy])]
        machine = walker.machine()
        machine["cursor"] = 0
        walker.drive(_expand, machine, growth, heaviest_first, size, threshold, step.least_weight)
        waiting = np.append(waiting, np.arange(size, growth.known.filled[0]))
        waiting = waiting[~growth.is_expanded[waiting]]
        size = growth.known.filled[0]
        threshold = min(threshold, growth.weights[waiting].max(initial=0)) / 10
    return growth


@kernel
def _expand(machine: Machine, growth: Growth, first: Array, size: int, threshold: float, least: float) -> int:
    """Visit the `first` states, and then each new one in turn: those from number `size` on."""
    while machine.cursor < len(first) + growth.known.filled[0] - size:
        state = first[machine.cursor] if machine.cursor < len(first) else size + machine.cursor - len(first)
        place(machine, growth.known.states[state])
        if not update_rates(machine, machine.channel_count):
            return NO_AVERAGE
        for channel in range(machine.channel_count):
            if machine.gate_count:  # which leave the rates to the direct method
                update_rate(machine, channel)
            if not machine.rates[channel] < math.inf:
                return BAD_RATE
            growth.rates[state, channel] = machine.rates[channel]
        if state >= growth.old:
            guess = min(_balanced_weight(machine, growth, state), growth.heaviest_parent[state])
            growth.weights[state] = max(CAUTION * guess, least)
        if growth.weights[state] > threshold and not _add_successors(machine, growth, state):
            return BAD_COUNT
        machine.cursor += 1
    return FINE


@inlined
def _balanced_weight(machine: Machine, growth: Growth, state: int) -> float:
    """The weight at which the flow back balances the flow in. With no way back, all flows out count."""
    back = total = 0.0
    for channel in range(machine.channel_count):
        rate = machine.rates[channel]
        if rate:
            shift(machine, channel, 1.0)
            target = look_up(growth.known, machine.values, False)
            shift(machine, channel, -1.0)
            total += rate
            if target >= 0 and growth.is_expanded[target]:
                back += rate
    return growth.inflows[state] / (back or total or 1.0)


@inlined
def _add_successors(machine: Machine, growth: Growth, state: int) -> bool:
    """False if a jump takes a count out of range."""
    growth.is_expanded[state] = True
    for channel in range(machine.channel_count):
        rate = machine.rates[channel]
        if rate:
            in_range = shift(machine, channel, 1.0)
            target = look_up(growth.known, machine.values, True)
            shift(machine, channel, -1.0)
            if not in_range:
                machine.culprit = channel
                return False
            if target >= 0:
                growth.inflows[target] += growth.weights[state] * rate
                growth.heaviest_parent[target] = max(growth.heaviest_parent[target], growth.weights[state])
    return True
