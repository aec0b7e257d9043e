"""A heralded ket, normalised: a Gaussian gate on a finite core, and its wavefunction."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from flint import acb, acb_mat, arb

from .. import limits
from ..arguments import Array
from ..caching import cached_property
from ..numeric.balls import BITS, Scaled, at_any_precision, norm, precision
from ..numeric.certifying import Job, certify
from ..numeric.expansions import Arguments
from ..numeric.indexing import Monomials
from ..numeric.oscillator import fock_wigner, hermite_series
from ..numeric.pacing import paced
from ..patterns import Pattern
from . import bargmann
from .amplitudes import amplitudes, polynomial_job
from .bargmann import Split, balls, doubles, inverse_root
from .outcomes import Projected
from .projections import Ket, Projection
from .series import Series, at_points

_WAVEFUNCTION_NANOSECONDS = 2e6


def core_job(projection: Projection) -> tuple[Job, Monomials]:
    """The job that finds the core, up to a factor, and the photon numbers of its entries."""
    return polynomial_job(
        projection.name, projection.ket, len(projection.kept), bargmann.Split.core_arguments
    )


class Pure(Projected):
    """D(d) S Σ c_l |l⟩, which is ``weight`` times the projection's ket (eq:mmode-output)."""

    projection: Projection
    purity = 1.0

    def __init__(self, projection: Projection, raw_core: Scaled, basis: Monomials) -> None:
        self.basis = basis
        degrees = basis.powers.sum(axis=1)
        self.rank = int(degrees[np.abs(raw_core.value) > raw_core.error].max())
        leading = raw_core[degrees == self.rank].unit()
        first = np.flatnonzero(np.abs(leading) > 1e-6)[0]
        phase = complex(abs(leading[first]) / leading[first])
        values, _, top = raw_core.aligned
        self.core = np.where(degrees <= self.rank, values * (phase / norm(values)), 0)
        anchor = np.flatnonzero(degrees == self.rank)[first]
        self.core[anchor] = abs(self.core[anchor])
        with precision(BITS):
            split = projection.ket(BITS).split
            length = norm(values) * arb((1, top))
            self.weight = split.frame.vacuum * acb(phase) / (length * split.scale)
            self.displacement = doubles(split.frame.displacement)[:, 0]
            trace = abs(self.weight) ** -2
        super().__init__(projection, trace)

    @cached_property
    def bogoliubov(self) -> tuple[Array, Array]:
        """(u, v) with S† a S = u·a + v·a†."""
        with precision(BITS):
            a = self.projection.ket(BITS).split.a_h
            u = inverse_root(1 - a * a.conjugate())
            return doubles(u), doubles(a * u.conjugate())

    @cached_property
    def wavefunction(self) -> Wavefunction:
        return Wavefunction.of(self.projection, self.weight, np.zeros(len(self.displacement)))

    def ket(self, shape: Pattern) -> Array:
        """The leading Fock amplitudes, with an axis for each output."""
        name = f"{self.projection.name} at cutoff {max(shape)}"
        return amplitudes(name, lambda bits: [self.projection.ket(bits)], self.weight, shape)

    def density_matrix(self, shape: Pattern) -> Array:
        ket = self.ket(shape)
        return np.multiply.outer(ket, ket.conj())

    def wigner(self, q: Array, p: Array) -> Array:
        u, v = self.bogoliubov
        shifted = (q + 1j * p) / np.sqrt(2) - self.displacement
        return self._core_wigner(shifted @ u.T - shifted.conj() @ v.T)

    def marginal(self, x: Array, angles: Array) -> Array:
        """From a wavefunction for each distinct row of angles, unless they are many."""
        views, which = angles[:1], np.zeros(len(x), int)
        if (angles != views).any():
            views, which = np.unique(angles, axis=0, return_inverse=True)
        nanoseconds = len(views) * _WAVEFUNCTION_NANOSECONDS
        if len(views) > 1 and (self.outputs > 1 or self.series_nanoseconds < nanoseconds):
            return super().marginal(x, angles)
        limits.afford("these marginals", "use fewer angles", nanoseconds=nanoseconds)
        values = np.empty(len(x))
        for k in paced(range(len(views)), "evaluating"):
            wavefunction = Wavefunction.of(self.projection, self.weight, views[k])
            rows = which.ravel() == k
            values[rows] = np.abs(wavefunction(x[rows])) ** 2
        return values

    @property
    def series_nanoseconds(self) -> float:
        return 20.0 * self.rank**4 if len(self.displacement) == 1 else math.inf

    @cached_property
    def series(self) -> Series:
        """The Wigner function of one output, in the frame where it is that of the core."""
        u, v = (complex(matrix[0, 0]) for matrix in self.bogoliubov)
        d = complex(self.displacement[0])
        centre = np.sqrt(2) * np.array([d.real, d.imag])
        gate = np.array([[(u + v).real, (v - u).imag], [(u + v).imag, (u - v).real]])
        core = Series.sampled(
            lambda r: self._core_wigner((r[:, :1] + 1j * r[:, 1:]) / np.sqrt(2)),
            centre=np.zeros(2),
            frame=np.eye(2) / np.sqrt(2),
            orders=2 * self.rank + 1,
        )
        return Series(centre, gate @ core.frame, core.powers, core.coefficients)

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

    def _core_wigner(self, points: Array) -> Array:
        kept = np.abs(self.core) > 1e-16 / len(self.core)
        powers = self.basis.powers[kept]
        operations = powers.size * len(powers) + 2 * powers.shape[1] * powers.max() ** 2
        return at_points(
            lambda rows: fock_wigner(rows, powers, self.core[kept]), points, operations
        )

    def _lower(self, vector: Array) -> Array:
        """a_j applied to a vector in the basis, one row for each mode j."""
        rows = np.zeros((self.basis.lower.shape[1], len(vector)), complex)
        term, mode = np.nonzero(self.basis.lower >= 0)
        rows[mode, self.basis.lower[term, mode]] = (
            np.sqrt(self.basis.powers[term, mode]) * vector[term]
        )
        return rows


@dataclass(frozen=True)
class Wavefunction:
    """ψ(x) = √det G · Σ c_l Π ⟨(G y)_i|l_i⟩ · exp(−½i yᵀ·chirp·y + i p₀·(y + q₀/2)), y = x − q₀."""

    powers: Array
    coefficients: Array
    stretch: Array
    chirp: Array
    q0: Array
    p0: Array

    @staticmethod
    def of(projection: Projection, weight: acb, angles: Array) -> Wavefunction:
        """That of ``weight`` times the ket, over the quadratures at these angles."""

        @at_any_precision
        def rotated(bits: int) -> Ket:
            split, derivatives = projection.ket(bits)
            turn = balls(np.eye(len(angles)))
            for k, angle in enumerate(angles.tolist()):
                turn[k, k] = acb(0, -angle).exp()
            return Ket(split.substituted(turn), derivatives)

        job, basis = polynomial_job(projection.name, rotated, len(angles), _arguments)
        raw = certify(job)
        with precision(BITS):
            split = rotated(BITS).split
            sigma, stretch = map(doubles, _shape(split))
            scale = Scaled.from_balls([weight * split.scale / split.frame.vacuum])
            centre = np.sqrt(2) * doubles(split.frame.displacement)[:, 0]
        # The Gaussian's own phase is that of det(I + A)^(−1/2), continued from A = 0.
        phase = np.exp(-0.5j * np.angle(1 + np.linalg.eigvals(doubles(split.a_h))).sum())
        coefficients = (raw * scale).doubles() * phase
        return Wavefunction(
            powers=basis.powers,
            coefficients=coefficients,
            stretch=stretch.real,
            chirp=sigma.imag,
            q0=centre.real,
            p0=centre.imag,
        )

    def __call__(self, points: Array) -> Array:
        y = points - self.q0
        angle = (y + self.q0 / 2) @ self.p0 - np.einsum("pi,ij,pj->p", y, self.chirp, y) / 2
        series = at_points(
            lambda rows: hermite_series(rows, self.powers, self.coefficients),
            y @ self.stretch,
            operations=self.powers.size + 20 * self.powers.max(),
        )
        return series * np.exp(1j * angle) * np.sqrt(np.linalg.det(self.stretch))


def _shape(split: Split) -> tuple[acb_mat, acb_mat]:
    """Σ, where the Gaussian is exp(−½ xᵀΣ x), and G = (Re Σ)^(1/2)."""
    sigma = (1 - split.a_h) * (1 + split.a_h).inv()
    real = (sigma + sigma.conjugate()) / 2
    return sigma, real * inverse_root(real)


def _arguments(split: Split) -> Arguments:
    # Of all the roots of W⁻¹, this one makes each raising operator act on one real coordinate.
    root = _shape(split)[1] * (1 + split.a_h.conjugate()) * split.frame.w_inverse
    return split.core_arguments(root)
