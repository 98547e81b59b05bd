"""Guided sampling: importance sampling with a reduced model's committor g as the guess at the true one.

The *core* is the likeliest part of basin A, and g is the guide's chance of reaching B before the core.

1. Run in basin A. For a sample of its states in the core, add up the chance of each jump out, times g where
   it leads. So a rare exit counts though it never fired. That sum, per unit of time, is a first guess at the
   rate.
2. Start walkers along those exits, in proportion to their terms, each with the first guess as its weight.
3. A walker favours the jump from x to y by g(y) / g(x), so it never returns to the core. Its weight is
   multiplied by the mean of that ratio over the jumps that it could have made, which undoes the bias.
   The factors g(x) / g(y) need no place in it: along a path they cancel, but for the g of step 1.
4. When the weights grow uneven, draw new walkers from the old in proportion to them.
5. The mean weight on reaching B is the rate of passages from the core. A run may also come back from B into
   A, and turn round short of the core. So unless that has been found not to matter, follow the walkers
   home unguided, and count those passages too.

This is the weighted SSA (https://doi.org/10.1186/1687-4153-2011-797251), with resampling. The chapter on
guided sampling derives it. `basin.py` makes the run of step 1, and `replicas.py` repeats it all for an error.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from switchlib.errors import SamplingError
from switchlib.models.model import Array
from switchlib.rates.basin import PATIENCE, Basin, Run, back_in_a, orders, resample, stuck
from switchlib.rates.replicas import Replica, Survey, walks
from switchlib.rates.unseen import COMEBACK
from switchlib.simulation import ABOVE, BELOW, DEAD, OUT_OF_JUMPS, Ends, Walker

LEAST_EVEN = 0.7  # resample when the effective share of the walkers falls under this,
LEAST_WEIGHT = 1e-6  # or when one weighs so little beside the mean, for it may never arrive
ROUNDS = 8  # looks at the weights on a usual way to B,
LOOKS = 4  # and this many more for each resampling
SHORTEST_ROUND = 4  # jumps, since a look at the weights costs as much as hundreds
TRIAL_WALKERS = 32
LEAST_POWER = 0.5  # of g, to which one trial may soften it
TOO_STABLE = 1.5  # a guide whose rate is this many times too low pushes too hard
FREE_JUMPS = 4_000  # cost a replica next to nothing, so they buy more walkers: with few, it is skewed
MOST_JUMPS = 10_000_000  # of one walker, beyond
MOST_RELAXATIONS = 1_000  # so many relaxation times
MOST_PASSAGES = 10_000  # of a walker on its way home
TOO_LONG = (
    "A walker stayed away from the core of basin A for too long. The way to B leads through states that last "
    "very long, or the guide does not know it. Use solve, ffs, or a better guide."
)


class Guided(NamedTuple):
    """There are ``effort * walkers`` walkers. Their weights are checked `rounds` times in a usual path."""

    walkers: int
    length: float  # of such a path, in jumps
    rounds: int
    most_jumps: int  # of one walker
    arrivals: Any = None  # some states in which B was reached while it was tuned
    run_jumps: float = 0  # of the run in the basin, at an effort of 1
    most_variance: float = 50  # relative, at that effort, beyond which it is not to be trusted

    def replica(
        self, walker: Walker, rng: np.random.Generator, basin: Basin, run: Run, effort: float
    ) -> Replica:
        exits = _leave_core(walker, basin, run)
        guess = exits.weights.sum() * run.every / run.duration
        # The states, resamplings and events of the run in A, and of the walkers.
        counts = np.array([(len(run.samples), 0, run.jumps), (0, 0, 0)])
        if not guess:
            return Replica(0.0, 0.0, counts, [], exits.states[:0])
        # Extra walkers are not free if each may take long to come back from B.
        free = _free_walkers(self.length) if basin.comeback <= COMEBACK else 0
        count = counts[1, 0] = math.ceil(effort * max(self.walkers, free))
        states = exits.states[resample(rng, exits.weights, count)]
        weights = np.full(count, guess)
        is_moving = np.ones(count, bool)
        way = []
        jumps = 0
        while is_moving.any():
            # Rounds grow, since a few walkers take far longer than the rest.
            stride = max(int(max(self.length, jumps) / self.rounds), SHORTEST_ROUND)
            jumps += stride
            if jumps > self.most_jumps:
                raise SamplingError(TOO_LONG)
            starts = states[is_moving]
            ends = walker.run(starts, high=basin.b, most=stride, steered=True)
            _check_for_traps(walker, basin, ends)
            fluxes = weights[is_moving] / count / walker.guide_values(starts)  # a weight is a flux times g
            way.append(walks(starts, fluxes, ends))
            counts[1, 2] += ends.events
            states[is_moving] = ends.states
            weights[is_moving] *= ends.weights
            is_moving[is_moving] = (ends.outcomes == OUT_OF_JUMPS) & (weights[is_moving] > 0)
            if is_moving.any() and _are_uneven(weights):
                chosen = resample(rng, weights, count)
                states = states[chosen]
                is_moving = is_moving[chosen]
                weights[:] = weights.mean()
                counts[1, 1] += 1
        rate = weights.mean()
        arrivals = states[resample(rng, weights, count)] if rate else states[:0]
        if rate and basin.is_exact:  # returns from B are simulated, so step 5 applies
            passages, arrivals = _follow_home(walker, basin, arrivals, self.most_jumps)
            rate *= passages / count
        return Replica(rate, guess, counts, way, arrivals, count)


def _free_walkers(length: float) -> float:
    return min(FREE_JUMPS // length, TRIAL_WALKERS)


def _leave_core(walker: Walker, basin: Basin, run: Run) -> Ends:
    """A steered jump from each of a run's samples in the core. Its weight is the mean of g after a jump."""
    return walker.run(run.samples[walker.guide_values(run.samples) == 0], high=basin.b, most=1, steered=True)


def _are_uneven(weights: Array) -> bool:
    """The effective share of the walkers is mean(w)**2 / mean(w**2)."""
    shares = weights / weights.mean()
    return LEAST_EVEN * np.mean(shares**2) > 1 or shares.min() < LEAST_WEIGHT


def _check_for_traps(walker: Walker, basin: Basin, ends: Ends) -> None:
    """A walker may stop because all its jumps lead into the core. If it has none at all, there is no rate."""
    for state in ends.states[ends.outcomes == DEAD]:
        if not walker.jumps.rates(state[None]).any():
            raise stuck(walker, basin, state)


def _follow_home(walker: Walker, basin: Basin, arrivals: Array, most_jumps: int) -> tuple[int, Array]:
    """Go on unguided from `arrivals` in B. Gives all their passages until the core, and the states there."""
    homes: list[Array] = []
    passages = 0
    while len(arrivals):
        passages += len(arrivals)
        returned = back_in_a(walker, basin, arrivals)
        ends = walker.run(returned, high=basin.b, most=most_jumps, give_up=True, to_core=True)
        _check_for_traps(walker, basin, ends)
        if OUT_OF_JUMPS in ends.outcomes or len(homes) > MOST_PASSAGES:
            raise SamplingError(TOO_LONG)
        homes.append(ends.states[ends.outcomes == BELOW])
        arrivals = ends.states[ends.outcomes == ABOVE]
    return passages, np.vstack(homes)


def try_guide(walker: Walker, rng: np.random.Generator, survey: Survey) -> tuple[Guided, float]:
    """Size the replicas by a few walkers. Also gives the power of g that would be right at their exits."""
    relaxation = survey.jumps_in(survey.relaxation.time)
    most_jumps = MOST_JUMPS + MOST_RELAXATIONS * relaxation
    basin = survey.basin._replace(is_exact=False)
    trial = Guided(TRIAL_WALKERS, relaxation, LOOKS * ROUNDS, most_jumps).replica(
        walker, rng, basin, survey.run, 1
    )
    if not trial.rate:
        raise SamplingError("No walker reached basin B. If it can be reached, use ffs or a better guide.")
    correction = trial.rate / trial.flux  # the flux is the first guess of step 1
    chance = walker.guide_values(trial.way[0].states).mean()
    power = 1.0
    if correction > TOO_STABLE and chance < 1:
        power = max(1 + math.log(correction) / math.log(chance), LEAST_POWER)  # chance**power is the true one

    # Each resampling adds about as much to a walker's relative variance as it has under a good guide: 1.
    # So a replica gets one more walker for each.
    _, resamplings, events = trial.counts[1].tolist()
    length = events / TRIAL_WALKERS + 1
    jumps = max(2 * math.sqrt(1 + resamplings), _free_walkers(length)) * length  # of the run in the basin
    rounds = ROUNDS + LOOKS * resamplings
    return Guided(1 + resamplings, length, rounds, most_jumps, trial.arrivals, jumps), power


def steered_path(walker: Walker, rng: np.random.Generator, survey: Survey) -> Array:
    """The states of one guided walker, from its last exit from A."""
    exits = _leave_core(walker, survey.basin, survey.run)
    while True:  # a walker may be left with no jump but those into the core
        (start,) = exits.states[resample(rng, exits.weights, 1)]
        path = walker.trace(start, high=survey.basin.b, most=PATIENCE, steered=True)
        if orders(walker, path[-1:]) >= survey.basin.b:
            break
    in_a = np.flatnonzero(orders(walker, path) < survey.basin.a)
    return path[in_a.max(initial=-1) + 1 :]
