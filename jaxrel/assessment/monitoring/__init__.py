"""The reliability after each step of a proof load test, and the risk of the next step."""

from jaxrel.assessment.monitoring.monitor import Monitor
from jaxrel.assessment.monitoring.steps import Step

__all__ = ["Monitor", "Step"]
