"""A heralded density operator, normalised."""

from __future__ import annotations

import functools
import math

import numpy as np
from flint import arb

from ..arguments import Array
from ..measurements import operators
from ..numeric.balls import BITS, at_any_precision, norm, precision
from ..patterns import Pattern
from . import bargmann, wigner_series
from .amplitudes import amplitudes
from .means import mean_of, overlap
from .projections import Projection
from .series import PositionKernel, Series

_FEW_OPERATIONS = 200_000


class Mixed:
    """``weight`` times the sum of the projection's terms."""

    def __init__(self, projection: Projection, trace: arb) -> None:
        self.projection = projection
        with precision(BITS):
            self.weight = 1 / trace
            self._terms = projection.terms()
        self._probability = at_any_precision(lambda _: trace / bargmann.total(projection.state))

    @property
    def probability(self) -> arb:
        return self._probability(BITS)

    @functools.cached_property
    def series_nanoseconds(self) -> float:
        """The rough time that `series` takes."""
        return wigner_series.nanoseconds(self._terms)

    @functools.cached_property
    def is_compact(self) -> bool:
        """Whether there is a `series` of moderate order."""
        return self.series_nanoseconds < math.inf and wigner_series.is_compact(self.projection)

    @functools.cached_property
    def series(self) -> Series:
        """The Wigner function. A sum of terms has such a series for one output only."""
        return wigner_series.series_of(self.projection, self.weight)

    @functools.cached_property
    def purity(self) -> float:
        if not self.is_compact:
            return overlap(self.projection, self.projection)
        outputs = len(self.projection.kept)
        return min((2 * math.pi) ** outputs * norm(self.series.coefficients) ** 2, 1.0)

    def density_matrix(self, shape: Pattern) -> Array:
        """The leading block of ρ, with the kets' axes and then the bras'."""
        rho = self._from_series(shape[0]) if len(shape) == 1 else None
        if rho is None:
            name = f"{self.projection.name} at cutoff {max(shape)}"
            rho = amplitudes(name, self.projection.terms, self.weight, shape * 2)
        square = rho.reshape(math.prod(shape), -1)
        return ((square + square.conj().T) / 2).reshape(rho.shape)

    def mean_photon_number(self) -> float:
        units = np.eye(len(self.projection.kept), dtype=int).tolist()
        number = operators.moments({(*unit, *unit): 1 for unit in units})
        return mean_of(self.projection, number).real

    def _from_series(self, cutoff: int) -> Array | None:
        """ρ by quadrature, where that is cheaper than Taylor coefficients, which cancel badly."""
        degree = max(term.derivatives.degree for term in self._terms)
        polynomial_terms = min((degree + 1) * (degree + 2) // 2, cutoff**2)
        if len(self._terms) * cutoff**2 * (polynomial_terms + 3) <= _FEW_OPERATIONS:
            return None
        if not self.is_compact:
            return None
        kernel = PositionKernel(self.series, cutoff)
        return kernel.density_matrix() if kernel.affordable else None
