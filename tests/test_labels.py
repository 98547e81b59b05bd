"""Results keep the user's names apart from ours, can be saved under any of them, and are held once."""

import functools
import pickle
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from support import slow_except

import switchlib as sl
from switchlib import labels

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


def with_expressions(loaded):
    """What was read from a file, under the names that its attributes hold."""
    names = loaded.variables if isinstance(loaded, xr.Dataset) else loaded.coords
    return loaded.rename({n: loaded[n].attrs["long_name"] for n in names if "long_name" in loaded[n].attrs})


@pytest.fixture(scope="module")
def exact():
    return sl.solve(birth_death(), times=[1, 2])


@pytest.mark.parametrize("expression", [*FORBIDDEN, "X + 1"])
def test_a_distribution_of_any_expression_is_saved(expression, exact, saved):
    shares = sl.histogram(birth_death(), expression, 20, runs=2, rng=1)
    for data in shares, shares.mean("run"), exact.distribution(expression), exact.relaxation(expression):
        loaded = saved(data)
        assert data.dims[-1] == expression and not data[expression].attrs
        assert with_expressions(loaded).equals(data)
        assert loaded.name == "probability" and loaded.attrs == data.attrs


def test_the_names_in_a_file(exact, saved):
    assert saved(exact.distribution("floor(X / 2)", "-X")).dims == ("floor(X_over_2)", "value_of_-X")
    assert saved(exact.distribution("X ", "X", " X")).dims == ("X_2", "X", "X_3")


def test_a_result_with_legal_names_is_plain_xarray(saved):
    shares = sl.histogram(birth_death(), "X + 1", 20, rng=1)
    runs = sl.simulate(birth_death("λ"), [1, 2], rng=1)
    xr.testing.assert_identical(saved(shares), shares)
    xr.testing.assert_identical(saved(runs), runs)


@pytest.mark.parametrize(
    "step",
    [
        lambda data: data.sel({"-X": -3}),
        lambda data: data.isel(run=0).cumsum("-X"),
        lambda data: data.std("run") / 2,
        lambda data: np.sqrt(data),
        lambda data: data.where(data > 0.1),
        lambda data: data.fillna(0),
        lambda data: data.astype("float32"),
        lambda data: data.to_dataset().mean("run").probability,
        lambda data: data["-X"],
        lambda data: xr.concat([data, data], "repeat"),
        lambda data: pickle.loads(pickle.dumps(data)),
    ],
)
def test_what_is_made_from_a_result_is_saved(step, saved):
    data = step(sl.histogram(birth_death(), "-X", 20, runs=2, rng=1))
    assert with_expressions(saved(data)).equals(data)


def test_an_encoding_is_given_by_expression(exact, saved):
    loaded = saved(exact.distribution("-X"), encoding={"-X": {"dtype": "int16"}})
    assert loaded["value_of_-X"].dtype == np.int16


def test_runs_of_a_reduced_model_are_saved(saved):
    a, b = "A" * 130, "B" * 130  # the slow variable is named after both
    equations = {"pair": f"-> {a} + {b}", "annihilate": f"{a} + {b} ->", "a": f"-> {a}", "b": f"-> {b}"}
    network = sl.Network([sl.Reaction(name, equation, k=1) for name, equation in equations.items()])
    runs = sl.simulate(sl.eliminate(network, ["pair", "annihilate"]), [1, 2], runs=3, rng=1)
    for data in runs, runs.mean("run"), *runs.values():
        assert with_expressions(saved(data)).equals(data)


@pytest.mark.parametrize("name", ["X" * 300, "\N{OHM SIGN}"], ids=["long", "not normalised"])
def test_a_species_and_a_parameter_of_any_name_are_saved(name, saved):
    model = birth_death(name, parameter=name + "k")
    for data in sl.simulate(model, [1, 2], rng=1), sl.RateEquations(model).integrate([1, 2]):
        loaded = saved(data)
        assert with_expressions(loaded).equals(data)
        assert list(loaded.attrs.values()) == list(data.attrs.values())
    assert saved(data[name]).attrs["long_name"] == name
    assert "long_name" not in data[name].attrs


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
    assert data["probability"].sel({"X / 2": 2}) > 0.1
    for part in data, data["probability"], data.stderr:
        assert with_expressions(saved(part)).equals(part)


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
