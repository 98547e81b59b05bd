import numba
import numpy as np
import pytest
from scipy import stats
from support import FLIP, agrees, mean_agrees, network

import switchlib as sl
from switchlib.models.expressions import COMPARISONS, FUNCTIONS
from switchlib.models.transition import course
from switchlib.rates.guide import make_guide
from switchlib.seeds import stream_key
from switchlib.simulation import Meter, Walker, Walkers, Watch, layout, random, walks
from switchlib.simulation.walker import Kernels


def one_jump(model, use_table, count=1, order="0"):
    """The walker, and where `count` walks are after one jump."""
    walker = Walker(model.jumps, Watch(model.resolve(order)), Kernels(use_table, use_table))
    walker.seed(stream_key(1))
    return walker, walker.run(np.tile(model.initial_state, (count, 1)), most=1)


def promoter(states=40, speed=1.0):
    """A promoter that cycles through many states, of which the first ten make X."""
    lines = [f"G{i} -> G{(i + 1) % states}; {40 * speed}*G{i}" for i in range(states)]
    lines += [f"G{i} -> G{(i + 7) % states}; G{i}*X" for i in range(states)]
    return network(*lines, *(f"-> X; 12*G{i}" for i in range(10)), "X -> ; X", initial={"G0": 1})


def has_gates(walker):
    machine = walker.machine()
    return len(set(machine["gates"]["entry"][: machine["gate_count"]])) > 1


def walker_for(model, watch, kernel):
    """A walker that is made to use the table, the dependency graph or the gates."""
    typical = model.initial_state[None] if "gates" in kernel else None
    walker = Walker(model.jumps, watch, kernels=Kernels("table" in kernel, "table" in kernel, typical))
    assert has_gates(walker) == ("gates" in kernel)
    return walker


def test_the_generator_is_xoshiro256_plus_plus():
    @numba.njit
    def draw(generator):
        return random.next_bits(generator)

    # Worked out from the published recurrence, with Python's integers.
    state, mask, expected = [1, 2, 3, 4], 2**64 - 1, []
    for _ in range(3):
        total, shifted = (state[0] + state[3]) & mask, state[1] << 17 & mask
        expected.append(((total << 23 | total >> 41) + state[0]) & mask)
        for target, source in [(2, 0), (3, 1), (1, 2), (0, 3)]:
            state[target] ^= state[source]
        state[2] ^= shifted
        state[3] = (state[3] << 45 | state[3] >> 19) & mask
    generator = np.array([([1, 2, 3, 4],)], [("words", "u8", 4)])[0]
    assert [draw(generator) for _ in range(3)] == expected


def test_the_ziggurat_closes():
    areas = random.EDGES[1:-1] * np.diff(random.HEIGHTS)[1:]
    assert areas == pytest.approx(random.EDGES[0] * random.HEIGHTS[1], rel=1e-9)


@pytest.mark.parametrize("use_table", [True, False])
def test_waits_are_exponential_and_jumps_go_by_their_rates(use_table):
    rates, count = np.array([0.7, 0.0, 0.29, 0.009, 0.001]), 2_000_000
    model = network(*(f"-> X{i}; {rate}" for i, rate in enumerate(rates)))
    walker, _ = one_jump(model, use_table, order=" + ".join(model.variables))
    ends = walker.record(np.zeros((count, len(rates))), times=[np.inf], high=1)
    stderr = np.sqrt(rates * (1 - rates) / count)
    assert agrees(ends.states.mean(axis=0)[0], stderr, rates)
    assert not agrees(ends.states.mean(axis=0)[0], stderr, rates * [1, 1, 1, 1.07, 1])
    assert stats.kstest(ends.clocks, "expon").pvalue > 1e-5
    assert stats.kstest(ends.clocks * 1.01, "expon").pvalue < 1e-5
    beyond = count * np.exp(-random.EDGES[1])
    assert agrees(np.sum(ends.clocks > random.EDGES[1]), np.sqrt(beyond), beyond)


def test_the_table_keeps_a_jump_of_probability_1e_minus_12():
    walker, _ = one_jump(network("-> X; 0.6", "-> Y; 1e-12", "-> Z; 0.4"), use_table=True)
    left_over = np.mean(walker.machine()["details"][0]["cells"] > 2)
    remainders = walker.machine()["branches"]["remainders"][:3]
    share = np.diff(remainders)[0] / remainders[-1]
    assert left_over * share == pytest.approx(1e-12, rel=1e-4, abs=0)


@pytest.mark.parametrize("name", [*FUNCTIONS, "pow"])
def test_kernels_and_numpy_agree_on_every_function(name):
    arguments = {"min": "X, 2, 5", "max": "2, X, 1", "where": "X - 3, 4, X / 7", "pow": "X, 0.3"}
    expression = f"{name}({arguments.get(name, 'X / 7')}) - 2*X**2 / (1 + X)"
    model = network("-> X; 1", initial={"X": 2})
    assert one_jump(model, False, order=expression)[1].orders[0] == pytest.approx(
        model.evaluate(expression, [3])[0]
    )


@pytest.mark.parametrize("test", [*COMPARISONS, "and", "or", "and not"])
def test_kernels_and_numpy_agree_on_every_condition(test):
    others = ["2", "3", "4", "0", "(0/(X - 3))"]
    expression = " + ".join(f"{2**i}*(X {test} {other})" for i, other in enumerate(others))
    model = network("-> X; 1", initial={"X": 2})
    assert one_jump(model, False, order=expression)[1].orders[0] == model.evaluate(expression, [3])[0]


def test_a_full_table_starts_afresh_without_changing_the_path(monkeypatch):
    model, times = sl.genetic_switch(), np.linspace(0, 2000, 50)
    roomy = sl.simulate(model, times, rng=1)
    monkeypatch.setattr(layout, "ROWS", 30)
    assert sl.simulate(model, times, rng=1).identical(roomy)
    assert len(np.unique(model.as_states(roomy), axis=0)) > 30


def test_a_full_table_of_averages_starts_afresh_without_changing_the_path(monkeypatch):
    lines = ["2 A -> D; A*(A - 1)", "D -> 2 A; 50*D", "-> A; 5000", "D -> ; 0.1*D"]
    model = sl.eliminate(network(*lines), ["r0", "r1"])
    roomy = sl.simulate(model, range(10), runs=2, rng=1, workers=1)
    assert roomy["A + 2*D"].max() > 10_000
    monkeypatch.setattr(layout, "ROWS", 1_024)
    assert sl.simulate(model, range(10), runs=2, rng=1, workers=1).identical(roomy)


def test_python_is_asked_for_blocks_of_averages_and_not_for_states(monkeypatch):
    lines = ["2 A -> D; A*(A - 1)", "D -> 2 A; 50*D", "-> A; 500", "D -> ; D", "-> Y; 30*A", "Y -> ; Y"]
    model = sl.eliminate(network(*lines), ["r0", "r1"])
    calls = []
    add = Walker._add_averages
    monkeypatch.setattr(Walker, "_add_averages", lambda *args: calls.append(1) or add(*args))
    data = sl.simulate(model, np.linspace(0, 100, 20_000), rng=1)
    assert 0 < len(calls) < 30 and len(np.unique(model.as_states(data), axis=0)) > 10_000


def test_each_kind_of_network_gets_its_kernel():
    crowded = network(*(line for s in "XYZ" for line in (f"-> {s}; 3000", f"{s} -> ; {s}")))
    for model, expected in [
        (sl.genetic_switch(), (True, False)),
        (crowded, (False, False)),
        (promoter(), (True, True)),
        (
            sl.Network([*promoter().reactions, sl.Reaction("Y", "-> Y", k=3000)], initial={"G0": 1}),
            (False, True),
        ),
    ]:
        with Walkers(model, Watch()).lend(Meter()) as walker:
            assert (walker.machine()["uses_table"], has_gates(walker)) == expected


@pytest.mark.parametrize("kernel", ["table", "graph", "gates", "table and gates"])
@pytest.mark.parametrize("reduced", [False, True])
def test_every_kernel_gives_the_exact_distribution(kernel, reduced):
    def model_with(speed):
        model = promoter(speed=speed)
        if not reduced:
            return model
        pairing = [sl.Reaction("pair", "2 X <-> D", k=(1, 5))]
        return sl.eliminate(sl.Network([*model.reactions, *pairing], initial={"G0": 1}), ["pair"])

    model = model_with(1)
    order = "X + 2*D" if reduced else "X"
    walker = walker_for(model, Watch(model.resolve(order)), kernel)
    counts = walker.record(np.tile(model.initial_state, (40_000, 1)), times=[0.3]).orders
    for speed, expected in [(1, True), (1.05, False)]:
        exact = sl.solve(model_with(speed), times=[0.3]).relaxation(order)[0]
        assert mean_agrees(counts, float((exact * exact[order]).sum())) == expected


@pytest.mark.parametrize("kernel", ["table", "graph", "gates", "table and gates"])
def test_every_kernel_steers_without_bias(kernel):
    model = promoter()
    climb = sl.Transition("X", a=3, b=9)
    way = course(model, climb)
    guide = make_guide(
        model, way, sl.solve(network("-> X; 4", "X -> ; X"), climb), model.initial_state + [[0] * 40 + [2]]
    )
    walker = walker_for(model, Watch(way.order, guide=guide), kernel)
    exact = sl.solve(model, climb)
    row = np.flatnonzero((model.evaluate("X", exact.states) == 5) & (model.evaluate("G2", exact.states) == 1))
    starts = np.tile(exact.states[row], (20_000, 1))
    weights = walker.guide_values(starts) * np.exp(walker.run(starts, high=way.b, steered=True).clocks)
    assert mean_agrees(weights, exact.committor[row]) and not mean_agrees(
        weights, 1.15 * exact.committor[row]
    )


def test_a_new_model_compiles_nothing():
    for model in (sl.genetic_switch(), sl.genetic_switch("EO-ED1", mu=0.4), network("-> X; exp(-X)")):
        sl.simulate(model, [1], rng=1)
    assert len(walks.run.signatures) == 1


def test_a_pause_does_not_alter_the_path(monkeypatch):
    halve = sl.Event("halve", when="X > 40", set={"X": "binomial(X, 0.5)"})
    models = [
        sl.genetic_switch("ED2"),
        network("-> X; 3000", "-> Y; 3000"),
        network("-> X; 30", events=[halve]),
    ]
    whole = [sl.simulate(model, range(20), runs=2, rng=1) for model in models]
    rate = sl.ffs(models[0], FLIP, rel_error=0.2, rng=1)
    monkeypatch.setattr("switchlib.simulation.walker.STRIDE", 97)
    for model, expected in zip(models, whole, strict=True):
        assert sl.simulate(model, range(20), runs=2, rng=1).identical(expected)
    assert sl.ffs(models[0], FLIP, rel_error=0.2, rng=1).rate == rate.rate


def test_a_species_in_thousands_of_laws():
    """Too many rates depend on each other to be listed."""
    hub = [line for i in range(1_100) for line in (f"H -> X{i}; H", f"X{i} + H -> 2 H; 1e-30*X{i}*H")]
    left = sl.simulate(network(*hub, initial={"H": 5_000}), [1 / 1_100], runs=20, rng=1)["H"].values[:, 0]
    assert mean_agrees(left, 5_000 / np.e) and not mean_agrees(left, 1.05 * 5_000 / np.e)
