"""What a long run spends its time and its events on, in memory that does not grow with it."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from switchlib.engine import Tally, Walker, Walkers, Watch
from switchlib.errors import positive, whole
from switchlib.labels import binned, check_size, labelled_array, provenance
from switchlib.models.model import Array, Model, check_model
from switchlib.models.network import as_names
from switchlib.sampling.runner import MAX_EVENTS, Runner
from switchlib.seeds import root_seed, stream_key


def histogram(
    model: Model,
    expressions: str | Sequence[str],
    duration: float,
    *,
    burn_in: float = 0,
    runs: int = 1,
    rng: Any = None,
    max_events: float | None = MAX_EVENTS,
    workers: int | None = None,
    executor: Executor | None = None,
) -> xr.DataArray:
    """The share of its time that each run spends at each value of one or more expressions.

    Each run goes unrecorded for the time `burn_in`, and is then recorded for `duration`. The mean
    over ``"run"`` estimates the stationary distribution, and the spread gives its error. The other
    options are `simulate`'s.

    Examples
    --------
    >>> import switchlib as sl
    >>> decay = sl.Network([sl.Reaction("decay", "X ->", k=1)], initial={"X": 3})
    >>> sl.histogram(decay, "X", 10, burn_in=100, rng=1).mean("run").to_series().to_dict()
    {0: 1.0}
    """
    expressions = as_names("expressions", expressions)
    if not expressions:
        raise ValueError("Name at least one expression to histogram.")
    runner = Runner(max_events, workers, executor)
    tallies, attrs = _tally(model, expressions, duration, burn_in, runs, rng, runner)
    values, times, _ = zip(*tallies, strict=True)
    run = np.repeat(np.arange(len(times)), [len(part) for part in times])
    shares, axes = binned(
        expressions, np.concatenate(values), np.concatenate(times) / duration, run, len(times)
    )
    return labelled_array("probability", shares, {"run": np.arange(len(times))}, attrs, axes=axes)


def count_events(
    model: Model,
    duration: float,
    *,
    burn_in: float = 0,
    runs: int = 1,
    rng: Any = None,
    max_events: float | None = MAX_EVENTS,
    workers: int | None = None,
    executor: Executor | None = None,
) -> xr.DataArray:
    """How often each reaction fires in `duration`, on (run, reaction). The options are `histogram`'s.

    The two directions of a reversible reaction are counted apart.

    Examples
    --------
    >>> import switchlib as sl
    >>> decay = sl.Network([sl.Reaction("decay", "X ->", k=1)], initial={"X": 3})
    >>> sl.count_events(decay, 100, rng=1).sum("run").to_series().to_dict()
    {'decay': 3}
    """
    tallies, attrs = _tally(model, (), duration, burn_in, runs, rng, Runner(max_events, workers, executor))
    coords = {"run": np.arange(len(tallies)), "reaction": [channel.name for channel in model.channels]}
    return labelled_array("events", np.array([tally.fired for tally in tallies]), coords, attrs)


def _tally(
    model: Model,
    expressions: Sequence[str],
    duration: float,
    burn_in: float,
    runs: int,
    rng: Any,
    runner: Runner,
) -> tuple[list[Tally], dict[str, Any]]:
    check_model(model)
    duration = positive("duration", duration)
    burn_in = 0 if burn_in == 0 else positive("burn_in", burn_in)
    runs = whole("runs", runs)
    seed = root_seed(rng)
    check_size(runs * len(model.channels))
    walkers = Walkers(model, Watch(binned=tuple(map(model.resolve, expressions))))
    task = partial(_tally_runs, model.initial_state, burn_in, duration, seed)
    with runner:
        parts = runner.map("simulation", walkers, task, runner.batches(runs))
    attrs = provenance(model, seed, events=runner.events, duration=duration, burn_in=burn_in)
    return [tally for part in parts for tally in part], attrs


def _tally_runs(
    start: Array, burn_in: float, duration: float, seed: int, walker: Walker, runs: range
) -> list[Tally]:
    walker.seed(stream_key(seed, 1), runs.start)
    warm = walker.run(np.tile(start, (len(runs), 1)), until=burn_in, timed=True)
    walker.seed(stream_key(seed), runs.start)
    tallies = []
    for state in warm.states:
        walker.run(state[None], until=duration, timed=True, tally=True)
        tallies.append(walker.take_tally())
    return tallies
