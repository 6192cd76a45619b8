"""Mixtures whose parts draw each variable on its own, from the normal reweighed bin by bin.

Where failure takes a little from each of very many variables, as in a count or a sum of
squares, no few directions stand out, but each variable's own distribution shows it.
"""

from typing import NamedTuple

import numpy as np

from jaxrel.methods.sampling import random
from jaxrel.probability.arrays import Array, float_type
from jaxrel.probability.standard_normal import plain_cdf

BINS = 32
"""A power of two, for the binary search."""


class Histograms(NamedTuple):
    """The first part is the standard normal, so that no weight exceeds one over its share.

    It is drawn in NumPy alone, where the look-ups are faster than compiled.
    """

    edges: Array
    """From minus to plus infinity. Zero is one of them, so that each bin lies in one tail."""
    running: Array
    """By (part, variable, edge): the chance of falling below the edge."""
    log_ratios: Array
    """By (part, variable, bin): the logarithm of the density over the standard normal's."""
    shares: Array
    axes: Array | None = None
    """Orthonormal rows, along which the histograms lie instead of along the variables."""


def masses(edges: Array) -> Array:
    """The standard normal's probability of each bin."""
    tails = plain_cdf(-abs(edges))
    return abs(tails[1:] - tails[:-1])


def histograms(edges: Array, chances: Array, shares: Array) -> Histograms:
    """``chances`` are by (part, variable, bin), and all positive."""
    running = np.pad(np.cumsum(chances, axis=2), ((0, 0), (0, 0), (1, 0)))
    return Histograms(edges, running / running[..., -1:], np.log(chances / masses(edges)), shares)


def cells(edges: Array, u: Array) -> Array:
    """For each number of ``u``, its place in a flat table by (variable, bin)."""
    bins = sum((u >= edge).view(np.int8) for edge in edges[1:-1])
    return bins + BINS * np.arange(len(u))[:, None]


def log_weight(mixture: Histograms, u: Array) -> Array:
    places = cells(mixture.edges, u if mixture.axes is None else mixture.axes @ u)
    terms = np.stack([part.take(places).sum(axis=0) for part in mixture.log_ratios])
    return -np.logaddexp.reduce(terms + np.log(mixture.shares)[:, None]).astype(float_type())


def draw(mixture: Histograms, key: random.Key, size: int, sampling: str) -> Array:
    from scipy.special import ndtri

    edges, running = mixture.edges, mixture.running
    dimension = running.shape[1]
    numbers = random.fine_uniforms(key, (dimension + 1, size), sampling)
    part, chances = np.searchsorted(np.cumsum(mixture.shares)[:-1], numbers[0]), numbers[1:]
    first = (part * dimension + np.arange(dimension)[:, None]) * (BINS + 1)
    place = first.copy()
    for power in reversed(range(BINS.bit_length() - 1)):
        place += (running.ravel()[2**power :].take(place) < chances).view(np.int8) << power
    low, index = running.take(place), place - first
    within = (chances - low) / (running.ravel()[1:].take(place) - low)

    # Each bin is measured in its own tail, where its probability keeps all digits.
    tails, signs = plain_cdf(-abs(edges)), np.where(edges < 0, 1.0, -1.0)
    tail = tails.take(index) + within * np.diff(tails).take(index)
    u = signs.take(index) * ndtri(np.maximum(tail, 1e-300))
    return (u if mixture.axes is None else mixture.axes.T @ u).astype(float_type())
