"""One coupled group of fast reactions, and its steady state at given slow variables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import linalg

from switchlib.errors import LimitError
from switchlib.expressions.algebra import mass_action, weighted_sum
from switchlib.expressions.tree import Tree, evaluate, names, to_text
from switchlib.markov import gth
from switchlib.markov.chain import HORIZON
from switchlib.markov.dissection import dissect
from switchlib.markov.graph import closed_classes, jump_matrix
from switchlib.markov.state_set import find_all, set_of
from switchlib.models.model import Array
from switchlib.models.network import Network
from switchlib.reduction.binding import as_binding
from switchlib.reduction.conservation import bounded_species, own_species, states_with_totals
from switchlib.reduction.steady_state import macroscopic, steady_state

MAX_WORK = 2e10
TAIL = 1e-14  # the share of all jumps that may be lost at the cap of an unbounded species


class FastGroup:
    """The channels `members` of a network, which conserve the totals `weights` (over all species).

    A *context* gives the counts of the slow species that their laws, or an average, read.
    """

    def __init__(self, network: Network, members: Sequence[int], weights: Array) -> None:
        self.network, self.members = network, list(members)
        self.columns = np.flatnonzero(network.changes[self.members].any(axis=0))
        self.species = [network.species[i] for i in self.columns]
        self.changes = network.changes[self.members][:, self.columns]
        self.laws = [network.laws[j] for j in members]
        self.totals = np.flatnonzero(weights[:, self.columns].any(axis=1))
        self.weights = weights[self.totals][:, self.columns]
        self.reads = [n for law in self.laws for n in names(law) if n not in self.species]
        self.binding = as_binding(self.species, self.changes, self.laws, self.weights)
        self.bounded, self.own = bounded_species(self.weights), own_species(self.weights)
        self.always_feasible = None not in self.own and bool(np.all(self.weights >= 0))

    def feasible(self, totals: Array) -> Array:
        """For each row of totals, whether any state of non-negative counts has them."""
        if self.always_feasible:
            return np.all(totals >= 0, axis=1)
        return np.array([len(self._states(row, {})) > 0 for row in totals], bool)

    def master_means(
        self, trees: Sequence[Tree], totals: Array, contexts: Sequence[Mapping[str, int]]
    ) -> Array:
        """Each tree's mean over the stationary distribution, at each row of totals."""
        means, listed = np.zeros((len(totals), len(trees))), np.ones(len(totals), bool)
        forms = [form for tree in trees if (form := mass_action(tree, self.species))]
        if self.binding and trees and len(forms) == len(trees):
            listed = ~self.binding.covers(totals)
            orders = np.array([[form.get(s, 0) for s in self.species] for _, form in forms])
            if not listed.all():
                moments = self.binding.factorial_moments(totals[~listed], orders)
                means[~listed] = moments * [coefficient for coefficient, _ in forms]
        for row in np.flatnonzero(listed).tolist() if trees else []:
            states, chances = self.stationary(totals[row], contexts[row])
            means[row] = (self._values(trees, states, contexts[row]) * chances[:, None]).sum(axis=0)
        return means

    def rate_means(
        self, trees: Sequence[Tree], totals: Array, contexts: Sequence[Mapping[str, int]]
    ) -> Array:
        """The species named by `trees` at the steady state of the rate equations."""
        counts = np.full((len(totals), len(self.species)), np.nan)
        if self.binding:
            counts = self.binding.equilibrium(totals)
        for row in np.flatnonzero(np.isnan(counts[:, 0])).tolist():
            counts[row] = self._settle(totals[row], contexts[row])
        return self._values(trees, counts, {})

    def stationary(self, totals: Array, context: Mapping[str, int]) -> tuple[Array, Array]:
        """The states that the fast reactions settle among, and the probability of each."""
        caps = self._caps(totals)
        while True:
            states = self._states(totals, context, caps)
            rates = self._values(self.laws, states, context)
            self._check(states, rates, context)
            targets = (states[:, None, :] + self.changes).reshape(-1, len(self.species))
            successors = find_all(set_of(states), targets).reshape(rates.shape)
            jumps = jump_matrix(successors, rates)
            kept, *others = closed_classes(jumps)
            if others:
                problem = "have no unique stationary distribution: it depends on where they start"
                raise ValueError(self._message(problem, totals, context))
            jumps = jumps[kept][:, kept]
            plan = dissect(jumps)
            if gth.cost(plan).multiplications > MAX_WORK:
                raise LimitError(self._message("are too costly to solve", totals, context))
            factors = gth.eliminate(jumps, np.full(len(kept), 1 / HORIZON), plan)
            chances = gth.substitute(factors, plan, np.arange(len(kept)) == 0) / HORIZON
            flows = chances[:, None] * rates[kept]
            lost = (flows * (successors[kept] < 0)).sum(axis=0) > TAIL * flows.sum()
            if not lost.any():
                return states[kept], chances
            caps = np.where(np.any(self.changes[lost] > 0, axis=0), 2 * caps, caps)

    def _settle(self, totals: Array, context: Mapping[str, int]) -> Array:
        """The steady state of the rate equations, which two far-apart starts must agree on."""
        laws = [macroscopic(law, self.species) for law in self.laws]

        def drift(counts: Array) -> Array:
            rates = self._values(laws, counts.reshape(-1, len(self.species)), context)
            return (rates @ self.changes).reshape(counts.shape)

        starts = self._states(totals, context)[[0, -1]]
        first, second = (steady_state(drift, start, linalg.orth(self.changes.T)) for start in starts)
        if first is None or second is None or not np.allclose(first, second, 1e-4, 1e-4):
            raise ValueError(self._message("have no unique steady state", totals, context))
        return first

    def _caps(self, totals: Array) -> Array:
        return np.full(len(self.species), 24 + np.abs(totals).max(initial=0))

    def _states(self, totals: Array, context: Mapping[str, int], caps: Any = None) -> Array:
        try:
            caps = self._caps(totals) if caps is None else caps
            return states_with_totals(self.weights, totals, caps)
        except LimitError as error:
            if self.bounded.all() or np.array_equal(caps, self._caps(totals)):
                raise LimitError(self._message(f"have {error}", totals, context)) from None
            problem = f"have no stationary distribution, or one with {error}"
            raise ValueError(self._message(problem, totals, context)) from None

    def _values(self, trees: Sequence[Tree], states: Array, context: Mapping[str, int]) -> Array:
        known: dict[str, Any] = {name: float(count) for name, count in context.items()}
        known.update(zip(self.species, states.T.astype(float), strict=True))
        values = np.empty((len(states), len(trees)))
        for column, tree in enumerate(trees):
            values[:, column] = evaluate(tree, known)
        return values

    def _check(self, states: Array, rates: Array, context: Mapping[str, int]) -> None:
        short = np.any(states[:, None, :] + self.changes < 0, axis=2)
        for row, j in np.argwhere(~((rates >= 0) & (rates < np.inf)) | (short & (rates > 0)))[:1]:
            counts = {**self.network.initial, **context}
            counts.update(zip(self.species, states[row], strict=True))
            state = np.array(list(counts.values()))
            if 0 < rates[row, j] < np.inf:
                raise self.network.jumps.negative_count(self.members[j], state)
            raise self.network.jumps.bad_propensity(self.members[j], state, rates[row, j])

    def _message(self, problem: str, totals: Array, context: Mapping[str, int]) -> str:
        reactions = list(dict.fromkeys(self.network.channels[j].reaction for j in self.members))
        sums = [to_text(weighted_sum(dict(zip(self.species, w, strict=True)))) for w in self.weights]
        values = [*zip(sums, totals, strict=True), *context.items()]
        place = f" (at {', '.join(f'{k} = {v}' for k, v in values)})" if values else ""
        return f"The fast reactions {reactions} {problem}{place}. Choose other fast reactions."
