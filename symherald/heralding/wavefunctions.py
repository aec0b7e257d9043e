"""A projected ket in the position basis, as a series of orthonormal Hermite functions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from flint import acb, acb_mat

from ..arguments import Array
from ..numeric.balls import BITS, Scaled, at_any_precision, precision
from ..numeric.certifying import certify
from ..numeric.expansions import Arguments
from ..numeric.oscillator import hermite_series
from .amplitudes import polynomial_job
from .bargmann import Split, balls, doubles, inverse_root
from .projections import Ket, Projection
from .series import afford_points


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
        afford_points(len(points), self.powers.size + 20 * self.powers.max())
        y = points - self.q0
        angle = (y + self.q0 / 2) @ self.p0 - np.einsum("pi,ij,pj->p", y, self.chirp, y) / 2
        series = hermite_series(y @ self.stretch, self.powers, self.coefficients)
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
