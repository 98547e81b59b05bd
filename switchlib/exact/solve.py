"""Solve the master equation of any model, on a truncation that finds itself."""

import warnings
from contextlib import suppress
from typing import Any

from switchlib.errors import BeyondTable, LimitError, positive
from switchlib.exact.answers import Questions
from switchlib.exact.blas import one_blas_thread
from switchlib.exact.peaks import Occupancy, warn_if_no_valley
from switchlib.exact.refusal import spreading, too_large
from switchlib.exact.runaway import without_runaways
from switchlib.exact.solution import Solution
from switchlib.exact.space import Space
from switchlib.exact.stages import Limits, Uncountable
from switchlib.exact.time_course import TimeCourse
from switchlib.exact.truncation import LOWEST_EDGE, Outcome, Truncation
from switchlib.labels import as_times
from switchlib.models.model import Array, Model, check_model
from switchlib.models.start import as_start, initial_start
from switchlib.models.transition import Course, Transition, course, warn_if_seldom_in_basin
from switchlib.progress import Progress

FINEST_TOLERANCE = 1e-10  # rounding allows no better
QUICK_STAGES = 100  # with more, sampling is the quicker way to a verdict
SHORT_TABLE = (
    "A table in the laws ends before the search for further peaks does. The answers are right unless there "
    "is another peak behind a deep valley. To rule that out, solve the reduced model itself, or write it "
    "with a wider table_range."
)


class Unreachable(ValueError):
    """The model never gets to basin B."""


def solve(
    model: Model,
    transition: Transition | None = None,
    *,
    times: Any = None,
    start: Any = None,
    tolerance: float = 1e-5,
    max_memory: float = 2e9,
) -> Solution:
    """The stationary distribution and, given a transition, its rate, passage time and committor.

    The space of states grows from the initial state until the answers stop moving. If the process can
    end in several ways, the distribution is that of the long run from the initial state. If some runs
    grow for ever, a warning gives their probability.

    Parameters
    ----------
    times
        When to give the distribution as it relaxes from the initial state, and the chance of not
        yet having reached B. A model with events or pulses has only these two answers.
    start
        In place of the initial state, an earlier `Solution` or result of `simulate`, as for `simulate`.
        There are then only those two answers too.
    tolerance
        The error at which to stop: relative for the rate and the passage time, and in total variation
        for distributions, so it does not cover their far tails.
    max_memory
        Bytes, for the whole call. A model that needs more raises `LimitError`.

    Examples
    --------
    >>> import switchlib as sl
    >>> flip = sl.Transition("lambda", a=-25, b=25)
    >>> exact = sl.solve(sl.genetic_switch("ED2"), flip)
    >>> print(f"{exact.rate:.3e}")
    9.995e-06
    >>> int(abs(exact.distribution("lambda").idxmax()))
    26
    """
    check_model(model, stationary=times is None)
    times = None if times is None else as_times(times)
    tolerance = max(positive("tolerance", tolerance, below=1), FINEST_TOLERANCE)
    max_memory = positive("max_memory", max_memory)
    if start is not None or model.protocol:
        if times is None:
            raise ValueError(
                "start= gives the distribution at time 0. Say when to look again, with times=[...]."
            )
        first = initial_start(model) if start is None else as_start(model, start)
        return TimeCourse(model, transition, times, first, Limits(tolerance, max_memory))
    way = None if transition is None else course(model, transition, needs_a=False)
    questions = Questions(long_run=True, way=way, times=times)
    space, outcome = _converge(model, questions, tolerance, max_memory)
    if outcome.error > tolerance and (way or times is not None):
        # A count may grow for ever and still have a passage time, or a distribution at time t.
        del space, outcome
        space, outcome = _converge(model, questions._replace(long_run=False), tolerance, max_memory)
    solution = _solution(space, outcome, transition, questions, tolerance)
    warn_about(solution)
    return solution


def solve_only(
    model: Model,
    transition: Transition | None = None,
    times: Array | None = None,
    *,
    long_run: bool,
    tolerance: float,
    max_memory: float,
) -> Solution:
    """`solve` for checked input, with or without the `long_run` and with no second try.

    It warns only of poor basins. The caller must look at the solution's `caveat`. A protocol that is
    beyond the solver, or would take it long, raises `LimitError`.
    """
    if model.protocol and times is not None:
        limits = Limits(tolerance, max_memory, QUICK_STAGES)
        try:
            return TimeCourse(model, transition, times, initial_start(model), limits)
        except Uncountable as error:
            raise LimitError(str(error)) from None
    way = None if transition is None else course(model, transition, needs_a=False)
    questions = Questions(long_run, way, times)
    space, outcome = _converge(model, questions, tolerance, max_memory)
    solution = _solution(space, outcome, transition, questions, tolerance)
    _warn_of_poor_basins(solution, stacklevel=3)
    return solution


def warn_about(solution: Solution) -> None:
    """Give all of `solve`'s warnings, as from the line that called it."""
    if solution.caveat:
        warnings.warn(solution.caveat, stacklevel=3)
    _warn_of_poor_basins(solution, stacklevel=4)
    if not solution._answers.long_run and solution._share_in_a is not None:
        warnings.warn(
            "No stationary state fits in max_memory, so basin B is taken never to be left: the "
            "rate is that of a process restarted from the initial state on reaching B.",
            stacklevel=3,
        )


def _warn_of_poor_basins(solution: Solution, stacklevel: int) -> None:
    """Warn if a rate is not that of flipping between two stable states."""
    share = solution._share_in_a
    if share is None:
        return
    warn_if_seldom_in_basin(share, stacklevel + 1)
    if solution.transition and solution._answers.long_run and not solution.caveat:
        occupancy = Occupancy(solution.model, solution.states, solution.probabilities)
        warn_if_no_valley(occupancy, solution.transition, stacklevel + 1)


def _converge(
    model: Model, questions: Questions, tolerance: float, max_memory: float
) -> tuple[Space, Outcome]:
    """If the search for further peaks goes past the end of a table in the laws, start again without it."""
    with one_blas_thread, Progress("solve") as progress:
        with suppress(BeyondTable):
            space = Space(model, max_memory)
            return space, Truncation(space, questions, tolerance, progress.update).converge()
        space = Space(model, max_memory)
        outcome = Truncation(space, questions, tolerance, progress.update, searches=False).converge()
    if outcome.answers.long_run and not outcome.doubt:
        outcome = outcome._replace(doubt=SHORT_TABLE)
    return space, outcome


def _solution(
    space: Space, outcome: Outcome, transition: Transition | None, questions: Questions, tolerance: float
) -> Solution:
    """The last answers with their caveat, or a refusal."""
    answers = outcome.answers
    error = outcome.error
    caveat = outcome.doubt
    if questions.way:
        _check_target(questions.way, space, outcome)
    runs_away = error > tolerance
    if runs_away:
        partial = without_runaways(outcome.previous, answers, tolerance)
        if partial is None:
            raise too_large(space, outcome)
        answers, error = partial
        caveat = (
            f"With probability {error:.6g} the process runs away, or needs more states than fit in "
            f"max_memory. It spreads in {spreading(space.model, answers)}. The answers count those runs as "
            "never coming back."
        )
    elif caveat:
        error = 1.0
    return Solution(
        space.model,
        transition,
        questions.times,
        answers,
        error=error,
        caveat=caveat,
        runs_away=runs_away,
        spare_memory=space.spare_memory,
    )


def _check_target(way: Course, space: Space, outcome: Outcome) -> None:
    answers = outcome.answers
    if answers.crossing and answers.crossing.in_b.any():
        return
    if answers.edge > LOWEST_EDGE:
        raise too_large(space, outcome)
    proviso = f" with a probability above {LOWEST_EDGE:g}" if answers.on_edge.any() else ""
    raise Unreachable(
        f"The target cannot be reached: the model gets to no state beyond b={way.as_given(way.b):.9g}"
        f"{proviso}. Check that edge and the initial state. The edge itself is not in basin B, so for the "
        "extinction of a species give b=1."
    )
