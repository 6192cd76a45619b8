"""The second-order reliability method."""

import functools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.errors import InputError
from jaxrel.methods.approximations.approximation import combine, linearise, report, tail
from jaxrel.methods.design_points.search import irregular
from jaxrel.methods.design_points.tangent_planes import Planes, at_each, following, unit_gradient
from jaxrel.methods.devices import kernel
from jaxrel.methods.problem import Evidence, Problem
from jaxrel.methods.result import Result, Status, warn
from jaxrel.methods.statement import state
from jaxrel.methods.systems.decision_diagram import series_members
from jaxrel.probability.arrays import Array, is_traced, namespace
from jaxrel.probability.model import Model
from jaxrel.probability.standard_normal import log_cdf, log_pdf, ppf_of_log

# A kink is looked for this far to either side, as a turn that the Hessian does not explain.
_PROBE = 0.02
_TURN = 0.01
_DISAGREEMENT = 0.1
_KINK = (
    "SORM does not hold: the surface{of} has a kink at the design point or next to it, so its "
    "curvature there says nothing. Use a sampling method, such as jr.reliability."
)
_CURVED = (
    "SORM does not hold: the surface{of} curves round the origin so sharply that 1 + beta * "
    "kappa is not positive, or so nearly zero that the formula gives no probability. Use a "
    "sampling method, such as jr.reliability."
)


class _Paraboloid(NamedTuple):
    """The reliability index by each formula, NaN where it does not hold, and what it rests on."""

    hohenbichler: Array
    breitung: Array
    tvedt: Array
    curvatures: Array
    smooth: Array


def sorm(
    model: Model, limit_state: Any, given: Iterable[Evidence] = (), *, starts: int | None = None
) -> Result:
    """The reliability from the paraboloid that fits the surface at the design point.

    The result is that of Hohenbichler and Rackwitz (1988),
    ``pf = Φ(-b) ∏ (1 + kappa φ(b) / Φ(-b)) ** -0.5``, where ``b`` is the beta of FORM.
    If the medians fail, the formula gives the probability of the safe side instead.

    Parameters
    ----------
    model, limit_state, given, starts
        As for `form`. A system must be a series system.

    Returns
    -------
    Result
        ``alpha`` and ``design_point`` are those of FORM. ``details`` has ``beta`` and ``pf``
        under each of ``"form"``, ``"breitung"``, ``"hohenbichler"`` and ``"tvedt"`` (NaN if
        that formula does not hold), and the principal ``"curvatures"`` at the nearest design
        point in rising order. A positive curvature makes the failure region smaller.

    Raises
    ------
    InputError
        If there is evidence, or a system is not a series system.
    ReliabilityError
        If FORM does not converge, the surface has a kink, or ``1 + beta * kappa <= 0``.
        In a batch that case alone is NaN, with its ``status``.
    """
    return state(model, limit_state, given).run(lambda problem: solve_sorm(problem, starts)[0])


def _bending(problem: Problem, component: Array, u: Array, normal: Array) -> Array:
    """The Hessian over the slope, within the tangent plane. It is zero along the normal."""
    turn = jax.jacfwd(lambda u: unit_gradient(problem, component, u)[0])(u)
    return turn - jnp.sum(turn * normal, axis=1)[:, None] * normal


def _is_smooth(problem: Problem, component: Array, u: Array, normal: Array, bend: Array) -> Array:
    aside = irregular(len(u))
    aside = _PROBE * (aside - jnp.sum(aside * normal) * normal)
    steps = jnp.stack([aside, -aside])
    turns = jax.vmap(lambda step: unit_gradient(problem, component, u + step)[0])(steps) - normal
    expected = jnp.sum(bend * steps[:, None], axis=2)
    allowed = _TURN**2 + jnp.sum(expected**2, axis=1) / 4
    return jnp.all(jnp.sum((turns - expected) ** 2, axis=1) < allowed) & jnp.isfinite(bend).all()


def _principal(bend: Array, normal: Array) -> Array:
    """The eigenvalues in the tangent plane, from a reflection of the normal onto the last axis."""
    mirror = normal.at[-1].add(jnp.where(normal[-1] < 0, -1, 1))
    basis = (jnp.eye(len(normal)) - 2 * jnp.outer(mirror, mirror) / jnp.sum(mirror**2))[:-1]
    within = jnp.einsum("ij,jk,lk->il", basis, bend, basis, precision="highest")
    return jnp.linalg.eigvalsh(within) if len(within) else jnp.zeros(0, bend.dtype)


def _paraboloid(problem: Problem, component: Array, beta: Array, normal: Array) -> _Paraboloid:
    u = -beta * normal
    bend = _bending(problem, component, u, normal)
    # The formulae are for the side away from the origin.
    sign = jnp.where(beta < 0, -1, 1)
    distance = sign * beta
    log_tail = log_cdf(-distance)
    hazard = jnp.exp(log_pdf(distance) - log_tail)

    def index(log_factor: Array) -> Array:
        return -sign * ppf_of_log(log_tail + log_factor)

    # A determinant has derivatives where eigenvalues coincide, and this one is NaN unless
    # every factor is positive. The hazard exceeds the distance, so that covers Breitung's.
    root = jnp.linalg.cholesky(jnp.eye(len(u)) + sign * hazard * bend)
    hohenbichler = index(-jnp.log(jnp.diagonal(root)).sum())

    curvatures = _principal(bend, normal)
    breitung, shifted, rotated = (
        -jnp.log(1 + sign * (distance + shift) * curvatures).sum() / 2 for shift in (0, 1, 1j)
    )
    rest = 1 - jnp.exp(shifted - breitung) + (distance + 1) * (1 - jnp.exp(rotated - breitung).real)
    tvedt = breitung + jnp.log1p((distance - hazard) * rest)
    smooth = _is_smooth(problem, component, *jax.lax.stop_gradient((u, normal, bend)))
    return _Paraboloid(hohenbichler, index(breitung), index(tvedt), curvatures, smooth)


@kernel(quick=True)
def _fit(problem: Problem, planes: Planes) -> _Paraboloid:
    return _Paraboloid(*at_each(functools.partial(_paraboloid, problem), planes))


def _moved(planes: Planes, beta: Array) -> Planes:
    """The planes at the distances at which they have their paraboloids' probabilities."""
    if beta.size > 1:
        beta = namespace(planes, beta).where(planes.found, beta, planes.beta)
    return planes._replace(beta=beta)


def solve_sorm(problem: Problem, starts: int | None = None) -> tuple[Result, Planes]:
    """The finished result, and the design points for `sorm_beta_at`."""
    if series_members(problem.rule) is None:
        raise InputError(
            "SORM cannot take a system with '&' or at_least: its failure region has corners. "
            "Use FORM or a sampling method."
        )
    found = linearise(problem, starts, "SORM")
    planes = found.planes
    xp = namespace(planes)
    fit = _fit(problem, planes)
    details: dict[str, Any] = {}
    for name in ("form", "breitung", "hohenbichler", "tvedt"):
        beta = combine(problem, _moved(planes, getattr(fit, name, planes.beta))).beta
        details[name] = {"beta": beta, "pf": tail(beta)}
    curvatures = xp.where(planes.found[:, :1], fit.curvatures[:, 0], np.nan)
    details["curvatures"] = curvatures[0] if problem.component_count == 1 else curvatures
    # Once the far side has the larger probability, the expansion has lost its footing.
    holds = xp.isfinite(fit.hohenbichler) & (fit.hohenbichler * xp.sign(planes.beta) > -0.5)
    refusals = {
        Status.NOT_CONVERGED: ((planes.found & ~fit.smooth).any(axis=1), _KINK),
        Status.CURVATURE: ((planes.found & ~holds).any(axis=1), _CURVED),
    }
    result = report(problem, found, _moved(planes, fit.hohenbichler), "sorm", details, refusals)
    if not is_traced(result):
        _warn_of_disagreement(result)
    return result, planes


def _warn_of_disagreement(result: Result) -> None:
    side = -1 if result.beta < 0 else 1
    own, other = (tail(side * result.details[name]["beta"]) for name in ("hohenbichler", "tvedt"))
    if not abs(other - own) <= _DISAGREEMENT * own:
        tvedt = result.details["tvedt"]["pf"]
        warn(
            f"The surface is so curved that the SORM formulae disagree: Hohenbichler's gives pf = "
            f"{result.pf:.3g} and Tvedt's {'none' if np.isnan(tvedt) else f'{tvedt:.3g}'}. "
            "Check the result by sampling."
        )


@jax.jit
def sorm_beta_at(problem: Problem, points: Planes) -> Array:
    """The beta of `solve_sorm` for the same problem, with its derivatives and no search."""
    planes = following(problem, points)
    return combine(problem, _moved(planes, _fit(problem, planes).hohenbichler)).beta
