"""Draw a comparison. Only `Comparison.plot` imports this, so the library does not load matplotlib."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from switchlib.tools.comparison.estimate import MARGIN
from switchlib.tools.comparison.result import Comparison
from switchlib.tools.comparison.verdicts import FULL

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#777777"]
MARKERS = "osD^vPX<>"
BAND: dict[str, Any] = {"color": "#009E73", "alpha": 0.15, "linewidth": 0}
GREY = "0.85"
VISIBLE = 1e-3  # of the probability is left out at either end of the axis
MOST_POINTS = 120  # of a distribution; more are merged, or a sample would show mostly noise
LABEL_WIDTH = 22  # characters to a line, which leaves two thirds of the figure to the errors


def plot(result: Comparison) -> Figure:
    """The observable above, and a row of errors for each reduction below, which is also their key."""
    rows = result.table.drop(FULL)
    styles = {
        name: {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)], "markersize": 5}
        for i, name in enumerate(rows.index)
    }
    labels = [_label(str(name), row) for name, row in rows.iterrows()]
    lines = max((len(label.splitlines()) for label in labels), default=0)
    height = 0.9 + 0.2 * (lines + 0.6) * len(rows) if len(rows) else 0.01
    figure = plt.figure(figsize=(6, 2.8 + height), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=[2.8, height])
    upper, lower = map(figure.add_subfigure, [grid[0], grid[1]])
    top = upper.subplots()
    if result.times is not None and len(result.times) > 1:
        _courses(top, result, styles)
    else:
        _distributions(top, result, styles)
    if FULL in result.distributions:
        top.legend(loc="lower right", bbox_to_anchor=(1, 0.95), frameon=False)
    if len(rows):
        panels = lower.subplots(1, 2 if result.transition else 1, sharey=True, squeeze=False)[0]
        panels[0].set_yticks(range(len(rows)), labels, parse_math=False)
        _errors(panels, result, styles)
    return figure


def _distributions(axes: Axes, result: Comparison, styles: dict[str, Any]) -> None:
    curves = {name: frame["probability"] for name, frame in result.distributions.items()}
    bulk = [curve.index[curve.cumsum().between(VISIBLE, 1 - VISIBLE + curve)] for curve in curves.values()]
    seen = np.unique(np.concatenate([[], *bulk]))
    is_merged = len(seen) > MOST_POINTS
    for i, (name, curve) in enumerate(curves.items()):
        curve = _density(curve, seen) if is_merged else curve
        if name == FULL:
            axes.fill_between(curve.index, curve, step="mid", color=GREY, label=FULL)
        else:
            axes.plot(curve.index, curve, linewidth=1, markevery=(0.025 * i, 0.25), **styles[name])
    if len(seen) > 1:
        axes.set_xlim(seen[0], seen[-1])
    when = "" if result.times is None else f" at time {result.times[-1]:g}"
    axes.set_xlabel(result.observable + when, parse_math=False)
    axes.set(ylabel="probability density" if is_merged else "probability", ylim=(0, None))


def _density(curve: pd.Series, seen: Any) -> pd.Series:
    """On equal bins, each a whole number of the values' steps wide."""
    step = np.diff(seen).min()
    width = step * np.ceil(np.ptp(seen) / step / MOST_POINTS)
    edges = np.arange(seen[0] - step / 2, seen[-1] + width, width)
    masses, _ = np.histogram(curve.index, edges, weights=curve)
    return pd.Series(masses / width, edges[:-1] + width / 2)


def _courses(axes: Axes, result: Comparison, styles: dict[str, Any]) -> None:
    for i, (name, course) in enumerate(result.courses.items()):
        mean = course["mean"]
        std = course["std"]
        if name == FULL:
            label = f"{FULL}, mean ± standard deviation"
            axes.fill_between(course.index, mean - std, mean + std, color=GREY, label=label)
            axes.plot(course.index, mean, color="0.55", linewidth=2.5)
            continue
        axes.plot(course.index, mean, linewidth=1, markevery=(0.025 * i, 0.25), **styles[name])
        for edge in (mean - std, mean + std):
            axes.plot(course.index, edge, linewidth=0.7, linestyle=":", color=styles[name]["color"])
    axes.set_xlabel("time")
    axes.set_ylabel(result.observable[:40], parse_math=False)
    assert result.times is not None
    steps = np.diff(result.times)
    if result.times[0] > 0 and steps[-1] > 20 * steps[0]:
        axes.set_xscale("log")


def _errors(panels: Any, result: Comparison, styles: dict[str, Any]) -> None:
    rows = result.table.drop(FULL)
    for i, (name, row) in enumerate(rows.iterrows()):
        references = [row["distance_against"], row["rate_against"]]
        for axes, column, against in zip(panels, ("distance", "ratio"), references, strict=False):
            fill = {} if against == FULL else {"markerfacecolor": "none"}
            drawn = axes.errorbar(
                row[column], i, xerr=MARGIN * row[f"{column}_error"], **styles[name], **fill
            )
            drawn.lines[0].set_clip_on(column == "ratio")  # a distance of 0 keeps its whole marker
    _distance_axis(panels[0], rows, result.tolerance)
    if result.transition:
        _ratio_axis(panels[1], rows["ratio"], result.tolerance)
        panels[1].set_xlabel(result.summary().columns[-1])
    if not rows[["distance_against", "rate_against"]].isin(["", FULL]).all(axis=None):
        words = "* Hollow markers are against a less reduced model, not the full network."
        panels[0].figure.supxlabel(words, fontsize="small")
    for axes in panels:
        axes.grid(axis="y", color="0.92")


def _label(name: str, row: pd.Series) -> str:
    verdict, _, against = row["verdict"].partition(" against ")
    mark = "*" if against else ""
    speed = f"\nspeed-up {row['speed_up']:,.1f}" if row["speed_up"] > 0 else ""
    return f"{textwrap.fill(name[:40], LABEL_WIDTH)}\n{verdict}{mark}{speed}"


def _distance_axis(axes: Axes, rows: pd.DataFrame, tolerance: float) -> None:
    axes.axvspan(0, tolerance, **BAND)
    reaches = (rows["distance"] + MARGIN * rows["distance_error"]).dropna()
    right = 1.1 * max([1.3 * tolerance, *reaches])
    axes.set(xlabel="distribution error", xlim=(0, right), ylim=(len(rows) - 0.4, -0.6))
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=None if right < 0.05 else 0))


def _ratio_axis(axes: Axes, ratios: pd.Series, tolerance: float) -> None:
    band = max(1 - tolerance, 1e-3), 1 + tolerance
    axes.axvspan(*band, **BAND)
    shown = [*band, *ratios[ratios.between(0, np.inf, inclusive="neither")]]
    axes.set(xscale="log", xlim=(min(shown) / 1.6, max(shown) * 1.6))
    span = max(shown) / min(shown)
    if span < 30:
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 3) if span > 6 else (1, 2, 5)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
