import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import network

import switchlib as sl
from switchlib.reduction import listing, partition, work
from switchlib.reduction.budget import OverBudget, budgeted


def pair(law="C", reverse="C"):
    lines = ["A + B -> C; A*B / 100", f"C -> A + B; {reverse}", "-> A; 1", "-> B; 1", f"C -> ; {law}"]
    return sl.eliminate(network(*lines), ["r0", "r1"])


class Stop(Exception):
    pass


@pytest.mark.parametrize("model", [pair(), pair("C**2"), pair("sqrt(C * A)"), pair(reverse="abs(C)")])
def test_the_total_does_not_depend_on_order_threads_or_earlier_calls(model):
    keys = np.random.default_rng(1).integers(0, 300, (20, 2))
    model.propensities(keys)
    totals = []
    for order, threads in [(keys, 1), (np.vstack([keys[::-1], keys]).repeat(2, axis=0), 4)]:
        copy = budgeted(model, 1e6)
        (means,) = copy.jumps.averages
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(means.block, order, [work.carry_on] * len(order)))
        totals.append(copy._budget.spent)
    assert totals[0] == totals[1] > 0
    assert np.array_equal(copy.propensities(keys), model.propensities(keys))


def test_work_is_charged_before_it_is_done(monkeypatch):
    copy = pickle.loads(pickle.dumps(budgeted(pair(), 1_000)))
    assert copy.propensities([500, 500]).all()
    monkeypatch.delattr(partition, "_fill")
    with pytest.raises(OverBudget, match="max_work=1000"):
        copy.propensities([3_300, 3_300])


def test_a_binding_group_too_large_for_the_recursion_is_charged():
    copy = budgeted(pair(), 1_000)
    with pytest.raises(OverBudget):
        copy.propensities([[50_000 + n, 50_000] for n in range(100)])


def test_linear_means_are_free():
    full = network("-> M; 1 / (1 + P)", "M -> ; M", "-> P; M")
    copy = budgeted(sl.eliminate(full, ["r0", "r1"]), 1e-3)
    assert copy.propensities(np.arange(10**5)[:, None])[-1, 0] == pytest.approx(1e-5)


def test_a_growing_grid_can_be_stopped_and_is_none_the_worse():
    model = pair()
    (means,) = model.jumps.averages
    calls = []

    def check():
        calls.append(None)
        if len(calls) == 3:
            raise Stop

    with pytest.raises(Stop):
        means.block(np.array([3_300, 3_300]), check)
    assert np.array_equal(model.propensities([200, 300]), pair().propensities([200, 300]))


def test_a_long_elimination_can_be_stopped(monkeypatch):
    (means,) = pair(reverse="abs(C)").jumps.averages
    started = threading.Event()
    released = threading.Event()

    def endless(*_):
        started.set()
        released.wait(60)

    def check():
        if started.is_set():
            raise Stop

    monkeypatch.setattr(work, "LONG_WORK", 0)
    monkeypatch.setattr(listing.gth, "eliminate", endless)
    with pytest.raises(Stop):
        means.block(np.array([30, 30]), check)
    released.set()
