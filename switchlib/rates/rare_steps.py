"""Look for ways to basin B that begin with a reaction which the runs seldom or never fired.

A run cannot see such a way, but it knows the reaction's mean propensity. So fire the reaction by hand,
in states that the runs visited, and see what that is worth.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from switchlib.engine import Walker, Walkers
from switchlib.errors import SamplingError
from switchlib.models.model import Array
from switchlib.rates.kicks import ALARM, KICKS, WELL_SAMPLED, Baseline, Event, baseline_of, worth_of
from switchlib.rates.method import Method, resample, seeded
from switchlib.rates.summary import Sample, Visits
from switchlib.rates.survey import orders
from switchlib.sampling.runner import Runner

MOST_STEPS = 3  # rare steps in a row
REMEDY = "Use solve, or compute the rate from the states that it leads to, and weigh that by hand."

Step = tuple[int, Event]  # a channel, and its firing


class Finding(NamedTuple):
    """What a channel is worth, as in `Worth`, or else why that could not be measured."""

    channel: int
    rate: float = 0.0
    samples: float = 0.0
    risk: float = 0.0
    obstacle: str = ""


def rare_step_doubt(
    runner: Runner, walkers: Walkers, method: Method, sample: Sample, seed: int
) -> str | None:
    """A sentence, if unseen or barely seen ways could move the rate by more than its error."""
    ((steps, live),) = runner.map("checks", walkers, partial(_rare_steps, method, sample), [seed])
    baseline = baseline_of(method, sample, walkers.model.jumps.read, len(steps))
    found = runner.map("checks", walkers, partial(_probe, baseline, live, seed), list(enumerate(steps)))
    findings = [finding for group in found for finding in group]
    names = [channel.name for channel in walkers.model.channels]

    # Ways that were not taken are all missing. Those that were taken a few times err independently.
    missing = sum(finding.rate for finding in findings if finding.samples < 1)
    noise = np.hypot.reduce([0.0, *(finding.risk for finding in findings if finding.samples >= 1)])
    if abs(missing) + noise >= ALARM * sample.stderr > 0:
        worst = max(findings, key=lambda finding: finding.risk)
        return (
            f"Reaction {names[worst.channel]!r} is too rare for the runs to sample well, yet what follows it "
            f"is worth roughly {worst.rate:.1g} in the rate. {REMEDY}"
        )
    for finding in findings:
        if finding.obstacle:
            name = names[finding.channel]
            return f"Reaction {name!r} is too rare for the runs to sample. {finding.obstacle} {REMEDY}"
    return None


def _rare_steps(method: Method, sample: Sample, walker: Walker, seed: int) -> tuple[list[Step], set[int]]:
    """Those of the basin and of the way to B; and all the channels that could fire in the basin."""
    rng = seeded(walker, seed, 7)
    in_basin = Visits.pooled([summary.in_basin for summary in sample.summaries])
    is_before_exit = orders(walker, in_basin.states) < method.basin.first
    in_basin = Visits(*(column[is_before_exit] for column in in_basin))
    on_the_way = Visits.pooled([summary.on_the_way for summary in sample.summaries])
    basin_steps = _steps(walker, rng, in_basin, is_before_exit=True)
    way_steps = _steps(walker, rng, on_the_way, is_before_exit=False)

    # A firing in the basin is followed up only if one of its exits is among those that walks go on from.
    enough = WELL_SAMPLED * max(sample.total("exits") / sample.total("starts"), 1)
    rare = [(channel, event) for channel, event in basin_steps if event.times < enough]
    rare += [(channel, event) for channel, event in way_steps if event.times < WELL_SAMPLED]
    return rare, {channel for channel, _ in basin_steps}


def _steps(walker: Walker, rng: np.random.Generator, visits: Visits, is_before_exit: bool) -> list[Step]:
    """Every channel that can fire in some of the visits."""
    changes = walker.jumps.changes
    rates = walker.jumps.rates(visits.states)
    sampled_rates = rates.copy()
    if not is_before_exit:  # walks on the way may be steered
        rows, channels = np.nonzero(rates)
        sampled_rates[rows, channels] *= walker.guide_values(visits.states[rows] + changes[channels])
    flows = visits.flows[:, None] * _shares(rates)
    firings = visits.jumps @ _shares(sampled_rates)
    steps = []
    for channel in np.flatnonzero(flows.any(axis=0)).tolist():
        kicked = visits.states[resample(rng, flows[:, channel], KICKS)] + changes[channel]
        steps.append((channel, Event(flows[:, channel].sum(), firings[channel], kicked, is_before_exit)))
    return steps


def _shares(rates: Array) -> Array:
    totals = rates.sum(axis=1, keepdims=True)
    return np.divide(rates, totals, out=np.zeros(rates.shape), where=totals > 0)


def _probe(
    baseline: Baseline, live: set[int], seed: int, walker: Walker, item: tuple[int, Step]
) -> list[Finding]:
    number, step = item
    return _findings(walker, seeded(walker, seed, 8, number), baseline, live, step, MOST_STEPS)


def _findings(
    walker: Walker, rng: np.random.Generator, baseline: Baseline, live: set[int], step: Step, depth: int
) -> list[Finding]:
    """What a step is worth, and what the rare steps are worth that only it makes possible."""
    channel, event = step
    try:
        worth = worth_of(walker, rng, baseline, event)
    except (SamplingError, ValueError) as error:
        return [Finding(channel, obstacle=f"After it, the runs fail: {error}")]
    obstacle = "It leads to states that last long or for ever, and the rate there may be different."
    findings = [Finding(channel, worth.rate, worth.samples, worth.risk, obstacle if worth.is_lasting else "")]
    if depth == 1:
        return findings
    for next_channel, later in _steps(walker, rng, worth.visits, is_before_exit=True):
        if next_channel not in live and later.times < 1 and later.flux > baseline.stderr:
            later = later._replace(times=later.times * event.times / KICKS, is_before_exit=False)
            findings += _findings(walker, rng, baseline, live, (next_channel, later), depth - 1)
    return findings
