"""Small networks with known answers, and the statistical rule that the tests share."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import switchlib as sl

REFERENCE = pd.read_csv(Path(__file__).parent / "reference" / "switch_exact.csv")
DENSITY = pd.read_csv(Path(__file__).parent / "reference" / "switch_density.csv", index_col="lambda")
SCHEMES = list(REFERENCE["scheme"].unique())
FLIP = sl.Transition("lambda", a=-25, b=25)
SIGMAS = 4.5  # a correct sampler misses by this much about once in 100,000 tries


def reference(scheme, kf=5, kon=5, mu=0.3):
    (row,) = REFERENCE.query("scheme == @scheme and kf == @kf and kon == @kon and mu == @mu").itertuples()
    return row


def network(*lines, **options):
    """A network from lines of `equation; propensity`."""
    return sl.Network([sl.Reaction(f"r{i}", *line.split(";")) for i, line in enumerate(lines)], **options)


def agrees(value, stderr, expected):
    return bool(np.all(np.abs(np.asarray(value) - expected) <= SIGMAS * np.asarray(stderr)))


def mean_agrees(samples, expected):
    """Whether the mean along the first axis is within chance of `expected`."""
    samples = np.asarray(samples, float)
    return agrees(samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(len(samples)), expected)


def birth_death_passage(up, down, start, target):
    """The mean time for a count that moves by one, and is never negative, to climb to `target`."""
    total = step = 0.0
    for n in range(target):
        step = (1 + down(n) * step) / up(n)
        total += step * (n >= start)
    return total


def schloegl(size=1.0, bias=1.0):
    """A bistable count, lopsided, with a non-polynomial law. Its peaks are near 4 and 40 times `size`."""
    return network(
        "-> X; bias * size * (4 + 40 * X**4 / ((22 * size)**4 + X**4))",
        "X -> ; X",
        parameters={"size": size, "bias": bias},
        initial={"X": round(4 * size)},
    )


def slow_except(cases, *quick):
    """Parameters for a test, of which `make test` runs only the `quick` ones."""
    assert all(case in cases for case in quick)
    return [case if case in quick else pytest.param(case, marks=pytest.mark.slow) for case in cases]
