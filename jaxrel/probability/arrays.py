"""Small calculations that run in NumPy on known numbers and in JAX on traced ones.

Outside ``jit``, JAX compiles every distinct operation on its own, at some 20 ms each.
Set-up and bookkeeping would then take longer than the analysis.
"""

from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

AnyArray = Array | np.ndarray
Scalar = Array | float
"""One real number. Unlike ``ArrayLike``, it can be compared and rounded."""
Numeric = Array | np.ndarray | float
Numbers = Numeric | Sequence[float]
"""What a user may give for one number or several."""
_KNOWN = {np.ndarray, np.float64, np.bool_, float, int, bool}

Tree = TypeVar("Tree")


def as_array(value: ArrayLike) -> Array:
    """Declare that a known value stands for an array, as the results of a kernel do.

    Nothing is converted. Between kernels, ``jnp`` would compile each operation on its own.
    """
    return cast(Array, value)


def is_traced(*trees: PyTree) -> bool:
    """Whether any value is being traced by ``jit``, ``vmap`` or ``grad``."""
    kinds = set(map(type, jax.tree_util.tree_leaves(trees))) - _KNOWN
    return bool(kinds) and any(issubclass(kind, jax.core.Tracer) for kind in kinds)


def namespace(*trees: PyTree) -> ModuleType:
    """``jax.numpy`` if any value is traced, else ``numpy``."""
    return jnp if is_traced(*trees) else np


def to_host(tree: Tree) -> Tree:
    """The same values as NumPy arrays. Traced ones stay as they are."""
    return tree if is_traced(tree) else jax.tree.map(np.asarray, tree)


def float_type() -> np.dtype:
    """The precision in force: float64, or float32 if JAX has been told so."""
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64))


def put(array: AnyArray, index: Any, values: ArrayLike) -> Array:
    """A copy of ``array`` with ``values`` at ``index``."""
    if is_traced(array, index, values):
        return jnp.asarray(array).at[index].set(values)
    copy = np.array(array)
    copy[index] = values
    return as_array(copy)


def overwrite(array: AnyArray, index: Any, values: ArrayLike) -> Array:
    """Like `put`, for an array that nothing else refers to."""
    if is_traced(array, index, values):
        return jnp.asarray(array).at[index].set(values)
    array[index] = values
    return as_array(array)


def repeat(times: int, step: Callable[[Array, Tree], Tree], state: Tree, xp: ModuleType) -> Tree:
    """``lax.fori_loop`` from zero, or a plain loop if ``xp`` is NumPy."""
    if xp is jnp:
        return jax.lax.fori_loop(0, times, step, state)
    for index in range(times):
        state = step(as_array(np.int32(index)), state)
    return state


def product(first: AnyArray, second: AnyArray) -> Array:
    """``first @ second``, without the rounding that accelerators apply by default."""
    if is_traced(first, second):
        return jnp.matmul(first, second, precision="highest")
    return as_array(first @ second)


def frozen(tree: Tree) -> Tree:
    """The same values, with no derivative."""
    return jax.lax.stop_gradient(tree) if is_traced(tree) else tree
