"""Targets that are short sums of Gaussians of one width, whose fidelity needs no Fock basis."""

import cmath
import math

import numpy as np

from ..arguments import Array, frozen
from ..numeric.maths import DOUBLES
from ..optics.gates import Gate
from .operators import Peaks

_MOST_CANCELLATION = 1e3
"""The terms of a fidelity may be this much larger than their sum, before rounding would show."""


def superposition(weights: Array, amplitudes: Array, width: float = 1) -> Peaks | None:
    """Σ weights[j] D(amplitudes[j]) S|0⟩, normalised, where S scales q by ``width``.

    There is none if the peaks nearly cancel, as those of a small odd cat do.
    """
    a = (width**2 - 1) / (width**2 + 1)
    b = amplitudes - a * amplitudes.conj()
    c = np.log(weights.astype(complex)) - amplitudes.conj() * b / 2 + math.log(1 - a * a) / 4
    apart = amplitudes - amplitudes[:, None]
    distances = np.hypot(apart.real / width, apart.imag * width)
    overlaps = np.exp(1j * np.outer(amplitudes.conj(), amplitudes).imag - distances**2 / 2)
    squared_norm = (weights.conj() @ overlaps @ weights).real
    if np.abs(weights).sum() ** 2 > _MOST_CANCELLATION * squared_norm:
        return None
    return _peaks(a, b, c - math.log(squared_norm) / 2)


def after(gate: Gate, peaks: Peaks) -> Peaks:
    """The peaks after a one-mode unitary ``gate``."""
    action, (a, b, c) = gate.action(DOUBLES), peaks
    if action.shift is not None:
        alpha, back = action.shift[0], action.shift[0].conjugate()
        return _peaks(a, b + alpha - a * back, c + (a * back - alpha - 2 * b) * back / 2)
    u, v = action.u[0][0], 0 if action.v is None else action.v[0][0]
    divisor = v.conjugate() * a + u.conjugate()
    # The vacuum keeps its phase under both gates, and u is real for the squeezer.
    logarithm = cmath.log(divisor) if v else 0
    return _peaks(
        (u * a + v) / divisor, b / divisor, c - (v.conjugate() * b * b / divisor + logarithm) / 2
    )


def _peaks(a: complex, b: Array, c: Array) -> Peaks:
    return Peaks(a=complex(a), b=frozen(b.astype(complex)), c=frozen(c))
