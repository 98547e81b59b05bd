"""Turn initial values of slow variables into initial counts of the network's species."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from switchlib.errors import unknown
from switchlib.models.checks import as_count
from switchlib.models.jumps import MAX_COUNT, Array
from switchlib.reduction.conservation import own_species
from switchlib.reduction.fast_group import FastGroup
from switchlib.reduction.listing import Listing
from switchlib.reduction.separation import Separation
from switchlib.reduction.work import Work


def starting_at(separation: Separation, initial: Mapping[str, Any]) -> dict[str, int]:
    """A count for every species, such that the species and the slow variables in `initial` have those values.

    The other slow variables keep the values that the species give them.
    """
    network = separation.network
    counts = network.initial_state.copy()
    wanted = {}
    for name, value in initial.items():
        what = f"The initial value of {name!r}"
        if name in network.species:
            counts[network.species.index(name)] = as_count(what, value)
        elif name in separation.variables:
            k = separation.variables.index(name)
            is_difference = separation.weights[k].min() < 0
            wanted[k] = as_count(what, value, least=-MAX_COUNT if is_difference else 0)
        else:
            raise unknown(
                "species or slow variable", name, dict.fromkeys(network.species + separation.variables)
            )

    present = separation.weights @ counts
    totals = present.copy()
    totals[list(wanted)] = list(wanted.values())
    for group in separation.groups:
        moved = [k for k in group.totals if totals[k] != present[k]]
        if moved:
            named = [name for name in group.species if name in initial]
            if named:
                raise ValueError(
                    f"initial= gives {named[0]!r}, and a value of {separation.variables[moved[0]]!r} that "
                    "the species do not add up to. Give either the species or the slow variables."
                )
            counts[group.columns] = _state_with(group, totals[group.totals])
    return dict(zip(network.species, counts.tolist(), strict=True))


def _state_with(group: FastGroup, totals: Array) -> Array:
    """One of the group's states with these totals. To a reduced model they are all the same."""
    if group.always_feasible:
        all_free = np.zeros(len(group.species), np.int64)
        all_free[np.array(own_species(group.weights))] = totals
        return all_free
    state = Listing(group, totals, {}, Work()).any_state()
    if state is None:
        raise ValueError(f"No counts of {group.species} give the slow variables these initial values.")
    return state
