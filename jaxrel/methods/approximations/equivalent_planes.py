"""The failure probability of a system of half-spaces, by equivalent planes.

Two events at a time are replaced by one plane with the same probability and the same
response to a shift of ``u`` (Gollwitzer and Rackwitz, 1983). A plane ``(beta, normal)``
fails where ``beta + normal · u <= 0``. An equivalent normal is left shorter than one: what
it lacks is the part of the event that no direction explains, and counts as independent.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxrel.methods.approximations.bivariate_normal import (
    clipped,
    inside,
    log_both_exceed,
    log_edge,
    ratio,
)
from jaxrel.methods.design_points.loops import fold_where, scan
from jaxrel.methods.design_points.search import FARTHEST
from jaxrel.methods.design_points.tangent_planes import Planes, Scalar, Vector
from jaxrel.methods.systems.decision_diagram import decision_diagram, series_members
from jaxrel.methods.systems.rules import Gate
from jaxrel.probability.special.standard_normal import log_cdf, log_pdf, ppf_of_log

# Stands for an infinite beta, whose derivatives would be NaN.
NEVER = 2 * FARTHEST
_Plane = tuple[Float[Array, "..."], Float[Array, "... dim"]]


class Equivalent(NamedTuple):
    """One plane for a whole system. Beyond ``FARTHEST``, a beta stands for infinity."""

    beta: Scalar
    normal: Vector
    component_beta: Float[Array, "n"]
    bounds: tuple[Scalar, Scalar] | None
    """Ditlevsen's bounds on pf, for a series system."""


def _product(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision="highest")


def _either(pivot: _Plane, if_failed: _Plane, if_safe: _Plane) -> _Plane:
    """The plane for ``(pivot and if_failed) or (not pivot and if_safe)``: disjoint events."""
    # The last two entries are the complement, which is the accurate one where pf is near 1.
    side, outcome = np.array([1, -1, 1, -1]), np.array([1, 1, -1, -1])
    normals = jnp.stack([if_failed[1], if_safe[1]] * 2)
    a, b = side * pivot[0], outcome * jnp.stack([if_failed[0], if_safe[0]] * 2)
    rho = inside(side * outcome * _product(normals, pivot[1]))
    parts = log_both_exceed(a, b, rho)
    failure, safety = jnp.logaddexp(parts[::2], parts[1::2])
    sign = jnp.where(failure <= safety, 1, -1)
    beta = -sign * ppf_of_log(jnp.where(sign > 0, failure, safety))
    edges = ratio(log_edge(jnp.stack([a, b]), jnp.stack([b, a]), rho), log_pdf(beta))
    edges = jnp.where(outcome == sign, edges, 0)
    normal = sign * jnp.sum(side * edges[0]) * pivot[1] + _product(edges[1], normals)
    # Only rounding, in an event that is all but impossible, makes it longer than one.
    normal *= lax.rsqrt(clipped(jnp.sum(normal**2), 1, jnp.inf))
    return clipped(beta, -NEVER, NEVER), normal


def either_plane(first: _Plane, second: _Plane) -> _Plane:
    """The plane for the failure of one or both."""
    return _either(first, (jnp.full_like(first[0], -NEVER), jnp.zeros_like(first[1])), second)


def _ditlevsen(beta: Float[Array, "n"], normal: Float[Array, "n dim"]) -> Float[Array, "2"]:
    """The logarithms of the bounds of Ditlevsen (1979), for planes in order of beta."""
    single, places = log_cdf(-beta), jnp.arange(len(beta))

    def add(bounds: Array, row: tuple[Array, ...]) -> Array:
        place, own, direction, share = row
        joint = log_both_exceed(jnp.full_like(beta, own), beta, inside(_product(normal, direction)))
        joint = jnp.where(places < place, ratio(joint, single[0]), 0)
        largest = jnp.where(places == jnp.argmax(joint), joint, 0).sum()
        return bounds + jnp.stack([clipped(share - joint.sum(), 0, jnp.inf), share - largest])

    rows = places[1:], beta[1:], normal[1:], jnp.exp(single[1:] - single[0])
    bounds = fold_where(beta[1:] < NEVER, add, jnp.ones(2, beta.dtype), rows)
    return clipped(single[0] + jnp.log(bounds), -jnp.inf, 0)


def _union(
    beta: Float[Array, "n"], normal: Float[Array, "n dim"]
) -> tuple[Scalar, Vector, tuple[Scalar, Scalar]]:
    """The plane for the failure of any of these, and bounds on its probability."""
    order = jnp.argsort(lax.stop_gradient(beta))
    beta, normal = beta[order], normal[order]
    joined, direction = fold_where(
        beta[1:] < NEVER,
        lambda rest, plane: either_plane(plane, rest),
        (beta[0], normal[0]),
        (beta[1:], normal[1:]),
    )
    lower, upper = _ditlevsen(beta, normal)
    # The bounds are exact for these planes and the equivalent plane is not. Near pf = 1 they
    # are lost in rounding, and for two planes they only repeat it.
    if len(beta) > 2:
        rare = (joined > 0) & (beta[2] < NEVER)
        bounded = clipped(log_cdf(-jnp.where(rare, joined, 1)), lower, upper)
        joined = jnp.where(rare, -ppf_of_log(jnp.where(rare, bounded, -1)), joined)
    return joined, direction, (jnp.exp(lower), jnp.exp(upper))


def _component(
    beta: Float[Array, "n"], normal: Float[Array, "n dim"], found: Bool[Array, "n"]
) -> _Plane:
    """The plane for all design points of one component."""
    # Seen from an origin that fails, it is the safe regions that add up.
    sign = jnp.where(beta[0] < 0, -1, 1)
    distance = jnp.where(found, sign * beta, NEVER)
    joined, direction, _ = _union(distance, sign * normal)
    several = found[1:].any()
    return jnp.where(several, sign * joined, beta[0]), jnp.where(
        several, sign * direction, normal[0]
    )


def _finite(planes: Planes) -> Planes:
    normal = jnp.where(planes.found[..., None], planes.normal, 0)
    return Planes(clipped(planes.beta, -NEVER, NEVER), normal, planes.found)


@jax.jit
def _component_planes(planes: Planes) -> _Plane:
    """One plane for each component, which counts all its design points."""
    beta, normal, found = _finite(planes)
    if beta.shape[1] == 1:
        return beta[:, 0], normal[:, 0]
    return jax.vmap(_component)(beta, normal, found)


def _by_diagram(rule: Gate, beta: Float[Array, "n"], normal: Float[Array, "n dim"]) -> _Plane:
    """Any rule, split on one component after another so that none counts twice."""
    nodes = decision_diagram(rule)
    betas = jnp.zeros(len(nodes) + 2, beta.dtype).at[:2].set(np.array([NEVER, -NEVER]))
    normals = jnp.zeros((len(betas), normal.shape[1]), beta.dtype)

    def add(known: _Plane, node: tuple[Array, Array]) -> tuple[_Plane, None]:
        place, (pivot, failed, safe) = node
        branches = [(known[0][branch], known[1][branch]) for branch in (failed, safe)]
        plane = _either((beta[pivot], normal[pivot]), *branches)
        return (known[0].at[place].set(plane[0]), known[1].at[place].set(plane[1])), None

    (betas, normals), _ = scan(add, (betas, normals), (np.arange(2, len(betas)), nodes))
    return betas[-1], normals[-1]


@functools.partial(jax.jit, static_argnums=0)
def _system_plane(rule: Gate, planes: Planes) -> Equivalent:
    """The plane for a system whose components fail beyond their tangent planes."""
    beta, normal = _component_planes(planes)
    members = series_members(rule)
    if members is None:
        return Equivalent(*_by_diagram(rule, beta, normal), beta, None)
    # Each design point enters on its own, unless its component fails at the origin.
    each = _finite(planes)
    whole = each.beta[:, :1] < 0
    first = np.arange(each.beta.shape[1]) == 0
    betas = jnp.where(whole, jnp.where(first, beta[:, None], NEVER), each.beta)
    betas = jnp.where(first | each.found, betas, NEVER)
    normals = jnp.where(whole[..., None], normal[:, None], each.normal)
    joined, direction, bounds = _union(
        betas[members].ravel(), normals[members].reshape(-1, normal.shape[1])
    )
    return Equivalent(joined, direction, beta, bounds)


def combine(rule: Gate, planes: Planes) -> Equivalent:
    """One plane for all design points of all components."""
    if len(planes.beta) > 1:
        return _system_plane(rule, planes)
    if planes.beta.size == 1:
        return Equivalent(planes.beta[0, 0], planes.normal[0, 0], planes.beta[0], None)
    beta, normal = _component_planes(planes)
    return Equivalent(beta[0], normal[0], beta, None)
