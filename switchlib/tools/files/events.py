"""Read the events of an SBML model."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

from switchlib.models.expressions import Call, Tree, evaluate, names, reached
from switchlib.models.parser import to_text
from switchlib.models.reaction import Event
from switchlib.naming import fresh
from switchlib.tools.files.annotation import read_label
from switchlib.tools.files.document import at
from switchlib.tools.files.symbols import Symbols
from switchlib.tools.files.units import cancel


class FileEvent(NamedTuple):
    """An event as trees, in which the name of a species stands for its count."""

    element: Any
    trigger: dict[str, Tree]  # by the options of `Event`: when, or at and every
    assignments: dict[str, Tree]

    @property
    def trees(self) -> list[Tree]:
        """All that it reads or sets."""
        return [*self.trigger.values(), *self.assignments, *self.assignments.values()]


def read_events(model: Any, symbols: Symbols, laws: list[Tree]) -> list[FileEvent]:
    """The events that can do anything, in the order in which they fire at one instant."""
    events = []
    for element in _by_priority(model, symbols):
        with at(element):
            if _formula(element.getDelay(), symbols) not in (None, 0.0):
                raise ValueError(
                    "Event delays are not supported. Let it set a parameter, such as due = time + 5, and "
                    "give the rest to a second event at time >= due."
                )
            condition = _formula(element.getTrigger(), symbols)
            assignments = dict(_assignments(element, symbols))
        if condition is not None and assignments:
            events.append(FileEvent(element, {"when": condition}, assignments))
    return [_tidied(_as_scheduled(event, events, symbols, laws), symbols) for event in events]


def as_events(events: list[FileEvent]) -> list[Event]:
    """The events as a `Network` takes them."""
    taken: set[str] = set()
    built = []
    for element, trigger, assignments in events:
        options: dict[str, Any] = {option: _law(tree) for option, tree in trigger.items()}
        if "when" in trigger:
            options.update(when=to_text(trigger["when"]), at_start=not element.getTrigger().getInitialValue())
        event = Event(
            fresh(read_label(element).name or element.getName().strip() or "event", taken),
            set={target: _law(tree) for target, tree in assignments.items()},
            values_from_trigger=element.getUseValuesFromTriggerTime(),
            persistent=element.getTrigger().getPersistent(),
            **options,
        )
        built.append(event)
    return built


def _law(tree: Tree) -> str | float:
    return tree if isinstance(tree, float) else to_text(tree)


def _formula(part: Any, symbols: Symbols) -> Tree | None:
    return symbols.formula(part.getMath()) if part is not None and part.isSetMath() else None


def _by_priority(model: Any, symbols: Symbols) -> list[Any]:
    """Priorities that are distinct numbers only set an order. SBML leaves that of the other events open."""
    ranked: dict[float, Any] = {}
    others = []
    for element in model.getListOfEvents():
        with at(element):
            priority = _formula(element.getPriority(), symbols)
            if priority is None:
                others.append(element)
                continue
            value = math.nan if names(priority) else float(evaluate(priority, {}))
            if math.isnan(value) or ranked.setdefault(value, element) is not element:
                raise ValueError(
                    "Event priorities are supported only as plain numbers that all differ, which fix an "
                    "order. Number the events so, or remove the priorities to fire them as listed."
                )
    return [ranked[value] for value in sorted(ranked, reverse=True)] + others


def _assignments(element: Any, symbols: Symbols) -> Iterator[tuple[str, Tree]]:
    seen = set()
    for assignment in element.getListOfEventAssignments():
        key = assignment.getVariable()
        if key in seen:
            raise ValueError(f"It sets {key!r} twice. Remove one of the assignments.")
        seen.add(key)
        value = _formula(assignment, symbols)
        if value is not None:
            yield symbols.assignment(key, value)


def _as_scheduled(event: FileEvent, events: list[FileEvent], symbols: Symbols, laws: list[Tree]) -> FileEvent:
    """Restore `at` and `every` to an event that `write_sbml` marked, unless it has been edited since."""
    if read_label(event.element).role != "scheduled" or event.element.getTrigger().getInitialValue():
        return event
    counts = partial(_counts, event, symbols)
    schedule: dict[str, Tree]
    match event.trigger["when"]:
        case Call(">=", ("time", Call("+", (Call("*", (str(counter), every)), first)))) if counts(counter, 0):
            schedule = {"at": first, "every": every}
        case Call(">=", ("time", Call("*", (str(counter), every)))) if counts(counter, 1):
            schedule = {"every": every}
        case Call(">=", ("time", first)):
            counter = ""
            schedule = {"at": first}
        case _:
            return event
    assignments = {target: tree for target, tree in event.assignments.items() if target != counter}
    scheduled = FileEvent(event.element, schedule, assignments)
    others = [tree for other in events if other is not event for tree in other.trees]
    is_used = counter in reached([*scheduled.trees, *others, *laws, *symbols.trees.values()], {})
    varying = {"time", *symbols.ruled, *(target for other in events for target in other.assignments)}
    if not assignments or is_used or not varying.isdisjoint(reached(schedule.values(), {})):
        return event
    symbols.trees.pop(counter, None)
    return scheduled


def _counts(event: FileEvent, symbols: Symbols, name: str, start: float) -> bool:
    """Whether `name` is the parameter in which `write_sbml` has an event count its firings, from `start`."""
    is_marked = name in symbols.elements and read_label(symbols.elements[name]).role == "counter"
    goes_up = event.assignments.get(name) == Call("+", (name, 1.0))
    return is_marked and goes_up and symbols.trees.get(name) == start


def _tidied(event: FileEvent, symbols: Symbols) -> FileEvent:
    trigger = {option: cancel(tree, symbols.volumes) for option, tree in event.trigger.items()}
    assignments = {target: cancel(tree, symbols.volumes) for target, tree in event.assignments.items()}
    return FileEvent(event.element, trigger, assignments)
