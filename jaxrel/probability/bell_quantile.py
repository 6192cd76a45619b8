"""The map from a standard normal ``u`` to the variable of a bell, and its derivatives."""

import math
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from jaxrel.probability import quantile_table, standard_normal
from jaxrel.probability.arrays import as_array, is_traced
from jaxrel.probability.bell import Bell
from jaxrel.probability.node import Node
from jaxrel.probability.quantile_table import Table

# A table takes some 50 ms to fill, which a long list of different shapes would not repay.
_MAX_TABLES = 32


class BellQuantile(Node):
    """A bell with its quantile function.

    If the shape is known when this is made, the function is tabulated, and ``entry`` is its
    number in the table. If the shape is traced, every value is found by iteration.
    """

    bell: Bell
    table: Table | None = None
    entry: Array | None = None

    @classmethod
    def of(cls, a: Array, b: Array | None = None) -> "BellQuantile":
        bell = Bell.of(a, b)
        if is_traced(bell):
            return cls(bell)
        shapes = np.stack(np.broadcast_arrays(a, *(() if b is None else (b,))), axis=-1)
        distinct, entry = np.unique(
            shapes.reshape(-1, shapes.shape[-1]), axis=0, return_inverse=True
        )
        if len(distinct) > _MAX_TABLES:
            return cls(bell)
        fits = [fit for shape in distinct.tolist() if (fit := _fit(*shape)) is not None]
        if len(fits) < len(distinct):
            return cls(bell)
        table = Table(as_array(np.concatenate(fits)))
        return cls(bell, table, as_array(entry.reshape(shapes.shape[:-1]).astype(float)))

    @jax.jit
    def __call__(self, u: Array) -> Array:
        return _from_u(self, jnp.asarray(u, float))


def _log_small_tail(u: np.ndarray) -> np.ndarray:
    """``log Φ(-|u|)`` in NumPy, so that filling a table compiles nothing."""
    distance = abs(u)
    near = np.log(np.vectorize(math.erfc)(np.minimum(distance, 30) / math.sqrt(2)) / 2)
    # Laplace's continued fraction for Mills' ratio, Abramowitz and Stegun 26.2.14.
    fraction = far = np.maximum(distance, 30)
    for depth in range(8, 0, -1):
        fraction = far + depth / fraction
    return np.where(distance < 30, near, standard_normal.log_pdf(as_array(far)) - np.log(fraction))


@lru_cache(maxsize=256)
def _fit(*shape: float) -> np.ndarray | None:
    with np.errstate(all="ignore"):
        bell = Bell.of(*(as_array(np.float64(x)) for x in shape))

        def invert(u: np.ndarray) -> np.ndarray:
            return np.asarray(bell.invert(as_array(_log_small_tail(u)), as_array(u > 0)))

        return quantile_table.fit(invert)


@jax.custom_jvp
def _from_u(quantile: BellQuantile, u: Array) -> Array:
    if quantile.table is not None and quantile.entry is not None:
        return quantile.table(quantile.entry, u)
    return quantile.bell.invert(standard_normal.log_cdf(-jnp.abs(u)), u > 0)


def _from_u_jvp(primals: tuple[Any, Array], tangents: tuple[Any, Any]) -> tuple[Array, Array]:
    """Implicit differentiation of ``F(y) = Φ(u)``, with no work for what stays fixed."""
    (quantile, u), (quantile_dot, u_dot) = primals, tangents
    bell, y = quantile.bell, _from_u(quantile, u)
    y_dot = jnp.zeros_like(y)
    if not _is_zero(u_dot):
        y_dot += u_dot * jnp.exp(standard_normal.log_pdf(u) - bell.log_pdf(y))
    if not all(map(_is_zero, jax.tree.leaves(quantile_dot.bell))):
        bell_dot = jax.tree.map(
            lambda leaf, dot: jnp.zeros_like(leaf) if _is_zero(dot) else dot,
            bell,
            quantile_dot.bell,
        )
        (_, log_ratio), (log_pdf_dot, log_ratio_dot) = jax.jvp(
            lambda bell: (bell.log_pdf(y), bell.log_mills_ratio(y)),
            (bell,),
            (bell_dot,),
        )
        y_dot += jnp.where(y > 0, 1, -1) * jnp.exp(log_ratio) * (log_pdf_dot + log_ratio_dot)
    return y, y_dot


def _is_zero(tangent: Any) -> bool:
    return isinstance(tangent, SymbolicZero)


_from_u.defjvp(_from_u_jvp, symbolic_zeros=True)
