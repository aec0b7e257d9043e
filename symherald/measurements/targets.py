"""States to aim for.

A target of infinite support keeps its Fock amplitudes until those left out have a norm below
1e-14, so that no fidelity is changed by more than rounding.

A cat's α and phase, Fock amplitudes and the arguments of a target's gates may be SymPy expressions.
The fidelity with such a target is for formulas, evaluators, the explorer and `design`.
"""

from __future__ import annotations

import cmath
import dataclasses
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.special
from numpy.typing import ArrayLike, DTypeLike

from .. import limits
from ..arguments import (
    Array,
    choice,
    complex_or_symbolic,
    finite,
    finite_real,
    frozen,
    integer,
    real,
    real_or_symbolic,
    scalar,
    symbols_in,
)
from ..codegen import summaries
from ..errors import SymheraldError, invalid
from ..numeric.maths import DOUBLES, Scalar
from ..numeric.oscillator import hermite_series
from ..optics.conventions import DECIBELS, without_residue
from ..optics.gates import RANGES, Gate
from . import peaks
from .approximations import best_approximation
from .kets import (
    TAIL,
    after_gates,
    as_ket,
    fock_amplitudes,
    gated_basis,
    photons_of,
    radius,
    trimmed,
)
from .operators import Peaks
from .peaks import Cat, Recipe

__all__ = [
    "Approximation",
    "Target",
    "binomial",
    "cat",
    "cubic_phase",
    "fock",
    "gkp",
    "noon",
    "on",
    "qunaught",
    "w",
    "weak_cubic",
]

Codeword = int | str | Sequence[complex]

_MOST_ALPHA = 100
_LONG_KET = 500  # Gates on a longer one go through its peaks, where it has any.
_MOST_LEGS = 64
_MOST_RANK = 200
_MOST_DB = 20
_PARITIES = {"even": 0, "odd": 1}
_CODEWORDS = {"+": (1, 1), "-": (1, -1), "+i": (1, 1j), "-i": (1, -1j)}


def __dir__() -> list[str]:
    return __all__


@dataclass(frozen=True, eq=False, repr=False)
class Target:
    """A ``name``, and normalised Fock ``amplitudes`` with an axis for each mode."""

    name: str
    amplitudes: Array
    _peaks: Peaks | None = None
    _written: Recipe | None = None

    @property
    def modes(self) -> int:
        """The number of modes."""
        return self._recipe.modes

    @property
    def _recipe(self) -> Recipe:
        return self._written or Recipe(self.amplitudes, peaks=self._peaks)

    def _at(self, point: Mapping[Scalar, complex]) -> Target:
        """With a number for each symbol."""
        return self

    def wavefunction(self, q: ArrayLike) -> Array:
        """⟨q|t⟩ at ħ = 1, for one mode."""
        ket, points = self._one_mode("a wavefunction"), finite_real("q", q)
        values = hermite_series(points.reshape(-1, 1), np.arange(len(ket))[:, None], ket)
        return values.reshape(points.shape)[()]

    def squeeze(self, r: Scalar, phi: Scalar = 0, *, mode: int = 0) -> Target:
        """This target after the gate `GaussianState.squeeze` on ``mode``.

        >>> cat(2.0).squeeze(0.5).name
        'even cat, alpha = 2, squeezed by 0.5'
        """
        r, phi = real_or_symbolic("r", r, *RANGES["r"]), real_or_symbolic("phi", phi)
        change = f"squeezed by {_short(r)}" + (f" at {_short(phi)}" if phi != 0 else "")
        return self._after("squeeze", mode, change, r=r, phi=phi)

    def displace(self, alpha: Scalar, *, mode: int = 0) -> Target:
        """This target after the gate `GaussianState.displace` on ``mode``."""
        alpha = complex_or_symbolic("alpha", alpha)
        if not symbols_in(alpha):
            real("the size of alpha", _size(alpha), 0, limits.AMPLITUDE)
        return self._after("displace", mode, f"displaced by {_short(alpha)}", alpha=alpha)

    def rotate(self, phi: Scalar, *, mode: int = 0) -> Target:
        """This target after the gate `GaussianState.rotate` on ``mode``."""
        phi = real_or_symbolic("phi", phi)
        return self._after("rotate", mode, f"rotated by {_short(phi)}", phi=phi)

    def approximate(self, rank: int) -> Approximation:
        """The D S Σ c_n |n⟩ with n ≤ ``rank`` that has the highest fidelity found; one mode.

        >>> round(cat(2.0).approximate(2).fidelity, 3)
        0.971
        """
        ket = self._one_mode("an approximation")
        return Approximation(*best_approximation(ket, integer("rank", rank, 0, _MOST_RANK)))

    def _after(self, kind: str, mode: int, change: str, **arguments: Scalar) -> Target:
        """The target that a gate makes, whose name ends in this ``change``."""
        mode = integer("mode", mode, 0, self.modes - 1)
        name = f"{self.name}, {change}" if self.modes == 1 else f"{self.name}, mode {mode} {change}"
        recipe = self._recipe._replace(gates=(*self._recipe.gates, Gate(kind, (mode,), arguments)))
        if recipe.has_symbols:
            return SymbolicTarget(name, recipe)
        gate = Gate(kind, (mode,), {key: DOUBLES.number(x) for key, x in arguments.items()})
        moved = None if self._peaks is None else peaks.after(gate, self._peaks)
        if moved is not None and kind == "squeeze" and len(self.amplitudes) > _LONG_KET:
            return _truncated(name, peaks.amplitudes_of(moved), moved, recipe)
        ket = _ket_after(gate, np.moveaxis(self.amplitudes, mode, 0))
        return _truncated(name, np.moveaxis(ket, 0, mode), moved, recipe)

    def _one_mode(self, wanted: str) -> Array:
        if self.modes != 1:
            raise SymheraldError(
                f"only a one-mode target has {wanted}; this has {self.modes} modes"
            )
        return self.amplitudes

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.amplitudes, dtype)

    def __repr__(self) -> str:
        return f"<Target {self.name}: {summaries.ket(self.amplitudes)}>"

    def _repr_latex_(self) -> str:
        return f"${summaries.as_latex(summaries.ket(self.amplitudes))}$"


class SymbolicTarget(Target):
    """A target that holds symbols, and so has no amplitudes until they have values."""

    def __init__(self, name: str, recipe: Recipe) -> None:
        vars(self).update(name=name, _written=recipe)

    @property
    def amplitudes(self) -> Array:  # type: ignore[override]
        remedy = "give numbers, or pass its fidelity to exact, an evaluator, explore or design"
        raise invalid("a target used here", "have no symbols", self.name, remedy)

    def _at(self, point: Mapping[Scalar, complex]) -> Target:
        def number(value: Scalar) -> Scalar:
            return DOUBLES.number(value.subs(point)) if symbols_in(value) else value

        start, gates, start_peaks = self._recipe
        if isinstance(start, Cat):
            alpha, parity, phase, legs = map(number, start)
            target = cat(alpha, parity=parity, phase=phase, legs=legs)
        elif isinstance(start, dict):
            target = fock({n: number(z) for n, z in start.items()})
        else:
            target = Target(self.name, start, start_peaks)
        for kind, (mode,), arguments in gates:
            numbers = {key: number(value) for key, value in arguments.items()}
            target = getattr(target, kind)(**numbers, mode=mode)
        return dataclasses.replace(target, name=self.name)

    def __repr__(self) -> str:
        return f"<Target {self.name}>"

    _repr_latex_ = None  # type: ignore[assignment]


def from_recipe(name: str, recipe: Recipe) -> Target:
    """The target that this recipe makes, with or without symbols."""
    target = SymbolicTarget(name, recipe)
    return target if recipe.has_symbols else target._at({})


@dataclass(frozen=True, eq=False, repr=False)
class Approximation:
    """D(displacement) S(squeezing) Σ core[n] |n⟩, as in `HeraldedState`, and its fidelity."""

    fidelity: float
    core: Array
    squeezing: complex
    displacement: complex

    def target(self) -> Target:
        """This state as a target of its own."""
        ket = after_gates(self.core, self.squeezing, self.displacement)
        return _truncated(f"approximation of rank {len(self.core) - 1}", ket)

    def wavefunction(self, q: ArrayLike) -> Array:
        """⟨q|ψ⟩ at ħ = 1."""
        points = finite_real("q", q)
        basis = gated_basis(points.ravel(), len(self.core), self.squeezing, self.displacement)
        return basis.wavefunction(self.core).reshape(points.shape)

    def __repr__(self) -> str:
        ket = summaries.gated_ket(self.displacement, self.squeezing, self.core)
        return f"<Approximation of fidelity {self.fidelity:.8g}: {ket}>"

    def _repr_latex_(self) -> str:
        ket = summaries.as_latex(summaries.gated_ket(self.displacement, self.squeezing, self.core))
        return rf"${ket},\qquad F = {self.fidelity:.8g}$"


def fock(
    amplitudes: ArrayLike | Mapping[Sequence[int] | int, complex],
    *,
    name: str = "Fock superposition",
) -> Target:
    """Any Fock vector, which is normalised: an array with an axis a mode, or {photons: amplitude}.

    >>> fock({(2, 0): 1, (0, 2): -1})
    <Target Fock superposition: -0.7071|0,2⟩ + 0.7071|2,0⟩>
    """
    if not isinstance(name, str):
        raise invalid("name", "be text", name, "pass a string")
    recipe = _exact_amplitudes(amplitudes)
    if recipe is not None and recipe.has_symbols:
        return SymbolicTarget(name, recipe)
    return Target(name, frozen(trimmed(as_ket(amplitudes, "amplitudes"), 0)), None, recipe)


def cat(alpha: Scalar, *, parity: str | int = "even", phase: Scalar = 0, legs: int = 2) -> Target:
    """|α⟩ + e^{i·phase}|−α⟩ if ``parity`` is "even", or |α⟩ − e^{i·phase}|−α⟩ if it is "odd".

    With no phase that is Eq. (85) of the paper. With more ``legs`` it is Σ_k e^{ik·phase}
    ω^(−k·parity) |ωᵏα⟩ for ω = exp(2πi/legs). A ``parity`` from 0 to legs − 1 is then the photon
    number modulo ``legs``, if there is no phase.

    >>> np.flatnonzero(cat(1.0, legs=4, parity=2).amplitudes)[:3].tolist()
    [2, 6, 10]
    """
    alpha, phase = complex_or_symbolic("alpha", alpha), real_or_symbolic("phase", phase)
    legs = integer("legs", legs, 2, _MOST_LEGS)
    residue = _residue(parity, legs)
    if not symbols_in(alpha) and not 0 < _size(alpha) <= _MOST_ALPHA:
        raise invalid("alpha", f"have 0 < |alpha| ≤ {_MOST_ALPHA}", alpha, "change its size")
    name = _cat_name(alpha, legs, residue, phase)
    recipe = Recipe(Cat(alpha, residue, phase, legs))
    if recipe.has_symbols:
        return SymbolicTarget(name, recipe)
    z, k = complex(alpha), np.arange(legs)
    roots = _turns(2 * math.pi / legs, k)
    weights = _turns(float(phase), k) * roots[-k * residue % legs]
    # The legs add up to |α⟩ with each amplitude scaled by a factor that has the period ``legs``.
    factors = without_residue(roots[np.outer(k, k) % legs] @ weights, 4 * legs**2)
    gaussians = peaks.superposition(weights, z * roots)
    return _truncated(name, _scaled_coherent(z, factors), gaussians, recipe)


def gkp(delta: float | None = None, *, db: float | None = None, codeword: Codeword = 0) -> Target:
    """A square GKP qubit, of width ``delta`` or of ``db`` = −20 log₁₀ Δ decibels.

    Its wavefunction is Σ_k c_k exp[−½πΔ²k² − (q − k√π)²/2Δ²], where c_k is c₀ for even k and c₁
    for odd k, as in Eq. (92) of the paper. The ``codeword`` is 0, 1, "+", "-", "+i", "-i" or the
    pair (c₀, c₁).
    """
    width, (label, pair) = _width(delta, db), _logical(codeword)
    return _comb(f"GKP {label}, delta = {width:.4g}", width, math.sqrt(math.pi), pair)


def qunaught(delta: float | None = None, *, db: float | None = None) -> Target:
    """The GKP state with a spacing of √(2π) in both q and p, of a width as in `gkp`.

    Its wavefunction is Σ_k exp[−πΔ²k² − (q − k√(2π))²/2Δ²].
    """
    width = _width(delta, db)
    return _comb(f"qunaught, delta = {width:.4g}", width, math.sqrt(2 * math.pi), np.ones(2))


def cubic_phase(gamma: float, *, db: float = 0) -> Target:
    """exp(iγq³) on a vacuum whose p is squeezed by ``db`` decibels, at ħ = 1.

    It squeezes p − z q² for z = 3γ.
    """
    gamma, db = real("gamma", gamma, -100, 100), real("db", db, 0, _MOST_DB)
    width = math.exp(db / DECIBELS)
    half_width = width * radius(0)

    def wavefunction(q: Array) -> Array:
        return np.exp(1j * gamma * q**3 - (q / width) ** 2 / 2) / (math.pi * width**2) ** 0.25

    extent = math.hypot(half_width, 3 * gamma * half_width**2) + radius(0)
    ket = fock_amplitudes(wavefunction, half_width=half_width, extent=extent)
    return _truncated(f"cubic phase, gamma = {gamma:g}, {db:g} dB", ket)


def binomial(N: int, S: int, *, codeword: Codeword = 0) -> Target:
    """A word of the binomial code of order ``N`` and spacing ``S``; ``codeword`` is as in `gkp`.

    It is Σ_k c_k √binom(N + 1, k) |k(S + 1)⟩, where c_k is c₀ for even k and c₁ for odd k.

    >>> binomial(1, 1)
    <Target binomial 0, N = 1, S = 1: 0.7071|0⟩ + 0.7071|4⟩>
    """
    top, step = integer("N", N, 0) + 1, integer("S", S, 0) + 1
    integer("the highest photon number, (N + 1)(S + 1),", top * step, 1, limits.PHOTONS)
    label, pair = _logical(codeword)
    k, ket = np.arange(top + 1), np.zeros(top * step + 1, complex)
    ket[k * step] = pair[k % 2] * np.sqrt(_binomial_distribution(top))
    return fock(ket, name=f"binomial {label}, N = {top - 1}, S = {step - 1}")


def on(n: int, a: complex = 1) -> Target:
    """The ON state |0⟩ + a|n⟩."""
    n, a = integer("n", n, 1, limits.PHOTONS), scalar("a", a)
    return fock({0: 1, n: a}, name=f"ON, n = {n}, a = {_short(a)}")


def weak_cubic(a: float) -> Target:
    """The weak cubic phase state |0⟩ + i a √(3/2) |1⟩ + i a |3⟩, Eq. (96) of the paper."""
    a = real("a", a)
    return fock([1, 1j * a * math.sqrt(1.5), 0, 1j * a], name=f"weak cubic, a = {a:g}")


def noon(n: int) -> Target:
    """The NOON state |n, 0⟩ + |0, n⟩, Eq. (137) of the paper."""
    n = integer("n", n, 1, limits.PHOTONS)
    return fock({(n, 0): 1, (0, n): 1}, name=f"NOON, n = {n}")


def w(n: int) -> Target:
    """The W state: one photon shared equally among ``n`` modes."""
    n = integer("n", n, 1, int(math.log2(limits.AMPLITUDES)))
    return fock(dict.fromkeys(map(tuple, np.eye(n, dtype=int)), 1), name=f"W, n = {n}")


def _residue(parity: str | int, legs: int) -> int:
    if not isinstance(parity, str):
        return integer("parity", parity, 0, legs - 1)
    if choice("parity", parity, _PARITIES) == "odd" and legs % 2:
        rule = "be a number for an odd number of legs"
        raise invalid("parity", rule, parity, f"give the photon number modulo {legs}")
    return _PARITIES[parity]


def _cat_name(alpha: Scalar, legs: int, residue: int, phase: Scalar) -> str:
    if legs > 2:
        kind = f"{legs}-legged cat of parity {residue}"
    elif phase != 0:  # It is neither even nor odd.
        kind, phase = "cat", phase + math.pi if residue else phase
    else:
        kind = "odd cat" if residue else "even cat"
    size = f" of amplitude {alpha}" if symbols_in(alpha) else f", alpha = {_short(alpha)}"
    return kind + size + (f", phase = {_short(phase)}" if phase != 0 else "")


def _ket_after(gate: Gate, ket: Array) -> Array:
    """The amplitudes after a gate on the mode of the first axis."""
    given = gate.arguments
    if gate.name == "rotate":
        return (ket.T * _turns(given["phi"], np.arange(len(ket)))).T
    zeta = cmath.rect(given.get("r", 0), given.get("phi", 0))
    return after_gates(ket, zeta, complex(given.get("alpha", 0)))


def _scaled_coherent(alpha: complex, factors: Array) -> Array:
    """αⁿ/√n! times the ``factors`` in turn, on a scale at which the largest cannot underflow."""
    size, period = abs(alpha), len(factors)
    n = np.arange(int(size**2 + 16 * size + 40) + period)
    n = n[factors[n % period] != 0]
    logarithms = n * math.log(size) - scipy.special.gammaln(n + 1) / 2
    ket = np.zeros(n[-1] + 1, complex)
    ket[n] = np.exp(logarithms - logarithms.max()) * _turns(cmath.phase(alpha), n)
    ket[n] *= factors[n % period]
    return ket


def _binomial_distribution(trials: int) -> list[float]:
    """binom(trials, k) / 2^trials for each k, rounded once."""
    ways, total = [1], 2**trials
    for k in range(trials):
        ways.append(ways[k] * (trials - k) // (k + 1))
    return [count / total for count in ways]


def _width(delta: float | None, db: float | None) -> float:
    if (delta is None) == (db is None):
        raise invalid("exactly one of delta and db", "be given", (delta, db), "write delta=0.35")
    if db is None:
        return real("delta", delta, 10 ** (-_MOST_DB / 20), 1)
    return 10 ** (-real("db", db, 0, _MOST_DB) / 20)


def _logical(codeword: Codeword) -> tuple[str, Array]:
    """A label, and the normalised amplitudes of the logical 0 and 1."""
    if isinstance(codeword, str):
        return codeword, as_ket(_CODEWORDS[choice("a named codeword", codeword, _CODEWORDS)])
    if not isinstance(codeword, Sequence) and not np.ndim(codeword):
        bit = integer("codeword", codeword, 0, 1)
        return str(bit), np.eye(2)[bit]
    pair = finite("codeword", codeword, (2,))
    if not pair.any():
        raise invalid("codeword", "have an amplitude that is not zero", codeword, "write (1, 1j)")
    return f"({_short(pair[0])}, {_short(pair[1])})", as_ket(pair)


def _comb(name: str, width: float, spacing: float, pair: Array) -> Target:
    """Gaussians of ``width`` under an envelope of 1/``width``, weighted by ``pair`` in turn."""
    last = int(radius(0) / (width * spacing)) + 1
    k = np.arange(-last, last + 1)
    k = k[pair[k % 2] != 0]
    centres = k * spacing
    weights = pair[k % 2] * np.exp(-((width * centres) ** 2) / 2)
    centres, weights = centres[np.abs(weights) > TAIL], weights[np.abs(weights) > TAIL]
    weights /= np.linalg.norm(weights) * (math.pi * width**2) ** 0.25

    def wavefunction(q: Array) -> Array:
        return np.exp(-(((q[:, None] - centres) / width) ** 2) / 2) @ weights

    extent = radius(0) / width + 5
    ket = fock_amplitudes(wavefunction, half_width=extent, extent=extent)
    ket[1::2] = 0
    return _truncated(name, ket, peaks.superposition(weights, centres / math.sqrt(2), width))


def _turns(angle: float, n: Array) -> Array:
    """exp(i n · angle), exact where the angle is a multiple of π/2."""
    turn = cmath.exp(1j * angle)
    parts = without_residue(np.array([turn.real, turn.imag]), 1)
    if not parts.all():
        unit = complex(*parts.round())
        return np.array([1, unit, unit * unit, unit.conjugate()])[n % 4]
    return np.exp(1j * cmath.phase(turn) * n)


def _truncated(
    name: str, ket: Array, gaussians: Peaks | None = None, recipe: Recipe | None = None
) -> Target:
    """The target of a ket of infinite support, which ends where the rest is rounding."""
    return Target(name, frozen(trimmed(as_ket(ket), TAIL)), gaussians, recipe)


def _exact_amplitudes(amplitudes: ArrayLike | Mapping[Scalar, Scalar]) -> Recipe | None:
    """The recipe of amplitudes among which are SymPy expressions; otherwise None."""
    if isinstance(amplitudes, Mapping):
        terms = list(zip(photons_of(amplitudes)[0], amplitudes.values(), strict=True))
    elif isinstance(amplitudes, list | tuple) or getattr(amplitudes, "dtype", None) == "O":
        try:
            terms = list(np.ndenumerate(np.array(amplitudes, object)))
        except ValueError:  # They are ragged, which `as_ket` reports.
            return None
    else:
        return None
    if not any(hasattr(z, "free_symbols") for _, z in terms):
        return None
    summed: dict[tuple[int, ...], Scalar] = {}
    for n, z in terms:
        summed[n] = summed.get(n, 0) + complex_or_symbolic("each amplitude", z)
    present = {n: z for n, z in summed.items() if z != 0}
    return Recipe(present) if present else None


def _size(z: Scalar) -> float:
    """|z|, which is infinite where ``abs`` would overflow."""
    return math.hypot(complex(z).real, complex(z).imag)


def _short(z: Scalar) -> str:
    return str(z) if symbols_in(z) else f"{DOUBLES.number(z):g}"
