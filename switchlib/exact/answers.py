"""The long run, the passage to B and the rate from A to B, on one space of states."""

from typing import NamedTuple

import numpy as np

from switchlib.exact.markov.chain import TINY, Chain, Effort
from switchlib.exact.markov.long_run import LongRun, long_run
from switchlib.exact.markov.passage import Passage, first_passage, last_in_a
from switchlib.exact.space import Space
from switchlib.labels import defined_values
from switchlib.models.model import Array
from switchlib.models.transition import Course

LONGEST_TAIL = 1e4  # times what the edge holds of a mean, that may lie beyond it


class Crossing(NamedTuple):
    """The passage to B, and the rate from A to B if there is one."""

    in_a: Array
    in_b: Array
    passage: Passage
    last_in_a: Array | None = None
    rate: float | None = None
    restarts: bool = False  # whether the rate is that of a process that starts again on reaching B


class Answers(NamedTuple):
    """What one space says. A part that was not asked for is None."""

    states: Array
    chain: Chain  # its exits are the jumps that lead to the sink
    on_edge: Array  # the states with a jump that is dropped, or leads to the sink
    weights: Array  # how much each state matters to any of the answers
    long_run: LongRun | None
    crossing: Crossing | None
    spare_memory: float
    error: float = np.inf
    earlier: tuple[Array, Array] | None = None  # the long run and `at_edge`, on a smaller space
    no_long_run: str | None = None  # why the long run and the rate cannot stand,
    no_passage_time: str | None = None  # and why the passage time cannot

    @property
    def edge(self) -> float:
        """The largest weight on the edge."""
        return float(self.weights[self.on_edge].max(initial=0))

    @property
    def class_edge(self) -> float:
        """The same within the closed classes, where jumps are dropped and not counted as lost."""
        return float(self.weights[self.long_run.dropped > 0].max(initial=0)) if self.long_run else 0.0

    @property
    def at_edge(self) -> Array:
        """The probability that the long run has in each state of the edge, or loses there on its way."""
        assert self.long_run
        return self.long_run.probabilities * self.on_edge + self.long_run.passing * self.chain.exits

    def error_of_mean(self, values: Array) -> float:
        """An estimate for the long-run mean of these values, one for each state.

        It is what the edge holds of the mean, times how far the mean has lately moved for each unit of that.
        """
        assert self.long_run
        held = self.at_edge @ np.abs(values)
        if not self.earlier:
            return float(held)
        probabilities, at_edge = self.earlier
        known = values[: len(at_edge)]
        moved = abs(self.long_run.probabilities @ values - probabilities @ known)
        fall = max(at_edge @ np.abs(known) - held, moved / LONGEST_TAIL, TINY)
        return float(held * max(moved / fall, 1))

    @property
    def narrowest(self) -> float:
        """About the weight of a state that every passage to B visits once."""
        if not self.crossing or not self.crossing.passage.arrived:
            return 1.0
        passage = self.crossing.passage
        jumps = passage.before_b @ self.chain.totals if self.long_run else 1.0
        return float(passage.arrived / max(jumps, 1.0))

    @property
    def lost(self) -> float:
        """The most probability that any of the answers loses to the sink."""
        return max(
            self.long_run.lost if self.long_run else 0.0,
            self.crossing.passage.lost if self.crossing else 0.0,
        )


def ask(
    space: Space,
    has_long_run: bool,
    way: Course | None,
    guess: Array,
    earlier: Answers | None,
    effort: Effort,
) -> Answers:
    """Iteration starts from the `earlier` answers, and from the `guess` at the weights of new states."""
    chain = space.chain
    on_edge = space.on_edge
    weights = [np.zeros(len(space))]
    in_long_run = crossing = None
    if has_long_run:
        old = earlier and earlier.long_run
        shapes = old.probabilities * (old.passing == 0) if old else None
        in_long_run = long_run(chain, _extended(shapes, guess), _extended(old and old.passing, guess), effort)
        chain = in_long_run.chain
        on_edge = on_edge | (in_long_run.dropped > 0)
        weights.append(in_long_run.weights)
    if way:
        crossing = _crossing(space, way, chain, in_long_run, guess, earlier and earlier.crossing, effort)
        before_b = crossing.passage.before_b
        weights.append(before_b / (before_b.sum() or 1) if in_long_run else before_b * chain.totals)
        if crossing.last_in_a is not None:
            weights.append(crossing.last_in_a / crossing.last_in_a.sum())
    return Answers(
        space.states, chain, on_edge, np.max(weights, axis=0), in_long_run, crossing, effort.memory
    )


def _extended(old: Array | None, guess: Array) -> Array:
    """Old values where there are some, and the guess, on their scale, elsewhere."""
    if old is None or not old.any():
        return guess
    heaviest = old.argmax()
    extended = guess * (old[heaviest] / max(guess[heaviest], 1e-10))
    extended[: len(old)] = np.where(old > 0, old, extended[: len(old)])
    return extended


def _crossing(
    space: Space,
    way: Course,
    chain: Chain,
    in_long_run: LongRun | None,
    guess: Array,
    old: Crossing | None,
    effort: Effort,
) -> Crossing:
    order = defined_values(space.model, "The order parameter", way.order, space.states)
    in_a = order < way.a
    in_b = order >= way.b
    passage = first_passage(chain, in_b, _extended(old and old.passage.before_b, guess), effort)

    times = in_long_run.probabilities if in_long_run else np.zeros(len(order))
    returns = times[in_a].any() and times[in_b].any() and not passage.trapped.any()
    if not returns:  # then the process restarts on reaching B
        times = passage.before_b
    is_sure = returns or (passage.arrived and passage.mean_time < np.inf)
    if not times[in_a].any() or not is_sure:
        return Crossing(in_a, in_b, passage)
    times = times / times.sum()
    share = last_in_a(chain, in_a, in_b, times, _extended(old and old.last_in_a, times), effort)
    rate = float(share @ (chain.jumps @ in_b) / share.sum())
    return Crossing(in_a, in_b, passage, share, rate, restarts=not returns)
