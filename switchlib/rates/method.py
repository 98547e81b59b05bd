"""What forward flux sampling and guided sampling have in common: rate = flux out of A x chance of B."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from switchlib.engine import Ends, Tally, Walker
from switchlib.models.model import Array
from switchlib.rates.basin import Basin, BasinRun
from switchlib.seeds import stream_key


class Stage(NamedTuple):
    """Walks that were made together, on the way from the exits to B."""

    starts: Array
    parents: Array  # which of the walks before, or of the exits, each goes on from
    shares: Array  # of all the ways out of A, how many each stands for, times any guide's g at its start
    ends: Ends
    tally: Tally | None = None


class Onward(NamedTuple):
    """An unbiased estimate of the chance that one of some exits leads to B before A."""

    chance: float
    stages: list[Stage]
    counts: Array  # rows for the result's table of stages, which add up over replicas


class Replica(NamedTuple):
    """An unbiased estimate of the rate, and what lies behind it."""

    rate: float
    flux: float  # as in `RateEstimate`
    run: BasinRun
    onward: Onward


@dataclass(frozen=True)
class Method(ABC):
    """A tuned sampler. At an effort of 1 it runs in the basin for `duration`. Cost goes as effort."""

    basin: Basin
    duration: float
    # A pilot whose replicas have a larger relative variance is a poor guide to the effort that is needed.
    erratic_variance: ClassVar[float] = np.inf

    @abstractmethod
    def replica(self, walker: Walker, rng: np.random.Generator, effort: float) -> Replica:
        """One whole calculation."""

    @abstractmethod
    def onward(self, walker: Walker, rng: np.random.Generator, exits: Array, effort: float) -> Onward:
        """Its second half, from any states outside A."""

    def check(self, corrections: Array, effort: float) -> None:  # noqa: B027 (optional)
        """Raise if the method cannot be trusted, given each replica's rate over its guess at the rate."""


def seeded(walker: Walker, seed: int, *purpose: int) -> np.random.Generator:
    """Give the walker the streams of one task, and return a generator for the task's other draws."""
    key = stream_key(seed, *purpose)
    walker.seed(key)
    return np.random.default_rng(key)


def resample(rng: np.random.Generator, weights: Array, count: int) -> Array:
    """Systematic resampling: each index comes up `count` times its share of the weight, to within one."""
    cumulative = weights.cumsum(dtype=float)
    total = float(cumulative[-1])
    points = (rng.random() + np.arange(count)) * (total / count)
    return cumulative.searchsorted(np.minimum(points, math.nextafter(total, 0)), side="right")
