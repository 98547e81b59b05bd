"""`TimeCourse` is in `solve.py`."""

from switchlib.exact.solve import TimeCourse as TimeCourse
