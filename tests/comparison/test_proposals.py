import pytest
from support import network

import switchlib as sl
from switchlib import Reaction
from switchlib.tools.comparison import proposals
from switchlib.tools.comparison.rungs import is_linear


def proposed(net):
    return proposals.Proposer(net).groups


def test_pairs_are_grouped_by_kind_whatever_their_names():
    switch = sl.genetic_switch()
    one_way = [
        Reaction(f"r{j}", channel.equation, law)
        for j, (channel, law) in enumerate(zip(switch.channels, switch.table()["propensity"], strict=True))
    ]
    net = sl.Network(one_way, parameters=switch.parameters, initial=switch.initial)
    assert proposed(net) == {"dimerisation": ("r0", "r1", "r2", "r3"), "binding": ("r4", "r5", "r6", "r7")}


@pytest.mark.parametrize(("speed", "faster"), [(100, {"faster exchange": ("r2", "r3")}), (3, {})])
def test_the_faster_pairs_of_a_kind_are_a_group_too(speed, faster):
    epidemic = ["S + I -> 2 I; 0.02*S*I", "I -> S; I", f"I -> J; {speed}*I", f"J -> I; {speed}*J"]
    groups = proposed(network(*epidemic, initial={"S": 50, "I": 30}))
    assert groups == {"exchange": ("r0", "r1", "r2", "r3")} | faster


def test_a_quick_pair_that_seldom_fires_is_no_group():
    lines = ["A -> B; A", "B -> A; B", "G -> H; 0.01*G", "H -> G; 100*H"]
    assert proposed(network(*lines, initial={"A": 100, "G": 1})) == {"exchange": ("r0", "r1", "r2", "r3")}


def test_a_fast_exchange_is_recommended_beside_a_slow_promoter():
    promoter = ["G -> H; 0.1*G", "H -> G; 0.1*H", "-> P; 10*H", "P -> ; P"]
    folding = ["P -> Q; 100*P", "Q -> P; 100*Q"]
    net = network(*promoter, *folding, initial={"G": 1}, observables={"all": "P + Q"})
    result = sl.compare(net, observable="all", search=False, tolerance=0.05)
    assert result.table.loc["exchange (master)", "verdict"] == "unsafe"
    assert result.recommended == "faster exchange (master)"


def test_a_part_stands_for_its_group_in_one_union():
    groups = {"x": ("a", "b"), "faster x": ("a",), "y": ("c",)}
    assert proposals.with_unions(groups) == groups | {"faster x + y": ("a", "c"), "x + y": ("a", "b", "c")}


@pytest.mark.parametrize(("speed", "expected"), [(1000, {"busiest": ("ab", "bc", "ca")}), (1, {})])
def test_a_cycle_is_proposed_if_it_dominates(speed, expected):
    cycle = [Reaction(f"{x}{y}".lower(), f"{x} -> {y}", k=speed) for x, y in ("AB", "BC", "CA")]
    assert (
        proposed(sl.Network([*cycle, Reaction("in", "-> A", k=5), Reaction("out", "C ->", k=1)])) == expected
    )


@pytest.mark.parametrize(("decay", "expected"), [(20, {"short-lived": ("on", "off")}), (2, {})])
def test_a_short_lived_species_is_proposed_even_if_the_run_never_meets_it(decay, expected):
    mrna = [Reaction("on", "-> M", k=1e-12), Reaction("off", "M ->", k=decay)]
    assert (
        proposed(sl.Network([*mrna, Reaction("in", "-> P", "5 + M"), Reaction("out", "P ->", k=1)]))
        == expected
    )


def test_a_short_lived_group_changes_no_lasting_species():
    lasting = [Reaction("in", "-> P", "5 + M"), Reaction("out", "P ->", k=1)]
    mrna = [Reaction("on", "-> M", k=50), Reaction("off", "M ->", k=20)]
    capture = Reaction("capture", "M + P ->", k=1e-3)
    assert proposed(sl.Network([*mrna, *lasting, capture])) == {"short-lived": ("on", "off")}
    intermediate = [mrna[0], Reaction("mature", "M -> P", k=20), lasting[1]]
    assert proposed(sl.Network(intermediate)) == {}


def test_named_groups_and_their_unions():
    net = sl.genetic_switch()
    assert proposals.named_groups(net, "bind_A") == {"bind_A": ("bind_A",)}
    assert proposals.named_groups(net, ["bind_A", "bind_B"]) == {"bind_A, bind_B": ("bind_A", "bind_B")}
    assert proposals.named_groups(net, []) == {}
    groups = proposals.named_groups(net, {"x": ["bind_A"], "y": "bind_B", "short-lived": ["decay_A"]})
    assert list(proposals.with_unions(groups)) == ["x", "y", "short-lived", "x + y", "x + y + short-lived"]


def test_only_first_order_laws_make_the_two_averages_alike():
    def reduced(law):
        reactions = [Reaction("m", "<-> M", k=(50, 50)), Reaction("p", "<-> P", (law, "P"))]
        return sl.eliminate(sl.Network(reactions), ["m"])

    assert is_linear(reduced("3*M / (1 + P)"))
    assert not is_linear(reduced("M*M")) and not is_linear(reduced("M / (1 + M)"))


GENE = ["-> m; 2", "m -> m + P; 200*m", "m -> ; 100*m", "P -> ; P"]


@pytest.mark.slow
def test_bursts_are_tried_with_the_other_groups():
    net = network(*GENE, "2 P -> D; 20*P*(P - 1)", "D -> 2 P; 200*D", observables={"all": "P + 2*D"})
    table = (result := sl.compare(net, candidates={"bursts": net}, tolerance=0.1)).table
    assert result.recommended == "dimerisation + bursts (master)"
    assert "short-lived (bursts)" not in table.index  # dimerisation would leave it nothing to gain
    assert table.loc["short-lived (master)", "verdict"] == "unsafe"
    assert not sl.compare(net, fast=[]).table.index.str.contains("bursts").any()


@pytest.mark.slow
def test_bursts_are_tried_alone_beside_a_slow_promoter():
    promoter = ["G -> H; G", "H -> G; H", "-> m; 20*H"]
    result = sl.compare(network(*promoter, *GENE[1:], initial={"G": 1}), tolerance=0.1)
    assert result.recommended == "short-lived (bursts)"
    assert result.table.loc["exchange + bursts (master)", "verdict"] == "unsafe"


@pytest.mark.slow
def test_large_bursts_are_tried_with_a_larger_tail():
    net = network("-> m; 0.5", "m -> m + P; 15000*m", *GENE[2:])
    options = {"times": [1], "max_memory": 1, "max_events": 4e8, "rng": 1}
    assert "Raise tail=" in sl.compare(net, **options).table.loc["short-lived (bursts)", "note"]
    assert sl.compare(net, tail=1e-4, **options).recommended == "short-lived (bursts)"


def test_the_search_for_basins_repeats_neither_the_pilot_run_nor_a_reduction(monkeypatch):
    calls = []
    for name in ("pilot_run", "eliminate"):
        real = getattr(proposals, name)
        monkeypatch.setattr(proposals, name, lambda *a, real=real, **k: calls.append(real) or real(*a, **k))
    result = sl.compare(network("2 A -> D; A*(A - 1)", "D -> 2 A; 9*D", "-> A; 1", "A -> ; A"))
    assert "only one peak" in result.table.loc["full network", "note"]
    assert [call.__name__ for call in calls] == [
        "pilot_run",
        "eliminate",
        "eliminate",
    ]  # one for each average


def test_a_spoiled_intermediate_is_a_row_that_names_the_reaction():
    row = sl.compare(network(*GENE, "m + P -> ; m*P")).table.loc["short-lived (bursts)"]
    assert row["verdict"] == "failed" and "'r4'" in row["note"]


@pytest.mark.slow
def test_neither_a_promoter_nor_a_lasting_mrna_is_an_intermediate():
    for net in (sl.genetic_switch(), network(*(line.replace("100*m", "2*m") for line in GENE))):
        assert proposals.Proposer(net).intermediates == []
