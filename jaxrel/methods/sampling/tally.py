"""The one loop that adds up samples, whichever sampler draws them.

Chunk number ``i`` always gets the same random numbers, so the devices share the chunks out
as they like, and memory does not grow with their number.
"""

import functools
from abc import abstractmethod
from types import ModuleType
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, PartitionSpec

from jaxrel.methods.devices import kernel, stored
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.events import EITHER, FAILURE, SAFETY, Events, classify
from jaxrel.probability.arrays import (
    Array,
    float_type,
    is_traced,
    namespace,
    overwrite,
    product,
    repeat,
)
from jaxrel.probability.elementary import log_of_positive
from jaxrel.probability.node import Node, static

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


class Sampler(Node):
    """Draws a chunk of ``size`` samples, each an unbiased estimate of both sides."""

    size: int = static()

    eagerness: ClassVar[float] = 1
    """How much shorter a job than usual repays compiling this sampler."""
    is_normalised: ClassVar[bool] = False
    """Whether the weights are known to average one."""
    usual_variance: ClassVar[float] = 1e4
    """The most that one sample's relative variance is, unless its weights have a heavy tail."""
    error_floor: ClassVar[float] = 0
    """A relative error that the scatter of the samples does not show."""

    @property
    def independent(self) -> bool:
        """Whether the samples of a chunk are. If not, the error comes from whole chunks."""
        return True

    @property
    def can_compile(self) -> bool:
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
    xp, points = namespace(draw.u), draw.u.shape[1]
    live = xp.tile(valid, points // sampler.size)
    states = classify(failure, evidence)
    allowed = [draw.side != SAFETY, draw.side != FAILURE, True]
    states = xp.stack([state & may & live for state, may in zip(states, allowed, strict=True)])
    log_weight = xp.zeros(points) if draw.log_weight is None else draw.log_weight
    scales = xp.append(log_scale, log_scale.min())[:, None]
    weights = xp.where(states, xp.exp(log_weight - scales), 0)
    total = xp.where(live, xp.exp(log_weight), 0)

    def by_unit(rows: Array) -> Array:
        units = sampler.size if sampler.independent else 1
        return rows.reshape(len(rows), -1, units).sum(axis=1)

    count = valid[None].astype(float_type())
    x = xp.concatenate([by_unit(weights), by_unit(total[None]), by_unit(count)])
    sums = xp.zeros((5, 0))
    if len(components) > 1:
        fails = ~(components > 0) & (states[FAILURE] | states[SAFETY])
        y = by_unit(xp.where(fails, xp.exp(log_weight - log_scale[FAILURE]), 0))
        crossed = times(x[np.array([FAILURE, SAFETY, COUNT])], y)
        sums = xp.concatenate([y.sum(axis=1)[None], (y * y).sum(axis=1)[None], crossed])
    tally = Tally(
        times(xp.ones_like(x[:1]), x)[0],
        times(x, x),
        states.sum(axis=1, dtype=float_type()),
        times(weights[:2], draw.u),
        sums,
        (x[COUNT] > 0).sum(dtype=float_type()),
        live.sum(dtype=float_type()) + draw.extra_evaluations,
    )
    return tally, weights[:2]


def times(first: Array, second: Array) -> Array:
    """``first @ second.T``. With so few rows, a CPU is five times faster row by row."""
    if not is_traced(first, second) or len(first) > 8:
        return product(first, second.T)
    return jnp.stack([jnp.dot(second, row, precision="highest") for row in first])


def _chunk(
    events: Events, sampler: Sampler, key: random.Key, count: Array, log_scale: Array, keep: bool
) -> tuple[Tally, Kept | None]:
    draw = sampler.draw(events, key)
    margins = stored(lambda: events.margins(draw.u), key[0])
    xp = namespace(key)

    def summarise() -> tuple[Tally, Array]:
        return _summarise(sampler, draw, margins, xp.arange(sampler.size) < count, log_scale)

    if keep:
        tally, weights = summarise()
        # An exponential race: the highest priority falls to a point in proportion to its weight.
        clock = -log_of_positive(random.uniforms(random.fold(key, 2**31), weights.shape[1]))
        return tally, Kept(draw.u[None], weights, weights / clock)
    if xp is jnp and draw.log_weight is None and not events.problem.evidence:
        # Where failure is rare, most chunks have none, and there is little to add up.
        summarise = jax.jit(summarise)
        blank = _zeros(jax.eval_shape(summarise)[0], xp)
        safe = _all_safe(blank, count.astype(float_type()), sampler.independent)
        return lax.cond(jnp.all(margins[0] > 0), lambda: safe, lambda: summarise()[0]), None
    return summarise()[0], None


def _zeros(shapes: Any, xp: ModuleType) -> Any:
    return jax.tree.map(lambda leaf: xp.zeros(leaf.shape, leaf.dtype), shapes)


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
    xp, (first, stop, last_size) = namespace(key), span

    def chunk(index: Array) -> tuple[Tally, Kept | None]:
        count = xp.where(index == stop - 1, last_size, sampler.size)
        return _chunk(events, sampler, random.fold(key, index), count, log_scale, keep)

    def step(turn: Array, state: tuple[Tally, Any]) -> tuple[Tally, Any]:
        index = first + place + turn * stride
        (tally, new), (total, kept) = chunk(index), state
        if new is not None:
            bank = index % len(kept.u)
            merged = merge_kept(Kept(*(part[bank] for part in kept)), new)
            kept = Kept(*(overwrite(part, bank, x) for part, x in zip(kept, merged, strict=True)))
        return merge(total, tally), kept

    # The first chunk shows the shapes of the sums, and is not drawn again for that.
    chunk = jax.jit(chunk) if xp is jnp else functools.lru_cache(maxsize=1)(chunk)
    total, kept = _zeros(jax.eval_shape(chunk, first) if xp is jnp else chunk(first), xp)
    if kept is not None:
        dimension, slots = kept.u.shape[1:]
        banks = max(1, min(_RESERVOIR, 2**21 // dimension) // slots)
        kept = Kept(xp.zeros((banks, 2, dimension, slots)), *xp.zeros((2, banks, 2, slots)))
    return repeat((stop - first - place + stride - 1) // stride, step, (total, kept), xp)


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


_on_one_device = kernel("keep")(_loop)


def add_up(
    events: Events,
    sampler: Sampler,
    key: random.Key,
    span: Array,
    log_scale: Array,
    keep: bool,
    compiled: bool,
) -> tuple[Tally, Kept | None]:
    """The tally of a span of chunks. A compiled job uses all local devices unless it is traced."""
    arguments = (events, sampler, key, span, log_scale)
    if is_traced(arguments) or not compiled:
        return _on_one_device(*arguments, keep=keep, compiled=False)
    devices = tuple(jax.local_devices())
    tally, kept = _shared_out(*arguments, keep=keep, devices=devices)
    if kept is not None:
        kept = functools.reduce(merge_kept, (Kept(*share) for share in zip(*kept, strict=True)))
    return Tally(*(part.sum(axis=0, dtype=np.float64) for part in tally)), kept
