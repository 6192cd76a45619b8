"""The joint design point: the nearest point to the origin at which several limits all hold.

Each pass replaces the limits by their tangent planes and steps to the nearest point within
those. For one limit that is the step of Hasofer and Lind (1974) and Rackwitz and Fiessler (1978).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

_LONGEST_STEP = 6.0

Limits = Callable[[Float[Array, "dim"]], Float[Array, "limits"]]
"""Margins at a point. A limit holds where its margin is at most zero."""
Needed = Callable[[Float[Array, "limits"]], Bool[Array, "limits"]]
"""Which limits must hold, from the distances to them."""


class JointPoint(NamedTuple):
    """Where a search has ended. That is a design point only if ``converged``."""

    u: Float[Array, "dim"]
    normals: Float[Array, "limits dim"]
    """The unit gradients. Zero where a limit has no slope."""
    gaps: Float[Array, "limits"]
    """How far each limit is from holding, to first order. Negative if it holds with room."""
    multipliers: Float[Array, "limits"]
    """Positive for the active limits, with ``u = -multipliers @ normals``."""
    converged: Bool[Array, ""]
    passes: Int[Array, ""]
    bend: Float[Array, ""]
    """``-beta * kappa`` along the last step: near one if the surface bends round the origin."""


def multipliers_of(
    normals: Float[Array, "limits dim"], offsets: Float[Array, "limits"]
) -> Float[Array, "limits"]:
    """Those of the nearest point with ``offsets + normals @ u <= 0``.

    Principal pivoting (Murty, 1974) solves this exactly, also in a thin wedge, where iterations
    crawl. If the planes enclose nothing, some multipliers are huge.
    """
    count = len(offsets)
    slack = 1e-10 if offsets.dtype == jnp.float64 else 1e-5
    gram = jnp.sum(normals[:, None] * normals, axis=-1) + slack * jnp.eye(count)
    if count == 1:
        return jnp.maximum(offsets, 0) / gram[0]

    def pivot(state: tuple[Array, ...]) -> tuple[Array, ...]:
        table, values, active, turn = state
        chosen = jnp.arange(count) == jnp.argmin(values)
        row = jnp.sum(jnp.where(chosen[:, None], table, 0), axis=0)
        column = jnp.sum(jnp.where(chosen, table, 0), axis=1)
        inverse = 1 / jnp.sum(jnp.where(chosen, row, 0))
        row, value = jnp.where(chosen, 1, -row) * inverse, -values.min() * inverse
        table = jnp.where(chosen[:, None], row, jnp.where(chosen, 0, table) + column[:, None] * row)
        return table, jnp.where(chosen, value, values + column * value), active ^ chosen, turn + 1

    def is_violated(state: tuple[Array, ...]) -> Array:
        return (state[1].min() < -slack) & (state[3] < 3 * count)

    start: tuple[Array, ...] = gram, -offsets, jnp.zeros(count, bool), jnp.int32(0)
    _, values, active, _ = lax.while_loop(is_violated, pivot, start)
    return jnp.where(active, jnp.maximum(values, 0), 0)


def tangent_planes(
    limits: Limits, u: Float[Array, "dim"]
) -> tuple[Float[Array, "limits dim"], Float[Array, "limits"]]:
    """The `JointPoint.normals` and `JointPoint.gaps` at any point."""
    values, pull_back = jax.vjp(limits, u)
    (slopes,) = jax.vmap(pull_back)(jnp.eye(len(values), dtype=values.dtype))
    # In float32 the square of a gradient overflows in everyday units.
    scale = 1 if u.dtype == jnp.float64 else jnp.abs(slopes).max(axis=1, keepdims=True)
    lengths = scale * jnp.sqrt(jnp.sum((slopes / scale) ** 2, axis=1, keepdims=True))
    is_flat = (slopes == 0).all(axis=1) | jnp.isinf(values)
    gaps = jnp.where(is_flat, jnp.where(values <= 0, -jnp.inf, jnp.inf), values / lengths[:, 0])
    gaps = jnp.where(jnp.isnan(values), jnp.nan, gaps)
    return jnp.where(is_flat[:, None], 0, slopes / lengths), gaps


def joint_point(
    limits: Limits,
    start: Float[Array, "dim"],
    tolerance: float,
    most_passes: int,
    needed: Needed | None = None,
) -> JointPoint:
    """A search from one start, for use within a kernel. It has no derivative.

    All limits must hold, unless ``needed`` chooses among them at each pass.
    """
    State = tuple[JointPoint, Array, Array, Array]

    def advance(state: State) -> State:
        point, last, last_whole, damping = state
        u = jnp.where(point.passes == 0, start, point.u + last)
        normals, gaps = tangent_planes(limits, u)
        used = (gaps != -jnp.inf) & (True if needed is None else needed(gaps))
        planes = jnp.where(used[:, None], normals, 0)
        offsets = jnp.where(used, gaps - jnp.sum(planes * u, axis=1), -1)
        multipliers = multipliers_of(planes, offsets)
        step = -jnp.sum(multipliers[:, None] * planes, axis=0) - u
        length = jnp.sqrt(jnp.sum(step**2))
        is_lost = ~jnp.isfinite(length + offsets.sum())
        arrived = ~is_lost & (jnp.maximum(length, jnp.where(used, gaps, 0).max()) <= tolerance)
        # A step that undoes the last one shows a surface too curved for full steps.
        is_undone = (jnp.sum(step * last) < 0) & (point.passes > 0)
        damping = jnp.where(is_undone, damping / 2, jnp.minimum(1.3 * damping, 1))
        taken = step * damping * jnp.minimum(1, _LONGEST_STEP / length)
        taken = jnp.where(is_lost, -jnp.where(jnp.sum(last * u) > 0, last, -last) / 2, taken)
        # A whole step leaves this share of the way to the design point.
        bend = 1 + jnp.sum((step - last_whole) * last) / jnp.sum(last**2)
        bend = jnp.where(point.passes > 0, bend, 0)
        point = JointPoint(u, normals, gaps, multipliers, arrived, point.passes + 1, bend)
        return point, taken, step, damping

    def goes_on(state: State) -> Array:
        return ~state[0].converged & (state[0].passes < most_passes)

    blank = jnp.zeros(jax.eval_shape(limits, start).shape, start.dtype)
    one, no = jnp.ones((), start.dtype), jnp.bool_(False)
    first = JointPoint(start, jnp.outer(blank, start), blank, blank, no, jnp.int32(0), one)
    # The way from the origin stands for the last step, to go back along if the start is NaN.
    return lax.while_loop(goes_on, advance, (first, start, start, one))[0]
