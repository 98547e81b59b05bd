"""Inputs on which other simulators have gone wrong. Stale pages are in tests/book."""

import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from support import agrees, mean_agrees, network

import switchlib as sl


def final(model, time, name, runs=20_000):
    return sl.simulate(model, [time], runs=runs, rng=1)[name].values[:, 0]


def test_there_is_no_hidden_half_or_square():
    def survives(**law):
        return final(sl.Network([sl.Reaction("r", "2 A -> B", **law)], initial={"A": 2}), 1, "A") == 2

    assert mean_agrees(survives(propensity="A*(A-1)"), np.exp(-2))
    assert mean_agrees(survives(k=1), np.exp(-2))
    assert not mean_agrees(survives(k=0.9), np.exp(-2))


@pytest.mark.parametrize("births", [5, 1e6])  # the table, and the direct method
def test_the_path_does_not_depend_on_the_output_times(births):
    model = network(f"-> X; {births}", "X -> ; X")
    few, many = (sl.simulate(model, np.arange(n + 1) / n, runs=2, rng=3)["X"].values for n in (10, 1000))
    assert np.array_equal(few, many[:, ::100]) and few.any()


def test_an_output_time_gets_the_state_before_the_next_jump():
    assert mean_agrees(final(network("X -> ; X", initial={"X": 1}), 0.1, "X"), np.exp(-0.1))
    assert not mean_agrees(final(network("X -> ; 1.2*X", initial={"X": 1}), 0.1, "X"), np.exp(-0.1))


def test_a_dead_network_returns_at_once():
    data = sl.simulate(network("X -> ; 0.1*X", initial={"X": 3}), [0, 1e9], rng=1)
    assert data["X"].values.tolist() == [[3, 0]] and data.attrs["events"] == 3


@pytest.mark.parametrize(
    "method", [sl.ffs, sl.solve, sl.first_passage_times, lambda m, t: sl.guided_rate(m, t, guide=m)]
)
@pytest.mark.parametrize("a", [1, 4])
def test_a_dead_network_has_no_rate(method, a):
    with pytest.raises((ValueError, RuntimeError), match="cannot be reached"):
        method(network("X -> ; 0.1*X", initial={"X": 3}), sl.Transition("X", a=a, b=4.5))


@pytest.mark.parametrize(("law", "start"), [("3 - X", 5), ("exp(X)", 1000), ("sqrt(4 - X)", 5)])
def test_a_bad_propensity_at_the_start_is_named(law, start):
    with pytest.raises(ValueError, match=f"'r0'.*X = {start}"):
        network(f"-> X; {law}", initial={"X": start})


@pytest.mark.parametrize("run", [lambda model: sl.simulate(model, [1e9], rng=1), sl.solve])
@pytest.mark.parametrize(("law", "at"), [("2.5 - X", 3), ("1 / (3 - X)", 3), ("sqrt(2.5 - X)", 3)])
def test_a_bad_propensity_met_later_is_named(run, law, at):
    with pytest.raises(ValueError, match=f"'r0'.*X = {at}"):
        run(network(f"-> X; {law}"))


@pytest.mark.parametrize("run", [lambda model: sl.simulate(model, [1e7], rng=1), sl.solve])
def test_a_count_never_goes_negative(run):
    with pytest.raises(ValueError, match="'r0' would make X negative in the state X = 0.*fixed="):
        run(network("X -> ; 1", initial={"X": 2}))


def test_the_direct_method_checks_too():
    with pytest.raises(ValueError, match="'r0' would make X negative in the state X = 0"):
        sl.simulate(network("X -> ; 1", initial={"X": 10**5}), [1e7], rng=1)
    with pytest.raises(ValueError, match="'r0'.*X = 100001"):
        sl.simulate(network("-> X; 100000.5 - X"), [1e7], rng=1)


def test_large_counts_do_not_overflow():
    model = network("2 X -> Y; X*(X-1)*1e-10", initial={"X": 100_000})
    assert model.propensities(model.initial_state)[0, 0] == pytest.approx(0.99999, rel=1e-12)
    assert mean_agrees(final(model, 1, "Y") == 0, np.exp(-0.99999))
    assert not mean_agrees(final(model, 1.1, "Y") == 0, np.exp(-0.99999))


def test_runs_own_their_streams():
    model = network("-> X; 100")
    one, four = (sl.simulate(model, [1], runs=1000, rng=1, workers=n)["X"].values[:, 0] for n in (1, 4))
    assert np.array_equal(one, four)
    assert mean_agrees((one - 100) ** 2, 100) and not mean_agrees((one - 100) ** 2, 140)
    assert agrees(np.corrcoef(one[:500], one[500:])[0, 1], 500**-0.5, 0)


def test_names_that_clash_with_python():
    model = network(
        "S -> E; lambda*S", "E -> I; gamma*E", parameters={"lambda": 1, "gamma": 1}, initial={"S": 100}
    )
    for name in "SE":
        assert mean_agrees(final(model, 1, name), 100 / np.e)
    assert not mean_agrees(final(model.replace(parameters={"gamma": 1.03}), 1, "E"), 100 / np.e)


INTERRUPTED = """
import threading, switchlib as sl
model = sl.genetic_switch("{scheme}")
before = sl.simulate(model, [10], rng=1)
announcer = threading.Timer(0.5, print, ["running"], dict(flush=True))
announcer.start()
try:
    sl.simulate(model, [1e12], runs=20, rng=1)
except KeyboardInterrupt:
    announcer.join()
    print("workers:", sum(thread.name.startswith("switchlib") for thread in threading.enumerate()))
print("same:", sl.simulate(model, [10], rng=1).identical(before))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("scheme", ["ORN", "EO"])
def test_ctrl_c_stops_a_run_of_hours(scheme):
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + INTERRUPTED.format(
        scheme=scheme
    )
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline() == "running\n"
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=120)[0] == "workers: 0\nsame: True\n"
        finally:
            process.kill()


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_run_that_is_fetching_averages(monkeypatch):
    model = sl.eliminate(
        network("2 A -> D; A*(A - 1)", "D -> 2 A; 50*D", "-> A; 5000", "D -> ; 1e-9*D"), ["r0", "r1"]
    )
    sl.simulate(model, [1], rng=1)
    (group,) = model.jumps.averages
    block = type(group).block
    blocks = []

    def interrupted(self, key, check):
        blocks.append(key)
        if len(blocks) == 2:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return block(self, key, check)

    monkeypatch.setattr(type(group), "block", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            sl.simulate(model, [1e9], rng=1)
    finally:
        signal.signal(signal.SIGINT, before)
    for thread in threading.enumerate():
        if thread.name.startswith("switchlib"):
            thread.join(60)
    assert 2 <= len(blocks) < 1_000  # of the billions that the run would need


def test_a_zero_keeps_its_sign():
    lines = ["A + B + C + D -> A + B + C + D + Z; 1e-9*A*B*C*D", "-> Y; 10/(1 + exp(-(A - 0.5)/w))"]
    model = network(*lines, parameters={"w": 0}, initial=dict.fromkeys("ABCD", 1))
    assert mean_agrees(final(model, 1, "Y"), 10) and not mean_agrees(final(model, 1, "Y"), 10.2)


def test_a_sum_that_is_kept_is_exact():
    total = {"total": "0.3*(A/0.3) + 0.3*(B/0.3)"}
    gone = sl.Event("gone", when="total <= 0", set={"C": 1})
    model = network("A -> ; A", "B -> ; B", "C -> ; 0*C", initial={"A": 7}, observables=total, events=[gone])
    assert final(model, 100, "C", runs=5).tolist() == [1] * 5


def test_an_infinite_parameter_in_an_average():
    lines = ["A -> B; 10*A", "B -> A; 10*B", "-> Y; min(B, 1/K)"]
    off = sl.Event("off", at=0, set={"K": 0})
    model = sl.eliminate(network(*lines, parameters={"K": 1}, initial={"A": 10}, events=[off]), ["r0", "r1"])
    assert mean_agrees(final(model, 1, "Y"), 5) and not mean_agrees(final(model, 1, "Y"), 5.15)


@pytest.mark.slow
def test_an_explosion_is_noticed_though_the_run_began_among_few_states():
    model = network("-> X; 1", "X -> ; X", "-> X; X**4*step(X - 11)")
    with pytest.raises(sl.LimitError, match="clock no longer moves"):
        sl.simulate(model, [1e10], rng=1, max_events=1e10)


@pytest.mark.slow
def test_a_species_in_a_thousand_sums():
    model = network(*(f"H -> S{i}; H/(1 + (H + S{i}))" for i in range(1_200)), initial={"H": 3})
    assert sl.simulate(model, [100], rng=1).attrs["events"] == 3


@pytest.mark.slow
def test_thousands_of_species_of_which_one_reacts():
    model = network("-> X; 1", "X -> ; X", *(f"S{i} -> ; S{i}" for i in range(3_400)))
    assert sl.solve(model, times=[1]).relaxation("X").sel(X=0).item() == pytest.approx(
        np.exp(np.exp(-1) - 1), rel=1e-3
    )


def test_zero_over_zero_is_named_though_a_factor_is_zero():
    with pytest.raises(ValueError, match="'r2' has propensity nan in the state X = 0"):
        sl.simulate(network("-> X; 1", "X -> ; X", "X -> ; X*(1/X)", initial={"X": 1}), [1e3], rng=1)
