"""An experiment as the engines read it: plain gates on plain modes, and errors to average over.

A beam carries a main mode and further internal ones, spectral or temporal, in one basis for all
beams. Written out, they make a larger plain circuit in which a counter watches several modes.
Dephasing is a rotation by an error, and jitter adds an error to a symbol.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import sympy

from .. import limits
from ..caching import cached_property
from ..errors import SymheraldError, invalid
from ..numeric.maths import Scalar
from ..optics.gates import Gate
from ..optics.states import GaussianState
from .detect import Detector, SameCounter, ignore
from .figures import Figure
from .parameters import (
    Point,
    Setting,
    Values,
    complex_symbols,
    detectors_at,
    gate_at,
    number_at,
    read_point,
    settings,
    symbols_of,
)

_MAIN = (
    0  # The label of the main mode. Schmidt mode k has the label k, and mismatch makes new ones.
)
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
        return len(self._plain.places)

    @property
    def gates(self) -> list[Gate]:
        """The plain gates. A mismatch is the gate "overlap" on two plain modes."""
        return self._plain.gates

    @property
    def errors(self) -> list[Error]:
        """The errors to average over, but those whose σ is plainly 0."""
        return self._plain.errors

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
            changed = {
                x.argument: self._plain.read(x.expression) for x in settings([], {mode: detector})
            }
            plain[mode] = detector._with(**changed) if changed else detector
        for (beam, label), mode in self._plain.places.items():
            if label != _MAIN:
                counted = beam in given and given[beam]._counts_photons
                plain[mode] = SameCounter(beam) if counted else ignore()
        return plain

    def seen_by(self, detectors: Mapping[int, Detector]) -> Apparatus:
        """Without the dephasing that comes last before a detector that sees no phase."""
        blind = {mode for mode, detector in detectors.items() if not detector._sees_phase}
        last = _last_dephasings(self.written)
        seen = (gate for k, gate in enumerate(self.written) if last.get(k) not in blind)
        return dataclasses.replace(self, written=tuple(seen))

    def at(self, values: Values, detectors: Mapping[int, Detector] = {}) -> Apparatus:
        """With checked ``values`` for the `parameters`."""
        used = self.settings(detectors)
        point = read_point(symbols_of(used), values)
        for symbol in point.keys() - complex_symbols(used):
            if point[symbol].imag:
                remedy = "drop the imaginary part, or declare the symbol with complex=True"
                raise invalid(f"the value of {symbol}", "be real", point[symbol], remedy)
        return self._checked_at(point, used)

    def at_point(self, point: Point, detectors: Mapping[int, Detector] = {}) -> Apparatus:
        """As `at`, for a number for each parameter. Only the settings' ranges are checked."""
        return self._checked_at(point, self.settings(detectors))

    def state(self, errors: Sequence[float] = ()) -> GaussianState:
        """The state of all plain modes in one shot, with these values of the `errors`."""
        shot, state = self._shot(errors), GaussianState.vacuum(self.modes)
        for gate in self.gates:
            numbers = gate_at(gate, shot).arguments if shot else gate.arguments
            state = state._apply(gate.name, gate.modes, **numbers)
        return state

    def detectors_in_shot(
        self, plain: Mapping[int, Detector], errors: Sequence[float]
    ) -> dict[int, Detector]:
        """What `detectors` gave, with these values of the `errors`."""
        return detectors_at(plain, self._shot(errors))

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def _checked_at(self, point: Point, used: Iterable[Setting]) -> Apparatus:
        for setting in used:
            setting.check(number_at(setting.expression, point))
        return dataclasses.replace(self, point=point)

    def _shot(self, errors: Sequence[float]) -> Point:
        return {error.symbol: value for error, value in zip(self.errors, errors, strict=True)}

    @cached_property
    def _plain(self) -> _PlainCircuit:
        return _PlainCircuit(self.beams, self.written, self.point)

    def _falling_shares(self) -> Iterator[Setting]:
        for gate in self.written:
            for larger, smaller in itertools.pairwise(gate.arguments.get("schmidt", ())):
                if (fall := larger - smaller).free_symbols:
                    yield Setting(
                        f"{gate.name}, the fall from one share to the next,", "schmidt", fall
                    )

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


class _PlainCircuit:
    """Writes real light out as plain gates. ``places`` is {(beam, label): plain mode}."""

    def __init__(self, beams: int, written: Sequence[Gate], point: Point | None) -> None:
        self.places = {(beam, _MAIN): beam for beam in range(beams)}
        self.gates: list[Gate] = []
        self.errors: list[Error] = []
        self._point = point
        self._jitters: dict[sympy.Symbol, sympy.Expr] = {}
        self._new_labels = itertools.count(-1, -1)
        for gate in written:
            if gate.name == "jitter":
                self._add_jitter(**gate.arguments)
        last = _last_dephasings(written)
        for k, gate in enumerate(written):
            if gate.name == "dephase":
                self._dephase(gate, last.get(k))
            elif gate.name != "jitter":
                self._add(gate)

    def read(self, value: Scalar) -> Scalar:
        """An argument with its jitter, and with the values of the point."""
        if isinstance(value, list):
            return [self.read(entry) for entry in value]
        if self._jitters and value.has(*self._jitters):
            shifted = value.xreplace({x: x + error for x, error in self._jitters.items()})
            return shifted if self._point is None else shifted.subs(self._point)
        return value if self._point is None else number_at(value, self._point)

    def _new_error(self, sigma: Scalar, is_angle: bool, last_on: int | None = None) -> Scalar:
        """Its symbol, or 0 if it has no width."""
        if sigma.free_symbols & self._jitters.keys():
            raise invalid("sigma", "have no jitter of its own", sigma, "use another symbol")
        width, number = self.read(sigma), len(self.errors)
        if _is(width, 0):
            return 0
        if number == limits.NOISY_SETTINGS:
            raise SymheraldError(
                f"an experiment can have {number} noisy settings, and this has more; join "
                "dephasings that follow each other, whose σ² add, or drop the smallest"
            )
        symbol = sympy.Dummy(f"(error {number})", dummy_index=number, real=True)
        self.errors.append(Error(symbol, width, is_angle, last_on))
        return symbol

    def _add_jitter(self, symbol: sympy.Symbol, sigma: sympy.Expr) -> None:
        if error := self._new_error(sigma, is_angle=False):
            self._jitters[symbol] = self._jitters.get(symbol, 0) + error

    def _dephase(self, gate: Gate, last_on: int | None) -> None:
        if error := self._new_error(gate.arguments["sigma"], True, last_on):
            for label in self._labels(gate):
                self._put(gate, label, {"phi": error}, name="rotate")

    def _add(self, gate: Gate) -> None:
        arguments = {key: self.read(x) for key, x in gate.arguments.items() if key != "schmidt"}
        further = [label for label in self._labels(gate) if label != _MAIN]
        if gate.name == "mismatch":
            self._mismatch(gate, arguments["overlap"])
            return
        self._put(gate, _MAIN, arguments)
        if gate.name in ("squeeze", "two_mode_squeeze"):
            first, *shares = gate.arguments.get("schmidt", [1])
            for label, share in enumerate(shares, 1):
                r = self.read(gate.arguments["r"] * sympy.sqrt(share / first))
                if not _is(r, 0):
                    self._put(gate, label, arguments | {"r": r})
        elif gate.name == "symplectic" and further:
            rule, remedy = "act on beams without internal modes", "use squeezers and beamsplitters"
            raise invalid("symplectic", rule, gate.modes, remedy)
        elif gate.name != "displace":
            cold = {"thermal": self.read(sympy.S.Zero)} if gate.name == "loss" else {}
            for label in further:
                self._put(gate, label, arguments | cold)

    def _mismatch(self, gate: Gate, overlap: Scalar) -> None:
        (beam,) = gate.modes
        for label in [] if _is(overlap, 1) else self._labels(gate):
            pair = self._place(beam, label), self._place(beam, next(self._new_labels))
            self.gates.append(Gate("overlap", pair, {"overlap": overlap}))

    def _labels(self, gate: Gate) -> list[int]:
        """Those that hold light in any of the gate's beams."""
        return list(dict.fromkeys(label for beam, label in self.places if beam in gate.modes))

    def _put(self, gate: Gate, label: int, arguments: dict[str, Scalar], name: str = "") -> None:
        modes = tuple(self._place(beam, label) for beam in gate.modes)
        self.gates.append(Gate(name or gate.name, modes, arguments))

    def _place(self, beam: int, label: int) -> int:
        mode = self.places.setdefault((beam, label), len(self.places))
        if mode >= limits.MODES:
            raise SymheraldError(
                f"with its internal modes this experiment has more than {mode} modes, which is the "
                "limit; give fewer Schmidt shares, or put each mismatch before the beams meet"
            )
        return mode


def _last_dephasings(written: Sequence[Gate]) -> dict[int, int]:
    """{place in ``written``: beam} for each dephasing that commutes with all that follows."""
    last, disturbed = {}, set[int]()
    for k, gate in reversed(list(enumerate(written))):
        if gate.name not in _BLIND_TO_PHASE:
            disturbed.update(gate.modes)
        elif gate.name == "dephase" and gate.modes[0] not in disturbed:
            last[k] = gate.modes[0]
    return last


def _is(value: Scalar, number: int) -> bool:
    """Whether it is plainly that number. SymPy tells 1.0 from 1."""
    return sympy.sympify(value - number).is_zero is True
