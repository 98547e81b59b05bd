"""The answers at given times: the distribution, and the chance of having reached B."""

import copy
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from switchlib.errors import LimitError
from switchlib.exact.answers import Answers
from switchlib.exact.blas import one_blas_thread
from switchlib.exact.ensemble import Ensemble, joined
from switchlib.exact.fit import can_fit, no_room
from switchlib.exact.projection import Limits
from switchlib.exact.solution import NO_TRANSITION, Solution
from switchlib.exact.space import room_for
from switchlib.exact.stages import MARGIN, Snapshots, carry_through
from switchlib.labels import check_size, labelled_array
from switchlib.models.bursts import check_dropped_bursts, is_burst
from switchlib.models.model import Array, Model
from switchlib.models.protocol import TIME
from switchlib.models.start import Start, initial_start
from switchlib.models.state_set import find_all, set_of
from switchlib.models.transition import Course, Transition, course
from switchlib.progress import Progress

ROUNDING = 1e-15  # a smaller error hardly shows in a chance of survival that is near 1
SMALLEST = 1e-100  # a smaller one is given as 0, since no space can show that it is exactly that


def follow(
    model: Model, start: Start, times: Array, limits: Limits, way: Course | None = None, floor: float = 1.0
) -> Snapshots:
    """`carry_through`, unless a trial run shows that the states cannot fit."""
    room = room_for(model.jumps, limits.max_memory)
    is_plain = not model.protocol and np.array_equal(start.rows, initial_start(model).rows)
    stop = {"order": way.order, "high": way.b} if way else {}
    with one_blas_thread, Progress("solve") as progress:
        if is_plain and not can_fit(model, room, MARGIN * limits.tolerance, until=times[-1], **stop):
            raise no_room(room)
        return carry_through(model, start, times, limits, progress.update, way.goal if way else 0.0, floor)


def states_of(model: Model, start: Start, snapshots: Snapshots | Exception) -> Start:
    """The states at the start and then at any of the times, with the sums of their chances."""
    states = Ensemble(dict(zip(model.variables, start.rows.T, strict=False)), start.chances).merged()
    for ensemble in snapshots.ensembles if isinstance(snapshots, Snapshots) else []:
        states = joined([states, ensemble.only(model.variables)]).merged()
    return Start(states.rows(model.variables), states.weights)


class _Passage(NamedTuple):
    """The rows of `chances` are survival, arrival and the error of either, with a column for each time."""

    chances: Array
    floor: float  # of the last solution
    unresolved: int  # so many of the first times have an arrival that may be off by more than the tolerance


class TimeCourse(Solution):
    """What `solve` gives with `times`. The chances of reaching B are worked out when they are asked for."""

    def __init__(
        self,
        model: Model,
        transition: Transition | None,
        limits: Limits,
        answers: Answers | Exception,
        times: Array,
        start: Start,
        snapshots: Snapshots | LimitError,
    ) -> None:
        self.states = states_of(model, start, snapshots).rows.astype(np.int64)
        super().__init__(model, transition, limits, answers)
        self.times = times
        self._start = start
        self._snapshots = snapshots
        if isinstance(snapshots, Snapshots):
            self.error = max(self.error, snapshots.error)

    def tables(self) -> list[Ensemble]:
        """At each time, the states with all that `Model.average` may read, and their probabilities."""
        if isinstance(self._snapshots, Exception):
            raise copy.copy(self._snapshots)
        pairs = zip(self._snapshots.ensembles, self.times, strict=True)
        return [ensemble.having({TIME: np.full(ensemble.size, time)}) for ensemble, time in pairs]

    def relaxation(self, *expressions: str) -> xr.DataArray:
        return self._binned(expressions, self.tables(), self.times)

    def _last_columns(self) -> tuple[dict[str, Array], Array]:
        return self.tables()[-1]

    @property
    def survival(self) -> xr.DataArray:
        survival, _, errors = self._passage.chances
        return self._labelled("survival", survival, errors.max())

    @cached_property
    def arrival(self) -> xr.DataArray:
        _, arrival, errors = self._refined(self._passage, SMALLEST).chances
        is_seen = arrival >= SMALLEST
        wait = np.max(self.times[is_seen] / arrival[is_seen], initial=0)
        has_bursts = any(map(is_burst, self.model.full_network.reactions))  # the tables may be refused
        for table in self.tables() if has_bursts else ():
            check_dropped_bursts(self.model, table.columns, wait, self._limits.tolerance)
        return self._labelled(
            "arrival", arrival * is_seen, np.max(errors[is_seen] / arrival[is_seen], initial=0)
        )

    @cached_property
    def _passage(self) -> _Passage:
        """With an absolute error, and then as closely as 1 - survival can show, if that fits."""
        passage = self._solved(self.times, floor=1.0)
        with suppress(LimitError):
            passage = self._refined(passage, ROUNDING / self._limits.tolerance)
        return passage

    def _refined(self, passage: _Passage, lowest: float) -> _Passage:
        """Solve again for the times that are unresolved, with ever lower floors, down to the `lowest`."""
        while passage.unresolved and passage.floor > lowest:
            chances, floor, count = passage
            times = self.times[:count]
            least = chances[1, :count][times > 0].min()
            # A chance under the floor may be far too low, so the floor does not drop to it all at once.
            floor = np.clip(least / 2, floor * min(floor, ROUNDING), floor / 10)
            try:
                passage = self._solved(times, max(floor, lowest))
            except LimitError as cause:
                raise LimitError(
                    f"The chance of arrival by time {times[-1]:g} is too small to resolve. Leave out the "
                    f"times up to that one, or use survival. {cause}"
                ) from None
            passage = passage._replace(chances=np.hstack([passage.chances, chances[:, count:]]))
        return passage

    def _solved(self, times: Array, floor: float) -> _Passage:
        if self.transition is None:
            raise ValueError(NO_TRANSITION)
        way = course(self.model, self.transition, needs_a=False, starts=self._start.rows)
        ensembles, arrived, error = follow(self.model, self._start, times, self._limits, way, floor)
        # Whichever chance is the smaller was found by adding alone, and the other follows from it.
        waiting = np.array([ensemble.weights.sum() for ensemble in ensembles])
        is_early = waiting > arrived
        survival = np.where(is_early, 1 - np.array(arrived), waiting)
        arrival = np.where(is_early, arrived, 1 - waiting)
        errors = error * np.maximum(arrival, floor) * (times > 0)
        is_rough = errors > max(self._limits.tolerance, error) * arrival
        unresolved = np.flatnonzero(is_rough).max(initial=-1) + 1
        return _Passage(np.array([survival, arrival, errors]), floor, unresolved)

    def _labelled(self, name: str, values: Array, error: float) -> xr.DataArray:
        return labelled_array(name, values, {"time": self.times}, self._attrs() | {"error": float(error)})

    def to_xarray(self) -> xr.Dataset:
        """The answers that stand. ``relaxation`` is by state, whatever the parameters that events set."""
        data = super().to_xarray().assign_coords(time=self.times)
        if isinstance(self._snapshots, Snapshots):
            check_size(len(self.times) * len(self.states))
            known = set_of(self.states)
            relaxation = [
                np.bincount(
                    find_all(known, table.rows(self.model.variables)), table.weights, len(self.states)
                )
                for table in self.tables()
            ]
            data["relaxation"] = ("time", "state"), np.array(relaxation)
        return data.assign(self._standing("survival", "arrival"))
