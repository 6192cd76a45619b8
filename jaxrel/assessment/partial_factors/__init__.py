"""Partial factors by the design value method, as Alam et al. (2023) use it."""

from jaxrel.assessment.partial_factors.design_values import Factor, partial_factor, partial_factors
from jaxrel.assessment.partial_factors.roles import Role

__all__ = ["Factor", "Role", "partial_factor", "partial_factors"]
