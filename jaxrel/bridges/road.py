"""The search for each day's highest effect among the scenes of a stream of traffic."""

from collections.abc import Mapping

import numpy as np

from jaxrel.bridges import crossings
from jaxrel.bridges.influence import InfluenceLine
from jaxrel.bridges.stream import Traffic, runs
from jaxrel.errors import InputError

_MOST_ON_BRIDGE = 4096
_AXLES_AT_ONCE = 2**19
_SLICES = (8, 64)
_CHEAP = 64
"""Axles times breaks. Beyond it, closer bounds on slices of a scene pay for themselves."""


class Road:
    """The traffic as scenes: each lasts from one vehicle's entry to the next one's.

    A bound on each scene's effect is cheap. Only those that could top their day are worked out.
    """

    def __init__(
        self,
        traffic: Traffic,
        seconds: np.ndarray | None,
        day: np.ndarray,
        lanes: Mapping[int, float] | None,
    ) -> None:
        if seconds is not None and (np.diff(seconds) < 0).any():
            order = np.argsort(seconds, kind="stable")
            traffic, seconds = traffic[order], seconds[order]
        self.traffic, self.seconds, self.day = traffic, seconds, day
        self.day_starts = np.flatnonzero(np.diff(day, prepend=-1))
        self.factors = np.ones(len(traffic), np.float32 if lanes is None else float)
        for lane, factor in (lanes or {}).items():
            self.factors[traffic.lane == lane] = factor
        self.within_reach = crossings.loads_within_reach(traffic)
        self.axle_starts = np.append(traffic.first_axles, len(traffic.loads))
        self.length = 0.0

    def _cut(self, length: float) -> None:
        """For each scene on a bridge this long: its duration, and the earliest vehicle in it."""
        lengths = self.traffic.offsets[self.axle_starts[1:] - 1]
        self.length, self.durations = length, (length + lengths) / (self.traffic.speed / 3.6)
        self.earliest = np.arange(len(lengths))
        if self.seconds is not None:
            empty = np.maximum.accumulate(self.seconds + self.durations)
            self.earliest = np.minimum(np.searchsorted(empty, self.seconds), self.earliest)
            self.durations = np.minimum(empty, np.append(self.seconds[1:], np.inf)) - self.seconds
        self.axles = self.axle_starts[1:] - self.axle_starts[self.earliest]
        if self.axles.max() > _MOST_ON_BRIDGE:
            raise InputError(
                f"While one vehicle crosses, {self.axles.max():,} axles enter the bridge, over the "
                f"limit of {_MOST_ON_BRIDGE:,}. Check the speeds, the times and the spans."
            )

    def daily(self, line: InfluenceLine, floor: float = 0.0) -> np.ndarray:
        """The highest effect of each day, or ``floor`` if that is higher."""
        highest, weights = np.full(len(self.day_starts), floor), crossings.bound_weights(line)
        if not weights.any():
            return highest
        if (length := float(np.ptp(line.breaks))) != self.length:
            self._cut(length)
        each = np.einsum("r,rv->v", weights, self.within_reach) * self.factors
        total = np.cumsum(each, dtype=float)
        bounds = (total - (total - each)[self.earliest]) * (self.durations > 0)
        ceiling = np.maximum.reduceat(bounds, self.day_starts)
        pending = np.flatnonzero(bounds > floor)
        # The likeliest scenes come first, as each peak that is found rules out others.
        for share in (0.999, 0.6, 0.3, 0.0):
            day, bound = self.day[pending], bounds[pending]
            chosen = bound > (highest + share * np.maximum(ceiling - highest, 0))[day]
            self._raise(highest, line, pending[chosen])
            pending = pending[~chosen & (bound > highest[day])]
        return highest

    def _raise(self, highest: np.ndarray, line: InfluenceLine, scenes: np.ndarray) -> None:
        """Raise each day's highest effect to that of these scenes."""
        widths = 2 ** np.ceil(np.log2(np.maximum(self.axles[scenes], 8))).astype(int)
        for width in np.unique(widths):
            alike, breaks = scenes[widths == width], len(line.breaks)
            cuts = _SLICES if width * breaks > _CHEAP else ()
            ceilings = [crossings.Ceiling(line, slices) for slices in cuts]
            parts = 1 + len(alike) * width * max((breaks, *cuts)) // _AXLES_AT_ONCE
            for own in np.array_split(alike, min(parts, len(alike))):
                day, some = self.day[own], self._scenes(line, own, width)
                for ceiling in ceilings:
                    places, some = ceiling.slices(some, highest[day])
                    day = day[places]
                np.maximum.at(highest, day, crossings.peaks(line, some))

    def _scenes(self, line: InfluenceLine, scenes: np.ndarray, width: int) -> crossings.Scenes:
        traffic, counts = self.traffic, self.axles[scenes]
        axle = runs(self.axle_starts[self.earliest[scenes]], counts)
        vehicle = runs(self.earliest[scenes], scenes + 1 - self.earliest[scenes])
        vehicle = np.repeat(vehicle, traffic.axles[vehicle])
        speed, direction = traffic.speed[vehicle] / 3.6, traffic.direction[vehicle]
        travelled = -traffic.offsets[axle]
        if self.seconds is not None:
            travelled += speed * (np.repeat(self.seconds[scenes], counts) - self.seconds[vehicle])
        used = np.arange(width) < counts[:, None]
        positions, velocities, loads = np.zeros(used.shape), np.ones(used.shape), 0.0 * used
        entrance = np.where(direction > 0, line.breaks[0], line.breaks[-1])
        positions[used], velocities[used] = entrance + direction * travelled, direction * speed
        loads[used] = traffic.loads[axle] * self.factors[vehicle]
        return crossings.Scenes(positions, velocities, loads, self.durations[scenes])
