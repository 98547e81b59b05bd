"""The criterion on a transition: its rate or, if there is no basin A, the mean time to reach B."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from switchlib.models.model import Array
from switchlib.models.transition import course
from switchlib.rates.estimate import ffs, guided_rate
from switchlib.simulation.sampling import first_passage_times, simulate
from switchlib.tools.comparison.blind_spots import long_delay
from switchlib.tools.comparison.estimate import Estimate, Missing, both
from switchlib.tools.comparison.question import Allowance, Question
from switchlib.tools.comparison.subject import Subject

FIRST_LOOKS = 1.25  # of max_events, so that some are left when the full network has taken all that it may
CLOSER_LOOKS = 0.25  # of max_events
FIRST_ERROR = 0.1  # with less effort the estimates are too skewed for their error bars
NEXT_ERROR = 0.6  # asked for, over the last one found. The samplers aim lower, so the error about halves,
NEXT_COST = 4  # at this many times the events
MATTERS = 0.7  # of the larger error of two; halving a smaller one does little for their ratio
EASIER = 5  # a model may need this many times less time than an unrelated one, if its guide is better
TRIAL_RUNS = 4  # plain passages, to see what the rest would cost
WATCHED_RUNS = 16  # that show which reactions can fire on the way,
WATCHED_TIMES = 100  # each seen this often
OVERSHOOT = 1.5  # more passages than an exponential wait needs on average, to be sure of the error


class Measured(NamedTuple):
    """One model's rate or passage time, and the events that it took."""

    estimate: Estimate
    events: float = 0.0
    obstacle: str = ""  # that a closer look ran into


class Passages:
    """Measures each model once, and again more closely when asked. It compares them by their ratio."""

    ideal = 1.0

    def __init__(self, question: Question) -> None:
        self.question = question
        self.name = "rate" if question.asks_rate else "passage time"
        self.first_looks = Allowance(FIRST_LOOKS, question.max_events)
        self.closer_looks = Allowance(CLOSER_LOOKS, question.max_events)
        self.measured: dict[Subject, Measured | Missing] = {}

    def compare(self, reference: Subject, reduced: Subject) -> Estimate:
        """The reduction's value over the reference's. Nothing is sampled for want of something to compare."""
        if not reduced.transition:
            return Estimate(doubt=self._unfixed)
        true = self.estimate(reference)
        if not true.method:
            return Estimate(doubt=f"No {self.name} for {reference.name}: {true.doubt}")
        found = self.estimate(reduced)
        if not found.method:
            return Estimate(doubt=f"No {self.name}: {found.doubt}")
        if not 0 < true.value < math.inf:
            return Estimate(doubt=f"Runs of {reference.name} may never get to B. Give times= instead.")
        ratio = found.value / true.value
        error = math.hypot(found.error, ratio * true.error) / true.value if ratio < math.inf else 0.0
        doubt = found.doubt
        if true.doubt and not doubt:
            doubt = f"The {self.name} of {reference.name} is in doubt: {true.doubt}"
        return Estimate(ratio, error, both(found.method, true.method), doubt)

    def refine(self, reference: Subject, reduced: Subject, most: float) -> str:
        """Measure again the noisier of the two, or the other if that cannot be done and the other matters."""
        if self.question.rel_error:
            return "Lower rel_error=, or leave it out."
        errors = {subject: _relative(self.estimate(subject)) for subject in (reference, reduced)}
        remedies = []
        for subject in sorted(errors, key=lambda subject: -errors[subject]):
            if errors[subject] >= MATTERS * max(errors.values()):
                remedies.append(self._refine(subject, most))
                if not remedies[-1]:
                    return ""
        return remedies[0]

    def covers(self, reference: Subject, reduced: Subject) -> str:
        """What a verdict applies to."""
        return self.name

    def _refine(self, subject: Subject, most: float) -> str:
        last = self.measured[subject]
        assert isinstance(last, Measured)
        if last.obstacle or not last.events:
            return last.obstacle or "Give a smaller rel_error=, which the solver follows too."
        need = NEXT_COST * last.events
        if need > min(most, self.closer_looks.left):
            return self.closer_looks.remedy(need)
        closer = self._sampled(subject, NEXT_ERROR * _relative(last.estimate), last.estimate.method)
        if isinstance(closer, Missing):
            self.measured[subject] = last._replace(obstacle=closer.reason)
            return closer.reason
        self.measured[subject] = closer
        return ""

    def estimate(self, subject: Subject) -> Estimate:
        """A model's own value. If there is none, the doubt says why."""
        if subject not in self.measured:
            self.measured[subject] = self._exact(subject) or self._first_sample(subject)
        found = self.measured[subject]
        return Estimate(doubt=found.reason) if isinstance(found, Missing) else found.estimate

    def known(self, subject: Subject) -> Estimate:
        """The same, if it takes no more sampling."""
        return self.estimate(subject) if subject in self.measured or self._exact(subject) else Estimate()

    @property
    def _unfixed(self) -> str:
        return (
            f"No {self.name}: its variables do not fix the order parameter. Count the molecules that it "
            "averages over in that too."
        )

    def _exact(self, subject: Subject) -> Measured | Missing | None:
        if not subject.transition:
            return Missing(self._unfixed)
        solution = subject.passage
        if subject.never_arrives:
            return Measured(Estimate(0.0 if self.question.asks_rate else math.inf, 0.0, "exact"))
        if not solution:
            return None
        try:
            value = solution.rate if self.question.asks_rate else solution.mean_first_passage_time
        except ValueError as error:  # it never enters A, or can be trapped
            if subject is subject.full:
                raise
            return Missing(str(error))
        return Measured(Estimate(value, value * solution.error, "exact"))

    def _first_sample(self, subject: Subject) -> Measured | Missing:
        rel_error = self.question.rel_error or FIRST_ERROR
        subject.cost_of_rate = self._forecast(subject)
        need = subject.cost_of_rate * max(FIRST_ERROR / rel_error, 1) ** 2
        if need > min(self.question.max_events, self.first_looks.left):
            return Missing(self.first_looks.remedy(need), is_dear=True)
        found = self._sampled(subject, rel_error)
        if isinstance(found, Measured):
            subject.cost_of_rate = found.events * min(rel_error / FIRST_ERROR, 1) ** 2
        elif found.is_dear:
            subject.cost_of_rate = max(subject.cost_of_rate, self.question.max_events)
        return found

    def _forecast(self, subject: Subject) -> float:
        """The events for a rough value, if it takes as much simulated time as another model's did.

        The cheapest reduction of this model that must be sampled goes first, to show that.
        """
        sampled = [other for other in subject.cheaper if not self._exact(other) and other.event_rate > 0]
        if sampled:
            cheapest = min(sampled, key=lambda other: other.event_rate)
            self.estimate(cheapest)
            time = cheapest.cost_of_rate / cheapest.event_rate
        else:
            known = [other for other in self.measured if other.cost_of_rate and other.event_rate > 0]
            time = min((other.cost_of_rate / other.event_rate for other in known), default=0) / EASIER
        return float(np.nan_to_num(time * subject.event_rate))

    def _budget(self, subject: Subject) -> Allowance:
        return self.closer_looks if subject in self.measured else self.first_looks

    def _sampled(self, subject: Subject, rel_error: float, method: str = "") -> Measured | Missing:
        """By the `method` that worked before, or else the best that works."""
        if not self.question.asks_rate:
            return self._plain_passages(subject, rel_error)
        guide = next(filter(None, (other.passage for other in subject.cheaper)), None)
        if guide and method != "ffs":
            found = self._rate(subject, "guided", guided_rate, rel_error=rel_error, guide=guide)
            if isinstance(found, Measured) or found.is_dear:
                return found
        return self._rate(subject, "ffs", ffs, rel_error=rel_error)

    def _rate(
        self, subject: Subject, method: str, sampler: Callable[..., Any], **options: Any
    ) -> Measured | Missing:
        task = f"rate to {options['rel_error']:.0%}"
        most = self.question.max_events
        found = subject.sample(task, self._budget(subject), most, sampler, subject.transition, **options)
        if isinstance(found, Missing):
            return found
        return Measured(Estimate(found.rate, found.stderr, method), found.events)

    def _plain_passages(self, subject: Subject, rel_error: float) -> Measured | Missing:
        runs = math.ceil(OVERSHOOT / min(rel_error, FIRST_ERROR) ** 2)
        for count in (TRIAL_RUNS, runs):
            most = self.question.max_events * count / runs
            found = subject.sample(
                "passage time",
                self._budget(subject),
                most,
                first_passage_times,
                subject.transition,
                runs=count,
            )
            if isinstance(found, Missing) and found.is_dear:
                return Missing(
                    "Plain runs take too long to reach B, if they all do. Raise max_events=, or give the "
                    "transition an edge a=, so that its rate can be sampled as a rare event.",
                    is_dear=True,
                )
            if isinstance(found, Missing):
                return Missing("Some runs end without reaching B. Give times= instead.")
        times = found["time"].values
        stderr = float(times.std(ddof=1) / np.sqrt(runs))
        doubt = self._delay_doubt(subject, times, found.attrs["events"])
        return Measured(Estimate(float(times.mean()), stderr, "runs", doubt), found.attrs["events"])

    def _delay_doubt(self, subject: Subject, times: Array, events: int) -> str:
        """From the states that a few more runs pass through on their way to B."""
        model = subject.model
        clock = np.linspace(0, np.median(times), WATCHED_TIMES)
        runs = subject.sample(
            "passage time", self._budget(subject), events + 1, simulate, clock, runs=WATCHED_RUNS
        )
        states = model.initial_state[None]
        if not isinstance(runs, Missing):
            way = course(model, subject.transition, needs_a=False)
            states = model.as_states(runs)
            is_in_b = model.values([way.order], states).reshape(WATCHED_RUNS, -1) >= way.b
            states = states[~np.maximum.accumulate(is_in_b, axis=1).ravel()]
        doubt = long_delay(model, states, times) if len(states) else ""
        return doubt and f"{doubt} Raise max_memory= for an exact answer, or give times= instead."


def _relative(estimate: Estimate) -> float:
    return estimate.error / estimate.value if 0 < estimate.value < math.inf else 0.0
