"""A mixture for a series system of many components, of which any one may be the weak one.

Its failures share a few directions, in which evidence may leave them little room, and each adds
one of its own. The pilots' points are too few to show hundreds of directions, so both kinds
come from gradients: one shape over the shared directions, shifted across them by component.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.methods.devices import kernel
from jaxrel.methods.sampling.events import FAILURE, SYSTEM, Events
from jaxrel.methods.sampling.fitting import around, fit_along
from jaxrel.methods.sampling.mixture import Mixture
from jaxrel.methods.sampling.pilots import Findings
from jaxrel.methods.sampling.subspace import RANK, systematic
from jaxrel.methods.systems.decision_diagram import series_members
from jaxrel.probability.arrays import Array
from jaxrel.probability.standard_normal import plain_cdf

_FEWEST, _MOST = 8, 2_000
_POINTS = 256
_LEAST_STRENGTH = 0.003
"""The mean square that unit gradients must have along a direction for it to count as shared."""


def by_weakest_link(events: Events, found: Sequence[Findings]) -> Mixture | None:
    """None if the problem is not of this kind."""
    problem, failures = events.problem, found[0].fitting
    count = problem.component_count
    if problem.is_external or not _FEWEST <= count <= _MOST or problem.dimension <= RANK:
        return None
    if found[0].side != FAILURE or series_members(problem.rule) is None:
        return None
    u = failures.u[:, systematic(failures.weights, _POINTS, 0.5)]
    sides = [findings.fitting for findings in found]
    if events.component != SYSTEM:
        slopes = _unit(_slopes(events, u.T, np.full(_POINTS, events.component, int)))
        return fit_along(sides, _shared_axes(slopes), 1)
    weakest = np.argmin(events.margins(u)[2], axis=0)
    normals = _unit(_at_point(events, u.mean(axis=1))[1])
    own = _unit(_across(normals, _unit(normals.mean(axis=0))[None]))[weakest]
    slopes = _unit(_slopes(events, u.T, weakest))
    axes = _shared_axes(slopes - np.sum(slopes * own, axis=2, keepdims=True) * own)

    margins, gradients = _at_point(events, axes.T @ (axes @ u.mean(axis=1)))
    gradients = _across(np.nan_to_num(gradients), axes)
    ways = -_unit(gradients)
    distances = np.nan_to_num(margins / np.linalg.norm(gradients, axis=1), nan=np.inf)
    distances = np.clip(distances, 0, 10)
    # The linear distances rank the components, and the pilots' points set their level.
    level = np.mean(np.sum(ways[weakest] * u.T, axis=1) - distances[weakest])
    chances = plain_cdf(-distances / np.sqrt(2))
    shares = 0.7 * chances / chances.sum() + 0.2 / count
    shares += 0.1 * np.bincount(weakest, minlength=count) / _POINTS
    shifts = around(ways * np.maximum(distances + level, 0)[:, None], shares)

    mixture = fit_along(sides, axes, 1)
    shapes = mixture.shapes
    assert shapes is not None
    heights = shapes.log_heights + (len(u) - len(axes)) * np.log(shapes.across)
    shapes = shapes._replace(across=np.ones_like(shapes.across), log_heights=heights)
    return mixture._replace(shapes=shapes, shifts=shifts)


def _shared_axes(slopes: Array) -> Array:
    _, sizes, axes = np.linalg.svd(slopes.reshape(-1, slopes.shape[-1]), full_matrices=False)
    return axes[: np.clip(np.sum(sizes**2 > _LEAST_STRENGTH * _POINTS), 1, RANK)]


def _unit(rows: Array) -> Array:
    """Zero for a row that is zero or not finite."""
    return np.nan_to_num(rows / np.linalg.norm(rows, axis=-1, keepdims=True), posinf=0, neginf=0)


def _across(rows: Array, axes: Array) -> Array:
    return rows - rows @ axes.T @ axes


@kernel(quick=True)
def _at_point(events: Events, u: Array) -> tuple[Array, Array]:
    return events.problem.components(u), jax.jacrev(events.problem.components)(u)


@kernel(quick=True)
def _slopes(events: Events, rows: Array, weakest: Array) -> Array:
    """By (margin, point): the gradients of the weakest component and of each piece of evidence."""

    def margins(u: Array, component: Array) -> Array:
        components, conditions = events.problem.margins(u)
        return jnp.stack([components[component], *(jnp.max(x) for x in conditions)])

    return jax.vmap(jax.jacrev(margins), out_axes=1)(rows, weakest)
