"""Rate equations, and Newton's method for their steady states, from many starts at once.

A step solves (I / h - J) dx = f, which is an implicit Euler step of length h. With h infinite that is
Newton's step, which finds unstable states too. With h short at first and growing, the steps follow the
motion to a stable state and end as Newton's; this is known as pseudo-transient continuation.
"""

from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from switchlib.models.expressions import Call, Tree, evaluate, falling_factorials, join, names, tabulate
from switchlib.models.jumps import Array

SHIFT = 1e-6  # of a count, for central differences; near the cube root of the rounding error
SMALL_COUNT = 1e-3  # is added to the count first, so that 0 is shifted too
CANCELLED = 1e-11  # what elimination leaves of a change that it has cancelled
NEUTRAL = 1e-6  # a growth rate this far below the largest slope is the error of the differences

NEWTON_STEPS = 200  # enough to creep up on a multiple root
FOLLOWING_STEPS = 500  # many of them are taken back
CONVERGED = 1e-10  # a step this small, beside 1 + count, is the last
ACCEPTED = 1e-7  # or the last may be this large: rounding or a multiple root can keep it from shrinking
ROUNDING = 1e-13  # a smaller relative change is no change
VANISHED = 1e-30  # nor is a smaller absolute one, of a count that is being driven below 0
LARGEST = 1e15  # a count that gets here has run away
LARGEST_FALL = 10  # Newton's step may divide a count by this much, so that none turns negative
FIRST_LENGTH = 0.1  # of a step that follows the motion, in units of the fastest time scale
STRETCH = 6  # after a good step
SHRINK = 8  # after one that overshot 0
OVERSHOOT = 1e-12  # of the largest count; less is rounding


def macroscopic(law: Tree, continuous: Container[str]) -> Tree:
    """The law with X**2 for each X(X - 1) of continuous species, wherever that stands in it."""
    if not isinstance(law, Call):
        return law
    orders, rest = falling_factorials(law, continuous)
    if max(orders.values(), default=0) < 2:
        return Call(law.op, tuple(macroscopic(arg, continuous) for arg in law.args))
    powers = [name if n == 1 else Call("**", (name, float(n))) for name, n in orders.items()]
    return join("*", [*(macroscopic(factor, continuous) for factor in rest), *powers])


class Frame(NamedTuple):
    """Reaction j changes the counts by ``directions @ coordinates[j]``."""

    directions: Array
    coordinates: Array
    remainder: Array  # ``change @ remainder`` is what is left of any change once the directions are taken out


class RateLaws:
    """dx/dt for continuous `species`. The `context` gives any other counts that the laws read."""

    def __init__(
        self,
        species: Sequence[str],
        changes: Array,
        laws: Sequence[Tree],
        context: Mapping[str, float] | None = None,
    ) -> None:
        self.columns = {name: j for j, name in enumerate(species)}
        self.changes = changes
        self.laws = [macroscopic(law, self.columns) for law in laws]
        self.context = context or {}

    def rates(self, counts: Array) -> Array:
        """The rate of each law (columns) at each row of counts."""
        return tabulate(self.laws, self._values(counts), len(counts))

    def jacobians(self, counts: Array, coordinates: Array) -> Array:
        """For each row of counts, the slope of ``(rates @ coordinates)[i]`` along x_j at [i, j].

        They are central differences. A law reads few species, so each law is varied by itself.
        """
        values = self._values(counts)
        shifts = SHIFT * (counts.T + SMALL_COUNT)
        ends = np.stack([counts.T + shifts, np.maximum(counts.T - shifts, 0)], axis=1)
        slopes = np.zeros((coordinates.shape[1], len(self.columns), len(counts)))
        for law, change in zip(self.laws, coordinates, strict=True):
            (moved,) = change.nonzero()
            for name in self.columns.keys() & names(law):
                j = self.columns[name]
                above, below = evaluate(law, values | {name: ends[j]})
                slopes[moved, j] += change[moved, None] * ((above - below) / (ends[j, 0] - ends[j, 1]))
        return np.ascontiguousarray(slopes.transpose(2, 0, 1))

    def frame(self, counts: Array) -> Frame:
        """Directions that come from the reactions in order of their speed near `counts`, by elimination.

        A fast reaction then has a coordinate of exactly 0 in each slow direction. So its rounding errors
        cannot drown the slow reactions, however many orders of magnitude lie between them.
        """
        reactions, species = self.changes.shape
        left = np.vstack([self.changes, np.eye(species)])
        left[np.abs(left) < CANCELLED] = 0
        directions = np.empty((species, species))
        coordinates = np.empty((species, reactions))
        rank = 0
        for reaction in np.argsort(-self.rates(counts[None] + 1.0)[0], kind="stable"):
            if left[reaction].any():
                directions[rank] = left[reaction]
                pivot = np.abs(directions[rank]).argmax()
                multiples = left[:, pivot] / directions[rank, pivot]
                coordinates[rank] = multiples[:reactions]
                rows = np.flatnonzero(multiples)
                reduced = left[rows] - multiples[rows, None] * directions[rank]
                left[rows] = np.where(np.abs(reduced) > CANCELLED, reduced, 0)
                rank += 1
        return Frame(directions[:rank].T, coordinates[:rank].T, left[reactions:])

    def _values(self, counts: Array) -> dict[str, Any]:
        return {**self.context, **dict(zip(self.columns, counts.T.copy(), strict=True))}


def growth_rates(jacobians: Array) -> Array:
    """The real parts of the eigenvalues. That of an undamped oscillation is 0, whatever the rounding."""
    values = np.linalg.eigvals(jacobians)
    return np.where(np.abs(values.real) <= NEUTRAL * np.abs(values.imag), 0.0, values.real)


class Ends(NamedTuple):
    """Where the iteration ended, a row for each start."""

    counts: Array
    last_step: Array  # relative to 1 + count; infinite if it was not Newton's step to rest
    is_pinned: Array  # whether it stopped moving, as it does against a count of 0
    frame: Frame
    jacobians: Array  # of the speeds in that frame, by the counts

    @property
    def are_settled(self) -> bool:
        """Whether every end is a steady state from which no disturbance grows."""
        if not (np.all(self.last_step <= ACCEPTED) and np.isfinite(self.jacobians).all()):
            return False
        growth = growth_rates(self.jacobians @ self.frame.directions)
        return bool(np.all(growth <= NEUTRAL * np.abs(self.jacobians).max(initial=0)))


def carry_on() -> None:
    """The check of a caller that never asks to stop."""


@np.errstate(all="ignore")
def newton(
    laws: RateLaws, starts: Array, origin: Array | None = None, check: Callable[[], None] = carry_on
) -> Ends:
    """From each start, seek any steady state with the conserved totals of `origin`.

    Without an origin, the starts share their totals, and the motion from each is followed until it settles.
    """
    follows = origin is None
    origin = starts[0] if origin is None else origin
    frame = laws.frame(np.sort(starts, axis=0)[len(starts) // 2])
    counts = starts.astype(float)
    lengths = np.full(len(counts), FIRST_LENGTH if follows else np.inf)
    last_step = np.full(len(counts), np.inf)
    is_pinned = np.zeros(len(counts), bool)
    moving = np.arange(len(counts))
    for _ in range(FOLLOWING_STEPS if follows else NEWTON_STEPS):
        check()
        here = counts[moving]
        step, is_newton = _step(laws, frame, here, origin, lengths[moving])
        there = np.clip(here + np.nan_to_num(step), 0 if follows else here / LARGEST_FALL, LARGEST)
        if follows:  # a step that overshoots 0 is taken back
            overshoots = np.min(here + step, axis=1) < -OVERSHOOT * (1 + here.max(axis=1))
            there[overshoots] = here[overshoots]
            lengths[moving] *= np.where(overshoots, 1 / SHRINK, STRETCH)
            is_pinned[moving] = there.max(axis=1) == LARGEST
        else:
            is_pinned[moving] = np.all(np.abs(there - here) <= ROUNDING * here + VANISHED, axis=1)
        counts[moving] = there
        last_step[moving] = np.where(is_newton, np.max(np.abs(step) / (1 + there), axis=1), np.inf)
        moving = moving[(last_step[moving] > CONVERGED) & ~is_pinned[moving]]
        if not len(moving):
            break
    return Ends(counts, last_step, is_pinned, frame, laws.jacobians(counts, frame.coordinates))


def _step(laws: RateLaws, frame: Frame, counts: Array, origin: Array, lengths: Array) -> tuple[Array, Array]:
    """The step from each row of counts at the totals of `origin`, and whether it is Newton's step to rest.

    It is not while it is short, nor where a speed cannot be balanced, like that of a count that only grows.
    """
    rates = laws.rates(counts)
    slopes = np.nan_to_num(laws.jacobians(counts, frame.coordinates), posinf=0, neginf=0)
    to_totals = (origin - counts) @ frame.remainder
    speeds = (rates @ frame.coordinates)[..., None] + slopes @ to_totals[..., None]
    jacobians = slopes @ frame.directions
    # A speed sets a time scale too, as there may be no slope.
    pace = np.abs(jacobians) + np.abs(speeds) / (1 + counts.max(axis=1))[:, None, None]
    damping = np.nan_to_num(pace.max(axis=(1, 2), initial=0) / lengths, posinf=0)
    scales = np.abs(slopes).max(axis=2, keepdims=True)  # so that a slow equation counts as much as a fast one
    scales[scales == 0] = 1
    step = _solve((jacobians - damping[:, None, None] * np.eye(speeds.shape[1])) / scales, -speeds / scales)

    unbalanced = np.abs(speeds + jacobians @ step) / scales
    turnover = (np.abs(rates) @ np.abs(frame.coordinates))[..., None] / scales
    terms = turnover + np.abs(step).max(axis=1, keepdims=True, initial=0)
    return to_totals + step[..., 0] @ frame.directions.T, np.all(unbalanced <= ACCEPTED * terms, axis=(1, 2))


def _solve(matrices: Array, wanted: Array) -> Array:
    """Solve each system, by least squares where its matrix is singular."""
    steps = np.empty(wanted.shape)
    is_singular = np.linalg.slogdet(matrices).sign == 0
    steps[~is_singular] = np.linalg.solve(matrices[~is_singular], wanted[~is_singular])
    if is_singular.any():
        steps[is_singular] = np.linalg.pinv(matrices[is_singular]) @ wanted[is_singular]
    return steps
