"""Judge a reduction against the full network, allowing for the errors of both."""

from typing import Any

import numpy as np
import pandas as pd

from switchlib.comparison.proposals import fixes
from switchlib.comparison.subject import Subject, Value

MARGIN = 2  # errors between a value and the tolerance, for a verdict either way
UNSETTLED = (
    "The runs have not settled on the stationary distribution. Raise max_events=, or, for a switch, "
    "compare along its transition."
)


def distance(first: pd.DataFrame, second: pd.DataFrame) -> Value:
    """The total variation distance: the share of the probability that lies in the wrong place.

    Noise only adds to a small distance, and neighbouring values err together. Half the sum of the
    standard errors bounds the root-mean-square error whatever the bias and the correlations.

    Examples
    --------
    >>> coin = pd.DataFrame({"probability": [0.5, 0.5], "stderr": 0.0})
    >>> distance(coin, pd.DataFrame({"probability": [0.25, 0.75], "stderr": 0.01}))[:2]
    (0.25, 0.01)
    """
    first, second = first.align(second, fill_value=0.0)
    gaps, noise = first["probability"] - second["probability"], np.hypot(first["stderr"], second["stderr"])
    return Value(float(gaps.abs().sum() / 2), float(noise.sum() / 2))


def verdict(deviation: float, error: float, tolerance: float) -> str:
    """Safe or unsafe if the error allows no doubt. A missing value is undecided.

    Examples
    --------
    >>> [verdict(deviation, 0.02, tolerance=0.2) for deviation in (0.1, -0.19, 0.3)]
    ['safe', 'undecided', 'unsafe']
    """
    if abs(deviation) + MARGIN * error <= tolerance:
        return "safe"
    return "unsafe" if abs(deviation) - MARGIN * error > tolerance else "undecided"


def judge(full: Subject, reduced: Subject) -> tuple[dict[str, Any], pd.DataFrame | None]:
    """A reduction's row of the table, and the distribution that it was judged by."""
    question, shown = full.question, None
    if not fixes(reduced.model, question.observable):
        covers, found = "mean", _mean_error(full, reduced)
        reduced.notes.append(f"Its variables do not fix {question.observable}, so only the mean is compared.")
    else:
        if full.distribution is None or reduced.distribution is None:
            truth, shown = full.runs, reduced.runs  # like with like, in case neither has mixed
        else:
            truth, shown = full.distribution, reduced.distribution
        methods = dict.fromkeys([shown.attrs["method"], truth.attrs["method"]])
        covers, found = "distribution", distance(truth, shown)._replace(method=" against ".join(methods))
    verdicts = [verdict(found.value, found.error, question.tolerance)]
    if found.method == "runs":
        covers += f" up to time {1.5 * question.duration:.2g}"
        if verdicts == ["safe"] and not _settled(full, reduced):
            verdicts = ["undecided"]
            reduced.notes.append(UNSETTLED)
    if verdicts == ["safe"] and full.solution and not full.stationary_events:
        verdicts = ["safe" if question.transition else "undecided"]
        reduced.notes.append(
            "In the end no reaction can fire, so the distribution shows only the last state."
        )
    row = {
        "speed_up": _speed_up(full, reduced),
        "distance": found.value,
        "distance_error": found.error,
        "distance_method": found.method,
        "distance_verdict": verdicts[0],
    }
    if question.transition:
        true = full.rate
        rate = reduced.rate if true.method or reduced.solution else Value()  # sample only to compare
        ratio = rate.value / true.value
        error = np.hypot(rate.error, ratio * true.error) / true.value
        verdicts.append(verdict(ratio - 1, error, question.tolerance))
        row |= {"rate": rate.value, "rate_error": rate.error, "rate_method": rate.method}
        row |= {"ratio": ratio, "ratio_error": error, "rate_verdict": verdicts[1]}
        covers += " and rate" if rate.method and true.method else ""
    return row | {
        "verdict": max(verdicts, key=["safe", "undecided", "unsafe"].index),
        "covers": covers,
    }, shown


def _speed_up(full: Subject, reduced: Subject) -> float:
    if full.stationary_events and reduced.stationary_events:
        return full.stationary_events / reduced.stationary_events
    return full.events_in_runs / reduced.events_in_runs if reduced.events_in_runs else np.nan


def _mean_error(full: Subject, reduced: Subject) -> Value:
    """The error in the observable's mean, as a share of its mean size, since the mean may be 0."""
    observable = full.question.observable
    if full.solution and reduced.solution:
        size = full.solution.mean(f"abs({observable})")
        true, found = (
            Value(exact.mean(observable), exact.error * size, "exact")
            for exact in (full.solution, reduced.solution)
        )
    else:
        size = float(full.runs["probability"] @ np.abs(full.runs.index))
        true, found = full.mean_in_runs, reduced.mean_in_runs
    size = size or 1.0
    return Value(abs(found.value - true.value) / size, np.hypot(found.error, true.error) / size, true.method)


def _settled(full: Subject, reduced: Subject) -> bool:
    """False on any sign that plain runs miss part of the stationary distribution."""
    question = full.question
    solved = [s for s in (full, reduced, full.guide) if s and s.solution]
    witness = next((s for s in solved if fixes(s.model, question.observable)), None)
    pairs = [(full.runs, full.shorter_runs)]
    if witness:
        pairs.append((witness.runs, witness.distribution))
    elif len(full.runs) == 1 or full.rate.value * question.duration < 1:
        return False
    return all(verdict(*distance(*pair)[:2], question.tolerance / 4) != "unsafe" for pair in pairs)


def recommend(table: pd.DataFrame, groups: dict[str, set[str]]) -> str | None:
    """The fastest safe reduction, passing over those in which errors cancel. It notes them in `table`.

    `groups` has the fast reactions of each reduction that was proposed.
    """
    unsafe = table.index[(table["verdict"] == "unsafe") & (table["averages"] == "master")]
    sound = []
    for name in table.index[table["verdict"] == "safe"]:
        parts = [other for other in unsafe if other in groups and groups[other] <= groups.get(name, set())]
        if parts:
            luck = f"Its errors seem to cancel, as {parts[0]} is unsafe. Other parameters may undo that."
            table.loc[name, "note"] = f"{table.loc[name, 'note']} {luck}".strip()
        elif table.loc[name, "speed_up"] > 1:
            sound.append(name)
    rows = table.loc[sound]
    rows = rows[rows["speed_up"] >= 0.9 * rows["speed_up"].max()]
    if (rows["averages"] != "rate").any():  # rate equations can stay wrong however fast the reactions are
        rows = rows[rows["averages"] != "rate"]
    return np.fmax(rows["distance"], abs(rows["ratio"] - 1)).idxmin() if len(rows) else None
