"""Answers for a process of which some runs leave even the largest space, while the rest settle."""

import numpy as np

from switchlib.exact.answers import Answers, Crossing
from switchlib.exact.movement import relative, variation
from switchlib.markov.long_run import LongRun
from switchlib.models.model import Array


def without_runaways(old: Answers | None, new: Answers, tolerance: float) -> tuple[Answers, float] | None:
    """The answers if those runs never come back, and their probability.

    There are none unless the other runs fare alike in the `old` space and in the `new`.
    """
    if old and old.long_run and new.long_run:
        settled = _settled(new.long_run, tolerance)
        lost = 1 - settled.sum()
        change = variation(_settled(old.long_run, tolerance), settled)
        answers = new._replace(long_run=new.long_run._replace(probabilities=settled))
    elif old and old.crossing and new.crossing:
        in_a, in_b, passage, *_ = new.crossing
        lost = passage.lost
        change = relative(old.crossing.passage.arrived, passage.arrived)
        answers = new._replace(crossing=Crossing(in_a, in_b, passage._replace(mean_time=np.inf)))
        if not passage.arrived or (new.evolution and new.evolution.lost > tolerance):
            return None
    else:
        return None
    return (answers, float(lost)) if change <= tolerance < lost < 1 - tolerance else None


def _settled(long_run: LongRun, tolerance: float) -> Array:
    """The probabilities, without the classes that press against the edge."""
    leakiness = np.bincount(long_run.component, long_run.shapes * (long_run.dropped > 0))
    return long_run.probabilities * (leakiness[long_run.component] < tolerance)
