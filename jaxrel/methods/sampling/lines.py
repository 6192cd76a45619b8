"""Line sampling (Koutsourelakis et al., 2004), in a form that is unbiased for any event.

Each half of a line is cut into cells, with one boundary moved onto the first crossing.
A cell's probability is exact, and one point drawn in it says whether it counts. So a
crossing that is missed or misplaced adds scatter, and no bias.
"""

from typing import Any, ClassVar

import numpy as np

from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.events import Events
from jaxrel.methods.sampling.tally import Draw, Sampler
from jaxrel.probability import standard_normal
from jaxrel.probability.arrays import Array, for_each, namespace, repeat
from jaxrel.probability.elementary import plain_log

_NODES = 8
_BISECTIONS = 14
_HALVES = np.array([[1.0], [-1.0]])
COST = 2 * (2 * _NODES + _BISECTIONS)
"""Evaluations for each line."""


class Lines(Sampler):
    """One sample is a line for each side, parallel to the way to one of its centres."""

    sides: Array
    centres: Array
    """By (side, centre, dimension)."""
    shares: Array

    error_floor: ClassVar[float] = 1e-4
    """Beside a flat surface all lines agree, and hide the sliver that bisection leaves."""

    def draw(self, events: Events, key: random.Key) -> Draw:
        def run(route: Any) -> tuple[Array, Array]:
            side, centres, shares = route
            return _lines(events, side, centres, shares, random.fold(key, side), self.size)

        xp = namespace(key)
        u, log_weight = for_each(run, (self.sides, self.centres, self.shares), xp)
        side = xp.repeat(self.sides, log_weight.shape[1])
        u = u.transpose(1, 0, 2).reshape(events.problem.dimension, -1)
        extra = len(self.sides) * self.size * (COST - 2 * _NODES)
        return Draw(u, log_weight.ravel(), side, extra)


def _lines(
    events: Events, side: Array, centres: Array, shares: Array, key: random.Key, size: int
) -> tuple[Array, Array]:
    xp, dimension = namespace(key), centres.shape[1]
    distances = xp.linalg.norm(centres, axis=1, keepdims=True)
    directions = xp.where(distances > 1e-9, centres / distances, np.eye(1, dimension))
    chance = random.uniforms(random.fold(key, 0), (2 * _NODES + 2) * size).reshape(-1, size)
    choice = xp.sum(chance[0] > xp.cumsum(shares)[:-1, None], axis=0)
    direction = directions[choice].T
    noise = random.normals(key, (dimension, size))
    foot = noise - direction * xp.sum(direction * noise, axis=0)

    def points(t: Array) -> Array:
        return (foot[:, None] + direction[:, None] * t.reshape(-1, size)).reshape(dimension, -1)

    spacing = (distances[choice, 0] + 3) * (0.9 + 0.2 * chance[1]) / (_NODES - 1)

    def search(index: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Steps along the nodes, then halves the first cell whose ends differ."""
        at_foot, near, far = state
        marching = index < _NODES
        middle = xp.where(xp.isinf(far), near, (near + far) / 2)
        t = xp.where(marching, index * spacing, middle)
        inside = (events.margin(points(_HALVES * t), side) <= 0).reshape(2, size)
        at_foot = xp.where(index == 0, inside, at_foot)
        open_, same = ~marching | xp.isinf(far), inside == at_foot
        return at_foot, xp.where(open_ & same, t, near), xp.where(open_ & ~same, t, far)

    start = (xp.zeros((2, size), bool), xp.zeros((2, size)), xp.full((2, size), np.inf))
    _, near, far = repeat(_NODES + _BISECTIONS, search, start, xp)
    crossing = (near + far) / 2
    index = np.arange(_NODES)[:, None, None]
    nodes = xp.where(index == xp.ceil(crossing / spacing), crossing, index * spacing)
    outer = standard_normal.plain_cdf(-xp.concatenate([nodes[1:], xp.full((1, 2, size), np.inf)]))
    mass = standard_normal.plain_cdf(-nodes) - outer
    tail = xp.maximum(outer + mass * chance[2:].reshape(mass.shape), xp.finfo(mass.dtype).tiny)
    u = points(_HALVES * standard_normal.tail_distance(tail))
    # Space is shared out between the directions, so that none of it counts twice.
    claims = xp.where(shares[:, None] > 0, centres @ u - distances**2 / 2, -np.inf)
    choice = xp.tile(choice, 2 * _NODES)
    own = xp.argmax(claims, axis=0) == choice
    return u, plain_log(xp.where(own, mass.ravel() / shares[choice], 0))
