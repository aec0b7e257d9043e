"""The density matrix of one mode from its Wigner function, through ⟨x|ρ|x′⟩.

Both ⟨x|ρ|x′⟩ and the Fock states have bounded extent and bandwidth, to rounding, so the trapezoid
rule on a fine enough grid is exact. No term is large, so nothing cancels.
"""

import math

import numpy as np

from ..arguments import Array
from ..numeric.oscillator import hermite_table
from .series import Series, extent

_MOST_POINTS = 4000


class PositionKernel:
    """The grid for a Wigner ``series`` whose frame is lower triangular, and this ``cutoff``."""

    def __init__(self, series: Series, cutoff: int) -> None:
        self.series, self.cutoff = series, cutoff
        (q, p), ((width, _), (shear, height)) = series.centre, series.frame
        fock, radius = extent(cutoff), extent(series.orders)
        reach = radius * math.hypot(width, 0.5 / height)
        bandwidth = radius * math.hypot(shear, height) * math.hypot(1, 0.5 / width / height)
        self.step = 2 * math.pi / (fock + abs(p) + bandwidth)
        self.start = max(-fock, q - reach)
        self.points = math.ceil((min(fock, q + reach) - self.start) / self.step) + 1
        self.apart = abs(q) - reach >= fock or abs(p) - bandwidth >= fock

    @property
    def affordable(self) -> bool:
        return self.apart or self.points <= _MOST_POINTS

    def density_matrix(self) -> Array:
        """⟨m|ρ|n⟩ below the cutoff."""
        if self.apart:
            return np.zeros((self.cutoff,) * 2, complex)
        x = self.start + self.step * np.arange(self.points)
        fock = hermite_table(x, self.cutoff) * self.step
        kernel = self._kernel(x)
        return fock.T @ kernel.real.copy() @ fock + 1j * (fock.T @ kernel.imag.copy() @ fock)

    def _kernel(self, x: Array) -> Array:
        """⟨x|ρ|x′⟩ = ∫ W((x + x′)/2, p) exp(i p (x − x′)) dp."""
        series, orders, count = self.series, self.series.orders, len(x)
        (q, p), ((width, _), (shear, height)) = series.centre, series.frame
        places = np.arange(2 * count - 1)
        middles = hermite_table((self.start - q + places * self.step / 2) / width, orders)
        gaps = hermite_table((places - (count - 1)) * self.step * height, orders)
        turned = series.matrix * np.array([1, 1j, -1, -1j])[np.arange(orders) % 4]
        left, kernel = middles @ turned, np.empty((count, count), complex)
        for parity in (0, 1):  # i + j and i − j are both even or both odd.
            other = (parity + count - 1) % 2
            table = left[parity::2] @ gaps[other::2].T
            i, j = np.nonzero(np.add.outer(places[:count], places[:count]) % 2 == parity)
            kernel[i, j] = table[(i + j) // 2, (i - j + count - 1) // 2]
        phases = np.exp(1j * (p * x + shear / width * (x - q) ** 2 / 2))
        return kernel * np.outer(phases, phases.conj()) * math.sqrt(2 * math.pi * height / width)
