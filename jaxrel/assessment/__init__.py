"""Proof loads, monitoring, and the value that reaches a target."""
