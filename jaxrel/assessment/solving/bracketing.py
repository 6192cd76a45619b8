"""Where to look while no two trials lie on either side of the target.

The search takes no derivatives, and assumes neither that beta is monotone nor that it exists
everywhere. Each part proposes its first value that has not been tried, or NaN if it is done.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.assessment.solving.trials import Stage, Step, Terms, Trials, exact, first_of, step

_RELATIVE_STEPS = np.exp([0.1, 0.25, 0.5, 0.9, 1.5, 2.5, 4, 7, 12, 12, 12])
_STEPS_FROM_ZERO = 10.0 ** np.array([-6, -4, -2, -1, 0, 1, 2, 3, 4, 6, 9])
_STEPS_BEYOND_ZERO = np.array([0, 0.1, 0.5, 1, 2, 5, 30, 1e3])
_HALVINGS_TO_A_WALL = 7
_STEPS_TO_A_PEAK = 10
_REMOTE = 10
"""A beta that rises past this, and away from the target, is dear to follow further."""
_GOLDEN = 0.381966


def way_out(trials: Trials, terms: Terms) -> Step:
    """The next value on the way out from the start, or the end if none is left."""
    target, start, lower, upper = terms
    start = jnp.clip(start, lower, upper)
    # Where there is no beta nothing points the way, so both ways are tried in turn.
    around = jnp.append(start, _paths(start, terms).T)
    has_beta = ~jnp.isnan(trials.at(around).beta)
    origin = around[has_beta.argmax()]
    paths = _paths(origin, terms)
    first = trials.at(paths[:, 0])
    is_inward = (jnp.diff(first.miss(target))[0] > 3 * first.error.sum()) | jnp.isnan(first.beta[1])
    ordered = jnp.where(is_inward | (origin == 0), paths, paths[::-1])
    # Most quantities mean nothing with the other sign, so that comes last.
    beyond = jnp.append(paths[0, -1], jnp.clip(-origin * _STEPS_BEYOND_ZERO, lower, upper))
    evenly = jnp.where(upper - lower < np.inf, jnp.linspace(lower, upper, 9), np.nan)
    peak, climbed = _towards_a_peak(trials, terms), trials.made(Stage.CLIMB)
    parts: list[tuple[Array | bool, Step]] = [
        (~has_beta.any(), _first_untried(trials, around)),
        (origin != 0, _first_untried(trials, paths[:, 0])),
        *((True, _walk(trials, jnp.append(origin, path), terms)) for path in ordered),
        (True, _first_untried(trials, evenly)),
        (climbed < _STEPS_TO_A_PEAK, peak),
        (origin != 0, _walk(trials, beyond, terms)),
        (climbed < 2 * _STEPS_TO_A_PEAK, peak),
    ]
    proposed = ((is_due & ~jnp.isnan(own.value), own) for is_due, own in parts)
    return first_of(*proposed, otherwise=step(np.nan, Stage.UNREACHED))


def _paths(origin: Array, terms: Terms) -> Float[Array, "2 n"]:
    """Towards zero and away from it; from zero itself, up and down."""
    relative = origin * np.stack([1 / _RELATIVE_STEPS, _RELATIVE_STEPS])
    paths = jnp.where(origin == 0, np.stack([_STEPS_FROM_ZERO, -_STEPS_FROM_ZERO]), relative)
    return jnp.clip(paths, terms.lower, terms.upper)


def _first_untried(trials: Trials, values: Float[Array, "n"]) -> Step:
    is_new = (trials.at(values).stage == 0) & jnp.isfinite(values)
    return step(jnp.where(is_new.any(), values[is_new.argmax()], np.nan), Stage.WALK, True)


def _walk(trials: Trials, path: Float[Array, "n"], terms: Terms) -> Step:
    """Follow a path until beta ends: there it is invalid, or beyond what can be seen."""
    on_path = trials.at(path)
    beta, last = on_path.beta, jnp.append(np.nan, on_path.beta[:-1])
    is_new, is_wall = on_path.stage == 0, jnp.isnan(beta) & ~jnp.isnan(last)
    stops = is_new | is_wall | (jnp.isinf(beta) & jnp.isfinite(last))
    stops |= beta > jnp.maximum(jnp.maximum(last, terms.target) + 1, _REMOTE)
    stop = stops.argmax()
    return first_of(
        (is_new[stop], _first_untried(trials, path[stop][None])),
        (is_wall[stop], _approach(trials, path[stop - 1], path[stop])),
        otherwise=step(np.nan, Stage.WALK),
    )


def _approach(trials: Trials, valid: Array, invalid: Array) -> Step:
    """The crossing may lie just short of where beta ends."""
    share = (trials.value - valid) / (invalid - valid)
    is_halving = (share > 0) & (share < 1) & (trials.stage == int(Stage.WALL))
    reached = jnp.where(is_halving & ~jnp.isnan(trials.beta), share, 0).max()
    value = valid + (reached + 0.5 ** (is_halving.sum() + 1)) * (invalid - valid)
    return step(jnp.where(is_halving.sum() < _HALVINGS_TO_A_WALL, value, np.nan), Stage.WALL, True)


def _towards_a_peak(trials: Trials, terms: Terms) -> Step:
    """A peak may rise past the target between two trials: a golden-section search."""
    misses = trials.miss(terms.target)
    best = trials.least(misses)
    tie = misses.min() + jnp.maximum(4 * best.error, exact())
    left, right = (trials.beside(best.value, way) for way in (-1, 1))
    # A tie may straddle a peak, unless it is a plateau.
    is_tied = jnp.minimum(left.miss(terms.target), right.miss(terms.target)) < tie
    is_plateau = is_tied & ((misses < tie).sum() > 2)
    below, above = best.value - left.value, right.value - best.value
    stride = _GOLDEN * jnp.maximum(below, above) * jnp.where(below >= above, -1, 1)
    return step(jnp.where(is_plateau, np.nan, best.value + stride), Stage.CLIMB, True)
