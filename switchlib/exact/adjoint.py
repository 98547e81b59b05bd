"""The derivative of the logarithm of each answer, by the rate of the jump from state i to j, at [i, j].

Each answer is written as a payoff, whose derivative `markov/payoff.py` knows.
"""

import numpy as np
from scipy import sparse

from switchlib.exact.answers import Answers
from switchlib.exact.markov.chain import Effort
from switchlib.exact.markov.payoff import Visits, payoff
from switchlib.models.model import Array


def of_passage_time(answers: Answers, effort: Effort) -> sparse.csr_array:
    """The passage time is the payoff of a constant reward until B."""
    return _before_b(answers, np.ones(len(answers.states)), effort)


def of_rate(answers: Answers, effort: Effort) -> sparse.csr_array:
    """The rate is passages over time last in A. So each passage earns, and each moment last in A costs.

    First follow the excursions from A. What they earn is then a reward for the time spent in A.
    """
    chain = answers.chain
    crossing = answers.crossing
    assert crossing and crossing.last_in_a is not None
    last_in_a = crossing.last_in_a
    passages = last_in_a @ (chain.jumps @ crossing.in_b)
    cost = np.full(len(last_in_a), -1 / last_in_a.sum())
    excursions = payoff(chain, Visits(last_in_a, ~crossing.in_a), cost, crossing.in_b / passages, effort)
    reward = crossing.in_a * (cost + chain.jumps @ excursions.values)
    of_times = _before_b if crossing.restarts else of_long_run
    return excursions.slopes + of_times(answers, reward, effort)


def of_long_run(answers: Answers, reward: Array, effort: Effort) -> sparse.csr_array:
    """The slopes of the long-run mean of a `reward`. Divide that by its mean to get the logarithm's.

    In a closed class, follow the excess over the class's mean until the run is back in its likeliest
    state. On the way into the classes, the final sum is the mean of the class that is reached.
    """
    chain = answers.chain
    long_run = answers.long_run
    assert long_run
    nothing = np.zeros(len(reward))
    means = np.bincount(long_run.component, long_run.shapes * reward)[long_run.component]
    held = np.flatnonzero(long_run.probabilities)
    by_weight = held[np.argsort(-long_run.probabilities[held])]
    likeliest = by_weight[np.unique(long_run.component[by_weight], return_index=True)[1]]
    away = np.ones(len(reward), bool)
    away[likeliest] = False
    slopes = payoff(chain, Visits(long_run.probabilities, away), reward - means, nothing, effort).slopes
    if len(likeliest) > 1:
        on_the_way = Visits(long_run.passing, long_run.passing > 0, chain.start)
        slopes += payoff(chain, on_the_way, nothing, means, effort).slopes
    return slopes


def _before_b(answers: Answers, reward: Array, effort: Effort) -> sparse.csr_array:
    """The slopes of the reward that is earned on the way to B, in units of the mean passage time."""
    chain = answers.chain
    crossing = answers.crossing
    assert crossing
    visits = Visits(crossing.passage.before_b, ~crossing.in_b, chain.start)
    return payoff(chain, visits, reward / crossing.passage.mean_time, np.zeros(len(reward)), effort).slopes
