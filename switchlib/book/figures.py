"""Matplotlib figures in the book's style, with a caption, alt text, labelled curves or a slider."""

import base64
import html
import io
import itertools
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.container import ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

from switchlib.book.text import caption_block, say

# From the palettes of Okabe and Ito and of Paul Tol, which colour-blind readers can tell apart.
COLOURS = {
    "blue": "#0072B2",
    "red": "#D55E00",
    "green": "#009E73",
    "pink": "#CC79A7",
    "orange": "#E69F00",
    "sky": "#56B4E9",
    "wine": "#882255",
    "grey": "#777777",
    "black": "#000000",
}

# Colour, marker, and the lengths of dashes and gaps in line widths.
SCHEMES: dict[str, tuple[str, str, tuple[float, ...]]] = {
    "ORN": (COLOURS["black"], "o", ()),
    "EO": (COLOURS["red"], "s", (5, 2)),
    "ED1": (COLOURS["green"], "^", (5, 1.5, 1, 1.5)),
    "ED2": (COLOURS["blue"], "v", (2.5, 1.5)),
    "EO-ED1": (COLOURS["orange"], "D", (5, 1.5, 1, 1.5, 1, 1.5)),
    "EO-ED2": (COLOURS["pink"], "P", (9, 2)),
    "EO-RE": (COLOURS["wine"], "X", (1, 1.5)),
    "ED1-unguarded": (COLOURS["sky"], "<", (3, 3.5)),
}

_PIXELS_PER_INCH = 110
_SHARPNESS = 2  # image pixels to a page pixel, for dense screens
_PANEL_HEIGHT = 2.4  # inches
_LEGEND_ROW_HEIGHT = 0.25
_LEGEND_WIDTH = 66  # characters

# The slider's script is an attribute, since JupyterLab loads no script of ours.
_ON_INPUT = (
    "const box = this.closest('.book-slider');"
    "const frames = box.querySelectorAll('.book-frame');"
    "frames.forEach((frame, position) => frame.hidden = position != this.value);"
    "const value = frames[this.value].dataset.value;"
    "box.querySelector('.book-value').textContent = value;"
    "this.setAttribute('aria-valuetext', value);"
)


def style() -> None:
    """Give matplotlib the book's style. Call it once, at the top of a chapter.

    The type is large for the figure's width of 6 inches, so that it can still be read on a phone.
    Keep that width, and stack panels one above the other.
    """
    plt.rcdefaults()
    settings: dict[Any, Any] = {
        "figure.figsize": (6, 3.8),
        "figure.constrained_layout.use": True,
        "figure.constrained_layout.hspace": 0.05,  # keeps a panel's title clear of the axis label above it
        "font.size": 12,
        "axes.titlesize": "medium",
        "axes.titlelocation": "left",
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.formatter.use_mathtext": True,
        "axes.prop_cycle": plt.cycler(color=list(COLOURS.values())),
        "lines.linewidth": 1.6,
        "lines.markersize": 5.5,
        "errorbar.capsize": 2,
        "legend.frameon": False,
        "legend.fontsize": "small",
        "legend.handlelength": 3,
    }
    plt.rcParams.update(settings)


def scheme(name: str, *, line: bool = True, marker: bool = True) -> dict[str, Any]:
    """The colour, marker, line style and label of a scheme, as keywords for ``plot`` or ``errorbar``.

    Examples
    --------
    >>> scheme("ORN", line=False)
    {'color': '#000000', 'marker': 'o', 'linestyle': 'none', 'label': 'ORN'}
    """
    if name not in SCHEMES:
        raise ValueError(f"There is no style for the scheme {name!r}. Choose from {', '.join(SCHEMES)}.")
    colour, symbol, dashes = SCHEMES[name]
    linestyle = (0, dashes) if dashes else "-"
    return {
        "color": colour,
        "marker": symbol if marker else "none",
        "linestyle": linestyle if line else "none",
        "label": name,
    }


def show(figure: Figure, caption: str, *, alt: str) -> None:
    """Show a finished figure and close it.

    Parameters
    ----------
    figure
        The figure.
    caption
        Markdown that says what to see in the figure.
    alt
        Plain text that describes the figure to a reader who cannot see it.
    """
    _check_alt(alt)
    markdown = f'<figure class="book-figure">\n{image(figure, alt)}\n{caption_block(caption)}\n</figure>'
    plt.close(figure)
    display({"text/markdown": markdown, "text/plain": alt}, raw=True)


def _check_alt(alt: str) -> None:
    if not alt.strip():
        raise ValueError("alt is empty. Describe the figure for a reader who cannot see it.")


def image(figure: Figure, alt: str) -> str:
    """An HTML image that holds the figure, drawn on white. The site's style sheet makes the dark form."""
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=_PIXELS_PER_INCH * _SHARPNESS, facecolor="white")
    return (
        f'<img alt="{html.escape(" ".join(alt.split()))}" '
        f'width="{figure.get_figwidth() * _PIXELS_PER_INCH:.0f}" '
        f'src="data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}">'
    )


def label(
    axes: Axes,
    name: str,
    *,
    x: float | None = None,
    offset: tuple[float, float] = (7, 0),
    text: str | None = None,
) -> Annotation:
    """Write a curve's name beside it, in its colour.

    Parameters
    ----------
    axes
        The axes that hold the curve.
    name
        The ``label`` with which the curve was drawn by ``plot``, ``step`` or ``errorbar``.
    x
        The label goes by the curve's point nearest to this, or else by its last point.
    offset
        How far to the right of the point and above it, in typographic points.
    text
        What to write, if not the name.
    """
    curves = {line.get_label(): line for line in axes.lines}
    curves |= {c.get_label(): c.lines[0] for c in axes.containers if isinstance(c, ErrorbarContainer)}
    if name not in curves:
        known = ", ".join(str(key) for key in curves if not str(key).startswith("_")) or "none"
        raise ValueError(f"No curve was drawn with label={name!r}. The labels on these axes: {known}.")
    points = np.asarray(curves[name].get_xydata())
    points = points[np.isfinite(points).all(axis=1)]
    point = points[-1 if x is None else np.abs(points[:, 0] - x).argmin()]
    right, up = (int(np.sign(shift)) for shift in offset)
    return axes.annotate(
        name if text is None else text,
        (point[0], point[1]),
        xytext=offset,
        textcoords="offset points",
        color=curves[name].get_color(),
        horizontalalignment=("center", "left", "right")[right],
        verticalalignment=("center", "bottom", "top")[up],
    )


@dataclass(frozen=True)
class Panel:
    """One plot above a slider. Its text is not Markdown: write ``"λ"`` and ``"k<sub>on</sub>"``.

    Parameters
    ----------
    curves
        A function from the slider's value to a dictionary of named curves, each ``(x, y)`` or
        ``(x, y, error)``. A curve named after a scheme gets that scheme's style.
    x, y
        The labels of the axes.
    logx, logy
        Whether an axis is logarithmic.
    xlim, ylim
        The limits of an axis. By default they hold the curves at every position of the slider.
    markers
        Whether to mark the points: on all curves, or on those named.
    """

    curves: Callable[[Any], Mapping[str, Sequence[ArrayLike]]]
    _: KW_ONLY
    x: str
    y: str
    logx: bool = False
    logy: bool = False
    xlim: tuple[float, float] | None = None
    ylim: tuple[float, float] | None = None
    markers: bool | Sequence[str] = False


def slider(
    name: str, values: Iterable[Any], *panels: Panel, caption: str, alt: str, start: Any = None
) -> None:
    """Show panels, one above the other, with a slider that steps through some values.

    Every position is drawn beforehand, so it needs no kernel and no script library.

    Parameters
    ----------
    name
        The name of the quantity that the slider sets.
    values
        Its values, numbers or text.
    panels
        What to plot for each value.
    caption
        Markdown that says what to try and what to see.
    alt
        Plain text that describes the plot to a reader who cannot see it.
    start
        The value shown first, if not the first one.
    """
    values = list(values)
    if not values or not panels:
        raise ValueError("A slider needs at least one value and one Panel.")
    if start is not None and start not in values:
        raise ValueError(f"start={start!r} is not one of the slider's values, {values}.")
    _check_alt(alt)
    first = 0 if start is None else values.index(start)
    labels = [value if isinstance(value, str) else f"{value:.4g}" for value in values]
    plain_name = re.sub("</?su[bp]>", "", name)
    shown_name = re.sub("&lt;(/?su[bp])&gt;", r"<\1>", html.escape(name))

    page = '<div class="book-slider mathjax_ignore tex2jax_ignore">'
    for position, figure in enumerate(frames(panels, values)):
        picture = image(figure, f"{alt} Shown for {plain_name} = {labels[position]}.")
        hidden = "" if position == first else " hidden"
        page += (
            f'<div class="book-frame" data-value="{html.escape(labels[position])}"{hidden}>{picture}</div>'
        )
    value = html.escape(labels[first])
    page += (
        '<label style="display: block; max-width: 660px">'
        f'{shown_name} = <span class="book-value">{value}</span>'
        f'<input type="range" min="0" max="{len(labels) - 1}" value="{first}" autocomplete="off" '
        f'aria-label="{html.escape(plain_name)}" aria-valuetext="{value}" oninput="{_ON_INPUT}" '
        'data-lm-suppress-shortcuts="true" '  # or JupyterLab keeps the arrow keys for itself
        'style="display: block; width: 100%; height: 44px; margin: 0"></label></div>'
    )
    display({"text/html": page, "text/plain": alt}, raw=True)
    say(caption_block(caption))


def frames(panels: Sequence[Panel], values: Sequence[Any]) -> Iterator[Figure]:
    """The figure at each value in turn. All curves are drawn on the same axes, which so stay put."""
    curves = [[panel.curves(value) for value in values] for panel in panels]
    styles = _styles([name for by_value in curves for shown in by_value for name in shown])
    figure = Figure(figsize=(6, 0.6 + _PANEL_HEIGHT * len(panels)), layout="constrained")
    drawn = []  # each artist, with its position on the slider
    handles = {}
    for axes, panel, by_value in zip(
        figure.subplots(len(panels), squeeze=False).flat, panels, curves, strict=True
    ):
        for position, shown in enumerate(by_value):
            for name, curve in shown.items():
                if len(curve) not in (2, 3) or len(set(map(np.shape, curve))) > 1:
                    raise ValueError(
                        f"The curve {name!r} must be (x, y) or (x, y, error), all of one length."
                    )
                is_marked = panel.markers is True or name in (panel.markers or ())
                look = styles[name] if is_marked else styles[name] | {"marker": "none"}
                bars = axes.errorbar(*np.array(curve, float), **look)
                drawn += [(artist, position) for artist in bars.get_children()]
                handles[_mathtext(name)] = bars.lines[0]
        _finish_axes(axes, panel)
    if len(styles) > 1:
        longest = max(len(re.sub("<.*?>", "", name)) for name in styles)
        columns = max(1, _LEGEND_WIDTH // (longest + 10))  # a sample of the line is as wide as ten letters
        figure.set_figheight(figure.get_figheight() + _LEGEND_ROW_HEIGHT * math.ceil(len(styles) / columns))
        figure.legend(handles.values(), handles, loc="outside upper center", ncols=columns)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")

    for current in range(len(values)):
        for artist, position in drawn:
            artist.set_visible(position == current)
        yield figure


def _styles(names: list[str]) -> dict[str, dict[str, Any]]:
    """A scheme has its own style. Other curves get the colours that are left, and the dashes in turn."""
    styles = {name: scheme(name) for name in names if name in SCHEMES}
    taken = {look["color"] for look in styles.values()}
    colours = itertools.cycle(colour for colour in COLOURS.values() if colour not in taken)
    patterns = itertools.cycle(SCHEMES)
    for name in names:
        if name not in styles:
            styles[name] = scheme(next(patterns)) | {"color": next(colours)}
    return styles


def _finish_axes(axes: Axes, panel: Panel) -> None:
    for axis, title, is_log in (axes.xaxis, panel.x, panel.logx), (axes.yaxis, panel.y, panel.logy):
        axis.set_label_text(_mathtext(title))
        if is_log and axis.get_minpos() == np.inf:
            raise ValueError(f"The logarithmic axis {title!r} has no range, since no value is positive.")
    axes.set(xscale="log" if panel.logx else "linear", yscale="log" if panel.logy else "linear")
    axes.margins(0.04)
    axes.set(xlim=panel.xlim, ylim=panel.ylim)
    for axis in (axes.xaxis, axes.yaxis):
        low, high = sorted(axis.get_view_interval())
        # An axis of a decade or two would have only one or two labels.
        if axis.get_scale() == "log" and 5 < high / low <= 100:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())


def _mathtext(text: str) -> str:
    """Text with <sub> and <sup>, in matplotlib's notation."""

    def script(tag: re.Match[str]) -> str:
        sign = "_" if tag[1] == "sub" else "^"
        inside = re.sub(r"[ _%#{}]", r"\\\g<0>", tag[2])
        return rf"${sign}{{\mathregular{{{inside}}}}}$"

    return re.sub(r"<(sub|sup)>(.+?)</\1>", script, text.replace("$", r"\$"))
