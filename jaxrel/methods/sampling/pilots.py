"""Pilot runs: where each side lies, and a rough second estimate to check any other by."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.chains import WIDE, Exploration, explore
from jaxrel.methods.sampling.estimate import Estimate
from jaxrel.methods.sampling.events import FAILURE, SAFETY, Survey
from jaxrel.methods.sampling.fitting import Points
from jaxrel.probability.arrays import Array, is_traced, namespace

_STANDARD_ERRORS = 4
_LARGEST_ERROR = 1.2
_MOST_WIDENED = 300
"""With more variables, narrowing a wide start takes too many levels to be a routine check."""
_COMMON = 0.02
"""A side that a crude sample hits this often has no region that matters and stays unseen."""


class Findings(NamedTuple):
    """What the pilots found out about one side."""

    side: Array
    log_probability: Array
    log_bounds: tuple[Array, Array]
    """Where another estimate should lie. A pilot that misses a region comes out too low."""
    best: Exploration
    """The run to repeat: the most efficient of those that found the most."""
    fitting: Points
    checking: Points
    """From runs of their own, so that a region which ``fitting`` has lost can show."""
    runs: tuple[Exploration, ...]

    @property
    def reached(self) -> Array:
        return self.log_probability > -np.inf

    @property
    def is_certain(self) -> Array:
        """Whether the probability is known to within a factor of ten or so."""
        return self.log_bounds[1] - self.log_probability < 2.5

    @property
    def evaluations(self) -> Array:
        return sum(run.evaluations for run in self.runs)


def sides_to_explore(looked: Survey) -> list[Array]:
    """Without evidence the sides add up to one, and the rarer one tells both."""
    if looked.events.problem.evidence:
        return [np.int32(FAILURE), np.int32(SAFETY)]
    return [looked.rarer_side]


def scout(looked: Survey, key: random.Key, chains: int, moves: int = 1) -> list[Findings]:
    """For each side that needs them: runs to fit to, and runs to check by.

    Each pair has a plain and a wide start.
    """
    sides = sides_to_explore(looked)
    if is_traced(looked, key):
        starts = jnp.repeat(jnp.array(sides), 4), np.tile([1, WIDE], 2 * len(sides))
        indices = np.arange(4 * len(sides))
        stacked = lax.map(
            lambda x: _run(looked, x[0], x[1], x[2], key, chains, moves), (*starts, indices)
        )
        runs = [jax.tree.map(lambda x, at=at: x[at], stacked) for at in indices]
        return [_pool(runs[at : at + 2], runs[at + 2 : at + 4]) for at in indices[::4]]
    found = []
    for side in sides:
        common = looked.hits[side] >= _COMMON * looked.size
        if common:
            runs = [
                _run(looked, side, 1.0, 4 * side + at, key, chains // 2, moves) for at in (0, 2)
            ]
            found.append(_pool(runs[:1], runs[1:]))
        else:
            pairs = (_pair(looked, side, 4 * side + at, key, chains, moves) for at in (0, 2))
            found.append(_pool(*pairs))
    return found


def _pair(
    looked: Survey, side: Array, index: Array, key: random.Key, chains: int, moves: int
) -> list[Exploration]:
    plain = _run(looked, side, 1.0, index, key, chains, moves)
    if looked.events.problem.size > _MOST_WIDENED and plain.log_probability > -np.inf:
        return [plain]
    # An event that widening makes rarer has nothing more to show that way.
    return [plain, _run(looked, side, WIDE, index + 1, key, chains, moves, plain.log_probability)]


def scout_again(
    looked: Survey, found: Sequence[Findings], key: random.Key, chains: int, moves: int
) -> list[Findings]:
    """Fit to all earlier runs, and check by new ones."""
    return [_pool(f.runs, _pair(looked, f.side, 2 * f.side, key, chains, moves)) for f in found]


def _run(
    looked: Survey,
    side: Array,
    width: Array,
    index: Array,
    key: random.Key,
    chains: int,
    moves: int,
    floor: Array = -np.inf,
) -> Exploration:
    chains = min(chains, 32) if looked.events.problem.is_external else chains
    return explore(looked.events, side, width, moves, random.fold(key, index), chains, floor)


def variance(run: Exploration) -> Array:
    """Of its probability, relative. Its error saturates at one, when a single founder is left."""
    square = namespace(run).minimum(run.error**2, 0.98)
    return square / (1 - square)


def _points(runs: Sequence[Exploration], shares: Array) -> Points:
    xp = namespace(runs)
    clouds = [run.u[:, 3::4].reshape(len(run.u), -1) for run in runs]
    shares = shares / xp.maximum(shares.sum(), 1e-30)
    counts = np.array([cloud.shape[1] for cloud in clouds])
    return Points(xp.concatenate(clouds, axis=1), xp.repeat(shares / counts, counts))


def _pool(fitting: Sequence[Exploration], checking: Sequence[Exploration]) -> Findings:
    runs = (*fitting, *checking)
    xp = namespace(runs)
    logs = xp.stack([run.log_probability for run in runs])
    errors = xp.stack([variance(run) for run in runs]) ** 0.5
    reached = logs > -np.inf
    # A run that has lost nearly all its founders still shows a region, but not its probability.
    sound = reached & (errors < _LARGEST_ERROR)
    margins = xp.where(sound, _STANDARD_ERRORS * errors + 0.05, 1e3)
    # A run that is both precise and high has missed the least.
    merit = xp.where(sound, logs - margins / 2, xp.where(reached, -1e4 - errors, -np.inf))
    shares = xp.exp(xp.where(reached, xp.minimum(logs + margins / 2 - merit.max(), 0), -np.inf))
    trust = xp.where(sound & (shares == 1), errors**-2, 1e-9 * reached)
    cheapest = xp.argmax(trust / xp.stack([run.evaluations for run in runs]))
    best = runs[cheapest] if xp is np else _pick(runs, cheapest)
    pooled = xp.sum(trust * xp.where(reached, logs, 0)) / xp.maximum(trust.sum(), 1e-30)
    shares *= xp.where(sound, 1, 0.3)
    return Findings(
        runs[0].side,
        xp.where(reached.any(), xp.minimum(pooled, 0), -np.inf),
        ((logs - margins).max(), (logs + margins).max()),
        best,
        _points(fitting, shares[: len(fitting)]),
        _points(checking, shares[len(fitting) :]),
        runs,
    )


def _pick(runs: Sequence[Exploration], index: Array) -> Exploration:
    return jax.tree.map(lambda *parts: jnp.stack(parts)[index], *runs)


def log_scale(found: Sequence[Findings]) -> Array:
    """A guess at the logarithm of each side's probability."""
    xp = namespace(found)
    return sum(
        xp.where((np.arange(2) == f.side) & f.reached, f.log_probability, 0.0) for f in found
    )


def compare(estimate: Estimate, found: Sequence[Findings]) -> tuple[Array, Array]:
    """Whether an estimate is clearly below what the pilots found, and whether clearly above."""
    below, above = False, False
    for findings in found:
        value, error = estimate.log_sides[findings.side], estimate.side_errors[findings.side]
        below |= value + _STANDARD_ERRORS * error < findings.log_bounds[0]
        below |= (value == -np.inf) & findings.reached
        above |= value - _STANDARD_ERRORS * error > findings.log_bounds[1]
    return below, above
