"""Decibels, mode numbers, rounding, and the matrices of quadratures and ladder operators."""

import math
from collections.abc import Iterable

import numpy as np

from ..arguments import Array, integer
from ..errors import invalid

DECIBELS = 20 / math.log(10)
"""Decibels of squeezing for each unit of r."""

ROUNDING = 4 * float(np.finfo(float).eps)
"""The relative error that a few operations on doubles leave."""


def distinct_modes(modes: Iterable[int], count: int) -> list[int]:
    """Check that ``modes`` are different modes of a state that has ``count`` of them."""
    if not isinstance(modes, Iterable) or isinstance(modes, str):
        raise invalid("modes", "be a list of mode numbers", modes, "write it as [0, 1]")
    chosen = [integer("mode", mode, 0, count - 1) for mode in modes]
    if len(set(chosen)) != len(chosen):
        raise invalid("the modes", "differ", chosen, "name each mode once")
    return chosen


def swap(modes: int) -> Array:
    """X, which exchanges the ket's variables with the bra's."""
    return np.roll(np.eye(2 * modes), modes, axis=0)


def symplectic_form(modes: int) -> Array:
    """Ω in the order xxpp."""
    return np.kron([[0, 1], [-1, 0]], np.eye(modes))


def quadrature_map(modes: int) -> Array:
    """√2·Γ, where the unitary Γ sends (q, p) at ħ = 1 to (α*, α)."""
    return np.kron([[1, -1j], [1, 1j]], np.eye(modes))


def doubled(matrix: Array) -> Array:
    """M ⊕ M*: what acts on ket and bra together."""
    size = len(matrix)
    both = np.zeros((2 * size, 2 * size), complex)
    both[:size, :size], both[size:, size:] = matrix, matrix.conj()
    return both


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
    return np.maximum(2, 5 * size) * 1e-6 + ROUNDING * size.max()
