"""Look for ways to basin B that begin with a reaction which the runs seldom or never fired.

A run cannot see such a way, but it knows the reaction's mean propensity. So fire the reaction by hand,
in states that the runs visited, and follow each *kick* until its state is a familiar one again. The
mean propensity times the passages that a kick adds is the part of the rate that it accounts for.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from switchlib.engine import INSIDE, Walker, Walkers
from switchlib.errors import LimitError, SamplingError
from switchlib.models.model import Array
from switchlib.rates.basin import walk_in_basin
from switchlib.rates.method import Method, resample
from switchlib.rates.summary import Sample, Visits
from switchlib.rates.survey import COMEBACK, orders
from switchlib.sampling.runner import Runner
from switchlib.seeds import stream_key

WELL_SAMPLED = 30  # a way that was taken this often shows in the scatter of the replicas
WITNESSES = 0.25  # a count is familiar if this share of the replicas got as far
KICKS = 16  # for each reaction
MOST_DEPTH = 3  # rare steps in a row
MOST_ARRIVALS = 200  # in B, after which the kicks have shown enough
# The kicks of one reaction are followed for this many jumps, or each for this many burn-ins.
KICK_JUMPS = 30_000_000
KICK_BURN_INS = 10
# Their exits go on to B at a cost of this share of the calculation, for all reactions, or this for each.
PROBE_SHARE = 0.05
PROBE_JUMPS = 300_000
REPEATS = 8  # of a probe that looks as if it matters
ALARM = 2  # standard errors that the unseen ways must be worth


class Step(NamedTuple):
    """A reaction that seldom fired, either in the basin or on the way."""

    channel: int
    flux: float  # real firings per unit of time
    firings: float  # expected in the whole calculation
    kicked: Array  # states just after it
    is_in_basin: bool


class Excursions(NamedTuple):
    """What became of the kicks."""

    exits: Array
    duration: float
    visits: Visits
    have_ended: bool


class Finding(NamedTuple):
    """A step adds `rate` to the rate, by ways that the calculation took `samples` times on average."""

    channel: int
    rate: float
    samples: float
    obstacle: str = ""  # why that could not be measured


class Audit(NamedTuple):
    """What the probes need to know of the calculation."""

    rate: float
    stderr: float
    guided_flux: float
    starts: int
    lowest: Array  # the familiar range of each variable that the laws read
    highest: Array
    live: set[int]  # the channels that could fire in some state of the basin that was sampled
    effort: float  # of a probe


def rare_step_doubt(
    runner: Runner, walkers: Walkers, method: Method, sample: Sample, seed: int
) -> str | None:
    """A sentence, if unseen or barely seen ways could move the rate by more than its error."""
    try:
        ((audit, steps),) = runner.map("checks", walkers, partial(_prepare, method, sample), [seed])
        found = runner.map("checks", walkers, partial(_probe, method, audit, seed), list(enumerate(steps)))
    except LimitError as error:
        return f"The check for rare reactions could not be finished. {error}"
    findings = [finding for group in found for finding in group]
    names = [channel.name for channel in walkers.model.channels]
    remedy = "Use solve, or compute the rate from the states that it leads to, and weigh that by hand."
    for finding in findings:
        if finding.obstacle:
            name = names[finding.channel]
            return f"Reaction {name!r} is too rare for the runs to sample. {finding.obstacle} {remedy}"
    # Ways that were not taken are all missing. Those that were taken a few times err independently.
    unseen = sum(finding.rate for finding in findings if finding.samples < 1)
    variance = sum(
        (finding.rate / sample.rate) ** 2 / finding.samples for finding in findings if finding.samples >= 1
    )
    if abs(unseen) / sample.rate + np.sqrt(variance) < ALARM * sample.rel_error:
        return None
    worst = max(findings, key=lambda finding: _risk(finding.rate, finding.samples))
    return (
        f"Reaction {names[worst.channel]!r} is too rare for the runs to sample well, yet what follows it is "
        f"worth roughly {worst.rate:.1g}, beside the rate found of {sample.rate:.2g}. {remedy}"
    )


def _risk(rate: float, samples: float) -> float:
    return abs(rate) / np.sqrt(max(samples, 1))


def _prepare(method: Method, sample: Sample, walker: Walker, seed: int) -> tuple[Audit, list[Step]]:
    rng = np.random.default_rng(stream_key(seed, 7))
    summaries = sample.summaries
    starts = int(sample.total("starts"))
    in_basin = Visits.pooled([summary.in_basin for summary in summaries])
    is_before_exit = orders(walker, in_basin.states) < method.basin.first
    in_basin = Visits(*(column[is_before_exit] for column in in_basin))
    on_the_way = Visits.pooled([summary.on_the_way for summary in summaries])

    # A firing in the basin is followed up only if one of its exits is among those that walks go on from.
    enough = WELL_SAMPLED * max(sample.total("exits") / starts, 1)
    basin_steps = _steps(walker, rng, in_basin, is_in_basin=True)
    way_steps = _steps(walker, rng, on_the_way, is_in_basin=False)
    steps = [step for step in basin_steps if step.firings < enough]
    steps += [step for step in way_steps if step.firings < WELL_SAMPLED]

    seen = [summary.in_basin.states[:, walker.jumps.read] for summary in summaries]
    seen = [states[:: len(states) * len(summaries) // starts + 1] for states in seen if len(states)]
    share = max(PROBE_SHARE / max(len(steps), 1), PROBE_JUMPS / sample.events)
    audit = Audit(
        rate=sample.rate,
        stderr=sample.stderr,
        guided_flux=sample.total("guided_flux") / len(summaries),
        starts=starts,
        lowest=np.quantile([states.min(axis=0) for states in seen], WITNESSES, axis=0),
        highest=np.quantile([states.max(axis=0) for states in seen], 1 - WITNESSES, axis=0),
        live={step.channel for step in basin_steps},
        effort=share * len(summaries) * sample.effort,
    )
    return audit, steps


def _steps(walker: Walker, rng: np.random.Generator, visits: Visits, is_in_basin: bool) -> list[Step]:
    """Every channel that can fire in some of the visits."""
    rates = walker.jumps.rates(visits.states)
    sampled = rates.copy()
    if not is_in_basin:  # walks on the way may be steered
        rows, channels = np.nonzero(rates)
        sampled[rows, channels] *= walker.guide_values(visits.states[rows] + walker.jumps.changes[channels])
    flows = visits.flows[:, None] * _chances(rates)
    firings = visits.jumps @ _chances(sampled)
    steps = []
    for channel in np.flatnonzero(flows.any(axis=0)).tolist():
        kicked = visits.states[resample(rng, flows[:, channel], KICKS)] + walker.jumps.changes[channel]
        steps.append(Step(channel, flows[:, channel].sum(), firings[channel], kicked, is_in_basin))
    return steps


def _chances(rates: Array) -> Array:
    totals = rates.sum(axis=1, keepdims=True)
    return np.divide(rates, totals, out=np.zeros(rates.shape), where=totals > 0)


def _probe(method: Method, audit: Audit, seed: int, walker: Walker, item: tuple[int, Step]) -> list[Finding]:
    number, step = item
    key = stream_key(seed, 8, number)
    walker.seed(key)
    return _findings(walker, np.random.default_rng(key), method, audit, step, MOST_DEPTH)


def _findings(
    walker: Walker, rng: np.random.Generator, method: Method, audit: Audit, step: Step, depth: int
) -> list[Finding]:
    """What a step is worth, and what the rare steps are that only it makes possible."""
    try:
        away = _follow_kicks(walker, method, audit, step)
        finding = _worth(walker, rng, method, audit, step, away)
    except (SamplingError, ValueError) as error:
        return [Finding(step.channel, 0.0, 0.0, f"After it, the runs fail: {error}")]
    if not away.have_ended and _risk(finding.rate, finding.samples) < ALARM * audit.stderr:
        obstacle = "It leads to states that last long or for ever, and the rate there may be different."
        finding = finding._replace(obstacle=obstacle)
    findings = [finding]
    for later in _steps(walker, rng, away.visits, is_in_basin=True) if depth > 1 else []:
        if later.channel not in audit.live and later.firings < 1 and later.flux > audit.stderr:
            later = later._replace(firings=later.firings * step.firings / KICKS, is_in_basin=False)
            findings += _findings(walker, rng, method, audit, later, depth - 1)
    return findings


def _follow_kicks(walker: Walker, method: Method, audit: Audit, step: Step) -> Excursions:
    """Run each kick for times that double, until its state is familiar."""
    basin = method.basin._replace(comeback=min(method.basin.comeback, COMEBACK))
    jumps_left = max(KICK_JUMPS, int(KICKS * KICK_BURN_INS * basin.burn_in * basin.events_per_time))
    exits, states, spans = [step.kicked[:0]], [], []
    arrivals = 0
    walks = [(state, INSIDE) for state in step.kicked]
    span = 1 / max(walker.jumps.rates(step.kicked).sum(axis=1).max(), basin.events_per_time)
    while walks := [(state, phase) for state, phase in walks if not _is_familiar(walker, audit, state)]:
        if jumps_left <= 0 or arrivals >= MOST_ARRIVALS:
            break
        most = jumps_left // len(walks) + 1
        runs = [
            walk_in_basin(walker, basin, *walk, until=span, most=most, most_arrivals=MOST_ARRIVALS)
            for walk in walks
        ]
        exits += [run.exits for run in runs]
        states += [run.start for run in runs]
        spans += [run.duration for run in runs]
        jumps_left -= sum(run.jumps for run in runs)
        arrivals += sum(run.arrivals for run in runs)
        walks = [(run.end, run.phase) for run in runs]
        span *= 2
    visited = np.reshape(states, (-1, step.kicked.shape[1]))
    jumps = walker.jumps.rates(visited).sum(axis=1) * spans
    return Excursions(
        np.concatenate(exits), sum(spans), Visits(visited, jumps, jumps * step.flux / KICKS), not walks
    )


def _is_familiar(walker: Walker, audit: Audit, state: Array) -> bool:
    counts = state[walker.jumps.read]
    return bool(np.all((audit.lowest <= counts) & (counts <= audit.highest)))


def _worth(
    walker: Walker, rng: np.random.Generator, method: Method, audit: Audit, step: Step, away: Excursions
) -> Finding:
    """The rate of passages during the excursions, less what the same time would have given without them."""
    exit_flux = step.flux * len(away.exits) / KICKS
    displaced = audit.rate * step.flux * away.duration / KICKS
    samples = step.firings
    if step.is_in_basin and exit_flux:
        guessed_flux = step.flux * walker.guide_values(away.exits).sum() / KICKS
        samples = min(samples, audit.starts * guessed_flux / audit.guided_flux)
    if samples >= WELL_SAMPLED:
        return Finding(step.channel, 0.0, samples)

    def probe() -> float:
        return exit_flux * method.onward(walker, rng, away.exits, audit.effort).chance - displaced

    rate = probe()
    if _risk(rate, samples) > audit.stderr / ALARM:
        # A small probe is now and then far too high, so the highest is left out.
        rate = float(np.sort([probe() for _ in range(REPEATS)])[:-1].mean())
    return Finding(step.channel, rate, samples)
