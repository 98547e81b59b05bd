"""The states that a truncated master equation keeps, and the chain on them."""

import numpy as np

from switchlib.engine import Walker, Watch
from switchlib.exact.growth import Step, grow
from switchlib.jit import kernel
from switchlib.markov.chain import TINY, Chain
from switchlib.markov.graph import jump_matrix
from switchlib.markov.state_set import StateSet, add_all, empty_set, find_all, look_up, set_of
from switchlib.models.jumps import Jumps
from switchlib.models.model import Array, Model

WORKSPACE = 350  # bytes for each state that iteration takes, or else elimination may
LEAST_CAUTION = 0.4  # the lowest factor on the guess at a weight, for each jump from the states solved


def bytes_per_state(jumps: Jumps) -> int:
    """What a state takes, with every copy that is made of it and of its jumps while solving."""
    means = sum(len(group.nodes) for group in jumps.averages)
    return WORKSPACE + 250 + 32 * len(jumps.variables) + 16 * means + 80 * len(jumps.channels)


class Space:
    """The first state is the initial state, and new ones go at the end.

    `room` is the number that fit in memory. Growth stops at `limit`, which may be set lower. A stage
    of a protocol has other `jumps` than its model, and another `first` state.
    """

    def __init__(
        self, model: Model, max_memory: float, *, jumps: Jumps | None = None, first: Array | None = None
    ) -> None:
        self.model = model
        self.max_memory = max_memory
        self.jumps = jumps or model.jumps
        self.room = self.limit = max(int(max_memory // bytes_per_state(self.jumps)), 1)
        self.states = model.initial_state[None] if first is None else first
        self.rates = self.jumps.rates(self.states).copy()  # of each channel (columns) in each state
        self._successors = np.empty((0, len(model.channels)), np.int32)
        self._walker = Walker(self.jumps, Watch())
        self._caution = 1.0
        self._guesses = self._depths = np.zeros(0)  # of the states that grew last,
        self._grown = slice(0)  # which are these
        self._link(set_of(self.states), np.ones(1))

    def __len__(self) -> int:
        return len(self.states)

    @property
    def on_edge(self) -> Array:
        """Which states have a jump that leaves the space. Those jumps are the exits of `chain`."""
        return self.chain.exits > 0

    @property
    def cut_channels(self) -> Array:
        """Which channels (columns) of each state lead out of the space."""
        return (self._successors < 0) & (self.rates > 0)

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
        self.states, self.rates = (
            growth.known.states[: added.stop].astype(self.states.dtype),
            growth.rates[: added.stop],
        )
        self._link(growth.known, growth.weights[: added.stop])
        return growth.weights[: added.stop]

    def add(self, states: Array) -> Array:
        """The number of each of `states`, adding those that are new."""
        known = empty_set(len(self) + len(states), states.shape[1])
        add_all(known, self.states)
        numbers = add_all(known, states)
        new = known.states[len(self) : known.size[0]].astype(self.states.dtype)
        if len(new):
            self.states = np.vstack([self.states, new])
            self.rates = np.vstack([self.rates, self.jumps.rates(new)])
            self._link(known, np.ones(len(self)))
        return numbers

    def find(self, states: Array) -> Array:
        """The number of each of `states`, or -1."""
        return find_all(set_of(self.states), states)

    def _learn_caution(self, weights: Array) -> None:
        """Guesses run high away from equilibrium. See by how much the last ones did, for each jump."""
        if len(self._guesses):
            found = weights[self._grown]
            misses = (np.log(found + TINY) - np.log(self._guesses + TINY)) / self._depths
            miss = min(np.quantile(misses, 0.25), 1)  # too high a guess costs more than too low a one
            self._caution = float(np.clip(self._caution * np.exp(miss), LEAST_CAUTION, 1))

    def _link(self, known: StateSet, weights: Array) -> None:
        changes = self.jumps.changes
        unknown = np.full((len(self) - len(self._successors), len(changes)), -1, np.int32)
        self._successors = np.vstack([self._successors, unknown])
        exits = _find_successors(known, self.rates, 1.0 * changes, self._successors)

        # For lumping, conversions come before births and deaths, and busy channels before idle ones.
        converts = (changes > 0).any(axis=1) & (changes < 0).any(axis=1)
        ranked = np.lexsort((-(weights @ self.rates), ~converts))
        strides = np.random.default_rng(0).integers(2**40, size=changes.shape[1:])
        moves = np.array(list(dict.fromkeys(np.abs(changes[ranked] @ strides))))
        counts = len(self.jumps.counts)
        sites = self.states[:, :counts].astype(np.int64, copy=False) @ strides[:counts]
        self.chain = Chain(jump_matrix(self._successors, self.rates), exits, sites, moves)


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
