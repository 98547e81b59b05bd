"""Events and pulses, sampled and solved, against closed forms."""

import math
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import agrees, mean_agrees, network, slow_except

import switchlib as sl
from switchlib import Event

RESETS = sum(stats.poisson.sf(3 * k - 1, 3) for k in range(1, 20))  # by time 3, at every third birth


def decay(**trigger):
    return network("X -> ; X", events=[Event("fill", **trigger, set={"X": 40})])


def birth(law, *events, initial=None, **parameters):
    return network(f"-> X; {law}", parameters=parameters, initial=initial, events=events)


def mean_at_times(solution, name):
    relaxation = solution.relaxation(name)
    return (relaxation * relaxation[name]).sum(name).values


# model, time, name, mean
KNOWN = {
    "armed at the start": (decay(when="time >= 0", at_start=True), 1, "X", 40 / math.e),
    "true just after the start": (decay(when="time > 0"), 1, "X", 40 / math.e),
    "at 0": (decay(at=0), 1, "X", 40 / math.e),
    "at an instant": (decay(when="time == 2"), 3, "X", 40 / math.e),
    "nothing can react before": (birth("2*G", Event("on", at=3, set={"G": 1}), initial={"G": 0}), 5, "X", 4),
    "resets its own trigger": (
        birth("1", Event("reset", when="X >= 3", set={"X": 0, "n": "n + 1"}), n=0),
        *(3, "n", RESETS),
    ),
    "a stale wait": (birth("k", Event("up", at=1, set={"k": 10}), k=0.001), 2, "X", 10.001),
    "a derived parameter": (birth("k", Event("up", at=1, set={"j": 5}), j=1, k="2*j"), 2, "X", 12),
    "a short pulse": (birth("k", k="100*step(time - 5)*step(5.01 - time)"), 10, "X", 1),
    "a very short pulse": (birth("2**30*(abs(time - 5) < 2**-30)"), 10, "X", 2),
    "a train of pulses": (birth("10*(time/2 - floor(time/2) < 0.1)"), 20.1, "X", 21),
    "a staircase": (birth("ceil(min(time, 2.5))"), 4, "X", 9),
    "a stepped ramp": (birth("k", Event("tick", at=0, every=0.1, set={"k": "2*time + 0.1"}), k=0), 3, "X", 9),
    "division": (birth("10", Event("divide", every=3, set={"X": "binomial(X, 0.25)"})), 6, "X", 37.5 / 4),
    "two draws": (birth("10", Event("e", at=3, set={"X": "binomial(binomial(X, 0.5), 0.4) + 1"})), 3, "X", 7),
    "a moment that moves": (
        birth("10", Event("e", when="time > due", set={"due": "2*due", "X": "binomial(X, 0.5)"}), due=1),
        *(5, "X", 23.75),
    ),
    "a count and the time": (
        birth("1", Event("e", when="X >= 1 and time >= 1 and time < 2", set={"n": "n + 1"}), n=0),
        *(3, "n", 1 - math.exp(-2)),
    ),
    "two conditions": (
        birth(
            "1",
            Event("a", when="X == 1", set={"n": "n + 1"}),
            Event("b", when="X > 1", set={"n": "n + 10"}),
            n=0,
        ),
        *(1, "n", stats.poisson.sf(0, 1) + 10 * stats.poisson.sf(1, 1)),
    ),
}


@pytest.mark.parametrize(
    "case",
    slow_except(
        KNOWN,
        "armed at the start",
        "nothing can react before",
        "a stale wait",
        "a short pulse",
        "division",
        "two conditions",
    ),
)
def test_known_means(case):
    model, time, name, mean = KNOWN[case]
    samples = sl.simulate(model, [time], runs=40_000, rng=1)[name].values[:, 0]
    assert mean_agrees(samples, mean)
    assert not mean_agrees(samples, 1.05 * mean)
    exact = sl.solve(model, times=[time])
    assert mean_at_times(exact, name)[0] == pytest.approx(mean, rel=2e-6)
    assert 0 < exact.error < 1e-5


def test_a_condition_that_is_true_at_the_start_does_not_fire():
    model = decay(when="time >= 0")
    assert not sl.simulate(model, [0, 1], runs=3, rng=1)["X"].any()
    assert not mean_at_times(sl.solve(model, times=[0, 1]), "X").any()


def test_no_output_shows_a_state_that_an_event_ends_at_once():
    model = KNOWN["resets its own trigger"][0]
    assert sl.simulate(model, np.linspace(0, 9, 50), runs=200, rng=1)["X"].max() == 2
    assert sl.solve(model, times=[1, 9]).states.max() == 2


@pytest.mark.slow
def test_a_condition_fires_again_only_after_it_was_false():
    flips = network(
        "A -> B; A",
        "B -> A; B",
        initial={"A": 1},
        parameters={"n": 0},
        events=[Event("count", when="B > 0", set={"n": "n + 1"})],
    )
    counted = sl.simulate(flips, [4], runs=5, rng=3)
    jumps = counted.attrs["events"]
    assert 2 * counted["n"].sum() - counted["B"].sum() == jumps > 10
    assert mean_at_times(sl.solve(flips, times=[4]), "n")[0] == pytest.approx(2 + (1 - math.exp(-8)) / 4)


@pytest.mark.parametrize("trials", slow_except([1, 7, 300, 10**9], 7, 300))
@pytest.mark.parametrize("chance", [0.02, 0.5, 0.9])
def test_draws_are_binomial(trials, chance):
    model = network(
        "X -> ; 0", initial={"X": trials}, events=[Event("e", at=0, set={"X": f"binomial(X, {chance})"})]
    )
    runs = 4_000 if trials > 300 else 100_000
    drawn = sl.simulate(model, [0], runs=runs, rng=2)["X"].values[:, 0]

    def fits(law):
        edges = np.unique(law.ppf([0.002, 0.05, 0.3, 0.5, 0.7, 0.95, 0.998]))
        below = law.cdf(edges)
        return agrees((drawn[:, None] <= edges).mean(axis=0), np.sqrt(below * (1 - below) / runs), below)

    assert fits(stats.binom(trials, chance))
    assert not fits(stats.binom(trials, chance + 8 * math.sqrt(chance * (1 - chance) / trials / runs) + 1e-6))


def test_the_solved_distribution_after_division_is_poisson():
    model = KNOWN["division"][0]
    solved = sl.solve(model, times=[2.9, 3, 6], tolerance=1e-9).relaxation("X")
    expected = stats.poisson.pmf(solved["X"].values, np.array([[29], [7.5], [37.5 / 4]]))
    assert np.abs(solved.values - expected).sum(axis=1).max() < 1e-9


def at_time_1(*events):
    """The values of a and b after the events, which sampler and solver must agree on."""
    model = birth("0", *events, a=1, b=2)
    sampled = sl.simulate(model, [1], rng=1)
    solved = sl.solve(model, times=[1])
    values = [float(mean_at_times(solved, name)[0]) for name in "ab"]
    assert [sampled[name].item() if name in sampled else model.parameters[name] for name in "ab"] == values
    return values


def test_the_order_within_an_instant():
    double = Event("double", at=1, set={"a": "2*a"})
    assert at_time_1(Event("swap", at=1, set={"a": "b", "b": "a"})) == [2, 1]
    assert at_time_1(double, Event("copy", at=1, set={"b": "10*a"})) == [2, 20]
    assert at_time_1(double, Event("copy", at=1, set={"b": "10*a"}, values_from_trigger=True)) == [2, 10]
    assert at_time_1(Event("next", when="a > 1", set={"b": "a + time"}), double) == [2, 3]
    late = {"when": "time >= 1 and a < 2", "set": {"b": 7}}
    assert at_time_1(double, Event("late", **late)) == [2, 7]
    assert at_time_1(double, Event("late", **late, persistent=False)) == [2, 2]
    assert at_time_1(Event("after", when="time > 1", set={"a": 5})) == [1, 2]


def test_times_that_differ_by_rounding_are_one_instant():
    events = [Event("a", every=0.1, set={"n": "n + 1"}), Event("b", every=0.3, set={"m": "m + n"})]
    model = birth("0", *events, n=0, m=0)
    times = [0.3, 0.6, 0.7, 3]
    sampled = sl.simulate(model, times).isel(run=0)
    assert sampled["n"].values.tolist() == [3, 6, 7, 30]
    assert sampled["m"].values.tolist() == [3, 9, 9, 165]
    assert mean_at_times(sl.solve(model, times=times), "m").tolist() == [3, 9, 9, 165]


def dividing():
    return network(
        "-> X; k",
        "X -> ; 0.1*X",
        parameters={"k": 5},
        observables={"density": "X/(1 + time/2 - floor(time/2))"},
        events=[
            Event("divide", every=2, set={"X": "binomial(X, 0.5)"}),
            Event("repress", when="X > 12", set={"k": "k/2"}),
        ],
    )


def test_a_path_depends_on_neither_the_times_nor_the_workers():
    whole = sl.simulate(dividing(), np.arange(0, 20.1, 0.25), runs=12, rng=5, workers=1)
    xr.testing.assert_equal(sl.simulate(dividing(), [7, 20], runs=12, rng=5), whole.sel(time=[7, 20]))
    assert whole["k"].min() < 5
    assert (whole["k"].sel(time=0) == 5).all()
    np.testing.assert_allclose(whole["density"].sel(time=3), whole["X"].sel(time=3) / 1.5)


@pytest.mark.slow
def test_other_processes_give_the_same_runs():
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        remote = sl.simulate(dividing(), [7, 20], runs=4, rng=5, executor=executor)
    xr.testing.assert_equal(remote, sl.simulate(dividing(), [7, 20], runs=4, rng=5))


@pytest.mark.slow
def test_sampler_and_solver_agree_on_events_of_both_kinds():
    times = [3, 8]
    sampled = sl.simulate(dividing(), times, runs=40_000, rng=1)
    solved = sl.solve(dividing(), times=times)
    wrong = sl.solve(dividing().replace(parameters={"k": 5.1}), times=times)
    for name in ("X", "k", "density"):
        assert mean_agrees(sampled[name], mean_at_times(solved, name))
        assert not mean_agrees(sampled[name], mean_at_times(wrong, name))


def test_events_are_counted_on_the_clock_of_the_protocol():
    model = birth("1 + 9*(time > 5)")
    counts = sl.count_events(model, 2, burn_in=4, runs=20_000, rng=1).values[:, 0]
    assert mean_agrees(counts, 11)
    assert not mean_agrees(counts, 11.2)


def test_passage_times_follow_a_pulse():
    model = birth("2*(1 < time and time < 2) + 0.5*(time > 3)")
    first = sl.Transition("X", b=0.5)
    times = np.array([0.5, 1.5, 2.5, 5])
    survival = np.exp(-np.array([0, 1, 2, 3]))
    np.testing.assert_allclose(sl.solve(model, first, times=times).survival, survival, rtol=1e-6)
    waits = sl.first_passage_times(model, first, runs=40_000, rng=1)["time"].values
    assert mean_agrees(waits[:, None] > times, survival)
    assert not mean_agrees(waits[:, None] > times[1:], 1.05 * survival[1:])


def test_an_event_can_complete_a_passage_or_forestall_it():
    target = sl.Transition("X", b=9.5)
    dose = birth("0", Event("dose", every=2, set={"X": "X + 4"}))
    assert sl.first_passage_times(dose, target, runs=2)["time"].values.tolist() == [6, 6]
    assert sl.solve(dose, target, times=[5.9, 6, 7]).survival.values.tolist() == [1, 0, 0]
    reset = birth("100", Event("reset", when="X >= 10", set={"X": 0}))
    assert not sl.first_passage_times(reset, target, max_time=3, rng=1)["reached"].any()
    assert sl.solve(reset, target, times=[3]).survival.item() == pytest.approx(1)
    with pytest.raises(sl.SamplingError, match="cannot be reached"):
        sl.first_passage_times(birth("0", Event("dose", at=2, set={"X": 4})), target)


def test_an_event_may_set_a_fixed_species():
    model = network("G -> X; G", initial={"G": 0}, fixed=["G"], events=[Event("induce", at=1, set={"G": 3})])
    assert mean_at_times(sl.solve(model, times=[3]), "X")[0] == pytest.approx(6)
    assert sl.simulate(model, [0.5, 3], rng=1)["G"].values.tolist() == [[0, 3]]


def test_results_are_stored_whole(tmp_path):
    sampled = sl.simulate(dividing(), [1, 5], runs=3, rng=1)
    solved = sl.solve(dividing(), sl.Transition("X", b=10), times=[1, 5]).to_xarray()
    for number, result in enumerate([sampled, solved]):
        result.to_netcdf(tmp_path / f"{number}.nc")
        xr.testing.assert_equal(xr.load_dataset(tmp_path / f"{number}.nc"), result)
        assert "'divide', every 2" in result.attrs["model"]
    np.testing.assert_allclose(solved["relaxation"].sum("state"), 1, atol=1e-6)


@pytest.mark.parametrize("start", [0, 5, 100.1])
def test_an_event_reads_the_pulse_that_set_it_off(start):
    model = birth("0", Event("e", when="pulse > 0", set={"X": "10*pulse"}), pulse=f"time > {start}")
    assert sl.simulate(model, [start, 200])["X"].values.tolist() == [[0, 10]]
    assert mean_at_times(sl.solve(model, times=[start, 200]), "X").tolist() == [0, 10]


def test_rounding_does_not_decide_an_observable():
    model = birth("time > 1").replace(observables={"ticks": "floor(time/0.1)"})
    assert sl.simulate(model, [4.3], rng=1)["ticks"].item() == 43
    assert sl.solve(model, times=[4.3]).relaxation("ticks")["ticks"].item() == 43


def test_evaluate_and_average_read_the_time_as_results_do():
    full = network("-> X; time > 1", "X -> Y; X", "Y -> X; Y", observables={"ticks": "floor(time/0.1)"})
    for model in full, sl.eliminate(full, ["r1", "r2"]):
        runs = sl.simulate(model, [4.3], rng=1)
        assert model.evaluate("ticks", runs) == model.average("ticks", runs) == 43


def test_bursts_have_sizes_for_the_mean_that_an_event_sets():
    bursts = sl.geometric_burst("make", "X", 1, mean="b")
    model = sl.Network(bursts, parameters={"b": 1}, events=[Event("up", at=1, set={"b": 5})])
    assert mean_at_times(sl.solve(model, times=[2]), "X")[0] == pytest.approx(6, rel=1e-4)
