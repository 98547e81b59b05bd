"""Passage times, distributions at given times, and the times that compare chooses."""

import io

import numpy as np
import pytest
import xarray as xr
from scipy.stats import binom, poisson
from support import agrees, birth_death_passage, network

import switchlib as sl
from switchlib import Reaction

FULL, OTHER, BOUND = "full network", "candidate 1", "binding (master)"
SAMPLED = {"max_memory": 1, "max_events": 1e8, "rng": 1}
ROUTES = pytest.mark.parametrize(
    "route", [{}, pytest.param(SAMPLED, marks=pytest.mark.slow)], ids=["exact", "sampled"]
)


def births(rate, decay=1):
    return network(f"-> X; {rate}", f"X -> ; {decay}*X")


def assay(speed):
    reactions = [Reaction("bind", "E + S <-> ES", k=(speed / 10, speed)), Reaction("cut", "ES -> E + P", k=1)]
    return sl.Network(reactions, initial={"E": 3, "S": 30})


def apart(first, second):
    counts = np.arange(1000)
    return abs(first.pmf(counts) - second.pmf(counts)).sum() / 2


def is_near(row, column, expected):
    return agrees(row[column], row[f"{column}_error"] + 1e-6, expected)


@pytest.mark.slow
@ROUTES
def test_the_right_long_run_reached_too_soon_is_unsafe_on_the_way(route):
    net, hasty, times = births(20), births(60, decay=3), [0, 0.5, 10]
    assert sl.compare(net, candidates=[hasty], **route).table.loc[OTHER, "verdict"] == "safe"
    result = sl.compare(net, candidates=[hasty], times=times, **route)
    row = result.table.loc[OTHER]
    expected = apart(*(poisson(20 * (1 - np.exp(-0.5 * decay))) for decay in (1, 3)))
    assert row["verdict"] == "unsafe" and row["covers"] == "distribution at 3 times from 0 to 10"
    assert is_near(row, "distance", expected) and not is_near(row, "distance", 0.1)
    assert result.times.tolist() == times and result.courses[FULL].loc[10, "mean"] == pytest.approx(
        20, abs=2.5
    )


@ROUTES
def test_without_basin_a_the_passage_time_is_judged(route):
    candidates = {"alike": births(10.1), "slow": births(8)}
    result = sl.compare(births(10), sl.Transition("X", b=15), candidates=candidates, **route)
    table = result.table
    true, slow = (birth_death_passage(lambda n, k=k: k, lambda n: n, 0, 16) for k in (10, 8))
    assert table["rate_verdict"].tolist() == ["", "safe", "unsafe"] and table["rate"].isna().all()
    assert is_near(table.loc[FULL], "passage_time", true) and not is_near(
        table.loc[FULL], "passage_time", slow
    )
    assert is_near(table.loc["slow"], "ratio", slow / true)
    assert table.loc["alike", "covers"].endswith("and passage time") and "passage time / full" in repr(result)


@pytest.mark.slow
def test_a_passage_too_rare_for_plain_runs_says_to_give_basin_a():
    row = sl.compare(births(10), sl.Transition("X", b=60), candidates=[births(10)], **SAMPLED).table.loc[
        OTHER
    ]
    assert row["verdict"] == "undecided" and "edge a=" in row["note"]


@pytest.mark.slow
@ROUTES
def test_a_passage_that_may_never_happen_is_not_safe(route):
    net = network("X -> 2 X; X * step(20 - X)", "X -> ; X", initial={"X": 2})
    row = sl.compare(net, sl.Transition("X", b=10), candidates=[net], **route).table.loc[OTHER]
    assert row["rate_verdict"] == "undecided" and "times=" in row["note"]


@pytest.mark.slow
@pytest.mark.parametrize("edge", [None, 10])
@pytest.mark.filterwarnings("ignore::switchlib.BasinWarning")
def test_a_reduction_that_never_gets_to_b_is_unsafe(edge):
    capped = network("-> X; 10 * step(18 - X)", "X -> ; X")
    row = sl.compare(births(10), sl.Transition("X", a=edge, b=20), candidates=[capped]).table.loc[OTHER]
    assert (row["distance_verdict"], row["rate_verdict"]) == ("safe", "unsafe")
    assert row["ratio"] == (0 if edge else np.inf)


@pytest.mark.slow
@ROUTES
@pytest.mark.parametrize(("speed", "verdict"), [(100, "safe"), (0.3, "unsafe")])
def test_a_closed_assay_is_judged_on_its_way(route, speed, verdict):
    result = sl.compare(assay(speed), observable="P", **route | {"max_events": 4e8})
    made = result.courses[FULL]["mean"]
    assert result.table.loc[BOUND, "verdict"] == verdict
    assert made.iloc[0] < 6 and made.iloc[-1] > 29 and len(made) > 8
    assert f"{result.times[0]:g}" in repr(result) and "comes to rest" in result.table.loc[FULL, "note"]


@pytest.mark.slow
def test_an_assay_too_stiff_to_run_is_solved_to_its_end():
    result = sl.compare(assay(1e6), observable="P", max_events=1e8, rng=1)
    assert result.recommended == BOUND and result.courses[FULL]["mean"].iloc[-1] > 29


@pytest.mark.slow
def test_runs_too_short_for_the_slow_reactions_decide_nothing():
    row = sl.compare(assay(1e4), observable="P", **SAMPLED).table.loc[BOUND]
    assert row["verdict"] == "undecided" and "too short" in row["note"]


def test_the_chosen_times_give_the_exact_distance():
    nets = [network(f"X -> ; {k}*X", initial={"X": 50}) for k in (1, 1.2)]
    result = sl.compare(nets[0], candidates=nets[1:], rng=1)
    expected = max(apart(*(binom(50, np.exp(-k * t)) for k in (1, 1.2))) for t in result.times)
    assert result.table.loc[OTHER, "distance"] == pytest.approx(expected, abs=1e-3)


@pytest.mark.slow
def test_a_count_that_grows_for_ever_is_judged_at_named_times():
    candidates = {"alike": network("-> X; 5"), "fast": network("-> X; 5.5")}
    result = sl.compare(network("-> X; 5"), candidates=candidates, max_memory=1e6, max_events=1e7, rng=1)
    assert result.table["verdict"].tolist() == ["", "safe", "unsafe"] and result.times[-1] > 50
    assert "still changing" in result.table.loc[FULL, "note"]


@pytest.mark.slow
def test_a_long_run_beyond_the_reach_of_runs_gives_way_to_named_times():
    lines = ["U -> V; U", "V -> U; V", "-> X; 0.01*U", "X -> ; 1e-4*X"]
    net = network(*lines, initial={"U": 100})
    result = sl.compare(net, fast=["r0", "r1"], observable="X", max_memory=1e7, max_events=1e9, rng=1)
    assert result.times[-1] < 1e4 and result.recommended == "r0, r1 (master)"


@pytest.mark.slow
def test_runs_that_die_out_are_not_taken_for_all_the_runs():
    """Half the runs of each die out, and that half is all that the long run holds."""
    slow, fast = (network(f"X -> 2 X; {2 * k}*X", f"X -> ; {k}*X", initial={"X": 1}) for k in (1, 2))
    result = sl.compare(slow, candidates=[fast], max_memory=1e6, max_events=1e7, rng=1)
    assert result.times is not None and result.table.loc[OTHER, "verdict"] != "safe"


@pytest.mark.slow
@ROUTES
def test_a_fast_observable_is_judged_by_its_mean_at_each_time(route):
    options = {"observable": "ES", "times": [1, 5, 15], **route}
    rows = [sl.compare(assay(speed), **options).table.loc[BOUND] for speed in (100, 0.1)]
    assert [row["verdict"] for row in rows] == ["safe", "unsafe"] and rows[0]["covers"].startswith("mean at")


@pytest.mark.slow
def test_chosen_times_leave_a_fast_observable_time_to_relax():
    results = [sl.compare(assay(speed), observable="ES", rng=1) for speed in (100, 0.1)]
    assert [result.table.loc[BOUND, "verdict"] for result in results] == ["safe", "unsafe"]
    assert BOUND in results[0].courses and BOUND not in results[0].distributions


@pytest.mark.slow
def test_a_time_course_is_saved_and_drawn(tmp_path):
    import matplotlib.pyplot as plt

    for times in ([1, 1, 5], 5):
        result = sl.compare(assay(10), sl.Transition("P", b=20), times=times)
        result.to_xarray().to_netcdf(tmp_path / "result.nc")
        saved = xr.load_dataset(tmp_path / "result.nc")
        np.testing.assert_allclose(saved["mean"].sel(model=BOUND), result.courses[BOUND]["mean"])
        result.plot().savefig(io.BytesIO())
        plt.close()
