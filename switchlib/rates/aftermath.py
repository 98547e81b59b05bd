"""Measure what follows from an event that the runs seldom or never saw.

Put walkers in states just after it, and run them until the basin has forgotten it. Splitting then gives
the number of passages that their exits from the basin would bring.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from switchlib.models.model import Array
from switchlib.rates.basin import Basin, Place, orders, run_in_basin
from switchlib.rates.replica import Sample
from switchlib.rates.splitting import LEVELS, Population, pooled, split
from switchlib.rates.survey import steering_variables
from switchlib.simulation import Walker, Walkers

MOST_COPIES = 32  # of an event, and trials at each level
FEWEST_COPIES = 4  # where there are many events, and
COPY_COST = 20  # each copy takes about so many relaxation times,
JUMPS = 1e7  # so that all of them take about so many jumps,
SHARE = 0.1  # and this share of the replicas'
TRACE = 0.05  # of a molecule, which may be left of an event even if the runs never saw one
NEGLIGIBLE = 1 / 20  # of the standard error
ARRIVAL_COST = 2_000  # in jumps, of bringing a run back from B
LASTING = 3e6  # jumps, and
LASTING_RELAXATIONS = 100  # relaxation times, after which an event is taken never to be forgotten


class Aftermath(NamedTuple):
    """The time until an event is forgotten, which may be infinite, and what happens in that time.

    The weights are per unit of time, like the event's `flux`.
    """

    flux: float
    duration: float
    exits: Population
    visits: Population

    @property
    def share_of_time(self) -> float:
        return self.flux * self.duration


class Probe(NamedTuple):
    """A sampled rate, and what is usual in its basin."""

    rate: float
    stderr: float
    basin: Basin  # with an edge that short runs do cross
    variables: list[int]
    means: Array  # of those,
    deviations: Array  # and how far from them is still usual
    jump_time: float
    most_jumps: float
    copies: int

    @classmethod
    def of(cls, walker: Walker | Walkers, sample: Sample, events: int) -> "Probe":
        """For probing so many `events`."""
        survey = sample.survey
        typical = np.vstack([run.samples for run in sample.runs])
        (high,) = orders(walker, survey.typical[[-len(survey.typical) // 10]])
        edge = min(survey.basin.a, np.nextafter(high, np.inf))
        relaxation = survey.jumps_in(survey.relaxation.time)
        variables = steering_variables(walker)
        affordable = (JUMPS + SHARE * sample.events) / (events * COPY_COST * relaxation)
        return cls(
            rate=sample.rate,
            stderr=sample.stderr,
            basin=Basin(
                edge, edge, survey.basin.b, survey.basin.starts, survey.middle[None], 5 * relaxation + 10_000
            ),
            variables=variables,
            means=typical[:, variables].mean(axis=0),
            deviations=typical[:, variables].std(axis=0) + TRACE,
            jump_time=survey.run.duration / survey.run.jumps,
            most_jumps=LASTING + LASTING_RELAXATIONS * relaxation,
            copies=int(np.clip(affordable, FEWEST_COPIES, MOST_COPIES)),
        )

    def oddness(self, states: Array) -> Array:
        """By how many deviations the least usual variable of each state is from its mean."""
        return np.max(np.abs(states[..., self.variables] - self.means) / self.deviations, axis=-1)

    def are_oddest(self, states: Array) -> Array:
        oddness = self.oddness(states)
        return oddness > oddness.max(initial=0) / 2

    def follow(self, walker: Walker, event: Population, shortest: float = 0.0) -> Aftermath:
        """Run from each of the event's states for ever longer times, until their mean is a usual one."""
        places = [Place(state) for state in event.states]
        exits = []
        visits = []
        duration = spent = 0.0
        jumps = 8
        while True:
            span = jumps * self.jump_time
            run_on = partial(run_in_basin, walker, self.basin, until=span, most=10 * jumps)
            runs = [run_on(place, samples_apart=jumps / 8) for place in places]
            for run, flux in zip(runs, event.weights, strict=True):
                exits.append(Population(run.exits, np.full(len(run.exits), flux)))
                visits.append(Population(run.samples, np.full(len(run.samples), flux * run.every)))
            places = [run.end for run in runs]
            spent += np.mean([run.jumps + ARRIVAL_COST * run.arrivals for run in runs])
            duration += span if spent < self.most_jumps else np.inf
            states = np.vstack([*(run.samples for run in runs), *(place.state for place in places)])
            is_usual = self.oddness(states.mean(axis=0)) <= 1
            if duration == np.inf or (is_usual and duration >= shortest):
                return Aftermath(event.weights.sum(), duration, pooled(exits), pooled(visits))
            jumps *= 2

    def extra_rate(self, walker: Walker, rng: np.random.Generator, aftermath: Aftermath) -> float:
        """The passages that an aftermath brings, less those of as much ordinary time."""
        if aftermath.duration == np.inf:
            return np.inf
        states, weights = aftermath.exits
        is_odd = self.are_oddest(states)  # apart, or they would be lost among the usual exits
        groups = [Population(states[group], weights[group]) for group in (is_odd, ~is_odd)]
        return (
            sum(self._arriving(walker, rng, group) for group in groups) - self.rate * aftermath.share_of_time
        )

    def _arriving(self, walker: Walker, rng: np.random.Generator, left: Population) -> float:
        levels = np.linspace(self.basin.a, self.basin.b, LEVELS)
        for step in split(walker, rng, self.basin, left, levels, self.copies):
            left = step.population
            if left.weights.sum() < NEGLIGIBLE * self.stderr:
                return 0.0
        return left.weights.sum()
