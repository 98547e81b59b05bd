"""The expression parser and printer."""

import ast
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from switchlib.models.expressions import COMPARISONS, FUNCTIONS, Call, evaluate, names, substitute
from switchlib.models.parser import parse, to_text

VALUES = {"x": 3.0, "y": 0.7, "lambda": 2.0, "in": 5.0, "μ": 0.25, "exp": 4.0, "e1": 6.0}
VALUES |= {"not": 1.5, "and": 2.0, "or": 1.0}
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2*x", 7),
        ("10 - x - 2", 5),
        ("12/x/2", 2),
        ("12/x*2", 8),
        ("-x**2", -9),
        ("2**x**2", 512),
        ("2**-1*4", 2),
        ("x - -+1", 4),
        ("1/2", 0.5),
        (" .5e1 +\n2. + 1E-1", 7.1),
        ("lambda*in*μ + e1", 8.5),
        ("exp(exp - 4)", 1),
        ("ln(x) - log(x) + pow(x, 2)", 9),
        ("min(x, 2, 7) + max(x, 1)", 5),
        ("step(0) + 2*step(y) + 4*step(-1)", 2),
        ("where(x - 3, 1/0, 8) + where(-1, 1, 5)", 9),
        ("(x < 3) + 2*(x <= 3) + 4*(x > y) + 8*(y >= x) + 16*(x == 3) + 32*(x != 3)", 22),
        ("x + 1 > 2*y and not y > 1 or 0", 1),
        ("1 or 1 and 0", 1),
        ("where(0/0 > 2 or 0/0 <= 2, 5, 1)", 1),
        ("not - and + or", 0.5),
        ("not not (and) and not or or", 1),
        (2, 2),
    ],
)
def test_values(text, expected):
    assert evaluate(parse(text), VALUES) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "found the end"),
        ("(x + 1", r"expected '\)'"),
        ("2 x", "'x' at character 3"),
        ("x^2", r"x\*\*2"),
        ("1e999", "finite"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("exp(x, y)", "takes 1"),
        ("min(x)", "two or more"),
        ("x.real", "an operator"),
        ("x if y else 1", "an operator"),
        ("__import__('os')", "a number, a name"),
        ("(" * 5000 + "x" + ")" * 5000, "100 deep"),
        ("x" + "/x" * 200, "100 deep"),
        ("x" + "+x" * 20_000, "10,000 parts"),
        ("x" * 100_001, "100,000 characters"),
        (math.nan, "finite"),
        (True, "finite"),
        (None, "finite"),
    ],
    ids=range(18),
)
def test_refusals(text, message):
    with pytest.raises(ValueError, match=message):
        parse(text)


def test_printing_keeps_only_the_brackets_that_matter():
    assert to_text(parse("((k*A)*(A-1.0))/(2*V)+(-(B))")) == "k*A*(A - 1)/(2*V) - B"


def test_a_name_that_is_a_sum_is_printed_in_brackets():
    assert to_text(substitute(parse("x - k*y"), {"y": "A + 2*A2"})) == "x - k*(A + 2*A2)"


def test_names_come_in_order_without_functions():
    assert names(parse("y*exp(x) + y")) == ["y", "x"]


def calls(inner):
    counts = {"+": None, "*": None, "/": 2, "**": 2, "-": 1}
    counts |= {"and": None, "or": None, "not": 1} | dict.fromkeys(COMPARISONS, 2)
    operators = st.sampled_from(list(counts)) | st.sampled_from(list(counts)) | st.sampled_from([*FUNCTIONS])
    counts |= {name: count for name, (count, _) in FUNCTIONS.items()}
    return operators.flatmap(
        lambda op: st.lists(inner, min_size=counts[op] or 2, max_size=counts[op] or 3).map(
            lambda args: Call(op, tuple(args))
        )
    )


TREES = st.recursive(st.sampled_from(list(VALUES)) | st.floats(-1e20, 1e20), calls, max_leaves=12)
ARITHMETIC = st.recursive(
    st.sampled_from(["x", "y", "2.0", "0.5", "1e1"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([" + ", "-", "*", "/", "**"]), inner).map("".join),
        inner.map("({})".format),
        inner.map("-{}".format),
    ),
    max_leaves=10,
)


@pytest.mark.slow
@seeded
@given(TREES)
def test_printed_text_has_exactly_the_same_value(tree):
    np.testing.assert_array_equal(evaluate(parse(to_text(tree)), VALUES), evaluate(tree, VALUES))


@pytest.mark.slow
@seeded
@given(TREES)
def test_substituting_every_name_gives_the_value(tree):
    np.testing.assert_array_equal(substitute(tree, VALUES), evaluate(tree, VALUES))


def python_value(node):
    operations = {ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply}
    operations |= {ast.Div: np.divide, ast.Pow: np.power}
    if isinstance(node, ast.BinOp):
        return operations[type(node.op)](python_value(node.left), python_value(node.right))
    if isinstance(node, ast.UnaryOp):
        return -python_value(node.operand)
    return VALUES[node.id] if isinstance(node, ast.Name) else node.value


@seeded
@given(ARITHMETIC)
def test_precedence_is_that_of_python(text):
    with np.errstate(all="ignore"):
        expected = python_value(ast.parse(text, mode="eval").body)
    np.testing.assert_array_equal(evaluate(parse(text), VALUES), expected)


@pytest.mark.slow
@seeded
@given(st.text("x1e.+-*/(), ", max_size=12) | st.text(max_size=12))
def test_any_text_is_parsed_or_refused_in_one_line(text):
    try:
        tree = parse(text)
    except ValueError as error:
        assert "\n" not in str(error)
    else:
        assert names(parse(to_text(tree))) == names(tree)


@pytest.mark.parametrize("op", ["+", "*", "**", "<", "and", "min"])
def test_the_deepest_tree_can_be_read_back(op):
    tree = "x"
    for _ in range(100):
        tree = Call(op, ("y", tree))
    assert parse(to_text(tree)) == tree
