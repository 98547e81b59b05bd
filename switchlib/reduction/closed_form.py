"""Means over a fast group that need no list of its states, for many totals at once.

The bounded species must only bind and unbind, or only turn into each other. The open species must be
made and removed at first order, so that their means follow from those of the bounded ones.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from switchlib.models.algebra import mass_action
from switchlib.models.expressions import Tree, names
from switchlib.models.model import Array
from switchlib.reduction.fast_group import FastGroup
from switchlib.reduction.work import Work


class ClosedForm:
    """The means of some trees: `moments` for those that are mass action, and `functions` for the rest.

    A function is a tree with the one bounded species that it reads, under the number of its column.
    """

    def __init__(self, moments: "Moments", functions: Mapping[int, tuple[Tree, str]]) -> None:
        self.moments = moments
        self.functions = functions
        self.width = len(moments.constants) + len(functions)
        self.moment_columns = [column for column in range(self.width) if column not in functions]

    def means(self, totals: Array, context: Mapping[str, Array], work: Work) -> Array:
        """Each mean (columns) at each row of totals. A row that is not finite needs another method."""
        group = self.moments.group
        means = np.empty((len(totals), self.width))
        if self.moment_columns:
            means[:, self.moment_columns] = self.moments.means(totals, context, work)
        for column, (tree, name) in self.functions.items():
            assert group.binding
            marginal = group.binding.marginal(group.bounded_species.index(name))
            means[:, column] = marginal.means(tree, name, totals, context, work)
        return means


class Moments:
    """The means of ``constants[j]`` times the falling factorials of the orders ``orders[j]``."""

    def __init__(self, group: FastGroup, constants: Array, orders: Array, averages: str) -> None:
        self.group = group
        self.constants = constants
        self.averages = averages
        self.is_open = orders[:, group.is_open].any(axis=1)
        self.open_orders = orders[self.is_open][:, group.is_open]
        self.bounded_orders = orders[~self.is_open][:, ~group.is_open]

    def means(self, totals: Array, context: Mapping[str, Array], work: Work) -> Array:
        """As `ClosedForm.means`."""
        group = self.group
        means = np.empty((len(totals), len(self.constants)))
        wanted = len(self.bounded_orders)
        orders = self.bounded_orders
        if group.turnover:
            orders = np.vstack([orders, np.eye(orders.shape[1], dtype=np.int64)])
        moments = self._bounded_moments(totals, orders, context, work)
        means[:, ~self.is_open] = moments[:, :wanted]
        if group.turnover:
            counts = group.turnover.open_means(group.is_open, moments[:, wanted:], context)
            means[:, self.is_open] = counts[:, self.open_orders.argmax(axis=1)]
            is_unsettled = ~np.isfinite(counts).all(axis=1)
            means[is_unsettled] = counts[is_unsettled].max(axis=1, keepdims=True)
        return means * self.constants

    def _bounded_moments(
        self, totals: Array, orders: Array, context: Mapping[str, Array], work: Work
    ) -> Array:
        group = self.group
        if group.is_open.all():
            return np.empty((len(totals), 0))
        if np.all(orders.sum(axis=1) == 1) and group.conversions:
            return group.conversions.conserved_means(group.weights, totals, context)[:, orders.argmax(axis=1)]
        assert group.binding
        if self.averages == "rate":
            return group.binding.equilibrium(totals)[:, orders.argmax(axis=1)]
        return group.binding.partition.moments(totals, orders, work)


def closed_form(group: FastGroup, trees: Sequence[Tree], averages: str) -> ClosedForm | None:
    """The closed form for the means of all these trees, or None if there is none."""
    forms = []
    functions = {}
    for column, tree in enumerate(trees):
        read = [name for name in names(tree) if name in group.species]
        if form := mass_action(tree, group.species):
            forms.append(form)
        elif len(read) == 1 and read[0] in group.bounded_species and group.binding:
            functions[column] = (tree, read[0])
        else:
            return None
    orders = np.array([[form.orders.get(name, 0) for name in group.species] for form in forms], np.int64)
    orders = orders.reshape(len(forms), len(group.species))
    if not trees or not _has_moments(group, orders):
        return None
    constants = np.array([form.constant for form in forms])
    return ClosedForm(Moments(group, constants, orders, averages), functions)


def _has_moments(group: FastGroup, orders: Array) -> bool:
    is_first_order = orders.sum(axis=1) == 1
    if orders[~is_first_order][:, group.is_open].any():
        return False
    if group.is_open.any() and not (group.turnover and len(orders)):
        return False  # only working out their means shows that the open species settle
    return bool(group.is_open.all() or (is_first_order.all() and group.conversions) or group.binding)


def runs_away(group: FastGroup, context: Mapping[str, int]) -> bool:
    """Whether the open species are of first order, and multiply faster than they are removed."""
    if not group.turnover:
        return False
    no_sources = np.zeros((1, np.count_nonzero(~group.is_open)))
    columns = {name: np.array([count], float) for name, count in context.items()}
    return bool(np.isinf(group.turnover.open_means(group.is_open, no_sources, columns)).any())
