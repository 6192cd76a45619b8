"""The plots of a report, as matplotlib figures. None of them uses pyplot or needs a display."""

from jaxrel.app.plots.curves import beta_curve
from jaxrel.app.plots.variables import influence, prior_and_posterior
from jaxrel.app.plots.years import beta_by_year

__all__ = ["beta_by_year", "beta_curve", "influence", "prior_and_posterior"]
