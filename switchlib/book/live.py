"""The switch that runs in the page: its settings, their exact answers, and the still figure behind it."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import display

from switchlib.book.figures import COLOURS, image, scheme
from switchlib.book.text import caption_block, say
from switchlib.errors import positive
from switchlib.exact.solution import Solution
from switchlib.exact.solve import solve
from switchlib.models.expressions import Call, Tree, names, subtrees
from switchlib.models.model import Array, Model, check_model
from switchlib.models.network import Network
from switchlib.models.parser import to_text
from switchlib.models.transition import Transition
from switchlib.reduction.elimination import eliminate
from switchlib.simulation.sampling import simulate
from switchlib.switch import SCHEMES

# The full network, then its rivals, of which the page opens with the first.
_TITLES = {"ORN": "Full network", "EO-ED2": "Pairing and binding averaged", "ED2": "Pairing averaged"}
_WATCHED = {"order": "lambda", "boundA": "OA2", "boundB": "OB2"}
_TOLERANCE = 1e-3  # the page gives exact rates to three digits
_TABULATED = 1e-15  # averages cover all states this likely, so that days of running stay inside them
_PLOTTED = 1e-4  # the axis covers the values of lambda that are this likely
_STILL_FLIPS = 10  # the still figure's run is long enough for so many flips, on average
_STILL_LONGEST = 50_000  # or this long, if flips are rare
_OPERATIONS = ("+", "*", "-")  # all that the script knows, and all that mass action needs
_DIGITS = 6  # of an average: far more than a run in the page can resolve


class LiveSwitch:
    """The switch and two of its reductions, solved at each setting that the reader can choose.

    Parameters
    ----------
    switch
        The full network from `genetic_switch`, at any rates.
    mus
        The removal rates to offer. One at which the distribution has no two peaks is left out.
    speeds
        The binding speeds to offer: factors on both ``kon`` and ``koff``.

    Attributes
    ----------
    solutions
        The exact solutions, by removal rate, speed and scheme. Each basin begins at a peak of the
        distribution and reaches outwards.

    Examples
    --------
    >>> import switchlib as sl
    >>> live = LiveSwitch(sl.genetic_switch(), mus=[1.0], speeds=[1])
    >>> live.solutions[1.0, 1, "ED2"].transition
    Transition(order='lambda', a=-3, b=3)
    """

    def __init__(self, switch: Network, *, mus: Iterable[float], speeds: Iterable[float]) -> None:
        if not isinstance(switch, Network):
            raise ValueError("The live switch makes its own reductions. Give it the full network.")
        self._offered = sorted({positive("mus", mu) for mu in mus})
        self._speeds = sorted({positive("speeds", speed) for speed in speeds})
        if not self._offered or not self._speeds:
            raise ValueError("Give at least one value each in mus and in speeds.")
        self._edges = {mu: edge for mu in self._offered if (edge := _edge(switch, mu)) > 0}
        self.solutions: dict[tuple[float, float, str], Solution] = {
            (mu, speed, name): solve(
                _model(switch, mu, speed, name), Transition("lambda", a=-edge, b=edge), tolerance=_TOLERANCE
            )
            for mu, edge in self._edges.items()
            for speed in self._speeds
            for name in _TITLES
        }

    def table(self) -> pd.DataFrame:
        """The basins' edge and the exact flip rate, by removal rate, speed and scheme."""
        rows = [(*key, self._edges[key[0]], exact.rate) for key, exact in self.solutions.items()]
        table = pd.DataFrame(rows, columns=["mu", "speed", "scheme", "edge", "flip_rate"])
        return table.set_index(["mu", "speed", "scheme"])

    def show(self, caption: str, *, mu: float, seed: int) -> None:
        """Show the switch. Where the site's scripts do not run, as in JupyterLab, a still figure remains.

        Parameters
        ----------
        caption
            Markdown that says what to try and what to see.
        mu
            It opens at the removal rate nearest to this, and at the speed nearest to 1.
        seed
            Of the still figure. Each visit to the page has runs of its own.
        """
        if self.solutions:
            page = self._html(mu, seed)
            display({"text/html": page, "text/plain": "The switch, running in the page."}, raw=True)
            say(caption_block(caption))
        if left_out := [f"{value:g}" for value in self._offered if value not in self._edges]:
            say(
                rf"With no two peaks there is no switch to run, so $\mu$ = {', '.join(left_out)} is left out."
            )

    def _html(self, mu: float, seed: int) -> str:
        mu = min(self._edges, key=lambda value: abs(value - mu))
        speed = min(self._speeds, key=lambda value: abs(np.log(value)))
        tables: list[dict[str, Any]] = []
        # One box for all of a scheme's settings, so that they share their tables.
        boxes = {name: _box([s for key, s in self.solutions.items() if key[2] == name]) for name in _TITLES}

        def setting(mu: float, speed: float) -> dict[str, Any]:
            reach = _reach(self.solutions[mu, speed, "ORN"])
            models = {}
            for name in _TITLES:
                exact = self.solutions[mu, speed, name]
                models[name] = export(exact.model, _WATCHED, boxes[name], tables) | {
                    "start": _start(exact, self._edges[mu]),
                    "rate": exact.rate,
                    "curve": [float(f"{p:.4g}") for p in _curve(exact, reach)],
                }
            return {"edge": self._edges[mu], "reach": reach, "models": models}

        data = {
            "mus": list(self._edges),
            "speeds": self._speeds,
            "schemes": [{"name": k, "title": v, "colour": scheme(k)["color"]} for k, v in _TITLES.items()],
            "colours": {"A": COLOURS["red"], "B": COLOURS["blue"]},
            "settings": [[setting(mu, speed) for speed in self._speeds] for mu in self._edges],
            "tables": tables,
            "opening": {"mu": list(self._edges).index(mu), "speed": self._speeds.index(speed)},
        }
        # With its brackets escaped, no name can end the element.
        text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c")
        still = _still(self.solutions[mu, speed, "ORN"], self._edges[mu], seed)
        return (
            '<div class="book-live mathjax_ignore tex2jax_ignore">'
            f'<figure class="book-figure">{still}<p class="book-caption">A still picture of the full network '
            f"at μ = {mu:g}. "
            '<span class="live-needs">The switch runs only on the site of the book, with scripts on.</span>'
            "</p></figure>"
            f'<script type="application/json">{text}</script></div>'
        )


def _model(switch: Network, mu: float, speed: float, name: str) -> Model:
    binding = {k: speed * switch.parameters[k] for k in ("kon", "koff")}
    network = switch.replace(parameters={"mu": mu, **binding})
    fast, averages, guard = SCHEMES[name]
    return eliminate(network, fast, averages=averages, guard=guard) if fast else network


def _edge(switch: Network, mu: float) -> int:
    """Just inside the peak, which gives the book's 25 at the baseline. The cheapest model finds it."""
    rho = solve(_model(switch, mu, 1, "EO-ED2"), tolerance=_TOLERANCE).distribution("lambda")
    return abs(int(rho.idxmax())) - 1


def _box(solutions: list[Solution]) -> Array:
    states = np.concatenate([exact.states[exact.probabilities > _TABULATED] for exact in solutions])
    return np.array([states.min(axis=0), states.max(axis=0)])


def _start(exact: Solution, edge: int) -> list[int]:
    """The likeliest state of basin A, so that a run has a last basin from its first moment."""
    in_a = exact.model.evaluate("lambda", exact.states) < -edge
    return exact.states[np.argmax(exact.probabilities * in_a)].tolist()


def _reach(exact: Solution) -> int:
    rho = exact.distribution("lambda")
    return int(abs(rho["lambda"]).where(rho > _PLOTTED).max())


def _curve(exact: Solution, reach: int) -> Array:
    return exact.distribution("lambda").reindex({"lambda": np.arange(-reach, reach + 1)}, fill_value=0).values


def _still(exact: Solution, edge: int, seed: int) -> str:
    start = dict(zip(exact.model.variables, _start(exact, edge), strict=True))
    times = np.linspace(0, min(_STILL_FLIPS / exact.rate, _STILL_LONGEST), 3001)
    order = simulate(exact.model.replace(initial=start), times, rng=seed)["lambda"].values[0]
    reach = _reach(exact)
    values = np.arange(-reach, reach + 1)

    figure, (trace, histogram) = plt.subplots(1, 2, sharey=True, width_ratios=[2.5, 1], figsize=(6, 3.2))
    trace.plot(times, order, color=COLOURS["black"], linewidth=0.4)
    trace.set(xlabel=r"time ($1/k_\mathrm{prod}$)", ylabel=r"$\lambda$ (molecules)")
    trace.set(xlim=(0, times[-1]), ylim=(-reach, reach))
    trace.locator_params(axis="x", nbins=4)
    shares = [np.mean(order == value) for value in values]
    histogram.barh(values, shares, height=1, color=COLOURS["grey"], alpha=0.5, label="this run")
    histogram.plot(_curve(exact, reach), values, color=COLOURS["black"], label="exact")
    histogram.set(xlabel="share of time")
    histogram.locator_params(axis="x", nbins=3, steps=[1, 2, 5, 10], prune="lower")  # short labels
    figure.legend(loc="outside upper right", ncols=2, handlelength=1.5)
    picture = image(
        figure,
        "Left: the order parameter of one run stays near a negative or a positive level, and now and then "
        "flips. Right: its histogram, over the exact curve with two peaks.",
    )
    plt.close(figure)
    return picture


def export(
    model: Model, watched: Mapping[str, str], box: Array, tables: list[dict[str, Any]]
) -> dict[str, Any]:
    """For ``live-simulation.js``: the model's channels, and the formulas of some `watched` expressions.

    A formula is a number, ``{variable}``, ``{table}`` or ``{op, args}``. Averages are tabulated between
    the states ``box[0]`` and ``box[1]``, and added to `tables` unless another model has put them there.
    """
    check_model(model)
    jumps = model.jumps
    means: dict[Tree, int] = {}
    for group in jumps.averages:
        columns = list(group.columns)
        low, high = box[:, columns]
        keys = low + np.array(list(np.ndindex(*(high - low + 1))))
        for node, values in zip(group.nodes, group.at(keys).T, strict=True):
            table = {
                "columns": columns,
                "low": low.tolist(),
                "high": high.tolist(),
                "values": [float(f"{value:.{_DIGITS}g}") for value in values],
            }
            if table not in tables:
                tables.append(table)
            means[node] = tables.index(table)

    def formula(tree: Tree) -> Any:
        if isinstance(tree, float):
            return tree
        if isinstance(tree, str):
            return {"variable": jumps.variables.index(tree)}
        if tree in means:
            return {"table": means[tree]}
        if tree.op not in _OPERATIONS:
            raise ValueError(
                f"The page cannot evaluate {to_text(tree)}. It knows sums, products and the averages "
                "that the laws use, so write the model with mass action."
            )
        return {"op": tree.op, "args": [formula(arg) for arg in tree.args]}

    def reads(law: Tree) -> list[int]:
        averaged = [
            column for part in subtrees(law) if part in means for column in tables[means[part]]["columns"]
        ]
        return averaged + [jumps.variables.index(name) for name in names(law) if name in jumps.variables]

    def resolved(expression: str) -> Tree:
        mean = Call("mean", (expression,))
        return mean if mean in means else model.resolve(expression)

    inputs = [reads(law) for law in jumps.laws]
    return {
        "variables": jumps.variables,
        "channels": [
            {
                "law": formula(law),
                "changes": [[int(i), int(change[i])] for i in np.flatnonzero(change)],
                "alters": [j for j, read in enumerate(inputs) if change[read].any()],
            }
            for law, change in zip(jumps.laws, jumps.changes, strict=True)
        ],
        "watched": {name: formula(resolved(expression)) for name, expression in watched.items()},
    }
