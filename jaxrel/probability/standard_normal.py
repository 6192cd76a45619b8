"""The standard normal distribution, always computed from its small tail.

JAX's own ``ndtr``, ``log_ndtr`` and ``isf`` lose the upper tail from about 8 on.
"""

import math

import jax
import jax.numpy as jnp
from jax import lax

from jaxrel.probability.arrays import Array
from jaxrel.probability.elementary import log_of_positive, polynomial

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)

# Numerators and denominators of Wichura (1988), algorithm AS 241, good to 1e-16.
_CENTRE = (
    (2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
     13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665),
    (5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
     5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0),
)  # fmt: skip
_TAIL = (
    (0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
     3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835),
    (1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
     0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0),
)  # fmt: skip
_FAR_TAIL = (
    (2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
     0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103),
    (2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05, 0.0007868691311456133,
     0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0),
)  # fmt: skip


def log_pdf(u: Array) -> Array:
    return -0.5 * u * u - LOG_SQRT_2PI


def pdf(u: Array) -> Array:
    return jnp.exp(log_pdf(u))


@jax.jit
def cdf(u: Array) -> Array:
    """Φ(u), to full relative accuracy in the lower tail. Use ``cdf(-u)`` for the upper one."""
    return 0.5 * lax.erfc(u * -math.sqrt(0.5))


def tail_distance(p: Array) -> Array:
    """``-ppf(p)`` for ``0 < p <= 1/2``, with no checks and no derivative."""
    offset = 0.5 - p
    centre = 0.180625 - offset * offset
    depth = jnp.sqrt(-log_of_positive(p))
    near, far = depth - 1.6, depth - 5

    def piecewise(part: int, factor: Array) -> Array:
        tail = lax.select(far <= 0, polynomial(_TAIL[part], near), polynomial(_FAR_TAIL[part], far))
        return lax.select(offset <= 0.425, factor * polynomial(_CENTRE[part], centre), tail)

    return piecewise(0, offset) / piecewise(1, 1.0)


@jax.custom_jvp
@jax.jit
def ppf(p: Array) -> Array:
    """Φ⁻¹(p). Use ``-ppf(q)`` for an upper tail probability ``q``."""
    p = jnp.asarray(p, jnp.result_type(p, float))
    small = jnp.minimum(p, 1 - p)
    distance = jnp.where(small > 0, tail_distance(small), jnp.where(small == 0, jnp.inf, jnp.nan))
    return jnp.where(p < 0.5, -distance, distance)


ppf.defjvps(lambda tangent, u, _: tangent / pdf(u))
