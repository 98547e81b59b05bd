"""Decide from a few runs whether a network has a long run to compare, and if not, at which times to look."""

from typing import Any, NamedTuple

import numpy as np

from switchlib.exact.solution import Solution
from switchlib.models.model import Array, Model
from switchlib.naming import with_own_names
from switchlib.simulation.sampling import simulate
from switchlib.tools.comparison.blind_spots import FEWEST_EVENTS
from switchlib.tools.comparison.distance import Distribution, distance, farthest_run
from switchlib.tools.comparison.estimate import Missing
from switchlib.tools.comparison.observables import fixes
from switchlib.tools.comparison.question import Allowance
from switchlib.tools.comparison.subject import Subject

RUNS = 16
RUN_EVENTS = 1e-4  # of max_events, in one run, so that thousands of runs are affordable
FIRST_EVENTS = 1000  # in one of the first runs
LONGEST = 16  # times RUN_EVENTS, for runs that have yet to settle
MOST_DOUBLINGS = 60
DRIFT = 0.05  # a distance between early and late in the runs that counts as a change
UNMIXED = 0.5  # a distance between one run and all of them, as when it stays in a basin of its own
FIRST_MOVE = 0.1  # the times start when the observable has gone this share of its way,
LAST_MOVE = 0.9  # and end when it has stopped in this share of the runs
TIMES = 12
LIKELIEST = 1000  # states of a long run, in which to see whether the observable moves

# When runs are recorded, as shares of their duration: evenly, and more closely at the start.
GRID = np.concatenate([[0], np.geomspace(1e-6, 1 / 512, 64, endpoint=False), np.arange(1, 513) / 512])
EARLY = (GRID > 1 / 8) & (GRID <= 1 / 4)
LATE = GRID > 1 / 2
SETTLED = GRID > 1 / 4  # if early and late agree

ENDS = "The times were chosen since the network comes to rest."
GOES_ON = "The times were chosen since the network is still changing as far as runs can follow it."
ENDS_LATER = "The times were chosen since the network comes to rest, but later than runs can follow it."


class Horizon(NamedTuple):
    """The `times` to compare, and the `reason` for choosing them. Without times, the long run is compared."""

    times: Array | None
    reason: str = ""


class Survey(NamedTuple):
    """Runs of a `duration`, with the observable's `values` on the GRID (columns).

    `affordable` is the longest duration for which runs are cheap enough to make thousands.
    """

    duration: float
    affordable: float
    values: Array
    has_settled: bool
    has_stopped: bool

    def times(self, earliest: float, limit: float = np.inf) -> Array:
        """Times in equal ratios, across those at which the observable moves, from `earliest` to `limit`."""
        clock = self.duration * GRID
        moves = np.diff(self.values, axis=1, prepend=self.values[:, :1]) != 0
        last_moves = np.max(clock * moves, axis=1)
        end = self.duration
        if self.has_stopped and last_moves.any():
            end = np.quantile(last_moves, LAST_MOVE) or last_moves.max()
        end = min(end, limit)
        way = np.abs(self.values - self.values[:, :1]).mean(axis=0)[clock <= end]
        start = max(clock[np.argmax(way > FIRST_MOVE * way.max())] or end, earliest)
        return np.unique([float(f"{time:.2g}") for time in np.geomspace(min(start, end / 10), end, TIMES)])


class Surveys:
    """Surveys each model when first asked."""

    def __init__(self, budget: Allowance) -> None:
        self.budget = budget
        self._made: dict[Subject, Survey] = {}

    def of(self, subject: Subject) -> Survey:
        if subject not in self._made:
            self._made[subject] = _survey(subject, self.budget)
        return self._made[subject]


def choose_horizon(full: Subject, surveys: Surveys) -> Horizon:
    """The long run if the observable moves in it and it is in reach, and otherwise times on the way."""
    solved = full.witness and full.witness.long_run
    goes_on = bool(solved and _moves(solved, full.question.observable))
    if goes_on and (full.long_run or full.question.asks_rate):
        return Horizon(None)
    survey = surveys.of(full)
    if survey.has_settled and (goes_on or not (solved or survey.has_stopped)):
        return Horizon(None)
    if goes_on and full.witness and full.witness.event_rate * survey.affordable < FEWEST_EVENTS:
        return Horizon(None)  # runs would show nothing at any time, and the solved reductions can be compared
    if full.long_run and not survey.has_stopped:
        # A stiff network can be solved further than it can be run, and its reductions show how far to look.
        quick = min([full, *full.cheaper], key=lambda subject: subject.expense)
        if surveys.of(quick).has_stopped and surveys.of(quick).duration > survey.duration:
            survey = surveys.of(quick)
    earliest = _first_slow_event(full)
    times = survey.times(earliest)
    affordable = surveys.of(full).affordable
    if survey.has_stopped and (times[-1] <= affordable or full.at_times(times)):
        return Horizon(times, ENDS)
    comes_to_rest = survey.has_stopped or (solved and not goes_on)
    return Horizon(survey.times(earliest, affordable), ENDS_LATER if comes_to_rest else GOES_ON)


def has_settled(values: Array) -> bool:
    """Whether runs (rows) on the GRID are alike early and late, and each is like the rest."""
    early = Distribution.sampled(values[:, EARLY])
    late = Distribution.sampled(values[:, LATE])
    change = distance([early._replace(error=0.0)], [late._replace(error=0.0)])
    return change.verdict(DRIFT) != "unsafe" and farthest_run(values[:, SETTLED]) < UNMIXED


def _first_slow_event(full: Subject) -> float:
    """Until then, an observable that a reduction averages over need not have relaxed to its average."""
    models = [s.model for s in full.cheaper if not s.failure and not fixes(s.model, full.question.observable)]
    rates = [model.propensities(model.initial_state).sum() for model in models]
    return max((1 / rate for rate in rates if rate), default=0.0)


def _has_stopped(model: Model, runs: Any, values: Array) -> bool:
    """Whether the observable no longer moves, and is not just waiting for a reaction that has yet to fire."""
    if np.ptp(values[:, LATE], axis=1).any():
        return False
    firings = float(runs["time"][-1]) * model.propensities(runs.isel(time=LATE)).mean(axis=0)
    return not np.any((firings > 0) & (firings < 1))


def _moves(solution: Solution, observable: str) -> bool:
    """Whether the observable still changes in the long run."""
    model = solution.model
    likeliest = np.argsort(-solution.probabilities)[:LIKELIEST]
    states = solution.states[likeliest[solution.probabilities[likeliest] > 0]]
    values = model.average(observable, states)
    fires = model.propensities(states) > 0
    return any(
        np.any(model.average(observable, states[where] + change) != values[where])
        for change, where in zip(model.changes, fires.T, strict=True)
        if where.any()
    )


def _survey(subject: Subject, budget: Allowance) -> Survey:
    """Double the runs until they die, explode, settle or grow too dear."""
    question = subject.question
    model = subject.model
    enough = RUN_EVENTS * question.max_events
    # Runs of a switch are not expected to settle, however long.
    longest = 2 * enough if question.asks_rate else LONGEST * enough
    share_of_pilot = min(FIRST_EVENTS, enough) / max(question.pilot.events, 1)
    duration = question.pilot.duration * min(share_of_pilot, 1)
    start = np.full((RUNS, len(GRID)), model.average(question.observable, model.initial_state)[0])
    survey = Survey(duration, duration, start, has_settled=False, has_stopped=False)
    is_steady = False
    for _ in range(MOST_DOUBLINGS):
        runs = subject.sample("survey", budget, 4 * RUNS * longest, simulate, duration * GRID, runs=RUNS)
        if isinstance(runs, Missing):
            break
        events = runs.attrs["events"] / RUNS
        values = model.average(question.observable, runs).reshape(RUNS, -1)
        watched = [values, *(with_own_names(runs)[name].values for name in model.variables)]
        was_steady = is_steady
        is_steady = 4 * events > enough and all(map(has_settled, watched))
        is_settled = is_steady and was_steady  # twice running, so that there is time to spare
        has_stopped = _has_stopped(model, runs, values)
        affordable = duration if events <= enough else survey.affordable
        survey = Survey(duration, affordable, values, is_settled, has_stopped)
        is_dead = has_stopped and not model.propensities(runs.isel(time=-1)).any()
        if is_dead or is_settled or 2 * events > longest:
            break
        duration *= 2
    return survey
