"""Distributions, correlation and the transform from standard normal space."""
