"""A model under test: its place on the ladder, its exact solution, and its share of the events."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from switchlib.errors import BasinWarning, LimitError, SamplingError
from switchlib.exact.solution import Solution
from switchlib.exact.solve import Unreachable, solve_only
from switchlib.models.model import Array, Model
from switchlib.models.transition import Transition
from switchlib.rates.estimate import RateEstimate
from switchlib.reduction.elimination import ReducedModel
from switchlib.seeds import stream_key
from switchlib.simulation.sampling import simulate
from switchlib.tools.comparison.estimate import Missing
from switchlib.tools.comparison.observables import fixes
from switchlib.tools.comparison.pilot import EXPLOSION
from switchlib.tools.comparison.question import Allowance, Question

TIMES_MEMORY = 0.02  # of max_memory, for a solution at given times, where each state costs far more time
SPEED_RUNS = 8  # behind an event rate,
SPEED_TIMES = 100  # each seen about this often
SPEED_EVENTS = 4_000  # where they are counted
PILOT_PART = 0.1  # less of the pilot run than this has too few states to give one
Result = TypeVar("Result")


@dataclass(eq=False)
class Subject:
    """Each measurement is made when it is first needed. `number` sets the seeds; the full network's is 0.

    `rungs` are the models that this one reduces, from the full network down, and `cheaper` are those that
    eliminate as much or more, from the nearest down. Neither holds rate-equation averages.
    """

    name: str
    model: Model
    question: Question
    number: int
    rungs: list["Subject"] = field(default_factory=list)
    cheaper: list["Subject"] = field(default_factory=list)
    is_slowed: bool = False  # a stand-in for the full network
    notes: list[str] = field(default_factory=list)
    failure: str = ""  # why the reduction turned out not to exist
    never_arrives: bool = False  # in basin B
    cost_of_rate: float = 0.0  # the events for a rough one, as far as that is known
    events: int = 0
    _samples: int = 0
    _solutions: dict[Any, Solution | Missing] = field(default_factory=dict)

    @property
    def full(self) -> "Subject":
        """The full network."""
        return self.rungs[0] if self.rungs else self

    def attempt(self, task: str, work: Callable[[], Result]) -> Result | Missing:
        """Do some work on this model. Its giving up becomes a reason, and its warnings become notes."""
        self.question.progress.update(f"{self.name}, {task}")
        outcome: Result | Missing
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                outcome = work()
            except (LimitError, SamplingError) as error:
                outcome = Missing(str(error), is_dear=isinstance(error, LimitError))
            except ValueError as error:
                if self is self.full:  # a fault of the network or of the question
                    raise
                if isinstance(error, Unreachable):
                    self.never_arrives = True
                else:
                    self.failure = str(error)
                outcome = Missing(str(error))
        for warning in caught:
            is_new = str(warning.message) not in self.notes
            if warning.category is BasinWarning and self is self.full and is_new:
                self.notes.append(str(warning.message))
                warnings.warn(warning.message, stacklevel=1)
        return outcome

    def sample(
        self,
        task: str,
        budget: Allowance,
        most: float,
        sampler: Callable[..., Any],
        *args: Any,
        **options: Any,
    ) -> Any:
        """Call a sampler on fresh streams, for at `most` so many events, all of them spent if too few."""
        allowed = int(min(most, budget.left))
        if allowed < 1:
            return Missing("The events are spent. Raise max_events=.", is_dear=True)
        self._samples += 1
        seed = int(stream_key(self.question.seed, self.number, self._samples)[0] >> np.uint64(1))
        options |= {"rng": seed, "max_events": allowed, **self.question.cores}
        found: Any = self.attempt(task, lambda: sampler(self.model, *args, **options))
        if isinstance(found, Missing):
            if found.is_dear:
                budget.spent += allowed
        else:
            budget.spent += events_of(found)
            self.events += events_of(found)
        return found

    @cached_property
    def transition(self) -> Transition | None:
        """The transition, if this model can tell its basins apart."""
        transition = self.question.transition
        return transition if transition and fixes(self.model, transition.order) else None

    @property
    def long_run(self) -> Solution | None:
        """The exact long run, with the rate if one is asked for."""
        if self.question.asks_rate and self.transition:
            solution = self._solved(self.transition, None)
            if not self.never_arrives:
                return solution
        return self._solved(None, None)

    @property
    def witness(self) -> "Subject | None":
        """The least reduced model that is solved for the long run, from this one down."""
        return next((subject for subject in [self, *self.cheaper] if subject.long_run), None)

    @property
    def passage(self) -> Solution | None:
        """The exact solution for the transition."""
        return self._solved(self.transition, None) if self.transition else None

    def at_times(self, times: Array) -> Solution | None:
        """The exact distributions at these times.

        A refusal is slow, so times that `compare` chose are tried only where the long run has fitted.
        """
        if self.question.times is None and not self.long_run:
            return None
        return self._solved(None, tuple(times))

    def _solved(self, transition: Transition | None, times: tuple[float, ...] | None) -> Solution | None:
        found = self._solve(transition, times)
        return found if isinstance(found, Solution) else None

    def _solve(self, transition: Transition | None, times: tuple[float, ...] | None) -> Solution | Missing:
        if (transition, times) not in self._solutions:
            outcome = self._foregone_refusal(transition, times) or self._call_solver(transition, times)
            self._solutions[transition, times] = outcome
        return self._solutions[transition, times]

    def _foregone_refusal(
        self, transition: Transition | None, times: tuple[float, ...] | None
    ) -> Missing | None:
        """A refusal is slow, so no model is tried once one with no more variables has been too large."""
        for other in self.cheaper:
            outcome = other._solve(transition and other.transition, times)
            if isinstance(outcome, Missing) and outcome.is_dear:
                return outcome
        return None

    def _call_solver(
        self, transition: Transition | None, times: tuple[float, ...] | None
    ) -> Solution | Missing:
        question = self.question
        return self.attempt(
            "master equation",
            lambda: solve_only(
                self.model,
                transition,
                None if times is None else np.array(times),
                long_run=times is None and (transition is None or question.asks_rate),
                tolerance=question.exact_error,
                max_memory=question.max_memory * (1 if times is None else TIMES_MEMORY),
            ),
        )

    @cached_property
    def event_rate(self) -> float:
        """Events per unit of time, near the start. It is NaN if they could not be counted."""
        is_reduction = isinstance(self.model, ReducedModel) and self.model.network is self.full.model
        if self.model.protocol:
            measure = self._events_through_protocol
        elif is_reduction and self._short_time >= PILOT_PART * self.question.pilot.duration:
            measure = self._events_along_pilot
        else:
            measure = self._events_in_runs
        found = self.attempt("speed", measure)
        return np.nan if isinstance(found, Missing) else found

    @property
    def expense(self) -> float:
        """The `event_rate` to sort by: one that is unknown comes last."""
        return np.inf if np.isnan(self.event_rate) else self.event_rate

    @property
    def _short_time(self) -> float:
        times = self.question.times
        return min(self.question.pilot.duration, np.inf if times is None else times[-1])

    def _events_through_protocol(self) -> float:
        """Counted, since the propensities differ from stage to stage."""
        end = self._short_time
        runs = 1
        while True:
            most = runs * SPEED_RUNS * EXPLOSION
            data = simulate(self.model, [end], runs=runs, rng=0, max_events=most, **self.question.cores)
            events = events_of(data)
            if max(events, runs) >= SPEED_EVENTS:
                return events / (runs * end)
            runs *= SPEED_RUNS

    def _events_in_runs(self) -> float:
        """From the propensities along short runs, which show a reaction even if it has yet to fire."""
        end = self._short_time
        times = np.union1d(np.linspace(0, end, SPEED_TIMES), np.geomspace(end / 1e6, end, SPEED_TIMES))
        most = SPEED_RUNS * EXPLOSION
        runs = simulate(self.model, times, runs=SPEED_RUNS, rng=0, max_events=most, **self.question.cores)
        totals = self.model.propensities(self.model.as_states(runs)).sum(axis=1).reshape(SPEED_RUNS, -1)
        return float(np.trapezoid(totals.mean(axis=0), times) / end)

    def _events_along_pilot(self) -> float:
        """A share of the full network's, in the states of the pilot run, so that few averages are needed."""
        pilot = self.question.pilot
        assert isinstance(self.model, ReducedModel)
        states = pilot.states[: 1 + int(len(pilot.states) * self._short_time / pilot.duration)]
        states = states[:: max(len(states) // SPEED_TIMES, 1)]
        kept = self.model.propensities(states @ self.model.weights.T).sum()
        return self.full.event_rate * float(kept / self.full.model.propensities(states).sum())


def events_of(result: Any) -> int:
    """What a sampler's result took."""
    return int(result.events if isinstance(result, RateEstimate) else result.attrs["events"])
