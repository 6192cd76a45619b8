"""Set-up that is done once for equal numbers, since it can take longer than an analysis."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from jaxrel.probability.arrays import float_type

Value = TypeVar("Value")
_MOST_NUMBERS = 64
"""In one array. With more, the results might be large."""


def remembered(function: Callable[..., Value], most: int) -> Callable[..., Value]:
    """A pure function of a tree and of hashable arguments, that keeps ``most`` of its results.

    Trees are compared by value, so an array or a dict that was changed in place is a new one. Only
    those of small NumPy arrays are remembered. A caller must not change the result.
    """

    @functools.lru_cache(maxsize=most)
    def of_values(structure: PyTree, values: tuple, precision: np.dtype, *fixed: object) -> Value:
        leaves = [np.frombuffer(data, dtype).reshape(shape) for shape, dtype, data in values]
        # Within another jit, the result could otherwise hold its tracers.
        with jax.core.eval_context():
            return function(structure.unflatten(leaves), *fixed)

    @functools.wraps(function)
    def call(tree: PyTree, *fixed: object) -> Value:
        leaves, structure = jax.tree.flatten(tree)
        if not all(type(x) is np.ndarray and x.size <= _MOST_NUMBERS for x in leaves):
            return function(tree, *fixed)
        values = tuple((x.shape, x.dtype, x.tobytes()) for x in leaves)
        return of_values(structure, values, float_type(), *fixed)

    return call
