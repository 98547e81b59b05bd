"""Turn arrays of states into labelled results that say where they came from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from switchlib.errors import LimitError, is_number
from switchlib.expressions.algebra import linear_form
from switchlib.models.model import Array, Model
from switchlib.version import __version__

MAX_VALUES = 500_000_000  # 4 GB


def check_size(count: float) -> None:
    """Refuse a result that would not fit in memory."""
    if count > MAX_VALUES:
        raise LimitError(
            f"The result would hold {count:.2g} numbers, and the limit is {MAX_VALUES:.0e}. "
            "Ask for fewer runs, times or expressions."
        )


def as_times(times: Any) -> Array:
    """Check output times."""
    try:
        array = np.array([times] if is_number(times) else times, float)
    except (TypeError, ValueError):
        array = np.array([])
    if array.ndim != 1 or not len(array) or not np.isfinite(array).all():
        raise ValueError("times must be a list of finite numbers, such as np.linspace(0, 100, 101).")
    if array[0] < 0 or np.any(np.diff(array) < 0):
        raise ValueError("times must be in increasing order, from 0 or later. Sort them.")
    return array


def provenance(model: Model, seed: int | None = None, **more: Any) -> dict[str, Any]:
    """Attributes that netCDF can store."""
    attributes: dict[str, Any] = {"switchlib_version": __version__}
    if seed is not None:
        attributes["seed"] = seed if seed < 2**63 else str(seed)
    attributes |= {f"parameter_{name}": value for name, value in model.parameters.items()}
    return attributes | {"model": repr(model)} | more


def defined_values(model: Model, name: str, tree: Any, states: Array) -> Array:
    """The values of a resolved expression, which must be finite."""
    values = model.values([tree], states)[:, 0]
    for row in np.flatnonzero(~np.isfinite(values))[:1]:
        raise ValueError(
            f"{name!r} is {values[row]} in the state {model.describe(states[row])}. Define it there "
            "too, for example with where(X, Y / X, 0)."
        )
    return values


def states_dataset(
    model: Model, states: Array, coords: dict[str, Array], attrs: dict[str, Any]
) -> xr.Dataset:
    """Every output of a model, from an array of states whose leading axes are `coords`."""
    rows, variables = states.reshape(-1, states.shape[-1]), {}
    for name, tree in model.outputs.items():
        if name in model.variables:
            values = states[..., model.variables.index(name)]
        else:
            values = defined_values(model, name, tree, rows).reshape(states.shape[:-1])
            if all((isinstance(t, str) or t == 1) and w % 1 == 0 for t, w in linear_form(tree).items()):
                values = values.astype(np.int64)
        variables[name] = (tuple(coords), values)
    return xr.Dataset(variables, coords, attrs)


def binned(
    expressions: Sequence[str], values: Array, weights: Array, layers: Array, count: int
) -> tuple[Array, dict[str, Array]]:
    """Add up weights on the grid of the values that occur, in `count` separate layers."""
    axes, positions = {}, []
    for name, column in zip(expressions, values.T, strict=True):
        axis, position = np.unique(column, return_inverse=True)
        axes[name] = axis.astype(np.int64) if np.all((axis % 1 == 0) & (abs(axis) < 2**62)) else axis
        positions.append(position)
    shape = (count, *map(len, axes.values()))
    check_size(np.prod(shape, dtype=float))
    cells = np.ravel_multi_index((layers, *positions), shape)
    return np.bincount(cells, weights, int(np.prod(shape))).reshape(shape), axes
