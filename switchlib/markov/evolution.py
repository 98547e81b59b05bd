"""The distribution of a chain at given times."""

import math

import numpy as np
from scipy import linalg, special

from switchlib.errors import LimitError
from switchlib.markov.chain import Chain, Effort
from switchlib.markov.occupation import Solver
from switchlib.markov.state_set import Array

EXPLICIT_WORK = 2e9  # the most multiplications to spend on ticks of the explicit method's clock
TICK_OVERHEAD = 10_000  # multiplications that one tick costs in Python, whatever the chain
IMPLICIT_COST = 5_000  # ticks that cost as much as an implicit step
MAX_BASIS = 60
MAX_HALVINGS = 200
BEST_ACCURACY = 1e-8  # Arnoldi's method subtracts
DIED_OUT = 1e-6  # a mode that one Euler step shrinks so much is gone, and its rate would swamp the slow ones


def evolve(chain: Chain, start: Array, times: Array, effort: Effort) -> Array:
    """The probability of each state (columns) at each of the sorted `times` (rows).

    Explicit steps come first, since they are cheap while time is short. Implicit ones take over, and
    do well on a distribution that spreads or settles, but badly on one that travels.
    """
    totals = chain.totals
    speed = totals.max()
    affordable_ticks = EXPLICIT_WORK / (chain.jumps.nnz + TICK_OVERHEAD)
    explicit_ticks = min(affordable_ticks, IMPLICIT_COST)
    known = {0.0: start}
    stops = sorted({*times} - {0.0})
    halvings = 0
    now = 0.0
    while stops:
        current = known[now]
        is_early = speed * stops[0] <= explicit_ticks
        is_near = speed * (stops[0] - now) <= affordable_ticks / 200
        if is_early or is_near:
            reached = [_uniformised(chain, totals, current, stops[0] - now)]
        else:
            ahead = np.array(stops) - now
            reached = _shift_invert(chain, current, ahead[ahead <= 30 * ahead[0]], effort)
        if reached:
            known.update(zip(stops, reached, strict=False))
            now = stops[len(reached) - 1]
            stops = stops[len(reached) :]
        elif (halvings := halvings + 1) < MAX_HALVINGS:
            explicit_ticks = affordable_ticks
            stops.insert(0, now + (stops[0] - now) / 32)
        else:
            raise LimitError(
                "The distribution moves too fast to follow so far. Use earlier times, or simulate."
            )
    return np.array([known[time] for time in times])


def _uniformised(chain: Chain, totals: Array, start: Array, time: float) -> Array:
    """Jump at the ticks of one fast Poisson clock, and average over the number of ticks."""
    speed = totals.max()
    if speed == 0:
        return start
    mean = speed * time
    into = (chain.jumps.T / speed).tocsr()
    stay = 1 - totals / speed
    ticks = np.arange(int(mean + 10 * math.sqrt(mean)) + 30)
    chances = np.exp(special.xlogy(ticks, mean) - mean - special.gammaln(ticks + 1))
    result = np.zeros(len(start))
    for chance in chances / chances.sum():
        if chance:
            result += chance * start
        start = stay * start + into @ start
    return result


def _shift_invert(chain: Chain, start: Array, times: Array, effort: Effort) -> list[Array]:
    """Arnoldi's method on one implicit Euler step, whose cost does not grow with stiffness.

    What has left the chain is held in one more state, so the probabilities must keep their sum. Without
    that check, two small bases can agree that a travelling distribution is gone, long before it is.
    Returns nothing if it does not converge.
    """
    step = times[-1] / 20
    norm = np.linalg.norm(start)
    if norm < 1e-150:
        return [start * 0 for _ in times]
    accuracy = max(effort.accuracy, BEST_ACCURACY)
    euler = Solver(
        chain._replace(exits=chain.exits + 1 / step),
        effort._replace(accuracy=accuracy / 100, floor=1e-9),
        sources=MAX_BASIS,
    )
    if euler.eliminated:  # then further digits cost little, and keep small chances right
        accuracy = BEST_ACCURACY
    total = start.sum()
    basis = [np.append(start, 0.0) / norm]
    projected = np.zeros((MAX_BASIS + 1, MAX_BASIS))
    earlier = np.inf

    def solved(source: Array) -> Array:
        return euler.occupation(source / step, source + start) if source.any() else source

    for size in range(1, MAX_BASIS + 1):
        before = basis[-1][:-1]
        after = solved(before.clip(0)) - solved((-before).clip(0))
        vector = np.append(after, basis[-1].sum() - after.sum())
        for i, other in 2 * list(enumerate(basis)):  # twice, to stay orthogonal
            overlap = other @ vector
            projected[i, size - 1] += overlap
            vector -= overlap * other
        projected[size, size - 1] = length = np.linalg.norm(vector)
        with np.errstate(all="ignore"):
            ends = norm * _after_steps(projected[:size, :size], times[[0, -1]] / step) @ basis
            change = np.abs(ends - earlier).sum(axis=1).max()
            missing = np.abs(ends.sum(axis=1) - total).max()
        is_complete = length < 1e-14  # no step leads out of the basis
        if missing < accuracy * total and (change < accuracy * total or is_complete):
            found = norm * _after_steps(projected[:size, :size], times / step) @ basis
            return list(found[:, :-1].clip(0))
        if is_complete:
            break
        earlier = ends
        basis.append(vector / length)
    return []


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
