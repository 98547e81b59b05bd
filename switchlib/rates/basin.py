"""The run in basin A that every rare-event method starts from.

It follows the process while that has last been in A. On reaching B its clock stops until it is back.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from switchlib.engine import ABOVE, BELOW, DEAD, FOREVER, INSIDE, OUT_OF_JUMPS, Tally, Walker
from switchlib.errors import LimitError, SamplingError
from switchlib.models.model import Array

PATIENCE = 500_000_000  # jumps that one walk may take before it counts as trapped
MOST_RESTARTS = 100_000  # in a row that reach B again without entering A
BREAKS_DOWN = (ValueError, LimitError)  # a model may do so beyond the edge of B, and still have a rate
SAMPLES = 256  # states that a replica's run keeps for the checks


class Basin(NamedTuple):
    """Basin A is ``order < a``, exits are counted at `first`, and basin B is ``order >= b``."""

    a: float
    first: float
    b: float
    restart: Array  # where a run goes on from, if it is not back from B
    comeback: int  # within this many jumps
    typical: Array = np.zeros(0)  # states at random moments of a long run,
    typical_phases: Array = np.zeros(0)  # and whether each had yet to cross the first interface
    burn_in: float = 0.0
    events_per_time: float = 0.0


class BasinRun(NamedTuple):
    """`exits` holds the first state at or past the first interface on each way out of A."""

    exits: Array
    exit_times: Array
    samples: Array  # the state at `every` so many jumps
    sample_times: Array
    sample_phases: Array
    every: int
    start: Array
    end: Array
    phase: int  # to go on with
    duration: float
    time_inside: float
    jumps: int  # made while the clock ran
    arrivals: int  # in B
    stranded: list[Array]  # where each was given up that did not come back
    tally: Tally | None


def run_in_basin(walker: Walker, rng: np.random.Generator, basin: Basin, duration: float) -> BasinRun:
    """A stationary run: from a typical state, and after a burn-in."""
    moment = rng.integers(len(basin.typical))
    burn_in = walk_in_basin(
        walker, basin, basin.typical[moment], int(basin.typical_phases[moment]), until=basin.burn_in
    )
    every = int(duration * basin.events_per_time / SAMPLES) | 1  # odd, or it might see one side of a pair
    tally = bool(walker.watch.binned)
    return walk_in_basin(walker, basin, burn_in.end, burn_in.phase, until=duration, every=every, tally=tally)


def walk_in_basin(
    walker: Walker,
    basin: Basin,
    start: Array,
    phase: int = INSIDE,
    *,
    until: float = np.inf,
    most: int = FOREVER,
    most_arrivals: int = FOREVER,
    every: int = FOREVER,
    tally: bool = False,
) -> BasinRun:
    """Go on until the time `until`, or for `most` jumps. A `tally` is of the time before the interface."""
    exits = []
    samples = []
    stranded: list[Array] = []
    edges = basin.a, basin.first, basin.b
    state = start
    clock = time_inside = 0.0
    jumps = arrivals = 0
    while arrivals < most_arrivals:
        before = walker.meter.events
        leg = walker.cross(
            state,
            phase,
            edges,
            until=until - clock,
            most=most - jumps,
            patience=PATIENCE,
            every=every,
            tally=tally,
        )
        jumps += walker.meter.events - before
        if leg.outcome == DEAD or (leg.outcome == OUT_OF_JUMPS and jumps < most):
            raise stuck(walker, basin, leg.outcome, leg.state, leg.order)
        leg.crossings[:, 0] += clock
        leg.samples[:, 0] += clock
        exits.append(leg.crossings)
        samples.append(leg.samples)
        clock += leg.clock
        time_inside += leg.time_inside
        state = leg.state
        phase = leg.phase
        if leg.outcome != ABOVE:
            break
        arrivals += 1
        state = _back_in_a(walker, basin, state, stranded)
        phase = INSIDE
    exit_rows = np.concatenate(exits)
    sample_rows = np.concatenate(samples)
    return BasinRun(
        exits=exit_rows[:, 2:],
        exit_times=exit_rows[:, 0],
        samples=sample_rows[:, 2:],
        sample_times=sample_rows[:, 0],
        sample_phases=sample_rows[:, 1],
        every=every,
        start=start,
        end=state,
        phase=phase,
        duration=clock,
        time_inside=time_inside,
        jumps=jumps,
        arrivals=arrivals,
        stranded=stranded,
        tally=walker.take_tally() if tally else None,
    )


def _back_in_a(walker: Walker, basin: Basin, state: Array, stranded: list[Array]) -> Array:
    """Follow a run from B to A. Failing that, note where it was, and restart it."""
    with suppress(*BREAKS_DOWN):
        ends = walker.run(state[None], low=basin.a, most=basin.comeback)
        state = ends.states[0]
        if ends.outcomes[0] == BELOW:
            return state
    stranded.append(state)
    return restart(walker, basin)


def restart(walker: Walker, basin: Basin) -> Array:
    """The first state in A of a run that starts afresh."""
    for _ in range(MOST_RESTARTS):
        ends = walker.run(basin.restart[None], low=basin.a, high=basin.b, most=PATIENCE)
        if ends.outcomes[0] != ABOVE:
            break
    if ends.outcomes[0] != BELOW:
        raise stuck(walker, basin, ends.outcomes[0], ends.states[0], ends.orders[0])
    return ends.states[0]


def stuck(walker: Walker, basin: Basin, outcome: int, state: Array, order: float) -> SamplingError:
    """The error for a walk that died, or that went on and on."""
    where = walker.jumps.describe(state)
    if outcome == DEAD:
        return SamplingError(
            f"The target cannot be reached: no reaction can fire in the state {where}, which is a trap "
            "outside basin B. Check the edges and the initial state, or add a way out of that state."
        )
    if order < basin.a:
        return SamplingError(
            f"A run made {PATIENCE:,} jumps without leaving basin A, and ended at {where}. Move the "
            "edge a nearer to where the system spends its time, or eliminate the fastest reactions."
        )
    return SamplingError(
        f"There is a trap between the basins, near {where}: a run there reached neither of them. Make it "
        "part of a basin by moving an edge, or compute the rates into it and out of it separately."
    )
