import multiprocessing
import os
import pickle
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from unittest import mock

import numpy as np
import pytest
from support import FLIP, network

import switchlib as sl
from switchlib.simulation import runner

MODEL = sl.genetic_switch("ED2")
CALLS = {
    "simulate": lambda **options: sl.simulate(MODEL, np.arange(0, 500, 50), runs=10, rng=1, **options),
    "histogram": lambda **options: sl.histogram(MODEL, "lambda", 500, runs=10, rng=1, **options),
    "ffs": lambda **options: sl.ffs(MODEL, FLIP, rel_error=0.2, rng=1, **options).to_xarray(),
    "guided": lambda **options: sl.guided_rate(MODEL, FLIP, guide=MODEL, rng=1, **options).to_xarray(),
}


@pytest.mark.slow
def test_processes_give_the_local_result_and_pass_on_errors():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for call in CALLS.values():
            assert call(executor=pool).identical(call(workers=3))
        with pytest.raises(ValueError, match="negative"):
            sl.simulate(network("X -> ; 1"), [100], executor=pool)
        with pytest.raises(sl.LimitError, match="max_events") as spent:
            sl.ffs(MODEL, FLIP, max_events=1e6, rng=1, executor=pool)
        assert len(pickle.loads(pickle.dumps(spent.value)).stages) > 0


@pytest.mark.slow
def test_dask_gives_the_local_result_even_when_a_worker_is_killed():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        for call in CALLS.values():
            assert call(executor=client.get_executor()).identical(call(workers=1))

        # Ctrl-C cancels the tasks. Equal ones that follow at once must not be taken for them.
        def interrupt(*_, **__):
            raise KeyboardInterrupt

        for _ in range(5):
            with mock.patch.object(runner, "wait", interrupt), pytest.raises(KeyboardInterrupt):
                CALLS["simulate"](executor=client.get_executor())
            assert CALLS["simulate"](executor=client.get_executor()).identical(CALLS["simulate"]())

        def long_run(**options):
            return sl.ffs(sl.genetic_switch(), FLIP, rel_error=0.2, rng=2, **options).to_xarray()

        workers = client.run(os.getpid)
        with ThreadPoolExecutor(1) as background:
            running = background.submit(long_run, executor=client.get_executor())
            while not (busy := [worker for worker, tasks in client.processing().items() if len(tasks) > 1]):
                assert not running.done()
                time.sleep(0.005)
            os.kill(workers[busy[0]], signal.SIGTERM if os.name == "nt" else signal.SIGKILL)
            assert not running.done()
            assert running.result().identical(long_run())
