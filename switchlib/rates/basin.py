"""The plain run in basin A that both rare-event methods start from.

It follows the process while that has last been in A. On reaching B its clock stops, and it goes on from A.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from switchlib.errors import LimitError, SamplingError
from switchlib.models.model import Array
from switchlib.simulation import ABOVE, BELOW, DEAD, FOREVER, INSIDE, OUT_OF_JUMPS, Tally, Walker, Walkers

PATIENCE = 500_000_000  # jumps that one walk may take before it counts as trapped
MOST_RESTARTS = 10_000  # in a row that reach B again without entering A
BREAKS_DOWN = (ValueError, LimitError)  # a model may do so beyond the edge of B, and still have a rate


class Basin(NamedTuple):
    """Basin A is ``order < a``, exits are counted at `first`, and basin B is ``order >= b``."""

    a: float
    first: float
    b: float
    starts: Array  # rows, from one of which the first run sets out
    restarts: Array  # and a run goes on, if it is not back from B
    comeback: int = 0  # within this many jumps
    is_exact: bool = False  # whether runs thus go on as the process does,
    insists: bool = False  # and whether it is an error if one is not back in time


class Place(NamedTuple):
    """A state, and whether the run has passed the first interface since it was last in A."""

    state: Array
    phase: int = INSIDE


class BasinRun(NamedTuple):
    """What a run saw."""

    exits: Array  # the first state at or past the first interface, on each way out of A
    exit_times: Array
    samples: Array  # the state at `every` so many jumps
    sample_times: Array
    every: int
    end: Place
    duration: float
    time_inside: float
    jumps: int  # made while the clock ran
    arrivals: int  # in B
    tally: Tally | None

    def at_even_times(self, count: int) -> Array:
        """The sample that holds at each of `count` evenly spaced moments."""
        times = np.append(self.sample_times, self.duration)  # a run may make no jump at all
        moments = np.linspace(times[0], self.duration, count)
        return np.vstack([self.samples, self.end.state])[np.searchsorted(times, moments, side="right") - 1]


def run_in_basin(
    walker: Walker,
    basin: Basin,
    start: Place,
    *,
    until: float = np.inf,
    most: int = FOREVER,
    samples_apart: float = FOREVER,
    tally: bool = False,
) -> BasinRun:
    """Go on until the time `until`, or for `most` jumps. A `tally` is of the time before the interface."""
    every = int(samples_apart) | 1  # odd, or the samples might see only one side of a fast pair
    edges = basin.a, basin.first, basin.b
    place = start
    exits = []
    samples = []
    clock = time_inside = 0.0
    jumps = 0
    while True:
        before = walker.meter.events
        leg = walker.cross(
            *place, edges, until=until - clock, most=most - jumps, patience=PATIENCE, every=every, tally=tally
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
        if leg.outcome != ABOVE:
            break
        place = Place(back_in_a(walker, basin, leg.state[None])[0])
    exit_rows = np.vstack(exits)
    sample_rows = np.vstack(samples)
    return BasinRun(
        exits=exit_rows[:, 2:],
        exit_times=exit_rows[:, 0],
        samples=sample_rows[:, 2:],
        sample_times=sample_rows[:, 0],
        every=every,
        end=Place(leg.state, leg.phase),
        duration=clock,
        time_inside=time_inside,
        jumps=jumps,
        arrivals=len(exits) - 1,
        tally=walker.take_tally() if tally else None,
    )


def back_in_a(walker: Walker, basin: Basin, arrivals: Array) -> Array:
    """The states from which runs go on after their `arrivals` in B."""
    states = arrivals.copy()
    is_back = np.zeros(len(states), bool)
    if basin.comeback:
        with suppress(*BREAKS_DOWN):
            ends = walker.run(arrivals, low=basin.a, most=basin.comeback, give_up=basin.insists)
            states = ends.states
            is_back = ends.outcomes == BELOW
        walker.meter.check()
    for i in np.flatnonzero(~is_back):
        if basin.insists:
            raise SamplingError(
                "The rate depends on how runs come back from basin B, but one that arrived at "
                f"{walker.jumps.describe(arrivals[i])} was not back after {basin.comeback:,} jumps. Use "
                "solve, or first_passage_times for the time from the initial state."
            )
        states[i] = enter(walker, basin)
    return states


def enter(walker: Walker, basin: Basin) -> Array:
    """The first state in A of a run from a restart that gets there before B, or else by way of B."""
    restart = walker.one_of(basin.restarts)
    for attempt in range(MOST_RESTARTS, -1, -1):
        high = basin.b if attempt else np.inf
        ends = walker.run(restart[None], low=basin.a, high=high, most=PATIENCE)
        if ends.outcomes[0] == BELOW:
            return ends.states[0]
        if ends.outcomes[0] == OUT_OF_JUMPS:
            break
    raise SamplingError(
        f"Runs from {walker.jumps.describe(restart)} never enter basin A. Start the model inside it, "
        "with replace(initial=...), or move the edge a."
    )


def stuck(walker: Walker, basin: Basin, outcome: int, state: Array, order: float) -> SamplingError:
    """The error for a walk that died, or that went on and on."""
    where = walker.jumps.describe(state)
    if outcome == DEAD:
        return SamplingError(
            f"The target cannot be reached by every run: no reaction can fire in the state {where}, a trap "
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


def orders(walker: Walker | Walkers, states: Array) -> Array:
    """The order parameter in each state."""
    return walker.jumps.values([walker.watch.order], states)[:, 0]
