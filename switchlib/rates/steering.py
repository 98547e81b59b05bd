"""Tune guided sampling with a small trial run, and tell when its weights cannot be trusted."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from switchlib.engine import DEAD, Ends, Guide, Walker, Walkers, Watch
from switchlib.errors import SamplingError
from switchlib.models.model import Array, Model
from switchlib.models.transition import Course
from switchlib.rates.basin import Basin, stuck
from switchlib.rates.method import Method, seeded
from switchlib.rates.summary import Sample
from switchlib.rates.survey import Survey, survey
from switchlib.sampling.runner import Runner

TRIAL_WALKERS = 32
TOO_STABLE = 2  # soften a guide whose chance of B is this many times too low,
LEAST_POWER = 0.5  # but no more than this
WALKERS = 4  # in a replica of effort 1, under a good guide
BASIN_SHARE = 2  # events in the basin for each event of those walkers
ROUNDS = 12  # a typical path is cut into this many rounds, with a look at the weights between them
LOOKS = 4  # and this many more for each resampling
MAX_JUMPS = 200_000_000  # of one walker
LEAST_EVEN = 0.7  # resample when the effective share of the walkers falls under this
LOOSEST_ERROR = 0.1  # with less effort, a poor guide's estimates are too skewed for their error bars
# Refuse an error this many times the one asked for. Large errors come with high estimates, so a
# tighter limit would bias the rest.
MOST_EXCESS = 3
MOST_WALKERS_FOR_ONE = 400  # refuse when it takes this many walkers to get a relative variance of 1


class Trial(NamedTuple):
    """How a few walkers fared."""

    guess: float  # the guide's chance of going from an exit to B,
    chance: float  # and theirs
    resamplings: int
    length: float  # jumps of each


# The class `Guided`, which this module tunes.
Sampler = Callable[[Basin, float, float, int, float], Method]


def tune(
    runner: Runner, model: Model, way: Course, guide: Guide, sampler: Sampler, rel_error: float, seed: int
) -> tuple[Walkers, Method, Survey]:
    """Survey the basin, soften the guide if need be, and size the replicas by how a few walkers fare."""
    walkers = Walkers(model, Watch(way.order, guide=guide))
    (found,) = runner.map("survey", walkers, partial(_survey, way, model.initial_state), [seed])
    (trial,) = runner.map("trial", walkers, partial(_try_out, sampler, found), [seed])
    power = _power(trial)
    if power < 1:
        softened = guide._replace(chances=guide.chances**power, typical=guide.typical**power)
        walkers = Walkers(model, Watch(way.order, guide=softened))
        (trial,) = runner.map("trial", walkers, partial(_try_out, sampler, found), [seed])

    # The more often the weights grow uneven, the more walkers it takes, and the closer a watch.
    count = WALKERS + trial.resamplings
    rounds = ROUNDS + LOOKS * trial.resamplings
    # The walkers' variance grows with the resamplings, and the best share of the work with its root.
    basin_jumps = BASIN_SHARE * count * trial.length / math.sqrt(1 + trial.resamplings)
    basin = found.basin_for(found.flux * trial.chance, rel_error)
    duration = basin_jumps / basin.events_per_time
    return walkers, sampler(basin, duration, count, int(trial.length / rounds) + 1, power), found


def _survey(way: Course, start: Array, walker: Walker, seed: int) -> Survey:
    seeded(walker, seed, 0)
    return survey(walker, way, start, way.a)


def _try_out(sampler: Sampler, found: Survey, walker: Walker, seed: int) -> Trial:
    rng = seeded(walker, seed, 1)
    stride = int(found.basin.events_per_time / found.flux) + 1  # the jumps from one exit to the next
    method = sampler(found.basin, 0.0, TRIAL_WALKERS, stride, 1.0)
    onward = method.onward(walker, rng, found.exits, 1)
    _, resamplings, events = onward.counts
    return Trial(
        walker.guide_values(found.exits).mean(), onward.chance, resamplings, events / TRIAL_WALKERS + 1
    )


def _power(trial: Trial) -> float:
    """A guide that thinks the switch too stable pushes too hard. g**power is right at the exits."""
    if trial.chance < TOO_STABLE * trial.guess:
        return 1.0
    return max(math.log(trial.chance) / math.log(trial.guess), LEAST_POWER)


def strides(first: int) -> Iterator[int]:
    """The jumps in each round. They grow for the few walkers that take far longer than the rest."""
    jumps = 0
    while jumps < MAX_JUMPS:
        stride = max(first, jumps // (4 * ROUNDS))
        yield stride
        jumps += stride
    raise _distrust(f"A walker made {MAX_JUMPS:,} jumps without reaching B")


def are_uneven(weights: Array) -> bool:
    """Whether the effective sample size, (sum w)**2 / sum w**2, has fallen too far."""
    shares = weights / (weights.sum() or 1.0)
    return bool(LEAST_EVEN * len(shares) * (shares @ shares) > 1)


def check_for_traps(walker: Walker, basin: Basin, ends: Ends) -> None:
    """A walker may stop because all its jumps lead into A. If it has no jump at all, there is no rate."""
    for i in np.flatnonzero(ends.outcomes == DEAD):
        if not walker.jumps.rates(ends.states[i][None]).any():
            raise stuck(walker, basin, DEAD, ends.states[i], ends.orders[i])


def check_evenness(weights: Array, walkers: float) -> None:
    """Refuse when it takes very many walkers to be worth one: rarer, heavier ones may be unseen."""
    if not len(weights):
        return
    walkers_for_one = walkers * np.var(weights / weights.mean()) if weights.any() else walkers
    if not walkers_for_one <= MOST_WALKERS_FOR_ONE:
        raise _distrust(f"The weights are too uneven to trust: {walkers_for_one:,.0f} walkers are worth one")


def check_error(sample: Sample, wanted: float) -> None:
    """If the weights have no finite variance, more effort does not bring the error down as planned."""
    if sample.rel_error > MOST_EXCESS * wanted:
        error = _distrust(f"The weights are too uneven to trust: the error came to {sample.rel_error:.1%}")
        raise SamplingError(" ".join([str(error), *sample.doubts]))


def _distrust(reason: str) -> SamplingError:
    return SamplingError(
        f"{reason}. The guide does not know this model's way across. Use ffs, or a better guide."
    )
