"""Limit states that run outside JAX."""
