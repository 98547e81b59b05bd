"""Bursts of protein from a short-lived mRNA, written as ordinary reactions."""

import math
import re

from switchlib.errors import positive
from switchlib.expressions.parser import NAME
from switchlib.models.reaction import Law, Reaction

MAX_SIZES = 2_000  # each size is a reaction, and two such bursts must fit in a network


class Burst(list[Reaction]):
    """The reactions of `geometric_burst`, one for each size from 1 upwards.

    Attributes
    ----------
    dropped
        The share of the bursts that are too large to have a reaction.
    dropped_molecules
        The share of all the molecules that those bursts would have made.
    """

    dropped: float
    dropped_molecules: float

    def __repr__(self) -> str:
        return (
            f"Bursts of 1 to {len(self)} molecules. Larger ones are dropped:\n"
            f"{self.dropped:.1e} of the bursts, with {self.dropped_molecules:.1e} of the molecules."
        )


def geometric_burst(name: str, species: str, propensity: Law, *, mean: float, tail: float = 1e-6) -> Burst:
    """Reactions that make a species in bursts, as an mRNA does if it decays at once.

    A burst has n molecules with probability ``mean**n / (1 + mean)**(n + 1)``. Empty bursts count
    towards `propensity` and `mean`, but need no reaction.

    Parameters
    ----------
    name
        The reactions are called ``name_1``, ``name_2`` and so on.
    species
        What the bursts make.
    propensity
        How often a burst comes: the propensity of transcription.
    mean
        The mean size, as a number: the rate of translation over that of the mRNA's decay.
    tail
        The largest share of the bursts that may be dropped. Large bursts can drive a rare
        transition, so check that a smaller tail leaves its rate alone.

    Examples
    --------
    >>> burst = geometric_burst("make", "A", "k / (1 + B)", mean=4)
    >>> burst
    Bursts of 1 to 61 molecules. Larger ones are dropped:
    9.8e-07 of the bursts, with 1.6e-05 of the molecules.
    >>> burst[1].equation, burst[1].propensity
    ('-> 2 A', '0.128*(k / (1 + B))')
    """
    mean = positive("mean", mean)
    tail = positive("tail", tail, below=1)
    if not (isinstance(species, str) and re.fullmatch(NAME, species)):
        raise ValueError(f"A burst makes one species. Give its name, not {species!r}.")
    Reaction(name, f"-> 1 {species}", propensity)  # so that a slip is reported in the user's own words
    sizes = math.log(tail) / -math.log1p(1 / mean) - 1
    if sizes > MAX_SIZES:
        raise ValueError(
            f"Bursts with mean={mean:g} need more than {MAX_SIZES:,} reactions at tail={tail:g}. Raise tail=."
        )
    largest = max(math.ceil(sizes), 1)
    ratio = mean / (1 + mean)
    burst = Burst(
        Reaction(f"{name}_{n}", f"-> {n} {species}", f"{ratio**n / (1 + mean):.15g}*({propensity})")
        for n in range(1, largest + 1)
    )
    burst.dropped = ratio ** (largest + 1)
    burst.dropped_molecules = burst.dropped * (largest + 1 + mean) / mean
    return burst
