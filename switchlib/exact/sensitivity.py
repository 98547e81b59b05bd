"""The logarithmic derivative of a solution's answer, by each parameter or by each reaction.

`adjoint.py` says how the answer depends on the rate of every jump, and `finite_differences.py` how those
rates depend on a parameter.
"""

import math
import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from switchlib.errors import LimitError, unknown
from switchlib.exact import adjoint
from switchlib.exact.blas import one_blas_thread
from switchlib.exact.finite_differences import Influence, derivative, whole_step
from switchlib.exact.markov.chain import Effort
from switchlib.models.checks import as_names
from switchlib.models.model import Array, Model
from switchlib.models.state_set import find_all, set_of
from switchlib.models.transition import course

if TYPE_CHECKING:
    from switchlib.exact.solution import Solution

FINEST = 1e-7  # the backward equation is solved as well as the solution was, but no better than this,
COARSEST = 1e-3  # and no worse than this
HEAVY_EDGE = 1e-3  # an error above this is refused,
STEEPNESS = 10  # unless it is within so many tolerances: sensitivities of that size are usual
NEGLIGIBLE = 1e-14  # states that count for less are not nudged: far tails have the dearest averages


def sensitivities(
    solution: "Solution",
    *,
    of: str | None,
    mean: str | None,
    by: str,
    parameters: Iterable[str] | None,
) -> tuple[dict[str, float], float]:
    """The values for `Solution.sensitivity` by name, and an estimate of their error."""
    model = solution.model
    if (of is None) == (mean is None) or of not in (None, "rate", "mean_first_passage_time"):
        raise ValueError(
            'Ask for one of sensitivity("rate"), sensitivity("mean_first_passage_time") and '
            'sensitivity(mean="an expression").'
        )
    names = _chosen(model, by, parameters)

    def answer(found: "Solution") -> float:
        value = getattr(found, of) if of else found.mean(str(mean))
        if not 0 < abs(value) < np.inf:
            raise ValueError(f"The answer is {value:g}, so its logarithm has no derivative.")
        return value

    with one_blas_thread:
        influence, error = _influence(solution, of, mean, answer(solution))
        if by == "reaction":
            return dict(zip(names, influence.shares.sum(axis=0).tolist(), strict=True)), error
        values = {}
        for name in names:
            try:
                step = whole_step(model, name)
                values[name] = (
                    _difference(solution, answer, name, step) if step else derivative(influence, name)
                )
            except ValueError as cause:
                fault = f"There is no sensitivity to {name!r} at {model.parameters[name]:g}. {cause}"
                if parameters is not None:
                    raise ValueError(f"{fault} Solve at values on either side instead.") from None
                warnings.warn(f"{fault} It is left out. Name the others in parameters=[...].", stacklevel=3)
    return values, error


def _chosen(model: Model, by: str, parameters: Iterable[str] | None) -> tuple[str, ...]:
    if by not in ("parameter", "reaction"):
        raise ValueError(f"by must be 'parameter' or 'reaction', not {by!r}.")
    if by == "reaction":
        if parameters is not None:
            raise ValueError("Give parameters=[...] or by='reaction', not both.")
        return tuple(channel.name for channel in model.channels)
    names = tuple(model.parameters) if parameters is None else as_names("parameters", parameters)
    if not names:
        raise ValueError("There are no parameters to vary. Name some constants, or use by='reaction'.")
    for name in names:
        if name not in model.parameters:
            raise unknown("parameter", name, model.parameters)
    return names


def _influence(
    solution: "Solution", of: str | None, mean: str | None, value: float
) -> tuple[Influence, float]:
    """How an answer that has this `value` depends on each jump, and the error of that."""
    model = solution.model
    answers = solution._answers
    effort = Effort(float(np.clip(solution.error, FINEST, COARSEST)), solution._spare_memory)
    if mean is None:
        by_jump = (adjoint.of_rate if of == "rate" else adjoint.of_passage_time)(answers, effort)
        direct = _same_basins(solution)
    else:
        probabilities = solution.probabilities
        reward = np.zeros(len(probabilities))
        reward[probabilities > 0] = model.average(mean, solution.states[probabilities > 0]) / value
        # Terms of either sign cancel in the mean, but their errors do not.
        effort = effort._replace(accuracy=effort.accuracy * (probabilities @ np.abs(reward)))
        by_jump = adjoint.of_long_run(answers, reward, effort)
        held = probabilities * np.abs(reward).max() > NEGLIGIBLE

        def direct(nudged: Model) -> float:
            return probabilities[held] @ (nudged.average(mean, solution.states[held]) / value - reward[held])

    rates = model.propensities(answers.states)
    shares = rates * _by_channel(model, answers.states, rates, by_jump)
    # States that suffice for an answer need not for its derivative, as when symmetry fixes the answer.
    error = max(solution.error, effort.accuracy, float(np.abs(shares[answers.on_edge]).sum()))
    if error > max(HEAVY_EDGE, STEEPNESS * solution._limits.tolerance):
        raise LimitError(
            f"The sensitivities could be off by {error:.1g} or more, since the states at the edge bear on "
            "them, or the terms of a mean nearly cancel. Solve with a smaller tolerance, give a transition "
            "that leads past the states that matter, or ask for each term by itself."
        )
    matters = np.abs(shares).sum(axis=1) + answers.weights / answers.narrowest > NEGLIGIBLE
    return Influence(model, answers.states[matters], rates[matters], shares[matters], direct), error


def _difference(solution: "Solution", answer: Callable[["Solution"], float], name: str, step: float) -> float:
    """Counts are whole, so solve again a share `step` above the parameter, and below unless that is 0."""
    model = solution.model
    factors = 1 + step, 1 - step if step < 1 else 1
    above, below = (
        answer(solution._like(model.replace(parameters={name: model.parameters[name] * factor}), step))
        for factor in factors
    )
    return math.log(above / below) / math.log(factors[0] / factors[1])


def _same_basins(solution: "Solution") -> Callable[[Model], float]:
    """Counts are whole, so a parameter in the order parameter changes nothing, or makes the answer jump."""

    def basins(model: Model) -> Array:
        way = course(model, solution.transition, needs_a=False)
        return np.digitize(model.values([way.order], solution.states), [way.a, way.b])

    original = basins(solution.model)

    def direct(model: Model) -> float:
        if not np.array_equal(basins(model), original):
            raise ValueError("The edge of a basin passes over some states.")
        return 0.0

    return direct


def _by_channel(model: Model, states: Array, rates: Array, by_jump: sparse.csr_array) -> Array:
    """Each channel (columns) has the slope of the jump that it makes. One that was cut off has none."""
    by_channel = np.zeros(rates.shape)
    known = set_of(states)
    for channel, change in enumerate(model.changes):
        origins = np.flatnonzero(rates[:, channel])
        targets = find_all(known, states[origins] + change)
        is_kept = targets >= 0
        if is_kept.any():
            by_channel[origins[is_kept], channel] = by_jump[origins[is_kept], targets[is_kept]]
    return by_channel
