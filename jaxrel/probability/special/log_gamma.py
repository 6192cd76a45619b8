"""Combinations of log Γ in which the leading terms would cancel."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.probability.arrays import Scalar, as_array, is_traced, namespace

# ζ(2), ζ(3), ...: log Γ(1 + s) = -γ s + Σ ζ(k) (-s)^k / k, Abramowitz and Stegun 6.1.33.
_ZETA = (
    1.6449340668482264, 1.2020569031595942, 1.0823232337111381, 1.03692775514337,
    1.0173430619844492, 1.008349277381923, 1.0040773561979444, 1.0020083928260821,
    1.000994575127818, 1.0004941886041194, 1.000246086553308, 1.0001227133475785,
    1.0000612481350588, 1.000030588236307, 1.0000152822594086,
)  # fmt: skip
_SLOPE_SERIES = (*[zeta / k for k, zeta in enumerate(_ZETA, 2)][::-1], np.euler_gamma)
_SPREAD_SERIES = tuple(zeta * (2**k - 2) / k for k, zeta in enumerate(_ZETA, 2))[::-1]
_STIRLING_SERIES = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)


def _horner(coefficients: tuple[float, ...], x: Array) -> Array:
    value: Scalar = coefficients[0]
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return as_array(value)


def log_gamma(x: Array) -> Array:
    """``log Γ(x)`` for positive ``x``."""
    if is_traced(x):
        return jax.lax.lgamma(jnp.asarray(x, float))
    return np.vectorize(lambda v: math.lgamma(v) if v > 0 else math.nan, otypes=[float])(x)


def log_mean_slope(s: Array) -> Array:
    """``log Γ(1 + s) / s``. The mean of ``E**s`` is ``Γ(1 + s)`` for a unit exponential E."""
    xp = namespace(s)
    small = abs(s) < 0.05
    large = xp.where(small, 1, s)
    series = -_horner(_SLOPE_SERIES, -xp.where(small, s, 0))
    return xp.where(small, series, log_gamma(1 + large) / large)


def log_spread_slope(s: Array) -> Array:
    """``sqrt(log(1 + cov**2)) / abs(s)`` for the CoV of ``E**s``, with ``s > -1/2``."""
    xp = namespace(s)
    small = abs(s) < 0.05
    large = xp.where(small, 1, s)
    series = _horner(_SPREAD_SERIES, -xp.where(small, s, 0))
    general = (log_gamma(1 + 2 * large) - 2 * log_gamma(1 + large)) / (large * large)
    return xp.sqrt(xp.where(small, series, general))


def log_peak(a: Array) -> Array:
    """``log(a**a exp(-a) / Γ(a))``: the peak density of the logarithm of a gamma variable."""
    xp = namespace(a)
    large = a > 10
    inverse, small = 1 / xp.where(large, a, 10), xp.where(large, 1, a)
    remainder = inverse * _horner(_STIRLING_SERIES, inverse * inverse)
    stirling = -0.5 * xp.log(2 * math.pi * inverse) - remainder
    return xp.where(large, stirling, small * xp.log(small) - small - log_gamma(small))
