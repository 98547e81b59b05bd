"""The stochastic simulation algorithm. Start at `direct.py`; samplers use it through `Walker` alone."""

from switchlib.simulation.guide import Guide
from switchlib.simulation.layout import Watch
from switchlib.simulation.machine import ABOVE, BELOW, DEAD, OUT_OF_JUMPS
from switchlib.simulation.walker import Ends, Leg, Meter, Spent, Tally, Walker
from switchlib.simulation.walkers import Walkers, states_met
from switchlib.simulation.walks import FOREVER, INSIDE

__all__ = [
    "Walker",
    "Walkers",
    "Watch",
    "Guide",
    "Ends",
    "Leg",
    "Tally",
    "states_met",
    "Meter",
    "Spent",
    "FOREVER",
    "ABOVE",
    "BELOW",
    "DEAD",
    "OUT_OF_JUMPS",
    "INSIDE",
]
