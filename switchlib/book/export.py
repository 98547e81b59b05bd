"""A model as plain data, for the simulation in ``book/_static/live-simulation.js``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from switchlib.models.expressions import Call, Tree, names, subtrees, to_text
from switchlib.models.model import Array, Model, check_model

_OPERATIONS = ("+", "*", "-")  # all that the script knows, and all that mass action needs
_DIGITS = 6  # of an average: far more than a run in the page can resolve


def export(
    model: Model, watched: Mapping[str, str], box: Array, tables: list[dict[str, Any]]
) -> dict[str, Any]:
    """The model's channels, and the formulas of some `watched` expressions.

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
