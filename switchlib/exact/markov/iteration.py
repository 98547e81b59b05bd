"""Repeat an improvement until it changes nothing, with Anderson's acceleration."""

from collections.abc import Callable, Iterator

import numpy as np

from switchlib.exact.markov.chain import TINY
from switchlib.models.state_set import Array

MEMORY = 10  # steps that the acceleration looks back on
BOLD_STEPS = 12  # if still far off after these, it is overshooting to and fro, so take half steps
PATIENCE = 30  # steps within which the change must halve


def iterate(improve: Callable[[Array], Array], guess: Array, floor: float) -> Iterator[tuple[Array, float]]:
    """Ever better estimates, each with about its largest relative error. They end if that stalls.

    Entries below `floor` times the sum hardly count. The work is on logarithms, so all stay positive.
    """
    logs = np.log(improve(guess.clip(TINY)))
    steps, turns = np.zeros((2, MEMORY, len(guess)))
    gram = np.zeros((MEMORY, MEMORY))
    previous = None
    kept = 0
    changes = [np.inf]
    while len(changes) <= PATIENCE or min(changes[-PATIENCE:]) < min(changes[:-PATIENCE]) / 2:
        better = improve(np.exp(logs))
        after = np.log(better)
        counts = better / (better + floor * better.sum()) if floor else 1.0
        residual = (after - logs) * counts
        changes.append(np.abs(residual).max())

        if previous is None or not changes[-1] < 1:  # too far off for a linear model
            logs = after if len(changes) <= BOLD_STEPS else (logs + after) / 2
            kept = 0
        else:
            slot = kept % MEMORY
            kept += 1
            used = min(kept, MEMORY)
            steps[slot] = after - previous[0]
            turns[slot] = residual - previous[1]
            gram[slot, :used] = gram[:used, slot] = turns[:used] @ turns[slot]
            leap = _least_squares(gram[:used, :used], turns[:used] @ residual) @ steps[:used]
            logs = after - np.clip(leap, -2, 2)
            # A small change may only mean slow progress. The leap is the distance still to go,
            # though it falls short while there are few steps to judge by.
            yield better, max(changes[-1], np.abs(leap * counts).max()) * max(1, MEMORY / used) ** 2
        previous = after, residual


def _least_squares(gram: Array, overlaps: Array) -> Array:
    scale = np.sqrt(np.diag(gram)) + 1e-100
    return np.linalg.lstsq(gram / np.outer(scale, scale), overlaps / scale, 1e-12)[0] / scale
