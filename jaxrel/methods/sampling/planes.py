"""A mixture for an event that lies within many nearly flat limits at once.

Chains mix badly in such a corner, and a mixture fitted to them is poor. Here each limit is
replaced by its tangent plane, and expectation propagation (Minka, 2001) gives the mean and the
covariance of the normal within those planes. That only aims the samples: it adds no bias.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import linalg, special

from jaxrel.methods.devices import as_array, kernel
from jaxrel.methods.problem import Problem
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.mixture import Mixture, Shapes
from jaxrel.probability.arrays import float_type

_ROUNDS, _SWEEPS = 6, 5
_BLOCK = 64
_FURTHEST = 5.0
"""A limit further than this from the mean hardly matters, and is not followed out there."""
_MOST_AXES = 16
_THIN = 0.7
"""Along an axis with more variance than this, a unit normal does nearly as well."""
_SHARES = np.array([0.5, 0.4])
_STRETCH, _BLUR = 2.0, 1.5
"""The second shape is so much longer where the surface bends, and wider where it is thin."""
_SLIGHT = 0.015
"""A normal that turns by less than this, in radians, is not followed."""
_PARALLEL = 0.85


@kernel(quick=True)
def _slopes(problem: Problem, rows: Array, points: Array) -> tuple[Array, Array]:
    def margin(u: Array, row: Array) -> Array:
        every = problem.limits(u)
        return jnp.where(jnp.arange(len(every)) == row, every, 0).sum()

    return jax.vmap(jax.value_and_grad(margin))(points, rows)


def _planes(
    problem: Problem, rows: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """``normals @ u <= offsets`` for each row, from its own point. NaN where there is no slope."""
    padded = np.arange(-len(rows) % _BLOCK + len(rows)) % len(rows)
    parts = [
        _slopes(problem, rows[block].astype(np.int32), points[block].astype(float_type()))
        for block in padded.reshape(-1, _BLOCK)
    ]
    values, slopes = (
        np.concatenate(part, dtype=float)[: len(rows)] for part in zip(*parts, strict=True)
    )
    lengths = np.linalg.norm(slopes, axis=1)
    normals = slopes / lengths[:, None]
    return normals, np.sum(normals * points, axis=1) - values / lengths


def _feet(normals: np.ndarray, offsets: np.ndarray, points: np.ndarray) -> np.ndarray:
    distance = np.clip(offsets - np.sum(normals * points, axis=1), -_FURTHEST, _FURTHEST)
    return points + np.nan_to_num(distance[:, None] * normals)


def within(problem: Problem, component: int | None, key: random.Key) -> Mixture | None:
    """A mixture on the evidence, with the failure of a component if one is named.

    None if the planes enclose nothing, or if the component has several design points.
    """
    mean = np.zeros(problem.dimension)
    rows = np.arange(problem.component_count, problem.limit_count)
    rows = rows if component is None else np.append(component, rows)
    points, sites = np.tile(mean, (len(rows), 1)), np.zeros((2, len(rows)))
    for _ in range(_ROUNDS):
        normals, offsets = _planes(problem, rows, points)
        used = np.isfinite(offsets)
        try:
            if used.any():
                sites[:, used], mean = _propagate(normals[used], offsets[used], sites[:, used])
        except (linalg.LinAlgError, ValueError):
            return None
        points = _feet(normals, offsets, mean)
    bends = np.zeros((0, len(mean))) if component is None else _bends(problem, component, mean, key)
    if bends is None or not np.linalg.norm(mean) < 37:
        return None
    return _mixture(mean, np.sqrt(sites[0, used, None]) * normals[used], bends)


def _bends(problem: Problem, row: int, mean: np.ndarray, key: random.Key) -> np.ndarray | None:
    """The directions in which a limit bends most. None if it has several design points."""
    half, rows = _BLOCK // 2, np.full(_BLOCK, row)
    points = 1.5 * random.normals(random.fold(key, 2**31), (_BLOCK, len(mean)))
    # Half lie around the origin, as a second way to fail may be on another side of it.
    points[0] = 0
    points[:half] += mean
    for _ in range(2):
        normals, offsets = _planes(problem, rows, points)
        points = _feet(normals, offsets, points)
    turned = normals[:half] - normals[0]
    for _ in range(_ROUNDS):
        if not np.isfinite(offsets).all():
            return None
        if np.all(normals @ normals[0] > _PARALLEL):
            _, turns, directions = np.linalg.svd(turned, full_matrices=False)
            return directions[turns > _SLIGHT * np.sqrt(half)][:3]
        # Steps to the design point bring the normals of one bent surface together.
        normals, offsets = _planes(problem, rows, normals * np.clip(offsets, -15, 15)[:, None])
    return None


def _propagate(
    normals: np.ndarray, offsets: np.ndarray, sites: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each plane acts as a normal factor, a *site*, with a precision and a shift."""
    gram = normals @ normals.T

    def moments(sites: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaled = np.sqrt(sites[0, :, None]) * gram
        root = linalg.cholesky(np.eye(len(gram)) + scaled * np.sqrt(sites[0]), lower=True)
        part = linalg.solve_triangular(root, scaled, lower=True)
        return gram @ sites[1] - part.T @ (part @ sites[1]), 1 - np.sum(part**2, axis=0)

    for _ in range(_SWEEPS):
        mean, variance = moments(sites)
        # What the other sites say, and then the moments of that once it is cut at the plane.
        free = 1 / np.maximum(1 / variance - sites[0], 1)
        centre = free * (mean / variance - sites[1])
        z = np.clip((offsets - centre) / np.sqrt(free), -30, 30)
        hazard = np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))
        cut, cut_mean = free * (1 - hazard * (hazard + z)), centre - np.sqrt(free) * hazard
        new = np.stack([np.maximum(1 / cut - 1 / free, 0), cut_mean / cut - centre / free])
        # All sites move at once, so that a full step would overshoot.
        sites = (sites + new) / 2
    return sites, normals.T @ (sites[1] - sites[0] * moments(sites)[0])


def _mixture(mean: np.ndarray, stiffening: np.ndarray, bends: np.ndarray) -> Mixture:
    """For the precision ``I + stiffening.T @ stiffening``, and a looser shape beside it."""
    _, singular, directions = np.linalg.svd(stiffening, full_matrices=False)
    thin = directions[1 / (1 + singular**2) < _THIN][:_MOST_AXES]
    # One rank for all, so that one compiled kernel draws from them.
    rank = min(len(mean), _MOST_AXES + 4)
    axes = np.linalg.qr(np.vstack([thin, bends, mean + 1e-9, np.eye(rank, len(mean))])[:rank].T)[
        0
    ].T
    axes = np.eye(rank) if rank == len(mean) else axes
    inside, bent, unit = stiffening @ axes.T, bends @ axes.T, np.eye(len(axes))
    loose = np.linalg.inv(unit + (_STRETCH**2 - 1) * bent.T @ bent) + inside.T @ inside / _BLUR**2
    roots = np.linalg.cholesky(np.linalg.inv([unit + inside.T @ inside, loose]))
    volumes = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    means, across = np.tile(axes @ mean, (2, 1)), np.ones(2)
    shapes = Shapes(
        None if rank == len(mean) else as_array(axes),
        *map(as_array, (means, roots, np.linalg.inv(roots), across, volumes, _SHARES)),
    )
    centres = as_array(np.stack([0 * mean, mean]))
    return Mixture(centres, (1 - _SHARES.sum()) * np.array([0.1, 0.9]), shapes)
