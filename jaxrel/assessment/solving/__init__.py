"""The value of a constant or a parameter that reaches a target reliability."""

from jaxrel.assessment.solving.solution import Solution, solve, solve_case
from jaxrel.assessment.solving.trials import Trial

__all__ = ["Solution", "Trial", "solve", "solve_case"]
