"""Measure the distribution of the observable in one model: exactly, in plain runs, or from crossings."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from switchlib.exact.solution import Solution
from switchlib.exact.solve import TimeCourse
from switchlib.labels import MAX_VALUES
from switchlib.models.model import Array, Model
from switchlib.rates.estimate import ffs_distribution
from switchlib.simulation.sampling import simulate
from switchlib.tools.comparison.blind_spots import blind_spot
from switchlib.tools.comparison.distance import Distribution, distance
from switchlib.tools.comparison.estimate import Missing
from switchlib.tools.comparison.horizon import GRID, SETTLED, Surveys, has_settled
from switchlib.tools.comparison.question import Allowance
from switchlib.tools.comparison.subject import Subject

FIRST_LOOK = 0.125  # of max_events, at most, for one model
FIRST_RUNS = 64
MORE_RUNS = 4  # times as many at each further look, which halves the error
OVERRUN = 2  # such a look may cost this many times what was expected
MOST_COUNTS = MAX_VALUES / 10  # recorded in one look
FFS_ERROR = 0.1  # of the two rates, at the first look
FFS_COST = 10  # times that of a rough rate, which goes one way only and may have had a guide
MISMATCH = 0.25  # of the tolerance: how far a solved model's runs may be from its exact long run
REMEDY = "Give times= to compare up to a time, or raise max_events=."


class Look(NamedTuple):
    """One model's distributions, one for each time or one for the long run, and the events they took."""

    distributions: list[Distribution]
    method: str
    events: float = 0.0
    runs: int = 0
    doubt: str = ""
    stderr: Array | None = None  # of each probability, if the distribution has no batches to show it
    obstacle: str = ""  # that a closer look ran into

    def last(self) -> pd.DataFrame:
        """The distribution in the long run, or at the last of the times."""
        last = self.distributions[-1]
        columns = {
            "probability": last.probability,
            "stderr": last.stderr if self.stderr is None else self.stderr,
        }
        frame = pd.DataFrame(columns, pd.Index(last.values, name="value"))
        frame.attrs["method"] = self.method
        return frame

    def course(self, times: Array, has_spread: bool) -> pd.DataFrame:
        """The mean at each of the times, and the standard deviation unless the model averages some away."""
        means = np.array([part.probability @ part.values for part in self.distributions])
        variances = [
            part.probability @ (part.values - mean) ** 2
            for part, mean in zip(self.distributions, means, strict=True)
        ]
        std = np.sqrt(variances) if has_spread else np.nan
        return pd.DataFrame({"mean": means, "std": std}, pd.Index(times, name="time"))


class Looks:
    """Takes each look when it is first asked for, at some `times` or else in the long run."""

    def __init__(self, full: Subject, times: Array | None, budget: Allowance, surveys: Surveys) -> None:
        self.full = full
        self.question = full.question
        self.times = times
        self.budget = budget
        self.surveys = surveys
        self.taken: dict[tuple[Subject, str], Look | Missing] = {}  # by model and method

    @property
    def grid(self) -> Array:
        """When plain runs are recorded."""
        return self.surveys.of(self.full).duration * GRID if self.times is None else self.times

    def exact(self, subject: Subject) -> Look | None:
        """From the master equation, if it fits."""
        if (subject, "exact") not in self.taken:
            solution = subject.long_run if self.times is None else subject.at_times(self.times)
            if not solution:
                return None
            self.taken[subject, "exact"] = subject.attempt(
                "distribution", lambda: self._of_solution(solution)
            )
        look = self.taken[subject, "exact"]
        return look if isinstance(look, Look) else None

    def sampled(self, subject: Subject, method: str) -> Look | Missing:
        """The closest look so far by "runs" or by "ffs"."""
        if (subject, method) not in self.taken:
            most = FIRST_LOOK * self.question.max_events
            self.taken[subject, method] = self._sample(subject, method, FIRST_RUNS, most)
        return self.taken[subject, method]

    def closer(self, subject: Subject, last: Look, most: float) -> str:
        """Halve the error of the `last` look, for at `most` so many events, or say what would allow that."""
        need = MORE_RUNS * last.events
        if last.obstacle or need > min(most, self.budget.left):
            return last.obstacle or self.budget.remedy(need)
        # Stages spend events too, which the last look's count leaves out.
        least = FIRST_LOOK * self.question.max_events if subject.model.protocol else 0
        closer = self._sample(subject, last.method, MORE_RUNS * last.runs, max(OVERRUN * need, least))
        if isinstance(closer, Missing):
            self.taken[subject, last.method] = last._replace(obstacle=closer.reason)
            return closer.reason
        self.taken[subject, last.method] = closer
        return ""

    def _of_solution(self, solution: Solution) -> Look:
        if isinstance(solution, TimeCourse):
            pairs = [(self._values(solution.model, table), weights) for table, weights in solution.tables()]
            return Look([Distribution.of(*pair, solution.error) for pair in pairs], "exact")
        is_long_run = self.times is None
        rows = solution.probabilities[None] if is_long_run else solution.to_xarray()["relaxation"].values
        held = rows.any(axis=0)
        values = self._values(solution.model, solution.states[held])
        return Look([Distribution.of(values, row[held], solution.error) for row in rows], "exact")

    def _sample(self, subject: Subject, method: str, runs: int, most: float) -> Look | Missing:
        if method == "ffs":
            return self._crossings(subject, runs, most)
        times = self.grid
        if runs * len(times) * len(subject.model.outputs) > MOST_COUNTS:
            return Missing("The runs would not fit in memory. Give fewer times=.")
        data = subject.sample(f"{runs:,} runs", self.budget, most, simulate, times, runs=runs)
        if isinstance(data, Missing):
            return data
        return subject.attempt("distribution", lambda: self._of_runs(subject, data))

    def _of_runs(self, subject: Subject, data: xr.Dataset) -> Look:
        runs = data.sizes["run"]
        values = self._values(subject.model, data).reshape(runs, -1)
        cost = max(data.attrs["events"], values.size)  # recording takes time too, even where nothing fires
        if self.times is not None:
            return Look([Distribution.sampled(column) for column in values.T], "runs", cost, runs)
        found = Distribution.sampled(values[:, SETTLED])
        states = subject.model.as_states(data).reshape(*values.shape, -1)
        sign = blind_spot(subject, states[:, SETTLED], float(data["time"][-1]))
        exact = self.exact(subject)
        allowed = MISMATCH * self.question.tolerance
        is_off = exact and distance([found], exact.distributions).verdict(allowed) == "unsafe"
        if is_off or not has_settled(values):
            sign = "The runs have not settled on the stationary distribution."
        return Look([found], "runs", cost, runs, sign and f"{sign} {REMEDY}")

    def _crossings(self, subject: Subject, runs: int, most: float) -> Look | Missing:
        """The distribution by forward flux sampling, with the error that so many `runs` stand for."""
        if FFS_COST * subject.cost_of_rate > most:
            return Missing(self.budget.remedy(FFS_COST * subject.cost_of_rate), is_dear=True)
        for other in subject.cheaper:
            if not self.exact(other) and isinstance(look := self.sampled(other, "ffs"), Missing):
                return look
        rel_error = FFS_ERROR * math.sqrt(FIRST_RUNS / runs)
        task = "distribution by ffs"
        data = subject.sample(
            task, self.budget, most, ffs_distribution, subject.transition, rel_error=rel_error
        )
        if isinstance(data, Missing):
            return data
        values = data[data["probability"].dims[0]].values
        # Values that differ only by rounding are merged. Errors add up at most, whatever their correlations.
        stderr = Distribution.of(values, data["stderr"].values, 0.0).probability
        found = Distribution.of(values, data["probability"].values, stderr.sum() / 2)
        return Look([found], "ffs", data.attrs["events"], runs, "", stderr)

    def _values(self, model: Model, states: Any) -> Array:
        observable = self.question.observable
        values = model.average(observable, states)
        if not np.isfinite(values).all():
            raise ValueError(
                f"{observable!r} is undefined in some states. Define it with where(X, Y / X, 0)."
            )
        return values
