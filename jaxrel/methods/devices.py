"""How kernels are compiled and called, and how large a chunk suits the device."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxrel.probability.arrays import Array, is_traced, to_host


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def kernel(*static: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Like ``jax.jit``. Known arguments give NumPy results, even inside another ``jit``."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        nested = jax.jit(function, static_argnames=static)

        @functools.cache
        def outermost() -> Callable[..., Any]:
            # XLA leaves half of each register empty on processors with AVX-512.
            options = {"xla_cpu_prefer_vector_width": 512} if on_cpu() else None
            return jax.jit(function, static_argnames=static, compiler_options=options)

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            if is_traced(arguments, keywords):
                return nested(*arguments, **keywords)
            with jax.core.eval_context():
                return to_host(outermost()(*arguments, **keywords))

        return call

    return decorate


def chunk_size(dimension: int) -> int:
    """A power of two. On a CPU a chunk stays in cache; an accelerator needs far more at once."""
    numbers, most = (2**17, 2**12) if on_cpu() else (2**25, 2**20)
    return min(most, max(128, 1 << (numbers // dimension).bit_length() - 1))


def stored(compute: Callable[[], Any], anchor: Array) -> Any:
    """``compute()``, done once and kept in memory. ``anchor`` is any traced integer.

    XLA copies what it thinks is cheap into every loop that uses it, and on a CPU it drops
    ``optimization_barrier``. It cannot see through a condition, even one that always holds.
    """
    compute = jax.jit(compute)
    blank = jax.eval_shape(compute)

    def never() -> Any:
        return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), blank)

    return lax.cond((anchor | 1) != 0, compute, never)
