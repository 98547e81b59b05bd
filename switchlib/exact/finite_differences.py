"""How an answer depends on a parameter, given how it depends on the rate of every jump.

The parameter is nudged and the laws are evaluated again. That takes in derived parameters and a reduced
model's averages, and solves nothing.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from switchlib.exact.markov.chain import HORIZON
from switchlib.models.model import Array, Model

NUDGE = 1e-6  # of the parameter's logarithm
SMALL_NUDGE = 1e-8  # for a law that bends sharply, or has a corner nearby
KINK = 1e-4  # the derivatives from above and from below may differ by this share,
NOISE = 1e-5  # and by this much more, for rounding in a reduced model's averages


class Influence(NamedTuple):
    """How the logarithm of an answer depends on a model, in the `states` that bear on it.

    `direct` gives its change if the rates stay, and only expressions are read in another model: a mean's
    expression and a transition's order parameter can name parameters too.
    """

    model: Model
    states: Array
    rates: Array  # of each channel (columns) in each state
    shares: Array  # the derivative by the logarithm of each of those rates
    direct: Callable[[Model], float]


def whole_step(model: Model, name: str) -> float:
    """The share by which a parameter must grow to move by 1 each count that it sets; 0 if none."""
    moves = model.moved_counts(name, 2 * model.parameters[name]).values()
    return 1 / min((abs(move) for move in moves if move), default=math.inf)


def derivative(influence: Influence, name: str) -> float:
    """The sensitivity to one parameter. If there is none, a `ValueError` says why."""
    try:
        return _two_sided(influence, name, NUDGE)
    except ValueError:
        return _two_sided(influence, name, SMALL_NUDGE)


def _two_sided(influence: Influence, name: str, nudge: float) -> float:
    """The steps are unequal, so that a jump is not taken for a slope even if the value is halfway up it."""
    above = _one_sided(influence, name, nudge)
    below = _one_sided(influence, name, -2 * nudge)
    if not abs(above - below) <= KINK * abs(above) + NOISE:
        raise ValueError("The answer has a corner or a jump, as min, max, abs, floor and step can cause.")
    return (2 * above + below) / 3  # in which the second derivative cancels


def _one_sided(influence: Influence, name: str, nudge: float) -> float:
    model = influence.model
    nudged = _nudged(model, name, nudge)
    if len(nudged.channels) != len(model.channels):  # a burst gains or loses a size just here, so turn round
        nudge *= -3
        nudged = _nudged(model, name, nudge)
    if len(nudged.channels) != len(model.channels):
        raise ValueError("The bursts change their number of sizes. Another tail= avoids that.")
    rates = nudged.propensities(influence.states)
    is_switched = ((rates == 0) != (influence.rates == 0)) & (rates + influence.rates > 1 / HORIZON)
    if is_switched.any():  # however slow, a new jump can lead to a trap
        state, channel = np.argwhere(is_switched)[0]
        raise ValueError(
            f"Reaction {model.channels[channel].name!r} turns on or off in the state "
            f"{model.describe(influence.states[state])}."
        )
    fires = (rates > 0) & (influence.rates > 0)
    change = influence.shares[fires] @ np.log(rates[fires] / influence.rates[fires])
    change += influence.direct(nudged)
    return float(change / nudge)


def _nudged(model: Model, name: str, nudge: float) -> Model:
    return model.replace(parameters={name: model.parameters[name] * math.exp(nudge)})
