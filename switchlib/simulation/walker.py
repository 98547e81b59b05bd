"""The simulator's one face: a walker that samplers send on walks, and that explains its failures."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from switchlib.errors import LimitError
from switchlib.models.expressions import names, to_text
from switchlib.models.jumps import Array, Jumps
from switchlib.models.protocol import Protocol
from switchlib.seeds import stream_key
from switchlib.simulation import machine as reasons
from switchlib.simulation import walks
from switchlib.simulation.guide import HIGHEST_ORDER
from switchlib.simulation.layout import Layout, Watch, clear, fill, keys_in, numbers_of
from switchlib.simulation.machine import DEAD, OUT_OF_JUMPS, PAUSED, Machine

FOREVER = 2**62
STRIDE = 2**20  # jumps between pauses
NOTES = 2**16  # numbers that `cross` notes before it hands them over


class Spent(LimitError):
    """A task has used up its events, or was told to stop."""


@dataclass
class Meter:
    """Counts a task's events where the thread that waits for it can see them, and can stop it."""

    limit: int = FOREVER
    events: int = 0
    stop: threading.Event = field(default_factory=threading.Event)

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Meter, (self.limit,)

    def check(self) -> None:
        """Raise if the task is to end."""
        if self.stop.is_set() or self.events > self.limit:
            raise Spent


class Kernels(NamedTuple):
    """Whether plain walks, and steered ones, use the table of states rather than the direct method."""

    walks_by_table: bool = False
    steers_by_table: bool = False
    typical: Array | None = None  # states, by which the direct method arranges its work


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
    """A walk in and out of basin A. Rows of `crossings` and `samples` are a time, a flag and a state."""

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
    """Simulates one model, for one thread at a time. A `protocol` must be ready, and have these `jumps`.

    Each walk starts at time 0 and takes the next random stream, so its path depends on `seed` and on
    nothing that the walker did before.
    """

    def __init__(
        self, jumps: Jumps, watch: Watch, kernels: Kernels | None = None, protocol: Protocol | None = None
    ) -> None:
        self.jumps = jumps
        self.watch = watch
        self.meter = Meter()
        self._kernels = kernels or Kernels()
        self._layout = Layout(jumps, watch, protocol)
        self._machines: dict[tuple[bool, bool], Machine] = {}
        self.seed(stream_key(0))

    def machine(self, is_steered: bool = False, ends_at_core: bool = False) -> Machine:
        """What kernels take. Each mode has its own, since a table's rows depend on it."""
        mode = is_steered, ends_at_core
        if mode not in self._machines:
            self._machines[mode] = self._layout.machine(
                uses_table=self._kernels.steers_by_table if is_steered else self._kernels.walks_by_table,
                typical=self._kernels.typical,
                is_steered=is_steered,
                ends_at_core=ends_at_core,
            )
        return self._machines[mode]

    def seed(self, key: Array, first_stream: int = 0) -> None:
        """Choose the family of random streams, and the one for the next walk."""
        self._key = key
        self._next_stream = first_stream

    def one_of(self, states: Array) -> Array:
        """A row, chosen by the next random stream."""
        stream = self._take_streams(1)
        rng = np.random.default_rng([*self._key, stream])
        return states[rng.integers(len(states))]

    def record(
        self,
        starts: Array,
        times: Any,
        states: Array | None = None,
        *,
        tally: bool = False,
        high: float = np.inf,
    ) -> tuple[Array, Array, Array]:
        """Timed walks from each start, up to the last of `times`, the edge `high` or a protocol's goal.

        Returns the counts and the settings on (walk, time, name), and an `END` for each walk. The counts go
        into `states`, if that is given. A `tally` is of the walk from the last time but one.
        """
        machine = self.machine()
        script = self._layout.script
        shape = len(starts), len(times)
        states = np.empty((*shape, len(self.jumps.counts)), np.int64) if states is None else states
        settings = np.empty((*shape, len(script.protocol.settings) if script else 0))
        ends = np.empty(len(starts), walks.END)
        self._prepare(machine, self._take_streams(len(starts)), low=-np.inf, high=high, is_timed=True)
        if not script:
            self.drive(
                walks.run, machine, _floats(starts), _floats(times), FOREVER, tally, False, states, ends
            )
            return states, settings, ends
        protocol = script.protocol
        remedy = "Use a longer period, or raise max_events=."
        protocol.check_periods(len(starts) * times[-1], self.meter.limit / walks.STAGE_COST, remedy)
        starts = np.column_stack([starts, protocol.conditions_before(starts)])
        arguments = _floats(starts), script.entries, _floats(times), tally, states, settings, ends
        self.drive(walks.follow, machine, *arguments)
        return states, settings, ends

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
        to_core: bool = False,
    ) -> Ends:
        """Walk from each start while ``low <= order < high``, up to the time `until` and for `most` jumps.

        If not `timed`, the clock adds up mean waiting times. With `tally`, the walks count towards
        `take_tally`. With `give_up`, no walk follows one that runs out of jumps. If `steered`, each
        jump is favoured by the guide's g(y) / g(x), and `Ends.weights` makes up for that. With `to_core`,
        a walk also ends, as BELOW, where g is 0.
        """
        machine = self.machine(steered, to_core)
        stream = self._take_streams(len(starts))
        self._prepare(
            machine, stream, low=max(low, -HIGHEST_ORDER) if to_core else low, high=high, is_timed=timed
        )
        states = np.array(starts, np.int64, order="C")
        ends = np.zeros(len(starts), walks.END)
        ends["outcome"] = OUT_OF_JUMPS
        looks = states.reshape(len(states), 1, states.shape[1])
        most = int(min(most, FOREVER))
        self.drive(walks.run, machine, _floats(starts), _floats([until]), most, tally, give_up, looks, ends)
        streams = stream + np.arange(len(starts))
        return Ends(
            _floats(states), ends["order"], ends["clock"], ends["outcome"], streams, int(machine["events"])
        )

    def run_to_core(self, starts: Array, *, high: float, most: int) -> tuple[Array, Array]:
        ends = self.run(starts, high=high, most=most, give_up=True, to_core=True)
        return ends.states, ends.outcomes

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
        machine = self.machine(steered)
        self._prepare(
            machine, self._take_streams(1) if stream is None else stream, is_timed=False, until=np.inf
        )
        leg = self._cross(machine, start, walks.BEYOND, (-np.inf, high, high), most, most, 1, False)
        return np.vstack([leg.samples[:, 2:], leg.state][: 1 + (leg.outcome != OUT_OF_JUMPS)])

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
        machine = self.machine()
        self._prepare(machine, self._take_streams(1), is_timed=True, until=until)
        return self._cross(machine, start, phase, edges, most, patience, every, tally)

    def _cross(
        self,
        machine: Machine,
        start: Array,
        phase: int,
        edges: Any,
        most: int,
        patience: int,
        every: int,
        tally: bool,
    ) -> Leg:
        fill(machine, {"phase": phase, "entered": 0.0, "time_inside": 0.0})
        width = len(self.jumps.variables)
        limits = int(most), int(patience), int(every)
        pages = []
        outcome = reasons.NOTES_FULL
        while outcome == reasons.NOTES_FULL:
            page = np.empty((1 + NOTES // (2 + width), 2 + width))
            machine["cursor"] = 0
            outcome = self.drive(walks.cross, machine, _floats(start), _floats(edges), *limits, tally, page)
            pages.append(page[: machine["cursor"]])
        notes = np.vstack(pages)
        is_crossing = notes[:, 1] == 1
        order, now, entered, inside, phase = (
            machine[name].item() for name in ("order", "now", "entered", "time_inside", "phase")
        )
        inside += now - entered if phase == walks.INSIDE else 0.0
        state = machine["values"][:width].copy()
        return Leg(notes[is_crossing], notes[~is_crossing], inside, state, order, now, phase, outcome)

    def guide_values(self, states: Array) -> Array:
        """g in each state."""
        values = np.empty(len(states))
        walks.guide_values(self.machine(), _floats(states), values)
        return values

    def take_tally(self) -> Tally:
        """What the walks with `tally` have counted since the last call. Only plain walks count time."""
        bins = keys_in(self.machine()["bins"])
        dwell = self.machine()["dwell"][: len(bins)]
        visited = np.flatnonzero(dwell)
        if self.watch.binned:
            visited = visited[np.lexsort(bins[visited].T[::-1])]
        counts = [machine["fired"][: len(self.jumps.channels)] for machine in self._machines.values()]
        tally = Tally(bins[visited], dwell[visited], np.sum(counts, axis=0))
        for counted in (dwell, *counts):
            counted[:] = 0
        return tally

    def drive(self, kernel: Callable[..., int], machine: Machine, *arguments: Any) -> int:
        """Call a kernel until it is done, and give it what it stops for. A fault becomes an error."""
        paused_at = None
        while True:
            self.meter.check()
            events = int(machine["events"])
            pause = machine["pause"] = events + min(STRIDE, self.meter.limit - self.meter.events + 1)
            reason = kernel(machine, *arguments)
            self.meter.events += int(machine["events"]) - events
            self.meter.limit -= pause - int(machine["pause"])  # the cost of a protocol's stages
            if reason == reasons.NO_AVERAGE:
                self._add_averages(machine)
            elif reason == reasons.TABLE_FULL:
                clear(machine["states"])
            elif reason < PAUSED or reason == reasons.NOTES_FULL:
                self.meter.check()
                return reason
            elif reason == PAUSED and (where := (machine["begun"], machine["now"])) != paused_at:
                paused_at = where if machine["is_timed"] else None
            else:
                self.meter.check()
                raise self._error(machine, reason)

    def _take_streams(self, count: int) -> int:
        self._next_stream += count
        return self._next_stream - count

    def _prepare(self, machine: Machine, stream: int, **limits: Any) -> None:
        fill(machine, {"key": self._key, "stream": stream, "begun": 0, "cursor": 0, "events": 0, **limits})

    def _add_averages(self, machine: Machine) -> None:
        """Tabulate a block of means around the key that was missing. A full table starts afresh."""
        known = machine["averages"]
        key = machine["scratch"][: known["width"]]
        group = self.jumps.averages[int(key[0])]
        variables = slice(1, 1 + len(group.columns))
        block, means = group.block(key[variables].copy(), self.meter.check)
        keys = np.tile(key, (len(block), 1))
        keys[:, variables] = block
        if known["size"][0] + len(keys) > known["capacity"]:
            clear(known)
        width = machine["means_width"]
        table = machine["means"][: known["capacity"] * width].reshape(-1, width)
        table[numbers_of(known, keys), : means.shape[1]] = means

    def _error(self, machine: Machine, reason: int) -> Exception:
        jumps = self.jumps
        state = machine["values"][: len(jumps.variables)]
        where = f"in the state {jumps.describe(state)}"
        culprit = int(machine["culprit"])
        if self._layout.script and reason >= reasons.BAD_VALUE:
            return self._layout.script.error(machine, reason)
        if reason == reasons.BAD_RATE:
            jumps.rates(state[None])  # raises for the law at fault
            return LimitError(
                f"The rates add up to more than a float holds {where}. Use a shorter unit of time."
            )
        if reason == reasons.BAD_COUNT:
            return jumps.bad_count(culprit, state)
        if reason == PAUSED:
            return LimitError(
                f"Events come so fast {where} that the clock no longer moves. If the counts "
                "explode, add what limits them; if not, eliminate the fastest reactions."
            )
        if reason == reasons.NO_BIN and np.isfinite(machine["scratch"][: len(self.watch.binned)]).all():
            return LimitError(
                f"The histogram needs more than {machine['bins']['capacity']:,} bins. Use fewer "
                "expressions, or coarser ones such as floor(X / 100)."
            )
        watched = [to_text(tree) for tree in (self.watch.order, *self.watch.binned) if names(tree)]
        return ValueError(f"{' or '.join(watched)} is undefined {where}. Rewrite it.")


def _floats(numbers: object) -> Array:
    """A copy of the one type that the kernels are compiled for."""
    return np.array(numbers, float, order="C")
