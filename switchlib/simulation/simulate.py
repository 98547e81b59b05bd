"""Exact stochastic simulation, recorded at given times."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from switchlib.labels import as_times, check_size, states_dataset
from switchlib.models.model import Array, Model, check_model
from switchlib.models.start import initial_record
from switchlib.seeds import stream_key
from switchlib.simulation import Follower, Followers, Walker, Walkers, Watch
from switchlib.simulation.runner import MAX_EVENTS, Runner
from switchlib.simulation.start import plan_runs


def simulate(
    model: Model,
    times: Any,
    *,
    runs: int | None = None,
    start: Any = None,
    rng: Any = None,
    max_events: float | None = MAX_EVENTS,
    workers: int | None = None,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Run the stochastic simulation algorithm from time 0, with the model's events and pulses.

    Parameters
    ----------
    model
        A network or a reduced model.
    times
        When to record the state. They do not alter the path.
    runs
        How many independent runs: by default one, or one for each run in `start`.
    start
        In place of the initial state, an earlier result of `simulate`, to go on from the last state of
        each run. Or a `Solution`, to draw from its distribution at its last time, or else from the
        stationary one. The clock starts again at 0, and the random numbers are new even for the same seed.
        Counts, and parameters that events set, are carried over, but for fixed species and for what was
        changed between the two models. Such a change of a count that reactions change too is refused.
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
        Every species, observable and parameter that events set, on (run, time). For a reduced model:
        its variables, and the observables that they fix. ``attrs`` has the number of reaction events, the
        seed and the parameters.

    Examples
    --------
    >>> import switchlib as sl
    >>> decay = sl.Network([sl.Reaction("decay", "X ->", k=1)], initial={"X": 3})
    >>> data = sl.simulate(decay, [0, 100], runs=2, rng=1)
    >>> data["X"].values.tolist(), data.attrs["events"]
    ([[3, 0], [3, 0]], 6)
    """
    check_model(model, stationary=False)
    times = as_times(times)
    starts, seed, attrs = plan_runs(model, start, runs, rng)
    check_size(len(starts) * len(times) * len(model.outputs))
    states = np.empty((len(starts), len(times), len(model.variables)), np.int64)
    settings = np.empty((len(model.settings), len(starts), len(times)))
    walkers = Followers(model, starts[0]) if model.protocol else Walkers(model, Watch(), starts[0])
    with Runner(max_events, workers, executor) as runner:
        batches = [slice(batch.start, batch.stop) for batch in runner.batches(len(starts))]
        # Threads write into the result itself, so that it is never held twice.
        items = [(b.start, starts[b], states[b] if runner.is_local else None) for b in batches]

        def receive(number: int, result: tuple[Array, Array | None]) -> None:
            if not runner.is_local:
                states[batches[number]] = result[0]
            if result[1] is not None:
                settings[:, batches[number]] = np.moveaxis(result[1], -1, 0)

        runner.each("simulation", walkers, partial(_record, times, seed), items, receive)
    coords = {"run": np.arange(len(starts)), "time": times}
    attrs |= {"events": runner.events, "initial": initial_record(model)}
    return states_dataset(model, states, coords, attrs, dict(zip(model.settings, settings, strict=True)))


def _record(
    times: Array, seed: int, walker: Walker, item: tuple[int, Array, Array | None]
) -> tuple[Array, Array | None]:
    """The states of a batch of runs, and the parameters that events set, if there is a protocol."""
    first_run, starts, states = item
    if states is None:
        states = np.empty((len(starts), len(times), len(walker.jumps.counts)), np.int64)
    walker.seed(stream_key(seed), first_run)
    if isinstance(walker, Follower):
        return states, walker.follow(starts, times, states=states).settings
    walker.record(starts, times, states)
    return states, None
