"""A first run in basin A, which finds typical states there and how long the basin takes to relax."""

from typing import NamedTuple

import numpy as np

from switchlib.errors import SamplingError
from switchlib.models.expressions import names
from switchlib.models.model import Array
from switchlib.rates.basin import Basin, BasinRun, Place, enter, orders, run_in_basin
from switchlib.simulation import Walker, Walkers

FIRST_JUMPS = 2**12  # the run doubles in length from here,
RELAXATIONS = 50  # until it spans so many relaxation times,
MOST_JUMPS = 5e8  # or it is clear that they would take more than this,
FEWEST_EXITS = 200  # and until it has so many exits, if it counts them
MOMENTS = 2**12  # at which it is looked at
FORGOTTEN = 0.2  # the relaxation time is that in which each variable's autocorrelation falls to this


class Relaxation(NamedTuple):
    """How long the basin takes to forget its state, and the variable that takes longest."""

    time: float
    variable: str


class Survey(NamedTuple):
    """A `run` that has settled, and the basin in which it was made."""

    basin: Basin
    run: BasinRun
    typical: Array  # its states at even times, sorted by the order parameter,
    middle: Array  # and the median of those in A
    relaxation: Relaxation

    def jumps_in(self, time: float) -> int:
        """About how many jumps the basin makes in some time."""
        return int(time / self.run.duration * self.run.jumps) + 1


def survey_basin(known: Relaxation, walker: Walker, rng: np.random.Generator, basin: Basin) -> Survey:
    """Watch basin A, for longer if it is `known` to be slow. Each run is the burn-in of the next."""
    middle = enter(walker, basin)
    place = Place(middle)
    jumps = FIRST_JUMPS
    fewest_exits = FEWEST_EXITS if basin.first < basin.b else 0
    while True:
        run = run_in_basin(walker, basin, place, most=jumps, samples_apart=jumps / MOMENTS)
        typical = run.at_even_times(MOMENTS)
        relaxation = max(known, relaxation_of(walker, typical[None], run.duration))
        typical = typical[np.argsort(orders(walker, typical))]
        in_a = typical[orders(walker, typical) < basin.a]
        middle = in_a[len(in_a) // 2] if len(in_a) else middle
        basin = basin if basin.is_exact else basin._replace(restarts=middle[None])
        if run.duration >= RELAXATIONS * relaxation.time and len(run.exits) >= fewest_exits:
            return Survey(basin, run, typical, middle, relaxation)
        if RELAXATIONS * jumps * relaxation.time / run.duration > MOST_JUMPS:
            raise SamplingError(
                f"{relaxation.variable} changes too slowly to settle in runs in basin A, and the rate "
                "may depend on it. Use solve, or eliminate the fastest reactions."
            )
        place = run.end
        jumps *= 2


def steering_variables(walker: Walker | Walkers) -> list[int]:
    """Those that a law or the order parameter reads. The others, such as a count of events, do not matter."""
    jumps = walker.jumps
    return sorted({*jumps.read, *map(jumps.variables.index, names(walker.watch.order))})


def relaxation_of(walker: Walker | Walkers, samples: Array, duration: float) -> Relaxation:
    """From `samples` at even times (axis 1) of one or more runs (axis 0), which all last for `duration`.

    Deviations are from the mean of all the runs, so a variable in which they stay apart never relaxes.
    """
    variables = steering_variables(walker)
    series = samples[:, :, variables]
    moments = series.shape[1]
    power = np.abs(np.fft.rfft(series - series.mean(axis=(0, 1)), 2 * moments, axis=1)) ** 2
    covariance = np.fft.irfft(power.mean(axis=0), axis=0)[:moments]
    lags = np.cumprod(covariance > FORGOTTEN * covariance[0], axis=0).sum(axis=0).clip(1)
    return Relaxation(lags.max() / moments * duration, walker.jumps.variables[variables[lags.argmax()]])
