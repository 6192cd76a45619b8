"""Probability distributions, stated as engineers state them."""

from jaxrel.probability.distributions.base import Distribution
from jaxrel.probability.distributions.gamma import Beta, Gamma
from jaxrel.probability.distributions.gumbel import GEV, Gumbel, GumbelMin
from jaxrel.probability.distributions.normal import Lognormal, Normal
from jaxrel.probability.distributions.student import LogT, StudentT
from jaxrel.probability.distributions.uniform import Triangular, Uniform
from jaxrel.probability.distributions.weibull import Exponential, Frechet, Weibull

__all__ = [
    "FAMILIES",
    "GEV",
    "Beta",
    "Distribution",
    "Exponential",
    "Frechet",
    "Gamma",
    "Gumbel",
    "GumbelMin",
    "LogT",
    "Lognormal",
    "Normal",
    "StudentT",
    "Triangular",
    "Uniform",
    "Weibull",
]

FAMILIES: dict[str, type[Distribution]] = {
    "normal": Normal,
    "lognormal": Lognormal,
    "gumbel": Gumbel,
    "gumbel_min": GumbelMin,
    "weibull": Weibull,
    "frechet": Frechet,
    "exponential": Exponential,
    "uniform": Uniform,
    "triangular": Triangular,
    "gev": GEV,
    "gamma": Gamma,
    "beta": Beta,
    "student_t": StudentT,
    "log_t": LogT,
}
"""The families by their names in a model file."""
