"""Ask the paper's question of any network."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from switchlib.comparison import proposals
from switchlib.comparison.result import COLUMNS, FULL, Comparison
from switchlib.comparison.subject import Question, Subject
from switchlib.comparison.verdicts import judge, recommend
from switchlib.errors import positive, whole
from switchlib.labels import provenance
from switchlib.models.model import Model, check_model
from switchlib.models.network import Network
from switchlib.models.transition import Transition, course
from switchlib.reduction.budget import budgeted
from switchlib.reduction.elimination import ReducedModel, eliminate
from switchlib.sampling.runner import Runner
from switchlib.seeds import root_seed

Rows = dict[str, dict[str, Any]]


def compare(
    net: Network,
    transition: Transition | None = None,
    fast: Sequence[str] | Sequence[Sequence[str]] | Mapping[str, Sequence[str]] | None = None,
    candidates: Mapping[str, Model] | Sequence[Model] | None = None,
    tolerance: float = 0.2,
    *,
    observable: str | None = None,
    rel_error: float = 0.03,
    max_memory: float = 5e8,
    max_work: float = 1e5,
    rng: Any = None,
    max_events: float = 2e9,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Comparison:
    """Find out which fast reactions a network can do without, at what error and for what gain.

    Each group of fast reactions, and their union, is eliminated with master- and with rate-equation
    averages. A model is solved exactly if it fits in `max_memory`, and sampled if not. A reduction
    that cannot be made or measured is a row with the reason. `rng`, `workers` and `executor` are as
    in `simulate`.

    Parameters
    ----------
    net
        The full network.
    transition
        If given, its rate is compared too.
    fast
        Names of reactions: a list for one group, a list of lists or a dict for several, and ``[]``
        for none. By default groups are proposed from the reactions and a short run.
    candidates
        Reductions made by hand, by name. The observable and the order parameter must have a meaning
        in each, which is easiest if all the models define an observable of the same name.
    tolerance
        The largest error that is safe: a share of the rate, and of the probability.
    observable
        Whose stationary distribution to compare. The default is the order parameter, or failing
        that one of the network's observables, or the slow variable that varies most.
    rel_error
        The standard error wanted of a sampled rate.
    max_memory, max_events
        The bytes for one exact solution, and the events for one sampled quantity.
    max_work
        The budget for one reduction's averages, in units of roughly a tenth of a millisecond.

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
    if transition is not None:
        course(net, transition)
    if observable is not None:
        net.resolve(observable)
    Runner(whole("max_events", max_events), workers, executor)  # checks them now, though none may be used
    limits = positive("tolerance", tolerance), positive("rel_error", rel_error, below=1)
    max_memory, max_work = positive("max_memory", max_memory), positive("max_work", max_work)
    seed, given = root_seed(rng), _named(candidates)
    pilot = proposals.pilot_run(net)
    groups = proposals.propose(net, pilot) if fast is None else proposals.named_groups(net, fast)
    models, rows = _reductions(net, proposals.with_unions(groups))
    proposed = {name: set(model.fast) for name, model in models.items() if isinstance(model, ReducedModel)}
    for name, model in given.items():
        if name in (FULL, *rows):
            raise ValueError(f"The candidate's name {name!r} is taken by another row. Rename it.")
        models[name], rows[name] = model, {}
    if observable is None:
        observable = (
            transition.order if transition else proposals.default_observable(net, pilot, [*models.values()])
        )
    sampling = {"max_events": max_events, "workers": workers, "executor": executor}
    question = Question(observable, transition, *limits, max_memory, pilot, seed, sampling)

    full = Subject(net, question, 0)
    _ = full.solution  # a fault of the network or of the transition is an error, and comes first
    subjects = _solved(models, rows, question, max_work)

    # The best guide is the solved reduction that spans the fewest groups, and then drops the most events.
    guides = [name for name in subjects if rows[name].get("averages") == "master" and subjects[name].solution]
    guides.sort(
        key=lambda g: (sum(p <= proposed[g] for p in proposed.values()), subjects[g].stationary_events)
    )
    full.guide = subjects[guides[0]] if guides else None
    rate, truth = full.rate, full.runs if full.distribution is None else full.distribution
    distributions: dict[str, pd.DataFrame | None] = {FULL: truth}
    for name, subject in subjects.items():
        with _or_fail(rows[name]):
            row, distributions[name] = judge(full, subject)
            rows[name] |= row | {"note": " ".join(dict.fromkeys(subject.notes))}

    first = {"speed_up": 1.0, "distance_method": truth.attrs["method"], "rate_method": rate.method}
    first |= {"rate": rate.value, "rate_error": rate.error, "note": " ".join(dict.fromkeys(full.notes))}
    rows = {FULL: first} | rows
    table = pd.DataFrame([COLUMNS | row for row in rows.values()], pd.Index(rows, name="model"))
    return Comparison(
        table=table,
        recommended=recommend(table, proposed),
        models={FULL: net} | models,
        distributions={name: frame for name, frame in distributions.items() if frame is not None},
        observable=observable,
        transition=transition,
        tolerance=question.tolerance,
        attrs=provenance(net, seed),
    )


def _reductions(net: Network, groups: proposals.Groups) -> tuple[dict[str, Model], Rows]:
    """The reductions that can be made, and the start of a row for every one that was tried."""
    models, rows = dict[str, Model](), Rows()
    for label, fast in groups.items():
        for averages in ("master", "rate"):
            name = f"{label} ({averages})"
            rows[name] = {"fast": ", ".join(fast), "averages": averages}
            with _or_fail(rows[name]):
                models[name] = eliminate(net, fast, averages=averages)
    return models, rows


def _solved(models: dict[str, Model], rows: Rows, question: Question, max_work: float) -> dict[str, Subject]:
    """Try to solve each reduction, and return those that have not failed."""
    subjects: dict[str, Subject] = {}
    for number, (name, model) in enumerate(models.items(), 1):
        rows[name]["slow_variables"] = ", ".join(
            model.variables[i] for i in np.flatnonzero(model.changes.any(axis=0))
        )
        subject = Subject(
            budgeted(model, max_work) if isinstance(model, ReducedModel) else model, question, number
        )
        twin = subjects.get(name.removesuffix("(rate)") + "(master)") if rows[name].get("averages") else None
        if twin and proposals.is_linear(model) and proposals.fixes(model, question.observable):
            subject = twin  # the same chain, with cheaper averages
        elif twin and not twin.solution:
            subject.solution = None  # it has the same variables, so it would not fit either
        with _or_fail(rows[name]):
            model.average(question.observable, model.initial_state)
            _ = subject.solution
            subjects[name] = subject
    return subjects


@contextmanager
def _or_fail(row: dict[str, Any]) -> Iterator[None]:
    try:
        yield
    except (ValueError, RuntimeError) as error:
        row.update(verdict="failed", note=str(error))


def _named(candidates: Any) -> dict[str, Model]:
    if not isinstance(candidates, Mapping):
        listed = candidates if isinstance(candidates, list | tuple | None) else [candidates]
        candidates = {f"candidate {number}": model for number, model in enumerate(listed or [], 1)}
    for model in candidates.values():
        check_model(model)
    return {str(name): model for name, model in candidates.items()}
