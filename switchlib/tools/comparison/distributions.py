"""The criterion on the observable: its distribution in the long run, or at each of some times."""

import numpy as np

from switchlib.models.model import Array
from switchlib.tools.comparison.blind_spots import too_short
from switchlib.tools.comparison.distance import distance, mean_error
from switchlib.tools.comparison.estimate import Estimate, Missing, both
from switchlib.tools.comparison.horizon import ENDS, Horizon, Surveys, choose_horizon
from switchlib.tools.comparison.looks import Look, Looks
from switchlib.tools.comparison.observables import fixes
from switchlib.tools.comparison.question import Allowance
from switchlib.tools.comparison.subject import Subject

ALL_MODELS = 0.5  # of max_events


class Distributions:
    """Compares exact distributions if it can, or else plain runs, or crossings if the runs miss a basin."""

    name = "distribution"
    ideal = 0.0

    def __init__(self, full: Subject) -> None:
        self.full = full
        self.question = full.question
        budget = Allowance(ALL_MODELS, self.question.max_events)
        surveys = Surveys(budget)
        given = self.question.times
        self.horizon = choose_horizon(full, surveys) if given is None else Horizon(given)
        self.times = self.horizon.times
        self.looks = Looks(full, self.times, budget, surveys)

    def compare(self, reference: Subject, reduced: Subject) -> Estimate:
        """The largest distance, or error in the mean if the reduction has only that."""
        looks = self._best_pair(reference, reduced)
        if isinstance(looks, Missing):
            return Estimate(doubt=looks.reason)
        true, found = looks
        measure = distance if fixes(reduced.model, self.question.observable) else mean_error
        estimate = measure(true.distributions, found.distributions)
        estimate = estimate._replace(method=both(found.method, true.method))
        # What plain runs did not see cannot undo a difference that they saw. But crossings that miss a way
        # between the basins get their weights wrong, which makes a difference where there is none.
        is_seen = "ffs" not in (true.method, found.method)
        if is_seen and estimate.verdict(self.question.tolerance) == "unsafe":
            return estimate
        return estimate._replace(doubt=self._doubt(reduced, true, found))

    def refine(self, reference: Subject, reduced: Subject, most: float) -> str:
        """Look again at the less sampled of the two."""
        looks = self._best_pair(reference, reduced)
        assert not isinstance(looks, Missing)
        sampled = [
            (subject, look) for subject, look in zip((reference, reduced), looks, strict=True) if look.runs
        ]
        if not sampled:
            return "Give a smaller rel_error=, which the solver follows too."
        subject, last = min(sampled, key=lambda choice: (choice[1].runs, choice[1].events))
        return self.looks.closer(subject, last, most)

    def covers(self, reference: Subject, reduced: Subject) -> str:
        """What a verdict on these two applies to."""
        what = "distribution" if fixes(reduced.model, self.question.observable) else "mean"
        if self.times is not None:
            return f"{what} {at_times(self.times)}"
        looks = self._best_pair(reference, reduced)
        if not isinstance(looks, Missing) and looks[0].method == "runs":
            return f"{what} up to time {float(f'{self.looks.grid[-1]:.2g}'):g}"
        return what

    def shown(self, subject: Subject, reference: Subject | None = None) -> Look | None:
        """The look by which a model was judged against a `reference`, or else its best."""
        if subject.failure:
            return None
        if reference and not isinstance(looks := self._best_pair(reference, subject), Missing):
            return looks[1]
        best = self.looks.exact(subject) or self.looks.taken.get((subject, "ffs"))
        if not reference and not isinstance(best, Look):
            best = self.looks.sampled(subject, "runs")
        return best if isinstance(best, Look) else None

    def _best_pair(self, reference: Subject, reduced: Subject) -> tuple[Look, Look] | Missing:
        """The best pair of looks that can be set side by side."""
        if not fixes(reference.model, self.question.observable):
            return Missing(f"{reference.name} has no distribution of the observable.")
        pair = reference, reduced
        exact = [self.looks.exact(subject) for subject in pair]
        if exact[0] and exact[1]:
            return exact[0], exact[1]
        if self.times is not None:
            return self._pair(pair, exact, "runs")
        runs = self._pair(pair, [None, None], "runs")  # like with like, in case neither has mixed
        if self._can_cross(reduced) and (isinstance(runs, Missing) or self._doubt(reduced, *runs)):
            crossed = self._pair(pair, exact, "ffs")
            if not isinstance(crossed, Missing):
                return crossed
        return runs

    def _pair(
        self, pair: tuple[Subject, Subject], exact: list[Look | None], method: str
    ) -> tuple[Look, Look] | Missing:
        looks = []
        for subject, known in zip(pair, exact, strict=True):
            look = known or self.looks.sampled(subject, method)
            if isinstance(look, Missing):
                return Missing(f"No distribution for {subject.name}: {look.reason}")
            looks.append(look)
        return looks[0], looks[1]

    def _can_cross(self, reduced: Subject) -> bool:
        transition = reduced.transition
        return bool(self.question.asks_rate and transition and transition.order == self.question.observable)

    def _doubt(self, reduced: Subject, true: Look, found: Look) -> str:
        """Why agreement between two looks would prove little."""
        if self.question.times is None:
            seen = np.concatenate([part.values for part in [*true.distributions, *found.distributions]])
            if not np.ptp(seen):
                return f"{self.question.observable} never moved. Give another observable=, or times=."
            is_cut = true.method == "runs" if self.times is None else self.horizon.reason != ENDS
            if is_cut and (
                doubt := too_short(reduced.event_rate * self.looks.grid[-1], self.question.max_events)
            ):
                return doubt
        if self.times is None and true.method == "runs":
            return true.doubt or found.doubt or self._witness_doubt()
        return true.doubt or found.doubt

    def _witness_doubt(self) -> str:
        """The runs of the least reduced model that is solved show whether runs so long can be trusted."""
        witness = self.full.witness
        if not witness:
            return ""
        look = self.looks.sampled(witness, "runs")
        return look.doubt if isinstance(look, Look) else look.reason


def at_times(times: Array) -> str:
    """Times in words."""
    if len(times) == 1:
        return f"at time {times[0]:g}"
    return f"at {len(times)} times from {times[0]:g} to {times[-1]:g}"
