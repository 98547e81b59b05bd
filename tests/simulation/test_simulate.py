import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import FLIP, SCHEMES, birth_death_passage, mean_agrees, network, reference, slow_except

import switchlib as sl

POISSON = network("-> X; k", "X -> ; X", parameters={"k": 5})


def switch_statistics(scheme, mu):
    density = sl.histogram(sl.genetic_switch(scheme, mu=mu), "abs(lambda)", 2e4, burn_in=500, runs=32, rng=1)
    events = sl.count_events(sl.genetic_switch(scheme, mu=mu), 5e3, burn_in=500, runs=32, rng=2)
    return (density * density["abs(lambda)"]).sum("abs(lambda)"), events.sum("reaction") / 5e3


@pytest.mark.parametrize("scheme", slow_except(SCHEMES, "ED2"))
def test_every_scheme_matches_the_reference(scheme):
    size, events = switch_statistics(scheme, 0.3)
    assert mean_agrees(size, reference(scheme).mean_abs_lambda)
    assert mean_agrees(events, reference(scheme).events_per_time)
    assert not mean_agrees(switch_statistics(scheme, 0.31)[0], reference(scheme).mean_abs_lambda)


def test_the_direct_method_gives_poisson_counts():
    lines = [line for s in "XYZ" for line in (f"-> {s}; 1000", f"{s} -> ; k*{s}")]
    expected = 1000 * (1 - np.exp(-1))
    counts = sl.simulate(network(*lines, parameters={"k": 1}), [1], runs=2000, rng=1)["Z"].values
    assert mean_agrees(counts, expected) and mean_agrees((counts - expected) ** 2, expected)
    assert not mean_agrees(
        sl.simulate(network(*lines, parameters={"k": 1.02}), [1], runs=2000, rng=1)["Z"], expected
    )


def test_histograms_weigh_by_time():
    shares = sl.histogram(POISSON, "X", 2000, burn_in=20, runs=100, rng=1)
    assert shares.sum("X").values == pytest.approx(1)
    assert mean_agrees(shares.sel(X=range(10)), stats.poisson(5).pmf(range(10)))
    assert not mean_agrees(shares.sel(X=range(10)), stats.poisson(5.1).pmf(range(10)))


def test_a_joint_histogram_has_an_axis_for_each_expression():
    joint = sl.histogram(POISSON, ["X", "X / 2"], 50, rng=1).isel(run=0)
    assert np.array_equal(np.diag(joint), sl.histogram(POISSON, "X", 50, rng=1)[0])


def test_the_output_has_fixed_species_observables_and_provenance(tmp_path):
    model = network(
        "G -> P; k*G", parameters={"k": 2}, initial={"G": 3}, fixed=["G"], observables={"half": "P/2"}
    )
    data = sl.simulate(model, [0, 5], runs=3, rng=7)
    assert (
        data["G"].dims == ("run", "time") and (data["G"] == 3).all() and (data["half"] == data["P"] / 2).all()
    )
    assert (data.attrs["seed"], data.attrs["parameter_k"], data.attrs["events"]) == (
        7,
        2,
        data["P"][:, 1].sum(),
    )
    for saved in (data, sl.simulate(sl.genetic_switch("ED2"), [0, 5], rng=2**70)):
        saved.to_netcdf(tmp_path / "run.nc")
        assert xr.load_dataset(tmp_path / "run.nc").identical(saved)


@pytest.mark.parametrize("rng", [None, np.random.default_rng(1)])
def test_the_recorded_seed_repeats_the_run(rng):
    first, second = (sl.simulate(POISSON, np.arange(50), rng=rng) for _ in range(2))
    assert not first.equals(second)
    assert sl.simulate(POISSON, np.arange(50), rng=first.attrs["seed"]).identical(first)


def test_first_passage_times():
    climb, expected = sl.Transition("X", b=9), birth_death_passage(lambda n: 5, lambda n: n, 0, 10)
    times = sl.first_passage_times(POISSON, climb, runs=20_000, rng=1)["time"]
    assert mean_agrees(times, expected)
    faster = POISSON.replace(parameters={"k": 5.1})
    assert not mean_agrees(sl.first_passage_times(faster, climb, runs=20_000, rng=1)["time"], expected)
    cut = sl.first_passage_times(POISSON, climb, runs=20_000, max_time=5, rng=1)
    assert np.array_equal(cut["time"], times.clip(max=5)) and np.array_equal(cut["reached"], times < 5)


def test_limits_raise():
    with pytest.raises(RuntimeError, match="max_events"):
        sl.simulate(POISSON, [1e3], runs=8, max_events=20_000)
    with pytest.raises(RuntimeError, match="fewer runs"):
        sl.simulate(POISSON, np.arange(1e5), runs=10**6)
    with pytest.raises(RuntimeError, match="clock no longer moves"):
        sl.simulate(network("-> X; X**4", initial={"X": 1}), [100], rng=1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sl.simulate(POISSON, [2, 1]), "increasing"),
        (lambda: sl.simulate(POISSON, [-1]), "from 0"),
        (lambda: sl.simulate(POISSON, [np.nan]), "finite"),
        (lambda: sl.simulate(POISSON, []), "times"),
        (lambda: sl.simulate(POISSON, [1], runs=0), "runs"),
        (lambda: sl.simulate(POISSON, [1], rng=0.5), "rng"),
        (lambda: sl.simulate(POISSON, [1], workers=0), "workers"),
        (lambda: sl.simulate(POISSON, [1], executor="dask"), "get_executor"),
        (lambda: sl.simulate("ORN", [1]), "Expected a model"),
        (lambda: sl.simulate(POISSON.replace(observables={"r": "1/X"}), [0]), "'r' is inf.*X = 0"),
        (lambda: sl.histogram(POISSON, "log(X)", 1), "undefined"),
        (lambda: sl.first_passage_times(POISSON, FLIP), "'lambda'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
def test_importing_the_library_loads_no_plotting_or_book_tools():
    code = "import sys, switchlib; print([*{'matplotlib', 'papermill', 'libsbml'} & {*sys.modules}])"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
