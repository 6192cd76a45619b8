"""Correlation as a function of distance: de Vries (2026), appendix E, equation 6."""

import math

import numpy as np
from jaxtyping import Array

from jaxrel.probability import kinks
from jaxrel.probability.arrays import AnyArray, namespace

SMOOTHNESS = {"exponential": 0.5, "matern32": 1.5, "matern52": 2.5, "gaussian": math.inf}
"""Matérn's ν for each kernel."""


def correlation(kernel: str, first: AnyArray, second: AnyArray, length: AnyArray) -> Array:
    """The matrix between two sets of points, each of the shape (points, axes)."""
    xp = namespace(first, second, length)
    # Subtract first: with a fused multiply-add, x / length - x / length need not be zero.
    lengths = enumerate(xp.broadcast_to(length, first.shape[1:]))
    square = sum(((first[:, k, None] - second[:, k]) / each) ** 2 for k, each in lengths)
    if kernel == "gaussian":
        return xp.exp(-square / 2)
    square = 2 * SMOOTHNESS[kernel] * square
    # The root has no derivative at zero, where the length has no effect.
    r = np.sqrt(square) if xp is np else kinks.sqrt(square)
    if kernel == "exponential":
        return xp.exp(-r)
    return (1 + r if kernel == "matern32" else 1 + r + square / 3) * xp.exp(-r)


def short_waves(kernel: str, axes: int, share: Array, count: int) -> Array:
    """Wave vectors, per correlation length, that stand for the top ``share`` of the spectrum.

    The spectrum of a Matérn kernel is a Student t with 2ν degrees of freedom. Each wave has
    an equal part of it, and their directions follow the golden ratio.
    """
    from scipy import special

    xp, nu = namespace(share), SMOOTHNESS[kernel]
    logs = np.linspace(-30, -1e-6, 600)
    if axes == 2:
        table = np.sqrt(-2 * logs if nu == math.inf else 2 * nu * np.expm1(-logs / nu))
    else:
        half = np.exp(logs) / 2
        table = -(special.ndtri(half) if nu == math.inf else special.stdtrit(2 * nu, half))
    beyond = xp.log(xp.maximum(share, 1e-10) * (np.arange(count) + 0.5) / count)
    sizes = xp.exp(xp.interp(beyond, logs, np.log(table)))
    angles = np.pi * (np.sqrt(5) - 1) / 2 * (np.arange(count) + 0.5)
    return sizes[:, None] * (np.stack([np.cos(angles), np.sin(angles)], 1) if axes == 2 else 1)
