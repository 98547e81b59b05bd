"""Newton's method for the steady states of rate equations, from many starts at once.

A step solves (I / h - J) dx = f, which is an implicit Euler step of length h. With h infinite that is
Newton's step, which finds unstable states too. With h short at first and growing, the steps follow the
motion to a stable state and end as Newton's; this is known as pseudo-transient continuation.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from switchlib.models.model import Array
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

# Lengths of step, in units of the fastest time scale.
FIRST_LENGTH = 0.1
NEWTON_LENGTH = 1e10  # from here on a small step means a small distance
LONGEST = 1e14  # keeps the matrix regular
STRETCH = 6  # after a good step
SHRINK = 8  # after one that overshot 0
OVERSHOOT = 1e-12  # of the largest count; less is rounding


class Ends(NamedTuple):
    """Where the iteration ended, a row for each start."""

    counts: Array
    last_step: Array  # relative to 1 + count; infinite if it never became Newton's
    is_pinned: Array  # whether it stopped moving, as it does against a count of 0
    jacobians: Array
    moves: Array  # columns that span the directions in which counts can go

    def growth(self, rows: Array | list[int]) -> Array:
        """For some of the ends, the rate at which each kind of small disturbance grows."""
        return np.linalg.eigvals(self.moves.T @ self.jacobians[rows] @ self.moves).real


def newton(
    laws: RateLaws, starts: Array, origin: Array | None = None, check: Callable[[], None] = carry_on
) -> Ends:
    """From each start, seek any steady state with the conserved totals of `origin`.

    Without an origin, follow the motion from each start to where it settles.
    """
    follow = origin is None
    moves = linalg.orth(laws.changes.T.astype(float))
    if follow and moves.shape[1] == len(moves):
        moves = np.eye(len(moves))  # a rotation would spill rounding errors into counts that are 0
    counts = starts.astype(float)
    lengths = np.full(len(counts), FIRST_LENGTH if follow else np.inf)
    last_step = np.full(len(counts), np.inf)
    is_pinned = np.zeros(len(counts), bool)
    moving = np.arange(len(counts))
    with np.errstate(all="ignore"):
        for _ in range(FOLLOWING_STEPS if follow else NEWTON_STEPS):
            check()
            here = counts[moving]
            step = _step(laws, moves, here, origin, lengths[moving])
            is_newton = lengths[moving] > NEWTON_LENGTH
            if follow:
                there, lengths[moving] = _followed(here, step, lengths[moving])
            else:
                there = np.clip(here + np.nan_to_num(step), here / LARGEST_FALL, LARGEST)
                is_pinned[moving] = np.all(np.abs(there - here) <= ROUNDING * here + VANISHED, axis=1)
            counts[moving] = there
            last_step[moving] = np.where(is_newton, np.max(np.abs(step) / (1 + there), axis=1), np.inf)
            moving = moving[(last_step[moving] > CONVERGED) & ~is_pinned[moving] & ~np.isnan(there[:, 0])]
            if not len(moving):
                break
        return Ends(counts, last_step, is_pinned, laws.jacobians(counts), moves)


def _step(laws: RateLaws, moves: Array, counts: Array, origin: Array | None, lengths: Array) -> Array:
    """From each row of counts, an implicit Euler step, or Newton's step to the totals of `origin`."""
    speeds = laws.rates(counts) @ (laws.changes @ moves)
    slopes = np.nan_to_num(moves.T @ laws.jacobians(counts), posinf=0, neginf=0)
    matrices = slopes @ moves
    if origin is None:
        fastest = np.abs(matrices).max(axis=(1, 2)) + np.abs(speeds).max(axis=1) / (1 + counts.max(axis=1))
        matrices -= np.nan_to_num(fastest / lengths)[:, None, None] * np.eye(moves.shape[1])
        return _solve(matrices, -speeds) @ moves.T
    mend = (origin - counts) - (origin - counts) @ moves @ moves.T
    return mend + _solve(matrices, -speeds - (slopes @ mend[..., None])[..., 0]) @ moves.T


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
        steps[is_singular] = (np.linalg.pinv(matrices[is_singular]) @ wanted[is_singular, :, None])[..., 0]
    return steps
