"""Divide the keys of a table of means into blocks of neighbours, which are worked out together."""

import numpy as np

from switchlib.models.model import Array

DOUBLINGS = 8  # a block of 256 keys costs about as much as the call that asks for it


def block_around(key: Array, varies: Array) -> Array:
    """The keys (rows) of the block that holds `key`. They differ only where `varies` is true.

    Blocks do not overlap. A side is a power of two, and no longer than the values along it are large,
    so that little is spent on a variable that is only ever 0 or 1. Such variables are spread last.
    """
    values = key.tolist()
    bits = [0] * len(values)  # each side is 2**bits long
    spread = [i for i in np.flatnonzero(varies).tolist() if values[i] >= 0]
    doublings = [
        i
        for level in range(1, DOUBLINGS + 1)
        for i in spread
        if values[i] >> level  # it is at least 2**level
    ]
    doublings += [i for i in spread if values[i] < 2]
    for i in doublings[:DOUBLINGS]:
        bits[i] += 1
    sides = 1 << np.array(bits, np.int64)
    strides = np.cumprod(sides) // sides
    offsets = np.arange(sides.prod())[:, None] // strides % sides
    return key - key % sides + offsets
