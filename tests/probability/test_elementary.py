import math

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxrel.probability.special import elementary, log_gamma, log_space

mp = mpmath.mp.clone()
mp.dps = 60
ULP = 2.0**-52


def test_log_is_within_two_ulp():
    rng = np.random.default_rng(0)
    x = np.concatenate([np.exp(rng.uniform(-700, 700, 5000)), rng.uniform(0.5, 2, 5000)])
    assert_allclose(elementary.log(x), np.log(x), rtol=2 * ULP)


def test_log1p_keeps_small_arguments():
    small = np.geomspace(1e-300, 0.99, 2000)
    x = np.concatenate([small, -small, 1 / small, np.linspace(-0.9, 2, 4000)])
    assert_allclose(elementary.log1p(x), np.log1p(x), rtol=3 * ULP)


def test_logarithms_at_the_edges():
    x, expected = np.array([0, 1, np.inf, -1, np.nan]), [-np.inf, 0, np.inf, np.nan, np.nan]
    assert_array_equal(elementary.log(x), expected)
    assert_array_equal(elementary.log1p(x - 1), expected)


def test_logarithms_have_derivatives():
    assert jax.grad(jax.grad(elementary.log))(4.0) == -1 / 16
    assert jax.grad(elementary.log1p)(3.0) == 1 / 4


def test_complement_keeps_both_ends():
    log_p = -np.geomspace(1e-30, 80, 50)
    expected = [float(mp.log(-mp.expm1(value))) for value in log_p]
    assert_allclose(log_space.log_complement(log_p), expected, rtol=1e-14)


def test_sum_of_probabilities_that_underflow():
    total = log_space.log_sum(np.array([-2000.0, -np.inf]), np.array([-2000.0, -3.0]))
    assert_allclose(total, [math.log(2) - 2000, -3], rtol=1e-15)


@pytest.mark.parametrize("s", [-0.45, -0.051, -0.049, -1e-9, 1e-5, 0.049, 0.051, 3])
def test_moments_of_a_power_do_not_cancel(s):
    first, second = (mp.loggamma(1 + k * mp.mpf(s)) for k in (1, 2))
    spread = mp.sqrt(second - 2 * first) / abs(s)
    assert_allclose(log_gamma.log_mean_slope(np.float64(s)), float(first / s), rtol=1e-12)
    assert_allclose(log_gamma.log_spread_slope(np.float64(s)), float(spread), rtol=1e-12)


@pytest.mark.parametrize("a", [0.01, 1, 9.9, 10.1, 1e6, 1e14])
def test_gamma_peak_does_not_cancel(a):
    expected = a * mp.log(a) - a - mp.loggamma(a)
    assert_allclose(log_gamma.log_peak(np.float64(a)), float(expected), rtol=0, atol=1e-14)
