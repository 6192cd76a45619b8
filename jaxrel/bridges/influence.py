"""Influence lines as piecewise cubics, so that peaks and areas are exact."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from jaxtyping import Array

from jaxrel.errors import InputError
from jaxrel.probability.arrays import AnyArray, Numbers, Numeric, as_array, namespace

SAME_PLACE = 1e-9
"""Positions closer than this, in metres, differ by rounding alone."""


@dataclass(frozen=True, eq=False, repr=False)
class InfluenceLine:
    """The effect at one section of a load of 1 kN, against the load's position in metres.

    Get one from `Beam.influence` or `from_table`, and call it on an array of positions.

    Attributes
    ----------
    breaks
        The ends of the ``n`` pieces, rising. The line is zero outside them, and may jump at any.
    coefficients
        Of shape ``(n, 4)``. On piece ``i`` the ordinate is the sum over ``k`` of
        ``coefficients[i, k] * (x - breaks[i])**k``.
    name
        Such as ``"M@4"``.
    other_side
        Only for the shear at an inner support, which has two values. The line itself is then the
        shear just left of the support, and this is the line just right of it. To take the worse
        side, as `envelope` does, go over `sides`.
    """

    breaks: np.ndarray
    coefficients: np.ndarray
    name: str = ""
    other_side: "InfluenceLine | None" = None

    @classmethod
    def from_table(cls, x: Numbers, ordinates: Numbers, name: str = "") -> "InfluenceLine":
        """A line that is straight between the given points.

        Parameters
        ----------
        x
            In metres, rising or falling. A position given twice in a row makes a jump.
        ordinates
            The effect of 1 kN at each position: in kNm for a moment, in kN for a force.
        """
        what = f"The influence line '{name}'" if name else "An influence line"
        x, y = np.asarray(x, float), np.asarray(ordinates, float)
        if x.ndim != 1 or x.shape != y.shape:
            raise InputError(f"{what} needs a list of positions, and one ordinate for each.")
        if not (np.isfinite(x).all() and np.isfinite(y).all()):
            raise InputError(f"{what} has a position or an ordinate that is not a finite number.")
        if len(np.unique(x)) < 2:
            raise InputError(f"{what} needs at least two different positions.")
        if x[0] > x[-1]:
            x, y = x[::-1], y[::-1]
        steps = np.diff(x)
        if (steps < 0).any():
            turn = np.argmax(steps < 0)
            raise InputError(
                f"{what} turns back between x = {x[turn]:g} and {x[turn + 1]:g}. "
                "Put the positions in order."
            )
        if (thrice := x[2:] == x[:-2]).any():
            raise InputError(
                f"{what} has x = {x[np.argmax(thrice)]:g} more than twice. "
                "Give a position once, or twice for a jump."
            )
        piece = steps > 0
        slopes = np.diff(y)[piece] / steps[piece]
        coefficients = np.stack([y[:-1][piece], slopes, 0 * slopes, 0 * slopes], axis=1)
        return cls(np.unique(x), coefficients, name)

    @property
    def sides(self) -> tuple["InfluenceLine", ...]:
        """The line alone, or the two lines left and right of an inner support."""
        if self.other_side is None:
            return (self,)
        return (replace(self, other_side=None), self.other_side)

    def __call__(self, x: Numeric, side: Literal["left", "right"] = "right") -> Array:
        """The ordinates, zero off the bridge. It works under ``jit``, ``vmap`` and ``grad``.

        A load right on a jump counts as being on its ``side``; on an end, as on the bridge.
        """
        xp = namespace(x)
        x, breaks = xp.asarray(x, float), xp.asarray(self.breaks)
        nudged = x + (SAME_PLACE if side == "right" else -SAME_PLACE)
        piece = xp.clip(xp.searchsorted(breaks, nudged, side=side) - 1, 0, len(breaks) - 2)
        off = (x < breaks[0] - SAME_PLACE) | (x > breaks[-1] + SAME_PLACE)
        distance = xp.where(off, 0.0, x - breaks[piece])
        return xp.where(off, 0.0, cubic(xp.asarray(self.coefficients)[piece], distance))

    @property
    def area(self) -> float:
        """The effect of 1 kN/m over the whole bridge."""
        widths = np.diff(self.breaks)
        return float(widths @ cubic(self.coefficients / [1, 2, 3, 4], widths))

    def __repr__(self) -> str:
        two = ", two sides" if self.other_side else ""
        return f"InfluenceLine('{self.name}', {self.breaks[0]:g} to {self.breaks[-1]:g} m{two})"


def adverse_part(line: InfluenceLine, sense: int) -> InfluenceLine:
    """The line where it is positive (``sense=1``) or negative (``-1``), and zero elsewhere."""
    turns = turning_points(line.coefficients, np.diff(line.breaks))
    low, high, each = turns[:, :-1], turns[:, 1:], line.coefficients[:, None]
    start = cubic(each, low)
    crosses = start * cubic(each, high) < 0
    for _ in range(52 * crosses.any()):
        middle = (low + high) / 2
        before = cubic(each, middle) * start > 0
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    breaks = distinct(np.append(line.breaks, (line.breaks[:-1, None] + low)[crosses]))
    coefficients = on_pieces(line, breaks)
    kept = sense * cubic(coefficients / [1, 2, 3, 4], np.diff(breaks)) > 0
    return InfluenceLine(breaks, coefficients * kept[:, None], line.name)


def on_pieces(line: InfluenceLine, breaks: np.ndarray) -> np.ndarray:
    """The coefficients on other pieces, none of which straddles a break of this line."""
    piece = np.searchsorted(line.breaks, (breaks[:-1] + breaks[1:]) / 2) - 1
    on = (piece >= 0) & (piece < len(line.coefficients))
    piece = np.where(on, piece, 0)
    return shifted(line.coefficients[piece], breaks[:-1] - line.breaks[piece]) * on[:, None]


def cubic(coefficients: AnyArray, t: AnyArray) -> Array:
    """The value of cubics whose coefficients rise along the last axis."""
    a, b, c, d = (coefficients[..., power] for power in range(4))
    return as_array(a + t * (b + t * (c + t * d)))


def shifted(coefficients: np.ndarray, t: AnyArray) -> np.ndarray:
    """The same cubics about an origin ``t`` further on."""
    _, b, c, d = np.moveaxis(coefficients, -1, 0)
    terms = cubic(coefficients, t), b + t * (2 * c + 3 * t * d), c + 3 * t * d, d
    return np.stack(terms, axis=-1)


def turning_points(coefficients: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Four rising points on each piece, its ends included, between which it is monotonic."""
    a, b, c = 3 * coefficients[:, 3], 2 * coefficients[:, 2], coefficients[:, 1]
    with np.errstate(all="ignore"):
        # This form of the roots holds when the cubic term is zero, or all but cancels.
        q = -(b + np.copysign(np.sqrt(b * b - 4 * a * c), b)) / 2
        points = np.stack([0 * widths, q / a, c / q, widths], axis=1)
    return np.sort(np.clip(np.nan_to_num(points), 0, widths[:, None]), axis=1)


def distinct(positions: np.ndarray) -> np.ndarray:
    """Sorted, and without those that only rounding tells apart."""
    positions = np.sort(positions, axis=None)
    return positions[np.diff(positions, prepend=-np.inf) > SAME_PLACE]
