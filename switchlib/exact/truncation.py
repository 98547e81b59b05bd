"""Enlarge the space until the answers stop moving, or it is full.

Each round solves, and then adds the successors of the states that weigh more than a threshold. The
*edge* is the largest weight of a state that has a jump cut off.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from switchlib.exact.answers import Answers, Questions, ask
from switchlib.exact.doubts import Doubts
from switchlib.exact.growth import Step
from switchlib.exact.movement import remaining_change
from switchlib.exact.space import Space
from switchlib.markov.chain import Effort
from switchlib.markov.occupation import Stalled
from switchlib.models.model import Array

# How the space grows.
STEP = 1e-2  # the next threshold, over the edge
LOWEST_EDGE = 1e-250  # floats end soon after
FIRST_SIZE = 500  # the most states of the first round
MOST_GROWTH = 3  # of the number of states, in a later round
LEAST_GROWTH = 1.25  # the same, in a search or while the edge does not fall
LEAST_FALL = 2  # of the edge, for it to count as having fallen

# How well each round is solved.
READY_EDGE = 1e-4  # times the tolerance; until the edge is this light, rough answers only guide the growth
LOOSEST = 1e-4  # a larger tolerance does not make the space ready any sooner
NEXT_FALL = 10  # of the edge, that the next round can be expected to bring
ROUGH_ACCURACY = 0.5  # of iteration, in those answers,
ROUGH_FLOOR = 1e-16  # which ignore weights below this
ACCURACY = 3e-2  # of iteration, over the tolerance
FULL_ACCURACY = 1e-11  # when nothing is cut off

# What changes with the number of states.
SMALL_SPACE = 2_000  # up to here, search on whatever the answers do
CHEAP_SPACE = 10_000  # up to here, the edge over the narrowest pass counts in full as an error,
WIDE_SLACK = 100  # and beyond, divided by this
TRIAL_SIZE = 4_000  # here a short simulation looks at whether the states can fit at all,
HOPELESS_SIZE = 250_000  # and if they cannot, the space stops once the share lost is steady, or here


class Outcome(NamedTuple):
    """The last answers, their `error`, and what casts `doubt` on them if anything does."""

    answers: Answers
    error: float
    doubt: str | None
    previous: Answers | None  # on a smaller space
    stall: str | None = None  # why a larger one could not be solved


class Truncation:
    """One space as it grows. `report` is given a note on each round.

    While the space is small, it `searches` on for peaks that the answers so far do not show. Without that,
    it takes only the states that its answers, or a doubt, call for.
    """

    def __init__(
        self,
        space: Space,
        questions: Questions,
        tolerance: float,
        report: Callable[[str], None],
        *,
        searches: bool = True,
    ) -> None:
        self.space = space
        self.questions = questions
        self.tolerance = tolerance
        self.report = report
        self.searches = searches
        self.doubts = Doubts(space, questions)
        self.ready_edge = READY_EDGE * min(tolerance, LOOSEST)
        self.is_hopeless = False

    def converge(self) -> Outcome:
        """Stop when the error is within the tolerance and nothing is in doubt, or when the space is full."""
        questions = self.questions
        outcome = None
        if questions.times is not None and (questions.long_run or questions.way):
            # Time stepping is dear, so it waits for the rest.
            outcome = self._enlarge(questions._replace(times=None), None)
            if outcome.error > self.tolerance and questions.long_run:
                return outcome
        return self._enlarge(questions, outcome)

    def _enlarge(self, questions: Questions, outcome: Outcome | None) -> Outcome:
        """Ask, judge and grow, round after round, going on from an earlier `outcome` if there is one."""
        guess = outcome.answers.weights if outcome else np.ones(1)
        previous = outcome.previous if outcome else None
        reference: Answers | None = None  # the answers that the next are compared with
        while True:
            self.report(f"{len(self.space):,} states")
            try:
                answers = self._ask(questions, guess, outcome.answers if outcome else None)
            except Stalled as stall:
                if outcome is None:
                    raise
                return outcome._replace(error=outcome.error if reference else np.inf, stall=str(stall))
            is_final = self._is_final(answers, previous)
            error = np.inf
            doubt = None
            if self._is_ready(answers):
                error = self._error(answers, reference)
                doubt = self._doubt(answers)
                if not reference or _has_fallen(reference, answers) or answers.edge > reference.edge:
                    reference = answers
                elif is_final and outcome and outcome.error <= self.tolerance:
                    return outcome  # the search ended with a step too small to judge by
            outcome = Outcome(answers, error, doubt, previous)

            is_searching = doubt is not None or (self.searches and len(self.space) < SMALL_SPACE)
            if is_final or (error <= self.tolerance and not is_searching):
                return outcome
            is_creeping = previous is not None and not _has_fallen(previous, answers)
            guess = self._grow(answers, is_searching, is_creeping)
            previous = answers

    def _is_final(self, answers: Answers, previous: Answers | None) -> bool:
        """Whether the space cannot grow, or would grow to no purpose."""
        if len(self.space) >= self.space.limit or answers.edge < LOWEST_EDGE:
            return True
        if not self.is_hopeless or not previous or len(previous.states) < TRIAL_SIZE:
            return False
        return abs(answers.lost - previous.lost) <= self.tolerance

    def _is_ready(self, answers: Answers, after_fall: float = 1) -> bool:
        return answers.class_edge <= after_fall * self.ready_edge and answers.lost <= self.tolerance

    def _ask(self, questions: Questions, guess: Array, earlier: Answers | None) -> Answers:
        """Solve roughly while the space is plainly too small, and otherwise in full."""
        space = self.space
        memory = space.spare_memory
        if not space.on_edge.any():
            return ask(space, questions, guess, earlier, Effort(FULL_ACCURACY, memory))
        if earlier and not self._is_ready(earlier, after_fall=NEXT_FALL) and len(space) > SMALL_SPACE:
            guiding = Questions(long_run=True, way=None, times=None) if questions.long_run else questions
            earlier = ask(space, guiding, guess, earlier, Effort(ROUGH_ACCURACY, memory, ROUGH_FLOOR))
            # If a share is still lost in the last rounds, the answer may be that it runs away.
            is_split = self.tolerance < earlier.lost < 1 - self.tolerance
            is_late = self.is_hopeless or self._most_states() == space.limit
            if not self._is_ready(earlier) and not (is_split and is_late):
                return earlier
            guess = earlier.weights
        return ask(space, questions, guess, earlier, Effort(ACCURACY * self.tolerance, memory))

    @property
    def _slack(self) -> float:
        return 1.0 if len(self.space) < CHEAP_SPACE else max(min(WIDE_SLACK, 0.1 / self.tolerance), 1.0)

    def _error(self, answers: Answers, reference: Answers | None) -> float:
        """The largest of what was lost, what may pass the edge, and how far the answers have yet to move."""
        if not answers.on_edge.any():
            return 0.0
        moving = np.inf
        if answers.edge < LOWEST_EDGE:
            moving = 0.0
        elif reference and _has_fallen(reference, answers):
            moving = remaining_change(reference, answers)
        bypass = answers.edge / answers.narrowest
        bypass = max(bypass / self._slack, min(bypass, self.tolerance, LOOSEST))  # slack earns no more digits
        return max(answers.lost, bypass, moving, ACCURACY * self.tolerance)

    def _doubt(self, answers: Answers) -> str | None:
        light = max(answers.edge / (self._slack * self.tolerance), LOWEST_EDGE)
        return self.doubts.about(answers, light, self.tolerance)

    def _most_states(self) -> int:
        most = max(MOST_GROWTH * len(self.space), FIRST_SIZE)
        return most if 1.5 * most < self.space.limit else self.space.limit  # the last step is no tiny one

    def _grow(self, answers: Answers, is_searching: bool, is_creeping: bool) -> Array:
        space = self.space
        size = len(space)
        floor = LOWEST_EDGE * STEP**2
        threshold = STEP * min(answers.weights[space.on_edge].max(initial=0), self.ready_edge)
        if self._is_ready(answers):
            threshold = min(threshold, 0.1 * self._slack * self.tolerance * answers.narrowest)
        most = self._most_states()
        head_start = FIRST_SIZE // 5 if self.searches else 1
        fewest = min(int(LEAST_GROWTH * size) + head_start, most) if is_searching or is_creeping else size + 1
        # While the edge stays heavy, guesses that dwindle to the floor must not stop the growth.
        least = LOWEST_EDGE if is_creeping and not self._is_ready(answers) else 0.0
        guess = space.grow(answers.weights, Step(max(threshold, floor), floor, fewest, most, least))
        if size < TRIAL_SIZE <= len(space) and self.doubts.cannot_fit(STEP * self.ready_edge):
            space.limit = min(space.limit, HOPELESS_SIZE)
            self.is_hopeless = True
        return guess


def _has_fallen(old: Answers, new: Answers) -> bool:
    return new.edge <= old.edge / LEAST_FALL
