"""A finite Markov chain in continuous time, which of its states reach which, and what solving may spend."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

from switchlib.compiled import kernel
from switchlib.models.state_set import Array

# Every chain is stopped at a random time of this mean. The share of that time spent in a state is then
# its long-run probability, so that one kind of linear system answers every question, and none overflows.
HORIZON = 1e280
ENDLESS = 1e-15 * HORIZON  # a mean time so long that the stop cuts it short
TINY = 1e-300


class Effort(NamedTuple):
    """The relative `accuracy` at which to stop iterating, and the bytes of `memory` for eliminating."""

    accuracy: float
    memory: float
    floor: float = 0.0  # values below this share of their sum need only be as accurate as one of that size


_blas = cache(ThreadpoolController)  # finding the libraries takes milliseconds
_limits: list[Any] = []
_lock = threading.Lock()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our arrays are too small for more to pay.

    The limit is the whole process's. So whichever call ends last restores what the first one found.
    """
    with _lock:
        _limits.append(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            _limits.pop().restore_original_limits()


class Chain(NamedTuple):
    """The rates of `jumps` from state to state, and of `exits` from the chain. State 0 is the start.

    The rest only speeds up iteration. Each state has a number, its *site*, such that all jumps of one
    kind change it by the same amount. `moves` lists those amounts, with the likely fast kinds first.
    """

    jumps: sparse.csr_array
    exits: Array
    sites: Array
    moves: Array

    @property
    def start(self) -> Array:
        """The distribution at time 0."""
        return np.eye(1, len(self.exits))[0]

    @property
    def totals(self) -> Array:
        """The rate at which each state is left."""
        return self.exits + self.jumps.sum(axis=1)

    def part(self, kept: Array) -> "Chain":
        """The chain on the states where `kept` is true. Jumps to other states become exits."""
        if kept.all():
            return self
        rows = self.jumps[kept]
        return Chain(rows[:, kept], self.exits[kept] + rows @ ~kept, self.sites[kept], self.moves)


def jump_matrix(successors: Array, rates: Array) -> sparse.csr_array:
    """The rates between states, from each state's successors (-1 for none) by channel."""
    size = len(rates)
    origins = np.indices(rates.shape, np.int32)[0]
    kept = (successors >= 0) & (successors != origins) & (rates > 0)
    return sparse.csr_array((rates[kept], (origins[kept], successors[kept].astype(np.int32))), (size, size))


def reachable(jumps: sparse.sparray, starts: Array, within: Array | bool = True) -> Array:
    """Which states can be reached from those where `starts` is true, staying `within` some.

    Pass the transpose of `jumps` to find the states that can reach them.
    """
    return starts | (first_to_reach(jumps, np.flatnonzero(starts), within) >= 0)


def first_to_reach(jumps: sparse.sparray, springs: Array, within: Array | bool = True) -> Array:
    """For each state, the first in a list of `springs` that can reach it; a negative number if none can."""
    jumps = jumps.tocsr()
    first = np.full(jumps.shape[0], -2) + within
    _flood(jumps.indptr, jumps.indices, springs, first, first.copy())
    return first


@kernel
def _flood(starts: Array, targets: Array, springs: Array, first: Array, stack: Array) -> None:
    """Search depth first, through the states whose entry in `first` is still -1."""
    for spring in springs:
        if first[spring] != -1:
            continue
        first[spring] = stack[0] = spring
        count = 1
        while count:
            count -= 1
            state = stack[count]
            for target in targets[starts[state] : starts[state + 1]]:
                if first[target] == -1:
                    first[target] = spring
                    stack[count] = target
                    count += 1
