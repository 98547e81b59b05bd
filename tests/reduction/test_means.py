"""Each shortcut to the averages agrees with the general method, and depends on nothing but its key."""

import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import network

import switchlib as sl
from switchlib.models.expressions import to_text
from switchlib.reduction import listing, partition
from switchlib.reduction.blocks import block_around
from switchlib.reduction.cache import Cache
from switchlib.reduction.work import carry_on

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
    "a cascade": (["-> N; 1 + P/9", "N -> N + M; N", "N -> ; 3*N", "M -> ; 2*M"], PROTEIN, {}),
    "a species that copies itself": (["-> M; 1", "M -> 2 M; M*P / (1 + P)", "M -> ; 2*M"], PROTEIN, {}),
    "Hill functions of a dimer and of a monomer, beside an operator": (
        ["2 A -> D; A*(A - 1)", "D -> 2 A; 2*D", "G + D -> H; G*D", "H -> G + D; H"],
        ["-> A; 9 / (1 + D**2)", "-> P; G + 1 / (1 + A*P)", "A -> ; A", "P -> ; P*sqrt(H)"],
        {"G": 2},
    ),
    "binding": (
        ["2 A -> D; A*(A - 1)", "D -> 2 A; 2*D", "G + D -> H; G*D", "H -> G + D; H"],
        ["-> A; 3*G", "A -> ; A", "D -> ; D*(D - 1)"],
        {"G": 2},
    ),
}
PAIR = ["A + B -> C; A*B / 100", "C -> A + B; C"], ["-> A; 1", "-> B; 1", "C -> ; C"], {}
HILL = ["2 A -> D; A*(A - 1)", "D -> 2 A; 5*D"], ["-> A; 9 / (1 + D**2 + A)", "A -> ; A"], {}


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
def test_closed_forms_agree_with_the_general_method_and_list_no_states(case, averages, monkeypatch):
    general = reduce(*GROUPS[case], disguise=True, averages=averages)
    states = states_of(general, [0, 1, 2, 3, 10])
    assert not general.jumps.averages[0].is_cheap
    expected = general.propensities(states)
    monkeypatch.delattr(listing, "states_with_totals")
    found = reduce(*GROUPS[case], averages=averages).propensities(states)
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)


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
    assert keys[:, 0].tolist() == [16, 17, 18, 19, 20] and values[:, 0].tolist() == [4, 3, 2, 1, 0]
    with pytest.raises(ValueError, match="'r0' has propensity -1"):
        means.block(np.array([21]), carry_on)


def test_blocks_tile_the_keys_and_spread_only_over_what_varies():
    varies = np.array([True, False, True, True])
    for key in [(700, 5, 300, 1), (0, 0, 1, 0), (3, 9, 40, 0), (-1, 2, 600, 7)]:
        block = block_around(np.array(key), varies)
        assert key in set(map(tuple, block)) and len(set(map(tuple, block))) == len(block) <= 256
        assert np.all(block[:, 1] == key[1])
        assert all(np.array_equal(block_around(other, varies), block) for other in block)
    assert np.ptp(block_around(np.array([700, 5, 300, 1]), varies), axis=0).tolist() == [15, 0, 15, 0]


@pytest.mark.parametrize("averages", AVERAGES)
@pytest.mark.parametrize("group", [*GROUPS.values(), PAIR, HILL])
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


@pytest.mark.slow
def test_the_grid_is_extended_and_past_its_limit_no_master_equation_is_solved(monkeypatch):
    states = [[90, 100], [3, 2_000], [2_000, 3], [400, 500]]
    expected = reduce(*PAIR).propensities(states)
    monkeypatch.setattr(partition, "MAX_CELLS", 10_000)
    monkeypatch.setattr(partition, "MAX_GRID", 15_000)
    monkeypatch.delattr(listing, "gth")
    model = reduce(*PAIR)
    found = model.propensities(states)
    assert np.array_equal(found[:3], expected[:3]) and found[3] == pytest.approx(expected[3], rel=1e-10)
    grid = model.jumps.averages[0].group.binding.partition
    assert grid.log_z.size <= 15_000
    model.propensities([50, 50])
    grid.log_z[5, 5] = marker = 123.0
    model.propensities([100, 90])
    assert grid.log_z.shape[0] > 100 and grid.log_z[5, 5] == marker


def test_any_function_of_bound_species_is_averaged_without_a_master_equation(monkeypatch):
    states = [[total] for total in (0, 1, 2, 7, 60)]
    expected = reduce(*HILL, disguise=True).propensities(states)
    monkeypatch.delattr(listing, "gth")
    assert reduce(*HILL).propensities(states) == pytest.approx(expected, rel=1e-12)


def test_a_function_of_one_species_is_read_only_at_possible_counts_and_has_no_largest():
    model = reduce(*HILL)
    assert model.average("1 / A", [[3]])[0] == pytest.approx((1 / 3 + 6 / 5) / (1 + 6 / 5))  # A is odd
    totals = [[4_094], [4_096], [50_000]]
    assert model.average("abs(D)", totals) == pytest.approx(model.average("D", totals), rel=1e-9)


def test_the_cache_drops_the_least_recently_used_rows():
    cache = Cache(max_bytes=3_000)
    for number in range(10):
        cache.put(("means", bytes([number])), np.zeros(80))
        assert cache.get(("means", bytes([0]))) is not None and cache.bytes <= 3_000
    assert cache.get(("means", bytes([1]))) is None and cache.get(("means", bytes([9]))) is not None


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
