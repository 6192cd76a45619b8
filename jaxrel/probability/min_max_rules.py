"""Derivatives of ``min`` and ``max`` that survive compiling.

JAX finds the operand that won by testing it for equality with the result. XLA may compute that
operand twice, once with a fused multiply-add, and then the two differ in the last bit: the
derivative is zero or NaN, without a word. These rules give the same values as JAX's, ties
included, but compare operands with each other. They are installed for the whole process, since
they must also hold inside users' functions.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import primitives
from jax.interpreters import ad


def _share(beats: Any, tangent: Any, own: Any, other: Any) -> Any:
    weight = jnp.where(beats(own, other), 1.0, jnp.where(own == other, 0.5, 0.0))
    return tangent * weight.astype(tangent.dtype)


def _is_real_and_moving(operand: Any, tangents: Any) -> bool:
    """JAX may call a rule on whole numbers, or with no tangent at all. Its own serves there."""
    is_moving = not all(isinstance(tangent, ad.Zero) for tangent in tangents)
    return is_moving and jnp.issubdtype(jnp.result_type(operand), jnp.floating)


def _of_pair(beats: Any, original: Any, primitive: Any, primals: Any, tangents: Any) -> Any:
    if not _is_real_and_moving(primals[0], tangents):
        return original(primals, tangents)
    shares = [
        _share(beats, tangent, *operands)
        for tangent, operands in zip(tangents, (primals, primals[::-1]), strict=True)
        if not isinstance(tangent, ad.Zero)
    ]
    return primitive.bind(*primals), functools.reduce(jnp.add, shares)


def _of_array(
    find: Any, original: Any, primitive: Any, primals: Any, tangents: Any, **how: Any
) -> Any:
    (operand,), (tangent,), axes = primals, tangents, how["axes"]
    if not _is_real_and_moving(operand, tangents) or not axes or not operand.size:
        return original(primals, tangents, **how)
    result = primitive.bind(operand, **how)

    def flat(array: Any) -> Any:
        return jnp.moveaxis(array, axes, range(len(axes))).reshape(-1, *result.shape)

    rows = flat(lax.stop_gradient(operand))
    places = lax.broadcasted_iota(np.int32, rows.shape, 0)
    won = ((rows == result[None]) | (places == find(rows, 0, np.int32)[None])).astype(tangent.dtype)
    return result, jnp.sum(flat(tangent) * won, axis=0) / jnp.sum(won, axis=0)


def install() -> None:
    for primitive, rule, detail in (
        (primitives.max_p, _of_pair, jnp.greater),
        (primitives.min_p, _of_pair, jnp.less),
        (primitives.reduce_max_p, _of_array, lax.argmax),
        (primitives.reduce_min_p, _of_array, lax.argmin),
    ):
        original = ad.primitive_jvps[primitive]
        ad.primitive_jvps[primitive] = functools.partial(rule, detail, original, primitive)
