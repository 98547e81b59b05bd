"""Rates with honest errors, from independent replicas whose effort a pilot has fixed."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from switchlib.engine import Walker, Walkers
from switchlib.errors import LimitError, SamplingError
from switchlib.rates.doubts import find_doubts
from switchlib.rates.method import Method, Replica, seeded
from switchlib.rates.summary import Sample, Summary, summarise
from switchlib.rates.survey import Survey
from switchlib.sampling.runner import Runner

REPLICAS = 64
AIM = 0.8  # of the error asked for, since the pilot's estimate of the variance is itself uncertain
PILOT_SHARE = 0.08  # of the effort needed. Smaller replicas miss rare large values, and look too even.
SLACK = 3  # a pilot's idea of the effort needed can be off by this factor
MOST_PILOTS = 100

# What to keep of a replica, from the walker, a generator, the replica's number and the replica.
Keep = Callable[[Walker, np.random.Generator, int, Replica], Any]


def replicate(
    runner: Runner,
    walkers: Walkers,
    method: Method,
    survey: Survey,
    rel_error: float,
    seed: int,
    keep: Keep | None = None,
) -> Sample:
    """Run pilots, then the replicas that count, and then look for what they may have missed.

    The pilots are thrown away: stopping when the error looks small would bias it, and the rate.
    """
    effort = _effort_needed(runner, walkers, method, rel_error, seed)
    sample = _batch(runner, "sampling", walkers, method, effort, (seed, MOST_PILOTS), keep)
    if not sample.rate:
        raise SamplingError(
            "No replica reached basin B, though the pilots did. Ask for a smaller rel_error=."
        )
    return sample._replace(doubts=find_doubts(runner, walkers, method, survey, sample, seed))


def _effort_needed(runner: Runner, walkers: Walkers, method: Method, rel_error: float, seed: int) -> float:
    """Variance falls as 1 / effort, and effort 1 is the least at which a replica is worth running."""
    method = replace(method, basin=method.basin._replace(burn_in=0.0))  # a pilot can bear the bias
    effort = needed = 1.0
    for number in range(MOST_PILOTS):
        pilot = _batch(runner, "pilot", walkers, method, effort, (seed, number), None)
        if np.count_nonzero(pilot.rates) < REPLICAS / 2:
            effort *= 4
            continue
        needed = effort * (pilot.rel_error / (AIM * rel_error)) ** 2
        cost = pilot.events * needed / effort
        if cost / SLACK > runner.budget - runner.events:
            raise LimitError(
                f"An error of {rel_error:.2%} would take some {cost:.0e} events, and the budget is "
                f"{runner.budget:.0e}. Raise max_events= or rel_error=."
            )
        is_large_enough = SLACK * effort > PILOT_SHARE * needed
        is_erratic = REPLICAS * pilot.rel_error**2 > method.erratic_variance
        if is_large_enough and not (is_erratic and 2 * SLACK * effort < needed):
            break
        effort = max(PILOT_SHARE * needed, 2 * effort)
    return max(needed, effort)


def _batch(
    runner: Runner,
    label: str,
    walkers: Walkers,
    method: Method,
    effort: float,
    family: tuple[int, int],
    keep: Keep | None,
) -> Sample:
    before = runner.events
    summaries = runner.map(label, walkers, partial(_replica, method, effort, family, keep), range(REPLICAS))
    sample = Sample(summaries, effort, runner.events - before)
    method.check(np.array([s.rate / s.guided_flux for s in summaries if s.guided_flux]), effort)
    return sample


def _replica(
    method: Method, effort: float, family: tuple[int, int], keep: Keep | None, walker: Walker, number: int
) -> Summary:
    seed, batch = family
    rng = seeded(walker, seed, 2, batch, number)
    replica = method.replica(walker, rng, effort)
    summary = summarise(walker, rng, replica, method.basin.b)
    return summary._replace(kept=keep(walker, rng, number, replica)) if keep else summary
