"""A start or a stoichiometry that is a formula follows its sources."""

import pytest
from support import birth_death_passage, network

import switchlib as sl

EPIDEMIC = network("S + I -> 2 I; 2*S*I/N", "I -> S; I", parameters={"N": 20}, initial={"S": "N - I", "I": 5})
ENZYME = sl.Network(
    [
        sl.Reaction("bind", "E + S <-> C", k=(100, 100)),
        sl.Reaction("convert", "C -> E + n P", k=1),
        sl.Reaction("use", "P ->", k=1),
    ],
    parameters={"E0": 2, "S0": 10, "n": 1},
    initial={"E": "E0", "S": "S0", "P": "2*S0"},
)


def start(model):
    return dict(zip(model.variables, model.initial_state.tolist(), strict=True))


def read_back(model, folder):
    sl.write_sbml(model, folder / "model.xml")
    return sl.read_model(folder / "model.xml")


def test_the_time_to_extinction_follows_the_population():
    larger = EPIDEMIC.replace(parameters={"N": 60})
    assert larger.initial == {"S": 55, "I": 5}
    # The susceptible climb from 55 to 60.
    expected = birth_death_passage(lambda s: 60 - s, lambda s: s * (60 - s) / 30, 55, 60)
    found = sl.solve(larger, sl.Transition("I", b=0.5)).mean_first_passage_time
    assert found == pytest.approx(expected, rel=1e-6) == pytest.approx(72_087, rel=1e-4)


def test_a_start_follows_another_until_it_is_given():
    assert EPIDEMIC.replace(initial={"I": 1}).initial == {"S": 19, "I": 1}
    assert EPIDEMIC.replace(initial={"S": 3}).replace(parameters={"N": 60}).initial == {"S": 3, "I": 5}


def test_a_parameter_may_read_a_start():
    net = EPIDEMIC.replace(parameters={"N": "initial(S) + initial(I)"}, initial={"S": 10})
    assert net.parameters["N"] == 15 and net.replace(initial={"I": 1}).parameters["N"] == 11


@pytest.mark.parametrize(
    ("model", "changes", "cause"),
    [
        (EPIDEMIC, {"parameters": {"N": 20.5}}, "'S'.*15.5"),
        (EPIDEMIC, {"parameters": {"N": 2}}, "'S'.*-3"),
        (EPIDEMIC, {"initial": {"S": "N*1e-21"}}, "'S'.*2e-20"),
        (EPIDEMIC, {"initial": {"S": "N/0"}}, "'S'.*inf"),
        (EPIDEMIC, {"initial": {"I": "N - S"}}, "circle"),
        (EPIDEMIC, {"initial": {"I": "M"}}, "'M'"),
        (EPIDEMIC, {"observables": {"gain": "I - initial(I)"}}, r"initial\(I\)"),
        (ENZYME, {"parameters": {"n": 1.5}}, "'convert'.*1.5"),
        (ENZYME, {"events": [sl.Event("more", at=1, set={"n": 2})]}, "'convert'.*varies"),
    ],
)
def test_a_formula_that_gives_no_count_is_refused(model, changes, cause):
    with pytest.raises(ValueError, match=cause):
        model.replace(**changes)


def test_a_missing_plus_is_not_taken_for_a_stoichiometry():
    with pytest.raises(ValueError, match="'A B'"):
        sl.Reaction("bind", "A B -> C", k=1)
    with pytest.raises(ValueError, match="'r0'"):
        network("A B -> C; A*B", initial={"A": 1}, fixed="A")


def test_a_stoichiometry_follows_its_parameter():
    net = network("-> n X; 2", "X -> ; X", parameters={"n": "2*half", "half": 1})
    for half in (0, 1, 2.5):
        assert sl.solve(net.replace(parameters={"half": half})).mean("X") == pytest.approx(4 * half, rel=1e-4)


def test_the_counts_that_a_parameter_moves():
    assert ENZYME.moved_counts("S0", 10.5) == {"S": 0.5, "P": 1}
    assert sl.eliminate(ENZYME, "bind").moved_counts("n", 3) == {"n": 2}
    assert EPIDEMIC.replace(initial={"S": 15}).moved_counts("N", 21) == {}


def test_a_reduced_model_follows():
    changes = {"parameters": {"S0": 20, "n": 3}}
    followed = sl.eliminate(ENZYME, "bind").replace(**changes)
    made_anew = sl.eliminate(ENZYME.replace(**changes), "bind")
    assert start(followed) == start(made_anew) == {"E + C": 2, "S + C": 20, "P": 40}
    assert followed.changes.tolist() == made_anew.changes.tolist()


def test_a_slow_variable_that_is_given_leaves_the_other_formulas():
    reduced = sl.eliminate(ENZYME, "bind").replace(parameters={"E0": 3}, initial={"S + C": 4})
    assert start(reduced) == {"E + C": 3, "S + C": 4, "P": 20}
    assert start(reduced.replace(parameters={"E0": 5, "S0": 1})) == {"E + C": 5, "S + C": 4, "P": 2}


def test_a_written_reduction_has_a_parameter_whole_or_not_at_all(tmp_path):
    read = read_back(sl.eliminate(ENZYME, "bind"), tmp_path)
    assert read.replace(parameters={"S0": 7}).initial == {"S_total": 7, "P": 14}
    assert "E0" not in read.parameters and "n" not in read.parameters


def test_bursts_follow():
    lines = ["-> m; 1", "m -> m + P; k*m", "m -> ; 100*m", "P -> ; P"]
    gene = network(*lines, parameters={"k": 200, "m0": 2}, initial={"m": "m0", "P": "5*m0"})
    bursty = sl.replace_by_bursts(gene, "m")
    assert bursty.initial == {"P": 14}
    assert bursty.replace(parameters={"m0": 3, "k": 100}).initial == {"P": 18}
    with pytest.raises(ValueError, match="'P' is worked out from .*'m'"):
        sl.replace_by_bursts(gene.replace(initial={"P": "5*m"}), "m")
    with pytest.raises(ValueError, match="'r1'.*stoichiometry"):
        sl.replace_by_bursts(network(lines[0], "m -> m + n P; m", *lines[2:], parameters={"n": 2}), "m")


def test_a_formula_reads_a_count_without_its_rounding_error():
    net = network("-> X; k", "-> Y; 1", parameters={"k": 100}, initial={"X": "0.29*k", "Y": "floor(X)"})
    assert net.initial == {"X": 29, "Y": 29}


@pytest.mark.parametrize("name", ["k", "G"])
def test_a_later_model_keeps_its_own_value_of_what_events_set(name):
    def dosed(k=1, G=1):
        dose = sl.Event("dose", at=1, set={"k": "k + 1", "G": "G + 1"})
        return network("-> X; k*G", parameters={"k": k}, initial={"G": G}, events=[dose])

    later = sl.simulate(dosed(**{name: 50}), [0], start=sl.simulate(dosed(), [2], rng=1))
    assert {key: later[key].item() for key in ("k", "G")} == {"k": 2, "G": 2, name: 50}
