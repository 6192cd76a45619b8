"""The cross-entropy method (Rubinstein, 1997): refit a mixture to the samples nearest failure.

Only a few directions are fitted, which keeps it working with many variables (Uribe et al.,
2021), and several shapes, which keeps several failure regions.
"""

from typing import NamedTuple

import numpy as np

from jaxrel.methods.devices import kernel, on_cpu
from jaxrel.methods.sampling import mixture as mixtures
from jaxrel.methods.sampling import random
from jaxrel.methods.sampling.events import Events
from jaxrel.methods.sampling.fitting import Points, fit
from jaxrel.methods.sampling.pilots import Findings
from jaxrel.methods.sampling.subspace import systematic
from jaxrel.probability.arrays import Array, float_type, namespace, repeat_while

SHAPES = 8
TRIAL = (65_536, 1024)
"""Samples in a trial: as a rule, and for an outside model."""
_ELITE = 8
"""One sample in so many is fitted to."""
_MAX_LEVELS = 50
_FEWEST_BELOW_A_PLATEAU = 32


class Adapted(NamedTuple):
    points: Points
    levels: Array
    arrivals: Array
    """How many of the levels were the event itself."""
    evaluations: Array


def adapt(events: Events, side: Array, key: random.Key) -> Adapted:
    """Weighted points of one side."""
    size = 1024 if events.problem.is_external else 16_384

    def advance(state: Adapted) -> Adapted:
        mixture, level_key = fit([state.points], SHAPES), random.fold(key, state.levels)
        points, arrived = _elite(
            *_weighted(events, side, mixture, level_key, size=size, compiled=not on_cpu())
        )
        return Adapted(points, state.levels + 1, state.arrivals + arrived, state.evaluations + size)

    def goes_on(state: Adapted) -> Array:
        return (state.arrivals < 2) & (state.levels < _MAX_LEVELS)

    # Any cloud that looks like the standard normal will do to start from.
    cloud = np.random.default_rng(0).normal(size=(events.problem.dimension, size // _ELITE))
    start = Points(cloud.astype(float_type()), np.full(size // _ELITE, _ELITE / size, float_type()))
    state = Adapted(start, np.int32(0), np.int32(0), np.zeros((), float_type()))
    return repeat_while(goes_on, advance, state, namespace(events, side, key))


@kernel("size")
def _weighted(
    events: Events, side: Array, mixture: mixtures.Proposal, key: random.Key, size: int
) -> tuple[Array, Array, Array]:
    drawn = mixtures.Weighted(size, "random", mixture).draw(events, key)
    return drawn.u, drawn.log_weight, events.margin(drawn.u, side)


def sharpen(events: Events, findings: Findings, mixture: mixtures.Proposal, key: Array) -> Findings:
    """The findings with the samples of a short trial added, and its probability for theirs."""
    size = TRIAL[events.problem.is_external]
    keys = (random.fold(key, index) for index in range(-(-size // 8192)))
    compiled = not on_cpu() and isinstance(mixture, mixtures.Mixture)
    arguments = {"size": min(size, 8192), "compiled": compiled}
    parts = [_weighted(events, findings.side, mixture, own, **arguments) for own in keys]
    u, log_weights, margins = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
    if np.sum(margins <= 0) < _FEWEST_BELOW_A_PLATEAU:
        return findings
    log_weights = np.where(margins <= 0, log_weights, -np.inf)
    weights = np.exp(log_weights - log_weights.max())
    log_probability = log_weights.max() + np.log(weights.mean())
    weights = np.minimum(weights, weights.sum() / _FEWEST_BELOW_A_PLATEAU)
    effective = weights.sum() ** 2 / np.sum(weights**2)
    share, count = min(effective / (effective + 200), 0.85), size // 16
    points = Points(
        np.concatenate([findings.fitting.u, u[:, systematic(weights, count, 0.5)]], axis=1),
        np.append(findings.fitting.weights * (1 - share), np.full(count, share / count)),
    )
    return findings._replace(fitting=points, log_probability=log_probability)


def _elite(u: Array, log_weights: Array, margins: Array) -> tuple[Points, Array]:
    xp = namespace(u)
    margins = xp.maximum(margins, 0)
    best = xp.argsort(margins, stable=True)[: len(margins) // _ELITE]
    threshold = margins[best[-1]]
    on_plateau = (threshold > 0) & (xp.mean(margins <= threshold) > 2 / _ELITE)
    chosen = ~on_plateau | (margins[best] < threshold)
    # With nothing to go by, look further out.
    lost = chosen.sum() < _FEWEST_BELOW_A_PLATEAU
    log_weights = xp.where(lost, 0, xp.where(chosen, log_weights[best], -np.inf))
    weights = xp.exp(log_weights - log_weights.max())
    # One heavy point must not decide the fit (Ionides, 2008).
    weights = xp.minimum(weights, weights.sum() / len(best) ** 0.5)
    points = Points(u[:, best] * xp.where(lost, 1.3, 1).astype(u.dtype), weights / weights.sum())
    return points, threshold <= 0
