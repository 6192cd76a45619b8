"""Systems of components, and the rules by which they fail."""

from jaxrel.methods.systems.daniels import brittle_capacity, ductile_capacity

__all__ = ["brittle_capacity", "ductile_capacity"]
