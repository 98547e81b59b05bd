"""The outcome of a comparison, as a table to work with or to save."""

import os
import re
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from switchlib.models.model import Array, Model
from switchlib.models.transition import Transition
from switchlib.tools.comparison.report import Report


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` found. Print it for the verdicts and the reasons.

    Attributes
    ----------
    table
        A row for the full network and one for each reduction.
    recommended
        The name of the fastest reduction that is safe, and not by luck; or None.
    models
        The models, by the names of their rows.
    distributions
        For each model that has one, the observable's ``probability`` and its ``stderr``: in the long
        run, or at the last of the `times`.
    observable
        The expression whose distributions were compared.
    transition
        The transition whose rates were compared, given or found; or None.
    tolerance
        The largest error that counts as safe.
    attrs
        The seed, the parameters and the version.
    times
        When the distributions were compared, or None for the long run.
    courses
        With `times`, the observable's ``mean`` and ``std`` at each of them, for each model.
    ranking
        The `recommended` reduction, and then each that would be recommended without those before it.
    """

    table: pd.DataFrame
    recommended: str | None
    models: dict[str, Model]
    distributions: dict[str, pd.DataFrame]
    observable: str
    transition: Transition | None
    tolerance: float
    attrs: dict[str, Any]
    times: Array | None = None
    courses: dict[str, pd.DataFrame] = field(default_factory=dict)
    ranking: tuple[str, ...] = ()

    @property
    def conclusion(self) -> str:
        """The advice, in a sentence or two."""
        return Report(self).conclusion()

    def summary(self) -> pd.DataFrame:
        """The main columns as text. A sampled value comes with its error, and an exact one without."""
        return Report(self).summary()

    def plot(self) -> Any:
        """A matplotlib figure of the distributions, and of each reduction's errors against the tolerance."""
        from switchlib.tools.comparison.plot import plot

        return plot(self)

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str | None:
        """Save `table`, or return it as text. Text that a spreadsheet would run gets an apostrophe."""
        cells = self.table.reset_index().map(_inert)
        return cells.to_csv(path, index=False, lineterminator="\r\n")

    def to_xarray(self) -> xr.Dataset:
        """The table and the distributions, ready for ``to_netcdf``."""
        data = xr.Dataset({name: ("model", list(column)) for name, column in self.table.items()})
        data = data.assign_coords(model=list(self.table.index))
        for name in ("probability", "stderr"):
            grid = pd.DataFrame({model: frame[name] for model, frame in self.distributions.items()})
            grid = grid.sort_index().fillna(0.0).reindex(columns=self.table.index)
            data = data.assign({name: (("model", "value"), grid.to_numpy().T)})
        for name in ("mean", "std") if self.courses else ():
            courses = pd.DataFrame({model: frame[name].to_numpy() for model, frame in self.courses.items()})
            data[name] = ("model", "time"), courses.reindex(columns=self.table.index).to_numpy().T
        if self.times is not None:
            data = data.assign_coords(time=self.times)
        asked = {
            "observable": self.observable,
            "transition": repr(self.transition),
            "tolerance": self.tolerance,
        }
        attrs = self.attrs | asked | {"recommended": self.recommended or ""}
        return data.assign_coords(value=grid.index.to_numpy()).assign_attrs(attrs)

    def __repr__(self) -> str:
        return Report(self).text()

    def _repr_html_(self) -> str:
        return Report(self).html()


def _inert(cell: Any) -> Any:
    is_formula = isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell)
    return f"'{cell}" if is_formula else cell
