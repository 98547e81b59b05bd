"""Guided sampling: importance sampling with a reduced model's committor g as the guess at the true one.

1. Run in basin A, and store the first state of each exit. The flux is their number per unit of time.
2. Start walkers from the exits, in proportion to g. Each has the mean of g over the exits as its weight.
3. A walker favours the jump from x to y by g(y) / g(x), so it never returns to A. Its weight is
   multiplied by the mean of that ratio over the jumps that it could have made, which undoes the bias.
4. When the weights grow uneven, draw new walkers from the old in proportion to them.
5. The mean weight on reaching B is the chance that an exit leads there. The rate is that times the flux.

This is the weighted SSA (https://doi.org/10.1186/1687-4153-2011-797251), with resampling. The chapter
on guided sampling derives it. `steering.py` chooses the sizes, and `replicas.py` repeats it to get an error.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from switchlib.engine import OUT_OF_JUMPS, Walker
from switchlib.errors import positive, whole
from switchlib.exact.solution import Solution
from switchlib.labels import provenance
from switchlib.models.model import Array, Model, check_model
from switchlib.models.transition import Transition, course
from switchlib.rates import steering
from switchlib.rates.basin import run_in_basin
from switchlib.rates.doubts import warn_about
from switchlib.rates.estimate import RateEstimate
from switchlib.rates.guide import make_guide
from switchlib.rates.method import Method, Onward, Replica, Stage, resample
from switchlib.rates.paths import steered_path, timed_paths
from switchlib.rates.replicas import replicate
from switchlib.sampling.runner import MAX_RATE_EVENTS, Runner
from switchlib.seeds import root_seed


@dataclass(frozen=True)
class Guided(Method):
    """There are ``effort * walkers`` walkers, and their weights are looked at every `stride` jumps.

    The g that they follow is the guide's committor to some `power`, which is under 1 for a guide that
    would push too hard.
    """

    walkers: float
    stride: int
    power: float
    erratic_variance = 0.5

    def replica(self, walker: Walker, rng: np.random.Generator, effort: float) -> Replica:
        run = run_in_basin(walker, rng, self.basin, effort * self.duration)
        flux = len(run.exits) / run.duration
        onward = self.onward(walker, rng, run.exits, effort)
        committors = walker.guide_values(run.exits) ** (1 / self.power)  # as the guide gave them
        return Replica(flux * onward.chance, committors.sum() / run.duration, run, onward)

    def onward(self, walker: Walker, rng: np.random.Generator, exits: Array, effort: float) -> Onward:
        if not len(exits):
            return Onward(0.0, [], np.zeros(3))
        count = math.ceil(effort * self.walkers)
        guesses = walker.guide_values(exits)
        states = exits[resample(rng, guesses, count)]
        weights = np.full(count, guesses.mean())
        is_moving = np.ones(count, bool)
        stages = []
        resamplings = 0
        for jumps in steering.strides(self.stride):
            moving = np.flatnonzero(is_moving)
            starts = states[moving]
            ends = walker.run(starts, high=self.basin.b, most=jumps, steered=True)
            steering.check_for_traps(walker, self.basin, ends)
            stages.append(Stage(starts, moving, weights[moving] / count, ends))
            states[moving] = ends.states
            weights[moving] *= ends.weights
            is_moving[moving] = ends.outcomes == OUT_OF_JUMPS
            if is_moving.any() and steering.are_uneven(weights):
                chosen = resample(rng, weights, count)
                states = states[chosen]
                is_moving = is_moving[chosen]
                weights = np.full(count, weights.mean())
                resamplings += 1
            if not is_moving.any():
                break
        events = sum(stage.ends.events for stage in stages)
        return Onward(weights.mean(), stages, np.array([count, resamplings, events]))

    def check(self, corrections: Array, effort: float) -> None:
        steering.check_evenness(corrections, effort * self.walkers)


def guided_rate(
    model: Model,
    transition: Transition,
    *,
    guide: Model | Solution | None = None,
    rel_error: float = 0.05,
    paths: int = 0,
    rng: Any = None,
    max_events: float | None = MAX_RATE_EVENTS,
    workers: int | None = None,
    executor: Executor | None = None,
) -> RateEstimate:
    """The rate of `model`, sampled along the way that a reduced model expects it to go.

    The guide is solved for its committor g. Walkers start from the exits of a run in basin A, and
    favour each jump in proportion to g after it. Their weights undo that, so a poor guide costs
    time but adds no bias. The other options are those of `ffs`.

    Parameters
    ----------
    guide
        A reduction of the model that `solve` can handle, or its `Solution` for this transition.
    rel_error
        As for `ffs`, but anything above 0.1 is treated as 0.1.
    paths
        How many steered paths to record, for pictures. They are not weighted.

    Raises
    ------
    SamplingError
        If the weights are too uneven to trust. Use `ffs` then.

    Examples
    --------
    >>> import switchlib as sl
    >>> full, guide = sl.genetic_switch("ORN"), sl.genetic_switch("ED2")
    >>> flip = sl.Transition("lambda", a=-25, b=25)
    >>> result = sl.guided_rate(full, flip, guide=guide, rel_error=0.02, rng=1)
    >>> exact = 8.759e-6  # the full network's rate, not the guide's
    >>> abs(result.rate - exact) < 4 * result.stderr
    True
    """
    check_model(model)
    way = course(model, transition)
    seed = root_seed(rng)
    paths = whole("paths", paths, 0)
    rel_error = min(positive("rel_error", rel_error, below=1), steering.LOOSEST_ERROR)
    with Runner(max_events, workers, executor) as runner:
        committor = make_guide(model, way, transition, guide)
        walkers, method, survey = steering.tune(runner, model, way, committor, Guided, rel_error, seed)
        sample = replicate(runner, walkers, method, survey, rel_error, seed)
        traced = runner.map("tracing", walkers, partial(steered_path, survey, seed), range(paths))
    steering.check_error(sample, rel_error)
    warn_about([sample])
    counts = np.array([[sample.total("exits"), 0, sample.total("jumps")], sample.counts], np.int64)
    return sample.estimate(
        events=runner.events,
        stages=pd.DataFrame(
            counts, pd.Index(["basin", "walkers"], name="stage"), ["states", "resamplings", "events"]
        ),
        paths=timed_paths(model, traced, np.ones(paths), seed),
        attrs=provenance(model, seed, transition=repr(transition), method="guided"),
    )
