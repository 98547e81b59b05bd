"""Look for peaks and traps that lie beyond a space, though the answers on it have stopped moving."""

from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from switchlib.exact.answers import Answers, Crossing
from switchlib.exact.markov.chain import ENDLESS, HORIZON
from switchlib.exact.markov.graph import reachable
from switchlib.exact.markov.long_run import LongRun
from switchlib.exact.space import Space
from switchlib.exact.stable_states import steady_states
from switchlib.models.expressions import evaluate, names
from switchlib.models.model import Array
from switchlib.models.transition import Course

_USE_TIMES = "Solve with times=[...] to see what happens from this start."
_UNSETTLED = f"The process has not settled by the time {HORIZON:.0e}, where floats end. {_USE_TIMES}"
_DEEP_VALLEY = f"The long run has peaks with too deep a valley between them to weigh them. {_USE_TIMES}"
_NO_WAY = (
    "Some runs end among states from which no way to B was found, so the passage time is infinite or too "
    f"long to tell. {_USE_TIMES}"
)


class HiddenStates:
    """The search in one space as it grows. A passage is along the `way`."""

    def __init__(self, space: Space, way: Course | None) -> None:
        self.space = space
        self.model = space.model
        self.way = way

    def look(self, answers: Answers, badly_cut: float, tolerance: float) -> tuple[Answers, Array]:
        """The answers with the reasons for which any cannot stand yet, and the weights by which to grow.

        States that weigh less than `badly_cut` may have lost jumps that matter.
        """
        long_run = answers.long_run
        weights = answers.weights.copy()
        no_long_run = no_passage_time = None
        if long_run and _cut_off_share(long_run, badly_cut) > tolerance:
            no_long_run = _DEEP_VALLEY
        if long_run and long_run.passing.sum() > ENDLESS:
            no_long_run = _UNSETTLED
        for point in self._missed_points(answers) if long_run and long_run.dropped.any() else []:
            no_long_run = (
                f"The rate equations have a stable state, a pass or a way to die out at "
                f"{self.model.describe(point)}, which is too unlikely to get to. {_USE_TIMES}"
            )
            if self.way and not evaluate(self.way.goal, dict(zip(self.model.variables, point, strict=True))):
                no_passage_time = no_long_run
        if self.way and answers.crossing:
            is_behind = self._behind_dead_ends(answers.crossing)
            if is_behind.any():  # however seldom runs go there, a trap would make the mean time infinite
                weights[is_behind] /= weights[is_behind].max() or 1
            if is_behind.any() or self._is_falsely_infinite(answers.crossing, self.way):
                no_passage_time = _NO_WAY
        return answers._replace(no_long_run=no_long_run, no_passage_time=no_passage_time), weights

    def _behind_dead_ends(self, crossing: Crossing) -> Array:
        """The states that follow a reaction after which B has never been got to, unless a trap is known."""
        space = self.space
        is_target = np.zeros(len(space), bool)
        if crossing.passage.mean_time < np.inf:
            leads_to_b = reachable(space.chain.jumps.T, crossing.in_b)
            for successors in space.successors[crossing.passage.before_b > 0].T:
                targets = successors[successors >= 0]
                is_target[targets] |= not leads_to_b[targets].any()
        return reachable(space.chain.jumps, is_target)

    def _is_falsely_infinite(self, crossing: Crossing, way: Course) -> bool:
        """Whether an infinite passage time could be the doing of the truncation, or of the horizon."""
        passage = crossing.passage
        if not passage.trapped.any():
            return passage.mean_time == np.inf or not passage.arrived
        is_cut = (self.space.successors < 0) & (self.space.rates > 0)
        cut_changes = self.model.changes[is_cut[passage.trapped].any(axis=0)]
        is_read = np.isin(self.model.variables, names(way.order))
        return not passage.arrived or bool(cut_changes[:, is_read].any())

    def _missed_points(self, answers: Answers) -> list[Array]:
        """The fixed points with no inner state near them, or with a state near them behind a dropped jump.

        Being near allows for one jump and for Poisson noise.
        """
        changes = np.abs(self.model.changes[self.space.rates.any(axis=0)])
        is_stuck = ~changes.any(axis=0)  # such as an autocatalyst that starts at 0
        least_jump = np.where(changes, changes, changes.max(axis=0)).min(axis=0)
        is_reached = reachable(answers.chain.jumps, answers.chain.start > 0)
        missed = []
        for point in self._fixed_points:
            reach = least_jump + np.sqrt(np.abs(point)) + 0.5
            is_off_limits = np.any(is_stuck & (np.abs(answers.states[0] - point) > reach))
            is_near = np.all(np.abs(answers.states - point) <= reach, axis=1)
            is_held = np.any(is_near & ~self.space.on_edge) and is_reached[is_near].all()
            if not is_held and not is_off_limits:
                missed.append(point)
        return missed

    @cached_property
    def _fixed_points(self) -> list[Array]:
        """The saddles of the rate equations, and last the stable states, which a message should name."""
        found = reversed(steady_states(self.model))
        return [state.in_terms_of(self.model) for state in found if state.unstable <= 1]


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
