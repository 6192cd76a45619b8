"""Subset simulation as independent replicates along levels that a pilot run has fixed.

With the levels and the moves fixed, each replicate is unbiased (Del Moral, 2004), and
their scatter is an honest error. The usual one-run formula is too small.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax
import numpy as np

from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.chains import (
    LENGTH,
    Cloud,
    Exploration,
    Level,
    resample,
    reweigh,
    walk,
)
from jaxrel.methods.sampling.events import Events
from jaxrel.methods.sampling.tally import Draw, Sampler
from jaxrel.probability.arrays import Array, for_each, namespace, repeat
from jaxrel.probability.node import static


class Replicates(Sampler):
    """One sample is a whole run into each side."""

    chains: int = static()
    routes: Any
    """Stacked by side: the side, its levels, their number, and the moves for each state."""

    eagerness: ClassVar[float] = 4
    usual_variance: ClassVar[float] = 2

    def draw(self, events: Events, key: random.Key) -> Draw:
        def run(route: Any) -> tuple[Array, Array, Array]:
            side, levels, depth, moves = route
            return _run(events, side, levels, depth, moves, random.fold(key, side), self.chains)

        xp = namespace(key)
        u, log_weight, cost = for_each(run, self.routes, xp)
        side = xp.repeat(self.routes[0], LENGTH * self.chains)
        u = u.transpose(2, 0, 1, 3).reshape(events.problem.dimension, -1)
        return Draw(u, log_weight.ravel(), side, cost.sum())


def _run(
    events: Events, side: Array, levels: Level, depth: Array, moves: Array, key: Array, chains: int
) -> tuple[Array, Array, Array]:
    def advance(index: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        cloud, weights, log_probability = state
        level, after = (jax.tree.map(lambda x, at=at: x[at], levels) for at in (index, index + 1))
        level_key = random.fold(key, index)
        seeds, _ = resample(cloud, weights, random.fold(level_key, 2**31))
        own_moves = xp.where(index == 0, 1, moves)
        cloud, _ = walk(events, side, level, seeds, level_key, own_moves, tune=False)
        weights, log_share = reweigh(cloud, level.width, after.threshold, after.width)
        return cloud, weights, log_probability + log_share

    xp, shape = namespace(key), (LENGTH, events.problem.dimension, chains)
    blank = Cloud(xp.zeros(shape), xp.zeros((LENGTH, chains)))
    start = (blank, xp.ones(LENGTH * chains), xp.zeros(()))
    # The last level need not be walked: its weights already give the estimate.
    cloud, weights, log_probability = repeat(depth - 1, advance, start, xp)
    shares = xp.where(weights > 0, weights / weights.sum(), 0)
    return cloud.u, log_probability + xp.log(shares), _walked(depth, moves) * LENGTH * chains


def _walked(depth: Array, moves: Array) -> Array:
    return 1.0 + (depth - 2) * moves


def replicates(pilots: Sequence[Exploration], chains: int) -> tuple[Replicates, Array]:
    """The sampler that follows these pilots, and the evaluations that one sample takes."""
    xp = namespace(pilots)
    routes = [(pilot.side, pilot.levels, pilot.depth, pilot.moves) for pilot in pilots]
    stacked = jax.tree.map(lambda *parts: xp.stack(parts), *routes)
    cost = sum(_walked(pilot.depth, pilot.moves) + 1 for pilot in pilots) * LENGTH * chains
    return Replicates(1, chains, stacked), xp.maximum(cost, np.float32(1))
