"""The states of one stage of a protocol.

A state in which a condition has just changed lasts no time: what jumps into it goes on to where the events
lead.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from switchlib.exact.ensemble import Ensemble
from switchlib.exact.firing import Firing, condition_column
from switchlib.exact.growth import Step
from switchlib.exact.space import Space
from switchlib.models.expressions import Call, Tree, join
from switchlib.models.model import Array, Model
from switchlib.models.protocol import TIME, Protocol
from switchlib.models.state_set import StateSet, find_all

ARRIVED = "at the goal"  # the slot of a state in which runs end
ORIGIN = "came from"


def remembering(protocol: Protocol) -> Protocol:
    """A protocol whose slots hold all that a run remembers. Nothing reacts once a condition has changed."""
    conditions = {condition_column(number): rule.condition for number, rule in enumerate(protocol.rules)}
    slots: dict[str, Tree] = (
        {name: name for name in protocol.settings} | conditions | {ARRIVED: protocol.goal}
    )
    unchanged: list[Tree] = [
        Call("==", (protocol.with_slots(condition, slots), name))
        for name, condition in conditions.items()
        if protocol.reads_reacting(condition)
    ]
    if protocol.goal != 0.0:
        unchanged.append(Call("not", (protocol.with_slots(protocol.goal, slots),)))
    protocol = replace(protocol.widened(slots), watch=join("and", unchanged) if unchanged else 1.0)
    laws = [Call("where", (protocol.watch, law, 0.0)) if unchanged else law for law in protocol.jumps.laws]
    return replace(protocol, jumps=replace(protocol.jumps, laws=tuple(laws)))


def entered(protocol: Protocol, inside: float, ensemble: Ensemble) -> Ensemble:
    """An ensemble with the slots that it has in the stage around the time `inside`."""
    slots = {name: ensemble.value(tree, {TIME: inside}) for name, tree in protocol.slots.items()}
    for name, values in slots.items():
        if np.isnan(values).any():
            raise protocol.undefined(name, inside)
    return ensemble.having(slots)


class StageSpace(Space):
    """A space for a protocol that is `remembering`. The `firing` is at any time inside the stage."""

    def __init__(self, model: Model, firing: Firing, first: Array) -> None:
        self.firing = firing
        super().__init__(model, firing.protocol.jumps, firing.max_memory, first)

    def ensemble(self, weights: Array) -> Ensemble:
        """The states, with these weights."""
        return Ensemble(dict(zip(self.jumps.variables, self.states.T, strict=True)), weights)

    def grow(self, weights: Array, step: Step) -> Array:
        """Add states past the edge, and past the events, by turns."""
        while True:
            size = len(self)
            weights = super().grow(weights, step)
            weights = self._add_outcomes(weights, step)
            if len(self) >= step.fewest or len(self) == size:
                return weights

    def _add_outcomes(self, weights: Array, step: Step) -> Array:
        """Add the heaviest states that events lead to. Returns the `weights` with guesses for them."""
        lacking = self._lacking
        if not lacking.size:
            return weights
        totals = self._plain.totals
        arriving = (weights / np.where(totals > 0, totals, 1)) @ self._plain.jumps
        guesses = lacking.weights * arriving[lacking.columns[ORIGIN].astype(int)]
        lacking = Ensemble(lacking.only(self.jumps.variables).columns, guesses).merged()
        count = min(np.count_nonzero(lacking.weights), step.most, self.room - len(self))
        heaviest = lacking.take(np.argsort(-lacking.weights)[:count])
        self._take(np.vstack([self.states, heaviest.rows(self.jumps.variables)]))
        return np.append(weights, heaviest.weights.clip(step.least))

    def _link(self, known: StateSet, weights: Array) -> None:
        """Lead the jumps past the states that last no time, and note which states are lacking for that."""
        super()._link(known, weights)
        plain = self._plain = self.chain
        firing = self.firing
        states = self.ensemble(np.ones(len(self)))
        is_fleeting = (states.value(firing.protocol.watch, {}) == 0) & (states.columns[ARRIVED] == 0)
        self._lacking = fleeting = states.having({ORIGIN: np.arange(len(self))}).take(is_fleeting)
        if not fleeting.size:
            return
        targets = entered(firing.protocol, firing.now, firing.fire_all(fleeting))
        numbers = find_all(known, targets.rows(self.jumps.variables))
        origins = targets.columns[ORIGIN].astype(int)
        is_known = numbers >= 0
        entries = targets.weights[is_known], (origins[is_known], numbers[is_known])
        onward = sparse.csr_array(entries, plain.jumps.shape)
        jumps = plain.jumps @ (onward + sparse.diags_array(1.0 * ~is_fleeting))
        jumps = (jumps - sparse.diags_array(jumps.diagonal())).tocsr()  # a reset may lead straight back
        jumps.eliminate_zeros()
        unknown = np.bincount(origins[~is_known], targets.weights[~is_known], len(self))
        self.chain = plain._replace(jumps=jumps, exits=plain.exits + plain.jumps @ unknown)
        self._lacking = targets.take(~is_known)
