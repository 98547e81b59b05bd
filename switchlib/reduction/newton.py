"""Newton's method for the steady states of rate equations, from many starts at once.

A step solves (I / h - J) dx = f, which is an implicit Euler step of length h. With h infinite that is
Newton's step, which finds unstable states too. With h short at first and growing, the steps follow the
motion to a stable state and end as Newton's; this is known as pseudo-transient continuation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from switchlib.models.model import Array
from switchlib.reduction.frames import Frame, graded_frame, orthogonal_frame
from switchlib.reduction.rate_laws import RateLaws
from switchlib.reduction.work import carry_on

NEWTON_STEPS = 200  # enough to creep up on a multiple root
FOLLOWING_STEPS = 500  # many of them are taken back
CONVERGED = 1e-10  # a step this small, beside 1 + count, is the last
ACCEPTED = 1e-7  # or the last may be this large: rounding or a multiple root can keep it from shrinking
ROUNDING = 1e-13  # a smaller relative change is no change
VANISHED = 1e-30  # nor is a smaller absolute one, of a count that is being driven below 0
LARGEST = 1e15  # a count that gets here has run away
LARGEST_FALL = 10  # Newton's step may divide a count by this much, so that none turns negative
NEUTRAL = 1e-6  # a growth rate this far below the largest slope is the error of the differences

# Lengths of step, in units of the fastest time scale.
FIRST_LENGTH = 0.1
NEWTON_LENGTH = 1e10  # from here on a small step means a small distance
LONGEST = 1e14  # keeps the matrix regular
STRETCH = 6  # after a good step
SHRINK = 8  # after one that overshot 0
OVERSHOOT = 1e-12  # of the largest count; less is rounding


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

    def growth(self, rows: slice | list[int]) -> Array:
        """For some of the ends, the rate at which each kind of small disturbance grows."""
        return growth_rates(self.jacobians[rows] @ self.frame.directions)

    @property
    def are_settled(self) -> bool:
        """Whether every end is a steady state from which no disturbance grows."""
        if not (np.all(self.last_step <= ACCEPTED) and np.isfinite(self.jacobians).all()):
            return False
        return bool(np.all(self.growth(slice(None)) <= NEUTRAL * np.abs(self.jacobians).max(initial=0)))


def newton(
    laws: RateLaws, starts: Array, origin: Array | None = None, check: Callable[[], None] = carry_on
) -> Ends:
    """From each start, seek any steady state with the conserved totals of `origin`.

    Without an origin, follow the motion from each start to where it settles.
    """
    follow = origin is None
    median = np.sort(starts, axis=0)[len(starts) // 2]
    frame = orthogonal_frame(laws) if follow else graded_frame(laws, median)
    counts = starts.astype(float)
    lengths = np.full(len(counts), FIRST_LENGTH if follow else np.inf)
    last_step = np.full(len(counts), np.inf)
    is_pinned = np.zeros(len(counts), bool)
    moving = np.arange(len(counts))
    with np.errstate(all="ignore"):
        for _ in range(FOLLOWING_STEPS if follow else NEWTON_STEPS):
            check()
            here = counts[moving]
            if origin is None:
                step = _euler_step(laws, frame, here, lengths[moving])
                is_newton = lengths[moving] > NEWTON_LENGTH
                there, lengths[moving] = _followed(here, step, lengths[moving])
            else:
                step, is_newton = _newton_step(laws, frame, here, origin)
                there = np.clip(here + np.nan_to_num(step), here / LARGEST_FALL, LARGEST)
                is_pinned[moving] = np.all(np.abs(there - here) <= ROUNDING * here + VANISHED, axis=1)
            counts[moving] = there
            last_step[moving] = np.where(is_newton, np.max(np.abs(step) / (1 + there), axis=1), np.inf)
            moving = moving[(last_step[moving] > CONVERGED) & ~is_pinned[moving] & ~np.isnan(there[:, 0])]
            if not len(moving):
                break
        return Ends(counts, last_step, is_pinned, frame, laws.jacobians(counts, frame.coordinates))


def _slopes(laws: RateLaws, frame: Frame, counts: Array) -> Array:
    return np.nan_to_num(laws.jacobians(counts, frame.coordinates), posinf=0, neginf=0)


def _euler_step(laws: RateLaws, frame: Frame, counts: Array, lengths: Array) -> Array:
    """An implicit step from each row of counts."""
    speeds = laws.rates(counts) @ frame.coordinates
    matrices = _slopes(laws, frame, counts) @ frame.directions
    fastest = np.abs(matrices).max(axis=(1, 2)) + np.abs(speeds).max(axis=1) / (1 + counts.max(axis=1))
    matrices -= np.nan_to_num(fastest / lengths)[:, None, None] * np.eye(speeds.shape[1])
    return _solve(matrices, -speeds) @ frame.directions.T


def _newton_step(laws: RateLaws, frame: Frame, counts: Array, origin: Array) -> tuple[Array, Array]:
    """The step from each row of counts to rest at the totals of `origin`, and whether it gets there.

    It does not where least squares leave a speed unbalanced, as they do that of a count that only grows.
    """
    rates = laws.rates(counts)
    slopes = _slopes(laws, frame, counts)
    to_totals = (origin - counts) @ frame.remainder
    speeds = rates @ frame.coordinates + _times(slopes, to_totals)
    scales = np.abs(slopes).max(axis=2)  # so that a slow equation counts as much as a fast one
    scales[scales == 0] = 1
    matrices = slopes @ frame.directions / scales[..., None]
    step = _solve(matrices, -speeds / scales)

    unbalanced = np.abs(speeds / scales + _times(matrices, step))
    terms = np.abs(rates) @ np.abs(frame.coordinates) / scales + np.abs(step).max(axis=1, initial=0)[:, None]
    return to_totals + step @ frame.directions.T, np.all(unbalanced <= ACCEPTED * terms, axis=1)


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _followed(counts: Array, step: Array, lengths: Array) -> tuple[Array, Array]:
    """The next counts and lengths. A step that overshoots 0 is taken back, and a runaway becomes NaN."""
    after = counts + step
    overshoots = after.min(axis=1) < -OVERSHOOT * (1 + counts.max(axis=1))
    after = np.where(overshoots[:, None], counts, np.maximum(after, 0))
    after[~(after.max(axis=1) < LARGEST)] = np.nan
    return after, np.where(overshoots, lengths / SHRINK, np.minimum(STRETCH * lengths, LONGEST))


def _solve(matrices: Array, wanted: Array) -> Array:
    """Solve each system, by least squares where its matrix is singular."""
    steps = np.empty(wanted.shape)
    is_singular = np.linalg.slogdet(matrices).sign == 0
    steps[~is_singular] = np.linalg.solve(matrices[~is_singular], wanted[~is_singular, :, None])[..., 0]
    if is_singular.any():
        steps[is_singular] = _times(np.linalg.pinv(matrices[is_singular]), wanted[is_singular])
    return steps
