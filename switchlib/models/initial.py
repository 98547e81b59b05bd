"""The values at time 0 of names that are defined by each other: parameters, observables and counts."""

import math
from collections.abc import Container, Mapping
from graphlib import CycleError, TopologicalSorter

from switchlib.errors import unknown
from switchlib.models.expressions import Tree, evaluate, names


def initial_values(formulas: Mapping[str, Tree], species: Container[str]) -> dict[str, float]:
    """The value of each name, after those that it reads. Counts are rid of rounding errors."""
    reads = {name: names(tree) for name, tree in formulas.items()}
    for name, sources in reads.items():
        for source in set(sources).difference(formulas):
            raise unknown(f"name in {name!r}:", source, filter(str.isidentifier, formulas))
    values: dict[str, float] = {}
    try:
        for name in TopologicalSorter(reads).static_order():
            value = float(evaluate(formulas[name], values))
            values[name] = float(round(value)) if name in species and is_count(value) else value
    except CycleError as error:
        loop = " -> ".join(error.args[1])
        raise ValueError(f"The definitions {loop} go in a circle. Give one a number.") from None
    return values


def is_count(amount: float) -> bool:
    """Whether an amount is a whole number but for rounding. 1e-21 mole does not pass for 0."""
    return 0 <= amount < math.inf and math.isclose(amount, round(amount), rel_tol=1e-12)
