"""Reasons to distrust a rate that the scatter of its replicas cannot show. These are checks, not bounds."""

import warnings
from collections.abc import Sequence

import numpy as np

from switchlib.engine import Walker, Walkers
from switchlib.errors import SamplingWarning
from switchlib.models.jumps import Array, Jumps
from switchlib.models.transition import warn_if_seldom_in_basin
from switchlib.rates.method import Method
from switchlib.rates.rare_steps import rare_step_doubt
from switchlib.rates.summary import Sample
from switchlib.rates.survey import BURN_IN, Survey, is_dead_end
from switchlib.sampling.runner import Runner
from switchlib.seeds import stream_key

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
    doubts = [
        _slow_variable(walkers.model.jumps, survey, sample),
        _restarts(runner, walkers, survey, sample, seed),
        _few_replicas(sample),
        rare_step_doubt(runner, walkers, method, sample, seed),
    ]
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


def _restarts(runner: Runner, walkers: Walkers, survey: Survey, sample: Sample, seed: int) -> str | None:
    """After a restart, the run is not typical for about a relaxation time."""
    spoilt = sample.total("restarts") * survey.relaxation / sample.total("duration")
    if survey.is_absorbing or spoilt < sample.rel_error:
        return None
    stranded = [state for summary in sample.summaries for state in summary.stranded]
    if runner.map("checks", walkers, _is_dead_end, [(stranded, seed)])[0]:
        return None
    return (
        "Runs often reach basin B, and take too long to come back, so they were restarted from the initial "
        f"state. That affects {min(spoilt, 1):.0%} of the time, and may bias the rate as much or more. "
        "Use solve, or first_passage_times for the time from the initial state."
    )


def _is_dead_end(walker: Walker, item: tuple[list[Array], int]) -> bool:
    stranded, seed = item
    walker.seed(stream_key(seed, 6))
    return is_dead_end(walker, stranded)


def _few_replicas(sample: Sample) -> str | None:
    carriers = len(sample.rates) / np.mean((sample.rates / sample.rate) ** 2)  # the effective sample size
    if carriers >= FEWEST_REPLICAS:
        return None
    return (
        f"The rate rests on about {carriers:.0f} of its {len(sample.rates)} replicas, so its error is "
        "unreliable. Ask for a smaller rel_error=, or put the slow variables in the order parameter."
    )
