"""Targets by their Bargmann functions, whose fidelity needs no Fock cutoff.

A cat or a GKP state is a short sum of Gaussians of one width, its peaks. A finite Fock
superposition is a polynomial times the vacuum. Gates keep both forms, in any arithmetic, so a
target's own numbers may be symbols.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..arguments import Array, frozen, symbols_in
from ..errors import invalid
from ..numeric.maths import DOUBLES, Maths, Scalar
from ..optics.gates import Action, Gate
from .kets import fock_amplitudes, radius
from .operators import BargmannFunction, Observable, Peaks, Powers, fock_ket, squared_norm

_MOST_PHOTONS = 40
"""Those of a Fock superposition that is used as it was written, with symbols or in closed form."""

_MOST_CANCELLATION = 1e3
"""The terms of a fidelity may be this much larger than their sum, before rounding would show."""

_SIMPLE_DENOMINATOR = 10_000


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
    total = (weights.conj() @ overlaps @ weights).real
    if np.abs(weights).sum() ** 2 > _MOST_CANCELLATION * total:
        return None
    return _peaks(a, b, c - math.log(total) / 2)


def after(gate: Gate, peaks: Peaks) -> Peaks:
    """The peaks after a one-mode unitary ``gate``."""
    action = gate.action(DOUBLES)
    a, b, c, divisor = _gaussian_after(action, *peaks, DOUBLES)
    # The vacuum keeps its phase under a rotation, and the squeezer's u is real.
    return _peaks(a, b, c - cmath.log(divisor) / 2 if action.v else c)


def amplitudes_of(peaks: Peaks) -> Array:
    """The Fock amplitudes, from the wavefunction."""
    a, b, c = peaks
    centres = math.sqrt(2) * (b + a * b.conj()) / (1 - abs(a) ** 2)
    width = math.sqrt((1 + abs(a)) / (1 - abs(a)))
    extent = float(np.abs(centres).max()) + width * radius(0)

    def wavefunction(q: Array) -> Array:
        x = q[:, None]
        exponents = c - ((1 - a) * x**2 - 2 * math.sqrt(2) * b * x + b**2) / (2 + 2 * a)
        return np.exp(exponents).sum(axis=1) / (math.pi**0.25 * cmath.sqrt(1 + a))

    return fock_amplitudes(wavefunction, half_width=extent, extent=extent)


def _peaks(a: complex, b: Array, c: Array) -> Peaks:
    return Peaks(a=complex(a), b=frozen(b.astype(complex)), c=frozen(c))


def _gaussian_after(
    action: Action, a: Scalar, b: Scalar, c: Scalar, maths: Maths
) -> tuple[Scalar, Scalar, Scalar, Scalar]:
    """exp(½ a z² + b z + c) after a gate: the new (a, b, c), and a divisor under a square root."""
    if action.shift is not None:
        alpha, back = action.shift[0], maths.conjugate(action.shift[0])
        return a, b + alpha - a * back, c + (a * back - alpha - 2 * b) * back / 2, maths.number(1)
    u, v = action.u[0][0], maths.number(action.v[0][0] if action.v else 0)
    divisor = maths.conjugate(v) * a + maths.conjugate(u)
    return (u * a + v) / divisor, b / divisor, c - maths.conjugate(v) * b * b / divisor / 2, divisor


def _ket_after(gate: Gate, ket: BargmannFunction, maths: Maths) -> BargmannFunction:
    """The ket after a one-mode unitary gate, up to a phase."""
    (mode,), action = gate.modes, gate.action(maths)
    a, b, c = list(ket.a), [list(vector) for vector in ket.b], list(ket.c)
    for j in range(len(c)):
        a[mode], b[j][mode], c[j], divisor = _gaussian_after(
            action, ket.a[mode], b[j][mode], c[j], maths
        )
    # The gate turns a† into u a† − v* a − α*, and a differentiates the new function.
    lowering = -maths.conjugate(action.v[0][0]) if action.v else 0
    constant = lowering * b[0][mode] - maths.conjugate((action.shift or [maths.number(0)])[0])
    polynomial = _substituted(ket.polynomial, mode, (1 / divisor, constant, lowering))
    growth = maths.sqrt(squared_norm([divisor], maths)) if action.v else 1
    return BargmannFunction(polynomial, a, b, c, ket.squared_norm * growth)


def _substituted(
    polynomial: Mapping[Powers, Scalar], mode: int, operator: tuple[Scalar, Scalar, Scalar]
) -> dict[Powers, Scalar]:
    """With each z^n of ``mode`` replaced by (s·z + t + w·∂_z)^n · 1, for (s, t, w)."""
    raising, constant, lowering = operator
    powers: list[dict[int, Scalar]] = [{0: 1}]
    for _ in range(max(n[mode] for n in polynomial)):
        higher: dict[int, Scalar] = {}
        for k, term in powers[-1].items():
            for place, factor in ((k + 1, raising), (k, constant), (k - 1, k * lowering)):
                if place >= 0 and factor != 0:
                    higher[place] = higher.get(place, 0) + factor * term
        powers.append(higher)
    result: dict[Powers, Scalar] = {}
    for n, coefficient in polynomial.items():
        for k, term in powers[n[mode]].items():
            index = (*n[:mode], k, *n[mode + 1 :])
            result[index] = result.get(index, 0) + coefficient * term
    return result


class Cat(NamedTuple):
    """The arguments of `targets.cat`, with a number for the parity."""

    alpha: Scalar
    parity: int
    phase: Scalar
    legs: int

    def bargmann(self, maths: Maths) -> BargmannFunction:
        """Σ_k exp(ωᵏα z + ik·step). Quarter turns ωᵏ are exact, so that formulas stay short."""
        alpha, legs = maths.number(self.alpha), range(self.legs)
        photons = squared_norm([alpha], maths)
        turn = 2 * maths.pi / self.legs
        step = maths.number(self.phase) - self.parity * turn  # The phase from one leg to the next.
        roots = [
            maths.i ** (4 * k // self.legs) if 4 * k % self.legs == 0 else maths.phase(k * turn)
            for k in legs
        ]
        if self.legs == 2 and self.phase == 0:
            norm = 4 * (maths.sinh if self.parity else maths.cosh)(photons)
        else:  # So many pairs of legs are k apart.
            overlaps = [
                maths.real(maths.exp(roots[k] * photons + maths.i * k * step)) for k in legs
            ]
            norm = sum((self.legs - k) * (2 if k else 1) * overlaps[k] for k in legs)
        vectors, phases = [[root * alpha] for root in roots], [maths.i * k * step for k in legs]
        return BargmannFunction({(0,): maths.number(1)}, [maths.number(0)], vectors, phases, norm)


class Recipe(NamedTuple):
    """A target as the user wrote it: a ``start``, and then one-mode ``gates``.

    The start is a cat, {photons: amplitude}, or normalised amplitudes in doubles with their
    ``peaks`` if they have any. Its arguments and the gates' may be SymPy expressions.
    """

    start: Cat | dict[Powers, Scalar] | Array
    gates: tuple[Gate, ...] = ()
    peaks: Peaks | None = None

    @property
    def modes(self) -> int:
        if isinstance(self.start, dict):
            return len(next(iter(self.start)))
        return 1 if isinstance(self.start, Cat) else self.start.ndim

    @property
    def is_short(self) -> bool:
        """Whether there is an `observable`."""
        if isinstance(self.start, Cat) or self.peaks is not None:
            return True
        present = self.start if isinstance(self.start, dict) else np.argwhere(self.start)
        return max(map(sum, present)) <= _MOST_PHOTONS

    @property
    def has_symbols(self) -> bool:
        return any(symbols_in(value) for _, value in self.arguments())

    def arguments(self) -> Iterator[tuple[str, Scalar]]:
        """The name and the value of everything that may hold a symbol."""
        if isinstance(self.start, Cat):
            yield from (("alpha", self.start.alpha), ("phase", self.start.phase))
        elif isinstance(self.start, dict):
            yield from (("amplitude", value) for value in self.start.values())
        for gate in self.gates:
            yield from gate.arguments.items()

    def observable(self, maths: Maths) -> Observable:
        """The projector on the target."""
        if not self.is_short:
            rule = f"be a cat, a GKP state or within {_MOST_PHOTONS} photons"
            remedy = "give numbers, or start from target.approximate(rank).core"
            raise invalid("a target with symbols", rule, "a longer one", remedy)
        ket = self._bargmann(maths)
        for gate in self.gates:
            numbers = {name: maths.number(x) for name, x in gate.arguments.items()}
            ket = _ket_after(gate._replace(arguments=numbers), ket, maths)
        return ket.projector(maths)

    def _bargmann(self, maths: Maths) -> BargmannFunction:
        if isinstance(self.start, Cat):
            return self.start.bargmann(maths)
        if self.peaks is not None:
            return self.peaks.bargmann(maths)
        if isinstance(self.start, dict):
            terms = {n: maths.number(z) for n, z in self.start.items()}
        else:
            terms = _recognised(self.start, maths)
        return fock_ket(terms, squared_norm(terms.values(), maths), maths)


def _recognised(ket: Array, maths: Maths) -> dict[Powers, Scalar]:
    """The amplitudes over the largest; exact where they are rounded roots of simple fractions."""

    def part(x: float) -> Scalar:
        square = Fraction(x * x).limit_denominator(_SIMPLE_DENOMINATOR)
        if not square or abs(math.sqrt(square) - abs(x)) > 1e-15:
            return maths.number(x or 0)
        return maths.sqrt(maths.number(square)) * (1 if x > 0 else -1)

    largest = ket.flat[np.abs(ket).argmax()]
    ratios = {tuple(n): complex(ket[tuple(n)] / largest) for n in np.argwhere(ket).tolist()}
    return {n: part(z.real) + maths.i * part(z.imag) for n, z in ratios.items()}
