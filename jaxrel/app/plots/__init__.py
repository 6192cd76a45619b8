"""The plots of a report, as matplotlib figures. None of them uses pyplot or needs a display."""

from jaxrel.app.plots.curves import beta_curve
from jaxrel.app.plots.variables import influence, prior_and_posterior

__all__ = ["beta_curve", "influence", "prior_and_posterior"]
