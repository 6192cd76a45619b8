"""Measurement uncertainty by the GUM (JCGM 100:2008), checked by its Supplement 1."""

from jaxrel.assessment.budget.analysis import Budget, Measurand, budget
from jaxrel.assessment.budget.inputs import type_a, type_b

__all__ = ["Budget", "Measurand", "budget", "type_a", "type_b"]
