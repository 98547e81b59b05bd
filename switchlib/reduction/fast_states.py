"""List the states of a fast group that share the values of its conserved totals."""

from collections.abc import Callable

import numpy as np

from switchlib.errors import LimitError
from switchlib.models.model import Array
from switchlib.reduction.conservation import own_species

MAX_FAST_STATES = 500_000  # at one value of the slow variables; their master equation takes seconds


class TooManyStates(LimitError):
    """More than `MAX_FAST_STATES` states share some totals."""


def states_with_totals(weights: Array, totals: Array, caps: Array, announce: Callable[[int], None]) -> Array:
    """Every state of non-negative counts with these totals; `caps` limits unbounded species.

    The list grows species by species. Before each step, `announce` is told how many counts it will hold.
    """
    own = own_species(weights)
    is_bounding = np.all(weights >= 0, axis=1)
    states = np.zeros((1, weights.shape[1]), np.int64)
    left = np.array([totals])  # what each state has yet to place
    for species in range(weights.shape[1]):
        if species in own:
            continue
        limits = is_bounding & (weights[:, species] > 0)
        if limits.any():
            most = (left[:, limits] // weights[limits, species]).min(axis=1)
        else:
            most = np.full(len(states), caps[species])
        choices = np.maximum(most + 1, 0)
        if choices.sum(dtype=float) > MAX_FAST_STATES:
            raise TooManyStates(f"more than {MAX_FAST_STATES:,} states")
        announce(choices.sum() * weights.shape[1])
        states = np.repeat(states, choices, axis=0)
        states[:, species] = np.arange(len(states)) - np.repeat(choices.cumsum() - choices, choices)
        left = np.repeat(left, choices, axis=0) - states[:, [species]] * weights[:, species]
    is_valid = np.ones(len(states), bool)
    for remainder, species_of_total in zip(left.T, own, strict=True):
        if species_of_total is None:
            is_valid &= remainder == 0
        else:
            states[:, species_of_total] = remainder
            is_valid &= remainder >= 0
    return states if is_valid.all() else states[is_valid]
