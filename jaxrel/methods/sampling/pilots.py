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
_COMMON = 0.02
"""A side that a crude sample hits this often has no region that matters and stays unseen."""


class Findings(NamedTuple):
    """What the pilots found out about one side."""

    side: Array
    log_probability: Array
    log_bounds: tuple[Array, Array]
    """Where another estimate should lie. A pilot that misses a region comes out too low."""
    best: Exploration
    """The run to repeat: the plain one, unless a wide start found more."""
    fitting: Points
    checking: Points
    evaluations: Array

    @property
    def reached(self) -> Array:
        return self.log_probability > -np.inf


def sides_to_explore(looked: Survey) -> list[Array]:
    """Without evidence the sides add up to one, and the rarer one tells both."""
    if looked.events.problem.evidence:
        return [np.int32(FAILURE), np.int32(SAFETY)]
    return [looked.rarer_side]


def scout(looked: Survey, key: random.Key, chains: int, moves: int = 1) -> list[Findings]:
    """Two runs into each side that needs them, from a plain and from a wide start."""
    events, sides = looked.events, sides_to_explore(looked)
    chains = min(chains, 64) if events.problem.is_external else chains

    def run(side: Array, width: Array, index: Array) -> Exploration:
        return explore(events, side, width, moves, random.fold(key, index), chains=chains)

    if is_traced(looked, key):
        starts = jnp.repeat(jnp.array(sides), 2), np.tile([1, WIDE], len(sides))
        runs = lax.map(lambda x: run(*x), (*starts, np.arange(2 * len(sides))))
        single = [jax.tree.map(lambda x, at=at: x[at], runs) for at in range(2 * len(sides))]
        return [_pool(single[at : at + 2]) for at in range(0, len(single), 2)]
    found = []
    for at, side in enumerate(sides):
        widths = (1.0,) if looked.hits[side] >= _COMMON * looked.size else (1.0, WIDE)
        found.append(_pool([run(side, w, 2 * at + index) for index, w in enumerate(widths)]))
    return found


def _pool(runs: Sequence[Exploration]) -> Findings:
    xp = namespace(runs)
    logs = xp.stack([run.log_probability for run in runs])
    margins = xp.stack([_STANDARD_ERRORS * run.error for run in runs]) + 0.05
    shares = xp.exp(logs - xp.maximum(logs.max(), -1e30))
    shares = shares / xp.maximum(shares.sum(), 1e-30)

    def points(steps: slice, chains: slice) -> Points:
        clouds = [run.u[:, steps, chains].reshape(len(run.u), -1) for run in runs]
        count = clouds[0].shape[1]
        return Points(xp.concatenate(clouds, axis=1), xp.repeat(shares / count, count))

    wide_found_more = logs[-1] - margins[-1] / 2 > logs[0] + margins[0] / 2
    best = jax.tree.map(
        lambda plain, wide: xp.where(wide_found_more, wide, plain), *runs[:1], runs[-1]
    )
    return Findings(
        runs[0].side,
        best.log_probability,
        ((logs - margins).max(), (logs + margins).max()),
        best,
        points(slice(3, None, 4), slice(0, None, 2)),
        points(slice(3, None, 4), slice(1, None, 2)),
        sum(run.evaluations for run in runs),
    )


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
