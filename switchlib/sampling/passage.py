"""First-passage times by plain simulation."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from switchlib.engine import ABOVE, Walker, Walkers, Watch
from switchlib.errors import SamplingError, positive, whole
from switchlib.labels import check_size, labelled_dataset, provenance
from switchlib.models.model import Array, Model, check_model
from switchlib.models.transition import Transition, course
from switchlib.sampling.runner import MAX_RATE_EVENTS, Runner
from switchlib.seeds import root_seed, stream_key


def first_passage_times(
    model: Model,
    transition: Transition,
    *,
    runs: int = 100,
    max_time: float | None = None,
    rng: Any = None,
    max_events: float | None = MAX_RATE_EVENTS,
    workers: int | None = None,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Simulate from the initial state until basin B is reached. The other options are `simulate`'s.

    Parameters
    ----------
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
    >>> passages = sl.first_passage_times(birth, sl.Transition("X", b=1000), runs=2, max_time=5, rng=1)
    >>> passages["reached"].values.tolist(), passages["time"].values.tolist()
    ([False, False], [5.0, 5.0])
    """
    check_model(model)
    way = course(model, transition, needs_a=False)
    runs = whole("runs", runs)
    seed = root_seed(rng)
    until = np.inf if max_time is None or max_time == np.inf else positive("max_time", max_time)
    check_size(runs * len(model.variables))
    task = partial(_passages, model.initial_state, way.b, until, seed)
    with Runner(max_events, workers, executor) as runner:
        parts = runner.map("passage runs", Walkers(model, Watch(way.order)), task, runner.batches(runs))
    times, reached = (np.concatenate(column) for column in zip(*parts, strict=True))
    attrs = provenance(model, seed, events=runner.events, transition=repr(transition))
    return labelled_dataset(
        {"time": ("run", times), "reached": ("run", reached)}, {"run": np.arange(runs)}, attrs
    )


def _passages(
    start: Array, b: float, until: float, seed: int, walker: Walker, runs: range
) -> tuple[Array, Array]:
    walker.seed(stream_key(seed), runs.start)
    ends = walker.run(np.tile(start, (len(runs), 1)), high=b, until=until, timed=True)
    reached = ends.outcomes == ABOVE
    if until == np.inf and not reached.all():
        raise SamplingError(
            f"The target cannot be reached: no reaction can fire in the state "
            f"{walker.jumps.describe(ends.states[reached.argmin()])}. Check the edge b, or give max_time= "
            "to have such runs marked."
        )
    return ends.clocks, reached
