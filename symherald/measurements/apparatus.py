"""An experiment as the engines read it: plain gates on plain modes, and errors to average over.

A beam carries a main mode and further internal ones, spectral or temporal, in one basis for all
beams. Written out, they make a larger plain circuit in which a counter watches several modes.
Dephasing is a rotation by an error, and jitter adds an error to a symbol.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import sympy

from .. import limits
from ..caching import cached_property
from ..errors import SymheraldError, invalid
from ..numeric.maths import Scalar
from ..optics.gates import Gate, checked
from ..optics.gaussian import apply_all
from ..optics.states import GaussianState
from .detect import Detector, SameCounter, ignore
from .figures import Figure
from .parameters import (
    Point,
    Setting,
    Values,
    complex_symbols,
    detectors_at,
    number_at,
    read_point,
    settings,
    symbols_of,
)

Places = dict[tuple[int, int], int]
"""{(beam, label): plain mode}. Schmidt mode k has the label k, and mismatch makes negative ones."""

NOISE_GATES = ("dephase", "jitter")

_MAIN = 0  # The label of a beam's main mode.
_REACH = 6.5  # A normal error exceeds so many σ once in 10¹⁰ shots.
_BLIND_TO_PHASE = ("rotate", "loss", "dephase", "mismatch")  # They commute with a rotation.


class Error(NamedTuple):
    """A normal error of width ``sigma``, drawn once a shot, whose ``symbol`` the plain gates hold.

    One that ``is_angle`` comes from dephasing, and has the period 2π. If that dephasing commutes
    with all that follows on its beam, it is ``last_on`` that mode.
    """

    symbol: sympy.Symbol
    sigma: Scalar
    is_angle: bool
    last_on: int | None = None


class Described(Protocol):
    """An `Experiment`, to the engines below it."""

    @property
    def _apparatus(self) -> Apparatus: ...


@dataclass(frozen=True)
class Apparatus:
    """The gates that the user has ``written``, on the vacuum of so many ``beams``.

    With a ``point`` the user's symbols have values, and only those of the `errors` remain.
    """

    beams: int
    written: tuple[Gate, ...]
    point: Point | None = None

    @property
    def modes(self) -> int:
        """The number of plain modes: the main mode of each beam, and then the internal ones."""
        return len(self.places)

    @property
    def places(self) -> Places:
        """Which plain mode each internal mode of each beam is."""
        return self._plain[0]

    @property
    def gates(self) -> list[Gate]:
        """The plain gates. A mismatch is the gate "overlap" on two plain modes."""
        return self._plain[1]

    @property
    def errors(self) -> list[Error]:
        """The errors to average over, the jitters first, but for those whose σ is plainly 0."""
        return list(self._errors.values())

    @property
    def is_plain(self) -> bool:
        """Whether it makes one Gaussian state of the user's modes."""
        return self.modes == self.beams and not self.errors

    def parameters(
        self, detectors: Mapping[int, Detector] = {}, figures: Iterable[Figure] = ()
    ) -> tuple[sympy.Symbol, ...]:
        """The user's symbols: those of the gates, of these ``detectors``, then of ``figures``."""
        return symbols_of(settings(self.written, detectors, figures))

    def settings(
        self, detectors: Mapping[int, Detector] = {}, figures: Iterable[Figure] = ()
    ) -> list[Setting]:
        """All that must be within its range, in the `parameters`, for the user's ``detectors``."""
        used = settings(self.written, detectors)
        return [*used, *self._falling_shares(), *self._jittered(used), *settings([], {}, figures)]

    def detectors(self, given: Mapping[int, Detector]) -> dict[int, Detector]:
        """The user's detectors with their jitter, and a detector for each internal mode.

        That is a `SameCounter` where the beam's photons are counted. Any other is ignored.
        """
        plain = {}
        for mode, detector in given.items():
            changed = {x.argument: self._read(x.expression) for x in settings([], {mode: detector})}
            plain[mode] = detector._with(**changed) if changed else detector
        for (beam, label), mode in self.places.items():
            if label != _MAIN:
                counted = beam in given and given[beam]._counts_photons
                plain[mode] = SameCounter(beam) if counted else ignore()
        return plain

    def seen_by(self, detectors: Mapping[int, Detector]) -> Apparatus:
        """Without the dephasing that comes last before a detector that sees no phase."""
        blind = {mode for mode, detector in detectors.items() if not detector._sees_phase}
        unseen = {k for k, error in self._errors.items() if error.last_on in blind}
        seen = (gate for k, gate in enumerate(self.written) if k not in unseen)
        return dataclasses.replace(self, written=tuple(seen))

    def at(self, values: Values, detectors: Mapping[int, Detector] = {}) -> Apparatus:
        """With checked ``values`` for the `parameters`."""
        used = self.settings(detectors)
        point = read_point(symbols_of(used), values)
        for symbol in point.keys() - complex_symbols(used):
            if point[symbol].imag:
                remedy = (
                    "drop the imaginary part, or declare the symbol with complex=True if it is "
                    "no real setting and has no jitter"
                )
                raise invalid(f"the value of {symbol}", "be real", point[symbol], remedy)
        return self._checked_at(point, used)

    def at_point(self, point: Point, detectors: Mapping[int, Detector] = {}) -> Apparatus:
        """As `at`, for a number for each parameter. Only the settings' ranges are checked."""
        return self._checked_at(point, self.settings(detectors))

    def state(self, errors: Sequence[float] = ()) -> GaussianState:
        """The state of all plain modes in one shot, with these values of the `errors`."""
        shot, gates = self._shot(errors), []
        for name, modes, arguments in self.gates:
            numbers = {x: checked(x, number_at(y, shot), len(modes)) for x, y in arguments.items()}
            gates.append(Gate(name, modes, numbers))
        return GaussianState(apply_all(gates, GaussianState.vacuum(self.modes)._data))

    def detectors_in_shot(
        self, plain: Mapping[int, Detector], errors: Sequence[float]
    ) -> dict[int, Detector]:
        """What `detectors` gave, with these values of the `errors`."""
        return detectors_at(plain, self._shot(errors))

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _checked_at(self, point: Point, used: Iterable[Setting]) -> Apparatus:
        for setting in used:
            setting.at(point)
        return dataclasses.replace(self, point=point)

    def _shot(self, errors: Sequence[float]) -> Point:
        return {error.symbol: value for error, value in zip(self.errors, errors, strict=True)}

    @cached_property
    def _errors(self) -> dict[int, Error]:
        """{place in ``written``: its error}."""
        jitters = {k: gate for k, gate in enumerate(self.written) if gate.name == "jitter"}
        dephasings = {k: gate for k, gate in enumerate(self.written) if gate.name == "dephase"}
        errors: dict[int, Error] = {}
        for k, gate in (jitters | dephasings).items():
            sigma = gate.arguments["sigma"]
            if any(sigma.has(other.arguments["symbol"]) for j, other in jitters.items() if j != k):
                raise invalid("sigma", "have no jitter of its own", sigma, "use another symbol")
            width = sigma if self.point is None else number_at(sigma, self.point)
            if _is(width, 0):
                continue
            if len(errors) == limits.NOISY_SETTINGS:
                raise SymheraldError(
                    f"an experiment can have {len(errors)} noisy settings, and this has more; join "
                    "dephasings that follow each other, whose σ² add, or drop the smallest"
                )
            symbol = sympy.Dummy(f"(error {len(errors)})", dummy_index=len(errors), real=True)
            beam = gate.modes[0] if k in dephasings else None
            is_last = all(x.name in _BLIND_TO_PHASE for x in self.written[k:] if beam in x.modes)
            errors[k] = Error(symbol, width, k in dephasings, beam if is_last else None)
        return errors

    @cached_property
    def _jitters(self) -> dict[sympy.Symbol, sympy.Expr]:
        """{symbol: itself plus its errors}."""
        shifted: dict[sympy.Symbol, sympy.Expr] = {}
        for k, error in self._errors.items():
            if not error.is_angle:
                symbol = self.written[k].arguments["symbol"]
                shifted[symbol] = shifted.get(symbol, symbol) + error.symbol
        return shifted

    @cached_property
    def _plain(self) -> tuple[Places, list[Gate]]:
        places, gates = {(beam, _MAIN): beam for beam in range(self.beams)}, []
        for k, (name, beams, arguments) in enumerate(self.written):
            if name not in NOISE_GATES:
                read = {key: self._read(value) for key, value in arguments.items()}
                gates += written_out(Gate(name, beams, read), places)
            elif name == "dephase" and k in self._errors:
                gates += written_out(Gate("rotate", beams, {"phi": self._errors[k].symbol}), places)
        return places, gates

    def _read(self, value: Scalar) -> Scalar:
        """An argument with its jitter, and with the values of the point."""
        if isinstance(value, list | tuple):
            return [self._read(entry) for entry in value]
        if self._jitters and value.has(*self._jitters):
            shifted = value.xreplace(self._jitters)
            return shifted if self.point is None else shifted.subs(self.point)
        return value if self.point is None else number_at(value, self.point)

    def _falling_shares(self) -> Iterator[Setting]:
        for gate in self.written:
            for larger, smaller in itertools.pairwise(gate.arguments.get("schmidt", ())):
                if (fall := larger - smaller).free_symbols:
                    owner = f"{gate.name}, the fall from one share to the next,"
                    yield Setting(owner, "schmidt", fall)

    def _jittered(self, used: Sequence[Setting]) -> Iterator[Setting]:
        """Each setting with a range, as far off as a jitter takes it."""
        for gate in self.written:
            if gate.name != "jitter":
                continue
            symbol, reach = gate.arguments["symbol"], _REACH * gate.arguments["sigma"]
            for setting in used:
                if setting.is_bounded and setting.expression.has(symbol):
                    owner = f"{setting.owner}, where the jitter of {symbol} takes it at {_REACH} σ,"
                    for end in (symbol - reach, symbol + reach):
                        yield Setting(owner, setting.argument, setting.expression.subs(symbol, end))


def written_out(gate: Gate, places: Places) -> list[Gate]:
    """A gate on beams as gates on plain modes. Those that it brings light to join ``places``."""
    name, beams, arguments = gate.name, gate.modes, dict(gate.arguments)
    shares = arguments.pop("schmidt", None)
    lit = (label for beam, label in places if beam in beams and label != _MAIN)
    further = list(dict.fromkeys(lit))  # The internal modes that hold light in any of these beams.
    if name == "mismatch":
        plain = []
        for label in [] if _is(arguments["overlap"], 1) else [_MAIN, *further]:
            new = _place(beams[0], -len(places), places)  # No other mode has this label.
            plain.append(Gate("overlap", (places[beams[0], label], new), arguments))
        return plain
    if name == "symplectic" and further:
        rule, remedy = "act on beams without internal modes", "use squeezers and beamsplitters"
        raise invalid("symplectic", rule, beams, remedy)
    by_label = {_MAIN: arguments}
    if shares:
        by_label |= _in_schmidt_modes(shares, arguments)
    elif name == "loss":  # Thermal light enters the main mode alone.
        by_label |= dict.fromkeys(further, arguments | {"thermal": 0 * arguments["thermal"]})
    elif name not in ("squeeze", "two_mode_squeeze", "displace"):
        by_label |= dict.fromkeys(further, arguments)
    return [
        Gate(name, tuple(_place(beam, label, places) for beam in beams), given)
        for label, given in by_label.items()
    ]


def _in_schmidt_modes(
    shares: Sequence[Scalar], squeezer: dict[str, Scalar]
) -> dict[int, dict[str, Scalar]]:
    """{k: the arguments of a ``squeezer`` with r √(λ_k/λ_0)}, for each k > 0 that gets light."""
    if _is(shares[0], 0):
        raise invalid("schmidt", "have a first share above 0", list(shares), "change its value")
    ratios = (share / shares[0] for share in shares[1:])
    sizes = (squeezer["r"] * (math.sqrt(x) if type(x) is float else sympy.sqrt(x)) for x in ratios)
    return {k: squeezer | {"r": r} for k, r in enumerate(sizes, 1) if not _is(r, 0)}


def _place(beam: int, label: int, places: Places) -> int:
    mode = places.setdefault((beam, label), len(places))
    if mode >= limits.MODES:
        raise SymheraldError(
            f"with its internal modes this experiment has more than {mode} modes, which is the "
            "limit; give fewer Schmidt shares, or put each mismatch before the beams meet"
        )
    return mode


def _is(value: Scalar, number: int) -> bool:
    """Whether it is plainly that number. SymPy tells 1.0 from 1."""
    return value == number or getattr(value - number, "is_zero", False) is True
