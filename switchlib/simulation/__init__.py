"""The compiled simulator. Samplers use it through `Walker` alone, or `Follower` for a protocol."""

from switchlib.simulation.batches import INSIDE
from switchlib.simulation.follower import Follower
from switchlib.simulation.guide import Guide
from switchlib.simulation.meter import FOREVER, Meter, Spent
from switchlib.simulation.walk import ABOVE, BELOW, DEAD, OUT_OF_JUMPS, TIME_UP
from switchlib.simulation.walker import Ends, Leg, Tally, Walker, Watch
from switchlib.simulation.walkers import Followers, Walkers, states_met

__all__ = [
    "Walker",
    "Walkers",
    "Follower",
    "Followers",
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
    "TIME_UP",
    "INSIDE",
]
