"""Circuits with symbols: their closed forms and their compiled evaluators."""
