"""A function of one count as a table, which is looked up by halving."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from switchlib.errors import LimitError, unknown, whole
from switchlib.models.expressions import Call, Tree
from switchlib.models.model import Array
from switchlib.reduction.separation import bounded_species, conserved_totals
from switchlib.tools.files.definitions import UNDEFINED

USUAL_SPAN = 500  # holds the counts at which noise matters, and a law still has room for three such tables
MAX_SPAN = 1_800  # a row takes 5 of the 10,000 parts that a law may have

Range = tuple[int, int]


def table(count: str, first: int, values: Sequence[float]) -> Tree:
    """``values[count - first]``, which is undefined beyond either end."""
    return _halved(count, first - 1, [UNDEFINED, *values, UNDEFINED])


def _halved(count: str, first: int, values: Sequence[Tree]) -> Tree:
    if len(set(values)) == 1:
        return values[0]
    half = len(values) // 2
    # The edge lies between two counts, so rounding in another simulator cannot pick the wrong row.
    is_high = Call(">", (count, first + half - 0.5))
    high = _halved(count, first + half, values[half:])
    return Call("where", (is_high, high, _halved(count, first, values[:half])))


def usual_range(start: int, can_rise: bool, least_span: int) -> Range:
    """From 0 to twice the start of a count, or as much of that, around the start, as a table holds."""
    span = min(max(2 * start, least_span), MAX_SPAN)
    above = span // 2 if can_rise else 0
    low = max(start + above - span, 0)
    return low, low + span


def usual_spans(changes: Array) -> list[int]:
    """The spans to try, for a model with these changes.

    Along a single count that no total bounds, `solve` looks many times as far as any run gets.
    """
    try:
        unbounded = np.count_nonzero(~bounded_species(conserved_totals(changes)))
    except LimitError:
        return [USUAL_SPAN]
    return [MAX_SPAN, MAX_SPAN // 2, USUAL_SPAN] if unbounded == 1 else [USUAL_SPAN]


def checked_ranges(given: Any, variables: Collection[str]) -> dict[str, Range]:
    """The option `table_range` as a range for each of the `variables` that it covers."""
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        return dict.fromkeys(variables, _checked_range(given))
    for name in given:
        if name not in variables:
            raise unknown("slow variable in table_range", name, variables)
    return {name: _checked_range(ends) for name, ends in given.items()}


def _checked_range(ends: Any) -> Range:
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise ValueError(
            "table_range is a pair, such as (0, 800), or a dict from slow variables to pairs, "
            f"not {ends!r:.60}."
        )
    low = whole("The low end of table_range", ends[0], 0)
    high = whole("The high end of table_range", ends[1], low)
    if high - low > MAX_SPAN:
        raise ValueError(
            f"The ends of table_range may be {MAX_SPAN:,} apart, not {high - low:,}. Cover only the "
            "counts that occur, or write the full network."
        )
    return low, high
