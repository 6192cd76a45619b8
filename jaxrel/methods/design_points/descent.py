"""A slow way to the limit state surface that steps, corners and plateaus do not stop.

This module is imported only when the fast search has failed, as optax takes long to load.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxrel.methods.design_points.search import margin
from jaxrel.methods.devices import kernel
from jaxrel.methods.problem import Problem
from jaxrel.probability.arrays import Array, float_type

_STEPS = 500
_SPREADS = (1.0, 2.0, 4.0)
_SAMPLES = 4096
PF_BOUND = 3 / _SAMPLES
"""The 95 % upper bound on pf if no probe fails. Those with a spread of one are a sample."""


@kernel(quick=True)
def _margins(problem: Problem, points: Array) -> Array:
    return jax.vmap(problem.components)(points)


def _descend(problem: Problem, component: Array, sign: Array, start: Array) -> tuple[Array, Array]:
    """Adam, towards the surface on the origin's side of it and towards the origin beyond it.

    Only directions are used, so the scale of the margin does not matter. Returns the nearest
    point that was seen beyond the surface, or else the last point, and which of the two.
    """
    rate = optax.exponential_decay(0.3 / len(start) ** 0.5, _STEPS, 0.003)
    optimiser = optax.adam(rate, b1=0.7)

    def step(_: int, state: tuple) -> tuple:
        u, memory, best, least = state
        value, gradient = jax.value_and_grad(margin, argnums=2)(problem, component, u)
        beyond, square = sign * value < 0, jnp.sum(u * u)
        direction = jnp.where(beyond, u, sign * gradient)
        direction /= jnp.abs(direction).max()
        direction /= jnp.linalg.norm(direction)
        # With no slope to follow, the way back is to the best point, or else to the origin.
        lost = ~jnp.isfinite(direction).all()
        home = jnp.where(least < jnp.inf, best, 0)
        back = (u - home) / jnp.maximum(jnp.linalg.norm(u - home), 1e-9)
        update, memory = optimiser.update(jnp.where(lost, back, direction), memory)
        better = beyond & (square < least)
        return u + update, memory, jnp.where(better, u, best), jnp.where(better, square, least)

    state = (start, optimiser.init(start), start, jnp.asarray(jnp.inf, start.dtype))
    u, _, best, least = jax.lax.fori_loop(0, _STEPS, step, state)
    return jnp.where(least < jnp.inf, best, u), least < jnp.inf


@kernel(quick=True)
def _descend_each(problem: Problem, signs: Array, starts: Array) -> tuple[Array, Array]:
    each_start = jax.vmap(functools.partial(_descend, problem), (None, None, 0))
    return jax.vmap(each_start)(jnp.arange(len(starts)), signs, starts)


def approach(problem: Problem, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    """Points near the design points, whether each is beyond the surface, and the evaluations.

    ``starts`` has the shape (components, starts, dimension). Up to half of them give way to
    the nearest of some random probes that lie beyond the surface.
    """
    draws = np.random.RandomState(1).standard_normal((_SAMPLES, problem.dimension))
    probes = np.concatenate([0 * draws[:1], *(spread * draws for spread in _SPREADS)])
    probes = probes[np.argsort(np.linalg.norm(probes, axis=1))].astype(float_type())
    margins = _margins(problem, probes)
    signs = np.where(margins[0] < 0, -1, 1).astype(float_type())
    starts = np.array(starts)
    for own, values, sign in zip(starts, margins.T, signs, strict=True):
        beyond = probes[sign * values < 0][: (len(own) + 1) // 2]
        own[len(own) - len(beyond) :] = beyond
    ends, crossed = _descend_each(problem, signs, starts)
    return ends, crossed, len(probes) + _STEPS * crossed.size
