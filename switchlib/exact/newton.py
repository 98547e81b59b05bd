"""Find the fixed points of rate equations by Newton's method, from many starts at once."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from switchlib.expressions.tree import Tree, evaluate, names
from switchlib.models.model import Array
from switchlib.models.network import Network
from switchlib.reduction.steady_state import macroscopic

MAX_STEPS = 200


class FixedPoints(NamedTuple):
    """A row for each point."""

    counts: Array
    growth: Array  # the rate at which each kind of small disturbance grows


def fixed_points(network: Network, starts: int, below_zero: float = 0.0) -> FixedPoints:
    """The steady states that share the initial state's conserved totals.

    One with a count that is negative by less than `below_zero` is given with that count at 0.
    """
    laws = [macroscopic(law, network.species) for law in network.laws]
    moves = linalg.orth(network.changes.T.astype(float))  # the directions that counts can go in
    changes, origin = network.changes @ moves, network.initial_state.astype(float)
    counts = 10 ** np.random.default_rng(0).uniform(-2, 2 + np.log10(1 + origin.max()), (starts, len(origin)))
    last_step, is_pinned, moving = np.zeros(starts), np.zeros(starts, bool), np.arange(starts)
    with np.errstate(all="ignore"):
        for _ in range(MAX_STEPS):
            here = counts[moving]
            rates, slopes = _rates_and_slopes(laws, network, here)
            slopes = np.nan_to_num(moves.T @ slopes, posinf=0, neginf=0)
            # Each step also mends the conserved totals, and may not take a count below 0.
            mend = (origin - here) - (origin - here) @ moves @ moves.T
            wanted = -(rates @ changes) - (slopes @ mend[..., None])[..., 0]
            step = mend + _solve(slopes @ moves, wanted) @ moves.T
            counts[moving] = np.clip(here + np.nan_to_num(step), here / 10, 1e15)
            last_step[moving] = np.max(np.abs(step) / (1 + counts[moving]), axis=1)
            is_pinned[moving] = np.all(np.abs(counts[moving] - here) <= 1e-13 * here + 1e-30, axis=1)
            moving = moving[(last_step[moving] > 1e-10) & ~is_pinned[moving]]
            if not len(moving):
                break
        rates, slopes = _rates_and_slopes(laws, network, counts)
        residual = np.abs(rates @ network.changes).max(axis=1) / (1 + np.abs(slopes).max(axis=(1, 2)))

    found: list[int] = []
    allowed = 1e-7 + below_zero * is_pinned
    for start in np.flatnonzero((last_step < allowed) & (residual < allowed)).tolist():
        if not np.isclose(counts[start], counts[found], rtol=1e-4, atol=1e-4).all(axis=1).any():
            found.append(start)
    found.sort(key=lambda start: tuple(counts[start]))
    return FixedPoints(counts[found], np.linalg.eigvals(moves.T @ slopes[found] @ moves).real)


def _rates_and_slopes(laws: list[Tree], network: Network, counts: Array) -> tuple[Array, Array]:
    """For each row of counts, the rate of each law, and the slope of dx_i/dt along x_j at [i, j]."""
    values = dict(zip(network.species, counts.T.copy(), strict=True))
    column = {name: j for j, name in enumerate(network.species)}
    rates, slopes = np.empty((len(laws), len(counts))), np.zeros((len(column), len(column), len(counts)))
    for number, (law, change) in enumerate(zip(laws, network.changes, strict=True)):
        rates[number], moved = evaluate(law, values), np.flatnonzero(change)
        for name in names(law):  # a law reads few species, so this is far cheaper than varying them all
            shift = 1e-6 * (values[name] + 1e-3)
            ends = np.array([values[name] + shift, np.maximum(values[name] - shift, 0)])
            above, below = evaluate(law, values | {name: ends})
            slopes[moved, column[name]] += change[moved, None] * ((above - below) / (ends[0] - ends[1]))
    return rates.T, np.ascontiguousarray(np.moveaxis(slopes, -1, 0))


def _solve(matrices: Array, wanted: Array) -> Array:
    """Solve each system, by least squares where its matrix is singular."""
    steps, is_singular = np.empty(wanted.shape), np.linalg.slogdet(matrices).sign == 0
    steps[~is_singular] = np.linalg.solve(matrices[~is_singular], wanted[~is_singular, :, None])[..., 0]
    steps[is_singular] = (np.linalg.pinv(matrices[is_singular]) @ wanted[is_singular, :, None])[..., 0]
    return steps
