"""The design points of a whole system's failure region, as centres for sampling."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.methods.design_points.multi_start import MOST_POINTS, distinct, starting_points, survey
from jaxrel.methods.design_points.search import tolerance
from jaxrel.methods.devices import kernel
from jaxrel.methods.problem import Problem
from jaxrel.methods.systems.decision_diagram import members, series_members
from jaxrel.methods.systems.rules import Gate, system_margin
from jaxrel.probability.arrays import Array, frozen, namespace

_PASSES = 60
_SWEEPS = 200
_LONGEST_STEP = 6.0
_CORNER_STARTS = 33
_EVIDENCE_STARTS = 9


class DesignPoints(NamedTuple):
    """Up to 16 locally nearest points of the limit state surface, nearest first.

    Attributes
    ----------
    u, beta, found
        The points, their distances (negative if the origin fails), and which places are
        filled. An empty place has ``u = 0`` and ``beta = inf``.
    evaluations
        The number of points at which the limit state was evaluated.
    """

    u: Array
    beta: Array
    found: Array
    evaluations: Array


def _needed(gate: Gate, gaps: Array, sign: Array) -> tuple[Array, Array]:
    """The distance to the other side of a gate, and the components that must cross for it."""
    count = len(gaps)
    parts = [
        _needed(x, gaps, sign) if isinstance(x, Gate) else (gaps[x], np.arange(count) == x)
        for x in gate.inputs
    ]
    distances, masks = (jnp.stack(part) for part in zip(*parts, strict=True))
    rank = jnp.argsort(jnp.argsort(distances))
    chosen = rank < jnp.where(sign > 0, gate.count, len(parts) + 1 - gate.count)
    return jnp.where(chosen, distances, -jnp.inf).max(), (masks & chosen[:, None]).any(axis=0)


def _multipliers(normals: Array, betas: Array, weights: Array) -> Array:
    """Those of the nearest point beyond all planes, by accelerated ascent on the dual."""
    gram = jnp.matmul(normals, normals.T, precision="highest")
    rate = 1 / jnp.maximum(jnp.abs(gram).sum(axis=1), 1)

    def sweep(index: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        now, before = pair
        ahead = now + index / (index + 3) * (now - before)
        return jnp.maximum(ahead + rate * (betas - jnp.sum(gram * ahead, axis=1)), 0), now

    return lax.fori_loop(0, _SWEEPS, sweep, (weights, weights))[0]


def _corner(problem: "Problem | _Side", sign: Array, start: Array) -> tuple[Array, Array, Array]:
    """HL-RF for several surfaces at once: the point, whether it converged, and the passes."""

    def advance(state: tuple) -> tuple:
        u, last, damping, weights, _, passes = state
        values, pull = jax.vjp(problem.components, u)
        (slopes,) = jax.vmap(pull)(jnp.eye(len(values), dtype=values.dtype))
        steepness = jnp.linalg.norm(slopes, axis=1)
        gaps = sign * values / steepness
        needed = _needed(problem.rule, jnp.where(jnp.isnan(gaps), jnp.inf, gaps), sign)[1]
        needed &= gaps != -jnp.inf
        normals = jnp.where(needed[:, None], sign * slopes / steepness[:, None], 0)
        betas = jnp.where(needed, gaps - jnp.sum(normals * u, axis=1), 0)
        weights = _multipliers(normals, betas, jnp.where(needed & (weights > 0), weights, 0))
        step = -jnp.sum(weights[:, None] * normals, axis=0) - u
        length, lost = jnp.linalg.norm(step), ~jnp.isfinite(step).all()
        # A step that undoes the last one shows a surface too curved for full steps.
        damping = jnp.where(jnp.sum(step * last) < 0, damping / 2, jnp.minimum(1.3 * damping, 1))
        step *= damping * jnp.minimum(1, _LONGEST_STEP / length)
        allowed = 10 * tolerance() * jnp.maximum(jnp.linalg.norm(u), 1)
        arrived = (length <= allowed) & (jnp.where(needed, gaps, 0).max() <= allowed)
        step = jnp.where(arrived, 0, jnp.where(lost, -last / 2, step))
        return u + step, jnp.where(lost, last / 2, step), damping, weights, arrived, passes + 1

    weights = jnp.zeros(problem.component_count, start.dtype)
    state = (start, start, jnp.ones((), start.dtype), weights, False, 0)
    u, *_, arrived, passes = lax.while_loop(lambda s: ~s[4] & (s[5] < _PASSES), advance, state)
    return u, arrived, passes


@kernel(quick=True)
def _corners(problem: Problem) -> tuple[Array, Array, Array, Array]:
    """Candidates where components must cross together, which are valid, the sign and the cost."""
    starts = starting_points(problem.dimension, _CORNER_STARTS)
    at_origin = system_margin(problem.rule, problem.components(jnp.asarray(starts[0])))
    sign = jnp.where(at_origin < 0, -1, 1)
    # The origin itself could lead to a saddle.
    u, valid, passes = jax.vmap(functools.partial(_corner, problem, sign))(starts[1:])
    return u, valid & ~jnp.isnan(at_origin), sign, passes.sum() + 1


@kernel(quick=True)
def _on_boundary(problem: Problem, u: Array) -> Array:
    """Whether no other component of a series system fails just before each point."""
    margins = jax.vmap(problem.components)(u * (1 - 10 * tolerance() ** 0.5))
    return ~(margins[:, series_members(problem.rule)] < 0).any(axis=1)


def _nearest(u: Array, valid: Array, sign: Array, evaluations: Array) -> DesignPoints:
    xp = namespace(u, valid)
    u = xp.pad(xp.where(valid[:, None], u, 0), [(0, MOST_POINTS), (0, 0)])
    distance = xp.where(xp.pad(valid, (0, MOST_POINTS)), xp.sqrt((u * u).sum(axis=1)), np.inf)
    order, found = (part[:MOST_POINTS] for part in distinct(u, distance))
    beta = xp.where(found, sign * distance[order], np.inf).astype(u.dtype)
    return DesignPoints(xp.where(found[:, None], u[order], 0), beta, found, evaluations)


class _Side(NamedTuple):
    """Failure or safety together with the evidence, as a system that fails where all that holds."""

    problem: Problem
    safe: bool

    @property
    def component_count(self) -> int:
        return len(jax.eval_shape(self.components, jnp.zeros(self.problem.dimension)))

    @property
    def rule(self) -> Gate:
        own = _complement(self.problem.rule) if self.safe else self.problem.rule
        inputs = (own, *range(self.problem.component_count, self.component_count))
        return Gate(len(inputs), inputs)

    def components(self, u: Array) -> Array:
        components, conditions = self.problem.margins(u)
        return jnp.concatenate([-components if self.safe else components, *conditions])


def _complement(gate: Gate) -> Gate:
    inputs = tuple(_complement(x) if isinstance(x, Gate) else x for x in gate.inputs)
    return Gate(len(inputs) + 1 - gate.count, inputs)


@kernel("safe", quick=True)
def _corners_given_evidence(problem: Problem, safe: bool) -> tuple[Array, Array, Array]:
    starts = starting_points(problem.dimension, _EVIDENCE_STARTS)[1:]
    u, valid, passes = jax.vmap(functools.partial(_corner, _Side(problem, safe), 1))(starts)
    return u, valid, passes.sum()


def points_given_evidence(problem: Problem, safe: bool) -> DesignPoints:
    """The most likely points at which the evidence holds and the system fails, or is ``safe``."""
    u, valid, evaluations = _corners_given_evidence(frozen(problem), safe=safe)
    return _nearest(u, valid, 1, evaluations)


def design_points(problem: Problem) -> DesignPoints:
    """The design points of the failure region, or of the safe one if the origin fails.

    Evidence is ignored, and nothing is raised or warned: ``found`` may be empty. The points
    have no derivative. Those with under 1e-4 of the first-order probability of their
    component's nearest are left out, and so is a corner within one limit state.
    """
    problem = frozen(problem)
    if series_members(problem.rule) is None:
        return _nearest(*_corners(problem))
    found = survey(problem, fall_back=False)
    beta, normal, valid = (part[np.array(members(problem.rule))] for part in found.planes)
    xp = namespace(beta)
    u = (-xp.where(valid, beta, 0)[..., None] * normal).reshape(-1, problem.dimension)
    fails, valid = (beta[:, 0] < 0).any(), valid.ravel()
    if len(beta) == 1:
        return _nearest(u, valid, xp.where(fails, -1, 1), found.evaluations)
    # To be safe, a series system needs all its components at once.
    if xp is np and fails:
        return _nearest(*_corners(problem))
    valid &= _on_boundary(problem, u)
    own = _nearest(u, valid, 1, found.evaluations + len(u))
    if xp is np:
        return own
    own = own._replace(evaluations=own.evaluations.astype(int))
    return lax.cond(fails, lambda: _nearest(*_corners(problem)), lambda: own)
