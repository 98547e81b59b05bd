"""Turn a solved reduced model into a guide that can be consulted in any state of the full one."""

import warnings

import numpy as np

from switchlib.errors import BasinWarning, SamplingError
from switchlib.exact.markov.chain import TINY, Effort
from switchlib.exact.markov.passage import committor
from switchlib.exact.solution import Solution
from switchlib.exact.solve import solve
from switchlib.models.expressions import Tree
from switchlib.models.model import Array, Model
from switchlib.models.state_set import find_all, set_of
from switchlib.models.transition import Course, Transition, course
from switchlib.simulation import Guide

TOLERANCE = 1e-2  # a guide need not be precise
CORE = 0.85  # the share of the time in A that is spent in its core


def solved_guide(model: Model, transition: Transition, guide: Model | Solution) -> Solution:
    """Check the user's guide, and solve it if need be."""
    if not isinstance(guide, Model | Solution):
        raise ValueError(
            "guide= takes a reduced model, such as eliminate(model, fast=[...]), or its Solution."
        )
    if isinstance(guide, Solution) and guide.transition != transition:
        raise ValueError(f"The guide was solved for {guide.transition}. Solve it for {transition}.")
    _variables(model, guide.model if isinstance(guide, Solution) else guide)
    with warnings.catch_warnings(action="ignore", category=BasinWarning):  # a guide's peaks may be anywhere
        return guide if isinstance(guide, Solution) else solve(guide, transition, tolerance=TOLERANCE)


def make_guide(model: Model, way: Course, solution: Solution, typical: Array) -> Guide:
    """The solution's chance of reaching B before the core of A. It is above 0 in every other state.

    The core is made of the guide's states that the model's `typical` ones in A most often stand for.
    """
    if solution._crossing.passage.trapped.any():
        raise SamplingError(
            "The guide can fall into a trap from which B cannot be reached, so it has no rate. If the model "
            "can too, use the committor or the arrival of solve. If not, use ffs."
        )
    variables = _variables(model, solution.model)
    orders = solution.model.values([course(solution.model, solution.transition).order], solution.states)[:, 0]
    typical_orders = model.values([way.order], typical)[:, 0]
    keys, visits = np.unique(
        model.values(variables, typical[typical_orders < way.a]), axis=0, return_counts=True
    )
    ranked = np.argsort(-visits)
    core = keys[ranked[: 1 + np.searchsorted(np.cumsum(visits[ranked]), CORE * visits.sum())]]
    in_core = find_all(set_of(core), solution.states) >= 0
    if not in_core.any():  # the guide knows only the order parameter
        in_core = orders <= np.median(typical_orders)
    effort = Effort(TOLERANCE**2, solution._spare_memory)
    chances = committor(solution._answers.chain, in_core, orders >= way.b, effort)
    is_behind = (orders < way.a) & (chances == 0)  # the core, with no way round it
    core = np.unique(np.vstack([core, solution.states[is_behind]]), axis=0)

    # A state that the guide never met, or wrongly thinks hopeless, gets the usual chance at its order.
    is_known = (orders < way.b) & (chances > 0)
    weights = solution._crossing.passage.before_b[is_known] + TINY
    levels, level_of = np.unique(orders[is_known], return_inverse=True)
    usual = np.bincount(level_of, chances[is_known] * weights) / np.bincount(level_of, weights)
    return Guide(
        variables=variables,
        known=set_of(np.vstack([core, solution.states[is_known]])),
        chances=np.append(np.zeros(len(core)), chances[is_known]),
        orders=np.append(levels, way.b),
        typical=np.append(usual.clip(TINY), 1.0),
        b=way.b,
    )


def _variables(model: Model, guide: Model) -> tuple[Tree, ...]:
    """The guide's, in terms of the model's."""
    trees = []
    for name in guide.variables:
        try:
            trees.append(model.resolve(name))
        except ValueError:
            raise ValueError(
                f"The guide's variable {name!r} is no sum of the model's variables. Use a reduction of this "
                "model as the guide, or give the model an observable of that name."
            ) from None
    return tuple(trees)
