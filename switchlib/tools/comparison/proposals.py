"""Propose reactions to eliminate, and species to replace by bursts, from a network's pilot run."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from switchlib.errors import LimitError, as_names, unknown
from switchlib.models.expressions import names
from switchlib.models.model import Array
from switchlib.models.network import Network
from switchlib.reduction.elimination import ReducedModel, eliminate
from switchlib.reduction.newton import carry_on
from switchlib.tools.comparison.pilot import Pilot, pilot_run, pilot_through

GAP = 10  # a ratio of speeds, or of flows, that sets some reactions apart from the next
BUSY_SHARE = 1 / 3  # busy reactions make over this share of the events
SHORT_LIFE = 0.21  # of the longest; a fifth counts
SHORT_LIVED = "short-lived"  # the name of that group
FASTER = "faster "  # before the name of a group, it names a part of that group
LONGEST_LABEL = 24  # characters; a union of all the groups that needs more is called "all groups"
MOST_KEYS = 1e7  # values of the slow variables at which to average over one group, in microseconds each,
MOST_LISTED = 1e4  # or in milliseconds, if its states must be listed

Groups = dict[str, tuple[str, ...]]


class Proposer:
    """What a network suggests. `compare` and its search for basins share one, so each thing is made once.

    A network with events or pulses needs the `times` at which it will be compared.
    """

    def __init__(self, net: Network, times: Array | None = None) -> None:
        self.net = net
        self.times = times
        self._reduced: dict[tuple[tuple[str, ...], str], ReducedModel] = {}

    @cached_property
    def pilot(self) -> Pilot:
        if self.net.protocol and self.times is not None:
            return pilot_through(self.net, float(self.times[-1]))
        return pilot_run(self.net)

    @cached_property
    def flows(self) -> Array:
        """The mean propensity of each channel in the pilot run."""
        return self.net.propensities(self.pilot.states).mean(axis=0)

    @cached_property
    def groups(self) -> Groups:
        """Reversible pairs by kind and speed, conversions that dominate the run, and short-lived species."""
        changes = self.net.changes
        kinds: dict[str, list[int]] = {}
        is_paired = _is_paired(changes)
        for j in np.flatnonzero(is_paired).tolist():
            kinds.setdefault(_kind(changes[j]), []).append(j)
        groups = {}
        for kind, channels in kinds.items():
            groups[kind] = channels
            groups[FASTER + kind] = self._faster(np.array(channels))
        one_way = np.flatnonzero(~is_paired)
        busiest = self._busiest(one_way)
        groups["busiest"] = busiest
        groups[SHORT_LIVED] = self._short_lived(np.setdiff1d(one_way, busiest))
        return {
            kind: tuple(dict.fromkeys(self.net.channels[j].reaction for j in members))
            for kind, members in groups.items()
            if members
        }

    @cached_property
    def intermediates(self) -> list[str]:
        """The species that look like an mRNA: they decay quickly, and others are made from them meanwhile."""
        changes = self.net.changes
        lives = self._lifetimes(np.flatnonzero(~_is_paired(changes)))
        until_decay = self._lifetimes(np.flatnonzero(np.count_nonzero(changes, axis=1) == 1))
        longest = lives[lives < np.inf].max(initial=0)
        only_makes = changes.min(axis=1) >= 0
        read = [names(law) for law in self.net.laws]
        found = []
        for i, species in enumerate(self.net.species):
            reads_it = np.array([species in listed for listed in read])
            is_product = changes[only_makes & reads_it & (changes[:, i] == 0)].any(axis=0)
            if is_product.any() and until_decay[i] < SHORT_LIFE * lives[is_product].max(initial=longest):
                found.append(species)
        return found

    def eliminated(self, fast: tuple[str, ...], averages: str = "master") -> ReducedModel:
        """The network without some reactions."""
        if (fast, averages) not in self._reduced:
            self._reduced[fast, averages] = self.affordable(eliminate(self.net, fast, averages=averages))
        return self._reduced[fast, averages]

    def affordable(self, model: ReducedModel) -> ReducedModel:
        """The same model, unless the pilot run's range holds too many values at which it needs averages."""
        columns = [self.net.species.index(name) for name in model.network.species]
        states = self.pilot.states[:, columns] @ model.weights.T
        for means in model.jumps.averages:
            keys = states[:, means.columns]
            values = np.prod(np.ptp(keys, axis=0) + 1.0)
            if values > MOST_LISTED:
                block, _ = means.block(keys[np.prod(keys + 1.0, axis=1).argmax()], carry_on)
                if values > MOST_KEYS or len(block) == 1:  # only a closed form gives the neighbours too
                    raise LimitError(
                        f"It needs averages at too many values of the slow variables, some {values:.0e}. "
                        "To try it all the same, give it in candidates=."
                    )
        return model

    def _faster(self, channels: Array) -> list[int]:
        """Those of some paired `channels` above a wide gap in their speeds, if they make most of the flow."""
        lives = np.array([self._pair_lifetime(change) for change in self.net.changes[channels]])
        ranked = np.unique(lives)
        gaps = ranked[1:] / ranked[:-1]
        if gaps.max(initial=0) <= GAP:
            return []
        is_faster = lives <= ranked[gaps.argmax()]
        flows = self.flows[channels]
        return channels[is_faster].tolist() if flows[is_faster].sum() > flows[~is_faster].sum() else []

    def _pair_lifetime(self, change: Array) -> float:
        """How long a complex lasts, which unlike its making does not depend on how common its parts are.

        In an exchange, it is the shorter of the two lives.
        """
        ways = [way for way in (change, -change) if way.sum() >= 0]
        sides = [np.flatnonzero((self.net.changes == way).all(axis=1)) for way in ways]
        return float(min(self._lifetimes(channels).min() for channels in sides))

    def _busiest(self, channels: Array) -> list[int]:
        """Those of the `channels` above the first wide gap in the flows, if they are dominant conversions."""
        ranked = channels[np.argsort(-self.flows[channels], kind="stable")]
        gaps = np.flatnonzero(self.flows[ranked[:-1]] > GAP * self.flows[ranked[1:]])
        if not len(gaps):
            return []
        busy = ranked[: gaps[0] + 1]
        is_dominant = self.flows[busy].sum() > BUSY_SHARE * self.flows.sum()
        return sorted(busy) if is_dominant and _converts(self.net.changes[busy]).all() else []

    def _short_lived(self, channels: Array) -> list[int]:
        """Those of the `channels` that make and quickly remove some species, and change no others.

        A channel that changed a lasting species too would take that into the fast group, or use it up.
        """
        changes = self.net.changes
        lives = self._lifetimes(channels)
        brief = SHORT_LIFE * lives[lives < np.inf].max(initial=0)
        is_changed_by_others = np.delete(changes, channels, axis=0).any(axis=0)
        is_short = (lives < brief) & ~is_changed_by_others
        while True:
            changes_short = changes[channels][:, is_short].any(axis=1)
            changes_lasting = changes[channels][:, ~is_short].any(axis=1)
            own = channels[changes_short & ~changes_lasting]
            is_made = (changes[own] > 0).any(axis=0)
            is_still_short = is_short & is_made & (self._lifetimes(own) < brief)
            if np.array_equal(is_still_short, is_short):
                return sorted(own)
            is_short = is_still_short

    def _lifetimes(self, channels: Array) -> Array:
        """How long a molecule of each species lasts, if only these channels remove it."""
        net = self.net
        lifetimes = np.full(len(net.species), np.inf)
        for i in np.flatnonzero((net.changes[channels] < 0).any(axis=0)):
            removing = channels[net.changes[channels, i] < 0]
            states = self.pilot.states.copy()
            states[:, i] = states[:, i].clip(1)  # the run may never have met one
            loss = np.sum(net.values([net.laws[j] for j in removing], states) @ -net.changes[removing, i])
            if loss > 0:
                lifetimes[i] = states[:, i].sum() / loss
        return lifetimes


def _converts(changes: Array) -> Array:
    """Which channels turn some species into others."""
    return (changes.min(axis=1) < 0) & (changes.max(axis=1) > 0)


def _is_paired(changes: Array) -> Array:
    """Which channels are conversions that another undoes."""
    present = {change.tobytes() for change in changes}
    return _converts(changes) & np.array([(-change).tobytes() in present for change in changes])


def _kind(change: Array) -> str:
    whole, parts = sorted([change[change > 0], -change[change < 0]], key=np.sum)
    if whole.sum() > 1 or parts.sum() == 1:
        return "exchange"
    if len(parts) > 1:
        return "binding"
    return "dimerisation" if parts[0] == 2 else "assembly"


def named_groups(net: Network, fast: Any) -> Groups:
    """The user's groups: a list of names is one, and a list of lists or a dict is several."""
    if not isinstance(fast, Mapping):
        listed = list(fast) if isinstance(fast, Iterable) and not isinstance(fast, str) else [fast]
        lists = [listed] if listed and all(isinstance(name, str) for name in listed) else listed
        fast = {", ".join(group): group for group in (as_names("fast", given) for given in lists)}
    groups = {str(label): as_names("fast", group) for label, group in fast.items()}
    known = dict.fromkeys(name for channel in net.channels for name in (channel.reaction, channel.name))
    for group in groups.values():
        if not group:
            raise ValueError("A group in fast= is empty. Name at least one reaction in each.")
        for name in group:
            if name not in known:
                raise unknown("reaction", name, known)
    return groups


def with_unions(groups: Groups) -> Groups:
    """Each group, then all together, with and without those whose loss often shows."""
    tried = dict(groups)
    parts = {FASTER + label for label in groups}
    whole = [label for label in groups if label not in parts]
    lasting = [label for label in whole if label != SHORT_LIVED]
    fastest = [FASTER + label if FASTER + label in groups else label for label in lasting]
    for labels in (fastest, lasting, whole):
        union = tuple(dict.fromkeys(name for label in labels for name in groups[label]))
        if union and all({*union} != {*group} for group in tried.values()):
            label = " + ".join(labels)
            is_too_long = labels == whole and len(label) > LONGEST_LABEL
            tried["all groups" if is_too_long else label] = union
    return tried
