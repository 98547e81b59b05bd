"""Exact stochastic simulation, recorded at given times."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from switchlib.engine import Walker, Walkers, Watch
from switchlib.errors import whole
from switchlib.labels import as_times, check_size, provenance, states_dataset
from switchlib.models.model import Array, Model, check_model
from switchlib.sampling.runner import MAX_EVENTS, Runner
from switchlib.seeds import root_seed, stream_key


def simulate(
    model: Model,
    times: Any,
    *,
    runs: int = 1,
    rng: Any = None,
    max_events: float | None = MAX_EVENTS,
    workers: int | None = None,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Run the stochastic simulation algorithm from the model's initial state at time 0.

    Parameters
    ----------
    model
        A network or a reduced model.
    times
        When to record the state. They do not alter the path.
    runs
        How many independent runs.
    rng
        A seed, a NumPy ``Generator``, or None for a fresh seed. A seed gives the same result
        whatever the workers or the executor.
    max_events
        The budget of reaction events, over all runs. Spending it raises `LimitError`.
    workers
        How many local cores to use; all by default.
    executor
        Any ``concurrent.futures.Executor``, to use in place of the local cores.

    Returns
    -------
    xarray.Dataset
        Every species and observable on (run, time). For a reduced model: its variables, and the
        observables that they fix. ``attrs`` has the events, the seed and the parameters.

    Examples
    --------
    >>> import switchlib as sl
    >>> decay = sl.Network([sl.Reaction("decay", "X ->", k=1)], initial={"X": 3})
    >>> data = sl.simulate(decay, [0, 100], runs=2, rng=1)
    >>> data["X"].values.tolist(), data.attrs["events"]
    ([[3, 0], [3, 0]], 6)
    """
    check_model(model)
    times = as_times(times)
    runs = whole("runs", runs)
    seed = root_seed(rng)
    check_size(runs * len(times) * len(model.outputs))
    states = np.empty((runs, len(times), len(model.variables)), np.int64)
    with Runner(max_events, workers, executor) as runner:
        batches = runner.batches(runs)
        parts = [states[batch.start : batch.stop] for batch in batches]
        # Threads write into the result itself, so that it is never held twice.
        items = [
            (batch, part if runner.is_local else None) for batch, part in zip(batches, parts, strict=True)
        ]

        def receive(number: int, part: Array) -> None:
            if part is not parts[number]:
                parts[number][:] = part

        task = partial(_record, model.initial_state, times, seed)
        runner.each("simulation", Walkers(model, Watch()), task, items, receive)
    coords = {"run": np.arange(runs), "time": times}
    return states_dataset(model, states, coords, provenance(model, seed, events=runner.events))


def _record(start: Array, times: Array, seed: int, walker: Walker, item: tuple[range, Array | None]) -> Array:
    runs, states = item
    if states is None:
        states = np.empty((len(runs), len(times), len(start)), np.int64)
    walker.seed(stream_key(seed), runs.start)
    walker.record(start, times, states)
    return states
