"""Plans of load tests: what they show about each section, and the mildest that will do."""

from jaxrel.assessment.plans.limits import Tandems, Truck
from jaxrel.assessment.plans.planner import Plan, Planner

__all__ = ["Plan", "Planner", "Tandems", "Truck"]
