"""The gates' matrices and the quadratures, stated once for numbers and for symbols.

A gate is the pair (u, v) with which it sends a to u·a + v·a†, as The Walrus and Strawberry Fields
define it. ``maths`` is the module that does the arithmetic: numpy or sympy.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..arguments import Array, integer
from ..errors import invalid

Rows = list[list[Any]]

DECIBELS = 20 / math.log(10)
"""Decibels of squeezing for each unit of r."""


def _phase(angle: Any, maths: Any) -> Any:
    return maths.exp(getattr(maths, "I", 1j) * angle)


def squeezer(r: Any, phi: Any, maths: Any) -> tuple[Rows, Rows]:
    """exp[½(ζ* a² − ζ a†²)] with ζ = r e^{iφ}."""
    return [[maths.cosh(r)]], [[-_phase(phi, maths) * maths.sinh(r)]]


def two_mode_squeezer(r: Any, phi: Any, maths: Any) -> tuple[Rows, Rows]:
    """exp(ζ a†b† − ζ* ab) with ζ = r e^{iφ}."""
    u, v = maths.cosh(r), _phase(phi, maths) * maths.sinh(r)
    return [[u, 0], [0, u]], [[0, v], [v, 0]]


def rotation(phi: Any, maths: Any) -> Rows:
    """exp(iφ a†a)."""
    return [[_phase(phi, maths)]]


def beamsplitter(theta: Any, phi: Any, maths: Any) -> Rows:
    """The beamsplitter that transmits cos²θ."""
    cos, sin = maths.cos(theta), maths.sin(theta)
    return [[cos, -_phase(-phi, maths) * sin], [_phase(phi, maths) * sin, cos]]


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
