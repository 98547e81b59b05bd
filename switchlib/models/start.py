"""Read `start=`: the states that an earlier result ended in, as states of the model that is to go on."""

import json
from collections.abc import Mapping
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from switchlib.models.algebra import linear_form
from switchlib.models.expressions import evaluate, names
from switchlib.models.jumps import MAX_COUNT, Array
from switchlib.models.model import Model
from switchlib.naming import with_own_names


class Start(NamedTuple):
    """Each row has the model's variables, and then the parameters that its events set."""

    rows: Array
    chances: Array


def initial_start(model: Model) -> Start:
    """The model's own start."""
    return Start(np.array([[*model.initial_state, *model.settings.values()]], float), np.ones(1))


def start_table(model: Model) -> dict[str, float]:
    """The same by name, with the time, as `Model.average` takes it."""
    return dict(zip(model.variables, model.initial_state, strict=True), **model.settings, time=0.0)


def initial_record(model: Model) -> str:
    """What a result remembers of a model's start, as JSON: each value, and whether `replace` gave it."""
    network = model.full_network
    values = {**network.initial, **network.settings}
    return json.dumps({name: [value, name in network.replaced] for name, value in values.items()})


def as_start(model: Model, start: Any) -> Start:
    """From a result of `simulate`, or from a `Solution`."""
    if isinstance(start, xr.Dataset):
        last = start.isel(time=-1) if "time" in start.dims else start
        chances = np.ones(last.sizes.get("run", 1))
        if not chances.size or set(last.dims) - {"run"}:
            raise ValueError(f"start= must have runs on the axes run and time, not on {dict(start.sizes)}.")
        columns = {name: column.values for name, column in with_own_names(last).items()}
        earlier = start.attrs.get("initial", "{}")
    elif hasattr(start, "_last_columns"):
        columns, chances = start._last_columns()
        earlier = initial_record(start.model)
    else:
        raise ValueError(
            f"start= takes a result of simulate or of solve, not {type(start).__name__}. To start from given "
            "counts, use model.replace(initial={...})."
        )
    known: dict = {**model.settings, **columns, **_own_values(model, json.loads(earlier))}
    values = [_counts(model, name, known) for name in model.variables]
    values += [known[name] for name in model.settings]
    rows = np.column_stack([np.full(len(chances), value, float) for value in values])
    return Start(rows, chances / chances.sum())


def _own_values(model: Model, earlier: dict) -> dict[str, float]:
    """What is not carried over: fixed species, and what the user has changed since the `earlier` record."""
    network = model.full_network
    own: dict[str, float] = dict(network.held_counts)
    reacting = set(compress(network.species, np.any(network.changes, axis=0)))
    moves = dict.fromkeys(network.species, 0)
    for name, (value, is_replaced) in json.loads(initial_record(model)).items():
        old_value, was_replaced = earlier.get(name, (value, False))
        given = network.initial_definitions.get(name)
        is_newly_replaced = is_replaced and (value != old_value or not was_replaced)
        if name not in reacting:
            # A count that is left at 0 says nothing, unless it takes back what `replace` gave.
            is_stated = given is not None or was_replaced or name in network.settings
            if is_newly_replaced or (is_stated and value != old_value):
                own[name] = value
        elif is_newly_replaced and name in earlier:
            raise ValueError(
                f"Both start= and replace(initial=...) give a count of {name!r}, which reactions change. To "
                "carry it over, start the model as the earlier one was. To set it anew, add the event "
                f"Event('reset', at=0, set={{{name!r}: {value}}}) instead."
            )
        elif isinstance(given, str):
            moves[name] = value - old_value
    # A formula may move a start, but only as reactions could, since the conserved totals are carried over.
    moved = list(filter(moves.get, moves))
    rank = np.linalg.matrix_rank
    if moved and rank([*network.changes, list(moves.values())]) > rank(network.changes):
        raise ValueError(
            f"The initial counts of {moved} have followed their formulas, and change a conserved total that "
            "start= would carry over. Give them the earlier model's numbers, and add the difference by an "
            "event at time 0."
        )
    return own


def _counts(model: Model, name: str, known: Mapping) -> Array:
    """A variable by its name, or else as a sum of species, so that a reduced model can follow a full one."""
    total = model.in_species(name)
    tree = name if name in known else total
    if set(names(tree)).difference(known):
        raise ValueError(
            f"start= has no value for {name!r}; it has {list(known)}. Go on from a result of a model with "
            "the same species. A reduced model can follow a full one, but not the other way round."
        )
    counts = evaluate(tree, known)
    least = -MAX_COUNT if min(linear_form(total).values()) < 0 else 0  # it may be a difference
    if not np.all((counts == np.floor(counts)) & (least <= counts) & (counts < MAX_COUNT)):
        raise ValueError(
            f"start= has a value of {name!r} that no state of the model has. Give runs as simulate returned "
            "them, not their mean."
        )
    return counts
