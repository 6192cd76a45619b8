"""A slow way to the limit state surface that steps, corners and plateaus do not stop."""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxrel.methods.design_points.search import margin
from jaxrel.methods.design_points.tangent_planes import Index, Scalar, Vector
from jaxrel.methods.problem import Problem

SPREADS = (1.0, 2.0, 4.0)
"""The standard deviations of random probes. Those with a spread of one are a sample."""
SAMPLES = 4096
_STEPS = 500
_MOMENTUM, _MEMORY = 0.7, 0.999


def _descend(
    problem: Problem, component: Index, sign: Scalar, start: Vector
) -> tuple[Vector, Bool[Array, ""]]:
    """Adam, towards the surface on the origin's side of it and towards the origin beyond it.

    Only directions are used, so the scale of the margin does not matter. Returns the nearest
    point that was seen beyond the surface, or else the last point, and which of the two.
    The update is written out, as importing optax would add to every first trace of FORM.
    """

    def step(index: Index, state: tuple) -> tuple:
        u, mean, spread, best, least = state
        value, gradient = jax.value_and_grad(margin, argnums=2)(problem, component, u)
        beyond, square = sign * value < 0, jnp.sum(u * u)
        direction = jnp.where(beyond, u, sign * gradient)
        # With no slope to follow, the way back is to the best point, or else to the origin.
        is_lost = ~jnp.isfinite(direction).all() | (direction == 0).all()
        direction = jnp.where(is_lost, u - jnp.where(least < jnp.inf, best, 0), direction)
        direction /= jnp.maximum(jnp.abs(direction).max(), jnp.finfo(u.dtype).tiny)
        direction /= jnp.maximum(jnp.linalg.norm(direction), 1)
        turn = (index + 1).astype(u.dtype)
        mean += (direction - mean) * (1 - _MOMENTUM) / (1 - _MOMENTUM**turn)
        spread += (direction**2 - spread) * (1 - _MEMORY) / (1 - _MEMORY**turn)
        rate = 0.3 / len(u) ** 0.5 * 0.003 ** (turn / _STEPS)
        better = beyond & (square < least)
        best, least = jnp.where(better, u, best), jnp.where(better, square, least)
        return u - rate * mean / (jnp.sqrt(spread) + 1e-8), mean, spread, best, least

    state = start, 0 * start, 0 * start, start, jnp.asarray(jnp.inf, start.dtype)
    u, _, _, best, least = lax.fori_loop(0, _STEPS, step, state)
    return jnp.where(least < jnp.inf, best, u), least < jnp.inf


def approach(
    problem: Problem, signs: Float[Array, "n"], starts: Float[Array, "n starts dim"]
) -> tuple[Float[Array, "n starts dim"], Bool[Array, "n starts"]]:
    """For each component, points near its design points, and which are beyond the surface.

    ``signs`` are those of the margins at the origin. Up to half of the starts give way to the
    nearest of some random probes that lie beyond the surface.
    """
    draws = jax.random.normal(jax.random.key(1), (SAMPLES, problem.dimension), starts.dtype)
    probes = jnp.concatenate([spread * draws for spread in SPREADS])
    beyond = signs * lax.map(problem.components, probes, batch_size=256) < 0
    half = (starts.shape[1] + 1) // 2
    nearness, chosen = lax.top_k(jnp.where(beyond.T, -jnp.sum(probes**2, axis=1), -jnp.inf), half)
    replaced = jnp.where(nearness[..., None] > -jnp.inf, probes[chosen], starts[:, -half:])
    each_start = jax.vmap(functools.partial(_descend, problem), (None, None, 0))
    return jax.vmap(each_start)(jnp.arange(len(starts)), signs, starts.at[:, -half:].set(replaced))


def cost(searches: int) -> int:
    """The evaluations that `approach` takes for so many starts."""
    return len(SPREADS) * SAMPLES + _STEPS * searches
