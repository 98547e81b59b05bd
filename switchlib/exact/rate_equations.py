"""The macroscopic rate equations of a model: their solution in time, and their fixed points."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from switchlib.errors import LimitError, whole
from switchlib.exact.fixed_points import fixed_points
from switchlib.exact.quasi_steady import QuasiSteady
from switchlib.labels import as_times, labelled_dataset, provenance
from switchlib.models.expressions import names
from switchlib.models.model import Array, Model, check_model
from switchlib.models.network import Network
from switchlib.models.switching import TIME, reported_values
from switchlib.reduction.elimination import ReducedModel
from switchlib.reduction.rate_laws import RateLaws

TOLERANCE = 1e-10  # of the integrator, far below anything that a plot shows
MAX_STEPS = 100_000  # between two times; more means that the solution blows up


class RateEquations:
    """dx/dt for a model whose counts are treated as continuous.

    ``A*(A - 1)`` becomes ``A**2`` wherever it stands; the rest stays as written. In a reduced model the fast
    reactions are at the steady state of their own rate equations, whichever averages it was made with.

    Examples
    --------
    >>> import switchlib as sl
    >>> points = sl.RateEquations(sl.genetic_switch()).fixed_points()
    >>> points = points.sort_values("lambda")
    >>> points[["lambda", "stable"]].round(1).abs().values.tolist()
    [[27.4, True], [0.0, False], [27.4, True]]
    >>> course = sl.RateEquations(sl.genetic_switch("ED2")).integrate([1000])
    >>> print(f"{course['lambda'].item():.1f}")
    -27.4
    """

    def __init__(self, network: Model) -> None:
        check_model(network)
        full = network.network if isinstance(network, ReducedModel) else network
        if not isinstance(full, Network):
            raise ValueError("Rate equations take a Network, or a reduced model of one.")
        self.model = network
        self.network = full
        self._laws = RateLaws(full.species, full.changes, full.laws)
        self._reduction = QuasiSteady(network) if isinstance(network, ReducedModel) else None

    def drift(self, counts: Array) -> Array:
        """dx/dt, for counts whose last axis runs over the model's variables."""
        counts = np.asarray(counts, float)
        if self._reduction:
            if counts.shape[-1:] != (len(self.model.variables),):
                raise ValueError(f"Give one count for each of {self.model.variables}.")
            counts = np.apply_along_axis(self._reduction.counts, -1, counts)
        return self._speeds(counts)

    def integrate(self, times: Any) -> xr.Dataset:
        """Every species and observable at the given times, from the initial state at time 0.

        For a reduced model, the fast reactions have settled already at time 0.
        """
        from scipy.integrate import odeint  # slow to import

        times = as_times(times)
        species = self._follower()
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            counts, report = odeint(
                lambda x, _: self._speeds(species(x)),
                self.model.initial_state,
                np.append(0, times),
                rtol=TOLERANCE,
                atol=TOLERANCE,
                mxstep=MAX_STEPS,
                full_output=True,
            )
        if times[-1] > 0 and ("successful" not in report["message"] or not np.isfinite(counts).all()):
            raise LimitError("The rate equations blow up, or cannot be followed so far. Use earlier times.")
        counts = np.array(list(map(self._follower(), counts))) if self._reduction else counts
        outputs = {name: ("time", values) for name, values in self._outputs(counts[1:], times).items()}
        return labelled_dataset(outputs, {"time": times}, provenance(self.model))

    def fixed_points(self, *, starts: int = 400) -> pd.DataFrame:
        """The steady states that share the initial state's conserved totals, and which are ``stable``.

        Newton's method runs from `starts` scattered points, so one far from the rest can be missed.
        A species or observable that is itself called "stable" gets the column ``stable (count)``. One that
        reads the time gets none.
        """
        reduction = self._reduction
        laws = reduction.rest if reduction else self._laws
        points = fixed_points(self.network, whole("starts", starts), laws=laws)
        table = pd.DataFrame(self._outputs(points.counts)).rename(columns={"stable": "stable (count)"})
        if reduction:
            decays = np.array(list(map(reduction.is_stable, points.counts)), bool)
        else:
            decays = np.all(points.growth < 0, axis=1)
        # Along a line of fixed points nothing decays, whatever sign the rounding gives.
        return table.assign(stable=decays & points.is_isolated)

    def _speeds(self, counts: Array) -> Array:
        """How fast the model's variables change, at these counts of the network's species."""
        changes = self.network.changes
        if self._reduction:
            changes = changes @ self._reduction.model.weights.T
        return self._laws.rates(counts) @ changes

    def _follower(self) -> Callable[[Array], Array]:
        """A function from the model's variables to the network's species, for one solution in time."""
        return self._reduction.follower() if self._reduction else lambda counts: counts.clip(0)

    def _outputs(self, counts: Array, times: Array | None = None) -> dict[str, Array]:
        """The columns of a result. Without `times`, observables that read the time are left out."""
        columns = dict(zip(self.network.species, counts.T, strict=True))
        if times is not None:
            columns[TIME] = times
        outputs = {
            name: reported_values(tree, columns, len(counts))
            for name, tree in self.network.outputs.items()
            if TIME in columns or TIME not in names(tree)
        }
        if self._reduction:
            totals = self._reduction.model.weights @ counts.T
            return dict(zip(self.model.variables, totals, strict=True)) | outputs
        return outputs
