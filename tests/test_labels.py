"""Results keep the user's names apart from ours, can be saved under any of them, and are held once."""

import functools
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import slow_except

import switchlib as sl
from switchlib import labels

STORED = Path(__file__).with_name("stored")
LONG = " + ".join(["0.25*X"] * 40)
FORBIDDEN = ["floor(X / 2)", "-X", "(X+1)*2", "X ", " X", "X\t+\n1", ".5*X", pytest.param(LONG, id="long")]
OURS = [
    "rate",
    "direction",
    "stderr",
    "probability",
    "rate_stderr",
    "reaction",
    "state",
    "states",
    "variable",
    "events",
    "weight",
]


def birth_death(species="X", parameter="k", **options):
    reactions = [
        sl.Reaction("birth", f"-> {species}", k=parameter),
        sl.Reaction("death", f"{species} ->", k=1),
    ]
    return sl.Network(reactions, parameters={parameter: 4}, **options)


@pytest.fixture
def saved(tmp_path):
    """A function that writes a result to a file, and reads it back."""

    def write_and_read(data, **options):
        data.to_netcdf(tmp_path / "result.nc", **options)
        load = xr.load_dataarray if isinstance(data, xr.DataArray) else xr.load_dataset
        return load(tmp_path / "result.nc")

    return write_and_read


def with_expressions(data):
    """A result under the names that its attributes hold."""
    names = data.variables if isinstance(data, xr.Dataset) else data.coords
    return data.rename({n: data[n].attrs["long_name"] for n in names if "long_name" in data[n].attrs})


@pytest.fixture(scope="module")
def exact():
    return sl.solve(birth_death(), times=[1, 2])


@pytest.mark.parametrize("expression", [*FORBIDDEN, "X + 1"])
def test_a_distribution_of_any_expression_is_saved(expression, exact, saved):
    shares = sl.histogram(birth_death(), expression, 20, runs=2, rng=1)
    for data in shares, shares.mean("run"), exact.distribution(expression), exact.relaxation(expression):
        assert type(data) is xr.DataArray and with_expressions(data).dims[-1] == expression
        assert saved(data).identical(data)


def test_the_names_of_axes(exact):
    assert exact.distribution("floor(X / 2)", "-X").dims == ("floor(X_over_2)", "value_of_-X")
    assert exact.distribution("X ", "X", " X").dims == ("X_2", "X", "X_3")
    assert exact.distribution("X", "X + 1").dims == ("X", "X + 1")


@pytest.mark.parametrize("release", ["first", "second"])
def test_runs_that_a_release_stored_open_and_go_on(release):
    runs = xr.load_dataset(STORED / f"runs-{release}-release.nc")
    assert runs["X"].values.tolist() == [[0, 3, 3], [0, 2, 4], [0, 0, 2]]
    assert runs.attrs["seed"] == 1 and runs.attrs["parameter_k"] == 4 and "birth" in runs.attrs["model"]
    assert sl.simulate(birth_death(), [0], start=runs, rng=1)["X"].values.tolist() == [[3], [4], [2]]


@pytest.mark.parametrize(("release", "expression"), [("first", "X + 1"), ("second", "floor(X / 2)")])
def test_a_histogram_that_a_release_stored_lines_up_with_a_new_result(release, expression, exact):
    shares = xr.load_dataarray(STORED / f"shares-{release}-release.nc")
    assert with_expressions(shares).dims == ("run", expression)
    assert np.allclose(shares.sum(shares.dims[1]), 1)
    assert (shares - exact.distribution(expression)).shape == shares.shape


def test_a_result_with_legal_names_is_saved_as_it_is(saved):
    shares = sl.histogram(birth_death(), "X + 1", 20, rng=1)
    runs = sl.simulate(birth_death("λ"), [1, 2], rng=1)
    xr.testing.assert_identical(saved(shares), shares)
    xr.testing.assert_identical(saved(runs), runs)


@pytest.mark.parametrize(
    "step",
    [
        lambda data: data.sel({"value_of_-X": -3}),
        lambda data: data.isel(run=0).cumsum("value_of_-X"),
        lambda data: data.std("run") / 2,
        lambda data: np.sqrt(data),
        lambda data: data.where(data > 0.1),
        lambda data: data.fillna(0),
        lambda data: data.astype("float32"),
        lambda data: data.to_dataset().mean("run").probability,
        lambda data: data["value_of_-X"],
        lambda data: xr.merge([data, data.rename("again")]),
        lambda data: xr.concat([data, data], "repeat"),
        lambda data: pickle.loads(pickle.dumps(data)),
    ],
)
def test_what_is_made_from_a_result_is_saved(step, saved):
    data = step(sl.histogram(birth_death(), "-X", 20, runs=2, rng=1))
    assert saved(data).equals(data)


@pytest.mark.parametrize("name", ["X" * 300, "\N{OHM SIGN}"], ids=["long", "not normalised"])
def test_a_species_and_a_parameter_of_any_name_are_saved(name, saved):
    model = birth_death(name, parameter=name + "k")
    shares = sl.histogram(model, name, 20, rng=1)
    for data in shares, sl.simulate(model, [1, 2], rng=1), sl.RateEquations(model).integrate([1, 2]):
        assert saved(data).identical(data) and with_expressions(data)[name].size


def test_runs_of_a_reduced_model_are_saved_and_go_on(saved):
    a, b = "A" * 130, "B" * 130  # the slow variable is named after both
    equations = {"pair": f"-> {a} + {b}", "annihilate": f"{a} + {b} ->", "a": f"-> {a}", "b": f"-> {b}"}
    network = sl.Network([sl.Reaction(name, equation, k=1) for name, equation in equations.items()])
    model = sl.eliminate(network, ["pair", "annihilate"])
    runs = sl.simulate(model, [9], runs=3, rng=1)
    for data in runs, runs.mean("run"), *runs.values():
        assert saved(data).equals(data)
    states = model.as_states(runs)
    assert states.any()
    assert np.array_equal(model.as_states(sl.simulate(model, [0], start=saved(runs), rng=1)), states)


@functools.cache
def density(species, order=None, a=2.5, b=8):
    transition = sl.Transition(order or species, a=a, b=b)
    return sl.ffs_distribution(birth_death(species), transition, rel_error=0.3, rng=1)


@pytest.mark.filterwarnings("ignore::switchlib.errors.BasinWarning")
@pytest.mark.parametrize(
    "name", slow_except(["rate", "direction", "stderr", "probability", "rate_stderr"], "rate")
)
def test_an_order_parameter_with_a_name_of_ours(name, saved):
    assert saved(density(name)).equals(density("X").rename(X=f"{name} (count)"))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::switchlib.errors.BasinWarning")
def test_a_sampled_density_of_an_expression_is_saved(saved):
    data = density("X", "X / 2", a=1.25, b=4)
    assert data["probability"].sel({"X_over_2": 2}) > 0.1
    for part in data, data["probability"], data.stderr:
        assert saved(part).equals(part)


@functools.cache
def results(name):
    """One result of each kind, for a species of this name."""
    model = birth_death(name)
    rise = sl.Transition(name, a=4.5, b=10)
    exact = sl.solve(model, rise, times=[1, 2])
    sampled = sl.ffs(model, rise, rel_error=0.3, paths=1, rng=1)
    return [
        sl.simulate(model, [1, 2], rng=1),
        sl.histogram(model, name, 20, runs=2, rng=1).mean("run"),
        sl.count_events(model, 20, rng=1),
        sl.first_passage_times(model, rise, runs=2, rng=1),
        sl.RateEquations(model).integrate([1, 2]),
        exact.distribution(name),
        exact.relaxation(name),
        exact.event_rates,
        exact.to_xarray().drop_vars("variable"),
        sampled.to_xarray(),
        sampled.paths[0],
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", OURS)
def test_a_species_with_a_name_of_ours_changes_nothing_else(name, saved):
    for data, usual in zip(results(name), results("X"), strict=True):
        has_species = "X" in usual.coords or "X" in getattr(usual, "data_vars", ())
        assert saved(data).equals(usual.rename(X=name) if has_species else usual)
        assert data.attrs.keys() == usual.attrs.keys()


@pytest.mark.parametrize("name", ["seed", "events", "model", "duration"])
def test_a_parameter_with_a_name_of_ours(name, saved):
    attrs = saved(sl.histogram(birth_death(parameter=name), "X", 20, rng=1)).attrs
    assert attrs[f"parameter_{name}"] == 4
    assert (
        attrs["seed"] == 1 and attrs["duration"] == 20 and attrs["events"] > 20 and "birth" in attrs["model"]
    )


@pytest.mark.parametrize("layout", ["C", "F"])
def test_labelling_states_needs_room_only_for_the_observables(layout, monkeypatch):
    monkeypatch.setattr(labels, "CHUNK_VALUES", 999)
    model = birth_death(observables={"double": "2*X", "root": "sqrt(X)"})
    states = np.arange(400_000).reshape(400, 1000, 1).copy(order=layout)
    coords = {"run": np.arange(400), "time": np.arange(1000.0)}
    labels.states_dataset(model, states, coords, {})  # xarray imports more on first use
    tracemalloc.start()
    try:
        data = labels.states_dataset(model, states, coords, {})
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 2.2 * states.nbytes
    assert np.shares_memory(data["X"].values, states)
    assert data["double"].dtype == np.int64 and np.array_equal(data["double"], 2 * states[..., 0])
    assert np.array_equal(data["root"], np.sqrt(states[..., 0]))


@pytest.mark.parametrize("whole", ["0.3*X + 0.7*X", "X/0.7*0.7"])
def test_an_observable_that_is_a_count_is_rounded_and_not_cut_off(whole):
    states = np.arange(200).reshape(1, 200, 1)
    model = birth_death(observables={"whole": whole})
    assert (model.evaluate("whole", states[0]) < np.arange(200)).any()
    data = labels.states_dataset(model, states, {"run": [0], "time": np.arange(200.0)}, {})
    assert data["whole"].dtype == np.int64 and np.array_equal(data["whole"], data["X"])
