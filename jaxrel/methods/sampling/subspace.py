"""The few directions in which a cloud of points differs from the standard normal."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxrel.methods.devices import kernel
from jaxrel.probability.arrays import product

RANK = 12
"""More directions cost more noise in many dimensions than they gain."""
_MOST_DECOMPOSED = 256


def moments(u: Float[Array, "dim n"], weights: Float[Array, "n"]) -> tuple[Array, Array]:
    """The mean and covariance of columns whose weights add up to one."""
    mean = product(u, weights)
    centred = u - mean[:, None]
    return mean, product(centred * weights, centred.T)


def leading_directions(u: Float[Array, "dim n"], weights: Array) -> Float[Array, "rank dim"]:
    """Orthonormal rows: all axes of a cloud, or its mean and the axes that stand out most."""
    dimension = len(u)
    if dimension > _MOST_DECOMPOSED:
        mean = product(u, weights)[:, None]

        def lengthen(_: Array, axes: Array) -> Array:
            longer = product(u - mean, weights[:, None] * product((u - mean).T, axes[:, 1:]))
            return jnp.linalg.qr(jnp.hstack([mean, longer]))[0]

        # The points are too few to show a thin axis. Power iteration finds the long ones.
        start = np.sin(np.arange(dimension * RANK).reshape(dimension, RANK) ** 2.0)
        return lax.fori_loop(0, 3, lengthen, start.astype(u.dtype)).T
    mean, scatter = moments(u, weights)
    if dimension <= RANK:
        return jnp.linalg.eigh(scatter)[1].T
    mean = mean + 1e-12 * np.eye(1, dimension)[0]
    along = mean / jnp.linalg.norm(mean)
    across = np.eye(dimension) - jnp.outer(along, along)
    # The mean's own direction is sent to -1, below every variance, and dropped.
    scatter = product(across, product(scatter, across)) - jnp.outer(along, along)
    variances, axes = jnp.linalg.eigh(scatter)
    variances, axes = jnp.maximum(variances[1:], 1e-12), axes[:, 1:]
    ratio = variances / variances[dimension // 2]
    order = jnp.argsort(jnp.log(ratio) - ratio)[: RANK - 1]
    return jnp.concatenate([along[None], axes.T[order]])


@kernel("count", quick=True)
def systematic(weights: Float[Array, "n"], count: int, offset: ArrayLike) -> Int[Array, "count"]:
    """``count`` indices, each as often as its weight asks, to within one."""
    running = jnp.cumsum(weights)
    marks = (np.arange(count) + offset) * (running[-1] * (1 - 1e-6) / count)
    return jnp.minimum(jnp.searchsorted(running, marks, side="right"), len(weights) - 1)
