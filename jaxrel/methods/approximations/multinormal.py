"""The probability that standard normals lie within several planes at once.

The normals are drawn one after another, each within the bounds that the earlier ones leave
(Genz, 1992), on a fixed lattice. Each is shifted so that the weights hardly vary (Botev, 2017),
which keeps the relative error small in far tails and thin wedges.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxrel.methods.approximations.bivariate_normal import Numbers, clipped
from jaxrel.methods.design_points.joint import multipliers_of
from jaxrel.methods.design_points.loops import fold_where, scan
from jaxrel.methods.design_points.tangent_planes import Scalar, Vector
from jaxrel.probability.special.standard_normal import log_cdf, log_pdf, ppf_of_log

NOTHING = -1e6
"""Stands for the logarithm of zero, whose derivatives would be NaN."""
# The sizes and multipliers of Korobov lattices, by the most limits that each serves.
_LATTICES = {2: (251, 102), 4: (1021, 223), np.inf: (4093, 220)}
_NEWTON_STEPS = 12
# A normal's tail beyond a bound holds nothing further out than this.
_REACH = 10.0
Normals = Float[Array, "limits dim"]
ByLimit = Float[Array, "limits"]


class _Steps(NamedTuple):
    """New axes, each along what the earlier ones leave of one limit's normal."""

    axes: Float[Array, "steps dim"]
    slopes: Float[Array, "steps limits"]
    bounds: Bool[Array, "steps limits"]
    """Which limits bound the step: those that involve no later one."""


def lattice_size(limits: int) -> tuple[int, int]:
    return next(sizes for most, sizes in _LATTICES.items() if limits <= most)


@functools.lru_cache(maxsize=32)
def _lattice(limits: int, steps: int) -> tuple[np.ndarray, np.ndarray]:
    """Points of the unit cube, in columns, and their weights."""
    count, multiplier = lattice_size(limits)
    generator = np.array([pow(multiplier, step, count) for step in range(steps)])
    even = (np.outer(generator, np.arange(count)) % count + 0.5) / count
    # A lattice needs a periodic integrand. In few dimensions it pays to make that smooth too.
    is_smoothed = np.arange(steps)[:, None] < (min(limits, 3) if limits <= 4 else 0)
    smoothed = even - np.sin(2 * np.pi * even) / (2 * np.pi)
    folded = 1 - abs(2 * ((even + 0.25 / count) % 1) - 1)
    weights = np.where(is_smoothed, np.sin(np.pi * even) ** 2, 1).prod(axis=0)
    return np.where(is_smoothed, smoothed, folded), weights / weights.sum()


def _hazard(t: Numbers) -> tuple[Numbers, Numbers]:
    """How far the mean of a normal that is cut off above ``t`` lies below zero, and below ``t``."""
    near, depth = jnp.where(t < -8, 0, t), jnp.where(t < -8, -t, 8)
    hazard = jnp.exp(log_pdf(near) - log_cdf(near))
    excess = functools.reduce(lambda rest, k: k / (depth + rest), range(8, 0, -1), 0 * depth)
    return jnp.where(t < -8, depth + excess, hazard), jnp.where(t < -8, excess, t + hazard)


def _steps(normals: Normals, room: ByLimit, is_used: Bool[Array, "limits"]) -> _Steps:
    """Gram and Schmidt, with the limit first that is least likely to hold."""
    dependent = 1e-12 if room.dtype == jnp.float64 else 1e-6
    places = np.arange(len(room), dtype=room.dtype)

    def step(state: tuple[Array, Array, Array], _: None) -> tuple[tuple, _Steps]:
        rest, room, is_open = state
        lengths = jnp.sqrt(jnp.where(is_open, jnp.sum(rest**2, axis=1), 1))
        # Rounding must not choose between limits that are alike.
        ranks = jnp.where(is_open, room / lengths + 1e-5 * places, jnp.inf)
        is_pivot = is_open & (places == jnp.argmin(ranks))
        axis = jnp.where(is_pivot[:, None], rest / lengths[:, None], 0).sum(axis=0)
        slopes = jnp.where(is_open, jnp.sum(rest * axis, axis=1), 0)
        rest -= slopes[:, None] * axis
        stays = is_open & ~is_pivot & (jnp.sum(rest**2, axis=1) > dependent)
        room += lax.stop_gradient(slopes * _hazard(jnp.minimum(ranks.min(), _REACH))[0])
        return (rest, room, stays), _Steps(axis, slopes, is_open & ~stays)

    start = normals, lax.stop_gradient(room), is_used
    return scan(step, start, np.zeros(min(normals.shape)))[1]


def _shifts(steps: _Steps, room: ByLimit) -> Float[Array, "n"]:
    """Botev's shifts, by Newton's method from the multipliers of the nearest point.

    Any shifts give the same integral, so they need only their first derivative.
    """
    spread = jnp.where(steps.bounds, abs(steps.slopes), 0).sum(axis=0)
    spread = jnp.where(steps.bounds.any(axis=0), clipped(spread, 1e-3, 2), 1)
    varying = jnp.matmul(steps.slopes.T, steps.slopes, precision="highest"), spread, room

    def misfit(t: ByLimit, gram: Array, spread: ByLimit, room: ByLimit) -> ByLimit:
        hazard, excess = _hazard(t)
        return room + jnp.sum(gram * (hazard / spread), axis=1) - spread * excess

    gram, fixed, known = frozen = lax.stop_gradient(varying)

    def newton(state: tuple) -> tuple:
        t, _, _, turn = state
        fall = jnp.multiply(*_hazard(t))
        inverse = jnp.linalg.inv(gram * (fall / fixed) + jnp.diag(fixed * (1 - fall)))
        change = jnp.sum(inverse * misfit(t, *frozen), axis=1)
        return t + change, inverse, jnp.max(abs(change) / (1 + abs(t))), turn + 1

    accuracy = 1e-6 if room.dtype == jnp.float64 else 1e-2
    nearest = multipliers_of(lax.stop_gradient(steps.slopes.T), -known)
    t = jnp.where(nearest > 0, -nearest * fixed, (known + jnp.sum(gram * nearest, 1)) / fixed)
    t, inverse, error, _ = lax.while_loop(
        lambda state: (state[2] > accuracy) & (state[3] < _NEWTON_STEPS),
        newton,
        (t, gram, jnp.ones((), t.dtype), 0),
    )
    is_solved = error <= accuracy
    t, inverse = jnp.where(is_solved, t, 0), jnp.where(is_solved, inverse, 0)
    t += jnp.sum(inverse * misfit(t, *varying), axis=1)
    multipliers = jnp.where(is_solved, _hazard(t)[0] / spread, nearest)
    shifts = -jnp.sum(jnp.where(steps.bounds, 0, steps.slopes) * multipliers, axis=1)
    return clipped(shifts, -1e3, 1e3)


def _least(rows: Float[Array, "limits n"]) -> Float[Array, "n"]:
    return jnp.where(np.arange(len(rows))[:, None] == jnp.argmin(rows, axis=0), rows, 0).sum(axis=0)


def _between(low: Numbers, high: Numbers, share: Numbers) -> tuple[Numbers, Numbers]:
    """A normal's log probability between two bounds, and its quantile within them."""
    # Mirrored into the lower tail, where small probabilities keep their digits.
    is_upper = low + high > 0
    low, high = jnp.where(is_upper, -high, low), jnp.where(is_upper, -low, high)
    low = clipped(low, jnp.where(high < 0, high, 0) - _REACH, jnp.inf)
    log_low, log_high = log_cdf(jnp.stack([low, clipped(high, -jnp.inf, _REACH)]))
    within = -jnp.expm1(log_low - log_high)
    quantile = ppf_of_log(log_high + jnp.log1p(-within * jnp.where(is_upper, share, 1 - share)))
    return log_high + jnp.log(within), jnp.where(is_upper, -quantile, quantile)


@functools.partial(jax.jit, static_argnums=3)
def log_probability(
    offsets: ByLimit, normals: Normals, is_used: Bool[Array, "limits"], limits: int
) -> tuple[Scalar, Vector]:
    """Of ``offsets + normals @ u <= 0`` in every row that is used, and the mean of ``u`` there.

    The normals are unit vectors, and may be dependent. ``limits`` chooses the lattice.
    """
    room, normals = jnp.where(is_used, -offsets, _REACH), jnp.where(is_used[:, None], normals, 0)
    steps, eps = _steps(normals, room, is_used), jnp.finfo(offsets.dtype).eps
    shares, weights = (x.astype(offsets.dtype) for x in _lattice(limits, len(steps.axes)))

    def draw(state: tuple[Array, ...], row: tuple) -> tuple[Array, ...]:
        (left, drawn, log_weight, is_alive), (place, slopes, bounds, shift, share) = state, row
        distances = left / jnp.where(bounds & (slopes != 0), abs(slopes), 1)[:, None]
        high = _least(jnp.where((bounds & (slopes >= 0))[:, None], distances, 1e9)) - shift
        low = -_least(jnp.where((bounds & (slopes < 0))[:, None], distances, 1e9)) - shift
        reach = 0.1 / eps**0.5
        is_alive &= (high - low > 64 * eps * (1 + abs(high))) & (high > -reach) & (low < reach)
        log_mass, z = _between(jnp.where(is_alive, low, -1), jnp.where(is_alive, high, 0), share)
        log_weight += log_mass - shift * (z + shift / 2)
        x = shift + z
        return left - slopes[:, None] * x, drawn.at[place].set(x), log_weight, is_alive

    left = jnp.broadcast_to(room[:, None], (len(room), len(weights)))
    start = left, jnp.zeros_like(shares), jnp.log(weights), jnp.ones(len(weights), bool)
    rows = np.arange(len(shares)), *steps[1:], _shifts(steps, room), shares.clip(eps, 1 - eps)
    _, drawn, log_weight, is_alive = fold_where(steps.bounds.any(axis=1), draw, start, rows)
    log_weight = jnp.where(is_alive, log_weight, NOTHING)
    total = jax.nn.logsumexp(log_weight)
    mean = jnp.sum(drawn * jnp.exp(log_weight - total), axis=1)
    return total, jnp.sum(mean[:, None] * steps.axes, axis=0)
