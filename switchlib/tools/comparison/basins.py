"""Propose a transition from the peaks of a model's distribution.

1. Find where the model spends its time (`occupancy.py`).
2. Look for two peaks along each total that the fast reactions conserve, and along their differences.
3. From the states in those peaks, see which total rises most on the way and which falls most. Their
   difference is the order parameter, so that the reductions keep it too.
4. Put each edge where its peak has fallen half way to the valley.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from switchlib.errors import LimitError, NoSwitchError, positive
from switchlib.exact.peaks import CLEAR_VALLEY, SIGMAS, Occupancy, Profile
from switchlib.models.expressions import linear_form, weighted_sum
from switchlib.models.model import Array, Model, check_model
from switchlib.models.parser import parse, to_text
from switchlib.models.transition import Transition
from switchlib.tools.comparison.observables import fixes, moving_variables
from switchlib.tools.comparison.occupancy import TOLERANCE, Explorer

MAX_MEMORY = 2e7  # some 10,000 states, so that a refusal is quick
MAX_EVENTS = 2e8
MOST_PAIRED = 5  # totals, those that vary most, whose differences are tried
MOVES = 1  # standard deviations by which a total must differ between two peaks, to join the order parameter
UNEQUAL = 3  # a total that moves this many times less than the other is scaled up
SLIGHT = 0.01  # of the weight of a further peak: one so light is only a pause on the way there
PROBES = 1000  # states at which to see what reactions can fire
INSIDE = 0.88  # of a peak's weight lies within its edge, at most: that is half the height of a Gaussian


class Split(NamedTuple):
    """Of all the `peaks` in a profile, the one where the model starts, and the one that it flips to."""

    profile: Profile
    peaks: list[int]
    start: int
    goal: int

    @property
    def valley(self) -> int:
        return self.profile.valley(*sorted((self.start, self.goal)))

    @property
    def depth(self) -> float:
        """The valley's height over the lower peak's."""
        heights = self.profile.heights
        return float(heights[self.valley] / heights[[self.start, self.goal]].min())

    def members(self, peak: int) -> Array:
        """The weight of each state that lies between the valleys on either side of a peak, and else 0."""
        profile = self.profile
        is_member = _owner(profile, self.peaks, profile.values) == peak
        return profile.occupancy.weights * (is_member & np.isfinite(profile.values))


class Moments(NamedTuple):
    mean: float
    variance: float


class Proposal(NamedTuple):
    """A transition, and a sentence on where it came from."""

    transition: Transition
    account: str


def find_transition(
    model: Model, order: str | None = None, *, max_memory: float = MAX_MEMORY, max_events: float = MAX_EVENTS
) -> Transition:
    """The flip of a switch, from the peak of its distribution where it starts to the other.

    The distribution comes from the master equation if that fits. If not, it comes from runs that start in the
    initial state and in each stable state of the rate equations, so they need never flip. Their seeds are
    fixed. Of three peaks or more, the goal is the nearest that has a hundredth of the heaviest one's weight.

    Parameters
    ----------
    model
        A network or a reduced model.
    order
        The order parameter. By default it is made of totals that the fast reactions conserve.
    max_memory, max_events
        The bytes for the master equation, and the events for the runs. If a network is too stiff for
        those, a reduction of it is run.

    Raises
    ------
    NoSwitchError
        If there is only one peak, or the model does not go back and forth between its peaks.
    LimitError
        If the budgets are too small to tell, or the model does not settle.

    Examples
    --------
    >>> import switchlib as sl
    >>> gene = sl.Network([
    ...     sl.Reaction("make", "-> X", "4 + 40 * X**4 / (22**4 + X**4)"),
    ...     sl.Reaction("decay", "X ->", k=1),
    ... ])
    >>> sl.find_transition(gene)
    Transition(order='X', a=6.5, b=31.5)
    """
    check_model(model)
    if order is not None:
        model.resolve(order)
    max_memory = positive("max_memory", max_memory)
    max_events = positive("max_events", max_events)
    return search(Explorer(model, order, max_memory, max_events)).transition


def search(explorer: Explorer) -> Proposal:
    """`find_transition` for checked input."""
    model = explorer.model
    if not model.propensities(model.initial_state).any():
        raise NoSwitchError("This is no switch: no reaction can fire at the start. Give initial counts.")
    occupancy = explorer.occupancy
    if not occupancy.model.propensities(_probes(occupancy.states)).any():
        raise NoSwitchError("This is no switch: it comes to rest.")
    split = _split(explorer, explorer.order) if explorer.order else _best_split(explorer)
    watched = [split.profile.order] if split else occupancy.model.variables
    if len(occupancy.batches) == 1 and any(_drifts(occupancy, name) for name in watched):
        raise LimitError(
            "The peaks are out of reach: no stable state of the rate equations was found, and the model is "
            "still changing as far as runs follow it."
        )
    if not split:
        raise _one_peak(explorer)
    _check_flips(explorer, split)

    transition = Transition(split.profile.order, a=_edge(split, split.start), b=_edge(split, split.goal))
    account = f"It was found from {explorer.source}."
    if len(split.peaks) > 2:
        places = ", ".join(f"{level:g}" for level in split.profile.levels[split.peaks])
        account += f" There are {len(split.peaks)} peaks, near {places}; the other flips are not judged."
    return Proposal(transition, account)


def _one_peak(explorer: Explorer) -> NoSwitchError:
    along = f" in {explorer.order}" if explorer.order else ""
    message = f"This is no switch: there is only one peak{along}, judging by {explorer.source}."
    if (stable := len(explorer.stable_states)) > 1:
        message += f" The rate equations have {stable} stable states, but no clear valley parts them."
    return NoSwitchError(message)


def _check_flips(explorer: Explorer, split: Split) -> None:
    """Two peaks may also be the turning points of an oscillation, or two endings."""
    if explorer.steady_states and explorer.steady_states[0].unstable > 1:  # the most stable of them
        raise NoSwitchError(
            "This is no switch: its rate equations have no stable state, as in an oscillator."
        )
    occupancy = explorer.occupancy
    here = occupancy.states[split.members(split.start) > 0]
    there = occupancy.states[split.members(split.goal) > 0]
    if not (_may_reach(occupancy.model, here, there) and _may_reach(occupancy.model, there, here)):
        raise NoSwitchError(
            f"This is no switch: {split.profile.order} has more than one peak, but the model cannot go back "
            "and forth between them. For the time to get to one, give Transition(order, b=...)."
        )


def _probes(states: Array) -> Array:
    return states[:: max(len(states) // PROBES, 1)]


def _drifts(occupancy: Occupancy, expression: str) -> bool:
    """Whether one batch of runs moves one way while it is recorded. A pause on the way looks like a peak."""
    values = occupancy.model.evaluate(expression, occupancy.states).reshape(len(occupancy.batches[0]), 2, -1)
    shifts = np.diff(values.mean(axis=2), axis=1)
    return bool(abs(shifts.mean()) > SIGMAS * shifts.std(ddof=1) / math.sqrt(len(shifts)))


def _best_split(explorer: Explorer) -> Split | None:
    """Along the slowest totals that show two peaks."""
    for totals in _slowest_first(explorer):
        splits = [
            split for order in _orders(explorer.occupancy, totals) if (split := _split(explorer, order))
        ]
        if splits:
            deepest = min(splits, key=lambda split: split.depth)
            return _split(explorer, _order_between(explorer, deepest, totals)) or deepest
    return None


def _slowest_first(explorer: Explorer) -> Iterator[list[str]]:
    """The variables of each reduction, from the most reduced up to the model itself."""
    model = explorer.occupancy.model
    for each in [*explorer.reductions[::-1], model]:
        moving = moving_variables(each)
        if moving and all(fixes(model, name) for name in moving):
            yield moving


def _orders(occupancy: Occupancy, totals: list[str]) -> list[str]:
    spreads = {name: _moments(occupancy, name, occupancy.weights).variance for name in totals}
    widest = sorted(totals, key=lambda name: -spreads[name])[:MOST_PAIRED]
    return totals + [_difference(first, second) for first, second in itertools.combinations(widest, 2)]


def _moments(occupancy: Occupancy, expression: str, weights: Array) -> Moments:
    values = occupancy.model.evaluate(expression, occupancy.states)
    mean = np.average(values, weights=weights)
    return Moments(float(mean), float(np.average((values - mean) ** 2, weights=weights)))


def _difference(first: str, second: str, scales: tuple[float, float] = (1, 1)) -> str:
    return to_text(weighted_sum({parse(first): scales[0], parse(second): -scales[1]}))


def _order_between(explorer: Explorer, split: Split, totals: list[str]) -> str:
    """The total that rises most from one peak to the other, less the one that falls most."""
    occupancy = split.profile.occupancy
    shifts = {}
    clarity = {}
    for name in totals:
        before = _moments(occupancy, name, split.members(split.start))
        after = _moments(occupancy, name, split.members(split.goal))
        shifts[name] = after.mean - before.mean
        # With the 1, a step of one molecule is never clear.
        clarity[name] = shifts[name] / math.sqrt(before.variance + after.variance + 1)
    rising = max(totals, key=clarity.__getitem__)
    falling = min(totals, key=clarity.__getitem__)
    spread = _moments(occupancy, f"({rising}) + ({falling})", occupancy.weights).variance
    is_conserved = spread < 1e-9  # so that either says it all
    if min(clarity[rising], -clarity[falling]) < MOVES or is_conserved:
        return max(totals, key=lambda name: abs(clarity[name]))
    ratio = -shifts[rising] / shifts[falling]
    up, down = (float(f"{scale:.1g}") if scale >= UNEQUAL else 1.0 for scale in (1 / ratio, ratio))
    forwards = _difference(rising, falling, (up, down))
    backwards = _difference(falling, rising, (down, up))
    forms = [linear_form(explorer.network.resolve(order)) for order in (forwards, backwards)]
    outputs = explorer.network.outputs
    return next((name for name, tree in outputs.items() if linear_form(tree) in forms), forwards)


def _split(explorer: Explorer, order: str) -> Split | None:
    """The peaks along an order parameter, if it has two or more."""
    occupancy = explorer.occupancy
    profile = Profile(occupancy, order)
    model = occupancy.model
    peaks = profile.peaks(CLEAR_VALLEY)
    if occupancy.runs is None:
        # The far tails are ragged where the states were cut off.
        points = [state.in_terms_of(model).round() for state in explorer.stable_states]
        stable = _owner(profile, peaks, model.evaluate(order, np.reshape(points, (-1, len(model.variables)))))
        peaks = [peak for peak in peaks if profile.masses[peak] > TOLERANCE or peak in stable]
    if len(peaks) < 2:
        return None
    start = int(_owner(profile, peaks, model.evaluate(order, model.initial_state))[0])
    if explorer.visited is not None:
        # The initial state may only look like one peak, and lead straight to another.
        visited = _owner(profile, peaks, model.evaluate(order, explorer.visited))
        start = start if start in visited else int(visited[0])
    split = Split(profile, peaks, start, start)
    weights = {peak: split.members(peak).sum() for peak in peaks if peak != start}
    goals = [peak for peak in weights if weights[peak] >= SLIGHT * max(weights.values())]
    nearest = min(goals, key=lambda peak: (abs(peaks.index(peak) - peaks.index(start)), -weights[peak]))
    return split._replace(goal=nearest)


def _owner(profile: Profile, peaks: list[int], values: Array) -> Array:
    """The peak to which each value of the order parameter belongs."""
    valleys = [profile.valley(left, right) for left, right in itertools.pairwise(peaks)]
    return np.array(peaks)[np.searchsorted(profile.levels[valleys], values)]


def _edge(split: Split, peak: int) -> float:
    """Where a peak is half way down to the valley, between two values that the order parameter takes."""
    profile = split.profile
    valley = split.valley
    sign = 1 if valley > peak else -1
    slope = np.arange(peak, valley, sign)
    last = slope[profile.heights[slope] >= profile.heights[[peak, valley]].mean()][-1]
    half_way = profile.levels[last] + profile.width * (1 - 1e-6 if sign > 0 else -1e-6)
    weights = split.members(peak)
    values = sign * profile.values[weights > 0]
    # A peak may be narrower than a bin, if the other is far away.
    inside = np.quantile(values, INSIDE, weights=weights[weights > 0], method="inverted_cdf")
    innermost = values[values <= min(sign * half_way, inside)].max(initial=values.min())
    if np.all(values == values.round()):
        return float(sign * (innermost + 0.5))
    return float(f"{sign * (innermost + profile.width / 100):.6g}")


def _may_reach(model: Model, states: Array, goals: Array) -> bool:
    """Whether every variable that must change, on the way from some states to others, can ever do so.

    It cannot if the reactions for it need a species that has died out.
    """
    lowest = states.min(axis=0)
    highest = states.max(axis=0)
    both = np.concatenate([states, goals])
    probes = _probes(both)
    probes = np.concatenate([probes, np.maximum(probes, 1)])  # a species may be too brief to have been seen
    while True:
        rates = model.jumps.values(model.laws, probes.clip(lowest, highest), model.jumps.averages)
        changes = model.changes[(rates > 0).any(axis=0)]
        wider_low = np.where((changes < 0).any(axis=0), both.min(axis=0), lowest)
        wider_high = np.where((changes > 0).any(axis=0), np.maximum(both.max(axis=0), 1), highest)
        if np.array_equal(wider_low, lowest) and np.array_equal(wider_high, highest):
            return bool(np.all((goals >= lowest) & (goals <= highest), axis=1).any())
        lowest = wider_low
        highest = wider_high
