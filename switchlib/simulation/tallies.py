"""What a long run spends its time and its events on, in memory that does not grow with it."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from switchlib.errors import positive
from switchlib.labels import binned, check_size, labelled_array
from switchlib.models.model import Array, Model, check_model
from switchlib.models.network import as_names
from switchlib.seeds import stream_key
from switchlib.simulation import Follower, Followers, Tally, Walker, Walkers, Watch
from switchlib.simulation.runner import MAX_EVENTS, Runner
from switchlib.simulation.start import plan_runs


def histogram(
    model: Model,
    expressions: str | Sequence[str],
    duration: float,
    *,
    burn_in: float = 0,
    runs: int | None = None,
    start: Any = None,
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
    >>> shares = sl.histogram(decay, "X", 10, burn_in=100, rng=1)
    >>> shares.mean("run").to_series().to_dict()
    {0: 1.0}
    """
    check_model(model)
    expressions = as_names("expressions", expressions)
    if not expressions:
        raise ValueError("Name at least one expression to histogram.")
    runner = Runner(max_events, workers, executor)
    tallies, attrs = _tally(model, expressions, duration, burn_in, runs, start, rng, runner)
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
    runs: int | None = None,
    start: Any = None,
    rng: Any = None,
    max_events: float | None = MAX_EVENTS,
    workers: int | None = None,
    executor: Executor | None = None,
) -> xr.DataArray:
    """How often each reaction fires in `duration`, on (run, reaction). The options are `histogram`'s.

    The two directions of a reversible reaction are counted apart. The model's events and pulses act
    throughout, on a clock that includes `burn_in`.

    Examples
    --------
    >>> import switchlib as sl
    >>> decay = sl.Network([sl.Reaction("decay", "X ->", k=1)], initial={"X": 3})
    >>> sl.count_events(decay, 100, rng=1).sum("run").to_series().to_dict()
    {'decay': 3}
    """
    check_model(model, stationary=False)
    runner = Runner(max_events, workers, executor)
    tallies, attrs = _tally(model, (), duration, burn_in, runs, start, rng, runner)
    coords = {"run": np.arange(len(tallies)), "reaction": [channel.name for channel in model.channels]}
    return labelled_array("events", np.array([tally.fired for tally in tallies]), coords, attrs)


def _tally(
    model: Model,
    expressions: Sequence[str],
    duration: float,
    burn_in: float,
    runs: int | None,
    start: Any,
    rng: Any,
    runner: Runner,
) -> tuple[list[Tally], dict[str, Any]]:
    duration = positive("duration", duration)
    burn_in = 0 if burn_in == 0 else positive("burn_in", burn_in)
    starts, seed, attrs = plan_runs(model, start, runs, rng)
    check_size(len(starts) * len(model.channels))
    watch = Watch(binned=tuple(map(model.resolve, expressions)))
    walkers = Followers(model, starts[0]) if model.protocol else Walkers(model, watch, starts[0])
    items = [(batch.start, starts[batch.start : batch.stop]) for batch in runner.batches(len(starts))]
    with runner:
        parts = runner.map("simulation", walkers, partial(_tally_runs, burn_in, duration, seed), items)
    attrs |= {"events": runner.events, "duration": duration, "burn_in": burn_in}
    return [tally for part in parts for tally in part], attrs


def _tally_runs(
    burn_in: float, duration: float, seed: int, walker: Walker, item: tuple[int, Array]
) -> list[Tally]:
    first_run, starts = item
    walker.seed(stream_key(seed, 1), first_run)
    if isinstance(walker, Follower):
        records = walker.follow(starts, [burn_in, burn_in + duration], tally=True)
        return [Tally(np.zeros((0, 0)), np.zeros(0), fired) for fired in records.fired]
    warm = walker.run(starts, until=burn_in, timed=True)
    walker.seed(stream_key(seed), first_run)
    tallies = []
    for state in warm.states:
        walker.run(state[None], until=duration, timed=True, tally=True)
        tallies.append(walker.take_tally())
    return tallies
