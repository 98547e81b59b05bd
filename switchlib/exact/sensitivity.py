"""The logarithmic derivative of a solution's answer, by each parameter or by each reaction.

The adjoint method says how the answer depends on the rate of every jump. To see how those rates depend on a
parameter, it is nudged and the laws are evaluated again. That takes in derived parameters and a reduced
model's averages, and solves nothing.
"""

import math
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from switchlib.errors import LimitError, as_names, unknown
from switchlib.exact.markov.chain import HORIZON, TINY, Chain, Effort, one_blas_thread
from switchlib.exact.markov.passage import backward
from switchlib.exact.stationary import Answers
from switchlib.models.model import Array, Model
from switchlib.models.transition import course

if TYPE_CHECKING:
    from switchlib.exact.solution import Solution

FINEST = 1e-7  # the backward equation is solved as well as the solution was, but no better than this,
COARSEST = 1e-3  # and no worse than this. A larger error is refused,
STEEPNESS = 10  # unless it is within so many tolerances: sensitivities of that size are usual
NEGLIGIBLE = 1e-14  # states that count for less are not nudged: far tails have the dearest averages

NUDGES = 1e-6, 1e-8  # of a parameter's logarithm; the second is for a law that has a corner nearby
KINK = 1e-4  # the derivatives from above and from below may differ by this share,
NOISE = 1e-5  # and by this much more, for rounding in a reduced model's averages

MOST_REFERENCES = 16  # each costs a solve in every later round
MANY_VISITS = 100  # to one state, for each run that enters: it lies in a well
MARGIN = 1e-3  # iteration must be this much more accurate than the result, since differences lose digits
BEST_ITERATION = 1e-12


def sensitivities(
    solution: "Solution", of: str | None, mean: str | None, by: str, parameters: Iterable[str] | None
) -> tuple[dict[str, float], float]:
    """The values for `Solution.sensitivity` by name, and an estimate of their error."""
    model = solution.model
    if (of is None) == (mean is None) or of not in (None, "rate", "mean_first_passage_time"):
        raise ValueError(
            'Ask for one of sensitivity("rate"), sensitivity("mean_first_passage_time") and '
            'sensitivity(mean="an expression").'
        )
    if by not in ("parameter", "reaction"):
        raise ValueError(f"by must be 'parameter' or 'reaction', not {by!r}.")
    if by == "reaction" and parameters is not None:
        raise ValueError("Give parameters=[...] or by='reaction', not both.")
    names = tuple(model.parameters) if parameters is None else as_names("parameters", parameters)
    if by == "parameter" and not names:
        raise ValueError("There are no parameters to vary. Name some constants, or use by='reaction'.")
    for name in names:
        if name not in model.parameters:
            raise unknown("parameter", name, model.parameters)

    with one_blas_thread():
        influence = Influence(solution, of, mean)
    if by == "reaction":
        channels = [channel.name for channel in model.channels]
        return dict(zip(channels, influence.shares.sum(axis=0), strict=True)), influence.error
    values = {}
    for name in names:
        try:
            values[name] = influence.of_parameter(name)
        except ValueError as cause:
            fault = f"There is no sensitivity to {name!r} at {model.parameters[name]:g}. {cause}"
            if parameters is not None:
                raise ValueError(f"{fault} Solve at values on either side instead.") from None
            warnings.warn(f"{fault} It is left out. Name the others in parameters=[...].", stacklevel=3)
    return values, influence.error


class Influence:
    """How the logarithm of an answer depends on a model, in the `states` that bear on it.

    For each of those and each channel (columns), `shares` has the derivative by the logarithm of the rate.
    """

    def __init__(self, solution: "Solution", of: str | None, mean: str | None) -> None:
        self.solution = solution
        self.model = model = solution.model
        self.of = of
        self.mean = mean
        self.value = self._answer(solution)
        answers = solution._answers
        effort = Effort(np.clip(solution.error, FINEST, COARSEST), answers.spare_memory)
        if mean:
            probabilities = solution.probabilities
            reward = np.zeros(len(probabilities))
            reward[probabilities > 0] = model.average(mean, answers.states[probabilities > 0]) / self.value
            # Terms of either sign cancel in the mean, but their errors do not.
            effort = effort._replace(accuracy=effort.accuracy * (probabilities @ np.abs(reward)))
            slopes = _of_long_run(answers, reward, effort)
            self.held = probabilities * np.abs(reward).max() > NEGLIGIBLE
        elif of == "rate":
            slopes = _of_rate(answers, effort)
        else:  # the passage time is the payoff of a constant reward
            slopes = _of_passage(answers, np.ones(len(answers.states)), effort)
        self.reading = self._read(model)

        rates = model.propensities(answers.states)
        shares = np.zeros(rates.shape)
        is_kept = answers.successors >= 0
        shares[is_kept] = rates[is_kept] * slopes[is_kept.nonzero()[0], answers.successors[is_kept]]
        # States that suffice for an answer need not for its derivative, as when symmetry fixes the answer.
        self.error = float(max(solution.error, effort.accuracy, np.abs(shares[answers.on_edge]).sum()))
        if self.error > max(COARSEST, STEEPNESS * solution._limits.tolerance):
            raise LimitError(
                f"The sensitivities could be off by {self.error:.1g} or more, since the states at the edge "
                "bear on them, or the terms of a mean nearly cancel. Solve with a smaller tolerance, give a "
                "transition that leads past the states that matter, or ask for each term by itself."
            )
        matters = (np.abs(shares).sum(axis=1) > NEGLIGIBLE) | (
            answers.weights > NEGLIGIBLE * answers.narrowest
        )
        self.states = answers.states[matters]
        self.rates = rates[matters]
        self.shares = shares[matters]

    def of_parameter(self, name: str) -> float:
        """The sensitivity to one parameter. If there is none, a `ValueError` says why."""
        moves = self.model.moved_counts(name, 2 * self.model.parameters[name]).values()
        if any(moves):  # counts are whole, so move each by 1 or more, and solve again
            step = 1 / min(abs(move) for move in moves if move)
            factors = 1 + step, 1 - step if step < 1 else 1
            above, below = (
                self._answer(self.solution._like(self._scaled(name, factor), step)) for factor in factors
            )
            return math.log(above / below) / math.log(factors[0] / factors[1])
        try:
            return self._two_sided(name, NUDGES[0])
        except ValueError:
            return self._two_sided(name, NUDGES[1])

    def _answer(self, solution: "Solution") -> float:
        value = getattr(solution, self.of) if self.of else solution.mean(str(self.mean))
        if not 0 < abs(value) < np.inf:
            raise ValueError(f"The answer is {value:g}, so its logarithm has no derivative.")
        return value

    def _scaled(self, name: str, factor: float) -> Model:
        return self.model.replace(parameters={name: self.model.parameters[name] * factor})

    def _read(self, model: Model) -> Array:
        """A mean's terms, or the basin of each state. Their expressions can name parameters too."""
        states = self.solution.states
        if self.mean:
            return model.average(self.mean, states[self.held])
        way = course(model, self.solution.transition, needs_a=False)
        return np.digitize(model.values([way.order], states), [way.a, way.b])

    def _two_sided(self, name: str, nudge: float) -> float:
        """With unequal steps, a jump is not taken for a slope even if the value is halfway up it."""
        above = self._one_sided(name, nudge)
        below = self._one_sided(name, -2 * nudge)
        if not abs(above - below) <= KINK * abs(above) + NOISE:
            raise ValueError("The answer has a corner or a jump, as min, max, abs, floor and step can cause.")
        return (2 * above + below) / 3  # in which the second derivative cancels

    def _one_sided(self, name: str, nudge: float) -> float:
        for step in nudge, -3 * nudge:  # turn round if a burst gains or loses a size just here
            nudged = self._scaled(name, math.exp(step))
            if len(nudged.channels) == len(self.model.channels):
                break
        else:
            raise ValueError("The bursts change their number of sizes. Another tail= avoids that.")
        rates = nudged.propensities(self.states)
        fires = (rates > 0) & (self.rates > 0)
        is_switched = ~fires & (rates + self.rates > 1 / HORIZON)
        if is_switched.any():  # however slow, a new jump can lead to a trap
            state, channel = np.argwhere(is_switched)[0]
            raise ValueError(
                f"Reaction {nudged.channels[channel].name!r} turns on or off in the state "
                f"{nudged.describe(self.states[state])}."
            )
        change = self.shares[fires] @ np.log(rates[fires] / self.rates[fires])
        moved = self._read(nudged) - self.reading
        if self.mean:
            change += self.solution.probabilities[self.held] @ moved / self.value
        elif moved.any():
            raise ValueError("The edge of a basin passes over some states.")
        return change / step


def _of_passage(answers: Answers, reward: Array, effort: Effort) -> sparse.csr_array:
    """The slopes of a `reward` that is earned on the way to B, in units of the mean passage time."""
    before_b, _, _, mean_time = answers.passage
    chain = answers.chain
    return payoff(chain, chain.start, before_b, ~answers.in_b, reward / mean_time, 0.0, effort)[1]


def _of_rate(answers: Answers, effort: Effort) -> sparse.csr_array:
    """The rate is passages over time last in A. So each passage earns, and each moment last in A costs.

    First follow the excursions from A. What they earn is then a reward for the time spent in A.
    """
    chain = answers.chain
    times = answers.last_in_a
    assert times is not None
    cost = np.full(len(times), -1 / times.sum())
    prize = answers.in_b / (answers.rate * times.sum())
    values, slopes = payoff(chain, 0.0, times, ~answers.in_a, cost, prize, effort)
    reward = answers.in_a * (cost + chain.jumps @ values)
    return slopes + (_of_passage if answers.restarts else _of_long_run)(answers, reward, effort)


def _of_long_run(answers: Answers, reward: Array, effort: Effort) -> sparse.csr_array:
    """The slopes of the long-run mean of a `reward`.

    In a closed class, follow the excess over the class's mean until the run is back in its likeliest
    state. On the way into the classes, the prize is the mean of the class that is reached.
    """
    chain, _, probabilities, _, component, shapes, passing, _ = answers.long_run
    means = np.bincount(component, shapes * reward)[component]
    by_weight = np.argsort(-probabilities)[: np.count_nonzero(probabilities)]
    likeliest = by_weight[np.unique(component[by_weight], return_index=True)[1]]
    away = ~np.isin(range(len(reward)), likeliest)
    _, slopes = payoff(chain, 0.0, probabilities, away, reward - means, 0.0, effort)
    if len(likeliest) > 1:
        slopes += payoff(chain, chain.start, passing, passing > 0, 0 * reward, means, effort)[1]
    return slopes


def payoff(
    chain: Chain,
    start: Array | float,
    times: Array,
    inside: Array,
    reward: Array,
    prize: Array | float,
    effort: Effort,
) -> tuple[Array, sparse.csr_array]:
    """The mean payoff h from each state, and the *slopes* of the total by the rate from i to j, at [i, j].

    A run earns a `reward` per unit of time while it is `inside`, and a `prize` in the first state outside.
    Scale them so that the total is about 1. Runs begin as `start` says, or come in from outside, and spend
    mean `times` t in the states. Then the slope from x to y is t(x) [h(y) - h(x)].

    In a deep well t is huge, and h is level to more digits than a float has. So a state in each well is made
    a *reference*. With q_r(x) the chance that r is the first reference to be reached, and u(x) the payoff
    until then,

        h(x) - h(s) = u(x) + sum over r of q_r(x) [h(r) - h(s)].

    Near s every term is small, and is found without subtraction. The outside is one more reference. They are
    added until the equation for h, weighted by the times, holds to within ``effort.accuracy``.
    """
    jumps = chain.jumps
    origins, targets = jumps.tocoo().coords
    inside = inside & (times > times.max() / HORIZON)  # the rest underflow, and count for nothing
    prize = np.where(inside, 0.0, prize)
    income = reward + jumps @ prize
    visits = inside * times * chain.totals
    entering = (start + (times * ~inside) @ jumps)[inside].sum()
    references = [visits.argmax()] if visits.max() > MANY_VISITS * entering else []
    accuracy = MARGIN * effort.accuracy
    while True:
        # From each state, what a run gains and loses while it is free, and at which reference that ends.
        chances = np.zeros((len(times), len(references) + 1))
        chances[~inside, -1] = chances[references, range(len(references))] = 1
        free = chances.sum(axis=1) == 0
        endings = jumps @ chances
        endings[:, -1] += chain.exits
        entries = start + (times * ~free) @ jumps
        incomes = [income.clip(0), (-income).clip(0), *endings.T]
        finer = effort._replace(accuracy=max(accuracy, BEST_ITERATION))
        earned = backward(chain, free, times, entries, incomes, finer)
        earned /= earned[2:].sum(axis=0).clip(TINY)  # the times again, with the errors of the reversed chain
        chances += earned[2:].T
        early = earned[0] - earned[1]

        onward = jumps[references] @ chances
        onward[:, -1] += chain.exits[references]
        gaps = _gaps(onward, (income + jumps @ early)[references])
        early += prize
        levels = gaps.T[chances.argmax(axis=1)]  # of the references, above the nearest to each state
        rises = early[targets] - early[origins]
        for chance, level in zip(chances.T, levels.T, strict=True):
            rises += (chance[targets] - chance[origins]) * level[origins]
        values = early + chances @ gaps[:, -1]

        residual = reward + np.bincount(origins, jumps.data * rises, len(times)) - chain.exits * values
        if times[inside] @ np.abs(residual[inside]) <= effort.accuracy:
            return values, sparse.csr_array((times[origins] * rises, (origins, targets)), jumps.shape)
        if len(references) == MOST_REFERENCES or not free.any():
            raise LimitError(
                "The sensitivities are lost in rounding: the model has reactions that are too fast beside "
                f"the rest, or more than {MOST_REFERENCES} long-lived states. Remove the fastest "
                "reactions with eliminate, or solve with a larger tolerance."
            )
        cancelling = earned[0] + earned[1] + np.sum(chances * np.abs(levels), axis=1)
        references.append(np.where(free, visits * cancelling, -1).argmax())
        accuracy /= 10


def _gaps(rates: Array, income: Array) -> Array:
    """h(r) - h(s) at [r, s], on a small chain whose last column of `rates` leads outside.

    The states are eliminated as in `gth`. Only differences are substituted back, never h itself.
    """
    size = len(rates)
    table = np.column_stack([rates, income])
    for k in range(size):
        table[k] /= table[k, k + 1 : -1].sum()
        table[k + 1 :] += np.outer(table[k + 1 :, k], table[k])
    gaps = np.zeros((size + 1, size + 1))
    for k in reversed(range(size)):
        gaps[k, k + 1 :] = table[k, -1] + table[k, k + 1 : -1] @ gaps[k + 1 :, k + 1 :]
        gaps[k + 1 :, k] = -gaps[k, k + 1 :]
    return gaps
