"""Where a truncated chain settles. Its exits are the jumps that the truncation has cut.

States that reach each other form a component. A truncation can make a component look closed that is
not, such as a state at the edge whose only way on was cut. So each is judged by its *leakiness*: the
share of the time that it would spend, if it were closed, in states with a way out. A component counts
as a closed class unless it leads to one that is less leaky.

Within a class the jumps out are dropped. On the way into the classes the cut jumps lead to a sink, so
that the probability lost there bounds the error of the classes' weights.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from switchlib.exact.markov.chain import ENDLESS, HORIZON, TINY, Chain, Effort
from switchlib.exact.markov.graph import largest_upstream
from switchlib.exact.markov.occupation import occupation
from switchlib.models.state_set import Array


class LongRun(NamedTuple):
    """The fate of a chain that starts in state 0."""

    chain: Chain  # with the classes closed
    dropped: Array  # the rate of each state's jumps that were dropped to close them
    probabilities: Array  # they add up to 1 - lost
    lost: float  # in the sink
    component: Array  # of each state
    shapes: Array  # the stationary distribution of each component by itself
    passing: Array  # the mean time in each state on the way into the classes
    weights: Array  # how much each state matters: its probability, or its visits on the way


def long_run(chain: Chain, shapes_guess: Array, passing_guess: Array, effort: Effort) -> LongRun:
    """The distribution that the chain settles on, and how it gets there."""
    _, component = csgraph.connected_components(chain.jumps, connection="strong")
    within, between = _split(chain.jumps, component)
    ways_out = chain._replace(jumps=between).totals
    shapes = _stationary(chain._replace(jumps=within, exits=0 * ways_out), component, shapes_guess, effort)

    leakiness = np.bincount(component, shapes * (ways_out > 0))
    has_inside = np.bincount(component, ways_out == 0) > 0
    graph = _between_components(between, component)
    is_class = has_inside & (-leakiness == largest_upstream(graph.T, -leakiness))
    settled = is_class[component]
    onward = sparse.diags_array(1.0 * ~settled) @ between
    closed = chain._replace(jumps=within + onward if onward.nnz else within, exits=chain.exits * ~settled)

    passing = occupation(closed, ~settled, chain.start, passing_guess, effort)
    arrivals = np.bincount(component, settled * (chain.start + passing @ closed.jumps))
    probabilities = arrivals[component] * shapes
    if passing.sum() > ENDLESS:
        probabilities += passing / HORIZON
    lost = float(passing @ closed.exits)
    probabilities /= probabilities.sum() + lost  # which is 1 but for rounding
    dropped = ways_out * settled

    # What lies behind a dropped jump may be a class that is not yet explored, however slow the jump.
    doors = np.zeros(len(leakiness))
    has_door = settled & (np.diff(between.indptr) > 0)
    np.maximum.at(doors, component[has_door], probabilities[has_door])
    behind_doors = largest_upstream(graph, doors)[component] * shapes
    weights = np.max([probabilities, passing * closed.totals, behind_doors], axis=0)
    return LongRun(closed, dropped, probabilities, lost, component, shapes, passing, weights)


def _split(jumps: sparse.csr_array, component: Array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The jumps within components, and those between them."""
    if not component.any():
        return jumps, sparse.csr_array(jumps.shape)
    crosses = np.repeat(component, np.diff(jumps.indptr)) != component[jumps.indices]
    within = jumps.copy()
    between = jumps.copy()
    within.data[crosses] = between.data[~crosses] = 0
    within.eliminate_zeros()
    between.eliminate_zeros()
    return within, between.copy()  # the copy frees the room of the zeros


def _between_components(between: sparse.csr_array, component: Array) -> sparse.csr_array:
    entries = between.tocoo()
    count = component.max() + 1
    return sparse.csr_array((entries.data, (component[entries.row], component[entries.col])), (count, count))


def _stationary(within: Chain, component: Array, guess: Array, effort: Effort) -> Array:
    """Start each component in its first state, and see where it spends its time."""
    source = np.zeros(len(component))
    source[np.unique(component, return_index=True)[1]] = 1
    guess = guess.clip(TINY)
    guess = HORIZON * (guess / np.bincount(component, guess)[component])
    moves = np.diff(within.jumps.indptr) > 0
    times = occupation(within, moves, source, guess, effort)
    times[~moves] = 1
    return times / np.bincount(component, times)[component]
