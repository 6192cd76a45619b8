"""Whether float32 can resolve a problem. In float64 nothing is computed here."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxrel.methods.design_points.search import irregular
from jaxrel.methods.devices import kernel
from jaxrel.methods.problem import Problem
from jaxrel.probability.arrays import as_array, float_type, frozen
from jaxrel.probability.special import standard_normal

ADVICE = (
    "Float32 cannot resolve this problem: the probability is too small, or the scatter of the "
    "margin is lost in the rounding of much larger numbers. Set JAX_ENABLE_X64=1."
)
_COARSEST = 2e-3
"""The rounding of a margin, over its standard deviation, that may shift beta by half as much."""


def is_unresolved(problem: Problem, beta: Float[ArrayLike, ""]) -> Bool[ArrayLike, ""]:
    if float_type() == np.float64:
        return False
    distance: Any = abs(beta)
    too_rare = (distance > standard_normal.reach(float_type())) & (distance < np.inf)
    return too_rare if problem.is_external else too_rare | _is_coarse(frozen(problem))


@kernel(quick=True)
def _is_coarse(problem: Problem) -> Bool[Array, ""]:
    functions = [*problem.limit_states.values(), *(item.function for item in problem.evidence)]

    def margins(values: dict[str, Array]) -> Array:
        return jnp.concatenate([jnp.ravel(function(values)) for function in functions])

    u = irregular(problem.transform.dimension)
    values = problem.transform(as_array(u))
    slopes = jax.jacfwd(lambda u: margins(problem.transform(u)))(u)
    terms = jax.tree.map(lambda x, slope: abs(slope * x), values, jax.jacrev(margins)(values))
    size = sum(term.reshape(len(slopes), -1).sum(axis=1) for term in terms.values())
    spread = abs(slopes).max(axis=1)
    return jnp.any((spread > 0) & (np.finfo(np.float32).eps * size > _COARSEST * spread))
