"""Hundreds of failure regions, told apart by their gradients where their points are too few."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.methods.devices import kernel
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.events import Events
from jaxrel.methods.sampling.fitting import around
from jaxrel.methods.sampling.mixture import Mixture
from jaxrel.methods.sampling.pilots import Findings
from jaxrel.methods.sampling.subspace import systematic
from jaxrel.probability.arrays import Array

_STARTS = 2048
_FRESH_ROUNDS = 3
_AXIS_ROUNDS = 8
_MOST_CENTRES = 1024


def around_footpoints(events: Events, found: Sequence[Findings], key: random.Key) -> Mixture:
    """Unit normals on the footpoints of the pilots' points, and on those of fresh ones.

    Chains lose regions by chance on their way out. Fresh starts find those again.
    """
    feet, weights = [], []
    for findings in found:
        picks = systematic(findings.fitting.weights, _STARTS, 0.5)
        feet.append(_project(events, findings.side, findings.fitting.u[:, picks])[0])
        weights.append(np.ones(_STARTS))
        shape = (events.problem.dimension, _STARTS)
        for index in range(_FRESH_ROUNDS):
            starts = (1 + index) * random.normals(
                random.fold(key, 2 * index + findings.side), shape
            )
            ends, settled = _project(events, findings.side, starts)
            # Its first-order probability says whether a region matters.
            log_share = -np.sum(ends**2, axis=0) / 2 - findings.log_probability
            feet.append(ends[:, settled & (log_share > np.log(1e-3))])
            weights.append(np.zeros(feet[-1].shape[1]))
    return around(*_merged(np.concatenate(feet, axis=1).T, np.concatenate(weights)))


def axes_of_curvature(events: Events, side: Array, key: random.Key) -> Array | None:
    """The principal axes in which the gradient turns, or None if it is of no use.

    They are taken at fresh points, as axes from the pilots' own would show their noise as shape.
    """
    shape = (events.problem.dimension, _STARTS)
    starts = [2 * random.normals(random.fold(key, index), shape) for index in range(_AXIS_ROUNDS)]
    slopes = np.concatenate([_margin_and_slope(events, side, u)[1] for u in starts], axis=1)
    units, u = slopes / np.linalg.norm(slopes, axis=0), np.concatenate(starts, axis=1)
    usable = np.isfinite(units).all(axis=0)
    if usable.sum() < 4 * len(u):
        return None
    units, u = units[:, usable], u[:, usable]
    turn = np.linalg.solve(u @ u.T, u @ (units - units.mean(axis=1, keepdims=True)).T)
    return np.linalg.eigh((turn + turn.T).astype(float))[1].T


@kernel()
def _margin_and_slope(events: Events, side: Array, u: Array) -> tuple[Array, Array]:
    margin, pull_back = jax.vjp(lambda u: events.margin(u, side), u)
    return margin, pull_back(jnp.ones_like(margin))[0]


def _project(events: Events, side: Array, u: Array) -> tuple[Array, Array]:
    """For each point the nearest to the origin on the surface beside it, and if it has settled."""
    for _ in range(5):
        margin, slope = _margin_and_slope(events, side, u)
        u, last = slope * (np.sum(slope * u, axis=0) - margin) / np.sum(slope**2, axis=0), u
    return u, np.sum((u - last) ** 2, axis=0) < 0.01


def _merged(points: Array, weights: Array) -> tuple[Array, Array]:
    """Distinct points and their shares, padded so that their number seldom compiles anew."""
    squares = np.sum(points**2, axis=1)
    order = np.argsort(squares)[: np.isfinite(squares).sum()]
    points, squares, weights = points[order], squares[order], weights[order]
    centres, shares = np.zeros((_MOST_CENTRES, points.shape[1])), np.zeros(_MOST_CENTRES)
    free, count = np.ones(len(points), bool), 0
    while free.any() and count < _MOST_CENTRES:
        first = np.argmax(free)
        near = free & (squares - 2 * (points @ points[first]) + squares[first] < 1)
        centres[count], shares[count] = points[first], weights[near].sum()
        free &= ~near
        count += 1
    # Half goes by the pilots' visits, and half to all alike.
    shares[:count] += shares.sum() / max(count, 1)
    room = 1 << max(count - 1, 15).bit_length()
    return centres[:room], shares[:room]
