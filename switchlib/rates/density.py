"""The stationary distribution from forward flux sampling in both directions."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import xarray as xr

from switchlib.engine.random import root_seed, stream_key
from switchlib.labels import binned, labelled_dataset, provenance
from switchlib.models.model import Array, Model, check_model
from switchlib.models.transition import Transition, course, warn_if_seldom_in_basin
from switchlib.rates.forward_flux import sample
from switchlib.sampling.runner import MAX_RATE_EVENTS, Runner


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
    >>> density = sl.ffs_distribution(sl.genetic_switch("ED2"), flip, rel_error=0.02, rng=1)
    >>> valley = density.sel({"lambda": 0})
    >>> bool(abs(valley["probability"] - 4.407e-5) < 4 * valley["stderr"])  # the exact value
    True
    """
    check_model(model)
    there, seed = course(model, transition), root_seed(rng)
    back, back_seed = course(model, transition.reversed()), int(stream_key(seed, 5)[0])
    with Runner(max_events, workers, executor) as runner:
        _, forward = sample(
            runner, model, there, model.initial_state, interfaces, rel_error, seed, tally=True
        )
        arrival = np.concatenate([replica.arrival for replica in forward])[0]
        flipped = None if interfaces is None else list(interfaces)[::-1]
        _, backward = sample(runner, model, back, arrival, flipped, rel_error, back_seed, tally=True)

    warn_if_seldom_in_basin(
        min(float(np.mean([r.share_inside for r in side])) for side in (forward, backward))
    )
    replicas, count = forward + backward, len(forward)
    signs = [there.sign] * count + [back.sign] * count
    values = np.concatenate([sign * r.histogram[0] for r, sign in zip(replicas, signs, strict=True)])
    times = [replica.histogram[1] for replica in replicas]
    layers = np.repeat(np.arange(2 * count), [len(part) for part in times])
    histograms, axes = binned([transition.order], values, np.concatenate(times), layers, 2 * count)
    histograms = histograms.reshape(2, count, -1)
    rates = np.array([replica.rate for replica in replicas]).reshape(2, count)

    def mixed(kept: Array) -> Array:
        (from_a, from_b), (k_ab, k_ba) = histograms[:, kept].mean(axis=1), rates[:, kept].mean(axis=1)
        density = k_ba * from_a + k_ab * from_b
        return density / density.sum()

    jackknife = np.array([mixed(np.arange(count) != left_out) for left_out in range(count)])
    variables = {
        "probability": mixed(np.arange(count)),
        "stderr": jackknife.std(axis=0) * np.sqrt(count - 1),
        "rate": ("direction", rates.mean(axis=1)),
        "rate_stderr": ("direction", rates.std(axis=1, ddof=1) / np.sqrt(count)),
    }
    attrs = provenance(model, seed, events=runner.events, transition=repr(transition))
    return labelled_dataset(variables, {"direction": ["A to B", "B to A"]}, attrs, axes=axes)
