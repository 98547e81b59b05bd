"""Carry a distribution through one stage of a protocol, by finite state projection.

Jumps out of the space lead to a sink, and the space grows until little enough is lost there. A state in
which a condition has just changed lasts no time: what jumps into it goes on to where the events lead.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from switchlib.errors import LimitError
from switchlib.exact.ensemble import Ensemble
from switchlib.exact.firing import Firing, condition_column
from switchlib.exact.growth import Step
from switchlib.exact.space import Space
from switchlib.expressions.tree import Call, Tree, join
from switchlib.markov.chain import Chain, Effort
from switchlib.markov.evolution import BEST_ACCURACY, evolve
from switchlib.markov.graph import reachable
from switchlib.models.jumps import Array
from switchlib.models.protocol import TIME, Protocol

ARRIVED = "at the goal"  # the slot of a state in which runs end
ORIGIN = "came from"
LOOKS = 16  # at the distribution in a stage, to see which states it passes through
LEAST_GROWTH = 1.5  # of the number of states, in a round
MOST_GROWTH = 3
FEWEST_NEW = 200
LIGHT = 1e-3  # states this far below the loss allowed are not worth adding, while heavier ones are left
FLOOR = 1e-250
NEXT_FALL = 1e3  # of the loss, that one round may bring
CHEAP_SPACE = 20_000  # beyond so many states,
SLACK = 20  # so many times as much may be lost, which is still within the tolerance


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


class _Redirection(NamedTuple):
    """The chain without the states that last no time, and the states that it lacks for events to lead to."""

    chain: Chain
    lacking: Ensemble  # with the column ORIGIN


class Stage:
    """One stage of a protocol that is `remembering`. `inside` is any time in it."""

    def __init__(self, protocol: Protocol, inside: float, max_memory: float) -> None:
        self.protocol = protocol
        self.inside = inside
        self.max_memory = max_memory

    def entered(self, ensemble: Ensemble) -> Ensemble:
        """An ensemble with the slots that it has in this stage."""
        slots = {
            name: ensemble.value(tree, {TIME: self.inside}) for name, tree in self.protocol.slots.items()
        }
        for name, values in slots.items():
            if np.isnan(values).any():
                raise self.protocol.undefined(name, self.inside)
        return ensemble.having(slots)

    def carry(
        self, space: Space, ensemble: Ensemble, delays: Array, allowed: float, report: Callable[[str], None]
    ) -> list[Ensemble]:
        """An ensemble that has `entered`, after each of the `delays`. About `allowed` may be lost."""
        sources = space.add(ensemble.rows(space.jumps.variables))
        total = ensemble.weights.sum()
        stops = np.union1d(delays, np.linspace(0, delays[-1], LOOKS + 1))
        earlier_loss = 0.0
        while True:
            report(f"{len(space):,} states, near time {self.inside:.4g}")
            start = np.bincount(sources, ensemble.weights, len(space))
            redirection = self._redirect(space)
            is_used = reachable(redirection.chain.jumps, start > 0)
            chain = redirection.chain.part(is_used)
            enough = allowed * (1 if len(space) < CHEAP_SPACE else SLACK)
            is_rough = earlier_loss > NEXT_FALL * enough  # then this round only guides the growth
            accuracy = earlier_loss / NEXT_FALL if is_rough else allowed
            effort = Effort(accuracy / total, space.spare_memory)
            moving = evolve(chain, start[is_used], stops, effort)
            loss = total - moving[-1].sum() if chain.exits.any() else 0.0
            is_noise = 0 < earlier_loss / 2 < loss < 10 * BEST_ACCURACY * total  # of the time stepping
            earlier_loss = loss
            if loss > enough and not is_noise:
                weights = np.zeros(len(space))
                weights[is_used] = _highest(chain, moving, stops, effort) + 100 * FLOOR
                self._grow(space, weights, redirection.lacking, allowed, loss)
            elif not is_rough:
                states = _as_ensemble(space).take(is_used)
                return [
                    Ensemble(states.columns, weights) for weights in moving[np.searchsorted(stops, delays)]
                ]

    def _redirect(self, space: Space) -> _Redirection:
        states = _as_ensemble(space)
        is_fleeting = (states.value(self.protocol.watch, {}) == 0) & (states.columns[ARRIVED] == 0)
        fleeting = states.having({ORIGIN: np.arange(len(space))}).take(is_fleeting)
        if not fleeting.size:
            return _Redirection(space.chain, fleeting)
        targets = self.entered(Firing(self.protocol, self.inside, self.max_memory).fire_all(fleeting))
        numbers = space.find(targets.rows(space.jumps.variables))
        origins = targets.columns[ORIGIN].astype(int)
        is_known = numbers >= 0
        shape = space.chain.jumps.shape
        onward = sparse.csr_array((targets.weights[is_known], (origins[is_known], numbers[is_known])), shape)
        jumps = space.chain.jumps @ (onward + sparse.diags_array(1.0 * ~is_fleeting))
        jumps = (jumps - sparse.diags_array(jumps.diagonal())).tocsr()  # a reset may lead straight back
        jumps.eliminate_zeros()
        unknown = np.bincount(origins[~is_known], targets.weights[~is_known], len(space))
        exits = space.chain.exits + space.chain.jumps @ unknown
        return _Redirection(space.chain._replace(jumps=jumps, exits=exits), targets.take(~is_known))

    def _grow(self, space: Space, weights: Array, lacking: Ensemble, allowed: float, loss: float) -> None:
        """Add states past the edge, and past the events, by turns."""
        size = len(space)
        if size >= space.limit:
            raise LimitError(
                f"Only {space.room:,} states fit in max_memory, and a probability of {loss:.1g} leaves them "
                f"around time {self.inside:.6g}. The process needs more states, or runs away. Raise "
                "max_memory, eliminate fast reactions, or use simulate."
            )
        fewest = min(int(LEAST_GROWTH * size) + FEWEST_NEW, space.limit)
        most = min(MOST_GROWTH * size + FEWEST_NEW, space.limit)
        while True:
            before = len(space)
            weights = self._add_lacking(space, weights, lacking, most)
            if len(space) < most and space.on_edge.any():
                threshold = max(LIGHT * min(allowed, weights[space.on_edge].max()), FLOOR)
                weights = space.grow(weights, Step(threshold, FLOOR, max(fewest, len(space) + 1), most))
            if len(space) >= fewest or len(space) == before:
                break
            lacking = self._redirect(space).lacking
        if len(space) == size:
            space.limit = size

    def _add_lacking(self, space: Space, weights: Array, lacking: Ensemble, most: int) -> Array:
        """Add the heaviest states that events lead to. Returns the `weights` with guesses for them."""
        if not lacking.size:
            return weights
        totals = space.chain.totals
        arriving = (weights / np.where(totals > 0, totals, 1)) @ space.chain.jumps
        guesses = lacking.weights * arriving[lacking.columns[ORIGIN].astype(int)]
        lacking = Ensemble(lacking.only(space.jumps.variables).columns, guesses).merged()
        heaviest = np.argsort(-lacking.weights)[: min(np.count_nonzero(lacking.weights), most - len(space))]
        space.add(lacking.take(heaviest).rows(space.jumps.variables))
        return np.concatenate([weights, lacking.weights[heaviest] + 100 * FLOOR])


def _as_ensemble(space: Space) -> Ensemble:
    return Ensemble(dict(zip(space.jumps.variables, space.states.T, strict=True)), np.ones(len(space)))


def _highest(chain: Chain, moving: Array, stops: Array, effort: Effort) -> Array:
    """The most that each state holds. If most is gone by the first look, look sooner."""
    first_look = stops[-1] / LOOKS
    while moving[np.searchsorted(stops, first_look)].sum() < moving[0].sum() / 2:
        stops = np.linspace(0, first_look, LOOKS + 1)
        moving = evolve(chain, moving[0], stops, effort)
        first_look /= LOOKS
    return moving.max(axis=0)
