"""Does `compare` reach the right verdicts on networks of real size, at its defaults, and how soon?

    python tests/benchmarks/verdicts.py [CASE...]

Each case runs in a process of its own, which gives its time and its peak memory. The published models are
found through SWITCHLIB_OUTSIDE, and skipped without it. The exit status is 1 if a case misses its verdict.
"""

import os
import resource
import runpy
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import pandas as pd

import switchlib as sl

TESTS = Path(__file__).parents[1] / "comparison"
OUTSIDE = Path(os.environ.get("SWITCHLIB_OUTSIDE", "nowhere"))
SEEDS = 36  # networks for each kind of question
CALIBRATION_EVENTS = 2e8
STARTS = {
    483: {"initial": {"Da": 1, "Db": 1}, "fixed": ["ESA", "ESB"]},
    487: {"initial": {"S1": 1, "S4": 1, "S2": 50, "S5": 50}},
}


def phage(path: Path, transition: sl.Transition) -> bool:
    """Dimerisation with binding is unsafe for the rate, and dimerisation alone gets a ratio."""
    result = sl.compare(runpy.run_path(str(path))["phage_lambda"](), transition, rng=1)
    print(result)
    both = result.table.loc["dimerisation + binding (master)"]
    alone = result.table.loc["dimerisation (master)"]
    return both["rate_verdict"].startswith("unsafe") and alone["ratio_error"] > 0


def biomodel(path: Path, number: int) -> bool:
    """Each reduction with master-equation averages is safe or unsafe, unless it does not exist.

    For the models in more/, a plain reason will do instead.
    """
    needs_verdict = path.parent.name == "models"
    with warnings.catch_warnings(action="ignore"):
        net = sl.read_model(path).replace(**STARTS.get(number, {}))
    try:
        result = sl.compare(net, rng=1)
    except ValueError as error:  # a fault of the model, such as a count that goes negative
        print(f"Refused: {error}")
        return not needs_verdict
    print(result)
    rows = result.table.query("averages == 'master'")
    is_decided = rows["verdict"].isin(["safe", "unsafe", "failed"])
    return bool((is_decided if needs_verdict else is_decided | (rows["note"] != "")).all())


def calibration(on_the_line: bool) -> bool:
    """Few verdicts are wrong. On the line, where the exact error equals the tolerance, any verdict is."""
    tools = runpy.run_path(str(TESTS / "calibration.py"))
    kinds = [kind for kind in tools["KINDS"] if not (on_the_line and kind == "chosen times")]
    events = CALIBRATION_EVENTS / (5 if on_the_line else 1)
    trials = tools["study"](kinds, range(SEEDS), events, on_the_line=on_the_line)
    tally = pd.crosstab(trials["kind"], trials["verdict"], margins=True)
    tally = tally.reindex(columns=["safe", "unsafe", "undecided", "All"], fill_value=0)
    if on_the_line:
        print(tally)
        return bool(tally.loc["All", ["safe", "unsafe"]].max() <= 0.06 * len(trials))
    print(tally.assign(wrong=pd.crosstab(trials["kind"], trials["wrong"], margins=True).get(True, 0)))
    print(f"Within two errors of the exact value: {(trials['miss'].abs() <= 2).mean():.1%}")
    return bool(trials["wrong"].mean() <= 0.01 and (trials["verdict"] == "undecided").mean() <= 0.1)


def cases() -> dict[str, tuple[Path, Callable[[], bool]]]:
    """Each case, with the file that it needs."""
    found = {}
    for name, path, transition in [
        ("phage", TESTS / "conftest.py", sl.Transition("lead", a=160, b=-90)),
        ("operator", OUTSIDE.parent / "networks" / "phage_lambda.py", sl.Transition("lead", a=-230, b=100)),
    ]:
        found[name] = path, partial(phage, path, transition)
    for folder, numbers in {"models": (12, 35, 483, 487), "more": (289, 405, 475, 478, 587, 625)}.items():
        for number in numbers:
            path = OUTSIDE / folder / f"BIOMD{number:010d}.xml"
            found[str(number)] = path, partial(biomodel, path, number)
    found["calibration"] = TESTS, partial(calibration, False)
    found["line"] = TESTS, partial(calibration, True)
    return found


def measure(case: Callable[[], bool]) -> dict[str, object]:
    start = time.monotonic()
    is_met = case()
    sys.stdout.flush()
    usage = resource.getrusage(resource.RUSAGE_SELF)
    return {
        "met": bool(is_met),
        "wall (s)": round(time.monotonic() - start),
        "CPU (s)": round(usage.ru_utime + usage.ru_stime),
        "memory (GB)": round(usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), 1),
    }


def main(names: list[str]) -> int:
    known = cases()
    if set(names) - set(known):
        sys.exit(f"The cases are {', '.join(known)}.")
    rows = {}
    for name in names or known:
        path, case = known[name]
        print(f"\n=== {name}", flush=True)
        if not path.exists():
            print(f"Skipped: there is no {path}.")
            continue
        with ProcessPoolExecutor(1) as process:
            rows[name] = process.submit(measure, case).result()
        print(rows[name], flush=True)
    print(f"\n{pd.DataFrame.from_dict(rows, orient='index')}")
    return int(not all(row["met"] for row in rows.values()))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
