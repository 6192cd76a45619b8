"""From a bracket to the value at which beta crosses the target, with the error of that value.

The bracket is narrowed until one end, the *centre*, is on the target within its error. A *flank*
to either side, clear of the target, then shows that beta crosses there and how steeply.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.assessment.solving.trials import (
    CLEAR,
    Stage,
    Step,
    Terms,
    Trials,
    exact,
    first_of,
    step,
)
from jaxrel.probability.arrays import Scalar

NORMAL_95 = 1.959964
_MOST_NARROWINGS, _MOST_FLANKS = 80, 20
_AROUND_A_HOLE = np.array([0.3, 0.7, 0.1, 0.9])
"""The shares of a bracket that are tried after a trial without a result."""
_PRECISE_WITHIN = 0.25
_RISE = 12
"""A new flank is aimed this many standard errors from the target."""
_STRAIGHT, _STRAIGHT_WITHIN = 1.25, 0.75
"""Flanks whose slopes agree within the first factor may be as far from the target as the second."""
_WAYS = np.array([-1, 1])


def bracket(trials: Trials, terms: Terms) -> Trials:
    """The neighbours on either side of the target that are nearest to the start, or unused rows."""
    order = jnp.argsort(jnp.where(jnp.isnan(trials.beta), np.inf, trials.value))
    pairs = trials.rows(jnp.stack([order[:-1], order[1:]]))
    is_above = pairs.beta >= terms.target
    crosses = (is_above[0] != is_above[1]) & ~jnp.isnan(pairs.beta[1])
    distance = jnp.where(crosses, abs(pairs.value - terms.start).min(axis=0), np.inf)
    return Trials(*(column[:, distance.argmin()] for column in pairs)).only(crosses.any())


def close_in(trials: Trials, ends: Trials, terms: Terms) -> Step:
    """The next step for a bracket."""
    narrowings = trials.made(Stage.INTERPOLATE, Stage.HALVE)
    side = ends.miss(terms.target).argmin()
    centre = ends.rows(side)
    # An estimate jumps by a few errors where its sampler adapts, and may so leap over the target.
    tolerance = jnp.maximum(jnp.where(narrowings < 12, 2, CLEAR) * centre.error, exact())
    is_on_target, inside = centre.miss(terms.target) <= tolerance, _within(trials, ends, terms)
    is_closed = (
        jnp.diff(ends.value)[0] <= max(1e-9, 16 * jnp.finfo(float).eps) * abs(ends.value).max()
    )
    is_stuck = is_closed | (narrowings >= _MOST_NARROWINGS) | jnp.isnan(inside.value)
    return first_of(
        (is_on_target & (centre.error == 0), step(centre.value, Stage.FOUND)),
        (is_on_target, _from_flanks(trials, centre, terms)),
        (is_stuck, step(np.nan, Stage.JUMP, span=ends.value)),
        otherwise=inside,
    )


def _within(trials: Trials, ends: Trials, terms: Terms) -> Step:
    """A secant step, or half the bracket if the last such step gained little (Dekker, 1969)."""
    target, (low, high) = terms.target, ends.value
    side = ends.miss(target).argmin()
    near = ends.rows(side)

    def share_by(other: Trials) -> Array:
        run = (other.value - near.value) / (other.beta - near.beta)
        share = (near.value + (target - near.beta) * run - low) / (high - low)
        return jnp.where((share > 0) & (share < 1) & jnp.isfinite(other.beta), share, np.nan)

    outside = trials.beside(near.value, 2 * side - 1)
    local = jnp.where(abs(outside.value - near.value) < high - low, share_by(outside), np.nan)
    share = jnp.where(jnp.isnan(local), share_by(ends.rows(1 - side)), local)

    rows, misses = jnp.arange(len(trials.value)), trials.miss(target)
    last = (trials.stage > 0).sum() - 1
    has_gained = misses[last] < jnp.where(rows == last, np.inf, misses).min() / 2
    halves = jnp.isnan(share) | ((trials.stage[last] == int(Stage.INTERPOLATE)) & ~has_gained)
    share = jnp.where(halves, 0.5, share)
    is_hole = jnp.isnan(trials.beta) & (trials.stage >= int(Stage.INTERPOLATE))
    holes = last - jnp.where(is_hole | (rows > last), -1, rows).max()
    around = jnp.asarray(_AROUND_A_HOLE).at[holes - 1].get(mode="fill", fill_value=np.nan)
    return step(
        low + jnp.where(holes > 0, around, share) * (high - low),
        jnp.where(halves, Stage.HALVE, Stage.INTERPOLATE),
        near.miss(target) > _PRECISE_WITHIN,
    )


def _from_flanks(trials: Trials, centre: Trials, terms: Terms) -> Step:
    """A further flank; or else the value read off from the two, to be checked by a last trial."""
    target, rise = terms.target, _RISE * centre.error
    offsets = _WAYS[:, None] * (trials.value - centre.value)
    is_unclear = (trials.miss(target) <= CLEAR * trials.error) | (offsets <= 0)
    # The check comes after the flanks are settled, and must not unsettle them.
    offsets = jnp.where(trials.stage == int(Stage.CHECK), np.nan, offsets)
    flanks = jax.vmap(trials.least)(jnp.where(is_unclear, np.inf, offsets))
    outer = jnp.nan_to_num(abs(flanks.value - centre.value), nan=np.inf, posinf=np.inf)
    inner = jnp.where(offsets < outer[:, None], offsets, 0).max(axis=1, initial=0)
    misses = flanks.miss(target)
    runs = jnp.where(misses < np.inf, outer / abs(flanks.beta - centre.beta), np.inf)

    unguided = jnp.where(inner.max() > 0, inner.max(), outer.min() / 2)
    reach = jnp.where(runs.min() < np.inf, rise * runs.min(), unguided)
    is_straight = (runs.max() < _STRAIGHT * runs.min()) & (misses.max() < _STRAIGHT_WITHIN)
    fits = is_straight | ((misses <= 3 * rise) & (outer <= 3 * jnp.maximum(reach, inner)))
    sizes = jnp.where(1.5 * inner < reach, reach, 2.5 * inner)
    sizes = jnp.where(sizes < outer, sizes, (inner + outer) / 2)
    further = jnp.clip((centre.value + _WAYS * sizes)[fits.argmin()], terms.lower, terms.upper)
    is_open = (trials.made(Stage.FLANK) < _MOST_FLANKS) & (trials.at(further).stage == 0)

    is_above = flanks.beta > target
    lowest, value, highest = _read_off(centre, runs, is_above[1], target)
    check = trials.at(value)
    holds = check.miss(target) <= 8 * check.error
    verdict = jnp.where(holds, Stage.FOUND, Stage.REFUTED)
    stage = jnp.where(check.stage == 0, Stage.CHECK, verdict)
    return first_of(
        (~fits.all() & is_open, step(further, Stage.FLANK)),
        (~fits.all() | (is_above[0] == is_above[1]), step(centre.value, Stage.FLAT)),
        otherwise=step(value, stage, span=jnp.stack([lowest, highest])),
    )


def _read_off(centre: Trials, runs: Array, rises: Array, target: Scalar) -> Float[Array, "3"]:
    """Invert the broken line through the three, so that a bend makes the interval lopsided."""
    changes = target - centre.beta + NORMAL_95 * centre.error * np.array([-1, 0, 1])
    changes = jnp.where(rises, changes, -changes[::-1])
    return centre.value + changes * jnp.where(changes > 0, runs[1], runs[0])
