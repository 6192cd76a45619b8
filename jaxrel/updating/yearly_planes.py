"""A timeline by FORM or SORM: a plane for each year, joined one by one (de Vries, 2026, 2.2.1)."""

import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxrel.errors import InputError, ReliabilityError, ReliabilityWarning
from jaxrel.methods.approximations import tail
from jaxrel.methods.approximations.analysis import approximate
from jaxrel.methods.approximations.bivariate_normal import inside, log_both_exceed
from jaxrel.methods.approximations.equivalent_planes import NEVER, either_plane
from jaxrel.methods.approximations.sorm import warn_of_disagreement
from jaxrel.methods.design_points.loops import scan
from jaxrel.methods.devices import kernel
from jaxrel.methods.problem import Problem, values_at
from jaxrel.methods.result import Result, Status, finish
from jaxrel.probability.arrays import float_type, is_traced
from jaxrel.probability.standard_normal import cdf, ppf_of_log
from jaxrel.updating.ageing import Ageing
from jaxrel.updating.timeline import Timeline
from jaxrel.updating.years import Years


class _Plane(NamedTuple):
    """The equivalent plane of a year in service or of a test, or one for each."""

    beta: Float[Array, "..."]
    normal: Float[Array, "... dim"]
    direction: Float[Array, "... dim"]
    status: Int[Array, "..."]
    evaluations: Int[Array, "..."]


class _Joined(NamedTuple):
    """By year, and then for the lowest of the years assessed."""

    beta: Float[Array, "n"]
    cumulative_pf: Float[Array, "n"]
    test_beta: Float[Array, "n"]
    lowest: Int[Array, ""]
    plane: _Plane


def _plane(problem: Problem, method: str, place: str) -> _Plane:
    try:
        result, _, found = approximate(problem, None, method)
    except ReliabilityError as error:
        if error.result is None or error.result.status != Status.NO_FAILURE:
            raise ReliabilityError(f"{place}: {error}", error.result) from None
        zero: Any = np.zeros(problem.dimension, float_type())
        parts: Any = (
            zero[0] + NEVER,
            zero,
            zero,
            np.int32(Status.NO_FAILURE),
            error.result.evaluations,
        )
        return _Plane(*parts)
    warn_of_disagreement(result)
    status = np.int32(0) + result.status
    return _Plane(found.beta, found.normal, found.direction, status, found.evaluations)


def _in_service(ageing: Ageing, calendar: np.ndarray, method: str) -> _Plane:
    def of_year(time: Any, year: Any) -> _Plane:
        return _plane(ageing.in_year(time), method, f"In {year}")

    if is_traced(ageing):
        return jax.vmap(lambda time: of_year(time, ""))(ageing.times)
    # Direct calls are done long before a batch is compiled, and can say what went wrong.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReliabilityWarning)
        each = list(map(of_year, ageing.times, calendar))
    planes = jax.tree.map(lambda *x: np.stack(x), *each)
    # The weakest year's warnings stand for those of all.
    weakest = np.argmin(planes.beta)
    of_year(ageing.times[weakest], calendar[weakest])
    return planes


def _given_safe(plane: tuple[Array, Array], earlier: tuple[Array, Array]) -> Float[Array, ""]:
    """The beta of a plane, given that an earlier one has not failed."""
    sign, rho = np.array([1, -1]), inside(jnp.sum(plane[1] * earlier[1]))
    failing, safe = log_both_exceed(sign * plane[0], -jnp.stack([earlier[0]] * 2), -sign * rho)
    distance = -ppf_of_log(jnp.where(failing < safe, failing, safe) - jnp.logaddexp(failing, safe))
    return jnp.where(failing < safe, distance, -distance)


@kernel("once", quick=True)
def _joined(
    service: _Plane, tested: dict[int, _Plane], assessed: Bool[Array, "n"], once: int
) -> _Joined:
    """``tested`` goes by the place of the year. The first ``once`` normals last over all years."""
    tests = jax.tree.map(jnp.zeros_like, service)._replace(beta=jnp.full_like(service.beta, NEVER))
    for place, test in tested.items():
        tests = _Plane(*(rows.at[place].set(x) for rows, x in zip(tests, test, strict=True)))
    both = jax.tree.map(lambda *x: jnp.stack(x, axis=1), service, tests)
    is_idle = both.status == int(Status.NO_FAILURE)
    planes = jnp.where(is_idle, NEVER, both.beta), jnp.where(is_idle[..., None], 0, both.normal)
    lasting = np.arange(service.normal.shape[1]) < once

    def year(earlier: Any, planes: Any) -> tuple[Any, tuple[Array, Array]]:
        in_use, test = zip(*planes, strict=True)
        own = either_plane(in_use, test)
        beta, normal = either_plane(own, earlier)
        # The annual variables of the past are independent of all that follows.
        return (beta, normal * lasting), (_given_safe(own, earlier), _given_safe(test, earlier))

    start = jnp.full_like(service.beta[0], NEVER), jnp.zeros_like(service.normal[0])
    annual, in_test = scan(year, start, planes)[1]
    lowest = jnp.argmin(jnp.where(assessed, annual, jnp.inf))
    status = jnp.where(is_idle, 0, both.status).max()
    status = jnp.where((status == 0) & ~(annual[lowest] < 15), int(Status.NO_FAILURE), status)
    plane = jax.tree.map(lambda x: x[lowest], service)
    plane = plane._replace(status=status, evaluations=both.evaluations.sum())
    annual *= jnp.where(status == 0, 1, jnp.nan)
    in_test = jnp.where(np.isin(np.arange(len(annual)), list(tested)), in_test, jnp.nan)
    return _Joined(annual, -jnp.expm1(jnp.cumsum(jnp.log1p(-cdf(-annual)))), in_test, lowest, plane)


def approximate_years(ageing: Ageing, timeline: Timeline, method: str) -> Result:
    if ageing.problem.evidence:
        raise InputError(
            f"{method.upper()} cannot take evidence in a timeline. Use a sampling method."
        )
    calendar, tested, first = timeline._years, {}, 0
    service = _in_service(ageing, calendar, method)
    for year, margins in timeline.tests.items():
        place, due = year - timeline.first_year, range(first, first := first + len(margins))
        problem = ageing.in_year(ageing.times[place], due)
        tested[place] = _plane(problem, method, f"The test of {year}")
    joined = _joined(service, tested, timeline._assessed, once=ageing.transform.once.dimension)
    beta, cumulative_pf, test_beta, place, plane = joined
    times = jnp.asarray(ageing.times) if is_traced(place) else ageing.times
    transform, u = ageing.in_year(times[place]).transform, -plane.beta * plane.direction
    years = Years(calendar, timeline._assessed, beta, tail(beta), cumulative_pf, tail(test_beta))
    result = Result(
        beta=beta[place],
        pf=tail(beta[place]),
        status=plane.status,
        evaluations=plane.evaluations,
        method=method,
        message=f"{method.upper()} in each of {len(calendar):,} years, joined by equivalent planes",
        alpha=transform.importance(plane.direction, u),
        design_point=values_at(transform, u),
        details=years._details(place),
        years=years,
    )
    advice = "The planes give no failure probability in some years. Use a sampling method."
    return finish(result, dict.fromkeys(Status, advice))
