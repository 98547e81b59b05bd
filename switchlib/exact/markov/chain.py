"""A finite Markov chain in continuous time, and what may be spent on solving it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from switchlib.models.state_set import Array

# Every chain is stopped at a random time of this mean. The share of that time spent in a state is then
# its long-run probability, so that one kind of linear system answers every question, and none overflows.
HORIZON = 1e280
ENDLESS = 1e-15 * HORIZON  # a mean time so long that the stop cuts it short
TINY = 1e-300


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
        return self.exits + self.jumps @ np.ones(len(self.exits))

    def part(self, kept: Array) -> "Chain":
        """The chain on the states where `kept` is true. Jumps to other states become exits."""
        if kept.all():
            return self
        rows = self.jumps[kept]
        return Chain(rows[:, kept], self.exits[kept] + rows @ ~kept, self.sites[kept], self.moves)


class Effort(NamedTuple):
    """The relative `accuracy` at which to stop iterating, and the bytes of `memory` for eliminating."""

    accuracy: float
    memory: float
    floor: float = 0.0  # values below this share of their sum need only be as accurate as one of that size
