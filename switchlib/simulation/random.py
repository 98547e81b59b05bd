"""Random numbers that compile into the hot loop: xoshiro256++, and a ziggurat for waiting times.

The generator is Blackman and Vigna's, and the ziggurat is Marsaglia and Tsang's.
"""

import math
from typing import Any

import numpy as np

from switchlib.compiled import i64, inlined, inner, u64
from switchlib.models.jumps import Array
from switchlib.simulation.machine import Machine


@inner
def start_stream(machine: Machine, number: int) -> None:
    """Set the generator to a stream of the machine's family. Runs own their streams; workers own none."""
    for i in range(4):
        word = machine.key[i] + u64(number) * u64(0x9E3779B97F4A7C15)
        word = (word ^ (word >> u64(30))) * u64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> u64(27))) * u64(0x94D049BB133111EB)
        machine.words[i] = word ^ (word >> u64(31))


@inner
def next_bits(machine: Machine) -> Any:
    """64 random bits."""
    words = machine.words
    a, b, c, d = words[0], words[1], words[2], words[3]
    bits = ((a + d) << u64(23) | (a + d) >> u64(41)) + a
    c ^= a
    d ^= b
    words[0] = a ^ d
    words[1] = b ^ c
    words[2] = c ^ (b << u64(17))
    words[3] = d << u64(45) | d >> u64(19)
    return bits


@inner
def unit(bits: Any) -> float:
    """A number in (0, 1) from the top 52 bits."""
    return (i64(bits >> u64(12)) + 0.5) * 2.0**-52


BOXES = 1024


def _ziggurat_edges() -> Array:
    """The widths of a stack of boxes of equal area that covers exp(-x). Box 0 includes the tail."""
    tail = 9.256164544265543  # the start for which the stack closes at x = 0
    area = (tail + 1) * math.exp(-tail)
    edges = [tail + 1, tail]
    while len(edges) < BOXES:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    return np.array([*edges, 0.0])


EDGES = _ziggurat_edges()
HEIGHTS = np.exp(-EDGES)
TICKS = EDGES / 2**48  # each box is cut into so many
TICKS_UNDER_CURVE = (EDGES[1:] / TICKS[:-1]).astype(np.int64)


@inlined
def exponential(machine: Machine, bits: Any) -> float:
    """An exponential variate with mean 1, from all but the lowest six of 64 random bits.

    About one draw in 150 lands near the curve, and needs more bits from the generator.
    """
    box = (bits >> u64(6)) % u64(BOXES)
    tick = i64(bits >> u64(16) | u64(1))
    x = tick * TICKS[box]
    return x if tick < TICKS_UNDER_CURVE[box] else _near_the_curve(machine, box, x)


@inner
def _near_the_curve(machine: Machine, box: Any, x: float) -> float:
    uniform = unit(next_bits(machine))
    if box == 0:
        return EDGES[1] - math.log(uniform)
    if HEIGHTS[box] + uniform * (HEIGHTS[box + u64(1)] - HEIGHTS[box]) < math.exp(-x):
        return x
    return -math.log(unit(next_bits(machine)))  # a point above the curve gives way to a fresh variate


@inner
def binomial(machine: Machine, trials: float, chance: float) -> float:
    """A binomial variate, by inversion outwards from the mode, in about sqrt(trials) steps.

    The mode is given a lower bound on its probability, which needs no factorials. The others follow by
    ratios, and a draw that falls beyond their sum is made again.
    """
    if trials == 0 or chance == 0 or chance == 1:
        return trials * chance
    odds = chance / (1 - chance)
    mode = min(np.floor((trials + 1) * chance), trials)
    peak = 1 / math.sqrt(1 + 12 * trials * chance * (1 - chance))
    while True:
        bits = next_bits(machine)
        left = unit(bits) - peak
        if left <= 0:
            return mode
        above = below = peak
        distance = 0.0
        while above + below > 1e-20 * peak:
            above *= odds * (trials - mode - distance) / (mode + distance + 1)
            below *= (mode - distance) / (odds * (trials - mode + distance + 1))
            distance += 1
            if left <= above + below:
                return mode + distance if left <= above else mode - distance
            left -= above + below
