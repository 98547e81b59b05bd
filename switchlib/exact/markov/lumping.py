"""Improve an estimate of occupation times, on a chain that is dear to eliminate.

States that one kind of jump connects are lumped, and the rates between lumps
are averaged over the estimate: this is the paper's approximation. The lumped chain sets the total of
each lump, and Gauss-Seidel sweeps mend the shape within it. The lumps are lumped in turn, until a
chain is cheap to eliminate. No step subtracts.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from switchlib.exact.markov import gth
from switchlib.exact.markov.chain import TINY
from switchlib.exact.markov.dissection import Dissection, dissect, width
from switchlib.jit import kernel
from switchlib.models.state_set import Array

WEAK = 3e-3  # a share of a state's jumps
LEAST_GAIN = 0.8  # a level must cut the number of states to this share
COARSE_WORK = 10  # the cube of the last chain's width, for each jump of the first


class Level(NamedTuple):
    """One step of lumping. Jumps are sorted by their targets, as in a ``csc_array``."""

    starts: Array
    origins: Array
    lump: Array  # of each state
    lumped_jump: Array  # that each jump is part of, or -1 within a lump


class Hierarchy(NamedTuple):
    """Ever coarser levels, then the pattern of the last chain and how to eliminate it."""

    levels: list[Level]
    coarsest: sparse.csc_array
    plan: Dissection


def coarsen(jumps: sparse.csc_array, sites: Array, moves: Array, estimate: Array) -> Hierarchy:
    """Lump along one more kind of move at each level, until eliminating costs about as much as a sweep."""
    levels: list[Level] = []
    flows = sparse.csc_array((jumps.data * estimate[jumps.indices], jumps.indices, jumps.indptr), jumps.shape)
    kinds = _kinds(jumps.indptr, jumps.indices, sites, moves)
    for last_kind in itertools.count():
        size = flows.shape[0]
        weak = WEAK if last_kind <= len(moves) else 0.0
        partners = _partners(flows.indptr, flows.indices, flows.data, kinds <= last_kind, weak)
        pairs = sparse.csr_array((np.ones(size), partners, np.arange(size + 1)), flows.shape)
        count, lump = csgraph.connected_components(pairs, directed=False)
        if weak and count > LEAST_GAIN * size:
            continue
        by_lump = np.argsort(lump, kind="stable")
        starts, origins, lumped_jump, kinds = _lump_jumps(flows.indptr, flows.indices, kinds, lump, by_lump)
        levels.append(Level(flows.indptr, flows.indices, lump, lumped_jump))
        totals = _add_up(levels[-1], flows.data, np.ones(size), len(origins))
        flows = sparse.csc_array((totals, origins, starts), (count, count))
        if width(flows) ** 3 <= 1 + COARSE_WORK * jumps.nnz:
            break
    return Hierarchy(levels, flows, dissect(flows))


def cycle(hierarchy: Hierarchy, rates: Array, exits: Array, source: Array, estimate: Array) -> Array:
    """A better estimate. `rates` are those of the finest level's jumps."""
    levels, coarsest, plan = hierarchy
    if not levels:
        jumps = sparse.csc_array((rates, coarsest.indices, coarsest.indptr), coarsest.shape)
        return gth.substitute(gth.eliminate(jumps, exits, plan), plan, source).clip(TINY)
    level, *coarser = levels
    totals = _totals(level, rates, exits)
    estimate = _sweep(level, rates, totals, source, estimate)
    sums = np.bincount(level.lump, estimate)
    shape = estimate / sums[level.lump]
    sums = cycle(
        Hierarchy(coarser, coarsest, plan),
        _add_up(level, rates, shape, len(coarser[0].origins) if coarser else coarsest.nnz),
        np.bincount(level.lump, shape * exits),
        np.bincount(level.lump, source),
        sums,
    )
    return _sweep(level, rates, totals, source, shape * sums[level.lump])


@kernel
def _kinds(starts: Array, origins: Array, sites: Array, moves: Array) -> Array:
    """The place of each jump among the `moves`, forwards or backwards, or their number if it is none."""
    kinds = np.zeros(len(origins), np.int32)
    for target in range(len(sites)):
        for jump in range(starts[target], starts[target + 1]):
            move = sites[target] - sites[origins[jump]]
            kind = 0
            while kind < len(moves) and moves[kind] != move and moves[kind] != -move:
                kind += 1
            kinds[jump] = kind
    return kinds


@kernel
def _partners(starts: Array, origins: Array, flows: Array, allowed: Array, weak: float) -> Array:
    """The other end of each state's busiest `allowed` jump, or the state itself if that jump is `weak`.

    So no lump spans a valley or a slow jump, across which sweeps would only seem to have converged.
    """
    size = len(starts) - 1
    partners = np.full(size, -1)
    busiest = np.full(size, -1.0)
    traffic = np.zeros(size)
    for target in range(size):
        for jump in range(starts[target], starts[target + 1]):
            origin = origins[jump]
            flow = flows[jump]
            traffic[origin] += flow
            traffic[target] += flow
            if allowed[jump] and flow > busiest[origin]:
                partners[origin] = target
                busiest[origin] = flow
            if allowed[jump] and flow > busiest[target]:
                partners[target] = origin
                busiest[target] = flow
    for state in range(size):
        if not busiest[state] >= weak * traffic[state]:
            partners[state] = state
    return partners


@kernel
def _lump_jumps(
    starts: Array, origins: Array, kinds: Array, lump: Array, by_lump: Array
) -> tuple[Array, Array, Array, Array]:
    """The pattern of jumps between lumps, which of them each jump is part of, and their kinds."""
    lumps = lump[by_lump[-1]] + 1
    new_starts = np.zeros(lumps + 1, np.int32)
    new_origins = np.zeros(len(origins), np.int32)
    new_kinds = np.zeros(len(origins), np.int32)
    lumped_jump = np.zeros(len(origins), np.int32)
    latest = np.full(lumps, -1)  # the last of the new jumps from each lump
    count = 0
    for state in by_lump:
        target = lump[state]
        for jump in range(starts[state], starts[state + 1]):
            origin = lump[origins[jump]]
            if origin == target:
                lumped_jump[jump] = -1
                continue
            if latest[origin] < new_starts[target]:  # the first jump between these two
                latest[origin] = count
                new_origins[count] = origin
                new_kinds[count] = kinds[jump]
                count += 1
            lumped_jump[jump] = latest[origin]
            new_kinds[latest[origin]] = min(new_kinds[latest[origin]], kinds[jump])
        new_starts[target + 1] = count
    return new_starts, new_origins[:count].copy(), lumped_jump, new_kinds[:count]


@kernel
def _add_up(level: Level, rates: Array, shape: Array, count: int) -> Array:
    sums = np.zeros(count + 1)  # jumps within a lump go to the spare entry at -1
    for jump in range(len(rates)):
        sums[level.lumped_jump[jump]] += shape[np.uint32(level.origins[jump])] * rates[jump]
    return sums[:count]


@kernel
def _totals(level: Level, rates: Array, exits: Array) -> Array:
    totals = exits.copy()
    for jump in range(len(rates)):
        totals[np.uint32(level.origins[jump])] += rates[jump]
    return totals


@kernel
def _sweep(level: Level, rates: Array, totals: Array, source: Array, estimate: Array) -> Array:
    """Balance each state's outflow with its inflow, in order and then in reverse."""
    size = len(totals)
    estimate = estimate.copy()
    for step in range(2 * size):
        state = np.uint32(step if step < size else 2 * size - 1 - step)
        inflow = source[state]
        for jump in range(np.uint32(level.starts[state]), np.uint32(level.starts[state + 1])):
            inflow += estimate[np.uint32(level.origins[jump])] * rates[jump]
        estimate[state] = max(inflow / totals[state], TINY)
    return estimate
