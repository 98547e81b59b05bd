"""Passages of a chain from one set of states to another."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from switchlib.exact.markov.chain import ENDLESS, TINY, Chain, Effort
from switchlib.exact.markov.graph import reachable
from switchlib.exact.markov.occupation import Solver, occupation
from switchlib.models.state_set import Array


class Passage(NamedTuple):
    """The first passage from state 0 to B."""

    before_b: Array  # the mean time spent in each state on the way to B, to a trap or to an exit
    trapped: Array  # the states on the way that lead neither to B nor to an exit
    arrived: float  # the chance of reaching B,
    lost: float  # and of an exit
    mean_time: float


def first_passage(chain: Chain, in_b: Array, guess: Array, effort: Effort) -> Passage:
    """The mean time is infinite if there is a trap on the way, or if it is beyond the horizon."""
    leads_out = reachable(chain.jumps.T, in_b | (chain.exits > 0))
    trapped = reachable(chain.jumps, chain.start > 0, ~in_b) & ~leads_out
    before_b = occupation(chain, leads_out & ~in_b, chain.start, guess, effort)
    arrived = float(in_b[0] + before_b @ (chain.jumps @ in_b))
    is_finite = not trapped.any() and before_b.sum() < ENDLESS
    mean_time = float(before_b.sum()) if is_finite else np.inf
    return Passage(before_b, trapped, arrived, float(before_b @ chain.exits), mean_time)


def last_in_a(chain: Chain, in_a: Array, in_b: Array, times: Array, guess: Array, effort: Effort) -> Array:
    """The part of the `times` in each state that belongs to paths which were in A more recently than in B."""
    inside = times * in_a
    return inside + occupation(chain, ~in_a & ~in_b, inside @ chain.jumps, guess, effort)


def committor(chain: Chain, in_a: Array, in_b: Array, effort: Effort) -> Array:
    """The chance of reaching B before A, or an exit, from each state.

    Run backwards in time, "B comes first" turns into "came from B", which is a ratio of
    occupation times. So even the smallest values keep their relative precision.
    """
    between = reachable(chain.jumps.T, in_b, ~in_a) & ~in_b
    chances = 1.0 * in_b
    if not between.any():
        return chances
    middle = chain.part(between)
    ones = np.ones(between.sum())
    visits = Solver(middle, effort).occupation(ones, ones)
    flows = sparse.diags_array(visits) @ middle.jumps
    reversed_jumps = (sparse.diags_array(1 / visits) @ flows.T).tocsr()
    backwards = Solver(middle._replace(jumps=reversed_jumps, exits=1 / visits), effort)
    to_b = chain.jumps @ in_b
    elsewhere = chain.exits + chain.jumps @ (~in_b & ~between)
    wins, losses = (
        backwards.occupation(visits * rates[between], visits) if rates[between].any() else 0 * ones
        for rates in (to_b, elsewhere)
    )
    chances[between] = np.clip(wins / (wins + losses + TINY), TINY, 1.0)
    return chances
