"""What the replicas did not see is reported by name, and what does not matter is not."""

import warnings

import pytest
import xarray as xr
from support import agrees, network

import switchlib as sl

CLIMB = sl.Transition("X", a=10.5, b=40)
METHODS = {
    "ffs": lambda model, climb: sl.ffs(model, climb, rng=1),
    "guided": lambda model, climb: sl.guided_rate(model, climb, guide=model, rng=1),
    "blind": lambda model, climb: sl.guided_rate(model, climb, guide=network("-> X; 10", "X -> ; X"), rng=1),
}


def with_gene(*lines, boost=60):
    return network(*lines, f"-> X; 10 + {boost}*G1", "X -> ; X", initial={"G0": 1, "X": 10})


RARE = {
    "in the basin": (with_gene("G0 -> G1; 1e-9*G0", "G1 -> G0; G1"), "r0"),
    "after another": (with_gene("G0 -> H; 1e-5*G0", "H -> G0; H", "H -> G1; 1e-4*H", "G1 -> G0; G1"), "r2"),
    "after a fleeting state": (
        with_gene("G0 -> H; G0", "H -> G0; 1e7*H", "H -> G1; 1e-2*H", "G1 -> G0; G1"),
        "r2",
    ),
    "a burst": (network("-> 40 X; 1e-9", "-> X; 10", "X -> ; X"), "r0"),
    "for ever": (with_gene("G0 -> G1; 1e-15*G0", boost=2), "r0"),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("case", RARE)
def test_a_rare_first_step_is_named(case, method):
    model, culprit = RARE[case]
    with pytest.warns(sl.SamplingWarning, match=f"Reaction '{culprit}' is too rare") as caught:
        result = METHODS[method](model, CLIMB)
    assert not agrees(result.rate, result.stderr, sl.solve(model, CLIMB).rate)
    assert result.doubts == tuple(str(warning.message) for warning in caught)
    assert caught[0].filename == __file__


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ffs", "blind"])
def test_a_rare_step_that_is_possible_only_on_the_way_is_named(method):
    model = with_gene("G0 -> G1; 1e-9*G0*step(X - 24)", "G1 -> G0; G1")
    with pytest.warns(sl.SamplingWarning, match="Reaction 'r0' is too rare"):
        result = METHODS[method](model, sl.Transition("X", a=10.5, b=50))
    assert result.rate < sl.solve(model, sl.Transition("X", a=10.5, b=50)).rate / 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("on", "boost"), [(1e-15, 60), (1e-9, 1)])
def test_a_rare_step_that_is_worth_too_little_is_let_be(on, boost, method):
    model = with_gene(f"G0 -> G1; {on}*G0", "G1 -> G0; G1", boost=boost)
    with warnings.catch_warnings(action="error"):
        result = METHODS[method](model, CLIMB)
    exact = sl.solve(model, CLIMB).rate
    assert agrees(result.rate, result.stderr, exact) and not agrees(result.rate, result.stderr, 2 * exact)


def test_a_warning_says_what_the_step_is_worth_and_is_saved(tmp_path):
    model = with_gene("G0 -> G1; 1e-6*G0", "G1 -> G0; G1")
    with pytest.warns(sl.SamplingWarning, match="worth roughly [234]e-07"):  # 5.07e-7 less the 2.1e-7 found
        result = METHODS["guided"](model, CLIMB)
    result.to_xarray().to_netcdf(tmp_path / "rate.nc")
    assert xr.load_dataset(tmp_path / "rate.nc").attrs["doubts"] == result.doubts[0]
    assert result.doubts[0] in repr(result) and "too rare" in result._repr_html_()


@pytest.mark.slow
def test_a_rate_that_a_lucky_replica_carries_is_traced_to_its_cause():
    model = with_gene("G0 -> G1; 1e-6*G0", "G1 -> G0; G1")
    with pytest.warns(sl.SamplingWarning):
        results = [sl.ffs(model, CLIMB, rng=seed) for seed in range(6)]
    assert any("rests on about 1 of its 64" in " ".join(result.doubts) for result in results)
    assert all("'r0' is too rare" in " ".join(result.doubts) for result in results)


def test_a_distribution_has_doubts_too():
    with warnings.catch_warnings(action="ignore", category=sl.BasinWarning), pytest.warns(sl.SamplingWarning):
        model = network("-> 40 X; 1e-9", "-> X; 10 + 40*step(X - 36)", "X -> ; X")
        density = sl.ffs_distribution(model, sl.Transition("X", a=10.5, b=46), rel_error=0.1, rng=1)
    assert "'r0'" in density.attrs["doubts"]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ffs", "guided"])
def test_passages_that_come_in_clusters_are_all_counted(method):
    # While the slow gene is on, X goes to and fro. A restart would switch it off.
    model = with_gene("G0 -> G1; 0.005*G0", "G1 -> G0; 0.02*G1", boost=8)
    climb = sl.Transition("X", a=12.5, b=24)
    with warnings.catch_warnings(action="error"):
        result = METHODS[method](model, climb)
    exact = sl.solve(model, climb)
    assert agrees(result.rate, result.stderr, exact.rate)
    assert not agrees(result.rate, result.stderr, 1 / exact.mean_first_passage_time)


@pytest.mark.parametrize("method", ["ffs", "guided"])
@pytest.mark.parametrize(("valley", "b", "life"), [(16, 30, 20), (24, 35, 200), (36, 50, 10_000)])
def test_restarts_that_matter_are_reported(valley, b, life, method):
    # B holds for long, and turns on a gene that makes the next passage quick.
    lines = [
        f"G0 -> G1; G0*step(X - {b + 10})",
        f"G1 -> G0; G1/{life}",
        f"-> X; {2.5 * valley}*step(X - {valley})",
    ]
    model, climb = with_gene(*lines, boost=valley / 3), sl.Transition("X", a=12.5, b=b)
    with pytest.warns(sl.SamplingWarning, match="restarted from the initial state"):
        result = METHODS[method](model, climb)
    assert not agrees(result.rate, result.stderr, sl.solve(model, climb).rate)


def test_restarts_from_a_dead_end_are_the_definition():
    lines = ["X -> 2 X; 2*X / (1 + X/5)", "X -> ; X", "-> Y; 1", "Y -> ; Y"]
    model, extinction = network(*lines, initial={"X": 5}), sl.Transition("X", a=3.5, b=0.5)
    with warnings.catch_warnings(action="error"):
        result = sl.ffs(model, extinction, rel_error=0.01, rng=1)
    exact = sl.solve(model, extinction).rate
    assert agrees(result.rate, result.stderr, exact) and not agrees(result.rate, result.stderr, 1.08 * exact)


@pytest.mark.slow
def test_a_variable_that_has_not_settled_is_named(monkeypatch):
    monkeypatch.setattr("switchlib.rates.survey.MOST_JUMPS", 10**5)
    model = network("-> Y; 0.01", "Y -> ; 1e-6*Y", "-> X; 10 + Y/2000", "X -> ; X")
    with pytest.warns(sl.SamplingWarning) as caught:
        sl.ffs(model, sl.Transition("X", a=10.5, b=25), rel_error=0.1, rng=1)
    assert "Y changes too slowly" in str(caught[0].message)
