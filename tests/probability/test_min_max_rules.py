"""Derivatives of min and max, against their definition."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxrel as jr

jr.Model  # noqa: B018


@pytest.mark.parametrize(("pair", "sign"), [(jnp.maximum, 1), (jnp.minimum, -1)])
def test_the_winner_of_a_pair_has_the_derivative_and_a_tie_is_shared(pair, sign):
    x = sign * np.array([1.0, 2, 3])
    by_x, by_y = jax.jit(jax.grad(lambda x, y: pair(x, y).sum(), (0, 1)))(x, sign * 2.0)
    assert (by_x.tolist(), by_y) == ([0, 0.5, 1], 1.5)
    assert jax.hessian(lambda y: pair(sign * y**2, 0.0))(3.0) == 2 * sign


@pytest.mark.parametrize("axis", [None, 0, 2, (0, 2)])
@pytest.mark.parametrize("name", ["min", "max"])
def test_the_winners_of_an_array_share_the_derivative(name, axis):
    x = np.random.default_rng(0).integers(0, 5, (3, 4, 5)).astype(float)
    won = x == getattr(np, name)(x, axis=axis, keepdims=True)
    found = jax.jit(jax.grad(lambda x: getattr(jnp, name)(x, axis=axis).sum()))(x)
    np.testing.assert_allclose(found, won / won.sum(axis=axis, keepdims=True))
