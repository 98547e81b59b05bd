"""Fast reactions that only bind and unbind, in detailed balance.

Every complex is then built from free units, and the stationary distribution at totals s is a
product, p(x) = (1 / Z(s)) prod_i c_i**x_i / x_i!, where c_i is the equilibrium constant for
building species i. That it balances each reaction with its reverse can be checked by substitution.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from switchlib.models.algebra import mass_action
from switchlib.models.expressions import Tree
from switchlib.models.model import Array
from switchlib.reduction.conservation import own_species
from switchlib.reduction.equilibrium import equilibrium
from switchlib.reduction.marginal import Marginal
from switchlib.reduction.partition import Partition

IMBALANCE = 1e-10  # the relative mismatch of constants around a cycle that is put down to rounding


class Binding:
    """Species i holds ``weights[:, i]`` units and has the constant ``exp(log_constants[i])``."""

    def __init__(self, weights: Array, log_constants: Array) -> None:
        self.weights = np.array(weights, order="C")
        self.log_constants = log_constants
        self.partition = Partition(self.weights, log_constants)
        self._marginals: dict[int, Marginal] = {}

    def marginal(self, i: int) -> Marginal:
        """The distribution of species i."""
        return self._marginals.setdefault(i, Marginal(self.weights, self.log_constants, i))

    def probabilities(self, states: Array) -> Array:
        """The stationary distribution over all the `states` that share some totals."""
        log_weights = np.zeros(len(states))
        for counts, log_constant in zip(states.T, self.log_constants, strict=True):
            log_weights += counts * log_constant - gammaln(counts + 1.0)
        weights = np.exp(log_weights - log_weights.max())
        return weights / weights.sum()

    def equilibrium(self, totals: Array) -> Array:
        """The steady state of the rate equations at each row of totals; NaN if none is found."""
        return equilibrium(self.weights.astype(float), self.log_constants, np.array(totals, float, order="C"))


def as_binding(
    species: Sequence[str], changes: Array, laws: Sequence[Tree], weights: Array
) -> Binding | None:
    """These reactions as a `Binding`, or None if they are not of that kind."""
    own = own_species(weights)
    free = [i for i in own if i is not None]
    if not own or len(free) < len(own) or np.any(weights < 0):
        return None
    log_ratios = _log_ratios(species, changes, laws)
    if log_ratios is None:
        return None
    steps = np.array(list(log_ratios))
    ratios = np.array(list(log_ratios.values()))
    log_constants = _build_complexes(steps, ratios, free)
    if log_constants is None or np.abs(steps @ log_constants - ratios).max() > IMBALANCE:
        return None
    return Binding(weights, log_constants)


def _log_ratios(
    species: Sequence[str], changes: Array, laws: Sequence[Tree]
) -> dict[tuple[int, ...], float] | None:
    """log(forward / reverse constant) for each change, if all are reversible and mass action."""
    constants: dict[tuple[int, ...], float] = {}
    for change, law in zip(map(tuple, changes.tolist()), laws, strict=True):
        form = mass_action(law, species)
        consumed = {name: -n for name, n in zip(species, change, strict=True) if n < 0}
        if form is None or form.orders != consumed or not 0 <= form.constant < math.inf:
            return None
        constants[change] = constants.get(change, 0.0) + form.constant
    reverse = [constants.get(tuple(-n for n in change), 0.0) for change in constants]
    if min(reverse) <= 0:
        return None
    log_ratios = np.log(list(constants.values())) - np.log(reverse)
    return dict(zip(constants, log_ratios.tolist(), strict=True))


def _build_complexes(steps: Array, log_ratios: Array, free: list[int]) -> Array | None:
    """log c for each species, or None if some cannot be built from the `free` units.

    If all can, then all states with equal totals connect, so the stationary distribution is unique.
    """
    is_built = np.zeros(steps.shape[1], bool)
    is_built[free] = True
    log_constants = np.zeros(steps.shape[1])
    makes_one = steps.clip(0).sum(axis=1) == 1
    products = steps.argmax(axis=1)
    while not is_built.all():
        has_parts = np.all(is_built | (steps >= 0), axis=1)
        ready = np.flatnonzero(makes_one & has_parts & ~is_built[products])
        if not len(ready):
            return None
        for j in ready:
            if not is_built[products[j]]:
                log_constants[products[j]] = log_ratios[j] - steps[j] @ log_constants
                is_built[products[j]] = True
    return log_constants
