"""Measure what an event is worth that the runs seldom or never saw.

Put the walker in states that follow the event, and follow each such *kick* until its state is a familiar
one again. The event's frequency times the passages that a kick adds is its part of the rate.
"""

from typing import NamedTuple

import numpy as np

from switchlib.engine import INSIDE, Walker
from switchlib.models.model import Array
from switchlib.rates.basin import walk_in_basin
from switchlib.rates.method import Method
from switchlib.rates.summary import Sample, Visits
from switchlib.rates.survey import COMEBACK

KICKS = 16  # for each event
WELL_SAMPLED = 30  # a way that was taken this often shows in the scatter of the replicas
WITNESSES = 0.25  # a count is familiar if this share of the replicas got as far
MOST_ARRIVALS = 200  # in B, after which the kicks have shown enough
# An event's kicks are followed for this many jumps, or each for this many burn-ins.
KICK_JUMPS = 10_000_000
KICK_BURN_INS = 10
# Their exits go on to B at a cost of this share of the calculation, for all events, or this for each.
PROBE_SHARE = 0.05
PROBE_JUMPS = 300_000
REPEATS = 8  # of a probe that looks as if it matters
ALARM = 2  # standard errors that unseen ways must be worth, to be reported


class Event(NamedTuple):
    """Something that happens `flux` times per unit of time, and so many `times` in the whole calculation."""

    flux: float
    times: float
    kicked: Array  # states just after it
    is_before_exit: bool


class Worth(NamedTuple):
    """An event adds `rate` to the rate, by ways that the calculation took `samples` times on average."""

    rate: float
    samples: float
    is_lasting: bool  # some kicks never came back, so `rate` may be only the start of it
    visits: Visits  # of the kicks

    @property
    def risk(self) -> float:
        """By about how much the calculation errs for want of more such ways."""
        return abs(self.rate) / np.sqrt(max(self.samples, 1))


class Baseline(NamedTuple):
    """The calculation that kicks are compared with."""

    method: Method
    rate: float
    stderr: float
    guided_flux: float
    starts: int
    lowest: Array  # the familiar range of each variable that the laws read
    highest: Array
    effort: float  # of a probe


def baseline_of(method: Method, sample: Sample, read: list[int], events: int) -> Baseline:
    """For probing so many `events`. A count is unfamiliar if few walks can have started with it."""
    replicas = len(sample.summaries)
    starts = int(sample.total("starts"))
    seen = [summary.in_basin.states[:, read] for summary in sample.summaries]
    step = sum(map(len, seen)) // starts + 1  # keep about as many states as there were walks
    seen = [states[::step] for states in seen if len(states)]
    share = max(PROBE_SHARE / max(events, 1), PROBE_JUMPS / sample.events)
    return Baseline(
        method=method,
        rate=sample.rate,
        stderr=sample.stderr,
        guided_flux=sample.total("guided_flux") / replicas,
        starts=starts,
        lowest=np.quantile([states.min(axis=0) for states in seen], WITNESSES, axis=0),
        highest=np.quantile([states.max(axis=0) for states in seen], 1 - WITNESSES, axis=0),
        effort=share * replicas * sample.effort,
    )


def worth_of(walker: Walker, rng: np.random.Generator, baseline: Baseline, event: Event) -> Worth:
    """The rate of passages during the kicks, less what the same time would have given without them."""
    exits, states, times, is_lasting = _follow(walker, baseline, event.kicked)
    flux_of_each = event.flux / len(event.kicked)
    jumps = walker.jumps.rates(states).sum(axis=1) * times
    visits = Visits(states, jumps, flux_of_each * jumps)
    samples = event.times
    if event.is_before_exit and len(exits):  # only some exits are gone on from
        guided_flux = flux_of_each * walker.guide_values(exits).sum()
        samples = min(samples, baseline.starts * guided_flux / baseline.guided_flux)

    def probe() -> Worth:
        passages = len(exits) * baseline.method.onward(walker, rng, exits, baseline.effort).chance
        return Worth(flux_of_each * (passages - baseline.rate * times.sum()), samples, is_lasting, visits)

    if samples >= WELL_SAMPLED:
        return Worth(0.0, samples, is_lasting, visits)
    worth = probe()
    if worth.risk < baseline.stderr / ALARM:
        return worth
    # A small probe is now and then far too high, so the highest is left out.
    rates = sorted(probe().rate for _ in range(REPEATS))
    return worth._replace(rate=float(np.mean(rates[:-1])))


def _follow(walker: Walker, baseline: Baseline, kicked: Array) -> tuple[Array, Array, Array, bool]:
    """Run each kick for times that double, until its state is familiar.

    Returns the exits, the start and the duration of each run, and whether any kick is still away.
    """
    basin = baseline.method.basin
    basin = basin._replace(comeback=min(basin.comeback, COMEBACK))
    jumps_left = max(KICK_JUMPS, int(KICKS * KICK_BURN_INS * basin.burn_in * basin.events_per_time))
    arrivals = 0
    span = 1 / max(walker.jumps.rates(kicked).sum(axis=1).max(), basin.events_per_time)
    away = [(state, INSIDE) for state in kicked if not _is_familiar(walker, baseline, state)]
    all_runs = []
    while away and jumps_left > 0 and arrivals < MOST_ARRIVALS:
        most = jumps_left // len(away) + 1
        runs = [
            walk_in_basin(walker, basin, state, phase, until=span, most=most, most_arrivals=MOST_ARRIVALS)
            for state, phase in away
        ]
        all_runs += runs
        jumps_left -= sum(run.jumps for run in runs)
        arrivals += sum(run.arrivals for run in runs)
        away = [(run.end, run.phase) for run in runs if not _is_familiar(walker, baseline, run.end)]
        span *= 2
    exits = np.vstack([kicked[:0], *(run.exits for run in all_runs)])
    states = np.vstack([kicked[:0], *(run.start for run in all_runs)])
    return exits, states, np.array([run.duration for run in all_runs]), bool(away)


def _is_familiar(walker: Walker, baseline: Baseline, state: Array) -> bool:
    counts = state[walker.jumps.read]
    return bool(np.all((baseline.lowest <= counts) & (counts <= baseline.highest)))
