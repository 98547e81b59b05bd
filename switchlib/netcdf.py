"""For rates/estimate.py, until it imports from naming.py."""

from switchlib.naming import saveable as saveable
