"""Check the options that name the parts of a network."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from switchlib.errors import is_number, unknown
from switchlib.models.initial import is_count
from switchlib.models.jumps import MAX_COUNT


def as_names(option: str, given: Any) -> tuple[str, ...]:
    """One name or several, as a tuple without repeats."""
    listed = () if given is None else as_tuple(option, given, str)
    return tuple(dict.fromkeys(listed))


def as_tuple(option: str, given: Any, kind: type) -> tuple:
    """One object of some `kind`, or a list of them."""
    is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
    items = tuple(given) if is_list else (given,)
    for position, item in enumerate(items):
        if not isinstance(item, kind):
            wanted = "names" if kind is str else f"{kind.__name__} objects"
            raise ValueError(
                f"{option} must be a list of {wanted}. Item {position} is of type {type(item).__name__}. "
                "Unpack any list inside it with a star, as in [*first, second]."
            )
    return items


def as_dict(option: str, given: Mapping | None) -> dict[str, Any]:
    """A copy of an option that maps names to values."""
    if not isinstance(given, Mapping | None):
        raise ValueError(f"{option}= must be a dict from names to values, not {given!r}.")
    return dict(given or {})


def as_count(what: str, given: Any, least: int = 0) -> int:
    """A whole number that a float holds exactly."""
    if not (is_number(given) and is_count(abs(given)) and least <= given < MAX_COUNT):
        raise ValueError(
            f"{what} must be a whole number, {least} or more, and must be under {MAX_COUNT:.0e}. It is "
            f"{given!r}. Change it, or round its formula with floor(... + 0.5)."
        )
    return round(given)


def check_known(kind: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse a name that is not among the `known`."""
    if strangers := set(given).difference(known):
        raise unknown(kind, min(strangers, key=str), known)
