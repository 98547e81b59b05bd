import gc
import weakref

import numpy as np
import pytest
from support import network, slow_except

import switchlib as sl
from switchlib.reduction.separation import conserved_totals

# Each has fast reactions scaled by f, and an observable to compare.
LIMITS = {
    "a cycle without detailed balance": (
        ["A -> B; f*A", "B -> C; 2*f*B", "C -> A; 3*f*C", "-> A; 4", "C -> ; 3*C"],
        3,
        {},
        "A + B + C",
    ),
    "second order in a fast species": (
        ["A -> B; f*A", "B -> A; 2*f*B", "-> B; 4", "2 A -> ; A*(A - 1)"],
        2,
        {},
        "A + B",
    ),
    "an enzyme with a few copies": (
        ["E + S -> C; f*E*S", "C -> E + S; 2*f*C", "-> S; 3", "C -> E; 2*C", "S -> ; 0.1*S"],
        2,
        {"E": 3},
        "S + C",
    ),
    "a fast species with no upper bound": (
        ["-> M; 30*f / (1 + P/4)", "M -> ; f*M", "-> P; M**2 / 50", "P -> ; P"],
        2,
        {},
        "P",
    ),
    "a law that couples two fast groups": (
        ["A -> B; f*A", "B -> A; f*B", "C -> D; f*C", "D -> C; f*D", "-> P; 20 / (1 + A*C)", "P -> ; P"],
        4,
        {"A": 3, "C": 2},
        "P",
    ),
}


def distance(first, second, observable):
    a, b = (sl.solve(model).distribution(observable).to_series() for model in (first, second))
    return a.sub(b, fill_value=0).abs().sum() / 2


@pytest.mark.parametrize("case", slow_except(LIMITS, "an enzyme with a few copies"))
def test_the_full_network_converges_on_the_reduced_one(case):
    lines, count, initial, observable = LIMITS[case]
    full = network(*lines, parameters={"f": 1}, initial=initial)
    reduced = sl.eliminate(full, [f"r{i}" for i in range(count)])
    slow, fast = (distance(full.replace(parameters={"f": f}), reduced, observable) for f in (100, 10_000))
    assert fast < 1e-3
    assert slow / fast == pytest.approx(100, rel=0.2)  # the error is of first order in 1 / f


def test_rate_equation_averages_are_not_that_limit():
    lines, _, _, observable = LIMITS["second order in a fast species"]
    full = network(*lines, parameters={"f": 10_000})
    assert distance(full, sl.eliminate(full, ["r0", "r1"], averages="rate"), observable) > 0.01


@pytest.mark.parametrize("averages", ["master", "rate"])
def test_the_binding_shortcut_agrees_with_the_general_method(averages):
    lines = ["2 A -> D; 3*A*(A - 1)", "D -> 2 A; 2*D", "O + D -> OD; 5*O*D", "OD -> O + D; OD{}", "-> A; 1"]
    states = [[total, 2] for total in range(12)]
    shortcut, general = (
        sl.eliminate(
            network(*(line.format(disguise) for line in lines), initial={"O": 2}),
            ["r0", "r1", "r2", "r3"],
            averages=averages,
        )
        for disguise in ("", "**1")
    )
    assert shortcut.separation.groups[0].binding and not general.separation.groups[0].binding
    for expression in ("A", "D*(D - 1)", "O*D"):
        assert shortcut.average(expression, states) == pytest.approx(
            general.average(expression, states), 1e-6, 1e-9
        )


def test_there_is_no_largest_count():
    model = sl.genetic_switch("ED2")
    monomers = model.average("A", [[10**6, 0, 1, 0, 0]])[0]
    assert monomers == pytest.approx(np.sqrt(10**6 / 2), rel=1e-3)


def test_slow_variables_are_what_a_chemist_would_write():
    assert sl.genetic_switch("ED2").variables == ("A + 2*A2", "B + 2*B2", "O", "OA2", "OB2")
    assert sl.genetic_switch("EO").slow_variables == ("A", "A2 + OA2", "B", "B2 + OB2")
    named = sl.genetic_switch("ED2").replace(observables={"free_A": "2*A2 + A"})
    assert named.variables[0] == "free_A"
    assert conserved_totals(np.array([[1, 1]])).tolist() == [[1, -1]]  # -> A + B leaves only a difference


@pytest.mark.slow
def test_a_difference_can_be_a_slow_variable():
    full = network("-> A + B; 4*f", "A + B -> ; f*A*B", "-> A; 2", "A -> ; A", parameters={"f": 1e4})
    assert distance(full, sl.eliminate(full, ["r0", "r1"]), "A - B") < 1e-3


def test_the_guard_blocks_binding_without_two_molecules():
    one_molecule = [1, 0, 1, 0, 0]
    assert sl.genetic_switch("ED1").propensities(one_molecule)[0, 0] == 0
    unguarded = sl.genetic_switch("ED1-unguarded")
    assert unguarded.propensities(one_molecule)[0, 0] == pytest.approx(5 / 4)
    assert unguarded.average("A", [-1, 0, 0, 1, 0])[0] == 0


def test_expressions_work_when_the_slow_variables_fix_them():
    model = sl.genetic_switch("EO-ED2")
    assert model.evaluate("abs(lambda) / 3 + (A + 2*A2 + 2*OA2)**2", [2, 8, 1])[0] == 6
    with pytest.raises(ValueError, match=r"average\('OA2'"):
        model.evaluate("OA2", [2, 8, 1])


@pytest.mark.parametrize("scheme", ["EO", "ED2", "EO-ED1"])
def test_the_end_of_a_run_can_start_another(scheme):
    model = sl.genetic_switch(scheme)
    end = sl.simulate(model, [30], rng=1)
    state = {name: end[name].item() for name in model.variables}
    assert list(state.values()) != model.initial_state.tolist()
    assert model.replace(initial=state).initial_state.tolist() == list(state.values())


def test_slow_variables_that_are_not_named_keep_their_start():
    model = sl.genetic_switch("EO-ED2").replace(observables={"all_A": "A + 2*A2 + 2*OA2"})
    assert model.replace(initial={"all_A": 7}).initial_state.tolist() == [7, 27, 1]
    assert model.replace(initial={"all_A": 7, "A": 1, "A2": 3}).network.initial["A2"] == 3
    difference = sl.eliminate(network("-> A + B; 4", "A + B -> ; A*B", "-> A; 2"), ["r0", "r1"])
    assert difference.replace(initial={"A - B": -40}).initial_state.tolist() == [-40]


@pytest.mark.parametrize(
    ("initial", "message"),
    [
        ({"A + 2*A2": 7, "A": 1}, "do not add up"),
        ({"A + 2*A2": -1}, "whole number, 0 or more"),
        ({"A + 2*A2": 1e30}, "must be under"),
        ({"A + 2 A2": 1}, r"Did you mean 'A \+ 2\*A2'"),
    ],
)
def test_an_impossible_start_says_why(initial, message):
    with pytest.raises(ValueError, match=message):
        sl.genetic_switch("ED2").replace(initial=initial)


def test_a_total_that_never_changes_may_be_left_out():
    model = sl.genetic_switch("EO-ED2").replace(initial={"O": 2})
    expected = model.average("OA2", [[20, 8, 3], [5, 8, 3]]).tolist()
    first, second = model.slow_variables
    assert model.average("OA2", {first: [20, 5], second: 8}).tolist() == expected
    assert model.average("OA2", [[20, 8], [5, 8]]).tolist() == expected
    with pytest.raises(ValueError, match="no value for"):
        model.average("OA2", {first: 20})


@pytest.mark.parametrize("averages", ["master", "rate"])
@pytest.mark.parametrize("changed", [{"f": 3}, {"mu": 0}, {"n": 3}, {"m": 0}])
def test_replacing_a_parameter_is_the_same_as_eliminating_anew(changed, averages):
    full = network(
        *["2 A -> D; f*A*(A - 1)", "D -> 2 A; D", "-> A; 1 / (1 + total)", "2 A -> ; mu*A*(A - m)"],
        parameters={"f": 1, "mu": 1, "n": 2, "m": 1},
        observables={"total": "A + n*D"},
    )
    replaced = sl.eliminate(full, ["r0", "r1"], averages=averages).replace(parameters=changed)
    anew = sl.eliminate(full.replace(parameters=changed), ["r0", "r1"], averages=averages)
    states = np.arange(6)[:, None]
    assert (repr(replaced), replaced.laws) == (repr(anew), anew.laws)
    assert np.array_equal(replaced.propensities(states), anew.propensities(states))


def test_a_sweep_frees_each_model_without_the_cycle_collector():
    model = sl.genetic_switch("EO-ED2")
    model.average("sqrt(A*B) + sqrt(A)", model.initial_state)
    kept = [model, model.network, model.jumps.averages[0], model.separation.groups[0].binding]
    references = [weakref.ref(part) for part in kept]
    gc.disable()
    try:
        del kept
        model = model.replace(parameters={"mu": 0.4})
        assert [reference() for reference in references] == [None] * 4
    finally:
        gc.enable()


def test_replace_takes_original_species_and_refreshes_the_averages():
    model = sl.genetic_switch("ED2").replace(parameters={"kb": 10}, initial={"A2": 1})
    assert model.initial_state[0] == 2
    assert model.average("A2", model.initial_state)[0] == pytest.approx(0.5)


@pytest.mark.parametrize("averages", ["master", "rate"])
@pytest.mark.parametrize(
    ("lines", "fast", "message"),
    [
        (["A -> B; A", "A -> C; A", "-> A; 1"], ["r0", "r1"], "no unique"),
        (["-> A; 1", "-> P; A"], ["r0"], "no stationary distribution|no unique"),
        (["A -> B; A", "B -> A; B"], ["r0", "r1"], "nothing slow is left"),
        (["A -> B; A", "-> A; 1"], ["r7"], "Unknown reaction 'r7'"),
        (["A -> B; A", "-> A; 1"], [], "at least one"),
    ],
)
def test_impossible_reductions_say_why(lines, fast, message, averages):
    with pytest.raises(ValueError, match=message):
        sl.eliminate(network(*lines, initial={"A": 2}), fast, averages=averages)


def test_a_group_that_only_a_guard_reads_must_settle_too():
    with pytest.raises(ValueError, match="no unique"):
        sl.eliminate(network("-> A + B; 1", "-> A; 1"), ["r0"], averages="rate")


def test_a_hidden_conservation_law_is_noticed_when_a_run_meets_it():
    parity = network("2 A -> 2 B; A*(A - 1)", "2 B -> 2 A; B*(B - 1)", "-> A; 1", "B -> ; B")
    with pytest.raises(ValueError, match="no unique stationary distribution"):
        sl.simulate(sl.eliminate(parity, ["r0", "r1"]), [100], rng=1)


def test_many_independent_pairs_are_each_averaged_alone():
    fast = [sl.Reaction(f"pair{i}", f"2 A{i} <-> D{i}", k=(1 + i, 1)) for i in range(300)]
    slow = [sl.Reaction(f"lose{i}", f"D{i} ->", k=1) for i in range(300)]
    full = sl.Network([*fast, *slow], initial={f"A{i}": 2 for i in range(300)})
    model = sl.eliminate(full, [reaction.name for reaction in fast])
    odds = 2 * np.arange(1, 301)
    assert model.propensities(model.initial_state)[0] == pytest.approx(odds / (1 + odds))
