"""Run a sampler's tasks on threads or on any executor, under one budget and one line of progress."""

import os
import threading
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, FIRST_EXCEPTION, Executor, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from switchlib.errors import LimitError, whole
from switchlib.progress import Progress
from switchlib.seeds import stream_key
from switchlib.simulation import FOREVER, Meter, Spent, Walker, Walkers

MAX_EVENTS = 10**13
MAX_RATE_EVENTS = 10**11  # lower, since a target may be out of reach without any sign of it
TASKS_PER_THREAD = 4  # so that one slow task does not leave the other threads idle
REMOTE_TASKS = 256
POLL = 0.1  # seconds between looks at the meters

Result = TypeVar("Result")


def cores() -> int:
    """How many cores this process may use. As in Python 3.13, ``PYTHON_CPU_COUNT`` overrides that."""
    stated = os.environ.get("PYTHON_CPU_COUNT", "")
    if stated.isdecimal() and int(stated):
        return int(stated)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _perform(
    walkers: Walkers, task: Callable[..., Result], item: Any, meter: Meter, call: str
) -> tuple[Result, int]:
    """`call` is unique, or Dask would take this for an equal task that was cancelled."""
    with walkers.lend(meter) as walker:
        return task(walker, item), meter.events


class Runner:
    """Use it in a ``with`` block. `events` counts what all its tasks have done.

    Tasks always run off the calling thread, which stays free to notice Ctrl-C. The kernels
    release the GIL, so threads use all the cores with no processes to start or leave behind.
    """

    def __init__(self, max_events: float | None, workers: int | None, executor: Executor | None) -> None:
        self.budget = FOREVER if max_events is None else min(whole("max_events", max_events), FOREVER)
        self.workers = cores() if workers is None else whole("workers", workers)
        if executor is not None and not isinstance(executor, Executor):
            raise ValueError(
                f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}. "
                "For Dask, pass client.get_executor()."
            )
        self.is_local = executor is None
        self.executor = executor or ThreadPoolExecutor(self.workers, "switchlib")
        self.events = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.is_local:
            self.executor.shutdown(cancel_futures=True)

    def batches(self, count: int) -> list[slice]:
        """Split `count` independent runs into tasks."""
        tasks = min(count, TASKS_PER_THREAD * self.workers if self.is_local else REMOTE_TASKS)
        return [slice(count * i // tasks, count * (i + 1) // tasks) for i in range(tasks)]

    def map(
        self,
        label: str,
        walkers: Walkers,
        task: Callable[..., Any],
        items: Sequence[Any],
        keep: Callable[[int, Any], Any] = lambda number, result: result,
    ) -> list[Any]:
        """``task(walker, item)`` for each item, in order; or what `keep` makes of each as it comes."""
        results = [None] * len(items)
        stop = threading.Event()
        meters = [Meter(self.budget - self.events, stop=stop) for _ in items]
        call = uuid.uuid4().hex
        waiting = {}
        try:
            with Progress(label, total=len(items)) as progress:
                for number, item in enumerate(items):
                    future = self.executor.submit(_perform, walkers, task, item, meters[number], call)
                    waiting[future] = number
                while waiting:
                    # Waking for every short task would take the GIL from local threads.
                    done = wait(waiting, POLL, FIRST_EXCEPTION if self.is_local else FIRST_COMPLETED).done
                    for future in done:
                        result, events = future.result()
                        self.events += events
                        number = waiting.pop(future)
                        results[number] = keep(number, result)
                    events = self.events + sum(meters[number].events for number in waiting.values())
                    if events > self.budget:
                        raise Spent
                    progress.update(f"{events:.2e} events", finished=len(done))
            return results
        except Spent as spent:
            error = LimitError(
                f"The budget of {self.budget:,} events ran out in the {label}. Raise "
                "max_events=, ask for less, or eliminate the fastest reactions."
            )
            error.stages = spent.stages
            raise error from None
        finally:
            stop.set()
            for future in waiting:
                future.cancel()


class SeededRunner(Runner):
    """For a calculation of many steps. Each task gets a walker and a generator with streams of their own."""

    def __init__(
        self, seed: int, max_events: float | None, workers: int | None, executor: Executor | None
    ) -> None:
        super().__init__(max_events, workers, executor)
        self.seed = seed
        self.steps = 0

    def for_each(
        self, label: str, walkers: Walkers, task: Callable[..., Result], items: Sequence[Any]
    ) -> list[Result]:
        """``task(walker, rng, item)`` for each item, in order."""
        self.steps += 1
        return self.map(label, walkers, partial(_seeded, task, self.seed, self.steps), list(enumerate(items)))

    def once(self, label: str, walkers: Walkers, task: Callable[..., Result], item: Any) -> Result:
        """The same for one item."""
        return self.for_each(label, walkers, task, [item])[0]


def _seeded(
    task: Callable[..., Result], seed: int, step: int, walker: Walker, item: tuple[int, Any]
) -> Result:
    key = stream_key(seed, step, item[0])
    walker.seed(key)
    return task(walker, np.random.default_rng(key), item[1])
