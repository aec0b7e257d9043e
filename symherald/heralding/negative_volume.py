"""The volume below zero of W(x, y) = Σ w_jk ⟨x|j⟩⟨y|k⟩.

The plane is cut into tiles so small that on each W is its Taylor polynomial, to rounding.
`negative_parts` integrates those.
"""

import math

import numpy as np

from .. import limits
from ..arguments import Array
from ..errors import SymheraldError
from ..numeric.oscillator import hermite_table
from .negative_parts import TERMS, negative_parts

_PHASE = 2.0  # Radians of the fastest oscillation in half a tile; _PHASE^TERMS / TERMS! is 4e-15.
_TAIL = 7.0  # This far past its turning point, a Hermite function is below 1e-17.
_NEGLIGIBLE = 1e-16
_BOX_TOLERANCES = 1e-14, 1e-16, 1e-18


def negative_volume(w: Array) -> float:
    """∫ max(−W, 0) over the plane, as a share of ∫ W, within a quarter of the tolerance."""
    half_width, taylor = _taylor_tiles(len(w))
    powers = np.arange(TERMS)
    monomial_integrals = (1 + (-1.0) ** powers) / (powers + 1)
    hermite_integrals = half_width * (monomial_integrals @ taylor.sum(axis=0))
    unit = w * (half_width**2 / (hermite_integrals @ w @ hermite_integrals))
    columns = taylor.reshape(-1, len(w))
    for tolerance in _BOX_TOLERANCES:
        strips = ((columns @ (tile @ unit).T).reshape(-1, TERMS, TERMS) for tile in taylor)
        volume, error = np.sum([negative_parts(strip, tolerance) for strip in strips], axis=0)
        if error <= limits.TOLERANCE / 4:
            return float(volume)
    raise SymheraldError(
        f"the Wigner negativity is near {2 * volume:.6g}, but could not be found to "
        f"{limits.TOLERANCE:g}; sum wigner(q, p) on a grid"
    )


def _taylor_tiles(orders: int) -> tuple[float, Array]:
    """The tiles' half width h, and at [tile, d, n] the coefficient of t^d in ⟨centre + h t|n⟩."""
    half_width = _PHASE / math.sqrt(2 * (orders + TERMS))
    each_side = math.ceil((math.sqrt(2 * orders + 1) + _TAIL) / (2 * half_width))
    centres = 2 * half_width * np.arange(-each_side, each_side + 1)
    term = hermite_table(centres, orders + TERMS)
    taylor = np.empty((len(centres), TERMS, orders))
    for d in range(TERMS):
        taylor[:, d] = term[:, :orders]
        # ⟨x|n⟩′ = √(n/2) ⟨x|n−1⟩ − √((n+1)/2) ⟨x|n+1⟩, so each derivative has one order fewer.
        roots = np.sqrt(np.arange(1, term.shape[1]) / 2)
        slope = -roots * term[:, 1:]
        slope[:, 1:] += roots[:-1] * term[:, :-2]
        term = slope * (half_width / (d + 1))
    return half_width, taylor[np.abs(taylor).max(axis=(1, 2)) > _NEGLIGIBLE]
