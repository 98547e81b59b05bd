"""Events as users write them."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field

from switchlib.models.expressions import Tree
from switchlib.models.parser import parse
from switchlib.models.reaction import Law, reading


@dataclass(frozen=True)
class Event:
    """A sudden change of species or parameters: at a time, at every period, or as a condition turns true.

    The state recorded at an event's time is the one after it. Events of one instant fire in the order in
    which they are listed, and each may trigger others.

    Parameters
    ----------
    name
        What errors call it.
    at
        A time, as a number or an expression in constant parameters.
    every
        A period. The event first fires after one period, or else at `at`.
    when
        A condition, such as ``"X >= 3 and time > 10"``. The event fires each time that it turns true.
    set
        New values of species or parameters, all worked out from the old ones. They may use ``time``, and
        ``binomial(n, p)`` for the molecules that one daughter cell gets. Each ``binomial`` is a fresh draw.
    at_start
        Whether `when` also fires for being true at time 0.
    values_from_trigger
        Whether the old values are those of the moment when it was triggered. If not, it sees what earlier
        events of the same instant have done.
    persistent
        Whether it still fires if an earlier event of the same instant has made `when` false again.

    Examples
    --------
    >>> print(Event("divide", every=30, set={"A": "binomial(A, 0.5)"}))
    'divide', every 30: A = binomial(A, 0.5)
    """

    name: str
    _: KW_ONLY
    at: Law | None = None
    every: Law | None = None
    when: str | None = None
    set: Mapping[str, Law] = field(default_factory=dict, hash=False)
    at_start: bool = False
    values_from_trigger: bool = False
    persistent: bool = True
    trees: tuple[Tree, ...] = field(init=False, compare=False, repr=False)  # all that it reads or sets

    def __post_init__(self) -> None:
        with reading("Event", self.name):
            if (self.at is None and self.every is None) == (self.when is None):
                raise ValueError("give either a condition when=, or a time at= and/or a period every=.")
            if not isinstance(self.when, str | None):
                raise ValueError(f"when= must be a condition as text, such as 'X >= 3', not {self.when!r}.")
            if not (isinstance(self.set, Mapping) and self.set and all(isinstance(k, str) for k in self.set)):
                raise ValueError("set= must be a dict from names to new values, such as {'X': 0}.")
            if {*map(type, [self.at_start, self.values_from_trigger, self.persistent])} != {bool}:
                raise ValueError("at_start=, values_from_trigger= and persistent= must be True or False.")
            if self.at_start and self.when is None:
                raise ValueError("at_start= goes with when=. To fire at time 0, give at=0.")
            trees = [parse(text) for text in (*self._triggers.values(), *self.set)]
            trees += [parse(value, random=True) for value in self.set.values()]
            vars(self).update(set=dict(self.set), trees=tuple(trees))

    @property
    def _triggers(self) -> dict:
        return {word: value for word in ("at", "every", "when") if (value := getattr(self, word)) is not None}

    def __str__(self) -> str:
        trigger = ", ".join(f"{word} {value}" for word, value in self._triggers.items())
        changes = ", ".join(f"{target} = {value}" for target, value in self.set.items())
        return f"{self.name!r}, {trigger}{', or at the start' if self.at_start else ''}: {changes}"
