"""The result of solving a master equation."""

import html
from collections.abc import Iterable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from scipy import sparse

from switchlib.exact.answers import Answers, Crossing
from switchlib.exact.blas import one_blas_thread
from switchlib.exact.sensitivity import sensitivities
from switchlib.labels import binned, check_size, defined_values, labelled_array, labelled_dataset, provenance
from switchlib.markov.chain import Effort
from switchlib.markov.passage import committor
from switchlib.models.checks import as_names
from switchlib.models.model import Array, Model
from switchlib.models.transition import Transition

COMMITTOR_ACCURACY = 1e-8

NO_TRANSITION = "This needs a transition: solve(model, Transition(order, a=..., b=...))."
_NO_TIMES = "This needs times: solve(model, ..., times=[...])."
_NO_BASIN_A = "This needs both basins. Give the transition an edge a= too, or use mean_first_passage_time."
_NO_LONG_RUN = (
    "No stationary distribution fits in max_memory; there may be none. If only some runs grow for ever, "
    "solve(model) alone says where the others end."
)
_NO_RATE = (
    "There is no rate from A to B: the model never enters basin A, or can fall into a trap from "
    "which B cannot be reached. Check the edges and the initial state, or use the committor."
)

Part = TypeVar("Part")


def _given(answer: Part | None, otherwise: str) -> Part:
    if answer is None:
        raise ValueError(otherwise)
    return answer


def as_expressions(given: tuple[Any, ...]) -> tuple[str, ...]:
    """Arguments that are expressions, or one list of them."""
    expressions = as_names("expressions", given[0] if len(given) == 1 else given)
    if not expressions:
        raise ValueError("Name at least one species, observable or expression.")
    return expressions


class Solution:
    """What `solve` found. Arrays without labels have an entry for each row of `states`.

    Attributes
    ----------
    states
        The states kept, a row of counts for each, in the order of ``model.variables``. Row 0 is the
        initial state. ``model.evaluate(expression, states)`` gives any expression on them.
    error
        The error of truncation: relative for the rate and the passage time, and in total variation for
        distributions. It counts the probability that left the states kept, and is 0 only if no jump
        was cut off.
    caveat
        What the answers leave out, as a sentence: runs that grow for ever, or states too unlikely to
        get to. It is None if they are whole.
    """

    def __init__(
        self,
        model: Model,
        transition: Transition | None,
        times: Array | None,
        answers: Answers,
        *,
        error: float,
        caveat: str | None,
        runs_away: bool,
        spare_memory: float,
    ) -> None:
        self.model = model
        self.transition = transition
        self.times = times
        self.states = answers.states
        self.error = error
        self.caveat = caveat
        self._answers = answers
        self._runs_away = runs_away
        self._spare_memory = spare_memory

    @property
    def _crossing(self) -> Crossing:
        return _given(self._answers.crossing, NO_TRANSITION)

    @property
    def _between_basins(self) -> Crossing:
        if self.transition and self.transition.a is None:
            raise ValueError(_NO_BASIN_A)
        return self._crossing

    @property
    def _share_in_a(self) -> float | None:
        """The share of the time since A was last visited that is spent in it, if there is a rate."""
        crossing = self._answers.crossing
        if not crossing or crossing.last_in_a is None:
            return None
        return float(crossing.last_in_a[crossing.in_a].sum() / crossing.last_in_a.sum())

    @property
    def rate(self) -> float:
        """Passages from A to B per unit of time spent having last been in A.

        If B is never left, the process is taken to restart from the initial state on reaching it.
        """
        return _given(self._between_basins.rate, _NO_RATE)

    @property
    def mean_first_passage_time(self) -> float:
        """The mean time from the initial state to B; infinite if it may never get there."""
        return self._crossing.passage.mean_time

    @property
    def probabilities(self) -> Array:
        """The probability of each state in the long run, from the initial state.

        If some runs grow for ever, these add up to the chance of the rest.
        """
        return _given(self._answers.long_run, _NO_LONG_RUN).probabilities

    @property
    def last_in_a(self) -> Array:
        """The probability of being in each state and of having been in A more recently than in B.

        Times the committor, it is the probability of being in a state while on the way from A to B.
        """
        return _given(self._between_basins.last_in_a, _NO_RATE)

    @cached_property
    def committor(self) -> Array:
        """The chance of reaching B before A, from each state.

        `error` does not cover it in the least likely states, at the edge of the truncation.
        """
        crossing = self._between_basins
        effort = Effort(COMMITTOR_ACCURACY, self._spare_memory)
        with one_blas_thread:
            return committor(self._answers.chain, crossing.in_a, crossing.in_b, effort)

    @property
    def reactive_current(self) -> sparse.csr_array:
        """Jumps from state i to state j per unit of time, at [i, j], made on the way from A to B.

        It is ``last_in_a[i] * generator[i, j] * committor[j]``. What leaves A in all is
        ``rate * last_in_a.sum()``, the number of passages per unit of time.
        """
        jumps = self._answers.chain.jumps
        return (sparse.diags_array(self.last_in_a) @ jumps @ sparse.diags_array(self.committor)).tocsr()

    @property
    def event_rates(self) -> xr.DataArray:
        """How often each reaction fires per unit of time in the long run, on the axis ``reaction``."""
        rates = self._for_means() @ self.model.propensities(self.states)
        names = [channel.name for channel in self.model.channels]
        return labelled_array("event_rate", rates, {"reaction": names}, self._attrs())

    @property
    def generator(self) -> sparse.csr_array:
        """The rate from state i to state j at [i, j], without the jumps cut off. Each row sums to 0."""
        jumps = self._answers.chain.jumps
        return (jumps - sparse.diags_array(jumps.sum(axis=1))).tocsr()

    @property
    def survival(self) -> xr.DataArray:
        """The chance of not yet having reached B, at each of the times."""
        evolution = _given(self._answers.evolution, _NO_TIMES if self.transition else NO_TRANSITION)
        values = _given(evolution.survival, NO_TRANSITION)
        return labelled_array("survival", values, {"time": self.times}, self._attrs())

    def _for_means(self) -> Array:
        if self._runs_away:
            raise ValueError(
                "Some runs grow beyond every state that was kept, so there is no long-run mean. Use "
                "distribution for the runs that settle, or solve with times=[...] and use relaxation."
            )
        return self.probabilities

    def distribution(self, *expressions: str) -> xr.DataArray:
        """The stationary distribution of an expression, or the joint one of several."""
        return self._binned(expressions, self.probabilities[None], [0]).isel(time=0, drop=True)

    def relaxation(self, *expressions: str) -> xr.DataArray:
        """Like `distribution`, but at each of the times, starting from the initial state or from `start`."""
        moving = _given(self._answers.evolution, _NO_TIMES).relaxation
        return self._binned(expressions, moving, self.times)

    def mean(self, expression: str) -> float:
        """The stationary mean of an expression. On a reduced model it may name fast species too."""
        held = self._for_means() > 0
        values = self.model.average(expression, self.states[held])
        if not np.isfinite(values).all():
            raise ValueError(
                f"{expression!r} is undefined in some states. Define it with where(X, Y / X, 0)."
            )
        return float(self.probabilities[held] @ values)

    def sensitivity(
        self,
        of: str | None = None,
        *,
        mean: str | None = None,
        by: str = "parameter",
        parameters: Iterable[str] | None = None,
    ) -> xr.DataArray:
        """d ln(answer) / d ln(p) for each parameter p: the change in percent for a change of 1%.

        Derived parameters follow, as under `replace`. A parameter by which the answer has no derivative
        is left out, with a warning. ``attrs["error"]`` estimates the error of truncation.

        Parameters
        ----------
        of
            ``"rate"`` or ``"mean_first_passage_time"``.
        mean
            In its place, an expression whose stationary mean is the answer.
        by
            The axis of the result. With ``"reaction"``, p is a factor on the propensity of each
            one-way reaction that the model keeps.
        parameters
            Which to vary, if not all.

        Examples
        --------
        >>> import switchlib as sl
        >>> flip = sl.Transition("lambda", a=-25, b=25)
        >>> exact = sl.solve(sl.genetic_switch("ED2"), flip)
        >>> print(f"{exact.sensitivity('rate').sel(parameter='mu'):.2f}")
        11.00
        >>> print(f"{exact.sensitivity('rate', by='reaction').sum():.4f}")
        1.0000
        """
        if self._runs_away:
            raise ValueError(f"There are no sensitivities, since the answers are not whole. {self.caveat}")
        values, error = sensitivities(
            self, self._answers, self._spare_memory, of=of, mean=mean, by=by, parameters=parameters
        )
        attrs = self._attrs() | {"of": of or f"mean of {mean}", "error": error}
        names = np.array(list(values), str)
        return labelled_array("sensitivity", np.array(list(values.values())), {by: names}, attrs)

    def _binned(self, given: tuple[Any, ...], weights: Array, times: Any) -> xr.DataArray:
        expressions = as_expressions(given)
        check_size(weights.size * len(expressions))
        columns = [defined_values(self.model, e, self.model.resolve(e), self.states) for e in expressions]
        layers = np.repeat(np.arange(len(weights)), len(self.states))
        values = np.tile(np.column_stack(columns), (len(weights), 1))
        grid, axes = binned(expressions, values, weights.ravel(), layers, len(weights))
        return labelled_array("probability", grid, {"time": times}, self._attrs(), axes=axes)

    def _last_columns(self) -> tuple[dict[str, Array], Array]:
        """For `start=`: the variables, and their chances at the last of the times or else in the long run."""
        evolution = self._answers.evolution
        chances = evolution.relaxation[-1] if evolution else self._for_means()
        return dict(zip(self.model.variables, self.states[chances > 0].T, strict=True)), chances[chances > 0]

    def _attrs(self) -> dict[str, Any]:
        attrs = provenance(self.model, states=len(self.states), error=self.error)
        return attrs | ({"transition": repr(self.transition)} if self.transition else {})

    def _numbers(self) -> dict[str, float]:
        crossing = self._answers.crossing
        if not crossing:
            return {}
        numbers = {} if crossing.rate is None else {"rate": crossing.rate}
        return numbers | {"mean_first_passage_time": crossing.passage.mean_time}

    def to_xarray(self) -> xr.Dataset:
        """The states and what is known of them, ready for ``to_netcdf``."""
        data = labelled_dataset(self._numbers(), {"variable": list(self.model.variables)}, self._attrs())
        data["states"] = ("state", "variable"), self.states
        if self._answers.long_run:
            data["probabilities"] = "state", self.probabilities
        if "rate" in data:
            data["last_in_a"] = "state", self.last_in_a
        if self.transition and self.transition.a is not None:
            data["committor"] = "state", self.committor
        if evolution := self._answers.evolution:
            data["relaxation"] = xr.DataArray(evolution.relaxation, {"time": self.times}, ["time", "state"])
            if self.transition:
                data["survival"] = self.survival
        return data

    def _rows(self) -> list[tuple[str, str]]:
        rows = [(name.replace("_", " "), f"{value:.6g}") for name, value in self._numbers().items()]
        return [*rows, ("states", f"{len(self.states):,}"), ("error estimate", f"{self.error:.1g}")]

    def __repr__(self) -> str:
        return "\n".join(f"{name:<24}{value}" for name, value in self._rows())

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{name}</th><td>{html.escape(value)}</td></tr>" for name, value in self._rows()
        )
        return f'<table class="dataframe"><tbody>{rows}</tbody></table>'
