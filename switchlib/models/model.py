"""What every model answers: in this state, which jumps are possible, and at what rates?"""

import html
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from switchlib.expressions.tree import Tree, to_text
from switchlib.models.jumps import Array as Array
from switchlib.models.jumps import Jumps
from switchlib.models.reaction import Channel

_ESCAPES = str.maketrans({"\t": r"\t", "\n": r"\n", "\r": r"\r"})


class Model(ABC):
    """A Markov chain on integer states: a `Network`, or one with fast reactions eliminated.

    A state is a row with one count for each of `variables`. Models are immutable.

    Attributes
    ----------
    variables
        The names of a state's entries.
    channels
        The one-way reactions, with their laws as written.
    changes
        What each channel adds to the state, one row for each.
    initial_state
        The state at time 0.
    """

    variables: tuple[str, ...]
    channels: tuple[Channel, ...]
    changes: Array
    initial_state: Array
    laws: tuple[Tree, ...]  # in terms of the variables and any averages, with the parameters filled in

    @property
    @abstractmethod
    def parameters(self) -> Mapping[str, float]:
        """The value of every parameter, derived ones too."""

    @property
    @abstractmethod
    def outputs(self) -> Mapping[str, Tree]:
        """What `simulate` reports, by name."""

    @abstractmethod
    def replace(self, **changes: Any) -> Self:
        """A copy with other parameters, initial counts, fixed species or observables."""

    @abstractmethod
    def resolve(self, expression: str) -> Tree:
        """An expression in terms of the model's variables."""

    @cached_property
    def jumps(self) -> Jumps:
        """The model as the solvers read it."""
        return Jumps(self.variables, self.channels, self.changes, self.laws)

    def evaluate(self, expression: str, states: Array) -> Array:
        """The value of an expression in each row of `states`."""
        return self.values([self.resolve(expression)], states)[:, 0]

    def average(self, expression: str, states: Array) -> Array:
        """Like `evaluate`, but averaged over any fast reactions that were eliminated."""
        return self.evaluate(expression, states)

    def propensities(self, states: Array) -> Array:
        """The rate of each channel (columns) in each of `states` (rows)."""
        return self.jumps.rates(self.as_states(states))

    def values(self, trees: Sequence[Tree], states: Array) -> Array:
        """Evaluate resolved trees (columns) in each of `states` (rows)."""
        return self.jumps.values(trees, self.as_states(states))

    def as_states(self, states: Any) -> Array:
        """Rows of counts, from an array or from a table with a column for each variable.

        A table may leave out a variable that never changes. It then has its initial value.
        """
        rows = np.atleast_2d(self._table_as_rows(states) if hasattr(states, "keys") else states)
        is_whole = rows.dtype.kind == "i" or np.all(np.isfinite(rows) & (rows == np.floor(rows)))
        if rows.shape[1:] != (len(self.variables),) or not is_whole:
            raise ValueError(f"A state is a row of whole numbers, one each for {self.variables}.")
        return rows.astype(np.int64, copy=False)

    def _table_as_rows(self, table: Any) -> Array:
        missing = [
            name for i, name in enumerate(self.variables) if name not in table and self.changes[:, i].any()
        ]
        if missing:
            raise ValueError(f"The states have no value for {missing}. Give every variable that changes.")
        columns = [
            np.asarray(table[name] if name in table else start)  # noqa: SIM401 (any table, not only a dict)
            for name, start in zip(self.variables, self.initial_state, strict=True)
        ]
        return np.stack([column.ravel() for column in np.broadcast_arrays(*columns)], axis=1)

    def describe(self, state: Array) -> str:
        """A state as text, for messages."""
        return self.jumps.describe(state)

    def table(self) -> pd.DataFrame:
        """The reactions and their propensities, a row for each direction."""
        return pd.DataFrame(self._rows(), columns=["name", "equation", "propensity"]).set_index("name")

    def _rows(self) -> list[tuple[str, str, str]]:
        return [(channel.name, channel.equation, to_text(channel.law)) for channel in self.channels]

    def _summary(self) -> list[str]:
        values = ", ".join(f"{name} = {value:g}" for name, value in self.parameters.items())
        return [f"Parameters: {values or 'none'}", f"Start: {self.describe(self.initial_state)}"]

    def __repr__(self) -> str:
        return "\n".join([*_table_lines(self._rows()), *self._summary()])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(line)}</p>" for line in self._summary())
        cells = self.table().reset_index().map(html.escape)
        cells[["equation", "propensity"]] = "<code>" + cells[["equation", "propensity"]] + "</code>"
        table = cells.to_html(index=False, escape=False)
        return f'<div class="mathjax_ignore tex2jax_ignore">{table}{notes}</div>'

    def _set(self, **attributes: Any) -> None:
        for value in attributes.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("Models are immutable. Use replace() to get a changed copy.")


def _table_lines(rows: list[tuple[str, str, str]]) -> list[str]:
    """`Model.table` as pandas prints it, in a tenth of the time. Every result holds this text."""
    cells = [("", "equation", "propensity"), ("name", "", "")]
    cells += [(name.translate(_ESCAPES), f" {equation}", f" {law}") for name, equation, law in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [
        f"{name:<{widths[0]}} {equation:>{widths[1]}} {law:>{widths[2]}}" for name, equation, law in cells
    ]


def check_model(model: Any) -> None:
    """Refuse anything but a model."""
    if not isinstance(model, Model):
        raise ValueError(
            f"Expected a model, not {type(model).__name__}. Make one with Network, read_model, "
            "genetic_switch or eliminate."
        )
    if type(model).propensities is not Model.propensities:
        raise ValueError(
            f"{type(model).__name__} overrides propensities, but the solvers read the reactions' laws, and "
            "would ignore it. Write the change into the laws instead."
        )
