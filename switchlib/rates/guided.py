"""Guided sampling: importance sampling with a reduced model's committor g as the guess at the true one.

The *core* is the likeliest part of basin A, and g is the guide's chance of reaching B before the core.

1. Run in basin A. For each visit to the core, add up the chance of each jump out of it, times g where it
   leads. So a rare exit counts though it never fired. That sum, over the time, is a first guess at the rate.
2. Start walkers along those exits, in proportion to their terms, each with the first guess as its weight.
3. A walker favours the jump from x to y by g(y) / g(x), so it never returns to the core. Its weight is
   multiplied by the mean of that ratio over the jumps that it could have made, which undoes the bias.
4. When the weights grow uneven, draw new walkers from the old in proportion to them.
5. The mean weight on reaching B is the rate of passages from the core. A run may also come back from B into
   A, and turn round short of the core. So unless `returns.py` has found that this cannot matter, follow the
   walkers home unguided, and count those passages too.

This is the weighted SSA (https://doi.org/10.1186/1687-4153-2011-797251), with resampling. The chapter
on guided sampling derives it. `guided_rate.py` chooses the sizes, and has it repeated to get an error.
"""

import math
from typing import NamedTuple

import numpy as np

from switchlib.errors import SamplingError
from switchlib.models.model import Array
from switchlib.rates.basin import Basin, BasinRun, back_in_a, stuck
from switchlib.rates.replica import Replica, Stage
from switchlib.rates.splitting import resample
from switchlib.simulation import ABOVE, BELOW, DEAD, OUT_OF_JUMPS, Ends, Walker

LEAST_EVEN = 0.7  # resample when the effective share of the walkers falls under this,
LEAST_WEIGHT = 1e-6  # or when one weighs so little beside the mean, for it may never arrive
SHORTEST_ROUND = 4  # jumps, since a look at the weights costs as much as hundreds
MOST_PASSAGES = 10_000  # of a walker on its way home
TOO_LONG = (
    "A walker stayed away from the core of basin A for too long. The way to B leads through states that last "
    "very long, or the guide does not know it. Use solve, ffs, or a better guide."
)


class Guided(NamedTuple):
    """At an effort of 1 there are so many `walkers`, after a run of this `duration` with so many `samples`.

    Their weights are looked at in so many `rounds` on a way of the usual `length` in jumps.
    """

    walkers: int
    length: float
    rounds: int
    most_jumps: int  # of one walker
    duration: float = 0.0
    samples: int = 0
    most_variance: float = 50.0

    def replica(
        self, walker: Walker, rng: np.random.Generator, basin: Basin, run: BasinRun, effort: float
    ) -> Replica:
        origins, exits = leave_core(walker, basin, run)
        guess = exits.weights.sum() * run.every / run.duration
        if not guess:
            return Replica(0.0, 0.0, np.zeros(3), [], exits.states[:0])
        count = math.ceil(effort * self.walkers)
        chosen = resample(rng, exits.weights, count)
        states = exits.states[chosen]
        first_jumps = _channels_of(walker, states - origins[chosen])
        weights = np.full(count, guess)
        is_moving = np.ones(count, bool)
        stages = []
        resamplings = jumps = 0
        while is_moving.any():
            # Rounds grow, since a few walkers take far longer than the rest.
            stride = max(int(max(self.length, jumps) / self.rounds), SHORTEST_ROUND)
            jumps += stride
            if jumps > self.most_jumps:
                raise SamplingError(TOO_LONG)
            moving = np.flatnonzero(is_moving)
            starts = states[moving]
            ends = walker.run(starts, high=basin.b, most=stride, steered=True, tally=True)
            _check_for_traps(walker, basin, ends.states[ends.outcomes == DEAD])
            fluxes = weights[moving] / count / walker.guide_values(starts)  # a weight is a flux times g
            stages.append(Stage(starts, moving, fluxes, ends))
            states[moving] = ends.states
            weights[moving] *= ends.weights
            is_moving[moving] = (ends.outcomes == OUT_OF_JUMPS) & (weights[moving] > 0)
            if is_moving.any() and _are_uneven(weights):
                chosen = resample(rng, weights, count)
                states = states[chosen]
                is_moving = is_moving[chosen]
                weights = np.full(count, weights.mean())
                resamplings += 1
        rate = weights.mean()
        arrivals = states[resample(rng, weights, count)] if rate else states[:0]
        if rate and basin.is_exact:
            passages, arrivals = _follow_home(walker, basin, arrivals, self.most_jumps)
            rate *= passages
        counts = np.array([count, resamplings, sum(stage.ends.events for stage in stages)])
        return Replica(rate, guess, counts, stages, arrivals, walker.take_tally().fired, first_jumps)


def leave_core(walker: Walker, basin: Basin, run: BasinRun) -> tuple[Array, Ends]:
    """A run's samples in the core, and a steered jump from each. Its weight is the mean of g after a jump."""
    origins = run.samples[walker.guide_values(run.samples) == 0]
    exits = walker.run(origins, high=basin.b, most=1, steered=True)
    walker.take_tally()  # most are never followed
    return origins, exits


def _channels_of(walker: Walker, changes: Array) -> Array:
    """How many of some jumps each channel could have made."""
    kinds, counts = np.unique(changes, axis=0, return_counts=True)
    return counts @ np.all(kinds[:, None] == walker.jumps.changes, axis=2)


def _are_uneven(weights: Array) -> bool:
    """The effective share of the walkers is mean(w)**2 / mean(w**2)."""
    shares = weights / weights.mean()
    return bool(LEAST_EVEN * np.mean(shares**2) > 1 or shares.min() < LEAST_WEIGHT)


def _check_for_traps(walker: Walker, basin: Basin, stopped: Array) -> None:
    """A walker may stop because all its jumps lead into the core. If it has none at all, there is no rate."""
    for state in stopped:
        if not walker.jumps.rates(state[None]).any():
            raise stuck(walker, basin, DEAD, state, basin.a)


def _follow_home(walker: Walker, basin: Basin, arrivals: Array, most_jumps: int) -> tuple[float, Array]:
    """Go on unguided from `arrivals` in B. Gives the mean passages until the core, and the states there."""
    homes: list[Array] = []
    passages = 0
    while len(arrivals):
        passages += len(arrivals)
        states, outcomes = walker.run_to_core(
            back_in_a(walker, basin, arrivals), high=basin.b, most=most_jumps
        )
        _check_for_traps(walker, basin, states[outcomes == DEAD])
        if OUT_OF_JUMPS in outcomes or len(homes) > MOST_PASSAGES:
            raise SamplingError(TOO_LONG)
        homes.append(states[outcomes == BELOW])
        arrivals = states[outcomes == ABOVE]
    return passages / sum(map(len, homes)), np.vstack(homes)
