"""Which quantities a model's state gives, and which one to watch."""

from collections.abc import Sequence

import numpy as np

from switchlib.models.model import Model
from switchlib.models.network import Network
from switchlib.reduction.elimination import ReducedModel
from switchlib.tools.comparison.pilot import Pilot

ROUNDING = 1e-9  # a smaller standard deviation is that of a constant


def fixes(model: Model, expression: str) -> bool:
    """Whether a model's state gives the value of an expression."""
    try:
        model.resolve(expression)
    except ValueError:
        return False
    return True


def fixed_by(models: Sequence[Model], expression: str) -> int:
    """How many of the models fix an expression."""
    return sum(fixes(model, expression) for model in models)


def moving_variables(model: Model) -> list[str]:
    """The variables that some reaction changes."""
    return [model.variables[i] for i in np.flatnonzero(model.changes.any(axis=0))]


def default_observable(net: Network, pilot: Pilot, models: Sequence[Model]) -> str:
    """What moves, and has a value in the most models: an observable, or else the widest slow variable."""
    slow = [name for model in models if isinstance(model, ReducedModel) for name in model.slow_variables]
    options = [name for name in dict.fromkeys([*net.observables, *slow, *net.species]) if fixes(net, name)]

    def merit(name: str) -> tuple[bool, int, float]:
        values = net.evaluate(name, pilot.run or pilot.states)
        spread = float(np.nan_to_num(values, posinf=0, neginf=0).std())
        return spread > ROUNDING, fixed_by(models, name), np.inf if name in net.observables else spread

    return max(options, key=merit)
