"""Which cases of a batch may have design points that a search from the origin has missed.

Searching every case from every start would take a hundred times as long. So a batch searches
from the origin, and tests the tangent plane at probes that need no gradient.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrel.methods.design_points.multi_start import (
    NEGLIGIBLE,
    SAME_POINT,
    DesignPoints,
    merge,
    search_each,
    starting_points,
)
from jaxrel.methods.design_points.search import chunk_of, margin
from jaxrel.methods.design_points.tangent_planes import Planes
from jaxrel.methods.devices import anywhere, in_chunks, stored
from jaxrel.methods.problem import Problem
from jaxrel.methods.result import Status

_SCATTERED, _MOST_AXES = 8, 128
# Cases share the probes' radii, so that variables which they share are transformed once.
_RADII = 5 * 1.3 ** np.arange(9)
_CLEARLY = 0.25
"""A probe is clearly on the origin's side of a plane if this share of beta lies between."""
_PASSES = 100
_SLOW = 30
"""So many passes show a surface that bends round the origin, and may come nearer again."""


class _State(NamedTuple):
    is_first: Bool[Array, ""]
    starts: Float[Array, "n dim"]
    found: DesignPoints
    waiting: Bool[Array, "n probes"]
    """The probes that contradict the plane, and have not been searched from."""
    doubt: Bool[Array, ""]


def _directions(dimension: int) -> np.ndarray:
    points = starting_points(dimension, _SCATTERED, _MOST_AXES)[1:]
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _rung(planes: Planes) -> Int[Array, "n"]:
    """The first radius that is half as far again as a point with 1 % of the probability."""
    wanted = 1.5 * jnp.sqrt(planes.beta**2 + 9)
    return jnp.sum(wanted > _RADII[:-1], axis=1)


def _opposite(planes: Planes) -> Float[Array, "n dim"]:
    return jnp.where(planes.beta < 0, -1, 1) * planes.normal[:, 0]


def _contradictions(problem: Problem, planes: Planes) -> Bool[Array, "n probes"]:
    """Which probes lie beyond the surface but not the plane. The last is opposite the point."""
    directions, rung = _directions(problem.dimension), _rung(planes)
    radii, sign = jnp.asarray(_RADII, directions.dtype), jnp.where(planes.beta < 0, -1, 1)

    def margins(values: dict[str, Array]) -> Array:
        return jnp.concatenate([jnp.ravel(f(values)) for f in problem.limit_states.values()])

    def at_radius(index: Array, known: Array) -> Array:
        def probed() -> Array:
            probes = radii[index] * directions
            values = stored(lambda: jax.vmap(problem.transform)(probes), index)
            beyond = sign * jax.vmap(margins, out_axes=1)(values) < 0
            heights = planes.beta + jnp.matmul(planes.normal[:, 0], probes.T, precision="highest")
            is_clear = sign * (heights - _CLEARLY * planes.beta) > 0
            return jnp.where(rung[:, None] == index, beyond & is_clear, known)

        return lax.cond(anywhere((rung == index).any()), probed, lambda: known)

    shared = lax.fori_loop(0, len(radii), at_radius, jnp.zeros((len(rung), len(directions)), bool))
    opposite = radii[rung, None] * _opposite(planes)
    behind = jax.vmap(functools.partial(margin, problem))(jnp.arange(len(rung)), opposite)
    return jnp.concatenate([shared, sign * behind[:, None] < 0], axis=1) & planes.found


def _from_origin(problem: Problem, probes: bool) -> tuple[DesignPoints, Bool[Array, ""]]:
    """One case of a batch. It is in doubt unless every contradicting probe leads back."""
    directions = _directions(problem.dimension)
    origin = jnp.zeros((problem.component_count, problem.dimension), directions.dtype)
    from_starts = jax.jit(lambda starts: search_each(problem, starts[:, None], _PASSES))

    def advance(state: _State) -> _State:
        ended = from_starts(state.starts)

        def first() -> tuple[DesignPoints, Array, Array]:
            found = merge(ended, 1, False)
            if not probes:
                return found, state.waiting, found.is_unsettled
            is_slow = (ended.evaluations > _SLOW).any()
            return found, _contradictions(problem, found.planes), found.is_unsettled | is_slow

        def later() -> tuple[DesignPoints, Array, Array]:
            planes, is_open = state.found.planes, state.waiting.any(axis=1, keepdims=True)
            apart = ended.beta[..., None] * ended.normal - planes.beta[..., None] * planes.normal
            is_same = jnp.sum(apart**2, axis=2) < SAME_POINT**2
            is_harmless = ended.converged & (
                is_same | (ended.beta**2 > planes.beta**2 + NEGLIGIBLE)
            )
            spent = jnp.where(is_open & ~state.doubt, ended.evaluations, 0).sum()
            found = state.found._replace(evaluations=state.found.evaluations + spent)
            done = np.arange(len(directions) + 1) == jnp.argmax(state.waiting, axis=1)[:, None]
            return found, state.waiting & ~done, state.doubt | (is_open & ~is_harmless).any()

        found, waiting, doubt = lax.cond(state.is_first, first, later)
        return _State(jnp.bool_(False), state.starts, found, waiting, doubt)

    def aim(state: _State) -> _State:
        planes, place = state.found.planes, jnp.argmax(state.waiting, axis=1)
        shared = jnp.asarray(directions).at[place].get(mode="clip")
        chosen = jnp.where(place[:, None] < len(directions), shared, _opposite(planes))
        return state._replace(
            starts=jnp.asarray(_RADII, origin.dtype)[_rung(planes), None] * chosen
        )

    def turn(state: _State) -> _State:
        return advance(lax.cond(state.is_first, lambda x: x, aim, state))

    def goes_on(state: _State) -> Array:
        return state.is_first | anywhere(state.waiting.any() & ~state.doubt)

    waiting = jnp.zeros((len(origin), len(directions) + 1), bool)
    start = _State(jnp.bool_(True), origin, _blank(problem), waiting, jnp.bool_(False))
    state = lax.while_loop(goes_on, turn, start)
    return state.found, state.doubt & (state.found.status != int(Status.NOT_A_NUMBER)).all()


def _blank(problem: Problem) -> DesignPoints:
    count, dimension = problem.component_count, problem.dimension
    planes = Planes(
        jnp.zeros((count, 1)), jnp.zeros((count, 1, dimension)), jnp.zeros((count, 1), bool)
    )
    return DesignPoints(planes, jnp.zeros(count, jnp.int32), jnp.zeros(count), jnp.zeros((), int))


def can_screen(problem: Problem, starts: int | None) -> bool:
    """A kink can hide a failure mode from any probe, and an outside model may have one."""
    return starts == 1 or (starts is None and problem.is_plain)


def screen(problem: Problem, probes: bool) -> tuple[DesignPoints, Bool[Array, ""]]:
    """Under ``vmap``, the design points from the origin and whether more starts are needed.

    A case on its own is not searched here, and always needs them.
    """

    @jax.custom_batching.custom_vmap
    def alone(problem: Problem) -> tuple[DesignPoints, Array]:
        return _blank(problem), jnp.bool_(True)

    @alone.def_vmap
    def in_batch(cases: int, batched: Any, problem: Problem) -> tuple[Any, Any]:
        size = chunk_of(cases, problem.component_count, problem.dimension)
        axes = jax.tree.map(lambda flag: 0 if flag else None, batched[0])
        each = in_chunks(functools.partial(_from_origin, probes=probes), size)
        found = jax.vmap(each, (axes,), axis_size=cases)(problem)
        return found, jax.tree.map(lambda _: True, found)

    return alone(lax.stop_gradient(problem))
