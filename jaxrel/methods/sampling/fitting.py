"""A mixture that covers given points, and a measure of how well it does."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxrel.methods.sampling.mixture import Mixture, Proposal, Shapes, log_weight, shape_log_density
from jaxrel.methods.sampling.subspace import RANK, leading_directions, systematic
from jaxrel.probability.arrays import Array, namespace, put, repeat

PRIOR_SHARE = 0.1
_UNIT_SHARE = 0.15
"""Of the rest, for a unit normal on each shape's mean, in case the shape is too thin."""
_ITERATIONS = 12
_FORGIVEN = 1e-3
"""The share of an event that a mixture may leave uncovered."""


class Points(NamedTuple):
    """Columns from one side, with weights that add up to one, or to zero if there are none."""

    u: Array
    weights: Array


def around(centres: Array, shares: Array) -> Mixture:
    """Unit normals on the origin and on ``centres``."""
    xp = namespace(centres, shares)
    total = shares.sum()
    rest = shares * (1 - PRIOR_SHARE) / xp.where(total > 0, total, 1)
    origin = xp.zeros((1, centres.shape[1]))
    return Mixture(xp.concatenate([origin, centres]), xp.append(1 - rest.sum(), rest))


def blend(first: Mixture, second: Mixture, share: float) -> Mixture:
    """``first``, with a share given to the centres of ``second``."""
    xp = namespace(first, second)
    shapes = first.shapes and first.shapes._replace(
        shares=first.shapes.shares * (1 - share),
        log_heights=first.shapes.log_heights + np.log(1 - share),
    )
    shares = xp.concatenate([first.shares * (1 - share), second.shares * share])
    return Mixture(xp.concatenate([first.centres, second.centres]), shares, shapes)


def fit(sides: Sequence[Points], count: int, rank: int = RANK) -> Mixture:
    """A mixture with ``count`` shapes on each side, by expectation-maximisation.

    With many variables a lower ``rank`` fits fewer axes, and so less noise.
    """
    dimension = len(sides[0].u)
    axes = np.eye(dimension) if RANK < dimension <= rank else _shared_axes(sides)[:rank]
    return fit_along(sides, axes, count)


def fit_along(sides: Sequence[Points], axes: Array, count: int) -> Mixture:
    """Like `fit`, within the subspace of these orthonormal rows."""
    xp = namespace(sides)
    parts = [_fit_side(side, axes, count) for side in sides]
    shares = xp.concatenate([part.shares for part in parts])
    order = xp.argsort(-shares, stable=True)
    joined = [xp.concatenate(field)[order] for field in list(zip(*parts, strict=True))[1:]]
    shapes = Shapes(axes, *joined)
    units = around(shapes.means @ axes, shapes.shares)
    factor = (1 - PRIOR_SHARE) * (1 - _UNIT_SHARE) / xp.maximum(shares.sum(), 1e-30)
    shapes = shapes._replace(
        shares=shapes.shares * factor, log_heights=shapes.log_heights + xp.log(factor)
    )
    return Mixture(units.centres, put(units.shares * _UNIT_SHARE, 0, units.shares[0]), shapes)


def _shared_axes(sides: Sequence[Points]) -> Array:
    """Those of the side that lies further out, with the way to the other's mean among them.

    In one cloud of both, the wide side would hide where the other is thin.
    """
    xp, own = namespace(sides), [leading_directions(*side) for side in sides]
    if len(sides) == 1:
        return own[0]
    first, second = (xp.sum(side.u**2, axis=0) @ side.weights for side in sides)
    main, other = xp.where(first >= second, xp.stack(own), xp.stack(own[::-1]))
    if main.shape[0] == main.shape[1]:
        return main
    return xp.linalg.qr(xp.concatenate([main[:1], other[:1], main[1:-1]]).T)[0].T


def _fit_side(points: Points, axes: Array, count: int) -> Shapes:
    xp = namespace(points, axes)
    rank, dimension = axes.shape
    inside = axes @ points.u
    rest = xp.sum(points.u**2, axis=0) - xp.sum(inside**2, axis=0)
    # Neighbouring states of a chain are alike, so each counts for less than one.
    pseudo_weight = 4 * rank * xp.sum(points.weights**2) + 1e-30

    def maximise(claims: Array) -> Shapes:
        weights = claims * points.weights
        totals = weights.sum(axis=1)
        means = weights @ inside.T / xp.maximum(totals, 1e-30)[:, None]
        centred = inside - means[:, :, None]
        scatter = (centred * weights[:, None]) @ centred.transpose(0, 2, 1)
        # A shape with few points borrows from the average shape.
        pooled = scatter.sum(axis=0) + 1e-12 * np.eye(rank)
        pooled += 1e-7 * xp.trace(pooled) * np.eye(rank)
        scatter = (scatter + pseudo_weight * pooled) / (totals + pseudo_weight)[:, None, None]
        roots = xp.linalg.cholesky(scatter)
        free = max(dimension - rank, 1)
        square = (weights @ rest + pseudo_weight * (points.weights @ rest)) / (
            totals + pseudo_weight
        )
        across = xp.sqrt(xp.maximum(square / free, 1e-6)) if dimension > rank else xp.ones(count)
        # Small regions get more than their share, as that is known least well.
        shares = xp.where(totals > 1e-6, 0.8 * totals + 0.2 / count, 0)
        shares = shares / xp.maximum(shares.sum(), 1e-30)
        log_volumes = xp.log(xp.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
        with np.errstate(divide="ignore"):
            log_heights = xp.log(shares) - log_volumes - (dimension - rank) * xp.log(across)
        return Shapes(axes, means, roots, xp.linalg.inv(roots), across, log_heights, shares)

    def improve(_: Array, shapes: Shapes) -> Shapes:
        log_claims = xp.maximum(shape_log_density(shapes, slice(None), inside, rest), -1e30)
        claims = xp.exp(log_claims - log_claims.max(axis=0))
        return maximise(claims / claims.sum(axis=0))

    shapes = maximise(clusters(inside, points.weights, count))
    return shapes if count == 1 else repeat(_ITERATIONS, improve, shapes, xp)


def clusters(points: Array, weights: Array, count: int) -> Array:
    """One row for each cluster, true at its points. Seeds are spread as in k-means++."""
    xp = namespace(points, weights)

    def add_seed(index: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        nearest, label = state
        # The golden ratio spreads the picks without a random number.
        pick = systematic(weights * nearest**2, 1, (0.5 + 0.618034 * index) % 1)[0]
        distance = xp.sum((points - points[:, pick, None]) ** 2, axis=0)
        closer = (distance < nearest) | (index == 0)
        return xp.where(closer, distance, nearest), xp.where(closer, index, label)

    start = (xp.ones(len(weights)), xp.zeros(len(weights), int))
    return repeat(count, add_seed, start, xp)[1] == np.arange(count)[:, None]


class Coverage(NamedTuple):
    """For points of an event: how many samples it takes to visit the likes of each."""

    ratios: Array
    """Falling."""
    weights: Array

    @property
    def _counted(self) -> Array:
        return namespace(self).cumsum(self.weights) > _FORGIVEN

    @property
    def effort(self) -> Array:
        """The samples that a CoV of one would take. A CoV of 1 % takes 10,000 times more."""
        return (self._counted * self.weights * self.ratios).sum()

    @property
    def worst(self) -> Array:
        return (self._counted * self.ratios).max()

    def missed(self, samples: Array) -> Array:
        """The share of the event that so many samples are likely never to have seen."""
        return (self.weights * (self.ratios > samples)).sum()


def coverage(mixture: Proposal, points: Points, log_probability: Array) -> Coverage:
    """Judge a mixture by points of the event that it was not fitted to."""
    xp = namespace(mixture, points)
    log_ratios = log_weight(mixture, points.u) - xp.maximum(log_probability, -1e4)
    ratios = xp.exp(xp.minimum(log_ratios, 60))
    order = xp.argsort(-ratios)
    return Coverage(ratios[order], points.weights[order])
