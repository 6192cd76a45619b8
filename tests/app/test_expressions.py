import math

import jax
import numpy as np
import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from jaxrel import InputError
from jaxrel.app.expressions import Scope, Source
from jaxrel.probability.tracing.functions import bind

VALUES = {"x": 2.0, "y": -3.0, "v": np.array([3.0, 1.0, 2.0]), "n": 2.0}


def compiled(text, **definitions):
    sources = {name: Source(each, name) for name, each in definitions.items()}
    return Scope({"n": 2.0}, {"x": (), "y": (), "v": (3,)}, sources).compile(Source(text, "here"))


def slope(text, x):
    return jax.jit(jax.grad(lambda x: compiled(text)(x=x, n=2.0)))(x)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * x - 6 / y", 7),
        ("8 / x / 2 - 1 - 1", 0),
        ("-x^2", -4),
        ("x ** 3 ^ 2", 512),
        ("x^-1 * 4", 2),
        ("y^n", 9),
        ("y^(n + 1)", -27),
        ("x^0.5", math.sqrt(2)),
        ("1_000 + .5 + 2. + 1E-1 * x", 1002.7),
        ("x × 3 − 1", 5),
        ("(x > y) + (x <= y) + (x == 2) + (x != 2)", 2),
        ("v[0] + v[-1] + v[n - 1]", 6),
        ("v[:n] * x", [6, 2]),
        ("v[::-1]", [2, 1, 3]),
        ("min(v) + max(v) + sum(v) + mean(v)", 12),
        ("max(v, x, y)", [3, 2, 2]),
        ("[x, y, 1] + v", [5, -2, 3]),
        ("abs(y) + sqrt(8 * x) + log(exp(x)) + log10(50 * x)", 11),
        ("sin(pi / x) + cos(pi * x) + tan(pi / 2 / x)", 3),
        ("asin(1 / x) + acos(1 / x) + atan(x - 1) + atan2(x, -x)", 1.5 * math.pi),
        ("cosh(x) + sinh(x) + tanh(x)", math.exp(2) + math.tanh(2)),
        ("floor(y / 2) * ceil(x / 3)", -2),
        ("where(v > 1.5, v, y)", [3, -3, 2]),
        ("interp([x, y, 9], [0, 4], [10, 30])", [20, 10, 30]),
        ("ductile_capacity(v)", 6),
        ("brittle_capacity(v)", 4),  # the two strongest carry 2 each
        ("sqrt(y) > 0", math.nan),
        ("max(sqrt(y), 0)", math.nan),
        ("y^0.5", math.nan),
        ("where(y > 0, log(y), 7)", 7),
    ],
)
def test_value_is_the_same_on_numbers_and_compiled(text, expected):
    expression = compiled(text)
    np.testing.assert_allclose(expression(**VALUES), expected, rtol=1e-13)
    traced = jax.jit(lambda values: expression(**values))(VALUES)
    np.testing.assert_allclose(traced, expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("text", "x", "expected"),
    [
        ("where(x > 0, sqrt(x), 2 * x)", -1.0, 2),
        ("where(x > 0, log(x), 2 * x)", 0.0, 2),
        ("sqrt(max(x, 0)) + x", -1.0, 1),
        ("max(x, 0)^1.5 + x", -1.0, 1),
        ("x^n", -3.0, -6),
        ("2^x", 3.0, 8 * math.log(2)),
    ],
)
def test_slope_is_not_spoilt_by_an_unused_or_flat_branch(text, x, expected):
    assert slope(text, x) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("X - 1", "unknown name 'X'. Did you mean 'x'?"),
        ("ln(x)", "Did you mean 'log'?"),
        ("2 x", "operator is missing"),
        ("(x + 1", "closing ')'"),
        ("x +", "missing at the end"),
        ("", "missing at the end"),
        ("1,5 * x", "decimal comma"),
        ("min(y, 1,5 * x)", "decimal comma"),
        ("0 < x < 1", "cannot be chained"),
        ("v[3]", "index 3 is out of range"),
        ("v[-4]", "out of range"),
        ("v[:4]", "out of range"),
        ("v[1:1]", "slice is empty"),
        ("v[0.5]", "whole number"),
        ("v[x]", "cannot depend on a random variable"),
        ("x[0]", "no entries"),
        ("v + v[:2]", "vectors of 2 and 3"),
        ("sqrt(x, y)", "takes 1 argument"),
        ("x + 1 / (n - 2)", "no finite value"),
        ("x + 9^9^9^9", "no finite value"),
        ("interp(x, [1, 0], [0, 1])", "increasing"),
        ("(" * 5000 + "x" + ")" * 5000, "nested deeper"),
        ("-" * 5000 + "x", "nested deeper"),
        ("__import__('os')", "has no meaning"),
        ("x.real", "has no meaning"),
        ("eval(x)", "unknown function"),
    ],
    ids=lambda value: value[:20],
)
def test_refusal_names_the_place_and_the_cause(text, message):
    with pytest.raises(InputError, match=r"^here: ") as caught:
        compiled(text)
    assert message in str(caught.value)


def test_a_long_sum_needs_no_recursion():
    assert compiled("+".join(["x"] * 5000))(x=2.0) == 10_000


def test_a_definition_is_computed_once_however_often_it_is_used():
    doubling = {f"d{level + 1}": f"d{level} + d{level}" for level in range(200)}
    assert compiled("d200", d0="x", **doubling)(x=1.0) == 2.0**200


def test_expressions_that_differ_only_in_spelling_share_their_kernels():
    assert len({compiled("x**2 - (y)"), compiled("a-y", a="x^2"), compiled("x^2 + y")}) == 2


FRAGMENTS = [
    *"xyvn()[]:,+-*/^<>= .e019_%²θ\n\0",
    *("**", "1e308", "pi", "min(", "sum(", "where(", "interp(", "brittle_capacity(", "sqrt("),
]


@seed(0)
@settings(max_examples=1500, deadline=None, database=None)
@given(st.lists(st.sampled_from(FRAGMENTS), max_size=10).map("".join) | st.text(max_size=12))
def test_any_text_is_refused_or_has_the_shape_it_states(text):
    try:
        expression = compiled(text)
    except InputError as error:
        assert str(error).startswith("here: ")
    else:
        assert np.shape(expression(**VALUES)) == expression.shape


ARITHMETIC = st.recursive(
    st.sampled_from(["x", "y", "n", "0.5", "3.0"]),
    lambda part: (
        st.tuples(part, st.sampled_from(["+", "-", "*", "/", "**"]), part).map(" ".join)
        | part.map("({})".format)
        | part.map("-{}".format)
    ),
    max_leaves=7,
)


@seed(0)
@settings(max_examples=400, deadline=None, database=None)
@given(ARITHMETIC)
def test_precedence_is_that_of_python(text):
    with np.errstate(all="raise"):
        try:
            numbers = {"x": 2.0, "y": -3.0, "n": 2.0, "a": 0.5, "b": 3.0}
            python = text.replace("0.5", "a").replace("3.0", "b")
            expected = eval(python, {name: np.float64(value) for name, value in numbers.items()})
        except FloatingPointError:
            return
    assert compiled(text)(**VALUES) == pytest.approx(expected, rel=1e-12)


def test_bending_resistance_is_that_of_the_stress_block():
    # The steel yields, and the block is 1000 * 500 / (30 * width) deep.
    for flange, width in (("", 300), (", 1000, 150", 1000)):
        moment = compiled(f"bending_resistance(300, 500, 500 * x, 30, 500{flange})")(x=2.0)
        assert moment == pytest.approx(5e5 * (500 - 5e5 / (60 * width)))
    with pytest.raises(InputError, match="width, depth, area"):
        compiled("bending_resistance(300, 500)")


def test_expressions_that_differ_only_in_their_numbers_share_a_template():
    text = "where(x > {0}, sqrt({1} * x), 0) + interp(x, [0, {1}], [1, {2}]) + x^0.5"
    first, second = (compiled(text.format(*numbers)) for numbers in ((1, 8, 5), (3, 4, 9)))
    bound = [bind(each, {"x": ()}, "here") for each in (first, second)]
    assert jax.tree.structure(bound[0]) == jax.tree.structure(bound[1])
    assert [function.program for function in bound] == [first, second]
    value = jax.jit(lambda function: function({"x": 2.0}))
    assert [value(function) - math.sqrt(2) for function in bound] == pytest.approx([6, 5])
    assert compiled("x^0.5").without_numbers()[0] != compiled("x^1.5").without_numbers()[0]
