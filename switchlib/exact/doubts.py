"""Reasons to distrust answers that have stopped moving: what a larger space may yet bring to light."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from switchlib.engine import states_met
from switchlib.exact.answers import Answers, Crossing, Questions
from switchlib.exact.space import Space
from switchlib.exact.stable_states import steady_states
from switchlib.expressions.tree import names
from switchlib.markov.chain import ENDLESS, HORIZON
from switchlib.markov.graph import reachable
from switchlib.markov.long_run import LongRun
from switchlib.models.model import Array

FIRST_TRIAL = 100_000  # jumps of a trial run,
LONGER = 4  # which is made so many times as long
JUMPS_PER_STATE = 20  # while it meets a new state this often


class Doubts:
    """The checks for one space as it grows."""

    def __init__(self, space: Space, questions: Questions) -> None:
        self.space = space
        self.model = space.model
        self.questions = questions

    def about(self, answers: Answers, light: float, tolerance: float) -> str | None:
        """The first doubt, as a sentence. States that weigh less than `light` may be badly cut."""
        if answers.crossing and self._may_reach_b(answers.crossing, answers.on_edge):
            return (
                "Some runs end among states from which no way to B was found, so the passage time is "
                "taken to be infinite. It may only be very long."
            )
        if not answers.long_run:
            return None
        if answers.long_run.passing.sum() > ENDLESS:
            return (
                f"The process has not settled by the time {HORIZON:.0e}, the longest that floats can follow. "
                "The long-run distribution is the one at about that time, and longer times count as infinite."
            )
        if answers.long_run.dropped.any() and (missed := self._missed_point(answers)):
            return missed
        if _cut_off_share(answers.long_run, light) > tolerance:
            return (
                "The long-run distribution has peaks with too deep a valley between them to follow. "
                "Their shapes are right, but not how the probability is shared among them."
            )
        return None

    def cannot_fit(self, weight: float) -> bool:
        """Whether a simulation shows more states above this `weight` than there is room for."""
        questions = self.questions
        limit = self.space.limit
        stop: dict[str, Any] = {}
        if not questions.long_run and questions.times is not None:
            stop = {"until": float(questions.times[-1])}
        elif not questions.long_run and questions.way:
            stop = {"order": questions.way.order, "high": questions.way.b}
        jumps = FIRST_TRIAL
        met = states_met(self.model, jumps, limit, **stop)
        earlier = met
        while jumps / JUMPS_PER_STATE < met <= limit:
            jumps *= LONGER
            earlier = met
            met = states_met(self.model, jumps, limit, **stop)
        # A run of n jumps meets the states down to a weight of about 1/n. In two variables or more,
        # each further factor in n adds at least as many as the last.
        factors_to_go = max(math.log(1 / (weight * jumps), LONGER), 0)
        return met + factors_to_go * (met - earlier) > limit

    def _may_reach_b(self, crossing: Crossing, on_edge: Array) -> bool:
        """Whether the traps on the way to B could be the truncation's doing."""
        way = self.questions.way
        if not crossing.passage.arrived or not way:
            return bool(on_edge.any())
        read = np.isin(self.model.variables, names(way.order))
        is_cut = self.space.cut_channels[crossing.passage.trapped].any(axis=0)
        return bool(self.model.changes[is_cut][:, read].any())

    def _missed_point(self, answers: Answers) -> str | None:
        """A fixed point with no inner state near it, or with a state near it behind a dropped jump.

        Being near allows for one jump and for Poisson noise.
        """
        changes = np.abs(self.model.changes[self.space.rates.any(axis=0)])
        is_stuck = ~changes.any(axis=0)  # such as an autocatalyst that starts at 0
        least_jump = np.where(changes, changes, changes.max(axis=0)).min(axis=0)
        is_reached = reachable(answers.chain.jumps, answers.chain.start > 0)
        for point, is_stable in self._fixed_points:
            reach = least_jump + np.sqrt(np.abs(point)) + 0.5
            is_off_limits = np.any(is_stuck & (np.abs(answers.states[0] - point) > reach))
            is_near = np.all(np.abs(answers.states - point) <= reach, axis=1)
            is_held = np.any(is_near & ~self.space.on_edge) and is_reached[is_near].all()
            if not is_held and not is_off_limits:
                kind = "are also stable" if is_stable else "have a pass, or a way to die out,"
                return (
                    f"The rate equations {kind} at {self.model.describe(point)}, which is too unlikely a "
                    "state to get to. The long-run distribution leaves out what lies there. Start there to "
                    "solve for it."
                )
        return None

    @cached_property
    def _fixed_points(self) -> list[tuple[Array, bool]]:
        """The stable states of the rate equations, and then the saddles between them."""
        found = [state for state in steady_states(self.model) if state.unstable <= 1]
        return [(state.in_terms_of(self.model), not state.unstable) for state in found]


def _cut_off_share(long_run: LongRun, light: float) -> float:
    """The probability of the states that only `light` ones join to the bulk of their class."""
    is_heavy = long_run.probabilities > light
    if not is_heavy.any():
        return 0.0
    _, piece = csgraph.connected_components(long_run.chain.jumps[is_heavy][:, is_heavy], directed=False)
    masses = np.bincount(piece, long_run.probabilities[is_heavy])
    bulk = np.zeros(len(is_heavy))
    np.maximum.at(bulk, long_run.component[is_heavy], masses[piece])
    return float(masses.sum() - bulk.sum())
