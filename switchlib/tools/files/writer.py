"""Write a network as SBML.

The XML is built here because libSBML would round every number to 15 digits.
"""

import os
import re
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from switchlib.models.expressions import Call, Tree, evaluate, names
from switchlib.models.model import Model, check_model
from switchlib.models.network import Network
from switchlib.models.parser import initial_of, parse
from switchlib.models.reaction import Channel, Event
from switchlib.naming import fresh
from switchlib.reduction.elimination import ReducedModel
from switchlib.tools.files.annotation import write_label
from switchlib.tools.files.definitions import swap
from switchlib.tools.files.math_writer import MathWriter, assignments_of
from switchlib.tools.files.reduced import standalone
from switchlib.tools.files.tables import Range
from switchlib.tools.files.text import as_path

_SBML = "http://www.sbml.org/sbml/level3/version2/core"
_XHTML = "http://www.w3.org/1999/xhtml"
_ORDER = "notes FunctionDefinitions Compartments Species Parameters InitialAssignments Rules Reactions Events"
_ID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


def write_sbml(
    net: Model, path: str | os.PathLike[str], *, table_range: Range | Mapping[str, Range] | None = None
) -> None:
    """Write a network or a reduced model as SBML Level 3 Version 2, in counts of molecules.

    A reversible reaction is written as two irreversible ones, since a simulator that is given
    their net rate misses most of their noise. `read_model` joins them again.

    The species of a reduced model are its slow variables, with ``A + 2*A2`` called ``A_total``. Each
    average is a formula, or else a table over one changing total. A parameter whose value is built
    into a table is left out of the file, so that nobody can change it to no effect.

    Parameters
    ----------
    net
        A `Network`, or the result of `eliminate`.
    path
        The file, which is replaced whole or not at all.
    table_range
        The lowest and the highest total in a table, at most 1,800 apart, or a dict of such pairs by
        slow variable. Beyond them the rates are undefined. By default a table spans 500
        to 1,800 counts, from 0 if it can reach the start from there.

    Raises
    ------
    ValueError
        If an average has no closed form and depends on several changing totals, or a slow variable
        can be negative, or an event draws a ``binomial``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from switchlib import Network, Reaction, read_model
    >>> net = Network([Reaction("pair", "2 A <-> A2", k=(5, 1))], initial={"A": 4})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_sbml(net, pathlib.Path(folder, "pair.xml"))
    ...     read_model(pathlib.Path(folder, "pair.xml")).reactions[0].propensity
    ('5*A*(A - 1)', 'A2')
    """
    check_model(net, stationary=False)
    path = as_path(path)
    if path.suffix.lower() == ".ant":
        raise ValueError(f"{path}: write_sbml writes SBML, not Antimony. End the name in .xml.")
    try:
        root = _Writer(*_as_network(net, table_range)).root
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    indent(root)
    text = f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'
    try:
        _replace(path, text.encode())
    except OSError as error:
        raise ValueError(f"{path}: Cannot write it ({error.strerror}). Check the path.") from None


def _as_network(model: Model, table_range: Any) -> tuple[Network, list[str]]:
    """The network to write, and notes for the file."""
    if isinstance(model, Network):
        return model, []
    assert isinstance(model, ReducedModel)
    written = standalone(model, table_range)
    return written.network, written.notes


def _replace(path: Path, data: bytes) -> None:
    target = Path(os.path.realpath(path))  # write through a link, not over it
    if target.exists() and not target.is_file():
        raise ValueError(f"{path}: This is not a file. Give a name such as 'model.xml'.")
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        draft.write_bytes(data)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


class _Writer:
    """Builds the XML of a network, as `root`."""

    def __init__(self, net: Network, notes: list[str]) -> None:
        self.net = net
        declared = [*net.species, *net.parameters, *net.observables]
        self.taken = {name for name in declared if _ID.fullmatch(name)}
        self.ids = {name: name if _ID.fullmatch(name) else self.new_id(name) for name in declared}
        self.at_start = {initial_of(name): name for name in declared}
        self.math = MathWriter(self.ids, self.new_id("step"))
        self.targets = {target for event in net.events for target in event.set}
        self.root = Element("sbml", xmlns=_SBML, level="3", version="2")
        self.model = SubElement(self.root, "model", substanceUnits="item", extentUnits="item")

        self.species()
        self.parameters()
        for reaction in net.reactions:
            for channel in reaction.channels:
                self.reaction(channel)
        for number, event in enumerate(net.events):
            self.event(event, priority=len(net.events) - number)
        if self.math.has_called_step:
            function = _add(self.model, "FunctionDefinitions", "functionDefinition", id=self.math.step)
            self.math.define_step(function)
        if notes:
            body = SubElement(SubElement(self.model, "notes"), "body", xmlns=_XHTML)
            for note in notes:
                SubElement(body, "p").text = _printable(note)
        order = _ORDER.split()
        self.model[:] = sorted(self.model, key=lambda part: order.index(part.tag.removeprefix("listOf")))

    def new_id(self, name: str) -> str:
        plain = re.sub(r"\W", "_", name, flags=re.ASCII)
        return fresh(plain if _ID.fullmatch(plain) else "_" + plain, self.taken)

    def declare(self, group: str, tag: str, name: str, key: str, role: str = "") -> Element:
        element = _add(self.model, group, tag, id=key)
        if key != name or role:
            element.set("name", _printable(f"{name} ({role})" if role and tag == "reaction" else name))
            write_label(element, name, role)
        return element

    def species(self) -> None:
        cell = self.new_id("cell")
        size = {"spatialDimensions": "3", "size": "1", "constant": "true"}
        _add(self.model, "Compartments", "compartment", id=cell, **size)
        for name, count in self.net.initial.items():
            self.declare("Species", "species", name, self.ids[name]).attrib.update(
                compartment=cell,
                initialAmount=str(count),
                hasOnlySubstanceUnits="true",
                boundaryCondition=_flag(name in self.net.fixed),
                constant=_flag(name in self.net.fixed and name not in self.targets),
            )
            self.assign(self.ids[name], parse(self.net.initial_definitions.get(name, 0)))

    def parameters(self) -> None:
        values = self.net.parameters
        for name, text in self.net.parameter_definitions.items():
            tree = parse(text)
            if name not in self.targets and names(self.net.expand(name)):  # it follows the time, or an event
                self.rule(name, tree, "derived")
                continue
            element = self.declare("Parameters", "parameter", name, self.ids[name])
            element.attrib.update(constant=_flag(name not in self.targets), value=repr(values[name]))
            self.assign(self.ids[name], tree)
        for name, text in self.net.observables.items():
            self.rule(name, parse(text))

    def assign(self, key: str, tree: Tree) -> None:
        """An initial assignment, if the tree is a formula. All that it reads is then taken at time 0."""
        if not isinstance(tree, float):
            assignment = _add(self.model, "InitialAssignments", "initialAssignment", symbol=key)
            self.math.number(assignment, swap(tree, self.at_start))

    def rule(self, name: str, tree: Tree, role: str = "") -> None:
        for start in self.at_start.keys() & names(tree):
            raise ValueError(
                f"{name!r} varies in a run, and reads {start}. Give that a parameter of its own."
            )
        self.declare("Parameters", "parameter", name, self.ids[name], role).set("constant", "false")
        self.math.number(_add(self.model, "Rules", "assignmentRule", variable=self.ids[name]), tree)

    def reaction(self, channel: Channel) -> None:
        direction = channel.name.removeprefix(channel.reaction).lstrip(".")
        key = self.new_id(channel.name)
        element = self.declare("Reactions", "reaction", channel.reaction, key, direction)
        element.set("reversible", "false")
        for group, side in [("Reactants", channel.reactants), ("Products", channel.products)]:
            for name, count in side.items():
                reference = _add(element, group, "speciesReference", species=self.ids[name])
                value = round(evaluate(self.net.expand(count), {})) if isinstance(count, str) else count
                reference.attrib.update(stoichiometry=str(value), constant="true")
                if isinstance(count, str):
                    reference.set("id", self.new_id(f"{key}_{name}"))
                    write_label(reference, reference.attrib["id"], "stoichiometry")
                    self.assign(reference.attrib["id"], count)
        for name in names(channel.law):
            if name in self.net.species and name not in (*channel.reactants, *channel.products):
                _add(element, "Modifiers", "modifierSpeciesReference", species=self.ids[name])
        self.math.number(SubElement(element, "kineticLaw"), channel.law)

    def event(self, event: Event, priority: int) -> None:
        assignments = assignments_of(event)
        for target in assignments.keys() - self.ids.keys():
            raise ValueError(
                f"Event {event.name!r} sets {target!r}, which does not say what becomes of each species in "
                "it. Set the species, or write the model with the reactions that conserve it eliminated."
            )
        role = "scheduled" if event.when is None else ""
        element = self.declare("Events", "event", event.name, self.new_id(event.name), role)
        element.set("useValuesFromTriggerTime", _flag(event.values_from_trigger))
        trigger = SubElement(element, "trigger", persistent=_flag(event.persistent))
        trigger.set("initialValue", _flag(event.when is not None and not event.at_start))
        if event.when is None:
            self.math.condition(trigger, Call(">=", ("time", self.due(event, assignments))))
        else:
            self.math.condition(trigger, parse(event.when))
        if len(self.net.events) > 1:  # without priorities, SBML leaves their order open
            self.math.number(SubElement(element, "priority"), float(priority))
        for target, value in assignments.items():
            assignment = _add(element, "EventAssignments", "eventAssignment", variable=self.ids[target])
            self.math.number(assignment, value)

    def due(self, event: Event, assignments: dict[str, Tree]) -> Tree:
        """When a scheduled event next fires. A periodic one gets a counter, which joins its `assignments`."""
        if event.every is None:
            return parse(event.at or 0)
        counter = self.new_id(f"{event.name}_periods")
        self.ids[counter] = counter
        element = self.declare("Parameters", "parameter", counter, counter, "counter")
        element.attrib.update(constant="false", value="1" if event.at is None else "0")
        assignments[counter] = Call("+", (counter, 1.0))
        periods = Call("*", (counter, parse(event.every)))
        return periods if event.at is None else Call("+", (periods, parse(event.at)))


def _flag(value: bool) -> str:
    return str(value).lower()


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _add(parent: Element, group: str, tag: str, **attributes: str) -> Element:
    """Add an element to one of the parent's lists, which SBML wants left out while it is empty."""
    listing = parent.find("listOf" + group)
    if listing is None:
        listing = SubElement(parent, "listOf" + group)
    return SubElement(listing, tag, attributes)
