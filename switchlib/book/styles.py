"""The look of the book's figures."""

from typing import Any

import matplotlib as mpl
from cycler import cycler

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


def style() -> None:
    """Give matplotlib the book's style. Call it once, at the top of a chapter.

    The type is large for the figure's width of 6 inches, so that it can still be read on a phone.
    Keep that width, and stack panels one above the other.
    """
    mpl.rcdefaults()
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
        "axes.prop_cycle": cycler(color=list(COLOURS.values())),
        "lines.linewidth": 1.6,
        "lines.markersize": 5.5,
        "errorbar.capsize": 2,
        "legend.frameon": False,
        "legend.fontsize": "small",
        "legend.handlelength": 3,
    }
    mpl.rcParams.update(settings)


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
