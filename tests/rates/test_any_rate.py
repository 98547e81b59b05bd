"""Hold `ffs` and `guided_rate` against `solve`, on random networks with rare and stiff reactions.

Set SWITCHLIB_EXAMPLES to draw more networks of each kind than the default.
"""

import os
import warnings
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats
from support import network

import switchlib as sl

EXAMPLES = int(os.environ.get("SWITCHLIB_EXAMPLES", 3))
REL_ERROR = 0.06
ERRORS = 4  # within which a result must lie, unless it warns
CHANCE = 1e-4  # of a false failure


class Case(NamedTuple):
    lines: list
    initial: dict
    transition: sl.Transition

    def model(self, births=1):
        """With `births` other than 1, a slightly wrong model."""
        return network(*self.lines, parameters={"s": births}, initial=self.initial)


def spread(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def climb(rng, mean, low=3, high=7):
    """From just above a mean count to some Poisson deviations beyond it."""
    return sl.Transition("X", a=int(mean) + 1.5, b=int(mean + rng.uniform(low, high) * np.sqrt(mean)) + 2)


def feedback(rng):
    size = spread(rng, 0.6, 1.5)
    lines = [f"-> X; s * {size} * (4 + 40 * X**4 / ({22 * size}**4 + X**4))", "X -> ; X"]
    up = sl.Transition("X", a=6 * size, b=33 * size)
    return Case(lines, {"X": int(rng.integers(40))}, up if rng.random() < 0.5 else up.reversed())


def gene(rng):
    """From a gene that switches as often as its protein decays, to one a hundred times as fast."""
    speed, made = spread(rng, 0.5, 100), spread(rng, 4, 16)
    lines = [f"G -> H; {speed}*G", f"H -> G; {speed}*H", f"-> X; s * {made} * (0.5 + H)", "X -> ; X"]
    return Case(lines, {"G": 1}, climb(rng, made))


def dimers(rng):
    speed, made = spread(rng, 1, 30), spread(rng, 3, 10)
    lines = [
        f"2 Y -> D; {speed / 10}*Y*(Y - 1)",
        f"D -> 2 Y; {speed}*D",
        f"-> Y; s*{made}",
        "Y -> ; Y",
        "D -> ; D",
    ]
    edges = climb(rng, made, 4, 8)
    return Case(lines, {}, sl.Transition("Y + 2*D", a=edges.a, b=edges.b))


def transcripts(rng):
    life, made = spread(rng, 0.1, 0.6), spread(rng, 4, 10)
    lines = [f"-> M; s*{made}", f"M -> ; M/{life}", f"M -> M + X; M/{life}", "X -> ; X"]
    return Case(lines, {}, climb(rng, made, 4, 8))


def toggle(rng):
    top = spread(rng, 6, 12)
    lines = [f"-> X; s * {top} / (1 + (Y/2.5)**2)", f"-> Y; {top} / (1 + (X/2.5)**2)", "X -> ; X", "Y -> ; Y"]
    return Case(lines, {"Y": int(top)}, sl.Transition("X - Y", a=-0.6 * top, b=0.6 * top))


def extinction(rng):
    size = int(rng.integers(4, 35))
    lines = [f"X -> 2 X; 2*X / (1 + X/{size})", "X -> ; s*X"]
    return Case(lines, {"X": size}, sl.Transition("X", a=0.8 * size, b=0.5))


def frequent_passages(rng):
    speed, made = spread(rng, 0.05, 2), spread(rng, 3, 10)
    lines = [f"G -> H; {speed}*G", f"H -> G; {speed}*H", f"-> X; s * {made} * (0.5 + H)", "X -> ; X"]
    return Case(lines, {"G": 1}, climb(rng, made, 0.5, 2))


def rare_gene(rng):
    made = spread(rng, 4, 12)
    lines = [f"G -> H; {spread(rng, 1e-9, 1e-2)}*G", f"H -> G; {spread(rng, 1e-4, 30)}*H"]
    lines += [f"-> X; s * {made} * (G + {spread(rng, 0.3, 8)}*H)", "X -> ; X"]
    return Case(lines, {"G": 1}, climb(rng, made, 3, 9))


def rare_burst(rng):
    made = spread(rng, 4, 12)
    gate = rng.choice(["1", "X", f"step(X - {made + 3 * np.sqrt(made):.0f})"])
    lines = [f"-> {rng.integers(8, 30)} X; {spread(rng, 1e-10, 1e-3)}*{gate}", f"-> X; s*{made}", "X -> ; X"]
    return Case(lines, {}, climb(rng, made, 4, 9))


def rare_steps_in_a_row(rng):
    """The first may be common, but then it leads to a state that hardly lasts."""
    made = spread(rng, 4, 12)
    lines = [f"G -> H; {spread(rng, 1e-6, 1)}*G", f"H -> G; {spread(rng, 1, 1e6)}*H"]
    lines += [f"H -> K; {spread(rng, 1e-4, 1)}*H", "K -> G; K"]
    lines += [f"-> X; s * {made} * (1 + {spread(rng, 1, 8)}*K)", "X -> ; X"]
    return Case(lines, {"G": 1}, climb(rng, made, 4, 9))


def one_way_step(rng):
    made = spread(rng, 4, 12)
    lines = [f"G -> H; {spread(rng, 1e-9, 0.1)}*G", f"-> X; s * {made} * (G + {spread(rng, 0.7, 1.4)}*H)"]
    return Case([*lines, "X -> ; X"], {"G": 1}, climb(rng, made))


def rare_returns(rng):
    """B is soon reached and long held, and a slow gene carries the memory of it."""
    made, speed = spread(rng, 5, 10), spread(rng, 1e-3, 0.3)
    lines = [f"G -> H; {speed}*G*step(X - 20)", f"H -> G; {speed}*H", "X -> ; X"]
    lines += [f"-> X; s * {made} * (1 + {spread(rng, 0.1, 0.6)}*H) + {spread(rng, 10, 40)}*step(X - 14)"]
    return Case(lines, {"G": 1}, sl.Transition("X", a=made + 1, b=22))


ORDINARY = [feedback, gene, dimers, transcripts, toggle, extinction, frequent_passages]
RARE = [rare_gene, rare_burst, rare_steps_in_a_row, one_way_step, rare_returns]
METHODS = ["ffs", "guided"]


class Result(NamedTuple):
    rate: float
    stderr: float
    exact: float
    slightly_wrong: float  # the rate of a model with 5% more births, or deaths
    complaint: str

    @property
    def score(self):
        return (self.rate - self.exact) / self.stderr


def sample(kind, number, method):
    """Every other guided run has the slightly wrong model as its guide, and the rest have the right one."""
    rng = np.random.default_rng([number, *kind.__name__.encode()])
    case = kind(rng)
    with warnings.catch_warnings(action="ignore", category=sl.BasinWarning):
        exact, wrong = (sl.solve(case.model(births), case.transition) for births in (1, 1.05))
    options = {"guide": wrong if number % 2 else exact} if method == "guided" else {}
    sampler = sl.guided_rate if method == "guided" else sl.ffs
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = sampler(
                case.model(), case.transition, rel_error=REL_ERROR, rng=rng, max_events=3e9, **options
            )
        except (sl.SamplingError, sl.LimitError) as error:
            return Result(np.nan, np.nan, exact.rate, wrong.rate, str(error))
    warned = tuple(str(warning.message) for warning in caught if warning.category is sl.SamplingWarning)
    assert warned == found.doubts
    return Result(found.rate, found.stderr, exact.rate, wrong.rate, " ".join(warned))


@pytest.fixture(scope="module")
def results():
    tasks = [(kind, n, method) for kind in ORDINARY + RARE for n in range(EXAMPLES) for method in METHODS]
    return {tasks[i]: sample(*tasks[i]) for i in np.random.default_rng(0).permutation(len(tasks))}


def ordinary(results):
    return [result for (kind, *_), result in results.items() if kind in ORDINARY]


@pytest.mark.slow
def test_rates_are_right_or_warn_and_ordinary_ones_seldom_warn(results):
    quiet = {task: result for task, result in results.items() if not result.complaint}
    assert {task: result for task, result in quiet.items() if not abs(result.score) <= ERRORS} == {}
    assert np.mean([bool(result.complaint) for result in ordinary(results)]) <= 0.05

    # The errors are about those asked for, and as large as the scatter.
    sound = ordinary(quiet)
    errors = np.array([result.stderr / result.rate for result in sound]) / REL_ERROR
    assert 0.6 < np.median(errors) < 1 and errors.max() < 2
    low, high = stats.chi2.interval(1 - CHANCE, len(sound))
    assert low < sum(result.score**2 for result in sound) < high
    assert sum(result._replace(exact=result.slightly_wrong).score ** 2 for result in sound) > high

    # Without their warnings, some of the rare cases would fail.
    assert any(abs(result.score) > ERRORS for result in results.values())

    # What came before a call does not matter.
    for task in list(quiet)[::-7]:
        assert sample(*task) == quiet[task]
