"""Rates with honest errors, from independent replicas whose effort a pilot has fixed.

The replicas are run in batches. Each goes on in the basin from where it was left, so a pilot is also the
burn-in of the batch that counts. Pilots are thrown away: stopping when the error looks small would bias it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from switchlib.errors import LimitError, SamplingError
from switchlib.models.bursts import check_dropped_bursts
from switchlib.models.model import Array
from switchlib.rates.basin import Basin, BasinRun, Place, run_in_basin
from switchlib.rates.rare_steps import check_rare_steps
from switchlib.rates.replica import KEPT, Method, Replica, Sample, Summary, summarise
from switchlib.rates.returns import returns_matter, with_cheap_returns, with_dear_returns
from switchlib.rates.survey import Relaxation, Survey, relaxation_of, survey_basin
from switchlib.simulation import Walker, Walkers
from switchlib.simulation.runner import SeededRunner

REPLICAS = 64
AIM = 0.8  # of the error asked for, since the pilot's estimate of the variance is itself uncertain
PILOT_SHARE = 0.06  # of the effort needed. Smaller replicas miss rare large values, and look too even.
SLACK = 2  # a pilot may be too small by this factor, an error too large, and a relaxation time too short
SHORTEST_RUN = 3  # relaxation times, for which each replica runs in the basin

# What else to keep of a replica, such as paths or a histogram.
Keep = Callable[[Walker, np.random.Generator, Basin, BasinRun, Replica], Any]


class Tuned(NamedTuple):
    """A method, the walkers that it needs, and some states in which its trial run reached B."""

    method: Method
    walkers: Walkers
    arrivals: Array


def sample_rate(
    runner: SeededRunner,
    walkers: Walkers,
    basin: Basin,
    tune: Callable[[Survey], Tuned],
    rel_error: float,
    keep: Keep | None = None,
) -> tuple[Tuned, Sample]:
    """Survey the basin, tune a method to it, run its replicas, and look for what they may have missed.

    It starts again on learning that the basin is slower than it seemed, or how runs must come back from B.
    """
    known = Relaxation(0.0, "")
    while True:
        survey = runner.once("survey", walkers, partial(survey_basin, known), basin)
        tuned = tune(survey)
        if not basin.is_exact:
            basin = runner.once("checks", walkers, partial(with_cheap_returns, basin), tuned.arrivals)
            if basin.is_exact:
                continue
        sample = _replicate(runner, survey, tuned, rel_error, keep)
        if slower := _slower_relaxation(walkers, sample):
            known = slower
        elif sample.counts and runner.once(
            "checks", walkers, partial(returns_matter, AIM * rel_error), sample
        ):
            basin = runner.once("checks", walkers, with_dear_returns, sample)
        else:
            break
    check_rare_steps(runner, walkers, sample)
    if not sample.counts or sample.rel_error > SLACK * rel_error:
        raise SamplingError(
            "A few replicas carry the rate, so rarer and larger ones may be unseen. Use solve, or an order "
            "parameter or a guide that knows the way across. Use ffs to do without a guide."
        )
    check_dropped_bursts(walkers.model, survey.typical, 1 / sample.rate, sample.rel_error)
    return tuned, sample


def _replicate(
    runner: SeededRunner, survey: Survey, tuned: Tuned, rel_error: float, keep: Keep | None
) -> Sample:
    """Run pilots until the effort is known, and then the batch that counts, unless a pilot rules that out."""
    places = [Place(state) for state in survey.typical[:: len(survey.typical) // REPLICAS]]
    duration = max(tuned.method.duration, SHORTEST_RUN * survey.relaxation.time)
    effort = 1.0
    attempts = 0  # at the batch that counts
    while True:
        before = runner.events
        task = partial(_replica, survey, tuned.method, effort * duration, effort, keep if attempts else None)
        summaries = runner.for_each("sampling" if attempts else "pilot", tuned.walkers, task, places)
        sample = Sample(survey, summaries, runner.events - before, counts=attempts > 0)
        places = [run.end for run in sample.runs]
        if np.count_nonzero(sample.rates) < REPLICAS / 2:
            effort *= 4
            continue
        variance = REPLICAS * sample.rel_error**2 * effort  # of a replica of effort 1
        is_done = attempts == 2 or (attempts and sample.rel_error < SLACK * AIM * rel_error)
        if is_done or variance > tuned.method.most_variance or _slower_relaxation(tuned.walkers, sample):
            return sample
        needed = max(variance / (REPLICAS * (AIM * rel_error) ** 2), effort)
        cost = sample.events * needed / effort
        if cost / SLACK > runner.budget - runner.events:
            raise LimitError(
                f"An error of {rel_error:.2%} would take some {cost:.0e} events, and the budget is "
                f"{runner.budget:.0e}. Raise max_events= or rel_error=."
            )
        if attempts or SLACK * effort > PILOT_SHARE * needed:
            attempts += 1
            effort = min(needed, effort * SLACK / PILOT_SHARE)
        else:
            effort = PILOT_SHARE * needed


def _slower_relaxation(walkers: Walkers, sample: Sample) -> Relaxation | None:
    """What the runs show, if the survey was too short to see it."""
    duration = sample.runs[0].duration
    found = relaxation_of(walkers, np.array([run.at_even_times(KEPT) for run in sample.runs]), duration)
    return found if found.time > SLACK * max(sample.survey.relaxation.time, duration / KEPT) else None


def _replica(
    survey: Survey,
    method: Method,
    duration: float,
    effort: float,
    keep: Keep | None,
    walker: Walker,
    rng: np.random.Generator,
    start: Place,
) -> Summary:
    apart = survey.jumps_in(duration) / max(effort * method.samples, KEPT)
    tally = bool(walker.watch.binned)
    run = run_in_basin(walker, survey.basin, start, until=duration, samples_apart=apart, tally=tally)
    replica = method.replica(walker, rng, survey.basin, run, effort)
    return summarise(walker, rng, run, replica, keep and keep(walker, rng, survey.basin, run, replica))
