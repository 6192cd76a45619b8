"""Derivatives at kinks and edges, with the optimisations under which XLA rounds a value twice."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import jaxrel as jr
from jaxrel.app.expressions.scope import Scope
from jaxrel.app.expressions.syntax import Source
from jaxrel.probability import kinks
from jaxrel.probability.tracing.functions import bind

SHAPES = {"a": (5,), "b": (5,), "c": (5,)}


@pytest.mark.parametrize(("pair", "sign"), [(kinks.maximum, 1), (kinks.minimum, -1)])
def test_the_winner_of_a_pair_has_the_derivative_and_a_tie_is_shared(pair, sign):
    x = sign * np.array([1.0, 2, 3])
    by_x, by_y = jax.jit(jax.grad(lambda x, y: pair(x, y).sum(), (0, 1)))(x, sign * 2.0)
    assert (by_x.tolist(), by_y) == ([0, 0.5, 1], 1.5)
    assert jax.hessian(lambda y: pair(sign * y**2, 0.0))(3.0) == 2 * sign


@pytest.mark.parametrize("axis", [None, 0, -1, (0, 2)])
@pytest.mark.parametrize(("safe", "plain"), [(kinks.smallest, np.min), (kinks.largest, np.max)])
def test_the_winners_of_an_array_share_the_derivative(safe, plain, axis):
    x = np.random.default_rng(0).integers(0, 5, (3, 4, 5)).astype(float)
    won = x == plain(x, axis=axis, keepdims=True)
    found = jax.jit(jax.grad(lambda x: safe(x, axis).sum()))(x)
    np.testing.assert_allclose(found, won / won.sum(axis=axis, keepdims=True))


def margins(a, b, c):
    return jnp.stack([a[0] * b[0] - c[0] * c[1], a[1] * b[1] - c[0] * c[1]])


def weakest(a, b, c):
    return margins(a, b, c).min()


class Unchanging:
    arguments = ("a", "b", "c")
    __call__ = staticmethod(weakest)


WEAKEST = {
    "min": weakest,
    "max": lambda a, b, c: -jnp.max(-margins(a, b, c)),
    "pair": lambda a, b, c: jnp.minimum(*margins(a, b, c)),
    "clip": lambda a, b, c: jnp.clip(margins(a, b, c)[0], -99, margins(a, b, c)[1]),
    "cummin": lambda a, b, c: lax.cummin(margins(a, b, c))[1],
    "jit": lambda a, b, c: jax.jit(weakest)(a, b, c),
    "checkpoint": lambda a, b, c: jax.checkpoint(weakest)(a, b, c),
    "cond": lambda a, b, c: lax.cond(a[0] < 99, weakest, lambda *_: 0.0, a, b, c),
    "scan": lambda a, b, c: lax.map(lambda x: weakest(*x), (a[None], b[None], c[None]))[0],
    "unchanging": Unchanging(),
    "expression": Scope({}, SHAPES, {}).compile(
        Source("min([a[0] * b[0] - c[0] * c[1], a[1] * b[1] - c[0] * c[1]])", "g")
    ),
}


@pytest.mark.parametrize("name", WEAKEST)
def test_the_weakest_member_has_the_slope_however_a_function_finds_it(name):
    a, b, c = np.random.default_rng(0).normal(size=(3, 500, 5))
    function = bind(WEAKEST[name], SHAPES, "g")
    won = np.eye(5)[(a * b)[:, :2].argmin(axis=1)]
    for derivative in (jax.grad, jax.jacfwd):
        found = jax.jit(jax.vmap(derivative(function)))({"a": a, "b": b, "c": c})
        expected = [won * b, won * a, -c[:, [1, 0, 2, 3, 4]] * [1, 1, 0, 0, 0]]
        np.testing.assert_allclose([found[x] for x in "abc"], expected, atol=1e-14)


def test_a_minimum_in_a_custom_rule_has_its_slope_in_a_second_derivative():
    scaled = jax.custom_jvp(lambda t, *members: t * weakest(*members))
    scaled.defjvp(lambda x, dx: (scaled(*x), dx[0] * weakest(*x[1:])))
    function = bind(lambda t, a, b, c: scaled(t, a, b, c), SHAPES | {"t": ()}, "g")
    by_t = jax.grad(lambda t, a, b, c: function({"t": t, "a": a, "b": b, "c": c}))
    a, b, c = np.random.default_rng(0).normal(size=(3, 500, 5))
    found = jax.jit(jax.vmap(jax.jacfwd(by_t, (1, 2, 3))))(np.ones(500), a, b, c)
    np.testing.assert_allclose(found[0], np.eye(5)[(a * b)[:, :2].argmin(axis=1)] * b)


def test_a_new_function_with_a_kink_and_another_number_compiles_nothing_again():
    first, second = (bind(lambda a, x=x: jnp.maximum(a, x).min(), SHAPES, "g") for x in (1.0, 2.0))
    assert jax.tree.structure(first) == jax.tree.structure(second)
    assert (first({"a": np.zeros(5)}), second({"a": np.zeros(5)})) == (1, 2)


@pytest.mark.parametrize("length", [0.3, 3.0])
def test_the_slope_in_a_correlation_length_holds_where_points_coincide(length):
    at = np.linspace(0, 10, 21)

    def beta(length):
        field = jr.Normal(mean=38, std=5, at=at, length=length, kernel="exponential")
        return jr.form(jr.Model({"f": field}), lambda f: f.mean() - 34).beta

    apart = abs(at[:, None] - at)
    rho = np.exp(-apart / length)
    exact = 4 / (5 * np.sqrt(rho.mean()))
    slope = -exact / 2 * (rho * apart).mean() / length**2 / rho.mean()
    assert jax.value_and_grad(beta)(length) == pytest.approx((exact, slope), rel=1e-6)
    np.testing.assert_allclose(jax.vmap(beta)(np.full(2, length)), exact, rtol=1e-6)


@pytest.mark.parametrize("text", ["sqrt(abs({}))", "abs({})^0.7", "acos(1 - abs({}))"])
def test_an_expression_holds_at_an_edge_that_rounding_blurs(text):
    text = text.format("a * c[0] - b * c[0]")
    function = bind(Scope({}, SHAPES, {}).compile(Source(text, "g")), SHAPES, "g")
    a, c = np.random.default_rng(0).normal(size=(2, 500, 5))
    total = jax.value_and_grad(lambda values: function(values).sum())
    value, slopes = jax.jit(jax.vmap(total))({"a": a, "b": a.copy(), "c": c})
    np.testing.assert_allclose(value, 0, atol=1e-6)
    assert np.isfinite(list(slopes.values())).all()


def test_other_code_keeps_the_derivatives_of_jax():
    jr.form(jr.Model({"x": jr.Normal(mean=3, std=1, size=2)}), lambda x: x.sum())
    assert np.isnan(jax.grad(jnp.max)(np.array([1, np.nan, 0]))).all()
    count = jax.device_count()
    with jax.set_mesh(jax.make_mesh((count,), ("x",), (jax.sharding.AxisType.Explicit,))):
        x = jax.device_put(np.arange(2.0 * count), jax.P("x"))
        assert np.array_equal(jax.grad(jnp.max)(x), np.eye(2 * count)[-1])
