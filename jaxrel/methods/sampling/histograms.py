"""A proposal that draws each variable on its own, from the normal reweighed bin by bin.

Where failure takes a little from each of very many variables, as in a count, or much from any one
of them, no few directions stand out, but each variable's own distribution shows it.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxrel.methods.devices import kernel, stored
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.estimate import Points
from jaxrel.methods.sampling.fitting import PRIOR_SHARE
from jaxrel.probability.arrays import as_array, float_type
from jaxrel.probability.special import standard_normal

_BINS = 24
_GRID = np.concatenate([[-np.inf], np.arange(-1200, 1201) / 100, [np.inf]])
"""Where an edge may lie. It is fine, as a jump inside a bin costs a little for every variable."""
_FIRST_EDGES = (-np.inf, -1.0, 0.0, 1.0, np.inf)


class Histograms(NamedTuple):
    """A share of the samples comes from the standard normal, which bounds the weights."""

    edges: Float[Array, "bins+1"]
    """From minus to plus infinity. Zero is one of them, so that each bin lies in one tail."""
    chances: Float[Array, "dim bins"]


def unfitted(dimension: int) -> Histograms:
    edges, chances = np.zeros(_BINS + 1, float_type()), np.zeros((dimension, _BINS), float_type())
    return Histograms(as_array(edges), as_array(chances))


def _tails(edges: Array) -> Array:
    return standard_normal.cdf(-abs(edges))


def _masses(edges: Array) -> Float[Array, "bins"]:
    """The standard normal's probability of each bin."""
    return abs(jnp.diff(_tails(edges)))


def _bins(edges: Array | list[Array], u: Float[Array, "dim n"]) -> Int[Array, "dim n"]:
    return as_array(sum((u >= edge).astype(jnp.int32) for edge in edges[1:-1]))


@kernel()
def log_weight(histograms: Histograms, u: Float[Array, "dim n"]) -> Float[Array, "n"]:
    log_ratios = jnp.log(histograms.chances / _masses(histograms.edges))
    own = jnp.take_along_axis(log_ratios, _bins(histograms.edges, u), 1, mode="clip").sum(axis=0)
    return -jnp.logaddexp(np.log(PRIOR_SHARE), own + np.log1p(-PRIOR_SHARE))


@kernel("size", "sampling")
def draw(histograms: Histograms, key: random.Key, size: int, sampling: str) -> Array:
    edges, dimension = histograms.edges, len(histograms.chances)
    words = stored(lambda: random.words(key, (dimension + 1, size), sampling), key[0])
    chances, is_plain = random.as_uniform(words[1:]), random.as_uniform(words[0]) < PRIOR_SHARE
    # The last row is the standard normal's.
    running = jnp.cumsum(jnp.vstack([histograms.chances, _masses(edges)]), axis=1)
    running = jnp.pad(running, ((0, 0), (1, 0)))
    cuts = [jnp.where(is_plain, edge[-1], edge[:-1, None]) for edge in running.T]
    index = stored(lambda: _bins(cuts, chances), key[0])
    place = index + (_BINS + 1) * jnp.where(is_plain, dimension, np.arange(dimension)[:, None])
    low, high = (running.ravel()[at] for at in (place, place + 1))
    within = jnp.clip((chances - low) / (high - low), 0, 1)
    # Each bin is measured in its own tail, where its probability keeps all digits.
    tails = _tails(edges)
    tail = stored(lambda: tails[index] + within * jnp.diff(tails)[index], key[0])
    distance = standard_normal.tail_distance(jnp.maximum(tail, jnp.finfo(tail.dtype).tiny))
    return jnp.where(index < jnp.sum(edges < 0), -distance, distance)


@kernel()
def fit(points: Points, are_alike: Bool[Array, ""]) -> Histograms:
    """The mean histogram of all variables, and those departures from it that exceed noise.

    Variables that ``are_alike`` get none, which makes up for regions that the points have lost.
    """
    edges, (dimension, count) = _edges(points), points.u.shape
    places = _bins(edges, points.u) + _BINS * np.arange(dimension)[:, None]
    weights = jnp.broadcast_to(points.weights, places.shape)
    seen = jnp.bincount(places.ravel(), weights.ravel(), length=dimension * _BINS).reshape(
        -1, _BINS
    )
    mean, normal = seen.mean(axis=0), _masses(edges)
    scale = jnp.sqrt(mean + 1 / count)
    departures = (seen - mean) / scale
    squares, axes = jnp.linalg.eigh(departures.T @ departures)
    # Noise alone gives singular values up to about this (Marchenko and Pastur, 1967).
    rank, length = sorted((dimension, _BINS))
    noise = squares[-(rank // 2)] * (1.2 * (1 + np.sqrt(rank / length))) ** 2
    kept = jnp.sqrt(jnp.maximum(1 - noise / jnp.maximum(squares, 1e-30), 0))
    chances = mean + departures @ (axes * kept * ~are_alike) @ axes.T * scale
    chances = jnp.maximum(chances, 0.1 * jnp.minimum(mean, normal)) + 0.2 / dimension * normal
    return Histograms(edges, chances / chances.sum(axis=1, keepdims=True))


def _edges(points: Points) -> Float[Array, "bins+1"]:
    """Shared by all variables. Each new edge is the one that gains the most likelihood."""
    grid, every = jnp.asarray(_GRID, points.u.dtype), jnp.arange(len(_GRID))
    cells = jnp.clip(jnp.floor(points.u * 100).astype(jnp.int32) + 1202, 1, len(_GRID) - 1)
    weights = jnp.broadcast_to(points.weights, cells.shape)
    below = jnp.cumsum(jnp.bincount(cells.ravel(), weights.ravel(), length=len(_GRID)))
    tails = _tails(grid)

    def likelihood(first: Array, last: Array) -> Array:
        share = below[last] - below[first]
        return jnp.where(share > 0, share * jnp.log(share / abs(tails[last] - tails[first])), 0)

    def split(_: Array, is_edge: Array) -> Array:
        left = lax.cummax(jnp.where(is_edge, every, 0))
        right = lax.cummin(jnp.where(is_edge, every, len(_GRID)), reverse=True)
        gains = likelihood(left, every) + likelihood(every, right) - likelihood(left, right)
        return is_edge | (every == jnp.argmax(jnp.where(is_edge, -np.inf, gains)))

    start = jnp.asarray(np.isin(_GRID, _FIRST_EDGES))
    is_edge = lax.fori_loop(len(_FIRST_EDGES), _BINS + 1, split, start)
    return grid[jnp.nonzero(is_edge, size=_BINS + 1)[0]]
