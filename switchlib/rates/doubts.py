"""Reasons to distrust a rate that the scatter of its replicas cannot show. These are checks, not bounds."""

import warnings
from collections.abc import Sequence

import numpy as np

from switchlib.engine import Walkers
from switchlib.errors import LimitError, SamplingWarning
from switchlib.models.jumps import Jumps
from switchlib.models.transition import warn_if_seldom_in_basin
from switchlib.rates.method import Method
from switchlib.rates.rare_steps import rare_step_doubt
from switchlib.rates.returns import return_doubt
from switchlib.rates.summary import Sample
from switchlib.rates.survey import BURN_IN, Survey
from switchlib.sampling.runner import Runner

DRIFT_SIGMAS = 4.5  # chance alone gives a drift this large once in 30,000 variables
SHORTEST_BURN_IN = BURN_IN / 4  # in relaxation times, where the survey was cut short
FEWEST_REPLICAS = 8  # that carry the rate between them, for their scatter to be a fair error


def find_doubts(
    runner: Runner,
    walkers: Walkers,
    method: Method,
    survey: Survey,
    sample: Sample,
    seed: int,
) -> tuple[str, ...]:
    """Each as a sentence, with its remedy."""
    doubts = [_slow_variable(walkers.model.jumps, survey, sample)]
    if few := _few_replicas(sample):
        doubts.append(few)
        sample = _without_outliers(sample)  # beside which no cause would seem to matter
    try:
        doubts.append(rare_step_doubt(runner, walkers, method, sample, seed))
        doubts.append(return_doubt(runner, walkers, method, survey, sample, seed))
    except LimitError as error:  # the rate itself is worth keeping
        doubts.append(f"The checks for what the runs missed could not be finished. {error}")
    return tuple(doubt for doubt in doubts if doubt)


def warn_about(samples: Sequence[Sample]) -> None:
    """Give the warnings for some samples, as from the line that called the public function."""
    share_inside = min(sample.total("time_inside") / sample.total("duration") for sample in samples)
    warn_if_seldom_in_basin(share_inside, stacklevel=4)
    for doubt in dict.fromkeys(doubt for sample in samples for doubt in sample.doubts):
        warnings.warn(doubt, SamplingWarning, stacklevel=3)


def _slow_variable(jumps: Jumps, survey: Survey, sample: Sample) -> str | None:
    """In a stationary run, a variable is as likely to end below its start as above it."""
    signs = np.sign([summary.drift[jumps.read] for summary in sample.summaries])
    scores = np.abs(signs.sum(axis=0)) / np.sqrt(np.maximum(np.count_nonzero(signs, axis=0), 1))
    if scores.max(initial=0) > DRIFT_SIGMAS:
        name = jumps.variables[jumps.read[scores.argmax()]]
    elif survey.basin.burn_in < SHORTEST_BURN_IN * survey.relaxation:
        name = survey.slowest
    else:
        return None
    return (
        f"{name} changes too slowly to have settled in the runs in basin A, so the rate may hold only for "
        "the values that it had there. Use solve, or eliminate the fastest reactions."
    )


def _few_replicas(sample: Sample) -> str | None:
    carriers = len(sample.rates) / np.mean((sample.rates / sample.rate) ** 2)  # the effective sample size
    if carriers >= FEWEST_REPLICAS:
        return None
    return (
        f"The rate rests on about {carriers:.0f} of its {len(sample.rates)} replicas, so its error is "
        "unreliable. Ask for a smaller rel_error=, or put the slow variables in the order parameter."
    )


def _without_outliers(sample: Sample) -> Sample:
    usual = [summary for summary in sample.summaries if summary.rate <= sample.rate]
    return sample._replace(summaries=usual) if sum(summary.rate > 0 for summary in usual) > 1 else sample
