"""How far apart two distributions are, when either may be known only from a sample.

The total variation distance is the most by which the two differ on any set of values. Choosing that set
and measuring it on the same runs gives too much on average, and choosing it on other runs gives too
little. Those two estimates bracket the distance, whatever the noise and the correlations.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from switchlib.models.model import Array
from switchlib.tools.comparison.estimate import MARGIN, Estimate

BATCHES = 32  # of runs; enough for the spread between them to give the error
BINS = 20  # of equal probability. Smooth distributions lose under 0.01 of their distance to them
UNSEEN = 1.75  # over the runs, the least error: what has twice that chance is seen 97 times in 100
DIGITS = 12  # values are rounded, so that those of two models match


class Distribution(NamedTuple):
    """The `shares` of the probability at each of the `values` (columns), in independent batches (rows).

    `error` is what the spread between the batches does not show, in total variation.
    """

    values: Array
    shares: Array
    error: float

    @classmethod
    def of(cls, values: Array, probabilities: Array, error: float) -> "Distribution":
        """From the probability of each state, and the value in it."""
        distinct, position = _distinct(values)
        return cls(distinct, np.bincount(position, probabilities)[None], error)

    @classmethod
    def sampled(cls, values: Array) -> "Distribution":
        """From independent runs (rows), each seen at one time or more (columns)."""
        batches = values.reshape(min(BATCHES, len(values)), -1)
        distinct, position = _distinct(batches.ravel())
        counts = [np.bincount(row, minlength=len(distinct)) for row in position.reshape(batches.shape)]
        return cls(distinct, np.array(counts) / batches.shape[1], UNSEEN / len(values))

    @property
    def probability(self) -> Array:
        return self.shares.mean(axis=0)

    @property
    def stderr(self) -> Array:
        return _stderr(self.shares) if len(self.shares) > 1 else self.error * self.probability

    def on(self, values: Array) -> Array:
        """The shares on a wider set of values."""
        shares = np.zeros((len(self.shares), len(values)))
        shares[:, np.searchsorted(values, self.values)] = self.shares
        return shares


def distance(first: Sequence[Distribution], second: Sequence[Distribution]) -> Estimate:
    """The largest total variation distance, over pairs of distributions at the same times.

    Examples
    --------
    >>> coin, bent = (Distribution.of(np.array([0, 1]), np.array([p, 1 - p]), 0) for p in (0.5, 0.25))
    >>> distance([coin], [bent])[:2]
    (0.25, 0.0)
    """
    largest = _largest([_bracket(*pair) for pair in zip(first, second, strict=True)], [*first, *second])
    return largest._replace(value=min(largest.value, 1.0))


def mean_error(truth: Sequence[Distribution], found: Sequence[Distribution]) -> Estimate:
    """The largest error in the mean. It is a share of the largest mean size, since the mean may be 0."""
    size = max(float(true.probability @ np.abs(true.values)) for true in truth) or 1.0
    brackets = []
    for true, other in zip(truth, found, strict=True):
        gaps = (other.shares @ other.values - true.shares @ true.values) / size
        brackets.append(_Bracket(abs(gaps.mean()), abs(gaps.mean()), float(_stderr(gaps))))
    return _largest(brackets, [*truth, *found])


def farthest_run(values: Array) -> float:
    """The largest distance of one run's values (a row) from those of all together."""
    edges = np.unique(np.quantile(values, np.linspace(0, 1, BINS + 1), method="lower"))
    # Each edge is a bin of its own.
    bins = np.searchsorted(edges, values, "left") + np.searchsorted(edges, values, "right")
    shares = np.array([np.bincount(run, minlength=2 * len(edges)) for run in bins]) / values.shape[1]
    return float(np.abs(shares - shares.mean(axis=0)).sum(axis=1).max() / 2)


class _Bracket(NamedTuple):
    """Estimates that are too `low` and too `high` on average, and the standard error of either."""

    low: float
    high: float
    stderr: float


def _largest(brackets: list[_Bracket], distributions: list[Distribution]) -> Estimate:
    """The largest of several values, as the middle of its confidence interval of MARGIN errors each way."""
    margin = -special.ndtri(special.ndtr(-MARGIN) / len(brackets))  # Bonferroni: any one may stray upwards
    least = max(bracket.low - margin * bracket.stderr for bracket in brackets)
    most = max(bracket.high + MARGIN * bracket.stderr for bracket in brackets)
    error = max((most - least) / (2 * MARGIN), *(distribution.error for distribution in distributions))
    return Estimate(float(max((least + most) / 2, 0)), float(error))


def _bracket(first: Distribution, second: Distribution) -> _Bracket:
    """Samples are binned, since noise adds up over the values, unless that plainly hides a difference."""
    values = np.union1d(first.values, second.values)
    shares = first.on(values), second.on(values)
    gaps = shares[0] - shares[1]
    if len(gaps) == 1:
        exact = float(np.abs(gaps).sum() / 2)
        return _Bracket(exact, exact, 0.0)
    pooled = (shares[0].mean(axis=0) + shares[1].mean(axis=0)) / 2
    fine = _cross_validated(gaps)
    coarse = _cross_validated(_binned(gaps, pooled))
    return fine if fine.low - MARGIN * fine.stderr > coarse.high else coarse


def _cross_validated(gaps: Array) -> _Bracket:
    """Score each batch where the first distribution leads: in all batches, and in the others alone."""
    total = gaps.sum(axis=0)
    with_own = gaps @ np.sign(total) / 2
    without_own = np.sum(gaps * np.sign(total - gaps), axis=1) / 2
    stderr = max(_stderr(with_own), _stderr(without_own))
    return _Bracket(max(float(without_own.mean()), 0.0), float(with_own.mean()), float(stderr))


def _binned(shares: Array, probability: Array) -> Array:
    bins = np.floor(BINS * (probability.cumsum() - probability / 2))
    return np.add.reduceat(shares, np.flatnonzero(np.diff(bins, prepend=-1)), axis=1)


def _stderr(batches: Array) -> Array:
    return batches.std(axis=0, ddof=min(len(batches) - 1, 1)) / np.sqrt(len(batches))


def _distinct(values: Array) -> tuple[Array, Array]:
    """The values that occur, and the position of each of `values` among them."""
    distinct, position = np.unique(values, return_inverse=True)
    rounded = np.round([float(f"{value:.{DIGITS}g}") for value in distinct], DIGITS)
    distinct, merged = np.unique(rounded, return_inverse=True)
    return distinct, merged[position]
