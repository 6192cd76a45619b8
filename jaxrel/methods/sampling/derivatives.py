"""Unbiased derivatives of a sampled probability.

The derivative of P(G <= 0) in a parameter is the integral of ``-φ(u) ∂G / |∇G|`` over the
boundary. With z a fresh standard normal, ``u cos t + z sin t`` is a stationary Gaussian
process, and by Rice's formula its exits from the event sample that boundary. A point of
the event lies in a stay of duration D with odds that go with D, so its exits weigh 1 / D.
This needs no density of the variables, so it holds for constants and moving supports too.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.errors import ReliabilityError
from jaxrel.methods.devices import kernel, on_cpu
from jaxrel.methods.problem import Problem
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.events import FAILURE, SAFETY, Events
from jaxrel.methods.sampling.subspace import systematic
from jaxrel.methods.sampling.tally import Kept
from jaxrel.probability.arrays import (
    Array,
    float_type,
    frozen,
    is_traced,
    namespace,
    put,
    repeat,
    repeat_while,
)

GROUPS = 32
"""Independent estimates, whose scatter gives the standard error."""
JUMPS = (
    "The limit state or the evidence jumps across zero, so its slope does not say how the "
    "boundary moves, and a sampled probability has no derivative here. Write it as a continuous "
    "margin, or compare two runs with the same seed."
)
_FIRST_STEP, _LONGEST_STEP = 0.01, 0.1
_MAX_PASSES = 120
_DIRECTIONS = 12
_TOLERATED_JUMPS = 0.002


class Boundary(NamedTuple):
    """By side, points with ``d log P = Σ coefficient · ∂G(u)``."""

    sides: Array
    u: Array
    coefficients: Array
    """NaN if the margin jumps."""
    shares: Array
    """By (side of the result, side here): its ``d log P`` per ``d log P`` here."""


def boundary(
    events: Events, kept: Kept, log_sides: Array, lead: Array, key: random.Key, effort: int = 1
) -> Boundary:
    """Points on the boundary of each side. Without evidence, the ``lead`` side tells both."""
    xp = namespace(events, kept, log_sides)
    dimension = events.problem.dimension
    if events.problem.evidence:
        sides, shares = xp.array([FAILURE, SAFETY], np.int32), xp.eye(2)
    else:
        sides = xp.asarray(lead, np.int32)[None]
        shares = xp.where(np.arange(2) == lead, 1, -xp.exp(log_sides[lead] - log_sides[1 - lead]))
        shares = shares[:, None]
    count = (
        4 * GROUPS
        if events.problem.is_external
        else GROUPS * effort * min(128, 1 + 2**13 // dimension)
    )
    found = []
    for index, side in enumerate(sides):
        picks = systematic(kept.weight[:, side].ravel(), count, 0.5)
        bank, slot = xp.divmod(picks, kept.weight.shape[2])
        u, own_key = kept.u[bank, side, :, slot].T, random.fold(key, index)
        u = _spread(events, side, u, random.fold(own_key, 1)) if effort > 1 else u
        found.append(_exits(events, side, u, own_key, compiled=not on_cpu()))
    u, coefficients = (xp.stack(part) for part in zip(*found, strict=True))
    return Boundary(sides, u, coefficients, shares)


def _spread(events: Events, side: Array, u: Array, key: random.Key) -> Array:
    """Part the copies of a point, by moves that keep the distribution.

    One that lies in a corner has only short stays, and its copies would repeat its heavy weight.
    """
    for index, step in enumerate((0.3, 0.1, 0.1, 0.03, 0.03, 0.01)):
        trial = math.sqrt(1 - step**2) * u + step * random.normals(random.fold(key, index), u.shape)
        u = np.where(events.margin(trial, side) <= 0, trial, u)
    return u


def _on_circle(u: Array, velocity: Array, place: Array) -> Array:
    """At the angle whose quarter has the tangent ``place``, which spares a sine and a cosine."""
    cosine, sine = (1 - place**2) / (1 + place**2), 2 * place / (1 + place**2)
    return u * (cosine**2 - sine**2) + velocity * (2 * sine * cosine)


def _bracket(events: Events, side: Array, u: Array, velocity: Array) -> tuple[Array, Array]:
    """The places just before and after each first exit. The second is infinite if there is none."""
    xp, epsilon = namespace(velocity), np.finfo(float_type()).eps

    def unsettled(inside: Array, outside: Array) -> Array:
        closing = outside - inside > xp.maximum(1e-4 * outside, 16 * epsilon)
        return xp.where(xp.isinf(outside), inside < 4 / _LONGEST_STEP, closing)

    def narrow(state: tuple[Array, ...]) -> tuple[Array, ...]:
        passes, inside, outside = state
        step = xp.minimum(_FIRST_STEP / 4 + inside / 2, _LONGEST_STEP / 4 * (1 + inside**2))
        trial = xp.where(xp.isinf(outside), inside + step, (inside + outside) / 2)
        open_ = unsettled(inside, outside)
        due = np.flatnonzero(open_) if xp is np else slice(None)
        margin = events.margin(_on_circle(u[:, due], velocity[:, due], trial[due]), side)
        within = put(open_, due, margin <= 0)
        inside = xp.where(open_ & within, trial, inside)
        return passes + 1, inside, xp.where(open_ & ~within, trial, outside)

    def goes_on(state: tuple[Array, ...]) -> Array:
        return (state[0] < _MAX_PASSES) & unsettled(*state[1:]).any()

    start = (0, xp.zeros(u.shape[1]), xp.full(u.shape[1], np.inf))
    return repeat_while(goes_on, narrow, start, xp)[1:]


def _steepness(events: Events, side: Array, u: Array, step: float, key: random.Key) -> Array:
    """The length of the gradient, from differences, so that nothing more has to be compiled.

    With many variables it is estimated along a few random directions, such that its
    reciprocal is unbiased.
    """
    xp, dimension = namespace(key), len(u)
    exact, margin = dimension <= _DIRECTIONS, events.margin(u, side)
    noise = None if exact else random.normals(key, u.shape)

    def add(index: Array, square: Array) -> Array:
        way = xp.eye(dimension)[index, :, None] if exact else xp.roll(noise, 2 * index, axis=1)
        return square + ((events.margin(u + step * way, side) - margin) / step) ** 2

    length = xp.sqrt(repeat(min(dimension, _DIRECTIONS), add, xp.zeros_like(margin), xp))
    mean_inverse = math.gamma((_DIRECTIONS - 1) / 2) / math.gamma(_DIRECTIONS / 2) / math.sqrt(2)
    return length if exact else length * mean_inverse


@kernel()
def _exits(events: Events, side: Array, u: Array, key: random.Key) -> tuple[Array, Array]:
    xp, (dimension, count) = namespace(key), u.shape
    # Both ways along each circle, side by side.
    velocity = (random.normals(key, u.shape)[..., None] * np.array([1, -1])).reshape(dimension, -1)
    u, epsilon = xp.repeat(u, 2, axis=1), float(np.finfo(float_type()).eps)
    inside, outside = _bracket(events, side, u, velocity)
    left = xp.repeat(xp.isfinite(outside).reshape(count, 2).all(axis=1), 2)
    outside = xp.where(left, outside, inside)
    duration = 4 * xp.arctan((inside + outside) / 2).reshape(count, 2).sum(axis=1)
    weights = xp.where(left, math.sqrt(math.pi / 2) / (count * xp.repeat(duration, 2)), 0)

    ends = [_on_circle(u, velocity, place) for place in (inside, outside)]
    before, after = xp.split(events.margin(xp.concatenate(ends, axis=1), side), 2)
    # A margin may be clipped at zero on one side, so take the end that is further from it.
    outer = abs(after) >= abs(before)
    # The differences are taken a little further off, so that they straddle no jump.
    step = 1e-4 if events.problem.is_external else epsilon**0.5
    aside = _on_circle(u, velocity, xp.where(outer, outside + 3 * step, inside - 3 * step))
    slope = _steepness(events, side, aside, step, random.fold(key, 0))
    gap = xp.linalg.norm(ends[1] - ends[0], axis=0) + 1e3 * epsilon
    smooth = left & (after - before <= 20 * slope * gap) & xp.isfinite(slope)
    coefficients = xp.where(smooth, -weights / slope, 0)
    jumps = xp.sum(weights * ~smooth) > _TOLERATED_JUMPS * weights.sum()
    points = xp.where(outer, ends[1], ends[0])
    # A point that is not used must still give finite derivatives.
    points = xp.where(smooth, points, points[:, xp.argmax(smooth), None])
    return points, xp.where(jumps, np.nan, coefficients)


def linearised(events: Events, found: Boundary) -> Array:
    """Two numbers that have the derivatives of log A and log B."""
    side = jnp.repeat(found.sides, found.u.shape[2])
    margins = events.margin(jnp.concatenate(list(found.u), axis=1), side)
    return found.shares @ jnp.sum(
        found.coefficients * margins.reshape(len(found.sides), -1), axis=1
    )


def in_groups(found: Boundary) -> Boundary:
    """Stacked boundaries, each a whole estimate. Points that share a sample stay together."""
    xp = namespace(found)

    def cut(array: Array) -> Array:
        return xp.moveaxis(array.reshape(*array.shape[:-1], GROUPS, -1), -2, 0)

    sides, shares = (xp.broadcast_to(x, (GROUPS, *x.shape)) for x in (found.sides, found.shares))
    return Boundary(sides, cut(found.u), GROUPS * cut(found.coefficients), shares)


def with_problem(events: Events, problem: Problem) -> Events:
    return Events(problem, events.scales, events.component, events.heeded)


@jax.custom_jvp
def with_derivatives(problem: Problem, log_sides: Array, known: Any) -> Array:
    """``log_sides``, differentiable in ``problem``. ``known`` is what `boundary` takes."""
    return log_sides


@with_derivatives.defjvp
def _tangents(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    problem, log_sides, (events, kept, lead, key) = primals
    found = boundary(events, kept, log_sides, lead, key)
    if not is_traced(found) and np.isnan(found.coefficients).any():
        raise ReliabilityError(JUMPS)
    # A side that was never seen has no points, and an infinite logarithm.
    usable = jnp.where(jnp.isfinite(log_sides).all(), 1, jnp.nan)
    inputs = (_first_order_only(problem),), (tangents[0],)
    _, slope = jax.jvp(lambda problem: _linearised(with_problem(events, problem), found), *inputs)
    return with_derivatives(problem, log_sides, primals[2]), usable * slope


_linearised = jax.jit(linearised)


@jax.custom_jvp
def _first_order_only(tree: Any) -> Any:
    return tree


@_first_order_only.defjvp
def _refuse(primals: Any, tangents: Any) -> Any:
    raise ReliabilityError(
        "A sampled probability has first derivatives only. Use FORM or SORM for higher ones."
    )


@jax.custom_jvp
def _no_slope(anchor: Array) -> Array:
    return jnp.zeros_like(anchor)


_no_slope.defjvps(lambda tangent, _, __: tangent * jnp.nan)


def not_differentiable(tree: Any, anchor: Array) -> Any:
    """The same values, whose derivatives are NaN wherever ``anchor`` has one, and never zero."""
    return (
        jax.tree.map(lambda x: frozen(x) + _no_slope(anchor), tree) if is_traced(anchor) else tree
    )
