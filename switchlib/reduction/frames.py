"""Coordinates for the directions in which reactions can move the counts."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from switchlib.models.model import Array
from switchlib.reduction.rate_laws import RateLaws

ROUNDING = 1e-11  # what elimination leaves of a change that it has cancelled


class Frame(NamedTuple):
    """Reaction j changes the counts by ``directions @ coordinates[j]``."""

    directions: Array
    coordinates: Array
    remainder: Array  # ``change @ remainder`` is what is left of any change once the directions are taken out


def orthogonal_frame(laws: RateLaws) -> Frame:
    """One in which lengths are those of the counts."""
    identity = np.eye(laws.changes.shape[1])
    directions = linalg.orth(laws.changes.T.astype(float))
    if directions.shape == identity.shape:
        directions = identity  # a rotation would spill rounding errors into counts that are 0
    return Frame(directions, laws.changes @ directions, identity - directions @ directions.T)


def graded_frame(laws: RateLaws, counts: Array) -> Frame:
    """One whose directions come from the reactions in order of their speed near `counts`, by elimination.

    A fast reaction then has a coordinate of exactly 0 in each slow direction. So its rounding errors
    cannot drown the slow reactions, however many orders of magnitude lie between them.
    """
    reactions, species = laws.changes.shape
    left = np.vstack([laws.changes, np.eye(species)])
    left[np.abs(left) < ROUNDING] = 0
    directions = np.empty((species, species))
    coordinates = np.empty((species, reactions))
    rank = 0
    for reaction in np.argsort(-laws.rates(counts + 1), kind="stable"):
        if not left[reaction].any():
            continue
        directions[rank] = left[reaction]
        pivot = np.abs(directions[rank]).argmax()
        multiples = left[:, pivot] / directions[rank, pivot]
        coordinates[rank] = multiples[:reactions]
        rows = np.flatnonzero(multiples)
        reduced = left[rows] - multiples[rows, None] * directions[rank]
        left[rows] = np.where(np.abs(reduced) > ROUNDING, reduced, 0)
        rank += 1
    return Frame(directions[:rank].T, coordinates[:rank].T, left[reactions:])
