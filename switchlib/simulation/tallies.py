from switchlib.simulation.sampling import count_events as count_events
from switchlib.simulation.sampling import histogram as histogram
