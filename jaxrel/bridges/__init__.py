"""Bridges as structures: their cross-sections."""
