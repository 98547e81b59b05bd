"""Rate equations: their laws, and the steady state that they settle on."""

from collections.abc import Callable, Sequence

import numpy as np

from switchlib.expressions.algebra import falling_factorials, mass_action
from switchlib.expressions.tree import Call, Tree, join, names
from switchlib.models.model import Array

MAX_STEPS = 500


def macroscopic(law: Tree, continuous: Sequence[str]) -> Tree:
    """Under mass action, X(X - 1) becomes X**2 for continuous species. Other laws stay."""
    if not mass_action(law, names(law)):
        return law
    orders, rest = falling_factorials(law, continuous)
    powers = [name if n == 1 else Call("**", (name, float(n))) for name, n in orders.items()]
    return join("*", [*rest, *powers])


def jacobian(drift: Callable[[Array], Array], counts: Array) -> Array:
    """[..., i, j] is the slope of dx_i/dt along x_j, by central differences where counts allow."""
    here = counts[..., None, :]
    above = here + np.eye(counts.shape[-1]) * 1e-6 * (here + 1e-3)
    below = np.maximum(2 * here - above, 0)
    ends = drift(np.stack([above, below]))
    return np.swapaxes((ends[0] - ends[1]) / (above - below).sum(axis=-1, keepdims=True), -1, -2)


def steady_state(drift: Callable[[Array], Array], start: Array, moves: Array) -> Array | None:
    """The stable state that dx/dt = drift(x) settles on, or None. Columns of `moves` span its changes.

    Implicit Euler steps of growing length follow the motion at first, and end as Newton's method.
    """
    counts, length, identity = start.astype(float), 0.1, np.eye(moves.shape[1])
    for _ in range(MAX_STEPS):
        slope, speed = moves.T @ jacobian(drift, counts) @ moves, drift(counts) @ moves
        if not (np.isfinite(slope).all() and np.isfinite(speed).all() and counts.max() < 1e15):
            return None
        fastest = np.abs(slope).max() + np.abs(speed).max() / (1 + counts.max()) + 1e-300
        step = moves @ np.linalg.lstsq(identity * (fastest / length) - slope, speed)[0]
        if np.any(counts + step < -1e-12 * (1 + counts.max())):
            length /= 8
            continue
        counts = np.maximum(counts + step, 0)
        if length > 1e10 and np.all(np.abs(step) < 1e-10 * (1 + counts)):
            return counts if np.linalg.eigvals(slope).real.max() <= 1e-6 * fastest else None
        length = min(6 * length, 1e14)
    return None
