"""Read `start=`: the states that an earlier result ended in, as states of the model that is to go on."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from switchlib.models.algebra import linear_form
from switchlib.models.expressions import evaluate, names
from switchlib.models.jumps import MAX_COUNT, Array
from switchlib.models.model import Model


class Start(NamedTuple):
    """Each row has the model's variables, and then the parameters that its events set."""

    rows: Array
    chances: Array


def initial_start(model: Model) -> Start:
    """The model's own start."""
    return Start(np.array([[*model.initial_state, *model.settings.values()]], float), np.ones(1))


def start_table(model: Model) -> dict[str, float]:
    """The same by name, with the time, as `Model.average` takes it."""
    return dict(zip(model.variables, model.initial_state, strict=True)) | {**model.settings, "time": 0.0}


def initial_record(model: Model) -> str:
    """What a result remembers of a model's start, as JSON: each value, and whether `replace` gave it."""
    network = model.full_network
    values = {**network.initial, **network.settings}
    return json.dumps({name: [value, name in network.replaced] for name, value in values.items()})


def as_start(model: Model, start: Any) -> Start:
    """From a result of `simulate`, or from a `Solution`."""
    if isinstance(start, xr.Dataset):
        columns, chances = _last_columns(start)
        earlier = start.attrs.get("initial", "{}")
    elif hasattr(start, "_last_columns"):
        columns, chances = start._last_columns()
        earlier = initial_record(start.model)
    else:
        raise ValueError(
            f"start= takes a result of simulate or of solve, not {type(start).__name__}. To start from given "
            "counts, use model.replace(initial={...})."
        )
    own = _own_values(model, json.loads(earlier))
    columns = {**columns, **{name: np.full(len(chances), value) for name, value in own.items()}}
    counts = np.column_stack([_variable(model, name, columns) for name in model.variables])
    settings = [columns.get(name, np.full(len(chances), value)) for name, value in model.settings.items()]
    rows = np.column_stack([counts, *settings]).astype(float)
    for name, column in zip([*model.variables, *model.settings], rows.T, strict=True):
        _check(model, name, column)
    return Start(rows, chances / chances.sum())


def _own_values(model: Model, earlier: Mapping[str, list[Any]]) -> dict[str, float]:
    """What is not carried over: fixed species, and what the user has changed since the `earlier` record."""
    network = model.full_network
    own: dict[str, float] = dict(network.held_counts)
    reacting = {network.species[i] for i in np.flatnonzero(network.changes.any(axis=0))}
    varying = reacting.union(*(event.set for event in network.events))
    for name, value in {**network.initial, **network.settings}.items():
        old_value, was_replaced = earlier.get(name, (None, False))
        is_asked_for = name in network.replaced and not (was_replaced and value == old_value)
        # A count that is left at 0 says nothing, unless it takes back what `replace` gave.
        is_stated = name in network.initial_definitions or was_replaced
        is_new_constant = name not in varying and is_stated and old_value not in (value, None)
        if name not in reacting and (is_asked_for or is_new_constant):
            own[name] = value
        elif is_asked_for and name in earlier:
            raise ValueError(
                f"Both start= and replace(initial=...) give a count of {name!r}, which reactions change. To "
                "carry it over, start the model as the earlier one was. To set it anew, add the event "
                f"Event('reset', at=0, set={{{name!r}: {value}}}) instead."
            )
    _check_totals(network, reacting, earlier)
    return own


def _check_totals(network: Any, reacting: set[str], earlier: Mapping[str, list[Any]]) -> None:
    """A formula may move a start, but the counts that are carried over keep their conserved totals."""
    formulas = [
        name for name in reacting & earlier.keys() if isinstance(network.initial_definitions.get(name), str)
    ]
    moves = [count - earlier[name][0] if name in formulas else 0 for name, count in network.initial.items()]
    rank = np.linalg.matrix_rank
    if any(moves) and rank(np.vstack([network.changes, moves])) > rank(network.changes):
        name = network.species[np.flatnonzero(moves)[0]]
        raise ValueError(
            f"The initial count of {name!r} has followed its formula, and changes a conserved total that "
            f"start= would carry over. Give {name} the earlier model's number, and add the difference by an "
            "event at time 0."
        )


def _last_columns(runs: xr.Dataset) -> tuple[dict[str, Array], Array]:
    last = runs.isel(time=-1) if "time" in runs.dims else runs
    count = last.sizes.get("run", 1)
    if not count or set(last.dims) - {"run"}:
        raise ValueError(f"start= must have runs on the axes run and time, not on {dict(runs.sizes)}.")
    columns = {str(name): np.broadcast_to(column.values, count) for name, column in last.data_vars.items()}
    return columns, np.ones(count)


def _variable(model: Model, name: str, columns: Mapping[str, Array]) -> Array:
    """A variable by its name, or else as a sum of species, so that a reduced model can follow a full one."""
    if name in columns:
        return columns[name]
    total = model.in_species(name)
    if not set(names(total)) <= columns.keys():
        raise ValueError(
            f"start= has no value for {name!r}; it has {list(columns)}. Go on from a result of a model with "
            "the same species. A reduced model can follow a full one, but not the other way round."
        )
    return np.asarray(evaluate(total, columns))


def _check(model: Model, name: str, column: Array) -> None:
    is_valid = np.isfinite(column)
    if name in model.variables:
        is_difference = min(linear_form(model.in_species(name)).values()) < 0
        least = -MAX_COUNT if is_difference else 0
        is_valid &= (column == np.floor(column)) & (column >= least) & (column < MAX_COUNT)
    if not is_valid.all():
        raise ValueError(
            f"start= has {name} = {column[is_valid.argmin()]:g}, which no state of the model has. Give runs "
            "as simulate returned them, not their mean."
        )
