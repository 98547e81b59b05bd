"""Find the fixed points of a network's rate equations, by Newton's method from scattered starts."""

from typing import NamedTuple

import numpy as np

from switchlib.models.model import Array
from switchlib.models.network import Network
from switchlib.reduction.newton import ACCEPTED, Ends, RateLaws, growth_rates, newton

DECADES = 2  # the starts reach this far below one molecule, and above the largest initial count
SAME = 1e-4  # two points this close, in molecules or as a share, are one
NEUTRAL = 1e-9  # a growth rate is 0 if it is this far below the fastest,
FLAT = 1e-8  # and this far below its own reactions' slopes; differences give a double root a tenth of that


class FixedPoints(NamedTuple):
    """A row for each point."""

    counts: Array
    growth: Array  # the rate at which each kind of small disturbance grows
    is_isolated: Array  # the rates do not level off in any direction, as they do along a line of fixed points


def fixed_points(
    network: Network, starts: int, below_zero: float = 0.0, *, laws: RateLaws | None = None
) -> FixedPoints:
    """The steady states that share the initial state's conserved totals, under the network's or other `laws`.

    One with a count that is negative by less than `below_zero` is given with that count at 0.
    """
    laws = laws or RateLaws(network.species, network.changes, network.laws)
    origin = network.initial_state.astype(float)
    points = _search(laws, _scattered(starts, origin), origin, below_zero)
    farthest = points.counts.max(axis=0, initial=0)
    if farthest.max() > 10 ** (DECADES - 1) * (1 + origin.max()):  # the others may be as far from the start
        wider = np.concatenate([points.counts, _scattered(starts, farthest / 10 ** (DECADES - 1))])
        return _search(laws, wider, origin, below_zero)
    return points


def _scattered(starts: int, counts: Array) -> Array:
    highest = DECADES + np.log10(1 + counts.max())
    return 10 ** np.random.default_rng(0).uniform(-DECADES, highest, (starts, len(counts)))


@np.errstate(all="ignore")
def _search(laws: RateLaws, starts: Array, origin: Array, below_zero: float) -> FixedPoints:
    ends = newton(laws, starts, origin)
    counts = ends.counts
    is_at_rest = (ends.last_step < ACCEPTED) & _is_balanced(laws, counts)
    is_at_rest |= ends.is_pinned & (ends.last_step < below_zero)
    is_at_rest |= _is_extinct(laws, ends, origin)
    is_at_rest &= np.isfinite(ends.jacobians).all(axis=(1, 2))
    found: list[int] = []
    for start in np.flatnonzero(is_at_rest).tolist():
        if not np.isclose(counts[start], counts[found], rtol=SAME, atol=SAME).all(axis=1).any():
            found.append(start)
    found.sort(key=lambda start: tuple(counts[start]))
    slopes = ends.jacobians[found]
    growth = growth_rates(slopes @ ends.frame.directions)
    fastest = np.abs(growth).max(axis=1, keepdims=True, initial=0)
    is_neutral = np.any(np.abs(growth) <= NEUTRAL * fastest, axis=1)
    # Each equation is divided by its own slopes, so that a slow one counts in full. The divisor takes in the
    # slopes one molecule further on, since at a multiple root they all vanish.
    further = np.nan_to_num(laws.jacobians(counts[found] + 1, ends.frame.coordinates))
    scales = np.maximum(np.abs(slopes), np.abs(further)).max(axis=2, keepdims=True)
    scaled = slopes @ ends.frame.directions / np.where(scales > 0, scales, 1)
    is_flat = np.any(np.abs(np.linalg.eigvals(scaled)) <= FLAT, axis=1)
    return FixedPoints(counts[found], growth, is_isolated=~(is_neutral & is_flat))


def _is_balanced(laws: RateLaws, counts: Array) -> Array:
    """Whether each species' gains equal its losses, once any traces have settled.

    A small step does not show that: a trace of one species can hold back a huge count of another.
    """
    is_trace = counts < SAME
    for _ in range(2 * counts.shape[1] + 1):  # enough for a chain of traces
        rates = laws.rates(counts)
        speeds = rates @ laws.changes
        slopes = np.nan_to_num(laws.jacobians(counts, laws.changes))
        turnover = np.abs(rates) @ np.abs(laws.changes) + np.einsum("rij,rj->ri", np.abs(slopes), counts)
        is_moving = np.abs(speeds) > SAME * turnover
        if not np.any(is_trace & is_moving):
            break
        # A trace goes to 0, and from there to where its removal would match its supply.
        removal = -np.einsum("rii->ri", slopes)
        settled = np.where((counts == 0) & (removal > 0), np.clip(speeds / removal, 0, SAME), 0)
        counts = np.where(is_trace & is_moving, settled, counts)
    return ~np.any(is_moving & ~is_trace, axis=1)


def _is_extinct(laws: RateLaws, ends: Ends, origin: Array) -> Array:
    """Whether nothing fires at each end. On a line of such states, Newton's step may balance no equation."""
    counts = np.where(ends.counts < ACCEPTED, 0, ends.counts)
    is_still = np.all(laws.rates(counts) == 0, axis=1)
    keeps_totals = np.all(np.abs((origin - counts) @ ends.frame.remainder) < SAME, axis=1)
    return is_still & keeps_totals
