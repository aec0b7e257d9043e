"""Kets after a displacement and a squeezing, through their wavefunctions.

Overlaps are integrals of smooth, quickly decaying wavefunctions, for which the trapezoid rule is
exact to rounding once it resolves their bandwidth.
"""

import cmath
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arguments import Array
from ..errors import SymheraldError
from ..numeric.oscillator import hermite_table

TAIL = 1e-14
"""Amplitudes below this are rounding, and a target of infinite support ends where they begin."""

_TABLE_ENTRIES = 2**21


def radius(orders: int) -> float:
    """The distance from the origin in q and p beyond which these Fock states are below `TAIL`."""
    return math.sqrt(2 * orders) + 8


class GatedBasis(NamedTuple):
    """⟨q_j|D(d) S(ζ)|n⟩ = envelope[j] · table[j, n] · phases[n], with a real ``table``."""

    envelope: Array
    table: Array
    phases: Array

    def wavefunction(self, core: Array) -> Array:
        """The values of Σ core[n] |n⟩ after the gates. Further axes of ``core`` are kept."""
        return (_times(self.table, (core.T * self.phases).T).T * self.envelope).T

    def overlaps(self, values: Array) -> Array:
        """Σ_j ⟨n|S† D†|q_j⟩ values[j] for each n."""
        return _times(self.table.T, self.envelope.conj() * values) * self.phases.conj()


def gated_basis(q: Array, orders: int, zeta: complex, d: complex) -> GatedBasis:
    """The first ``orders`` Fock states after D(d) S(ζ), at the points ``q``."""
    a = bargmann_entry(zeta)
    sigma, y = (1 - a) / (1 + a), q - math.sqrt(2) * d.real
    return GatedBasis(
        envelope=np.exp(0.5j * (math.sqrt(2) * d.imag * (y + q) - sigma.imag * y**2)),
        table=hermite_table(y * math.sqrt(sigma.real), orders),
        phases=np.exp(-1j * cmath.phase(1 + a) * (np.arange(orders) + 0.5)) * sigma.real**0.25,
    )


def bargmann_entry(zeta: complex) -> complex:
    """The A of S(ζ)|0⟩."""
    return -cmath.rect(math.tanh(abs(zeta)), cmath.phase(zeta))


def stretches(zeta: complex) -> tuple[float, float]:
    """The factors by which S(ζ) widens a Fock state in q and in p."""
    a = bargmann_entry(zeta)
    return abs(1 + a) * math.cosh(abs(zeta)), abs(1 - a) * math.cosh(abs(zeta))


def after_gates(core: Array, zeta: complex, d: complex) -> Array:
    """D(d) S(ζ) Σ core[n] |n⟩ in the Fock basis. Further axes of ``core`` are kept."""
    return fock_amplitudes(
        lambda q: gated_basis(q, len(core), zeta, d).wavefunction(core),
        centre=math.sqrt(2) * d.real,
        half_width=stretches(zeta)[0] * radius(len(core)),
        extent=math.exp(abs(zeta)) * radius(len(core)) + math.sqrt(2) * abs(d),
        kets=core[0].size,
    )


def fock_amplitudes(
    wavefunction: Callable[[Array], Array],
    *,
    centre: float = 0,
    half_width: float,
    extent: float,
    kets: int = 1,
) -> Array:
    """The amplitudes of a normalised ``wavefunction``, or of so many ``kets`` along further axes.

    It vanishes beyond ``centre`` ± ``half_width`` in q, and beyond ``extent`` in phase space.
    """
    orders = int(extent**2 / 2)
    if orders > limits.CUTOFF or orders * kets > limits.AMPLITUDES:
        raise SymheraldError(
            f"making the target takes {limits.amount(orders)} Fock states in a mode and "
            f"{limits.amount(orders * kets)} in all, past the limits of {limits.CUTOFF:,} and "
            f"{limits.AMPLITUDES:,}; make it smaller, or squeeze and displace it less"
        )
    step = math.pi / (extent + 4)
    last = math.ceil(half_width / step)
    q = centre + step * np.arange(-last, last + 1)
    pieces = np.array_split(q, 1 + len(q) * orders // _TABLE_ENTRIES)
    ket = step * sum(_times(hermite_table(x, orders).T, wavefunction(x)) for x in pieces)
    return without_noise(np.asarray(ket))


def without_noise(ket: Array) -> Array:
    """``ket`` without real or imaginary parts below `TAIL`, so that its symmetries are exact."""
    parts = np.array(ket, complex, order="C").view(float)
    return np.where(np.abs(parts) > TAIL, parts, 0).view(complex)


def _times(real_matrix: Array, values: Array) -> Array:
    """A product along the first axis of ``values``, with no complex copy of the matrix."""
    parts = np.ascontiguousarray(values, complex).reshape(len(values), -1).view(float)
    return real_matrix.dot(parts).view(complex).reshape(-1, *values.shape[1:])
