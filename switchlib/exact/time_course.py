"""The solution of a master equation that has answers only at given times."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from switchlib.exact.answers import Answers
from switchlib.exact.blas import one_blas_thread
from switchlib.exact.ensemble import Ensemble, joined
from switchlib.exact.solution import NO_TRANSITION, Solution, as_expressions
from switchlib.exact.stages import Limits, carry_through
from switchlib.labels import binned, check_size, defined_values, labelled_array, labelled_dataset
from switchlib.markov.state_set import find_all, set_of
from switchlib.models.model import Array, Model
from switchlib.models.protocol import TIME
from switchlib.models.start import Start
from switchlib.models.transition import Transition, course
from switchlib.progress import Progress


class TimeCourse(Solution):
    """What `solve` gives for a model with events or pulses, or from `start`: `relaxation` and `survival`."""

    def __init__(
        self, model: Model, transition: Transition | None, times: Array, start: Start, limits: Limits
    ) -> None:
        self.model = model
        self.transition = transition
        self.times: Array = times
        self.caveat = None
        self._runs_away = False
        self._survival = None
        way = None if transition is None else course(model, transition, needs_a=False, starts=start.rows)
        with one_blas_thread, Progress("solve") as progress:
            self._ensembles, self.error = carry_through(model, start, times, limits, progress.update)
            if way:
                waiting, error = carry_through(model, start, times, limits, progress.update, way.goal)
                self.error = max(self.error, error)
                self._survival = np.array([ensemble.weights.sum() for ensemble in waiting]).clip(0, 1)
        states = Ensemble(dict(zip(model.variables, start.rows.T, strict=False)), start.chances)
        for ensemble in self._ensembles:
            states = joined([states, ensemble.only(model.variables)]).merged()
        self.states = states.rows(model.variables).astype(np.int64)

    @property
    def _answers(self) -> Answers:  # type: ignore[override]
        if self.model.protocol:
            raise self.model.protocol.not_stationary("This answer", "Use relaxation and survival.")
        raise ValueError(
            "A solution from start= has only relaxation and survival. Solve without it for the rest."
        )

    @property
    def survival(self) -> xr.DataArray:
        if self._survival is None:
            raise ValueError(NO_TRANSITION)
        return labelled_array("survival", self._survival, {"time": self.times}, self._attrs())

    def relaxation(self, *expressions: str) -> xr.DataArray:
        expressions = as_expressions(expressions)
        sizes = [ensemble.size for ensemble in self._ensembles]
        check_size(sum(sizes) * len(expressions))
        values = [self._values(expressions, ensemble) for ensemble in self.tables()]
        weights = np.concatenate([ensemble.weights for ensemble in self._ensembles])
        layers = np.repeat(np.arange(len(sizes)), sizes)
        grid, axes = binned(expressions, np.vstack(values), weights, layers, len(sizes))
        return labelled_array("probability", grid, {"time": self.times}, self._attrs(), axes=axes)

    def _values(self, expressions: Sequence[str], ensemble: Ensemble) -> Array:
        model = self.model
        states = ensemble.rows(model.variables)
        return np.column_stack(
            [defined_values(model, e, model.resolve(e), states, ensemble.columns) for e in expressions]
        )

    def tables(self) -> list[Ensemble]:
        """At each time, the states with all that `Model.average` may read, and their probabilities."""
        pairs = zip(self._ensembles, self.times, strict=True)
        return [ensemble.having({TIME: np.full(ensemble.size, time)}) for ensemble, time in pairs]

    def _last_columns(self) -> tuple[dict[str, Array], Array]:
        return self._ensembles[-1]

    def _numbers(self) -> dict[str, float]:
        return {}

    def to_xarray(self) -> xr.Dataset:
        """The states, and their probabilities at each time whatever the parameters that events set."""
        check_size(len(self.times) * len(self.states))
        known = set_of(self.states)
        relaxation = [
            np.bincount(
                find_all(known, ensemble.rows(self.model.variables)), ensemble.weights, len(self.states)
            )
            for ensemble in self._ensembles
        ]
        variables: dict[str, Any] = {
            "states": (("state", "variable"), self.states),
            "relaxation": (("time", "state"), np.array(relaxation)),
        }
        if self._survival is not None:
            variables["survival"] = "time", self._survival
        coords = {"variable": list(self.model.variables), "time": self.times}
        return labelled_dataset(variables, coords, self._attrs())
