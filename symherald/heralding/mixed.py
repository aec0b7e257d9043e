"""A heralded density operator, normalised."""

from __future__ import annotations

import math

from flint import arb

from ..arguments import Array
from ..caching import cached_property
from ..numeric.balls import BITS, precision
from ..patterns import Pattern
from . import wigner_series
from .amplitudes import amplitudes
from .outcomes import Projected
from .projections import Mixture, Projection
from .series import PositionKernel, Series

_FEW_OPERATIONS = 200_000
_PART_OPERATIONS = 6000  # So many in balls take as long as the series of one node does.
_MOST_POINTS = 4000


class Mixed(Projected):
    """``weight`` times the sum of the projection's terms."""

    def __init__(self, projection: Projection | Mixture, trace: arb) -> None:
        super().__init__(projection, trace)
        with precision(BITS):
            self.weight = 1 / trace

    @cached_property
    def series_nanoseconds(self) -> float:
        return wigner_series.nanoseconds(self.projection)

    @cached_property
    def is_compact(self) -> bool:
        return super().is_compact and wigner_series.is_compact(self.projection)

    @cached_property
    def series(self) -> Series:
        """A sum of terms has such a series for one output only."""
        return wigner_series.series_of(self.projection, self.weight)

    @cached_property
    def purity(self) -> float:
        return super().purity if self.is_compact else self.overlap(self.projection)

    def density_matrix(self, shape: Pattern) -> Array:
        if self.outputs == 1 and self._prefers_quadrature(shape[0]):
            rho = super().density_matrix(shape)
        else:
            name = f"{self.projection.name} at cutoff {max(shape)}"
            rho = amplitudes(name, self.projection.terms, self.weight, shape * 2)
        square = rho.reshape(math.prod(shape), -1)
        return ((square + square.conj().T) / 2).reshape(rho.shape)

    def _prefers_quadrature(self, cutoff: int) -> bool:
        """Whether that gives ρ more cheaply than Taylor coefficients, which cancel badly."""
        with precision(BITS):
            terms = self.projection.terms(BITS)
        degree = max(term.derivatives.degree for term in terms)
        polynomial_terms = min((degree + 1) * (degree + 2) // 2, cutoff**2)
        operations = len(terms) * cutoff**2 * (polynomial_terms + 3)
        if operations <= max(_FEW_OPERATIONS, _PART_OPERATIONS * self.projection.nodes):
            return False
        if not self.is_compact:
            return False
        kernel = PositionKernel(self.series, cutoff)
        return kernel.apart or kernel.points <= _MOST_POINTS
