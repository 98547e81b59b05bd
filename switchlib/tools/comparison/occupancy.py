"""See where a model spends its time: exactly if it is small, or else by runs from each stable state."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from switchlib.errors import LimitError
from switchlib.exact.peaks import Occupancy, SteadyState, steady_states
from switchlib.exact.solve import solve_only
from switchlib.models.expressions import names
from switchlib.models.model import Array, Model
from switchlib.models.network import Network
from switchlib.reduction.elimination import ReducedModel
from switchlib.reduction.separation import conserved_totals
from switchlib.simulation.sampling import simulate
from switchlib.tools.comparison.observables import fixes
from switchlib.tools.comparison.proposals import Proposer, with_unions

TOLERANCE = 1e-7  # of the solver; a lighter peak is trusted only at a stable state of the rate equations
RUNS = 32  # from each start
RECORDS = 500  # of each run
USUAL_EVENTS = 2e7  # in all the runs, unless they would then be too short
SHORTEST = 20  # relaxation times in a run, for it to have settled
LONGEST = 1000  # more would add little
EARLIEST = 3  # relaxation times that runs must stay at a stable state, for it to show as a peak
OVERRUN = 10  # times the events that were expected; more mean that the counts explode


class Start(NamedTuple):
    """A stable state of the rate equations, in whole counts, where a batch of runs begins."""

    state: Array
    relaxation_time: float


class Explorer:
    """Looks at one model, within a budget. Its seeds are fixed, and so is what it finds.

    Attributes
    ----------
    visited
        Once there have been runs, the states that those from the initial state got to.
    """

    def __init__(
        self,
        model: Model,
        order: str | None,
        max_memory: float,
        max_events: float,
        proposer: Proposer | None = None,
    ) -> None:
        self.model = _without_counters(model, order)
        network = self.model.network if isinstance(self.model, ReducedModel) else self.model
        assert isinstance(network, Network)
        self.network = network
        self.proposer = proposer if proposer and proposer.net is network else Proposer(network)
        self.order = order
        self.max_memory = max_memory
        self.events_left = max_events
        self.visited: Array | None = None

    @cached_property
    def occupancy(self) -> Occupancy:
        """Exact if that fits, and else sampled."""
        return self.solved() or self.sampled()

    @property
    def source(self) -> str:
        """Where the `occupancy` came from, in words."""
        model = self.occupancy.model
        if self.occupancy.runs is None:
            return "the stationary distribution"
        if isinstance(model, ReducedModel) and model is not self.model:
            return f"runs without {len(model.fast)} of the fast reactions"
        return "runs"

    @cached_property
    def steady_states(self) -> list[SteadyState]:
        return steady_states(self.model)

    @property
    def stable_states(self) -> list[SteadyState]:
        return [state for state in self.steady_states if not state.unstable]

    @cached_property
    def reductions(self) -> list[ReducedModel]:
        """Those that `compare` would propose, from the least reduced."""
        found = []
        for fast in with_unions(self.proposer.groups).values():
            with suppress(ValueError, RuntimeError):  # it does not exist, or is out of reach
                found.append(self.proposer.eliminated(fast))
        return sorted(found, key=lambda model: -len(model.slow_variables))

    def solved(self) -> Occupancy | None:
        """The stationary distribution, if it fits."""
        with suppress(LimitError), warnings.catch_warnings(action="ignore"):
            exact = solve_only(self.model, long_run=True, tolerance=TOLERANCE, max_memory=self.max_memory)
            is_held = exact.probabilities > 0
            return Occupancy(self.model, exact.states[is_held], exact.probabilities[is_held])
        return None

    def sampled(self) -> Occupancy:
        """Runs of the least reduced model that can be followed until it has settled."""
        starts = []
        for stable in self.stable_states:
            if (state := _whole_state(self.network, stable.counts)) is not None:
                starts.append(Start(state, stable.relaxation_time))
        for model in self._models():
            # A reduction may turn out not to exist in some state.
            with suppress(LimitError) if model is self.model else suppress(LimitError, ValueError):
                if found := self._runs(model, starts):
                    return found
        raise LimitError(
            "The peaks are out of reach: runs do not settle within max_events, and the master equation "
            "does not fit in max_memory."
        )

    def _models(self) -> Iterator[Model]:
        yield self.model
        if self.model is self.network:
            for reduced in self.reductions:
                if self.order is None or fixes(reduced, self.order):
                    yield reduced

    def _runs(self, model: Model, starts: list[Start]) -> Occupancy | None:
        """A batch from the initial state, and one from each of the `starts`. None if they cost too much."""
        models = [
            # A parameter that reads an initial count must keep its value.
            model.replace(
                parameters=model.parameters, initial=dict(zip(self.network.species, state, strict=True))
            )
            for state in [self.network.initial_state, *(start.state for start in starts)]
        ]
        relaxation, cost = self._pace(models[1:], starts)
        usual = min(USUAL_EVENTS, self.events_left / 2)
        duration = np.clip(usual / cost, SHORTEST * relaxation, LONGEST * relaxation)
        if cost * duration > self.events_left:
            return None
        allowed = min(OVERRUN * cost * duration, self.events_left)
        self.events_left -= allowed

        # Runs from the initial state count once they have settled. An early record shows where they go first.
        early = [EARLIEST * relaxation] if starts else []
        clocks = [np.concatenate([early, np.linspace(duration / 2, duration, RECORDS)])]
        # Times in equal ratios give a stable state its share even if runs soon leave it.
        clocks += [np.geomspace(EARLIEST * start.relaxation_time, duration, RECORDS) for start in starts]
        batches = []  # each is states on (run, time)
        for seed, (each, times) in enumerate(zip(models, clocks, strict=True)):
            data = simulate(each, times, runs=RUNS, rng=seed, max_events=max(int(allowed), 1), workers=1)
            allowed -= data.attrs["events"]
            batches.append(each.as_states(data).reshape(RUNS, len(times), -1))
        self.visited = np.concatenate(batches[0])

        states = np.concatenate([run[-RECORDS:] for batch in batches for run in batch])
        weights = np.full(len(states), 1 / len(states))
        runs = np.arange(len(states)) // RECORDS
        numbers = tuple(range(first, first + RUNS) for first in range(0, RUNS * len(batches), RUNS))
        return Occupancy(model, states, weights, runs, numbers)

    def _pace(self, models: list[Model], starts: list[Start]) -> tuple[float, float]:
        """The slowest relaxation time, and the events per unit of time in all the runs together."""
        if not starts:
            pilot = self.proposer.pilot
            return pilot.duration / LONGEST, RUNS * max(pilot.events, 1) / pilot.duration
        relaxation = max(start.relaxation_time for start in starts)
        speeds = [max(model.propensities(model.initial_state).sum(), 1 / relaxation) for model in models]
        return relaxation, RUNS * (sum(speeds) + max(speeds))


def _without_counters(model: Model, order: str | None) -> Model:
    """Hold still the species that only pile up, and that nothing reads. They would leave no steady state."""
    if not isinstance(model, Network):
        return model
    read = {model.species[i] for i in model.jumps.read} | {*names(model.resolve(order or "0"))}
    grows = np.all(model.changes >= 0, axis=0) & model.changes.any(axis=0)
    counters = [name for i, name in enumerate(model.species) if grows[i] and name not in read]
    return model.replace(fixed=counters) if counters and read else model


def _whole_state(network: Network, counts: Array) -> Array | None:
    """A state near some real `counts`, with the initial state's conserved totals, if one is found."""
    weights = conserved_totals(network.changes)
    state = np.where(weights.any(axis=0), np.floor(counts + 1e-6), counts.round()).astype(np.int64)
    while (missing := weights @ (network.initial_state - state)).any():
        fits = np.all((weights * missing[:, None] >= 0) & (abs(weights) <= abs(missing[:, None])), axis=0)
        fitting = np.flatnonzero(fits & weights.any(axis=0))
        if not len(fitting):
            return None
        state[fitting[np.argmax((counts - state)[fitting])]] += 1
    return state
