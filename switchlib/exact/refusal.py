"""Say why a master equation does not fit, and what would help on this model."""

import numpy as np

from switchlib.errors import LimitError
from switchlib.exact.answers import Answers
from switchlib.exact.space import Space
from switchlib.exact.truncation import Outcome
from switchlib.models.model import Model
from switchlib.reduction.elimination import ReducedModel

FAST = 10  # reactions count as fast if they fire this many times as often as all the rest
LIKELIEST = 1_000  # states, in which their events are counted
NAMED = 6  # the most names in a message


def too_large(space: Space, outcome: Outcome) -> LimitError:
    """The error for answers that have not settled, though the space may grow no further."""
    model = space.model
    answers = outcome.answers
    cause = outcome.stall or f"Only {space.room:,} states fit in max_memory."
    if answers.long_run and 0.01 < answers.long_run.lost < 0.99:
        cause += f" About {answers.long_run.lost:.0%} of the runs leave the states that were tried."
    return LimitError(
        f"{cause} The master equation needs more states, or the process runs away. "
        f"It spreads furthest in {spreading(model, answers)}. {_advice(model, answers)}"
    )


def spreading(model: Model, answers: Answers) -> str:
    """The variables that have moved most where most probability leaves the states that were kept."""
    distances = np.abs(answers.states[np.argmax(answers.weights * answers.on_edge)] - model.initial_state)
    return _listed([model.variables[i] for i in np.flatnonzero(2 * distances >= distances.max())])


def _listed(names: list[str]) -> str:
    return ", ".join(names[:NAMED]) + (f" and {len(names) - NAMED} more" if len(names) > NAMED else "")


def _advice(model: Model, answers: Answers) -> str:
    samplers = "ffs" if answers.crossing else "simulate, or with ffs_distribution if it is a switch"
    otherwise = f"raise max_memory, or sample with {samplers}."
    if fast := _fast_reactions(model, answers):
        return f"Most events are of {_listed(fast)}. Remove those reactions with eliminate, {otherwise}"
    if isinstance(model, ReducedModel):
        return otherwise.capitalize()
    return f"No reactions are fast enough to eliminate, so {otherwise}"


def _fast_reactions(model: Model, answers: Answers) -> list[str]:
    """The fewest channels that dwarf the rest, if they are reversible conversions such as binding."""
    likely = np.argsort(-answers.weights)[:LIKELIEST]
    events = answers.weights[likely] @ model.propensities(answers.states[likely])
    ranked = np.argsort(-events)
    for count in range(2, np.count_nonzero(events)):
        fast, rest = np.split(ranked, [count])
        changes = {tuple(change) for change in model.changes[fast]}
        is_reversible = all(tuple(-change) in changes for change in model.changes[fast])
        converts = all(min(change) < 0 < max(change) for change in changes)
        if is_reversible and converts and events[fast].sum() > FAST * events[rest].sum():
            return [model.channels[channel].name for channel in np.sort(fast)]
    return []
