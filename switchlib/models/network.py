"""A network of reactions, checked as it is made."""

import copy
import math
from collections.abc import Collection, Iterable, Mapping
from types import MappingProxyType
from typing import Any, Self

import numpy as np

from switchlib.errors import unknown
from switchlib.models.bursts import is_burst, with_all_sizes
from switchlib.models.checks import (
    as_count,
    as_dict,
    check_count,
    check_known,
    check_names,
    checked_events,
    checked_reactions,
    parsed,
    worked_out_count,
)
from switchlib.models.checks import as_names as as_names
from switchlib.models.event import Event
from switchlib.models.expressions import Tree, names, reached, substitute
from switchlib.models.initial import initial_values
from switchlib.models.jumps import Array, Jumps
from switchlib.models.model import Model
from switchlib.models.parser import initial_of, parse
from switchlib.models.protocol import TIME, Protocol
from switchlib.models.reaction import Channel, Law, Reaction
from switchlib.models.rules import rule_of

# The changes are a dense table of channels by species, which these keep under 400 MB.
MAX_REACTIONS = 5_000
MAX_SPECIES = 5_000


class Network(Model):
    """A reaction network.

    Parameters
    ----------
    reactions
        A list of `Reaction`. The species are the names in their equations.
    parameters
        Numbers, or expressions in other parameters, which follow their sources under `replace`.
        Like laws, they may use ``time``, as in ``"2*(10 < time and time < 15)"``. A law may only switch
        at fixed times, and not vary smoothly. In a parameter, ``initial(X)`` is the value of X at time 0.
    initial
        Counts at time 0, or expressions in the parameters and the other counts, as in ``{"S": "N - I"}``,
        which follow their sources too. Other species start at 0.
    observables
        Named expressions. They appear in results, and laws may use them.
    fixed
        Species whose count no reaction changes.
    events
        A list of `Event`.

    Examples
    --------
    >>> net = Network(
    ...     [
    ...         Reaction("make", "-> A", "k"),
    ...         Reaction("pair", "2 A <-> A2", k=("kf", "kb")),
    ...     ],
    ...     parameters={"k": 1, "kf": 5, "kb": "kf / 2"},
    ...     initial={"A": 4},
    ... )
    >>> net.propensities(net.initial_state).tolist()
    [[1.0, 60.0, 0.0]]
    >>> net.replace(parameters={"kf": 2}).parameters["kb"]
    1.0
    """

    reactions: tuple[Reaction, ...]
    species: tuple[str, ...]
    fixed: tuple[str, ...]
    replaced: frozenset[str] = frozenset()  # the parameters and starts that `replace` was given
    _given: dict[str, dict[str, Any]]
    _formulas: dict[str, Tree]  # of every name at time 0, as given
    _definitions: dict[str, Tree]
    _at_start: dict[str, float]  # of the time, and of the parameters that events set

    def __init__(
        self,
        reactions: Iterable[Reaction],
        *,
        parameters: Mapping[str, Law] | None = None,
        initial: Mapping[str, Law] | None = None,
        observables: Mapping[str, str] | None = None,
        fixed: Iterable[str] = (),
        events: Iterable[Event] = (),
    ) -> None:
        reactions = checked_reactions(reactions)
        events = checked_events(events)
        targets = {target for event in events for target in event.set}
        fixed = as_names("fixed", fixed)
        parameters = as_dict("parameters", parameters)
        observables = as_dict("observables", observables)
        initial = as_dict("initial", initial)
        trees = parsed("Parameter", parameters) | parsed("Observable", observables)
        written = tuple(channel for reaction in reactions for channel in reaction.channels)
        in_events = [tree for event in events for tree in event.trees]
        species = _species(written, [*trees.values(), *in_events], initial, fixed)
        check_count("species", len(species), MAX_SPECIES)
        check_names([*species, *parameters, *observables])
        check_known("species", [*initial, *fixed], species)
        formulas = trees | dict.fromkeys(species, 0.0) | parsed("The initial count of", initial)
        self._set(
            species=species,
            variables=species,
            fixed=fixed,
            events=events,
            _given={"parameters": parameters, "observables": observables, "initial": initial},
            _formulas=formulas | {initial_of(name): name for name in formulas},
            _at_start={TIME: 0.0},
        )
        values = initial_values(self._formulas)
        counts = {name: self._initial_count(name, values[name]) for name in species}
        self._set(
            initial_state=np.array(list(counts.values()), np.int64),
            _definitions={name: float(counts[name]) for name in fixed if name not in targets},
        )
        starts = {initial_of(name): float(counts.get(name, values[name])) for name in formulas}
        self._define({name: trees[name] for name in values if name in trees}, starts, targets)
        if any(map(is_burst, reactions)):
            held = {name: float(counts[name]) for name in fixed}
            reactions = checked_reactions(with_all_sizes(reactions, trees | held | starts, events))
        check_count("reactions", len(reactions), MAX_REACTIONS, "Bursts take fewer at a larger tail=.")
        channels = self._channels(reactions)
        self._set(reactions=reactions, channels=channels, changes=_changes(channels, species, fixed))
        self._set(laws=tuple(self.expand(c.law, f"in reaction {c.name!r}:") for c in channels))
        if events or any(TIME in names(law) for law in self.laws):
            self._plan()
        self._check_constants()

    def _initial_count(self, name: str, value: float) -> int:
        what = f"The initial count of {name!r}"
        given = self._given["initial"].get(name, 0)
        return worked_out_count(what, given, value) if isinstance(given, str) else as_count(what, given)

    def _channels(self, reactions: tuple[Reaction, ...]) -> tuple[Channel, ...]:
        """The directions of the reactions, with a number for each stoichiometry."""
        counts = {}
        for name, reaction in _named_counts(reactions).items():
            what = f"A stoichiometry of reaction {reaction!r}"
            value = self.expand(name, f"in reaction {reaction!r}:")
            if name in self.species or not isinstance(value, float):
                raise ValueError(f"{what} is {name}, a species or a value that varies. Give it a constant.")
            counts[name] = worked_out_count(what, name, value)
        return tuple(channel.counted(counts) for reaction in reactions for channel in reaction.channels)

    def _define(
        self, trees: Mapping[str, Tree], starts: Mapping[str, float], targets: Collection[str]
    ) -> None:
        """Work out each parameter and observable, in the order given. What events set stays a name."""
        for name, tree in trees.items():
            is_parameter = name in self._given["parameters"]
            value = self.expand(substitute(tree, starts) if is_parameter else tree, f"in {name!r}:")
            self._definitions[name] = value
            first = substitute(value, self._at_start) if is_parameter else value
            if is_parameter and not isinstance(first, float):
                raise ValueError(
                    f"Parameter {name!r} depends on the species {names(first)[0]!r}. Make it an observable, "
                    f"or read the count at time 0, {initial_of(names(first)[0])}."
                )
            if isinstance(first, float) and not math.isfinite(first):
                raise ValueError(f"{name!r} works out as {first}. It must be a finite number.")
            if is_parameter and name in targets:
                if not isinstance(value, float):
                    raise ValueError(
                        f"An event sets the parameter {name!r}, but it also follows {names(value)[0]!r}, "
                        "which varies. Give it a number to start from."
                    )
                self._at_start[name] = value
                self._definitions[name] = name

    def _plan(self) -> None:
        """Make the protocol, and leave as `laws` those of its first stage."""
        settings = {name: value for name, value in self._at_start.items() if name != TIME}
        rules = [rule_of(event, self.expand, self.species, settings) for event in self.events]
        jumps = Jumps(self.species, self.channels, self.changes, self.laws)
        protocol = Protocol.of(jumps, rules, settings)
        first = protocol.first_slots(self.initial_state)
        self._set(protocol=protocol, laws=tuple(substitute(law, first) for law in protocol.jumps.laws))

    def during(self, slots: Mapping[str, float]) -> Self:
        """The network of one stage, in which some of the protocol's `slots` have these values."""
        assert self.protocol
        values = self.protocol.first_slots(self.initial_state) | dict(slots)
        laws = tuple(substitute(law, values) for law in self.protocol.jumps.laws)
        stage = copy.copy(self)
        stage._set(laws=laws, jumps=Jumps(self.species, self.channels, self.changes, laws))
        stage._set(protocol=None, events=())
        return stage

    def _check_constants(self) -> None:
        """Refuse now what would otherwise stop a run later."""
        self.propensities(self.initial_state)
        constants = {}
        for reaction in reversed(self.reactions):  # so that the first to use a constant is named
            for k in reaction.k if isinstance(reaction.k, tuple) else [reaction.k or 0]:
                constants[k] = reaction.name
        for k, name in constants.items():
            value = self.expand(parse(k))
            if isinstance(value, float) and value < 0:
                raise ValueError(f"Reaction {name!r} has k = {value:g}. It must be 0 or more.")

    def expand(self, tree: Tree, place: str = "in an expression:") -> Tree:
        """Fill in parameters, fixed species and observables, leaving only the names that vary in a run."""
        for name in names(tree):
            if name not in self._definitions and name not in self.species and name != TIME:
                raise unknown(f"name {place}", name, [*self.species, *self._definitions])
        return substitute(tree, self._definitions)

    def resolve(self, expression: str) -> Tree:
        tree = self.expand(parse(expression))
        if TIME in names(tree) and not self.protocol:
            raise ValueError(
                f"{expression!r} depends on time, which is no part of a state. Make it an observable, and "
                "read it from the result of simulate."
            )
        return tree

    @property
    def parameters(self) -> Mapping[str, float]:
        trees = {name: self._definitions[name] for name in self._given["parameters"]}
        values: dict[str, Any] = {name: substitute(tree, self._at_start) for name, tree in trees.items()}
        return MappingProxyType(values)

    @property
    def parameter_definitions(self) -> Mapping[str, Law]:
        """The parameters as given, which are numbers, or expressions for the derived ones."""
        return MappingProxyType(self._given["parameters"])

    @property
    def observables(self) -> Mapping[str, str]:
        """The named expressions."""
        return MappingProxyType(self._given["observables"])

    @property
    def initial(self) -> Mapping[str, int]:
        """The count of every species at time 0."""
        return MappingProxyType(dict(zip(self.species, self.initial_state.tolist(), strict=True)))

    @property
    def initial_definitions(self) -> Mapping[str, Law]:
        """The counts at time 0 that were given, which are numbers or expressions."""
        return MappingProxyType(self._given["initial"])

    def moved_counts(self, parameter: str, value: float) -> dict[str, float]:
        before = initial_values(self._formulas)
        after = initial_values(self._formulas | {parameter: float(value)})
        counts = [*self.species, *_named_counts(self.reactions)]
        moved = [name for name in counts if parameter in self.sources([name])]
        return {name: after[name] - before[name] for name in moved}

    def sources(self, read: Iterable[str]) -> set[str]:
        """Some names, and all that their values at time 0 are worked out from."""
        return reached(read, self._formulas)

    @property
    def full_network(self) -> Self:
        return self

    @property
    def held_counts(self) -> Mapping[str, int]:
        """The fixed species that no event sets. They are constants of the model, as parameters are."""
        return {name: self.initial[name] for name in self.fixed if name in self._definitions}

    @property
    def outputs(self) -> Mapping[str, Tree]:
        named = [*self.observables, *self.settings]
        return {s: s for s in self.species} | {k: self._definitions[k] for k in named}

    def replace(  # type: ignore[override]
        self,
        *,
        parameters: Mapping[str, Law] | None = None,
        initial: Mapping[str, Law] | None = None,
        observables: Mapping[str, str] | None = None,
        fixed: Iterable[str] | Mapping[str, bool] = (),
        events: Iterable[Event] | None = None,
    ) -> Self:
        """A copy with the given entries changed and all others kept.

        `fixed` lists more species to hold constant; ``fixed={"G": False}`` releases one. `events` takes
        the place of all the events, so ``events=[]`` removes them.
        """
        parameters = as_dict("parameters", parameters)
        initial = as_dict("initial", initial)
        held = fixed if isinstance(fixed, Mapping) else dict.fromkeys(as_names("fixed", fixed), True)
        if not all(isinstance(value, bool) for value in held.values()):
            raise ValueError("fixed= lists species, or maps them to True or False. Use initial= too.")
        check_known("parameter", parameters, self.parameter_definitions)
        check_known("species", [*initial, *held], self.species)
        observables = as_dict("observables", observables)
        network = type(self)(
            self.reactions,
            parameters={**self.parameter_definitions, **parameters},
            initial={**self.initial_definitions, **initial},
            observables={**self.observables, **observables},
            fixed=[name for name in self.species if held.get(name, name in self.fixed)],
            events=self.events if events is None else events,
        )
        network._set(replaced=self.replaced.union(parameters, initial))
        network._set(partial_outputs=self.partial_outputs.difference(observables))
        return network


def _named_counts(reactions: Iterable[Reaction]) -> dict[str, str]:
    """The parameters that are stoichiometries, each with a reaction that has it."""
    return {name: reaction.name for reaction in reactions for name in reaction.channels[0].named_counts}


def _species(
    channels: tuple[Channel, ...], trees: Iterable[Tree], initial: Iterable[str], fixed: tuple[str, ...]
) -> tuple[str, ...]:
    """The names in the equations, and any others with a count. One that nothing reads is a typing slip."""
    read = {name for tree in [*trees, *(c.law for c in channels)] for name in names(tree)}
    in_equations = [name for channel in channels for name in (*channel.reactants, *channel.products)]
    others = [name for name in initial if name in read or name in fixed]
    return tuple(dict.fromkeys(in_equations + others))


def _changes(channels: tuple[Channel, ...], species: tuple[str, ...], fixed: tuple[str, ...]) -> Array:
    column = {name: i for i, name in enumerate(species)}
    changes = np.zeros((len(channels), len(species)), np.int64)
    for row, channel in zip(changes, channels, strict=True):
        for name in {*channel.reactants, *channel.products} - {*fixed}:
            row[column[name]] = channel.change(name)
    return changes
