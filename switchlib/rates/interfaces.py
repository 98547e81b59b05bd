"""Tune forward flux sampling with a small trial run: place the interfaces, and size the stages."""

import math
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from switchlib.errors import LimitError, SamplingError, is_number
from switchlib.models.model import Array
from switchlib.models.transition import Course
from switchlib.rates.basin import orders
from switchlib.rates.splitting import LEVELS, Population, split
from switchlib.rates.survey import Survey
from switchlib.simulation import Walker

SURVIVAL = 0.3  # the share of trials that should reach the next interface
TRIALS = 200  # at each level of the trial run
MOST_TRIALS = 1_000_000
SUCCESSES = 3  # in a typical stage of a replica of effort 1
LEAST_FAILURES = 0.3  # even a stage that nearly all pass needs trials, to keep its states diverse


class Plan(NamedTuple):
    """For a replica of effort 1: the `duration` of its run in the basin, and the `trials` of each stage."""

    levels: Array
    duration: float
    trials: Array
    stages: pd.DataFrame  # as the trial run found them,
    arrivals: Array  # and where it reached B


class Mark(NamedTuple):
    """The `chance` that an exit gets as far as `level`, and the mean `jumps` that it makes from the last."""

    level: float
    chance: float
    jumps: float


def given_levels(interfaces: Any, way: Course) -> list[float]:
    """The user's interfaces along the course, ending with the edge of B. There may be none."""
    if interfaces is None:
        return []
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


def plan_stages(
    way: Course, given: list[float], walker: Walker, rng: np.random.Generator, survey: Survey
) -> Plan:
    """Push the survey's exits to B, and cut the way into stages at the `given` levels or at good ones."""
    exits = survey.run.exits
    population = Population(exits, np.full(len(exits), 1 / len(exits)))
    ladder = np.union1d(np.linspace(way.a, way.b, LEVELS), given)
    marks = [Mark(orders(walker, exits).min(), 1.0, 0.0)]
    try:
        for step in split(walker, rng, survey.basin, population, ladder, TRIALS, MOST_TRIALS):
            last = marks[-1]
            population = step.population
            if not len(population.states):
                raise _too_far(way.as_given(last.level), "beyond it")
            marks.append(Mark(step.level, population.weights.sum(), last.chance * step.jumps))
    except (SamplingError, LimitError) as error:
        error.stages = _stages(way, given, marks)[1]
        raise
    levels, stages = _stages(way, given, marks)
    chances = stages["probability"].to_numpy()
    if chances.min() < 1 / MOST_TRIALS:
        hardest = stages.iloc[chances.argmin()]
        raise _too_far(hardest["start"], f"to {hardest['end']:.9g}")

    # For the least variance at a given cost, each stage's size goes as sqrt(variance / cost).
    variances = np.maximum(1 - chances, LEAST_FAILURES) / chances
    trials = np.sqrt(variances / (stages["events"].to_numpy() / TRIALS + 1))
    gaps = np.diff(survey.run.exit_times)
    clustering = max(np.var(gaps / gaps.mean()), 1)  # it is 1 for exits that come at random
    wanted_exits = math.sqrt(clustering / (survey.run.jumps / len(exits) + 1))
    scale = SUCCESSES * np.mean(1 / np.append(trials * chances, wanted_exits))
    return Plan(levels, scale * wanted_exits * gaps.mean(), scale * trials, stages, population.states)


def _stages(way: Course, given: list[float], marks: list[Mark]) -> tuple[Array, pd.DataFrame]:
    """The interfaces as far as the `marks` go, and what they lead one to expect of `TRIALS` trials each."""
    reached, chances, jumps = np.array(marks).T
    levels = np.array(given or _spaced_levels(way, marks))
    levels = levels[levels <= reached[-1]]
    at = np.searchsorted(reached, levels)
    costs = [jumps[i + 1 : j + 1].sum() for i, j in pairwise(at)]
    each = np.array([chances[at[:-1]], chances[at[1:]], costs]) / chances[at[:-1]]
    return levels, stage_table(way, levels, TRIALS * each.T)


def _spaced_levels(way: Course, marks: list[Mark]) -> list[float]:
    levels = [way.a]
    chance = 1.0
    for mark in marks:
        if mark.chance <= SURVIVAL * chance and mark.level < way.b:
            levels.append(mark.level)
            chance = mark.chance
    return [*levels, way.b]


def _too_far(interface: float, goal: str) -> SamplingError:
    return SamplingError(
        f"Not one in {MOST_TRIALS:,} trials from the interface at {interface:.9g} gets {goal}. If basin B "
        "can be reached at all, put interfaces closer together there, or use an order parameter that takes "
        "finer steps."
    )


def stage_table(way: Course, levels: Array, counts: Array) -> pd.DataFrame:
    """The stages, from their levels and their rows of (trials, successes, events)."""
    edges = way.as_given(levels)
    trials, successes, events = counts.round().astype(np.int64).T
    columns = {"start": edges[:-1], "end": edges[1:], "trials": trials, "successes": successes}
    columns |= {"probability": counts[:, 1] / counts[:, 0].clip(1), "events": events}
    return pd.DataFrame(columns).rename_axis("stage")
