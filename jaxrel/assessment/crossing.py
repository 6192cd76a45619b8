"""From a bracket to the value at which beta crosses the target, with the error of that value."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxrel.assessment.search import Search, Trial
from jaxrel.errors import ReliabilityError

NORMAL_95 = 1.959964
_FLANK = 8
"""The slope is taken this many of the search's standard errors to either side."""
_CLEAR = 5
"""A beta is clear of the target when it is this many of its own standard errors away."""
_STRAIGHT = 1.5
"""If the slopes on the two sides differ by more, they are taken again from nearer by."""


class Crossing(NamedTuple):
    """The value, its standard error and its 95 % interval."""

    value: float
    error: float | None = None
    interval: tuple[float, float] | None = None


class _FlatError(ReliabilityError):
    """Beta was not seen on both sides of the target."""


def find_crossing(
    search: Search,
    start: float,
    limits: tuple[float, float],
    precise: Callable[[float], Trial],
    name: str,
) -> Crossing | None:
    """None if no value is found on the other side of the target."""
    bracket = search.bracket(start, *limits)
    with contextlib.suppress(_FlatError):
        if bracket is not None:
            return _locate(search, bracket, precise, name)
    # The noise of a cheap search can feign a crossing on a plateau, or hide one.
    if search.sharpen(precise) or bracket is not None:
        bracket = search.bracket(start, *limits)
    return None if bracket is None else _locate(search, bracket, precise, name)


def _locate(
    search: Search, bracket: tuple[Trial, Trial], precise: Callable[[float], Trial], name: str
) -> Crossing:
    """The search has picked trials for being near the target, which biases them.

    So the answer comes from three new ones: one on the crossing, and one on each flank.
    """
    target, (low, high) = search.target, search.narrow(*bracket)
    near = min(low, high, key=lambda trial: abs(trial.beta - target))
    if not search.is_on_target(near):
        raise ReliabilityError(_jump(search, low, high, name))
    if near.error == 0:
        return Crossing(near.value)
    rise = _FLANK * near.error
    centre, reach = near, _reach(search, near, rise)
    for is_last in (False, True):
        left, right = (_flank(precise, centre.value, way * reach, target, rise) for way in (-1, 1))
        if left is None or right is None or (left.beta > target) == (right.beta > target):
            raise _FlatError(
                f"Beta is within its sampling error of the target at {name} = {centre.value:.4g}, "
                "but is not seen to cross it there: it is flat, turns back, or ends. Use a "
                "smaller cov, or another target."
            )
        trio = left, centre, right = _close_in(search, precise, left, right, name)
        runs = [abs((end.value - centre.value) / (end.beta - centre.beta)) for end in (left, right)]
        if is_last or max(runs) < _STRAIGHT * min(runs):
            break
        rise = 2.5 * _CLEAR * centre.error
        reach = rise * min(runs)
    return _read_off(*trio, target)


def _close_in(
    search: Search, precise: Callable[[float], Trial], left: Trial, right: Trial, name: str
) -> tuple[Trial, Trial, Trial]:
    """A trial on the crossing, between two that are clear of it."""
    target = search.target
    for count in range(14):
        share = 0.5 if count % 2 else (target - left.beta) / (right.beta - left.beta)
        centre = precise(left.value + share * (right.value - left.value))
        if not math.isfinite(centre.beta):
            raise ReliabilityError(
                f"Beta passes the target near {name} = {centre.value:.6g}, but there is no result "
                f"there. {centre.message}"
            )
        if abs(centre.beta - target) < _CLEAR * centre.error:
            return left, centre, right
        with_left = (centre.beta > target) == (left.beta > target)
        left, right = (centre, right) if with_left else (left, centre)
    raise ReliabilityError(_jump(search, left, right, name))


def _reach(search: Search, near: Trial, rise: float) -> float:
    """The distance over which beta is expected to change by ``rise``."""
    apart = [t for t in search.trials if rise < abs(t.beta - near.beta) < math.inf]
    if not apart:
        others = [abs(t.value - near.value) for t in search.trials if t.value != near.value]
        return min(others) / 2
    other = min(apart, key=lambda trial: abs(trial.value - near.value))
    return rise * abs((other.value - near.value) / (other.beta - near.beta))


def _flank(
    precise: Callable[[float], Trial], centre: float, step: float, target: float, rise: float
) -> Trial | None:
    """A trial that is clear of the target, yet so near that beta is almost straight up to it."""
    short, long, fallback = 0.0, math.inf, None
    for _ in range(8):
        trial = precise(centre + step)
        distance = abs(trial.beta - target)
        is_clear = _CLEAR * trial.error < distance < math.inf
        if is_clear and rise / 3 < distance < 3 * rise:
            return trial
        if is_clear and distance <= rise / 3:
            fallback = fallback or trial
        short, long = (abs(step), long) if distance < rise else (short, abs(step))
        size = 2.5 * short if math.isinf(long) else (short + long) / 2
        if short == 0 and is_clear:
            size = long * rise / distance
        step = math.copysign(size, step)
    return fallback


def _read_off(left: Trial, centre: Trial, right: Trial, target: float) -> Crossing:
    """Invert the broken line through the three, so that a bend makes the interval lopsided."""
    slopes = sorted(
        (side.beta > target, (side.value - centre.value) / (side.beta - centre.beta))
        for side in (left, right)
    )
    rises = target - centre.beta + NORMAL_95 * centre.error * np.array([-1, 0, 1])
    values = centre.value + rises * np.where(rises > 0, slopes[1][1], slopes[0][1])
    lowest, highest = float(values.min()), float(values.max())
    return Crossing(float(values[1]), (highest - lowest) / (2 * NORMAL_95), (lowest, highest))


def _jump(search: Search, low: Trial, high: Trial, name: str) -> str:
    between = [t for t in search.trials if low.value <= t.value <= high.value and t.message]
    if between:
        return (
            f"Beta passes the target for {name} from {low.value:.6g} to {high.value:.6g}, but "
            f"cannot be followed there. At {between[0].value:.6g}: {between[0].message}"
        )
    return (
        f"Beta jumps past the target of {search.target:g}, from {low.beta:.2f} at {name} = "
        f"{low.value:.6g} to {high.beta:.2f} at {high.value:.6g}. No value gives the target "
        "itself: take one on the safe side."
    )
