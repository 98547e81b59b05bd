"""`guided_rate` is in `estimate.py`."""

from switchlib.rates.estimate import guided_rate as guided_rate
