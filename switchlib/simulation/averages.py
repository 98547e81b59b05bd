"""A reduced model's averages, tabulated by the few variables that each fast group depends on.

Kernels read the table. Python is called only for a key that is missing, and fills a block around it.
"""

import ctypes
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from switchlib.jit import call_address, inner
from switchlib.models.jumps import Array, Averages
from switchlib.models.state_set import StateSet, add_all, empty_set, look_up
from switchlib.simulation.meter import Meter

MEMORY = 2**27  # bytes for each worker; a full table starts afresh
MOST_KEYS = 2**19
LARGEST_BLOCK = 1_024


class AverageTable(NamedTuple):
    """A key is a group's number followed by its variables, padded to one length with the value 1."""

    known: StateSet
    means: Array  # a row for each key
    columns: Array  # for each group, where its key lies in the walker's values,
    starts: Array  # and where its means go
    key: Array  # the one that was wanted last
    callback: int  # the address of `Supplier.fill`


@inner
def fetch_means(table: AverageTable, group: int, values: Array) -> bool:
    """Bring one group's means in `values` up to date. False if Python could not supply them."""
    table.key[0] = group
    for i in range(table.columns.shape[1]):
        table.key[i + 1] = values[table.columns[group, i]]
    number = look_up(table.known, table.key, False)
    while number < 0:
        if call_address(table.callback):
            return False
        number = look_up(table.known, table.key, False)
    start = table.starts[group]
    for i in range(table.starts[group + 1] - start):
        values[start + i] = table.means[number, i]
    return True


class Supplier:
    """The Python side of a table. In the walker's values the means begin at `start`."""

    def __init__(self, groups: Sequence[Averages], start: int) -> None:
        self.groups = groups
        self.meter = Meter()
        self.failure: BaseException | None = None
        starts = start + np.cumsum([0, *(len(group.nodes) for group in groups)])
        key_width = max((len(group.columns) for group in groups), default=0)
        columns = np.full((len(groups), key_width), starts[-1], np.uint32)
        for row, group in zip(columns, groups, strict=True):
            row[: len(group.columns)] = group.columns
        width = np.diff(starts).max(initial=0)
        capacity = np.clip(MEMORY // (8 * (key_width + width + 3)), LARGEST_BLOCK, MOST_KEYS) if groups else 0
        self.table = AverageTable(
            known=empty_set(capacity, key_width + 1),
            means=np.empty((capacity, width)),
            columns=columns,
            starts=starts,
            key=np.zeros(key_width + 1),
            callback=0,
        )

    def fill(self) -> int:
        """Add the block around the key that was missing. Returns 1 on failure."""
        try:
            self._add_block()
        except BaseException as error:  # it cannot pass through compiled code
            self.failure = error
            return 1
        return 0

    def _add_block(self) -> None:
        table = self.table
        self.meter.check()
        group = self.groups[int(table.key[0])]
        variables = slice(1, 1 + len(group.columns))
        keys, means = group.block(table.key[variables].copy(), self.meter.check)
        if table.known.size[0] + len(keys) > len(table.means):
            table.known.slots[:] = 0
            table.known.size[0] = 0
        padded = np.tile(table.key, (len(keys), 1))
        padded[:, variables] = keys
        table.means[add_all(table.known, padded), : means.shape[1]] = means


def connect(supplier: Supplier) -> tuple[AverageTable, object]:
    """The table as kernels take it, and its callback, which the caller must keep alive."""
    callback = ctypes.CFUNCTYPE(ctypes.c_int)(supplier.fill)
    # ctypes.cast would tie the callback to itself, and keep the table until the next garbage collection.
    address = ctypes.c_void_p.from_address(ctypes.addressof(callback)).value
    return supplier.table._replace(callback=address or 0), callback
