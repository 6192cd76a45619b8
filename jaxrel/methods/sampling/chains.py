"""Markov chains that are led into a rare event, level by level.

A level is a normal distribution of some width, cut to where the margin is below a
threshold. At width one this is subset simulation (Au and Beck, 2001). A start at a greater
width reaches an event that no margin points to, and is then narrowed as in annealed
importance sampling. The moves are adaptive conditional sampling (Papaioannou et al., 2015)
along the axes of the cloud, and every state of a chain is used (Dau and Chopin, 2022).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxrel.methods.devices import kernel, repeat_while, stored
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.event import Event
from jaxrel.methods.sampling.subspace import RANK, leading_directions, systematic
from jaxrel.probability.arrays import as_array, float_type, product

LENGTH = 8
"""States kept of each chain. One point in so many reaches the next level."""
MAX_LEVELS = 128
WIDE = 4.0
"""At this width, one point in a hundred lies beyond beta = 9.3."""
_ACCEPTANCE = 0.4
_PATIENCE = 4


class Level(NamedTuple):
    threshold: Float[Array, ""]
    width: Float[Array, ""]
    axes: Float[Array, "groups rank dim"]
    spreads: Float[Array, "groups rank+1"]
    """By group of chains: the spread along each axis and then across them, in widths."""
    reach: Float[Array, ""]
    """A step is this many spreads long."""
    moves: Int[Array, ""]
    """Between two kept states."""


class Cloud(NamedTuple):
    """The states of all chains, by step if there are several."""

    u: Float[Array, "*steps dim chains"]
    margin: Float[Array, "*steps chains"]


class Exploration(NamedTuple):
    """Points from an event, a rough probability of it, and the way there."""

    u: Float[Array, "dim n"]
    """Every other state of each chain."""
    log_probability: Float[Array, ""]
    """Minus infinity if the event was not reached."""
    variance: Float[Array, ""]
    """Of the probability, relative."""
    levels: Level
    depth: Int[Array, ""]
    """The number of levels."""
    evaluations: Float[Array, ""]


def _groups(dimension: int) -> int:
    """With many variables, each half of the chains moves along the axes of the other half.

    Steps that follow the chance outline of their own seeds squeeze the cloud, and inflate
    the probability by a factor of two or more.
    """
    return 1 if dimension <= RANK else 2


def _propose(width: Array, u: Array, noise: Array, axes: Array, step: Array) -> Array:
    stay, step = jnp.sqrt(1 - step**2), step * width
    trial = stay[-1] * u + step[-1] * noise
    along = (stay[:-1, None] - stay[-1]) * axes, (step[:-1, None] - step[-1]) * axes
    if len(u) <= RANK:
        return trial + product(axes.T @ along[0], u) + product(axes.T @ along[1], noise)
    return trial + product(axes.T, product(along[0], u) + product(along[1], noise))


@kernel("tune")
def walk(
    event: Event, level: Level, seeds: Cloud, key: random.Key, tune: bool
) -> tuple[Cloud, Float[Array, ""]]:
    """A chain from each seed, and the reach that it ended with."""

    def move(index: Array, state: tuple[Cloud, Array, Cloud]) -> tuple[Cloud, Array, Cloud]:
        (u, margin), reach, cloud = state
        steps = jnp.minimum(reach * level.spreads, 1)
        noise = random.normals(random.fold(key, index), u.shape)
        groups = (jnp.split(x, len(steps), axis=1) for x in (u, noise))
        trials = [_propose(level.width, *x) for x in zip(*groups, level.axes, steps, strict=True)]
        trial = jnp.concatenate(trials, axis=1)
        trial_margin = stored(lambda: event.margin(trial), key[0])
        accept = trial_margin <= level.threshold
        new = Cloud(jnp.where(accept, trial, u), jnp.where(accept, trial_margin, margin))
        if tune:
            change = 1.5 * (accept.mean(dtype=u.dtype) - _ACCEPTANCE)
            reach = jnp.minimum(reach * jnp.exp(change), 1e3)
        step = index // level.moves
        return new, reach, jax.tree.map(lambda kept, x: kept.at[step].set(x), cloud, new)

    blank = jax.tree.map(lambda x: jnp.zeros((LENGTH, *x.shape), x.dtype), seeds)
    _, reach, cloud = lax.fori_loop(0, LENGTH * level.moves, move, (seeds, level.reach, blank))
    return cloud, reach


def reweigh(cloud: Cloud, width: Array, threshold: Array, next_width: Array) -> tuple[Array, Array]:
    """Flat weights that take a cloud to the next level, and the log of their mean."""
    energy = 0.5 * jnp.sum(cloud.u**2, axis=1)
    log_weights = cloud.u.shape[1] * jnp.log(width / next_width)
    log_weights -= energy * (next_width**-2 - width**-2)
    log_weights = jnp.where(cloud.margin <= threshold, log_weights, -np.inf).ravel()
    top = jnp.maximum(log_weights.max(), -1e30)
    weights = jnp.exp(log_weights - top)
    return weights, top + jnp.log(weights.mean())


def resample(cloud: Cloud, weights: Array, key: random.Key) -> tuple[Cloud, Int[Array, "chains"]]:
    """Seeds for the next level, and their flat indices in the cloud."""
    chains = cloud.margin.shape[1]
    # In the order of their chains, so that relatives stay neighbours.
    by_chain = weights.reshape(LENGTH, chains).T.ravel()
    chain, step = jnp.divmod(systematic(by_chain, chains, random.uniforms(key, 1)[0]), LENGTH)
    return Cloud(cloud.u[step, :, chain].T, cloud.margin[step, chain]), step * chains + chain


def _next_threshold(margin: Array, threshold: Array) -> Array:
    last = margin[-1, :: max(1, margin.shape[1] // 512)]
    quantile = jnp.sort(last)[len(last) // LENGTH]
    # On a plateau the quantile is no step forward, so take whatever lies below it.
    below = jnp.max(jnp.where(margin < quantile, margin, -np.inf))
    tied = ((margin <= quantile).mean() > 0.6) & (quantile > 0)
    stuck = tied & ~(margin < quantile).any()
    return jnp.where(stuck, threshold, jnp.maximum(jnp.where(tied, below, quantile), 0))


def _next_width(cloud: Cloud, width: Array, threshold: Array) -> Array:
    """Once within the event, as narrow as leaves about half of the points of use."""
    inside, energy = cloud.margin <= 0, 0.5 * jnp.sum(cloud.u**2, axis=1)
    spread = energy.std(where=inside | ~inside.any())
    precision = jnp.minimum(width**-2 + 0.8 / jnp.maximum(spread, 1e-9), 4 / width**2)
    ready = (threshold <= 0) & (inside.mean() > 0.3)
    return jnp.where(ready, jnp.maximum(precision**-0.5, 1), width)


def _outline(seeds: Array) -> tuple[Array, Array]:
    """The axes of some seeds, and their spread along each and then across them all."""
    dimension, chains = seeds.shape
    axes = leading_directions(seeds, jnp.full(chains, 1 / chains))
    along = product(axes, seeds).var(axis=1)
    rest = seeds.var(axis=1).sum() - along.sum()
    across = rest / (dimension - RANK) if dimension > RANK else 1.0
    spreads = jnp.sqrt(jnp.clip(jnp.append(along, across), 1e-14, 1))
    # A few seeds span too little, and the chains must be able to leave their plane.
    few = jnp.sum(jnp.any(seeds[:, 1:] != seeds[:, :-1], axis=0)) < 4 * min(dimension, RANK)
    return axes, jnp.where(few, 0.5, spreads)


class _State(NamedTuple):
    level: Level
    seeds: Cloud
    founders: Int[Array, "n"]
    """For each point of the cloud, its ancestor in the first level."""
    log_probability: Float[Array, ""]
    idle: Int[Array, ""]
    goes_on: Bool[Array, ""]
    found: Exploration


def _start(dimension: int, chains: int, width: ArrayLike, is_due: ArrayLike, room: int) -> _State:
    """No threshold, and steps so long that each state is a fresh draw."""

    def zeros(*shape: int) -> Array:
        return as_array(np.zeros(shape, float_type()))

    groups, rank, zero = _groups(dimension), min(dimension, RANK), zeros()
    axes = zeros(groups, 1, 1) + np.eye(rank, dimension, dtype=zero.dtype)
    spreads, width = zeros(groups, rank + 1) + 1, (zero + width).astype(zero.dtype)
    level = Level(zero + np.inf, width, axes, spreads, zero + 1e3, as_array(np.int32(1)))
    levels = jax.tree.map(lambda x: np.zeros((room, *x.shape), x.dtype), level)
    u, none = zeros(dimension, LENGTH // 2 * chains), as_array(np.int32(0))
    found = Exploration(u, zero - np.inf, zero + 50, levels, none, zero)
    founders, seeds = np.arange(LENGTH * chains, dtype=np.int32), zeros(dimension, chains)
    return _State(
        level, Cloud(seeds, seeds[0]), as_array(founders), zero, none, as_array(is_due), found
    )


@kernel()
def _next_level(
    state: _State, cloud: Cloud, reach: Array, moves: Array, floor: Array, key: random.Key
) -> _State:
    level, found, (dimension, chains) = state.level, state.found, state.seeds.u.shape
    arrived = (level.threshold <= 0) & (level.width <= 1)
    threshold = _next_threshold(cloud.margin, level.threshold)
    width = _next_width(cloud, level.width, threshold)
    weights, log_share = reweigh(cloud, level.width, threshold, width)
    seeds, picked = resample(cloud, weights, random.fold(key, 2**31))
    groups = jnp.stack(jnp.split(seeds.u / width, _groups(dimension), axis=1)[::-1])
    # The last level's points are fitted to, and with many variables take long to part.
    is_last = (threshold <= 0) & (width <= 1)
    moves = (moves * jnp.where(is_last, np.clip(dimension // 8, 2, 8), 1)).astype(np.int32)
    axes, spreads = lax.map(_outline, groups)
    after = Level(threshold, width, axes, spreads, jnp.minimum(reach, 2.0), moves)

    # The fewer founders have heirs, the larger the variance (Chan and Lai, 2013).
    heirs = jnp.bincount(state.founders[:chains], length=LENGTH * chains) / chains
    square = jnp.minimum(jnp.sum(heirs**2), 0.98).astype(width.dtype)
    tuned = level._replace(reach=reach)
    found = Exploration(
        jnp.concatenate(cloud.u[1::2], axis=1),
        jnp.where(arrived, state.log_probability, -np.inf),
        square / (1 - square),
        jax.tree.map(lambda every, x: every.at[found.depth].set(x), found.levels, tuned),
        found.depth + 1,
        found.evaluations + LENGTH * chains * level.moves,
    )
    log_probability = state.log_probability + log_share
    idle = jnp.where((threshold >= level.threshold) & (width >= level.width), state.idle + 1, 0)
    is_hopeful = (log_probability > floor) | (threshold <= 0)
    goes_on = ~arrived & is_hopeful & (found.depth < MAX_LEVELS) & (idle < _PATIENCE)
    founders = jnp.tile(state.founders[picked], LENGTH)
    return _State(after, seeds, founders, log_probability, idle, goes_on, found)


def explore(
    event: Event,
    width: ArrayLike,
    moves: ArrayLike,
    key: random.Key,
    chains: int,
    floor: ArrayLike = -np.inf,
    to_repeat: bool = False,
) -> Exploration:
    """Find a way into an event with scaled margins, choosing each level from the one before.

    The search is given up if the logarithm of the probability falls below ``floor`` on the way.
    Its levels, which are large, are kept only if it is one ``to_repeat``.
    """
    moves, floor = np.int32(0) + moves, np.zeros((), float_type()) + floor

    def advance(state: _State) -> _State:
        own_key = random.fold(key, state.found.depth)
        cloud, reach = walk(event, state.level, state.seeds, own_key, tune=True)
        return _next_level(state, cloud, reach, moves, floor, own_key)

    start = _start(
        event.problem.dimension, chains, width, floor < np.inf, MAX_LEVELS if to_repeat else 1
    )
    return repeat_while(lambda state: state.goes_on, advance, start).found
