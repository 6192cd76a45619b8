"""From log-odds to probabilities and reliability indices, with neither tail lost."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxrel.methods.devices import kernel
from jaxrel.probability.arrays import Scalar
from jaxrel.probability.special import standard_normal


@kernel(quick=True)
def probability_of(log_odds: Scalar) -> Array:
    return jnp.exp(-jnp.logaddexp(0, -log_odds))


@kernel(quick=True)
def beta_of(log_odds: Scalar) -> Array:
    is_likely = log_odds > 0
    u = standard_normal.ppf_of_log(-jnp.logaddexp(0, jnp.where(is_likely, log_odds, -log_odds)))
    return jnp.where(is_likely, u, -u)


def student_quantile(dof: Scalar) -> Scalar:
    """At 97.5 %, by Abramowitz and Stegun 26.7.5. Good to 1 % from two degrees on."""
    inverse = 1 / dof
    return 1.959964 + inverse * (
        2.3723 + inverse * (2.8225 + inverse * (2.5558 + inverse * 2.9956))
    )
