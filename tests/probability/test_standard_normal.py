import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from jaxrel.probability.special import standard_normal

mp = mpmath.mp.clone()
mp.dps = 40
U = np.concatenate([np.linspace(-37, 37, 297), [-1e4, -300, -38.6, -37.01]])


def exact_log_cdf(u):
    return mp.log1p(-mp.ncdf(-u)) if u > 0 else mp.log(mp.ncdf(u))


def test_cdf_keeps_the_lower_tail():
    assert_allclose(standard_normal.cdf(U), [float(mp.ncdf(u)) for u in U], rtol=1e-12, atol=1e-307)


def test_log_cdf_keeps_both_tails():
    assert_allclose(standard_normal.log_cdf(U), [float(exact_log_cdf(u)) for u in U], rtol=1e-12)


def test_log_log_cdf_goes_on_past_underflow():
    expected = [float(mp.log(-exact_log_cdf(-u))) for u in U]
    assert_allclose(standard_normal.log_log_cdf(-U), expected, rtol=1e-13, atol=1e-15)


def test_quantiles_agree_with_scipy():
    p = np.concatenate([np.geomspace(1e-300, 0.5, 2000), np.linspace(0.01, 0.5, 500)])
    assert_allclose(standard_normal.ppf(p), special.ndtri(p), rtol=1e-14)
    assert_allclose(jax.jit(standard_normal.tail_distance)(p), -special.ndtri(p), rtol=1e-14)


def test_quantile_of_a_logarithm_inverts_it():
    log_p = np.array([float(exact_log_cdf(u)) for u in U])
    assert_allclose(standard_normal.ppf_of_log(log_p), U, rtol=1e-13, atol=1e-15)


def test_edges():
    expected = [-np.inf, np.inf, np.nan, np.nan]
    assert_array_equal(standard_normal.ppf(np.array([0, 1, 1.5, np.nan])), expected)
    for function, points, values in [
        (standard_normal.ppf_of_log, [-np.inf, 0, 1, np.nan], expected),
        (standard_normal.log_cdf, [-np.inf, np.inf, np.nan], [-np.inf, 0, np.nan]),
    ]:
        assert_array_equal(function(np.resize(points, len(U)))[: len(points)], values)


@pytest.mark.parametrize(
    ("function", "exact"),
    [
        (standard_normal.log_cdf, exact_log_cdf),
        (standard_normal.log_log_cdf, lambda u: mp.log(-exact_log_cdf(u))),
    ],
)
def test_second_derivatives(function, exact):
    u = np.array([-15, -2, 0, 3, 15.0])
    expected = [float(mp.diff(exact, value, 2)) for value in u]
    assert_allclose(jax.jit(jax.vmap(jax.hessian(function)))(u), expected, rtol=1e-9)
