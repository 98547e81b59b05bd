"""Learn how a law behaves by evaluating it in a fixed spread of states."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from switchlib.models.expressions import Tree, evaluate
from switchlib.models.model import Array
from switchlib.models.switching import VariesSmoothly, switching_moments

_STATES = 512
_LEVELS = np.array([0, 1, 2, 3, 5, 10, 30, 100, 1e3, 1e4, 1e6, 1e9, 1e12])


def spread(species: Iterable[str]) -> dict[str, Any]:
    """Counts for each species: small ones in the first states, then of every order of magnitude."""
    rng = np.random.default_rng(0)  # the same file must always give the same network
    reach = np.linspace(3, len(_LEVELS) + 1, _STATES, endpoint=False).astype(int)
    return {name: _LEVELS[rng.integers(reach)] for name in species}


def drawn(name: str, choices: Sequence[Any]) -> Array:
    """In each state, one of the `choices` for a name. Each is a number, or has one for every state."""
    rng = np.random.default_rng(list(name.encode(errors="replace")))
    table = np.array([np.broadcast_to(choice, _STATES) for choice in choices])
    return table[rng.permutation(_STATES) % len(table), np.arange(_STATES)]


def times_in_stages(laws: Iterable[Tree], values: Mapping[str, Any]) -> list[float]:
    """A time between each two moments at which the laws switch, so that no pulse is missed."""
    edges = [0.0]
    for law in laws:
        with suppress(VariesSmoothly):  # the network refuses it
            moments = switching_moments(law)
            edges += [edge for moment in moments for edge in np.unique(probe(moment, values))]
    known = np.unique([edge for edge in edges if 0 <= edge < np.inf])
    return [*(known[1:] + known[:-1]) / 2, 2 * known[-1] + 1]


def probe(tree: Tree, values: Mapping[str, Any]) -> Array:
    """The value of a tree in each state."""
    return np.broadcast_to(evaluate(tree, values), _STATES)
