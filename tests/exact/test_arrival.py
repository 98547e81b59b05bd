"""The chance of having reached B keeps its relative precision, however small it is."""

import pickle

import numpy as np
import pytest
from scipy import stats
from support import birth_death_passage, network

import switchlib as sl

FUTILE_CYCLE = network(
    *["E1 + S -> C1; E1*S", "C1 -> E1 + S; C1", "C1 -> E1 + P; 0.1*C1"],
    *["E2 + P -> C2; E2*P", "C2 -> E2 + P; C2", "C2 -> E2 + S; 0.1*C2"],
    initial={"E1": 1, "E2": 1, "S": 50, "P": 50},
)
THIRTY = sl.Transition("X", b=29.5)


def closely(expected, rel=1e-5):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize(("level", "chance"), [(25, 1.73815e-7), (20, 4.8559e-10), (15, 6.2866e-13)])
def test_the_futile_cycle(level, chance):
    exact = sl.solve(FUTILE_CYCLE, sl.Transition("P", b=level + 0.5), times=[100])
    assert exact.arrival.item() == closely(chance, 2e-5)
    assert 0 < exact.arrival.attrs["error"] <= 1e-5
    assert 1 - exact.survival.item() == pytest.approx(exact.arrival.item(), rel=1e-5, abs=2e-16)


@pytest.mark.slow
def test_the_space_grows_until_the_smallest_chance_has_converged():
    # Births come at a steady pace only if Y is followed far into its tail, where they come at once.
    model = network("-> Y; 2", "-> X; 1e9*(Y >= 30)*(X < 1)")
    times = np.array([0, 1e-9, 0.3, 2, 5, 20])
    exact = sl.solve(model, sl.Transition("X", b=0.5), times=times, max_memory=1e7)
    expected = stats.poisson.sf(29, 2 * times)
    assert exact.arrival.values == closely(expected * (expected > 1e-100))
    assert exact.survival.values + exact.arrival.values == pytest.approx(1, abs=2e-16)


@pytest.mark.slow
@pytest.mark.parametrize("gene", [[], ["G -> H; 1e6*G", "H -> G; 1e6*H"]])
def test_a_rare_passage_over_a_long_time(gene):
    model = network("-> X; 5", "X -> ; X", *gene, initial={"G": 1} if gene else {})
    exact = sl.solve(model, sl.Transition("X", b=45.5), times=[1e7, 1e12])
    wait = birth_death_passage(lambda n: 5, lambda n: n, 0, 46)
    assert exact.arrival.values == closely(exact.times / wait)


@pytest.mark.slow
def test_through_a_pulse():
    model = network("-> X; 2*(5 < time and time < 7)", "-> Y; 3", "Y -> ; Y")
    arrival = sl.solve(model, THIRTY, times=[3, 6, 9]).arrival
    assert arrival.values == closely(stats.poisson.sf(29, [0, 2, 4]))


def test_a_pulse_that_catches_the_far_tail_of_a_long_stage():
    model = network(
        "-> Y; 5", "Y -> ; Y", events=[sl.Event("read", at=1e6, set={"X": "Y"})], initial={"X": 0}
    )
    assert sl.solve(model, THIRTY, times=[1e6]).arrival.item() == closely(stats.poisson.sf(29, 5))


def test_through_the_tail_of_a_draw():
    halve = sl.Event("halve", at=1, set={"X": "binomial(X, 0.5)"})
    exact = sl.solve(network("X -> ; 0", initial={"X": 200}, events=[halve]), THIRTY, times=[0.5, 2])
    assert exact.arrival.values == closely([0, stats.binom.cdf(29, 200, 0.5)])


@pytest.mark.slow
def test_from_an_earlier_solution():
    earlier = sl.solve(network("-> X; 1", "X -> ; X"))
    exact = sl.solve(network("-> X; 1"), sl.Transition("X", a=1, b=19.5), times=[0, 1], start=earlier)
    assert exact.arrival.values == closely(stats.poisson.sf(19, [1, 2]))


@pytest.mark.slow
def test_a_chance_that_cannot_be_resolved_is_refused_and_the_other_answers_stand():
    model = network("-> X; 2", "-> Y; 20", "Y -> ; Y", "-> Z; 20", "Z -> ; Z")
    exact = sl.solve(model, THIRTY, times=[0.1], max_memory=4e6)
    with pytest.raises(sl.LimitError, match=r"time 0\.1 is too small to resolve"):
        _ = exact.arrival
    assert exact.survival.item() == 1
    assert exact.relaxation("X").sel(X=0).item() == pytest.approx(np.exp(-0.2), abs=1e-5)
    assert "arrival" not in exact.to_xarray()


def test_survival_stands_where_the_runs_explode_after_the_passage():
    model = network("X -> 2 X; X", initial={"X": 1})
    exact = pickle.loads(pickle.dumps(sl.solve(model, THIRTY, times=[20], max_memory=1e7)))
    assert exact.survival.item() == closely(stats.geom.cdf(29, np.exp(-20)), 1e-2)
    with pytest.raises(sl.LimitError, match="fit in max_memory"):
        exact.relaxation("X")


def test_a_late_arrival_in_a_growing_population_is_refused_with_advice_that_works():
    model = network("X -> 2 X; 2*X", "X -> ; X", initial={"X": 1})
    with pytest.raises(sl.LimitError, match="early times.*committor"):
        sl.solve(model, sl.Transition("X", b=0.5), times=[30], max_memory=1e6)
    exact = sl.solve(model, sl.Transition("X", a=0.5, b=60), max_memory=1e6)
    assert exact.committor[0] == closely(0.5)
