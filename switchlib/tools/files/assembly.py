"""Assemble a network from the species, rules and reactions of an SBML model."""

import math
from typing import Any, NamedTuple

import numpy as np

from switchlib.models.expressions import Call, Tree, evaluate, join, names, reached
from switchlib.models.jumps import MAX_COUNT
from switchlib.models.network import Network, is_count
from switchlib.models.parser import initial_of, to_text
from switchlib.models.reaction import Reaction, Side, side_text
from switchlib.naming import fresh
from switchlib.tools.files.annotation import read_label
from switchlib.tools.files.definitions import swap
from switchlib.tools.files.document import at
from switchlib.tools.files.events import as_events, read_events
from switchlib.tools.files.reversible import split
from switchlib.tools.files.symbols import Symbols
from switchlib.tools.files.units import check_units, declared_unit, how_to_convert
from switchlib.tools.files.values import Values

References = list[tuple[str, Tree]]  # species, each with the formula for its stoichiometry

LEAST_LEVEL = 1e-6  # a smaller amount, in a unit other than molecules, is surely in moles
NOTED_ROUNDING = 0.01  # a start that rounding moves by more than this share gets a warning


class FileReaction(NamedTuple):
    """A reaction as the file has it, with its net `law` in counts."""

    element: Any
    law: Tree
    reactants: References
    products: References


class Assembly:
    """The network of an SBML model (`network`), and warnings about how it was read (`notes`)."""

    def __init__(self, model: Any, molecules_per_unit: float | None) -> None:
        self.model = model
        self.is_converted = molecules_per_unit is not None  # so that amounts are rounded to counts
        symbols = Symbols(model, molecules_per_unit)
        self.symbols = symbols
        self.trees = symbols.trees
        self.elements = symbols.elements
        self.species = symbols.species
        self.notes = symbols.notes + ([] if self.is_converted else check_units(model))

        elements = list(model.getListOfReactions())
        laws = [symbols.propensity(element) for element in elements]
        reactions = list(map(self._file_reaction, elements, laws))
        self.references = [each for reaction in reactions for each in reaction.reactants + reaction.products]
        self.events = read_events(model, symbols, laws)
        self.held = {name for name in self.species if _is_held(self.elements[name])}
        self.changing = {name for name, _ in self.references} - self.held

        starts = [name for name in self.species if name not in symbols.ruled]
        needed = reached([*laws, *starts, *self._stoichiometries(), *self._event_trees()], self.trees)
        self.values = Values(symbols, self.events, self.changing, needed)
        self.notes += self.values.notes
        self._check_volumes()
        self.spread = self.values.in_spread(laws)
        self.initial = self._counts()
        if self.is_converted:
            self._round_assignments()
        self.network = self._network(self._reactions(reactions))

    def _stoichiometries(self) -> list[Tree]:
        return [tree for _, tree in self.references]

    def _event_trees(self) -> list[Tree]:
        return [tree for event in self.events for tree in event.trees]

    def _file_reaction(self, element: Any, law: Tree) -> FileReaction:
        with at(element):
            reactants = [self.symbols.reference(each) for each in element.getListOfReactants()]
            products = [self.symbols.reference(each) for each in element.getListOfProducts()]
        return FileReaction(element, law, reactants, products)

    def _rules(self) -> dict[str, Tree]:
        return {name: tree for name, tree in self.trees.items() if name in self.symbols.ruled}

    def _check_volumes(self) -> None:
        """A size may switch, with the amounts kept, wherever SBML's levels and simulators agree on that."""
        rules = self._rules()
        for name in self.symbols.volumes & self.values.moving:
            if reached([name], rules) & self.changing:
                with at(self.elements[name]):
                    raise ValueError(
                        "Its size changes with a count, which is not supported. Make it constant."
                    )
        for name in self.species:
            element = self.elements[name]
            is_pinned = name in self.values.targets or element.getConstant()
            if is_pinned and self.values.moving.intersection(self.symbols.dilution(element)):
                with at(element):
                    raise ValueError(
                        "Its concentration is constant or set by an event, while its compartment "
                        "changes size, which leaves its amount in doubt. Give it as an amount "
                        "(hasOnlySubstanceUnits, or substanceOnly in Antimony)."
                    )

    def _counts(self) -> dict[str, Tree]:
        """The formula for the start of each species that is counted."""
        counts = {}
        for name in (name for name in self.species if name not in self.symbols.ruled):
            amount = self.values.start[name]
            element = self.elements[name]
            unit = declared_unit(self.model, element)
            in_moles = not self.is_converted and unit != 1 and 0 < amount < LEAST_LEVEL
            is_level = name not in self.changing and not self._is_set_to_counts(name)
            if is_count(amount) and amount < MAX_COUNT and not is_level:
                is_rounded = self.is_converted and name in self.changing  # as another factor would need
                counts[name] = _rounded(self.trees[name]) if is_rounded else self.trees[name]
            elif name not in self.changing and 0 <= amount < math.inf and not in_moles:
                self._make_level(name)
            elif self.is_converted and 0 <= amount < MAX_COUNT:
                counts[name] = _rounded(self.trees[name])
                count = evaluate(_rounded(amount), {})
                if abs(count - amount) > NOTED_ROUNDING * amount:
                    self.notes.append(f"{name!r} was rounded from {amount:.3g} to {count:.0f}.")
            else:
                with at(element):
                    raise ValueError(
                        f"It starts at {amount:.15g}, but a count is a whole number from 0 to "
                        f"{MAX_COUNT:.0e}. Correct it. {how_to_convert(unit)}"
                    )
        return counts

    def _is_set_to_counts(self, name: str) -> bool:
        """Whether every event that sets a species gives it a whole number, as far as the spread shows."""
        new = np.ravel(self.values.assigned(name, self.spread | {"time": math.pi}))
        return all(map(is_count, np.abs(new[np.isfinite(new)])))

    def _make_level(self, name: str) -> None:
        """A level that no reaction changes need not be whole, but then it is a parameter, and not a count."""
        level = self.symbols.new_parameter(f"{name}_amount", self.elements[name], self.trees[name])
        self.trees[name] = level
        self.symbols.ruled.add(name)
        self.values.start[level] = self.values.start[name]
        self.spread[level] = self.spread[name]
        self.values.order.insert(self.values.order.index(name), level)
        if name in self.values.targets:
            self.values.moving.add(level)
            for event in self.events:
                if name in event.assignments:
                    event.assignments[level] = event.assignments.pop(name)

    def _round_assignments(self) -> None:
        """With `molecules_per_unit`, an event's new counts are rounded, as the starts are."""
        for event in self.events:
            for name in event.assignments.keys() & self.changing:
                event.assignments[name] = _rounded(event.assignments[name])

    def _side(self, references: References) -> Side:
        terms: dict[str, list[Tree]] = {}
        for name, tree in references:
            if name in self.initial:  # or else it is a boundary species that became an observable
                terms.setdefault(name, []).append(tree)
        side = {name: self._stoichiometry(name, join("+", trees)) for name, trees in terms.items()}
        return {name: count for name, count in side.items() if count}

    def _stoichiometry(self, species: str, tree: Tree) -> int | str:
        """A whole number or, for a formula, the name of a parameter that has it."""
        start = self.values.start
        known = all(key in start and key not in self.values.moving for key in names(tree))
        count = float(evaluate(tree, start)) if known else math.nan
        if not (is_count(count) and count < 1e9):
            shown = f"{count:g}" if known else "unset or changing"
            raise ValueError(f"The stoichiometry of {species!r} is {shown}. Make it a constant whole number.")
        if not names(tree):
            return round(count)
        if not isinstance(tree, str) or tree in self.species:
            tree = self.symbols.new_parameter(f"{species}_stoichiometry", self.elements[species], tree)
            start[tree] = count
        return tree

    def _changes(self, left: Side, right: Side) -> dict[str, float]:
        """What a reaction adds to each species that is not held, at the file's values."""
        used, made = (
            {s: self.values.start[n] if isinstance(n, str) else n for s, n in side.items()}
            for side in (left, right)
        )
        return {s: made.get(s, 0) - used.get(s, 0) for s in made | used if s in self.changing}

    def _reactions(self, reactions: list[FileReaction]) -> list[Reaction]:
        """Net laws are split in two, and the two directions that `write_sbml` parted are joined again."""
        rules = self.values.moving_rules
        found: dict[str, tuple[Side, Side, tuple[Tree, ...]]] = {}
        unpaired: dict[str, str] = {}  # the key in `found` of each forward direction, by its label
        taken: set[str] = set()
        for element, law, reactants, products in reactions:
            with at(element):
                left = self._side(reactants)
                right = self._side(products)
                if not left and not right:  # it changes nothing that is counted
                    continue
                changes = self._changes(left, right)
                self._check_units(changes)
                made = [name for name, change in changes.items() if change > 0]
                laws = split(law, made, self.spread, rules) if element.getReversible() else (law,)
            name, role = read_label(element)
            direction = role if len(laws) == 1 else ""
            forward = unpaired.pop(name, "") if direction == "reverse" else ""
            if forward and found[forward][:2] == (right, left):
                found[forward] = right, left, found[forward][2] + laws
                continue
            key = fresh(name, taken)
            found[key] = left, right, laws
            if direction == "forward":
                unpaired[name] = key
        return [_reaction(name, *parts) for name, parts in found.items()]

    def _check_units(self, changes: dict[str, float]) -> None:
        for name in self.symbols.counted:
            if changes.get(name):
                raise ValueError(
                    f"It changes {name!r}, which is in molecules, but molecules_per_unit converts the other "
                    "species and the laws. Give all the species that react the same unit."
                )

    def _network(self, reactions: list[Reaction]) -> Network:
        rules = self._rules()
        derived = {name: tree for name, tree in rules.items() if self._is_derived(name, rules)}
        observables = {name: tree for name, tree in rules.items() if name not in derived}
        channels = [channel for reaction in reactions for channel in reaction.channels]
        stoichiometries = [name for channel in channels for name in channel.named_counts]
        used = [*rules.values(), *(channel.law for channel in channels), *self._event_trees()]
        constants = self._constants([*used, *stoichiometries, *self.initial.values()])
        parameters = {
            k: constants.get(k, tree) for k, tree in self.trees.items() if k in constants or k in derived
        }
        present = reached([*used, *parameters.values()], {})
        present |= {name for c in channels for name in (*c.reactants, *c.products)}
        # A constant may use only fixed species.
        held = self.held | reached([*parameters.values(), *stoichiometries], observables)
        network = Network(
            reactions,
            parameters={k: v if isinstance(v, float) else to_text(v) for k, v in parameters.items()},
            initial={k: to_text(v) if names(v) else round(evaluate(v, {})) for k, v in self.initial.items()},
            observables={name: to_text(tree) for name, tree in observables.items()},
            fixed=[name for name in self.initial if name in held or name not in present],
            events=as_events(self.events),
        )
        network._set(partial_outputs=frozenset(observables))
        return network

    def _is_derived(self, name: str, rules: dict[str, Tree]) -> bool:
        """Whether a rule is what `write_sbml` made of a parameter that follows the time or an event."""
        is_marked = read_label(self.elements[name]).role == "derived"
        return is_marked and not reached([name], rules) & self.values.moving & {*self.species}

    def _constants(self, used: list[Tree]) -> dict[str, Tree]:
        """The parameters without rules, but for the sizes that nothing `used` reads."""
        others = self.symbols.ruled | {*self.species}
        constants = {k: tree for k, tree in self.trees.items() if k not in others}
        kept = reached([*used, *(constants.keys() - self.symbols.volumes)], constants)
        # An initial assignment sees what later changes as it is at time 0.
        at_start: dict[str, Tree] = {name: initial_of(name) for name in self.values.moving}
        at_start["time"] = 0.0
        return {name: swap(tree, at_start) for name, tree in constants.items() if name in kept}


def _rounded(tree: Tree) -> Tree:
    return Call("floor", (Call("+", (tree, 0.5)),))


def _is_held(species: Any) -> bool:
    return bool(species.getBoundaryCondition() or species.getConstant())


def _reaction(name: str, left: Side, right: Side, laws: tuple[Tree, ...]) -> Reaction:
    used, made = map(side_text, (left, right))
    if len(laws) == 1:
        return Reaction(name, f"{used} -> {made}".strip(), to_text(laws[0]))
    return Reaction(name, f"{used} <-> {made}".strip(), (to_text(laws[0]), to_text(laws[1])))
