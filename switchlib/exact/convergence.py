"""Judge when a space is large enough for the long run and for a passage: when the answers stop moving."""

import numpy as np

from switchlib.errors import LimitError
from switchlib.exact.answers import Answers, ask
from switchlib.exact.blas import one_blas_thread
from switchlib.exact.fit import can_fit, too_large
from switchlib.exact.hidden_states import HiddenStates
from switchlib.exact.markov.chain import TINY, Effort
from switchlib.exact.projection import FALL, LEAST_FALL, LOWEST_EDGE, Limits, Round, project
from switchlib.exact.space import Space
from switchlib.models.model import Array, Model
from switchlib.models.start import Start, initial_start
from switchlib.models.transition import Transition, course
from switchlib.progress import Progress

FINEST_TOLERANCE = 1e-10  # rounding allows no better
READY_EDGE = 1e-4  # times the tolerance; until the edge is this light, rough answers only guide the growth
LOOSEST = 1e-4  # a larger tolerance does not make the space ready any sooner
NEXT_FALL = 10  # of the edge, that the next round can be expected to bring
MOST_FALL = 1e4  # that the estimate of the error takes credit for
SLACK = 100  # few of the runs that meet the edge would have passed, so it may be this much heavier

ROUGH_ACCURACY = 0.5  # of iteration, in rough answers,
ROUGH_FLOOR = 1e-16  # which ignore weights below this
ACCURACY = 3e-2  # of iteration, over the tolerance
FULL_ACCURACY = 1e-11  # when nothing is cut off

SMALL_SPACE = 2_000  # up to here, search on whatever the answers do
TRIAL_SIZE = 4_000  # here a short simulation looks at whether the states can fit at all


class Unreachable(ValueError):
    """The model never gets to basin B."""


def stationary(
    model: Model, transition: Transition | None, limits: Limits, first: Start | None = None
) -> Answers:
    """The long run and the passage, or else the passage alone, as for a count that grows for ever."""
    try:
        answers = Convergence(model, transition, limits, first, long_run=True).answers()
    except LimitError as refusal:
        reason = str(refusal)
    else:
        if transition or not answers.no_long_run:
            return answers
        reason = answers.no_long_run
    if not transition:
        raise LimitError(reason)
    return (
        Convergence(model, transition, limits, first, long_run=False).answers()._replace(no_long_run=reason)
    )


class Convergence:
    """Solves for the `long_run`, a passage, or both.

    The space grows from the initial state, or from the `first` states, whose chances are a guess at weights.
    """

    def __init__(
        self,
        model: Model,
        transition: Transition | None,
        limits: Limits,
        first: Start | None,
        *,
        long_run: bool,
    ) -> None:
        self.first = first or initial_start(model)
        self.space = Space(model, model.jumps, limits.max_memory, self.first.rows.astype(np.int64))
        self.way = None if transition is None else course(model, transition, needs_a=False)
        self.long_run = long_run
        self.tolerance = tolerance = max(limits.tolerance, FINEST_TOLERANCE)
        self.hidden = HiddenStates(self.space, self.way)
        self.ready_edge = READY_EDGE * min(tolerance, LOOSEST)
        self.slack = float(np.clip(0.1 / tolerance, 1, SLACK))
        self.last: Answers | None = None  # where iteration starts
        self.reference: Answers | None = None  # the answers that the next are compared with
        self.has_had_trial = False

    def answers(self) -> Answers:
        """Answers whose error is within the tolerance."""
        with one_blas_thread, Progress("solve") as progress:
            answers, _, weights, *_ = project(
                self.space, self._round, self.first.chances + TINY, progress.update
            )
        way = self.way
        misses_b = way and not (answers.crossing and answers.crossing.in_b.any())
        if way and misses_b and answers.edge < LOWEST_EDGE:
            proviso = f" with a probability above {LOWEST_EDGE:g}" if answers.on_edge.any() else ""
            raise Unreachable(
                f"The target cannot be reached: the model gets to no state beyond b={way.as_given(way.b):.9g}"
                f"{proviso}. Check that edge and the initial state. The edge itself is not in basin B, so "
                "for the extinction of a species give b=1."
            )
        if misses_b or answers.error > self.tolerance:
            raise too_large(self.space, weights, answers.lost)
        return answers

    def _round(self, guess: Array) -> Round[Answers]:
        answers = self.last = self._solve(guess)
        weights = answers.weights
        light = self.ready_edge / FALL
        if self._is_ready(answers):
            answers = answers._replace(error=self._error(answers))
            reference = self.reference
            if reference and reference.long_run:
                answers = answers._replace(earlier=(reference.long_run.probabilities, reference.at_edge))
            if not reference or not reference.edge / LEAST_FALL < answers.edge <= reference.edge:
                self.reference = answers
            badly_cut = max(answers.edge / (self.slack * self.tolerance), LOWEST_EDGE)
            answers, weights = self.hidden.look(answers, badly_cut, self.tolerance)
            light = min(light, 0.1 * self.slack * self.tolerance * answers.narrowest)
        is_searching = bool(answers.no_long_run or answers.no_passage_time) or len(self.space) < SMALL_SPACE
        is_enough = answers.error <= self.tolerance and not is_searching
        if not is_enough and not self.has_had_trial and len(self.space) >= TRIAL_SIZE:
            self._make_trial(answers)
        return Round(answers, is_enough, weights, light, is_searching)

    def _make_trial(self, answers: Answers) -> None:
        """Refuse in seconds, where filling the memory would take minutes."""
        self.has_had_trial = True
        space = self.space
        stop = {"order": self.way.order, "high": self.way.b} if self.way and not self.long_run else {}
        if not can_fit(space.model, space.room, self.ready_edge / FALL, **stop):
            raise too_large(space, answers.weights, answers.lost)

    def _is_ready(self, answers: Answers, after_fall: float = 1) -> bool:
        return answers.class_edge <= after_fall * self.ready_edge and answers.lost <= self.tolerance

    def _solve(self, guess: Array) -> Answers:
        """Roughly while the space is plainly too small, and otherwise in full."""
        space = self.space
        earlier = self.last
        is_cut = space.on_edge.any()
        if is_cut and earlier and not self._is_ready(earlier, NEXT_FALL) and len(space) > SMALL_SPACE:
            rough = Effort(ROUGH_ACCURACY, space.spare_memory, ROUGH_FLOOR)
            earlier = ask(space, self.long_run, None if self.long_run else self.way, guess, earlier, rough)
            if not self._is_ready(earlier):
                return earlier
            guess = earlier.weights
        effort = Effort(ACCURACY * self.tolerance if is_cut else FULL_ACCURACY, space.spare_memory)
        return ask(space, self.long_run, self.way, guess, earlier, effort)

    def _error(self, answers: Answers) -> float:
        """The largest of what was lost, what may pass the edge, and how far the answers have yet to move."""
        if not answers.on_edge.any():
            return 0.0
        bypass = answers.edge / answers.narrowest
        bypass = max(bypass / self.slack, min(bypass, self.tolerance, LOOSEST))  # slack earns no more digits
        return max(
            answers.lost, bypass, _remaining_change(self.reference, answers), ACCURACY * self.tolerance
        )


def _remaining_change(old: Answers | None, new: Answers) -> float:
    """An estimate of how far the `new` answers would still move if the space grew for ever.

    The error falls about as fast as the edge. To leave a margin, take it to fall as the square root.
    """
    if new.edge < LOWEST_EDGE:
        return 0.0
    if not old:
        return np.inf
    fall = min(old.edge / new.edge, MOST_FALL)
    change = _change(old, new)
    return change / (fall**0.5 - 1) if fall >= LEAST_FALL else old.error + change


def _change(old: Answers, new: Answers) -> float:
    """In total variation for the distribution, and relative for mean squares of counts and the passage."""
    changes = []
    if old.long_run and new.long_run:
        after = new.long_run.probabilities
        moved = after - np.pad(old.long_run.probabilities, (0, len(after) - len(old.states)))
        changes.append(np.abs(moved).sum() / 2)
        squares = new.states**2.0
        changes.append(np.max(np.abs(moved @ squares) / np.maximum(after @ squares, 1)))
    if old.crossing and new.crossing:
        changes.append(_relative(old.crossing.passage.arrived, new.crossing.passage.arrived))
        changes.append(_relative(old.crossing.passage.mean_time, new.crossing.passage.mean_time))
        changes.append(_relative(old.crossing.rate or 0, new.crossing.rate or 0))
    return float(max(changes))


def _relative(old: float, new: float) -> float:
    """The change of a number that is not negative, and may be infinite."""
    if old == new:
        return 0.0
    return abs(new - old) / max(old, new) if max(old, new) < np.inf else 1.0
