"""Rounding: what our own arithmetic leaves behind, and what the digits of a saved matrix show."""

import numpy as np

from ..arguments import Array

ROUNDING = 4 * float(np.finfo(float).eps)
FEWEST_DIGITS = 6


def without_residue(values: Array, scale: Array | float) -> Array:
    """Zero the entries that are only the rounding left by terms of size ``scale`` cancelling.

    So a beamsplitter of π/2 truly uncouples its modes, though π/2 is not a double.
    """
    cleaned = values.copy()
    cleaned[np.abs(values) <= ROUNDING * scale] = 0
    return cleaned


def coarsest_rounding(matrix: Array) -> Array:
    """The most that keeping six decimals, or six significant digits, changes each entry."""
    size = np.abs(matrix)
    return np.maximum(2, 5 * size) * 10.0**-FEWEST_DIGITS + ROUNDING * size.max()
