"""Measure one model: exactly where that fits in memory, and by sampling where it does not."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from switchlib.comparison.proposals import Pilot, fixes
from switchlib.errors import BasinWarning, LimitError, SamplingError
from switchlib.exact.solution import Solution
from switchlib.exact.solve import solve
from switchlib.models.model import Model
from switchlib.models.transition import Transition
from switchlib.rates.density import ffs_distribution
from switchlib.rates.forward_flux import ffs
from switchlib.rates.guided import guided_rate
from switchlib.reduction.budget import OverBudget
from switchlib.sampling.simulate import simulate
from switchlib.sampling.tallies import histogram
from switchlib.seeds import stream_key

RUNS = 32
RUN_SHARE = 0.05  # of max_events, for the plain runs of the full network
GUIDED_SHARE = 0.1  # of max_events, since a steered event costs as much as many plain ones


class Question(NamedTuple):
    """What is asked of every model, and with what means."""

    observable: str
    transition: Transition | None
    tolerance: float
    rel_error: float
    max_memory: float
    pilot: Pilot
    seed: int
    sampling: dict[str, Any]  # max_events, workers and executor

    @property
    def duration(self) -> float:
        """How long each plain run is recorded, after a burn-in that is half as long."""
        events = RUN_SHARE * self.sampling["max_events"] / RUNS / 1.5
        return self.pilot.duration * events / max(self.pilot.events, 1)


class Value(NamedTuple):
    """A number, its error, and how it was found."""

    value: float = np.nan
    error: float = np.nan
    method: str = ""


@dataclass
class Subject:
    """A model under test. Each measurement is made when it is first needed. `number` sets its seeds."""

    model: Model
    question: Question
    number: int
    guide: "Subject | None" = None
    notes: list[str] = field(default_factory=list)

    @cached_property
    def transition(self) -> Transition | None:
        """The transition, if this model can tell its basins apart."""
        transition = self.question.transition
        if transition and not fixes(self.model, transition.order):
            self.notes.append(f"No rate: its variables do not fix the order parameter, {transition.order}.")
            return None
        return transition

    @cached_property
    def solution(self) -> Solution | None:
        """The exact solution, if the stationary distribution fits in memory."""
        question = self.question
        with self._attempt():
            # Without that distribution, solve goes on to the rate of another, restarted process.
            warnings.filterwarnings("error", "No stationary state", UserWarning)
            with suppress(UserWarning):
                tolerance = question.rel_error / 3
                return solve(self.model, self.transition, tolerance=tolerance, max_memory=question.max_memory)
        return None

    @cached_property
    def rate(self) -> Value:
        if not self.transition:
            return Value()
        if self.solution:
            return Value(self.solution.rate, self.solution.rate * self.solution.error, "exact")
        budget = np.ceil(GUIDED_SHARE * self.question.sampling["max_events"])
        if self.guide and self.guide.transition:
            with self._attempt("Guided sampling gave way to ffs"):
                options = {"guide": self.guide.solution, "max_events": budget}
                found = self._sample(guided_rate, 0, self.transition, share=1, **options)
                return Value(found.rate, found.stderr, "guided")
        with self._attempt("No rate"):
            if self.guide:  # the rate is probably out of reach, so find that out at a small cost
                self._sample(ffs, 7, self.transition, share=10, max_events=budget)
            found = self._sample(ffs, 1, self.transition, share=1)
            return Value(found.rate, found.stderr, "ffs")
        return Value()

    @cached_property
    def distribution(self) -> pd.DataFrame | None:
        """The stationary distribution, from a method that gives each basin its true weight."""
        observable = self.question.observable
        if self.solution:
            exact = self.solution.distribution(observable)
            return _frame(exact, exact * self.solution.error, "exact")
        if self.transition and self.transition.order == observable and self.rate.method:
            with self._attempt("Plain runs stand in for ffs_distribution"):
                found = self._sample(ffs_distribution, 2, self.transition, share=2)
                return _frame(found["probability"], found["stderr"], "ffs")
        return None

    @cached_property
    def runs(self) -> pd.DataFrame:
        """The distribution in plain runs from the initial state."""
        return self._histogram(self.question.duration, 3)

    @cached_property
    def shorter_runs(self) -> pd.DataFrame:
        """The same at a quarter of the times, to see whether it is still moving."""
        return self._histogram(self.question.duration / 4, 4)

    @cached_property
    def mean_in_runs(self) -> Value:
        """The observable's mean in plain runs, averaged over any fast reactions."""
        data = self._sample(simulate, 5, self.question.duration * np.linspace(0.5, 1.5, 500), runs=RUNS)
        means = self.model.average(self.question.observable, data).reshape(RUNS, -1).mean(axis=1)
        return Value(means.mean(), means.std(ddof=1) / np.sqrt(RUNS), "runs")

    @cached_property
    def stationary_events(self) -> float:
        """Events per unit of time in the stationary state, or 0 if that is not known."""
        if not self.solution:
            return 0.0
        return float(self.solution.probabilities @ self.model.propensities(self.solution.states).sum(1))

    @cached_property
    def events_in_runs(self) -> float:
        return self._sample(simulate, 6, [self.question.pilot.duration], runs=4).attrs["events"]

    def _histogram(self, duration: float, purpose: int) -> pd.DataFrame:
        observable = self.question.observable
        shares = self._sample(histogram, purpose, observable, duration, burn_in=duration / 2, runs=RUNS)
        return _frame(shares.mean("run"), shares.std("run", ddof=1) / np.sqrt(RUNS), "runs")

    def _sample(
        self, sampler: Callable[..., Any], purpose: int, *args: Any, share: float = 0, **options: Any
    ) -> Any:
        """Call a sampler on streams of its own, asking for `share` times the relative error."""
        options |= {"rel_error": min(share * self.question.rel_error, 0.5)} if share else {}
        seed = int(stream_key(self.question.seed, self.number, purpose)[0] >> np.uint64(1))
        return sampler(self.model, *args, rng=seed, **self.question.sampling | options)

    @contextmanager
    def _attempt(self, failure: str = "") -> Iterator[None]:
        """Turn a method's giving up, and its warnings, into notes."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                yield
            except OverBudget:
                raise
            except (LimitError, SamplingError) as error:
                self.notes += [f"{failure}: {error}"] if failure else []
        self.notes += [str(warning.message) for warning in caught]
        for warning in caught:
            if warning.category is BasinWarning and self.number == 0:
                warnings.warn(warning.message, stacklevel=1)


def _frame(probability: xr.DataArray, stderr: xr.DataArray, method: str) -> pd.DataFrame:
    """A distribution on values that are rounded, so that those of two models match."""
    values = [float(f"{value:.12g}") for value in probability[probability.dims[0]].values]
    columns = {"probability": probability.values, "stderr": stderr.values}
    frame = pd.DataFrame(columns, pd.Index(np.round(values, 12), name="value")).groupby("value").sum()
    frame.attrs["method"] = method
    return frame
