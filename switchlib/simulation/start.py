"""Where each run begins: in the initial state, where an earlier run ended, or at a draw from a solution."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from switchlib.errors import whole
from switchlib.labels import check_size, provenance
from switchlib.models.model import Array, Model
from switchlib.models.start import Start, as_start, initial_start
from switchlib.seeds import derived_seed, root_seed, stream_key

DRAWS = 2  # the purpose of the random numbers that choose starts; the runs have 0 and 1


class Runs(NamedTuple):
    """Where a sampler's runs begin, and the random numbers that they get."""

    starts: Array  # a row for each: the model's variables, and then the parameters that its events set
    seed: int  # of their streams
    attrs: dict[str, Any]  # for the result


def plan_runs(model: Model, start: Any, runs: Any, rng: Any, default_runs: int = 1) -> Runs:
    """Read the options that all plain samplers share."""
    seed = root_seed(rng)
    if start is None:
        starts = _starts(initial_start(model), False, runs, seed, default_runs)
        return Runs(starts, seed, provenance(model, seed, leg=1))
    first = as_start(model, start)
    earlier = start if isinstance(start, xr.Dataset) else xr.Dataset()
    leg = int(earlier.attrs.get("leg", 1)) + 1
    # The earlier legs may have had this seed, and so may other runs that go on from them one at a time.
    streams = derived_seed(seed, [leg], earlier.get("run", []), first.rows)
    starts = _starts(first, "run" in earlier.dims, runs, streams, default_runs)
    return Runs(starts, streams, provenance(model, seed, leg=leg))


def _starts(first: Start, is_one_each: bool, runs: Any, seed: int, default_runs: int) -> Array:
    rows, chances = first
    count = (len(rows) if is_one_each else default_runs) if runs is None else whole("runs", runs)
    check_size(count * rows.shape[1])
    if len(rows) == 1:
        return np.broadcast_to(rows, (count, rows.shape[1]))
    if not is_one_each:
        return rows[np.random.default_rng(stream_key(seed, DRAWS)).choice(len(rows), count, p=chances)]
    if count != len(rows):
        raise ValueError(
            f"start= has {len(rows):,} runs, but runs={count:,}. Leave runs= out to go on from each, or "
            "pick one to start them all from, with start.isel(run=0)."
        )
    return rows
