"""Histograms of each variable over the points of an event, with the variables sharing strength."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxrel.methods.sampling.fitting import PRIOR_SHARE, Points, clusters
from jaxrel.methods.sampling.histograms import BINS, Histograms, cells, histograms, masses
from jaxrel.methods.sampling.subspace import moments, systematic
from jaxrel.probability.arrays import Array
from jaxrel.probability.standard_normal import plain_cdf

_GRID = np.arange(-1200, 1201) / 100
"""Where an edge may lie. It is fine, as a jump inside a bin costs a little for every variable."""
_FIRST_EDGES = (-1.0, 0.0, 1.0)
_MOST_NUMBERS = 2**20
_ITERATIONS = 4


def candidates(sides: Sequence[Points], axes: Array | None = None) -> Iterator[Histograms]:
    """With one histogram for all variables, with one for each, and with several regions."""
    count = min(_MOST_NUMBERS // len(sides[0].u), 8192)
    clouds = [side.u[:, systematic(side.weights, count, 0.5)] for side in sides]
    clouds = clouds if axes is None else [axes @ cloud for cloud in clouds]
    edges = _edges(np.concatenate(clouds, axis=1))
    places, normal = [cells(edges, cloud) for cloud in clouds], masses(edges)

    def joined(parts: list[tuple[Array, float]]) -> Histograms:
        chances, shares = zip(*parts, strict=True)
        chances = (np.broadcast_to(normal, chances[0].shape), *chances)
        rest = (1 - PRIOR_SHARE) * np.array(shares) / sum(shares)
        mixture = histograms(edges, np.stack(chances), np.append(PRIOR_SHARE, rest))
        return mixture._replace(axes=axes)

    for alike in (True, False):
        yield joined([(_chances(own, normal, alike), 1) for own in places])
    features = [_features(cloud) for cloud in clouds]
    for regions in (2, 4, 8):
        pairs = zip(places, features, strict=True)
        yield joined([part for pair in pairs for part in _regions(*pair, normal, regions)])


def _edges(u: Array) -> Array:
    """Shared by all variables. Each new edge is the one that gains the most likelihood."""
    grid = np.concatenate([[-np.inf], _GRID, [np.inf]])
    below = np.append(0, np.cumsum(np.bincount(np.searchsorted(_GRID, u.ravel(), "right"))))
    below, tails = np.pad(below, (0, len(grid) - len(below)), "edge"), plain_cdf(-abs(grid))

    def likelihood(first: Array, last: Array) -> Array:
        count = below[last] - below[first]
        return count * np.log(np.maximum(count, 1) / abs(tails[last] - tails[first]))

    chosen = np.searchsorted(grid, [-np.inf, *_FIRST_EDGES, np.inf])
    while len(chosen) <= BINS:
        free = np.setdiff1d(np.arange(len(grid)), chosen)
        after = np.searchsorted(chosen, free)
        left, right = chosen[after - 1], chosen[after]
        gains = likelihood(left, free) + likelihood(free, right) - likelihood(left, right)
        chosen = np.sort(np.append(chosen, free[np.argmax(gains)]))
    return grid[chosen]


def _chances(places: Array, normal: Array, alike: bool = False) -> Array:
    """By (variable, bin): the mean histogram, and those departures from it that exceed noise."""
    dimension, count = places.shape
    seen = np.bincount(places.ravel(), minlength=dimension * BINS).reshape(-1, BINS) / count
    mean = seen.mean(axis=0)
    chances = np.broadcast_to(mean, seen.shape)
    if not alike:
        scale = np.sqrt(mean + 1 / count)
        left, sizes, right = np.linalg.svd((seen - mean) / scale, full_matrices=False)
        # Noise alone gives singular values up to about this (Marchenko and Pastur, 1967).
        noise = 1.2 * np.median(sizes) * (1 + np.sqrt(min(seen.shape) / max(seen.shape)))
        kept = np.sqrt(np.maximum(sizes**2 - noise**2, 0))
        chances = np.maximum(mean + (left * kept) @ right * scale, 0.1 * np.minimum(mean, normal))
    chances = chances + 0.2 / dimension * normal
    return chances / chances.sum(axis=1, keepdims=True)


def _features(u: Array) -> Array:
    """The few combinations of the variables and of their squares that vary the most."""
    both = np.concatenate([u, u**2 / np.sqrt(2)])
    _, scatter = moments(both, np.full(u.shape[1], 1 / u.shape[1]))
    variances, axes = np.linalg.eigh(scatter)
    return (axes[:, -7:] * variances[-7:]).T @ both


def _regions(
    places: Array, features: Array, normal: Array, count: int
) -> list[tuple[Array, float]]:
    """Each region's chances and share. Points go to the region that makes them likeliest."""
    size = places.shape[1]
    labels = np.argmax(clusters(features[1 - count :], np.full(size, 1 / size), count), axis=0)
    for _ in range(_ITERATIONS):
        members = [places[:, labels == label] for label in np.unique(labels)]
        parts = [(_chances(own, normal), own.shape[1] / size) for own in members]
        scores = [np.log(own).ravel()[places].sum(axis=0) + np.log(share) for own, share in parts]
        labels = np.argmax(scores, axis=0)
    # Small regions get more than their share, as that is known least well.
    return [(chances, 0.8 * share + 0.2 / len(parts)) for chances, share in parts]
