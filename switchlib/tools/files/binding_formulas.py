"""Means over fast binding reactions as formulas in the totals, where they have any."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress

import numpy as np

from switchlib.models.expressions import (
    Call,
    Tree,
    factors,
    falling_factorials,
    join,
    mass_action,
    names,
    substitute,
)
from switchlib.models.parser import parse
from switchlib.reduction.separation import FastGroup
from switchlib.tools.files.definitions import swap

MAX_STATES = 100  # terms in one sum; a law may need several sums, and has 10,000 parts at most
MAX_SITES = 12  # the terms are powers of this order, which must stay far from overflow

_ROOT = "sqrt(1 + 2*K*(x + y) + (K*(x - y))**2)"
_SLOPE = "(1 + K*(y - x))"
# Roots of quadratics, each in a form that subtracts no two large numbers. The totals are x and y.
_MONOMER = parse("2*x/(1 + sqrt(1 + 8*K*x))")
_COMPLEX = parse(f"2*K*x*y/(1 + K*(x + y) + {_ROOT})")
_FREE = parse(f"where(step({_SLOPE}), 2*x/({_SLOPE} + {_ROOT}), ({_ROOT} - {_SLOPE})/(2*K))")

Complexes = dict[str, int]  # how many there are of each complex


class BindingFormulas:
    """A group that has a `Binding`, in which each complex is built from the free species of its totals.

    `totals` has a tree for each of the group's totals.
    """

    def __init__(self, group: FastGroup, totals: Sequence[Tree]) -> None:
        assert group.binding
        self.group = group
        self.totals = list(totals)
        self.units = dict(zip(compress(group.species, ~group.is_open), group.binding.weights.T, strict=True))
        self.free = [group.species[i] for i in group.own]
        self.complexes = [name for name in self.units if name not in self.free]
        values = np.exp(group.binding.log_constants).tolist()
        self.numerical_constants: dict[str, Tree] = dict(zip(self.units, values, strict=True))

    def named_constants(self, laws: Sequence[Tree]) -> dict[str, Tree] | None:
        """The equilibrium constant of each complex, in the parameters that the group's `laws` name.

        It is None if the reactions form a cycle, whose balance a new value of a parameter would break.
        """
        group = self.group
        rates: dict[tuple[int, ...], list[Tree]] = {}
        for change, law in zip(group.changes[:, ~group.is_open].tolist(), laws, strict=True):
            if any(change):
                constant = join("*", falling_factorials(law, group.species)[1])
                if set(names(constant)) & set(group.species):
                    return None
                rates.setdefault(tuple(change), []).append(constant)
        if len(rates) != 2 * len(self.complexes):
            return None
        constants: dict[str, Tree] = dict.fromkeys(self.free, 1.0)
        while len(constants) < len(self.units):
            for step, forward in rates.items():
                counts = list(zip(self.units, step, strict=True))
                made = [name for name, n in counts for _ in range(n)]
                used = [name for name, n in counts for _ in range(-n)]
                if len(made) == 1 and made[0] not in constants and constants.keys() >= set(used):
                    reverse = rates[tuple(-n for n in step)]
                    ratio = Call("/", (join("+", forward), join("+", reverse)))
                    constants[made[0]] = product([ratio, *(constants[name] for name in used)])
        return constants

    def states(self, sites: Mapping[int, int]) -> list[Complexes] | None:
        """Every way to fill the `sites`, which are the constant totals by number. None if there are many."""
        found: list[Complexes] = [{}]
        for name in self.complexes:
            needs = {k: self.units[name][k] for k in sites if self.units[name][k]}
            if not needs:
                return None
            grown = []
            for state in found:
                room = min((sites[k] - self._held(state, k)) // need for k, need in needs.items())
                if room > MAX_SITES:
                    return None
                grown += [state | {name: n} for n in range(room + 1)]
            found = grown
            if len(found) > MAX_STATES:
                return None
        return found

    def weighted_sum(self, tree: Tree, states: list[Complexes], constants: Mapping[str, Tree]) -> Tree:
        """The sum of a tree over `states`, with their stationary weights. That of no complexes is 1."""
        terms = []
        for state in states:
            counts: dict[str, Tree] = {name: float(n) for name, n in state.items()}
            parts = [_power(constants[name], n) for name, n in state.items() if n]
            ways = 1 / math.prod(map(math.factorial, state.values()))
            for k, (name, total) in enumerate(zip(self.free, self.totals, strict=True)):
                held = self._held(state, k)
                counts[name] = _less(total, held)
                parts += [_less(total, i) for i in range(held)]
            weight = product([ways, *parts])
            value = swap(tree, counts)
            if mass_action(tree, names(tree)):
                terms.append(product([*map(_folded, factors(value)), weight]))
            else:  # it may be undefined at the negative counts of a state that has no weight
                terms.append(Call("where", (weight, product([value, weight]), 0.0)))
        return join("+", [term for term in terms if term != 0.0])

    def is_one_step(self) -> bool:
        """Whether there is one complex, of two molecules, so that the rate equations are quadratic."""
        return len(self.complexes) == 1 and bool(self.units[self.complexes[0]].sum() == 2)

    def steady_state(self, name: str, constants: Mapping[str, Tree]) -> Tree:
        """The count of a species at which the rate equations of one step balance."""
        constant = constants[self.complexes[0]]
        if len(self.free) == 1:
            monomer = substitute(_MONOMER, {"K": constant, "x": self.totals[0]})
            return monomer if name in self.free else product([constant, _power(monomer, 2)])
        own, other = self.totals[::-1] if name == self.free[1] else self.totals
        return substitute(_FREE if name in self.free else _COMPLEX, {"K": constant, "x": own, "y": other})

    def _held(self, state: Complexes, k: int) -> int:
        return int(sum(n * self.units[name][k] for name, n in state.items()))


def product(parts: Sequence[Tree]) -> Tree:
    """A product with its numbers multiplied together."""
    number = math.prod(part for part in parts if isinstance(part, float))
    others: list[Tree] = [part for part in parts if not isinstance(part, float)]
    if number == 0:
        return 0.0
    return join("*", others if number == 1 else [float(number), *others])


def _less(total: Tree, n: int) -> Tree:
    return _folded(Call("+", (total, -float(n)))) if n else total


def _folded(tree: Tree) -> Tree:
    return substitute(tree, {})


def _power(base: Tree, n: int) -> Tree:
    return base if n == 1 else Call("**", (base, float(n)))
