"""First-passage times by plain simulation."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from switchlib.errors import SamplingError, positive
from switchlib.labels import labelled_dataset
from switchlib.models.model import Array, Model, check_model
from switchlib.models.transition import Transition, course
from switchlib.seeds import stream_key
from switchlib.simulation import ABOVE, Follower, Followers, Walker, Walkers, Watch
from switchlib.simulation.runner import MAX_RATE_EVENTS, Runner
from switchlib.simulation.start import plan_runs


def first_passage_times(
    model: Model,
    transition: Transition,
    *,
    runs: int | None = None,
    start: Any = None,
    max_time: float | None = None,
    rng: Any = None,
    max_events: float | None = MAX_RATE_EVENTS,
    workers: int | None = None,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Simulate until basin B is reached. The other options are `simulate`'s.

    Parameters
    ----------
    runs
        By default 100, or one for each run in `start`.
    max_time
        When to cut a run short. Without it, a run that can no longer move is an error.

    Returns
    -------
    xarray.Dataset
        For each run, ``time`` and whether it ``reached`` B. A run cut short has the time
        `max_time`, so a plain mean over such runs is too low.

    Examples
    --------
    >>> import switchlib as sl
    >>> birth = sl.Network([sl.Reaction("birth", "-> X", k=1)])
    >>> far = sl.Transition("X", b=1000)
    >>> passages = sl.first_passage_times(birth, far, runs=2, max_time=5, rng=1)
    >>> passages["reached"].values.tolist(), passages["time"].values.tolist()
    ([False, False], [5.0, 5.0])
    """
    check_model(model, stationary=False)
    starts, seed, attrs = plan_runs(model, start, runs, rng, default_runs=100)
    way = course(model, transition, needs_a=False, starts=starts)
    until = np.inf if max_time is None or max_time == np.inf else positive("max_time", max_time)
    if model.protocol:
        walkers: Walkers = Followers(model, starts[0], way.goal)
    else:
        walkers = Walkers(model, Watch(way.order), starts[0])
    with Runner(max_events, workers, executor) as runner:
        items = [(batch.start, starts[batch.start : batch.stop]) for batch in runner.batches(len(starts))]
        parts = runner.map("passage runs", walkers, partial(_passages, way.b, until, seed), items)
    times, reached = (np.concatenate(column) for column in zip(*parts, strict=True))
    attrs |= {"events": runner.events, "transition": repr(transition)}
    return labelled_dataset(
        {"time": ("run", times), "reached": ("run", reached)}, {"run": np.arange(len(starts))}, attrs
    )


def _passages(
    b: float, until: float, seed: int, walker: Walker, item: tuple[int, Array]
) -> tuple[Array, Array]:
    first_run, starts = item
    walker.seed(stream_key(seed), first_run)
    if isinstance(walker, Follower):
        ends: Any = walker.follow(starts, [until])
    else:
        ends = walker.run(starts, high=b, until=until, timed=True)
    reached = ends.outcomes == ABOVE
    if until == np.inf and not reached.all():
        raise SamplingError(
            f"The target cannot be reached: no reaction can fire in the state "
            f"{walker.jumps.describe(ends.states[reached.argmin()].ravel())}. Check the edge b, or give "
            "max_time= to have such runs marked."
        )
    return np.minimum(ends.clocks, until), reached
