"""The capacity of members that share a load."""

import numpy as np

from jaxrel.probability.arrays import Array, namespace


def ductile_capacity(strengths: Array) -> Array:
    """The capacity of parallel members that yield and go on carrying: their sum."""
    return namespace(strengths).sum(namespace(strengths).asarray(strengths), axis=-1)


def brittle_capacity(strengths: Array) -> Array:
    """The capacity of parallel members that share load equally and snap (Daniels, 1945).

    With the strengths in rising order, it is the largest of ``(n - i) * strength[i]``.
    """
    xp = namespace(strengths)
    rising = xp.sort(xp.asarray(strengths), axis=-1)
    return xp.max(rising * np.arange(rising.shape[-1], 0, -1), axis=-1)
