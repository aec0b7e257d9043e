"""Rounding: what our own arithmetic leaves behind, and what the digits of a saved matrix show."""

import numpy as np

from ..arguments import Array

ROUNDING = 4 * float(np.finfo(float).eps)
FEWEST_DIGITS = 6
_MOST_DIGITS = 14
_TINY = 1e-200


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


def arithmetic_rounding(matrix: Array) -> float:
    """What computing ``matrix`` in doubles may have changed in any entry."""
    return 8 * ROUNDING * float(np.abs(matrix).max())


def visible_rounding(matrix: Array, fewest_digits: int = FEWEST_DIGITS) -> Array:
    """Half a unit in each entry's last digit, by the widest reading of the digits.

    A matrix that shows fewer than ``fewest_digits`` is taken to have zeros after them.
    """
    # People convert between ħ = 1 and ħ = 2 after saving.
    return np.max([_readings(matrix * x, fewest_digits) / x for x in (1, 2, 0.5)], axis=(0, 1))


def written_rounding(matrix: Array, fewest_digits: int = FEWEST_DIGITS) -> Array:
    """As `visible_rounding`, by the one format that is the least likely to fit by chance."""
    return max(_readings(matrix, fewest_digits), key=lambda half: np.log(half[matrix != 0]).sum())


def _readings(matrix: Array, fewest_digits: int) -> Array:
    """The rounding as float32, decimals and significant digits; that of doubles if unfitting."""
    size = np.abs(matrix)
    halves = np.zeros((3, *size.shape))
    if np.array_equal(size, np.minimum(size, 1e38).astype(np.float32)):
        halves[0] = size * 2.0**-23
    next_power_of_ten = 10 ** (np.floor(np.log10(np.maximum(size, _TINY))) + 1)
    for half, counted_from in ((halves[1], 1.0), (halves[2], next_power_of_ten)):
        for digits in range(fewest_digits, _MOST_DIGITS + 1):
            unit = counted_from * 10.0**-digits
            if np.all(np.abs(size - np.round(size / unit) * unit) <= ROUNDING * size + _TINY):
                half[:] = unit / 2
                break
    return np.maximum(halves, arithmetic_rounding(matrix))
