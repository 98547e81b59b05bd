"""Two basins along an order parameter."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from switchlib.errors import BasinWarning, is_number
from switchlib.models.expressions import Call, Tree, evaluate
from switchlib.models.model import Array, Model, initial_start
from switchlib.models.parser import parse

LEAST_TIME_IN_BASIN = 0.1


@dataclass(frozen=True)
class Transition:
    """A passage from basin A to basin B.

    Basin A is ``order < a`` and basin B is ``order > b``. With ``a > b`` the transition runs
    downwards: A is ``order > a`` and B is ``order < b``. Its rate is the number of passages per
    unit of time spent having last been in A.

    Parameters
    ----------
    order
        An expression or an observable that tells the basins apart.
    a, b
        The edges of the basins. A first-passage time needs no `a`: B is then the side of `b`
        on which the model does not start.

    Examples
    --------
    >>> Transition("lambda", a=-25, b=25).reversed()
    Transition(order='lambda', a=25, b=-25)
    """

    order: str
    a: float | None = None
    b: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.order, str):
            raise ValueError(f"The order parameter must be an expression, not {self.order!r}.")
        parse(self.order)
        if not is_number(self.b) or not (self.a is None or is_number(self.a)):
            raise ValueError(f"The edges must be finite numbers, not a={self.a!r}, b={self.b!r}.")
        if self.a == self.b:
            raise ValueError("a equals b, which gives no direction. Move the edges apart.")

    def reversed(self) -> "Transition":
        """The passage from B back to A."""
        return Transition(self.order, a=self.b, b=self.a)


class Course(NamedTuple):
    """A transition on one model, turned if need be so that it runs upwards.

    A is ``order < a`` and B is ``order >= b``.
    """

    order: Tree
    a: float
    b: float
    sign: float

    @property
    def goal(self) -> Tree:
        """The condition that holds in B."""
        return Call(">=", (self.order, self.b))

    def as_given(self, levels: Any) -> Any:
        """Values along the course in the user's terms, in which the edge of B is just outside it."""
        return self.sign * np.minimum(levels, math.nextafter(self.b, -math.inf)) + 0.0


def course(model: Model, transition: Any, *, needs_a: bool = True, starts: Array | None = None) -> Course:
    """Resolve a transition against a model. `starts` are as in `Start.rows`, if not the model's own."""
    if not isinstance(transition, Transition) or transition.b is None:
        raise ValueError(f"Expected a Transition(order, a=..., b=...), not {transition!r}.")
    a = transition.a
    b = transition.b
    if a is None and needs_a:
        raise ValueError("A rate needs both basins. Give the transition an edge a= as well.")
    order = model.resolve(transition.order)
    starts = initial_start(model).rows if starts is None else starts
    levels = evaluate(order, dict(zip([*model.variables, *model.settings], starts.T, strict=True), time=0.0))
    if np.isnan(levels).any():
        raise ValueError(f"{transition.order!r} is undefined in the initial state. Rewrite it.")
    if a is None:
        a = -math.inf if np.all(levels < b) else math.inf
        if a > b and not np.all(levels > b):
            raise ValueError(
                f"The model starts on the edge b={b:g}, or on both sides of it. Give a= to set the direction."
            )
    sign = 1.0 if a < b else -1.0
    return Course(order if a < b else Call("-", (order,)), sign * a, math.nextafter(sign * b, math.inf), sign)


def warn_if_seldom_in_basin(share: float, stacklevel: int = 3) -> None:
    """Warn when, having last been in a basin, the system is in it for only this `share` of the time."""
    if share < LEAST_TIME_IN_BASIN:
        warnings.warn(
            f"The system is inside the basin that it leaves for only {share:.2%} of the time that counts "
            "towards this rate, so it is not the rate of flipping between stable states. Look at the "
            "stationary distribution and move the edges to the inner sides of its peaks.",
            BasinWarning,
            stacklevel=stacklevel,
        )
