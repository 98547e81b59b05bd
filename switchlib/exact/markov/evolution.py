"""The distribution of a chain at given times, by uniformisation and by shift-and-invert Arnoldi steps."""

import math
from typing import Any

import numpy as np
from scipy import linalg, sparse, special

from switchlib.errors import LimitError
from switchlib.exact.markov.chain import Chain, Effort
from switchlib.exact.markov.occupation import Solver
from switchlib.models.state_set import Array

IMPLICIT_COST = 2_000  # ticks of the explicit method's clock that cost about as much as an implicit step
WIDEST = 30  # one implicit step serves times that differ by up to this factor
SHRINK = 4  # a step that fails is divided by this,
GROW = 1.3  # and lengthened slowly again, since a failure costs several steps
MAX_FAILURES = 200
MAX_BASIS = 60
POISSON_TAIL = 1e-20  # of the floor: the chance of more ticks than are followed
BEST_ACCURACY = 1e-8  # Arnoldi's method subtracts
DIED_OUT = 1e-6  # a mode that one Euler step shrinks so much is gone, and its rate would swamp the slow ones


def evolve(chain: Chain, start: Array, times: Array, effort: Effort) -> tuple[Array, float]:
    """The probability of each state (columns) at each of the sorted `times` (rows), and its error.

    One more column, the sink, holds what has left the chain. The error is relative for chances above
    ``effort.floor``.

    Explicit steps are cheap while they are short. Implicit ones do well on a distribution that spreads or
    settles. On one that travels they fail unless they are short too, so their length is found by trial.
    """
    speed = chain.totals.max()
    stops = np.unique(times[times > 0])
    current = np.append(start, 0.0)
    known = {0.0: current}
    now = error = 0.0
    longest = np.inf
    failures = 0
    while len(stops):
        ahead = stops - now
        ends = stops[ahead <= min(WIDEST * ahead[0], longest)]
        if not len(ends):
            ends = np.array([now + longest])
        is_early = speed * ends[0] <= IMPLICIT_COST  # a sharp start is hard for implicit steps
        is_short = speed * (ends[-1] - now) <= IMPLICIT_COST
        if is_early or is_short:
            reached = [_uniformised(chain, current, ends[0] - now, effort.floor)]
        else:
            share = effort._replace(accuracy=effort.accuracy * (ends[-1] - now) / times[-1])
            reached, step_error = _shift_invert(chain, current, ends - now, share)
            error += step_error
        if reached:
            known.update((end, row) for end, row in zip(ends, reached, strict=False) if end in stops)
            current = reached[-1]
            now = ends[len(reached) - 1]
            stops = stops[stops > now]
            longest *= GROW
        elif (failures := failures + 1) < MAX_FAILURES:
            longest = (ends[-1] - now) / SHRINK
        else:
            raise LimitError(
                "The distribution moves too fast to follow so far. Use earlier times, or simulate."
            )
    return np.array([known[time] for time in times]), error


def tail_reach(variance: Any, chance: float) -> Any:
    """A binomial or Poisson number exceeds its mean by more with at most this `chance` (Bernstein)."""
    exponent = -math.log(chance)
    return np.sqrt(2 * exponent * variance) + 2 * exponent / 3


def _uniformised(chain: Chain, start: Array, time: float, floor: float) -> Array:
    """Jump at the ticks of one fast Poisson clock, and average over the number of ticks.

    All terms are positive, so the smallest chances keep their relative precision.
    """
    totals = np.append(chain.totals, 0)
    speed = totals.max()
    if speed == 0:
        return start
    mean = speed * time
    onward = sparse.hstack([chain.jumps, sparse.csr_array(chain.exits[:, None])], format="csr")
    into = (onward.T / speed).tocsr()
    stay = 1 - totals / speed
    ticks = np.arange(int(mean + tail_reach(mean, POISSON_TAIL * floor)))
    chances = np.exp(special.xlogy(ticks, mean) - mean - special.gammaln(ticks + 1))
    result = np.zeros(len(start))
    for chance in chances / chances.sum():
        if chance:
            result += chance * start
        start = stay * start + into @ start[:-1]
    return result


def _shift_invert(chain: Chain, start: Array, times: Array, effort: Effort) -> tuple[list[Array], float]:
    """Arnoldi's method on one implicit Euler step, whose cost does not grow with stiffness.

    Each state is measured in a unit of about its own probability, or of the floor, so that the basis
    serves the small ones too. With the sink, the probabilities must keep their sum. Without that check,
    two small bases can agree that a travelling distribution is gone, long before it is.
    Returns the rows and their error, or no rows if it does not converge.
    """
    step = times[-1] / 20
    total = start.sum()
    accuracy = max(effort.accuracy, BEST_ACCURACY)
    floor = effort.floor
    euler = Solver(
        chain._replace(exits=chain.exits + 1 / step),
        effort._replace(accuracy=accuracy / 100, floor=1e-9 * floor),
        sources=MAX_BASIS,
    )

    def stepped(before: Array) -> Array:
        source = before[:-1]
        after = euler.occupation(source / step, source + start[:-1]) if source.any() else source
        return np.append(after, before[-1] + step * (after @ chain.exits))

    units = floor + start + stepped(start)
    norm = np.linalg.norm(start / units)
    basis = [start / units / norm]
    projected = np.zeros((MAX_BASIS + 1, MAX_BASIS))
    earlier = np.inf
    for size in range(1, MAX_BASIS + 1):
        before = basis[-1] * units
        vector = (stepped(before.clip(0)) - stepped((-before).clip(0))) / units
        for i, other in 2 * list(enumerate(basis)):  # twice, to stay orthogonal
            overlap = other @ vector
            projected[i, size - 1] += overlap
            vector -= overlap * other
        projected[size, size - 1] = length = np.linalg.norm(vector)
        is_complete = length < 1e-14  # no step leads out of the basis
        with np.errstate(all="ignore"):
            ends = norm * _after_steps(projected[:size, :size], times[[0, -1]] / step) @ basis * units
            changes = np.abs(ends - (ends if is_complete else earlier))
            excess = (changes - accuracy * ends.clip(0)).clip(0).sum(axis=1).max()
            missing = np.abs(ends.sum(axis=1) - total).max()
        if missing < accuracy * total and excess < accuracy * floor:
            found = norm * _after_steps(projected[:size, :size], times / step) @ basis * units
            return list(found.clip(0)), min(accuracy, missing + changes.sum(axis=1).max() / floor)
        if is_complete:
            break
        earlier = ends
        basis.append(vector / length)
    return [], 0.0


def _after_steps(euler: Array, steps: Array) -> Array:
    """The first basis vector after each number of `steps`, from the matrix of one implicit Euler step."""
    try:
        upper, vectors, slow = linalg.schur(euler, sort=lambda re, im: math.hypot(re, im) > DIED_OUT)
    except linalg.LinAlgError:  # a mode lies on the line, and a larger basis will move it
        return np.full((len(steps), len(euler)), np.nan)
    if not slow:
        return np.zeros((len(steps), len(euler)))
    lasting = upper[:slow, :slow]
    first = vectors[0, :slow]
    if slow < len(euler):  # what the other modes hand on as they die
        handed = linalg.solve_sylvester(lasting, -upper[slow:, slow:], upper[:slow, slow:])
        first = first + handed @ vectors[0, slow:]
    generator = np.eye(slow) - np.linalg.inv(lasting)
    return np.array([vectors[:, :slow] @ linalg.expm(n * generator) @ first for n in steps])
