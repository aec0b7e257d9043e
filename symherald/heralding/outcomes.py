"""The normalised state that a possible pattern heralds: one class for pure, one for mixed."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
import scipy.special
from flint import acb, arb

from ..arguments import Array
from ..indexing import Monomials
from ..numeric.balls import Scaled, norm, precision
from ..numeric.certifying import SHARE, certify
from ..numeric.oscillator import fock_wigner, hermite_table
from .bargmann import Split, doubles, inverse_root, trace_of
from .projections import BITS, Projection, core_arguments
from .wavefunctions import Wavefunction, afford_points


def _factorials(projection: Projection) -> Any:
    return math.prod(arb.fac_ui(n) for n in projection.counts)


def _traced(split: Split) -> tuple[list[Any], list[Any], list[Any]]:
    return split.normally_ordered().arguments()


def outcome_of(projection: Projection) -> Pure | Mixed | None:
    """The heralded state, or None if the pattern cannot occur."""
    if not projection.operator:
        raw = projection.unless_impossible(lambda p: p.expansion(core_arguments)[0])
        return Pure(projection, raw) if raw else None
    raw = projection.unless_impossible(lambda p: p.expansion(_traced, degree=0)[0])
    return Mixed(projection, raw) if raw and raw.value[0].real > 0 else None


class Pure:
    """D(d) S Σ c_l |l⟩, which is ``weight`` times the projection."""

    purity = 1.0

    def __init__(self, projection: Projection, raw: Scaled) -> None:
        self.projection = projection
        self.basis: Monomials = projection.basis()
        degrees = self.basis.powers.sum(axis=1)
        self.rank = int(degrees[np.abs(raw.value) > raw.error].max())
        leading = raw[degrees == self.rank].unit()
        first = np.flatnonzero(np.abs(leading) > 1e-6)[0]
        phase = complex(abs(leading[first]) / leading[first])
        values, _, top = raw.aligned
        self.core = np.where(degrees <= self.rank, values * (phase / norm(values)), 0)
        anchor = np.flatnonzero(degrees == self.rank)[first]
        self.core[anchor] = abs(self.core[anchor])
        with precision(BITS):
            frame = projection.split().frame
            self.weight = frame.vacuum * acb(phase) / (norm(values) * arb((1, top)))
            self.displacement = doubles(frame.displacement)[:, 0]

    @functools.cached_property
    def probability(self) -> Any:
        with precision(BITS):
            return abs(self.weight) ** -2 / (_factorials(self.projection) * self.projection.total())

    @functools.cached_property
    def bogoliubov(self) -> tuple[Array, Array]:
        """(u, v) with S† a S = u·a + v·a†."""
        with precision(BITS):
            a = self.projection.split().a_h
            u = inverse_root(1 - a * a.conjugate())
            return doubles(u), doubles(a * u.conjugate())

    @functools.cached_property
    def wavefunction(self) -> Wavefunction:
        return Wavefunction.of(self.projection, self.weight, lambda split: split)

    def density_matrix(self, cutoff: int) -> Array:
        ket = self.projection.fock(cutoff, self.weight)
        return np.multiply.outer(ket, ket.conj())

    def fidelity(self, target: Array) -> float:
        ket = self.projection.fock(max(target.shape), self.weight)
        return float(abs(np.vdot(target, ket[tuple(map(slice, target.shape))])) ** 2)

    def wigner(self, q: Array, p: Array) -> Array:
        u, v = self.bogoliubov
        shifted = np.clip(q, -1e100, 1e100) + 1j * np.clip(p, -1e100, 1e100)
        shifted = shifted / np.sqrt(2) - self.displacement
        return self._core_wigner(shifted @ u.T - shifted.conj() @ v.T)

    def _core_wigner(self, points: Array) -> Array:
        kept = np.abs(self.core) > 1e-16 / len(self.core)
        powers = self.basis.powers[kept]
        afford_points(
            len(points), powers.size * len(powers) + 2 * powers.shape[1] * powers.max() ** 2
        )
        return fock_wigner(points, powers, self.core[kept])

    def wigner_series(self) -> Array:
        """For one output, the Wigner function in Hermite functions, up to a Gaussian gate."""
        nodes, _ = scipy.special.roots_hermite(2 * self.rank + 1)
        table = hermite_table(nodes, len(nodes))
        quadrature = table / (table**2).sum(axis=1, keepdims=True)
        values = self._core_wigner((nodes[:, None] + 1j * nodes).reshape(-1, 1) / 2)
        return quadrature.T @ values.reshape(len(nodes), -1) @ quadrature

    def mean_photon_number(self) -> float:
        (u, v), c = self.bogoliubov, self.core
        lowered = self._lower(c)
        first, number = lowered @ c.conj(), lowered.conj() @ lowered.T
        second = np.array([self._lower(row) @ c.conj() for row in lowered])
        quadratic = (
            np.vdot(u, u @ number.T) + np.vdot(v, v @ number + v) + 2 * np.vdot(v, u @ second)
        )
        d = self.displacement
        return float((quadratic + np.vdot(d, d + 2 * (u @ first + v @ first.conj()))).real)

    def _lower(self, vector: Array) -> Array:
        """a_j applied to a vector in the basis, one row for each mode j."""
        rows = np.zeros((self.basis.lower.shape[1], len(vector)), complex)
        term, mode = np.nonzero(self.basis.lower >= 0)
        rows[mode, self.basis.lower[term, mode]] = (
            np.sqrt(self.basis.powers[term, mode]) * vector[term]
        )
        return rows


class Mixed:
    """A density operator, which is ``weight`` times the projection."""

    def __init__(self, projection: Projection, raw: Scaled) -> None:
        self.projection = projection
        with precision(BITS):
            split = projection.split()
            hafnian = arb(raw.value[0].real) * arb((1, int(raw.exponent[0])))
            self.weight = 1 / (hafnian * trace_of(split.a_h, split.b_h))
            self.probability = 1 / (self.weight * _factorials(projection) * projection.total())

    @functools.cached_property
    def _wigner(self) -> Wavefunction:
        return Wavefunction.of(self.projection, self.weight, Split.in_quadratures)

    @property
    def purity(self) -> float:
        return min(norm(self._wigner.coefficients) ** 2, 1.0)

    def density_matrix(self, cutoff: int) -> Array:
        rho = self.projection.fock(cutoff, self.weight)
        flat = rho.reshape(cutoff ** len(self.projection.kept), -1)
        return ((flat + flat.conj().T) / 2).reshape(rho.shape)

    def fidelity(self, target: Array) -> float:
        rho = self.projection.fock(max(target.shape), self.weight)[
            tuple(map(slice, target.shape * 2))
        ]
        return float(np.vdot(target, rho.reshape(target.size, -1) @ target.ravel()).real)

    def wigner(self, q: Array, p: Array) -> Array:
        points = np.sqrt(2) * np.clip(np.hstack([q, p]), -1e100, 1e100)
        return self._wigner(points).real / np.pi ** (q.shape[1] / 2)

    def wigner_series(self) -> Array:
        """For one output, the Wigner function in Hermite functions, up to a linear map."""
        series = np.zeros((self._wigner.powers.max() + 1,) * 2)
        series[tuple(self._wigner.powers.T)] = self._wigner.coefficients.real
        return series

    def mean_photon_number(self) -> float:
        """⟨a†a⟩ is the coefficient of z·w in the normally ordered characteristic function."""

        def enough(result: Scaled) -> bool:
            values, errors, _ = result.aligned
            return bool(np.all(errors <= SHARE * (np.abs(values) + abs(values[0]))))

        job, basis = self.projection.expansion(_traced, bound=1, degree=2)
        values, _, _ = certify(job, enough).aligned
        term = {
            tuple(np.flatnonzero(row).tolist()): x / values[0]
            for row, x in zip(basis.powers, values, strict=True)
        }
        with precision(BITS):
            split = self.projection.split().normally_ordered()
        a, b, modes = doubles(split.a_h), doubles(split.b_h)[:, 0], len(self.projection.kept)
        return sum(
            (a[i, j] + b[i] * b[j] + 2 * b[i] * term.get((j,), 0) + term.get((i, j), 0)).real
            for i, j in ((k, k + modes) for k in range(modes))
        )
