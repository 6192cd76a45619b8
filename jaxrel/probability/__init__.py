"""Distributions, correlation and the transform from standard normal space."""

from jaxrel.runtime import configure

configure()
