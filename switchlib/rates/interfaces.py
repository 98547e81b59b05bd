"""Tune forward flux sampling with a small trial run: place the interfaces, and size the stages."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from switchlib.engine import ABOVE, BELOW, Ends, Walker
from switchlib.errors import LimitError, SamplingError, is_number
from switchlib.models.model import Array
from switchlib.models.transition import Course
from switchlib.rates import basin as basin_runs
from switchlib.rates.basin import Basin, stuck
from switchlib.rates.method import resample, seeded
from switchlib.rates.survey import Survey, survey

SURVIVAL = 0.3  # the share of trials that should reach the next interface
STEPS = 2_000  # an interface is raised by at least this share of the way at a time
FIRST_TRIALS = 200  # for each stage, and four times as many while fewer than ENOUGH_SUCCESSES succeed
ENOUGH_SUCCESSES = 20
MOST_TRIALS = 1_000_000
SUCCESSES = 3  # in a typical stage of a replica of effort 1
LEAST_FAILURES = 0.3  # even a stage that nearly all pass needs trials, to keep its states diverse


class Interfaces(NamedTuple):
    """The fields of `ForwardFlux`, with what they were made from."""

    basin: Basin
    duration: float
    levels: Array
    trials: Array
    survey: Survey
    counts: Array  # of the trial run, as `stage_table` takes them


def given_levels(interfaces: Any, way: Course) -> list[float] | None:
    """The user's interfaces along the course, ending with the edge of B."""
    if interfaces is None:
        return None
    listed = list(interfaces) if np.iterable(interfaces) else []
    levels = [way.sign * float(value) for value in listed if is_number(value)]
    is_ordered = len(levels) == len(listed) > 0 and np.all(np.diff(levels) > 0)
    if not (is_ordered and way.a <= levels[0] and levels[-1] < way.b):
        raise ValueError(
            f"interfaces must be a list of numbers that run in order from a={way.sign * way.a:g} "
            f"towards b={way.as_given(way.b):.9g} and stay between them, not {interfaces!r}."
        )
    inner = [level for level in levels[1:] if math.nextafter(level, math.inf) < way.b]
    return [levels[0], *inner, way.b]


def run_trials(walker: Walker, basin: Basin, starts: Array, level: float) -> Ends:
    """Trials that end back in A, or on reaching or passing `level`."""
    tally = bool(walker.watch.binned)
    ends = walker.run(starts, low=basin.a, high=level, most=basin_runs.PATIENCE, tally=tally, give_up=True)
    is_stuck = (ends.outcomes != ABOVE) & (ends.outcomes != BELOW)
    if is_stuck.any():
        i = is_stuck.argmax()
        raise stuck(walker, basin, ends.outcomes[i], ends.states[i], ends.orders[i])
    return ends


def place_interfaces(
    way: Course, start: Array, given: list[float] | None, rel_error: float, walker: Walker, seed: int
) -> Interfaces:
    """Survey the basin, and push a few hundred trials from there to B."""
    rng = seeded(walker, seed, 0)
    found = survey(walker, way, start, given[0] if given else way.a)
    states = found.exits
    levels = [found.basin.first]
    counts = np.zeros((0, 3))
    try:
        while levels[-1] < way.b:
            target = given[len(levels)] if given else None
            level, states, row = _next_stage(walker, rng, way, found.basin, states, levels[-1], target)
            levels.append(level)
            counts = np.vstack([counts, row])
    except (SamplingError, LimitError) as error:
        error.stages = stage_table(way, levels, counts)
        raise
    return _share_out_effort(found, np.array(levels), counts, rel_error)


def _next_stage(
    walker: Walker,
    rng: np.random.Generator,
    way: Course,
    basin: Basin,
    states: Array,
    level: float,
    target: float | None,
) -> tuple[float, Array, tuple[int, int, int]]:
    """The next interface, states on it, and the trials, successes and events that it took to get them."""
    trials = FIRST_TRIALS
    while True:
        before = walker.meter.events
        starts = states[resample(rng, np.ones(len(states)), trials)]
        next_level, reached = _advance(walker, basin, starts, level, target)
        events = walker.meter.events - before
        if len(reached) >= ENOUGH_SUCCESSES or 4 * trials > MOST_TRIALS or events > basin_runs.PATIENCE:
            break
        trials *= 4
    if not len(reached):
        goal = "beyond it" if target is None else f"to {way.as_given(target):.9g}"
        raise SamplingError(
            f"None of {trials:,} trials from the interface at {way.as_given(level):.9g} got {goal}. "
            "If basin B can be reached at all, put interfaces closer together there, or use an "
            "order parameter that takes finer steps."
        )
    return next_level, reached, (trials, len(reached), events)


def _advance(
    walker: Walker, basin: Basin, starts: Array, level: float, target: float | None
) -> tuple[float, Array]:
    """Go to `target`; or, without one, raise the level step by step until few enough trials are left."""
    if target is not None:
        ends = run_trials(walker, basin, starts, target)
        return target, ends.states[ends.outcomes == ABOVE]
    states = starts
    while level < basin.b and len(states) > SURVIVAL * len(starts):
        higher = min(math.nextafter(level + (basin.b - basin.a) / STEPS, math.inf), basin.b)
        ends = run_trials(walker, basin, states, higher)
        passed = ends.outcomes == ABOVE
        if states is not starts and passed.sum() < SURVIVAL**2 * len(starts):
            break  # this step is hard enough to be a stage of its own
        states = ends.states[passed]
        level = min(ends.orders[passed].min(initial=np.inf), basin.b)
    return level, states


def _share_out_effort(found: Survey, levels: Array, counts: Array, rel_error: float) -> Interfaces:
    """For the least variance at a given cost, each stage's size goes as sqrt(variance / cost)."""
    trials, successes, events = counts.T
    chances = (successes + 0.5) / (trials + 1)
    variances = np.maximum(1 - chances, LEAST_FAILURES) / chances
    sizes = np.sqrt(variances / (events / trials + 1))
    events_per_exit = found.basin.events_per_time / found.flux
    exits = math.sqrt(max(found.unevenness, 1) / (events_per_exit + 1))
    scale = SUCCESSES * np.mean(1 / np.append(sizes * chances, exits))
    basin = found.basin_for(found.flux * chances.prod(), rel_error)
    return Interfaces(basin, scale * exits / found.flux, levels, scale * sizes, found, counts)


def stage_table(way: Course, levels: Any, counts: Array) -> pd.DataFrame:
    """The stages, from their levels and their rows of (trials, successes, events)."""
    edges = way.as_given(levels)
    trials, successes, events = counts.astype(np.int64).T
    columns = {"start": edges[:-1], "end": edges[1:], "trials": trials, "successes": successes}
    columns |= {"probability": successes / np.maximum(trials, 1), "events": events}
    return pd.DataFrame(columns).rename_axis("stage")
