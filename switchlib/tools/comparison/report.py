"""Put a comparison into words, for a terminal or a notebook."""

import html
import math
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from switchlib.models.model import Array
from switchlib.tools.comparison.distributions import at_times
from switchlib.tools.comparison.verdicts import FULL

if TYPE_CHECKING:
    from switchlib.tools.comparison.result import Comparison

WIDTH = 80
LISTED = 12  # the most times that are printed one by one
LONGEST_LIST = 80  # characters of a list of reactions or variables; the table has all
WIDEST_CELL = 40


class Report:
    """A heading, the details of each reduction, a table and a conclusion."""

    def __init__(self, result: "Comparison") -> None:
        self.result = result
        self.rows = result.table.drop(FULL)
        self.passage = "passage time" if result.transition and result.transition.a is None else "rate"

    def text(self) -> str:
        """The whole report, as plain text."""
        details = [line for text in self._details() for line in _wrap(text, "    ")]
        blocks = [_wrap(self._heading()), details, self._table_lines(), _wrap(self.conclusion())]
        text = "\n\n".join("\n".join(block) for block in blocks if block)
        return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)  # names come from files

    def html(self) -> str:
        """The whole report, with the details folded."""
        details = "".join(f"<li>{html.escape(line)}</li>" for line in self._details())
        with pd.option_context("display.max_colwidth", None):
            table = self.summary().reset_index().to_html(index=False)
        return (
            f'<div class="mathjax_ignore tex2jax_ignore"><p>{html.escape(self._heading())}</p>{table}'
            f"<p><strong>{html.escape(self.conclusion())}</strong></p>"
            f"<details><summary>Details and reasons</summary><ul>{details}</ul></details></div>"
        )

    def conclusion(self) -> str:
        """The advice, in a sentence or two."""
        rows = self.rows
        if not len(rows):
            return (
                "No group of fast reactions stands out. Name some with fast=, or --fast on the command line."
            )
        if self.result.recommended:
            return self._recommendation(self.result.recommended)
        if (rows["verdict"] == "failed").all():
            return (
                "None of the reductions that were tried exists. Name other reactions with fast=, or --fast."
            )
        lists = {
            f"Safe for the distribution of {self.result.observable}": rows["distance_verdict"] == "safe",
            f"Safe for the {self.passage}": rows["rate_verdict"] == "safe",
            "Safe as far as could be tested, short of the full network": (
                rows["verdict"].str.startswith("safe against")
            ),
            "Undecided": rows["verdict"] == "undecided",
        }
        advice = "No reduction can be recommended."
        for title, is_listed in lists.items():
            if is_listed.any():
                advice += f" {title}: {'; '.join(rows.index[is_listed])}."
        return advice

    def summary(self, marks: dict[str, str] | None = None) -> pd.DataFrame:
        """The main columns as text. Any reference but the full network is named, or given its mark."""

        def entry(value: str, error: str, is_exact: bool, verdict: str, against: str) -> str:
            if not against:
                return verdict
            number = value if is_exact else f"{value} ± {error}"
            text = f"{number} {verdict.split()[0]}"
            if against == FULL:
                return text
            return text + marks[against] if marks else f"{text} against {against}"

        rate_methods = self.result.table["rate_method"]
        cells = {}
        for name, row in self.rows.iterrows():
            distance = entry(
                f"{row['distance']:.1%}",
                f"{row['distance_error']:.1%}",
                row["distance_method"] == "exact",
                row["distance_verdict"] or row["verdict"],
                row["distance_against"],
            )
            ratio = entry(
                _digits(row["ratio"]),
                _plain(row["ratio_error"]),
                row["rate_method"] == rate_methods.get(row["rate_against"]) == "exact",
                row["rate_verdict"] or "–",
                row["rate_against"],
            )
            cells[name] = [_digits(row["speed_up"]), distance, ratio]
        ratio_label = "rate / full rate" if self.passage == "rate" else "passage time / full"
        columns = ["speed-up", "distribution error", ratio_label]
        frame = pd.DataFrame(cells.values(), pd.Index(cells, name="reduction"), columns)
        return frame if self.result.transition else frame[columns[:2]]

    def _recommendation(self, name: str) -> str:
        row = self.rows.loc[name]
        what, *rest = row["covers"].split(" ")
        if self.result.times is None:
            what = f"long-run {what}"
        rest = ["and for the" if word == "and" else word for word in rest]
        covers = " ".join([what, "of", self.result.observable, *rest])
        return (
            f"Use {name}: it is safe for the {covers}, at these parameters, and "
            f"needs {_digits(row['speed_up'])} times fewer events."
        )

    def _heading(self) -> str:
        result = self.result
        full = result.table.loc[FULL]
        when = "in the long run" if result.times is None else _listed(result.times)
        method = f" ({full['distance_method']})" if full["distance_method"] else ""
        text = f"Tolerance {100 * result.tolerance:g}%. Distribution of {result.observable} {when}{method}."
        if full["rate_method"]:
            text += f" The full network's {self.passage} is {self._own(full)} ({full['rate_method']})."
        return f"{text} {full['note']}".strip()

    def _own(self, row: pd.Series) -> str:
        """A row's rate or passage time."""
        column = self.passage.replace(" ", "_")
        error = "" if row["rate_method"] == "exact" else f" ± {row[f'{column}_error']:.2g}"
        return f"{row[column]:.3g}{error}"

    def _details(self) -> list[str]:
        lines = []
        first_with: dict[str, Any] = {}  # each note
        for name, row in self.rows.iterrows():
            methods = dict.fromkeys(filter(None, [row["distance_method"], row["rate_method"]]))
            parts = {
                "Drops": _some(row["fast"]),
                "Keeps": _some(row["slow_variables"]),
                "Covers the": row["covers"],
                "Method:": ", ".join(methods),
                f"{self.passage.capitalize()}:": self._own(row) if row["rate_method"] else "",
            }
            facts = [f"{word} {text}." for word, text in parts.items() if text]
            first = first_with.setdefault(row["note"], name)
            note = row["note"] if first == name or not row["note"] else f"Notes as for {first}."
            lines.append(" ".join([f"{name}:", *facts, note]).strip())
        return lines

    def _table_lines(self) -> list[str]:
        """The summary in columns, with asterisks for each model that stood in for the full network."""
        if not len(self.rows):
            return []
        references = dict.fromkeys(self.rows[["distance_against", "rate_against"]].to_numpy().ravel())
        stand_ins = [name for name in references if name not in ("", FULL)]
        marks = {name: "*" * count for count, name in enumerate(stand_ins, 1)}
        frame = self.summary(marks).reset_index()
        shortened = frame.map(lambda text: textwrap.shorten(text, WIDEST_CELL, placeholder="..."))
        cells = [[*frame.columns], *shortened.values]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
        for name, mark in marks.items():
            lines += _wrap(f"{mark} Against {name}, not the full network.")
        return lines


def _wrap(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(text, WIDTH, subsequent_indent=indent, break_on_hyphens=False)


def _listed(times: Array) -> str:
    if not 1 < len(times) <= LISTED:
        return at_times(times)
    return "at times " + ", ".join(f"{time:g}" for time in times)


def _some(names: str) -> str:
    return textwrap.shorten(names, LONGEST_LIST, placeholder=" and so on")


def _plain(error: float) -> str:
    if error > 1e-6:
        return np.format_float_positional(error, 2, fractional=False, trim="-")
    return f"{error:.1e}"


def _digits(value: float) -> str:
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if 100 <= value < 1e7 else f"{value:#.3g}"
