"""The probability that two correlated standard normals both exceed their bounds."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.probability.special.standard_normal import log_cdf, log_pdf

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)
# The integrand is followed until it has fallen by this many factors of e.
_FALL = 30.0
Numbers = Float[Array, "..."]


def clipped(x: Numbers, low: Numbers | float, high: Numbers | float) -> Numbers:
    """``jnp.clip``, whose own derivative is lost if XLA computes ``x`` twice and rounds it anew."""
    return jnp.where(x < low, low, jnp.where(x > high, high, x))


def inside(rho: Numbers) -> Numbers:
    """A correlation, kept from ±1 by as little as rounding allows."""
    limit = 1 - 8 * jnp.finfo(rho.dtype).eps
    return clipped(rho, -limit, limit)


def log_edge(a: Numbers, b: Numbers, rho: Numbers) -> Numbers:
    """The logarithm of ``-dP/da``: the density on the edge ``X = a, Y > b``."""
    return log_pdf(a) + log_cdf((rho * a - b) / jnp.sqrt((1 - rho) * (1 + rho)))


def ratio(log_numerator: Numbers, log_denominator: Numbers) -> Numbers:
    """A quotient of two numbers so small that rounding in their logarithms could overflow it."""
    return jnp.exp(clipped(log_numerator - log_denominator, -jnp.inf, 40))


def _log_between(a: Numbers, b: Numbers) -> Numbers:
    """``log P(a < X < -b)``, the answer for ``rho = -1``."""
    upper, lower = log_cdf(jnp.stack([-jnp.maximum(a, b), jnp.minimum(a, b)]))
    return upper + jnp.log(-jnp.expm1(jnp.minimum(lower - upper, 0)))


@jax.custom_jvp
@jax.jit
def log_both_exceed(a: Numbers, b: Numbers, rho: Numbers) -> Numbers:
    """``log P(X > a, Y > b)`` for arrays of one shape, with ``rho`` strictly inside ±1.

    The density is integrated over the correlation (Plackett, 1954) from -1 upwards, so that
    nothing cancels and the far tail keeps its relative accuracy. With ``rho = -tanh(s)`` the
    integrand is ``exp(-p exp(2s) - q exp(-2s)) / cosh(s)``, which has a single peak.
    """
    p, q = jnp.maximum((a + b) ** 2 / 8, 1e-30), jnp.maximum((a - b) ** 2 / 8, 1e-30)
    start = -jnp.arctanh(rho)
    peak = jnp.maximum(jnp.sqrt(q / p), (1 - rho) / (1 + rho))
    level = p * peak + q / peak + _FALL
    middle = 2 * jnp.sqrt(p) * jnp.sqrt(q)
    root = (level + jnp.sqrt(jnp.maximum(level - middle, 0)) * jnp.sqrt(level + middle)) / 2
    low = jnp.maximum(start, (jnp.log(q) - jnp.log(root)) / 2)
    high = jnp.minimum((jnp.log(root) - jnp.log(p)) / 2, jnp.maximum(low, 0) + _FALL)
    # The nodes crowd round s = 0, where the hyperbolic cosine bends.
    low, high = jnp.arcsinh(low / 2)[..., None], jnp.arcsinh(high / 2)[..., None]
    half = jnp.maximum(high - low, jnp.finfo(low.dtype).eps) / 2
    stretch = jnp.exp(low + half * (1 + _NODES.astype(low.dtype)))
    growth = jnp.exp(stretch - 1 / stretch)
    exponent = -p[..., None] * growth**2 - q[..., None] / growth**2
    weights = half * _WEIGHTS.astype(low.dtype) * (stretch + 1 / stretch) / (growth + 1 / growth)
    largest = exponent.max(axis=-1)
    total = jnp.sum(weights * jnp.exp(exponent - largest[..., None]), axis=-1)
    integral = jnp.log(total / math.pi) + largest - (a * a + b * b) / 4
    return jnp.minimum(jnp.logaddexp(_log_between(a, b), integral), 0)


@log_both_exceed.defjvp
def _log_both_exceed_jvp(primals: tuple, tangents: tuple) -> tuple[Numbers, Numbers]:
    a, b, rho = primals
    value = log_both_exceed(a, b, rho)
    spread = jnp.sqrt((1 - rho) * (1 + rho))
    log_density = log_pdf(a) + log_pdf((b - rho * a) / spread) - jnp.log(spread)
    edges = ratio(log_edge(jnp.stack([a, b]), jnp.stack([b, a]), rho), value)
    change = ratio(log_density, value) * tangents[2]
    return value, change - edges[0] * tangents[0] - edges[1] * tangents[1]
