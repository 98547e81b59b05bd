"""`gth.plan_for`, for a group of fast reactions."""

from typing import Any

from scipy import sparse

from switchlib.exact.markov.gth import plan_for


def dissect(jumps: sparse.sparray) -> Any:
    return plan_for(jumps, 1e9)
