"""Process-wide JAX settings, applied once, before the first computation."""

import os

import jax


def configure() -> None:
    """Turn on float64 unless the user has set ``JAX_ENABLE_X64``."""
    if "JAX_ENABLE_X64" not in os.environ:
        jax.config.update("jax_enable_x64", True)
