"""Turn a solved reduced model into a guide that kernels can consult in any state of the full one."""

import numpy as np

from switchlib.engine.chain import Guide
from switchlib.exact.solution import Solution
from switchlib.exact.solve import solve
from switchlib.expressions.algebra import linear_form
from switchlib.markov.state_set import find_all, set_of
from switchlib.models.model import Array, Model
from switchlib.models.transition import Course, Transition, course


def make_guide(model: Model, way: Course, transition: Transition, guide: Model | Solution | None) -> Guide:
    """The guide's committor, which is 0 in A, 1 in B, and above 0 in every state between."""
    if not isinstance(guide, Model | Solution):
        raise ValueError(
            "guide= takes a reduced model, such as eliminate(model, fast=[...]), or its Solution."
        )
    if isinstance(guide, Solution) and guide.transition != transition:
        raise ValueError(f"The guide was solved for {guide.transition}. Solve it for {transition}.")
    projection = _projection(model, guide.model if isinstance(guide, Solution) else guide)
    solution = guide if isinstance(guide, Solution) else solve(guide, transition, tolerance=1e-2)
    orders = solution.model.values([course(solution.model, transition).order], solution.states)[:, 0]
    known = (orders >= way.a) & (orders < way.b) & (solution.committor > 0)
    chances, weights = solution.committor[known], solution.last_in_a[known] + 1e-300

    # A state that the guide never met, or wrongly thinks hopeless, gets the usual chance at its order.
    levels, level_of = np.unique(orders[known], return_inverse=True)
    typical = np.bincount(level_of, chances * weights) / np.bincount(level_of, weights)
    levels, typical = np.append(levels, way.b), np.append(typical.clip(1e-300), 1.0)
    return Guide(projection, set_of(solution.states[known]), chances, levels, typical, way.a, way.b)


def guide_values(guide: Guide, states: Array, orders: Array) -> Array:
    """g in states outside A, just as `switchlib.engine.tilt` works it out."""
    numbers = find_all(guide.known, states @ guide.projection.T)
    values = guide.typical[np.searchsorted(guide.orders, orders).clip(max=len(guide.orders) - 1)]
    values[numbers >= 0] = guide.chances[numbers[numbers >= 0]]
    return np.where(orders >= guide.b, 1.0, values)


def _projection(model: Model, guide: Model) -> Array:
    """The guide's variables as weighted sums of the model's."""
    rows = []
    for name in guide.variables:
        try:
            weights = linear_form(model.resolve(name))
        except ValueError:
            weights = {name: np.nan}
        fixed = weights.pop(1.0, None)  # the count of a fixed species
        rows.append(
            [weights.pop(v, 1.0 if v == name and fixed is not None else 0.0) for v in model.variables]
        )
        if weights or np.isnan(rows[-1]).any():
            raise ValueError(
                f"The guide's variable {name!r} is no sum of the model's variables. Use a reduction of this "
                "model as the guide, or give the model an observable of that name."
            )
    return np.array(rows)
