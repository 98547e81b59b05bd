"""Transition paths, recovered from the trials of forward flux sampling or steered afresh, and given times."""

import math

import numpy as np
import xarray as xr

from switchlib.labels import states_dataset
from switchlib.models.model import Array, Model
from switchlib.rates.basin import PATIENCE, Basin, BasinRun, orders
from switchlib.rates.guided import leave_core
from switchlib.rates.replica import Replica, Sample
from switchlib.rates.replicas import REPLICAS
from switchlib.rates.splitting import resample
from switchlib.rates.survey import Survey
from switchlib.seeds import stream_key
from switchlib.simulation import ABOVE, Walker


def trace_back(
    wanted: int, walker: Walker, rng: np.random.Generator, basin: Basin, run: BasinRun, replica: Replica
) -> list[Array]:
    """A replica's share of the paths: follow a success in B to its ancestors, and rerun each one's trial."""
    if not replica.rate:
        return []
    successes = np.flatnonzero(replica.stages[-1].ends.outcomes == ABOVE)
    paths = []
    for trial in rng.choice(successes, math.ceil(2 * wanted / REPLICAS)).tolist():  # half may have none
        pieces: list[Array] = []
        for stage in reversed(replica.stages):
            ends = stage.ends
            piece = walker.trace(
                stage.starts[trial],
                low=basin.a,
                high=ends.orders[trial],
                most=PATIENCE,
                stream=ends.streams[trial],
            )
            pieces.append(piece[:-1] if pieces else piece)
            trial = stage.parents[trial]
        paths.append(np.concatenate(pieces[::-1]))
    return paths


def steered_path(walker: Walker, rng: np.random.Generator, survey: Survey) -> Array:
    """The states of one guided walker, from its last exit from A."""
    _, exits = leave_core(walker, survey.basin, survey.run)
    (start,) = exits.states[resample(rng, exits.weights, 1)]
    path = walker.trace(start, high=survey.basin.b, most=PATIENCE, steered=True)
    in_a = np.flatnonzero(orders(walker, path) < survey.basin.a)
    return path[in_a.max(initial=-1) + 1 :]


def weighted_paths(model: Model, sample: Sample, wanted: int, seed: int) -> list[xr.Dataset]:
    """The first path of each replica, then the second, and so on. Together they weigh as its rate does."""
    traced = [summary.kept for summary in sample.summaries]
    chosen = [(r, k) for k in range(wanted) for r in range(len(traced)) if k < len(traced[r])][:wanted]
    owners = np.array([r for r, _ in chosen], int)
    weights = sample.rates[owners] / np.bincount(owners)[owners]
    return timed_paths(model, [traced[r][k] for r, k in chosen], weights, seed)


def timed_paths(model: Model, paths: list[Array], weights: Array, seed: int) -> list[xr.Dataset]:
    """Sequences of states with times drawn for them: given the states, the waits are independent."""
    rng = np.random.default_rng(stream_key(seed))
    datasets = []
    for path, weight in zip(paths, weights, strict=True):
        states = path.astype(np.int64)
        waits = rng.exponential(1 / model.jumps.rates(states[:-1]).sum(axis=1))
        times = np.concatenate([[0], waits.cumsum()])
        datasets.append(states_dataset(model, states, {"time": times}, {"weight": weight / weights.sum()}))
    return datasets
