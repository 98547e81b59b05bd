"""The states that a truncated master equation keeps, and the chain on them."""

from functools import cached_property

import numpy as np

from switchlib.exact.growth import Step, grow
from switchlib.exact.markov.chain import TINY, Chain
from switchlib.exact.markov.graph import jump_matrix
from switchlib.jit import kernel
from switchlib.models.jumps import Jumps
from switchlib.models.model import Array, Model
from switchlib.models.state_set import StateSet, look_up, set_of
from switchlib.simulation import Walker, Watch

WORKSPACE = 350  # bytes for each state that iteration takes, or else elimination may
FIRST_CAUTION = 0.75  # the factor on the guess at a weight, for each jump from the states solved,
LEAST_CAUTION = 0.4  # and the lowest that it may learn to be


def bytes_per_state(jumps: Jumps) -> int:
    """What a state takes, with every copy that is made of it and of its jumps while solving."""
    means = sum(len(group.nodes) for group in jumps.averages)
    return WORKSPACE + 250 + 32 * len(jumps.variables) + 16 * means + 80 * len(jumps.channels)


def room_for(jumps: Jumps, max_memory: float) -> int:
    """How many states fit."""
    return max(int(max_memory // bytes_per_state(jumps)), 1)


class Space:
    """It begins with the `first` states, and new ones go at the end, while there is `room`.

    The `jumps` are the model's own, or those of a stage of its protocol.
    """

    states: Array

    def __init__(self, model: Model, jumps: Jumps, max_memory: float, first: Array) -> None:
        self.model = model
        self.jumps = jumps
        self.max_memory = max_memory
        self.room = room_for(jumps, max_memory)
        self.rates = np.empty((0, len(jumps.channels)))  # of each channel (columns) in each state
        self.successors = np.empty(self.rates.shape, np.int32)  # or -1 where the jump is cut off
        self._caution = FIRST_CAUTION
        self._guesses = self._depths = np.zeros(0)  # of the states that grew last,
        self._grown = slice(0)  # which are these
        self._take(first)

    def __len__(self) -> int:
        return len(self.states)

    @property
    def on_edge(self) -> Array:
        """Which states have a jump that leaves the space. Those jumps are the exits of `chain`."""
        return self.chain.exits > 0

    @property
    def spare_memory(self) -> float:
        """Bytes that are left for elimination."""
        return self.max_memory - len(self) * (bytes_per_state(self.jumps) - WORKSPACE)

    def grow(self, weights: Array, step: Step) -> Array:
        """Add states where the `weights` are large. Returns those of all, with guesses for the new."""
        self._learn_caution(weights)
        growth = grow(self._walker, self.states, self.rates, weights, self.on_edge, self._caution, step)
        added = slice(len(self), growth.known.size[0])
        self._guesses = growth.weights[added]
        self._depths = growth.depths[added]
        self._grown = added
        self.states = growth.known.states[: added.stop].astype(self.states.dtype)
        self.rates = growth.rates[: added.stop]
        self._link(growth.known, growth.weights[: added.stop])
        return growth.weights[: added.stop]

    def _take(self, states: Array) -> None:
        """Make these the states, each once. They begin with those so far."""
        known = set_of(states)
        self.states = known.states[: known.size[0]].astype(states.dtype)
        self.rates = np.vstack([self.rates, self.jumps.rates(self.states[len(self.rates) :])])
        self._link(known, np.ones(len(self)))

    @cached_property
    def _walker(self) -> Walker:
        return Walker(self.jumps, Watch())

    def _learn_caution(self, weights: Array) -> None:
        """Guesses run high away from equilibrium. See by how much the last ones did, for each jump."""
        if len(self._guesses):
            found = weights[self._grown]
            misses = (np.log(found + TINY) - np.log(self._guesses + TINY)) / self._depths
            miss = min(np.quantile(misses, 0.25), 1)  # too high a guess costs more than too low a one
            self._caution = float(np.clip(self._caution * np.exp(miss), LEAST_CAUTION, 1))

    def _link(self, known: StateSet, weights: Array) -> None:
        changes = self.jumps.changes
        unknown = np.full((len(self) - len(self.successors), len(changes)), -1, np.int32)
        self.successors = np.vstack([self.successors, unknown])
        exits = _find_successors(known, self.rates, 1.0 * changes, self.successors)

        # For lumping, conversions come before births and deaths, and busy channels before idle ones.
        converts = (changes > 0).any(axis=1) & (changes < 0).any(axis=1)
        ranked = np.lexsort((-(weights @ self.rates), ~converts))
        strides = np.random.default_rng(0).integers(2**40, size=changes.shape[1:])
        moves = np.array(list(dict.fromkeys(np.abs(changes[ranked] @ strides))))
        counts = len(self.jumps.counts)
        sites = self.states[:, :counts].astype(np.int64, copy=False) @ strides[:counts]
        self.chain = Chain(jump_matrix(self.successors, self.rates), exits, sites, moves)


@kernel
def _find_successors(known: StateSet, rates: Array, changes: Array, successors: Array) -> Array:
    """Fill in the `successors` that are -1, where they are known. Return the rates of the rest."""
    exits = np.zeros(len(rates))
    target = np.zeros(changes.shape[1])
    for state in range(len(rates)):
        for channel in range(len(changes)):
            if rates[state, channel] and successors[state, channel] < 0:
                for i in range(len(target)):
                    target[i] = known.states[state, i] + changes[channel, i]
                successors[state, channel] = look_up(known, target, False)
                exits[state] += rates[state, channel] * (successors[state, channel] < 0)
    return exits
