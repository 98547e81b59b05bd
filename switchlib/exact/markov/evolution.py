"""The distribution of a chain at given times, by uniformisation and by shift-and-invert Arnoldi steps."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from switchlib.errors import LimitError
from switchlib.exact.markov.chain import TINY, Chain, Effort
from switchlib.exact.markov.multilevel import Solver
from switchlib.models.state_set import Array

IMPLICIT_COST = 4_000  # ticks of the explicit method's clock that cost about as much as an implicit step
WIDEST = 30  # one implicit step serves times that differ by up to this factor
SHRINK = 4  # a step that fails is divided by this,
GROW = 1.3  # and lengthened slowly again, since a failure costs several steps
MAX_FAILURES = 200
MAX_BASIS = 60
LOOKS = 16  # at the distribution within an implicit step, to see which states it passes through
POISSON_TAIL = 1e-20  # of the floor: the chance of more ticks than are followed
BEST_ACCURACY = 1e-8  # Arnoldi's method subtracts
DIED_OUT = 1e-6  # a mode that one Euler step shrinks so much is gone, and its rate would swamp the slow ones


class Evolution(NamedTuple):
    """Each array has a column for each state, and a last one for the sink: what has left the chain."""

    probabilities: Array  # at each of the times (rows)
    time_spent: Array  # until the last of them, roughly
    error: float  # relative, for chances above the floor


def evolve(chain: Chain, start: Array, times: Array, effort: Effort) -> Evolution:
    """Follow the distribution `start` to each of the sorted `times`.

    Explicit steps are cheap while they are short. Implicit ones do well on a distribution that spreads or
    settles. On one that travels they fail unless they are short too, so their length is found by trial.
    """
    totals = np.append(chain.totals, 0)
    speed = totals.max() + TINY
    with_sink = sparse.block_array([[chain.jumps.T, np.zeros((len(start), 1))], [[chain.exits], None]])
    tick = (with_sink / speed + sparse.diags_array(1 - totals / speed)).tocsr()

    current = np.append(start, 0.0)
    known = {0.0: current}
    time_spent = 0 * current
    now = error = 0.0
    longest = np.inf
    failures = 0
    while now < times[-1]:
        stops = times[times > now]
        ends = stops[stops - now <= min(WIDEST * (stops[0] - now), longest)]
        if not len(ends):
            ends = np.array([now + longest])
        is_early = speed * ends[0] <= IMPLICIT_COST  # a sharp start is hard for implicit steps
        if is_early or speed * (ends[-1] - now) <= IMPLICIT_COST:
            ends = ends[:1]
            step = _uniformised(tick, speed, current, ends[0] - now, effort.floor)
        else:
            share = effort._replace(accuracy=effort.accuracy * (ends[-1] - now) / times[-1])
            step = _shift_invert(chain, current, ends - now, share)
        if step:
            known.update(pair for pair in zip(ends, step.probabilities, strict=True) if pair[0] in stops)
            current = step.probabilities[-1]
            time_spent += step.time_spent
            error += step.error
            now = ends[-1]
            longest *= GROW
        elif (failures := failures + 1) < MAX_FAILURES:
            longest = (ends[-1] - now) / SHRINK
        else:
            raise LimitError(
                "The distribution moves too fast to follow so far. Use earlier times, or simulate."
            )
    return Evolution(np.array([known[time] for time in times]), time_spent, error)


def tail_reach(variance: Any, chance: float) -> Any:
    """A binomial or Poisson number exceeds its mean by more with at most this `chance` (Bernstein)."""
    exponent = -math.log(chance)
    return np.sqrt(2 * exponent * variance) + 2 * exponent / 3


def _uniformised(
    tick: sparse.csr_array, speed: float, current: Array, time: float, floor: float
) -> Evolution | None:
    """Jump by the matrix `tick` at the ticks of one Poisson clock, and average over the number of ticks.

    All terms are positive, so the smallest chances keep their relative precision.
    """
    mean = speed * time
    ticks = np.arange(mean + tail_reach(mean, POISSON_TAIL * floor))
    chances = np.exp(special.xlogy(ticks, mean) - mean - special.gammaln(ticks + 1))
    result, time_spent = np.zeros((2, len(current)))
    for chance, wait in zip(chances / chances.sum(), special.pdtrc(ticks, mean) / speed, strict=True):
        result += chance * current
        time_spent += wait * current
        current = tick @ current
    return Evolution(result[None], time_spent, 0.0)


def _shift_invert(chain: Chain, start: Array, times: Array, effort: Effort) -> Evolution | None:
    """Arnoldi's method on one implicit Euler step, whose cost does not grow with stiffness. It may fail.

    Each state is measured in a unit of about its own probability, or of the floor, so that the basis
    serves the small ones too. With the sink, the probabilities must keep their sum. Without that check,
    two small bases can agree that a travelling distribution is gone, long before it is.
    """
    step = times[-1] / 20
    total = start.sum()
    accuracy = max(effort.accuracy, BEST_ACCURACY)
    floor = effort.floor
    stopped = chain._replace(exits=chain.exits + 1 / step)
    euler = Solver(stopped, Effort(accuracy / 100, effort.memory, 1e-9 * floor), sources=MAX_BASIS)

    def stepped(before: Array) -> Array:
        after = euler.occupation(before[:-1] / step, (before + start)[:-1])
        return np.append(after, before[-1] + step * (after @ chain.exits))

    def at(moments: Array) -> Array:
        return norm * _after_steps(projected[:size, :size], moments / step) @ basis[:size] * units

    soon = stepped(start)
    units = floor + start + soon
    norm = np.linalg.norm(start / units)
    basis = np.zeros((MAX_BASIS + 1, len(start)))
    basis[0] = start / units / norm
    projected = np.zeros((MAX_BASIS + 1, MAX_BASIS))
    earlier: Any = np.inf
    for size in range(1, MAX_BASIS + 1):
        before = basis[size - 1] * units
        vector = (stepped(before.clip(0)) - stepped((-before).clip(0))) / units
        for _ in range(2):  # twice, to stay orthogonal
            overlaps = basis[:size] @ vector
            projected[:size, size - 1] += overlaps
            vector -= overlaps @ basis[:size]
        projected[size, size - 1] = length = np.linalg.norm(vector)
        is_complete = length < 1e-14  # no step leads out of the basis
        with np.errstate(all="ignore"):
            ends = at(times[[0, -1]])
            changes = np.abs(ends - (ends if is_complete else earlier))
            excess = (changes - accuracy * ends.clip(0)).clip(0).sum(axis=1).max()
            missing = np.abs(ends.sum(axis=1) - total).max()
        if missing < accuracy * total and excess < accuracy * floor:
            usual = at(np.linspace(step, times[-1], LOOKS)).clip(0).mean(axis=0)
            error = min(accuracy, missing + changes.sum(axis=1).max() / floor)
            return Evolution(at(times).clip(0), step * soon + times[-1] * usual, error)
        if is_complete:
            break
        earlier = ends
        basis[size] = vector / length
    return None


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
