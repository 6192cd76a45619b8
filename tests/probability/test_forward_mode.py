"""Functions with a ``while_loop``, through which JAX has no reverse mode."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as jr
from jaxrel.probability.tracing.functions import bind


def root(x):
    """Heron's iteration, with a last step that settles the derivatives too."""
    step = lambda y: (y + x / y) / 2
    goes_on = lambda y: (x > 0) & (abs(y * y - x) > 1e-13 * x)
    return jnp.where(x > 0, step(jax.lax.while_loop(goes_on, step, 1 + abs(x))), x)


def test_derivatives_of_every_order_and_mode_pass_through_a_loop():
    picks = np.array([1, 0])
    function = bind(lambda a, v: root(2 * a) * v[picks], {"a": (), "v": (2,)}, "g")
    first = lambda a: function({"a": a, "v": jnp.array([5.0, 3.0])})[0]
    assert jax.grad(first)(2.0) == pytest.approx(3 / 2)
    assert jax.hessian(first)(2.0) == pytest.approx(-3 / 8)
    assert jax.jit(jax.grad(jax.grad(first)))(2.0) == pytest.approx(-3 / 8)
    by_v = jax.jacrev(lambda v: function({"a": 2.0, "v": v}))(np.ones(2))
    np.testing.assert_allclose(by_v, [[0, 2], [2, 0]])


def test_a_loop_behind_a_rule_for_reverse_mode_keeps_that_rule():
    ruled = jax.custom_vjp(root)
    ruled.defvjp(lambda x: (root(x), root(x)), lambda y, slope: (slope / (2 * y),))
    function = bind(lambda a: ruled(a), {"a": ()}, "g")
    assert jax.grad(function)({"a": 4.0})["a"] == pytest.approx(1 / 4)


@pytest.mark.parametrize("method", [jr.form, jr.sorm])
def test_a_limit_state_with_a_loop_has_an_index_and_its_slope(method):
    model = jr.Model({"R": jr.Normal(mean=10, std=2), "S": jr.Normal(mean=0, std=1)})
    beta = lambda load: method(model, lambda R, S: root(R - S) - load).beta
    # It fails where R - S < load², so β = (10 - load²) / √5.
    assert beta(2.0) == pytest.approx(6 / np.sqrt(5), rel=1e-5)
    if method is jr.form:
        assert jax.grad(beta)(2.0) == pytest.approx(-4 / np.sqrt(5), rel=1e-5)


def test_a_parameter_may_come_from_a_loop():
    mean = lambda a: root((a + 20) ** 2) - 20
    model = jr.Model({"a": jr.Normal(mean=3, std=0.6), "R": jr.Normal(mean=mean, std=0.8)})
    assert jr.form(model, lambda R: R).beta == pytest.approx(3, rel=1e-5)
