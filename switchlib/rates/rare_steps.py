"""Refuse a rate if a reaction that the replicas seldom or never fired could change it.

Their scatter cannot show what none of them saw. But they know every reaction's mean propensity. So fire the
rare ones by hand, and measure what follows. A reaction is *unseen* if one firing of it would have moved the
rate by much of its error, for then the error would be larger had the replicas met it a few times.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from switchlib.errors import SamplingError
from switchlib.models.jumps import Jumps
from switchlib.models.model import Array
from switchlib.rates.aftermath import NEGLIGIBLE, Aftermath, Probe
from switchlib.rates.basin import orders
from switchlib.rates.replica import Sample, jump_shares
from switchlib.rates.splitting import Population, pooled, resample
from switchlib.simulation import Walker, Walkers
from switchlib.simulation.runner import SeededRunner

WELL_SAMPLED = 50  # firings, for what follows from them to show in the scatter
HEAVY = 1 / 3  # of the standard error: the most by which one firing may move the rate,
WALKS = 4  # or else what so many usual walks bring, since a good guide needs few
REPEATS = 5  # of a measurement that is not negligible, since a small one is now and then far too high


class Source(NamedTuple):
    """Visited states in which a `channel` can fire, with its `shares` of the jumps from each."""

    channel: int
    visits: Population
    shares: Array
    firings: float  # by the walks to B, in states like these

    def fire(self, jumps: Jumps, rng: np.random.Generator, copies: int) -> Population:
        """States just after it, weighted by their flux. They are drawn evenly from all along the way."""
        chosen = resample(rng, self.shares, copies)
        fluxes = self.visits.weights[chosen] * self.shares.sum() / copies
        return Population(self.visits.states[chosen] + jumps.changes[self.channel], fluxes)


class Seen(NamedTuple):
    """How much the replicas saw."""

    duration: float  # of all the runs in the basin,
    channels: list[int]  # and what could fire there
    starts: int  # walks that went on from those runs,
    firings: Array  # and how often they may have fired each channel after a rare step


def check_rare_steps(runner: SeededRunner, walkers: Walkers, sample: Sample) -> None:
    """Raise if the unseen reactions together are worth more than the standard error."""
    states = np.vstack([run.samples for run in sample.runs])
    weights = np.hstack([np.full(len(run.samples), run.every / sample.duration) for run in sample.runs])
    in_a = orders(walkers, states) < sample.survey.basin.a
    firings = sample.total("firings")
    in_basin = _sources(
        walkers.jumps, Population(states[in_a], weights[in_a]), firings + sample.total("first_jumps")
    )
    states, weights = pooled([summary.visits for summary in sample.summaries])
    on_the_way = _sources(walkers.jumps, Population(states, weights / len(sample.summaries)), firings)

    # What is rare among the states kept may lead to others that are missing from them.
    rare = [source for source in in_basin if min(source.firings, source.shares.sum()) < WELL_SAMPLED]
    rare += [source for source in on_the_way if source.firings < WELL_SAMPLED]
    probe = Probe.of(walkers, sample, max(len(rare), 1))
    live = [source.channel for source in in_basin]
    is_steered = np.any(sample.total("first_jumps"))  # or else few of its firings follow a rare step
    is_by_chance = np.isin(range(len(firings)), live) & ~is_steered
    seen = Seen(sample.duration, live, sample.total("starts"), firings * ~is_by_chance)
    missed = sum(runner.for_each("checks", walkers, partial(_missed, probe, seen), rare), 0.0 * firings)
    if missed.sum() > sample.stderr:
        effect = f"is worth roughly {missed.max():.1g} in the rate, beside {sample.rate:.1g} from the rest"
        if missed.max() == np.inf:
            effect = "lasts very long or for ever, and may have another rate"
        raise SamplingError(
            f"Reaction {walkers.jumps.channels[missed.argmax()].name!r} is too rare for the runs to sample, "
            f"yet what follows it {effect}. Use solve, or guided_rate with a guide that keeps this reaction. "
            "If its effect lasts, compute the rates before and after it apart."
        )


def _sources(jumps: Jumps, visits: Population, firings: Array) -> list[Source]:
    shares = jump_shares(jumps, visits.states)
    live = np.flatnonzero(shares.any(axis=0)).tolist()
    return [Source(channel, visits, shares[:, channel], firings[channel]) for channel in live]


def _missed(probe: Probe, seen: Seen, walker: Walker, rng: np.random.Generator, source: Source) -> Array:
    """By channel: the change to the rate from a source, and from the rare steps that only it allows."""

    def follow() -> Aftermath:
        return probe.follow(walker, source.fire(walker.jumps, rng, probe.copies))

    def unseen(aftermath: Aftermath) -> float:
        in_basin = aftermath.flux * seen.duration
        diluted = aftermath.share_of_time * probe.rate  # if it brings no passages at all
        if in_basin < WELL_SAMPLED / 5 and diluted > HEAVY * probe.stderr * max(in_basin, 1):
            return diluted
        followed = source.firings + min(in_basin, aftermath.share_of_time * seen.starts)
        extra = probe.extra_rate(walker, rng, aftermath) if followed < WELL_SAMPLED else 0.0
        heavy = max(HEAVY * probe.stderr, WALKS * probe.rate / seen.starts)
        return extra if extra > heavy * followed else 0.0

    first = follow()
    missed = np.zeros(len(seen.firings))
    missed[source.channel] = unseen(first)
    if missed[source.channel] == np.inf:
        return missed
    if missed[source.channel] > NEGLIGIBLE * probe.stderr:
        missed[source.channel] = np.median([unseen(follow()) for _ in range(REPEATS)])
    for later in _sources(walker.jumps, first.visits, seen.firings):
        is_new = later.channel not in seen.channels or later.channel == source.channel
        if is_new and NEGLIGIBLE * probe.stderr < later.shares @ later.visits.weights < first.flux / 10:
            missed += _missed(probe, seen, walker, rng, later)
    return missed
