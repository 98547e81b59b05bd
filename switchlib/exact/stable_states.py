"""Where the rate equations say that a model's peaks, and the passes between them, should be."""

from typing import NamedTuple

import numpy as np

from switchlib.exact.fixed_points import fixed_points
from switchlib.models.model import Array, Model
from switchlib.models.network import Network
from switchlib.reduction.elimination import ReducedModel

STARTS = 40  # of the search for fixed points
MAX_SPECIES = 100  # that search grows as the cube of their number
BELOW_ZERO = 0.01  # rare immigration moves extinction's fixed point to just below 0, and leaves a peak


class SteadyState(NamedTuple):
    """An isolated fixed point of the rate equations."""

    counts: Array  # of the full network's species
    unstable: int  # directions: 0 if it is stable, and 1 at a pass
    relaxation_time: float  # of the slowest disturbance

    def in_terms_of(self, model: Model) -> Array:
        """The values of the model's variables."""
        return model.weights @ self.counts if isinstance(model, ReducedModel) else self.counts


def steady_states(model: Model) -> list[SteadyState]:
    """Those of the model's full network, the stable ones first. A large network is not searched."""
    network = model.network if isinstance(model, ReducedModel) else model
    if not isinstance(network, Network) or len(network.species) > MAX_SPECIES:
        return []
    points = fixed_points(network, STARTS, BELOW_ZERO)
    found = [
        SteadyState(counts, int(np.sum(growth > 0)), 1 / np.abs(growth).min(initial=np.inf))
        for counts, growth, is_isolated in zip(*points, strict=True)
        if is_isolated and growth.all()  # a centre holds no peak, and is no pass
    ]
    return sorted(found, key=lambda state: state.unstable)
