"""A distribution as weighted rows of named columns, which events split and merge."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from switchlib.models.expressions import Tree, evaluate
from switchlib.models.jumps import Array
from switchlib.models.state_set import add_all, empty_set


class Ensemble(NamedTuple):
    """Each row of the `columns` has one of the `weights`."""

    columns: dict[str, Array]
    weights: Array

    @classmethod
    def of(cls, names: Sequence[str], rows: Array, weights: Array) -> "Ensemble":
        """The first columns of `rows`, under these names."""
        return cls(dict(zip(names, rows.T, strict=False)), weights)

    @property
    def size(self) -> int:
        return len(self.weights)

    def value(self, tree: Tree, more: Mapping[str, Any]) -> Array:
        """A tree in each row. It may read `more` names than the columns."""
        return np.full(self.size, evaluate(tree, {**self.columns, **more}), float)

    def rows(self, names: Sequence[str]) -> Array:
        """Some columns side by side."""
        return np.column_stack([self.columns[name] for name in names])

    def take(self, rows: Any) -> "Ensemble":
        """Some rows, by a mask, a slice or their numbers."""
        return Ensemble({name: column[rows] for name, column in self.columns.items()}, self.weights[rows])

    def only(self, names: Sequence[str]) -> "Ensemble":
        """The same rows, with some of the columns."""
        return Ensemble({name: self.columns[name] for name in names}, self.weights)

    def having(self, columns: Mapping[str, Array]) -> "Ensemble":
        """A copy with these columns added or replaced."""
        return Ensemble({**self.columns, **columns}, self.weights)

    def merged(self) -> "Ensemble":
        """One row for each set of equal rows."""
        varying = [name for name, column in self.columns.items() if np.any(column != column[:1])]
        if not varying:
            return Ensemble(self.take(slice(1)).columns, self.weights.sum(keepdims=True)[: self.size])
        numbers = add_all(empty_set(self.size, len(varying)), self.rows(varying))
        weights = np.bincount(numbers, self.weights)
        examples = np.empty(len(weights), int)
        examples[numbers] = np.arange(self.size)
        return Ensemble(self.take(examples).columns, weights)

    def pruned(self, loss: float) -> "Ensemble":
        """Without its lightest rows, which together weigh no more than `loss`."""
        order = np.argsort(self.weights)
        dropped = np.searchsorted(np.cumsum(self.weights[order]), loss, "right")
        return self.take(np.sort(order[dropped:]))


def joined(ensembles: Sequence[Ensemble]) -> Ensemble:
    """The rows of several ensembles with the same columns."""
    columns = {
        name: np.concatenate([ensemble.columns[name] for ensemble in ensembles])
        for name in ensembles[0].columns
    }
    return Ensemble(columns, np.concatenate([ensemble.weights for ensemble in ensembles]))
