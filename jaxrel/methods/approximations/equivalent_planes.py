"""The failure probability of a system of half-spaces, by equivalent planes.

Two events at a time are replaced by one plane with the same probability and the same
response to a shift of ``u`` (Gollwitzer and Rackwitz, 1983). A plane ``(beta, normal)``
fails where ``beta + normal · u <= 0``. An equivalent normal is left shorter than one: what
it lacks is the part of the event that no direction explains, and counts as independent.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.methods.approximations.bivariate_normal import inside, log_both_exceed, log_edge, ratio
from jaxrel.methods.design_points.search import FARTHEST
from jaxrel.methods.design_points.tangent_planes import Planes
from jaxrel.methods.devices import kernel
from jaxrel.methods.systems.decision_diagram import decision_diagram, series_members
from jaxrel.methods.systems.rules import Gate
from jaxrel.probability.arrays import Array
from jaxrel.probability.standard_normal import log_cdf, log_pdf, ppf_of_log

# Stands for an infinite beta, whose derivatives would be NaN.
NEVER = 2 * FARTHEST
_Plane = tuple[Array, Array]


class Equivalent(NamedTuple):
    """One plane for a whole system. Beyond ``FARTHEST``, a beta stands for infinity."""

    beta: Array
    normal: Array
    component_beta: Array
    bounds: tuple[Array, Array] | None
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
    normal *= lax.rsqrt(jnp.maximum(jnp.sum(normal**2), 1))
    return jnp.clip(beta, -NEVER, NEVER), normal


def either_plane(first: _Plane, second: _Plane) -> _Plane:
    """The plane for the failure of one or both."""
    return _either(first, (jnp.full_like(first[0], -NEVER), jnp.zeros_like(first[1])), second)


def _ditlevsen(beta: Array, normal: Array) -> tuple[Array, Array]:
    """The logarithms of the bounds of Ditlevsen (1979), for planes in order of beta."""
    single = log_cdf(-beta)
    rho = inside(_product(normal, normal.T))

    def with_earlier(row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        index, own, correlations = row
        joint = log_both_exceed(jnp.full_like(beta, own), beta, correlations)
        joint = jnp.where(jnp.arange(len(beta)) < index, ratio(joint, single[0]), 0)
        return joint.sum(), joint.max()

    total, largest = lax.map(with_earlier, (jnp.arange(len(beta)), beta, rho))
    share = jnp.exp(single - single[0])
    lower, upper = jnp.maximum(share - total, 0).sum(), (share - largest).sum()
    return single[0] + jnp.log(lower), jnp.minimum(single[0] + jnp.log(upper), 0)


def _union(beta: Array, normal: Array) -> tuple[Array, Array, tuple[Array, Array]]:
    """The plane for the failure of any of these, and bounds on its probability."""
    order = jnp.argsort(lax.stop_gradient(beta))
    beta, normal = beta[order], normal[order]
    (joined, direction), _ = lax.scan(
        lambda rest, plane: (either_plane(plane, rest), None),
        (beta[0], normal[0]),
        (beta[1:], normal[1:]),
    )
    lower, upper = _ditlevsen(beta, normal)
    # The bounds are exact for these planes and the equivalent plane is not. Near pf = 1 they
    # are lost in rounding, and for two planes they only repeat it.
    if len(beta) > 2:
        rare = joined > 0
        bounded = jnp.clip(log_cdf(-jnp.where(rare, joined, 1)), lower, upper)
        joined = jnp.where(rare, -ppf_of_log(jnp.where(rare, bounded, -1)), joined)
    return joined, direction, (jnp.exp(lower), jnp.exp(upper))


def _component(beta: Array, normal: Array, found: Array) -> _Plane:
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
    return Planes(jnp.clip(planes.beta, -NEVER, NEVER), normal, planes.found)


@kernel(quick=True)
def component_planes(planes: Planes) -> _Plane:
    """One plane for each component, which counts all its design points."""
    beta, normal, found = _finite(planes)
    if beta.shape[1] == 1:
        return beta[:, 0], normal[:, 0]
    return jax.vmap(_component)(beta, normal, found)


def _by_diagram(rule: Gate, beta: Array, normal: Array) -> _Plane:
    """Any rule, split on one component after another so that none counts twice."""
    nodes = decision_diagram(rule)
    betas = jnp.zeros(len(nodes) + 2, beta.dtype).at[:2].set(np.array([NEVER, -NEVER]))
    normals = jnp.zeros((len(betas), normal.shape[1]), beta.dtype)

    def add(known: _Plane, node: tuple[Array, Array]) -> tuple[_Plane, None]:
        place, (pivot, failed, safe) = node
        branches = [(known[0][branch], known[1][branch]) for branch in (failed, safe)]
        plane = _either((beta[pivot], normal[pivot]), *branches)
        return (known[0].at[place].set(plane[0]), known[1].at[place].set(plane[1])), None

    (betas, normals), _ = lax.scan(add, (betas, normals), (np.arange(2, len(betas)), nodes))
    return betas[-1], normals[-1]


@kernel("rule", quick=True)
def system_plane(rule: Gate, planes: Planes) -> Equivalent:
    """The plane for a system whose components fail beyond their tangent planes."""
    beta, normal = component_planes(planes)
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
    joined, direction, bounds = _union(betas[members].ravel(), jnp.concatenate(normals[members]))
    return Equivalent(joined, direction, beta, bounds)
