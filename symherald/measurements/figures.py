"""Figures of merit. Higher is better, and ``g(out)`` is the value for a heralded state."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

from numpy.typing import ArrayLike

from .. import limits
from ..arguments import Array, choice, real
from ..errors import invalid
from ..numeric.maths import Maths, Scalar
from . import operators
from .kets import as_ket
from .operators import Observable, Peaks, Powers, Projector

__all__ = ["Figure", "cubic_squeezing", "effective_squeezing", "fidelity", "negative_wigner"]

_GRID_AREAS = {"qunaught": 1, "qubit": 2}  # |α|²/π of each grid's stabilisers.


def __dir__() -> list[str]:
    return __all__


class Assessed(Protocol):
    """A heralded state, in numbers or in closed form."""

    def _figure(self, figure: Figure) -> Scalar: ...


@dataclass(frozen=True, eq=False, repr=False)
class Figure:
    """A figure of merit, made by a function of `symherald.figures`. Call it on a result."""

    _function: ClassVar[str]

    @property
    def name(self) -> str:
        """What it is called in tables and plots."""
        raise NotImplementedError

    @property
    def unit(self) -> str:
        """Its unit: "dB", or nothing."""
        return ""

    @property
    def _modes(self) -> int:
        """The number of outputs that it judges."""
        return 1

    def _observables(self, maths: Maths) -> list[Observable | Projector]:
        """The operators whose means it is a function of."""
        raise NotImplementedError

    def _value(self, means: Sequence[Scalar], maths: Maths) -> Scalar:
        """That function, for the complex ``means`` in the normalised heralded state."""
        raise NotImplementedError

    def _arguments(self) -> dict[str, Scalar]:
        """The arguments with which the function ``_function`` makes this figure."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _check_outputs(self, outputs: int) -> None:
        if outputs != self._modes:
            rule = f"number {self._modes} for the figure {self.name!r}"
            raise invalid("the outputs", rule, outputs, "detect or ignore the other modes")

    def __call__(self, out: Assessed) -> Scalar:
        if not hasattr(out, "_figure"):
            remedy = "pass herald(state, counts), or herald(state, {}) for the state itself"
            raise invalid("a figure's argument", "be a heralded state", out, remedy)
        return out._figure(self)

    def __repr__(self) -> str:
        return f"<Figure: {self.name}{f', in {self.unit}' if self.unit else ''}>"


@dataclass(frozen=True, eq=False, repr=False)
class EffectiveSqueezing(Figure):
    _function = "effective_squeezing"
    grid: str

    @property
    def name(self) -> str:
        return f"effective squeezing ({self.grid})"

    @property
    def unit(self) -> str:
        return "dB"

    def _observables(self, maths: Maths) -> list[Observable | Projector]:
        alpha = maths.sqrt(_GRID_AREAS[self.grid] * maths.pi)
        return [operators.displacement([z], maths) for z in (alpha, maths.i * alpha)]

    def _value(self, means: Sequence[Scalar], maths: Maths) -> Scalar:
        logarithms = sum(maths.log(maths.real(z) ** 2 + maths.imag(z) ** 2) for z in means)
        return _decibels(-logarithms / (2 * _GRID_AREAS[self.grid] * maths.pi), maths)


@dataclass(frozen=True, eq=False, repr=False)
class CubicSqueezing(Figure):
    _function = "cubic_squeezing"
    z: Scalar

    @property
    def name(self) -> str:
        return f"cubic squeezing (z = {self.z})"

    @property
    def unit(self) -> str:
        return "dB"

    def _observables(self, maths: Maths) -> list[Observable | Projector]:
        # p − z q² and its square in normal order, as {(power of q, power of p): coefficient}.
        z, half = maths.number(self.z), maths.number(1) / 2
        first: dict[Powers, Scalar] = {(0, 1): 1, (2, 0): -z, (0, 0): -z * half}
        second: dict[Powers, Scalar] = {
            (0, 2): 1,
            (2, 1): -2 * z,
            (0, 1): -z,
            (4, 0): z * z,
            (2, 0): 3 * z * z,
            (0, 0): half + 3 * z * z / 4,
        }
        return [operators.moments(_in_ladder_operators(x, maths)) for x in (first, second)]

    def _value(self, means: Sequence[Scalar], maths: Maths) -> Scalar:
        z = maths.number(self.z)
        gaussian = 3 * (z * z / 32) ** (maths.number(1) / 3)
        return _decibels((maths.real(means[1]) - maths.real(means[0]) ** 2) / gaussian, maths)


@dataclass(frozen=True, eq=False, repr=False)
class NegativeWigner(Figure):
    _function = "negative_wigner"
    q: Scalar
    p: Scalar

    @property
    def name(self) -> str:
        return f"negative Wigner value at ({self.q}, {self.p})"

    def _observables(self, maths: Maths) -> list[Observable | Projector]:
        beta = operators.amplitude(maths.number(self.q), maths.number(self.p), maths)
        return [operators.window([beta], 2, maths)]

    def _value(self, means: Sequence[Scalar], maths: Maths) -> Scalar:
        return -maths.real(means[0])


@dataclass(frozen=True, eq=False, repr=False)
class Fidelity(Figure):
    _function = "fidelity"
    target_name: str
    ket: Array
    peaks: Peaks | None
    rotate: bool

    @property
    def name(self) -> str:
        return f"fidelity with {self.target_name}{', after a rotation' if self.rotate else ''}"

    @property
    def _modes(self) -> int:
        return self.ket.ndim

    def _observables(self, maths: Maths) -> list[Observable | Projector]:
        return [Projector(self.ket, self.peaks, self.rotate)]

    def _value(self, means: Sequence[Scalar], maths: Maths) -> Scalar:
        return maths.real(means[0])


def _decibels(variance: Scalar, maths: Maths) -> Scalar:
    return -10 * maths.log(variance) / maths.log(maths.number(10))


def _in_ladder_operators(polynomial: dict[Powers, Scalar], maths: Maths) -> dict[Powers, Scalar]:
    """A polynomial in q = (a† + a)/√2 and p = i(a† − a)/√2, as one in a† and a."""
    root = maths.sqrt(maths.number(2))
    result: dict[Powers, Scalar] = {}
    for (of_q, of_p), coefficient in polynomial.items():
        common = coefficient * maths.i**of_p / root ** (of_q + of_p)
        for j in range(of_q + 1):
            for k in range(of_p + 1):
                powers = of_q + of_p - j - k, j + k
                term = common * math.comb(of_q, j) * math.comb(of_p, k) * (-1) ** k
                result[powers] = result.get(powers, 0) + term
    return result


def effective_squeezing(grid: str = "qunaught") -> Figure:
    """How sharp a GKP state's grid is, in dB: −10 log₁₀ of the mean Δ² over α and iα.

    Δ² = −(2/|α|²) ln|⟨D(α)⟩|, with α = √π for the "qunaught" and √(2π) for the "qubit". The
    vacuum has 0 dB.
    """
    return EffectiveSqueezing(choice("grid", grid, _GRID_AREAS))


def cubic_squeezing(z: float) -> Figure:
    """−10 log₁₀ of Var(p − z q²) over its least Gaussian value, 3 · 2^(−5/3) |z|^(2/3); in dB."""
    if not 1e-12 <= abs(real("z", z)) <= 1e12:
        raise invalid("z", "have a size from 1e-12 to 1e12", z, "pass the strength of p − z q²")
    return CubicSqueezing(_plain(z))


def negative_wigner(q: float = 0, p: float = 0) -> Figure:
    """−π W(q, p) at ħ = 1, which is 1 at best."""
    for name, value in (("q", q), ("p", p)):
        real(name, value, -limits.QUADRATURE, limits.QUADRATURE)
    return NegativeWigner(_plain(q), _plain(p))


def fidelity(target: ArrayLike, *, rotate: bool = False) -> Figure:
    """⟨t|ρ|t⟩ for a target from `symherald.targets`, Fock amplitudes or {photons: amplitude}.

    With ``rotate`` it is the highest over all rotations of the one output.
    """
    ket = as_ket(target)
    if not isinstance(rotate, bool) or (rotate and ket.ndim > 1):
        rule = "be True or False, and False for several outputs"
        raise invalid("rotate", rule, rotate, "leave it out")
    name = getattr(target, "name", None)
    return Fidelity(
        target_name=name if isinstance(name, str) else "a Fock superposition",
        ket=ket,
        peaks=getattr(target, "_peaks", None),
        rotate=rotate,
    )


def _plain(value: Scalar) -> Scalar:
    """SymPy's numbers and integers stay exact; anything else becomes a float."""
    return value if isinstance(value, int) or hasattr(value, "free_symbols") else float(value)
