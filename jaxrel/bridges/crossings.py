"""The exact peak of an effect while some vehicles are on the bridge, and a cheap bound on it.

The effect is a cubic in time until some axle reaches a break of the influence line. So the peak
lies at such a moment, or at a root of the derivative between two. No time is stepped.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.bridges.influence import InfluenceLine, cubic, on_pieces, turning_points
from jaxrel.bridges.stream import Traffic, runs

_CELLS = 2**15
"""Axles in one call of the kernel."""
_FAR = 1e9
_REACHES = np.array([1, 1.5, 2.2, 3, 4.2, 5.6, 7, 8.5, 10, 12, 14.5, 18, np.inf])
_LAYERS, _STRIPS = 64, 1024


class Scenes(NamedTuple):
    """Stretches of time, each with a row of axles that move at constant speeds."""

    positions: np.ndarray
    velocities: np.ndarray
    loads: np.ndarray
    durations: np.ndarray


def peaks(line: InfluenceLine, scenes: Scenes) -> np.ndarray:
    """The highest effect in each scene. A row is filled up with axles that carry nothing."""
    positions, velocities, loads, durations = scenes
    count, width = positions.shape
    ends = positions + velocities * durations[:, None]
    first = np.searchsorted(line.breaks, np.minimum(positions, ends), "right")
    passed = (np.searchsorted(line.breaks, np.maximum(positions, ends)) - first) * (loads > 0)
    passed = np.maximum(passed, 0).ravel()
    axle = np.repeat(np.arange(count * width), passed)
    distances = line.breaks[runs(first.ravel(), passed)] - positions.ravel()[axle]
    scene = np.append(np.arange(count), axle // width)
    start = np.append(np.zeros(count), distances / velocities.ravel()[axle])
    table, size, highest = _table(line), max(_CELLS // width, 1), np.zeros(count)
    for at in range(0, len(scene), size):
        own, time = (np.resize(each[at : at + size], size) for each in (scene, start))
        moved = positions[own] + velocities[own] * time[:, None]
        found = _until_next_break(*table, moved, velocities[own], loads[own], durations[own] - time)
        np.maximum.at(highest, own, np.asarray(found, float))
    return highest


def _table(line: InfluenceLine) -> tuple[Array, Array, Array]:
    """The pieces, with the road on either side. Lines of a like size share one compilation."""
    spare = 2 ** max(3, (len(line.breaks)).bit_length()) - len(line.breaks)
    edges = np.concatenate([[-_FAR], line.breaks, np.full(spare, _FAR)])
    pieces = np.pad(line.coefficients, ((1, spare), (0, 0)))
    # An axle on a break belongs to the piece that it enters, whatever rounding says.
    resolution = jnp.finfo(jax.dtypes.canonicalize_dtype(float)).eps
    nudge = max(8 * float(resolution) * abs(line.breaks).max(), 1e-7)
    return jax.device_put((edges, pieces, np.float64(nudge)))


@jax.jit
def _until_next_break(
    edges: Array, pieces: Array, nudge: Array, x: Array, v: Array, loads: Array, remaining: Array
) -> Array:
    """For each row of axles, the highest effect before any of them reaches another piece."""
    method = "compare_all" if len(edges) < 20 else "scan"
    piece = jnp.searchsorted(edges, x + jnp.sign(v) * nudge, method=method) - 1
    waits = jnp.where(loads > 0, (edges[piece + (v > 0)] - x) / v, _FAR)
    duration = jnp.maximum(jnp.minimum(waits.min(axis=1), remaining), 0)
    s = jnp.where(abs(edges[piece]) < _FAR, x - edges[piece], 0)
    a, b, c, d = (pieces[piece, power] for power in range(4))
    a, b, c, d = (
        jnp.sum(loads * term, axis=1)
        for term in (
            a + s * (b + s * (c + s * d)),
            v * (b + s * (2 * c + 3 * s * d)),
            v**2 * (c + 3 * s * d),
            v**3 * d,
        )
    )
    # This form of the roots holds when the cubic term vanishes. A false root is a valid time too.
    q = -(c + jnp.where(c < 0, -1, 1) * jnp.sqrt(jnp.maximum(c * c - 3 * b * d, 0)))
    times = jnp.stack([0 * duration, duration, q / (3 * d), b / q])
    t = jnp.clip(jnp.nan_to_num(times), 0, duration)
    return (a + t * (b + t * (c + t * d))).max(axis=0)


class Ceiling:
    """The highest ordinate that an axle can meet on a short way, from wherever it starts."""

    def __init__(self, line: InfluenceLine, slices: int) -> None:
        self._way = max(float(np.ptp(line.breaks)) / slices, 0.25)
        # Strips of a quarter of the way, with empty ones before and after the line.
        self._strip = self._way / 4
        self._start = line.breaks[0] - 7 * self._strip
        marks = self._start + self._strip * np.arange(np.ptp(line.breaks) / self._strip + 16)
        edges = np.union1d(marks, line.breaks)
        tops = np.maximum.reduceat(_tops(line, edges), np.searchsorted(edges, marks[:-1]))
        self._tops = np.lib.stride_tricks.sliding_window_view(tops, 6).max(axis=1)

    def slices(self, scenes: Scenes, floors: np.ndarray) -> tuple[np.ndarray, Scenes]:
        """The short parts of scenes that could top their floors, and the scene of each."""
        counts = np.ceil(scenes.durations * abs(scenes.velocities).max(axis=1) / self._way)
        counts = np.maximum(counts, 1).astype(int)
        own = np.repeat(np.arange(len(counts)), counts)
        steps = (scenes.durations / counts)[own]
        velocities, loads = scenes.velocities[own], scenes.loads[own]
        moves = velocities * steps[:, None]
        positions = scenes.positions[own] + moves * runs(0 * counts, counts)[:, None]
        strips = (positions + np.minimum(moves, 0) - self._start) / self._strip
        bounds = np.einsum("sa,sa->s", loads, self._tops.take(strips.astype(int), mode="clip"))
        kept = bounds > floors[own]
        return own[kept], Scenes(positions[kept], velocities[kept], loads[kept], steps[kept])


def _tops(line: InfluenceLine, edges: np.ndarray) -> np.ndarray:
    """The highest ordinate between each two edges, which include the line's breaks."""
    pieces = on_pieces(line, edges)
    return np.max(cubic(pieces[:, None], turning_points(pieces, np.diff(edges))), axis=1)


def loads_within_reach(traffic: Traffic) -> np.ndarray:
    """For each of some lengths of road, the most that each vehicle can put on it, in kN."""
    most, first = np.zeros((len(_REACHES), len(traffic)), np.float32), traffic.first_axles
    for axles in np.flatnonzero(np.bincount(traffic.axles)):
        alike = np.flatnonzero(traffic.axles == axles)
        for own in np.array_split(alike, 1 + len(alike) // 8192):
            places = first[own] + np.arange(axles)[:, None]
            loads, offsets = traffic.loads[places].astype(np.float32), traffic.offsets[places]
            found = np.tile(loads.max(axis=0), (len(_REACHES), 1))
            together = loads
            for behind in range(1, axles):
                together = together[:-1] + loads[behind:]
                lengths = offsets[behind:] - offsets[:-behind]
                for reach in np.flatnonzero(lengths.min() <= _REACHES):
                    fitting = together * (lengths <= _REACHES[reach])
                    np.maximum(found[reach], fitting.max(axis=0), out=found[reach])
            most[:, own] = found
    return most


def bound_weights(line: InfluenceLine) -> np.ndarray:
    """Times `loads_within_reach`, these give an effect that a vehicle cannot exceed.

    The line is covered by level layers. A layer adds its thickness for each kN that stands on it.
    """
    edges = np.union1d(line.breaks, np.linspace(line.breaks[0], line.breaks[-1], _STRIPS))
    tops = _tops(line, edges)
    weights, thickness = np.zeros(len(_REACHES)), tops.max() / _LAYERS
    if thickness <= 1e-12 * abs(line.coefficients).max():
        return weights.astype(np.float32)
    for layer in range(_LAYERS):
        covered = np.diff(tops > layer * thickness, prepend=False, append=False)
        lengths = np.diff(edges[covered])[::2]
        reaches = np.searchsorted(_REACHES, lengths + 1e-6)
        # Two humps that would each take a whole vehicle cannot both have it.
        np.add.at(weights, reaches if reaches.max() < len(_REACHES) - 1 else [-1], thickness)
    return (weights * 1.0001).astype(np.float32)
