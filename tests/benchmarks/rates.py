"""How fast are reduced models, steered walks and sweeps, and what do rates cost?

    python tests/benchmarks/rates.py [CASE...]

Times are CPU times on one thread, and speeds are compared within one run. The published models and the
larger phage are found through SWITCHLIB_OUTSIDE, and skipped without it. The exit status is 1 on a miss.
"""

import os
import runpy
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import psutil

import switchlib as sl
from switchlib.models.transition import course
from switchlib.rates.guide import make_guide
from switchlib.simulation import Meter, Walkers, Watch

OUTSIDE = Path(os.environ.get("SWITCHLIB_OUTSIDE", "nowhere"))
SMALL_PHAGE = Path(__file__).parents[1] / "comparison" / "conftest.py"
LARGE_PHAGE = OUTSIDE.parent / "networks" / "phage_lambda.py"
SMALL_FLIP = sl.Transition("lead", a=160, b=-90)
LARGE_FLIP = sl.Transition("lead", a=-230, b=100)
EVENTS = 2e7  # in a run that is timed
REPEATS = 3  # of which the fastest counts
POINTS = 1_000
SEEDS = 100
FLIP = sl.Transition("lambda", a=-25, b=25)
SETTINGS = [
    (20, {"kf": 2, "kb": 1.6, "kon": 30, "koff": 3, "mu": 0.33}),
    (25, {"kf": 1, "kb": 1, "kon": 1, "koff": 0.2}),
    (15, {"kf": 10, "kb": 10, "mu": 0.4}),
]


class Row(NamedTuple):
    measure: str
    value: float
    least: float = -np.inf
    most: float = np.inf


def timed(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return call(), time.process_time() - start


def named(network: sl.Network, *beginnings: str) -> list[str]:
    return [reaction.name for reaction in network.reactions if reaction.name.startswith(beginnings)]


def events_per_second(model: sl.Model) -> float:
    span = 1_000 * EVENTS / sl.simulate(model, [1_000], rng=0).attrs["events"]
    runs = [timed(partial(sl.simulate, model, [span], rng=seed, workers=1)) for seed in range(REPEATS)]
    return max(run.attrs["events"] / seconds for run, seconds in runs)


def reduced(path: Path, species: list[str]) -> Iterator[Row]:
    """Eliminate every reaction that changes one of some species."""
    with warnings.catch_warnings(action="ignore"):
        full = sl.read_model(path)
    fast = [channel.name for channel in full.channels if any(map(channel.change, species))]
    speed = events_per_second(full)
    yield Row("millions of events a second, in full", speed / 1e6)
    yield Row(
        "events a second, reduced over full", events_per_second(sl.eliminate(full, fast)) / speed, 1 / 3
    )


def steering(path: Path) -> Iterator[Row]:
    model = runpy.run_path(str(path))["phage_lambda"]()
    way = course(model, SMALL_FLIP)
    solved = sl.solve(
        sl.eliminate(model, named(model, "pair", "bind", "cooperate")), SMALL_FLIP, tolerance=1e-2
    )
    typical = model.as_states(sl.simulate(model, range(200, 2_000), rng=0))
    guide = make_guide(model, way, solved, typical)
    with Walkers(model, Watch(way.order, guide=guide)).lend(Meter()) as walker:
        exits = typical[walker.guide_values(typical) > 0][:32]
        runs = [timed(partial(walker.run, exits, high=way.b, steered=True)) for _ in range(REPEATS)]
    speed = max(ends.events / seconds for ends, seconds in runs)
    yield Row("millions of steered steps a second", speed / 1e6)
    yield Row("steps a second, steered over plain", speed / events_per_second(model), 1 / 2)


def rate(
    path: Path,
    flip: sl.Transition,
    fast: tuple[str, ...],
    known: tuple[float, float],
    error: float,
    limit: float,
) -> Iterator[Row]:
    """The time includes solving the guide. `known` is the rate from separate prototypes, and its error."""
    network = runpy.run_path(str(path))["phage_lambda"]()
    model = sl.eliminate(network, named(network, *fast)) if fast else network
    guide = sl.eliminate(network, named(network, "pair", "bind", "cooperate"))
    found, seconds = timed(partial(sl.guided_rate, model, flip, guide=guide, rel_error=error, rng=1))
    yield Row("rate", found.rate)
    yield Row("relative error", found.stderr / found.rate, most=error)
    yield Row("errors from the known rate", (found.rate - known[0]) / np.hypot(found.stderr, known[1]), -3, 3)
    yield Row("millions of events", found.events / 1e6)
    yield Row("seconds", seconds, most=limit)


def gain(method: str, least: float, _: Path) -> Iterator[Row]:
    """Brute force's events over the method's for the same variance, at the baseline and the default error."""
    switch = sl.genetic_switch()
    exact = sl.solve(switch, FLIP)
    guided = partial(sl.guided_rate, guide=sl.solve(sl.genetic_switch("ED2"), FLIP))
    found = [(sl.ffs if method == "ffs" else guided)(switch, FLIP, rng=seed) for seed in range(SEEDS)]
    rates, errors, events = np.array([(each.rate, each.stderr, each.events) for each in found]).T
    brute_force = exact.event_rates.sum().item() / exact.rate
    yield Row(
        "gain, by the errors given", brute_force / events.mean() / np.mean((errors / exact.rate) ** 2), least
    )
    yield Row("gain, by the scatter", brute_force / events.mean() / np.mean((rates / exact.rate - 1) ** 2))
    yield Row("errors from the exact rate", (rates.mean() - exact.rate) / rates.std() * SEEDS**0.5, -3, 3)


def guides(_: Path) -> Iterator[Row]:
    """The full switch under its own ED2, away from the baseline. A refusal ends the benchmark."""
    for edge, constants in SETTINGS:
        flip = sl.Transition("lambda", a=-edge, b=edge)
        switch = sl.genetic_switch(**constants)
        exact = sl.solve(switch, flip, tolerance=1e-3).rate
        guide = sl.solve(sl.genetic_switch("ED2", **constants), flip)
        found = [sl.guided_rate(switch, flip, guide=guide, rng=seed) for seed in range(20)]
        scores = [abs(each.rate - exact) / each.stderr for each in found]
        yield Row(f"most errors from the exact rate, at {constants}", max(scores), most=4)


def sweep(_: Path) -> Iterator[Row]:
    for scheme in ("ORN", "ED2"):
        model = sl.genetic_switch(scheme)
        memory = []
        start = time.process_time()
        for mu in np.linspace(0.25, 0.35, POINTS):
            sl.histogram(model.replace(parameters={"mu": mu}), "lambda", 1, rng=1)
            memory.append(psutil.Process().memory_info().rss / 1e6)
        yield Row(f"{scheme}: milliseconds a point", 1e3 * (time.process_time() - start) / POINTS, most=10)
        yield Row(f"{scheme}: MB gained after the first tenth", memory[-1] - memory[POINTS // 10], most=30)


CASES: dict[str, tuple[Path, Callable[[Path], Iterator[Row]]]] = {
    "sweep": (Path(), sweep),
    "ffs": (Path(), partial(gain, "ffs", 10)),
    "guided": (Path(), partial(gain, "guided", 357)),
    "guides": (Path(), guides),
    "35": (OUTSIDE / "models" / "BIOMD0000000035.xml", partial(reduced, species=["DA", "DR"])),
    "12": (OUTSIDE / "models" / "BIOMD0000000012.xml", partial(reduced, species=["X", "Y", "Z"])),
    "steering": (SMALL_PHAGE, steering),
    "phage": (
        SMALL_PHAGE,
        partial(rate, flip=SMALL_FLIP, fast=(), known=(1.68e-8, 8e-10), error=0.1, limit=180),
    ),
    "operator": (
        LARGE_PHAGE,
        partial(rate, flip=LARGE_FLIP, fast=("pair",), known=(1.41e-8, 3e-10), error=0.05, limit=60),
    ),
}


def main(names: list[str]) -> int:
    if unknown := [name for name in names if name not in CASES]:
        sys.exit(f"There is no case {unknown[0]!r}. Choose from: {', '.join(CASES)}.")
    switch = sl.genetic_switch("ED2")  # so that no case is charged for compiling
    sl.guided_rate(switch, FLIP, guide=switch, rng=0)
    sl.histogram(switch, "lambda", 1, rng=0)
    sl.simulate(switch, [1], rng=0)
    rows = []
    for name in names or CASES:
        path, measure = CASES[name]
        if path.exists():
            rows += [(name, *row) for row in measure(path)]
        else:
            print(f"{name}: skipped, for want of {path.name}")
    table = pd.DataFrame(rows, columns=["case", *Row._fields])
    table["met"] = table["value"].between(table["least"], table["most"])
    print(
        table.replace([-np.inf, np.inf], np.nan).to_string(
            index=False, na_rep="", float_format="{:.3g}".format
        )
    )
    return 0 if table["met"].all() else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
