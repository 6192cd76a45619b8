"""What to measure, how well, and what a measurement does to beta (Küttenbaum et al., 2021)."""

from jaxrel.assessment.measurements.permissible import Requirement
from jaxrel.assessment.measurements.ranking import (
    Outcome,
    Reassessment,
    Survey,
    reassess,
    what_to_measure,
)

__all__ = ["Outcome", "Reassessment", "Requirement", "Survey", "reassess", "what_to_measure"]
