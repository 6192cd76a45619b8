"""The few directions in which a cloud of points differs from the standard normal."""

import numpy as np

from jaxrel.probability.arrays import Array, namespace

RANK = 12
"""More directions cost more noise in many dimensions than they gain."""
_MOST_DECOMPOSED = 256


def moments(u: Array, weights: Array) -> tuple[Array, Array]:
    """The mean and covariance of columns whose weights add up to one."""
    mean = u @ weights
    centred = u - mean[:, None]
    return mean, (centred * weights) @ centred.T


def leading_directions(u: Array, weights: Array) -> Array:
    """Orthonormal rows: all axes of a cloud, or its mean and the axes that stand out most.

    The cloud is columns whose weights add up to one.
    """
    xp, dimension = namespace(u, weights), len(u)
    if dimension > _MOST_DECOMPOSED:
        mean = u @ weights
        centred = u - mean[:, None]
        # The points are too few to show a thin axis. Power iteration finds the long ones.
        axes = np.sin(np.arange(dimension * RANK).reshape(dimension, RANK) ** 2.0)
        for _ in range(3):
            longer = centred @ (weights[:, None] * (centred.T @ axes[:, 1:]))
            axes = xp.linalg.qr(xp.concatenate([mean[:, None], longer], axis=1))[0]
        return axes.T
    mean, scatter = moments(u, weights)
    if dimension <= RANK:
        return xp.linalg.eigh(scatter)[1].T
    mean = mean + 1e-12 * np.eye(1, dimension)[0]
    along = mean / xp.sqrt(mean @ mean)
    across = np.eye(dimension) - xp.outer(along, along)
    # The mean's own direction is sent to -1, below every variance, and dropped.
    variances, axes = xp.linalg.eigh(across @ scatter @ across - xp.outer(along, along))
    variances, axes = xp.maximum(variances[1:], 1e-12), axes[:, 1:]
    ratio = variances / variances[dimension // 2]
    order = xp.argsort(xp.log(ratio) - ratio)[: RANK - 1]
    return xp.concatenate([along[None], axes.T[order]])


def systematic(weights: Array, count: int, offset: Array) -> Array:
    """``count`` indices, each as often as its weight asks, to within one."""
    xp = namespace(weights, offset)
    running = xp.cumsum(weights)
    marks = (np.arange(count) + offset) * (running[-1] * (1 - 1e-6) / count)
    return xp.minimum(xp.searchsorted(running, marks, side="right"), len(weights) - 1)
