"""Rewrite an event in terms of slow variables, where they alone decide what it does to them."""

from switchlib.models.algebra import linear_form, weighted_sum
from switchlib.models.expressions import Tree, to_text
from switchlib.models.rules import Draw, Rule
from switchlib.reduction.separation import Separation


def slow_rule(rule: Rule, separation: Separation) -> Rule:
    """The rule of a network, for its reduced model."""
    network = separation.network

    def refusal(problem: str) -> ValueError:
        return ValueError(
            f"Event {rule.event.name!r} {problem}. On a reduced model an event may read and set parameters "
            f"and the slow variables, here {list(separation.variables)}. Write it in those, as in "
            "set={'A + 2*A2': 'binomial(A + 2*A2, 0.5)'}, or eliminate other reactions."
        )

    def slow(tree: Tree) -> Tree:
        found = separation.exact(tree)
        if found is None:
            raise refusal(f"depends on {to_text(tree)}, which the fast reactions change")
        return found

    assignments = {
        target: slow(value) for target, value in rule.assignments.items() if target not in network.species
    }
    totals: dict[str, dict[Tree, float]] = {}
    for variable, weights in zip(separation.variables, separation.weights.tolist(), strict=True):
        totals[variable] = {name: w for name, w in zip(network.species, weights, strict=True) if w}
    for target, tree in rule.sums.items():
        variable = next((name for name, total in totals.items() if total == linear_form(tree)), "")
        if not variable:
            raise refusal(f"sets {target!r}, which is no slow variable")
        if not all(separation.groups[g].always_feasible for g in separation.groups_in(tree)):
            raise refusal(f"sets {target!r}, though not every value of it belongs to some state")
        assignments[variable] = assignments.pop(target)
    for variable, total in totals.items():
        named = [name for name in total if name in rule.assignments]
        if named and variable in assignments:
            raise refusal(f"sets both {variable!r} and its part {named[0]!r}")
        if named:
            found = separation.exact(_after(total, rule))
            if found is None or not _are_slow(rule.draws, separation):
                raise refusal(f"sets {named[0]!r} so that the new {variable} depends on the fast reactions")
            assignments[variable] = found
    draws = tuple(Draw(draw.name, slow(draw.trials), slow(draw.chance)) for draw in rule.draws)
    return rule._replace(condition=slow(rule.condition), draws=draws, assignments=assignments, sums={})


def _after(total: dict[Tree, float], rule: Rule) -> Tree:
    """A weighted sum of species after an event, in terms of the values before it."""
    terms: dict[Tree, float] = {}
    for name, weight in total.items():
        value = rule.assignments.get(str(name), name)
        for term, coefficient in linear_form(value).items():
            terms[term] = terms.get(term, 0.0) + weight * coefficient
    return weighted_sum(terms)


def _are_slow(draws: tuple[Draw, ...], separation: Separation) -> bool:
    return all(separation.exact(tree) is not None for draw in draws for tree in (draw.trials, draw.chance))
