"""Follow names through the definitions that they stand for."""

from collections.abc import Mapping

from switchlib.models.expressions import Call, Tree, names

UNDEFINED = Call("/", (0.0, 0.0))  # NaN, in a form that can be printed and parsed


def swap(tree: Tree, trees: Mapping[str, Tree]) -> Tree:
    """Replace names by trees. Unlike `substitute`, it leaves the arithmetic as it was written."""
    if isinstance(tree, Call):
        return Call(tree.op, tuple(swap(arg, trees) for arg in tree.args))
    return trees.get(tree, tree) if isinstance(tree, str) else tree


def written_out(tree: Tree, definitions: Mapping[str, Tree]) -> Tree:
    """Replace names by their definitions, until none is left that has one."""
    while any(name in definitions for name in names(tree)):
        tree = swap(tree, definitions)
    return tree
