"""Hold `solve` against a dense solution and against `simulate`, on random networks of every kind.

Set SWITCHLIB_EXAMPLES to draw more networks of each kind than the default.
"""

import os
import warnings
from typing import NamedTuple
from unittest import mock

import dense
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, assume, event, given, settings
from hypothesis import strategies as st
from support import SIGMAS, network, slow_except

import switchlib as sl
from switchlib.exact import projection, stationary
from switchlib.exact.markov import multilevel

EXAMPLES = int(os.environ.get("SWITCHLIB_EXAMPLES", 12))
FEW = 3  # the true error may be this many times the reported one
ROUNDING = 1e-8  # of the dense solution, and what its box cuts off


def quick(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )


class Case(NamedTuple):
    lines: list
    initial: dict
    cap: int  # of the dense solution's box
    top: int  # the highest target for X
    runs_away: bool = False

    @property
    def model(self):
        return network(*self.lines, initial=self.initial)


def spread(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.3g}")


def some(rng, *lines):
    return [line for line in lines if rng.random() < 0.5]


def many_end_states(rng):
    size = int(rng.integers(10, 35))
    epidemic = [f"S + X -> 2 X; {spread(rng, 0.5, 5) / size}*S*X", "X -> ; X"]
    burst = [f"M -> M + X; {spread(rng, 0.3, 4)}*M", "M -> ; M", *some(rng, "M -> 2 M; 0.3*M*step(2.5 - M)")]
    contest = [f"X + Y -> 2 X; {spread(rng, 0.5, 2)}*X*Y", "X + Y -> 2 Y; X*Y", *some(rng, "Y -> ; 0.1*Y")]
    return [
        Case(epidemic + some(rng, "S -> ; 0.05*S"), {"S": size, "X": int(rng.integers(1, 4))}, 40, size),
        Case(burst, {"M": 1}, 250, 40),
        Case(contest, {"X": size // 4, "Y": size}, 50, size),
    ][rng.integers(3)]


def several_classes(rng):
    lines = [
        f"G -> G1; {spread(rng, 1e-9, 3)}*G",
        f"G -> G2; {spread(rng, 1e-9, 3)}*G*{rng.choice(['1', 'X', 'X*X', '1/(1 + X)'])}",
        f"-> X; {spread(rng, 0.1, 20)}*G + {spread(rng, 0.1, 20)}*G1 + {rng.choice([0, 3, 15])}*G2",
        "X -> ; X",
        *some(rng, "G1 -> G1 + 3 X; G1", f"G2 -> G3; {spread(rng, 1e-6, 1)}*G2", "G3 -> G2; G3"),
    ]
    return Case(lines, {"G": 1, "X": int(rng.integers(10))}, 110, 55)


def one_way_steps(rng):
    cycle = [
        f"G -> H + {rng.integers(1, 4)} X; {spread(rng, 0.3, 8)}*G",
        f"H -> K; {spread(rng, 0.3, 8)}*H",
        f"K -> G; {spread(rng, 0.3, 8)}*K",
        f"X -> ; {rng.choice(['X', '2*X*K', '2*X*H'])}",
        *some(rng, f"H -> Done; {spread(rng, 1e-12, 1e-2)}*H", "Done -> Done + X; 5*Done*step(20.5 - X)"),
    ]
    cascade = [f"-> Y; {spread(rng, 0.2, 2)}", "Y -> X; Y", "X -> ; X", *some(rng, "X + Y -> ; 0.3*X*Y")]
    return [Case(cycle, {"G": 1}, 160, 30), Case(cascade, {"Y": int(rng.integers(6))}, 27, 10)][
        rng.integers(2)
    ]


def unbounded_counts(rng):
    top, half = spread(rng, 10, 120), spread(rng, 0.3, 0.7)
    feedback = [f"-> X; {top} * (0.08 + X**4 / ({half * top}**4 + X**4))", "X -> ; X"]
    telegraph = [
        f"G -> H; {spread(rng, 1e-8, 10)}*G",
        f"H -> G; {spread(rng, 1e-3, 10)}*H",
        f"-> X; {spread(rng, 1, 10)} + {spread(rng, 1, 60)}*H",
        "X -> ; X",
    ]
    logistic = [f"X -> 2 X; {spread(rng, 1.1, 3)}*X", "X -> ; X", f"X -> ; X*(X - 1)/{spread(rng, 3, 60)}"]
    toggle = [f"-> {x}; {spread(rng, 0.5, 3)} / (1 + {y}**2)" for x, y in ("XY", "YX")] + [
        "X -> ; X",
        "Y -> ; Y",
    ]
    return [
        Case(feedback, {"X": int(rng.integers(100))}, 420, 170),
        Case(telegraph, {"G": 1}, 220, 80),
        Case(
            logistic + some(rng, f"-> X; {spread(rng, 1e-9, 1)}"), {"X": int(rng.integers(1, 60))}, 480, 100
        ),
        Case(toggle, {}, 29, 11),
    ][rng.integers(4)]


def runaway_growth(rng):
    lines = [f"X -> {rng.integers(2, 4)} X; {spread(rng, 1.4, 4)}*X", "X -> ; X"]
    lines += some(rng, f"G -> X; {spread(rng, 0.01, 1)}*G", "X -> ; X/(1 + X)")
    return Case([*lines, "G -> ; G"], {"X": int(rng.integers(1, 4)), "G": 1}, 200, 30, runs_away=True)


KINDS = [many_end_states, several_classes, one_way_steps, unbounded_counts, runaway_growth]


def solve_small(model, transition, rng, **options):
    """Start from a handful of states, and let the space stop as soon as its error allows."""
    readiness = {"READY_EDGE": 0.1, "LOOSEST": 1} if rng.random() < 0.5 else {}
    iteration = (
        {"FEWEST_CYCLES": 0, "CYCLE_COST": 1e-6}
        if rng.random() < 0.5
        else {"FEWEST_CYCLES": multilevel.FEWEST_CYCLES}
    )
    with (
        mock.patch.multiple(projection, HEAD_START=1),
        mock.patch.multiple(stationary, SMALL_SPACE=0, **readiness),
        mock.patch.multiple(multilevel, **iteration),
        warnings.catch_warnings(action="ignore", category=sl.BasinWarning),
    ):
        return sl.solve(model, transition, max_memory=3e6, **options)


def variation(exact, box, expected):
    number = {tuple(state): i for i, state in enumerate(box.states)}
    rows = [number.get(tuple(state), -1) for state in exact.states]
    found = np.bincount(np.array(rows) % (len(expected) + 1), exact.probabilities, len(expected) + 1)
    return np.abs(found - np.append(expected, 0)).sum() / 2


def relative(found, expected):
    return 0.0 if found == expected else abs(found / expected - 1)


def true_errors(case, rng, exact_model=None):
    """Solve both ways. Return the true error of each answer, over the error that `solve` reports."""
    model, tolerance = case.model, 10.0 ** -rng.integers(2, 7)
    box = dense.box(exact_model or model, case.cap, case.runs_away)
    expected, passing = dense.long_run(box.rates)
    visits = passing * box.rates.sum(axis=1)
    assume(case.runs_away or (expected + visits)[box.at_wall].sum() < ROUNDING / 100)
    errors = {}
    if case.runs_away:
        with pytest.raises(sl.LimitError, match="runs away"):
            solve_small(model, None, rng, tolerance=tolerance)
    else:
        exact = solve_small(model, None, rng, tolerance=tolerance)
        assert exact.error <= tolerance
        errors["long run"] = variation(exact, box, expected) / (exact.error + ROUNDING)

    counts = box.states[:, model.variables.index("X")]
    a, b = np.sort(rng.choice(min(case.top, counts.max()), 2, replace=counts.max() < 2)) + 0.5
    in_a, in_b = counts < a, counts > b
    assume(a < b)
    before_b = dense.before(box.rates, in_b)
    exact = solve_small(model, sl.Transition("X", a=a, b=b), rng, tolerance=tolerance)
    assert exact.error <= tolerance
    allowed = exact.error + ROUNDING
    mean_time = np.inf if before_b is None else before_b.sum()
    errors["passage time"] = relative(exact.mean_first_passage_time, mean_time) / allowed
    errors["committor"] = relative(exact.committor[0], dense.committor(box.rates, in_a, in_b)) / allowed
    if before_b is not None and not case.runs_away:
        times = expected if expected[in_a].any() and expected[in_b].any() else before_b
        if times[in_a].any():
            errors["rate"] = relative(exact.rate, dense.rate(box.rates, times, in_a, in_b)) / allowed
    return errors


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@quick(EXAMPLES)
@given(seed=st.integers(0, 2**32))
def test_the_error_is_within_the_tolerance_and_the_true_error_within_a_few_times_that(kind, seed):
    rng = np.random.default_rng(seed)
    errors = true_errors(kind(rng), rng)
    event("true error over reported", "below 1" if max(errors.values()) < 1 else "above 1")
    assert max(errors.values()) <= FEW, errors


@quick(1)
@given(seed=st.just(1))
def test_a_slightly_wrong_model_fails_that(seed):
    case = Case(["-> X; 8", "X -> ; X"], {}, 80, 30)
    errors = true_errors(case, np.random.default_rng(seed), network("-> X; 8.02", "X -> ; X"))
    assert min(errors["long run"], errors["passage time"], errors["rate"]) > FEW


def matches_simulation(exact, model, time, seed):
    """Whether a simulation finds X at or below its exact median as often as it should."""
    runs, below = 20_000, exact.relaxation("X").isel(time=0).cumsum()
    median = below["X"][np.abs(below.values - 0.5).argmin()].item()
    chance = min(below.sel(X=median).item(), 1.0)
    found = (sl.simulate(model, [time], runs=runs, rng=seed)["X"] <= median).mean().item()
    return abs(found - chance) <= SIGMAS * np.sqrt((chance * (1 - chance) + 1 / runs) / runs) + exact.error


@pytest.mark.parametrize("kind", slow_except(KINDS, many_end_states))
@quick(EXAMPLES // 4)
@given(seed=st.integers(0, 2**32))
def test_the_distribution_at_a_time_matches_simulation(kind, seed):
    rng = np.random.default_rng(seed)
    case = kind(rng)
    time = spread(rng, 0.05, 0.3) if case.runs_away else spread(rng, 0.3, 10)
    exact = solve_small(case.model, None, rng, times=[time], tolerance=1e-4)
    assert exact.error <= 1e-4
    assert matches_simulation(exact, case.model, time, seed)


def test_a_slightly_wrong_model_does_not_match_simulation():
    exact = sl.solve(network("-> X; 20", "X -> ; X"), times=[5])
    assert not matches_simulation(exact, network("-> X; 20.4", "X -> ; X"), 5, seed=1)


def test_many_reactions_that_all_read_one_count():
    """The simulator, which works out the rates of new states, puts such reactions behind a gate."""
    model = network(*["-> X; 0.1/(1 + X/1e9)"] * 60, "X -> ; X")
    assert sl.solve(model).mean("X") == pytest.approx(6, rel=1e-5)
    early = sl.solve(model, times=[1]).relaxation("X")
    assert (early * early["X"]).sum() == pytest.approx(6 * (1 - np.exp(-1)), rel=1e-3)
