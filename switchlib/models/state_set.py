"""A hash set of states that numbers them as they arrive, usable inside kernels."""

import mmap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from switchlib.jit import inner, kernel

Array = NDArray[Any]
GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # 2**64 / 1.618..., the multiplier of Fibonacci hashing


class StateSet(NamedTuple):
    """Open addressing: a slot holds 1 + the number of a state, or 0 while it is free."""

    states: Array
    slots: Array
    size: Array  # one element, so that kernels can change it


def lazy_zeros(length: int, dtype: Any) -> Array:
    """Zeros straight from the system. NumPy's may be reused memory, which takes milliseconds to wipe."""
    return np.frombuffer(mmap.mmap(-1, length * np.dtype(dtype).itemsize, access=mmap.ACCESS_COPY), dtype)


def empty_set(capacity: int, width: int) -> StateSet:
    """Room for `capacity` states. Memory is claimed only as it is written to."""
    slots = lazy_zeros(2 << int(capacity).bit_length(), np.int32)
    return StateSet(np.empty((capacity, width)), slots, np.zeros(1, np.int64))


def set_of(states: Array) -> StateSet:
    """The distinct rows of `states`, numbered in order of first appearance."""
    known = empty_set(*states.shape)
    add_all(known, states)
    return known


def add_all(known: StateSet, states: Array) -> Array:
    """The number of each row of `states`, adding those that are new."""
    return _look_up(known, np.array(states, float, order="C"), True)


def find_all(known: StateSet, states: Array) -> Array:
    """The number of each row of `states`, or -1 for one that is not in the set."""
    return _look_up(known, np.array(states, float, order="C"), False)


@inner
def look_up(known: StateSet, state: Array, add: bool) -> int:
    """The number of a state. A new one is added if `add` and there is room, or else gets -1."""
    width = known.states.shape[1]
    code = np.uint64(0)
    for i in range(width):
        bits = np.float64(state[i] + 0.0).view(np.uint64)  # adding 0.0 turns -0.0 into 0.0
        code = (code ^ bits ^ (bits >> np.uint64(32))) * GOLDEN_RATIO
        code ^= code >> np.uint64(32)
    mask = len(known.slots) - 1
    slot = np.int64(code) & mask
    while known.slots[slot]:
        number = known.slots[slot] - 1
        same = True
        for i in range(width):
            same &= known.states[number, i] == state[i]
        if same:
            return number
        slot = (slot + 1) & mask
    number = known.size[0]
    if not add or number == len(known.states):
        return -1
    for i in range(width):
        known.states[number, i] = state[i]
    known.slots[slot] = number + 1
    known.size[0] += 1
    return number


@inner
def clear(known: StateSet) -> None:
    """Forget every state."""
    for slot in range(len(known.slots)):
        known.slots[slot] = 0
    known.size[0] = 0


@kernel
def _look_up(known: StateSet, states: Array, add: bool) -> Array:
    numbers = np.empty(len(states), np.int64)
    for i in range(len(states)):
        numbers[i] = look_up(known, states[i], add)
    return numbers
