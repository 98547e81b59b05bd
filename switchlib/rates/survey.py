"""A first run in basin A, which finds typical states there and how long the basin takes to relax."""

from typing import NamedTuple

import numpy as np

from switchlib.engine import BELOW, INSIDE, OUT_OF_JUMPS, Walker
from switchlib.errors import SamplingError
from switchlib.models.model import Array
from switchlib.models.transition import Course
from switchlib.rates import basin as basin_runs
from switchlib.rates.basin import Basin, BasinRun, walk_in_basin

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
    basin = Basin(way.a, first, way.b, state if starts_in_b else start, COMEBACK, homes=state[None])
    phase = INSIDE
    jumps = FIRST_JUMPS
    is_absorbing = False
    while True:  # each run is the burn-in of the next
        run = walk_in_basin(walker, basin, state, phase, most=jumps, every=jumps // GRID | 1)
        if run.stranded and not is_absorbing:
            is_absorbing = is_dead_end(walker, run.stranded[-1])
        if is_absorbing or len(run.stranded) == run.arrivals >= HOPELESS:
            basin = basin._replace(comeback=0)
        is_long = jumps >= FEWEST_JUMPS or run.arrivals >= MANY_ARRIVALS
        if is_long and len(run.exits) >= FEWEST_EXITS:
            series = _at_even_times(run)
            lags = np.ones(len(state))
            lags[walker.jumps.read] += _correlation_lags(series[:, walker.jumps.read])
            relaxation = lags.max() * run.duration / GRID
            is_enough = len(run.exits) >= ENOUGH_EXITS and run.duration >= ENOUGH_RELAXATIONS * relaxation
            if is_enough or jumps >= MOST_JUMPS:
                break
        state = run.end
        phase = run.phase
        jumps *= 2

    homes = series[orders(walker, series) < way.a]
    basin = basin._replace(
        homes=homes if len(homes) else basin.homes,
        burn_in=BURN_IN * min(relaxation, run.duration / ENOUGH_RELAXATIONS),
        events_per_time=run.jumps / run.duration,
    )
    gaps = np.diff(run.exit_times)
    return Survey(
        basin=basin,
        exits=run.exits,
        flux=len(run.exits) / run.duration,
        unevenness=gaps.var() / gaps.mean() ** 2,
        relaxation=relaxation,
        slowest=walker.jumps.variables[lags.argmax()],
        is_absorbing=is_absorbing,
    )


def orders(walker: Walker, states: Array) -> Array:
    """The order parameter in each state."""
    return walker.jumps.values([walker.watch.order], states)[:, 0]


def is_dead_end(walker: Walker, state: Array) -> bool:
    """Whether a run from a state in B goes on to states where no reaction can lower the order."""
    end = walker.run(state[None], most=COMEBACK).states[0]
    states = walker.trace(end, high=np.inf, most=FIRST_JUMPS)
    rows, channels = np.nonzero(walker.jumps.rates(states))
    after = orders(walker, states[rows] + walker.jumps.changes[channels])
    return not np.any(after < orders(walker, states)[rows])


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
    moments = np.linspace(run.sample_times[0], run.duration, GRID)
    return run.samples[np.searchsorted(run.sample_times, moments, side="right") - 1]


def _correlation_lags(series: Array) -> Array:
    """The number of rows after which each column has forgotten its past."""
    deviations = series - series.mean(axis=0)
    power = np.abs(np.fft.rfft(deviations, 2 * len(series), axis=0)) ** 2
    covariance = np.fft.irfft(power, axis=0)[: len(series)]
    return np.argmax(covariance <= FORGOTTEN * covariance[0], axis=0)
