"""The search for a design point: HL-RF with a line search, from many starts at once.

Each pass evaluates the limit state and its gradient once, whether it tries a new step, a
shorter one or the far side of the surface. So searches at different stages share one loop.
In here the coordinate is the first axis, and searches lie along the others.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.methods.problem import Problem
from jaxrel.probability.arrays import Array, float_type

FARTHEST = 500.0
"""The distance from the origin at which a search gives up."""
_CHUNK = 1024
_UNROLLED = 16
_PENALTY = 10.0
_LONGEST_STEP = 6.0
_JITTER = 0.01
_STARTING, _STEPPING, _CHECKING, _CONVERGED, _STUCK = range(5)


class Search(NamedTuple):
    """Where a search has ended. That is a design point only if ``converged``."""

    converged: Array
    beta: Array
    """The signed distance from the origin to the tangent plane."""
    normal: Array
    """The unit gradient, so that the design point is ``-beta * normal``."""
    distance: Array
    """From the origin to the last point."""
    gap: Array
    """From the last point to the surface, to first order. NaN if the start had no slope."""
    first_value: Array
    nearest_safe: Array
    nearest_failed: Array
    """The least distance from the origin at which the margin was negative."""
    evaluations: Array


class _State(NamedTuple):
    u: Array
    normal: Array
    trial: Array
    value: Array
    steepness: Array
    beta: Array
    reach: Array
    """The tangential step over that of HL-RF: an estimate of ``1 / (1 + beta * kappa)``."""
    stage: Array
    first_value: Array
    nearest_safe: Array
    nearest_failed: Array
    evaluations: Array


def tolerance() -> float:
    """How far a design point may be off, relative to its distance if that exceeds one."""
    return 1e-7 if float_type() == np.float64 else 2e-4


def margin(problem: Problem, component: Array, u: Array) -> Array:
    """The margin of one component."""
    margins = problem.components(u)
    if len(margins) == 1:
        return margins[0]
    return jnp.where(np.arange(len(margins)) == component, margins, 0).sum()


def irregular(size: int) -> np.ndarray:
    """A fixed unit vector that lies in no plane of symmetry that a model is likely to have."""
    vector = np.sin(np.arange(1.0, size + 1) ** 2)
    return (vector / np.linalg.norm(vector)).astype(float_type())


def _dot(a: Array, b: Array) -> Array:
    # Written out, a short sum is vectorised across the searches.
    if len(a) <= _UNROLLED and a.size >= _CHUNK:
        return functools.reduce(lax.add, jnp.unstack(a * b))
    return (a * b).sum(axis=0)


def _length(vector: Array) -> Array:
    if vector.dtype == jnp.float64:
        return jnp.sqrt(_dot(vector, vector))
    # In float32 the square of a gradient overflows in everyday units.
    scale = jnp.maximum(jnp.abs(vector).max(axis=0), 1e-30)
    return scale * jnp.sqrt(_dot(vector / scale, vector / scale))


def _is_descent(state: _State, value: Array, step: Array) -> Array:
    """Armijo's rule on the augmented Lagrangian, in units of distance.

    Unlike ``|u|² / 2 + c |g|``, this merit accepts full steps along a curved surface.
    """
    before, after = state.value / state.steepness, value / state.steepness
    outward, expected = _dot(step, state.u), _dot(step, state.normal)
    change = outward + _dot(step, step) / 2
    change += (after - before) * (state.beta + _PENALTY * (after + before) / 2)
    slope = outward + expected * (state.beta + _PENALTY * before)
    rounding = (1e-9 if value.dtype == jnp.float64 else 1e-5) * (1 + state.beta**2)
    return change <= 1e-4 * jnp.minimum(slope, 0) + rounding


def _reach(state: _State, normal: Array, beta: Array, step: Array) -> Array:
    """The step length of Barzilai and Borwein (1988), within the tangent plane."""
    across = _dot(step, normal)
    along = _dot(step, step) - across**2
    turn = normal - state.normal
    bend = along + beta * (_dot(step, turn) - across * _dot(normal, turn))
    # Where the surface bends round the origin, the step leads away from the saddle.
    reach = jnp.where(bend > 0, jnp.clip(along / bend, 1e-4, 100), jnp.maximum(state.reach, 2))
    # A step that was mostly towards the surface says little about its curvature.
    return jnp.where(along > across**2, reach, jnp.minimum(state.reach, 1))


def _advance(state: _State, value: Array, gradient: Array) -> _State:
    """The next state, given the margin and its gradient at the trial point."""
    u, stage = state.trial, state.stage
    starting, stepping, checking = stage == _STARTING, stage == _STEPPING, stage == _CHECKING
    step, steepness, square = u - state.u, _length(gradient), _dot(u, u)
    normal, gap = gradient * (1 / steepness), value / steepness
    height = _dot(normal, u)
    beta, sideways = gap - height, u - height * normal

    # A slope that is only rounding error would pick one of several design points at random.
    usable = (steepness < jnp.inf) & (jnp.abs(gap) < jnp.where(starting, 1e12, jnp.inf))
    accepted = usable & (starting | (stepping & _is_descent(state, value, step)))
    reach = jnp.where(starting, 1, _reach(state, normal, beta, step))
    residual = _dot(sideways, sideways)
    scale = jnp.maximum(square, 1)
    arrived = stepping & (gap**2 + residual <= tolerance() ** 2 * scale)

    # Once arrived, look just beyond the surface: a margin may touch zero without crossing it.
    beyond = jnp.where(beta < 0, -1, 1) * tolerance() ** 0.5 * jnp.sqrt(scale)
    longest = _LONGEST_STEP + jnp.sqrt(square) / 2
    fraction = jnp.minimum(1, longest / (jnp.abs(gap) + reach * jnp.sqrt(residual)))
    forward = jnp.where(arrived, beyond, fraction * gap)
    # Off every plane of symmetry, a descent does not end at a saddle.
    jitter = _JITTER * irregular(len(u)).reshape(-1, *[1] * value.ndim)
    ahead = u - forward * normal - fraction * reach * sideways + jnp.where(starting, jitter, 0)

    crossed = jnp.where(state.beta < 0, value > 0, value < 0)
    stalled = starting | ~(_dot(step, step) > (1e-2 * tolerance()) ** 2)
    onward = jnp.where(arrived, _CHECKING, jnp.where(square < FARTHEST**2, _STEPPING, _STUCK))
    after = jnp.where(accepted, onward, jnp.where(stalled, _STUCK, _STEPPING))
    after = jnp.where(checking, jnp.where(crossed, _CONVERGED, _STUCK), after)
    running = stage < _CONVERGED
    seen = jnp.where(running, square, jnp.inf)
    return _State(
        u=jnp.where(accepted, u, state.u),
        normal=jnp.where(accepted, normal, state.normal),
        trial=jnp.where(accepted, ahead, state.u + jnp.where(running, 0.4, 0) * step),
        value=jnp.where(accepted, value, state.value),
        steepness=jnp.where(accepted, steepness, state.steepness),
        beta=jnp.where(accepted, beta, state.beta),
        reach=jnp.where(accepted, reach, state.reach),
        stage=jnp.where(running, after, stage).astype(stage.dtype),
        first_value=jnp.where(starting, value, state.first_value),
        nearest_safe=jnp.minimum(state.nearest_safe, jnp.where(value > 0, seen, jnp.inf)),
        nearest_failed=jnp.minimum(state.nearest_failed, jnp.where(value < 0, seen, jnp.inf)),
        evaluations=state.evaluations + running,
    )


def _run(evaluate: Callable[[Array], tuple[Array, Array]], starts: Array, passes: int) -> Search:
    zero = jnp.zeros(starts.shape[1:], starts.dtype)
    count, never = zero.astype(jnp.int32), zero + jnp.inf
    state = _State(
        starts, 0 * starts, starts, zero, zero, zero, zero + 1, count, zero, never, never, count
    )

    def unfinished(state: _State) -> Array:
        return jnp.any((state.stage < _CONVERGED) & (state.evaluations < passes))

    state = lax.while_loop(unfinished, lambda s: _advance(s, *evaluate(s.trial)), state)
    return Search(
        converged=state.stage == _CONVERGED,
        beta=state.beta,
        normal=state.normal,
        distance=_length(state.u),
        gap=state.value / state.steepness,
        first_value=state.first_value,
        nearest_safe=jnp.sqrt(state.nearest_safe),
        nearest_failed=jnp.sqrt(state.nearest_failed),
        evaluations=state.evaluations,
    )


def _evaluate(problem: Problem, components: Array, u: Array) -> tuple[Array, Array]:
    both = jax.value_and_grad(functools.partial(margin, problem), argnums=1)
    if len(components) == 1:
        value, gradient = both(components[0], u[:, 0])
        return value[None], gradient[:, None]
    return jax.vmap(both, (0, 1), (0, 1))(components, u)


def _in_chunks(
    cases: int, batched: Any, problem: Problem, components: Array, starts: Array, passes: int
) -> Search:
    """A batch of problems, in chunks that stay in the cache and stop on their own."""
    leaves, tree = jax.tree.flatten((problem, components))
    varies = jax.tree.leaves(batched[:2])
    axes = tree.unflatten([-1 if flag else None for flag in varies])
    lanes, dimension = starts.shape[-2:]
    room = _CHUNK * _UNROLLED // max(dimension, _UNROLLED) // lanes
    # An accelerator wants all the work at once.
    chunks = -(-cases // max(room, 8)) if jax.default_backend() == "cpu" else 1
    size = -(-cases // chunks)

    def cut(leaf: Array) -> Array:
        padding = [(0, chunks * size - cases)] + [(0, 0)] * (leaf.ndim - 1)
        whole = jnp.pad(leaf, padding, mode="edge").reshape(chunks, size, *leaf.shape[1:])
        return jnp.moveaxis(whole, 1, -1)

    def solve(chunk: tuple[list[Array], Array]) -> Search:
        parts = iter(chunk[0])
        merged = [next(parts) if flag else x for x, flag in zip(leaves, varies, strict=True)]
        first = starts[..., None] if chunk[1] is None else chunk[1]
        first = jnp.broadcast_to(jnp.swapaxes(first, 0, 1), (dimension, lanes, size))
        evaluate = jax.vmap(_evaluate, (*axes, -1), -1)
        return _run(functools.partial(evaluate, *tree.unflatten(merged)), first, passes)

    varying = [cut(leaf) for leaf, flag in zip(leaves, varies, strict=True) if flag]
    found = lax.map(solve, (varying, cut(starts) if batched[2] else None))
    found = found._replace(normal=jnp.swapaxes(found.normal, 1, 2))
    return jax.tree.map(lambda x: jnp.moveaxis(x, -1, 1).reshape(-1, *x.shape[1:-1])[:cases], found)


def search(problem: Problem, components: Array, starts: Array, passes: int) -> Search:
    """One search for each row of ``starts``, on the component with that entry's index.

    The step is that of Hasofer and Lind (1974) and Rackwitz and Fiessler (1978), with its
    tangential part scaled to the curvature. For use within a kernel. It has no derivative.
    """

    @jax.custom_batching.custom_vmap
    def solve(problem: Problem, components: Array, starts: Array) -> Search:
        found = _run(functools.partial(_evaluate, problem, components), starts.T, passes)
        return found._replace(normal=found.normal.T)

    @solve.def_vmap
    def solve_batch(cases: int, batched: Any, *arguments: Any) -> tuple[Search, Search]:
        problem, components, starts = arguments
        found = _in_chunks(cases, batched, problem, components, starts, passes)
        return found, jax.tree.map(lambda _: True, found)

    return solve(*lax.stop_gradient((problem, components, jnp.asarray(starts, float_type()))))
