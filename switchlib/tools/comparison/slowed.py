"""A stand-in for a network that is too stiff to sample: the same, with its fast reactions less fast.

A reduction is the limit of both, and errs more against the slower as a rule. So agreement with the
stand-in is evidence for a reduction, and disagreement is none against it.
"""

import math
from collections.abc import Collection

from switchlib.models.network import Network
from switchlib.models.parser import to_text
from switchlib.models.reaction import Reaction

LEAST_SPEED_UP = 25  # of a reduction; with less, the stand-in's fast reactions would hardly be fast
SLOWING = 2  # times the root of the speed-up: about half way to the reduction's cost, on a log scale


def slowing_for(speed_up: float) -> float | None:
    """By what round factor to slow the fast reactions, if at all."""
    if not LEAST_SPEED_UP <= speed_up < math.inf:
        return None
    return float(f"{SLOWING * math.sqrt(speed_up):.1g}")


def slowed(net: Network, fast: Collection[str], factor: float) -> Network:
    """The network with the propensities of the `fast` reactions divided by a `factor`."""
    reactions = []
    for channel in (channel for reaction in net.reactions for channel in reaction.channels):
        law = to_text(channel.law)
        is_fast = channel.name in fast or channel.reaction in fast
        reactions.append(Reaction(channel.name, channel.equation, f"({law}) / {factor}" if is_fast else law))
    return Network(
        reactions,
        parameters=net.parameter_definitions,
        initial=net.initial,
        observables=net.observables,
        fixed=net.fixed,
        events=net.events,
    )
