"""The engine's one face: a walker that samplers send on walks, and that explains its failures."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from switchlib.errors import LimitError
from switchlib.jit import by_reference
from switchlib.models.expressions import Tree, names, to_text
from switchlib.models.jumps import MAX_COUNT, Array, Jumps
from switchlib.seeds import stream_key
from switchlib.simulation import batches
from switchlib.simulation import machine as halts
from switchlib.simulation.build import build
from switchlib.simulation.guide import Guide
from switchlib.simulation.machine import CULPRIT, NOW, ORDER, Halt, Machine
from switchlib.simulation.meter import FOREVER, Meter, Spent
from switchlib.simulation.table import empty_table
from switchlib.simulation.walk import DEAD

BIN_MEMORY = 2**26  # bytes for each worker


class Watch(NamedTuple):
    """What a sampler looks at: an order parameter, expressions to histogram, and a guide to steer by."""

    order: Tree = 0.0
    binned: tuple[Tree, ...] = ()
    guide: Guide | None = None


class Kernels(NamedTuple):
    """Whether plain walks, and steered ones, use the table of states rather than the direct method."""

    walks_by_table: bool
    steers_by_table: bool
    typical: Array | None = None  # states, by which the direct method arranges its work


DIRECT = Kernels(False, False)


class Ends(NamedTuple):
    """For each walk: where it stopped, the order parameter and the clock there, why, and its stream."""

    states: Array
    orders: Array
    clocks: Array
    outcomes: Array
    streams: Array
    events: int  # of them all

    @property
    def weights(self) -> Array:
        """What makes up for the tilt of each steered walk, whose clock adds up its logarithm."""
        return np.where(self.outcomes == DEAD, 0.0, np.exp(self.clocks))


class Leg(NamedTuple):
    """A walk in and out of basin A. Rows of `crossings` and `samples` are a time, a phase and a state."""

    crossings: Array
    samples: Array
    time_inside: float
    state: Array
    order: float
    clock: float
    phase: int
    outcome: int


class Tally(NamedTuple):
    """The values of `Watch.binned` that were met, the time spent at each, and each channel's events."""

    values: Array
    times: Array
    fired: Array


class Walker:
    """Simulates one model, for one thread at a time.

    Each walk starts at time 0 and takes the next random stream, so its path depends on `seed` and on
    nothing that the walker did before.
    """

    def __init__(self, jumps: Jumps, watch: Watch, *, kernels: Kernels = DIRECT, bins: int = 0) -> None:
        self.jumps = jumps
        self.watch = watch
        if not bins:
            bins = BIN_MEMORY // (8 * len(watch.binned) + 24) if watch.binned else 1
        typical = np.zeros((0, len(jumps.variables))) if kernels.typical is None else kernels.typical
        built = build(jumps, *watch, bins, kernels.walks_by_table, typical)
        self._fields, self._supplier, self._callback = built
        self._steers_by_table = kernels.steers_by_table
        self._steered_table = empty_table(len(jumps.channels), len(jumps.variables), kernels.steers_by_table)
        self.count_on(Meter())
        self.seed(stream_key(0))

    def count_on(self, meter: Meter) -> None:
        """Count events on this meter from now on, and stop when it says so."""
        self.meter = meter
        self._supplier.meter = meter
        plain = self._fields._replace(meter=meter.counts)
        self._plain = by_reference(plain, like=_any_machine())
        steered = plain._replace(is_steered=True, uses_table=self._steers_by_table, table=self._steered_table)
        self._steered = by_reference(steered, like=_any_machine())

    def seed(self, key: Array, first_stream: int = 0) -> None:
        """Choose the family of random streams, and the one for the next walk."""
        self._key = key
        self._next_stream = first_stream

    def one_of(self, states: Array) -> Array:
        """A row, chosen by the next random stream."""
        key, stream = self._streams(1)
        return states[np.random.default_rng([*key, stream]).integers(len(states)) if len(states) > 1 else 0]

    def record(self, starts: Array, times: Array, states: Array) -> None:
        """Fill `states`, on (walk, time, variable), with a walk from each of `starts`."""
        with self.machine() as machine:
            batches.record(machine, _floats(starts), *self._streams(len(states)), _floats(times), states)

    def run(
        self,
        starts: Array,
        *,
        low: float = -np.inf,
        high: float = np.inf,
        until: float = np.inf,
        most: int = FOREVER,
        timed: bool = False,
        tally: bool = False,
        give_up: bool = False,
        steered: bool = False,
    ) -> Ends:
        """Walk from each start while ``low <= order < high``, up to the time `until` and for `most` jumps.

        If not `timed`, the clock adds up mean waiting times. With `tally`, the walks count towards
        `take_tally`. With `give_up`, no walk follows one that runs out of jumps. If `steered`, each
        jump is favoured by the guide's g(y) / g(x), and `Ends.weights` makes up for that.
        """
        states = _floats(starts)
        key, stream = self._streams(len(states))
        limits = float(low), float(high), float(until), int(most)
        before = self.meter.events
        with self.machine(steered) as machine:
            results = batches.run(machine, states, key, stream, *limits, timed, tally, give_up)
        return Ends(states, *results, stream + np.arange(len(states)), self.meter.events - before)

    def run_to_core(self, starts: Array, *, high: float, most: int) -> tuple[Array, Array]:
        """The states and outcomes of plain walks that end, as BELOW, where g is 0. They `give_up`."""
        states = _floats(starts)
        with self.machine() as machine:
            return states, batches.run_to_core(
                machine, states, *self._streams(len(states)), float(high), most
            )

    def trace(
        self,
        start: Array,
        *,
        low: float = -np.inf,
        high: float,
        most: int,
        stream: int | None = None,
        steered: bool = False,
    ) -> Array:
        """Every state of an untimed walk. Given the `stream` of one that `run` made, it is that walk."""
        key, stream = self._streams(1) if stream is None else (self._key, int(stream))
        with self.machine(steered) as machine:
            rows = batches.trace(machine, _floats(start), key, stream, float(low), float(high), int(most))
        return self._rows(rows)[:, 2:]

    def cross(
        self,
        start: Array,
        phase: int,
        edges: tuple[float, float, float],
        *,
        until: float,
        most: int,
        patience: int,
        every: int,
        tally: bool,
    ) -> Leg:
        """Walk until basin B, and note the state on first reaching the first interface after each stay in A.

        `edges` are those of A, the interface and B. `phase` is INSIDE for a start that comes from A, or else
        that of the last leg. The walk is sampled at `every` so many jumps, and stops after `patience`
        jumps in one phase. A `tally` leaves out the time past the interface.
        """
        key, stream = self._streams(1)
        limits = float(until), int(most), int(patience), int(every)
        with self.machine() as machine:
            outcome, phase, time_inside, crossings, samples = batches.cross(
                machine, _floats(start), key, stream, phase, _floats(edges), *limits, tally
            )
        order, clock = self._fields.status[[ORDER, NOW]].tolist()
        crossings = self._rows(crossings)
        samples = self._rows(samples)
        return Leg(crossings, samples, time_inside, self._state(), order, clock, phase, outcome)

    def guide_values(self, states: Array) -> Array:
        """g in each state."""
        with self.machine() as machine:
            return batches.guide_values(machine, _floats(states))

    def take_tally(self) -> Tally:
        """What the walks with `tally` have counted since the last call."""
        bins = self._fields.bins
        dwell = self._fields.dwell[: bins.size[0]]
        visited = np.flatnonzero(dwell)
        if self.watch.binned:
            visited = visited[np.lexsort(bins.states[visited].T[::-1])]
        tally = Tally(bins.states[visited], dwell[visited], self._fields.fired.copy())
        dwell[visited] = 0.0
        self._fields.fired[:] = 0
        return tally

    @property
    def is_crowded(self) -> bool:
        """Whether old bins take up so much room that another task should have a new walker."""
        return self._fields.bins.size[0] > 1 + len(self._fields.dwell) // 8

    def explore(self, start: Array, jumps: int, high: float, until: float, waiting: Meter | None) -> Array:
        """The bins that so many jumps meet. The walk restarts on dying, at `high` and at `until`."""
        machine = self._steered if self.watch.guide else self._plain
        self._supplier.meter = waiting or self.meter
        with suppress(Halt):  # the bins are full, or there is a fault that a real run will report
            batches.roam(
                machine, _floats(start), self._key, self.meter.events + jumps, float(high), float(until)
            )
        if isinstance(self._supplier.failure, KeyboardInterrupt):
            raise self._supplier.failure
        return self._fields.bins.states[: self._fields.bins.size[0]]

    @contextmanager
    def machine(self, steered: bool = False) -> Iterator[Machine]:
        """What kernels take. A halt inside the block becomes an error that names its cause."""
        try:
            yield self._steered if steered else self._plain
        except Halt as halt:
            raise self._explain(halt.args[0]) from None

    def _streams(self, count: int) -> tuple[Array, int]:
        first = self._next_stream
        self._next_stream += count
        return self._key, first

    def _state(self) -> Array:
        return self._fields.values[: len(self.jumps.variables)].copy()

    def _rows(self, numbers: Array) -> Array:
        return numbers.reshape(-1, 2 + len(self.jumps.variables))

    def _explain(self, reason: int) -> BaseException:
        state = self._state()
        where = f"in the state {self.jumps.describe(state)}"
        channel = int(self._fields.status[CULPRIT])
        if reason == halts.NO_AVERAGE:
            return self._supplier.failure or Spent()
        if reason == halts.BAD_RATE:
            return self.jumps.bad_propensity(channel, state, self._fields.rates[channel])
        after = (state + self.jumps.changes[channel])[: len(self.jumps.counts)]
        goes_negative = not self.jumps.allows_negative and np.any(after < 0)
        if reason == halts.BAD_COUNT and goes_negative:
            return self.jumps.negative_count(channel, state)
        if reason == halts.BAD_COUNT:
            return LimitError(
                f"Reaction {self.jumps.channels[channel].name!r} would take a count, or a sum of counts, "
                f"past {MAX_COUNT:.0e} {where}. Counts are exact only up to there. Use a smaller volume."
            )
        if reason == halts.UNDEFINED:
            watched = [to_text(tree) for tree in (self.watch.order, *self.watch.binned) if names(tree)]
            return ValueError(f"{' or '.join(watched)} is undefined {where}. Rewrite it.")
        if reason == halts.BINS_FULL:
            return LimitError(
                f"The histogram needs more than {len(self._fields.dwell):,} bins. Use fewer "
                "expressions, or coarser ones such as floor(X / 100)."
            )
        if reason == halts.FROZEN:
            return LimitError(
                f"Events come so fast {where} that the clock no longer moves. If the counts "
                "explode, add what limits them; if not, eliminate the fastest reactions."
            )
        return Spent()


@functools.cache
def _any_machine() -> Any:
    """All machines have the same type, which numba is slow to work out."""
    jumps = Jumps(("X",), (), np.ones((1, 1), np.int64), (1.0,))
    machine, *_ = build(jumps, 0.0, (), None, 1, False, np.zeros((0, 1)))
    return by_reference(machine)


def _floats(numbers: object) -> Array:
    """A copy of the one type that the kernels are compiled for."""
    return np.array(numbers, float, order="C")
