"""A heralded ket, normalised: a Gaussian gate on a finite core, and its wavefunction."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from flint import acb, acb_mat, arb

from .. import limits
from ..arguments import Array
from ..caching import cached_property
from ..errors import SymheraldError
from ..numeric.balls import BITS, Scaled, at_any_precision, norm, precision
from ..numeric.certifying import Job, certify
from ..numeric.expansions import Arguments
from ..numeric.indexing import Monomials
from ..numeric.oscillator import fock_wigner
from ..numeric.pacing import paced
from ..patterns import Pattern
from .amplitudes import amplitudes, polynomial_job
from .bargmann import Split, balls, doubles, inverse_root
from .outcomes import Projected
from .projections import Ket, Projection
from .series import Series, at_points, hermite_sum

_WAVEFUNCTION_NANOSECONDS = 2e6


def core_job(projection: Projection) -> tuple[Job, Monomials]:
    """The job that finds the core, up to a factor, and the photon numbers of its entries."""
    outputs = len(projection.kept)
    return polynomial_job(projection.name, projection.ket, outputs, Split.core_arguments)


class Pure(Projected):
    """D(d) S Σ c_l |l⟩, as in Eq. (120) of the paper: ``amplitude`` times the projection's ket.

    The first entry of the highest photon number in the `core` is real and positive.
    """

    projection: Projection
    purity = 1.0

    def __init__(self, projection: Projection, raw_core: Scaled, basis: Monomials) -> None:
        self.basis, degrees = basis, basis.powers.sum(axis=1)
        self.rank = int(degrees[np.abs(raw_core.value) > raw_core.error].max())
        highest = np.flatnonzero(degrees == self.rank)
        first = highest[np.abs(raw_core[highest].unit()) > 1e-6][0]
        phase = complex(abs(raw_core.value[first]) / raw_core.value[first])
        values, _, exponent = raw_core.aligned
        length = norm(values)
        self.core = np.where(degrees <= self.rank, values * (phase / length), 0)
        self.core[first] = abs(self.core[first])
        with precision(BITS):
            split = projection.ket(BITS).split
            size = split.scale * length * arb((1, exponent))
            self.amplitude = split.frame.vacuum * phase / size
            self.displacement = doubles(split.frame.displacement)[:, 0]
            super().__init__(projection, trace=abs(self.amplitude) ** -2)

    @cached_property
    def bogoliubov(self) -> tuple[Array, Array]:
        """(u, v) with S† a S = u·a + v·a†."""
        with precision(BITS):
            a = self.projection.ket(BITS).split.a_h
            u = inverse_root(1 - a * a.conjugate())
            return doubles(u), doubles(a * u.conjugate())

    @cached_property
    def wavefunction(self) -> Callable[[Array], Array]:
        return self._wavefunction(np.zeros(self.outputs))

    def ket(self, shape: Pattern) -> Array:
        """The leading Fock amplitudes, with an axis for each output."""
        name = f"{self.projection.name} at cutoff {max(shape)}"
        return amplitudes(name, lambda bits: [self.projection.ket(bits)], self.amplitude, shape)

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
            rows = which.ravel() == k
            values[rows] = np.abs(self._wavefunction(views[k])(x[rows])) ** 2
        return values

    @property
    def series_nanoseconds(self) -> float:
        return 20.0 * self.rank**4 if self.outputs == 1 else math.inf

    @property
    def is_compact(self) -> bool:
        return self.outputs == 1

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
        """‖(d + u·a + v·a†) c‖², from ⟨a⟩, ⟨a†a⟩ and ⟨aa⟩ of the core c."""
        (u, v), c = self.bogoliubov, self.core
        lowered = self._lower(c)
        first, number = lowered @ c.conj(), lowered.conj() @ lowered.T
        second = np.array([self._lower(row) @ c.conj() for row in lowered])
        quadratic = (
            np.vdot(u, u @ number.T) + np.vdot(v, v @ number + v) + 2 * np.vdot(v, u @ second)
        )
        d = self.displacement
        return float((quadratic + np.vdot(d, d + 2 * (u @ first + v @ first.conj()))).real)

    def core_arguments(self) -> tuple[Array, Array, Array]:
        """g, C and the couplings k of one output's core H(g + k t, C)."""
        with precision(BITS):
            arguments = self.projection.ket(BITS).split.core_arguments()
        g, c, k = (np.array(x, complex) for x in arguments)
        return g, c.reshape(len(g), len(g)), k

    def ratio_arguments(self, wanted: str) -> tuple[Array, Array]:
        """The μ and f of Eqs. (68) and (69) of the paper, for one output."""
        g, c, k = self.core_arguments()
        counts = np.array(self.projection.ket(BITS).derivatives.counts)
        idle = (k == 0) & (counts == 0)  # No ratio depends on these.
        with np.errstate(all="ignore"):
            scale = np.where(idle, 0, 1 / k)
            mu, f = g * scale, (c * np.outer(scale, scale)).conj()
        if not (np.isfinite(mu).all() and np.isfinite(f).all()):
            raise SymheraldError(
                f"{wanted} divides by kappa = {k.conj()}, which vanishes for a detector that is "
                "not coupled to the output; use core, which has a lower rank here"
            )
        return mu, (f + f.T) / 2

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
        roots = np.sqrt(self.basis.powers[term, mode])
        rows[mode, self.basis.lower[term, mode]] = roots * vector[term]
        return rows

    def _wavefunction(self, angles: Array) -> Callable[[Array], Array]:
        """ψ over the quadratures at these angles. With y = x − q₀, and Σ and G of `_shape`,

        ψ(x) = √det G · Σ_l c_l Π_i ⟨(G y)_i|l_i⟩ · exp(−½i yᵀ·Im Σ·y + i p₀·(y + q₀/2)).
        """

        @at_any_precision
        def rotated(bits: int) -> Ket:
            split, derivatives = self.projection.ket(bits)
            turn = balls(np.eye(self.outputs))
            for k, angle in enumerate(angles.tolist()):
                turn[k, k] = acb(0, -angle).exp()
            return Ket(split.substituted(turn), derivatives)

        job, basis = polynomial_job(self.projection.name, rotated, self.outputs, _in_position)
        with precision(BITS):
            split = rotated(BITS).split
            sigma, stretch = map(doubles, _shape(split))
            scale = Scaled.from_balls([self.amplitude * split.scale / split.frame.vacuum])
            centre = np.sqrt(2) * doubles(split.frame.displacement)[:, 0]
        # The Gaussian's own phase is that of det(I + A)^(−1/2), continued from A = 0.
        phase = np.exp(-0.5j * np.angle(1 + np.linalg.eigvals(doubles(split.a_h))).sum())
        c = (certify(job) * scale).doubles() * phase * np.sqrt(np.linalg.det(stretch.real))
        q0, p0, powers = centre.real, centre.imag, basis.powers

        def wavefunction(x: Array) -> Array:
            y = x - q0
            angle = (y + q0 / 2) @ p0 - np.einsum("pi,ij,pj->p", y, sigma.imag, y) / 2
            return hermite_sum(y @ stretch.real, powers, c) * np.exp(1j * angle)

        return wavefunction


def _shape(split: Split) -> tuple[acb_mat, acb_mat]:
    """Σ, where the Gaussian is exp(−½ xᵀΣ x), and G = (Re Σ)^(1/2)."""
    sigma = (1 - split.a_h) * (1 + split.a_h).inv()
    real = (sigma + sigma.conjugate()) / 2
    return sigma, real * inverse_root(real)


def _in_position(split: Split) -> Arguments:
    """The core for that root of W⁻¹ which makes each a† act on one real coordinate."""
    root = _shape(split)[1] * (1 + split.a_h.conjugate()) * split.frame.w_inverse
    return split.core_arguments(root)
