"""Multilevel splitting: push a weighted population of states across close levels of the order parameter.

It is forward flux sampling with no interfaces to choose, for rough work: placing them, and checks.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from switchlib.models.model import Array
from switchlib.rates.basin import PATIENCE, Basin, orders, stuck
from switchlib.simulation import ABOVE, BELOW, Ends, Walker

LEVELS = 200  # on the way, most of which a whole-numbered order parameter skips
ENOUGH = 0.1  # of the trials asked for must pass a level, or it is tried again with four times as many


class Population(NamedTuple):
    """States, and how much each stands for."""

    states: Array
    weights: Array


class Step(NamedTuple):
    """The population that got as far as `level`, and the jumps of a mean trial on the way there."""

    level: float
    population: Population
    jumps: float


def pooled(populations: list[Population]) -> Population:
    return Population(*(np.concatenate(column) for column in zip(*populations, strict=True)))


def resample(rng: np.random.Generator, weights: Array, count: int) -> Array:
    """Systematic resampling: each index comes up `count` times its share of the weight, to within one."""
    cumulative = weights.cumsum(dtype=float)
    total = float(cumulative[-1])
    points = (rng.random() + np.arange(count)) * (total / count)
    return cumulative.searchsorted(np.minimum(points, math.nextafter(total, 0)), side="right")


def run_trials(walker: Walker, basin: Basin, starts: Array, low: float, high: float) -> Ends:
    """Walks that must end with the order parameter below `low`, or at or above `high`."""
    ends = walker.run(
        starts, low=low, high=high, most=PATIENCE, tally=bool(walker.watch.binned), give_up=True
    )
    is_stuck = (ends.outcomes != ABOVE) & (ends.outcomes != BELOW)
    if is_stuck.any():
        i = is_stuck.argmax()
        raise stuck(walker, basin, ends.outcomes[i], ends.states[i], ends.orders[i])
    return ends


def split(
    walker: Walker,
    rng: np.random.Generator,
    basin: Basin,
    population: Population,
    levels: Array,
    trials: int,
    most_trials: int = 0,
) -> Iterator[Step]:
    """Cross the `levels`, upwards or downwards. A trial fails on going back across the first of them.

    The total weight that is left estimates, without bias, the weight that would get so far by itself.
    """
    states, weights = population
    heights = orders(walker, states)
    is_upwards = levels[0] < levels[-1]
    for level in levels[1:]:
        is_behind = (heights < level) == is_upwards
        if not is_behind.any():
            continue
        count = trials
        while True:
            starts = states[resample(rng, weights * is_behind, count)]
            ends = run_trials(walker, basin, starts, *sorted([levels[0], level]))
            passed = ends.outcomes == (ABOVE if is_upwards else BELOW)
            if passed.sum() >= ENOUGH * trials or 4 * count > most_trials or ends.events > PATIENCE:
                break
            count *= 4
        weights = np.append(weights[~is_behind], np.full(passed.sum(), weights[is_behind].sum() / count))
        states = np.vstack([states[~is_behind], ends.states[passed]])
        heights = np.append(heights[~is_behind], ends.orders[passed])
        yield Step(heights.min() if len(heights) else level, Population(states, weights), ends.events / count)
