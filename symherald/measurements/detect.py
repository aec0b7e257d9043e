"""Detectors and their results. Give one for each measured mode to `symherald.herald`.

``efficiency`` is a loss before the detector. ``dark`` is the mean of its Poisson dark counts.
In an `Experiment`, efficiencies, dark counts, angles and sharp results may be SymPy expressions.
"""

from __future__ import annotations

import dataclasses
import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .. import limits
from ..arguments import integer, real, scalar
from ..errors import invalid
from ..numeric.maths import Maths, Scalar
from ..optics.conventions import distinct_modes
from ..patterns import PatternLike, as_pattern
from .operators import Response, coupling

__all__ = [
    "Detector",
    "at_least",
    "click",
    "clicks",
    "heterodyne",
    "homodyne",
    "ignore",
    "photons",
]


def __dir__() -> list[str]:
    return __all__


@dataclass(frozen=True, repr=False)
class Detector:
    """A detector and its result. Made by the functions of `symherald.detect`."""

    _name: ClassVar[str]
    _defaults: ClassVar[dict[str, float]] = {"efficiency": 1, "dark": 0, "angle": 0}

    def _responses(self, maths: Maths) -> list[Response]:
        """The operator of this result, as a sum."""
        raise NotImplementedError

    def _arguments(self) -> dict[str, Scalar]:
        """The arguments with which the function ``_name`` makes this detector."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _options(self) -> list[str]:
        """The text name=value for each option that is not at its default."""
        return [
            f"{name}={value}"
            for name, value in self._arguments().items()
            if name in self._defaults and value != self._defaults[name]
        ]

    def __repr__(self) -> str:
        required = [
            f"of={value}" if name == "of" else f"{value}"
            for name, value in self._arguments().items()
            if name not in self._defaults
        ]
        return f"{self._name}({', '.join(required + self._options())})"


@dataclass(frozen=True, repr=False)
class Photons(Detector):
    _name = "photons"
    n: int
    efficiency: Scalar
    dark: Scalar

    @property
    def ideal(self) -> bool:
        return self.efficiency == 1 and self.dark == 0

    def _responses(self, maths: Maths) -> list[Response]:
        return [_counted([self.n], 1, self.efficiency, self.dark, maths)]


@dataclass(frozen=True, repr=False)
class AtLeast(Detector):
    _name = "at_least"
    n: int
    efficiency: Scalar
    dark: Scalar

    def _responses(self, maths: Maths) -> list[Response]:
        fewer = _counted(list(range(self.n)), -1, self.efficiency, self.dark, maths)
        return [_dimmed(1, 0, 0), fewer] if self.n else [_dimmed(1, 0, 0)]


@dataclass(frozen=True, repr=False)
class Clicks(Detector):
    _name = "clicks"
    k: int
    of: int
    efficiency: Scalar
    dark: Scalar

    def _responses(self, maths: Maths) -> list[Response]:
        efficiency, dark = maths.number(self.efficiency), maths.number(self.dark)
        responses = []
        for allowed in range(self.k + 1):  # How many of the k elements may see light.
            silent = maths.number(self.of - allowed) / self.of
            ways = math.comb(self.of, self.k) * math.comb(self.k, allowed)
            sign = (-1) ** (self.k - allowed)
            responses.append(_dimmed(sign * ways, silent * efficiency, silent * dark))
        return responses

    def __repr__(self) -> str:
        if (self.k, self.of) == (1, 1):
            return f"click({', '.join(self._options())})"
        return super().__repr__()


@dataclass(frozen=True, repr=False)
class Homodyne(Detector):
    _name = "homodyne"
    x: Scalar
    angle: Scalar
    efficiency: Scalar

    def _responses(self, maths: Maths) -> list[Response]:
        # : exp[−(x − √η q)²] : / √π, where √η q is the linear form `form` in (a†, a).
        x, angle = maths.number(self.x), maths.number(self.angle)
        size = maths.sqrt(maths.number(self.efficiency) / 2)
        form = [size * maths.phase(angle), size * maths.phase(-angle)]
        matrix = [[-2 * row * column for column in form] for row in form]
        weights = {0: 1 / maths.sqrt(maths.pi)}
        return [Response(weights, matrix, [2 * x * entry for entry in form], -x * x)]


@dataclass(frozen=True, repr=False)
class HomodyneWindow(Detector):
    """The integral of `Homodyne` over ``x`` = (low, high), which is no finite sum of responses."""

    _name = "homodyne"
    x: tuple[float, float]
    angle: Scalar
    efficiency: Scalar

    def at(self, x: Scalar) -> Homodyne:
        """The sharp result x."""
        return Homodyne(x, self.angle, self.efficiency)


@dataclass(frozen=True, repr=False)
class Heterodyne(Detector):
    _name = "heterodyne"
    alpha: Scalar
    efficiency: Scalar

    def _responses(self, maths: Maths) -> list[Response]:
        # : exp(−|α − √η a|²) : / π
        alpha, efficiency = maths.number(self.alpha), maths.number(self.efficiency)
        vector = [maths.sqrt(efficiency) * z for z in (alpha, maths.conjugate(alpha))]
        constant = -(maths.real(alpha) ** 2) - maths.imag(alpha) ** 2
        return [Response({0: 1 / maths.pi}, coupling(-efficiency), vector, constant)]


@dataclass(frozen=True, repr=False)
class Ignore(Detector):
    _name = "ignore"

    def _responses(self, maths: Maths) -> list[Response]:
        return [_dimmed(1, 0, 0)]


def _dimmed(weight: int, efficiency: Scalar, dark: Scalar) -> Response:
    """``weight`` times the chance that a counter counts nothing."""
    return Response({0: weight}, coupling(-efficiency), [0, 0], -dark)


def _counted(
    counts: list[int], sign: int, efficiency: Scalar, dark: Scalar, maths: Maths
) -> Response:
    """± Σ_n : exp(−λ) λⁿ/n! : over ``counts``, with λ = efficiency · a†a + dark."""
    noisy = dark != 0
    efficiency, dark = maths.number(efficiency), maths.number(dark)
    weights: dict[int, Scalar] = {}
    for n in counts:
        for seen in range(0 if noisy else n, n + 1):
            chance = efficiency**seen / math.factorial(seen)
            if seen < n:
                chance = chance * dark ** (n - seen) / math.factorial(n - seen)
            weights[seen] = weights.get(seen, 0) + sign * chance
    return Response(weights, coupling(-efficiency), [0, 0], -dark)


def photons(n: int, *, efficiency: Scalar = 1.0, dark: Scalar = 0.0) -> Detector:
    """A photon counter that reads ``n``. With no options it is the same as the integer n.

    >>> photons(2, efficiency=0.9)
    photons(2, efficiency=0.9)
    """
    return Photons(integer("n", n, 0, limits.PHOTONS), _efficiency(efficiency), _dark(dark))


def at_least(n: int, *, efficiency: Scalar = 1.0, dark: Scalar = 0.0) -> Detector:
    """A photon counter that reads ``n`` or more."""
    return AtLeast(integer("n", n, 0, limits.AT_LEAST), _efficiency(efficiency), _dark(dark))


def click(*, efficiency: Scalar = 1.0, dark: Scalar = 0.0) -> Detector:
    """An on/off detector that fires. One that stays silent is ``photons(0)``."""
    return clicks(1, of=1, efficiency=efficiency, dark=dark)


def clicks(k: int, *, of: int, efficiency: Scalar = 1.0, dark: Scalar = 0.0) -> Detector:
    """Exactly ``k`` clicks among ``of`` on/off detectors that share the light evenly.

    ``dark`` is the mean number of dark counts in the whole array.
    """
    size = integer("of", of, 1, limits.ARRAY)
    fired = integer("k", k, 0, min(size, limits.AT_LEAST))
    return Clicks(fired, size, _efficiency(efficiency), _dark(dark))


def homodyne(
    x: Scalar | tuple[float, float], *, angle: Scalar = 0.0, efficiency: Scalar = 1.0
) -> Detector:
    """The result ``x`` for q cos(angle) + p sin(angle) at ħ = 1, or any within (low, high).

    With a sharp result the probability is a density in x. A window's ends may be infinite.
    """
    angle, efficiency = _setting("angle", angle), _efficiency(efficiency)
    if not isinstance(x, tuple | list | np.ndarray) or np.ndim(x) == 0:
        return Homodyne(_setting("x", x, -limits.QUADRATURE, limits.QUADRATURE), angle, efficiency)
    if len(x) != 2:
        raise invalid("x", "be a number or (low, high)", x, "write homodyne((-0.1, 0.1))")
    low, high = (_window_end(end) for end in x)
    if not low < high:
        raise invalid("a window", "have low < high", x, "for a sharp result, pass one number")
    return HomodyneWindow((low, high), angle, efficiency)


def heterodyne(alpha: Scalar, *, efficiency: Scalar = 1.0) -> Detector:
    """The result ``alpha``: a projection on |α⟩⟨α|/π. The probability is a density in α."""
    if not _symbolic(alpha):
        real("|alpha|", abs(scalar("alpha", alpha)), 0, limits.QUADRATURE)
        alpha = _exact_or(alpha, scalar("alpha", alpha))
    return Heterodyne(alpha, _efficiency(efficiency))


def ignore() -> Detector:
    """A mode that is neither measured nor kept: it is traced out."""
    return Ignore()


Counts = Mapping[int, int | Detector] | PatternLike | tuple[int | Detector, ...]
"""{mode: result}, or the results of the last modes. A bare integer is an ideal counter's."""


def read_counts(counts: Counts, modes: int, name: str = "counts") -> dict[int, Detector]:
    """A detector for each measured mode of a state of so many ``modes``, in rising order."""
    if isinstance(counts, Mapping):
        measured, results = distinct_modes(counts, modes), list(counts.values())
    else:
        given = [counts] if isinstance(counts, Detector) else counts
        mixed = isinstance(given, list | tuple) and any(isinstance(x, Detector) for x in given)
        results = list(given if mixed else as_pattern(given, name))  # type: ignore[arg-type]
        if len(results) > modes:
            raise invalid(name, f"fit the state's {modes} modes", counts, "name fewer detectors")
        measured = list(range(modes - len(results), modes))
    detectors = [_as_detector(result, name) for result in results]
    if sum(x.n for x in detectors if isinstance(x, Photons)) > limits.PHOTONS:
        raise invalid(name, f"hold at most {limits.PHOTONS:,} photons", counts, "count fewer")
    return dict(sorted(zip(measured, detectors, strict=True), key=lambda pair: pair[0]))


def _as_detector(result: int | Detector, name: str) -> Detector:
    if isinstance(result, Detector):
        return result
    if callable(result):
        raise invalid(f"each result in {name}", "be a detector", result, "call it: detect.click()")
    return Photons(integer(f"each count of {name}", result, 0, limits.PHOTONS), 1, 0)


def _symbolic(value: Scalar) -> bool:
    return bool(getattr(value, "free_symbols", None))


def _exact_or(value: Scalar, double: complex) -> Scalar:
    """SymPy's numbers and fractions stay exact, and a whole float becomes an integer."""
    if not double.imag and double.real.is_integer():
        return int(double.real)
    return (
        value if hasattr(value, "free_symbols") or isinstance(value, numbers.Rational) else double
    )


def _setting(name: str, value: Scalar, low: float = -math.inf, high: float = math.inf) -> Scalar:
    return value if _symbolic(value) else _exact_or(value, real(name, value, low, high))


def _efficiency(value: Scalar) -> Scalar:
    return _setting("efficiency", value, 0, 1)


def _dark(value: Scalar) -> Scalar:
    return _setting("dark", value, 0, limits.PHOTONS)


def _window_end(end: float) -> float:
    if isinstance(end, float) and math.isinf(end):
        return float(end)
    return real("each end of a window", end)
