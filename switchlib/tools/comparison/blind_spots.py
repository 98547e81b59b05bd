"""Signs that plain runs have missed part of the long run, so that their agreeing proves little."""

from collections.abc import Iterator

import numpy as np

from switchlib.exact.peaks import steady_states
from switchlib.models.model import Array, Model
from switchlib.models.network import Network
from switchlib.models.transition import course
from switchlib.tools.comparison.estimate import rounded_up
from switchlib.tools.comparison.subject import Subject

WELL_SAMPLED = 30  # firings of a reaction in all the runs, for it to show in their scatter
FEWEST_EVENTS = 100  # in a run, for slow reactions to have shown what they do
LASTING = 0.1  # of a run: a change that lasts this long matters, even if no run has made it
DELAY = 0.02  # of a usual passage: what an unseen reaction may add to the mean
OUTLIER = 0.2  # of the sum of all the passage times: too much for one
VISITORS = 0.5  # the share of the runs that must get to a basin, for its weight to have settled
LOOKS = 2000  # states at which the propensities are worked out


def too_short(events: float, max_events: int) -> str:
    """A doubt if runs with this many `events` each were over before the slow reactions had done much."""
    if events >= FEWEST_EVENTS:
        return ""
    enough = f" to {rounded_up(2 * max_events * FEWEST_EVENTS / events)}" if events > 0 else ""
    return f"The runs were too short for the slow reactions to show. Raise max_events={enough}."


def blind_spot(subject: Subject, runs: Array, duration: float) -> str:
    """What `runs` of this `duration` cannot have shown, if anything. They are states on (run, time)."""
    model = subject.model
    states = runs.reshape(-1, runs.shape[-1])
    # A solved model would show the weight of basin B.
    if subject.question.asks_rate and subject.transition and not subject.full.witness:
        way = course(model, subject.transition)
        order = model.values([way.order], states).reshape(len(runs), -1)
        if np.mean((order.min(axis=1) < way.a) & (order.max(axis=1) >= way.b)) < VISITORS:
            return "Most runs did not visit both basins."
    for reaction, _, lifetimes in _rare_reactions(model, states, duration, fewer_than=1):
        if lifetimes.max(initial=0) > LASTING * duration:
            return f"Reaction {reaction!r} is too rare for the runs, and what it does would last."
    if isinstance(model, Network) and (point := _unvisited_stable_state(model, runs)):
        return f"The rate equations are stable at {point}, where most runs did not go."
    return ""


def long_delay(model: Model, states: Array, times: Array) -> str:
    """A doubt if rare long waits could sway the mean of some passage `times`, whose runs met `states`."""
    if times.max() > OUTLIER * times.sum():
        return "A few passages took far longer than the rest."
    usual = float(np.median(times))
    for reaction, firings, lifetimes in _rare_reactions(model, states, usual, WELL_SAMPLED / len(times)):
        if firings * lifetimes[model.jumps.read].max(initial=0) > DELAY * usual:
            return f"Reaction {reaction!r} is too rare for the runs, and could hold one up for long."
    return ""


def _rare_reactions(
    model: Model, states: Array, duration: float, fewer_than: float
) -> Iterator[tuple[str, float, Array]]:
    """Channels that fire fewer than so many times in a run, and those that only they make possible.

    With each come its firings, and for each variable how long it then keeps a value that no run had.
    """
    states = states[:: max(len(states) // LOOKS, 1)]
    rates = model.propensities(states)
    firings = duration * rates.mean(axis=0)
    rare = np.flatnonzero((firings > 0) & (firings < fewer_than))
    steps = [(channel, firings[channel], states[rates[:, channel].argmax()]) for channel in rare]
    is_known = firings > 0
    for channel, count, before in steps:  # the list grows as the loop goes
        change = model.changes[channel]
        after = before + change
        next_rates = model.propensities(after)[0]
        is_new = (after > states.max(axis=0)) | (after < states.min(axis=0))
        undoing = next_rates @ (model.changes * change < 0)
        lifetimes = np.divide(1, undoing, out=np.full(len(undoing), np.inf), where=undoing > 0)
        yield model.channels[channel].name, count, np.where(is_new & (change != 0), lifetimes, 0.0)
        for later in np.flatnonzero((next_rates > 0) & ~is_known):
            is_known[later] = True
            steps.append((later, count * next_rates[later] / next_rates[firings == 0].sum(), after))


def _unvisited_stable_state(network: Network, runs: Array) -> str | None:
    for point in (state.counts for state in steady_states(network) if not state.unstable):
        reach = np.sqrt(np.abs(point)) + 1  # Poisson noise, and one jump
        is_near = (point - reach <= runs.max(axis=1)) & (point + reach >= runs.min(axis=1))
        if is_near.all(axis=1).mean() < VISITORS:
            return network.describe(point)
    return None
