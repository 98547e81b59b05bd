"""The mean time that a chain spends in each state before it exits. Every exact answer is made of these.

A chain that is dear to eliminate is solved by multilevel aggregation. States that one kind of jump
connects are lumped, and the rates between lumps are averaged over an estimate: this is the paper's
approximation. The lumped chain sets the total of each lump, and Gauss-Seidel sweeps mend the shape within
it. The lumps are lumped in turn, until a chain is cheap to eliminate. No step subtracts.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from switchlib.compiled import kernel
from switchlib.errors import LimitError
from switchlib.exact.markov import gth
from switchlib.exact.markov.chain import HORIZON, TINY, Chain, Effort, reachable
from switchlib.models.state_set import Array

CYCLE_COST = 1.5  # of lumping, for each jump, in the units of `_work`
FEWEST_CYCLES = 25  # iteration is not worth trying for a source, if elimination costs less
COARSE_WORK = 2  # on the last level, for each jump of the first
WEAK = 3e-3  # a share of a state's jumps
LEAST_GAIN = 0.8  # a level must cut the number of states to this share

MEMORY = 10  # steps that the acceleration looks back on
BOLD_STEPS = 12  # if still far off after these, it is overshooting to and fro, so take half steps
PATIENCE = 30  # steps within which the change must halve


class Stalled(LimitError):
    """Iteration gets nowhere, and elimination needs more memory than it may have."""


def occupation(chain: Chain, inside: Array, source: Array, guess: Array, effort: Effort) -> Array:
    """The mean time spent in each state before leaving those `inside`, from the start `source`."""
    times = np.zeros(len(inside))
    kept = reachable(chain.jumps, inside & (source > 0), inside)
    if kept.any():
        times[kept] = Solver(chain.part(kept), effort).occupation(source[kept], guess[kept])
    return times


class Solver:
    """Occupation times in one chain, for one source after another.

    Iteration is only a speed-up: once it stalls, or has cost as much as elimination, that takes over.
    The more `sources` are to come, the sooner elimination pays.
    """

    def __init__(self, chain: Chain, effort: Effort, sources: int = 1) -> None:
        self.chain = chain
        self.effort = effort
        self.exits = chain.exits + 1 / HORIZON
        cycles = _work(chain.jumps) / CYCLE_COST / (chain.jumps.nnz + 1)
        self.cycles_left = cycles if cycles >= FEWEST_CYCLES * sources else 0
        self.level: Level | None = None

    def occupation(self, source: Array, guess: Array) -> Array:
        """The mean time in each state, from the start `source`. Iteration starts from `guess`."""
        if not source.any():
            return source
        if self.cycles_left > 0 or not self._eliminated:
            self.level = self.level or self._finest_level(guess)
            improve = partial(self.level.cycle, self.level.rates, self.exits, source)
            for times, error in accelerated(improve, guess, self.effort.floor):
                if error < self.effort.accuracy:
                    return times
                self.cycles_left -= 1
                if self.cycles_left < 0 and self._eliminated:
                    break
            self.cycles_left = 0
        if not self._eliminated:
            raise Stalled(f"Iteration stalls on {len(source):,} states. Raise max_memory, to eliminate them.")
        return gth.substitute(*self._eliminated, source)

    @cached_property
    def _eliminated(self) -> tuple[gth.Factors, gth.Plan] | None:
        plan = gth.plan_for(self.chain.jumps, self.effort.memory)
        return plan and (gth.eliminate(self.chain.jumps, self.exits, plan), plan)

    def _finest_level(self, guess: Array) -> "Level":
        _, _, sites, moves = self.chain
        jumps = self.chain.jumps.tocsc()
        origins, targets = jumps.tocoo().coords
        # A jump that is none of the moves, as after an event, is of a last kind.
        kinds = pd.Index(moves).get_indexer(np.abs(sites[targets] - sites[origins])) % (len(moves) + 1)
        return Level(jumps, guess, kinds, 0, COARSE_WORK * jumps.nnz)


def _work(jumps: sparse.sparray) -> float:
    """About what elimination costs: the cube of the chain's width, when it is laid out in a thin band."""
    place = np.argsort(csgraph.reverse_cuthill_mckee(jumps))
    origins, targets = jumps.tocoo().coords
    widths = np.abs(place[targets] - place[origins], dtype=float)
    return widths @ widths**2 / (len(widths) + 1)


class Level:
    """One step of lumping, and the coarser ones below it. Their last chain costs at most `work`.

    Each jump has one of the `kinds`. This level lumps along those up to `kind`, or more if that gains little.
    """

    def __init__(self, jumps: sparse.csc_array, guess: Array, kinds: Array, kind: int, work: float) -> None:
        self.starts = jumps.indptr
        self.rates = jumps.data
        self.origins, targets = jumps.tocoo().coords
        flows = self.rates * guess[self.origins]
        size = len(guess)
        weak = WEAK
        while True:
            partners = np.arange(size)
            _pair(self.origins, targets, flows, kinds <= kind, weak, partners, *np.zeros((2, size)))
            pairs = sparse.csr_array((np.ones(size), partners, np.arange(size + 1)), jumps.shape)
            count, self.lump = csgraph.connected_components(pairs)
            if count <= LEAST_GAIN * size or not weak:
                break
            weak = WEAK * (kind < kinds.max(initial=0))
            kind += 1

        # Number the jumps between lumps, by target and then by origin. Those within a lump get -1.
        leaves = self.lump[self.origins]
        enters = self.lump[targets].astype(np.int64)
        crosses = leaves != enters
        self.lumped_jump = np.full(len(flows), -1, np.int32)
        self.lumped_jump[crosses], keys = pd.factorize((enters * count + leaves)[crosses], sort=True)
        ends = np.array([keys % count, keys // count], np.int32)
        self.lumped = sparse.csc_array((np.ones(len(keys)), ends), (count, count))
        self.plan = gth.plan_for(self.lumped) if _work(self.lumped) <= work else None
        if not self.plan:
            lumped_kinds = np.full(len(keys) + 1, kinds.max())
            np.minimum.at(lumped_kinds, self.lumped_jump, kinds)
            self._lump_rates(self.rates, guess)
            self.coarser = Level(self.lumped, np.ones(count), lumped_kinds[:-1], kind + 1, work)

    def cycle(self, rates: Array, exits: Array, source: Array, estimate: Array) -> Array:
        """A better estimate of the times, if this level's jumps have these `rates`."""
        lump = self.lump
        totals = exits + np.bincount(self.origins, rates, len(exits))
        estimate = _sweep(self.starts, self.origins, rates, totals, source, estimate.copy())
        sums = np.bincount(lump, estimate)
        shape = estimate / sums[lump]
        self._lump_rates(rates, shape)
        lumped_exits = np.bincount(lump, shape * exits)
        lumped_source = np.bincount(lump, source)
        if self.plan:
            factors = gth.eliminate(self.lumped, lumped_exits, self.plan)
            sums = gth.substitute(factors, self.plan, lumped_source).clip(TINY)
        else:
            sums = self.coarser.cycle(self.lumped.data, lumped_exits, lumped_source, sums)
        return _sweep(self.starts, self.origins, rates, totals, source, shape * sums[lump])

    def _lump_rates(self, rates: Array, shape: Array) -> None:
        sums = np.zeros(self.lumped.nnz + 1)  # jumps within a lump go to the spare entry at -1
        _add_flows(self.origins, rates, shape, self.lumped_jump, sums)
        self.lumped.data = sums[:-1]


def accelerated(
    improve: Callable[[Array], Array], guess: Array, floor: float
) -> Iterator[tuple[Array, float]]:
    """Ever better estimates by Anderson's method, each with about its largest relative error.

    They end if that stalls. Entries below `floor` times the sum hardly count. The work is on logarithms, so
    all stay positive.
    """
    logs = np.log(improve(guess.clip(TINY)))
    steps, turns = np.zeros((2, MEMORY, len(guess)))
    previous = None
    kept = 0
    changes = [np.inf]
    while len(changes) <= PATIENCE or min(changes[-PATIENCE:]) < min(changes[:-PATIENCE]) / 2:
        better = improve(np.exp(logs))
        after = np.log(better)
        counts = better / (better + floor * better.sum())
        residual = (after - logs) * counts
        changes.append(np.abs(residual).max())

        if previous is None or not changes[-1] < 1:  # too far off for a linear model
            logs = after if len(changes) <= BOLD_STEPS else (logs + after) / 2
            kept = 0
        else:
            turn = residual - previous[1]
            length = np.linalg.norm(turn) + 1e-100
            turns[kept % MEMORY] = turn / length
            steps[kept % MEMORY] = (after - previous[0]) / length
            kept += 1
            used = turns[:kept]
            leap = np.linalg.lstsq(used @ used.T, used @ residual, 1e-12)[0] @ steps[:kept]
            logs = after - leap.clip(-2, 2)
            # A small change may only mean slow progress. The leap is the distance still to go,
            # though it falls short while there are few steps to judge by.
            yield better, max(changes[-1], np.abs(leap * counts).max()) * (MEMORY / len(used)) ** 2
        previous = after, residual


@kernel
def _pair(
    origins: Array,
    targets: Array,
    flows: Array,
    allowed: Array,
    weak: float,
    partners: Array,
    busiest: Array,
    traffic: Array,
) -> None:
    """Make each state's partner the other end of its busiest `allowed` jump, unless that jump is `weak`.

    So no lump spans a valley or a slow jump, across which sweeps would only seem to have converged.
    """
    for jump, flow in enumerate(flows):
        for state, other in (origins[jump], targets[jump]), (targets[jump], origins[jump]):
            traffic[state] += flow
            if allowed[jump] and flow >= busiest[state]:
                partners[state] = other
                busiest[state] = flow
    for state in range(len(partners)):
        if busiest[state] < weak * traffic[state]:
            partners[state] = state


@kernel
def _add_flows(origins: Array, rates: Array, shape: Array, lumped_jump: Array, sums: Array) -> None:
    for jump in range(len(rates)):
        sums[lumped_jump[jump]] += shape[np.uint32(origins[jump])] * rates[jump]


@kernel
def _sweep(starts: Array, origins: Array, rates: Array, totals: Array, source: Array, times: Array) -> Array:
    """Balance each state's outflow with its inflow, in order and then in reverse.

    Unsigned numbers spare the test for a negative index.
    """
    size = len(times)
    for step in range(2 * size):
        state = step if step < size else 2 * size - 1 - step
        inflow = source[state]
        for jump in range(np.uint32(starts[state]), np.uint32(starts[state + 1])):
            inflow += times[np.uint32(origins[jump])] * rates[jump]
        times[state] = max(inflow / totals[state], TINY)
    return times
