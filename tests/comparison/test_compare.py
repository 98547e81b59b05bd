import csv
import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import switchlib as sl
from switchlib import Reaction
from switchlib.tools.comparison.verdicts import rank

FULL, PAIRS = "full network", "dimerisation (master)"
DIMERS = sl.Network(
    [
        Reaction("make", "-> A", k=2),
        Reaction("pair", "2 A <-> A2", k=(20, 20)),
        Reaction("decay", "A ->", k=1),
    ],
    observables={"total": "A + 2*A2"},
)
CLIMB = sl.Transition("total", a=10, b=30)


def births(rate):
    return sl.Network([Reaction("X", "<-> X", k=(rate, 1))], observables={"total": "X"})


@pytest.fixture(scope="module")
def exact():
    return sl.compare(DIMERS, CLIMB, candidates={"wrong": births(20)}, rng=1)


@pytest.mark.slow
def test_the_switch_from_a_file_gives_the_papers_conclusion(tmp_path):
    sl.write_sbml(sl.genetic_switch(), tmp_path / "switch.xml")
    result = sl.compare(sl.read_model(tmp_path / "switch.xml"), sl.Transition("lambda", a=-25, b=25))
    rows = result.table.drop(FULL)
    assert result.recommended == PAIRS and list(rows.index[rows["verdict"] == "safe"]) == [PAIRS]
    assert len(rows) == 6 and set(rows["distance_verdict"]) == {"safe"}
    assert rows.loc[PAIRS, "rate"] == pytest.approx(9.99477e-06, rel=0.01)
    assert rows.loc["binding (master)", "rate"] == pytest.approx(2.40013e-06, rel=0.01)
    assert max(map(len, repr(result).splitlines())) <= 80

    # At a tolerance of 0.3, EO-ED1 is safe and the fastest, but by luck.
    lucky, table = "dimerisation + binding (rate)", result.table.copy()
    assert abs(table.loc[lucky, "ratio"] - 1) < 0.3
    table.loc[lucky, "verdict"] = "safe"
    assert rank(table, {name: {*result.models[name].fast} for name in rows.index}) == [PAIRS]
    assert "cancel" in table.loc[lucky, "note"]
    assert rank(table, {}) == [lucky, PAIRS]


def test_exact_columns_have_their_closed_forms():
    from scipy.stats import poisson

    row = sl.compare(births(10), candidates=[births(14)]).table.loc["candidate 1"]
    counts = np.arange(100)
    assert row["distance"] == pytest.approx(abs(poisson.pmf(counts, 10) - poisson.pmf(counts, 14)).sum() / 2)
    assert row["speed_up"] == pytest.approx(10 / 14) and row["verdict"] == "unsafe"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("transition", "memory", "methods"),
    [(None, 1e3, ("runs", "")), (CLIMB, 1e3, ("runs", "ffs")), (CLIMB, 3e5, ("runs", "guided"))],
)
@pytest.mark.filterwarnings("ignore::switchlib.BasinWarning")  # nothing rests beyond the climb's far edge
def test_sampling_agrees_with_solving(exact, transition, memory, methods):
    # At this error, a ratio near 1 is over three errors clear of being undecided.
    options = {"max_memory": memory, "max_events": 1.2e9, "rel_error": 0.035, "rng": 1}
    table = sl.compare(DIMERS, transition, candidates={"wrong": births(20)}, **options).table
    assert tuple(table.loc[FULL, ["distance_method", "rate_method"]]) == methods
    for column in ["distance", "ratio"] if transition else ["distance"]:
        misses = abs(table[column] - exact.table[column]) / table[f"{column}_error"]
        assert misses.drop(FULL).notna().all() and misses.max() < 4
    assert table.loc[PAIRS, "rate_verdict" if transition else "verdict"] == "safe"
    assert table.loc["wrong", "verdict"] == "unsafe"
    assert table.loc[PAIRS, "speed_up"] == pytest.approx(exact.table.loc[PAIRS, "speed_up"], rel=0.2)
    assert not (table["rate_error"] > 1.5 * 0.035 * table["rate"]).any()  # even in the row that is plain


@pytest.mark.slow
def test_a_seed_decides_the_table_whatever_the_workers():
    options = {"max_memory": 1e3, "max_events": 1e7, "rng": 3}
    with ThreadPoolExecutor(3) as executor:
        other = sl.compare(DIMERS, executor=executor, **options)
    pd.testing.assert_frame_equal(sl.compare(DIMERS, workers=1, **options).table, other.table)


def test_noise_gives_no_verdict():
    row = sl.compare(births(50), candidates=[births(50)], tolerance=1e-3, max_memory=1, max_events=1e7, rng=1)
    row = row.table.loc["candidate 1"]
    assert 1e-3 < row["distance"] < 2 * row["distance_error"] and row["verdict"] == "undecided"


@pytest.mark.slow
def test_runs_that_never_flip_are_not_taken_for_the_stationary_distribution():
    net = sl.genetic_switch(mu=0.2)
    fast = {"all": ["dimerise_A", "dimerise_B", "bind_A", "bind_B"]}
    result = sl.compare(net, fast=fast, search=False, max_memory=3e7, max_events=4e8, rng=1)
    row = result.table.loc["all (master)"]
    # Whether the runs look settled in their one basin is a toss-up. Either way, no claim is made beyond them.
    assert row["distance"] < 0.2 and row["distance_method"] == "runs"
    assert (row["verdict"], row["covers"][:18]) in {
        ("undecided", "distribution up to"),
        ("safe", "distribution at 12"),
    }


@pytest.mark.slow
@pytest.mark.parametrize("memory", [5e8, 1e3])
def test_a_fast_observable_is_judged_by_its_mean(memory):
    table = sl.compare(DIMERS, observable="A2", tolerance=0.1, max_memory=memory, max_events=2e8, rng=1).table
    assert table.loc[PAIRS, "covers"].startswith("mean") and table.loc[PAIRS, "verdict"] == "safe"
    assert table.loc[PAIRS, "distance"] < 4 * table.loc[PAIRS, "distance_error"] + 1e-3


@pytest.mark.slow
def test_what_cannot_be_done_is_a_row_with_the_reason():
    stranger = sl.Network([Reaction("Y", "<-> Y", k=(1, 1))])
    table = sl.compare(DIMERS, CLIMB, fast=["make", "pair", "decay"], candidates=[stranger]).table.drop(FULL)
    assert set(table["verdict"]) == {"failed"}
    assert "nothing slow" in table["note"].iloc[0] and "'total'" in table["note"].iloc[-1]
    row = sl.compare(DIMERS, sl.Transition("A2", a=4, b=12), observable="total").table.loc[PAIRS]
    assert (row["distance_verdict"], row["verdict"]) == ("safe", "undecided") and "order parameter" in row[
        "note"
    ]


@pytest.mark.slow
def test_listed_averages_are_tried_unless_there_are_too_many():
    hill = sl.Network([Reaction("make", "-> A", "1 + 1 / (1 + A + A2)"), *DIMERS.reactions[1:]])
    assert sl.compare(hill).table.loc[PAIRS, "verdict"] == "safe"
    crowd = [Reaction(name, f"<-> {name}", k=(1000, 1)) for name in "XY"]
    reader = Reaction("read", "-> A", "1 / (1 + A + X + Y)")
    row = sl.compare(
        sl.Network([*DIMERS.reactions, *crowd, reader]), fast=["pair"], times=[1], rng=1
    ).table.iloc[1]
    assert row["verdict"] == "undecided" and "too many values" in row["note"]


@pytest.mark.slow
def test_a_small_phage_lambda_is_too_stable_without_its_binding(phage):
    """`make verdicts` has it at full size."""
    flip = sl.Transition("lead", a=128, b=-72)
    result = sl.compare(phage(0.8), flip, times=[1], max_memory=5e7, max_events=2e8, rng=1)
    whole = result.table.loc["dimerisation + binding (master)"]
    assert whole["slow_variables"].count(",") == 1 and whole["speed_up"] > 10
    assert whole["rate_verdict"] == f"unsafe against {PAIRS}" and whole["ratio"] < 1
    assert "failed" not in set(result.table["verdict"])


def test_poor_basins_are_reported():
    with pytest.warns(sl.BasinWarning):
        result = sl.compare(births(10), sl.Transition("X", a=3, b=20))
    assert "inside the basin" in " ".join(repr(result).split()) and "No group" in result.conclusion


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"net": sl.genetic_switch("ED2")}, "full Network"),
        ({"net": sl.Network([Reaction("decay", "X ->", k=1)])}, "No reaction can fire"),
        ({"transition": sl.Transition("total", b=0)}, "starts on the edge"),
        ({"times": [2, 1]}, "increasing order"),
        ({"times": [0]}, "after 0"),
        ({"fast": ["pear"]}, "Did you mean 'pair'"),
        ({"fast": [[]]}, "empty"),
        ({"fast": 3}, "list of names"),
        ({"candidates": ["ED2"]}, "Expected a model"),
        ({"candidates": {FULL: DIMERS}}, "taken"),
        ({"observable": "Z"}, "'Z'"),
        ({"tolerance": 0}, "tolerance"),
        ({"tail": 1}, "tail"),
        ({"workers": 0}, "workers"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        sl.compare(**{"net": DIMERS} | options)


def test_the_result_pickles_and_saves(exact, tmp_path):
    assert repr(pickle.loads(pickle.dumps(exact))) == repr(exact)
    exact.to_xarray().to_netcdf(tmp_path / "result.nc")
    data = xr.load_dataset(tmp_path / "result.nc")
    assert data.attrs["seed"] == 1 and data["verdict"].sel(model="wrong") == "unsafe"
    np.testing.assert_allclose(data["probability"].sum("value"), 1)
    exact.to_csv(tmp_path / "result.csv")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "result.csv")["ratio"], exact.table["ratio"])


def test_names_stay_text():
    import matplotlib.pyplot as plt

    name = '=HYPERLINK("x")<b>$\\nonsense$\x1b[2J'
    net = sl.Network([DIMERS.reactions[0], Reaction(name, "2 A <-> A2", k=(20, 20)), DIMERS.reactions[2]])
    result = sl.compare(net, sl.Transition("A + 2*A2", a=10, b=30), fast=[name])
    assert "<b>" not in result._repr_html_() and "\x1b" not in repr(result)
    cells = [cell for row in csv.reader(io.StringIO(result.to_csv())) for cell in row]
    assert f"'{name}" in cells and not any(cell.startswith("=") for cell in cells)
    figure = result.plot()
    with pytest.warns(UserWarning, match="Glyph"):  # the escape character has none
        figure.savefig(io.BytesIO())
    plt.close(figure)
