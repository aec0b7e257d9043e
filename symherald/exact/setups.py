"""From an experiment or from Bargmann data, with its detectors, to the start of a derivation."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import sympy
from sympy import ImmutableMatrix

from .. import limits
from ..errors import SymheraldError, invalid
from ..measurements import detect
from ..measurements.detect import Detector
from ..measurements.operators import Response, coupling
from ..measurements.parameters import complex_symbols, number_at, settings, symbols_of
from ..numeric.maths import Scalar
from ..optics.gate_arguments import checked
from ..optics.gates import Gate
from ..patterns import Pattern
from ..ratios.algebra.counting import count_terms
from . import gaussians
from .cores import Core
from .derivations import USE_EVALUATOR, Branch, Derivation, admit, afford, arithmetic, branch_out
from .exact_states import BargmannKet
from .stand_ins import StandIns
from .worksheets import Worksheet

_SHARES = ("transmission", "efficiency")
_TRIAL_SCALES = (0.31, 0.031, 3.1)


@dataclass(frozen=True)
class CircuitSetup:
    """``gates`` on the vacuum of so many ``modes``, and then ``detectors``."""

    modes: int
    gates: tuple[Gate, ...]
    detectors: Mapping[int, Detector]

    def __post_init__(self) -> None:
        for detector in self.detectors.values():
            if isinstance(detector, detect.HomodyneWindow):
                remedy = "pass a symbol x as a sharp result, and integrate over it"
                raise invalid("a homodyne result in closed form", "be sharp", detector, remedy)
            afford(repr(detector), math.comb(getattr(detector, "n", 0) + 2, 2))
        for gate in self.gates:
            _require_real_roots(gate)
        admit(self.modes, len(self.gates), self._responses(self.new_sheet()))

    @property
    def symbols(self) -> tuple[sympy.Symbol, ...]:
        return symbols_of(settings(self.gates, self.detectors))

    @property
    def outputs(self) -> tuple[int, ...]:
        return tuple(mode for mode in range(self.modes) if mode not in self.detectors)

    @property
    def pattern(self) -> Pattern:
        return tuple(self._counters.values())

    @property
    def results(self) -> str:
        return ", ".join(
            f"{mode}: {self._counters[mode] if _is_ideal_counter(x) else x}"
            for mode, x in self.detectors.items()
        )

    @property
    def only_counts(self) -> bool:
        """Whether the pattern is the whole result."""
        return len(self._counters) == len(self.detectors)

    @property
    def is_pure(self) -> bool:
        lossless = all(gate.arguments.get("transmission", 1) - 1 == 0 for gate in self.gates)
        return lossless and all(
            _is_ideal_counter(x)
            or (isinstance(x, detect.Homodyne | detect.Heterodyne) and x.efficiency == 1)
            for x in self.detectors.values()
        )

    def new_sheet(self) -> Worksheet:
        return Worksheet(StandIns(decimals=True))

    def derivation(self) -> Derivation:
        sheet = self.new_sheet()
        start = gaussians.after_gates(self.modes, self._gates_on(sheet), sheet)
        return Derivation(branch_out(start, self._responses(sheet), sheet), self.outputs, sheet)

    def core(self, sheet: Worksheet) -> Core:
        """The core, in the symbols of ``sheet``."""
        admit_core(self.pattern, len(self.outputs))
        ket = BargmannKet.vacuum(self.modes)
        for gate in self._gates_on(sheet):
            ket = ket.after(gate).mapped(sheet.brief)
        for mode, detector in self._detectors_on(sheet).items():
            if isinstance(detector, detect.Homodyne | detect.Heterodyne):
                ket = ket.measured(mode, detector).mapped(sheet.brief)
        return Core(ket.of_modes([*self.outputs, *self._counters]), self.pattern, sheet)

    @property
    def _counters(self) -> dict[int, int]:
        return {mode: x.n for mode, x in self.detectors.items() if isinstance(x, detect.Photons)}

    def _gates_on(self, sheet: Worksheet) -> list[Gate]:
        return [gate._replace(arguments=self._read(gate.arguments, sheet)) for gate in self.gates]

    def _detectors_on(self, sheet: Worksheet) -> dict[int, Detector]:
        detectors = {}
        for mode, detector in self.detectors.items():
            given = {k: x for k, x in detector._arguments().items() if not isinstance(x, int)}
            detectors[mode] = dataclasses.replace(detector, **self._read(given, sheet))
        return detectors

    def _responses(self, sheet: Worksheet) -> dict[int, list[Response]]:
        maths = arithmetic(sheet)
        return {mode: x._responses(maths) for mode, x in self._detectors_on(sheet).items()}

    def _read(self, arguments: Mapping[str, Scalar], sheet: Worksheet) -> dict[str, Scalar]:
        """The arguments of a gate or a detector, in stand-ins."""
        stand_ins, read = sheet.stand_ins, {}
        real = set(self.symbols) - complex_symbols(settings(self.gates, self.detectors))
        for name, value in arguments.items():
            if isinstance(value, list):
                read[name] = [
                    [stand_ins.number(x, real=real, real_roots=True) for x in row] for row in value
                ]
            elif name == "alpha":
                read[name] = stand_ins.number(value, real=real)
            else:
                read[name] = stand_ins.knob(value, nonnegative=name in _SHARES)
        return read


@dataclass(frozen=True)
class BargmannSetup:
    """The pure state exp(½ zᵀa z + bᵀz), with ``pattern`` counted in its last modes."""

    a: ImmutableMatrix
    b: ImmutableMatrix
    pattern: Pattern
    is_pure = only_counts = True

    def __post_init__(self) -> None:
        admit_core(self.pattern, len(self.outputs))

    @property
    def symbols(self) -> tuple[sympy.Symbol, ...]:
        return tuple(self.a.free_symbols | self.b.free_symbols)

    @property
    def outputs(self) -> tuple[int, ...]:
        return tuple(range(self.a.rows - len(self.pattern)))

    @property
    def results(self) -> str:
        return ", ".join(f"{mode}: {n}" for mode, n in enumerate(self.pattern, len(self.outputs)))

    def new_sheet(self) -> Worksheet:
        return Worksheet(StandIns(decimals=False))

    def derivation(self) -> Derivation:
        """Bargmann data carry a counter's Gaussian on every mode."""
        sheet = self.new_sheet()
        a, b = (part.applyfunc(sheet.stand_ins.number) for part in (self.a, self.b))
        damped = norm = gaussians.from_bargmann(a, b, sheet)
        counters = dict(enumerate(self.pattern, len(self.outputs)))
        for mode in damped.modes:
            norm = norm.weighted(mode, coupling(1), sheet).without([mode])
        branch = Branch(
            moments=damped.over(norm),
            weights={mode: {n: sympy.S.One} for mode, n in counters.items()},
            factor=sympy.Rational(1, math.prod(map(math.factorial, self.pattern))),
        )
        return Derivation([branch], self.outputs, sheet, damped=True)

    def core(self, sheet: Worksheet) -> Core:
        return Core(BargmannKet(self.a, self.b).mapped(sheet.brief), self.pattern, sheet)


def admit_core(pattern: Pattern, outputs: int) -> None:
    """Refuse a pattern whose core has too many terms."""
    if count_terms(pattern, outputs)[0] > limits.EXACT_TERMS:
        raise SymheraldError(
            f"the core of the pattern {pattern} has more than the {limits.EXACT_TERMS:,} terms "
            f"that are heralded exactly; {USE_EVALUATOR}"
        )


def _require_real_roots(gate: Gate) -> None:
    """Refuse a matrix that is of its kind where one of its roots, taken to be real, is not."""
    for name, rows in gate.arguments.items():
        if not isinstance(rows, list):
            continue
        matrix = sympy.Matrix(rows)
        roots = [x for x in matrix.atoms(sympy.Pow) if x.base.free_symbols and not x.exp.is_integer]
        symbols = sorted(matrix.free_symbols, key=str)
        for scale in _TRIAL_SCALES if roots else ():
            point = {symbol: scale * (1 + 1 / (k + 2)) for k, symbol in enumerate(symbols)}
            try:
                checked(name, [[number_at(x, point) for x in row] for row in rows], len(gate.modes))
            except SymheraldError:
                continue
            for root in sorted(roots, key=str):
                base = number_at(root.base, point)
                if not base.imag and base.real < 0:
                    remedy = f"write it as {(-1) ** root.exp * (-root.base) ** root.exp}"
                    raise invalid(f"in closed form, each root in {name}", "be real", root, remedy)
            break


def _is_ideal_counter(detector: Detector) -> bool:
    return isinstance(detector, detect.Photons) and detector.ideal
