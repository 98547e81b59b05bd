"""Replace a short-lived intermediate, such as an mRNA, by the bursts that it makes.

Each of its molecules is translated at a rate k until it decays, at a rate g. So it is translated a geometric
number of times, with mean k / g. As its life shortens, all of that happens at the moment of transcription.
"""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from switchlib.errors import positive, unknown
from switchlib.models.bursts import TAIL, Counts, Recipe, is_burst
from switchlib.models.checks import as_names
from switchlib.models.expressions import Call, Tree, evaluate, join, names, substitute, to_text
from switchlib.models.network import Network
from switchlib.models.parser import parse
from switchlib.models.reaction import Channel, Reaction
from switchlib.naming import fresh

PROBES = np.array([0, 1, 2, 3, 5, 10, 100, 1000.0])  # counts at which a law must be proportional to them
ROUNDING = 1e-9
OFFSET = 0.37  # moves a constant off any special value, such as 0 or 1


class Roles(NamedTuple):
    """The channels that have to do with an intermediate."""

    making: list[Channel]
    translating: list[Channel]
    removing: list[Channel]


def replace_by_bursts(network: Network, species: str | Iterable[str], *, tail: float = TAIL) -> Network:
    """The network without a short-lived mRNA: each transcription delivers all its proteins at once.

    That is exact as the mRNA's life shortens, whereas `eliminate` would average the bursts away. Their mean
    is a new derived parameter, such as ``burst_size_m``, and follows the others under `Network.replace`.

    Observables that read the mRNA are dropped. Molecules of it at the start give their mean yield of
    protein, rounded, and a catalyst that nothing changes, such as a ribosome, becomes a fixed species.

    Parameters
    ----------
    network
        The full network.
    species
        The name of the mRNA, or a list of several. Any reactions may make it, one molecule at a time. Those
        that read it must either remove it or make other species from it, at a constant rate per molecule.
        If one does not, a ``ValueError`` names it.
    tail
        The largest share of the bursts that may be dropped, as in `geometric_burst`.

    Examples
    --------
    >>> import switchlib as sl
    >>> gene = sl.Network(
    ...     [
    ...         sl.Reaction("transcribe", "-> m", k=2),
    ...         sl.Reaction("translate", "m -> m + P", k="k"),
    ...         sl.Reaction("decay_m", "m ->", k="g"),
    ...         sl.Reaction("decay_P", "P ->", k=1),
    ...     ],
    ...     parameters={"k": 400, "g": 100},
    ... )
    >>> bursty = sl.replace_by_bursts(gene, "m")
    >>> bursty.species, bursty.parameter_definitions["burst_size_m"]
    (('P',), 'k/g')
    >>> round(sl.solve(bursty).mean("(P - 8)**2"), 1)  # (1 + 4) times the mean
    40.0
    """
    if not isinstance(network, Network):
        raise ValueError("replace_by_bursts takes a Network. Call it first, and eliminate afterwards.")
    tail = positive("tail", tail, below=1)
    listed = as_names("species", species)
    if not listed:
        raise ValueError("Name at least one species to replace by bursts.")
    for name in listed:
        if name not in network.species:
            raise unknown("species", name, network.species)
        roles_of(network, name)  # so that a refusal names a reaction that the user wrote
    for name in listed:
        network = _without(network, name, tail)
    return network


def roles_of(network: Network, species: str) -> Roles:
    """What each channel does with an intermediate. A species that is none raises ``ValueError``."""
    refusal = f"{species!r} cannot be replaced by bursts:"
    if species in network.fixed:
        raise ValueError(f"{refusal} it is fixed.")
    column = network.species.index(species)
    constants = {name: float(count) for name, count in _constant_species(network).items() if name != species}
    in_bursts = {reaction.name for reaction in network.reactions if is_burst(reaction)}
    with_names = {reaction.name for reaction in network.reactions if reaction.channels[0].named_counts}
    roles = Roles([], [], [])
    for event in network.events:
        if species in [*event.set, *(name for tree in event.trees for name in _read(network, tree))]:
            raise ValueError(f"{refusal} event {event.name!r} reads or sets it.")
    for channel, change in zip(network.channels, network.changes, strict=True):
        law = network.expand(channel.law)
        own = change[column]
        if not own and species not in [*names(law), *channel.reactants]:
            continue
        others = {network.species[i]: change[i] for i in np.flatnonzero(change) if i != column}
        fault = _fault(species, own, others, substitute(law, constants))
        if not fault and own <= 0:
            fault = _coincidence(network, species, channel.law, constants)
        if channel.reaction in in_bursts:
            fault = "is itself part of a burst"
        if channel.reaction in with_names:
            fault = "has a parameter for a stoichiometry. Write a number there"
        if fault:
            raise ValueError(f"{refusal} reaction {channel.name!r} ({channel.equation}) {fault}.")
        role = {1: roles.making, 0: roles.translating, -1: roles.removing}[own]
        role.append(channel)
    for channels, verb in zip(roles, ("makes it", "makes anything from it", "removes it"), strict=True):
        if not channels:
            raise ValueError(f"{refusal} no reaction {verb}.")
    once = constants | {species: 1.0}
    if not any(substitute(network.expand(channel.law), once) for channel in roles.removing):
        raise ValueError(f"{refusal} reaction {roles.removing[0].name!r} removes it at a rate of 0.")
    return roles


def _fault(species: str, own: int, others: Counts, law: Tree) -> str:
    """What is wrong with a channel that changes the intermediate by `own`, and the `others` by so much."""
    if abs(own) > 1:
        return f"changes it by {abs(own)} molecules at once"
    if own > 0:
        return "makes it at a rate that depends on its own count" if species in names(law) else ""
    for name, change in others.items():
        if own:
            return f"changes {name!r} as it removes it"
        if change < 0:
            return f"uses up {name!r}"
    for name in names(law):
        if name != species:
            return f"has a rate that depends on {name!r} too"
    return "" if _is_proportional(species, law) else "has a rate that is not proportional to its count"


def _is_proportional(species: str, law: Tree) -> bool:
    rates = evaluate(law, {species: PROBES}) + np.zeros(len(PROBES))
    return np.allclose(rates, rates[1] * PROBES, rtol=ROUNDING, atol=0, equal_nan=True)


def _coincidence(network: Network, species: str, law: Tree, constants: dict[str, float]) -> str:
    """The fault of a law that is proportional only at the present values, as k*m + leak may be.

    The bursts would not follow a change of such a value.
    """
    observables = {name: parse(text) for name, text in network.observables.items()}
    while observables.keys() & {*names(law)}:
        law = substitute(law, observables)
    values = {**network.parameters, **constants}
    for name in names(law):
        if name == species:
            continue
        changed = substitute(law, values | {name: values[name] + OFFSET * (1 + abs(values[name]))})
        if not _is_proportional(species, changed):
            return (
                f"has a rate that is proportional to its count only while {name} = {values[name]:g}. "
                f"Write its law without {name!r}"
            )
    return ""


def _read(network: Network, tree: Tree) -> list[str]:
    """The names in a tree, and in the observables that it uses."""
    outputs = network.outputs
    return [inner for name in names(tree) for inner in names(outputs.get(name, name))]


def _constant_species(network: Network) -> dict[str, int]:
    changed = {network.species[i] for i in np.flatnonzero(network.changes.any(axis=0))}
    changed.update(name for event in network.events for name in event.set)
    return {name: count for name, count in network.initial.items() if name not in changed}


def _without(network: Network, species: str, tail: float) -> Network:
    roles = roles_of(network, species)
    parameters = dict(network.parameter_definitions)
    taken = {*network.species, *parameters, *network.observables}
    initial = {name: network.initial_definitions.get(name, 0) for name in network.species}
    transcripts = initial.pop(species)
    restarted = {species}
    fixed = list(network.fixed)
    yields = []
    for products, mean in _yields(network, species, roles):
        name = fresh(f"burst_size_{species}", taken)
        parameters[name] = to_text(mean)
        yields.append((products, name))
        fixed += [read for read in names(mean) if read in network.species]
        for made, each in products.items() if transcripts else ():
            initial[made] = f"({initial[made]}) + {each}*floor(({transcripts})*{name} + 0.5)"
            restarted.add(made)
    _check_unread(network, restarted)

    gone = {channel.name for channels in roles for channel in channels}
    reactions: list[Reaction] = []
    for reaction in network.reactions:
        if not any(channel.name in gone for channel in reaction.channels):
            reactions.append(reaction)
            continue
        for channel in reaction.channels:
            if channel in roles.making:
                reactions += Recipe(_trigger(channel, species), yields, tail).reactions(0)
            elif channel.name not in gone:  # the other direction of a reversible reaction
                reactions.append(Reaction(channel.name, channel.equation, to_text(channel.law)))

    outputs = network.outputs
    observables = {k: text for k, text in network.observables.items() if species not in names(outputs[k])}
    bursty = Network(
        reactions,
        parameters=parameters,
        initial=initial,
        observables=observables,
        fixed=[*fixed, *_unmentioned(reactions, initial)],
        events=network.events,
    )
    bursty._set(replaced=network.replaced)
    return bursty


def _check_unread(network: Network, restarted: set[str]) -> None:
    """Refuse a formula that reads an initial count which the bursts take away or add to."""
    for name, formula in {**network.parameter_definitions, **network.initial_definitions}.items():
        if read := restarted & network.sources(names(parse(formula))):
            raise ValueError(
                f"{name!r} is worked out from the initial count of {min(read)!r}, which bursts change. "
                "Give it a number first, with replace."
            )


def _unmentioned(reactions: list[Reaction], species: Iterable[str]) -> list[str]:
    """The species that are left in no equation. A network keeps those only if they are fixed or read."""
    channels = [channel for reaction in reactions for channel in reaction.channels]
    mentioned = {name for channel in channels for name in (*channel.reactants, *channel.products)}
    return [name for name in species if name not in mentioned]


def _trigger(making: Channel, species: str) -> Channel:
    """What is left of transcription without its transcript."""
    return making._replace(
        name=f"{making.name}_burst",
        reactants={name: count for name, count in making.reactants.items() if name != species},
        products={name: count for name, count in making.products.items() if name != species},
    )


def _yields(network: Network, species: str, roles: Roles) -> list[tuple[Counts, Tree]]:
    """Each different thing that a molecule makes, and how often it does so in its life."""
    rates: dict[tuple[tuple[str, int], ...], list[Tree]] = {}
    for channel in roles.translating:
        made = Counter(channel.products) - Counter(channel.reactants)
        if products := tuple(sorted(item for item in made.items() if item[0] not in network.fixed)):
            rates.setdefault(products, []).append(_per_molecule(network, species, channel.law))
    if not rates:
        raise ValueError(f"{species!r} cannot be replaced by bursts: all that is made from it is fixed.")
    decay = join("+", [_per_molecule(network, species, channel.law) for channel in roles.removing])
    return [(dict(products), Call("/", (join("+", terms), decay))) for products, terms in rates.items()]


def _per_molecule(network: Network, species: str, law: Tree) -> Tree:
    """A law at a count of 1, with its parameters still named, and its observables written out."""
    if not isinstance(law, Call):
        if isinstance(law, str) and law in network.observables:
            return _per_molecule(network, species, parse(network.observables[law]))
        return 1.0 if law == species else law
    parts = [_per_molecule(network, species, part) for part in law.args]
    if law.op == "*":
        return join("*", [part for part in parts if part != 1.0])
    return Call(law.op, tuple(parts))
