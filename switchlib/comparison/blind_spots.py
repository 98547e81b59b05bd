"""Signs that plain runs have missed part of the long run, so that their agreeing proves little."""

from contextlib import suppress

import numpy as np

from switchlib.comparison.estimate import rounded_up
from switchlib.comparison.subject import Subject
from switchlib.exact.rate_equations import RateEquations
from switchlib.models.model import Array, Model
from switchlib.models.network import Network
from switchlib.models.transition import course

FEWEST_EVENTS = 100  # in a run, for slow reactions to have shown what they do
LASTING = 0.1  # of a run: a change that lasts this long matters, even if no run has made it
VISITORS = 0.5  # the share of the runs that must get to a basin, for its weight to have settled
STARTS = 40  # of the search for stable states
MOST_SPECIES = 100  # that search grows as the cube of their number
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
    full = subject.rungs[0] if subject.rungs else subject
    if subject.question.asks_rate and subject.transition and not full.witness:  # which would show B's weight
        way = course(model, subject.transition)
        order = model.values([way.order], states).reshape(len(runs), -1)
        if np.mean((order.min(axis=1) < way.a) & (order.max(axis=1) >= way.b)) < VISITORS:
            return "Most runs did not visit both basins."
    some = states[:: max(len(states) // LOOKS, 1)]
    if reaction := _rare_and_lasting(model, some, duration):
        return f"Reaction {reaction!r} is too rare for the runs, and what it does would last."
    if isinstance(model, Network) and (point := _unvisited_stable_state(model, runs)):
        return f"The rate equations are stable at {point}, where most runs did not go."
    return ""


def _rare_and_lasting(model: Model, states: Array, duration: float) -> str | None:
    """A channel that fires less than once in a run, and is about as slow to be undone."""
    rates = model.propensities(states)
    firings = duration * rates.mean(axis=0)
    for channel in np.flatnonzero((firings > 0) & (firings < 1)):
        change = model.changes[channel]
        after = states[rates[:, channel].argmax()] + change
        is_new = (after > states.max(axis=0)) | (after < states.min(axis=0))
        undoing = model.propensities(after)[0] @ (model.changes * change < 0)
        if np.any(undoing[is_new] * LASTING * duration < 1):
            return model.channels[channel].name
    return None


def _unvisited_stable_state(network: Network, runs: Array) -> str | None:
    if len(network.species) > MOST_SPECIES:
        return None
    with suppress(ValueError):
        points = RateEquations(network).fixed_points(starts=STARTS)
        names = [name if name != "stable" else "stable (count)" for name in network.species]
        stable = points.loc[points["stable"], names].to_numpy()
        for point in stable:
            reach = np.sqrt(np.abs(point)) + 1  # Poisson noise, and one jump
            is_near = (point - reach <= runs.max(axis=1)) & (point + reach >= runs.min(axis=1))
            if is_near.all(axis=1).mean() < VISITORS:
                return network.describe(point)
    return None
