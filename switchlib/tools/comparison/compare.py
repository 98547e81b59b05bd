"""Ask the paper's question of any network."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any

import pandas as pd

from switchlib.errors import LimitError, NoSwitchError, positive, whole
from switchlib.exact.peaks import warn_if_no_valley
from switchlib.labels import as_times, provenance
from switchlib.models.bursts import TAIL
from switchlib.models.model import Model, check_model
from switchlib.models.network import Network
from switchlib.models.transition import Transition, course
from switchlib.progress import Progress
from switchlib.seeds import root_seed
from switchlib.simulation.runner import Runner
from switchlib.tools.comparison import basins
from switchlib.tools.comparison.distributions import Distributions
from switchlib.tools.comparison.ladder import Criterion, Finding, judge
from switchlib.tools.comparison.observables import default_observable, fixed_by, fixes
from switchlib.tools.comparison.occupancy import Explorer
from switchlib.tools.comparison.passages import Passages
from switchlib.tools.comparison.proposals import Proposer, named_groups
from switchlib.tools.comparison.question import Question
from switchlib.tools.comparison.reductions import Reductions
from switchlib.tools.comparison.result import Comparison
from switchlib.tools.comparison.rungs import by_promise, linked_subjects
from switchlib.tools.comparison.subject import Subject
from switchlib.tools.comparison.verdicts import COLUMNS, FULL, full_row, rank, row_of

SEARCH_EVENTS = 0.05  # of max_events, for the runs that look for peaks

Frames = dict[str, pd.DataFrame]


def compare(
    net: Network,
    transition: Transition | None = None,
    fast: Sequence[str] | Sequence[Sequence[str]] | Mapping[str, Sequence[str]] | None = None,
    candidates: Mapping[str, Model] | Sequence[Model] | None = None,
    tolerance: float = 0.2,
    *,
    observable: str | None = None,
    times: Any = None,
    search: bool = True,
    tail: float = TAIL,
    rel_error: float | None = None,
    max_memory: float = 5e8,
    rng: Any = None,
    max_events: float = 4e9,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Comparison:
    """Find out which fast reactions a network can do without, at what error and for what gain.

    Each group of fast reactions, and their union, is eliminated with master- and with rate-equation
    averages, and a short-lived mRNA is also replaced by bursts. A model is solved exactly if it fits in
    `max_memory`, and if not, it is sampled until the verdict is plain. Where the full network is out of
    reach, a reduction is judged against a less reduced one. `rng`, `workers` and `executor` are as in
    `simulate`.

    Parameters
    ----------
    net
        The full network.
    transition
        Its rate is compared too; or its mean passage time, if it has no basin A. By default it is the
        one that `find_transition` proposes, if the network is a switch and no `times` are given.
    fast
        Names of reactions: a list for one group, a list of lists or a dict for several, and ``[]``
        for none. By default groups, and bursts, are proposed from the reactions and a short run.
    candidates
        Reductions made by hand, by name. The observable and the order parameter must have a meaning
        in each, which is easiest if all the models define an observable of the same name.
    tolerance
        The largest error that is safe: a share of the rate, and of the probability.
    observable
        Whose distribution to compare. The default is the order parameter, or failing
        that one of the network's observables, or the slow variable that varies most.
    times
        When to compare that distribution. By default it is the long run, or times that `compare`
        chooses if the network comes to rest or never settles. With events or pulses they must be given,
        and there can be no `transition`.
    search
        Whether to look for a transition if none is given. With ``False``, only distributions are judged.
    tail
        The largest share of the bursts that may be dropped, as in `replace_by_bursts`. Bursts with a mean
        over about 70 need a larger one. The verdict on them includes its effect.
    rel_error
        The standard error wanted of a sampled rate or passage time. By default it is what the verdict needs.
    max_memory, max_events
        The bytes for one exact solution, and the events for one sampled quantity. The whole call
        takes at most twice `max_events`, and a twentieth of it to look for peaks.

    Examples
    --------
    >>> import switchlib as sl
    >>> net = sl.Network([
    ...     sl.Reaction("make", "-> A", k=2),
    ...     sl.Reaction("pair", "2 A <-> A2", k=(50, 50)),
    ...     sl.Reaction("decay", "A ->", k=1),
    ... ])
    >>> result = sl.compare(net)
    >>> result.observable, result.recommended
    ('A + 2*A2', 'dimerisation (master)')
    >>> round(result.table.loc["dimerisation (master)", "speed_up"])
    101
    """
    if not isinstance(net, Network):
        raise ValueError(f"compare takes the full Network, not {type(net).__name__}.")
    given = _named(candidates)
    for model in [net, *given.values()]:
        _check_protocol(model, transition, times)
    if transition is not None:
        course(net, transition, needs_a=False)
    if observable is not None:
        net.resolve(observable)
    if times is not None:
        times = as_times(times)
        if not times[-1]:
            raise ValueError("Every model starts alike. Give some times after 0.")
    max_events = whole("max_events", max_events)
    Runner(max_events, workers, executor)  # checks them now, though none may be used
    tolerance = positive("tolerance", tolerance)
    tail = positive("tail", tail, below=1)
    rel_error = None if rel_error is None else positive("rel_error", rel_error, below=1)
    max_memory = positive("max_memory", max_memory)
    seed = root_seed(rng)

    with Progress("compare") as progress:
        proposer = Proposer(net, times)
        pilot = proposer.pilot
        if fast is None:
            tried = Reductions(proposer, proposer.groups, proposer.intermediates, tail)
        else:
            tried = Reductions(proposer, named_groups(net, fast), [], tail)
        for name in given.keys() & {FULL, *tried.rows}:
            raise ValueError(f"The candidate's name {name!r} is taken by another row. Rename it.")
        models = {name: reduction.model for name, reduction in tried.made.items()} | given

        listed = [*models.values()]
        watched = observable or (transition.order if transition else default_observable(net, pilot, listed))
        account = ""
        if search and transition is None and times is None:
            progress.update("looking for peaks")
            transition, account = _search(proposer, listed, watched, max_memory, max_events)
            if transition and fixed_by(listed, transition.order) >= fixed_by(listed, watched):
                watched = observable or transition.order

        question = Question(
            observable=watched,
            transition=transition,
            times=times,
            tolerance=tolerance,
            rel_error=rel_error,
            max_memory=max_memory,
            max_events=max_events,
            pilot=pilot,
            seed=seed,
            cores={"workers": workers, "executor": executor},
            progress=progress,
        )
        full = Subject(FULL, net, question, 0)
        subjects = linked_subjects(full, models, tried.made)
        if question.asks_rate and not account and not full.long_run:
            _check_valley(proposer, full)
        passages = Passages(question) if transition else None
        distributions = Distributions(full)
        criteria: list[Criterion] = [passages, distributions] if passages else [distributions]
        findings = judge(criteria, by_promise(subjects.values()))

        rows = dict(tried.rows)
        for name, subject in subjects.items():
            rows[name] = rows.get(name, {}) | row_of(subject, findings[subject])
        rows = {FULL: full_row(passages, distributions, account)} | rows
        frames, courses = _pictures(distributions, subjects, findings)

    table = pd.DataFrame([COLUMNS | row for row in rows.values()], pd.Index(rows, name="model"))
    ranking = rank(table, {name: reduction.drops for name, reduction in tried.made.items()})
    return Comparison(
        table=table,
        recommended=ranking[0] if ranking else None,
        models={FULL: net} | models,
        distributions=frames,
        observable=watched,
        transition=transition,
        tolerance=tolerance,
        attrs=provenance(net, seed),
        times=distributions.times,
        courses=courses,
        ranking=tuple(ranking),
    )


def _check_protocol(model: Model, transition: Transition | None, times: Any) -> None:
    if model.protocol and transition is not None:
        remedy = "Give times=[...], and in place of the transition an observable such as 'X > 20'."
        raise model.protocol.not_stationary("Comparing a transition", remedy)
    if model.protocol and times is None:
        remedy = "Say when to compare, with times=[...], or --times T,T on the command line."
        raise model.protocol.not_stationary("Comparing the long run", remedy)


def _search(
    proposer: Proposer, models: list[Model], observable: str, max_memory: float, max_events: int
) -> tuple[Transition | None, str]:
    """The network's flip, if it has one, and a note on the search.

    If some models lack the order parameter, as a candidate may, the observable is tried in its place.
    """
    memory = min(max_memory, basins.MAX_MEMORY)

    def along(order: str | None) -> basins.Proposal:
        return basins.search(Explorer(proposer.net, order, memory, _search_events(max_events), proposer))

    try:
        found = along(None)
    except NoSwitchError as error:
        return None, f"{error} So no rate is judged."
    except (LimitError, ValueError) as error:
        return None, f"No rate is judged, as the search for a transition failed. {error}"
    if fixed_by(models, found.transition.order) < fixed_by(models, observable):
        with suppress(LimitError, ValueError):
            found = along(observable)
    return found.transition, f"The flip is {found.transition}. {found.account}"


def _search_events(max_events: int) -> float:
    return min(SEARCH_EVENTS * max_events, basins.MAX_EVENTS)


def _check_valley(proposer: Proposer, full: Subject) -> None:
    """By runs, for a network whose master equation is too large to show it."""
    transition = full.question.transition
    assert transition
    explorer = Explorer(full.model, transition.order, 0, _search_events(full.question.max_events), proposer)
    with suppress(ValueError):  # runs from a stable state may go where the network's own never do
        full.attempt("basins", lambda: warn_if_no_valley(explorer.sampled(), transition))


def _pictures(
    distributions: Distributions, subjects: dict[str, Subject], findings: dict[Subject, list[Finding]]
) -> tuple[Frames, Frames]:
    """The observable in each model as it was judged: its last distribution, and its course in time."""
    frames: Frames = {}
    courses: Frames = {}
    for name, subject in ({FULL: distributions.full} | subjects).items():
        reference = findings[subject][-1].reference if subject in findings else None
        look = distributions.shown(subject, reference)
        is_fixed = fixes(subject.model, subject.question.observable)
        if look and is_fixed:
            frames[name] = look.last()
        if look and distributions.times is not None:
            courses[name] = look.course(distributions.times, has_spread=is_fixed)
    return frames, courses


def _named(candidates: Any) -> dict[str, Model]:
    if not isinstance(candidates, Mapping):
        listed = candidates if isinstance(candidates, list | tuple | None) else [candidates]
        candidates = {f"candidate {number}": model for number, model in enumerate(listed or [], 1)}
    for model in candidates.values():
        check_model(model, stationary=False)
    return {str(name): model for name, model in candidates.items()}
