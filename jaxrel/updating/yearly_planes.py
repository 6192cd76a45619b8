"""A timeline by FORM or SORM: a plane for each year, joined one by one (de Vries, 2026, 2.2.1)."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.errors import InputError, ReliabilityError, ReliabilityWarning
from jaxrel.methods.approximations.approximation import combine, tail
from jaxrel.methods.approximations.bivariate_normal import inside, log_both_exceed
from jaxrel.methods.approximations.equivalent_planes import NEVER, either_plane
from jaxrel.methods.approximations.form import solve_form
from jaxrel.methods.approximations.sorm import solve_sorm
from jaxrel.methods.devices import kernel
from jaxrel.methods.problem import Problem, values_at
from jaxrel.methods.result import Result, Status, finish
from jaxrel.probability.arrays import Array, is_traced, namespace, put
from jaxrel.probability.standard_normal import ppf_of_log
from jaxrel.updating.ageing import Ageing
from jaxrel.updating.timeline import Timeline
from jaxrel.updating.years import Years

_SOLVERS = {"form": solve_form, "sorm": solve_sorm}
_MOST_RETRIES = 40


def _plane(problem: Problem, method: str) -> tuple[Array, Array, Array, Array]:
    """Beta, the normal, the status and the evaluations."""
    result, planes = _SOLVERS[method](problem)
    return (
        result.beta,
        combine(problem, planes).normal,
        np.int32(0) + result.status,
        result.evaluations,
    )


@kernel("method")
def _in_service(ageing: Ageing, method: str) -> tuple[Array, ...]:
    return jax.vmap(lambda t: _plane(ageing.in_year(t), method))(ageing.times)


def _directly(problem: Problem, method: str, place: str) -> tuple[Array, ...]:
    try:
        return _plane(problem, method)
    except ReliabilityError as error:
        if getattr(error.result, "status", None) == Status.NO_FAILURE:
            return NEVER, np.zeros(problem.dimension), np.int32(0), error.result.evaluations
        raise ReliabilityError(f"{place}: {error}", error.result) from None


def _given_safe(plane: Any, earlier: Any) -> Array:
    """The beta of a plane, given that an earlier one has not failed."""
    sign, rho = np.array([1, -1]), inside(jnp.sum(plane[1] * earlier[1]))
    failing, safe = log_both_exceed(sign * plane[0], -jnp.stack([earlier[0]] * 2), -sign * rho)
    distance = -ppf_of_log(jnp.minimum(failing, safe) - jnp.logaddexp(failing, safe))
    return jnp.where(failing < safe, distance, -distance)


@kernel("once", quick=True)
def _joined(service: Any, tests: Any, once: int) -> tuple[Array, Array, Array]:
    """By year: the annual beta, that of the tests, and the cumulative pf."""
    lasting = np.arange(service[1].shape[1]) < once

    def year(earlier: Any, planes: Any) -> tuple[Any, tuple[Array, Array]]:
        own = either_plane(*planes)
        beta, normal = either_plane(own, earlier)
        # The annual variables of the past are independent of all that follows.
        return (beta, normal * lasting), (
            _given_safe(own, earlier),
            _given_safe(planes[1], earlier),
        )

    start = jnp.full_like(service[0][0], NEVER), jnp.zeros_like(service[1][0])
    annual, in_test = lax.scan(year, start, (service, tests))[1]
    return annual, in_test, -jnp.expm1(jnp.cumsum(jnp.log1p(-tail(annual))))


def _worth_a_look(beta: Array, status: Array) -> list[int]:
    """The places of the weakest year, then of the flagged ones, the first and the last."""
    weakest = np.argmin(np.nan_to_num(beta, nan=np.inf))
    flagged = np.flatnonzero(status)[:_MOST_RETRIES]
    return list(dict.fromkeys(map(int, (weakest, *flagged, 0, len(beta) - 1))))


def approximate_years(ageing: Ageing, timeline: Timeline, method: str) -> Result:
    if ageing.problem.evidence:
        raise InputError(f"{method.upper()} cannot take evidence. Use a sampling method.")
    xp, calendar, traced = namespace(ageing), timeline._years, is_traced(ageing)
    service = _in_service(ageing, method=method)
    # The batch searches from the origin alone, so a direct call looks again where it matters.
    again = [] if traced else _worth_a_look(service[0], service[2])
    for place in again:
        with warnings.catch_warnings():
            # The weakest year's warnings stand for those of all.
            if place != again[0]:
                warnings.simplefilter("ignore", ReliabilityWarning)
            own = _directly(ageing.in_year(ageing.times[place]), method, f"In {calendar[place]}")
        if not service[2][place] and abs(own[0] - service[0][place]) > 0.01:
            raise ReliabilityError(
                f"In {calendar[place]} the limit state has several design points, which one plane "
                "a year leaves out. Use a sampling method, such as --method auto."
            )
        service = tuple(put(part, place, x) for part, x in zip(service, own, strict=True))
    tests, first = tuple(xp.zeros_like(part) for part in service), 0
    tests = (tests[0] + NEVER, *tests[1:])
    for year, margins in timeline.tests.items():
        place, due = year - timeline.first_year, range(first, first := first + len(margins))
        found = _directly(ageing.in_year(ageing.times[place], due), method, f"The test of {year}")
        tests = tuple(put(part, place, x) for part, x in zip(tests, found, strict=True))
    beta, in_test, cumulative = _joined(
        service[:2], tests[:2], once=ageing.transform.once.dimension
    )

    place = xp.argmin(xp.where(timeline._assessed, beta, np.inf))
    status = xp.maximum(service[2].max(), tests[2].max())
    status = xp.where((status == 0) & ~(beta[place] < 15), int(Status.NO_FAILURE), status)
    beta = beta * xp.where(status == 0, 1, np.nan)
    test_pf = xp.where(np.isin(calendar, list(timeline.tests)), tail(in_test), np.nan)
    normal, transform = service[1][place], ageing.in_year(xp.asarray(ageing.times)[place]).transform
    u = -service[0][place] * normal
    years = Years(calendar, timeline._assessed, beta, tail(beta), cumulative, test_pf)
    result = Result(
        beta=beta[place],
        pf=tail(beta[place]),
        status=status,
        evaluations=service[3].sum() + tests[3].sum(),
        method=method,
        message=f"{method.upper()} in each of {len(calendar):,} years, joined by equivalent planes",
        alpha=transform.importance(normal, u),
        design_point=values_at(transform, u),
        details=years._details(place),
        years=years,
    )
    advice = "The planes give no failure probability in some years. Use a sampling method."
    return finish(result, dict.fromkeys(Status, advice))
