"""Remove fast reactions from a network, and average the slow ones over them."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import compress
from typing import Any, Self

import numpy as np

from switchlib.errors import unknown
from switchlib.models.algebra import weighted_sum
from switchlib.models.bursts import renamed_sizes
from switchlib.models.checks import as_dict, as_names, check_known
from switchlib.models.expressions import Tree, join, names
from switchlib.models.jumps import Jumps
from switchlib.models.model import Array, Model
from switchlib.models.network import Network
from switchlib.models.protocol import Protocol
from switchlib.models.reaction import Channel
from switchlib.models.switching import reported_values
from switchlib.reduction.guards import guards
from switchlib.reduction.initial import starting_at
from switchlib.reduction.means import Averager
from switchlib.reduction.separation import Separation, lay_out
from switchlib.reduction.slow_events import slow_rule
from switchlib.reduction.staged_means import staged_means


def eliminate(
    network: Network, fast: Iterable[str] = (), *, averages: str = "master", guard: bool = True
) -> "ReducedModel":
    """The model that is left when some reactions are taken to be infinitely fast.

    Its state is the slow variables: the sums of counts that the fast reactions conserve.

    Parameters
    ----------
    network
        The full network. Its events and pulses are kept, if the slow variables alone decide when each
        event fires and what it makes of them.
    fast
        Names of reactions. One direction of ``pair`` is ``pair.forward`` or ``pair.reverse``.
    averages
        ``"master"`` averages each slow propensity over the stationary distribution of the fast
        reactions (the paper's Eq. 1). ``"rate"`` evaluates it at the steady state of their rate
        equations, where a mass-action ``A*(A - 1)`` becomes ``A**2``.
    guard
        Whether to block a jump to slow values that no state of non-negative counts has. If it
        fires, the averages of that group of fast reactions read 0 there.

    Examples
    --------
    >>> import switchlib as sl
    >>> pair = sl.Reaction("pair", "2 A <-> A2", k=(5, 5))
    >>> decay = sl.Reaction("decay", "A ->", k=0.3)
    >>> net = sl.Network([pair, decay], initial={"A": 2})
    >>> reduced = sl.eliminate(net, fast=["pair"])
    >>> reduced.slow_variables
    ('A + 2*A2',)
    >>> reduced.average("A2", [[1], [2]]).round(3).tolist()
    [0.0, 0.667]
    """
    return ReducedModel(network, fast, averages, guard)


class ReducedModel(Model):
    """A network without its fast reactions. `eliminate` makes one.

    Attributes
    ----------
    network
        The full network.
    fast
        The names of the reactions that were eliminated.
    averages
        Where its averages come from: ``"master"`` or ``"rate"`` equations.
    guard
        The option of that name given to `eliminate`.
    weights
        The variables as sums of the network's species, one row each.
    slow_variables
        The variables that some slow reaction changes.
    """

    network: Network
    fast: tuple[str, ...]
    averages: str
    guard: bool
    weights: Array
    slow_variables: tuple[str, ...]
    averager: Averager
    _separation: Separation

    def __init__(self, network: Network, fast: Iterable[str], averages: str, guard: bool) -> None:
        if not isinstance(network, Network):
            raise ValueError("eliminate takes a Network. Name all the fast reactions in one call.")
        if averages not in ("master", "rate"):
            raise ValueError(f"averages must be 'master' or 'rate', not {averages!r}.")
        fast = as_names("fast", fast)
        separation = Separation(network, lay_out(network, channels_named(network, fast)))
        if not separation.is_moving.any():
            raise ValueError(
                f"With {list(fast)} fast, nothing slow is left: no reaction changes a quantity "
                "that they conserve. Name fewer fast reactions."
            )
        self._set(fast=fast, averages=averages, guard=bool(guard))
        self._build(separation)

    def _build(self, separation: Separation, earlier: "ReducedModel | None" = None) -> None:
        """Average the slow channels. Those with the same law in an `earlier` model are taken from it."""
        network = separation.network
        kept = np.flatnonzero(separation.changes.any(axis=1)).tolist()
        self._set(
            network=network,
            partial_outputs=network.partial_outputs,
            weights=separation.weights,
            variables=separation.variables,
            slow_variables=tuple(compress(separation.variables, separation.is_moving)),
            changes=separation.changes[kept],
            initial_state=separation.weights @ network.initial_state,
            _separation=separation,
            averager=Averager(separation, self.averages),
        )
        laws = []
        channels = []
        for position, j in enumerate(kept):
            if earlier and earlier.network.laws[j] == network.laws[j]:
                laws.append(earlier.laws[position])
                channels.append(earlier.channels[position])
            else:
                laws.append(self._law(j, network.laws[j]))
                channels.append(self._channel(j))
        self._set(laws=tuple(laws), channels=tuple(channels))
        means = self.averager.means_in(laws)
        # The guard, not an error, deals with missing reactants.
        jumps = Jumps(self.variables, self.channels, self.changes, self.laws, means, allows_negative=True)
        self._set(jumps=jumps)

        read = {number for table in means if table.trees for number in table.groups}
        for number, group in enumerate(separation.groups):
            if number not in read:  # it must have a steady state all the same
                self.average(group.species[0], self.initial_state)
        self.propensities(self.initial_state)
        if network.protocol:
            self._plan(network.protocol, kept)

    def _plan(self, full: Protocol, kept: list[int]) -> None:
        """Reduce the network's protocol. Its slots are constants to the fast reactions."""
        laws = tuple(self._law(j, full.jumps.laws[j]) for j in kept)
        jumps = replace(self.jumps, laws=laws, averages=staged_means(self.averager, laws, list(full.slots)))
        rules = tuple(slow_rule(rule, self._separation) for rule in full.rules)
        signed = tuple(compress(self.variables, self.weights.min(axis=1) < 0))
        protocol = replace(full, jumps=jumps, slots={}, rules=rules, signed=signed)
        self._set(protocol=protocol.widened(full.slots), events=self.network.events)

    def _averaged(self, tree: Tree) -> Tree:
        if self.averages == "master":
            return self._separation.master_average(tree)
        return self._separation.rate_average(tree)

    def _exact_or_averaged(self, tree: Tree) -> Tree:
        exact = self._separation.exact(tree)
        return self._averaged(tree) if exact is None else exact

    def _law(self, j: int, law: Tree) -> Tree:
        """The propensity of the network's channel j, which has the `law` there."""
        factors = guards(self._separation, j, self.averages) if self.guard else []
        return join("*", [self._averaged(law), *factors])

    def _channel(self, j: int) -> Channel:
        """A slow channel as it reads in the slow variables, with its parameters still named."""
        channel = self.network.channels[j]

        def side(counts: Mapping[str, int]) -> dict[str, int]:
            slow = self.weights @ [counts.get(name, 0) for name in self.network.species]
            pairs = zip(self.variables, slow.tolist(), strict=True)
            return {name: n for name, n in pairs if n and name in self.slow_variables}

        hides_species = any(name in self.network.observables for name in names(channel.law))
        law = self._averaged(self.network.expand(channel.law) if hides_species else channel.law)
        return channel._replace(reactants=side(channel.reactants), products=side(channel.products), law=law)

    def resolve(self, expression: str) -> Tree:
        tree = self._separation.exact(self.network.resolve(expression))
        if tree is None:
            raise ValueError(
                f"The slow variables {list(self.variables)} do not fix the value of "
                f"{expression!r}. For its mean over the fast reactions, use "
                f"model.average({expression!r}, states) or solve(model).mean({expression!r})."
            )
        return tree

    def average(self, expression: str, states: Any) -> Array:
        """The mean of an expression in the original species, at given slow variables.

        `states` is rows of counts, or a table with a column for each variable, such as the
        output of `simulate`. Variables that never change may be left out of either. The result has
        one value for each state. If events or pulses change the mean, `states` must be such a table,
        with the time and the parameters that events set.
        """
        given = self.network.resolve(expression)
        if self.protocol:
            return self._staged_average(self.protocol, given, states)
        tree = self._exact_or_averaged(given)
        return self.jumps.values([tree], self.as_states(states), self.averager.means_in([tree]))[:, 0]

    def _staged_average(self, protocol: Protocol, given: Tree, states: Any) -> Array:
        assert self.network.protocol
        slots = dict(protocol.slots)
        given = self.network.protocol.with_slots(given, slots)
        tree = self._exact_or_averaged(given)
        jumps = protocol.widened(slots).jumps
        means = staged_means(self.averager, [tree], list(slots))
        read = {*names(tree), *(jumps.variables[column] for group in means for column in group.columns)}
        needed = {name: slots[name] for name in read.intersection(slots)}
        known = self.as_columns(states, list(needed.values()))
        rows = len(known[self.variables[0]])
        known |= {name: reported_values(needed.get(name, 0.0), known, rows) for name in slots}
        wide = np.column_stack([known[name] for name in jumps.variables])
        return jumps.values([tree], wide, means)[:, 0]

    def in_species(self, variable: str) -> Tree:
        weights = self.weights[self.variables.index(variable)].tolist()
        return weighted_sum(dict(zip(self.network.species, weights, strict=True)))

    @property
    def full_network(self) -> Network:
        return self.network

    def as_states(self, states: Any) -> Array:
        if not hasattr(states, "keys"):
            rows = np.atleast_2d(states)
            if rows.shape[1:] == (len(self.slow_variables),) != (len(self.variables),):
                states = dict(zip(self.slow_variables, rows.T, strict=True))
        return super().as_states(states)

    @property
    def parameters(self) -> Mapping[str, float]:
        return self.network.parameters

    @property
    def outputs(self) -> Mapping[str, Tree]:
        known = {k: self._separation.exact(tree) for k, tree in self.network.outputs.items()}
        return {k: k for k in self.variables} | {k: v for k, v in known.items() if v is not None}

    def replace(self, **changes: Any) -> Self:
        """The same reduction of ``network.replace(**changes)``.

        `initial` may name this model's `variables` as well as the network's species.
        """
        initial = as_dict("initial", changes.pop("initial", None))
        check_known("species or slow variable", initial, dict.fromkeys(self.network.species + self.variables))
        counts = {name: count for name, count in initial.items() if name in self.network.species}
        network = self.network.replace(**changes, initial=counts)
        if counts != initial:
            network = network.replace(initial=starting_at(self._separation, network.initial_state, initial))
        if network.channels != self.network.channels:
            # Stoichiometries and bursts follow the parameters. A burst that was wholly fast still is.
            fast = renamed_sizes(self.fast, self.network.reactions, network.reactions)
            return type(self)(network, fast, self.averages, self.guard)
        if not changes.keys() <= {"parameters"}:
            return type(self)(network, self.fast, self.averages, self.guard)
        separation = Separation(network, self._separation.layout)
        model = object.__new__(type(self))
        model._set(fast=self.fast, averages=self.averages, guard=self.guard)
        model._build(separation, self if separation.variables == self.variables else None)
        return model

    def _summary(self) -> list[str]:
        how = f"Eliminated, with {self.averages}-equation averages: {', '.join(self.fast)}"
        return [how, *super()._summary()]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.network, self.fast, self.averages, self.guard)


def channels_named(network: Network, fast: tuple[str, ...]) -> list[int]:
    """The numbers of the channels that `fast` names, by reaction or by direction."""
    if not fast:
        raise ValueError("Name at least one reaction in fast=[...].")
    known = {name for channel in network.channels for name in (channel.name, channel.reaction)}
    for name in fast:
        if name not in known:
            raise unknown("reaction", name, [reaction.name for reaction in network.reactions])
    return [j for j, c in enumerate(network.channels) if c.name in fast or c.reaction in fast]
