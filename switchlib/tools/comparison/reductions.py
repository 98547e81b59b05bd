"""Make the reductions that `compare` tries, each with the start of its row in the table."""

from collections.abc import Callable, Collection, Iterable
from functools import partial
from typing import Any, NamedTuple

from switchlib.errors import LimitError
from switchlib.models.model import Model
from switchlib.models.network import Network
from switchlib.reduction.elimination import eliminate
from switchlib.reduction.intermediates import Roles, replace_by_bursts, roles_of
from switchlib.tools.comparison.proposals import SHORT_LIVED, Groups, Proposer, with_unions

BURSTS = f"{SHORT_LIVED} (bursts)"
# The share of the events that fast reactions may have, if they are kept beside bursts. With more there is
# little to gain, and sampling is slow, since each of those events alters the rate of every size of burst.
MOST_KEPT = 0.75


class Reduction(NamedTuple):
    """One reduction goes further than another if it `drops` all that the other does, and more."""

    model: Model
    drops: frozenset[str | tuple[str]]  # reactions, and each intermediate in a tuple
    averages: str


class Reductions:
    """Eliminates `groups` of reactions, and replaces `intermediates` by bursts that drop at most a `tail`.

    Attributes
    ----------
    made
        The reductions that exist, by name.
    rows
        A row for every one that was tried.
    """

    def __init__(self, proposer: Proposer, groups: Groups, intermediates: list[str], tail: float) -> None:
        self.proposer = proposer
        self.made: dict[str, Reduction] = {}
        self.rows: dict[str, dict[str, Any]] = {}
        self.roles: dict[str, Roles] = {}  # of the intermediates that qualify
        refusals = []
        for species in intermediates:
            try:
                self.roles[species] = roles_of(proposer.net, species)
            except ValueError as error:
                refusals.append(str(error))

        self._try_eliminations(groups)
        if self.roles:
            self._try_bursts(groups, tail)
        elif refusals:
            self.rows[BURSTS] = {"verdict": "failed", "note": " ".join(refusals)}

    def _try_eliminations(self, groups: Groups) -> None:
        for label, fast in with_unions(groups).items():
            averaged = [
                species
                for species, roles in self.roles.items()
                if all(channel.reaction in fast for channel in roles.removing)
            ]
            for averages in ("master", "rate"):
                build = partial(self.proposer.eliminated, fast, averages)
                self._try(f"{label} ({averages})", build, fast, averaged, averages)

    def _try_bursts(self, groups: Groups, tail: float) -> None:
        """Alone, and with the other groups eliminated too."""
        species = list(self.roles)
        dropped = [c.name for roles in self.roles.values() for c in roles.translating + roles.removing]
        bursty = self._try(
            BURSTS, partial(replace_by_bursts, self.proposer.net, species, tail=tail), dropped, species, ""
        )
        if not isinstance(bursty, Network):
            return
        others = {label: fast for label, fast in groups.items() if label != SHORT_LIVED}
        all_fast = {name for fast in others.values() for name in fast}
        is_combined = False
        for label, fast in with_unions(others).items():
            if not self._dominate(all_fast - {*fast}):
                name = f"{label} + bursts (master)"
                self._try(name, partial(self._eliminated, bursty, fast), [*fast, *dropped], species, "master")
                is_combined |= name in self.made
        if is_combined and self._dominate(all_fast):
            del self.made[BURSTS], self.rows[BURSTS]

    def _eliminated(self, bursty: Network, fast: tuple[str, ...]) -> Model:
        return self.proposer.affordable(eliminate(bursty, fast))

    def _try(
        self,
        name: str,
        build: Callable[[], Model],
        reactions: Iterable[str],
        intermediates: Iterable[str],
        averages: str,
    ) -> Model | None:
        """Build a reduction that does without some reactions and intermediates, or note why it cannot be."""
        self.rows[name] = {"fast": ", ".join(reactions), "averages": averages}
        try:
            model = build()
        except (ValueError, RuntimeError) as error:
            may_exist = isinstance(error, LimitError)  # with averages that are out of reach
            self.rows[name] |= {"verdict": "undecided" if may_exist else "failed", "note": str(error)}
            return None
        drops = {*getattr(model, "fast", ()), *((species,) for species in intermediates)}
        self.made[name] = Reduction(model, frozenset(drops), averages)
        return model

    def _dominate(self, reactions: Collection[str]) -> bool:
        """Whether some reactions have too many of the pilot run's events to be kept beside bursts."""
        flows = self.proposer.flows
        is_listed = [channel.reaction in reactions for channel in self.proposer.net.channels]
        return bool(flows[is_listed].sum() > MOST_KEPT * flows.sum())
