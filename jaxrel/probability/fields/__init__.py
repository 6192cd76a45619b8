"""Random fields. Any distribution becomes one with ``at``, ``kernel`` and ``length``."""

from jaxrel.probability.fields.layout import Discretisation, grid

__all__ = ["Discretisation", "grid"]
