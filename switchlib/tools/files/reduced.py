"""Turn a reduced model into an ordinary network, whose species are the slow variables."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from switchlib.models.expressions import MAX_SIZE, Tree, join, names, reached, substitute
from switchlib.models.network import Network
from switchlib.models.parser import NAME, initial_of, parse, to_text
from switchlib.models.reaction import Channel, Event, Reaction
from switchlib.models.rules import Rule
from switchlib.naming import fresh
from switchlib.reduction.elimination import ReducedModel
from switchlib.reduction.events import slow_rule
from switchlib.tools.files.averages import WrittenAverages
from switchlib.tools.files.definitions import swap, written_out
from switchlib.tools.files.math_writer import assignments_of
from switchlib.tools.files.tables import checked_ranges, usual_spans


def standalone(model: ReducedModel, table_range: Any) -> "Standalone":
    """A reduced model as a network, with the longest of the usual tables that fit in its laws."""
    *longer, shortest = usual_spans(model.changes)
    for span in longer:
        with suppress(ValueError):
            return Standalone(model, table_range, span)
    return Standalone(model, table_range, shortest)


class Standalone:
    """A `network` with the same jumps as a reduced model, and `notes` that say how it came about.

    A constant whose value is built into an average is built in everywhere, and is not in the network.
    So whatever can be changed there has its whole effect.
    """

    def __init__(self, model: ReducedModel, table_range: Any, span: int) -> None:
        full = model.network
        self.model = model
        self.separation = model.separation
        self.targets = model.protocol.targets if model.protocol else set()
        self.moving = [name for name in model.variables if name in {*model.slow_variables, *self.targets}]
        self._check_signs()
        taken = {*full.species, *full.parameters, *full.observables}
        self.species = {name: self._species_name(k, taken) for k, name in enumerate(model.variables)}
        self.observables = {name: parse(text) for name, text in full.observables.items()}
        laws = [written_out(channel.law, self.observables) for channel in full.channels]
        ranges = checked_ranges(table_range, self.moving)
        self.averages = WrittenAverages(self.separation, laws, self.targets, ranges, span, taken)
        self.parameters = self.averages.parameters
        self.start = dict(zip(model.variables, model.initial_state.tolist(), strict=True))

        kept = self.separation.slow_channels
        channels = [c._replace(law=self._law(j)) for c, j in zip(model.channels, kept, strict=True)]
        outputs = {name: self._output(name) for name in self.observables if self._is_output(name)}
        rules = [self._rule(rule) for rule in (full.protocol.rules if full.protocol else ())]
        self.initial = {name: self._initial(name) for name in model.variables}
        self.built_in = self._built_in()
        self._check_sizes(channels)
        self.network = self._network(channels, outputs | self.averages.definitions, rules)
        self.notes = self._notes()

    def _check_signs(self) -> None:
        for name, weights in zip(self.model.variables, self.model.weights, strict=True):
            if weights.min() < 0 and name in self.moving:
                raise ValueError(
                    f"The slow variable {name} can be negative, which a species cannot. Choose other "
                    "fast reactions, or write the full network."
                )

    def _species_name(self, k: int, taken: set[str]) -> str:
        """A total such as A + 2*A2 is called after the species that is most its own: A_total."""
        if re.fullmatch(NAME, self.model.variables[k]):
            return self.model.variables[k]
        weights = np.abs(self.model.weights)
        own = min(np.flatnonzero(weights[k]), key=lambda i: weights[:, i].sum())
        return fresh(f"{self.model.network.species[own]}_total", taken)

    def _law(self, j: int) -> Tree:
        factors = self.separation.guards(j)
        if factors and not self.model.guard:
            raise ValueError(
                f"With guard=False, {self.model.network.channels[j].name!r} can lead to counts that no "
                "state has, such as negative ones. Eliminate with guard=True."
            )
        return join("*", [self.averages.law(j), *map(self.averages.written, factors)])

    def _is_output(self, name: str) -> bool:
        return name in self.model.outputs and name not in self.model.variables

    def _output(self, name: str) -> Tree:
        named = written_out(name, self.observables)
        tree = self.separation.exact(named)
        if tree is None:  # the slow variables fix it only at the present values, as they do A + n*A2
            tree = self.separation.exact(self.averages.in_numbers(named))
        assert tree is not None
        return tree

    def _rule(self, rule: Rule) -> Rule:
        """A rule of the full network in the slow variables, with its parameters named if they can be."""
        event = rule.event
        condition = written_out(parse(event.when or 0), self.observables)
        values = {
            target: written_out(tree, self.observables) for target, tree in assignments_of(event).items()
        }
        for target in rule.sums:
            self.averages.in_numbers(written_out(parse(target), self.observables))
        try:
            return slow_rule(rule._replace(condition=condition, assignments=values), self.separation)
        except ValueError:  # the slow variables decide it only at the present values
            values = {target: self.averages.in_numbers(tree) for target, tree in values.items()}
            condition = self.averages.in_numbers(condition)
            return slow_rule(rule._replace(condition=condition, assignments=values), self.separation)

    def _schedule(self, event: Event) -> dict[str, Tree]:
        """`at` and `every`, as far as it has them. They may name an observable that is constant."""
        given = {"at": event.at, "every": event.every}
        return {k: written_out(parse(law), self.observables) for k, law in given.items() if law is not None}

    def _check_sizes(self, channels: list[Channel]) -> None:
        for channel in channels:
            try:
                written_out(channel.law, self.averages.definitions)
            except ValueError:
                raise ValueError(
                    f"The law of {channel.name!r} would have more than {MAX_SIZE:,} parts with its averages "
                    "written out. Narrow table_range, or eliminate fewer reactions."
                ) from None

    def _built_in(self) -> dict[str, float]:
        """The constants that must not change, with all that they are derived from."""
        negative = [name for name, count in self.start.items() if count < 0]
        full = self.model.network
        # What the fast reactions conserve holds for the present stoichiometries alone.
        counts = [name for reaction in full.reactions for name in reaction.channels[0].named_counts]
        # A parameter may read the start of a species that the file does not have.
        lost = {initial_of(name) for name in [*full.species, *full.observables] if name not in self.species}
        orphans = [name for name, tree in self.parameters.items() if lost.intersection(names(tree))]
        frozen = {*self.averages.built_in, *negative, *counts, *orphans}
        frozen |= full.sources(reached(frozen, self.initial))
        values = {name: value for name, value in full.parameters.items() if not names(full.expand(name))}
        values |= {name: count for name, count in self.start.items() if name not in self.moving}
        return {name: float(value) for name, value in values.items() if name in frozen}

    def _initial(self, variable: str) -> Tree:
        """The start of a variable, in terms of the parameters and the other variables."""
        full = self.model.network
        starts = {name: parse(full.initial_definitions.get(name, 0)) for name in full.species}
        tree = written_out(swap(self.model.in_species(variable), starts), self.observables)
        exact = self.separation.exact(tree)
        if exact is not None and variable not in names(exact):
            return substitute(exact, {})
        fast = {name: start for name, start in starts.items() if name not in self.species}
        return substitute(written_out(tree, self.observables | fast), {})

    def _network(
        self, channels: list[Channel], observables: Mapping[str, Tree], rules: list[Rule]
    ) -> Network:
        final: dict[str, Tree] = {**self.species, **self.built_in}

        def text(tree: Tree) -> str:
            return to_text(swap(tree, final))

        trees = [*observables.values(), *(channel.law for channel in channels), *self.initial.values()]
        events = []
        for rule in rules:
            trigger = self._schedule(rule.event) or {"when": rule.condition}
            trees += [*trigger.values(), *rule.assignments, *rule.assignments.values()]
            options: dict[str, Any] = {option: text(tree) for option, tree in trigger.items()}
            options["set"] = {text(target): text(tree) for target, tree in rule.assignments.items()}
            events.append(replace(rule.event, **options))
        used = reached(trees, self.parameters)
        parameters = {
            name: text(tree) if names(tree) else self.model.parameters[name]
            for name, tree in self.parameters.items()
            if name in used and name not in self.built_in
        }
        counted = [name for name in self.model.variables if name not in self.built_in]
        return Network(
            _reactions([self._renamed(channel, final) for channel in channels]),
            parameters=parameters,
            initial={self.species[name]: text(self.initial[name]) for name in counted},
            observables={name: text(tree) for name, tree in observables.items()},
            fixed=[self.species[name] for name in counted if name not in self.model.slow_variables],
            events=events,
        )

    def _renamed(self, channel: Channel, final: Mapping[str, Tree]) -> Channel:
        return channel._replace(
            reactants={self.species[name]: n for name, n in channel.reactants.items()},
            products={self.species[name]: n for name, n in channel.products.items()},
            law=swap(channel.law, final),
        )

    def _notes(self) -> list[str]:
        model = self.model
        notes = [
            f"A reduced model. Eliminated, with {model.averages}-equation averages: {', '.join(model.fast)}."
        ]
        for name, species in self.species.items():
            if name != species and name not in self.built_in:
                notes.append(f"{species} stands for {name}.")
        for name, (low, high) in self.averages.tabled.items():
            notes.append(
                f"The tables cover {self.species[name]} from {low} to {high}, and are undefined beyond."
            )
        if self.built_in:
            values = ", ".join(f"{name} = {value:.15g}" for name, value in self.built_in.items())
            notes.append(
                f"Built into the averages: {values}. To change these, reduce the full network again."
            )
        return notes


def _reactions(channels: list[Channel]) -> list[Reaction]:
    """The channels as reactions. One that has lost its other direction keeps its own name."""
    directions: dict[str, list[Channel]] = {}
    for channel in channels:
        directions.setdefault(channel.reaction, []).append(channel)
    reactions = []
    for name, (first, *reverse) in directions.items():
        if reverse:
            laws = (to_text(first.law), to_text(reverse[0].law))
            reactions.append(Reaction(name, first.equation.replace("->", "<->"), laws))
        else:
            reactions.append(Reaction(first.name, first.equation, to_text(first.law)))
    return reactions
