"""States to aim for.

A target of infinite support keeps its Fock amplitudes until those left out have a norm below
1e-14, so that no fidelity is changed by more than rounding.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special

from .. import limits
from ..arguments import Array, choice, finite_real, frozen, integer, real, scalar
from ..codegen import summaries
from ..errors import SymheraldError, invalid
from ..heralding.kets import as_ket, trimmed
from ..numeric.oscillator import hermite_series, hermite_table
from .approximations import best_approximation, fock_amplitudes, gate_basis

__all__ = ["Approximation", "Target", "cat", "fock", "gkp", "noon", "on", "w", "weak_cubic"]

_TAIL = 1e-14
_MOST_ALPHA = 30
_MOST_RANK = 200


def __dir__() -> list[str]:
    return __all__


@dataclass(frozen=True, eq=False, repr=False)
class Target:
    """A ``name``, and normalised Fock ``amplitudes`` with an axis for each mode."""

    name: str
    amplitudes: Array

    @property
    def modes(self) -> int:
        """The number of modes."""
        return self.amplitudes.ndim

    def wavefunction(self, q: Any) -> Array:
        """⟨q|t⟩ at ħ = 1, for one mode."""
        ket, points = self._one_mode("wavefunction"), finite_real("q", q)
        values = hermite_series(points.reshape(-1, 1), np.arange(len(ket))[:, None], ket)
        return values.reshape(points.shape)[()]

    def approximate(self, rank: int) -> Approximation:
        """The D S Σ c_n |n⟩ with n ≤ ``rank`` that has the highest fidelity found; one mode.

        >>> round(cat(2.0).approximate(2).fidelity, 3)
        0.971
        """
        ket = self._one_mode("approximation")
        return Approximation(*best_approximation(ket, integer("rank", rank, 0, _MOST_RANK)))

    def _one_mode(self, wanted: str) -> Array:
        if self.modes != 1:
            raise SymheraldError(
                f"only a one-mode target has a {wanted}; this has {self.modes} modes"
            )
        return self.amplitudes

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.amplitudes, dtype)

    def __repr__(self) -> str:
        return f"<Target {self.name}: {summaries.ket(self.amplitudes)}>"

    def _repr_latex_(self) -> str:
        return f"${summaries.latex_ket(self.amplitudes)}$"


@dataclass(frozen=True, eq=False, repr=False)
class Approximation:
    """D(displacement) S(squeezing) Σ core[n] |n⟩, as in `HeraldedState`, and its fidelity."""

    fidelity: float
    core: Array
    squeezing: complex
    displacement: complex

    def target(self) -> Target:
        """This state as a target of its own."""
        ket = fock_amplitudes(self.core, self.squeezing, self.displacement)
        return _infinite(f"approximation of rank {len(self.core) - 1}", ket)

    def wavefunction(self, q: Any) -> Array:
        """⟨q|ψ⟩ at ħ = 1."""
        points = finite_real("q", q)
        basis = gate_basis(points.ravel(), len(self.core), self.squeezing, self.displacement)
        return (basis @ self.core).reshape(points.shape)

    def __repr__(self) -> str:
        ket = summaries.gated_ket(self.displacement, self.squeezing, self.core)
        return f"<Approximation of fidelity {self.fidelity:.8g}: {ket}>"

    def _repr_latex_(self) -> str:
        ket = summaries.latex_gated_ket(self.displacement, self.squeezing, self.core)
        return rf"${ket},\qquad F = {self.fidelity:.8g}$"


def fock(amplitudes: Any, *, name: str = "Fock superposition") -> Target:
    """Any Fock vector, which is normalised: an array with an axis a mode, or {photons: amplitude}.

    >>> fock({(2, 0): 1, (0, 2): -1})
    <Target Fock superposition: -0.7071|0,2⟩ + 0.7071|2,0⟩>
    """
    if not isinstance(name, str):
        raise invalid("name", "be text", name, "pass a string")
    return Target(name, frozen(trimmed(as_ket(amplitudes, "amplitudes"), 0)))


def cat(alpha: complex, *, parity: str = "even") -> Target:
    """|α⟩ + |−α⟩ if ``parity`` is "even", or |α⟩ − |−α⟩ if it is "odd"."""
    odd = choice("parity", parity, ("even", "odd")) == "odd"
    z = scalar("alpha", alpha)
    if not 0 < abs(z) <= _MOST_ALPHA:
        raise invalid("alpha", f"have 0 < |alpha| ≤ {_MOST_ALPHA}", alpha, "change its size")
    n = np.arange(odd, int(abs(z) ** 2 + 16 * abs(z) + 40), 2)
    logarithms = n * math.log(abs(z)) - scipy.special.gammaln(n + 1) / 2
    ket = np.zeros(n[-1] + 1, complex)
    turns = np.exp(1j * n * np.angle(z)) if z.imag else np.sign(z.real) ** n
    ket[n] = np.exp(logarithms - logarithms.max()) * turns
    return _infinite(f"{parity} cat, alpha = {_short(z)}", ket)


def gkp(delta: float | None = None, *, db: float | None = None, codeword: int = 0) -> Target:
    """The square GKP ``codeword`` 0 or 1, of width ``delta`` or of ``db`` = −20 log₁₀ Δ decibels.

    Its wavefunction is Σ exp[−½πΔ²k² − (q − k√π)²/2Δ²] over the k of the codeword's parity.
    """
    if (delta is None) == (db is None):
        raise invalid("exactly one of delta and db", "be given", (delta, db), "write gkp(0.35)")
    width = real("delta", delta, 0.1, 1) if db is None else 10 ** (-real("db", db, 0, 20) / 20)
    codeword = integer("codeword", codeword, 0, 1)
    orders, reach = int(36 / width**2) + 60, 9 / width + 5
    q = np.arange(-reach, reach, 2 * math.pi / (math.sqrt(2 * orders) + 8 + reach))
    peaks = np.arange(-2 * int(reach / 3), 2 * int(reach / 3) + 1, 2) + codeword
    exponents = (
        math.pi * (width * peaks) ** 2 + ((q[:, None] - peaks * math.sqrt(math.pi)) / width) ** 2
    )
    ket = np.exp(-exponents / 2).sum(axis=1) @ hermite_table(q, orders)
    ket[1::2] = 0
    return _infinite(f"GKP {codeword}, delta = {width:.4g}", ket)


def on(n: int, a: complex = 1) -> Target:
    """The ON state |0⟩ + a|n⟩."""
    n, a = integer("n", n, 1, limits.PHOTONS), scalar("a", a)
    return fock({0: 1, n: a}, name=f"ON, n = {n}, a = {_short(a)}")


def weak_cubic(a: float) -> Target:
    """The weak cubic phase state |0⟩ + i a √(3/2) |1⟩ + i a |3⟩."""
    a = real("a", a)
    return fock([1, 1j * a * math.sqrt(1.5), 0, 1j * a], name=f"weak cubic, a = {a:g}")


def noon(n: int) -> Target:
    """The NOON state |n, 0⟩ + |0, n⟩."""
    n = integer("n", n, 1, limits.PHOTONS)
    return fock({(n, 0): 1, (0, n): 1}, name=f"NOON, n = {n}")


def w(n: int) -> Target:
    """The W state: one photon shared equally among ``n`` modes."""
    n = integer("n", n, 1, int(math.log2(limits.AMPLITUDES)))
    return fock(dict.fromkeys(map(tuple, np.eye(n, dtype=int)), 1), name=f"W, n = {n}")


def _infinite(name: str, ket: Array) -> Target:
    return Target(name, frozen(trimmed(as_ket(ket), _TAIL)))


def _short(z: complex) -> str:
    return f"{z:g}" if z.imag else f"{z.real:g}"
