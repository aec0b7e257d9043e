"""Detectors and their results. Give one for each measured mode to `symherald.herald`.

``efficiency`` is a loss before the detector. ``dark`` is the mean of its Poisson dark counts.
In an `Experiment`, efficiencies, dark counts, angles and sharp results may be SymPy expressions.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar, NamedTuple

import numpy as np

from .. import limits
from ..arguments import complex_or_symbolic, integer, numeric, real, real_or_symbolic, symbols_in
from ..errors import invalid
from ..numeric.maths import Maths, Scalar
from ..optics.conventions import distinct_modes
from ..patterns import PatternLike, as_pattern
from .operators import Response, coupling, squared_norm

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


class Readings(NamedTuple):
    """The readings of a ``device`` from ``low`` up to, but without, ``high``."""

    device: tuple[object, ...]
    low: float
    high: float


@dataclass(frozen=True, repr=False)
class Detector:
    """A detector and its result. Made by the functions of `symherald.detect`."""

    # A subclass gives its operator and overrides the answers below that differ. Nothing else in
    # the package knows one kind of detector from another.
    _name: ClassVar[str]  # The function that makes it.
    _caption: ClassVar[str]  # Its result in a diagram, with its arguments in braces.
    _defaults: ClassVar[dict[str, float]] = {"efficiency": 1, "dark": 0, "angle": 0}
    _counts_photons: ClassVar[bool] = False  # It sees every internal mode, and no phase.
    _sees_phase: ClassVar[bool] = False
    _is_sharp: ClassVar[bool] = False  # Its probability is a density.
    _is_threshold: ClassVar[bool] = False  # Any number of photons from `_fewest` on can give it.
    _file_version: ClassVar[int] = 2  # The first format of design files that can hold it.

    def _responses(self, maths: Maths) -> list[Response]:
        """The operator of this result, as a sum."""
        raise NotImplementedError

    @property
    def _count(self) -> Scalar | None:
        """What it reads, if it is a photon counter that reads one number. That may be a symbol."""
        return None

    @property
    def _ideal_count(self) -> Scalar | None:
        """`_count`, if it misses no photon and adds none."""
        return None

    @property
    def _fewest(self) -> int:
        """The fewest counts that give this result."""
        return 0

    @property
    def _keeps_ket(self) -> bool:
        """Whether it projects on one vector, so that a pure state stays pure."""
        return self._ideal_count is not None

    @property
    def _readings(self) -> Readings:
        """What it stands for. Two results exclude each other if these are apart on one device."""
        return Readings((self,), -math.inf, math.inf)

    @property
    def _window(self) -> HomodyneWindow | None:
        """Itself, if it is an integral of sharp results, which has no `_responses`."""
        return None

    def _bra(self, maths: Maths) -> tuple[Scalar, Scalar]:
        """For a sharp result that `_keeps_ket`: its bra is a multiple of ⟨0| exp(½ s·a² + t·a).

        This returns (s, t).
        """
        (response,) = self._responses(maths)
        return response.matrix[1][1], response.vector[1]

    def _as_series(self, extra: int) -> Detector:
        """A threshold as a sum over its fewest counts and so many ``extra``; any other as it is."""
        return self

    def _arguments(self) -> dict[str, Scalar]:
        """The arguments with which the function ``_name`` makes this detector."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _with(self, **arguments: Scalar) -> Detector:
        """This detector with other values for some arguments, which are checked."""
        return MAKERS[self._name](**self._arguments() | arguments)

    def _options(self) -> dict[str, Scalar]:
        """The optional arguments that are not at their defaults."""
        given = self._arguments().items()
        return {name: x for name, x in given if x != self._defaults.get(name, x)}

    def _label(self, text: Callable[[Scalar], str]) -> str:
        """Its result in a diagram, where ``text`` writes an argument."""
        return self._caption.format_map({name: text(x) for name, x in self._arguments().items()})

    def __repr__(self) -> str:
        required = [
            f"of={value}" if name == "of" else f"{value}"
            for name, value in self._arguments().items()
            if name not in self._defaults
        ]
        return self._call(self._name, *required)

    def _call(self, function: str, *required: str) -> str:
        options = [f"{name}={value}" for name, value in self._options().items()]
        return f"{function}({', '.join([*required, *options])})"


@dataclass(frozen=True, repr=False)
class Photons(Detector):
    _name = "photons"
    _caption = "n = {n}"
    _counts_photons = True
    n: int
    efficiency: Scalar
    dark: Scalar

    @property
    def ideal(self) -> bool:
        return self.efficiency == 1 and self.dark == 0

    @property
    def _count(self) -> int:
        return self.n

    @property
    def _ideal_count(self) -> int | None:
        return self.n if self.ideal else None

    @property
    def _fewest(self) -> int:
        return self.n

    @property
    def _readings(self) -> Readings:
        return Readings((self.efficiency, self.dark), self.n, self.n + 1)

    def _responses(self, maths: Maths) -> list[Response]:
        return [_counted({self.n: 1}, self.efficiency, self.dark, maths)]


class _Threshold(Detector):
    """A result that any number of counts can give, from the fewest on."""

    _counts_photons = _is_threshold = True
    n: int
    efficiency: Scalar
    dark: Scalar

    @property
    def _fewest(self) -> int:
        return self.n

    def _chance(self, counts: int) -> Fraction:
        """The chance that so many counts, which are enough, give this result."""
        return Fraction(1)

    def _as_series(self, extra: int) -> Detector:
        return _ThresholdSeries(self, extra)


@dataclass(frozen=True, repr=False)
class AtLeast(_Threshold):
    _name = "at_least"
    _caption = "n ≥ {n}"
    n: int
    efficiency: Scalar
    dark: Scalar

    @property
    def _readings(self) -> Readings:
        return Readings((self.efficiency, self.dark), self.n, math.inf)

    def _responses(self, maths: Maths) -> list[Response]:
        fewer = _counted(dict.fromkeys(range(self.n), -1), self.efficiency, self.dark, maths)
        return [_silence(1, 0, 0), fewer] if self.n else [_silence(1, 0, 0)]


class _ClickArray(_Threshold):
    """A result of so many on/off detectors, as a sum over how many of them may see light."""

    of: int

    @property
    def _most(self) -> int:
        """The most clicks that give this result."""
        return self.of

    @property
    def _readings(self) -> Readings:
        # One on/off detector is a counter that tells only 0 from more.
        device = self.efficiency, self.dark, *([self.of] if self.of > 1 else [])
        return Readings(device, self._fewest, self._most + 1 if self._most < self.of else math.inf)

    def _weights(self) -> dict[int, int]:
        """{l: the weight of the chance that all but a given l of the detectors stay silent}."""
        raise NotImplementedError

    def _chance(self, counts: int) -> Fraction:
        ways = sum(weight * lit**counts for lit, weight in self._weights().items())
        return Fraction(ways, self.of**counts)

    def _responses(self, maths: Maths) -> list[Response]:
        efficiency, dark = maths.number(self.efficiency), maths.number(self.dark)
        silent = {lit: maths.number(self.of - lit) / self.of for lit in self._weights()}
        return [
            _silence(weight, silent[lit] * efficiency, silent[lit] * dark)
            for lit, weight in self._weights().items()
        ]


def _exactly(k: int, of: int) -> dict[int, int]:
    """The `_weights` of exactly k clicks, by inclusion and exclusion."""
    ways = math.comb(of, k)
    return {lit: (-1) ** (k - lit) * ways * math.comb(k, lit) for lit in range(k + 1)}


@dataclass(frozen=True, repr=False)
class Clicks(_ClickArray):
    _name = "clicks"
    _caption = "{k} of {of} click"
    k: int
    of: int
    efficiency: Scalar
    dark: Scalar

    @property
    def _fewest(self) -> int:
        return self.k

    _most = _fewest  # It is exactly k.

    def _weights(self) -> dict[int, int]:
        return _exactly(self.k, self.of)

    def _label(self, text: Callable[[Scalar], str]) -> str:
        return "click" if self.k == self.of == 1 else super()._label(text)

    def __repr__(self) -> str:
        return self._call("click") if self.k == self.of == 1 else super().__repr__()


@dataclass(frozen=True, repr=False)
class AtLeastClicks(_ClickArray):
    _name = "at_least"
    _caption = "≥ {n} of {of} click"
    _file_version = 3
    n: int
    of: int
    efficiency: Scalar
    dark: Scalar

    def _weights(self) -> dict[int, int]:
        fewer = [_exactly(k, self.of) for k in range(self.n)]
        return {lit: -sum(x.get(lit, 0) for x in fewer) for lit in range(self.n)} | {self.of: 1}


@dataclass(frozen=True, repr=False)
class _ThresholdSeries(Detector):
    """A threshold as a sum over the counts that give it, up to so many ``extra`` photons.

    Its terms are positive, and in weak light they fall quickly. There the exact form, a difference
    of Gaussians, cancels.
    """

    _name = "series"
    _counts_photons = True
    threshold: _Threshold
    extra: int

    def _responses(self, maths: Maths) -> list[Response]:
        threshold = self.threshold
        counts = range(threshold._fewest, threshold._fewest + self.extra + 1)
        chances = {n: maths.number(threshold._chance(n)) for n in counts}
        return [_counted(chances, threshold.efficiency, threshold.dark, maths)]


class _Quadratures(Detector):
    """A sharp result of a detector with a local oscillator."""

    _sees_phase = _is_sharp = True
    efficiency: Scalar

    @property
    def _keeps_ket(self) -> bool:
        return self.efficiency == 1


@dataclass(frozen=True, repr=False)
class Homodyne(_Quadratures):
    _name = "homodyne"
    _caption = "homodyne {x}"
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
    _caption = "homodyne {x}"
    _sees_phase = True
    x: tuple[float, float]
    angle: Scalar
    efficiency: Scalar

    @property
    def _readings(self) -> Readings:
        return Readings((self.efficiency, self.angle, self._name), *self.x)

    @property
    def _window(self) -> HomodyneWindow:
        return self

    def at(self, x: Scalar) -> Homodyne:
        """The sharp result x."""
        return Homodyne(x, self.angle, self.efficiency)


@dataclass(frozen=True, repr=False)
class Heterodyne(_Quadratures):
    _name = "heterodyne"
    _caption = "heterodyne {alpha}"
    alpha: Scalar
    efficiency: Scalar

    def _responses(self, maths: Maths) -> list[Response]:
        # : exp(−|α − √η a|²) : / π
        alpha, efficiency = maths.number(self.alpha), maths.number(self.efficiency)
        vector = [maths.sqrt(efficiency) * z for z in (alpha, maths.conjugate(alpha))]
        constant = -squared_norm([alpha], maths)
        return [Response({0: 1 / maths.pi}, coupling(-efficiency), vector, constant)]


@dataclass(frozen=True, repr=False)
class Ignore(Detector):
    _name = "ignore"
    _caption = "ignored"

    def _responses(self, maths: Maths) -> list[Response]:
        return [_silence(1, 0, 0)]


@dataclass(frozen=True, repr=False)
class SameCounter(Detector):
    """Marks an internal mode whose photons reach the counter on another ``mode``. See `watched`."""

    _name = "same_counter"
    mode: int


def watched(detectors: Mapping[int, Detector]) -> dict[int, tuple[int, ...]]:
    """{the mode of each detector: all the modes that it watches, its own first}.

    On several modes, each response of the detector stands for

        : Σ_n weights[n] (Σ_k a†_k a_k)ⁿ · Π_k exp(½ x_kᵀ·matrix·x_k) · exp(constant) :

    Only a detector that counts photons watches several, so the matrix is a multiple of a†a.
    """
    further = {mode: x.mode for mode, x in detectors.items() if isinstance(x, SameCounter)}
    return {
        mode: (mode, *(other for other, counter in further.items() if counter == mode))
        for mode in detectors
        if mode not in further
    }


def _silence(weight: int, efficiency: Scalar, dark: Scalar) -> Response:
    """``weight`` times the chance that a counter counts nothing."""
    return Response({0: weight}, coupling(-efficiency), [0, 0], -dark)


def _counted(
    chances: Mapping[int, Scalar], efficiency: Scalar, dark: Scalar, maths: Maths
) -> Response:
    """Σ_n chances[n] : exp(−λ) λⁿ/n! :, with λ = efficiency · a†a + dark."""
    noisy = dark != 0
    efficiency, dark = maths.number(efficiency), maths.number(dark)
    weights: dict[int, Scalar] = {}
    for n, chance in chances.items():
        for seen in range(0 if noisy else n, n + 1):
            weight = efficiency**seen / math.factorial(seen)
            if seen < n:
                weight = weight * dark ** (n - seen) / math.factorial(n - seen)
            weights[seen] = weights.get(seen, 0) + chance * weight
    return Response(weights, coupling(-efficiency), [0, 0], -dark)


def photons(n: int, *, efficiency: Scalar = 1.0, dark: Scalar = 0.0) -> Detector:
    """A photon counter that reads ``n``. With no options it is the same as the integer n.

    For `Experiment.exact`, one counter's n may be a symbol.

    >>> photons(2, efficiency=0.9)
    photons(2, efficiency=0.9)
    """
    return Photons(_count("n", n), _efficiency(efficiency), _dark(dark))


def at_least(
    n: int, *, of: int | None = None, efficiency: Scalar = 1.0, dark: Scalar = 0.0
) -> Detector:
    """A photon counter that reads ``n`` or more; with ``of``, so many clicks of an array.

    The array is that of `clicks`.

    >>> at_least(2, of=8, efficiency=0.9)
    at_least(2, of=8, efficiency=0.9)
    """
    if of is None:
        return AtLeast(integer("n", n, 0, limits.AT_LEAST), _efficiency(efficiency), _dark(dark))
    return AtLeastClicks(*_array("n", n, of), _efficiency(efficiency), _dark(dark))


def click(*, efficiency: Scalar = 1.0, dark: Scalar = 0.0) -> Detector:
    """An on/off detector that fires. One that stays silent is ``photons(0)``."""
    return clicks(1, of=1, efficiency=efficiency, dark=dark)


def clicks(k: int, *, of: int, efficiency: Scalar = 1.0, dark: Scalar = 0.0) -> Detector:
    """Exactly ``k`` clicks among ``of`` on/off detectors that share the light evenly.

    ``dark`` is the mean number of dark counts in the whole array.
    """
    return Clicks(*_array("k", k, of), _efficiency(efficiency), _dark(dark))


def homodyne(
    x: Scalar | tuple[float, float], *, angle: Scalar = 0.0, efficiency: Scalar = 1.0
) -> Detector:
    """The result ``x`` for q cos(angle) + p sin(angle) at ħ = 1, or any within (low, high).

    With a sharp result the probability is a density in x. A window's ends may be infinite.
    """
    angle, efficiency = real_or_symbolic("angle", angle), _efficiency(efficiency)
    if not (isinstance(x, tuple | list) or (isinstance(x, np.ndarray) and x.ndim)):
        sharp = real_or_symbolic("x", x, -limits.QUADRATURE, limits.QUADRATURE)
        return Homodyne(sharp, angle, efficiency)
    if len(x) != 2:
        raise invalid("x", "be a number or (low, high)", x, "write homodyne((-0.1, 0.1))")
    low, high = (_window_end(end) for end in x)
    if not low < high:
        raise invalid("a window", "have low < high", x, "for a sharp result, pass one number")
    return HomodyneWindow((low, high), angle, efficiency)


def heterodyne(alpha: Scalar, *, efficiency: Scalar = 1.0) -> Detector:
    """The result ``alpha``: a projection on |α⟩⟨α|/π. The probability is a density in α."""
    alpha = complex_or_symbolic("alpha", alpha)
    if not symbols_in(alpha):
        real("|alpha|", np.abs(complex(alpha)), 0, limits.QUADRATURE)
    return Heterodyne(alpha, _efficiency(efficiency))


def ignore() -> Detector:
    """A mode that is neither measured nor kept: it is traced out."""
    return Ignore()


MAKERS: dict[str, Callable[..., Detector]] = {
    make.__name__: make for make in (photons, at_least, clicks, homodyne, heterodyne, ignore)
}
"""The function for each detector's ``_name``."""

Counts = Mapping[int, int | Detector] | PatternLike | tuple[int | Detector, ...]
"""{mode: result}, or the results of the last modes. A bare integer is an ideal counter's."""


def read_counts(
    counts: Counts, modes: int, name: str = "counts", *, symbolic: bool = False
) -> dict[int, Detector]:
    """A detector for each measured mode of a state of so many ``modes``, in rising order.

    With ``symbolic``, the result of one counter may be a symbol.
    """
    if isinstance(counts, Mapping):
        measured, results = distinct_modes(counts, modes), list(counts.values())
    else:
        given = [counts] if _is_more_than_a_number(counts) else counts
        mixed = isinstance(given, list | tuple) and any(map(_is_more_than_a_number, given))
        results = list(given if mixed else as_pattern(given, name))  # type: ignore[arg-type]
        if len(results) > modes:
            raise invalid(name, f"fit the state's {modes} modes", counts, "name fewer detectors")
        measured = list(range(modes - len(results), modes))
    detectors = [_as_detector(result, name) for result in results]
    photon_numbers = [x._count for x in detectors if x._count is not None]
    numbers = [n for n in photon_numbers if not symbols_in(n)]
    if len(photon_numbers) - len(numbers) > (1 if symbolic else 0):
        rule = "have a symbol for one counter's result at most" if symbolic else "be numbers"
        remedy = "give numbers; only Experiment.exact takes a symbol, for one counter"
        raise invalid(name, rule, counts, remedy)
    if sum(numbers) > limits.PHOTONS:
        raise invalid(name, f"hold at most {limits.PHOTONS:,} photons", counts, "count fewer")
    return dict(sorted(zip(measured, detectors, strict=True), key=lambda pair: pair[0]))


def _is_more_than_a_number(result: object) -> bool:
    return isinstance(result, Detector) or bool(symbols_in(result))


def _as_detector(result: int | Detector, name: str) -> Detector:
    if isinstance(result, Detector):
        return result
    if callable(result) and not symbols_in(result):
        raise invalid(f"each result in {name}", "be a detector", result, "call it: detect.click()")
    return Photons(_count(f"each count of {name}", result), 1, 0)


def _count(name: str, n: Scalar) -> Scalar:
    if not symbols_in(n):
        return integer(name, n, 0, limits.PHOTONS)
    if not getattr(n, "is_Symbol", False) or n.is_integer is False or n.is_negative:
        rule, remedy = "be a whole number or a plain symbol for one", "pass sympy.Symbol('n')"
        raise invalid(name, rule, n, remedy)
    return n


def _array(name: str, clicks: int, of: int) -> tuple[int, int]:
    size = integer("of", of, 1, limits.ARRAY)
    return integer(name, clicks, 0, min(size, limits.AT_LEAST)), size


def _efficiency(value: Scalar) -> Scalar:
    return real_or_symbolic("efficiency", value, 0, 1)


def _dark(value: Scalar) -> Scalar:
    return real_or_symbolic("dark", value, 0, limits.PHOTONS)


def _window_end(end: Scalar) -> float:
    name = "each end of a window"
    number = numeric(name, end)
    is_infinite = number.shape == () and number.item() in (-math.inf, math.inf)
    return float(number.real) if is_infinite else real(name, end)
