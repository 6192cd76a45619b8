"""The one loop that adds up samples, whichever sampler draws them.

Chunk number ``i`` always gets the same random numbers, so the devices share the chunks out
as they like, and memory does not grow with their number.
"""

import functools
from abc import abstractmethod
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from jaxrel.methods.devices import kernel, stored
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.events import EITHER, FAILURE, SAFETY, Events, classify
from jaxrel.probability.arrays import Array, float_type, is_traced, namespace
from jaxrel.probability.elementary import log

UNDEFINED, WEIGHT, COUNT = 2, 3, 4
"""With FAILURE and SAFETY, the five quantities that are summed."""
_RESERVOIR = 2**15


class Draw(NamedTuple):
    """Weighted points. Sample ``j`` of a chunk owns the columns ``j, j + size, ...``."""

    u: Array
    log_weight: Array | None = None
    side: Array = EITHER
    """The side that each point may count for."""
    extra_evaluations: Array = 0


class Sampler(eqx.Module):
    """Draws a chunk of ``size`` samples, each an unbiased estimate of both sides."""

    size: int = eqx.field(static=True)

    @property
    def independent(self) -> bool:
        """Whether the samples of a chunk are. If not, the error comes from whole chunks."""
        return True

    @abstractmethod
    def draw(self, events: Events, key: random.Key) -> Draw: ...


class Kept(NamedTuple):
    """For each side and slot, one point, picked by weight from all that passed the slot."""

    u: Array
    weight: Array
    """The sum over those points."""
    priority: Array


class Tally(NamedTuple):
    """Sums over independent units: samples, or chunks. Each side is divided by its scale."""

    sums: Array
    products: Array
    hits: Array
    """Unweighted: the points that fail, are safe, and are undefined."""
    moments: Array
    """The weighted sum of ``u`` over each side."""
    components: Array
    """For each component: its sum, square, and products with both sides and with the count."""
    units: Array
    evaluations: Array


def merge(first: Tally, second: Tally) -> Tally:
    return jax.tree.map(lambda a, b: a + b, first, second)


def merge_kept(first: Kept, second: Kept) -> Kept:
    xp = namespace(first, second)
    wins = second.priority > first.priority
    u = xp.where(wins[..., None, :], second.u, first.u)
    return Kept(u, first.weight + second.weight, xp.maximum(first.priority, second.priority))


def _summarise(
    sampler: Sampler, draw: Draw, margins: Any, valid: Array, log_scale: Array
) -> tuple[Tally, Array]:
    failure, evidence, components = margins
    points = draw.u.shape[1]
    live = jnp.tile(valid, points // sampler.size)
    states = classify(failure, evidence)
    allowed = [draw.side != SAFETY, draw.side != FAILURE, True]
    states = jnp.stack([state & may & live for state, may in zip(states, allowed, strict=True)])
    log_weight = jnp.zeros(points) if draw.log_weight is None else draw.log_weight
    scales = jnp.append(log_scale, log_scale.min())[:, None]
    weights = jnp.where(states, jnp.exp(log_weight - scales), 0)
    total = jnp.where(live, jnp.exp(log_weight), 0)

    def by_unit(rows: Array) -> Array:
        units = sampler.size if sampler.independent else 1
        return rows.reshape(len(rows), -1, units).sum(axis=1)

    count = valid[None].astype(float_type())
    x = jnp.concatenate([by_unit(weights), by_unit(total[None]), by_unit(count)])
    sums = jnp.zeros((5, 0))
    if len(components) > 1:
        fails = ~(components > 0) & (states[FAILURE] | states[SAFETY])
        y = by_unit(jnp.where(fails, jnp.exp(log_weight - log_scale[FAILURE]), 0))
        crossed = _times(x[np.array([FAILURE, SAFETY, COUNT])], y)
        sums = jnp.concatenate([y.sum(axis=1)[None], (y * y).sum(axis=1)[None], crossed])
    tally = Tally(
        _times(jnp.ones_like(x[:1]), x)[0],
        _times(x, x),
        states.sum(axis=1, dtype=float_type()),
        _times(weights[:2], draw.u),
        sums,
        (x[COUNT] > 0).sum(dtype=float_type()),
        live.sum(dtype=float_type()) + draw.extra_evaluations,
    )
    return tally, weights[:2]


def _times(first: Array, second: Array) -> Array:
    """``first @ second.T``. With so few rows, a CPU is five times faster row by row."""
    return jnp.stack([jnp.dot(second, row, precision="highest") for row in first])


def _chunk(
    events: Events, sampler: Sampler, key: random.Key, count: Array, log_scale: Array, keep: bool
) -> tuple[Tally, Kept | None]:
    draw = sampler.draw(events, key)
    margins = stored(lambda: events.margins(draw.u), key[0])
    valid = jnp.arange(sampler.size) < count
    summarise = jax.jit(lambda: _summarise(sampler, draw, margins, valid, log_scale))
    if keep:
        tally, weights = summarise()
        # An exponential race: the highest priority falls to a point in proportion to its weight.
        clock = -log(random.uniforms(random.fold(key, 2**31), weights.shape[1]))
        return tally, Kept(draw.u[None], weights, weights / clock)
    if draw.log_weight is None and not events.problem.evidence:
        # Where failure is rare, most chunks have none, and there is little to add up.
        blank = _zeros(jax.eval_shape(summarise)[0])
        safe = _all_safe(blank, count.astype(float_type()), sampler.independent)
        return lax.cond(jnp.all(margins[0] > 0), lambda: safe, lambda: summarise()[0]), None
    return summarise()[0], None


def _zeros(shapes: Any) -> Any:
    return jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)


def _all_safe(blank: Tally, count: Array, independent: bool) -> Tally:
    pattern = np.isin(np.arange(5), (SAFETY, WEIGHT, COUNT)).astype(float_type())
    units = count if independent else jnp.ones_like(count)
    return blank._replace(
        sums=count * pattern,
        products=count * (count / units) * np.outer(pattern, pattern),
        hits=count * pattern[:3],
        units=units,
        evaluations=count,
    )


def _loop(
    events: Events,
    sampler: Sampler,
    key: random.Key,
    span: Array,
    log_scale: Array,
    keep: bool,
    place: Array = 0,
    stride: int = 1,
) -> tuple[Tally, Kept | None]:
    """Every ``stride``-th chunk. ``span`` is (first, stop, the size of the last chunk)."""
    first, stop, last_size = span

    @jax.jit
    def chunk(index: Array) -> tuple[Tally, Kept | None]:
        count = jnp.where(index == stop - 1, last_size, sampler.size)
        return _chunk(events, sampler, random.fold(key, index), count, log_scale, keep)

    def step(turn: Array, state: tuple[Tally, Any]) -> tuple[Tally, Any]:
        index = first + place + turn * stride
        (tally, new), (total, kept) = chunk(index), state
        if new is not None:
            bank = index % len(kept.u)
            merged = merge_kept(Kept(*(part[bank] for part in kept)), new)
            kept = Kept(*(part.at[bank].set(x) for part, x in zip(kept, merged, strict=True)))
        return merge(total, tally), kept

    total, kept = _zeros(jax.eval_shape(chunk, first))
    if kept is not None:
        dimension, slots = kept.u.shape[1:]
        banks = max(1, min(_RESERVOIR, 2**21 // dimension) // slots)
        blank = jnp.zeros((banks, 2, slots))
        kept = Kept(jnp.zeros((banks, 2, dimension, slots)), blank, blank)
    turns = (stop - first - place + stride - 1) // stride
    return lax.fori_loop(jnp.zeros_like(turns), turns, step, (total, kept))


@kernel("keep", "devices")
def _shared_out(*arguments: Any, keep: bool, devices: tuple[Any, ...]) -> Any:
    def own_share(*arguments: Any) -> Any:
        place = lax.axis_index("devices")
        share = _loop(*arguments, keep=keep, place=place, stride=len(devices))  # type: ignore[misc]
        return jax.tree.map(lambda leaf: leaf[None], share)

    mesh = Mesh(np.array(devices), ("devices",))
    whole, apart = PartitionSpec(), PartitionSpec("devices")
    shard = jax.shard_map(own_share, mesh=mesh, in_specs=whole, out_specs=apart, check_vma=False)
    return shard(*arguments)


_on_one_device = jax.jit(_loop, static_argnames="keep")


def add_up(
    events: Events, sampler: Sampler, key: random.Key, span: Array, log_scale: Array, keep: bool
) -> tuple[Tally, Kept | None]:
    """The tally of a span of chunks, from all local devices unless the analysis is traced."""
    arguments = (events, sampler, key, span, log_scale)
    if is_traced(arguments):
        return _on_one_device(*arguments, keep=keep)
    # An outside model need not be safe to call from two threads.
    devices = tuple(jax.local_devices()[: 1 if events.problem.is_external else None])
    tally, kept = _shared_out(*arguments, keep=keep, devices=devices)
    if kept is not None:
        kept = functools.reduce(merge_kept, (Kept(*share) for share in zip(*kept, strict=True)))
    return Tally(*(part.sum(axis=0, dtype=np.float64) for part in tally)), kept
