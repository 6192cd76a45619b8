"""Evidence, and reliability and posteriors given that evidence."""

from jaxrel.updating.evidence import Evidence
from jaxrel.updating.posteriors.posterior import Posterior
from jaxrel.updating.sample_tests import specimens

__all__ = ["Evidence", "Posterior", "specimens"]
