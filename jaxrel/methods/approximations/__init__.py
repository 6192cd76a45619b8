"""FORM and SORM: probabilities from the planes and paraboloids at the design points."""

from typing import Any

from jaxrel.probability.special import standard_normal


def tail(beta: Any) -> Any:
    """``Φ(-beta)``, of a number or an array."""
    return standard_normal.plain_cdf(-beta)
