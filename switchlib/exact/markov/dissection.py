"""The order in which to eliminate the states of a chain: nested dissection.

Eliminating a state links all its neighbours, and a careless order soon links everything. So cut the
states in two by a thin separator, do the same to each half, and eliminate every separator after the
halves that it parts. On n states of two variables the work then grows as n^1.5.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from switchlib.jit import inner, kernel
from switchlib.models.state_set import Array

LEAF = 16  # states that are not worth cutting further


class Dissection(NamedTuple):
    """Blocks of states, in the order of their elimination.

    Block b is ``order[starts[b] : starts[b + 1]]``. Its front is the block and the later states that
    it is linked to by then, as sorted positions in `order`: ``fronts[offsets[b] : offsets[b + 1]]``.
    """

    order: Array
    starts: Array
    fronts: Array
    offsets: Array


def dissect(jumps: sparse.sparray) -> Dissection:
    """An order of elimination for any rates with the pattern of `jumps`."""
    links = _links(jumps)
    size = links.shape[0]
    order = np.arange(size)
    position = np.arange(size)
    starts_block = np.zeros(size + 1, bool)
    _cut(links.indptr, links.indices, order, position, starts_block)
    starts = np.flatnonzero(starts_block)
    fronts, offsets = _find_fronts(links.indptr, links.indices, order, position, starts, owners(starts))
    fronts = np.sort(owners(offsets) * size + fronts) % size  # each by itself
    return Dissection(order, starts, fronts, offsets)


def owners(bounds: Array) -> Array:
    """For each entry of an array that is cut into parts at these bounds, the number of its part."""
    return np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))


def width(jumps: sparse.sparray) -> int:
    """About the size of the first separator, at a small part of the cost of `dissect`."""
    links = _links(jumps)
    size = links.shape[0]
    order = np.arange(size)
    position = np.arange(size)
    widest = done = 0
    while size - done > widest:  # one connected part at a time
        ends = _layers_from_rim(links.indptr, links.indices, order, position, done, size)
        widest = max(widest, np.diff(ends).max())
        done = ends[-1]
    return int(widest)


def _links(jumps: sparse.sparray) -> sparse.csr_array:
    pattern = type(jumps)((np.ones(jumps.nnz, bool), jumps.indices, jumps.indptr), jumps.shape)
    return sparse.csr_array(pattern + pattern.T)


@inner
def _swap(order: Array, position: Array, i: int, j: int) -> None:
    order[i], order[j] = order[j], order[i]
    position[order[i]] = i
    position[order[j]] = j


@kernel
def _layers(pointers: Array, neighbours: Array, order: Array, position: Array, low: int, high: int) -> Array:
    """Sort ``order[low:high]`` by distance from its first state. Return the bounds of the layers."""
    found = low + 1
    ends = [low, found]
    while True:
        for i in range(ends[-2], ends[-1]):
            for link in range(pointers[order[i]], pointers[order[i] + 1]):
                if found <= position[neighbours[link]] < high:
                    _swap(order, position, found, position[neighbours[link]])
                    found += 1
        if found == ends[-1]:
            return np.array(ends)
        ends.append(found)


@kernel
def _layers_from_rim(
    pointers: Array, neighbours: Array, order: Array, position: Array, low: int, high: int
) -> Array:
    """Layers are thinnest when they start from a far-off state."""
    ends = _layers(pointers, neighbours, order, position, low, high)
    _swap(order, position, low, ends[-1] - 1)
    return _layers(pointers, neighbours, order, position, low, high)


@kernel
def _cut(pointers: Array, neighbours: Array, order: Array, position: Array, starts_block: Array) -> None:
    """Rearrange `order` and its inverse, `position`, and mark where each block starts."""
    parts = [(0, len(order))]
    while parts:
        low, high = parts.pop()
        starts_block[low] = starts_block[high] = True
        if high - low <= LEAF:
            continue
        ends = _layers_from_rim(pointers, neighbours, order, position, low, high)
        if ends[-1] < high:  # the part falls apart by itself
            parts.append((low, ends[-1]))
            parts.append((ends[-1], high))
            continue
        best = 0.0
        first = thickness = 0
        for layer in range(len(ends) - 1):
            separated = (ends[layer] - low) * (high - ends[layer + 1]) / (ends[layer + 1] - ends[layer])
            if separated > best:
                best = separated
                first = ends[layer]
                thickness = ends[layer + 1] - first
        if thickness:
            for i in range(first, high - thickness):  # this moves the separator to the end
                _swap(order, position, i, i + thickness)
            parts.append((low, first))
            parts.append((first, high - thickness))


@kernel
def _find_fronts(
    pointers: Array, neighbours: Array, order: Array, position: Array, starts: Array, block_of: Array
) -> tuple[Array, Array]:
    """The fronts, each in no order, and their offsets."""
    blocks = len(starts) - 1
    fronts = [0 for _ in range(0)]
    offsets = np.zeros(blocks + 1, np.int64)
    last_seen = np.full(len(order), -1)  # the last block whose front each state is in
    # Eliminating a block links the rest of its front, which the first of those, its heir, must know.
    first_donor = np.full(blocks, -1)
    next_donor = np.full(blocks, -1)
    for block in range(blocks):
        high = starts[block + 1]
        linked = [0 for _ in range(0)]
        for i in range(starts[block], high):
            fronts.append(i)
            for link in range(pointers[order[i]], pointers[order[i] + 1]):
                linked.append(position[neighbours[link]])
        donor = first_donor[block]
        while donor >= 0:
            for i in range(offsets[donor], offsets[donor + 1]):
                linked.append(fronts[i])
            donor = next_donor[donor]
        heir = blocks
        for i in linked:
            if i >= high and last_seen[i] != block:
                last_seen[i] = block
                fronts.append(i)
                heir = min(heir, block_of[i])
        offsets[block + 1] = len(fronts)
        if heir < blocks:
            next_donor[block] = first_donor[heir]
            first_donor[heir] = block
    return np.array(fronts), offsets
