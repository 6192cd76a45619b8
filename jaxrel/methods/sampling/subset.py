"""Subset simulation as independent replicates along levels that a pilot run has fixed.

With the levels and the moves fixed, each replicate is unbiased (Del Moral, 2004), and
their scatter is an honest error. The usual one-run formula is too small.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxrel.methods.devices import chunk_size, kernel, on_cpu
from jaxrel.methods.sampling import random, tally
from jaxrel.methods.sampling.chains import LENGTH, Cloud, Level, resample, reweigh, walk
from jaxrel.methods.sampling.estimate import Estimate, Goal, Route
from jaxrel.methods.sampling.event import Event
from jaxrel.methods.sampling.pilots import Findings
from jaxrel.probability.node import static

_USUAL_VARIANCE = 2
"""The most that one replicate's relative variance is, unless it has a heavy tail."""


class Replicates(tally.Sampler):
    """One sample is a whole run into the event."""

    chains: int = static()
    levels: Level
    depth: Int[Array, ""]

    def columns(self) -> int:
        return LENGTH * self.chains

    def draw(self, event: Event, key: random.Key) -> tally.Draw:
        return _replicate(self, event, key)


@kernel()
def _replicate(sampler: Replicates, event: Event, key: random.Key) -> tally.Draw:
    def advance(index: Array, state: tuple[Cloud, Array, Array]) -> tuple[Cloud, Array, Array]:
        cloud, weights, log_probability = state
        level = jax.tree.map(lambda x: x[index], sampler.levels)
        own_key, after = (
            random.fold(key, index),
            jax.tree.map(lambda x: x[index + 1], sampler.levels),
        )
        seeds, _ = resample(cloud, weights, random.fold(own_key, 2**31))
        cloud, _ = walk(event, level, seeds, own_key, tune=False)
        weights, log_share = reweigh(cloud, level.width, after.threshold, after.width)
        return cloud, weights, log_probability + log_share

    dimension, chains = event.problem.dimension, sampler.chains
    blank = Cloud(jnp.zeros((LENGTH, dimension, chains)), jnp.zeros((LENGTH, chains)))
    start = blank, jnp.ones(LENGTH * chains), jnp.zeros(())
    # The last level need not be walked: its weights already give the estimate.
    cloud, weights, log_probability = lax.fori_loop(0, sampler.depth - 1, advance, start)
    shares = jnp.where(weights > 0, weights / weights.sum(), 0)
    return tally.Draw(jnp.concatenate(cloud.u, axis=1), log_probability + jnp.log(shares))


def replicate(event: Event, found: Findings, goal: Goal, key: random.Key) -> Estimate:
    """Repeat the pilots' best run until the scatter is small enough."""
    problem, best = event.problem, found.best
    chains = (
        16
        if problem.is_external
        else min(chunk_size(problem.dimension), 512 if on_cpu() else 2**14)
    )
    chains = min(chains, max(goal.largest_chunk // 64, 32))
    walked = (best.levels.moves * (np.arange(len(best.levels.moves)) < best.depth - 1)).sum()
    most = 10**5 if problem.is_external else 2 * 10**9 // max(problem.dimension, 5)
    cost = (walked + 1.0) * LENGTH * chains
    pace = tally.Pace(most, most / 10, cost=cost, log_scale=found.log_probability)
    sampler = Replicates(1, "random", chains, best.levels, best.depth)
    sums = tally.sample(event, sampler, event.side[None], pace, goal, key)
    return tally.judged(tally.read(event, sums, 0, pace), Route.SUBSET, _USUAL_VARIANCE)
