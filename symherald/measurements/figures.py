"""Figures of merit. Higher is better, and ``g(out)`` is the value for a heralded state."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arguments import Array, choice, real, symbols_in
from ..errors import SymheraldError, invalid
from ..numeric.maths import Maths, Scalar
from . import operators
from .kets import as_density_matrix, as_ket, could_be_density_matrix, mean_amplitudes
from .operators import Observable, Peaks, Powers, Projector
from .targets import Target, fock

__all__ = ["Figure", "cubic_squeezing", "effective_squeezing", "fidelity", "negative_wigner"]

_GRID_AREAS = {"qunaught": 1, "qubit": 2}  # |α|²/π of each grid's stabilisers.


def __dir__() -> list[str]:
    return __all__


class Assessed(Protocol):
    """A heralded state, in numbers or in closed form."""

    @property
    def outputs(self) -> tuple[int, ...]: ...

    def _figure(self, figure: Figure) -> Scalar: ...


@dataclass(frozen=True, eq=False, repr=False)
class Figure:
    """A figure of merit, made by a function of `symherald.figures`. Call it on a result."""

    # A subclass gives its operators and its value, and overrides the answers below that differ.
    # Nothing else in the package knows one kind of figure from another.
    _function: ClassVar[str]  # The function that makes it.
    _range: ClassVar[tuple[float, float]] = (-math.inf, math.inf)
    _quality_name: ClassVar[str] = "quality"  # What a design's tables and messages call its value.
    _digits: ClassVar[int] = 4  # The decimals with which that is shown.
    _letter: ClassVar[str] = "G"  # Its symbol in formulas.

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

    @property
    def _target(self) -> Target | None:
        """The ket that it compares with, if any."""
        return None

    @property
    def _mixed_target(self) -> Array | None:
        """The density matrix that it compares with, if any. It then has no `_observables`."""
        return None

    @property
    def _rotates(self) -> bool:
        """Whether it takes the best rotation of the output."""
        return False

    @property
    def _stabiliser(self) -> float | None:
        """The b of exp(−ibq) and exp(ibp), if the means of these two are all that it reads."""
        return None

    @property
    def _centre(self) -> Array:
        """The amplitude ⟨a⟩ of each output about which good states lie. It needs numbers."""
        return np.zeros(self._modes, complex)

    def _settings(self) -> list[tuple[str, Scalar]]:
        """The name and the value of each argument that holds symbols."""
        return []

    @property
    def _symbols(self) -> tuple[Scalar, ...]:
        """Its symbols, in order of first use."""
        return tuple(dict.fromkeys(x for _, value in self._settings() for x in symbols_in(value)))

    def _at(self, point: Mapping[Scalar, complex]) -> Figure:
        """With a number for each symbol."""
        return self

    def _on(self, outputs: int) -> Figure:
        """What it means for so many outputs. A square array is a density matrix for one."""
        self._check_outputs(outputs)
        return self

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
        return out._figure(self._on(len(out.outputs)) if out.outputs else self)

    def __repr__(self) -> str:
        return f"<Figure: {self.name}{f', in {self.unit}' if self.unit else ''}>"


@dataclass(frozen=True, eq=False, repr=False)
class EffectiveSqueezing(Figure):
    _function = "effective_squeezing"
    _letter = "Delta"
    unit = "dB"
    grid: str

    @property
    def name(self) -> str:
        return f"effective squeezing ({self.grid})"

    @property
    def _stabiliser(self) -> float:
        return math.sqrt(2 * math.pi * _GRID_AREAS[self.grid])

    def _observables(self, maths: Maths) -> list[Observable | Projector]:
        alpha = maths.sqrt(_GRID_AREAS[self.grid] * maths.pi)
        return [operators.displacement([z], maths) for z in (alpha, maths.i * alpha)]

    def _value(self, means: Sequence[Scalar], maths: Maths) -> Scalar:
        logarithms = sum(maths.log(operators.squared_norm([z], maths)) for z in means)
        return _decibels(-logarithms / (2 * _GRID_AREAS[self.grid] * maths.pi), maths)


@dataclass(frozen=True, eq=False, repr=False)
class CubicSqueezing(Figure):
    _function = "cubic_squeezing"
    _letter = "xi"
    unit = "dB"
    z: Scalar

    @property
    def name(self) -> str:
        return f"cubic squeezing (z = {self.z})"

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
    _range = (-1.0, 1.0)
    q: Scalar
    p: Scalar

    @property
    def name(self) -> str:
        return f"negative Wigner value at ({self.q}, {self.p})"

    @property
    def _centre(self) -> Array:
        return np.array([complex(self.q, self.p) / math.sqrt(2)])

    def _observables(self, maths: Maths) -> list[Observable | Projector]:
        beta = operators.amplitude(maths.number(self.q), maths.number(self.p), maths)
        return [operators.window([beta], 2, maths)]

    def _value(self, means: Sequence[Scalar], maths: Maths) -> Scalar:
        return -maths.real(means[0])


@dataclass(frozen=True, eq=False, repr=False)
class Fidelity(Figure):
    """⟨t|ρ|t⟩.

    An array that could be a ket of two modes or a ``density_matrix`` of one is kept as both, until
    the number of outputs tells.
    """

    _function = _quality_name = "fidelity"
    _range = (0.0, 1.0)
    _digits = 9  # Enough to tell it from 1.
    _letter = "F"
    target: Target
    rotate: bool
    density_matrix: Array | None = None

    def __setstate__(self, state: dict[str, Scalar]) -> None:
        if "target_name" in state:  # Release 1.1 kept the target's parts.
            target = Target(state["target_name"], state["ket"], state["peaks"])
            state = {"target": target, "rotate": state["rotate"]}
        vars(self).update(state)

    @property
    def target_name(self) -> str:
        return self.target.name

    @property
    def ket(self) -> Array:
        return self.target.amplitudes

    @property
    def peaks(self) -> Peaks | None:
        return self.target._peaks

    @property
    def name(self) -> str:
        return f"fidelity with {self.target_name}{', after a rotation' if self.rotate else ''}"

    @property
    def _target(self) -> Target:
        return self.target

    @property
    def _modes(self) -> int:
        return self.target.modes

    @property
    def _rotates(self) -> bool:
        return self.rotate

    @property
    def _centre(self) -> Array:
        return mean_amplitudes(self.ket)

    def _settings(self) -> list[tuple[str, Scalar]]:
        return [(name, x) for name, x in self.target._recipe.arguments() if symbols_in(x)]

    def _at(self, point: Mapping[Scalar, complex]) -> Figure:
        return fidelity(self.target._at(point)) if self._symbols else self

    def _on(self, outputs: int) -> Figure:
        if outputs == 1 and self.density_matrix is not None:
            return _with_density_matrix(self.density_matrix, rotate=False)
        return super()._on(outputs)

    def _observables(self, maths: Maths) -> list[Observable | Projector]:
        recipe = self.target._recipe
        if recipe.has_symbols:
            return [Projector(None, None, self.rotate, recipe.observable)]
        as_written = recipe.observable if recipe.is_short else None
        return [Projector(self.ket, self.peaks, self.rotate, as_written)]

    def _value(self, means: Sequence[Scalar], maths: Maths) -> Scalar:
        return maths.real(means[0])


@dataclass(frozen=True, eq=False, repr=False)
class MixedFidelity(Figure):
    """(tr √(√σ ρ √σ))² for one output, which is no function of a few means."""

    _function = _quality_name = "fidelity"
    _range = (0.0, 1.0)
    sigma: Array

    @property
    def name(self) -> str:
        return "fidelity with a density matrix"

    @property
    def _mixed_target(self) -> Array:
        return self.sigma

    def _observables(self, maths: Maths) -> list[Observable | Projector]:
        raise SymheraldError(
            "the fidelity with a mixed density matrix is no mean of an operator, so it has no "
            "formula, evaluator or design; call it on the result of herald, or aim for a ket"
        )


def _with_density_matrix(sigma: Array, rotate: bool) -> Figure:
    values, vectors = np.linalg.eigh(sigma)
    if values[-2] <= 1e-15:
        return Fidelity(Target("a pure density matrix", as_ket(vectors[:, -1])), rotate)
    if rotate:
        raise invalid("rotate", "be False for a mixed target", rotate, "leave it out")
    return MixedFidelity(sigma)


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
    return CubicSqueezing(_plain("z", z))


def negative_wigner(q: float = 0, p: float = 0) -> Figure:
    """−π W(q, p) at ħ = 1, which is 1 at best."""
    return NegativeWigner(_plain("q", q, limits.QUADRATURE), _plain("p", p, limits.QUADRATURE))


def fidelity(target: ArrayLike, *, rotate: bool = False) -> Figure:
    """⟨t|ρ|t⟩ for a target from `symherald.targets`, Fock amplitudes or {photons: amplitude}.

    With ``rotate`` it is the highest over all rotations of the one output. For one output the
    target may also be a density matrix, as in `HeraldedState.fidelity`.
    """
    if not isinstance(rotate, bool):
        raise invalid("rotate", "be True or False", rotate, "leave it out")
    mixed = as_density_matrix(target, 1) if could_be_density_matrix(target) else None
    sigma = None if mixed is None else mixed[0]
    if sigma is not None and (rotate or hasattr(target, "isoper")):  # It is no ket of two modes.
        return _with_density_matrix(sigma, rotate)
    if not isinstance(target, Target):
        name = getattr(target, "name", None)
        target = fock(target, name=name if isinstance(name, str) else "a Fock superposition")
    if rotate and (target._recipe.has_symbols or target.modes > 1):
        rule = "be False for several outputs, or a target with symbols"
        raise invalid("rotate", rule, rotate, "leave it out, or rotate the target by a symbol")
    return Fidelity(target, rotate, sigma)


MAKERS: dict[str, Callable[..., Figure]] = {
    make.__name__: make
    for make in (effective_squeezing, cubic_squeezing, negative_wigner, fidelity)
}
"""The function for each figure's ``_function``."""


def _plain(name: str, value: Scalar, most: float = math.inf) -> Scalar:
    """A real number within ±``most``. SymPy's numbers and integers stay exact."""
    number = real(name, value, -most, most)
    return value if isinstance(value, int) or hasattr(value, "is_number") else number
