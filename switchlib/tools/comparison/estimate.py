"""What a measurement gives: a number with its error, or the reason why there is none."""

import math
from dataclasses import dataclass
from typing import NamedTuple

MARGIN = 2  # errors between a value and the tolerance, for a verdict either way
PLAIN = 3  # the same, to stop sampling early; wider, since each further look is a chance to err


class Estimate(NamedTuple):
    """A number, its standard error, and how it was found. With a `doubt` it supports no verdict."""

    value: float = math.nan
    error: float = math.nan
    method: str = ""
    doubt: str = ""

    def verdict(self, tolerance: float, ideal: float = 0.0, margin: float = MARGIN) -> str:
        """Whether the value is within `tolerance` of the `ideal`, if the error leaves that in no doubt.

        Examples
        --------
        >>> [Estimate(ratio, 0.02).verdict(0.2, ideal=1) for ratio in (1.1, 0.81, 1.3)]
        ['safe', 'undecided', 'unsafe']
        """
        deviation = abs(self.value - ideal)
        if self.doubt:
            return "undecided"
        if deviation + margin * self.error <= tolerance:
            return "safe"
        return "unsafe" if deviation - margin * self.error > tolerance else "undecided"


@dataclass(frozen=True)
class Missing:
    """Why a measurement could not be made, and what would help. It `is_dear` if events or memory ran out."""

    reason: str
    is_dear: bool = False


def both(reduced: str, reference: str) -> str:
    """The methods of two models, the reduction's first."""
    return reduced if reduced == reference else f"{reduced} against {reference}"


def rounded_up(events: float) -> str:
    """A number of events as one would type it.

    Examples
    --------
    >>> rounded_up(2.1e10)
    '3e10'
    """
    power = math.floor(math.log10(events))
    return f"{math.ceil(events / 10**power) * 10**power:.0e}".replace("e+0", "e").replace("e+", "e")
