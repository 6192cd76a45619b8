"""Structural reliability on JAX."""
