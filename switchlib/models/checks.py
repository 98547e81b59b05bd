"""Check what a user gives to `Network`."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from switchlib.errors import unknown, whole
from switchlib.models.event import Event
from switchlib.models.expressions import Tree
from switchlib.models.initial import is_count
from switchlib.models.jumps import MAX_COUNT
from switchlib.models.parser import NAME, parse
from switchlib.models.reaction import Law, Reaction


def as_names(option: str, given: Any) -> tuple[str, ...]:
    """One name or several, as a tuple without repeats."""
    if given is None:
        return ()
    if isinstance(given, str):
        return (given,)
    if isinstance(given, Iterable) and not isinstance(given, Mapping):
        listed = list(given)
        if all(isinstance(name, str) for name in listed):
            return tuple(dict.fromkeys(listed))
    raise ValueError(f"{option} must be a list of names, not {given!r}.")


def as_dict(option: str, given: Mapping[str, Any] | None) -> dict[str, Any]:
    """A copy of an option that maps names to values."""
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(f"{option}= must be a dict from names to values, not {given!r}.")
    return dict(given or {})


def parsed(kind: str, given: Mapping[str, Law]) -> dict[str, Tree]:
    """The tree of each named expression. An error says which `kind` of thing could not be read."""
    trees = {}
    for name, text in given.items():
        try:
            trees[name] = parse(text)
        except ValueError as error:
            raise ValueError(f"{kind} {name!r}: {error}") from None
    return trees


def as_count(what: str, given: Any, least: int = 0) -> int:
    """A whole number that a float holds exactly."""
    count = whole(what, given, least)
    if count >= MAX_COUNT:
        raise ValueError(f"Counts must be under {MAX_COUNT:.0e}. Use a smaller volume.")
    return count


def worked_out_count(what: str, formula: Law, value: float) -> int:
    """The count that a formula with this `value` gives."""
    if not is_count(value):
        raise ValueError(
            f"{what} is {formula}, which works out as {value:.15g}. It must be a whole number, 0 or more. "
            "Change what it reads, or round it with floor(... + 0.5)."
        )
    return as_count(what, round(value))


def check_known(kind: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse a name that is not among the `known`."""
    strangers = set(given).difference(known)
    if strangers:
        raise unknown(kind, min(strangers, key=str), known)


def checked_reactions(given: Iterable[Reaction]) -> tuple[Reaction, ...]:
    """One or more reactions, with names of their own."""
    reactions = tuple(given) if isinstance(given, Iterable) else ()
    needed = "A network needs a list of one or more Reaction objects."
    if not reactions:
        raise ValueError(needed)
    for position, item in enumerate(reactions):
        if not isinstance(item, Reaction):
            is_nested = isinstance(item, list | tuple)
            remedy = " Unpack a list of reactions with a star, as in [*bursts, decay]." if is_nested else ""
            raise ValueError(f"{needed} Item {position} is of type {type(item).__name__}.{remedy}")
    uses = Counter(name for r in reactions for name in {r.name, *(c.name for c in r.channels)})
    if max(uses.values()) > 1:
        raise ValueError(f"Two reactions are named {uses.most_common(1)[0][0]!r}. Rename one.")
    return reactions


def checked_events(given: Iterable[Event]) -> tuple[Event, ...]:
    """Any number of events, with names of their own."""
    events = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(event, Event) for event in events):
        raise ValueError("events= must be a list of Event objects.")
    for name, uses in Counter(event.name for event in events).items():
        if uses > 1:
            raise ValueError(f"Two events are named {name!r}. Rename one.")
    return events


def check_names(declared: list[str]) -> None:
    """Refuse a bad, reserved or repeated name."""
    for name, uses in Counter(declared).items():
        if not (isinstance(name, str) and re.fullmatch(NAME, name)):
            raise ValueError(f"{name!r} is not a name. Use letters, digits and underscores.")
        if name in ("time", "run"):
            raise ValueError(f"{name!r} is reserved for an axis of the results. Rename it.")
        if uses > 1:
            raise ValueError(f"{name!r} is more than one of species, parameter and observable.")


def check_count(kind: str, count: int, most: int, remedy: str = "") -> None:
    """Refuse a network with too many reactions or species."""
    if count > most:
        raise ValueError(f"A network may have {most:,} {kind}, not {count:,}. {remedy}".strip())
