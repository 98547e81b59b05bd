"""Write expression trees as MathML, which keeps truth values and numbers apart."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from switchlib.models.expressions import Call, Tree, is_test, subtrees
from switchlib.models.parser import parse
from switchlib.models.reaction import Event

_MATHML = "http://www.w3.org/1998/Math/MathML"
_TIME = {"encoding": "text", "definitionURL": "http://www.sbml.org/sbml/symbols/time"}
_TAGS = {"+": "plus", "-": "minus", "*": "times", "/": "divide", "**": "power"}
_TAGS |= {"log": "ln", "log2": "log", "log10": "log", "ceil": "ceiling", "sqrt": "root"}
_TAGS |= {"<": "lt", "<=": "leq", ">": "gt", ">=": "geq", "==": "eq", "!=": "neq"}


def assignments_of(event: Event) -> dict[str, Tree]:
    """What an event sets, as trees that MathML can hold."""
    trees = {target: parse(value, random=True) for target, value in event.set.items()}
    parts = (part for tree in trees.values() for part in subtrees(tree))
    if any(isinstance(part, Call) and part.op == "binomial" for part in parts):
        raise ValueError(
            f"Event {event.name!r} draws a binomial, and core SBML has no random numbers. Write the model "
            "without that event, with replace(events=[...]), or let it set floor(A/2)."
        )
    return trees


class MathWriter:
    """Writes names as their `ids`, and ``step`` as a call of the function with the id `step`."""

    def __init__(self, ids: Mapping[str, str], step: str) -> None:
        self.ids = ids
        self.step = step
        self.has_called_step = False

    def number(self, parent: Element, tree: Tree) -> None:
        """Give an element a formula for a number."""
        self._number(SubElement(parent, "math", xmlns=_MATHML), tree)

    def condition(self, parent: Element, tree: Tree) -> None:
        """Give an element a formula that is true where the tree is not 0."""
        self._truth(SubElement(parent, "math", xmlns=_MATHML), tree)

    def define_step(self, parent: Element) -> None:
        """Give an element the function ``step``. It has no `otherwise`, as the step of NaN is NaN."""
        function = SubElement(SubElement(parent, "math", xmlns=_MATHML), "lambda")
        SubElement(SubElement(function, "bvar"), "ci").text = "x"
        choice = SubElement(function, "piecewise")
        body = MathWriter({"x": "x"}, self.step)
        body._piece(choice, 1.0, Call(">", ("x", 0.0)))
        body._piece(choice, 0.0, Call("<=", ("x", 0.0)))

    def _number(self, parent: Element, tree: Tree) -> None:
        if tree == "time":
            SubElement(parent, "csymbol", _TIME).text = "time"
        elif isinstance(tree, str):
            SubElement(parent, "ci").text = self.ids[tree]
        elif isinstance(tree, float):  # MathML's real numbers have no exponent
            SubElement(parent, "cn").text = np.format_float_positional(tree, trim="-")
        elif tree.op == "where" or is_test(tree):
            test, yes, no = tree.args if tree.op == "where" else (tree, 1.0, 0.0)
            choice = SubElement(parent, "piecewise")
            self._piece(choice, yes, test)
            self._number(SubElement(choice, "otherwise"), no)
        else:
            element = self._apply(parent, tree.op)
            if tree.op in ("log2", "log10"):
                self._number(SubElement(element, "logbase"), float(tree.op[3:]))
            for arg in tree.args:
                self._number(element, arg)

    def _truth(self, parent: Element, tree: Tree) -> None:
        test = tree if isinstance(tree, Call) and is_test(tree) else Call("!=", (tree, 0.0))
        element = self._apply(parent, test.op)
        for arg in test.args:
            (self._truth if test.op in ("and", "or", "not") else self._number)(element, arg)

    def _piece(self, choice: Element, value: Tree, test: Tree) -> None:
        piece = SubElement(choice, "piece")
        self._number(piece, value)
        self._truth(piece, test)

    def _apply(self, parent: Element, op: str) -> Element:
        element = SubElement(parent, "apply")
        if op == "step":
            self.has_called_step = True
            SubElement(element, "ci").text = self.step
        else:
            SubElement(element, _TAGS.get(op, op))
        return element
