"""What each row is judged against, where the events go, and what runs cannot show."""

import pytest
from support import agrees, network, schloegl

import switchlib as sl
from switchlib import Reaction

FULL, OTHER = "full network", "candidate 1"
PAIRS, BOTH = "dimerisation (master)", "dimerisation + binding (master)"
pytestmark = pytest.mark.filterwarnings("ignore::switchlib.BasinWarning")


def gene(pairing, binding):
    """A dimer turns its own gene up."""
    reactions = [
        Reaction("pair", "2 A <-> A2", k=(pairing / 10, pairing)),
        Reaction("bind", "G + A2 <-> GA", k=(binding / 5, binding)),
        Reaction("make", "-> A", "3*G + 8*GA"),
        Reaction("decay", "A ->", k=1),
    ]
    return sl.Network(reactions, initial={"G": 1}, observables={"total": "A + 2*A2 + 2*GA"})


def births(rate):
    return network(f"-> X; {rate}", "X -> ; X")


@pytest.mark.slow
@pytest.mark.parametrize(("binding", "verdict"), [(0.1, "unsafe"), (300, "safe")])
def test_with_the_full_network_out_of_reach_a_row_is_judged_against_the_next_rung(binding, verdict):
    net, climb = gene(1e6, binding), sl.Transition("total", a=8, b=45)
    result = sl.compare(net, climb, max_memory=7e5, max_events=1e7, rng=1)
    row = result.table.loc[BOTH]
    rates = [sl.solve(result.models[name], climb).rate for name in (BOTH, PAIRS)]
    assert row["rate_verdict"] == row["verdict"] == f"{verdict} against {PAIRS}"
    assert row["rate_against"] == PAIRS and row["ratio"] == pytest.approx(rates[0] / rates[1], rel=0.02)
    assert result.recommended is None and f"* Against {PAIRS}" in repr(result)
    top = result.table.loc[PAIRS]
    assert top["verdict"] not in ("safe", "unsafe") and "max_events" in top["note"] and top["rate"] > 0


@pytest.mark.parametrize(
    ("speed", "verdict"),
    [(1e7, "safe against the network with"), pytest.param(3, "undecided", marks=pytest.mark.slow)],
)
def test_a_slowed_network_stands_in_for_a_stiff_one_and_can_only_vouch(speed, verdict):
    """A bystander makes the network stiff. Slowing its group slows the promoter too, whose speed matters."""
    lines = ["U -> V; 1e7*U", "V -> U; 1e7*V", f"G -> H; {speed}*G", f"H -> G; {speed}*H"]
    net = network(*lines, "-> X; 20*G", "X -> ; X", initial={"U": 1, "G": 1})
    options = {"fast": ["r0", "r1", "r2", "r3"], "observable": "X", "times": [1], "max_memory": 1}
    result = sl.compare(net, max_events=4e7, rng=1, **options)
    row = result.table.iloc[1]
    assert row["verdict"].startswith(verdict) and row["distance_against"].endswith("times slower")
    assert result.recommended is None and "max_events" in row["note"]


def test_a_slowed_network_stands_in_when_the_next_rung_is_stiff_too():
    lines = ["U -> V; 1e7*U", "V -> U; 1e7*V", "G -> H; 1e7*G", "H -> G; 1e7*H"]
    net = network(*lines, "-> X; 20*G", "X -> ; X", initial={"U": 1, "G": 1})
    fast = {"part": ["r0", "r1"], "whole": ["r0", "r1", "r2", "r3"]}
    table = sl.compare(net, fast=fast, observable="X", times=[1], max_memory=1, max_events=4e7, rng=1).table
    assert table.loc["whole (master)", "verdict"].startswith("safe against the network with whole")


@pytest.mark.slow
@pytest.mark.parametrize("transition", [None, sl.Transition("X", a=10, b=25)], ids=["distance", "rate"])
def test_events_go_to_the_close_call(transition):
    close = births(10.12 if transition else 11.4)
    options = {"times": [3], "max_memory": 1, "max_events": 1e9, "rng": 1}
    table = sl.compare(
        births(10), transition, candidates={"plain": births(20), "close": close}, **options
    ).table
    assert table["rate_verdict" if transition else "verdict"].tolist()[1] == "unsafe"
    assert table.loc["close", "events"] > 5 * table.loc["plain", "events"]
    assert table["events"].sum() < 2 * options["max_events"]


@pytest.mark.slow
def test_an_error_equal_to_the_tolerance_says_so():
    found = sl.compare(births(10), candidates=[births(12)]).table.loc[OTHER, "distance"]
    row = sl.compare(births(10), candidates=[births(12)], tolerance=found, max_memory=1, rng=1).table.loc[
        OTHER
    ]
    assert row["verdict"] == "undecided" and "tolerance=" in row["note"]


@pytest.mark.slow
def test_a_rare_first_step_does_not_make_an_exact_reduction_unsafe():
    lines = [
        "G0 -> G1; 1e-6*G0",
        "G1 -> G0; G1",
        "-> X; 10 + 60*G1",
        "X -> ; X",
        "U -> V; 5*U",
        "V -> U; 5*V",
    ]
    net = network(*lines, initial={"G0": 1, "U": 30})
    options = {"fast": ["r4", "r5"], "times": [1], "max_memory": 1e6, "max_events": 2e8, "rng": 1}
    table = sl.compare(net, sl.Transition("X", a=10.5, b=40), **options).table
    assert table.loc[FULL, "rate_method"] != "exact" and "unsafe" not in set(table["rate_verdict"])


@pytest.mark.slow
def test_basins_that_runs_never_cross_are_weighed_by_forward_flux_sampling():
    net, flip = schloegl(size=2), sl.Transition("X", a=14, b=60)
    candidates = {"alike": net, "tilted": schloegl(size=2, bias=1.15)}
    exact = sl.compare(net, flip, candidates=candidates).table
    table = sl.compare(net, flip, candidates=candidates, max_memory=1, rng=1).table
    assert set(table["distance_method"]) == {"ffs"}
    assert table["distance_verdict"].tolist() == exact["distance_verdict"].tolist() == ["", "safe", "unsafe"]
    assert agrees(*table.loc["tilted", ["distance", "distance_error"]], exact.loc["tilted", "distance"])


@pytest.mark.slow
def test_crossings_that_miss_a_rare_step_do_not_make_an_exact_reduction_unsafe():
    """The high state has nearly all the weight, but only through a promoter that is seldom on."""
    lines = ["G0 -> G1; 1e-6*G0", "G1 -> G0; G1", "-> X; 4 + 80*X**6 / (32**6 + X**6) + 100*G1", "X -> ; X"]
    net = network(*lines, "U -> V; 0.1*U", "V -> U; 0.1*V", initial={"G0": 1, "X": 4, "U": 30})
    result = sl.compare(net, sl.Transition("X", a=8, b=70), fast=["r4", "r5"], max_memory=2e6, rng=1)
    row = result.table.loc["r4, r5 (master)"]
    assert row["distance_method"] == "runs"  # since forward flux sampling refuses
    assert row["verdict"] == "undecided" and "times=" in row["note"]


@pytest.mark.slow
def test_crossings_along_an_order_parameter_whose_values_differ_by_rounding():
    makes = ["-> A; 32 / (1 + (B/8)**3)", "-> B; 32 / (1 + (A/8)**3)"]
    net = network(*makes, "A -> ; A", "B -> ; B", initial={"A": 32})
    flip = sl.Transition("0.1*B - 0.1*A", a=-2.55, b=2.55)
    result = sl.compare(net, flip, max_memory=1, candidates=[net], max_events=1e9, rng=1)
    found = result.distributions[FULL]
    assert found.attrs["method"] == "ffs" and found.index.diff().min() == pytest.approx(0.1)
    assert agrees(*found.loc[1:].sum(), 0.5) and not agrees(*found.loc[1:].sum(), 0.25)


@pytest.mark.slow
def test_a_stable_state_that_no_run_visits_leaves_agreement_undecided():
    options = {"candidates": [births(4 * 10)], "max_memory": 1, "max_events": 1e8, "rng": 1}
    row = sl.compare(schloegl(size=10), search=False, **options).table.loc[OTHER]
    assert row["distance"] < 0.1 and row["verdict"] == "undecided" and "are stable at" in row["note"]
    assert sl.compare(schloegl(size=10), times=[10], **options).table.loc[OTHER, "verdict"] == "safe"


@pytest.mark.slow
def test_a_few_runs_that_cross_do_not_settle_the_weights():
    """In the long run the high state has nearly all the weight. Only a few runs get there."""
    net, flip = schloegl(size=2, bias=1.15), sl.Transition("X", a=14, b=60)
    options = {"observable": "X + 0", "max_memory": 1, "max_events": 1e7, "rng": 1}
    row = sl.compare(net, flip, candidates=[schloegl(size=2)], **options).table.loc[OTHER]
    assert row["distance"] < 0.2 and row["distance_verdict"] == "undecided"


@pytest.mark.slow
@pytest.mark.parametrize(("back", "verdict"), [(1e-9, "undecided"), (1, "safe")])
def test_a_rare_step_leaves_agreement_undecided_only_if_it_would_last(back, verdict):
    net = network("G -> H; 1e-9*G", f"H -> G; {back}*H", "-> X; 10 + 60*H", "X -> ; X", initial={"G": 1})
    options = {"observable": "X", "fast": [], "max_memory": 1, "max_events": 1e8, "rng": 1}
    assert sl.compare(net, candidates=[births(10)], **options).table.loc[OTHER, "verdict"] == verdict


@pytest.mark.slow
@pytest.mark.parametrize(("stall", "verdict"), [(4e-4, "undecided"), (4e-9, "safe")])
def test_a_rare_long_pause_puts_a_sampled_passage_time_in_doubt(stall, verdict):
    lines = ["E -> F; 50*E", "F -> E; 50*F", "-> X; 2*F", f"F -> Z; {stall}*F", "Z -> E; 1e-4*Z"]
    options = {"fast": [], "candidates": [network("-> X; 1")], "times": [1], "max_memory": 1}
    for seed in range(3):
        result = sl.compare(network(*lines, initial={"E": 1}), sl.Transition("X", b=5), rng=seed, **options)
        row = result.table.loc[OTHER]
        assert row["rate_verdict"] == verdict and ("max_memory" in row["note"]) == (verdict == "undecided")


def test_a_lasting_state_two_rare_steps_away_is_noticed():
    lines = ["G0 -> G1; 1e-6*G0", "G1 -> G0; G1", "G1 -> G2; G1", "G2 -> G0; 1e-8*G2"]
    lines += ["-> M; 10 - 9.5*G2", "M -> ; 20*M", "-> P; M*(10 + 190*G2)", "P -> ; P"]
    options = {"observable": "P", "fast": ["r4", "r5"], "max_memory": 1, "max_events": 1e8}
    result = sl.compare(network(*lines, initial={"G0": 1}), rng=1, **options)
    assert result.recommended is None and "'r2' is too rare" in result.table["note"].iloc[1]
