"""Random fields. Any distribution becomes one with ``at``, ``kernel`` and ``length``."""

from jaxrel.probability.fields.layout import grid

__all__ = ["grid"]
