"""`ffs` is in `estimate.py`."""

from switchlib.rates.estimate import ffs as ffs
