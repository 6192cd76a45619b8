"""The influence lines of many sections as one set of arrays, for a search with gradients."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxrel.bridges.influence import InfluenceLine, adverse_part, cubic, distinct, on_pieces
from jaxrel.bridges.load_tests import Section
from jaxrel.bridges.vehicles import Vehicle, crossing
from jaxrel.probability import kinks
from jaxrel.probability.arrays import AnyArray
from jaxrel.probability.node import Node

_AROUND_PEAK = np.array([0, -0.06, 0.06, -0.15, 0.15, -0.3, 0.3])
"""In units of a line's positive area over its height."""


class StackedLines(Node):
    """The last axis of each array runs over the lines."""

    breaks: AnyArray
    coefficients: AnyArray
    jumps: AnyArray
    rises: AnyArray
    """Where each line jumps, and by how much. Zero fills the rows that it does not need."""
    near_peaks: AnyArray
    """Places at or near which one axle of a vehicle stands when it does most."""
    sides: Array
    """The first and the last line of each section."""

    @classmethod
    def of(cls, sections: Sequence[Section]) -> "StackedLines":
        lines = [line for section in sections for line in section.lines]
        breaks = distinct(np.concatenate([line.breaks for line in lines]))
        # A piece beyond each end, on which every line is zero.
        breaks = np.concatenate([breaks[:1] - 1, breaks, breaks[-1:] + 1])
        coefficients = np.stack([on_pieces(line, breaks) for line in lines], axis=1)
        ends = cubic(coefficients, np.diff(breaks)[:, None])
        rises = coefficients[1:, :, 0] - ends[:-1]
        rises[abs(rises) < 1e-9] = 0
        rows = np.argsort(-abs(rises), axis=0)[: max(np.count_nonzero(rises, axis=0).max(), 1)]
        counts = np.array([len(section.lines) for section in sections])
        return cls(
            breaks,
            coefficients,
            breaks[1:-1][rows],
            np.take_along_axis(rises, rows, axis=0),
            np.transpose([_near_peak(line) for line in lines]),
            np.cumsum(counts) - np.stack([counts, np.ones_like(counts)]),
        )

    def at(self, x: Array, ramp: Array) -> Array:
        """The ordinates, with a slope ``ramp`` metres long on the low side of each jump.

        So a gradient leads to the top of a jump from both sides. ``x`` has a last axis of one
        position, or of one for each line.
        """
        inner = self.breaks[1:-1]
        piece = jnp.searchsorted(inner, x, "right", method=_search_for(len(inner)))
        own = self.coefficients[piece, np.arange(self.coefficients.shape[1])]
        ordinates = cubic(own, x - self.breaks[piece])
        for jump, rise in zip(self.jumps, self.rises, strict=True):
            is_low = (x < jump) == (rise > 0)
            ordinates += is_low * abs(rise) * kinks.maximum(1 - abs(x - jump) / ramp, 0)
        return ordinates

    def by_section(self, effects: Array) -> Array:
        return kinks.maximum(kinks.largest(effects[self.sides], 0), 0)


def _search_for(breaks: int) -> str:
    return "compare_all" if breaks < 64 else "scan_unrolled"


def _near_peak(line: InfluenceLine) -> np.ndarray:
    places, ordinates = crossing(line, Vehicle([1.0]))
    width = adverse_part(line, 1).area / max(ordinates.max(), 1e-12)
    return places[ordinates.argmax()] + width * _AROUND_PEAK
