"""Direct forward flux sampling (Allen, Warren and ten Wolde, Phys. Rev. Lett. 94, 018104, 2005).

Interfaces are values of the order parameter, in order from basin A to basin B.

1. Run in basin A. Store the state whenever the run reaches the first interface, having come from A.
   The flux is the number of these exits per unit of time.
2. Start trials from the stored states. A trial fails on falling back into A, and succeeds on reaching
   the next interface, where its state is stored. Repeat from each interface, until B.
3. The rate is the flux times the product of the shares that succeeded.

That is one *replica*. Its *effort* scales the length of the run and the numbers of trials, and given a
stationary run it is unbiased at any effort. The result is the mean of 64 replicas, and its error is
their standard deviation over √64 (`replicas.py`). `interfaces.py` chooses the interfaces and the sizes.
"""

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from switchlib.errors import LimitError, SamplingError, positive, whole
from switchlib.labels import provenance
from switchlib.models.model import Array, Model, check_model
from switchlib.models.transition import Course, Transition, course, warn_if_seldom_in_basin
from switchlib.rates.basin import Basin, BasinRun
from switchlib.rates.estimate import RateEstimate
from switchlib.rates.interfaces import Plan, given_levels, plan_stages, stage_table
from switchlib.rates.paths import trace_back, weighted_paths
from switchlib.rates.replica import Replica, Sample, Stage
from switchlib.rates.replicas import Keep, Tuned, sample_rate
from switchlib.rates.splitting import resample, run_trials
from switchlib.rates.survey import Survey
from switchlib.seeds import root_seed
from switchlib.simulation import ABOVE, Walker, Walkers, Watch
from switchlib.simulation.runner import MAX_RATE_EVENTS, SeededRunner

LOOSEST_ERROR = 0.2  # with less effort, the replicas are too skewed for their error bar


class ForwardFlux(NamedTuple):
    """Stage i has ``effort * trials[i]`` trials, from ``levels[i]`` to ``levels[i + 1]``."""

    levels: Array
    duration: float
    trials: Array
    samples: int = 0  # this and the next are as in `Method`
    most_variance: float = 1_000.0

    def replica(
        self, walker: Walker, rng: np.random.Generator, basin: Basin, run: BasinRun, effort: float
    ) -> Replica:
        states = run.exits  # where the last stage's walks ended,
        succeeded = np.ones(len(states), bool)  # and which of them reached the interface
        rate = flux = len(states) / run.duration
        stages: list[Stage] = []
        counts = np.zeros((len(self.trials), 3))
        for i, next_level in enumerate(self.levels[1:]):
            if not succeeded.any():
                break
            trials = math.ceil(effort * self.trials[i])
            parents = resample(rng, succeeded, trials)
            starts = states[parents]
            ends = run_trials(walker, basin, starts, basin.a, next_level)
            tally = walker.take_tally() if walker.watch.binned else None
            stages.append(Stage(starts, parents, np.full(trials, rate / trials), ends, tally))
            states = ends.states
            succeeded = ends.outcomes == ABOVE
            rate *= succeeded.mean()
            counts[i] = trials, succeeded.sum(), ends.events
        return Replica(rate, flux, counts, stages, arrivals=states[succeeded])


def ffs(
    model: Model,
    transition: Transition,
    *,
    rel_error: float = 0.05,
    interfaces: Sequence[float] | None = None,
    paths: int = 0,
    rng: Any = None,
    max_events: float | None = MAX_RATE_EVENTS,
    workers: int | None = None,
    executor: Executor | None = None,
) -> RateEstimate:
    """The rate of a rare transition, by forward flux sampling. The other options are `simulate`'s.

    Parameters
    ----------
    rel_error
        The standard error wanted, as a share of the rate. A pilot fixes the effort, aiming a fifth
        lower; the error reported is what the replicas then show, and now and then is higher.
        Anything above 0.2 is treated as 0.2.
    interfaces
        Values of the order parameter, in order from a towards b. The flux is counted at the first.
        By default they are placed so that about three trials in ten reach the next.
    paths
        How many transition paths to trace back, each from the first interface to basin B.

    Raises
    ------
    SamplingError, LimitError
        If the rate cannot be had, or if something that the runs did not see, such as a very rare
        reaction, could change it. The stages that finished are in the error's ``stages``.

    Examples
    --------
    >>> import switchlib as sl
    >>> flip = sl.Transition("lambda", a=-25, b=25)
    >>> result = sl.ffs(sl.genetic_switch("ED2"), flip, rel_error=0.05, rng=1)
    >>> abs(result.rate - 9.995e-6) < 4 * result.stderr  # the exact rate
    True
    """
    check_model(model)
    way = course(model, transition)
    seed = root_seed(rng)
    paths = whole("paths", paths, 0)
    walkers = Walkers(model, Watch(way.order))
    with SeededRunner(seed, max_events, workers, executor) as runner:
        keep = partial(trace_back, paths)
        sample, stages = sample_ffs(runner, walkers, way, None, interfaces, rel_error, keep)
    warn_if_seldom_in_basin(sample.share_in_a)
    textbook_variance = 1 / sample.total("exits") + np.sum((1 - stages["probability"]) / stages["successes"])
    return sample.estimate(
        events=runner.events,
        stages=stages,
        textbook_stderr=sample.rate * math.sqrt(textbook_variance),
        paths=weighted_paths(model, sample, paths, seed),
        attrs=provenance(model, seed, transition=repr(transition), method="ffs"),
    )


def sample_ffs(
    runner: SeededRunner,
    walkers: Walkers,
    way: Course,
    entries: Array | None,
    interfaces: Any,
    rel_error: float,
    keep: Keep,
) -> tuple[Sample, pd.DataFrame]:
    """Place the interfaces, and run the replicas. Returns them and the table of their stages.

    `entries` are a fair sample of the states in which runs come back into A, if one is known.
    """
    given = given_levels(interfaces, way)
    rel_error = min(positive("rel_error", rel_error, below=1), LOOSEST_ERROR)
    starts = walkers.model.initial_state[None] if entries is None else entries
    basin = Basin(way.a, given[0] if given else way.a, way.b, starts, starts, is_exact=entries is not None)
    plans: list[Plan] = []  # one for each survey

    def tune(survey: Survey) -> Tuned:
        plan = runner.once("interfaces", walkers, partial(plan_stages, way, given), survey)
        plans.append(plan)
        return Tuned(ForwardFlux(plan.levels, plan.duration, plan.trials), walkers, plan.arrivals)

    try:
        _, sample = sample_rate(runner, walkers, basin, tune, rel_error, keep)
    except (SamplingError, LimitError) as error:
        if plans:
            error.stages = plans[-1].stages
        raise
    return sample, stage_table(way, plans[-1].levels, sample.total("counts"))
