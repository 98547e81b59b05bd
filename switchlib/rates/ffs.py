"""Direct forward flux sampling (Allen, Warren and ten Wolde, Phys. Rev. Lett. 94, 018104, 2005).

Interfaces are values of the order parameter, in order from basin A to basin B.

1. Run in basin A. Store the state whenever the run reaches the first interface, having come from A.
   The flux is the number of these exits per unit of time.
2. Start trials from the stored states. A trial fails on falling back into A, and succeeds on reaching
   the next interface, where its state is stored. Repeat from each interface, until B.
3. The rate is the flux times the product of the shares that succeeded.

That is one *replica*. Its *effort* scales the length of the run and the numbers of trials, and given a
stationary run it is unbiased at any effort. The result is the mean of 64 replicas, and its error is their
standard deviation over √64. `basin.py` makes the run of step 1, and `replicas.py` chooses the effort.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from switchlib.errors import LimitError, SamplingError
from switchlib.models.model import Array
from switchlib.models.transition import Course
from switchlib.rates.basin import (
    LEVELS,
    PATIENCE,
    Basin,
    Population,
    Run,
    orders,
    resample,
    run_trials,
    split,
)
from switchlib.rates.replicas import REPLICAS, Replica, Survey, walks
from switchlib.simulation import ABOVE, Ends, Walker

SURVIVAL = 0.3  # the share of trials that should reach the next interface
TRIALS = 200  # at each level, while the interfaces are placed
MOST_TRIALS = 1_000_000
SUCCESSES = 5  # in a typical stage of a replica of effort 1
LEAST_FAILURES = 0.3  # even a stage that nearly all pass needs trials, to keep its states diverse
RUN_SHARE = 0.15  # the jumps of the run in the basin, over those of the trials


class ForwardFlux(NamedTuple):
    """Stage i has ``effort * trials[i]`` trials, from ``levels[i]`` to ``levels[i + 1]``."""

    levels: Array
    trials: Array
    paths: int  # transition paths to return, from all the replicas together
    stages: pd.DataFrame  # as they were found while the interfaces were placed
    arrivals: Array  # some states in which B was reached then
    run_jumps: float  # of the run in the basin, at an effort of 1
    most_variance: float = 500  # relative, at that effort, beyond which it is not to be trusted

    def replica(
        self, walker: Walker, rng: np.random.Generator, basin: Basin, run: Run, effort: float
    ) -> Replica:
        """Steps 2 and 3, from the exits of one run."""
        states = run.exits  # where the last stage's walks ended,
        succeeded = np.ones(len(states), bool)  # and which of them reached the interface
        rate = flux = len(states) / run.duration
        counts = np.zeros((len(self.trials), 3))
        # For `ffs_distribution`: each stage's time in each bin, and the flux that a trial stands for.
        tallies = [(walker.take_tally(), 1 / run.duration)]
        way = []
        history = []
        for i, next_level in enumerate(self.levels[1:]):
            if not rate:
                break
            trials = math.ceil(effort * self.trials[i])
            parents = resample(rng, succeeded, trials)
            starts = states[parents]
            ends = run_trials(walker, basin, starts, basin.a, next_level)
            history.append((parents, starts, ends))
            way.append(walks(starts, rate / trials, ends))
            tallies.append((walker.take_tally(), rate / trials))
            states = ends.states
            succeeded = ends.outcomes == ABOVE
            rate *= succeeded.mean()
            counts[i] = trials, succeeded.sum(), ends.events
        wanted = math.ceil(2 * self.paths / REPLICAS) if rate else 0  # half the replicas may have none
        winners = rng.choice(np.flatnonzero(succeeded), wanted)
        paths = [_trace_back(walker, history, trial) for trial in winners]
        occupancy = [(tally.values, weight * tally.times) for tally, weight in tallies]
        return Replica(rate, flux, counts, way, states[succeeded], counts[0, 0], paths, occupancy)


def _trace_back(walker: Walker, history: list[tuple[Array, Array, Ends]], trial: int) -> Array:
    """Follow a success in B to its ancestors, and run each one's trial again with the same random numbers."""
    pieces: list[Array] = []
    for parents, starts, ends in reversed(history):
        high = ends.orders[trial]
        piece = walker.trace(starts[trial], high=high, most=PATIENCE, stream=ends.streams[trial])
        pieces.append(piece[:-1] if pieces else piece)
        trial = parents[trial]
    return np.concatenate(pieces[::-1])


def place_interfaces(
    way: Course, given: list[float], paths: int, walker: Walker, rng: np.random.Generator, survey: Survey
) -> ForwardFlux:
    """Push the survey's exits to B. Cut the way into stages, at the `given` levels or at good ones."""
    exits = survey.run.exits
    survivors = Population(exits, np.ones(len(exits)))
    ladder = np.linspace(way.a, way.b, LEVELS)
    levels = [survey.basin.first]
    rows: list[tuple[float, float, float]] = []  # of each stage, for one trial: 1, its chance and its jumps

    def table() -> pd.DataFrame:
        return stage_table(way, levels, TRIALS * np.reshape(rows, (-1, 3)))

    try:
        while levels[-1] < way.b:
            # The next given level, or b. One that is within rounding of b counts as b.
            goal = min((x for x in given if levels[-1] < x < math.nextafter(way.b, -math.inf)), default=way.b)
            start = survivors = Population(survivors.states, survivors.weights / survivors.weights.sum())
            chance = 1.0
            jumps = 0.0  # of a mean trial of this stage
            rungs = np.append(ladder[ladder < goal], goal)  # `split` skips those that are behind
            for survivors, cost in split(walker, rng, survey.basin, start, rungs, TRIALS, MOST_TRIALS):
                jumps += chance * cost
                chance = survivors.weights.sum()
                if chance <= SURVIVAL and not given:
                    goal = orders(walker, survivors.states).min(initial=way.b)  # which all have reached
                    break
            if chance < 1 / MOST_TRIALS:
                raise SamplingError(
                    f"Not one in {MOST_TRIALS:,} trials from the interface at {way.as_given(levels[-1]):.9g} "
                    "gets to the next. If basin B can be reached at all, put interfaces closer together "
                    "there, or use an order parameter that takes finer steps."
                )
            levels.append(goal)
            rows.append((1, chance, jumps))
    except (SamplingError, LimitError) as error:
        error.stages = table()
        raise

    # For the least variance at a given cost, each stage's size goes as sqrt(variance / cost). Some states
    # of an interface are more promising than others, and the further from B, the more that adds to it.
    _, chances, costs = np.transpose(rows)
    stages_left = np.arange(len(rows), 0, -1)
    variances = np.maximum(1 - chances, LEAST_FAILURES) / chances * stages_left
    trials = np.sqrt(variances / (costs + 1))
    trials *= SUCCESSES * np.mean(1 / (trials * chances))  # so the successes have that harmonic mean
    run_jumps = max(RUN_SHARE * trials @ costs, SUCCESSES * survey.run.jumps / len(exits))
    return ForwardFlux(np.array(levels), trials, paths, table(), survivors.states, run_jumps)


def stage_table(way: Course, levels: Array | list[float], counts: Array) -> pd.DataFrame:
    """The stages, from their levels and their rows of (trials, successes, events)."""
    edges = way.as_given(levels)
    trials, successes, events = counts.round().astype(np.int64).T
    columns = {"start": edges[:-1], "end": edges[1:], "trials": trials, "successes": successes}
    columns |= {"probability": counts[:, 1] / counts[:, 0], "events": events}
    return pd.DataFrame(columns).rename_axis("stage")
