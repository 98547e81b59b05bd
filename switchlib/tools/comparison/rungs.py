"""Set up the ladder: for each model, those that it reduces and those that reduce it."""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from switchlib.models.expressions import factors, names
from switchlib.models.model import Model, start_table
from switchlib.reduction.elimination import ReducedModel, channels_named
from switchlib.tools.comparison.observables import fixes
from switchlib.tools.comparison.reductions import Reduction
from switchlib.tools.comparison.slowed import slowed, slowing_for
from switchlib.tools.comparison.subject import Subject


def linked_subjects(
    full: Subject, models: Mapping[str, Model], proposed: Mapping[str, Reduction]
) -> dict[str, Subject]:
    """A subject for each of the `models`. One that was not `proposed` has only the full network above it."""
    question = full.question
    subjects: dict[str, Subject] = {}
    for number, (name, model) in enumerate(models.items(), 1):
        subjects[name] = Subject(name, model, question, number, rungs=[full])
        subjects[name].attempt("start", partial(model.average, question.observable, start_table(model)))

    drops = {subjects[name]: reduction.drops for name, reduction in proposed.items()}

    def depth(subject: Subject) -> tuple[int, int]:
        return sum(other < drops[subject] for other in drops.values()), len(drops[subject])

    masters = [subjects[name] for name, reduction in proposed.items() if reduction.averages != "rate"]
    masters.sort(key=depth)
    full.cheaper = masters
    for subject, own in drops.items():
        subject.rungs += [other for other in masters if drops[other] <= own and other is not subject]
        subject.cheaper = [other for other in masters if drops[other] > own]
        twin = next((other for other in masters if drops[other] == own), subject)
        if twin is subject:
            continue
        if is_linear(subject.model) and fixes(subject.model, question.observable):
            subjects[subject.name] = twin  # the same chain, with cheaper averages
        else:
            subject.cheaper.insert(0, twin)
    for master in masters:
        if not master.failure:
            _add_stand_in(master, len(subjects) + master.number)
    return subjects


def by_promise(subjects: Iterable[Subject]) -> list[Subject]:
    """Each subject once, in the order of its claim on the events: master-equation averages, then speed."""

    def claim(subject: Subject) -> tuple[bool, float]:
        by_rate = isinstance(subject.model, ReducedModel) and subject.model.averages == "rate"
        return by_rate, np.inf if subject.failure else subject.expense

    return sorted(dict.fromkeys(subjects), key=claim)


def is_linear(model: Model) -> bool:
    """Whether a reduction's laws are of first order in its fast species, so that both averages agree."""
    if not isinstance(model, ReducedModel):
        return False
    net = model.network
    fast = channels_named(net, model.fast)
    moved = {net.species[i] for i in np.flatnonzero(net.changes[fast].any(axis=0))}
    for law in net.laws:
        fast_factors = [factor for factor in factors(law) if moved & {*names(factor)}]
        if len(fast_factors) > 1 or not {*fast_factors} <= moved:
            return False
    return True


def _add_stand_in(master: Subject, number: int) -> None:
    """Give a reduction a last rung, if that is cheaper than all those above it."""
    full = master.full
    model = master.model
    if not isinstance(model, ReducedModel) or not master.event_rate:
        return
    factor = slowing_for(full.event_rate / master.event_rate)
    if factor and all(full.event_rate / factor < rung.expense for rung in master.rungs):
        stand_in = Subject(
            f"the network with {master.name.removesuffix(' (master)')} {factor:,.0f} times slower",
            slowed(model.network, model.fast, factor),
            full.question,
            number,
            rungs=[full],
            cheaper=[master, *master.cheaper],
            is_slowed=True,
        )
        master.rungs.append(stand_in)
