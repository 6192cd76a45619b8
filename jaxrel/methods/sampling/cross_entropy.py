"""The cross-entropy method (Rubinstein, 1997): refit a mixture to the samples nearest the event."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxrel.methods.devices import kernel, repeat_while
from jaxrel.methods.sampling import fitting, mixture, random
from jaxrel.methods.sampling.estimate import Points
from jaxrel.methods.sampling.event import Event
from jaxrel.probability.arrays import as_array, float_type

_SHAPES = 8
_ELITE = 8
"""One sample in so many is fitted to."""
_MAX_LEVELS = 50
_FEWEST_BELOW_A_PLATEAU = 32


def adapt(event: Event, pilots: Points, room: int, key: random.Key) -> tuple[Points, Array]:
    """Weighted points of an event with scaled margins, and the evaluations that they took.

    The levels can lose a region on the way, so the points of the ``pilots`` keep a share.
    """
    dimension, kept = pilots.u.shape
    size = _ELITE * kept // 2
    State = tuple[Points, Array, Array]

    def advance(state: State) -> State:
        points, levels, arrivals = state
        # The levels use half of the columns, so that one compiled fit serves all.
        proposal = fitting.fit([_joined(points, pilots, 0.0)], np.int32(_SHAPES), room)
        u = mixture.draw(proposal, random.fold(key, levels), size, "random")
        points, arrived = _elite(event, u, mixture.log_weight(proposal, u))
        return points, levels + 1, arrivals + arrived

    weights, zero = as_array(np.full(kept // 2, 2 / kept, float_type())), as_array(np.int32(0))
    start = Points(random.normals(key, (dimension, kept // 2)), weights), zero, zero
    points, levels, _ = repeat_while(lambda x: (x[2] < 2) & (x[1] < _MAX_LEVELS), advance, start)
    return _joined(points, pilots, 0.3), 1.0 * levels * size


@kernel(quick=True)
def _joined(own: Points, pilots: Points, share: Float[Array, ""]) -> Points:
    weights = pilots.weights[::2]
    weights = jnp.append((1 - share) * own.weights, share * weights / (weights.sum() + 1e-30))
    return Points(jnp.hstack([own.u, pilots.u[:, ::2]]), weights / weights.sum())


@kernel(quick=True)
def _elite(event: Event, u: Array, log_weights: Array) -> tuple[Points, Array]:
    margins = jnp.maximum(event.margin(u), 0)
    best = jnp.argsort(margins, stable=True)[: len(margins) // _ELITE]
    threshold = margins[best[-1]]
    on_plateau = (threshold > 0) & (jnp.mean(margins <= threshold) > 2 / _ELITE)
    chosen = ~on_plateau | (margins[best] < threshold)
    # With nothing to go by, look further out.
    lost = chosen.sum() < _FEWEST_BELOW_A_PLATEAU
    log_weights = jnp.where(lost, 0, jnp.where(chosen, log_weights[best], -np.inf))
    weights = jnp.exp(log_weights - log_weights.max())
    # One heavy point must not decide the fit (Ionides, 2008).
    weights = jnp.minimum(weights, weights.sum() / len(best) ** 0.5)
    points = Points(u[:, best] * jnp.where(lost, 1.3, 1).astype(u.dtype), weights / weights.sum())
    return points, threshold <= 0
