"""The curvature of a surface at its design point, and the formulae of SORM for one limit."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxrel.methods.design_points.search import Margins, irregular
from jaxrel.methods.design_points.tangent_planes import Index, Scalar, Vector, unit_gradient
from jaxrel.probability.special.standard_normal import log_cdf, log_pdf, ppf_of_log

Matrix = Float[Array, "dim dim"]
# A kink is looked for this far to either side, as a turn that the Hessian does not explain.
_PROBE = 0.02
_TURN = 0.01


class Paraboloid(NamedTuple):
    """The reliability index by each formula, NaN where it does not hold, and what it rests on."""

    hohenbichler: Float[Array, "..."]
    breitung: Float[Array, "..."]
    tvedt: Float[Array, "..."]
    curvatures: Float[Array, "... n"]
    is_smooth: Bool[Array, "..."]


def bending(
    problem: Margins, component: Index, beta: Scalar, normal: Vector
) -> tuple[Matrix, Bool[Array, ""]]:
    """The Hessian over the slope within the tangent plane, and whether the surface is smooth."""
    u = -beta * normal
    turn = jax.jacfwd(lambda u: unit_gradient(problem, component, u)[0])(u)
    bend = turn - jnp.sum(turn * normal, axis=1)[:, None] * normal
    return bend, _is_smooth(*jax.lax.stop_gradient((problem, component, u, normal, bend)))


def _is_smooth(
    problem: Margins, component: Index, u: Vector, normal: Vector, bend: Matrix
) -> Bool[Array, ""]:
    aside = jnp.asarray(irregular(len(u)))
    aside = _PROBE * (aside - jnp.sum(aside * normal) * normal)
    steps = jnp.stack([aside, -aside])
    turns = jax.vmap(lambda step: unit_gradient(problem, component, u + step)[0])(steps) - normal
    expected = jnp.sum(bend * steps[:, None], axis=2)
    allowed = _TURN**2 + jnp.sum(expected**2, axis=1) / 4
    return jnp.all(jnp.sum((turns - expected) ** 2, axis=1) < allowed) & jnp.isfinite(bend).all()


def log_correction(bend: Matrix) -> Scalar:
    """``log det(I + bend) ** -0.5``, which is NaN unless every factor is positive.

    Unlike the eigenvalues, a determinant has derivatives where they coincide.
    """
    return -jnp.log(jnp.diagonal(jnp.linalg.cholesky(jnp.eye(len(bend)) + bend))).sum()


def _principal(bend: Matrix, normal: Vector) -> Float[Array, "n"]:
    """The eigenvalues in the tangent plane, from a reflection of the normal onto the last axis."""
    mirror = normal.at[-1].add(jnp.where(normal[-1] < 0, -1, 1))
    basis = (jnp.eye(len(normal)) - 2 * jnp.outer(mirror, mirror) / jnp.sum(mirror**2))[:-1]
    within = jnp.einsum("ij,jk,lk->il", basis, bend, basis, precision="highest")
    return jnp.linalg.eigvalsh(within) if len(within) else jnp.zeros(0, bend.dtype)


def paraboloid(problem: Margins, component: Index, beta: Scalar, normal: Vector) -> Paraboloid:
    bend, is_smooth = bending(problem, component, beta, normal)
    # The formulae are for the side away from the origin.
    sign = jnp.where(beta < 0, -1, 1)
    distance = sign * beta
    log_tail = log_cdf(-distance)
    hazard = jnp.exp(log_pdf(distance) - log_tail)

    def index(log_factor: Array) -> Array:
        return -sign * ppf_of_log(log_tail + log_factor)

    # The hazard exceeds the distance, so where this formula holds, Breitung's does too.
    hohenbichler = index(log_correction(sign * hazard * bend))
    curvatures = _principal(bend, normal)
    breitung, shifted, rotated = (
        -jnp.log(1 + sign * (distance + shift) * curvatures).sum() / 2 for shift in (0, 1, 1j)
    )
    rest = 1 - jnp.exp(shifted - breitung) + (distance + 1) * (1 - jnp.exp(rotated - breitung).real)
    tvedt = breitung + jnp.log1p((distance - hazard) * rest)
    breitung, tvedt = index(jnp.stack([breitung, tvedt]))
    return Paraboloid(hohenbichler, breitung, tvedt, curvatures, is_smooth)
