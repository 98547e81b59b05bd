import pickle

import numpy as np
import pytest
from support import network

import switchlib as sl
from switchlib import Reaction


@pytest.fixture
def dimers():
    return sl.Network(
        [
            Reaction("make", "-> A", "k / (1 + A2 / 10)"),
            Reaction("pair", "2 A <-> A2", k=("kf", "kb")),
            Reaction("decay", "A ->", k=0.3),
        ],
        parameters={"k": 1, "kf": 5, "kb": "kf / 2"},
        initial={"A": 4},
        observables={"total": "A + 2*A2"},
    )


def test_propensities_are_mass_action_without_a_half_or_as_written(dimers):
    assert dimers.propensities({"A": 4, "A2": 10})[0] == pytest.approx([0.5, 60, 25, 1.2])


def test_replace_keeps_the_original_and_updates_derived_parameters(dimers):
    changed = dimers.replace(parameters={"kf": 2}, initial={"A2": 3})
    assert (changed.parameters["kb"], dict(changed.initial)) == (1, {"A": 4, "A2": 3})
    assert (dimers.parameters["kb"], dimers.initial["A2"]) == (2.5, 0)


def test_models_cannot_be_changed_in_place(dimers):
    with pytest.raises(AttributeError, match="replace"):
        dimers.fixed = ("A",)
    with pytest.raises(TypeError):
        dimers.parameters["k"] = 2
    with pytest.raises(ValueError, match="read-only"):
        dimers.initial_state[0] = 1


def test_fixing_adds_to_the_fixed_species_and_can_be_undone():
    net = network("G + H -> P; G * H", initial={"G": 3, "H": 2}, fixed=["G"]).replace(fixed=["H"])
    assert net.changes.tolist() == [[0, 0, 1]]
    assert net.replace(fixed={"G": False}).changes.tolist() == [[-1, 0, 1]]


def test_models_pickle(dimers):
    for model in (dimers, sl.eliminate(dimers, ["pair"])):
        copy = pickle.loads(pickle.dumps(model))
        assert np.array_equal(copy.propensities(copy.initial_state), model.propensities(model.initial_state))


def test_names_stay_text_in_html():
    shown = sl.Network([Reaction("<script>", "-> X", k=1)])._repr_html_()
    assert "&lt;script&gt;" in shown and "<script>" not in shown


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: network("-> X; kk", parameters={"k": 1}), "'r0'.*'kk'.*Did you mean 'k'"),
        (lambda: network("-> X; 1", initial={"Y": 1}), "species 'Y'"),
        (lambda: network("-> X; 1", fixed=["Y"]), "species 'Y'"),
        (lambda: network("-> X; 1", observables={"o": "Z"}), "'Z'"),
        (lambda: network("-> X; 1", initial={"X": 2.5}), "'X' must be a whole number"),
        (lambda: network("-> X; 1", initial={"X": -1}), "'X' must be a whole number"),
        (lambda: network("-> X; k", parameters={"k": float("nan")}), "'k'.*finite"),
        (lambda: network("-> X; k", parameters={"k": "1 / 0"}), "'k'.*finite"),
        (lambda: network("-> X; k", parameters={"k": "j", "j": "k"}), "circle"),
        (lambda: network("-> X; k", parameters={"k": "X"}), "observable"),
        (lambda: network("-> X; 1", parameters={"X": 1}), "more than one"),
        (lambda: network("-> time; 1"), "reserved"),
        (lambda: network("-> X; __import__('os')"), "Cannot read"),
        (lambda: network("-> X; 1").replace(parameters={"k": 1}), "parameter 'k'"),
        (lambda: sl.Network([]), "one or more"),
        (lambda: sl.Network([Reaction("r", "-> X", k=1)] * 2), "named 'r'"),
        (lambda: sl.Network([Reaction("r", "X ->", k=-1)]), "0 or more"),
        (lambda: Reaction("r", "A = B", k=1), "arrow"),
        (lambda: Reaction("r", "0.5 A -> B", k=1), "whole number"),
        (lambda: Reaction("r", "A <-> B", k=1), "pair"),
        (lambda: Reaction("r", "A -> B", "A", k=1), "not both"),
        (lambda: sl.genetic_switch("ED3"), "scheme 'ED3'"),
        (lambda: sl.Transition("X", a=1, b=1), "apart"),
        (lambda: sl.Transition("X", a=1), "finite"),
    ],
)
def test_bad_models_are_refused_when_made(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_text_of_a_model_has_its_table():
    for model in (sl.genetic_switch(), sl.genetic_switch("ED1")):
        for line, row in zip(repr(model).splitlines(), model.table().itertuples(), strict=False):
            assert line.split() == " ".join(row).split()
