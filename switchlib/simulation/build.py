"""Lay a model out as the arrays of a `Machine`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from switchlib.models.algebra import factors, linear_form
from switchlib.models.expressions import Call, Tree
from switchlib.models.jumps import MAX_COUNT, Array, Jumps
from switchlib.models.state_set import empty_set, lazy_zeros
from switchlib.simulation.averages import Supplier, connect
from switchlib.simulation.direct import HINT_BITS
from switchlib.simulation.guide import Guide
from switchlib.simulation.machine import CULPRIT, Gates, Lists, Machine, Tilt
from switchlib.simulation.program import assemble
from switchlib.simulation.random import SPARE
from switchlib.simulation.table import empty_table

# A loop whose length varies is mispredicted, so short lists of affected channels are padded up to this.
EVEN_LENGTH = 4
GLANCE = 0.2  # the cost of looking at a gate, or of adding a rate, beside that of working one out
GATE_PENALTY = 10  # on the same scale, for the branches that gates make the processor mispredict
LARGEST_WEIGHT = 2**10  # in a sum that is kept, which must stay within the range of exact counts
NO_GUIDE = Guide((), empty_set(0, 0), np.zeros(0), np.zeros(0), np.zeros(0), 0.0)


class Layout:
    """Where each quantity sits in a walker's values, and which channels change it.

    A sum with whole weights, such as a protein's total, is kept beside the variables and is updated
    as they are. So an order parameter with fifty terms costs no more than one with a single term.
    """

    def __init__(self, jumps: Jumps, watched: Sequence[Tree]) -> None:
        self.jumps = jumps
        self.index: dict[Any, int] = {name: i for i, name in enumerate(jumps.variables)}
        self._sums: dict[str, list[float]] = {}
        self.laws = [self._with_sums(law) for law in jumps.laws]
        self.watched = [self._with_sums(tree) for tree in watched]
        self.summands = np.array(list(self._sums.values())).reshape(-1, len(jumps.variables))
        self.changes = np.hstack([jumps.changes, jumps.changes @ self.summands.T])
        for name in [*self._sums, *(node for group in jumps.averages for node in group.nodes)]:
            self.index[name] = len(self.index)

    def _with_sums(self, tree: Tree) -> Tree:
        if not isinstance(tree, Call) or tree.op == "mean":
            return tree
        terms = linear_form(tree) if tree.op in ("+", "-") else {}
        is_whole = all(weight % 1 == 0 and abs(weight) <= LARGEST_WEIGHT for weight in terms.values())
        if len(terms) > 1 and is_whole and all(term in self.jumps.counts for term in terms):
            weights = [terms.get(name, 0.0) for name in self.jumps.variables]
            self._sums[f"sum {weights}"] = weights
            return f"sum {weights}"
        return Call(tree.op, tuple(map(self._with_sums, tree.args)))

    def read_by(self, trees: Sequence[Tree]) -> list[int]:
        """The variables and sums that some trees depend on, through averages too."""
        read: set[int] = set()
        pending = list(trees)
        while pending:
            tree = pending.pop()
            if isinstance(tree, str):
                read.add(self.index[tree])
            elif isinstance(tree, Call) and tree.op == "mean":
                read.update(next(group.columns for group in self.jumps.averages if tree in group.nodes))
            elif isinstance(tree, Call):
                pending += tree.args
        return sorted(read)

    def altered(self, reads: Sequence[Sequence[int]]) -> list[Array]:
        """For each channel, which of the lists in `reads` name something that it changes."""
        readers = np.zeros((self.changes.shape[1], len(reads)), bool)
        for number, read in enumerate(reads):
            readers[list(read), number] = True
        return [np.flatnonzero(readers[change != 0].any(axis=0)) for change in self.changes]


def build(
    jumps: Jumps,
    order: Tree,
    binned: Sequence[Tree],
    guide: Guide | None,
    bins: int,
    uses_table: bool,
    typical: Array,
) -> tuple[Machine, Supplier, object]:
    """A machine with a meter yet to be set, what supplies its averages, and the callback to keep alive.

    The `typical` states, if there are any, show whether gates would pay.
    """
    guide = guide or NO_GUIDE
    layout = Layout(jumps, [order, *binned, *guide.variables])
    channels, counts = layout.changes.shape
    padded_channels = -(-channels // 4) * 4
    supplier = Supplier(jumps.averages, counts)
    averages, callback = connect(supplier)
    moved, moves = _sparse_changes(layout)
    floors = np.full(len(layout.index) + 1, -float(MAX_COUNT))
    if not jumps.allows_negative:
        floors[: len(jumps.variables)] = 0
    affected = layout.altered([layout.read_by([law]) for law in layout.laws])
    gates = _gates(layout, typical, affected)
    if len(gates.entries):
        affected = [np.zeros(0, int)] * channels
    machine = Machine(
        program=assemble(layout.laws, layout.watched, layout.index),
        summands=layout.summands,
        moved=moved,
        moves=moves,
        stale=_lists(layout.altered([group.columns for group in jumps.averages]), 0),
        affected=_lists(affected, min(max(map(len, affected)), EVEN_LENGTH)),
        gates=gates,
        floors=floors,
        averages=averages,
        uses_table=uses_table,
        table=empty_table(channels, len(jumps.variables), uses_table),
        is_steered=False,
        tilt=_tilt(layout, guide, padded_channels),
        values=np.ones(len(layout.index) + 1),
        status=np.zeros(CULPRIT + 1),
        words=np.ones(SPARE + 1, np.uint64),
        channels=channels,
        rates=np.zeros(padded_channels),
        cumulative=np.zeros(padded_channels + 1),
        hints=np.zeros(2**HINT_BITS, np.uint16),
        scratch=np.zeros(len(layout.watched)),
        bins=empty_set(bins, len(binned)),
        dwell=lazy_zeros(bins, float),
        fired=np.zeros(channels, np.int64),
        meter=np.zeros(2, np.int64),
    )
    return machine, supplier, callback


def _sparse_changes(layout: Layout) -> tuple[Array, Array]:
    """What each channel changes, and by how much. Rows are padded by adding 0 to the final 1."""
    length = np.count_nonzero(layout.changes, axis=1).max()
    moved = np.full((len(layout.changes), length), len(layout.index), np.uint32)
    moves = np.zeros(moved.shape)
    for channel, change in enumerate(layout.changes):
        (entries,) = change.nonzero()
        moved[channel, : len(entries)] = entries
        moves[channel, : len(entries)] = change[entries]
    return moved, moves


def _lists(lists: list[Array], least_length: int) -> Lists:
    """Short lists are padded with item 0."""
    padded = [[*items.tolist(), *[0] * (least_length - len(items))] for items in lists]
    starts = np.cumsum([0, *map(len, padded)])
    return Lists(starts.astype(np.uint64), np.array([item for items in padded for item in items], np.uint32))


def _gates(layout: Layout, typical: Array, affected: list[Array]) -> Gates:
    """Each channel goes behind the factor that is most often 0, or else behind the final 1."""
    always_open = len(layout.index)
    variables = layout.jumps.variables
    open_share = {always_open: 1.0} | dict(enumerate((typical != 0).sum(axis=0) / max(len(typical), 1)))
    behind: dict[int, list[int]] = {}
    for channel, law in enumerate(layout.laws if len(typical) else ()):
        entries = [layout.index[factor] for factor in factors(law) if factor in variables]
        behind.setdefault(min([always_open, *entries], key=open_share.__getitem__), []).append(channel)
    with_gates = GATE_PENALTY + sum(GLANCE + open_share[gate] * len(behind[gate]) for gate in behind)
    without = GLANCE * len(affected) + np.mean([len(channels) for channels in affected])
    if with_gates > without:
        behind = {}
    lists = _lists([np.array(channels) for channels in behind.values()], 0)
    return Gates(np.array(list(behind), np.uint32), lists, np.zeros(len(affected), np.uint32))


def _tilt(layout: Layout, guide: Guide, padded_channels: int) -> Tilt:
    seen = layout.changes[:, layout.read_by(layout.watched)]
    effects = [tuple(change) for change in seen.tolist()]
    kinds = {(0.0,) * seen.shape[1]: 0}
    examples = [0]
    for channel, effect in enumerate(effects):
        if effect not in kinds:
            kinds[effect] = len(examples)
            examples.append(channel)
    return Tilt(
        known=guide.known,
        chances=np.ascontiguousarray(guide.chances, float),
        orders=np.ascontiguousarray(guide.orders, float),
        typical=np.ascontiguousarray(guide.typical, float),
        b=float(guide.b),
        kinds=np.array([kinds[effect] for effect in effects], np.uint32),
        examples=np.array(examples, np.uint32),
        kind_ratios=np.ones(len(examples)),
        ratios=np.ones(padded_channels),
    )
