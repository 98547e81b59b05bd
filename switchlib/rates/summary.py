"""The little that is kept of each replica, for the result and for the checks on it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from switchlib.engine import Walker
from switchlib.models.model import Array
from switchlib.rates.estimate import RateEstimate
from switchlib.rates.method import Replica, Stage

WAY_SAMPLES = 128  # states that a replica keeps from between the basins


class Visits(NamedTuple):
    """A sample of states. Each stands for some `jumps` of the calculation, and for a `flow` of real ones."""

    states: Array
    jumps: Array
    flows: Array  # per unit of time

    @staticmethod
    def pooled(replicas: Sequence["Visits"]) -> "Visits":
        states, jumps, flows = (np.concatenate(column) for column in zip(*replicas, strict=True))
        return Visits(states, jumps, flows / len(replicas))


class Summary(NamedTuple):
    """A replica, without its bulk."""

    rate: float
    flux: float
    guided_flux: float  # of the exits, each counted by the g that the walkers follow
    counts: Array
    exits: int
    starts: int  # walks that went on from the exits
    duration: float  # of the run in the basin, like all that follows
    time_inside: float
    jumps: int
    drift: Array  # from its first state to its last
    arrivals: int
    restarts: int
    in_basin: Visits
    on_the_way: Visits
    state_in_b: Array  # one row, or none if no walk got there
    kept: Any = None  # what the caller asked for


def summarise(walker: Walker, rng: np.random.Generator, replica: Replica, b: float) -> Summary:
    run = replica.run
    stages = replica.onward.stages
    jumps = np.full(len(run.samples), float(run.every))
    in_b = [stage.ends.states[stage.ends.orders >= b] for stage in stages]
    return Summary(
        rate=replica.rate,
        flux=replica.flux,
        guided_flux=walker.guide_values(run.exits).sum() / run.duration,
        counts=replica.onward.counts,
        exits=len(run.exits),
        starts=len(stages[0].starts) if stages else 0,
        duration=run.duration,
        time_inside=run.time_inside,
        jumps=run.jumps,
        drift=run.end - run.start,
        restarts=len(run.stranded),
        arrivals=run.arrivals,
        in_basin=Visits(run.samples, jumps, jumps / run.duration),
        on_the_way=_visits(walker, rng, stages, len(run.exits) / run.duration, len(run.end)),
        state_in_b=np.vstack([run.exits[:0], *in_b])[-1:].copy(),
    )


def _visits(
    walker: Walker, rng: np.random.Generator, stages: list[Stage], exit_flux: float, width: int
) -> Visits:
    """Some of the walks, each represented by its start."""
    if not stages:
        return Visits(np.zeros((0, width)), np.zeros(0), np.zeros(0))
    sizes = np.array([len(stage.starts) for stage in stages])
    lengths = np.repeat([stage.ends.events for stage in stages] / sizes, sizes)
    chosen = rng.choice(len(lengths), min(len(lengths), WAY_SAMPLES), replace=False)
    jumps = lengths[chosen] * len(lengths) / len(chosen)
    starts = np.concatenate([stage.starts for stage in stages])[chosen]
    shares = np.concatenate([stage.shares for stage in stages])[chosen]
    return Visits(starts, jumps, exit_flux * shares / walker.guide_values(starts) * jumps)


class Sample(NamedTuple):
    """The replicas that count, each made at `effort`, and any reasons to doubt them."""

    summaries: list[Summary]
    effort: float
    events: int
    doubts: tuple[str, ...] = ()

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

    @property
    def counts(self) -> Array:
        return np.sum([summary.counts for summary in self.summaries], axis=0)

    @property
    def states_in_b(self) -> Array:
        return np.concatenate([summary.state_in_b for summary in self.summaries])

    def total(self, name: str) -> float:
        """A field of the summaries, added up."""
        return sum(getattr(summary, name) for summary in self.summaries)

    def estimate(self, **fields: Any) -> RateEstimate:
        """The public result."""
        flux = self.total("flux") / len(self.summaries)
        return RateEstimate(
            self.rate, self.stderr, flux=flux, replicas=self.rates, doubts=self.doubts, **fields
        )
