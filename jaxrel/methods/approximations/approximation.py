"""What FORM and SORM share: from a problem to its design points, and from those to a result."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.errors import InputError
from jaxrel.methods import precision
from jaxrel.methods.approximations.equivalent_planes import (
    Equivalent,
    component_planes,
    system_plane,
)
from jaxrel.methods.design_points.multi_start import MOST_POINTS, Survey, survey
from jaxrel.methods.design_points.search import FARTHEST
from jaxrel.methods.design_points.tangent_planes import Planes, following
from jaxrel.methods.devices import kernel
from jaxrel.methods.problem import Problem, values_at
from jaxrel.methods.result import Result, Status, finish, first_status, warn
from jaxrel.methods.systems.decision_diagram import members, series_members
from jaxrel.probability import standard_normal
from jaxrel.probability.arrays import Array, is_traced, namespace

# Further design points count once they add this share to the probability.
_SHARE = 0.01
_MOST_STARTS = 4096
_MOST_COMPONENTS = 2_000
_SAMPLE = "Use a sampling method, such as jr.reliability or --method auto."
_ADVICE = {
    Status.NOT_CONVERGED: (
        "The search for the design point{of} did not converge: no point was both on the surface "
        "and the nearest on it. The surface may have a kink or a step there, or only touch "
        f"zero. State the parts of a max as a system that fails with '&'. Or else: {_SAMPLE}"
    ),
    Status.ZERO_GRADIENT: (
        f"The limit state{{of}} has no gradient wherever the search has started. {_SAMPLE}"
    ),
    Status.NOT_A_NUMBER: (
        "The limit state{of} is NaN with every variable at its median. Check the arguments of "
        "its roots, logarithms and divisions."
    ),
    Status.CURVATURE: (
        f"The limit state{{of}} has more than {MOST_POINTS} design points that matter, or a "
        f"continuum of them, so tangent planes do not describe it. {_SAMPLE}"
    ),
    Status.PRECISION: precision.ADVICE,
}


def tail(beta: Array) -> Array:
    return standard_normal.plain_cdf(-beta)


@kernel(quick=True)
def _add_enough(planes: Planes) -> Array:
    nearest = planes.beta[:, 0]
    joined = jnp.where(nearest < 0, -1, 1) * component_planes(planes)[0]
    gain = standard_normal.log_cdf(-joined) - standard_normal.log_cdf(-jnp.abs(nearest))
    return gain >= math.log1p(_SHARE)


def _trimmed(found: Survey) -> Survey:
    """A known survey without the places that no component fills."""
    width = max(1, found.planes.found.sum(axis=1).max())
    planes, values = jax.tree.map(lambda x: x[:, :width], (found.planes, found.values))
    return found._replace(planes=planes, values=values)


def _significant(found: Survey) -> Survey:
    """The survey with only the nearest point of a component to which the others add little."""
    traced = is_traced(found)
    found = found if traced else _trimmed(found)
    planes = found.planes
    if planes.beta.shape[1] == 1:
        return found
    if traced or np.any(
        tail(abs(planes.beta[:, 1:])).sum(1) >= _SHARE * tail(abs(planes.beta[:, 0]))
    ):
        enough = _add_enough(planes)
    else:
        enough = np.zeros(len(planes.beta), bool)
    kept = planes.found & (enough[:, None] | (np.arange(planes.beta.shape[1]) == 0))
    found = found._replace(planes=planes._replace(found=kept))
    return found if traced else _trimmed(found)


def linearise(problem: Problem, starts: int | None, method: str) -> Survey:
    """The design points that count. They have derivatives if the problem is traced."""
    if problem.evidence:
        raise InputError(
            f"{method} cannot take evidence. Use a sampling method (jr.reliability, or --method "
            "auto), or state what was survived as a truncated variable."
        )
    if problem.component_count > _MOST_COMPONENTS:
        raise InputError(
            f"{method} joins at most {_MOST_COMPONENTS:,} components, and there are "
            f"{problem.component_count:,}. {_SAMPLE}"
        )
    whole = isinstance(starts, int | np.integer) and not isinstance(starts, bool)
    if starts is not None and not (whole and 1 <= starts <= _MOST_STARTS):
        raise InputError(
            f"starts must be a whole number from 1 to {_MOST_STARTS:,}, not {starts!r:.40}."
        )
    if not is_traced(problem):
        return _significant(survey(problem, starts))
    found = _significant(survey(problem, starts or 1))
    return found._replace(planes=following(problem, found.planes))


def combine(problem: Problem, planes: Planes) -> Equivalent:
    """One plane for all design points of all components."""
    if planes.beta.size == 1:
        return Equivalent(planes.beta[0, 0], planes.normal[0, 0], planes.beta[:, 0], None)
    if problem.component_count == 1:
        beta = component_planes(planes)[0]
        # Opposite design points would cancel in the equivalent normal.
        return Equivalent(beta[0], planes.normal[0, 0], beta, None)
    return system_plane(problem.rule, planes)


def _labels(problem: Problem) -> list[str]:
    return [
        f"'{name}[{index}]'" if function.shape else f"'{name}'"
        for name, function in problem.limit_states.items()
        for index in range(math.prod(function.shape))
    ]


def _listed(problem: Problem, chosen: Array) -> str:
    labels = [label for label, flag in zip(_labels(problem), chosen, strict=True) if flag]
    return ", ".join(labels[:5]) + (f" and {len(labels) - 5} more" if len(labels) > 5 else "")


def _warn(problem: Problem, found: Survey, used: Array, beta: float) -> None:
    counts = found.planes.found.sum(axis=1) * used
    if counts.max() > 1:
        warn(
            f"The limit state {_listed(problem, counts > 1)} has {counts.max()} design points. "
            "pf and beta count them all; the design point shown is the nearest. Check the "
            "result by sampling."
        )
    if (idle := used & (found.status == Status.NO_FAILURE)).any():
        warn(
            f"No search or probe found the margin of {_listed(problem, idle)} to change sign. It "
            "is taken to keep the sign that it has at the medians."
        )
    if (missed := used & (tail(found.unresolved) > _SHARE * tail(abs(beta)))).any():
        warn(
            f"The surface of {_listed(problem, missed)} has a kink or a step near enough to "
            "matter, where a search got stuck. pf leaves that part out. Check it by sampling."
        )


def _nearest(problem: Problem, found: Survey, used: Array) -> tuple[Array, Mapping[str, Array]]:
    """The design point of the weakest component, in ``u`` and by variable."""
    beta, normal = found.planes.beta[:, 0], found.planes.normal[:, 0]
    xp = namespace(beta)
    located = used & found.planes.found[:, 0]
    weakest = 0 if len(beta) == 1 else xp.argmin(xp.where(located, beta, np.inf))
    u = -xp.where(located, beta, 0)[weakest] * normal[weakest]
    if found.values is None:
        return u, values_at(problem.transform, u)
    return u, jax.tree.map(lambda x: x[weakest, 0], found.values)


def _no_failure() -> tuple[str, tuple[float, float]]:
    from jaxrel.methods.design_points.descent import PF_BOUND

    return (
        f"No failure was found, by the search or by random probes, so beta has no finite value "
        f"and pf is below {PF_BOUND:.1g} (95 %). Check the sign of the limit state and the "
        "ranges of the variables. Sampling gives a tighter bound."
    ), (0.0, PF_BOUND)


def report(
    problem: Problem,
    found: Survey,
    planes: Planes,
    method: str,
    details: Mapping[str, Any],
    refusals: Mapping[Status, tuple[Array, str]],
) -> Result:
    """The finished result for ``planes``: those of ``found``, or the same at other distances.

    ``refusals`` has, for each further status, the components that it holds for and its cause.
    """
    xp, traced = namespace(found, planes), is_traced(found, planes)
    used = np.isin(np.arange(problem.component_count), members(problem.rule))
    system = combine(problem, planes)
    faults = [(found.status == int(flag), flag, cause) for flag, cause in _ADVICE.items()]
    faults += [(where, flag, cause) for flag, (where, cause) in refusals.items()]
    always = "The limit state fails wherever it was evaluated, so it has no design point. "
    checks = [((where & used).any(), flag) for where, flag, _ in faults]
    status = first_status(
        (precision.is_unresolved(problem, system.beta), Status.PRECISION),
        *checks,
        (system.beta > FARTHEST, Status.NO_FAILURE),
        (~(system.beta > -FARTHEST), Status.NOT_CONVERGED),
    )

    sound = ~xp.stack([where for where, _, _ in faults]).any(axis=0)
    own = system.component_beta
    own = xp.where(abs(own) > FARTHEST, xp.where(own > 0, np.inf, -np.inf), own)
    own = xp.where(sound, own, np.nan)
    u, point = _nearest(problem, found, used)
    details = dict(details)
    if system.bounds is not None:
        details["ditlevsen_bounds"] = system.bounds
    message, interval = method.upper(), None
    advice = {**_ADVICE, Status.NOT_CONVERGED: always + _SAMPLE}
    if problem.component_count > 1:
        message += f" on {problem.component_count} components, joined by equivalent planes"
    if not traced:
        place = np.nonzero(found.planes.found)
        details["design_points"] = {
            "component": place[0],
            "beta": found.planes.beta[place],
            "values": jax.tree.map(lambda x: x[place], found.values),
        }
        if problem.component_count == 1 and len(place[0]) > 1:
            message += f" at {len(place[0])} design points"
        for where, flag, cause in reversed(faults):
            if (where & used).any():
                named = f" of {_listed(problem, where & used)}" if len(used) > 1 else ""
                advice[flag] = cause.format(of=named)
        if status == Status.NO_FAILURE:
            advice[Status.NO_FAILURE], interval = _no_failure()
        if status == Status.OK:
            _warn(problem, found, used, system.beta)
    result = Result(
        beta=system.beta,
        pf=tail(system.beta),
        status=status,
        evaluations=found.evaluations,
        method=method,
        message=message,
        pf_interval=interval,
        alpha=problem.transform.importance(system.normal, u),
        design_point=None if series_members(problem.rule) is None else point,
        components=problem.by_component(beta=own, pf=tail(own)),
        details=details,
    )
    return finish(result, advice)
