"""The logarithmic derivative of a solution's answer, by each parameter or by each reaction.

`slopes.py` says how the answer depends on the rate of every jump, and `nudges.py` how those rates
depend on a parameter.
"""

import warnings
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from switchlib.errors import unknown
from switchlib.exact import slopes
from switchlib.exact.answers import Answers
from switchlib.exact.blas import one_blas_thread
from switchlib.exact.nudges import Influence, derivative
from switchlib.markov.chain import Effort
from switchlib.markov.state_set import find_all, set_of
from switchlib.models.checks import as_names
from switchlib.models.model import Array, Model
from switchlib.models.transition import course

if TYPE_CHECKING:
    from switchlib.exact.solution import Solution

FINEST = 1e-7  # the backward equation is solved as well as the solution was, but no better than this,
COARSEST = 1e-3  # and no worse than this
HEAVY_EDGE = 1e-3  # an error of truncation above this, and above the solution's own, earns a warning
NEAR_ZERO = 10  # a mean within so many of its errors of 0 has no logarithm to speak of
NEGLIGIBLE = 1e-14  # states that count for less are not nudged: far tails have the dearest averages
STACK_LEVEL = 4  # from a function that `sensitivities` calls, to the user


class Dependence(NamedTuple):
    """The derivative of an answer's logarithm by the rate of each jump, and what else it depends on."""

    by_jump: sparse.csr_array
    direct: Callable[[Model], float]  # as in `Influence`
    error: float = 0.0  # of a mean, beyond the solution's: from states at the edge, and from cancelling terms


def sensitivities(
    solution: "Solution",
    answers: Answers,
    memory: float,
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
    effort = Effort(float(np.clip(solution.error, FINEST, COARSEST)), memory)
    with one_blas_thread:
        if mean is not None:
            dependence = _mean(solution, answers, mean, effort)
        elif of == "rate":
            dependence = _rate(solution, answers, effort)
        else:
            dependence = _passage_time(solution, answers, effort)
        rates = model.propensities(answers.states)
        shares = rates * _by_channel(model, answers.states, rates, dependence.by_jump)
        if by == "reaction":
            values = dict(zip(names, shares.sum(axis=0).tolist(), strict=True))
        else:
            matters = np.abs(shares).sum(axis=1) + answers.weights / answers.narrowest > NEGLIGIBLE
            influence = Influence(
                model, answers.states[matters], rates[matters], shares[matters], dependence.direct
            )
            values = _by_parameter(influence, names)
    edge = float(np.abs(shares[answers.on_edge]).sum() + dependence.error)
    _warn_of_truncation(solution, edge)
    return values, max(solution.error, effort.accuracy, edge)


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


def _rate(solution: "Solution", answers: Answers, effort: Effort) -> Dependence:
    _check_logarithm("rate", solution.rate)
    return Dependence(slopes.of_rate(answers, effort), _same_basins(solution))


def _passage_time(solution: "Solution", answers: Answers, effort: Effort) -> Dependence:
    _check_logarithm("mean first-passage time", solution.mean_first_passage_time)
    return Dependence(slopes.of_passage_time(answers, effort), _same_basins(solution))


def _check_logarithm(name: str, value: float) -> None:
    if not 0 < value < np.inf:
        raise ValueError(
            f"The {name} is {value:g}, so its logarithm has no derivative. Check the edges and the "
            "initial state."
        )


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


def _mean(solution: "Solution", answers: Answers, expression: str, effort: Effort) -> Dependence:
    mean = solution.mean(expression)
    probabilities = solution.probabilities
    held = probabilities > 0
    reward = np.zeros(len(held))
    reward[held] = solution.model.average(expression, solution.states[held]) / (mean or 1.0)
    sizes = probabilities * np.abs(reward)
    accuracy = effort.accuracy * sizes.sum()  # terms of either sign cancel in the mean, but not their errors
    if not mean or NEAR_ZERO * accuracy > 1:
        raise ValueError(
            f"The mean of {expression!r} is 0 to within its error, so its logarithm has no derivative. "
            "If it is a difference, ask for each term by itself."
        )
    matters = probabilities * np.abs(reward).max() > NEGLIGIBLE

    def direct(model: Model) -> float:
        values = model.average(expression, solution.states[matters])
        return float(probabilities[matters] @ (values / mean - reward[matters]))

    return Dependence(
        slopes.of_long_run(answers, reward, effort._replace(accuracy=accuracy)),
        direct,
        float(sizes[answers.on_edge].sum() + accuracy - effort.accuracy),
    )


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


def _by_parameter(influence: Influence, names: Iterable[str]) -> dict[str, float]:
    values = {}
    for name in names:
        try:
            values[name] = derivative(influence, name)
        except ValueError as cause:
            warnings.warn(
                f"There is no sensitivity to {name!r} at {influence.model.parameters[name]:g}, so it is "
                f"left out. This happens on the slightest change: {cause} Solve at values on either side "
                "instead, and name the other parameters in parameters=[...].",
                stacklevel=STACK_LEVEL,
            )
    return values


def _warn_of_truncation(solution: "Solution", edge: float) -> None:
    """States that suffice for an answer need not for its derivative, as when symmetry fixes the answer."""
    if solution.caveat:
        warnings.warn(f"The sensitivities share this doubt. {solution.caveat}", stacklevel=STACK_LEVEL)
    elif edge > max(HEAVY_EDGE, solution.error):
        warnings.warn(
            f"The sensitivities may be off by {edge:.1g} or more, since the states at the edge of the "
            "truncation bear on them, or the terms of a mean nearly cancel. Solve with a smaller "
            "tolerance, or give a transition that leads beyond the states that matter.",
            stacklevel=STACK_LEVEL,
        )
