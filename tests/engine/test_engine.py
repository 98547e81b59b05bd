import numba
import numpy as np
import pytest
from scipy import stats
from support import agrees, network

import switchlib as sl
from switchlib.engine import engine, random
from switchlib.engine.engine import Engine, Watch, new_meter
from switchlib.engine.walk import FOREVER
from switchlib.expressions.tree import FUNCTIONS
from switchlib.sampling.trials import run_trials


def one_jump(model, use_table, count=1, order="0"):
    """The engine, and where `count` walkers are after one jump."""
    built = Engine(model, Watch(model.resolve(order)), use_table)
    starts = np.tile(model.initial_state, (count, 1))
    return built, run_trials(
        built.chain(new_meter(FOREVER)), starts, random.stream_key(1), most=1, timed=True
    )


def test_the_generator_is_xoshiro256_plus_plus():
    @numba.njit
    def first_three(words):
        words, a = random.next_bits(random.load(words))
        words, b = random.next_bits(words)
        return a, b, random.next_bits(words)[1]

    # Worked out from the published recurrence, with Python's integers.
    state, mask, expected = [1, 2, 3, 4], 2**64 - 1, []
    for _ in range(3):
        total, shifted = (state[0] + state[3]) & mask, state[1] << 17 & mask
        expected.append(((total << 23 | total >> 41) + state[0]) & mask)
        for target, source in [(2, 0), (3, 1), (1, 2), (0, 3)]:
            state[target] ^= state[source]
        state[2] ^= shifted
        state[3] = (state[3] << 45 | state[3] >> 19) & mask
    assert list(first_three(np.array([1, 2, 3, 4], np.uint64))) == expected


def test_the_ziggurat_closes():
    areas = random.EDGES[1:-1] * np.diff(random.HEIGHTS)[1:]
    assert areas == pytest.approx(random.EDGES[0] * random.HEIGHTS[1], rel=1e-9)


@pytest.mark.parametrize("use_table", [True, False])
def test_waits_are_exponential_and_jumps_go_by_their_rates(use_table):
    rates, count = np.array([0.7, 0.0, 0.29, 0.009, 0.001]), 2_000_000
    _, ends = one_jump(network(*(f"-> X{i}; {rate}" for i, rate in enumerate(rates))), use_table, count)
    stderr = np.sqrt(rates * (1 - rates) / count)
    assert agrees(ends.states.mean(axis=0), stderr, rates)
    assert not agrees(ends.states.mean(axis=0), stderr, rates * [1, 1, 1, 1.07, 1])
    assert stats.kstest(ends.clocks, "expon").pvalue > 1e-5
    assert stats.kstest(ends.clocks * 1.01, "expon").pvalue < 1e-5
    beyond = count * np.exp(-random.EDGES[1])
    assert agrees(np.sum(ends.clocks > random.EDGES[1]), np.sqrt(beyond), beyond)


def test_the_table_keeps_a_jump_of_probability_1e_minus_12():
    built, _ = one_jump(network("-> X; 0.6", "-> Y; 1e-12", "-> Z; 0.4"), use_table=True)
    table = built.chain(new_meter(0)).table
    left_over = np.mean(table.channels[:64] > 2)
    share = np.diff(table.remainders[0])[0] / table.remainders[0, -1]
    assert left_over * share == pytest.approx(1e-12, rel=1e-4, abs=0)


@pytest.mark.parametrize("name", [*FUNCTIONS, "pow"])
def test_kernels_and_numpy_agree_on_every_function(name):
    arguments = {"min": "X, 2, 5", "max": "2, X, 1", "where": "X - 3, 4, X / 7", "pow": "X, 0.3"}
    expression = f"{name}({arguments.get(name, 'X / 7')}) - 2*X**2 / (1 + X)"
    model = network("-> X; 1", initial={"X": 2})
    assert one_jump(model, False, order=expression)[1].orders[0] == pytest.approx(
        model.evaluate(expression, [3])[0]
    )


def test_a_full_table_starts_afresh_without_changing_the_path(monkeypatch):
    model, times = sl.genetic_switch(), np.linspace(0, 2000, 50)
    roomy = sl.simulate(model, times, rng=1)
    monkeypatch.setattr(engine, "TABLE_MEMORY", 20_000)
    monkeypatch.setattr(engine, "_idle", [])
    assert sl.simulate(model, times, rng=1).identical(roomy)
    assert len(engine._idle[0][1].chain(new_meter(0)).table.rows) < 40


def test_each_kind_of_network_gets_its_kernel():
    crowded = network(*(line for s in "XYZ" for line in (f"-> {s}; 3000", f"{s} -> ; {s}")))
    for model, expected in [(sl.genetic_switch(), True), (crowded, False)]:
        with engine.borrowed(model, Watch(), new_meter(0)) as chain:
            assert chain.use_table == expected


def test_a_new_model_compiles_nothing():
    from switchlib.sampling.simulate import _record

    for model in (sl.genetic_switch(), sl.genetic_switch("EO-ED1", mu=0.4), network("-> X; exp(-X)")):
        sl.simulate(model, [1], rng=1)
    assert len(_record.signatures) == 1
