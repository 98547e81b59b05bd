"""How a run goes on after it has reached basin B.

By the rate's definition it comes back by itself or, if B is a dead end, restarts from the initial state.
Where B lasts long that is too dear, and the run is put back in the middle of A. This is right if passages
are rare, and if a real return brings no memory of B that would make the next one quick.
"""

from contextlib import suppress

import numpy as np

from switchlib.errors import SamplingError
from switchlib.models.model import Array
from switchlib.models.state_set import add_all, empty_set
from switchlib.rates.aftermath import Probe
from switchlib.rates.basin import BREAKS_DOWN, PATIENCE, Basin, back_in_a, orders
from switchlib.rates.rare_steps import HEAVY, WELL_SAMPLED
from switchlib.rates.replica import Sample
from switchlib.rates.splitting import LEVELS, Population, split
from switchlib.rates.survey import steering_variables
from switchlib.simulation import BELOW, Walker

RUNS = 32  # that are tried from B, or followed after their return
CHEAP_RETURNS = 2_000  # that are looked at, if they are cheap
TRIALS = 8  # at each level on the way back
STAY = 50_000  # jumps, within which a return is cheap
COMEBACK = 5_000_000  # jumps for which a run is then followed back,
COMEBACK_PASSAGES = 20  # and passage times too, if the rate depends on it
RETURN_JUMPS = 2_000_000  # splitting from B to A is given up after so many,
RETURN_SHARE = 0.05  # and this share of the replicas' jumps
DEAD_END_STEPS = 30  # the search for a way out of B goes this deep,
DEAD_END_STATES = 5_000  # among this many states


def with_cheap_returns(basin: Basin, walker: Walker, rng: np.random.Generator, arrivals: Array) -> Basin:
    """The basin with exact returns, if B is a dead end or all of some `arrivals` soon leave it."""
    starts = arrivals[rng.integers(len(arrivals), size=RUNS)]
    with suppress(*BREAKS_DOWN):
        ends = walker.run(starts, low=basin.a, most=STAY, give_up=True)
        stayed = ends.states[ends.outcomes != BELOW]
        if not len(stayed):
            return basin._replace(is_exact=True, comeback=COMEBACK)
        if _has_way_down(walker, stayed[0]):
            return basin
    walker.meter.check()
    return basin._replace(is_exact=True)


def _has_way_down(walker: Walker, state: Array) -> bool:
    """Whether some chain of reactions from a state lowers the order parameter, however slowly."""
    layer = state[None]
    known = empty_set(DEAD_END_STATES, len(state))
    add_all(known, layer)
    for _ in range(DEAD_END_STEPS):
        rows, channels = np.nonzero(walker.jumps.rates(layer))
        after = layer[rows] + walker.jumps.changes[channels]
        if np.any(orders(walker, after) < orders(walker, layer)[rows]):
            return True
        size = known.size[0]
        add_all(known, after)
        layer = known.states[size : known.size[0]]
    return False


def with_dear_returns(walker: Walker, rng: np.random.Generator, sample: Sample) -> Basin:
    """The basin with runs that must come back by themselves, unless there is only one way back."""
    basin = sample.survey.basin._replace(is_exact=True)
    changes = walker.jumps.changes[:, steering_variables(walker)]
    steps = np.unique(np.vstack([changes, -changes]), axis=0)
    is_a_line = np.count_nonzero(steps.any(axis=1)) == 2  # one step, up or down
    if is_a_line and len(returned := _split_back(walker, rng, sample)):
        return basin._replace(restarts=returned)
    comeback = COMEBACK + sample.survey.jumps_in(COMEBACK_PASSAGES / sample.rate)
    return basin._replace(restarts=basin.starts, comeback=min(comeback, PATIENCE), insists=True)


def returns_matter(rel_error: float, walker: Walker, rng: np.random.Generator, sample: Sample) -> bool:
    """Whether the returns should have been exact. If they were, but too few of them were seen, raise."""
    survey = sample.survey
    is_exact = survey.basin.is_exact
    if not is_exact and sample.rate * survey.relaxation.time > rel_error:
        return True
    if is_exact:
        count = RUNS if survey.basin.insists else CHEAP_RETURNS
        returned = back_in_a(walker, survey.basin, sample.some_arrivals(rng, count))
    else:
        returned = _split_back(walker, rng, sample)
    probe = Probe.of(walker, sample, 1)

    def is_missed(states: Array) -> bool:
        share = len(states) / len(returned)
        seen = is_exact * share * sum(run.arrivals for run in sample.runs)
        if seen >= WELL_SAMPLED:
            return False
        event = Population(rng.choice(states, RUNS), np.full(RUNS, sample.rate * share / RUNS))
        extra = probe.extra_rate(walker, rng, probe.follow(walker, event, survey.relaxation.time))
        return abs(extra) > sample.stderr * max(HEAVY * seen, 1)

    # A few odd returns may matter much, and be lost among the rest.
    is_odd = probe.are_oddest(returned)
    groups = [returned] if is_odd.all() else [returned, returned[is_odd]]
    matters = any(is_missed(group) for group in groups if len(group))
    if matters and is_exact:
        raise SamplingError(
            "A run that comes back from basin B remembers it, so passages come in clusters, and the runs in "
            "basin A saw too few. Use solve, or move the edge a further from B."
        )
    return matters


def _split_back(walker: Walker, rng: np.random.Generator, sample: Sample) -> Array:
    """States just inside A, of as many runs as can be left in B for a while and then driven back.

    Each is driven by itself, or the descendants of one would crowd out the others' memories.
    """
    basin = sample.survey.basin
    arrivals = sample.some_arrivals(rng, RUNS)
    last_event = walker.meter.events + RETURN_JUMPS + RETURN_SHARE * sample.events
    returned = [arrivals[:0]]
    with suppress(SamplingError, *BREAKS_DOWN):
        for arrival in arrivals:
            ends = walker.run(arrival[None], low=basin.a, most=STAY)
            middle = np.nextafter(max(ends.orders[0], basin.b), np.inf)
            inside_b = np.linspace(middle, basin.b, LEVELS // 2, endpoint=False)  # the order may be huge here
            levels = np.append(inside_b, np.linspace(basin.b, basin.a, LEVELS))
            left = Population(ends.states, np.ones(1))
            for step in split(walker, rng, basin, left, levels, TRIALS, 16 * TRIALS):
                left = step.population
                if walker.meter.events > last_event:
                    return np.vstack(returned)
            returned.append(left.states[:1])
    return np.vstack(returned)
