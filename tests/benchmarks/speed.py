"""The simulator beside that of another commit: time for a jump, for a first call, and for setting up.

    python tests/benchmarks/speed.py [COMMIT]

Each version runs in a process of its own, from an empty cache, and they take turns. Times are CPU times on
one thread. The larger phage is found through SWITCHLIB_OUTSIDE, and skipped without it.
"""

import os
import resource
import runpy
import subprocess
import sys
import tempfile
import time
from functools import cache, partial
from pathlib import Path

import pandas as pd

import switchlib as sl

RELEASE = "2c0fbbf"
ROOT = Path(__file__).parents[2]
PHAGE = Path(os.environ.get("SWITCHLIB_OUTSIDE", "nowhere")).parent / "networks" / "phage_lambda.py"
COUNT = 3_000  # molecules of each species in a ring
REPEATS = 5  # of which the fastest counts


def ring(size, hill=None):
    reactions = []
    for i in range(size):
        here, after = f"X{i}", f"X{(i + 1) % size}"
        law = f"{2 * COUNT} / (1 + ({after} / {COUNT})**{hill})" if hill else COUNT
        reactions.append(sl.Reaction(f"make_{i}", f"-> {here}", propensity=law))
        reactions.append(sl.Reaction(f"remove_{i}", f"{here} + {after} -> {after}", k=1 / COUNT))
    return sl.Network(reactions, initial={f"X{i}": COUNT for i in range(size)})


def paired_ring():
    plain = ring(3)
    pairs = [sl.Reaction(f"pair_{x}", f"2 {x} <-> {x}_dimer", k=(1e-3, 10)) for x in plain.species]
    return sl.eliminate(
        sl.Network([*plain.reactions, *pairs], initial=plain.initial), [r.name for r in pairs]
    )


def phage(*fast):
    full = runpy.run_path(str(PHAGE))["phage_lambda"]()
    return sl.eliminate(full, [r.name for r in full.reactions if r.name.startswith(fast)]) if fast else full


def dividing():
    lines = [sl.Reaction("birth", "-> X", k=20), sl.Reaction("death", "X ->", k=0.1)]
    return sl.Network(lines, events=[sl.Event("division", every=1, set={"X": "binomial(X, 0.5)"})])


RUNS = {  # a model, and a time that takes about half a second
    "the switch": (sl.genetic_switch, 1e6),
    "its ED2": (partial(sl.genetic_switch, "ED2"), 3e7),
    "a ring of 6": (partial(ring, 3), 1_000),
    "a ring of 60": (partial(ring, 30), 60),
    "a ring with Hill laws": (partial(ring, 3, 2.5), 300),
    "a reduced ring": (paired_ring, 400),
    "division every 20 jumps": (dividing, 1e6),
}
if PHAGE.exists():
    RUNS |= {"phage": (phage, 6e3), "phage without pairing": (partial(phage, "pair"), 1e6)}


def seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


@cache
def model_of(name):
    return RUNS[name][0]()


def nanoseconds(name):
    start = time.process_time()
    events = sl.simulate(model_of(name), [RUNS[name][1]], rng=1, workers=1).attrs["events"]
    return 1e9 * (time.process_time() - start) / events


def set_up(reactions):
    return seconds(lambda: sl.simulate(ring(reactions // 2), [1e-9], rng=1, workers=1))


def sweep():
    """The megabytes by which 100 more models raise the peak."""
    peaks = []
    for points in (range(10), range(10, 110)):
        for point in points:
            sl.simulate(sl.genetic_switch("ED2", mu=0.25 + point / 1_000), [1e4], rng=1, workers=1)
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)
    return peaks[1] - peaks[0]


def first_solve(scheme):
    return seconds(lambda: sl.solve(sl.genetic_switch(scheme), sl.Transition("lambda", a=-25, b=25)).rate)


MEASURES = {  # and how often each is taken
    "first simulate, s": (lambda: seconds(lambda: sl.simulate(sl.genetic_switch(), [1], rng=1)), 1),
    "then a first solve, of ED2, s": (partial(first_solve, "ED2"), 1),
    "100 models in a sweep, MB": (sweep, 1),
    **{f"{name}, ns a jump": (partial(nanoseconds, name), REPEATS) for name in RUNS},
    **{f"set-up of {count:,} reactions, s": (partial(set_up, count), 2) for count in (300, 1_000, 3_000)},
    "peak memory, MB": (lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3, 1),
}


def serve(library, cache_folder):
    environment = os.environ | {"PYTHONPATH": str(library), "NUMBA_CACHE_DIR": str(cache_folder)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, __file__, "--serve"], env=environment, **pipes)


def ask(server, measure):
    print(measure, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def main(commit=RELEASE):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "switchlib"])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with serve(folder, Path(folder, "then")) as then, serve(ROOT, Path(folder, "now")) as now:
            rows = {}
            for measure, (_, repeats) in MEASURES.items():
                turns = [(ask(then, measure), ask(now, measure)) for _ in range(repeats)]
                rows[measure] = map(min, zip(*turns, strict=True))
    table = pd.DataFrame.from_dict(
        {name: list(row) for name, row in rows.items()}, "index", columns=[commit, "now"]
    )
    print(table.assign(ratio=table["now"] / table[commit]).to_string(float_format="{:.3g}".format))


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        for line in sys.stdin:
            print(MEASURES[line.strip()][0](), flush=True)
    else:
        main(*sys.argv[1:])
