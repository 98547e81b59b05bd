"""A few of the random networks of `tests/benchmarks/calibration.py`: each rate is right, or refused."""

import numpy as np
import pytest
from random_rates import ORDINARY, RARE, results
from scipy import stats

pytestmark = pytest.mark.slow
CHANCE = 1e-4  # of a false failure


@pytest.fixture(scope="module")
def found():
    return [result for kind in ORDINARY + RARE for number in (0, 1) for result in results(kind, number)]


def test_rates_are_right_or_refused(found):
    answered = [result for result in found if not result.refusal]
    assert [result for result in answered if not abs(result.score) <= 5] == []

    # The errors are as large as the scatter, and small enough to tell a rate that is 10% off.
    low, high = stats.chi2.interval(1 - CHANCE, len(answered))
    assert low < sum(result.score**2 for result in answered) < high
    assert sum(result._replace(exact=1.1 * result.exact).score ** 2 for result in answered) > high

    ordinary = [kind.__name__ for kind in ORDINARY]
    assert [result for result in found if result.refusal and result.kind in ordinary] == []
    assert np.mean([not result.refusal for result in found if result.method == "detuned"]) >= 0.9

    # What came before a call does not matter.
    assert set(results(ORDINARY[0], 0)) <= set(found)
