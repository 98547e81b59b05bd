"""The walkers of one calculation. Their tables serve all its tasks, and end with it."""

import functools
import pickle
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from switchlib.models.expressions import Tree
from switchlib.models.model import Array, Model
from switchlib.simulation.follower import Follower
from switchlib.simulation.meter import Meter
from switchlib.simulation.walker import Kernels, Walker, Watch

# The table pays if a trial of so many jumps meets no more than so many states.
TRIAL_JUMPS = 2**15
FEW_STATES = 2**12
# A shorter trial often settles it, which matters in a sweep of short runs.
FIRST_JUMPS = 2**12
VERY_FEW_STATES = 2**8
# Steered walks go all the way to B, through many more states, so their trial is longer and stricter.
STEERED_JUMPS = 2**20
FEW_STEERED_STATES = 2**15


class Walkers:
    """Lends a walker to each task, and makes another only when all are busy."""

    def __init__(self, model: Model, watch: Watch, start: Array | None = None) -> None:
        self.model = model
        self.jumps = model.jumps
        self.watch = watch
        self.start = model.initial_state if start is None else np.array(start)  # of the trials
        self._kernels: Kernels | None = None
        self._idle: list[Walker] = []

    @contextmanager
    def lend(self, meter: Meter) -> Iterator[Walker]:
        """A walker that counts its events on `meter`. One that fails is not lent again."""
        try:
            walker = self._idle.pop()
        except IndexError:
            walker = self._new_walker(meter)
        walker.count_on(meter)
        yield walker
        if not walker.is_crowded:
            walker.take_tally()  # what one task left uncounted is no part of the next
            self._idle.append(walker)

    def _new_walker(self, meter: Meter) -> Walker:
        self._kernels = self._kernels or self._choose_kernels(meter)
        return Walker(self.model.jumps, self.watch, kernels=self._kernels)

    def _choose_kernels(self, meter: Meter) -> Kernels:
        """By fixed trials, so that the choice, and with it the path, does not depend on the workers."""
        model = self.model
        trial = Walker(model.jumps, Watch(binned=model.variables), bins=FEW_STATES + 1)
        typical = trial.explore(self.start, FIRST_JUMPS, np.inf, np.inf, meter)
        if VERY_FEW_STATES < len(typical) <= FEW_STATES:
            typical = trial.explore(self.start, TRIAL_JUMPS, np.inf, np.inf, meter)
        walks_by_table = len(typical) <= FEW_STATES
        steers_by_table = False
        if walks_by_table and (guide := self.watch.guide):
            watch = self.watch._replace(binned=model.variables)
            trial = Walker(model.jumps, watch, kernels=Kernels(False, True), bins=FEW_STEERED_STATES + 1)
            met = trial.explore(self.start, STEERED_JUMPS, guide.b, np.inf, meter)
            steers_by_table = len(met) <= FEW_STEERED_STATES
        meter.check()
        return Kernels(walks_by_table, steers_by_table, typical)

    def __reduce__(self) -> tuple[Any, ...]:
        return _in_worker, (self._recipe,)

    @functools.cached_property
    def _recipe(self) -> bytes:
        return pickle.dumps(self._call())

    def _call(self) -> Callable[[], "Walkers"]:
        return functools.partial(Walkers, self.model, self.watch, self.start)


class Followers(Walkers):
    """The same for a model with a protocol, whose runs end at the `goal`."""

    def __init__(self, model: Model, start: Array, goal: Tree = 0.0) -> None:
        assert model.protocol
        self.protocol = model.protocol.ready(goal)
        super().__init__(model, Watch(), start)

    def _new_walker(self, meter: Meter) -> Walker:
        self._kernels = self._kernels or self._choose_kernels(meter)
        return Follower(self.protocol, kernels=self._kernels)

    def _choose_kernels(self, meter: Meter) -> Kernels:
        trial = Follower(self.protocol, self.protocol.jumps.variables, bins=FEW_STATES + 1)
        trial.count_on(Meter(TRIAL_JUMPS))
        typical = trial.roam(self.start, meter)
        meter.check()
        return Kernels(len(typical) <= FEW_STATES, False, typical)

    def _call(self) -> Callable[[], Walkers]:
        return functools.partial(Followers, self.model, self.start, self.protocol.goal)


@functools.lru_cache(maxsize=2)
def _in_worker(recipe: bytes) -> Walkers:
    """Another process cannot tell when a calculation ends, so it keeps the walkers of its last two."""
    return pickle.loads(recipe)()


def states_met(
    model: Model, jumps: int, enough: int, order: Tree = 0.0, high: float = np.inf, until: float = np.inf
) -> int:
    """How many states a fixed run meets in so many jumps, up to one more than `enough`.

    The run restarts on dying, at ``order >= high`` and at the time `until`.
    """
    walker = Walker(model.jumps, Watch(order, model.variables), bins=enough + 1)
    return len(walker.explore(model.initial_state, jumps, high, until, None))
