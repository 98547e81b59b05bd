"""Sampled verdicts beside exact ones, on random networks that are small enough to solve.

The truth comes from `solve` alone. `tests/benchmarks/verdicts.py` runs the same study at length.
"""

import warnings

import numpy as np
import pandas as pd

import switchlib as sl
from switchlib import Reaction


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def dimers(rng):
    """Only monomers decay, and the pairing may be slow."""
    speed = between(rng, 0.01, 3)
    reactions = [
        Reaction("make", "-> A", k=between(rng, 2, 6)),
        Reaction("fast", "2 A <-> A2", k=(speed * between(rng, 0.2, 1), speed)),
        Reaction("decay", "A ->", k=1),
    ]
    return sl.Network(reactions, observables={"x": "A + 2*A2"}), ["fast"]


def gene(rng):
    """A protein that turns its own gene up or down."""
    speed, size = between(rng, 0.3, 30), between(rng, 10, 40)
    free, bound = rng.permutation([size, size * between(rng, 0.1, 0.5)])
    reactions = [
        Reaction("fast", "G + P <-> GP", k=(2 * speed / size, speed)),
        Reaction("make", "-> P", f"{free} * G + {bound} * GP"),
        Reaction("decay", "P ->", k=1),
    ]
    return sl.Network(reactions, initial={"G": 1}, observables={"x": "P + GP"}), ["fast"]


def transcripts(rng):
    """Bursts, small or large."""
    burst, life = between(rng, 0.03, 3), between(rng, 0.03, 0.2)
    reactions = [
        Reaction("fast", "<-> M", k=(between(rng, 8, 30) / burst, 1 / life)),
        Reaction("translate", "M -> M + P", k=burst / life),
        Reaction("decay", "P ->", k=1),
    ]
    return sl.Network(reactions, observables={"x": "P"}), ["fast"]


def assay(rng):
    """A closed enzyme assay, which comes to rest."""
    speed = between(rng, 0.1, 10)
    reactions = [
        Reaction("fast", "E + S <-> ES", k=(speed * between(rng, 0.03, 0.3), speed)),
        Reaction("convert", "ES -> E + P", k=1),
    ]
    initial = {"E": int(rng.integers(2, 8)), "S": int(rng.integers(20, 60))}
    return sl.Network(reactions, initial=initial, observables={"x": "P"}), ["fast"]


# Each kind of question, with the networks that it suits. A little memory leaves the reduction solved.
KINDS = {
    "long run": ([dimers, gene, transcripts], "distance"),
    "given times": ([dimers, gene, transcripts], "distance"),
    "chosen times": ([assay], "distance"),
    "rate": ([dimers, gene, transcripts], "ratio"),
    "passage time": ([dimers, gene, transcripts, assay], "ratio"),
}


def question(kind, net):
    """The options of `compare` that ask it."""
    if kind == "given times":
        return {"times": [0.3, 1, 3]}
    if kind not in ("rate", "passage time"):
        return {}
    exact = sl.solve(net)
    if not exact.event_rates.any():
        return {"transition": sl.Transition("x", b=round(0.8 * exact.mean("x")))}
    below = exact.distribution("x").cumsum().to_series()
    middle, tail = (int((below > share).idxmax()) for share in (0.5, 0.9995 if kind == "rate" else 0.9))
    return {"transition": sl.Transition("x", a=middle if kind == "rate" else None, b=tail)}


def truth(kind, net, reduced, transition, times):
    """The exact distance or ratio."""
    if kind in ("rate", "passage time"):
        true, found = (sl.solve(model, transition) for model in (net, reduced))
        if kind == "rate":
            return found.rate / true.rate
        return found.mean_first_passage_time / true.mean_first_passage_time
    solutions = [sl.solve(model, times=times) for model in (net, reduced)]
    true, found = (s.distribution("x") if times is None else s.relaxation("x") for s in solutions)
    values = np.union1d(true["x"], found["x"])
    gaps = true.reindex(x=values, fill_value=0) - found.reindex(x=values, fill_value=0)
    return float(abs(gaps).sum("x").max() / 2)


def trial(kind, seed, max_events, on_the_line=False):
    """One network's sampled verdict and its exact one. `on_the_line`, the error is the tolerance."""
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    families, column = KINDS[kind]
    family = families[seed % len(families)]
    net, fast = family(rng)
    reduced = sl.eliminate(net, fast)
    options = question(kind, net) | {"rng": seed, "max_events": max_events, "max_memory": 1}
    if kind == "rate" and seed % 2:
        options["max_memory"] = 4e5
    asked = (
        {"fast": {"fast": fast}} if kind == "rate" else {"fast": [], "candidates": {"fast (master)": reduced}}
    )
    ideal = 1.0 * (column == "ratio")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sl.BasinWarning)  # nothing rests in the tail
        tolerance = 0.2
        if on_the_line:
            exact = truth(kind, net, reduced, options.get("transition"), options.get("times"))
            tolerance = abs(exact - ideal)
        result = sl.compare(net, tolerance=tolerance, observable="x", search=False, **asked, **options)
        exact = truth(kind, net, reduced, result.transition, result.times)
    row = result.table.loc["fast (master)"]
    prefix = "distance" if column == "distance" else "rate"
    return {
        "kind": kind,
        "family": family.__name__,
        "seed": seed,
        "method": result.table.loc["full network", f"{prefix}_method"],
        "exact": exact,
        "value": row[column],
        "error": row[f"{column}_error"],
        "right": "safe" if abs(exact - ideal) <= tolerance else "unsafe",
        "verdict": row[f"{prefix}_verdict"],
        "note": row["note"],
    }


def study(kinds, seeds, max_events, **options):
    """A row for each trial in which the full network was sampled."""
    trials = pd.DataFrame([trial(kind, seed, max_events, **options) for kind in kinds for seed in seeds])
    trials["wrong"] = (trials["verdict"] != "undecided") & (trials["verdict"] != trials["right"])
    trials["miss"] = (trials["value"] - trials["exact"]) / trials["error"]
    return trials[trials["method"] != "exact"]
