"""The macroscopic rate equations of a network: their solution in time, and their fixed points."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from switchlib.errors import LimitError, whole
from switchlib.exact.fixed_points import fixed_points
from switchlib.expressions.tree import evaluate
from switchlib.labels import as_times, labelled_dataset, provenance
from switchlib.models.model import Array
from switchlib.models.network import Network
from switchlib.reduction.rate_laws import RateLaws

TOLERANCE = 1e-10  # of the integrator, far below anything that a plot shows
MAX_STEPS = 100_000  # between two times; more means that the solution blows up


class RateEquations:
    """dx/dt for a network whose counts are treated as continuous.

    A mass-action ``A*(A - 1)`` becomes ``A**2``; other laws stay as written.

    Examples
    --------
    >>> import switchlib as sl
    >>> points = sl.RateEquations(sl.genetic_switch()).fixed_points()
    >>> points.sort_values("lambda")[["lambda", "stable"]].round(1).abs().values.tolist()
    [[27.4, True], [0.0, False], [27.4, True]]
    """

    def __init__(self, network: Network) -> None:
        if not isinstance(network, Network):
            raise ValueError("Rate equations take a Network. For a reduced model, use its .network.")
        self.network = network
        self._laws = RateLaws(network.species, network.changes, network.laws)

    def drift(self, counts: Array) -> Array:
        """dx/dt, for counts whose last axis runs over the species."""
        return self._laws.rates(np.asarray(counts, float)) @ self.network.changes

    def integrate(self, times: Any) -> xr.Dataset:
        """Every species and observable at the given times, from the initial state at time 0."""
        from scipy.integrate import odeint  # slow to import

        times = as_times(times)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            counts, report = odeint(
                lambda x, _: self.drift(x.clip(0)),
                self.network.initial_state,
                np.append(0, times),
                rtol=TOLERANCE,
                atol=TOLERANCE,
                mxstep=MAX_STEPS,
                full_output=True,
            )
        if times[-1] > 0 and ("successful" not in report["message"] or not np.isfinite(counts).all()):
            raise LimitError("The rate equations blow up, or cannot be followed so far. Use earlier times.")
        outputs = {name: ("time", values) for name, values in self._outputs(counts[1:]).items()}
        return labelled_dataset(outputs, {"time": times}, provenance(self.network))

    def fixed_points(self, *, starts: int = 400) -> pd.DataFrame:
        """The steady states that share the initial state's conserved totals, and which are ``stable``.

        Newton's method runs from `starts` scattered points, so one far from the rest can be missed.
        A species or observable that is itself called "stable" gets the column ``stable (count)``.
        """
        points = fixed_points(self.network, whole("starts", starts))
        table = pd.DataFrame(self._outputs(points.counts)).rename(columns={"stable": "stable (count)"})
        return table.assign(stable=np.all(points.growth < 0, axis=1))

    def _outputs(self, counts: Array) -> dict[str, Array]:
        values = dict(zip(self.network.species, counts.T, strict=True))
        return {k: evaluate(tree, values) + np.zeros(len(counts)) for k, tree in self.network.outputs.items()}
