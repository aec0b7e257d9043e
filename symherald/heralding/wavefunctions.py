"""A projected ket in the position basis, as a series of orthonormal Hermite functions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import limits
from ..arguments import Array
from ..numeric.balls import Scaled, precision
from ..numeric.certifying import certify
from ..numeric.oscillator import hermite_series
from .bargmann import Split, doubles, inverse_root
from .projections import BITS, Projection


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
    def of(projection: Projection, weight: Any, view: Callable[[Split], Split]) -> Wavefunction:
        """The wavefunction of ``weight`` times the projection, its blocks seen through ``view``."""
        job, basis = projection.expansion(lambda split: _arguments(view(split)))
        raw = certify(job)
        with precision(BITS):
            split = view(projection.split())
            sigma, stretch = map(doubles, _shape(split))
            scale = Scaled.from_balls([weight / split.frame.vacuum])
            centre = np.sqrt(2) * doubles(split.frame.displacement)[:, 0]
        # The Gaussian's own phase is that of det(I + A)^(−1/2), continued from A = 0.
        phase = np.exp(-0.5j * np.angle(1 + np.linalg.eigvals(doubles(split.a_h))).sum())
        coefficients = (raw * scale).doubles() * phase
        return Wavefunction(
            basis.powers, coefficients, stretch.real, sigma.imag, centre.real, centre.imag
        )

    def __call__(self, points: Array) -> Array:
        afford_points(len(points), self.powers.size + 20 * self.powers.max())
        y = np.clip(points - self.q0, -1e100, 1e100)
        angle = (y + self.q0 / 2) @ self.p0 - np.einsum("pi,ij,pj->p", y, self.chirp, y) / 2
        series = hermite_series(y @ self.stretch, self.powers, self.coefficients)
        return series * np.exp(1j * angle) * np.sqrt(np.linalg.det(self.stretch))


def afford_points(points: int, operations: int) -> None:
    """Refuse to evaluate a function at too many points."""
    work = f"evaluating at {limits.amount(points)} points"
    limits.afford(
        work, "use a coarser grid", size=points * 128, nanoseconds=points * int(operations) * 2
    )


def _shape(split: Split) -> tuple[Any, Any]:
    """Σ, where the Gaussian is exp(−½ xᵀΣ x), and G = (Re Σ)^(1/2)."""
    sigma = (1 - split.a_h) * (1 + split.a_h).inv()
    real = (sigma + sigma.conjugate()) / 2
    return sigma, real * inverse_root(real)


def _arguments(split: Split) -> tuple[list[Any], list[Any], list[Any]]:
    # Of all the roots of W⁻¹, this one makes each raising operator act on one real coordinate.
    root = _shape(split)[1] * (1 + split.a_h.conjugate()) * split.frame.w_inverse
    return split.core_arguments(root)
