"""What each symbol of an SBML model means, in terms of counts."""

import re
from collections.abc import Callable
from typing import Any

from switchlib.errors import unknown
from switchlib.models.expressions import Call, Tree, join
from switchlib.models.parser import NAME
from switchlib.naming import fresh
from switchlib.tools.files.annotation import read_label
from switchlib.tools.files.definitions import swap
from switchlib.tools.files.document import at
from switchlib.tools.files.mathml import translate
from switchlib.tools.files.units import already_counted, cancel

MAX_PARTS = 2_000_000  # in all the formulas, since functions that call each other can grow exponentially
_SBO_DEFAULT_COMPARTMENT = 410


class Symbols:
    """The formulas of a model as trees, in which the name of a species stands for its count.

    Attributes
    ----------
    names
        The name in the network of each SBML id.
    elements
        The SBML element that defines each name.
    trees
        The value of each name at time 0, if the file gives one. For `ruled` names it always holds.
    faults
        Why a formula could not be read. That is an error only if the dynamics need its name.
    counted
        The species that are in molecules already, although `molecules_per_unit` scales the others.
    """

    def __init__(self, model: Any, molecules_per_unit: float | None) -> None:
        self.model = model
        self.notes: list[str] = []
        self.names: dict[str, str] = {}
        self.elements: dict[str, Any] = {}
        self.trees: dict[str, Tree] = {}
        self.ruled: set[str] = set()
        self.faults: dict[str, ValueError] = {}
        self.counted: set[str] = set()
        self._by_id: dict[str, Any] = {}
        events = model.getListOfEvents()
        self._set_by_events = {a.getVariable() for event in events for a in event.getListOfEventAssignments()}
        self._known: dict[str, Tree | None] = {}
        self._parts = 0
        self._declare()
        self.species = [self.names[s.getId()] for s in model.getListOfSpecies()]
        self.volumes = {self.names[c.getId()] for c in model.getListOfCompartments()}
        self._scale: list[Tree] = []
        if molecules_per_unit is not None and molecules_per_unit != 1:
            name = fresh("molecules_per_unit", self._taken)
            self.trees[name] = float(molecules_per_unit)
            self._scale = [name]
            self.volumes.add(name)
            self.counted = {self.names[key] for key in already_counted(model)}
        self._define()

    def _declare(self) -> None:
        model = self.model
        reactions = list(model.getListOfReactions())
        valued = [*model.getListOfCompartments(), *model.getListOfSpecies(), *model.getListOfParameters()]
        for reaction in reactions:
            references = [*reaction.getListOfReactants(), *reaction.getListOfProducts()]
            valued += [reference for reference in references if reference.isSetId()]
        for element in [*valued, *reactions, *model.getListOfFunctionDefinitions()]:
            if self._by_id.setdefault(element.getId(), element) is not element:
                with at(element):
                    raise ValueError("Something else has the same id. Rename one of them.")
        self._taken = {*self._by_id, "time", "run"}
        for element in valued:
            name = element.getId()
            label = read_label(element).name
            if name in ("time", "run"):
                name = fresh(name + "_", self._taken)
                self.notes.append(f"{label!r} names an axis of the results, so it became {name!r}.")
            elif label != name and re.fullmatch(NAME, label):
                name = fresh(label, self._taken)
            self.names[element.getId()] = name
            self.elements[name] = element

    def _define(self) -> None:
        assigned: dict[str, Any] = {}
        for rule in [*self.model.getListOfInitialAssignments(), *self.model.getListOfRules()]:
            with at(rule):
                if rule.getId() not in self.names:
                    raise unknown("variable", rule.getId(), self.names)
                if assigned.setdefault(self.names[rule.getId()], rule) is not rule:
                    raise ValueError("Another rule or assignment sets it too. Remove one of them.")
        for name, element in list(self.elements.items()):
            rule = assigned.get(name)
            try:
                self._define_one(name, element, rule)
            except ValueError as error:
                if self._parts > MAX_PARTS:
                    raise
                self.faults[name] = error
            if rule and rule.getElementName() == "assignmentRule":
                self.ruled.add(name)

    def _define_one(self, name: str, element: Any, rule: Any) -> None:
        with at(rule or element):
            tree = self.formula(rule.getMath()) if rule else _given(element)
            if element.getElementName() == "species":
                tree = self._count(element, tree, assigned=bool(rule))
        if tree is not None:
            self.trees[name] = cancel(tree, self.volumes)

    def _count(self, species: Any, value: Tree | None, assigned: bool) -> Tree:
        """The count that a formula for a species, or else its initial value, stands for."""
        if assigned:
            units = self._units(species)
        elif not value:
            return 0.0
        else:
            units = self._scale_of(species) + ([] if species.isSetInitialAmount() else self._volume(species))
        return join("*", [value or 0.0, *units])

    def _volume(self, species: Any) -> list[Tree]:
        compartment = self.model.getCompartment(species.getCompartment())
        if compartment is None:
            known = [c.getId() for c in self.model.getListOfCompartments()]
            raise unknown("compartment", species.getCompartment(), known)
        key = compartment.getId()
        # Antimony makes up a compartment of size 1, which would only clutter the laws.
        made_up = compartment.getSBOTerm() == _SBO_DEFAULT_COMPARTMENT and compartment.getSize() == 1
        is_assigned = (
            self.model.getRule(key) or self.model.getInitialAssignment(key) or key in self._set_by_events
        )
        # A point has no size in Level 2. In Level 3 it may have one, which then counts.
        is_point = compartment.getSpatialDimensionsAsDouble() == 0 and not compartment.isSetSize()
        return [] if (made_up or is_point) and not is_assigned else [self.names[key]]

    def _scale_of(self, species: Any) -> list[Tree]:
        return [] if self.names[species.getId()] in self.counted else self._scale

    def _units(self, species: Any) -> list[Tree]:
        """The factors that turn the symbol of a species into its count."""
        return self._scale_of(species) + self.dilution(species)

    def dilution(self, species: Any) -> list[Tree]:
        """The compartment of a species, if its symbol is a concentration."""
        return [] if species.getHasOnlySubstanceUnits() else self._volume(species)

    def formula(self, node: Any, local: dict[str, Tree] | None = None) -> Tree:
        """The tree of a formula, in which `local` names hide the model's."""
        scope = local or {}
        return translate(node, lambda key: scope[key] if key in scope else self.symbol(key), self._call)

    def symbol(self, key: str) -> Tree:
        """What an id stands for in a formula."""
        element = self._by_id.get(key)
        kind = element.getElementName() if element else None
        if kind == "reaction":
            return self._charged(self._once(key, lambda: self._rate(element)))
        if key not in self.names:
            raise unknown("name", key, self.names)
        units = self._units(element) if kind == "species" else []
        return Call("/", (self.names[key], join("*", units))) if units else self.names[key]

    def propensity(self, reaction: Any) -> Tree:
        """The net number of events in a unit of time."""
        return cancel(join("*", [*self._scale, self.symbol(reaction.getId())]), self.volumes)

    def assignment(self, key: str, value: Tree) -> tuple[str, Tree]:
        """The name that an event sets, and its new value, which for a species is a count."""
        if key not in self.names:
            raise unknown("variable", key, self.names)
        name = self.names[key]
        element = self._by_id[key]
        if name in self.ruled:
            raise ValueError(f"It sets {key!r}, which an assignment rule sets too. Remove one of the two.")
        if element.getConstant():
            raise ValueError(f'It sets {key!r}, which is declared constant. Give that constant="false".')
        units = self._units(element) if element.getElementName() == "species" else []
        return name, join("*", [value, *units])

    def reference(self, reference: Any) -> tuple[str, Tree]:
        """The species of a reactant or a product, and the formula for its stoichiometry."""
        species = self._by_id.get(reference.getSpecies())
        if species is None or species.getElementName() != "species":
            known = [s.getId() for s in self.model.getListOfSpecies()]
            raise unknown("species", reference.getSpecies(), known)
        name = self.names[species.getId()]
        if reference.isSetStoichiometryMath():
            return name, self.formula(reference.getStoichiometryMath().getMath())
        if reference.isSetId() and reference.getLevel() > 2:
            count = self.names[reference.getId()]
            # The id that `write_sbml` gives is only there to take the value of a parameter.
            is_ours = read_label(reference).role == "stoichiometry" and count in self.trees
            return name, self.trees.pop(count) if is_ours else count
        return name, Call("/", (reference.getStoichiometry(), float(reference.getDenominator())))

    def new_parameter(self, name: str, element: Any, tree: Tree | None) -> str:
        """Add a definition under `name`, or under one like it if that is taken."""
        name = fresh(name, self._taken)
        self.elements[name] = element
        if tree is not None:
            self.trees[name] = tree
        return name

    def _rate(self, reaction: Any) -> Tree:
        law = reaction.getKineticLaw()
        local: dict[str, Tree] = {}
        with at(reaction):
            for parameter in map(law.getParameter, range(law.getNumParameters())):
                key = parameter.getId()
                if key in local:
                    raise ValueError(f"It has two local parameters {key!r}. Remove one of them.")
                name = f"{reaction.getId()}_{key}"
                local[key] = self.new_parameter(name, parameter, _given(parameter))
            return self.formula(law.getMath(), local)

    def _call(self, key: str, args: list[Tree]) -> Tree:
        function = self._by_id.get(key)
        if function is None or function.getElementName() != "functionDefinition":
            known = [f.getId() for f in self.model.getListOfFunctionDefinitions()]
            raise unknown("function", key, known)
        formal = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        if len(args) != len(formal):
            raise ValueError(f"{key}() takes {len(formal)} argument(s), not {len(args)}. Correct it.")

        def argument(name: str) -> Tree:
            if name not in formal:
                raise unknown("argument", name, formal)
            return f"({name})"  # an argument may be called time

        def body() -> Tree:
            with at(function):
                # Some programs define random numbers by an annotation on a stand-in formula.
                if "sbml.org/annotations/" in function.getAnnotationString():
                    raise ValueError("An annotation gives its meaning. Write it as a formula.")
                return translate(function.getBody(), argument, self._call)

        given = {f"({name})": arg for name, arg in zip(formal, args, strict=True)}
        return self._charged(swap(self._once(key, body), given))

    def _once(self, key: str, build: Callable[[], Tree]) -> Tree:
        """Translate a function or a law the first time that it is needed."""
        if key not in self._known:
            self._known[key] = None
            try:
                self._known[key] = build()
            except ValueError:
                del self._known[key]
                raise
        if (tree := self._known[key]) is None:
            raise ValueError(f"{key!r} is defined in terms of itself. Remove the recursion.")
        return tree

    def _charged(self, tree: Tree) -> Tree:
        """The tree, once its size has been added to that of all the formulas."""
        self._parts += getattr(tree, "size", 1)
        if self._parts > MAX_PARTS:
            raise ValueError(f"The formulas may have {MAX_PARTS:,} parts in all. Simplify them.")
        return tree


def _given(element: Any) -> float | None:
    """The number in an element's attributes, if there is one."""
    for attribute in ("Value", "Size", "InitialAmount", "InitialConcentration", "Stoichiometry"):
        if hasattr(element, "isSet" + attribute) and getattr(element, "isSet" + attribute)():
            return float(getattr(element, "get" + attribute)())
    return None
