"""Whether the states of a master equation fit in memory, and what to say if they do not."""

import math
from typing import Any

import numpy as np

from switchlib.errors import LimitError
from switchlib.exact.space import Space
from switchlib.models.model import Array, Model
from switchlib.simulation import states_met

FIRST_TRIAL = 100_000  # jumps of a trial run,
LONGER = 4  # which is made so many times as long
JUMPS_PER_STATE = 20  # while it meets a new state this often
NAMED = 6  # the most variables in a message


def can_fit(model: Model, room: int, weight: float, **stop: Any) -> bool:
    """Whether a simulation leaves hope that there is `room` for the states above a `weight`.

    The run restarts as `stop` tells `states_met`.
    """
    jumps = FIRST_TRIAL
    met = earlier = states_met(model, jumps, room, **stop)
    while jumps / JUMPS_PER_STATE < met <= room:
        jumps *= LONGER
        earlier = met
        met = states_met(model, jumps, room, **stop)
    # A run of n jumps meets the states down to a weight of about 1/n. In two variables or more,
    # each further factor in n adds at least as many as the last.
    factors_to_go = max(math.log(1 / (weight * jumps), LONGER), 0)
    return met + factors_to_go * (met - earlier) <= room


def no_room(room: int, seen: str = "") -> LimitError:
    """The refusal, with what was `seen` of the cause."""
    return LimitError(
        f"At most {room:,} states fit in max_memory. The master equation needs more, or the process runs "
        f"away. {seen}Raise max_memory, eliminate any fast reactions, or sample with simulate, ffs or "
        "ffs_distribution."
    )


def too_large(space: Space, weights: Array, lost: float) -> LimitError:
    """The refusal for a space with these `weights`, from which a probability is `lost`."""
    counts = space.states[:, : len(space.model.variables)]
    distances = np.abs(counts[np.argmax(weights * space.on_edge)] - counts[0])
    furthest = [space.model.variables[i] for i in np.flatnonzero(2 * distances >= distances.max())]
    seen = f"It spreads furthest in {', '.join(furthest[:NAMED])}. "
    if 0.01 < lost < 0.99:
        seen += f"About {lost:.0%} of the runs leave the states that were tried. "
    return no_room(space.room, seen)
