"""The stationary distribution from forward flux sampling in both directions."""

from collections.abc import Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from switchlib.labels import binned, labelled_dataset, provenance
from switchlib.models.model import Array, Model, check_model
from switchlib.models.transition import Course, Transition, course, warn_if_seldom_in_basin
from switchlib.rates.basin import Basin, BasinRun
from switchlib.rates.forward_flux import sample_ffs
from switchlib.rates.replica import Replica, Sample
from switchlib.seeds import root_seed
from switchlib.simulation import Walker, Walkers, Watch
from switchlib.simulation.runner import MAX_RATE_EVENTS, SeededRunner

ENTRIES = 10_000  # arrivals in B, from which the runs of the way back go on when they have reached A


class Occupancy(NamedTuple):
    """The share of its time that a replica's process spends at values of the order parameter."""

    values: Array
    shares: Array


def ffs_distribution(
    model: Model,
    transition: Transition,
    *,
    rel_error: float = 0.05,
    interfaces: Sequence[float] | None = None,
    rng: Any = None,
    max_events: float | None = MAX_RATE_EVENTS,
    workers: int | None = None,
    executor: Executor | None = None,
) -> xr.Dataset:
    """The stationary distribution of the order parameter, as well sampled in the valley as on the peaks.

    The time that trials spend at each value, weighted by the rate of reaching their interface, gives
    the distribution of paths that come from A. The same from B gives the rest, and the two are mixed
    so that as many paths go each way (Valeriani and others, 2007). No symmetry is assumed.
    `rel_error` applies to each of the two rates; the other options are those of `ffs`.

    Returns
    -------
    xarray.Dataset
        ``probability`` and its ``stderr`` on the values of the order parameter, and ``rate`` and
        ``rate_stderr`` for each ``direction``.

    Examples
    --------
    >>> import switchlib as sl
    >>> flip = sl.Transition("lambda", a=-25, b=25)
    >>> switch = sl.genetic_switch("ED2")
    >>> density = sl.ffs_distribution(switch, flip, rel_error=0.02, rng=1)
    >>> valley = density.sel({"lambda": 0})
    >>> exact = 4.407e-5
    >>> bool(abs(valley["probability"] - exact) < 4 * valley["stderr"])
    True
    """
    check_model(model)
    there = course(model, transition)
    back = course(model, transition.reversed())
    seed = root_seed(rng)
    interfaces = list(interfaces) if np.iterable(interfaces) else interfaces  # it is read twice
    with SeededRunner(seed, max_events, workers, executor) as runner:

        def sample(way: Course, entries: Array | None, levels: Any) -> Sample:
            walkers = Walkers(model, Watch(way.order, (way.order,)))
            keep = partial(_occupancy, way.sign)
            return sample_ffs(runner, walkers, way, entries, levels, rel_error, keep)[0]

        forward = sample(there, None, interfaces)
        flipped = None if interfaces is None else interfaces[::-1]
        entries = forward.some_arrivals(np.random.default_rng(seed), ENTRIES)
        backward = sample(back, entries, flipped)
    warn_if_seldom_in_basin(min(forward.share_in_a, backward.share_in_a))

    kept = [summary.kept for summary in forward.summaries + backward.summaries]
    values = np.concatenate([occupancy.values for occupancy in kept])
    shares = np.concatenate([occupancy.shares for occupancy in kept])
    layers = np.repeat(np.arange(len(kept)), [len(occupancy.shares) for occupancy in kept])
    histograms, axes = binned([transition.order], values, shares, layers, len(kept))
    from_a, from_b = np.split(histograms, 2)

    def mixed(replicas: Array) -> Array:
        density = backward.rates[replicas].mean() * from_a[replicas].mean(axis=0)
        density += forward.rates[replicas].mean() * from_b[replicas].mean(axis=0)
        return density / density.sum()

    everyone = np.arange(len(from_a))
    jackknife = np.array([mixed(everyone != left_out) for left_out in everyone])
    variables = {
        "probability": mixed(everyone),
        "stderr": jackknife.std(axis=0) * np.sqrt(len(everyone) - 1),
        "rate": ("direction", [forward.rate, backward.rate]),
        "rate_stderr": ("direction", [forward.stderr, backward.stderr]),
    }
    attrs = provenance(model, seed, events=runner.events, transition=repr(transition))
    return labelled_dataset(variables, {"direction": ["A to B", "B to A"]}, attrs, axes=axes)


def _occupancy(
    sign: float, walker: Walker, rng: np.random.Generator, basin: Basin, run: BasinRun, replica: Replica
) -> Occupancy:
    """The run in the basin counts up to the first interface, and the trials from there on."""
    stages = replica.stages
    tallies: list[Any] = [run.tally, *(stage.tally for stage in stages)]
    weights = [1 / run.duration, *(stage.fluxes[0] for stage in stages)]
    values = np.concatenate([tally.values for tally in tallies])
    shares = np.concatenate([weight * tally.times for weight, tally in zip(weights, tallies, strict=True)])
    return Occupancy(sign * values, shares)
