"""Design points as tangent planes, and their derivatives by implicit differentiation."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrel.methods.design_points.loops import map_where
from jaxrel.methods.design_points.search import Margins, margin

Scalar = Float[Array, ""]
Vector = Float[Array, "dim"]
Index = Int[Array, ""]


class Planes(NamedTuple):
    """The design points ``-beta * normal`` of each component, nearest first.

    A component that never fails has no point and ``beta = inf``; one that always does has ``-inf``.
    """

    beta: Float[Array, "components points"]
    normal: Float[Array, "components points dim"]
    found: Bool[Array, "components points"]


def unit_gradient(problem: Margins, component: Index, u: Vector) -> tuple[Vector, Scalar]:
    """The direction in which a component's margin grows, and how fast it does."""
    gradient = jax.grad(margin, argnums=2)(problem, component, u)
    scale = jax.lax.stop_gradient(jnp.abs(gradient).max())
    length = jnp.sqrt(jnp.sum((gradient / scale) ** 2))
    return gradient / scale / length, scale * length


@jax.custom_jvp
def _plane(
    problem: Margins, component: Index, beta: Scalar, normal: Vector
) -> tuple[Scalar, Vector]:
    return beta, normal


@_plane.defjvp
def _plane_jvp(primals: tuple, tangents: tuple) -> tuple:
    problem, component = primals[:2]
    # Through the function itself, so that higher derivatives see the point move.
    beta, normal = _plane(*primals)
    u = -beta * normal
    # The envelope theorem: to first order, a slide along the surface leaves beta as it is.
    rise = jax.jvp(lambda p: margin(p, component, u), (problem,), (tangents[0],))[1]
    beta_change = rise / unit_gradient(problem, component, u)[1]
    normal_change = _turn(problem, component, beta, normal, tangents[0], beta_change)
    return (beta, normal), (beta_change, normal_change)


# The checkpoint leaves the Hessian to the backward pass, which skips it if only beta is used.
@jax.checkpoint
def _turn(
    problem: Margins, component: Index, beta: Scalar, normal: Vector, change: Margins, rise: Scalar
) -> Vector:
    """The change of the normal, from the condition ``normal = unit_gradient(-beta * normal)``."""

    def direction(problem: Margins, u: Vector) -> Vector:
        return unit_gradient(problem, component, u)[0]

    u = -beta * normal
    bending = jax.jacfwd(direction, argnums=1)(problem, u)
    direct = jax.jvp(direction, (problem, u), (change, -rise * normal))[1]
    return jnp.linalg.solve(jnp.eye(len(u)) + beta * bending, direct)


def at_each(function: Callable[..., Any], planes: Planes) -> Any:
    """``function(component, beta, normal)`` for every plane, in the shape of ``planes.beta``.

    An empty place repeats a point that was found, since NaN would spoil every derivative.
    """
    count, width = planes.beta.shape
    if count == width == 1:
        results = function(np.int32(0), planes.beta[0, 0], planes.normal[0, 0])
        return jax.tree.map(lambda x: x[None, None], results)
    spare = jnp.argmax(planes.found[:, 0])
    beta = jnp.where(planes.found, planes.beta, planes.beta[spare, 0])
    normal = jnp.where(planes.found[..., None], planes.normal, planes.normal[spare, 0])
    component = jnp.where(planes.found, np.arange(count)[:, None], spare)
    columns = component.T, beta.T, jnp.swapaxes(normal, 0, 1)
    results = map_where(planes.found.any(axis=0), jax.vmap(function), *columns)
    return jax.tree.map(lambda x: jnp.swapaxes(x, 0, 1), results)


@jax.jit
def following(problem: Margins, planes: Planes) -> Planes:
    """The same planes, with the derivatives that they have as functions of the problem."""
    planes = jax.lax.stop_gradient(planes)
    beta, normal = at_each(functools.partial(_plane, problem), planes)
    if beta.size == 1:
        return Planes(beta, normal, planes.found)
    found = planes.found
    return Planes(
        jnp.where(found, beta, planes.beta), jnp.where(found[..., None], normal, 0), found
    )
