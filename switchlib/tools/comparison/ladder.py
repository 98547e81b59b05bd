"""Judge each reduction against the least reduced model in reach, with no more events than it takes."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from switchlib.tools.comparison.estimate import MARGIN, PLAIN, Estimate
from switchlib.tools.comparison.subject import Subject

FINEST = 0.05  # of the tolerance: an error at which a value is as good as on the line
CHEAP = 0.01  # of max_events: the dearest look that is taken for a row that cannot be recommended anyway


class Criterion(Protocol):
    """One respect in which two models are compared."""

    name: str
    ideal: float  # what `compare` gives for two models that are alike

    def compare(self, reference: Subject, reduced: Subject) -> Estimate:
        """From what is known of both, after a first look at either if need be."""

    def refine(self, reference: Subject, reduced: Subject, most: float) -> str:
        """Look more closely, for at `most` so many events. If it cannot, it says what would help."""

    def covers(self, reference: Subject, reduced: Subject) -> str:
        """What a verdict on these two applies to."""


class Finding(NamedTuple):
    """What a criterion says of a reduction against a `reference`.

    If that is not the full network, `obstacle` says why not. A `remedy` would allow a closer look.
    """

    criterion: Criterion
    reference: Subject
    estimate: Estimate
    obstacle: str = ""
    remedy: str = ""

    def verdict(self, margin: float = MARGIN) -> str:
        return self.estimate.verdict(self.reference.question.tolerance, self.criterion.ideal, margin)

    @property
    def is_on_the_line(self) -> bool:
        """Whether the error is so small that a lack of verdict is the tolerance's doing."""
        return self.estimate.error <= FINEST * self.reference.question.tolerance

    @property
    def is_open(self) -> bool:
        """Whether more events could change the verdict."""
        return not self.estimate.doubt and self.verdict(PLAIN) == "undecided" and not self.is_on_the_line


def judge(criteria: Sequence[Criterion], subjects: Sequence[Subject]) -> dict[Subject, list[Finding]]:
    """A finding by each criterion for each of the subjects.

    Every row gets a first look before any gets a second, and then they take turns.
    """
    for criterion in criteria:
        for subject in subjects:
            _find(criterion, subject)
    rows = {}
    has_looked = True
    while has_looked:
        has_looked = False
        for subject in subjects:
            row = [_find(criterion, subject) for criterion in criteria]
            rows[subject] = row
            is_lost = any(finding.verdict(PLAIN) == "unsafe" for finding in row)
            most = subject.question.max_events * (CHEAP if is_lost else 1)
            for i, finding in enumerate(row):
                if finding.is_open:
                    remedy = finding.criterion.refine(finding.reference, subject, most)
                    row[i] = finding._replace(remedy=remedy)
                    has_looked |= not remedy
    return rows


def _find(criterion: Criterion, subject: Subject) -> Finding:
    """Go down the rungs to the first that gives an estimate beyond doubt. If none does, keep the top one."""
    full, *lower = subject.rungs
    if subject.failure:
        return Finding(criterion, full, Estimate(doubt=subject.failure))
    top = criterion.compare(full, subject)
    if not top.doubt:
        return Finding(criterion, full, top)
    for reference in lower:
        if not reference.failure and not (estimate := criterion.compare(reference, subject)).doubt:
            finding = Finding(criterion, reference, estimate, obstacle=top.doubt)
            if reference.is_slowed and finding.verdict() == "unsafe":
                doubt = f"{top.doubt} It differs from {reference.name}, which says little of the full one."
                return finding._replace(estimate=estimate._replace(doubt=doubt))
            return finding
    return Finding(criterion, full, top)
