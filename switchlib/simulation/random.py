"""Random numbers that compile into the hot loop: xoshiro256++, and a ziggurat for waiting times.

The generator is Blackman and Vigna's, and the ziggurat is Marsaglia and Tsang's.
A generator is a tuple of four words, passed by value so that it stays in registers.
"""

import math
from typing import Any

import numpy as np

from switchlib.jit import inner, likely
from switchlib.models.jumps import Array

Words = tuple[Any, Any, Any, Any]
u64: Any = np.uint64
SPARE = 4  # where a generator's array keeps what `next_six_bits` has not used


@inner
def _scramble(word: Any) -> Any:
    word = (word ^ (word >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> u64(27))) * u64(0x94D049BB133111EB)
    return word ^ (word >> u64(31))


@inner
def start_stream(words: Array, key: Array, number: int) -> None:
    """Set a generator to stream `number` of a family. Runs own their streams; workers own none."""
    for i in range(4):
        words[i] = _scramble(key[i] + u64(number) * u64(0x9E3779B97F4A7C15))
    words[SPARE] = 0


@inner
def _rotate(word: Any, bits: int) -> Any:
    return (word << u64(bits)) | (word >> u64(64 - bits))


@inner
def next_bits(words: Words) -> tuple[Words, Any]:
    """The generator's next state, and 64 random bits."""
    a, b, c, d = words
    bits = _rotate(a + d, 23) + a
    c ^= a
    d ^= b
    return (a ^ d, b ^ c, c ^ (b << u64(17)), _rotate(d, 45)), bits


@inner
def next_six_bits(words: Words, spare: Any) -> tuple[Words, Any]:
    """`spare` with six fresh bits at its low end. One draw serves ten times, up to a marking bit."""
    spare >>= u64(6)
    if likely(spare > u64(1)):
        return words, spare
    words, bits = next_bits(words)
    return words, bits >> u64(4) | u64(1 << 60)


@inner
def unit(bits: Any) -> float:
    """A number in (0, 1) from the top 52 bits."""
    return (np.int64(bits >> u64(12)) + 0.5) * 2.0**-52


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


@inner
def exponential(words: Words, bits: Any) -> tuple[Words, float]:
    """An exponential variate with mean 1, from all but the lowest six of 64 random bits.

    About one draw in 150 lands near the curve, and needs more bits from the generator.
    """
    while True:
        box = (bits >> u64(6)) % u64(BOXES)
        x = np.int64(bits >> u64(16) | u64(1)) * 2.0**-48 * EDGES[box]
        if likely(x < EDGES[box + u64(1)]):
            return words, x
        words, bits = next_bits(words)
        if box == 0:
            return words, EDGES[1] - math.log(unit(bits))
        if HEIGHTS[box] + unit(bits) * (HEIGHTS[box + u64(1)] - HEIGHTS[box]) < math.exp(-x):
            return words, x
        words, bits = next_bits(words)


@inner
def binomial(words: Words, trials: float, chance: float) -> tuple[Words, float]:
    """A binomial variate, by inversion outwards from the mode, in about sqrt(trials) steps.

    The mode is given a lower bound on its probability, which needs no factorials. The others follow by
    ratios, and a draw that falls beyond their sum is made again.
    """
    if trials == 0 or chance == 0 or chance == 1:
        return words, trials * chance
    odds = chance / (1 - chance)
    mode = min(np.floor((trials + 1) * chance), trials)
    peak = 1 / math.sqrt(1 + 12 * trials * chance * (1 - chance))
    while True:
        words, bits = next_bits(words)
        left = unit(bits) - peak
        if left <= 0:
            return words, mode
        above = below = peak
        distance = 0.0
        while above + below > 1e-20 * peak:
            above *= odds * (trials - mode - distance) / (mode + distance + 1)
            below *= (mode - distance) / (odds * (trials - mode + distance + 1))
            distance += 1
            if left <= above + below:
                return words, mode + distance if left <= above else mode - distance
            left -= above + below


@inner
def load(stored: Array) -> Words:
    """A generator from its array."""
    return stored[0], stored[1], stored[2], stored[3]


@inner
def store(stored: Array, words: Words) -> None:
    """Put a generator back in its array."""
    stored[0], stored[1], stored[2], stored[3] = words
