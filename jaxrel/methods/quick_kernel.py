"""Kernels that run for milliseconds, so that all the wait is for their compilation."""

import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxrel.methods.devices import on_cpu
from jaxrel.probability.arrays import is_traced, to_host


def _options() -> dict[str, Any] | None:
    if not on_cpu():
        return None
    options: dict[str, Any] = {"xla_backend_optimization_level": 0}
    # The older code generator is three times as quick, and later versions no longer have it.
    if jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False
    return options


def quick_kernel(*static: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Like ``jax.jit``. Known arguments give NumPy results, from code that is not optimised."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        nested = jax.jit(function, static_argnums=static)

        @functools.cache
        def outermost() -> Callable[..., Any]:
            return jax.jit(function, static_argnums=static, compiler_options=_options())

        @functools.wraps(function)
        def call(*arguments: Any) -> Any:
            if is_traced(arguments):
                return nested(*arguments)
            with jax.core.eval_context():
                return to_host(outermost()(*arguments))

        return call

    return decorate
