"""Is a proof load test worth its cost and its risk? After Kapoor et al. (2019)."""

from jaxrel.assessment.decisions.analysis import decide
from jaxrel.assessment.decisions.outcome import Decision, Option
from jaxrel.assessment.decisions.terms import Action, Costs, Monitoring, StopCriteria

__all__ = ["Action", "Costs", "Decision", "Monitoring", "Option", "StopCriteria", "decide"]
