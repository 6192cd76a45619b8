"""Unbiased derivatives of a sampled probability.

The derivative of P(g <= 0) in a parameter is the integral of ``-φ(u) ∂g / |∇g|`` over the
boundary. This needs no density of the variables, so it holds for constants and moving supports too.
Lines give points of the boundary as their roots. For any other sampler, with z a fresh standard
normal, ``u cos t + z sin t`` is a stationary Gaussian process, and by Rice's formula its exits from
the event sample that boundary. A point lies in a stay of duration D with odds that go with D, so
its exits weigh 1 / D.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float, Int, PyTree

from jaxrel.errors import ReliabilityError
from jaxrel.methods.devices import branch, kernel
from jaxrel.methods.problem import Problem
from jaxrel.methods.sampling import lines, random
from jaxrel.methods.sampling.aim import Aim
from jaxrel.methods.sampling.estimate import Estimate, Points, Route
from jaxrel.methods.sampling.event import Event
from jaxrel.methods.sampling.subspace import systematic
from jaxrel.probability.arrays import as_array, is_traced

GROUPS = lines.SCRAMBLES
"""Independent estimates, whose scatter gives the standard error."""
JUMPS = (
    "The limit state or the evidence jumps across zero, so its slope does not say how the "
    "boundary moves, and a sampled probability has no derivative here. Write it as a continuous "
    "margin, or compare two runs with the same seed."
)
_FIRST_STEP, _LONGEST_STEP = 0.01, 0.1
_MAX_PASSES = 120
_SPREADING_STEPS = (0.3, 0.1, 0.1, 0.03, 0.03, 0.01)
WIDEST_GAP, TOLERATED_JUMPS = 0.03, 0.004
"""A limit whose zero is further than this from the boundary jumps there, for a share of it."""


class Boundary(NamedTuple):
    """Points with ``d log P = Σ coefficient · ∂g(u)``. Point ``i`` is in group ``i % GROUPS``."""

    u: Float[Array, "dim n"]
    rows: Int[Array, "n"]
    """Which of the problem's limits is g."""
    coefficients: Float[Array, "n"]
    """NaN if the margin jumps."""


def boundary(
    event: Event, estimate: Estimate, aimed: Aim | None, by_mode: Array | None, key: random.Key
) -> Boundary:
    """``key`` is that of the lines, and an estimate by any other route has kept points."""
    count = GROUPS * math.prod(lines.crossing_layout(event.problem))

    def by_exits(points: Points) -> tuple[Points, Array]:
        return _exits(event, points, random.fold(key, 2**31), count)

    def by_lines() -> tuple[Points, Array, Points]:
        assert aimed is not None and by_mode is not None
        roots, outward, inside = lines.crossings(event, aimed, by_mode, key)
        return roots, outward, _resampled(inside, count)

    def no_lines() -> tuple[Points, Array, Points]:
        inside = _resampled(estimate.points, count)
        blank = as_array(np.zeros((len(inside.u), 2 * count), inside.u.dtype))
        return Points(blank, blank[0]), blank, inside

    has_lines = aimed is not None and np.int32(Route.LINES) == estimate.route
    *crossed, inside = branch(has_lines, by_lines, no_lines)
    is_crossed = aimed is not None and has_lines & aimed.modes.crosses_all.all()
    return _coefficients(
        event.problem, *branch(is_crossed, lambda: tuple(crossed), lambda: by_exits(inside))
    )


@kernel("count", quick=True)
def _resampled(points: Points, count: int) -> Points:
    """The copies of a point stay in one group."""
    picks = systematic(points.weights, count, 0.5).reshape(GROUPS, -1).T.ravel()
    return Points(points.u[:, picks], jnp.full(count, points.weights.sum() / count))


def _on_circle(u: Array, velocity: Array, place: Array) -> Array:
    """At the angle whose quarter has the tangent ``place``, which spares a sine and a cosine."""
    cosine, sine = (1 - place**2) / (1 + place**2), 2 * place / (1 + place**2)
    return u * (cosine**2 - sine**2) + velocity * (2 * sine * cosine)


def _bracket(event: Event, u: Array, velocity: Array) -> tuple[Array, Array]:
    """The places just before and after each first exit. The second is infinite if there is none."""
    epsilon = np.finfo(u.dtype).eps

    def unsettled(inside: Array, outside: Array) -> Array:
        closing = outside - inside > jnp.maximum(1e-3 * outside, 16 * epsilon)
        return jnp.where(jnp.isinf(outside), inside < 4 / _LONGEST_STEP, closing)

    State = tuple[Array, Array, Array]

    def narrow(state: State) -> State:
        passes, inside, outside = state
        step = jnp.minimum(_FIRST_STEP / 4 + inside / 2, _LONGEST_STEP / 4 * (1 + inside**2))
        is_open = unsettled(inside, outside)
        trial = jnp.where(jnp.isinf(outside), inside + step, (inside + outside) / 2)
        within = event.margin(_on_circle(u, velocity, jnp.where(is_open, trial, inside))) <= 0
        inside = jnp.where(is_open & within, trial, inside)
        return passes + 1, inside, jnp.where(is_open & ~within, trial, outside)

    def goes_on(state: State) -> Array:
        return (state[0] < _MAX_PASSES) & unsettled(*state[1:]).any()

    return lax.while_loop(goes_on, narrow, (as_array(0), 0 * u[0], jnp.full_like(u[0], np.inf)))[1:]


def _steadied(durations: Float[Array, "n"]) -> Float[Array, "n"]:
    """Where two limits meet, the density of D grows as D, and ``1 / D`` has no variance.

    By that law, a thousandth of the stays are shorter than ``least``, and their mean ``1 / D``
    is ``2 / least``. If many more are that short, they are a thin region, and stay as they are.
    """
    least = jnp.sort(durations[::8])[len(durations) // 160] / 7
    is_short = (durations < least) & (least < np.inf)
    return jnp.where(is_short & (is_short.mean() < 0.01), least / 2, durations)


@kernel("count")
def _exits(event: Event, points: Points, key: random.Key, count: int) -> tuple[Points, Array]:
    """Weighted points of the boundary, and its outward normals."""

    def spread(u: Array, turn: tuple[Array, Array]) -> tuple[Array, None]:
        # Copies of a point in a corner would repeat its heavy weight. These moves part them.
        noise = random.normals(random.fold(key, turn[0]), u.shape)
        trial = jnp.sqrt(1 - turn[1] ** 2) * u + turn[1] * noise
        return jnp.where(event.margin(trial) <= 0, trial, u), None

    steps = np.array(_SPREADING_STEPS, points.u.dtype)
    u = lax.scan(spread, points.u, (as_array(np.arange(len(steps))), as_array(steps)))[0]
    # Both ways along each circle.
    velocity = random.normals(key, u.shape)
    u, velocity = jnp.tile(u, 2), jnp.hstack([velocity, -velocity])
    inside, outside = _bracket(event, u, velocity)
    has_left = jnp.tile(jnp.isfinite(outside).reshape(2, count).all(axis=0), 2)
    outside = jnp.where(has_left, outside, inside)
    duration = 4 * jnp.arctan((inside + outside) / 2).reshape(2, count).sum(axis=0)
    duration = _steadied(jnp.where(has_left[:count], duration, np.inf))
    weights = math.sqrt(math.pi / 2) * jnp.tile(points.weights / duration, 2)

    ends = jnp.hstack([_on_circle(u, velocity, place) for place in (inside, outside)])
    margins, pull_back = jax.vjp(event.margin, ends)
    # A margin may be clipped at zero on one side, so take the end that is further from it.
    is_outer = jnp.diff(abs(margins).reshape(2, -1), axis=0) >= 0
    end, slope = (
        jnp.where(is_outer, outer, inner)
        for x in (ends, pull_back(jnp.ones_like(margins))[0])
        for inner, outer in [jnp.split(x, 2, axis=1)]
    )
    slope /= abs(slope).max(axis=0)
    return Points(end, weights), slope / jnp.linalg.norm(slope, axis=0)


def _limits(problem: Problem, u: Array) -> Float[Array, "limits n"]:
    return jax.vmap(problem.limits, 1, 1)(u)


@kernel(quick=True)
def _coefficients(problem: Problem, crossings: Points, outward: Array) -> Boundary:
    """At each crossing, the limit that is zero there moves the boundary by ``-∂g / slope``."""
    values, slopes = jax.jvp(lambda u: _limits(problem, u), (crossings.u,), (outward,))
    gaps = jnp.nan_to_num(abs(values / slopes), nan=np.inf)
    rows, is_used = jnp.argmin(gaps, axis=0).astype(np.int32), crossings.weights > 0
    slope = jnp.take_along_axis(slopes, rows[None], 0)[0]
    is_smooth = is_used & (gaps.min(axis=0) < WIDEST_GAP) & jnp.isfinite(slope)
    weights = jnp.where(is_used, crossings.weights, 0)
    jumps = jnp.sum(weights * ~is_smooth) > TOLERATED_JUMPS * jnp.maximum(weights.sum(), 0.1)
    coefficients = jnp.where(jumps, np.nan, jnp.where(is_smooth, -weights / slope, 0))
    # A point that is not used must still give finite derivatives.
    spare = jnp.where(is_smooth.any(), crossings.u[:, jnp.argmax(is_smooth), None], 0)
    return Boundary(jnp.where(is_smooth, crossings.u, spare), rows, coefficients)


def linearised(problem: Problem, found: Boundary) -> Float[Array, ""]:
    """A number that has the derivatives of ``log P``."""
    limits = _limits(problem, found.u)
    is_own = jnp.arange(len(limits))[:, None] == found.rows
    return jnp.sum(found.coefficients * jnp.where(is_own, limits, 0).sum(axis=0))


def in_groups(found: Boundary) -> Boundary:
    """Stacked boundaries, each a whole estimate."""
    u, rows, coefficients = (
        jnp.moveaxis(x.reshape(*x.shape[:-1], -1, GROUPS), -1, 0) for x in found
    )
    return Boundary(u, rows, GROUPS * coefficients)


def moving_leaves(tangents: PyTree) -> tuple[tuple[bool, ...], list[Array]]:
    """Which leaves a derivative is wanted in, and their tangents."""
    changes = jax.tree.leaves(tangents)
    wanted = tuple(
        not isinstance(x, SymbolicZero) and jnp.issubdtype(jax.typeof(x).dtype, jnp.floating)
        for x in changes
    )
    return wanted, [x for x, flag in zip(changes, wanted, strict=True) if flag]


def taken_apart(
    tree: PyTree, wanted: tuple[bool, ...]
) -> tuple[list[Array], Callable[[list[Array]], PyTree]]:
    """The wanted leaves, and a function that puts others in their places."""
    leaves, structure = jax.tree.flatten(tree)

    def rebuilt(chosen: list[Array]) -> PyTree:
        own = iter(chosen)
        merged = [next(own) if flag else x for x, flag in zip(leaves, wanted, strict=True)]
        return jax.tree.unflatten(structure, merged)

    return [x for x, flag in zip(leaves, wanted, strict=True) if flag], rebuilt


def refuse_jumps(gradients: list[Array]) -> None:
    """Traced gradients stay NaN."""
    if not is_traced(gradients) and any(np.isnan(x).any() for x in gradients):
        raise ReliabilityError(JUMPS)


def first_order_only(tree: PyTree) -> PyTree:
    """The same values, which refuse a derivative. Under ``jacfwd``, known ones stay known."""
    return _without_derivative(tree) if is_traced(tree) else tree


@jax.custom_jvp
def _without_derivative(tree: PyTree) -> PyTree:
    return tree


@_without_derivative.defjvp
def _refuse(primals: tuple, tangents: tuple) -> NoReturn:
    raise ReliabilityError(
        "A sampled probability has first derivatives only. Use FORM or SORM for higher ones."
    )
