"""A short run of a network, which shows what its reactions do. Its seed is fixed, and so is what it shows."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import xarray as xr

from switchlib.errors import LimitError
from switchlib.models.model import Array
from switchlib.models.network import Network
from switchlib.simulation.sampling import simulate

PILOT_EVENTS = 300_000
EXPLOSION = 100 * PILOT_EVENTS  # so many events in a short run mean that the counts explode
RECORDS = 501
STRETCH = 4  # from the duration of one try to that of the next
MOST_TRIES = 40  # which spans 24 decades of time


class Pilot(NamedTuple):
    """A short run, as states at equal intervals. With a protocol, `run` has the time and the settings too."""

    duration: float
    events: int
    states: Array
    run: xr.Dataset | None = None


def pilot_run(net: Network) -> Pilot:
    """Lengthen a run until it has enough events, dies or explodes."""
    total = net.propensities(net.initial_state).sum()
    if not total:
        raise ValueError(
            "No reaction can fire at the start, so there is nothing to compare. Give counts with "
            "replace(initial=...), or --initial NAME=COUNT on the command line."
        )
    pilot = Pilot(1 / STRETCH / total, 0, net.initial_state[None])
    with suppress(LimitError):
        for _ in range(MOST_TRIES):
            pilot = _run(net, STRETCH * pilot.duration)
            if pilot.events >= PILOT_EVENTS or not net.propensities(pilot.states[-1]).any():
                break
    return pilot


def pilot_through(net: Network, end: float) -> Pilot:
    """A run through a protocol up to an `end`, or through as much of it as is affordable."""
    while True:
        with suppress(LimitError):
            return _run(net, end)
        end /= STRETCH


def _run(net: Network, duration: float) -> Pilot:
    run = simulate(net, np.linspace(0, duration, RECORDS), rng=0, max_events=EXPLOSION, workers=1)
    return Pilot(duration, run.attrs["events"], net.as_states(run), run if net.protocol else None)
