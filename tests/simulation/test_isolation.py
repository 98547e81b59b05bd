"""A call keeps nothing, depends on nothing before it, and holds its result once."""

import gc
import tracemalloc
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
import xarray as xr
from support import agrees, mean_agrees, network

import switchlib as sl
from switchlib.simulation.layout import Layout


@pytest.mark.slow
def test_a_guided_rate_does_not_depend_on_the_guide_before():
    model = network("-> X; 2", "X -> ; 0.5*X", "-> Y; 2", "Y -> ; 2*Y")
    swapped = network("-> Y; 2", "Y -> ; 0.5*Y", "-> X; 2", "X -> ; 2*X")
    climb = sl.Transition("X + Y", a=5, b=14)
    exact = sl.solve(model, climb)
    first = sl.guided_rate(model, climb, guide=exact, rel_error=0.02, rng=1)
    with suppress(sl.SamplingError):  # it is a very poor guide
        sl.guided_rate(model, climb, guide=sl.solve(swapped, climb), rng=1)
    again = sl.guided_rate(model, climb, guide=exact, rel_error=0.02, rng=1)
    assert again.to_xarray().identical(first.to_xarray())
    assert agrees(again.rate, again.stderr, exact.rate)
    assert not agrees(again.rate, again.stderr, 1.2 * exact.rate)


@pytest.mark.parametrize("call", [sl.solve, lambda model: sl.simulate(model, [1])])
def test_a_subclass_cannot_give_one_solver_other_laws(call):
    class Doubled(sl.Network):
        def propensities(self, states):
            return super().propensities(states) * [2, 1]

    with pytest.raises(ValueError, match="Doubled overrides propensities.*laws"):
        call(Doubled(network("-> X; 5", "X -> ; X").reactions))


@pytest.mark.parametrize("scheme", ["ORN", "ED2"])
def test_a_sweep_keeps_no_tables_even_without_the_garbage_collector(scheme, monkeypatch):
    made = []
    lay_out = Layout.machine

    def watched(*args, **options):
        machine = lay_out(*args, **options)
        made.append(weakref.ref(machine.base))
        return machine

    monkeypatch.setattr(Layout, "machine", watched)
    sl.histogram(sl.genetic_switch(scheme), "lambda", 10, rng=1)  # compiling may hold on to arguments
    made.clear()
    models = [sl.genetic_switch(scheme, mu=mu) for mu in np.linspace(0.3, 0.4, 5)]
    gc.disable()
    try:
        results = [sl.histogram(model, "lambda", 10, runs=4, rng=1) for model in models]
        assert len(made) >= 2 * len(results) and not any(array() is not None for array in made)
    finally:
        gc.enable()


@pytest.mark.slow
@pytest.mark.parametrize("pool", [False, True])
def test_a_large_result_is_held_once(pool):
    model = network(*(f"-> X{i}; 1e-9" for i in range(20)), observables={"both": "X0 + X1"})
    with ThreadPoolExecutor(2) as threads:
        options = {"executor": threads if pool else None, "workers": 2, "rng": 1}
        sl.simulate(model, [1], **options)

        def peak(runs):
            tracemalloc.start()
            data = sl.simulate(model, range(2000), runs=runs, **options)
            used = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            return np.array([used, data.nbytes])

        used, size = peak(1200) - peak(200)  # tables are reserved, and counted here, whatever the size
    assert used < 1.5 * size


@pytest.mark.parametrize("births", [0, 1e-6])  # the table, and the direct method
def test_short_stays_are_not_rounded_away_late_in_a_run(births):
    lines = ["G0 -> G1; 1e-6*G0", "G1 -> G0; 1e6*G1", f"-> X; {births}"]
    shares = sl.histogram(network(*lines, initial={"G0": 1}), "G1", 1e11, runs=8, rng=1).sel(G1=1)
    assert mean_agrees(shares, 1e-12) and not mean_agrees(shares, 0.97e-12)


@pytest.mark.parametrize("call", [sl.solve, lambda model: sl.simulate(model, [100], rng=1)])
def test_a_count_past_the_range_of_floats_is_an_error(call):
    with pytest.raises(sl.LimitError, match="'r0' would take a count.*smaller volume"):
        call(network("-> X; 1", initial={"X": 2**53 - 5}))


@pytest.mark.parametrize("rng", [2**63, 2**100, [42, 1], np.array([42, 1]), np.random.PCG64(3), None])
def test_a_stored_seed_repeats_the_run(rng, tmp_path):
    model = network("-> X; 1000")
    sl.simulate(model, [1, 2], runs=3, rng=rng).to_netcdf(tmp_path / "runs.nc")
    stored = xr.load_dataset(tmp_path / "runs.nc")
    assert sl.simulate(model, [1, 2], runs=3, rng=stored.attrs["seed"]).equals(stored)
    assert not sl.simulate(model, [1, 2], runs=3, rng=[42, 2]).equals(stored)


@pytest.mark.parametrize("rng", [-1, 0.5, "one", [], [1, -1], [[1]], [1, [2]]])
def test_a_bad_seed_is_named(rng):
    with pytest.raises(ValueError, match="rng"):
        sl.simulate(network("-> X; 1"), [1], rng=rng)
