"""The search for a value at which a noisy beta crosses a target.

It takes no derivatives, and assumes neither that beta is monotone nor that it exists everywhere.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

_RELATIVE_STEPS = np.exp([0.1, 0.25, 0.5, 0.9, 1.5, 2.5, 4, 7, 12])
_STEPS_FROM_ZERO = 10.0 ** np.array([-6, -4, -2, -1, 0, 1, 2, 3, 4, 6, 9])
_STEPS_BEYOND_ZERO = np.array([0, 0.1, 0.5, 1, 2, 5, 30, 1e3])
_HALVINGS_TO_A_WALL = 7
_STEPS_TO_A_PEAK = 10
_MOST_NARROWINGS = 80
_REMOTE = 10
"""A beta that rises past this, and away from the target, is dear to follow further."""
_GOLDEN = 0.381966
EXACT = 1e-6
"""The tolerance on a beta that is not sampled."""


class Trial(NamedTuple):
    """One value that was tried.

    Attributes
    ----------
    beta
        Infinite if no failure or no survival was found, and NaN if there is no result.
    error
        The standard error of beta; zero unless it is sampled.
    message
        Why beta is not finite.
    """

    value: float
    beta: float
    error: float = 0.0
    message: str = ""


class Search:
    """Keeps every trial. ``beta_at(value)`` makes one."""

    def __init__(self, beta_at: Callable[[float], Trial], target: float) -> None:
        self._beta_at, self.target = beta_at, target
        self._trials: dict[float, Trial] = {}

    @property
    def trials(self) -> list[Trial]:
        return sorted(self._trials.values())

    @property
    def best(self) -> Trial | None:
        """The trial whose beta is nearest to the target."""
        finite = [trial for trial in self._trials.values() if math.isfinite(trial.beta)]
        return min(finite, key=self._distance, default=None)

    def brackets(self) -> list[tuple[Trial, Trial]]:
        """Neighbouring trials on either side of the target."""
        known = [trial for trial in self.trials if not math.isnan(trial.beta)]
        pairs = itertools.pairwise(known)
        return [(a, b) for a, b in pairs if (a.beta >= self.target) != (b.beta >= self.target)]

    def bracket(self, start: float, lower: float, upper: float) -> tuple[Trial, Trial] | None:
        """The first crossing that is met on the way out from the start."""
        for value in self._candidates(start, lower, upper):
            self._try(value)
            if found := self.brackets():
                return min(found, key=lambda pair: min(abs(t.value - start) for t in pair))
        return None

    def narrow(self, low: Trial, high: Trial) -> tuple[Trial, Trial]:
        """Close in until an end is on the target, within its error, or beta is seen to jump."""
        width, misses = high.value - low.value, 0
        for count in range(_MOST_NARROWINGS):
            gap, size = high.value - low.value, max(abs(low.value), abs(high.value))
            if self.is_on_target(low) or self.is_on_target(high) or gap <= 1e-9 * size:
                break
            share = (self.target - low.beta) / (high.beta - low.beta)
            # Interpolation alone creeps along a flat stretch.
            if not 0 < share < 1 or (count % 3 == 2 and gap > width / 4):
                share = 0.5
            width = gap if count % 3 == 2 else width
            trial = self._try(low.value + gap * (share, 0.3, 0.7, 0.1, 0.9)[misses])
            misses = misses + 1 if math.isnan(trial.beta) else 0
            if misses == 5:
                break
            if misses == 0:
                with_low = (trial.beta >= self.target) == (low.beta >= self.target)
                low, high = (trial, high) if with_low else (low, trial)
        return low, high

    def sharpen(self, beta_at: Callable[[float], Trial]) -> bool:
        """Go on with more precise trials, and forget those in doubt. Whether there were any."""
        sure = {x: t for x, t in self._trials.items() if not self._distance(t) < 5 * t.error}
        had_doubts = len(sure) < len(self._trials)
        self._beta_at, self._trials = beta_at, sure
        return had_doubts

    def is_on_target(self, trial: Trial) -> bool:
        return self._distance(trial) <= max(2 * trial.error, EXACT)

    def _try(self, value: float) -> Trial:
        value = float(value)
        if value not in self._trials:
            self._trials[value] = self._beta_at(value)
        return self._trials[value]

    def _distance(self, trial: Trial) -> float:
        return math.inf if math.isnan(trial.beta) else abs(trial.beta - self.target)

    def _candidates(self, start: float, lower: float, upper: float) -> Iterator[float]:
        def within(values: np.ndarray) -> list[float]:
            return list(dict.fromkeys(np.clip(values, lower, upper)))

        def ways_out(origin: float) -> list[list[float]]:
            if origin == 0:
                return [within(_STEPS_FROM_ZERO), within(-_STEPS_FROM_ZERO)]
            return [within(origin / _RELATIVE_STEPS), within(origin * _RELATIVE_STEPS)]

        yield (start := min(max(start, lower), upper))
        # Where there is no beta nothing points the way, so both ways are tried in turn.
        for value in (x for pair in itertools.zip_longest(*ways_out(start)) for x in pair):
            if not math.isnan(self._try(start).beta):
                break
            if value is not None:
                yield value
                start = start if math.isnan(self._try(value).beta) else value
        paths = ways_out(start)
        inward = paths[0][-1]
        if start != 0:
            yield from (path[0] for path in paths)
            first, second = (self._try(path[0]) for path in paths)
            is_ahead = self._distance(second) - self._distance(first)
            if not (is_ahead > 3 * (first.error + second.error) or math.isnan(second.beta)):
                paths.reverse()
        for path in paths:
            yield from self._walk(start, path)
        if math.isfinite(upper - lower):
            yield from np.linspace(lower, upper, 9)
        yield from self._climb()
        if start != 0:
            # Most quantities mean nothing with the other sign, so that comes last.
            yield from self._walk(inward, within(-start * _STEPS_BEYOND_ZERO))
            yield from self._climb()

    def _walk(self, start: float, path: Sequence[float]) -> Iterator[float]:
        """Follow a path until beta ends: there it is invalid, or beyond what can be seen."""
        last = self._try(start)
        for value in path:
            yield value
            trial = self._try(value)
            if math.isnan(trial.beta) and not math.isnan(last.beta):
                yield from self._approach(last, trial)
                return
            if math.isinf(trial.beta) and math.isfinite(last.beta):
                return
            if trial.beta > max(last.beta + 1, self.target + 1, _REMOTE):
                return
            last = trial

    def _approach(self, valid: Trial, invalid: Trial) -> Iterator[float]:
        """The crossing may lie just short of where beta ends."""
        for _ in range(_HALVINGS_TO_A_WALL):
            yield (value := (valid.value + invalid.value) / 2)
            trial = self._try(value)
            valid, invalid = (valid, trial) if math.isnan(trial.beta) else (trial, invalid)

    def _climb(self) -> Iterator[float]:
        """A peak may rise past the target between two trials: a golden-section search."""
        for _ in range(_STEPS_TO_A_PEAK):
            trials, best = self.trials, self.best
            if best is None or not 0 < (place := trials.index(best)) < len(trials) - 1:
                return
            sides = trials[place - 1], trials[place + 1]
            noise = max(4 * best.error, EXACT)
            if any(self._distance(side) - self._distance(best) < noise for side in sides):
                # A tie may straddle a peak, unless it is a plateau.
                tied = [t for t in trials if self._distance(t) - self._distance(best) < noise]
                if len(tied) > 2:
                    return
            far = max(sides, key=lambda side: abs(side.value - best.value))
            yield best.value + _GOLDEN * (far.value - best.value)
