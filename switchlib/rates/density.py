"""`ffs_distribution` is in `estimate.py`."""

from switchlib.rates.estimate import ffs_distribution as ffs_distribution
