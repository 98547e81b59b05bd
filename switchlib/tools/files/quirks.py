"""Notice a network that loads, but will not run as its author meant."""

from switchlib.models.expressions import names
from switchlib.models.network import Network
from switchlib.tools.files.probes import probe, spread


def quirks(net: Network) -> list[str]:
    """Warnings for a network that will not move, or that can drive a count below zero."""
    return _dead_start(net) + _negative_counts(net)


def _dead_start(net: Network) -> list[str]:
    if net.protocol or net.propensities(net.initial_state).any():
        return []
    empty = list(dict.fromkeys(name for law in net.laws for name in names(law) if not net.initial[name]))
    cause = f", with {_listed(empty)} at 0" if empty else ""
    example = (empty or net.species)[0]
    return [
        f"No reaction can fire at the start{cause}. Give counts with "
        f"replace(initial={{{example!r}: 1, ...}}), or --initial NAME=COUNT on the command line."
    ]


def _negative_counts(net: Network) -> list[str]:
    values = spread(net.species)
    sources = {}  # species, each with a channel that uses it when there is none
    hasty = {}  # channels, each with a species of which it needs more than its law waits for
    for channel, law in zip(net.channels, net.laws, strict=True):
        for name in channel.reactants:
            used = 0 if name in net.fixed else -channel.change(name)
            if used > 0 and (probe(law, values | {name: 0.0}) > 0).any():
                sources[name] = channel.name
            elif used > 1 and (probe(law, values | {name: used - 1.0}) > 0).any():
                hasty[channel.name] = name
    notes = []
    if sources:
        options = " ".join(f"--fixed {name}" for name in list(sources)[:20])
        notes.append(
            f"{_listed(list(sources))} can be used up: the laws of {_listed(list(sources.values()))} "
            "are not 0 when none is left, and a run stops if a count would go negative. Hold a "
            f"source constant with replace(fixed={list(sources)[:20]}), or {options} on the "
            "command line."
        )
    if hasty:
        notes.append(
            f"{_listed(list(hasty))} can fire with too few molecules, which would stop a run. For "
            "a reaction of two molecules of A, write A*(A - 1) in place of A^2."
        )
    return notes


def _listed(items: list[str]) -> str:
    return ", ".join(map(repr, items[:10])) + (", ..." if len(items) > 10 else "")
