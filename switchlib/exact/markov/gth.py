"""Gaussian elimination without subtraction, on a sparse chain.

States are removed one at a time, and the jumps through each are added to the direct jumps
between its neighbours. Taking a state's total rate as the *sum* of what remains, as Grassmann,
Taksar and Heyman proposed, leaves nothing to cancel: every result has full relative precision,
however small it is. The states go block by block, each block in a dense table of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from switchlib.exact.markov.dissection import Dissection, owners
from switchlib.jit import inner, kernel
from switchlib.models.state_set import Array

PANEL = 48  # states whose effect on the rest of a table is added in one matrix product


class Cost(NamedTuple):
    """What an elimination takes."""

    multiplications: float
    memory: float  # bytes


class Factors(NamedTuple):
    """Each state, as it was when it was eliminated.

    `totals` is its total rate. For each later state of its front in turn, `onward` has the chance of
    jumping there, and `inward` the rate of jumps from there.
    """

    totals: Array
    onward: Array
    inward: Array


class _Jumps(NamedTuple):
    """Between states that are numbered in the order of their elimination."""

    origins: Array
    targets: Array
    rates: Array


def cost(plan: Dissection) -> Cost:
    """The cost of `eliminate`, known before it starts."""
    front = np.diff(plan.offsets).astype(float)
    border = front - np.diff(plan.starts)
    tables = 4 * front.max() ** 2  # the one in hand, and those that wait to be added to another
    return Cost(np.sum(front**3 - border**3) / 3, 8 * (np.sum(front**2 - border**2) + tables))


def eliminate(jumps: sparse.sparray, exits: Array, plan: Dissection) -> Factors:
    """Eliminate a chain with rates `jumps` between its states, and `exits` out of it."""
    entries = jumps.tocoo()
    position = np.argsort(plan.order)
    listed = _Jumps(position[entries.row], position[entries.col], entries.data)
    front = np.diff(plan.offsets)
    border = front - np.diff(plan.starts)
    pairs = np.sum(front * (front - 1) - border * (border - 1)) // 2  # of a state and a later one
    factors = Factors(np.empty(len(exits)), np.empty(pairs), np.empty(pairs))
    _eliminate(plan, owners(plan.starts), listed, exits[plan.order], factors)
    return factors


def substitute(factors: Factors, plan: Dissection, source: Array) -> Array:
    """The mean time spent in each state before exit, if `source` is the chance of starting there."""
    times = np.empty(len(source))
    times[plan.order] = _substitute(factors, plan, source[plan.order].astype(float))
    return times


@inner
def _add_scaled(target: Array, scale: float, values: Array) -> None:
    for i in range(len(values)):
        target[i] += scale * values[i]


@kernel
def _eliminate_dense(table: Array, count: int) -> None:
    """Eliminate the first `count` states of a table of rates, whose last column holds the exits.

    Row k ends up with its total rate on the diagonal, and its chances to the right of that.
    """
    size = len(table)
    for low in range(0, count, PANEL):
        high = min(low + PANEL, count)
        for k in range(low, high):
            chances = table[k, k + 1 :]
            total = table[k, k] = chances.sum()
            for j in range(len(chances)):
                chances[j] /= total
            for i in range(k + 1, size):
                if table[i, k]:
                    _add_scaled(table[i, k + 1 :], table[i, k], chances[: size if i < high else high - k - 1])
        if high < size:
            detours = np.dot(table[high:, low:high].copy(), table[low:high, high:].copy())
            for i in range(high, size):
                _add_scaled(table[i, high:], 1.0, detours[i - high])


@kernel
def _front(plan: Dissection, block: int) -> Array:
    return plan.fronts[plan.offsets[block] : plan.offsets[block + 1]]


@inner
def _inherit(table: Array, place: Array, border: Array, remainder: Array) -> None:
    """Add the rates that an earlier block has left between the states of its `border`."""
    for i in range(len(border)):
        row = table[place[border[i]]]
        row[-1] += remainder[i, -1]
        for j in range(len(border)):
            row[place[border[j]]] += remainder[i, j]


@kernel
def _eliminate(plan: Dissection, block_of: Array, jumps: _Jumps, exits: Array, factors: Factors) -> None:
    """Fill in the `factors`."""
    blocks = len(plan.starts) - 1
    # A jump is entered in the table of whichever of its ends goes first. These are linked lists.
    first_jump = np.full(blocks, -1)
    next_jump = np.full(len(jumps.rates), -1)
    for jump in range(len(jumps.rates)):
        block = block_of[min(jumps.origins[jump], jumps.targets[jump])]
        next_jump[jump] = first_jump[block]
        first_jump[block] = jump
    # So are the blocks that leave the rest of their tables to each block.
    first_donor = np.full(blocks, -1)
    next_donor = np.full(blocks, -1)
    nothing = np.zeros((0, 0))
    remainders = [nothing for _ in range(blocks)]

    place = np.full(len(exits), -1)  # of each state, in the table in hand
    stored = 0
    for block in range(blocks):
        front = _front(plan, block)
        count = plan.starts[block + 1] - plan.starts[block]
        table = np.zeros((len(front), len(front) + 1))
        for i in range(len(front)):
            place[front[i]] = i
            table[i, -1] = exits[front[i]] if i < count else 0.0
        jump = first_jump[block]
        while jump >= 0:
            table[place[jumps.origins[jump]], place[jumps.targets[jump]]] += jumps.rates[jump]
            jump = next_jump[jump]
        donor = first_donor[block]
        while donor >= 0:
            _inherit(table, place, _front(plan, donor)[-len(remainders[donor]) :], remainders[donor])
            remainders[donor] = nothing
            donor = next_donor[donor]

        _eliminate_dense(table, count)
        for k in range(count):
            factors.totals[front[k]] = table[k, k]
            for j in range(k + 1, len(front)):
                factors.onward[stored] = table[k, j]
                factors.inward[stored] = table[j, k]
                stored += 1
        if count < len(front):
            heir = block_of[front[count]]
            remainders[block] = table[count:, count:].copy()
            next_donor[block] = first_donor[heir]
            first_donor[heir] = block


@kernel
def _substitute(factors: Factors, plan: Dissection, arrivals: Array) -> Array:
    blocks = len(plan.starts) - 1
    stored = 0
    for block in range(blocks):  # pass on what arrives in each state to those that outlast it
        front = _front(plan, block)
        for k in range(plan.starts[block + 1] - plan.starts[block]):
            for j in range(k + 1, len(front)):
                arrivals[front[j]] += arrivals[front[k]] * factors.onward[stored]
                stored += 1
    times = np.empty(len(arrivals))
    for block in range(blocks - 1, -1, -1):  # then add what comes back from those
        front = _front(plan, block)
        for k in range(plan.starts[block + 1] - plan.starts[block] - 1, -1, -1):
            visits = arrivals[front[k]]
            for j in range(len(front) - 1, k, -1):
                stored -= 1
                visits += times[front[j]] * factors.inward[stored]
            times[front[k]] = visits / factors.totals[front[k]]
    return times
