"""Detectors, the states that they herald, and figures of merit."""
