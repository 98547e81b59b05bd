"""Draw a comparison. Only `Comparison.plot` imports this, so the library does not load matplotlib."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

from switchlib.comparison.result import FULL, Comparison
from switchlib.comparison.verdicts import MARGIN

COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#777777"]
MARKERS = "osD^vPX<>"


def plot(result: Comparison) -> Figure:
    """The distributions above, and a row of errors for each reduction below, which is also their key."""
    rows = result.table.drop(FULL)
    height = 0.9 + 0.42 * len(rows)
    figure = plt.figure(figsize=(6, 2.8 + height), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=[2.8, height])
    upper, lower = map(figure.add_subfigure, [grid[0], grid[1]])
    top, panels = (
        upper.subplots(),
        lower.subplots(1, 1 + bool(result.transition), sharey=True, squeeze=False)[0],
    )

    truth = result.distributions[FULL]["probability"]
    top.fill_between(truth.index, truth, step="mid", color="0.85", label=FULL)
    for i, (name, row) in enumerate(rows.iterrows()):
        style: Any = {
            "color": COLOURS[i % len(COLOURS)],
            "marker": MARKERS[i % len(MARKERS)],
            "markersize": 5,
        }
        if name in result.distributions:
            curve = result.distributions[name]["probability"]
            top.plot(curve.index, curve, linewidth=1, markevery=(0.025 * i, 0.25), **style)
        for axes, column in zip(panels, ("distance", "ratio"), strict=False):
            drawn = axes.errorbar(row[column], i, xerr=MARGIN * row[f"{column}_error"], **style)
            drawn.lines[0].set_clip_on(False)  # a marker at 0 stays whole
    seen = np.concatenate(
        [frame.index[frame["probability"] > 1e-4] for frame in result.distributions.values()]
    )
    if len(seen) and np.ptp(seen):
        top.set_xlim(seen.min(), seen.max())
    top.set_xlabel(result.observable, parse_math=False)
    top.set(ylabel="probability", ylim=(0, None))
    top.legend(loc="lower right", bbox_to_anchor=(1, 0.95), frameon=False)

    gains = ["failed" if np.isnan(gain) else f"speed-up {gain:,.1f}" for gain in rows["speed_up"]]
    labels = [f"{name[:40]}\n{gain}" for name, gain in zip(rows.index, gains, strict=True)]
    panels[0].set_yticks(range(len(rows)), labels, parse_math=False, fontsize="x-small")
    panels[0].axvspan(0, result.tolerance, color="#009E73", alpha=0.15, linewidth=0)
    right = 1.1 * max(
        [1.3 * result.tolerance, *(rows["distance"] + MARGIN * rows["distance_error"]).dropna()]
    )
    panels[0].set(xlabel="distribution error", xlim=(0, right), ylim=(len(rows) - 0.4, -0.6))
    panels[0].xaxis.set_major_formatter(PercentFormatter(1, decimals=None if right < 0.05 else 0))
    for axes in panels[1:]:
        low, high = max(1 - result.tolerance, 1e-3), 1 + result.tolerance
        axes.axvspan(low, high, color="#009E73", alpha=0.15, linewidth=0)
        ratios = [low, high, *rows["ratio"][rows["ratio"] > 0]]
        axes.set(xlabel="rate / full rate", xscale="log", xlim=(min(ratios) / 1.6, max(ratios) * 1.6))
        if max(ratios) / min(ratios) < 30:
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    for axes in panels:
        axes.grid(axis="y", color="0.92")
    return figure
