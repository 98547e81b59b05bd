"""Turn findings into a row of the table, and rows into a recommendation."""

import math
from collections.abc import Mapping, Set
from typing import Any

import numpy as np
import pandas as pd

from switchlib.tools.comparison.distributions import Distributions
from switchlib.tools.comparison.estimate import Estimate
from switchlib.tools.comparison.ladder import Finding
from switchlib.tools.comparison.observables import moving_variables
from switchlib.tools.comparison.passages import Passages
from switchlib.tools.comparison.subject import Subject

FULL = "full network"
NEARLY_BEST = 0.9  # speed-ups this close to the best count as equal
# Every column, with what it holds where it does not apply.
COLUMNS: dict[str, Any] = {
    "verdict": "",
    "covers": "",
    "speed_up": math.nan,
    "distance": math.nan,
    "distance_error": math.nan,
    "distance_method": "",
    "distance_verdict": "",
    "rate": math.nan,
    "rate_error": math.nan,
    "ratio": math.nan,
    "ratio_error": math.nan,
    "rate_method": "",
    "rate_verdict": "",
    "fast": "",
    "averages": "",
    "slow_variables": "",
    "note": "",
    "distance_against": "",
    "rate_against": "",
    "passage_time": math.nan,
    "passage_time_error": math.nan,
    "events": 0,
}


def full_row(passages: Passages | None, distributions: Distributions, account: str) -> dict[str, Any]:
    """The full network's own values, with the `account` of the search for a transition."""
    full = distributions.full
    row: dict[str, Any] = {"speed_up": 1.0}
    notes = [account, distributions.horizon.reason]
    if passages:
        own = passages.estimate(full)
        if not own.method:
            notes.append(f"No {passages.name} for the full network: {own.doubt}")
        elif own.doubt:
            notes.insert(0, f"That {passages.name} is in doubt. {own.doubt}")
        row |= _passage_columns(passages, own)
    if look := distributions.shown(full):
        row["distance_method"] = look.method
    return row | {"events": full.events, "note": " ".join(filter(None, [*notes, *full.notes]))}


def row_of(subject: Subject, findings: list[Finding]) -> dict[str, Any]:
    """A reduction's verdicts, with the numbers behind them."""
    row: dict[str, Any] = {"slow_variables": ", ".join(moving_variables(subject.model))}
    if subject.failure:
        return row | {"verdict": "failed", "note": subject.failure}
    row["speed_up"] = _speed_up(subject)
    row["events"] = subject.events
    worst = max(findings, key=_severity)
    notes = [_note(finding, is_lost=worst.verdict() == "unsafe") for finding in findings]
    covers: list[str] = []
    for finding in findings:
        criterion = finding.criterion
        if isinstance(criterion, Passages):
            own = criterion.known(subject)
            row |= _passage_columns(criterion, own) | _finding_columns(finding, "ratio", "rate")
            if own.method:
                notes.append(own.doubt)  # which shows even where there is nothing to compare the value with
        else:
            row |= _finding_columns(finding, "distance", "distance")
            row["distance_method"] = finding.estimate.method
        if finding.estimate.method:
            covers.insert(0, criterion.covers(finding.reference, subject))
    note = " ".join(dict.fromkeys(filter(None, notes)))
    return row | {"verdict": _worded(worst), "covers": " and ".join(covers), "note": note}


def _finding_columns(finding: Finding, value: str, judged: str) -> dict[str, Any]:
    """The columns of a finding. Those of its number start with `value`, and of its verdict with `judged`."""
    estimate = finding.estimate
    return {
        value: estimate.value,
        f"{value}_error": estimate.error,
        f"{judged}_verdict": _worded(finding),
        f"{judged}_against": finding.reference.name if estimate.method else "",
    }


def _passage_columns(passages: Passages, own: Estimate) -> dict[str, Any]:
    """A model's own rate or passage time."""
    column = passages.name.replace(" ", "_")
    return {column: own.value, f"{column}_error": own.error, "rate_method": own.method}


def _severity(finding: Finding) -> int:
    """What holds only against another reduction is weaker, either way."""
    if finding.obstacle:
        return {"safe": 1, "undecided": 2, "unsafe": 3}[finding.verdict()]
    return {"safe": 0, "undecided": 2, "unsafe": 4}[finding.verdict()]


def _worded(finding: Finding) -> str:
    """A bare "safe" or "unsafe" is always against the full network."""
    verdict = finding.verdict()
    if finding.obstacle and verdict != "undecided":
        return f"{verdict} against {finding.reference.name}"
    return verdict


def _note(finding: Finding, is_lost: bool) -> str:
    """Why a finding is not against the full network, and what would decide it if it is undecided."""
    name = finding.criterion.name
    if finding.estimate.doubt or finding.verdict() != "undecided":
        return finding.estimate.doubt or finding.obstacle
    if finding.is_on_the_line:
        remedy = f"The error in the {name} is all but equal to the tolerance. Move tolerance= either way."
    elif is_lost:
        remedy = f"Few events went to the {name}, as the row is unsafe anyway. {finding.remedy}"
    else:
        remedy = f"The {name} needs a closer look. {finding.remedy}"
    return f"{finding.obstacle} {remedy}".strip()


def _speed_up(reduced: Subject) -> float:
    """In the long run if both are solved for it and go on firing, and otherwise in short runs."""
    full = reduced.full
    rates = [_long_run_event_rate(full), _long_run_event_rate(reduced)]
    if not all(rates):
        rates = [full.event_rate, reduced.event_rate]
    return rates[0] / rates[1] if rates[1] else math.nan


def _long_run_event_rate(subject: Subject) -> float:
    solution = subject.long_run if subject.question.times is None else None
    return float(solution.event_rates.sum()) if solution else 0.0


def rank(table: pd.DataFrame, drops: Mapping[str, Set[Any]]) -> list[str]:
    """The safe reductions, best first, without those in which errors cancel. It notes those in `table`.

    `drops` has what is dropped by each reduction that was proposed.
    """
    unsafe = table.index[table["verdict"].str.startswith("unsafe") & (table["averages"] != "rate")]
    sound = []
    for name in table.index[table["verdict"] == "safe"]:
        parts = [other for other in unsafe if other in drops and drops[other] <= drops.get(name, set())]
        if parts:
            luck = f"Its errors seem to cancel, as {parts[0]} is unsafe. Other parameters may undo that."
            table.loc[name, "note"] = f"{table.loc[name, 'note']} {luck}".strip()
        elif table.loc[name, "speed_up"] > 1:
            sound.append(name)
    ranking: list[str] = []
    while len(ranking) < len(sound):
        ranking.append(_best(table.loc[sound].drop(ranking)))
    return ranking


def _best(rows: pd.DataFrame) -> str:
    rows = rows[rows["speed_up"] >= NEARLY_BEST * rows["speed_up"].max()]
    if (rows["averages"] != "rate").any():  # rate equations can stay wrong however fast the reactions are
        rows = rows[rows["averages"] != "rate"]
    return str(np.fmax(rows["distance"], abs(rows["ratio"] - 1)).idxmin())
