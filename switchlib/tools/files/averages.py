"""Write out the averages of a reduced model, each as a formula or a table in the slow variables."""

import re
from collections.abc import Iterable, Mapping
from itertools import compress

import numpy as np

from switchlib.errors import LimitError
from switchlib.models.expressions import Call, Tree, calls, names, reached
from switchlib.models.model import Array
from switchlib.models.parser import parse, to_text
from switchlib.naming import fresh
from switchlib.reduction.averages import means_in
from switchlib.reduction.closed_forms import as_first_order
from switchlib.reduction.newton import macroscopic
from switchlib.reduction.separation import FastGroup, Separation
from switchlib.tools.files.binding_formulas import BindingFormulas
from switchlib.tools.files.definitions import swap
from switchlib.tools.files.first_order_formulas import conserved_mean, open_mean
from switchlib.tools.files.tables import Range, table, usual_range

MAX_NAME = 40  # characters of an expression that go into the name of its mean


class WrittenAverages:
    """Rewrites trees in a network's species as trees in the slow variables, with parameters still named.

    Attributes
    ----------
    definitions
        The formula or the table for each name that stands for a mean.
    built_in
        The parameters and constant totals whose present values went into those as numbers.
    tabled
        The range of each slow variable that has a table.
    """

    def __init__(
        self,
        separation: Separation,
        laws: list[Tree],
        targets: set[str],
        ranges: Mapping[str, Range],
        span: int,
        taken: set[str],
    ) -> None:
        self.separation = separation
        self.network = self.separation.network
        self.set_by_events = np.isin(self.separation.variables, [*targets])
        self.is_moving = self.separation.is_moving | self.set_by_events
        self.start: Array = self.separation.weights @ self.network.initial_state
        self.laws = laws  # of the network's channels, with no observables in them
        self.parameters = {name: parse(text) for name, text in self.network.parameter_definitions.items()}
        self.ranges = ranges
        self.span = span  # the least of a table that `ranges` does not cover
        self.taken = taken
        self.definitions: dict[str, Tree] = {}
        self.built_in: set[str] = set()
        self.tabled: dict[str, Range] = {}
        self._means: dict[Tree, Tree] = {}

    def law(self, j: int) -> Tree:
        """The average of the propensity of channel j."""
        law = self.laws[j]
        if self.separation.averages == "master":
            return self.written(self.separation.average(law))
        fast = [name for name in names(law) if self.separation.groups_in(name)]
        numerical = self.network.expand(law)
        continuous = macroscopic(law, fast)
        # X*(X - n) may be mass action only at the present values. It then loses a sum more in numbers.
        if len(calls(macroscopic(numerical, fast), "+")) < len(calls(self.network.expand(continuous), "+")):
            self._build_in([law])
            return self.written(self.separation.average(numerical))
        return swap(continuous, {name: self.mean(name) for name in fast})

    def written(self, tree: Tree) -> Tree:
        """A tree without its `mean` nodes."""
        if not isinstance(tree, Call):
            return tree
        if tree.op == "mean":
            return self.mean(tree.args[0])
        return Call(tree.op, tuple(map(self.written, tree.args)))

    def mean(self, inside: Tree) -> Tree:
        """What stands for the mean of a tree."""
        if inside not in self._means:
            formula = self._formula(inside)
            self._means[inside] = (
                self._table(inside) if formula is None else self._define(_label(inside), formula)
            )
        return self._means[inside]

    def in_numbers(self, tree: Tree) -> Tree:
        """A tree with the values of its constants built in. What varies in a run keeps its name."""
        self.built_in |= {name for name in self._sources([tree]) if not names(self.network.expand(name))}
        return self.network.expand(tree)

    def _build_in(self, trees: Iterable[Tree]) -> None:
        """Note that an average holds only for the present values of the parameters in some trees."""
        for name in sorted(self._sources(trees)):
            if names(self.network.expand(name)):
                raise ValueError(
                    f"An average depends on {name!r}, which varies in a run, and it has no formula that "
                    "could follow that. Eliminate other reactions, or write the full network."
                )
            self.built_in.add(name)

    def _sources(self, trees: Iterable[Tree]) -> set[str]:
        """The parameters, held counts and time that trees read, directly or not."""
        return reached(trees, self.parameters) & {*self.parameters, *self.network.held_counts, "time"}

    def _define(self, name: str, tree: Tree) -> str:
        for known, definition in self.definitions.items():
            if definition == tree:
                return known
        name = fresh(name, self.taken)
        self.definitions[name] = tree
        return name

    def _totals(self, group: FastGroup) -> list[Tree]:
        return [self.separation.variables[k] for k in group.totals]

    def _formula(self, inside: Tree) -> Tree | None:
        group = self.separation.joined(self.separation.groups_in(inside))
        formula = self._first_order(group, inside) if isinstance(inside, str) else None
        is_bounded = {*names(inside)}.isdisjoint(compress(group.species, group.is_open))
        if formula is None and is_bounded and group.binding:
            return self._binding(group, inside)
        return formula

    def _first_order(self, group: FastGroup, name: str) -> Tree | None:
        species = group.species.index(name)
        is_open = group.is_open[species]
        if not (group.turnover if is_open else group.conversions):
            return None
        channels = np.flatnonzero(group.changes[:, group.is_open == is_open].any(axis=1)).tolist()
        terms = as_first_order(group, {j: self.laws[group.members[j]] for j in channels})
        if terms is None:
            return None
        if is_open:
            return open_mean(terms, species, group.is_open, lambda i: self.mean(group.species[i]))
        k = group.weights[:, species].argmax()
        members = np.flatnonzero(group.weights[k]).tolist()
        return conserved_mean(terms, species, members, self._totals(group)[k])

    def _binding(self, group: FastGroup, inside: Tree) -> Tree | None:
        totals = self._totals(group)
        if self.separation.averages == "rate":
            binding = BindingFormulas(group, totals)
            if not binding.is_one_step():
                return None
            return binding.steady_state(str(inside), self._constants(binding))
        sites = {i: int(self.start[k]) for i, k in enumerate(group.totals) if not self.is_moving[k]}
        binding = BindingFormulas(group, [float(sites[i]) if i in sites else t for i, t in enumerate(totals)])
        states = binding.states(sites)
        if states is None:
            return None
        self.built_in |= {str(totals[i]) for i in sites}
        constants = self._constants(binding)
        norm = self._define("partition_function", binding.weighted_sum(1.0, states, constants))
        return Call("/", (binding.weighted_sum(inside, states, constants), norm))

    def _constants(self, binding: BindingFormulas) -> Mapping[str, Tree]:
        laws = [self.laws[j] for j in binding.group.members]
        constants = binding.named_constants(laws)
        if constants is None:
            self._build_in(laws)
        return constants or binding.numerical_constants

    def _table(self, inside: Tree) -> Tree:
        variables = self.separation.variables
        self._build_in([inside])
        (means,) = means_in(self.separation, [Call("mean", (self.network.expand(inside),))])
        self._build_in(self.laws[j] for j in means.group.members)
        columns = np.array(means.columns, np.int64)
        varies = self.is_moving[columns]
        self.built_in |= {variables[k] for k in columns[~varies]}
        moving = columns[varies].tolist()
        subject = "A guard" if calls(inside, "possible") else f"The mean of {to_text(inside)[:80]}"
        if len(moving) > 1:
            raise ValueError(
                f"{subject} depends on {[variables[k] for k in moving]}. It has no closed form, and a table "
                "can follow only one changing total. Eliminate fewer reactions, or write the full network."
            )
        if not moving:
            return float(means.at(self.start[None, columns])[0, 0])
        count = variables[moving[0]]
        low, high = self._range(moving[0])
        keys = np.tile(self.start[columns], (high - low + 1, 1))
        keys[:, varies] = np.arange(low, high + 1)[:, None]
        try:
            values = means.at(keys)[:, 0]
        except (ValueError, LimitError) as error:
            raise ValueError(
                f"{subject} has no table for {count} from {low} to {high}. Narrow table_range, if the cause "
                f"lies at counts that never occur: {error}"
            ) from None
        # The range is in the name, so that it shows in the error of any program that meets its end.
        return self._define(f"{_label(inside)}_tabled_{low}_to_{high}", table(count, low, values.tolist()))

    def _range(self, k: int) -> Range:
        count = self.separation.variables[k]
        start = int(self.start[k])
        can_rise = self.separation.changes[:, k].max() > 0 or self.set_by_events[k]
        low, high = self.ranges.get(count) or usual_range(start, can_rise, self.span)
        if not low <= start <= high:
            raise ValueError(f"{count} starts at {start}, outside table_range, {low} to {high}. Widen that.")
        self.tabled[count] = (low, high)
        return low, high


def _label(inside: Tree) -> str:
    if calls(inside, "possible"):
        return "is_possible"
    return "mean_" + "_".join(re.findall(r"\w+", to_text(inside)))[:MAX_NAME]
