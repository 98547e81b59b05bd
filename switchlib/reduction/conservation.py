"""The totals that a set of reactions conserves."""

import itertools

import numpy as np

from switchlib.errors import LimitError
from switchlib.models.model import Array

MAX_CANDIDATES = 2_000  # new sums for one reaction; Farkas' algorithm can take exponential time


def conserved_totals(changes: Array) -> Array:
    """A basis of whole-number weights w (rows) with ``changes @ w == 0``.

    Sums with no negative weight come first, the shortest first, as a chemist would write them.
    A difference appears only where no sum will do.

    >>> conserved_totals(np.array([[-2, 1]])).tolist()  # 2 A -> A2 conserves A + 2*A2
    [[1, 2]]
    """
    sums = sorted(_sums(changes), key=lambda w: (np.count_nonzero(w), w.sum(), (-w).tolist()))
    basis: list[Array] = []
    for weights in sums + _null_space(changes):
        if np.linalg.matrix_rank(np.array([*basis, weights])) > len(basis):
            basis.append(weights)
    return np.array(basis, np.int64).reshape(-1, changes.shape[1])


def _cancel(first: Array, second: Array, change: Array) -> Array:
    """The smallest combination of two weightings that one reaction leaves alone."""
    weights = (first @ change) * second - (second @ change) * first
    weights //= np.gcd.reduce(weights)
    return weights * np.sign(weights[np.flatnonzero(weights)[0]])


def _sums(changes: Array) -> list[Array]:
    """Farkas' algorithm: one reaction at a time, pair the sums it raises with those it lowers."""
    sums = list(np.eye(changes.shape[1], dtype=np.int64))
    for change in changes:
        raised = [w for w in sums if w @ change > 0]
        lowered = [w for w in sums if w @ change < 0]
        if len(raised) * len(lowered) > MAX_CANDIDATES:
            raise LimitError("The fast reactions are too entangled. Eliminate fewer at a time.")
        sums = [w for w in sums if w @ change == 0]
        paired = [_cancel(up, down, change) for up, down in itertools.product(raised, lowered)]
        for weights in sorted(paired, key=np.count_nonzero):
            if all(np.any(known[weights == 0]) for known in sums):  # it contains no shorter sum
                sums.append(weights)
    return sums


def _null_space(changes: Array) -> list[Array]:
    basis = list(np.eye(changes.shape[1], dtype=np.int64))
    for change in changes:
        moved = [w for w in basis if w @ change]
        basis = [w for w in basis if not w @ change]
        basis += [_cancel(moved[0], w, change) for w in moved[1:]]
    return basis


def bounded_species(weights: Array) -> Array:
    """Which species some total without negative weights keeps finite."""
    return np.any(weights[np.all(weights >= 0, axis=1)] > 0, axis=0)


def own_species(weights: Array) -> list[int | None]:
    """For each total, a species that counts once in it and in no other, if there is one."""
    alone = np.abs(weights).sum(axis=0) == 1
    return [next(iter(np.flatnonzero(alone & (row == 1)).tolist()), None) for row in weights]
