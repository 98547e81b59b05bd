"""The call for guided sampling: make the guide, size the replicas by a trial, and run them."""

import math
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from switchlib.errors import SamplingError, positive, whole
from switchlib.exact.solution import Solution
from switchlib.labels import provenance
from switchlib.models.model import Model, check_model
from switchlib.models.transition import Transition, course, warn_if_seldom_in_basin
from switchlib.rates.basin import Basin
from switchlib.rates.estimate import RateEstimate
from switchlib.rates.guide import check_guide, make_guide, solved_guide
from switchlib.rates.guided import Guided, leave_core
from switchlib.rates.paths import steered_path, timed_paths
from switchlib.rates.replica import KEPT, Replica
from switchlib.rates.replicas import Tuned, sample_rate
from switchlib.rates.survey import Survey
from switchlib.seeds import root_seed
from switchlib.simulation import Guide, Walker, Walkers, Watch
from switchlib.simulation.runner import MAX_RATE_EVENTS, SeededRunner

LOOSEST_ERROR = 0.1  # with less effort, a poor guide's estimates are too skewed for their error bars
TRIAL_WALKERS = 32
TOO_STABLE = 1.5  # soften a guide whose rate is this many times too low,
SOFTENINGS = 3  # at most so many times
ROUNDS = 8  # looks at the weights on a usual way to B,
LOOKS = 4  # and this many more for each resampling
FREE_JUMPS = 4_000  # in a replica take no time, and with few walkers the replicas are skewed
MOST_JUMPS = 10_000_000  # of one walker, beyond
MOST_RELAXATIONS = 1_000  # so many relaxation times
SAMPLE_COST = 40  # in jumps, of weighing the exits from one state


class Trial(NamedTuple):
    """How a few walkers fared."""

    replica: Replica
    chance: float  # the guide's, of going on to B from an exit
    spread: float  # the mean square of a sample's term in the first guess, over its squared mean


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

    The guide is solved for its committor g. Walkers start from the core of basin A, and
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
        If the weights are too uneven to trust, or a rare reaction that the guide does not know could
        change the rate.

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
    rel_error = min(positive("rel_error", rel_error, below=1), LOOSEST_ERROR)
    plain = Walkers(model, Watch(way.order))
    basin = Basin(way.a, way.b, way.b, model.initial_state[None], model.initial_state[None])
    with SeededRunner(seed, max_events, workers, executor) as runner:
        solution = solved_guide(model, transition, guide)

        def tune(survey: Survey) -> Tuned:
            return _tune(runner, plain, make_guide(model, way, solution, survey.typical), survey)

        tuned, sample = sample_rate(runner, plain, basin, tune, rel_error)
        traced = runner.for_each("tracing", tuned.walkers, steered_path, [sample.survey] * paths)
    warn_if_seldom_in_basin(sample.share_in_a)
    in_basin = np.sum([(run.jumps // run.every, 0, run.jumps) for run in sample.runs], axis=0)
    counts = np.array([in_basin, sample.total("counts")], np.int64)
    return sample.estimate(
        events=runner.events,
        stages=pd.DataFrame(
            counts, pd.Index(["basin", "walkers"], name="stage"), ["states", "resamplings", "events"]
        ),
        paths=timed_paths(model, traced, np.ones(paths), seed),
        attrs=provenance(model, seed, transition=repr(transition), method="guided"),
    )


def _tune(runner: SeededRunner, plain: Walkers, guide: Guide, survey: Survey) -> Tuned:
    """A guide that thinks the switch too stable pushes too hard, so the walkers follow a power of it."""
    for _ in range(SOFTENINGS + 1):
        walkers = Walkers(
            plain.model, plain.watch._replace(guide=guide), survey.typical[-1]
        )  # outside the core
        trial = runner.once("trial", walkers, _try_out, survey)
        correction = trial.replica.rate / trial.replica.flux
        if correction < TOO_STABLE or trial.chance == 1:
            break
        power = max(1 + math.log(correction) / math.log(trial.chance), 0.5)  # which is right at the exits
        guide = guide._replace(chances=guide.chances**power, typical=guide.typical**power)

    runner.once("checks", walkers, partial(check_guide, trial.replica.rate), survey)

    # Each resampling adds about as much to a walker's relative variance as it has under a good guide: 1.
    _, resamplings, events = trial.replica.counts.tolist()
    length = events / TRIAL_WALKERS + 1
    free = 0 if survey.basin.insists else min(int(FREE_JUMPS / length), TRIAL_WALKERS)  # returns may be dear
    count = max(1 + resamplings, free)
    best_samples = int(
        math.sqrt(count * length * trial.spread / SAMPLE_COST)
    )  # the least variance for a cost
    method = Guided(
        walkers=count,
        length=length,
        rounds=ROUNDS + LOOKS * resamplings,
        most_jumps=_most_jumps(survey),
        duration=count * length * survey.run.duration / survey.run.jumps,  # as many jumps as the walkers make
        samples=max(best_samples, KEPT),
    )
    return Tuned(method, walkers, trial.replica.arrivals)


def _most_jumps(survey: Survey) -> int:
    return MOST_JUMPS + survey.jumps_in(MOST_RELAXATIONS * survey.relaxation.time)


def _try_out(walker: Walker, rng: np.random.Generator, survey: Survey) -> Trial:
    method = Guided(
        TRIAL_WALKERS, survey.jumps_in(survey.relaxation.time), LOOKS * ROUNDS, _most_jumps(survey)
    )
    replica = method.replica(walker, rng, survey.basin._replace(is_exact=False), survey.run, 1)
    if not replica.rate:
        raise SamplingError("No walker reached basin B. If it can be reached, use ffs or a better guide.")
    _, exits = leave_core(walker, survey.basin, survey.run)
    shares = exits.weights / exits.weights.sum()
    return Trial(
        replica, min(shares @ walker.guide_values(exits.states), 1), len(survey.run.samples) * shares @ shares
    )
