"""Importance sampling from a mixture, and crude sampling as its simplest case."""

import math
from typing import ClassVar, NamedTuple

import numpy as np

from jaxrel.methods.devices import stored
from jaxrel.methods.sampling import histograms, random
from jaxrel.methods.sampling.events import Events
from jaxrel.methods.sampling.tally import Draw, Sampler
from jaxrel.probability import elementary, standard_normal
from jaxrel.probability.arrays import Array, namespace, repeat
from jaxrel.probability.node import static

DOF = 6
"""Of the Student's t in a shape. Its tails bound the weights, however thin the shape is."""


class Shapes(NamedTuple):
    """Components that are Student's t within a shared subspace, and round normals across it."""

    axes: Array
    means: Array
    roots: Array
    inverse_roots: Array
    across: Array
    """The standard deviation across the subspace."""
    log_heights: Array
    """The logarithm of each share, over the determinant of its scale."""
    shares: Array
    """Those in use come first."""


class Mixture(NamedTuple):
    """Unit normals around ``centres``, and ``shapes``. All shares add up to one.

    The first centre is the origin, so that no weight exceeds one over its share.
    """

    centres: Array
    shares: Array
    shapes: Shapes | None = None
    shifts: "Mixture | None" = None
    """Centres across the shapes' subspace, of which one is added to each draw from a shape."""


class Several(NamedTuple):
    """A mixture of mixtures, each with axes of its own. It is drawn in NumPy alone."""

    parts: tuple[Mixture, ...]
    shares: Array


Proposal = Mixture | Several | histograms.Histograms


def shape_log_density(shapes: Shapes, index: Array, inside: Array, rest: Array) -> Array:
    """With its share, at points given by their coordinates and their squared distance across."""
    xp = namespace(shapes, inside)
    rank, dimension = shapes.axes.shape
    whitened = shapes.inverse_roots[index] @ (inside - shapes.means[index][..., None])
    distance = xp.sum(whitened**2, axis=-2)
    log_rise = elementary.log_of_positive(1 + distance / DOF)
    # All densities leave out the factor (2 pi) ** (-dimension / 2).
    constant = math.lgamma((DOF + rank) / 2) - math.lgamma(DOF / 2) - rank / 2 * math.log(DOF / 2)
    value = constant + shapes.log_heights[index][..., None] - (DOF + rank) / 2 * log_rise
    return value if dimension == rank else value - rest / (2 * shapes.across[index][..., None] ** 2)


def log_weight(mixture: Proposal, u: Array) -> Array:
    """The logarithm of the standard normal density over the mixture's."""
    if isinstance(mixture, histograms.Histograms):
        return histograms.log_weight(mixture, u)
    if isinstance(mixture, Several):
        terms = np.log(mixture.shares)[:, None] - [log_weight(part, u) for part in mixture.parts]
        return -(top := terms.max(axis=0)) - np.log(np.exp(terms - top).sum(axis=0))
    xp = namespace(mixture, u)
    with np.errstate(divide="ignore"):
        offsets = xp.log(mixture.shares) - 0.5 * xp.sum(mixture.centres**2, axis=1)
    terms = mixture.centres @ u + offsets[:, None]
    top = terms.max(axis=0)
    total = xp.exp(terms - top).sum(axis=0)
    if (shapes := mixture.shapes) is not None:
        inside, square = shapes.axes @ u, xp.sum(u**2, axis=0)
        rest = square - xp.sum(inside**2, axis=0)
        tilt = square / 2 - (0 if mixture.shifts is None else log_weight(mixture.shifts, u))

        def add(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            term = shape_log_density(shapes, index, inside, rest) + tilt
            higher = xp.maximum(state[0], term)
            return higher, state[1] * xp.exp(state[0] - higher) + xp.exp(term - higher)

        top, total = repeat(xp.sum(shapes.shares > 0), add, (top, total), xp)
    return -top - elementary.plain_log(total)


def _from_several(mixture: Several, key: random.Key, size: int) -> Array:
    choice = np.searchsorted(np.cumsum(mixture.shares)[:-1], random.uniforms(key, size))
    u = np.empty((mixture.parts[0].centres.shape[1], size))
    for index in np.unique(choice):
        own = np.flatnonzero(choice == index)
        u[:, own] = draw(mixture.parts[index], random.fold(key, index), len(own), "random")
    return u


def draw(mixture: Proposal, key: random.Key, size: int, sampling: str) -> Array:
    if isinstance(mixture, histograms.Histograms):
        return histograms.draw(mixture, key, size, sampling)
    if isinstance(mixture, Several):
        return _from_several(mixture, key, size)
    xp, dimension, shapes = namespace(key), mixture.centres.shape[1], mixture.shapes
    chances = random.uniforms(random.fold(key, 1), (1 + DOF // 2) * size).reshape(-1, size)
    if sampling == "random":
        chance, z = chances[0], random.normals(key, (dimension, size))
    else:
        noise = random.normals(key, (dimension + 1, size), sampling)
        chance, z = standard_normal.plain_cdf(noise[0]), noise[1:]
    shares = mixture.shares if shapes is None else xp.append(mixture.shares, shapes.shares)
    edges = xp.cumsum(shares)
    choice = xp.sum(chance * edges[-1] * (1 - 1e-7) >= edges[:-1, None], axis=0)
    centres = len(mixture.centres)
    u = z + mixture.centres.T @ (choice == np.arange(centres)[:, None]).astype(z.dtype)
    if shapes is None:
        return u
    inside = shapes.axes @ z
    chi_square = -2 * elementary.log_of_positive(math.prod(chances[1:]))
    stretched = inside * xp.sqrt(DOF / chi_square)

    def place(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        own = choice == centres + index
        target = shapes.means[index][:, None] + shapes.roots[index] @ stretched
        return xp.where(own, target, state[0]), xp.where(own, shapes.across[index], state[1])

    target, across = repeat(xp.sum(shapes.shares > 0), place, (inside, xp.ones(size)), xp)
    if (shifts := mixture.shifts) is not None:
        edges, chance = xp.cumsum(shifts.shares), random.uniforms(random.fold(key, 2), size)
        shift = xp.searchsorted(edges, chance * edges[-1] * (1 - 1e-7))
        u = u + xp.asarray(shifts.centres)[xp.where(choice < centres, 0, shift)].T
    return across * u + shapes.axes.T @ (target - across * inside)


class Crude(Sampler):
    sampling: str = static()

    eagerness: ClassVar[float] = 16

    @property
    def independent(self) -> bool:
        return self.sampling == "random"

    def draw(self, events: Events, key: random.Key) -> Draw:
        return Draw(random.normals(key, (events.problem.dimension, self.size), self.sampling))


class Weighted(Sampler):
    sampling: str = static()
    mixture: Proposal

    is_normalised: ClassVar[bool] = True

    @property
    def can_compile(self) -> bool:
        return isinstance(self.mixture, Mixture)

    @property
    def independent(self) -> bool:
        return self.sampling == "random"

    def draw(self, events: Events, key: random.Key) -> Draw:
        u = stored(lambda: draw(self.mixture, key, self.size, self.sampling), key[0])
        return Draw(u, stored(lambda: log_weight(self.mixture, u), key[0]))
