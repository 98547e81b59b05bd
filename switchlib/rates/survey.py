"""A first run in basin A, which finds typical states there and how long the basin takes to relax."""

from typing import NamedTuple

import numpy as np

from switchlib.engine import BELOW, INSIDE, OUT_OF_JUMPS, Walker
from switchlib.errors import SamplingError
from switchlib.expressions.tree import names
from switchlib.markov.state_set import add_all, empty_set
from switchlib.models.model import Array
from switchlib.models.transition import Course
from switchlib.rates import basin as basin_runs
from switchlib.rates.basin import BREAKS_DOWN, Basin, BasinRun, walk_in_basin

# The run doubles in length until it has enough exits, and spans enough relaxation times.
FIRST_JUMPS = 2**10
FEWEST_JUMPS = 2**17  # so few cost little, and may show a slow variable that a shorter run would not,
MANY_ARRIVALS = 500  # unless it reaches B this often, which does cost
ENOUGH_EXITS = 200
ENOUGH_RELAXATIONS = 30
MOST_JUMPS = 10**8  # or else it stops here, once it has FEWEST_EXITS
FEWEST_EXITS = 20
GRID = 2**12  # moments at which the run is looked at
FORGOTTEN = 0.2  # the relaxation time is that in which each variable's autocorrelation falls to this
BURN_IN = 2  # relaxation times. That is enough, since a replica starts from a typical state.
ENTRY_ATTEMPTS = 200
COMEBACK = 100_000  # jumps for which a run that reaches B is followed back,
COMEBACK_PASSAGES = 10  # or this many passage times, if restarts would show in the rate
DEAD_END_STEPS = 30  # the search for a way out of B goes this deep,
DEAD_END_STATES = 5_000  # among this many states
HOPELESS = 8  # so many in a row that do not come back


class Survey(NamedTuple):
    """What the run found. `unevenness` is the exits' variance over their mean: 1 if they come at random."""

    basin: Basin
    exits: Array
    flux: float
    unevenness: float
    relaxation: float
    slowest: str  # the variable that sets it
    is_absorbing: bool  # whether B can be a dead end, so that restarts are part of the rate's definition

    def basin_for(self, rate: float, rel_error: float) -> Basin:
        """A restart errs by about the relaxation time over the passage time. Avoid it if that could show."""
        if self.is_absorbing or rate * self.relaxation < rel_error / 4:
            return self.basin
        patience = min(COMEBACK_PASSAGES * self.basin.events_per_time / rate, basin_runs.PATIENCE)
        return self.basin._replace(comeback=max(self.basin.comeback, int(patience)))


def survey(walker: Walker, way: Course, start: Array, first: float) -> Survey:
    """Find basin A from `start`, and watch it with the first interface at `first`."""
    state = _enter(walker, way, start)
    starts_in_b = orders(walker, start[None])[0] >= way.b
    basin = Basin(way.a, first, way.b, state if starts_in_b else start, COMEBACK)
    in_order = [walker.jumps.variables.index(name) for name in names(walker.watch.order)]
    watched = sorted({*walker.jumps.read, *in_order})
    phase = INSIDE
    jumps = FIRST_JUMPS
    is_absorbing = False
    while True:  # each run is the burn-in of the next
        run = walk_in_basin(walker, basin, state, phase, most=jumps, every=jumps // GRID | 1)
        if run.stranded and not is_absorbing:
            is_absorbing = is_dead_end(walker, run.stranded[-1])
        never_returns = run.arrivals >= HOPELESS and len(run.stranded) == run.arrivals
        if is_absorbing or never_returns:
            basin = basin._replace(comeback=0)
        is_long = jumps >= FEWEST_JUMPS or run.arrivals >= MANY_ARRIVALS
        if is_long and len(run.exits) >= FEWEST_EXITS:
            typical = _at_even_times(run)
            lags = np.ones(len(state))
            lags[watched] += _correlation_lags(run.samples[typical][:, watched])
            relaxation = lags.max() * run.duration / GRID
            is_enough = len(run.exits) >= ENOUGH_EXITS and run.duration >= ENOUGH_RELAXATIONS * relaxation
            if is_enough or jumps >= MOST_JUMPS:
                break
        state = run.end
        phase = run.phase
        jumps *= 2

    basin = basin._replace(
        typical=run.samples[typical],
        typical_phases=run.sample_phases[typical],
        burn_in=BURN_IN * min(relaxation, run.duration / ENOUGH_RELAXATIONS),
        events_per_time=run.jumps / run.duration,
    )
    gaps = np.diff(run.exit_times)
    return Survey(
        basin=basin,
        exits=run.exits,
        flux=len(run.exits) / run.duration,
        unevenness=np.var(gaps / gaps.mean()),
        relaxation=relaxation,
        slowest=walker.jumps.variables[lags.argmax()],
        is_absorbing=is_absorbing,
    )


def orders(walker: Walker, states: Array) -> Array:
    """The order parameter in each state."""
    return walker.jumps.values([walker.watch.order], states)[:, 0]


def is_dead_end(walker: Walker, state: Array) -> bool:
    """Whether a run from a state in B goes on to where no chain of reactions lowers the order."""
    jumps = walker.jumps
    try:
        layer = walker.run(state[None], most=COMEBACK).states
        known = empty_set(DEAD_END_STATES, len(state))
        add_all(known, layer)
        for _ in range(DEAD_END_STEPS):  # a search by breadth, since the way out may be slow
            rows, channels = np.nonzero(jumps.rates(layer))
            after = layer[rows] + jumps.changes[channels]
            if np.any(orders(walker, after) < orders(walker, layer)[rows]):
                return False
            size = known.size[0]
            add_all(known, after)
            layer = known.states[size : known.size[0]]
    except BREAKS_DOWN:
        pass
    return True


def _enter(walker: Walker, way: Course, start: Array) -> Array:
    """The first state in A of a run that gets there before B, or failing that, by way of B."""
    for high in [way.b] * ENTRY_ATTEMPTS + [np.inf]:
        ends = walker.run(start[None], low=way.a, high=high, most=basin_runs.PATIENCE)
        if ends.outcomes[0] == BELOW:
            return ends.states[0]
        if ends.outcomes[0] == OUT_OF_JUMPS:
            break
    raise SamplingError(
        f"Runs from {walker.jumps.describe(start)} never enter basin A, whose edge is "
        f"a={way.sign * way.a:g}. Start the model inside it, with replace(initial=...), or move that edge."
    )


def _at_even_times(run: BasinRun) -> Array:
    """Which sample holds at each of some evenly spaced moments."""
    moments = np.linspace(run.sample_times[0], run.duration, GRID)
    return np.searchsorted(run.sample_times, moments, side="right") - 1


def _correlation_lags(series: Array) -> Array:
    """The number of rows after which each column has forgotten its past."""
    deviations = series - series.mean(axis=0)
    power = np.abs(np.fft.rfft(deviations, 2 * len(series), axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[: len(series)]
    return np.argmax(covariance <= FORGOTTEN * covariance[0], axis=0)
