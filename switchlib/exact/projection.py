"""The finite state projection: solve the master equation on some of its states, and add more until they do.

Jumps that leave the states kept lead to a sink. What remains is too low in every state, by no more in all
than the sink holds, so the sink bounds the error (Munsky and Khammash, J. Chem. Phys. 124, 044104, 2006).

`project` is the loop that grows the space for every question. `carry` asks for the distribution at given
times. In the long run any sink would fill, so `convergence.py` has another way to judge those answers.
"""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from switchlib.exact.fit import too_large
from switchlib.exact.growth import Step
from switchlib.exact.markov.chain import Chain, Effort
from switchlib.exact.markov.evolution import evolve
from switchlib.exact.markov.graph import reachable
from switchlib.exact.markov.occupation import Stalled
from switchlib.exact.space import Space
from switchlib.labels import check_size
from switchlib.models.model import Array

# The *edge* is the largest weight of a state that has a jump cut off.
FALL = 100  # of the edge, that a round aims for at least
LEAST_FALL = 2  # for it to count as having fallen
LOWEST_EDGE = 1e-250  # floats end soon after
LEAST_GROWTH = 1.25  # of the number of states in a round,
MOST_GROWTH = 3
HEAD_START = 100  # beside so many more, since small spaces cost nothing

LOOKS = 16  # at the distribution on its way, to see which states it passes through
CHEAP_SPACE = 20_000  # beyond so many states,
SLACK = 20  # so many times as much may be lost

Answer = TypeVar("Answer")
Report = Callable[[str], None]


class Limits(NamedTuple):
    """What a call of `solve` aims at, and may spend."""

    tolerance: float
    max_memory: float
    max_stages: int = 10**6  # each takes milliseconds


class Round(NamedTuple, Generic[Answer]):
    """What a question makes of the states so far."""

    answer: Answer
    is_enough: bool
    weights: Array  # how much each state matters to the answer
    light: float  # states that weigh less are not expected to matter
    is_searching: bool = False  # for something that the weights do not show


def project(
    space: Space, solve: Callable[[Array], Round[Answer]], guess: Array, report: Report
) -> Round[Answer]:
    """Solve and grow by turns, until the states are enough or no more can be added.

    `solve` is given a `guess` at the weights, and `report` a note on each round.
    """
    report(f"{len(space):,} states")
    found = solve(guess)
    earlier_edge = np.inf
    while True:
        size = len(space)
        edge = found.weights[space.on_edge].max(initial=0)
        if found.is_enough or size >= space.room or edge < LOWEST_EDGE:
            return found

        most = MOST_GROWTH * (size + HEAD_START)
        if LEAST_GROWTH * most > space.room:  # the last step is no tiny one
            most = space.room
        threshold = min(edge / FALL, found.light)
        is_creeping = edge > earlier_edge / LEAST_FALL
        is_blind = is_creeping or found.is_searching
        fewest = min(int(LEAST_GROWTH * size) + HEAD_START, most) if is_blind else size + 1
        # While the edge stays heavy, guesses that dwindle to nothing must not stop the growth.
        is_stuck = is_creeping and edge > FALL * found.light
        guess = space.grow(found.weights, Step(threshold, fewest, most, LOWEST_EDGE * is_stuck))
        if len(space) == size:
            return found
        earlier_edge = edge
        report(f"{len(space):,} states")
        try:
            found = solve(guess)
        except Stalled:  # the states fit in memory, but the work on them does not
            return found._replace(weights=guess)


class Carried(NamedTuple):
    """The probability of each state (columns) at each time (rows).

    A chance p that follows from these, then or later, is off by at most about ``error * (p + floor)``.
    """

    probabilities: Array
    lost: float  # in the sink, by the last time
    error: float


def carry(space: Space, start: Array, times: Array, accuracy: float, floor: float, report: Report) -> Carried:
    """The distribution at each of the `times`, from a `start` on the first states of the space.

    The `accuracy` is relative for chances down to the `floor`. With a floor of 1 it is absolute.
    """
    stops = np.union1d(times, np.linspace(0, times[-1], LOOKS + 1))
    allowed = accuracy * floor

    def solve(_guess: Array) -> Round[Carried]:
        check_size(len(stops) * space.states.size)
        first = np.pad(start, (0, len(space) - len(start)))
        is_used = reachable(space.chain.jumps, first > 0)
        chain = space.chain.part(is_used)
        effort = Effort(accuracy, space.spare_memory, floor)
        moving, stepping_error = evolve(chain, first[is_used], stops, effort)
        lost = moving[-1, -1]  # the last column is the sink
        probabilities = np.zeros((len(times), len(space)))
        probabilities[:, is_used] = moving[np.searchsorted(stops, times), :-1]
        carried = Carried(probabilities, lost, lost / floor + stepping_error)
        is_enough = lost <= allowed * (1 if len(space) < CHEAP_SPACE else SLACK)

        # The loss falls about as fast as the edge.
        weights = np.zeros(len(space))
        weights[is_used] = _highest(chain, moving, stops, effort) + FALL * LOWEST_EDGE
        edge = weights[space.on_edge].max(initial=0)
        return Round(carried, is_enough, weights, light=0.1 * edge * allowed / max(lost, allowed))

    found = project(space, solve, start, report)
    if not found.is_enough:
        raise too_large(space, found.weights, found.answer.lost)
    return found.answer


def _highest(chain: Chain, moving: Array, stops: Array, effort: Effort) -> Array:
    """The most that each state holds. If most is in the sink by the first look, look sooner."""
    first_look = stops[-1] / LOOKS
    while moving[np.searchsorted(stops, first_look), -1] > moving[0].sum() / 2:
        stops = np.linspace(0, first_look, LOOKS + 1)
        moving, _ = evolve(chain, moving[0, :-1], stops, effort)
        first_look /= LOOKS
    return moving[:, :-1].max(axis=0)
