"""A normalised state, as `HeraldedState` asks it. Points are rows, with a column for each output.

An `Outcome` answers from the series of its Wigner function. A `Projected` one can also take the
mean of any operator, which serves a few points, and states whose series is out of reach.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from flint import arb

from .. import limits
from ..arguments import Array
from ..caching import cached_property
from ..errors import SymheraldError
from ..measurements import operators
from ..measurements.detect import Homodyne
from ..measurements.operators import Observable, Powers
from ..numeric.balls import BITS, norm, precision
from ..numeric.maths import DOUBLES, Maths, Scalar
from ..numeric.pacing import paced
from ..patterns import Pattern
from . import means, wigner_series
from .amplitudes import amplitudes
from .means import Formula, Observables
from .projections import Mixture, Projection
from .series import PositionKernel, Series

_UNNOTICED_NANOSECONDS = 1e8
_PIECES_AT_ONCE = 1000
_ROUNDING = 1e-15  # That of a bounded mean which is summed from a series.
_FEW_OPERATIONS = 200_000
_PART_OPERATIONS = 6000  # So many in balls take as long as the series of one node does.
_MOST_POINTS = 4000
_SHORT_KET = 64


class Outcome:
    """A state of one mode. A subclass gives at least its `probability` and its `series`."""

    outputs = 1

    @property
    def probability(self) -> arb:
        raise NotImplementedError

    @property
    def series(self) -> Series:
        """The Wigner function, in a lower triangular frame."""
        raise NotImplementedError

    @property
    def series_nanoseconds(self) -> float:
        """The rough time that `series` takes."""
        return 0

    @property
    def purity(self) -> float:
        return min((2 * math.pi) ** self.outputs * norm(self.series.coefficients) ** 2, 1.0)

    def wigner(self, q: Array, p: Array) -> Array:
        return self.series(np.hstack([q, p]))

    def characteristic(self, alpha: Array) -> Array:
        """⟨D(α)⟩."""
        return self.series.fourier(np.sqrt(2) * np.hstack([alpha.imag, -alpha.real]))

    def husimi(self, alpha: Array) -> Array:
        """⟨α|ρ|α⟩ / π for each output."""
        return np.maximum(self.series.husimi(np.hstack([alpha.real, alpha.imag])), 0)

    def marginal(self, x: Array, angles: Array) -> Array:
        """The density of q cos(angle) + p sin(angle). ``angles`` has the shape of ``x``."""
        return np.maximum(self.series.marginal(x[:, 0], angles[:, 0]), 0)

    def density_matrix(self, shape: Pattern) -> Array:
        """The leading block of ρ, with the kets' axes and then the bras'."""
        return PositionKernel(self.series, shape[0]).density_matrix()

    def prefers_means(self, cutoff: int) -> bool:
        """Whether it can take the means of a few Gaussians, and that beats ρ to this cutoff."""
        return False

    def mean_photon_number(self) -> float:
        units = np.eye(self.outputs, dtype=int).tolist()
        return self.mean(operators.moments({(*unit, *unit): 1 for unit in units})).real

    def overlap(self, other: Projection) -> float | None:
        """tr ρσ with what ``other`` heralds, if that can be had without a Fock basis."""
        return None

    def mean(self, observable: Observable) -> complex:
        """The mean of an operator whose entries are exact."""
        return self.function_of_means(lambda _: [observable], lambda values, _: values[0])

    def function_of_means(self, observables: Observables, formula: Formula) -> complex:
        """``formula`` of the operators' means, within the tolerance times max(1, its size)."""
        values, errors = zip(*map(self._mean_and_error, observables(DOUBLES)), strict=True)
        result, error = means.propagated(formula, list(values), errors, DOUBLES)
        if not error <= limits.TOLERANCE * max(1, abs(result)):
            raise SymheraldError(
                f"this value is near {result:.3g}, but this state's Wigner function does not fix "
                f"it to {limits.TOLERANCE:g}; use density_matrix or characteristic"
            )
        return complex(result)

    def _mean_and_error(self, observable: Observable) -> tuple[complex, float]:
        """For a polynomial, a displacement or a parity: those whose Weyl symbols are simple."""
        polynomial, matrix, (vector, *further), (constant, *_) = observable
        if not further and matrix == operators.coupling(0) and not any(vector):
            value, error = self.series.integral(*_weyl_symbol(polynomial))
            return value * np.exp(constant), error * abs(np.exp(constant))
        alpha = np.array([vector[:1]], complex)
        if observable == operators.displacement([vector[0]], DOUBLES):
            return self.characteristic(alpha)[0], _ROUNDING
        if observable == operators.window([vector[0] / 2], 2, DOUBLES):
            point = alpha / np.sqrt(2)
            return math.pi * self.wigner(point.real, point.imag)[0], _ROUNDING
        raise SymheraldError("this figure is not available for this state; use density_matrix")


def _weyl_symbol(polynomial: dict[Powers, Scalar]) -> tuple[Callable[[Array, Array], Array], int]:
    """The function of (q, p) whose mean over W is that of this polynomial, and its degree."""

    def symbol(q: Array, p: Array) -> Array:
        alpha, total = (q + 1j * p) / np.sqrt(2), np.zeros(q.shape, complex)
        for (j, k), coefficient in polynomial.items():
            for pairs in range(min(j, k) + 1):
                ways = math.comb(j, pairs) * np.prod(-np.arange(k, k - pairs, -1) / 2)
                total += coefficient * ways * alpha.conj() ** (j - pairs) * alpha ** (k - pairs)
        return total

    return symbol, max(map(sum, polynomial))


class Projected(Outcome):
    """The sum of a ``projection``'s terms, divided by their ``trace``."""

    def __init__(self, projection: Projection | Mixture, trace: arb) -> None:
        self.projection, self.outputs = projection, len(projection.kept)
        with precision(BITS):
            self.weight = 1 / trace

    @cached_property
    def probability(self) -> arb:
        with precision(BITS):
            return 1 / (self.weight * self.projection.state_trace())

    @cached_property
    def series(self) -> Series:
        """A sum of terms has such a series for one output only."""
        return wigner_series.series_of(self.projection, self.weight)

    @cached_property
    def series_nanoseconds(self) -> float:
        return wigner_series.nanoseconds(self.projection)

    @cached_property
    def is_compact(self) -> bool:
        """Whether there is a `series` of moderate order."""
        return self.series_nanoseconds < math.inf and wigner_series.is_compact(self.projection)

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

    def wigner(self, q: Array, p: Array) -> Array:
        if self._by_series(len(q)):
            return super().wigner(q, p)

        def parity(point: list[Scalar], maths: Maths) -> Observable:
            return operators.window([z / maths.sqrt(maths.number(2)) for z in point], 2, maths)

        return self._at_each(q + 1j * p, parity).real / math.pi**self.outputs

    def characteristic(self, alpha: Array) -> Array:
        if self._by_series(len(alpha)):
            return super().characteristic(alpha)
        return self._at_each(alpha, operators.displacement)

    def husimi(self, alpha: Array) -> Array:
        if self.outputs == 1 and self._by_series(len(alpha)):
            return super().husimi(alpha)
        values = self._at_each(alpha, lambda point, maths: operators.window(point, 1, maths))
        return np.maximum(values.real, 0) / math.pi**self.outputs

    def marginal(self, x: Array, angles: Array) -> Array:
        if self.outputs == 1 and self._by_series(len(x)):
            return super().marginal(x, angles)

        def homodynes(row: list[Scalar], maths: Maths) -> Observable:
            pairs = zip(row[: self.outputs], row[self.outputs :], strict=True)
            return operators.side_by_side([Homodyne(*x, 1)._responses(maths)[0] for x in pairs])

        values = self._at_each(np.hstack([x, angles]), homodynes).real
        return np.maximum(values, 0) / math.pi ** (self.outputs / 2)

    def prefers_means(self, cutoff: int) -> bool:
        return cutoff > _SHORT_KET or self.series_nanoseconds > 5 * means.PIECE_NANOSECONDS

    def overlap(self, other: Projection | Mixture) -> float:
        return means.overlap(self.projection, other)

    def function_of_means(self, observables: Observables, formula: Formula) -> complex:
        return means.function_of_means(self.projection, observables, formula)

    def _by_series(self, points: int) -> bool:
        """Whether the series is the quicker way to so many points."""
        allowed = max(_UNNOTICED_NANOSECONDS, points * self._point_nanoseconds)
        return self.series_nanoseconds <= allowed and self.is_compact

    def _prefers_quadrature(self, cutoff: int) -> bool:
        """Whether that gives ρ more cheaply than Taylor coefficients, which cancel badly."""
        terms = self.projection.terms(BITS)
        degree = max(term.derivatives.degree for term in terms)
        polynomial_terms = min((degree + 1) * (degree + 2) // 2, cutoff**2)
        operations = len(terms) * cutoff**2 * (polynomial_terms + 3)
        is_quick = operations <= max(_FEW_OPERATIONS, _PART_OPERATIONS * self.projection.nodes)
        if is_quick or not self.is_compact:
            return False
        kernel = PositionKernel(self.series, cutoff)
        return kernel.apart or kernel.points <= _MOST_POINTS

    @cached_property
    def _point_nanoseconds(self) -> float:
        return means.nanoseconds(self.projection.terms_for_means(BITS))

    def _at_each(self, rows: Array, operator: Callable[[list[Scalar], Maths], Observable]) -> Array:
        """The mean of the bounded operator that each row describes."""
        work = f"evaluating {self.projection.name} at {limits.amount(len(rows))} points"
        limits.afford(work, "use a coarser grid", nanoseconds=len(rows) * self._point_nanoseconds)

        def at(batch: list[list[complex]]) -> list[complex]:
            return means.bounded_means(
                self.projection,
                lambda maths: [operator([*map(maths.number, row)], maths) for row in batch],
            )

        size = math.ceil(_PIECES_AT_ONCE * means.PIECE_NANOSECONDS / self._point_nanoseconds)
        starts = paced(range(0, len(rows), size), "evaluating")
        values = [value for start in starts for value in at(rows[start : start + size].tolist())]
        return np.array(values, complex)
