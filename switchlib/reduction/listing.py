"""Means over a fast group at one value of the slow variables, from a list of the group's states.

This serves any group and any mean. It is the average of the slow-scale method (Cao, Gillespie and
Petzold, J. Chem. Phys. 122, 014116, 2005), and the paper's Eq. 1.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from switchlib.errors import LimitError
from switchlib.exact.markov import gth
from switchlib.exact.markov.chain import HORIZON
from switchlib.exact.markov.dissection import dissect
from switchlib.exact.markov.graph import closed_classes, jump_matrix
from switchlib.models.expressions import Tree
from switchlib.models.model import Array
from switchlib.models.state_set import find_all, set_of
from switchlib.reduction.closed_form import runs_away
from switchlib.reduction.fast_group import FastGroup
from switchlib.reduction.fast_states import TooManyStates, states_with_totals
from switchlib.reduction.newton import newton
from switchlib.reduction.rate_laws import RateLaws
from switchlib.reduction.work import Work

MAX_MULTIPLICATIONS = 2e10  # in one elimination: some seconds
FIRST_CAP = 24  # on an open species, above the largest total; enough for a Poisson mean of 2
TAIL = 1e-14  # the share of all jumps that may be lost at the cap of an open species
FURTHER = np.geomspace(1.1, 1e6, 150)  # times the highest count, where a second peak is looked for
AGREEMENT = 1e-4  # between two steady states that count as one, in molecules and as a share

# Units of work, from timings of each step.
WORK_PER_LIST = 3
WORK_PER_COUNT = 2e-4  # one species in one listed state
WORK_PER_VALUE = 2e-4  # one law or mean in one state
WORK_PER_MASTER_EQUATION = 12
WORK_PER_JUMP = 2e-3  # each time that a jump is handled: looked up, sorted into classes, ordered
WORK_PER_MULTIPLICATION = 3e-6
WORK_PER_STEADY_STATE = 100


class Listing:
    """A group's states at the given `totals` and `context`. Each step is charged to `work`."""

    def __init__(self, group: FastGroup, totals: Array, context: Mapping[str, int], work: Work) -> None:
        self.group = group
        self.totals = totals
        self.context = context
        self.work = work
        self.first_caps = np.full(len(group.species), FIRST_CAP + np.abs(totals).max(initial=0))

    def any_state(self) -> Array | None:
        """A state of non-negative counts with these totals, if there is one."""
        states = self._states(self.first_caps)
        return states[0] if len(states) else None

    def is_feasible(self) -> bool:
        """Whether any state of non-negative counts has these totals."""
        if self.group.always_feasible:
            return bool(np.all(self.totals >= 0))
        return self.any_state() is not None

    def master_means(self, trees: Sequence[Tree]) -> Array:
        """Each tree's mean over the stationary distribution."""
        states, probabilities = self._stationary()
        self._check_beyond(states.max())
        return np.array([np.sum(column * probabilities) for column in self._values(trees, states).T])

    def rate_means(self, trees: Sequence[Tree]) -> Array:
        """Each tree at the steady state of the rate equations, which two far-apart starts must agree on."""
        group = self.group
        laws = RateLaws(group.species, group.changes, group.laws, self.context)
        starts = self._states(self.first_caps)[[0, -1]]
        self.work.charge(WORK_PER_STEADY_STATE)
        ends = newton(laws, starts, check=self.work.check)
        counts, other = ends.counts
        if not (ends.are_settled and np.allclose(counts, other, AGREEMENT, AGREEMENT)):
            raise ValueError(self._message("have no unique steady state"))
        self._check_beyond(counts.max())
        if group.always_feasible:
            counts[group.weights[self.totals == 0].any(axis=0)] = 0  # not even a rounding error
        return self._values(trees, counts[None])[0]

    def _check_beyond(self, count: float) -> None:
        """Refuse a lone species with another peak above the highest `count` found, past a deep valley."""
        group = self.group
        if len(group.species) == 1:
            rates = group.values(group.laws, np.ceil((count + 1) * FURTHER)[:, None], self.context)
            rises = rates @ group.changes > 0
            if np.any(rises[:-1] & ~rises[1:]):
                raise ValueError(self._message("have a second steady state, at high counts"))

    def _stationary(self) -> tuple[Array, Array]:
        """The states that the fast reactions settle among, and the probability of each."""
        group = self.group
        if not group.is_open.any() and group.binding:
            states = self._states(self.first_caps)
            binding = group.binding
            return states, self.work.run(WORK_PER_COUNT * states.size, lambda: binding.probabilities(states))
        if runs_away(group, self.context):
            raise ValueError(self._message("have no stationary distribution: their counts can run away"))
        caps = self.first_caps
        while True:
            states = self._states(caps)
            rates = self._rates(states)
            successors = self._successors(states)
            kept, probabilities = self._solve(successors, rates)
            flows = probabilities[:, None] * rates[kept]
            is_cut = (flows * (successors[kept] < 0)).sum(axis=0) > TAIL * flows.sum()
            if not is_cut.any():
                return states[kept], probabilities
            caps = np.where(np.any(group.changes[is_cut] > 0, axis=0), 2 * caps, caps)

    def _states(self, caps: Array) -> Array:
        self.work.charge(WORK_PER_LIST)
        try:
            return states_with_totals(self.group.weights, self.totals, caps, self._charge_for_counts)
        except TooManyStates as error:
            if not self.group.is_open.any() or np.array_equal(caps, self.first_caps):
                raise LimitError(self._message(f"have {error}")) from None
            raise ValueError(self._message(f"have no stationary distribution, or one with {error}")) from None

    def _charge_for_counts(self, counts: int) -> None:
        self.work.charge(WORK_PER_COUNT * counts)

    def _values(self, trees: Sequence[Tree], states: Array) -> Array:
        work = WORK_PER_VALUE * len(trees) * len(states)
        return self.work.run(work, lambda: self.group.values(trees, states, self.context))

    def _rates(self, states: Array) -> Array:
        """The rate of each channel (columns) in each state. All must be valid."""
        group = self.group
        rates = self._values(group.laws, states)
        for channel, change, column in zip(group.members, group.changes, rates.T, strict=True):
            self.work.check()
            used = np.flatnonzero(change < 0)
            is_short = np.any(states[:, used] + change[used] < 0, axis=1)
            is_valid = (column >= 0) & (column < np.inf) & ~(is_short & (column > 0))
            if not is_valid.all():
                row = np.argmin(is_valid)
                raise self._bad_rate(channel, states[row], column[row])
        return rates

    def _bad_rate(self, channel: int, state: Array, rate: float) -> ValueError:
        network = self.group.network
        counts = {**network.initial, **self.context, **dict(zip(self.group.species, state, strict=True))}
        full_state = np.array(list(counts.values()))
        if 0 < rate < np.inf:
            return network.jumps.negative_count(channel, full_state)
        return network.jumps.bad_propensity(channel, full_state, rate)

    def _successors(self, states: Array) -> Array:
        """Which state each channel (columns) leads to, or -1 for one that is not listed."""
        known = set_of(states)
        columns = []
        for change in self.group.changes:
            self.work.charge(WORK_PER_JUMP * len(states))
            columns.append(find_all(known, states + change))
        return np.stack(columns, axis=1)

    def _solve(self, successors: Array, rates: Array) -> tuple[Array, Array]:
        """The one closed class of the listed states, and its stationary distribution."""
        self.work.charge(WORK_PER_MASTER_EQUATION)
        handling = WORK_PER_JUMP * rates.size
        jumps = self.work.run(handling, lambda: jump_matrix(successors, rates))
        kept, *others = self.work.run(handling, lambda: closed_classes(jumps))
        if others:
            problem = "have no unique stationary distribution: it depends on where they start"
            raise ValueError(self._message(problem))
        return kept, self._distribution(jumps if len(kept) == len(rates) else jumps[kept][:, kept])

    def _distribution(self, jumps: sparse.csr_array) -> Array:
        size = jumps.shape[0]
        plan = self.work.run(WORK_PER_JUMP * jumps.nnz, lambda: dissect(jumps))
        multiplications = gth.cost(plan).multiplications
        if multiplications > MAX_MULTIPLICATIONS:
            raise LimitError(self._message("are too costly to solve"))

        def solve() -> Array:
            factors = gth.eliminate(jumps, np.full(size, 1 / HORIZON), plan)
            return gth.substitute(factors, plan, np.arange(size) == 0) / HORIZON

        return self.work.run(WORK_PER_JUMP * jumps.nnz + WORK_PER_MULTIPLICATION * multiplications, solve)

    def _message(self, problem: str) -> str:
        return self.group.message(problem, self.totals, self.context)
