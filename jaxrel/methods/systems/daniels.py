"""The capacity of members that share a load."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float


def ductile_capacity(strengths: Float[ArrayLike, "... n"]) -> Float[Array, "..."]:
    """The capacity of parallel members that yield and go on carrying: their sum."""
    return jnp.sum(jnp.asarray(strengths), axis=-1)


def brittle_capacity(strengths: Float[ArrayLike, "... n"]) -> Float[Array, "..."]:
    """The capacity of parallel members that share load equally and snap (Daniels, 1945).

    With the strengths in rising order, it is the largest of ``(n - i) * strength[i]``.
    """
    rising = jnp.sort(jnp.asarray(strengths), axis=-1)
    return jnp.max(rising * np.arange(rising.shape[-1], 0, -1), axis=-1)
