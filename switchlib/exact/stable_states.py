"""These are in `peaks.py`."""

from switchlib.exact.peaks import SteadyState as SteadyState
from switchlib.exact.peaks import steady_states as steady_states
