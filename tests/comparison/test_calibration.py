"""Sampled verdicts are right as often as their errors say."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binom, norm, poisson

from switchlib.tools.comparison.distance import Distribution, distance

TOOLS = runpy.run_path(str(Path(__file__).with_name("calibration.py")))
WRONG = 0.03  # the stated chance of a wrong verdict, where the true error equals the tolerance
BY_CHANCE = 1e-4


def sample(values):
    return [Distribution.sampled(row[:, None]) for row in np.atleast_2d(values)]


@pytest.mark.slow
def test_random_networks_get_their_exact_verdicts():
    trials = TOOLS["study"](TOOLS["KINDS"], range(6), max_events=1e8)
    assert len(trials) > 25 and not trials["wrong"].any() and trials["miss"].abs().max() < 4
    assert min((trials["verdict"] == verdict).sum() for verdict in ("safe", "unsafe")) >= 8
    assert (trials["verdict"] == "undecided").sum() <= 3
    assert ((trials["value"] - 1.3 * trials["exact"]).abs() > 4 * trials["error"]).any()


@pytest.mark.slow
@pytest.mark.parametrize(("runs", "width", "times"), [(64, 3, 1), (256, 1000, 1), (256, 30, 5)])
def test_on_the_line_a_distance_seldom_gets_a_verdict(runs, width, times):
    """However many values and times there are. A tolerance a little off shows that verdicts can be had."""
    rng, shift, tries = np.random.default_rng(1), 0.6, 300
    edges = np.arange(-9 * width, 9 * width) + 0.5
    true = np.abs(np.diff(norm.cdf(edges / width) - norm.cdf(edges / width - shift))).sum() / 2
    found = [
        distance(*(sample(rng.normal(mean * width, width, (times, runs)).round()) for mean in (0, shift)))
        for _ in range(tries)
    ]
    for verdict, side in [("safe", 1), ("unsafe", -1)]:
        assert sum(each.verdict(true) == verdict for each in found) <= binom.isf(BY_CHANCE, tries, WRONG)
        beside = true + side * 3 / np.sqrt(runs)
        assert sum(each.verdict(beside) == verdict for each in found) > tries / 3


def test_bins_do_not_hide_a_difference_between_odd_and_even():
    rng = np.random.default_rng(1)
    counts = np.arange(1000)
    exact = Distribution.of(counts, poisson.pmf(counts, 500), 0)
    draws = rng.poisson(500, 1024)
    assert distance([exact], sample(draws)).verdict(0.2) == "safe"
    assert distance([exact], sample(draws // 2 * 2)).verdict(0.2) == "unsafe"


def test_a_few_runs_that_agree_exactly_do_not_rule_out_a_small_difference():
    few, many = (sample(np.zeros(runs)) for runs in (64, 1024))
    assert distance(few, few).verdict(0.02) == "undecided" and distance(many, many).verdict(0.02) == "safe"
