"""One whole calculation of a rate, the little that is kept of it, and the sample that many of them make."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from switchlib.models.jumps import Jumps
from switchlib.models.model import Array
from switchlib.rates.basin import Basin, BasinRun
from switchlib.rates.estimate import RateEstimate
from switchlib.rates.splitting import Population, pooled, resample
from switchlib.rates.survey import Survey
from switchlib.simulation import Ends, Tally, Walker

KEPT = 256  # states from each replica's run, and from its way to B


class Stage(NamedTuple):
    """Walks that were made together, on the way to B."""

    starts: Array
    parents: Array  # which of the walks before each goes on from
    fluxes: Array  # how many real walks each stands for, per unit of time
    ends: Ends
    tally: Tally | None = None


class Replica(NamedTuple):
    """An unbiased estimate of the `rate`, and what lies behind it."""

    rate: float
    flux: float  # as in `RateEstimate`
    counts: Array  # rows for the result's table of stages, which add up over replicas
    stages: list[Stage]
    arrivals: Array  # where the walks that reached B were left
    firings: Array | None = None  # of each channel in the stages, if they were counted,
    first_jumps: Array | float = 0.0  # and in the jumps that led to the stages' starts


class Method(Protocol):
    """A tuned sampler. Its cost goes as the effort, and its variance as the inverse."""

    @property
    def duration(self) -> float:
        """Of the run in the basin, at an effort of 1."""

    @property
    def samples(self) -> int:
        """How many states of that run it needs."""

    @property
    def most_variance(self) -> float:
        """The relative variance at an effort of 1, beyond which it is not to be trusted."""

    def replica(
        self, walker: Walker, rng: np.random.Generator, basin: Basin, run: BasinRun, effort: float
    ) -> Replica:
        """Go on to B from a stationary `run`."""


class Summary(NamedTuple):
    """A replica and its run, without their bulk."""

    rate: float
    flux: float
    counts: Array
    arrivals: Population
    firings: Array
    first_jumps: Array | float
    exits: int  # of the run,
    starts: int  # and walks that went on from it
    visits: Population  # states on their way, each weighted by real jumps per unit of time
    run: BasinRun
    kept: Any  # what the caller asked for


def summarise(
    walker: Walker, rng: np.random.Generator, run: BasinRun, replica: Replica, kept: Any
) -> Summary:
    """Some of the walks stand for all, and their starts for their ways."""
    stages = replica.stages
    starts = np.vstack([replica.arrivals[:0], *(stage.starts for stage in stages)])
    fluxes = np.hstack([[], *(stage.fluxes for stage in stages)])
    lengths = np.hstack([[], *(np.full(len(s.starts), s.ends.events / len(s.starts)) for s in stages)])
    chosen = rng.choice(len(starts), min(len(starts), KEPT), replace=False)
    jumps = lengths[chosen] * len(starts) / max(len(chosen), 1)
    firings = (
        jumps @ jump_shares(walker.jumps, starts[chosen]) if replica.firings is None else replica.firings
    )
    arrivals = rng.permutation(replica.arrivals)[:KEPT].copy()
    step = len(run.samples) // KEPT | 1
    samples, times = run.samples[::step].copy(), run.sample_times[::step].copy()
    return Summary(
        rate=replica.rate,
        flux=replica.flux,
        counts=replica.counts,
        arrivals=Population(arrivals, np.full(len(arrivals), replica.rate / max(len(arrivals), 1))),
        firings=firings,
        first_jumps=replica.first_jumps,
        exits=len(run.exits),
        starts=len(stages[0].starts) if stages else 0,
        visits=Population(starts[chosen], fluxes[chosen] * jumps),
        run=run._replace(
            exits=samples[:0],
            exit_times=times[:0],
            samples=samples,
            sample_times=times,
            every=run.every * step,
        ),
        kept=kept,
    )


def jump_shares(jumps: Jumps, states: Array) -> Array:
    """The chance that each channel (columns) makes the next jump from each of the `states`."""
    rates = jumps.rates(states)
    return rates / rates.sum(axis=1, keepdims=True).clip(np.finfo(float).tiny)


class Sample(NamedTuple):
    """Independent replicas in the basin that was surveyed, and the `events` that they took."""

    survey: Survey
    summaries: list[Summary]
    events: int
    counts: bool  # or else it is a pilot

    @property
    def rates(self) -> Array:
        return np.array([summary.rate for summary in self.summaries])

    @property
    def rate(self) -> float:
        return float(self.rates.mean())

    @property
    def rel_error(self) -> float:
        return float(np.std(self.rates / self.rate, ddof=1) / np.sqrt(len(self.rates)))

    @property
    def stderr(self) -> float:
        return self.rate * self.rel_error

    def some_arrivals(self, rng: np.random.Generator, count: int) -> Array:
        """A fair sample of them, in any order."""
        states, weights = pooled([summary.arrivals for summary in self.summaries])
        return rng.permutation(states[resample(rng, weights, count)])

    @property
    def runs(self) -> list[BasinRun]:
        return [summary.run for summary in self.summaries]

    @property
    def duration(self) -> float:
        """Of all the runs together."""
        return sum(run.duration for run in self.runs)

    @property
    def share_in_a(self) -> float:
        return sum(run.time_inside for run in self.runs) / self.duration

    def total(self, field: str) -> Any:
        """A field of the summaries, added up."""
        return sum(getattr(summary, field) for summary in self.summaries)

    def estimate(self, **fields: Any) -> RateEstimate:
        """The public result."""
        flux = self.total("flux") / len(self.summaries)
        return RateEstimate(self.rate, self.stderr, flux=flux, replicas=self.rates, **fields)
