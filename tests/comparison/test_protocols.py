"""`compare` judges a network with events or pulses at given times."""

import numpy as np
import pytest

import switchlib as sl
from switchlib import Event, Reaction
from switchlib.tools.cli import main

MASTER = "dimerisation (master)"


def pairing(*events, speed="20", **observables):
    reactions = [
        Reaction("pair", "2 A <-> A2", k=(f"K*{speed}", speed)),
        Reaction("make", "-> A", "k"),
        Reaction("decay", "A ->", k="mu"),
    ]
    parameters = {"K": 0.1, "mu": 1, "k": 0, "n": 0}
    return sl.Network(reactions, parameters=parameters, observables=observables, events=events)


INDUCE = Event("induce", at=1, set={"k": 4})


def distance(first, second, times):
    p, q = (sl.solve(model, times=times).relaxation("A + 2*A2") for model in (first, second))
    p, q = (part.to_series() for part in (p, q))
    return p.sub(q, fill_value=0).abs().groupby("time").sum().max() / 2


@pytest.mark.slow
def test_a_reduction_is_safe_until_a_pulse_outruns_its_fast_reactions():
    wash = [Event("wash", at=6, set={"mu": 2000}), Event("rest", at=6.01, set={"mu": 1})]
    net = pairing(INDUCE, *wash)
    before = sl.compare(net, times=[3, 5], rng=1)
    assert before.recommended == MASTER
    assert before.table.loc[MASTER, "speed_up"] > 3
    after = sl.compare(net, times=[5, 6.01], rng=1)
    row = after.table.loc[MASTER]
    assert (row["verdict"], row["distance_method"]) == ("unsafe", "exact")
    assert row["distance"] == pytest.approx(distance(net, after.models[MASTER], [5, 6.01]), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("max_memory", [5e8, 1])
def test_a_fast_species_is_averaged_with_the_constants_of_its_stage(max_memory):
    net = pairing(INDUCE, Event("tighten", at=4, set={"K": 2}))
    result = sl.compare(net, times=[3, 5], observable="A2", tolerance=0.1, max_memory=max_memory, rng=1)
    assert result.table.loc[MASTER, "verdict"] == "safe"
    assert result.table.loc[MASTER, "distance_method"] == ("runs" if max_memory == 1 else "exact")


def test_what_the_solver_cannot_follow_is_sampled():
    stamp = Event("stamp", when="A + 2*A2 > 2", set={"n": "time"})
    result = sl.compare(pairing(INDUCE, stamp, age="(time - n > 1)"), times=[3], rng=1)
    assert result.observable == "age"
    assert result.table.loc[MASTER, ["verdict", "distance_method"]].tolist() == ["safe", "runs"]


@pytest.mark.slow
def test_a_reduction_that_cannot_keep_an_event_fails():
    divide = Event("divide", every=2, set={name: f"binomial({name}, 0.5)" for name in ("A", "A2")})
    net = pairing(INDUCE, divide)
    halve = Event("divide", every=2, set={"A + 2*A2": "binomial(A + 2*A2, 0.5)"})
    by_hand = sl.eliminate(pairing(INDUCE, halve), ["pair"])
    result = sl.compare(net, candidates={"totals": by_hand}, times=[4, 5], rng=1)
    assert result.table.loc[MASTER, "verdict"] == "failed"
    assert "'divide'" in result.table.loc[MASTER, "note"]
    np.testing.assert_allclose(
        result.table.loc["totals", "distance"], distance(net, by_hand, [4, 5]), atol=0.01
    )


def test_a_protocol_needs_times_and_has_no_rate():
    with pytest.raises(ValueError, match=r"the event 'induce'.*times=\[\.\.\.\]"):
        sl.compare(pairing(INDUCE))
    with pytest.raises(ValueError, match="in place of the transition"):
        sl.compare(pairing(INDUCE), sl.Transition("A", b=3), times=[1])


@pytest.mark.slow
def test_from_a_file_with_events_to_a_file_of_its_reduction(tmp_path):
    sl.write_sbml(pairing(INDUCE), tmp_path / "full.xml")
    written = tmp_path / "reduced.xml"
    assert main(["compare", str(tmp_path / "full.xml"), "--times", "2,4", "--write", str(written)]) == 0
    runs = sl.simulate(sl.read_model(written), [0.9, 4], runs=50, rng=1)
    assert runs.attrs["events"] > 0
    assert runs["k"].values.tolist() == [[0, 4]] * 50
