"""Design points as tangent planes, and their derivatives by implicit differentiation."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.methods.design_points.search import margin
from jaxrel.methods.problem import Problem
from jaxrel.probability.arrays import Array


class Planes(NamedTuple):
    """The design points ``-beta * normal`` of each component, nearest first.

    ``beta`` and ``found`` have the shape (components, points), and ``normal`` has one more
    axis. A component that never fails has no point and ``beta = inf``; one that always
    does has ``-inf``.
    """

    beta: Array
    normal: Array
    found: Array


def unit_gradient(problem: Problem, component: Array, u: Array) -> tuple[Array, Array]:
    """The direction in which a component's margin grows, and how fast it does."""
    gradient = jax.grad(margin, argnums=2)(problem, component, u)
    scale = jax.lax.stop_gradient(jnp.abs(gradient).max())
    length = jnp.sqrt(jnp.sum((gradient / scale) ** 2))
    return gradient / scale / length, scale * length


@jax.custom_jvp
def _plane(problem: Problem, component: Array, beta: Array, normal: Array) -> tuple[Array, Array]:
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
    problem: Problem, component: Array, beta: Array, normal: Array, change: Problem, rise: Array
) -> Array:
    """The change of the normal, from the condition ``normal = unit_gradient(-beta * normal)``."""

    def direction(problem: Problem, u: Array) -> Array:
        return unit_gradient(problem, component, u)[0]

    u = -beta * normal
    bending = jax.jacfwd(direction, argnums=1)(problem, u)
    direct = jax.jvp(direction, (problem, u), (change, -rise * normal))[1]
    return jnp.linalg.solve(jnp.eye(len(u)) + beta * bending, direct)


def at_each(function: functools.partial, planes: Planes) -> tuple:
    """``function(component, beta, normal)`` for every plane, in the shape of ``planes.beta``.

    An empty place repeats a point that was found, since NaN would spoil every derivative.
    """
    shape = planes.beta.shape
    beta, normal = planes.beta.ravel(), planes.normal.reshape(planes.beta.size, -1)
    if beta.size == 1:
        results = function(np.int32(0), beta[0], normal[0])
        return jax.tree.map(lambda x: x[None, None], results)
    found = planes.found.ravel()
    place = jnp.where(found, jnp.arange(beta.size), jnp.argmax(found))
    results = jax.vmap(function)(place // shape[1], beta[place], normal[place])
    return jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]), results)


@jax.jit
def following(problem: Problem, planes: Planes) -> Planes:
    """The same planes, with the derivatives that they have as functions of the problem."""
    planes = jax.lax.stop_gradient(planes)
    beta, normal = at_each(functools.partial(_plane, problem), planes)
    if beta.size == 1:
        return Planes(beta, normal, planes.found)
    found = planes.found
    return Planes(
        jnp.where(found, beta, planes.beta), jnp.where(found[..., None], normal, 0), found
    )
