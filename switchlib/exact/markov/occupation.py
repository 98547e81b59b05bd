"""The mean time that a chain spends in each state before it exits. Every exact answer is made of these."""

import numpy as np

from switchlib.errors import LimitError
from switchlib.exact.markov import gth, lumping
from switchlib.exact.markov.chain import HORIZON, Chain, Effort
from switchlib.exact.markov.dissection import Dissection, dissect, width
from switchlib.exact.markov.graph import reachable
from switchlib.exact.markov.iteration import iterate
from switchlib.models.state_set import Array

CYCLE_COST = 8  # of lumping, for each jump, where elimination costs the cube of the chain's width
FEWEST_CYCLES = 10  # iteration is not worth trying for a source, if elimination costs less


class Stalled(LimitError):
    """Iteration gets nowhere, and elimination needs more memory than it may have."""


def occupation(chain: Chain, inside: Array, source: Array, guess: Array, effort: Effort) -> Array:
    """The mean time spent in each state before leaving those `inside`, from the start `source`."""
    times = np.zeros(len(inside))
    kept = reachable(chain.jumps, inside & (source > 0), inside)
    if kept.any():
        times[kept] = Solver(chain.part(kept), effort).occupation(source[kept], guess[kept])
    return times


class Solver:
    """Occupation times in one chain, for one source after another.

    Iteration is only a speed-up: once it stalls, or has cost as much as elimination, that takes over.
    The more `sources` are to come, the sooner elimination pays.
    """

    def __init__(self, chain: Chain, effort: Effort, sources: int = 1) -> None:
        self.jumps = chain.jumps.tocsc()
        self.exits = chain.exits + 1 / HORIZON
        self.effort = effort
        self.cycles_left = width(self.jumps) ** 3 / (CYCLE_COST * max(self.jumps.nnz, 1))
        self.sites = chain.sites
        self.moves = chain.moves
        self.memory_needed = 0.0
        self.hierarchy: lumping.Hierarchy | None = None
        self.eliminated: tuple[gth.Factors, Dissection] | None = None
        if self.cycles_left < FEWEST_CYCLES * sources:
            self._eliminate()

    def occupation(self, source: Array, guess: Array) -> Array:
        """The mean time in each state, from the start `source`. Iteration starts from `guess`."""
        if not self.eliminated:
            times = self._iterate(source, guess)
            if times is not None:
                return times
            self._eliminate()
        if not self.eliminated:
            raise Stalled(
                f"Iteration stalls on {len(source):,} states, and solving them directly needs a "
                f"max_memory that is larger by {self.memory_needed - self.effort.memory:.1g}."
            )
        return gth.substitute(*self.eliminated, source)

    def _iterate(self, source: Array, guess: Array) -> Array | None:
        hierarchy = self.hierarchy = self.hierarchy or lumping.coarsen(
            self.jumps, self.sites, self.moves, guess
        )

        def improve(estimate: Array) -> Array:
            return lumping.cycle(hierarchy, self.jumps.data, self.exits, source, estimate)

        for times, change in iterate(improve, guess, self.effort.floor):
            if change < self.effort.accuracy:
                return times
            self.cycles_left -= 1
            if self.cycles_left < 0 and self._eliminate():
                break
        return None

    def _eliminate(self) -> bool:
        """Eliminate the chain, if that fits in memory."""
        if not self.memory_needed:
            plan = dissect(self.jumps)
            self.memory_needed = gth.cost(plan).memory
            if self.memory_needed <= self.effort.memory:
                self.eliminated = gth.eliminate(self.jumps, self.exits, plan), plan
        return self.eliminated is not None
