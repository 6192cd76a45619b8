"""The plots of a report, as matplotlib figures. None of them uses pyplot or needs a display."""

from jaxrel.app.plots.curves import beta_curve
from jaxrel.app.plots.fields import component_indices, random_field
from jaxrel.app.plots.variables import influence, prior_and_posterior
from jaxrel.app.plots.years import beta_by_year

__all__ = [
    "beta_by_year",
    "beta_curve",
    "component_indices",
    "influence",
    "prior_and_posterior",
    "random_field",
]
