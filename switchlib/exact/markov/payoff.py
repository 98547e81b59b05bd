"""How a mean payoff depends on the rate of every jump, from one backward (adjoint) equation.

A run earns a reward per unit of time while it is inside a set of states, and a final sum on leaving.
If h(x) is the mean payoff from state x, and t(x) the mean time spent there, then the derivative of
the payoff with respect to the rate from x to y is t(x) [h(y) - h(x)].

In a deep well t is huge, and h is level to more digits than a float has. So a state in each well is
made a *reference*. With q_r(x) the chance that r is the first reference to be reached, and u(x) the
payoff until then,

    h(x) - h(s) = u(x) + sum over r of q_r(x) [h(r) - h(s)].

Near s every term is small, and is found without subtraction. The outside is one more reference.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from switchlib.errors import LimitError
from switchlib.exact.markov.chain import HORIZON, TINY, Chain, Effort
from switchlib.exact.markov.occupation import Solver
from switchlib.models.state_set import Array

MOST_REFERENCES = 16  # each costs a solve in every later round
MANY_VISITS = 100  # to one state, for each run that enters: it lies in a well
MARGIN = 1e-3  # iteration must be this much more accurate than the result, since differences lose digits
FINEST = 1e-12  # the accuracy that iteration can reach


class Visits(NamedTuple):
    """The mean `times` in the states, of runs that are followed while they are `inside`.

    They begin as `start` says, or come in from states outside that have times too.
    """

    times: Array
    inside: Array
    start: Array | float = 0.0


class Payoff(NamedTuple):
    """The mean payoff from each state, and the derivative of the total by the rate from i to j, at [i, j]."""

    values: Array
    slopes: sparse.csr_array


def payoff(chain: Chain, visits: Visits, reward: Array, final: Array, effort: Effort) -> Payoff:
    """The payoff of a `reward` per unit of time inside, and a `final` sum in the first state outside.

    Scale them so that the total is about 1. References are added until the equation for h, weighted
    by the times, holds to within ``effort.accuracy``. An exit from the chain pays nothing.
    """
    times = visits.times
    jumps = chain.jumps
    inside = visits.inside & (times > times.max() / HORIZON)  # the rest underflow, and count for nothing
    final = np.where(inside, 0.0, final)
    income = reward + jumps @ final
    origins = np.repeat(np.arange(len(times)), np.diff(jumps.indptr))
    counts = inside * times * chain.totals
    entries = _entries(chain, visits, inside).sum()
    references = [int(counts.argmax())] if counts.max() > MANY_VISITS * entries else []
    accuracy = max(MARGIN * effort.accuracy, FINEST)
    while True:
        free = inside.copy()
        free[references] = False
        gains, losses, chances = _until_reference(
            chain, visits, free, references, income, effort._replace(accuracy=accuracy)
        )
        early = gains - losses
        onward = jumps[references] @ chances
        onward[:, -1] += chain.exits[references]
        gaps = _gaps(onward, income[references] + jumps[references] @ early)

        early += final
        levels = gaps.T[chances.argmax(axis=1)]  # of the references, above the nearest to each state
        rises = early[jumps.indices] - early[origins]
        for chance, level in zip(chances.T, levels.T, strict=True):
            rises += (chance[jumps.indices] - chance[origins]) * level[origins]
        values = early + chances @ gaps[:, -1]

        residual = reward + np.bincount(origins, jumps.data * rises, len(times)) - chain.exits * values
        if times[inside] @ np.abs(residual[inside]) <= effort.accuracy:
            slopes = sparse.csr_array((times[origins] * rises, jumps.indices, jumps.indptr), jumps.shape)
            return Payoff(values, slopes)
        if len(references) == MOST_REFERENCES or not free.any():
            raise LimitError(
                "The sensitivities are lost in rounding: the model has reactions that are too fast beside "
                f"the rest, or more than {MOST_REFERENCES} long-lived states. Remove the fastest "
                "reactions with eliminate, or solve with a larger tolerance."
            )
        cancelling = gains + losses + np.sum(chances * np.abs(levels), axis=1)
        references.append(int(np.where(free, counts * cancelling, -1).argmax()))
        accuracy = max(accuracy / 10, FINEST)


def _entries(chain: Chain, visits: Visits, kept: Array) -> Array:
    """How often runs begin in each of the states `kept`, or come to it from the others."""
    return (visits.start + (visits.times * ~kept) @ chain.jumps)[kept]


def _until_reference(
    chain: Chain, visits: Visits, free: Array, references: list[int], income: Array, effort: Effort
) -> tuple[Array, Array, Array]:
    """From each state, what a run gains and loses while it is `free`, and where it ends (columns).

    Each solves a backward equation. Multiplied by the times, that is the forward equation of the
    chain run backwards in time, whose solution keeps its relative precision.
    """
    chances = np.zeros((len(free), len(references) + 1))
    chances[~free, -1] = 1
    chances[references] = np.eye(len(references), len(references) + 1)
    gains, losses = np.zeros((2, len(free)))
    if not free.any():
        return gains, losses, chances

    times = visits.times[free]
    part = chain.part(free)
    flows = sparse.diags_array(times) @ part.jumps
    reversed_jumps = (sparse.diags_array(1 / times) @ flows.T).tocsr()
    solver = Solver(part._replace(jumps=reversed_jumps, exits=_entries(chain, visits, free) / times), effort)

    def weighted(rates: Array) -> Array:
        source = times * rates[free]
        return solver.occupation(source, times) if source.any() else source

    endings = chain.jumps @ chances
    endings[:, -1] += chain.exits
    shares = np.column_stack([weighted(rates) for rates in endings.T])
    whole = shares.sum(axis=1).clip(TINY)  # the times again, with the errors of the reversed chain
    chances[free] = shares / whole[:, None]
    gains[free] = weighted(income.clip(min=0)) / whole
    losses[free] = weighted(-income.clip(max=0)) / whole
    return gains, losses, chances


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
