"""The library's errors and warnings, and the checks on options that raise them."""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from typing import Any


class LimitError(RuntimeError):
    """A budget of events, memory or states is spent. For a rate, `stages` is as in `SamplingError`."""

    stages: Any = None


class SamplingError(RuntimeError):
    """A rare-event method cannot deliver a rate.

    Attributes
    ----------
    stages
        A table of the stages that finished, or None if the method got no further than its start.
    """

    stages: Any = None


class NoSwitchError(ValueError):
    """A model does not flip between two peaks. The message says what it does instead."""


class BeyondTable(ValueError):
    """A law is a table, or a choice of cases, with no entry for a state."""


class BasinWarning(UserWarning):
    """The basins of a transition are not where the system spends its time, or have no valley between."""


def unknown(kind: str, name: object, known: Iterable[str]) -> ValueError:
    """The error for a name that does not exist, with the likeliest remedy."""
    known = list(known)
    close = difflib.get_close_matches(str(name)[:100], known, n=1)
    listing = ", ".join(known[:20]) + (", ..." if len(known) > 20 else "")
    hint = f"Did you mean {close[0]!r}?" if close else f"Known names: {listing or 'none'}."
    return ValueError(f"Unknown {kind} {name!r}. {hint}")


def is_number(value: Any) -> bool:
    """Whether `value` is a finite real number. True and False are not."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    number: Any = value
    return bool(abs(number) < 1e308)  # also false for NaN, and safe for huge integers


def positive(name: str, value: Any, below: float = math.inf) -> float:
    """Check that an option is a number between 0 and `below`."""
    if not (is_number(value) and 0 < value < below):
        limit = f" and below {below:g}" if below < math.inf else ""
        raise ValueError(f"{name} must be a number above 0{limit}, not {value!r}.")
    return float(value)


def whole(name: str, value: Any, least: int = 1) -> int:
    """Check that a value is a whole number, to within rounding, of at least `least`."""
    if not (is_number(value) and value >= least and abs(value - round(value)) < 1e-9 + 1e-15 * value):
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    return round(value)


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


def check_known(kind: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse a name that is not among the `known`."""
    if strangers := set(given).difference(known):
        raise unknown(kind, min(strangers, key=str), known)
