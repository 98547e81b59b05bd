"""The values at time 0 of names that are defined by each other: parameters, observables and counts."""

import math
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from switchlib.errors import unknown
from switchlib.models.expressions import Tree, evaluate, names
from switchlib.models.switching import TIME


def initial_values(trees: Mapping[str, Tree]) -> dict[str, float]:
    """The value of each name. Each comes after those that it reads."""
    trees = {TIME: 0.0, **trees}
    try:
        order = list(TopologicalSorter({name: names(tree) for name, tree in trees.items()}).static_order())
    except CycleError as error:
        loop = " -> ".join(error.args[1])
        raise ValueError(f"The definitions {loop} go in a circle. Give one a number.") from None
    values: dict[str, float] = {}
    for name in filter(trees.__contains__, order):
        for source in names(trees[name]):
            if source not in trees:
                raise unknown(f"name in {name!r}:", source, filter(str.isidentifier, trees))
        values[name] = float(evaluate(trees[name], values))
    return values


def is_count(amount: float) -> bool:
    """Whether an amount is a whole number but for rounding. 1e-21 mole does not pass for 0."""
    return 0 <= amount < math.inf and math.isclose(amount, round(amount), rel_tol=1e-12)
