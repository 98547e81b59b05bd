"""Does it matter how the process comes back from basin B?

A run that reaches B and is not soon back restarts from the initial state, and most calculations see no
return at all. Yet a real return may bring a memory of B, and with it a quick second passage.
"""

from functools import partial

import numpy as np

from switchlib.engine import BELOW, Walker, Walkers
from switchlib.errors import SamplingError
from switchlib.models.model import Array
from switchlib.rates.basin import BREAKS_DOWN, restart
from switchlib.rates.kicks import KICKS, WELL_SAMPLED, Event, baseline_of, worth_of
from switchlib.rates.method import Method, resample, seeded
from switchlib.rates.summary import Sample
from switchlib.rates.survey import COMEBACK, Survey, is_dead_end
from switchlib.sampling.runner import Runner

STAY_BURN_INS = 2  # each run first stays in B for this many of A's burn-ins, and at least COMEBACK jumps
INTERFACES = 30  # on the way back
MOST_TRIALS = 50  # of one run from one of them
# The way back is given up after this many jumps, or this share of the calculation's.
RETURN_JUMPS = 5_000_000
RETURN_SHARE = 0.1
REMEDY = "Use solve, or first_passage_times for the time from the initial state."


def return_doubt(
    runner: Runner, walkers: Walkers, method: Method, survey: Survey, sample: Sample, seed: int
) -> str | None:
    """A sentence, if restarts, or the returns that they stand in for, could move the rate."""
    has_seen_returns = sample.total("arrivals") >= WELL_SAMPLED and not sample.total("restarts")
    if survey.is_absorbing or has_seen_returns:
        return None
    return runner.map("checks", walkers, partial(_doubt, method, survey, sample), [seed])[0]


def _doubt(method: Method, survey: Survey, sample: Sample, walker: Walker, seed: int) -> str | None:
    rng = seeded(walker, seed, 6)
    arrivals = sample.states_in_b
    if is_dead_end(walker, arrivals[0]):
        return None
    restarts = sample.total("restarts")
    unsettled = restarts * survey.relaxation / sample.total("duration")
    if unsettled > sample.rel_error:
        return (
            "Runs often reach basin B, and take too long to come back, so they were restarted from the "
            f"initial state. That affects {min(unsettled, 1):.0%} of the time, and may bias the rate as much "
            f"or more. {REMEDY}"
        )
    starts = arrivals[resample(rng, np.ones(len(arrivals)), KICKS)]
    jumps = max(RETURN_JUMPS, int(RETURN_SHARE * sample.events))
    try:
        returned = _force_returns(walker, rng, method, starts, jumps)
    except BREAKS_DOWN:
        return None
    if not len(returned):
        return None
    event = Event(sample.rate, sample.total("arrivals"), returned, is_before_exit=False)
    if restarts:  # they stand for returns that were never sampled
        event = event._replace(flux=sample.rate * restarts / event.times, times=0.0)
    baseline = baseline_of(method, sample, walker.jumps.read, events=1)
    try:
        worth = worth_of(walker, rng, baseline, event)
        if worth.risk > sample.stderr:  # any entry into A may be worth something, so compare like with like
            restarted = np.array([restart(walker, method.basin) for _ in range(KICKS)])
            usual = worth_of(walker, rng, baseline, event._replace(kicked=restarted))
            worth = worth._replace(rate=worth.rate - usual.rate)
    except (SamplingError, ValueError) as error:
        return f"A run that comes back from basin B fails: {error}"
    if worth.risk < sample.stderr and not worth.is_lasting:
        return None
    return (
        "A run that comes back from basin B remembers it for long enough to change the rate, by "
        f"{worth.rate / sample.rate:+.0%} or more. Such returns are too rare to sample, so the rate found is "
        f"that of runs restarted from the initial state. {REMEDY}"
    )


def _force_returns(
    walker: Walker, rng: np.random.Generator, method: Method, starts: Array, jumps: int
) -> Array:
    """States just inside A, by forward flux sampling from B. There may be none.

    Each run keeps trying from its own last success, so that the runs stay as varied as they began.
    """
    basin = method.basin
    stay = max(COMEBACK, int(STAY_BURN_INS * basin.burn_in * basin.events_per_time))
    ends = walker.run(starts, low=basin.a, most=stay)
    if np.mean(ends.outcomes == BELOW) >= 1 / 2:
        return ends.states[ends.outcomes == BELOW]
    last_event = walker.meter.events + jumps
    top = np.quantile(ends.orders, 0.75, method="higher")  # a trial that climbs past this has fallen back
    states = ends.states[ends.orders <= top]
    highest = min(top, 2 * basin.b - basin.a)  # the order may be huge deep inside B
    for level in np.linspace(highest, basin.a, INTERFACES + 1)[1:]:
        has_passed = np.zeros(len(states), bool)
        for _ in range(MOST_TRIALS):
            if walker.meter.events > last_event:
                return states[:0]
            trying = np.flatnonzero(~has_passed)
            if not len(trying):
                break
            ends = walker.run(states[trying], low=level, high=np.nextafter(top, np.inf), most=stay)
            has_passed[trying] = ends.outcomes == BELOW
            states[trying[has_passed[trying]]] = ends.states[ends.outcomes == BELOW]
        states = states[has_passed]
    return states
