"""Hold sampled values to exact ones, with one chance of a false alarm for the whole book; show verdicts."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from switchlib.book.figures import COLOURS
from switchlib.book.text import escape

BOOK_LEVEL = 1e-3
# Each name below has one equal share of that level, for one call. A new check adds its name.
SHARES = 12
CHECKS = (
    "Figure 3",
    "Figures 4 and 5",
    "Appendix C",
    "A rare step",
    "A large switch",
    "Preliminary simulations",
    "Appendix A",
    "FFS in plain Python",
    "Guided sampling",
)

# With a larger relative error or fewer replicas, skew spoils the far tails of Student's t.
LARGEST_ERROR = 0.1
FEWEST_REPLICAS = 32

# A sign and a border of its own for each kind of verdict, so that colour is never the only difference.
_LOOKS = {
    "holds": ("✓", "1px solid", COLOURS["green"]),
    "partly": ("≈", "1px dashed", COLOURS["orange"]),
    "fails": ("✗", "2px solid", COLOURS["red"]),
    "open": ("?", "1px dotted", COLOURS["grey"]),
}


class Agreement(NamedTuple):
    """What `check` found. As a string, it is a report for the reader."""

    tested: np.ndarray
    """Whether each value was sampled well enough to be tested."""
    scores: np.ndarray
    """The distance of each from the exact value, in standard errors; NaN where it was not tested."""
    limits: np.ndarray
    """The distance that each was allowed."""

    def __str__(self) -> str:
        count, size = int(self.tested.sum()), self.tested.size
        rule = f"a standard error of {LARGEST_ERROR:.0%} or less"
        if not count:
            return f"None of these values was tested against the exact one, since the test needs {rule}."
        worst = np.nanargmax(np.abs(self.scores))
        score = abs(self.scores[worst])
        distance = f"{score:.1f} standard errors away, and the test allows {self.limits[worst]:.1f}"
        if size == 1:
            return f"This agrees with the exact value: it is {distance}."
        which = f"All {size} values" if count == size else f"The {count} of {size} values that have {rule}"
        return f"{which} agree with the exact ones: the furthest is {distance}."


def check(
    name: str, sampled: ArrayLike, stderr: ArrayLike, exact: ArrayLike, *, replicas: ArrayLike
) -> Agreement:
    """Stop the build if a sampled rate or probability is further from the exact one than chance allows.

    The book's level of 1 in 1,000 is divided equally among its checks, and a check's share among its
    values, which need not be independent. Means of positive replicas are skewed, so logarithms are
    compared, and only values with a standard error of 10% or less are tested. Student's limit *t* is
    widened to *t* (1 + *t* × relative error), which covers replicas as skewed as log-normal ones.

    Parameters
    ----------
    name
        One of ``CHECKS`` in ``switchlib/book/checks.py``. Use each name once in the book.
    sampled, stderr, exact
        The means over replicas, their standard errors and the exact values, in the same order.
    replicas
        How many independent replicas lie behind each mean: 32 or more.

    Raises
    ------
    AssertionError
        If a value fails. The message gives the worst.

    Examples
    --------
    >>> result = check("Figure 3", [1.02, 0.5], [0.03, 0.2], [1, 1], replicas=64)
    >>> result.tested.tolist()
    [True, False]
    """
    if name not in CHECKS:
        raise ValueError(f"{name!r} has no share of the book's level. Add it to CHECKS in {__name__}.")
    values, errors, truths = (np.asarray(x, float).ravel() for x in (sampled, stderr, exact))
    if not len(values) == len(errors) == len(truths) > 0:
        raise ValueError("sampled, stderr and exact must be equally long, and not empty.")
    numbers = np.array([values, errors, truths])
    if not np.isfinite(numbers).all() or (numbers < 0).any() or not truths.all():
        raise ValueError("sampled, stderr and exact must be finite and not negative, and exact above 0.")
    counts = np.broadcast_to(np.ravel(replicas), values.shape)
    if not (counts >= FEWEST_REPLICAS).all():
        raise ValueError(f"The test needs {FEWEST_REPLICAS} replicas or more, not {counts.min()}.")

    tested = (values > 0) & (errors <= LARGEST_ERROR * values)
    with np.errstate(divide="ignore", invalid="ignore"):
        relative = np.where(tested, errors / values, np.nan)
        scores = np.where(tested & (values == truths), 0, np.log(values / truths) / relative)
    student = -special.stdtrit(counts - 1, BOOK_LEVEL / SHARES / len(values) / 2)
    limits = student * (1 + student * relative)
    if (np.abs(scores) > limits).any():
        worst = np.nanargmax(np.abs(scores) / limits)
        raise AssertionError(
            f"{name}: value {worst} was sampled as {values[worst]:.4g} ± {errors[worst]:.2g}, but is "
            f"exactly {truths[worst]:.4g}. That is {abs(scores[worst]):.1f} standard errors away, and "
            f"chance allows {limits[worst]:.1f}. Look for the fault before trying another seed."
        )
    return Agreement(tested, scores, limits)


def verdict(text: str, kind: str) -> str:
    """A badge, as Markdown for `say` or for a Markdown column of `table`.

    Parameters
    ----------
    text
        A word or two, shown as they are.
    kind
        ``"holds"``, ``"partly"``, ``"fails"`` or ``"open"``.
    """
    if kind not in _LOOKS:
        raise ValueError(f"There is no kind of verdict {kind!r}. Choose from {', '.join(_LOOKS)}.")
    sign, border, colour = _LOOKS[kind]
    # JupyterLab has no style sheet of ours. A translucent tint suits a light page and a dark one.
    style = (
        f"border: {border} {colour}; background-color: {colour}26; "
        "border-radius: 4px; padding: 1px 5px; white-space: nowrap"
    )
    return f'<span class="book-verdict" style="{style}">{sign}&nbsp;{escape(text)}</span>'
