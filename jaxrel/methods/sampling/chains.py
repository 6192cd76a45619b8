"""Markov chains that are led into a rare event, level by level.

A level is a normal distribution of some width, cut to where the margin is below a
threshold. At width one this is subset simulation (Au and Beck, 2001). A start at a greater
width reaches an event that no margin points to, and is then narrowed as in annealed
importance sampling. The moves are adaptive conditional sampling (Papaioannou et al., 2015)
along the axes of the cloud, and every state of a chain is used (Dau and Chopin, 2022).
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.methods.devices import kernel, stored, worth_compiling
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.events import Events
from jaxrel.methods.sampling.subspace import RANK, leading_directions, systematic
from jaxrel.probability.arrays import (
    Array,
    for_each,
    namespace,
    overwrite,
    product,
    repeat,
    repeat_while,
)

LENGTH = 8
"""States kept of each chain. One point in so many reaches the next level."""
MAX_LEVELS = 128
WIDE = 4.0
"""At this width, one point in a hundred lies beyond beta = 9.3."""
_ACCEPTANCE = 0.4
_PATIENCE = 4
_USUAL_LEVELS = 8


class Level(NamedTuple):
    threshold: Array
    width: Array
    axes: Array
    spreads: Array
    """By group of chains: the spread along each axis and then across them, in widths."""
    reach: Array
    """A step is this many spreads long."""


class Cloud(NamedTuple):
    """The states of all chains, by (step, ..., chain)."""

    u: Array
    margin: Array


class Exploration(NamedTuple):
    """Points from one side, a rough probability of it, and the way there."""

    u: Array
    """By (dimension, step, chain)."""
    log_probability: Array
    """Minus infinity if the side was not reached."""
    error: Array
    levels: Level
    depth: Array
    """The number of levels."""
    evaluations: Array
    side: Array
    moves: Array
    """Moves between two kept states."""


def _groups(dimension: int) -> int:
    """With many variables, each half of the chains moves along the axes of the other half.

    Steps that follow the chance outline of their own seeds squeeze the cloud, and inflate
    the probability by a factor of two or more.
    """
    return 1 if dimension <= RANK else 2


def first_level(dimension: int, width: Array) -> Level:
    """No threshold, and steps so long that each state is a fresh draw."""
    groups, rank = _groups(dimension), min(dimension, RANK)
    axes = np.tile(np.eye(rank, dimension), (groups, 1, 1))
    return Level(np.inf, width, axes, np.ones((groups, rank + 1)), 1e3)


def _propose(width: Array, u: Array, noise: Array, axes: Array, step: Array) -> Array:
    stay, step = namespace(step).sqrt(1 - step**2), step * width
    trial = stay[-1] * u + step[-1] * noise
    along = (stay[:-1, None] - stay[-1]) * axes, (step[:-1, None] - step[-1]) * axes
    if len(u) <= RANK:
        return trial + product(axes.T @ along[0], u) + product(axes.T @ along[1], noise)
    return trial + product(axes.T, product(along[0], u) + product(along[1], noise))


def walk(
    events: Events, side: Array, level: Level, seeds: Cloud, key: Array, moves: Array, tune: bool
) -> tuple[Cloud, Array]:
    """A chain from each seed, and the reach that it ended with."""
    xp = namespace(key)

    def move(index: Array, state: tuple[Any, ...]) -> tuple[Any, ...]:
        (u, margin), reach, cloud = state
        steps = xp.minimum(reach * level.spreads, 1)
        noise = random.normals(random.fold(key, index), u.shape)
        groups = (xp.split(x, len(steps), axis=1) for x in (u, noise))
        trials = [_propose(level.width, *x) for x in zip(*groups, level.axes, steps, strict=True)]
        trial = xp.concatenate(trials, axis=1)
        trial_margin = stored(lambda: events.margin(trial, side), key[0])
        accept = trial_margin <= level.threshold
        new = Cloud(xp.where(accept, trial, u), xp.where(accept, trial_margin, margin))
        if tune:
            reach = xp.minimum(reach * xp.exp(1.5 * (accept.mean() - _ACCEPTANCE)), 1e3)
        cloud = jax.tree.map(lambda kept, x: overwrite(kept, index // moves, x), cloud, new)
        return new, reach, cloud

    blank = jax.tree.map(lambda x: xp.zeros((LENGTH, *x.shape), x.dtype), seeds)
    start = (seeds, xp.asarray(level.reach, seeds.u.dtype), blank)
    _, reach, cloud = repeat(LENGTH * moves, move, start, xp)
    return cloud, reach


def reweigh(cloud: Cloud, width: Array, threshold: Array, next_width: Array) -> tuple[Array, Array]:
    """Flat weights that take a cloud to the next level, and the log of their mean."""
    xp = namespace(cloud)
    energy = 0.5 * xp.sum(cloud.u**2, axis=1)
    log_weights = cloud.u.shape[1] * xp.log(width / next_width)
    log_weights -= energy * (next_width**-2 - width**-2)
    log_weights = xp.where(cloud.margin <= threshold, log_weights, -np.inf).ravel()
    top = xp.maximum(log_weights.max(), -1e30)
    weights = xp.exp(log_weights - top)
    return weights, top + xp.log(weights.mean())


def resample(cloud: Cloud, weights: Array, key: random.Key) -> tuple[Cloud, Array]:
    """Seeds for the next level, and their flat indices in the cloud."""
    xp, chains = namespace(key), cloud.margin.shape[1]
    # In the order of their chains, so that relatives stay neighbours.
    by_chain = weights.reshape(LENGTH, chains).T.ravel()
    chain, step = xp.divmod(systematic(by_chain, chains, random.uniforms(key, 1)[0]), LENGTH)
    return Cloud(cloud.u[step, :, chain].T, cloud.margin[step, chain]), step * chains + chain


def _next_threshold(margin: Array, threshold: Array) -> Array:
    xp = namespace(margin)
    last = margin[-1, :: max(1, margin.shape[1] // 512)]
    quantile = xp.sort(last)[len(last) // LENGTH]
    # On a plateau the quantile is no step forward, so take whatever lies below it.
    below = xp.max(xp.where(margin < quantile, margin, -np.inf))
    tied = ((margin <= quantile).mean() > 0.6) & (quantile > 0)
    stuck = tied & ~(margin < quantile).any()
    return xp.where(stuck, threshold, xp.maximum(xp.where(tied, below, quantile), 0))


def _next_width(cloud: Cloud, width: Array, threshold: Array) -> Array:
    """Once within the event, as narrow as leaves about half of the points of use."""
    xp, inside = namespace(cloud), cloud.margin <= 0
    energy = 0.5 * xp.sum(cloud.u**2, axis=1)
    spread = energy.std(where=inside | ~inside.any())
    precision = xp.minimum(width**-2 + 0.8 / xp.maximum(spread, 1e-9), 4 / width**2)
    ready = (threshold <= 0) & (inside.mean() > 0.3)
    return xp.where(ready, xp.maximum(precision**-0.5, 1), width)


def _outline(seeds: Array) -> tuple[Array, Array]:
    """The axes of some seeds, and their spread along each and then across them all."""
    xp, (dimension, chains) = namespace(seeds), seeds.shape
    axes = leading_directions(seeds, xp.full(chains, 1 / chains))
    along = product(axes, seeds).var(axis=1)
    rest = seeds.var(axis=1).sum() - along.sum()
    across = rest / (dimension - RANK) if dimension > RANK else 1.0
    spreads = xp.sqrt(xp.clip(xp.append(along, across), 1e-14, 1))
    # A few seeds span too little, and the chains must be able to leave their plane.
    few = xp.sum(xp.any(seeds[:, 1:] != seeds[:, :-1], axis=0)) < 4 * min(dimension, RANK)
    return axes, xp.where(few, 0.5, spreads)


def _shaped(seeds: Array, threshold: Array, width: Array, reach: Array) -> Level:
    xp = namespace(seeds)
    groups = xp.stack(xp.split(seeds / width, _groups(len(seeds)), axis=1)[::-1])
    axes, spreads = for_each(_outline, groups, xp)
    return Level(threshold, width, axes, spreads, xp.minimum(reach, 2.0))


class _State(NamedTuple):
    depth: Array
    level: Level
    seeds: Cloud
    founders: Array
    """For each point of the cloud, its ancestor in the first level."""
    log_probability: Array
    levels: Level
    cloud: Cloud
    idle: Array
    arrived: Array


def explore(
    events: Events,
    side: Array,
    width: Array,
    moves: int,
    key: random.Key,
    chains: int,
    floor: Array = -np.inf,
) -> Exploration:
    """Find a way into one side, choosing each level from the one before.

    The search is given up if the logarithm of the probability falls below ``floor`` on the way.
    """
    numbers = _USUAL_LEVELS * LENGTH * moves * chains * events.problem.dimension
    arguments = events, side, width, np.int32(moves), floor, key
    return _explore(*arguments, chains=chains, compiled=worth_compiling(numbers))


@kernel("chains")
def _explore(
    events: Events, side: Array, width: Array, moves: Array, floor: Array, key: Array, chains: int
) -> Exploration:
    xp, dimension = namespace(key), events.problem.dimension

    def advance(state: _State) -> _State:
        level, level_key = state.level, random.fold(key, state.depth)
        own_moves = xp.where(state.depth == 0, 1, moves)
        cloud, reach = walk(events, side, level, state.seeds, level_key, own_moves, tune=True)
        tuned = level._replace(reach=reach)
        levels = jax.tree.map(
            lambda every, x: overwrite(every, state.depth, x), state.levels, tuned
        )
        arrived = (level.threshold <= 0) & (level.width <= 1)
        threshold = _next_threshold(cloud.margin, level.threshold)
        next_width = _next_width(cloud, level.width, threshold)
        weights, log_share = reweigh(cloud, level.width, threshold, next_width)
        seeds, picked = resample(cloud, weights, random.fold(level_key, 2**31))
        founders = xp.where(arrived, state.founders, xp.tile(state.founders[picked], LENGTH))
        idle = (threshold >= level.threshold) & (next_width >= level.width)
        return _State(
            state.depth + 1,
            _shaped(seeds.u, threshold, next_width, reach),
            seeds,
            founders,
            state.log_probability + xp.where(arrived, 0, log_share),
            levels,
            cloud,
            xp.where(idle, state.idle + 1, 0),
            arrived,
        )

    def goes_on(state: _State) -> Array:
        hopeful = (state.log_probability > floor) | (state.level.threshold <= 0)
        return ~state.arrived & hopeful & (state.depth < MAX_LEVELS) & (state.idle < _PATIENCE)

    level = jax.tree.map(lambda x: xp.asarray(x, float), first_level(dimension, width))
    seeds = Cloud(xp.zeros((dimension, chains)), xp.zeros(chains))
    zero = np.int32(0)
    start = _State(
        zero,
        level,
        seeds,
        xp.arange(LENGTH * chains),
        xp.zeros(()),
        jax.tree.map(lambda x: xp.zeros((MAX_LEVELS, *x.shape)), level),
        jax.tree.map(lambda x: xp.zeros((LENGTH, *x.shape)), seeds),
        zero,
        np.False_,
    )
    end = repeat_while(goes_on, advance, start, xp)
    # The fewer founders have heirs, the larger the variance (Chan and Lai, 2013).
    heirs = xp.bincount(end.founders[:chains], **({} if xp is np else {"length": LENGTH * chains}))
    return Exploration(
        end.cloud.u.transpose(1, 0, 2),
        xp.where(end.arrived, end.log_probability, -np.inf),
        xp.sqrt(xp.sum((heirs / chains) ** 2)),
        end.levels,
        end.depth,
        LENGTH * chains * (1.0 + (end.depth - 1) * moves),
        side,
        moves,
    )
