"""Which states of a chain can reach which."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from switchlib.jit import kernel
from switchlib.models.state_set import Array


def jump_matrix(successors: Array, rates: Array) -> sparse.csr_array:
    """The rates between states, from each state's successors (-1 for none) by channel."""
    size = len(rates)
    kept = (successors >= 0) & (rates > 0) & (successors != np.arange(size)[:, None])
    starts = np.concatenate([[0], np.cumsum(kept.sum(axis=1))]).astype(np.int32)
    jumps = sparse.csr_array((rates[kept], successors[kept].astype(np.int32), starts), (size, size))
    jumps.sum_duplicates()
    return jumps


def closed_classes(jumps: sparse.csr_array) -> list[Array]:
    """The sets of states that reach each other and that the chain never leaves."""
    count, labels = csgraph.connected_components(jumps, connection="strong")
    rows, columns = jumps.tocoo().coords
    closed = np.ones(count, bool)
    closed[labels[rows][labels[rows] != labels[columns]]] = False
    members = np.flatnonzero(closed[labels])
    members = members[np.argsort(labels[members], kind="stable")]
    return np.split(members, np.flatnonzero(np.diff(labels[members])) + 1)


def reachable(jumps: sparse.sparray, starts: Array, within: Array | None = None) -> Array:
    """Which states can be reached from those where `starts` is true, staying `within` some.

    Pass the transpose of `jumps` to find the states that can reach them.
    """
    jumps = sparse.csr_array(jumps)
    within = np.ones(len(starts), bool) if within is None else within
    first = _flood(jumps.indptr, jumps.indices, np.flatnonzero(starts & within), within)
    return starts | (first >= 0)


def largest_upstream(jumps: sparse.sparray, values: Array) -> Array:
    """For each state, the largest of the `values` of the states that can reach it, itself included."""
    jumps = sparse.csr_array(jumps)
    return values[_flood(jumps.indptr, jumps.indices, np.argsort(-values), np.ones(len(values), bool))]


@kernel
def _flood(starts: Array, targets: Array, springs: Array, within: Array) -> Array:
    """For each state, the first of the `springs` that reaches it, or -1."""
    first = np.full(len(within), -1)
    waiting = np.full(len(within), -1)
    for spring in springs:
        if first[spring] >= 0:
            continue
        first[spring] = waiting[0] = spring
        count = 1
        while count:
            count -= 1
            state = waiting[count]
            for jump in range(starts[state], starts[state + 1]):
                if within[targets[jump]] and first[targets[jump]] < 0:
                    first[targets[jump]] = spring
                    waiting[count] = targets[jump]
                    count += 1
    return first
