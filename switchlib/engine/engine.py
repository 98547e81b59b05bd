"""Build a chain for a model, lend it to one task at a time, and explain its failures."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple, cast

import numpy as np

from switchlib.engine import chain as fields
from switchlib.engine.chain import EVENTS, Chain, Guide, Halt, place
from switchlib.engine.direct import HINT_BITS
from switchlib.engine.program import assemble
from switchlib.engine.random import SPARE, stream_key
from switchlib.engine.table import empty_table
from switchlib.engine.walk import DEAD, FOREVER, OUT_OF_JUMPS, walk
from switchlib.errors import LimitError
from switchlib.expressions.tree import Tree, names, to_text
from switchlib.jit import by_reference, kernel
from switchlib.markov.state_set import empty_set
from switchlib.models.model import Array, Model

TABLE_MEMORY = 2**27  # bytes for each worker; a full table starts afresh
BIN_MEMORY = 2**26
IDLE_ENGINES = 4
TRIAL_JUMPS, FEW_STATES = 2**15, 2**12


class Watch(NamedTuple):
    """What a sampler looks at as it walks: an order parameter, and expressions to histogram."""

    order: Tree = 0.0
    binned: tuple[Tree, ...] = ()
    guide: Guide | None = None


class Engine:
    """A chain, with the Python objects that it refers to."""

    def __init__(self, model: Model, watch: Watch, use_table: bool, bins: int = 0) -> None:
        self.model, self.watch, self.failure = model, watch, BaseException()
        width, channels = len(model.variables), len(model.channels)
        index = {name: i for i, name in enumerate([*model.variables, *model.means])}
        self.values = np.ones(len(index) + 1)
        self.callback = ctypes.CFUNCTYPE(ctypes.c_int)(self._fill_means)
        moved = _padded([np.flatnonzero(change) for change in model.changes], len(index))
        reads = np.zeros((channels, width), bool)
        for row, law in zip(reads, model.laws, strict=True):
            row[[index[name] for name in names(law) if name in index]] = True
        table = empty_table(channels, width, TABLE_MEMORY * use_table)
        bins = bins or (BIN_MEMORY // (8 * len(watch.binned) + 24) if watch.binned else 1)
        nothing = np.zeros(0)
        self._fields = Chain(
            program=assemble(model.laws, [watch.order, *watch.binned], index),
            moved=moved,
            moves=np.take_along_axis(model.changes, np.minimum(moved, width - 1), 1) * (moved < width) * 1.0,
            affected=_padded([np.flatnonzero(reads[:, c != 0].any(axis=1)) for c in model.changes], 0),
            callback=(ctypes.cast(self.callback, ctypes.c_void_p).value or 0) if model.means else 0,
            allows_negative=model.jumps.allows_negative,
            use_table=use_table,
            table=table,
            guided=watch.guide is not None,
            guide=watch.guide
            or Guide(np.zeros((0, 0)), empty_set(0, 0), nothing, nothing, nothing, 0.0, 0.0),
            values=self.values,
            walker=np.zeros(3),
            words=np.ones(SPARE + 1, np.uint64),
            rates=np.zeros(channels),
            hints=np.zeros(2**HINT_BITS, np.uint16),
            scratch=np.zeros(max(channels + 1, width, len(watch.binned))),
            bins=empty_set(bins, len(watch.binned)),
            dwell=np.zeros(bins),
            fired=np.zeros(channels, np.int64),
            meter=new_meter(FOREVER),
        )
        self._first = by_reference(self._fields)

    def chain(self, meter: Array) -> Chain:
        """The chain as kernels take it, counting its events on `meter`. It must not outlive the engine."""
        return cast(Chain, by_reference(self._fields._replace(meter=meter), like=self._first))

    def _fill_means(self) -> int:
        width = len(self.model.variables)
        try:
            self.values[width:-1] = self.model.mean_values(self.values[None, :width].astype(np.int64))
        except BaseException as error:  # it cannot pass through compiled code
            self.failure = error
            return 1
        return 0

    def explain(self, reason: int, channel: int) -> BaseException:
        """The error for a kernel's Halt."""
        model, state = self.model, self.values[: len(self.model.variables)].astype(np.int64)
        where = f"in the state {model.describe(state)}"
        if reason == fields.CALLBACK:
            return self.failure
        if reason == fields.NEGATIVE:
            return model.jumps.negative_count(channel, state)
        if reason == fields.BAD_RATE:
            return model.jumps.bad_propensity(channel, state, self._fields.rates[channel])
        if reason == fields.UNDEFINED:
            watched = [to_text(tree) for tree in (self.watch.order, *self.watch.binned) if names(tree)]
            return ValueError(f"{' or '.join(watched)} is undefined {where}. Rewrite it.")
        if reason == fields.BINS_FULL:
            return LimitError(
                f"The histogram needs more than {len(self._fields.dwell):,} bins. Use fewer "
                "expressions, or coarser ones such as floor(X / 100)."
            )
        if reason == fields.FROZEN:
            return LimitError(
                f"Events come so fast {where} that the clock no longer moves. If the counts "
                "explode, add what limits them; if not, eliminate the fastest reactions."
            )
        return Spent()


class Spent(LimitError):
    """A task has used up its events, or was told to stop."""


def new_meter(limit: int) -> Array:
    """A task's count of events and its limit, which the thread that waits for it can see."""
    return np.array([0, limit, 0], np.int64)


def _padded(lists: list[Array], filler: int) -> Array:
    """Rows of equal length, since loops of varying length are mispredicted."""
    rows = np.full((len(lists), max(map(len, lists))), filler, np.uint32)
    for row, items in zip(rows, lists, strict=True):
        row[: len(items)] = items
    return rows


def states_met(
    model: Model, jumps: int, enough: int, order: Tree = 0.0, high: float = np.inf, until: float = np.inf
) -> int:
    """How many states a fixed run meets in so many jumps, up to one more than `enough`.

    The run restarts on dying, at ``order >= high`` and at the time `until`.
    """
    engine = Engine(model, Watch(order, model.variables), use_table=bool(model.means), bins=enough + 1)
    chain = engine.chain(new_meter(FOREVER))
    chain.words[:SPARE] = stream_key(0)
    with suppress(Halt):  # the real run will meet the fault, or not, in its own time
        _roam(chain, 1.0 * model.initial_state, jumps, float(enough), high, until)
    return int(chain.bins.size[0])


@kernel
def _roam(chain: Chain, start: Array, jumps: int, enough: float, high: float, until: float) -> None:
    outcome, restarts = DEAD, 0
    while chain.meter[EVENTS] < jumps and chain.bins.size[0] <= enough and restarts < 1_000:
        if outcome != OUT_OF_JUMPS:
            place(chain, start)
            restarts += 1
        outcome = walk(chain, -np.inf, high, until, 1_024, True, True)


_idle: list[tuple[tuple[object, ...], Engine]] = []
_lock = threading.Lock()


@contextmanager
def borrowed(model: Model, watch: Watch, meter: Array) -> Iterator[Chain]:
    """A chain for the use of one task. Its table is kept for the next task on the same model."""
    guide = watch.guide and (watch.guide.chances.tobytes(), watch.guide.a, watch.guide.b)
    key = model.fingerprint, watch.order, watch.binned, guide
    with _lock:
        matches = [i for i, (other, _) in enumerate(_idle) if other == key]
        engine = _idle.pop(matches[-1])[1] if matches else None
    if engine is None:
        # Averages and guides are too dear to work out at every jump. Otherwise a fixed trial run
        # decides, so that the choice, and with it the path, depends on the model alone.
        use_table = bool(model.means or guide) or states_met(model, TRIAL_JUMPS, FEW_STATES) <= FEW_STATES
        engine = Engine(model, watch, use_table)
    chain = engine.chain(meter)
    try:
        yield chain
    except Halt as halt:
        raise engine.explain(halt.args[0], meter[fields.CHANNEL]) from None
    if chain.bins.size[0] <= 1 + len(chain.dwell) // 8:  # or old bins could crowd out a later task's
        with _lock:
            _idle.append((key, engine))
            del _idle[:-IDLE_ENGINES]


def take_histogram(chain: Chain) -> tuple[Array, Array]:
    """The values and the times that were tallied since the last call."""
    visited = np.flatnonzero(chain.dwell[: chain.bins.size[0]])
    values, times = chain.bins.states[visited], chain.dwell[visited]
    chain.dwell[visited] = 0.0
    order = np.lexsort(values.T[::-1]) if values.shape[1] else slice(None)
    return values[order], times[order]
