"""The values of a model's names: at time 0, and in a spread of the states and stages that may follow."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from graphlib import CycleError, TopologicalSorter
from typing import Any

from switchlib.models.expressions import Tree, evaluate, names, reached
from switchlib.tools.files.definitions import written_out
from switchlib.tools.files.document import at
from switchlib.tools.files.events import FileEvent
from switchlib.tools.files.probes import drawn, probe, spread, times_in_stages
from switchlib.tools.files.symbols import Symbols


class Values:
    """Works out every name. One that has no value is dropped from the `symbols`, unless it is `needed`.

    Attributes
    ----------
    changing
        The species that reactions change.
    targets
        The names that events set.
    moving
        Those two kinds, the time, and the rules that read any of them.
    order
        The names that have formulas, each after those that it reads.
    start
        The value of each name at time 0.
    notes
        A warning for each rule that was dropped.
    """

    def __init__(
        self, symbols: Symbols, events: list[FileEvent], changing: set[str], needed: set[str]
    ) -> None:
        self.symbols = symbols
        self.events = events
        self.changing = changing
        self.targets = {target for event in events for target in event.assignments}
        self.moving = {"time", *changing, *self.targets}
        self.order: list[str] = []
        self.start: dict[str, Any] = {"time": 0.0}
        self.notes: list[str] = []
        self._faults = dict(symbols.faults)
        for name in _in_order(symbols, needed):
            self._work_out(name, is_needed=name in needed)

    @property
    def moving_rules(self) -> dict[str, Tree]:
        """The formulas that change in a run, in `order`."""
        ruled = self.moving & self.symbols.ruled
        return {name: self.symbols.trees[name] for name in self.order if name in ruled}

    def in_spread(self, laws: list[Tree]) -> dict[str, Any]:
        """The value of every name in a spread of states, and of the stages between the `laws`' switches."""
        rules = self.moving_rules
        settings = sorted(self.targets - self.changing)
        # A constant that is 0 today may be replaced, so it must not hide a direction.
        values = {name: value or 1.0 for name, value in self.start.items()}
        values |= spread(name for name in self.symbols.species if name in self.changing)
        for name, tree in rules.items():
            values[name] = evaluate(tree, values)
        for name in settings:
            values[name] = drawn(name, [values[name], *self.assigned(name, values)])
        timed = [written_out(law, rules) for law in laws if "time" in reached([law], rules)]
        stages = self.start | {name: drawn(name, [values[name], self.start[name]]) for name in settings}
        values["time"] = drawn("time", times_in_stages(timed, stages))
        for name, tree in rules.items():
            values[name] = evaluate(tree, values)
        return values

    def assigned(self, name: str, values: dict[str, Any]) -> list[Any]:
        """What each event that sets a name would make of it, in a spread of `values`."""
        return [probe(event.assignments[name], values) for event in self.events if name in event.assignments]

    def _work_out(self, name: str, is_needed: bool) -> None:
        symbols = self.symbols
        is_ruled = name in symbols.ruled
        reads = names(symbols.trees.get(name, 0.0))
        if is_ruled and self.moving.intersection(reads):
            self.moving.add(name)
        try:
            self.start[name] = self._first_value(name, reads)
        except ValueError as error:
            if is_needed:
                raise
            self._faults[name] = error
            symbols.trees.pop(name, None)
            if is_ruled:
                self.notes.append(f"{name!r} is left out of the results, as it cannot be worked out: {error}")
        else:
            self.order.append(name)
        if is_ruled and name in self.changing:
            with at(symbols.elements[name]):
                raise ValueError("Both a rule and a reaction set it. Make it a boundary species.")

    def _first_value(self, name: str, reads: Sequence[str]) -> float:
        symbols = self.symbols
        for source in [name, *reads]:
            if source in self._faults:
                raise self._faults[source]
        with at(symbols.elements[name]) if name in symbols.elements else nullcontext():
            if name not in symbols.trees:
                raise ValueError("It has no value or size, but the model needs one. Set it.")
            value = float(evaluate(symbols.trees[name], self.start))
            # A count gets its own check, and a rule may be defined in other states.
            is_exempt = name in self.moving if name in symbols.ruled else name in symbols.species
            if not (math.isfinite(value) or is_exempt):
                raise ValueError(f"Its value is {value}, but the model needs a finite number. Set one.")
        return value


def _in_order(symbols: Symbols, needed: set[str]) -> list[str]:
    """Every name but the time, each after those that it reads."""
    reads = {name: names(tree) for name, tree in symbols.trees.items()}
    reads |= {name: [] for name in [*symbols.elements, *sorted(needed)] if name not in reads}
    try:
        return [name for name in TopologicalSorter(reads).static_order() if name != "time"]
    except CycleError as error:
        loop = " -> ".join(error.args[1][:20])
        raise ValueError(f"The definitions {loop} go in a circle. Give one a number.") from None
