"""How kernels are compiled and called, and how large a chunk suits the device.

The samplers are written once, for NumPy and JAX alike. Compiling one takes seconds, so on a
CPU a short job runs in NumPy around the compiled limit state, on the same random numbers.
The choice hangs on the size of the job alone, so that one seed still gives one answer.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import threadpoolctl
from jax import lax

from jaxrel.probability.arrays import Array, is_traced, to_host

LONG_JOB = 2**25
"""NumPy takes about as long over so many random numbers as a sampler takes to compile."""


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def worth_compiling(numbers: float) -> bool:
    """Whether a job that draws so many random numbers should run as one kernel."""
    return not on_cpu() or numbers >= LONG_JOB


def compiler_options(quick: bool = False) -> dict[str, Any] | None:
    """``quick`` is for a kernel that runs for milliseconds, so that all the wait is compiling."""
    # XLA refuses an option that it does not know, so only versions that were tried get any.
    if not on_cpu() or jax.__version_info__ >= (0, 13):
        return None
    # Each core has a device and a chunk of its own. Handing parts of a loop to other threads
    # as well nearly doubles the work.
    options: dict[str, Any] = {
        "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
        "xla_cpu_experimental_ynn_fusion_type": "",
    }
    if not quick:
        # XLA leaves half of each register empty on processors with AVX-512.
        return options | {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 3}
    options |= {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
    # The older code generator is three times as quick, and later versions no longer have it.
    if jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False
    return options


def kernel(*static: str, quick: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """Like ``jax.jit``. Known arguments give NumPy results, even inside another ``jit``.

    With ``compiled=False`` a call with known arguments runs in NumPy instead.
    """

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        nested = jax.jit(function, static_argnames=static)

        @functools.cache
        def outermost() -> Callable[..., Any]:
            options = compiler_options(quick)
            return jax.jit(function, static_argnames=static, compiler_options=options)

        @functools.wraps(function)
        def call(*arguments: Any, compiled: bool = True, **keywords: Any) -> Any:
            if is_traced(arguments, keywords):
                return nested(*arguments, **keywords)
            with jax.core.eval_context(), np.errstate(all="ignore"):
                return to_host((outermost() if compiled else function)(*arguments, **keywords))

        return call

    return decorate


@functools.cache
def _thread_pools() -> threadpoolctl.ThreadpoolController:
    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def light_algebra() -> Iterator[None]:
    """For small matrices, on which the threads of BLAS gain nothing and on a busy machine stall.

    An empty side has an infinite logarithm, so NumPy's warnings are off too.
    """
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield


def chunk_size(dimension: int) -> int:
    """A power of two. On a CPU a chunk stays in cache; an accelerator needs far more at once."""
    numbers, most = (2**17, 2**12) if on_cpu() else (2**25, 2**20)
    return min(most, max(128, 1 << (numbers // dimension).bit_length() - 1))


def stored(compute: Callable[[], Any], anchor: Array) -> Any:
    """``compute()``, done once and kept in memory. ``anchor`` is any integer of the kernel.

    XLA copies what it thinks is cheap into every loop that uses it, and on a CPU it drops
    ``optimization_barrier``. It cannot see through a condition, even one that always holds.
    """
    if not is_traced(anchor):
        return compute()
    compute = jax.jit(compute)
    blank = jax.eval_shape(compute)

    def never() -> Any:
        return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), blank)

    return lax.cond((anchor | 1) != 0, compute, never)


@jax.custom_batching.custom_vmap
def anywhere(flag: Array) -> Array:
    """Under ``vmap``, whether any case has the flag. ``lax.cond`` on that runs one branch only."""
    return flag


@anywhere.def_vmap
def _anywhere_in_batch(cases: int, batched: Any, flag: Array) -> tuple[Array, bool]:
    return anywhere(flag.any(axis=0) if batched[0] else flag), False


def in_chunks(function: Callable[..., Any], size: int = 1) -> Callable[..., Any]:
    """Under ``vmap``, run ``size`` cases at a time. The function must close over no tracer.

    One case at a time takes only its own branches and its own number of turns. The function has
    no derivative.
    """
    wrapped = jax.custom_batching.custom_vmap(function)

    @wrapped.def_vmap
    def in_turn(cases: int, batched: Any, *arguments: Any) -> tuple[Any, Any]:
        leaves, tree = jax.tree.flatten(arguments)
        varies, width = jax.tree.leaves(batched), min(size, cases)

        def one(own: list[Array]) -> Any:
            parts = iter(own)
            merged = [next(parts) if flag else x for x, flag in zip(leaves, varies, strict=True)]
            return (wrapped if width == 1 else function)(*jax.tree.unflatten(tree, merged))

        # Whole chunks, as a shorter last one would be compiled on its own.
        rows = np.minimum(np.arange(cases + -cases % width), cases - 1)
        varying = [x[rows] for x, flag in zip(leaves, varies, strict=True) if flag]
        found = lax.map(one, varying, batch_size=width if width > 1 else None)
        return jax.tree.map(lambda x: x[:cases], found), jax.tree.map(lambda _: True, found)

    return lambda *arguments: wrapped(*lax.stop_gradient(arguments))
