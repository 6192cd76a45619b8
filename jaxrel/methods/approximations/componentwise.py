"""FORM and SORM with each component linearised at its own design points.

That suits one limit state and series systems, which fail where a single component does.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxrel.methods.approximations.equivalent_planes import combine
from jaxrel.methods.approximations.estimate import Estimate, Fault, worst_fault
from jaxrel.methods.approximations.paraboloids import Paraboloid, paraboloid
from jaxrel.methods.design_points.loops import zeros_for
from jaxrel.methods.design_points.multi_start import DesignPoints, design_points
from jaxrel.methods.design_points.screening import can_screen, screen
from jaxrel.methods.design_points.tangent_planes import Planes, at_each, following
from jaxrel.methods.devices import anywhere, in_chunks
from jaxrel.methods.problem import Problem
from jaxrel.methods.result import Status
from jaxrel.methods.systems.decision_diagram import members
from jaxrel.probability.special.standard_normal import cdf


def used(problem: Problem) -> np.ndarray:
    """Which components the rule names."""
    return np.bincount(members(problem.rule), minlength=problem.component_count) > 0


def _moved(planes: Planes, beta: Float[Array, "n points"]) -> Planes:
    """The planes at the distances at which they have their paraboloids' probabilities."""
    return planes._replace(
        beta=beta if beta.size == 1 else jnp.where(planes.found, beta, planes.beta)
    )


def _other_formulae(problem: Problem, planes: Planes, fit: Paraboloid) -> dict[str, Any]:
    distances = jnp.stack([planes.beta, fit.breitung, fit.tvedt])
    betas = jax.vmap(lambda beta: combine(problem.rule, _moved(planes, beta)).beta)(distances)
    named = zip(("form", "breitung", "tvedt"), betas, cdf(-betas), strict=True)
    curvatures = jnp.where(planes.found[:, :1], fit.curvatures[:, 0], jnp.nan)
    details: dict[str, Any] = {name: {"beta": beta, "pf": pf} for name, beta, pf in named}
    return details | {"curvatures": curvatures[0] if len(curvatures) == 1 else curvatures}


def estimate(problem: Problem, points: DesignPoints, second_order: bool) -> Estimate:
    """The estimate at these points, with the derivatives that it has as they move."""
    planes, is_used = following(problem, points.planes), used(problem)
    checks = [
        (points.status == int(Status.NOT_CONVERGED), Fault.NOT_CONVERGED),
        (points.status == int(Status.ZERO_GRADIENT), Fault.ZERO_GRADIENT),
        (points.status == int(Status.NOT_A_NUMBER), Fault.NOT_A_NUMBER),
        (points.status == int(Status.CURVATURE), Fault.CROWDED),
    ]
    details: dict[str, Any] = {}
    if second_order:
        fit = at_each(functools.partial(paraboloid, problem), planes)
        # Once the far side has the larger probability, the expansion has lost its footing.
        holds = jnp.isfinite(fit.hohenbichler) & (fit.hohenbichler * jnp.sign(planes.beta) > -0.5)
        checks.append(((planes.found & ~fit.is_smooth).any(axis=1), Fault.KINK))
        checks.append(((planes.found & ~holds).any(axis=1), Fault.TOO_CURVED))
        details = _other_formulae(problem, planes, fit)
    system = combine(problem.rule, _moved(planes, fit.hohenbichler) if second_order else planes)
    if system.bounds is not None:
        details["ditlevsen_bounds"] = system.bounds

    is_located = is_used & planes.found[:, 0]
    nearest = -jnp.where(is_located, planes.beta[:, 0], 0)[:, None] * planes.normal[:, 0]
    weakest = jnp.argmin(jnp.where(is_located, planes.beta[:, 0], jnp.inf))
    faults = worst_fault(*checks)
    return Estimate(
        beta=system.beta,
        normal=system.normal,
        # Opposite design points would cancel in the equivalent normal.
        direction=planes.normal[0, 0] if len(nearest) == 1 else system.normal,
        u=nearest[0] if len(nearest) == 1 else nearest[weakest],
        fault=jnp.where(is_used, faults, 0).max(),
        component_beta=system.component_beta,
        component_fault=faults,
        evaluations=points.evaluations,
        details=details,
    )


def _widened(points: DesignPoints, width: int) -> DesignPoints:
    def pad(x: Array, value: float) -> Array:
        room = [(0, width - 1 if axis == 1 else 0) for axis in range(x.ndim)]
        return jnp.pad(x, room, constant_values=value)

    beta, normal, found = points.planes
    return points._replace(planes=Planes(pad(beta, jnp.inf), pad(normal, 0), pad(found, False)))


def search_and_estimate(
    problem: Problem, starts: int | None, second_order: bool
) -> tuple[Estimate, DesignPoints]:
    """The whole analysis as one program, in which a batch pays only for the starts it needs."""
    from_all = functools.partial(design_points, count=starts, descends=True)
    if not can_screen(problem, starts):
        points = in_chunks(from_all)(problem)
        return estimate(problem, points, second_order), points
    first, doubt = screen(problem, probes=starts is None)
    width = zeros_for(from_all, problem).planes.beta.shape[1]

    def settle(problem: Problem, first: DesignPoints, doubt: Bool[Array, ""]) -> DesignPoints:
        return lax.cond(doubt, lambda: from_all(problem), lambda: _widened(first, width))

    if width == 1:
        points = lax.cond(
            anywhere(doubt), lambda: in_chunks(settle)(problem, first, doubt), lambda: first
        )
        return estimate(problem, points, second_order), points

    at = functools.partial(estimate, second_order=second_order)

    def thorough() -> tuple[Estimate, DesignPoints]:
        points = in_chunks(settle)(problem, first, doubt)
        # Even when not taken, this branch would fill arrays with all that its reverse pass needs.
        return jax.checkpoint(at, prevent_cse=False)(problem, points), points

    return lax.cond(anywhere(doubt), thorough, lambda: (at(problem, first), _widened(first, width)))
