"""One coupled group of fast reactions: its species, its totals, and what kind of reactions they are."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from switchlib.models.algebra import weighted_sum
from switchlib.models.expressions import Tree, names, tabulate, to_text
from switchlib.models.model import Array
from switchlib.models.network import Network
from switchlib.reduction.binding import Binding, as_binding
from switchlib.reduction.conservation import bounded_species, own_species
from switchlib.reduction.first_order import FirstOrder, as_first_order


class FastGroup:
    """The channels `members` of a network, which conserve the totals `weights` (over all species).

    A *context* gives the counts of the slow species that their laws, or an average, read. A species is
    *open* if no total bounds it, as none bounds an mRNA that is made and removed.
    """

    def __init__(self, network: Network, members: Sequence[int], weights: Array) -> None:
        self.network = network
        self.members = list(members)
        changes = network.changes[self.members]
        self.columns = np.flatnonzero(changes.any(axis=0))
        self.species = [network.species[i] for i in self.columns]
        self.changes = changes[:, self.columns]
        self.laws = [network.laws[j] for j in members]
        self.totals = np.flatnonzero(weights[:, self.columns].any(axis=1))
        self.weights = weights[self.totals][:, self.columns]
        self.reads = [name for law in self.laws for name in names(law) if name not in self.species]
        self.is_open = ~bounded_species(self.weights)
        self.bounded_species = [self.species[i] for i in np.flatnonzero(~self.is_open)]
        # Then any totals that are not negative belong to some state.
        self.always_feasible = None not in own_species(self.weights) and bool(np.all(self.weights >= 0))

    @cached_property
    def binding(self) -> Binding | None:
        """The reactions of the species that are not open, if they only bind and unbind."""
        bounded = np.flatnonzero(~self.is_open)
        channels = np.flatnonzero(self.changes[:, bounded].any(axis=1))
        changes = self.changes[channels][:, bounded]
        laws = [self.laws[j] for j in channels]
        return as_binding(self.bounded_species, changes, laws, self.weights[:, bounded])

    @cached_property
    def conversions(self) -> FirstOrder | None:
        """The same reactions, if they only turn one molecule into another, at first order."""
        if not self.always_feasible or np.any(self.weights.sum(axis=0) > 1):
            return None
        return self._first_order(~self.is_open)

    @cached_property
    def turnover(self) -> FirstOrder | None:
        """The reactions of the open species, if they are of first order."""
        return self._first_order(self.is_open) if self.always_feasible else None

    def _first_order(self, is_changed: Array) -> FirstOrder | None:
        channels = np.flatnonzero(self.changes[:, is_changed].any(axis=1))
        if not len(channels):
            return None
        return as_first_order(self.species, self.changes[channels], [self.laws[j] for j in channels])

    def values(self, trees: Sequence[Tree], states: Array, context: Mapping[str, int]) -> Array:
        """The value of each tree (columns) in each of the group's `states` (rows)."""
        known: dict[str, Any] = {name: float(count) for name, count in context.items()}
        known.update(zip(self.species, np.array(states.T, float, order="C"), strict=True))
        return tabulate(trees, known, len(states))

    def message(self, problem: str, totals: Array, context: Mapping[str, int]) -> str:
        """The text of an error at some values of the slow variables."""
        reactions = list(dict.fromkeys(self.network.channels[j].reaction for j in self.members))
        sums = [to_text(weighted_sum(dict(zip(self.species, w, strict=True)))) for w in self.weights]
        values = [f"{name} = {value}" for name, value in [*zip(sums, totals, strict=True), *context.items()]]
        place = f" (at {', '.join(values)})" if values else ""
        return f"The fast reactions {reactions} {problem}{place}. Choose other fast reactions."
