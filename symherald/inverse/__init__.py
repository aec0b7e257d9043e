"""Targets, and the best circuit for a target."""
