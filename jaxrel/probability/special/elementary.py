"""Logarithms that vectorise.

On a CPU, XLA calls the C library once per element for a float64 logarithm, which also
stops the loop around it from being vectorised. These are accurate to 2 ulp. Other
platforms get JAX's own, as a TPU cannot reinterpret the bits of a float64.
"""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

# Chebyshev fit of (log(1 + f) - f) / f**2 on [sqrt(1/2) - 1, sqrt(2) - 1], good to 1e-17.
# The usual series in f / (2 + f) is shorter, but XLA splits a loop at a division.
_LOG_SERIES = (
    -0.02432617491821441, 0.05647814073538777, -0.06207496038793952, 0.054081381753003616,
    -0.053492389973253424, 0.05825070238646302, -0.06266871141028912, 0.06673746435165462,
    -0.07142178144931366, 0.07691846251495121, -0.08333341859605121, 0.09090926519529235,
    -0.10000000293648051, 0.1111111072996344, -0.12499999988229632, 0.14285714290226392,
    -0.16666666666809152, 0.19999999999975535, -0.24999999999999434, 0.3333333333333337, -0.5,
)  # fmt: skip
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_MANTISSA_BITS = 52


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """Horner's rule, highest power first. ``x`` is a floating-point array."""
    constants = np.asarray(coefficients, x.dtype)
    if isinstance(x, np.ndarray):
        total = np.full_like(x, constants[0])
        for constant in constants[1:]:
            total *= x
            total += constant
        return total
    value = constants[0]
    for constant in constants[1:]:
        value = lax.add(lax.mul(value, x), constant)
    return value


def _split(x: Array) -> tuple[Array, Array]:
    """``x = 2**exponent * (1 + fraction)``, with the fraction near zero."""
    bits = lax.bitcast_convert_type(x, jnp.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float64)
    return exponent.astype(jnp.int32).astype(jnp.float64), mantissa - 1


def _join(exponent: Array, fraction: Array) -> Array:
    square = fraction * fraction
    # Two half-length chains keep both of the processor's multipliers busy.
    series = polynomial(_LOG_SERIES[::2], square) + fraction * polynomial(_LOG_SERIES[1::2], square)
    return exponent * math.log(2) + (fraction + square * series)


def _with_edges(x: Array, value: Array) -> Array:
    edge = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, jnp.inf, jnp.nan))
    return jnp.where((x > 0) & (x < jnp.inf), value, edge)


def _log_of_positive(x: Array) -> Array:
    return _join(*_split(x))


def _log(x: Array) -> Array:
    return _with_edges(x, _log_of_positive(x))


def _log1p(x: Array) -> Array:
    exponent, fraction = _split(1 + x)
    return _with_edges(1 + x, _join(exponent, jnp.where(exponent == 0, x, fraction)))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _on_cpu(tuned: Callable[[Array], Array], plain: Callable[[Array], Array], x: Array) -> Array:
    if x.dtype != jnp.float64:
        return plain(x)
    return lax.platform_dependent(x, cpu=tuned, default=plain)


def log_of_positive(x: Array) -> Array:
    """``log`` for values known to be positive and finite. Not differentiable."""
    return _on_cpu(_log_of_positive, lax.log, x)


@jax.custom_jvp
@jax.jit
def log(x: Array) -> Array:
    """The natural logarithm."""
    x = jnp.asarray(x, jnp.result_type(x, float))
    return _on_cpu(_log, lax.log, x)


@jax.custom_jvp
@jax.jit
def log1p(x: Array) -> Array:
    """``log(1 + x)``, accurate for small ``x``."""
    x = jnp.asarray(x, jnp.result_type(x, float))
    return _on_cpu(_log1p, lax.log1p, x)


log.defjvps(lambda tangent, _, x: tangent / x)
log1p.defjvps(lambda tangent, _, x: tangent / (1 + x))
