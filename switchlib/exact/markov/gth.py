"""Gaussian elimination without subtraction, on a sparse chain.

States are removed one at a time, and the jumps through each are added to the direct jumps between its
neighbours. Taking a state's total rate as the *sum* of what remains, as Grassmann, Taksar and Heyman
proposed, leaves nothing to cancel: every result has full relative precision, however small it is.

Removing a state links all its neighbours, and a careless order soon links everything. So the states with
the fewest links go first (minimum degree).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu

from switchlib.compiled import kernel
from switchlib.models.state_set import Array

BYTES_PER_LINK = 24  # a rate and the number of a state, in each direction


class Plan(NamedTuple):
    """The links that elimination makes, between states that are numbered by their place in the `order`.

    State i is linked to ``earlier[earlier_starts[i] : earlier_starts[i + 1]]``, and likewise to later ones.
    """

    order: Array
    place: Array  # of each state in that order
    earlier_starts: Array
    earlier: Array
    later_starts: Array
    later: Array


class Factors(NamedTuple):
    """Each state, as it was when it was eliminated."""

    totals: Array  # its total rate
    inward: Array  # for each link in `Plan.earlier`, the rate of jumps to that earlier state
    onward: Array  # for each in `Plan.later`, the chance of jumping to that later one


def plan_for(jumps: sparse.sparray, memory: float = np.inf) -> Plan | None:
    """A plan for any rates with the pattern of `jumps`, or None if it takes more bytes than `memory`."""
    pattern = jumps.astype(bool).tocsr()
    links = pattern + pattern.T
    # SciPy gives the order only with a factorisation, so ask for one that drops every entry.
    diagonal = sparse.eye_array(links.shape[0]) * 1e9
    options = {"ColPerm": "MMD_AT_PLUS_A", "SymmetricMode": True, "PanelSize": 1, "Relax": 1}
    place = spilu((diagonal + links).tocsc(), drop_tol=1, fill_factor=1, options=options).perm_c.copy()
    order = np.argsort(place)
    links = links[order][:, order]

    most = min(int(min(memory, 1e12)) // BYTES_PER_LINK, 2**31 - 1)
    starts = np.zeros_like(links.indptr)
    count = _fill_in(links.indptr, links.indices, most, starts, starts[:0])
    if count > most:
        return None
    found = np.empty(count, starts.dtype)
    _fill_in(links.indptr, links.indices, most, starts, found)
    later = sparse.csr_array((np.ones(count, bool), found, starts), links.shape).tocsc()
    earlier = later.tocsr()  # each conversion sorts
    return Plan(order, place, earlier.indptr, earlier.indices, later.indptr, later.indices)


def eliminate(jumps: sparse.sparray, exits: Array, plan: Plan) -> Factors:
    """Eliminate a chain with rates `jumps` between its states, and `exits` out of it."""
    rows = jumps.tocsr()
    factors = Factors(np.zeros(len(exits)), *np.empty((2, len(plan.later))))
    scratch = np.zeros((2, len(exits)))
    _eliminate(plan, factors, rows.indptr, plan.place[rows.indices], rows.data, exits[plan.order], *scratch)
    return factors


def substitute(factors: Factors, plan: Plan, source: Array) -> Array:
    """The mean time spent in each state before exit, if `source` is the chance of starting there."""
    times = source[plan.order].astype(float)
    _substitute(plan, factors, times)
    return times[plan.place]


@kernel
def _fill_in(pointers: Array, neighbours: Array, most: int, starts: Array, earlier: Array) -> int:
    """Count the links to `earlier` states, up to about `most`. List them too, if there is room.

    A state that goes hands its links on to its *heir*, the first later state that it is linked to.
    """
    heirs = np.zeros(len(starts), np.int64)  # 0 for none yet
    last_seen = np.zeros(len(starts), np.int64)
    count = 0
    for state in range(len(starts) - 1):
        for link in range(pointers[state], pointers[state + 1]):
            other = np.int64(neighbours[link])
            while other < state and last_seen[other] != state:
                last_seen[other] = state
                if count < len(earlier):
                    earlier[count] = other
                count += 1
                if not heirs[other]:
                    heirs[other] = state
                other = heirs[other]
        if count > most:
            break
        starts[state + 1] = count
    return count


@kernel
def _eliminate(
    plan: Plan,
    factors: Factors,
    starts: Array,
    targets: Array,
    rates: Array,
    exits: Array,
    row: Array,
    pending: Array,
) -> None:
    """For each state in turn, pass its jumps to earlier states on to where those lead.

    Its rates gather in `row`, by target. The `exits` turn from rates into chances.

    Most work is in runs of states that each have the links of the one before (supernodes). Their effect
    gathers at the end of `pending` first, where the loop can use vector instructions.
    """
    order, _, earlier_starts, earlier, later_starts, later = plan
    totals, inward, onward = factors
    for state in range(len(order)):
        for jump in range(starts[order[state]], starts[order[state] + 1]):
            row[targets[jump]] = rates[jump]

        for link in range(earlier_starts[state], earlier_starts[state + 1]):
            via = earlier[link]
            first = later_starts[via]
            count = later_starts[via + 1] - first
            rate = inward[link] = row[via] + pending[-count - 1]
            row[via] = pending[-count - 1] = 0
            exits[state] += rate * exits[via]
            detours = pending[-count:]
            chances = onward[first:]
            for i in range(count):
                detours[i] += rate * chances[i]
            is_in_run = later[first] == via + 1 < state and later_starts[via + 2] == first + 2 * count - 1
            if not is_in_run:
                for i in range(count):
                    row[later[first + i]] += detours[i]
                    detours[i] = 0

        row[state] = 0  # a detour that leads back changes nothing
        links = range(later_starts[state], later_starts[state + 1])
        totals[state] = exits[state]
        for link in links:
            totals[state] += row[later[link]]
        exits[state] /= totals[state]
        for link in links:
            onward[link] = row[later[link]] / totals[state]
            row[later[link]] = 0


@kernel
def _substitute(plan: Plan, factors: Factors, amounts: Array) -> None:
    """Turn the `amounts` from the chances of starting in each state into the times spent there."""
    _, _, earlier_starts, earlier, later_starts, later = plan
    totals, inward, onward = factors
    for state in range(len(amounts)):  # pass on what arrives in each state to those that outlast it
        arrivals = amounts[state]
        for link in range(np.uint32(later_starts[state]), np.uint32(later_starts[state + 1])):
            amounts[np.uint32(later[link])] += arrivals * onward[link]
    for state in range(len(amounts) - 1, -1, -1):  # then add what comes back from those
        time = amounts[state] = amounts[state] / totals[state]
        for link in range(np.uint32(earlier_starts[state]), np.uint32(earlier_starts[state + 1])):
            amounts[np.uint32(earlier[link])] += time * inward[link]
