"""All design points of each component: searches from many starts, merged and checked."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from jaxrel.methods.design_points.search import Search, search, tolerance
from jaxrel.methods.design_points.tangent_planes import Planes
from jaxrel.methods.devices import kernel
from jaxrel.methods.problem import Problem
from jaxrel.methods.result import Status, first_status
from jaxrel.probability.arrays import Array, float_type, is_traced, namespace

MOST_POINTS = 16
SAME_POINT = 0.05
"""Points that are nearer to each other than this count as one."""
_RADII = (3.0, 5.0, 1.5, 8.0)
_SCATTERED = 48
_EXTERNAL_STARTS = 3
_MOST_AXES = 128
_MOST_SEARCHES = 4096
# A design point with less than this share of the nearest one's probability is left out.
_NEGLIGIBLE = 1e-4


class Survey(NamedTuple):
    """What the searches have found. All but ``evaluations`` is by component."""

    planes: Planes
    status: Array
    unresolved: Array
    """The distance of the nearest place on the surface at which a search got stuck."""
    evaluations: Array
    values: Mapping[str, Array] | None = None
    """In a direct call, the variables at each design point."""


def starting_points(dimension: int, count: int | None = None, components: int = 1) -> np.ndarray:
    """The origin, opposite pairs in scattered directions and, by default, each half axis."""
    axes = min(dimension, _MOST_AXES) if count is None else 0
    pairs = (_SCATTERED if count is None else count) // 2
    scattered = np.random.RandomState(0).standard_normal((pairs, dimension))
    scattered *= (np.resize(_RADII, pairs) / np.linalg.norm(scattered, axis=1))[:, None]
    half = np.concatenate([scattered, 4 * np.eye(axes, dimension)])
    points = np.stack([half, -half], axis=1).reshape(-1, dimension)
    count = count or max(_MOST_SEARCHES // components, 5)
    return np.concatenate([np.zeros((1, dimension)), points])[:count].astype(float_type())


def _search_each(problem: Problem, starts: Array) -> Search:
    """Searches in the shape (components, starts), as ``starts`` has."""
    components, count, dimension = starts.shape
    indices = np.repeat(np.arange(components, dtype=np.int32), count)
    # A single start is for batches, where the slowest case holds up its whole chunk.
    found = search(problem, indices, starts.reshape(-1, dimension), 100 if count == 1 else 300)
    return jax.tree.map(lambda x: x.reshape(components, count, *x.shape[1:]), found)


@kernel(quick=True)
def _search_and_locate(problem: Problem, starts: Array) -> tuple[Search, Mapping[str, Array]]:
    found = _search_each(problem, starts)
    u = -found.beta[..., None] * found.normal
    return found, jax.vmap(jax.vmap(problem.transform.point))(u[..., : problem.transform.dimension])


def distinct(u: Array, distance: Array, within: float = SAME_POINT) -> tuple[Array, Array]:
    """The order of the points with each distinct one first, by distance, and which those are.

    The points lie along the last axis of ``distance``, which is infinite for an empty place.
    """
    xp = namespace(u, distance)
    order = xp.argsort(distance, axis=-1, stable=True)
    valid = xp.take_along_axis(distance, order, -1) < np.inf
    u = xp.where(valid[..., None], xp.take_along_axis(u, order[..., None], -2), 0)
    square = (u * u).sum(axis=-1)
    precise = {} if xp is np else {"precision": "highest"}
    products = xp.matmul(u, xp.swapaxes(u, -1, -2), **precise)
    apart = square[..., None] + square[..., None, :] - 2 * products
    earlier = np.tri(order.shape[-1], k=-1, dtype=bool)
    new = valid & ~((apart < within**2) & earlier).any(axis=-1)
    front = xp.argsort(~new, axis=-1, stable=True)
    return xp.take_along_axis(order, front, -1), xp.take_along_axis(new, front, -1)


def _merge(searches: Search, thorough: bool) -> tuple[Survey, Array]:
    """The survey, and which search found each point. The first search is from the origin.

    ``thorough`` says that the starts were many enough to trust it if none met the surface.
    """
    xp = namespace(searches)
    at_origin = searches.first_value[:, :1]
    sign = xp.where(at_origin < 0, -1, 1)
    # A point with the other sign is where the failure region ends again.
    distance = sign * searches.beta
    valid = searches.converged & (distance > -tolerance())
    distance = xp.where(valid, distance, np.inf)
    nearest = distance.min(axis=1)

    if distance.shape[1] == 1:
        order, found, beta, normal = None, valid, searches.beta, searches.normal
        crowded = False
    else:
        matters = distance**2 <= nearest[:, None] ** 2 - 2 * np.log(_NEGLIGIBLE)
        u = searches.beta[..., None] * searches.normal
        order, found = distinct(u, xp.where(matters, distance, np.inf))
        crowded = found[:, MOST_POINTS:].any(axis=1)
        order, found = order[:, :MOST_POINTS], found[:, :MOST_POINTS]
        beta = xp.take_along_axis(searches.beta, order, 1)
        normal = xp.take_along_axis(searches.normal, order[..., None], 1)

    crossing = xp.where(sign > 0, searches.nearest_failed, searches.nearest_safe).min(axis=1)
    # Beyond this, a bounded variable cannot be told from its bound.
    horizon = 8.0 if float_type() == np.float64 else 5.0
    stuck = ~searches.converged & (abs(searches.gap) < 0.5) & (searches.distance < horizon)
    unresolved = xp.where(stuck, searches.distance + abs(searches.gap), np.inf).min(axis=1)
    outdone = xp.minimum(crossing, unresolved + 0.1) < nearest - 1e-3 * xp.maximum(nearest, 1)
    escaped = thorough | (searches.distance > horizon).all(axis=1)
    never = escaped & (xp.minimum(xp.minimum(crossing, unresolved), nearest) == np.inf)
    status = first_status(
        (xp.isnan(at_origin[:, 0]), Status.NOT_A_NUMBER),
        (never, Status.NO_FAILURE),
        (xp.isnan(searches.gap).all(axis=1), Status.ZERO_GRADIENT),
        ((nearest == np.inf) | outdone, Status.NOT_CONVERGED),
        (crowded, Status.CURVATURE),
    )
    beta = xp.where(found, beta, sign * np.inf).astype(normal.dtype)
    planes = Planes(beta, xp.where(found[..., None], normal, 0), found)
    return Survey(planes, status, unresolved, searches.evaluations.sum()), order


@functools.partial(jax.jit, static_argnums=1)
def _survey_traced(problem: Problem, count: int | None) -> Survey:
    starts = starting_points(problem.dimension, count, problem.component_count)
    starts = np.broadcast_to(starts, (problem.component_count, *starts.shape))
    return _merge(_search_each(problem, starts), thorough=False)[0]


def _merge_located(searches: Search, values: Mapping[str, Array], thorough: bool) -> Survey:
    with np.errstate(invalid="ignore", over="ignore"):
        merged, order = _merge(searches, thorough)
    if order is not None:
        rows = np.arange(len(order))[:, None]
        values = jax.tree.map(lambda x: x[rows, order], values)
    return merged._replace(values=values)


def survey(problem: Problem, count: int | None = None, fall_back: bool = True) -> Survey:
    """The design points of each component, from ``count`` starts or from the default set.

    If that leaves a component of a known problem in doubt, a slower optimiser supplies
    new starts. A component that never meets its surface has the status ``NO_FAILURE``.
    """
    if is_traced(problem):
        return _survey_traced(problem, count)
    if count is None and problem.is_external:
        count = _EXTERNAL_STARTS
    starts = starting_points(problem.dimension, count, problem.component_count)
    starts = np.broadcast_to(starts, (problem.component_count, *starts.shape))
    first = _search_and_locate(problem, starts)
    result = _merge_located(first[0], first[1], thorough=False)
    doubts = (Status.NO_FAILURE, Status.ZERO_GRADIENT, Status.NOT_CONVERGED)
    if not (fall_back and np.isin(result.status, doubts).any()):
        return result

    from jaxrel.methods.design_points.descent import approach

    ends, crossed, evaluations = approach(problem, starts)
    second, values = _search_and_locate(problem, ends)
    reached = np.where(crossed, np.linalg.norm(ends, axis=-1), np.inf)
    fails = first[0].first_value[:, :1] < 0
    second = second._replace(
        nearest_failed=np.minimum(second.nearest_failed, np.where(fails, np.inf, reached)),
        nearest_safe=np.minimum(second.nearest_safe, np.where(fails, reached, np.inf)),
    )
    both = jax.tree.map(lambda *x: np.concatenate(x, axis=1), first, (second, values))
    result = _merge_located(both[0], both[1], thorough=True)
    return result._replace(evaluations=result.evaluations + evaluations)
