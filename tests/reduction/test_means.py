"""Each shortcut to the averages agrees with the general method, and depends on nothing but its key."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import network

import switchlib as sl
from switchlib.models.parser import to_text
from switchlib.reduction import closed_forms
from switchlib.reduction.newton import carry_on

AVERAGES = ["master", "rate"]
PROTEIN = ["-> P; 1 + M", "P -> ; P"]
# name: (fast reactions, slow ones, initial counts)
GROUPS = {
    "an mRNA": (["-> M; 1 + 40 / (4 + P**2)", "M -> ; 2*M"], PROTEIN, {}),
    "an mRNA in bursts, whose decay is regulated": (["-> 3 M; 2", "M -> ; M*(1 + P) / 2"], PROTEIN, {}),
    "a promoter and its mRNA": (
        ["G -> H; G*P", "H -> G; 2*H", "-> M; 0.5 + 3*G", "M -> ; M"],
        PROTEIN,
        {"G": 2},
    ),
    "a cycle that makes an mRNA": (
        ["G -> H; G", "H -> K; 2*H*P", "K -> G + M; 3*K", "M -> ; M"],
        PROTEIN,
        {"G": 1},
    ),
    "an operator that takes up protein, and its mRNA": (
        ["G + P -> H; G*P", "H -> G + P; 3*H", "G -> G + M; 4*G", "M -> ; M"],
        PROTEIN,
        {"G": 1},
    ),
    "a promoter that is caught in its last state": (
        ["G -> H; G", "H -> G; H*P", "-> M; 1 + H", "M -> ; M"],
        PROTEIN,
        {"G": 3},
    ),
    "a cascade": (["-> N; 1 + P/9", "N -> N + M; N", "N -> ; 3*N", "M -> ; 2*M"], PROTEIN, {}),
    "a species that copies itself": (["-> M; 1", "M -> 2 M; M*P / (1 + P)", "M -> ; 2*M"], PROTEIN, {}),
    "two promoters, which make one mRNA": (
        ["G -> H; G*(1 + P)", "H -> G; 2*H", "K -> L; K", "L -> K; 3*L", "-> M; G + 2*L", "M -> ; M"],
        PROTEIN,
        {"G": 2, "K": 1},
    ),
    "binding": (
        ["2 A -> D; A*(A - 1)", "D -> 2 A; 2*D", "G + D -> H; G*D", "H -> G + D; H"],
        ["-> A; 3*G", "A -> ; A", "D -> ; D*(D - 1)"],
        {"G": 2},
    ),
}
PAIR = ["A + B -> C; A*B / 100", "C -> A + B; C"], ["-> A; 1", "-> B; 1", "C -> ; C"], {}
HILL = ["2 A -> D; A*(A - 1)", "D -> 2 A; 5*D"], ["-> A; 9 / (1 + D**2 + A)", "A -> ; A"], {}
HILLS = (
    GROUPS["binding"][0],
    ["-> A; 9 / (1 + D**2)", "-> P; G + 1 / (1 + A*P)", "A -> ; A", "P -> ; P*sqrt(H)"],
    {"G": 2},
)


def reduce(fast, slow, initial, disguise=False, **options):
    """A disguise keeps the values of the fast laws, and hides their form."""
    if disguise:
        is_squared = options.get("averages") == "rate"
        fast = [line.replace("A*(A - 1)", "A*A") if is_squared else line for line in fast]
        fast = [line.replace("; ", "; abs(") + ")" for line in fast]
    names = [f"r{i}" for i in range(len(fast))]
    return sl.eliminate(network(*fast, *slow, initial=initial), names, **options)


def states_of(model, values):
    sides = [
        values if name in model.slow_variables else [start]
        for name, start in zip(model.variables, model.initial_state, strict=True)
    ]
    return np.array(list(itertools.product(*sides)))


@pytest.mark.parametrize("averages", AVERAGES)
@pytest.mark.parametrize("case", GROUPS)
def test_closed_forms_agree_with_the_general_method(case, averages):
    general = reduce(*GROUPS[case], disguise=True, averages=averages)
    states = states_of(general, [0, 1, 2, 3, 10])
    closed = reduce(*GROUPS[case], averages=averages)
    assert closed.propensities(states) == pytest.approx(general.propensities(states), rel=1e-9, abs=1e-9)
    key = states[-1, list(closed.jumps.averages[0].columns)]
    sizes = [len(model.jumps.averages[0].block(key, carry_on)[0]) for model in (closed, general)]
    assert sizes[0] > sizes[1] == 1  # only a closed form gives the neighbours too


def test_a_source_that_is_a_difference_is_no_runaway():
    model = reduce(["G -> H; G", "H -> G; 3*H", "-> M; P*(1 - G)", "M -> ; M"], PROTEIN, {"G": 1})
    assert model.average("M", [[8]])[0] == pytest.approx(2)


@pytest.mark.parametrize("averages", AVERAGES)
def test_a_mean_that_is_zero_is_exactly_so(averages):
    model = reduce(["G -> H; G*P", "H -> G; H", "-> M; H", "M -> ; M"], PROTEIN, {"G": 1}, averages=averages)
    assert model.average("M", [[0], [1]]).tolist() == [0, pytest.approx(0.5)]


def test_a_second_moment_is_not_taken_from_the_linear_equations():
    model = reduce(["-> 2 M; 3", "M -> ; M"], ["-> P; M*(M - 1)"], {})
    assert model.propensities([0])[0, 0] == pytest.approx(6**2 + 3)  # the variance is 9, not 6


@pytest.mark.parametrize("averages", AVERAGES)
def test_stiff_conversions_keep_their_digits(averages):
    fast = ["G -> H; 1e12*G", "H -> G; 1e12*H", "H -> M; 1e-12*H*(1 + P)", "M -> G; M"]
    model = reduce(fast, PROTEIN, {"G": 1}, averages=averages)
    assert model.average("M", model.initial_state)[0] == pytest.approx(0.5e-12, rel=1e-11, abs=0)


@pytest.mark.parametrize("averages", AVERAGES)
@pytest.mark.parametrize(
    "fast",
    [
        ["-> M; 1", "M -> 2 M; 2*M", "M -> ; M"],  # the linear equations give -1
        ["M -> 2 M; 2*M", "M -> ; M"],  # they give 0
        ["M -> M + N; 3*M", "N -> M; N", "M -> ; M"],
        ["-> M; 1", "M -> ; M*P"],
        ["G -> M; G", "G -> H; G", "M -> G; M*P", "H -> G; H*P"],
    ],
)
def test_first_order_reactions_that_do_not_settle_are_refused(fast, averages):
    initial = {"G": 1} if "G" in fast[0] else {"M": 1}
    with pytest.raises(ValueError, match="no stationary distribution|no unique"):
        reduce(fast, PROTEIN, initial, averages=averages)


def test_a_block_leaves_out_invalid_neighbours_and_refuses_an_invalid_key():
    (means,) = reduce(["-> M; 20 - P", "M -> ; M"], PROTEIN, {}).jumps.averages
    keys, values = means.block(np.array([17]), carry_on)
    assert keys.max() == 20 and 17 in keys and np.array_equal(values, 20 - keys)
    with pytest.raises(ValueError, match="'r0' has propensity -1"):
        means.block(np.array([21]), carry_on)


@pytest.mark.parametrize("averages", AVERAGES)
@pytest.mark.parametrize("group", [*GROUPS.values(), PAIR, HILL, HILLS])
def test_means_do_not_depend_on_what_else_is_asked(group, averages):
    model = reduce(*group, averages=averages)
    (bulk,) = model.jumps.averages
    (single,) = reduce(*group, averages=averages).jumps.averages
    keys = states_of(model, [0, 1, 5, 37, 90])[:, list(bulk.columns)]
    with ThreadPoolExecutor(3) as pool:
        blocks = list(pool.map(lambda key: single.block(key, carry_on), keys))
    for key, expected, (near, values) in zip(keys, bulk.at(keys[::-1])[::-1], blocks, strict=True):
        assert values[np.all(near == key, axis=1)].tolist() == [expected.tolist()]
        assert single.at(key[None]).tolist() == [expected.tolist()]


def test_the_partition_function_serves_lopsided_totals_and_a_list_those_beyond_it(monkeypatch):
    states = [[90, 100], [3, 2_000], [2_000, 3], [400, 500]]
    expected = reduce(*PAIR).propensities(states)
    monkeypatch.setattr(closed_forms, "MAX_CELLS", 10_000)
    found = reduce(*PAIR).propensities(states)
    assert np.array_equal(found[:3], expected[:3]) and found[3] == pytest.approx(expected[3], rel=1e-10)


@pytest.mark.parametrize("group", [HILL, HILLS])
def test_any_function_of_bound_species_agrees_with_the_master_equation(group):
    states = states_of(reduce(*group), [0, 1, 2, 7, 60])
    expected = reduce(*group, disguise=True).propensities(states)
    assert reduce(*group).propensities(states) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("group", "key"), [(PAIR, [3_300, 3_300]), ((*PAIR, True), [30, 30])])
def test_a_wait_can_be_ended_and_the_model_is_none_the_worse(group, key):
    model = reduce(*group)
    calls = itertools.count()

    def check():
        if next(calls) == 2:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        model.jumps.averages[0].block(np.array(key), check)
    assert np.array_equal(model.propensities([30, 30]), reduce(*group).propensities([30, 30]))


def test_a_group_with_too_many_states_is_refused():
    with pytest.raises(sl.LimitError, match="more than 500,000 states"):
        reduce(*PAIR).propensities([10**6, 10**6])


def test_a_function_of_one_species_is_read_only_at_possible_counts_and_has_no_largest():
    model = reduce(*HILL)
    assert model.average("1 / A", [[3]])[0] == pytest.approx((1 / 3 + 6 / 5) / (1 + 6 / 5))  # A is odd
    totals = [[4_094], [4_096], [50_000]]
    assert model.average("abs(D)", totals) == pytest.approx(model.average("D", totals), rel=1e-9)


@pytest.mark.parametrize("averages", AVERAGES)
@pytest.mark.parametrize(
    "group",
    [
        GROUPS["binding"],
        (
            HILL[0],
            ["-> A; 1", "A -> ; 2", "D -> ; A", "3 A -> ; A*(A - 1)", "A + P -> ; A", "2 P -> ; P"],
            {},
        ),
        (["A -> B; abs(A)", "B -> A; B"], ["A -> ; A", "2 B -> ; B", "-> A; 1"], {}),
    ],
)
def test_a_law_is_zero_where_its_jump_is_impossible_and_unchanged_elsewhere(group, averages):
    guarded = reduce(*group, averages=averages)
    states = states_of(guarded, range(5))
    is_possible = np.all(states[:, None] + guarded.changes >= 0, axis=2)
    unguarded = reduce(*group, averages=averages, guard=False).propensities(states)
    assert np.array_equal(guarded.propensities(states), unguarded * is_possible)


def test_mass_action_laws_carry_no_guard():
    for scheme in ("EO", "ED2", "EO-ED1", "EO-ED2"):
        text = " ".join(map(to_text, sl.genetic_switch(scheme).laws))
        assert "possible" not in text and "step" not in text


@pytest.mark.parametrize("averages", ["master", "rate"])
def test_a_fast_species_with_a_distant_second_peak_is_refused(averages):
    net = network("-> X; 4 + top*X**8/(100**8 + X**8)", "X -> ; X", "-> Y; X", parameters={"top": 50})
    reduced = sl.eliminate(net, ["r0", "r1"], averages=averages)
    assert reduced.propensities([0]).item() == pytest.approx(4)
    with pytest.raises(ValueError, match="second steady state"):
        reduced.replace(parameters={"top": 400})  # whose true mean is 404


def test_a_hill_function_of_an_octamer_needs_no_list_of_states():
    chain = [
        sl.Reaction(f"r{i}", f"2 {a} <-> {b}", k=(1, 100)) for i, (a, b) in enumerate(["AB", "BC", "CD"])
    ]
    made = sl.Reaction("make", "-> A", propensity="1000/(1 + D/10)")
    model = sl.eliminate(sl.Network([*chain, made], initial={"A": 800}), ["r0", "r1", "r2"])
    assert model.propensities([800]).item() == pytest.approx(208.58, abs=0.01)
    assert model.average("abs(D)", [[800]]) == pytest.approx(model.average("D", [[800]]), rel=1e-10)
