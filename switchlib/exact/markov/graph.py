"""The closed classes of a chain."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from switchlib.exact.markov.chain import jump_matrix as jump_matrix
from switchlib.models.state_set import Array


def closed_classes(jumps: sparse.csr_array) -> list[Array]:
    """The sets of states that reach each other and that the chain never leaves."""
    count, labels = csgraph.connected_components(jumps, connection="strong")
    rows, columns = jumps.tocoo().coords
    closed = np.ones(count, bool)
    closed[labels[rows][labels[rows] != labels[columns]]] = False
    members = np.flatnonzero(closed[labels])
    members = members[np.argsort(labels[members], kind="stable")]
    return np.split(members, np.flatnonzero(np.diff(labels[members])) + 1)
