"""Fire the events of one instant in a whole distribution."""

import numpy as np
from scipy import special

from switchlib.errors import LimitError
from switchlib.exact.ensemble import Ensemble, joined
from switchlib.exact.markov.evolution import tail_reach
from switchlib.models.expressions import Tree, names, substitute
from switchlib.models.jumps import MAX_COUNT, Array
from switchlib.models.protocol import MAX_CASCADE, TIME, Protocol
from switchlib.models.rules import Draw, Rule, is_count
from switchlib.models.switching import ROUNDING, SOONEST

NEGLIGIBLE = 1e-20  # an outcome of a draw is dropped if it weighs less than this share of the floor
CHUNK = 2.5e-6  # rows whose outcomes are listed at once, for each byte of memory
COPIES = 4  # of an ensemble, that are alive while it is merged


def condition_column(number: int) -> str:
    """The column with a rule's condition, when it was last looked at."""
    return f"condition {number}"


class Firing:
    """The events at `now`, or `just_after` it.

    An ensemble has the protocol's columns, and each `condition_column`. Chances count down to a `floor`.
    """

    def __init__(
        self, protocol: Protocol, now: float, max_memory: float, floor: float, *, just_after: bool = False
    ) -> None:
        self.protocol = protocol
        self.now = now
        self.just_after = just_after
        self.instant = now * (1 + 2 * ROUNDING) + SOONEST if just_after else now  # that new values read
        self.max_memory = max_memory
        self.negligible = NEGLIGIBLE * floor
        self.chunk = int(CHUNK * min(max_memory, 1e10)) + 1

    def fire_all(self, ensemble: Ensemble) -> Ensemble:
        """Fire the rules that turn true, until none is pending."""
        rules = self.protocol.rules
        if not rules:
            return ensemble
        kept = list(ensemble.columns)
        ensemble = ensemble.having({name: np.zeros(ensemble.size) for name in self._scratch_columns()})
        settled = []
        culprits: set[int] = set()
        for turn in range(MAX_CASCADE + len(rules)):
            time = self.protocol.stage_after(self.now, ensemble.columns)[0] if self.just_after else self.now
            ensemble = self._look(ensemble, time)
            pending = ensemble.rows([_pending_column(number) for number in range(len(rules))])
            first = np.where(pending.any(axis=1), pending.argmax(axis=1), -1)
            settled.append(ensemble.take(first < 0).only(kept))
            firing = np.unique(first[first >= 0]).tolist()
            fired = [self._fire(number, ensemble.take(first == number)) for number in firing]
            if not any(part.size for part in fired):
                return joined(settled).merged() if turn else settled[0]
            ensemble = joined(fired).merged()
            if turn > MAX_CASCADE / 2:  # those that only began the cascade have dropped out by now
                culprits.update(firing)
        raise self.protocol.endless(culprits, self.now)

    def _scratch_columns(self) -> list[str]:
        return [
            name
            for number, rule in enumerate(self.protocol.rules)
            for name in (_pending_column(number), *self._old(number, rule).values())
        ]

    def _old(self, number: int, rule: Rule) -> dict[str, str]:
        """For each column that a rule reads, the one that holds its old value."""
        read = rule.reads
        return {name: f"{name} before {number}" for name in self.protocol.columns if name in read}

    def _look(self, ensemble: Ensemble, time: float) -> Ensemble:
        """Look at every condition, and mark the rules that are pending."""
        columns = dict(ensemble.columns)
        for number, rule in enumerate(self.protocol.rules):
            holds = ensemble.value(rule.condition, {TIME: time})
            is_triggered = holds > columns[condition_column(number)]
            pending = np.maximum(columns[_pending_column(number)], is_triggered)
            columns[_pending_column(number)] = pending if rule.event.persistent else pending * holds
            columns[condition_column(number)] = holds
            if rule.event.values_from_trigger:
                for name, old in self._old(number, rule).items():
                    columns[old] = np.where(is_triggered, columns[name], columns[old])
        return Ensemble(columns, ensemble.weights)

    def _fire(self, number: int, ensemble: Ensemble) -> Ensemble:
        """One target after another. Old values are forgotten as soon as may be, so that rows merge."""
        rule = self.protocol.rules[number]
        old = self._old(number, rule)
        ensemble = ensemble.having({_pending_column(number): np.zeros(ensemble.size)})
        if not rule.event.values_from_trigger:
            ensemble = ensemble.having({copy: ensemble.columns[name] for name, copy in old.items()})
        ensemble = ensemble.having({draw.name: np.zeros(ensemble.size) for draw in rule.draws})
        scratch = old | {draw.name: draw.name for draw in rule.draws}
        rest = rule
        for target, value in rule.assignments.items():
            count = max((i + 1 for i, draw in enumerate(rest.draws) if draw.name in names(value)), default=0)
            needed = rest.draws[:count]
            later = {name: tree for name, tree in rest.assignments.items() if name != target}
            rest = rest._replace(draws=rest.draws[count:], assignments=later)
            still_read = rest.reads
            forgotten = [copy for name, copy in scratch.items() if name not in still_read]
            parts = []
            for start in range(0, ensemble.size or 1, self.chunk):
                part = ensemble.take(slice(start, start + self.chunk))
                for draw in needed:
                    part = self._drawn(part, rule, draw, old)
                part = self._assigned(part, rule, target, substitute(value, old))
                parts.append(part.having({name: np.zeros(part.size) for name in forgotten}).merged())
                self._check_size(rule, sum(part.size for part in parts), ensemble)
            ensemble = joined(parts).merged()
        return ensemble.only(
            [name for name in ensemble.columns if name not in {draw.name for draw in rule.draws}]
        )

    def _drawn(self, ensemble: Ensemble, rule: Rule, draw: Draw, old: dict[str, str]) -> Ensemble:
        """A row for each outcome of each row."""
        trials = ensemble.value(substitute(draw.trials, old), {TIME: self.instant})
        chances = ensemble.value(substitute(draw.chance, old), {TIME: self.instant})
        is_valid = is_count(trials) & (chances >= 0) & (chances <= 1)
        if not is_valid.all():
            row = int(is_valid.argmin())
            raise rule.bad_draw(trials[row], chances[row], self._place(ensemble, row))
        trials = np.rint(trials)
        reach = tail_reach(trials * chances * (1 - chances), self.negligible)
        lowest = np.maximum(np.floor(trials * chances - reach), 0)
        outcomes = (np.minimum(np.ceil(trials * chances + reach), trials) - lowest + 1).astype(np.int64)
        self._check_size(rule, outcomes.sum(), ensemble)
        rows = np.repeat(np.arange(ensemble.size), outcomes)
        successes = lowest[rows] + np.arange(len(rows)) - (np.cumsum(outcomes) - outcomes)[rows]
        shares = _binomial_shape(successes, trials[rows], chances[rows])
        weights = shares * (ensemble.weights / np.bincount(rows, shares, ensemble.size))[rows]
        is_kept = weights > self.negligible
        return Ensemble(
            ensemble.take(rows[is_kept]).columns | {draw.name: successes[is_kept]}, weights[is_kept]
        )

    def _assigned(self, ensemble: Ensemble, rule: Rule, target: str, tree: Tree) -> Ensemble:
        values = ensemble.value(tree, {TIME: self.instant})
        is_setting = target in self.protocol.settings
        least = -MAX_COUNT if target in self.protocol.signed else 0
        is_valid = np.isfinite(values) if is_setting else is_count(values, least)
        if not is_valid.all():
            row = int(is_valid.argmin())
            raise rule.bad_value(target, values[row], self._place(ensemble, row))
        return ensemble.having({target: values if is_setting else np.rint(values)})

    def _place(self, ensemble: Ensemble, row: int) -> str:
        return self.protocol.place({name: column[row] for name, column in ensemble.columns.items()}, self.now)

    def _check_size(self, rule: Rule, rows: int, like: Ensemble) -> None:
        if COPIES * 8 * rows * (len(like.columns) + 1) > self.max_memory:
            raise LimitError(
                f"Event {rule.event.name!r} has more outcomes than fit in max_memory. Raise it, or simulate."
            )


def _pending_column(number: int) -> str:
    return f"pending {number}"


def _binomial_shape(successes: Array, trials: Array, chances: Array) -> Array:
    """The probabilities times trials + 1, a factor that normalising removes."""
    failures = trials - successes
    logs = special.xlogy(successes, chances) + special.xlog1py(failures, -chances)
    return np.exp(logs - special.betaln(successes + 1, failures + 1))
