"""From an experiment or from Bargmann data, with its detectors, to the start of a derivation."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr, ImmutableMatrix
from sympy.utilities.iterables import connected_components

from ..caching import cached_property
from ..errors import SymheraldError, invalid
from ..measurements.apparatus import Apparatus
from ..measurements.detect import Detector, photons, watched
from ..measurements.figures import Figure
from ..measurements.operators import Response, coupling
from ..measurements.parameters import (
    Setting,
    number_at,
    settings,
    symbols_of,
    trial_point,
)
from ..numeric.maths import Scalar
from ..optics.gates import Gate
from ..patterns import Pattern
from . import gaussians
from .cores import Core, PaperCore, limit_core
from .exact_states import BargmannKet
from .expectations import Channel, Derivation
from .photon_moments import (
    USE_EVALUATOR,
    Branch,
    Detection,
    Watched,
    counting,
    estimated_terms,
    is_many,
    limit_terms,
)
from .real_variables import REAL_SYMBOLS, RealVariables, conjugate, real_symbols
from .worksheets import Worksheet

_SHARES = ("transmission", "efficiency", "overlap")


@dataclass(frozen=True)
class CircuitSetup:
    """``gates`` as the user wrote them, on the vacuum of so many ``modes``; then ``detectors``."""

    modes: int
    gates: tuple[Gate, ...]
    detectors: Mapping[int, Detector]

    def __post_init__(self) -> None:
        self._require_a_finite_sum()
        for gate in self.gates:
            _require_real_roots(gate)
        for detector in self.detectors.values():
            if detector._count is None:
                limit_terms(repr(detector), math.comb(detector._fewest + 2, 2))
        responses, _ = self._responses(self.new_sheet())
        counters = _with_powers(responses)
        if self.symbolic_count is not None and len(counters) > 1:
            rule = "be clicks, sharp quadratures, ignored or 0 beside a symbolic count"
            raise invalid("the other results", rule, self.results, "give a number for each counter")
        each = estimated_terms(counters, len(self.outputs), (2 * len(counters)) ** 2, 0)
        branches = math.prod(map(len, responses.values()))
        limit_terms("the probability", _gaussian_terms(self._apparatus) + branches * each)

    def settings(self, figures: Iterable[Figure] = ()) -> list[Setting]:
        """Every argument that holds symbols, with those of the ``figures``."""
        return settings(self.gates, self.detectors, figures)

    def parameters(self, figures: Iterable[Figure]) -> tuple[sympy.Symbol, ...]:
        return symbols_of(self.settings(figures))

    @property
    def outputs(self) -> tuple[int, ...]:
        return tuple(mode for mode in range(self.modes) if mode not in self.detectors)

    @property
    def pattern(self) -> Pattern:
        return tuple(self._counters.values())

    @property
    def symbolic_count(self) -> sympy.Symbol | None:
        return next((n for n in self.pattern if isinstance(n, sympy.Symbol)), None)

    @property
    def results(self) -> str:
        shown = (x if x._ideal_count is None else x._count for x in self.detectors.values())
        return ", ".join(f"{mode}: {x}" for mode, x in zip(self.detectors, shown, strict=True))

    @property
    def only_counts(self) -> bool:
        """Whether the pattern is the whole result."""
        return len(self._counters) == len(self.detectors)

    @property
    def is_pure(self) -> bool:
        return not self._apparatus.errors and self._keeps_ket(self._gates)

    def new_sheet(self) -> Worksheet:
        return Worksheet(RealVariables(decimals=True))

    def derivation(self) -> Derivation:
        sheet = self.new_sheet()
        start = self._after(self._gates, sheet)
        responses, detection = self._responses(sheet)
        branches = [start._replace(detection=detection)]
        for modes, options in responses.items():
            branches = [branch.after(modes, x, sheet) for branch in branches for x in options]
        return Derivation(branches, {x: self._channel(x, [], sheet) for x in self.outputs}, sheet)

    def core(self, sheet: Worksheet) -> Core:
        """That of a pure state, in the symbols of ``sheet``."""
        return self._core_after(self._gates, sheet)

    def in_kappa_mu_and_f(self) -> tuple[Derivation, PaperCore] | None:
        """For one output that is pure but for what comes last on it, if those names serve."""
        if len(self.outputs) != 1 or not any(n != 0 for n in self.pattern):
            return None
        (output,), sheet = self.outputs, self.new_sheet()
        gates, losses = _without_last_losses(self._gates, output)
        if not self._keeps_ket(gates) or not (plain := self._core_after(gates, sheet)).has_kappa:
            return None
        if (core := PaperCore(plain)).is_special:
            return None
        branch = core.branch(self._vacuum(gates, sheet))
        channel = self._channel(output, losses, sheet)
        return Derivation([branch], {0: channel}, sheet, damped=True), core

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @cached_property
    def _apparatus(self) -> Apparatus:
        return Apparatus(self.modes, self.gates).seen_by(self.detectors)

    @property
    def _gates(self) -> list[Gate]:
        """The plain gates, but for the dephasing of outputs."""
        angles = [error.symbol for error in self._apparatus.errors]
        return [gate for gate in self._apparatus.gates if gate.arguments.get("phi") not in angles]

    @property
    def _counters(self) -> dict[int, Expr]:
        return {mode: x._count for mode, x in self.detectors.items() if x._count is not None}

    def _require_a_finite_sum(self) -> None:
        for detector in self.detectors.values():
            if detector._window is not None:
                remedy = "pass a symbol x as a sharp result, and integrate over it"
                raise invalid("a homodyne result in closed form", "be sharp", detector, remedy)
        for error in self._apparatus.errors:
            if error.last_on not in self.outputs:
                what = "jitter is an integral that has no closed form"
                if error.is_angle:
                    what = "dephase has a closed form only last on an output, or before a counter"
                raise SymheraldError(f"{what}; {USE_EVALUATOR}")

    def _keeps_ket(self, gates: Sequence[Gate]) -> bool:
        lossless = all(gate.arguments.get("transmission", 1) - 1 == 0 for gate in gates)
        detectors = self._apparatus.detectors(self.detectors).values()
        return lossless and all(x._keeps_ket for x in detectors)

    def _after(self, gates: Sequence[Gate], sheet: Worksheet) -> Branch:
        read = [gate._replace(arguments=self._read(gate.arguments, sheet)) for gate in gates]
        return Branch(gaussians.after_gates(self._apparatus.modes, read, sheet), {})

    def _core_after(self, gates: Sequence[Gate], sheet: Worksheet) -> Core:
        ket = BargmannKet.vacuum(self.modes)
        for gate in gates:
            read = gate._replace(arguments=self._read(gate.arguments, sheet))
            ket = ket.after(read, conjugate).mapped(sheet.tidied)
        for mode, detector in self.detectors.items():
            if detector._is_sharp:
                bra = self._in_variables(detector, sheet)._bra(REAL_SYMBOLS)
                ket = ket.measured(mode, *bra).mapped(sheet.tidied)
        counts = {mode: sheet.variables.count(n) for mode, n in self._counters.items()}
        return Core(ket.of_modes([*self.outputs, *counts]), counts, sheet)

    def _vacuum(self, gates: Sequence[Gate], sheet: Worksheet) -> Branch:
        """The chance of the sharp results with no photon elsewhere. Passive gates keep that."""
        sharp = {mode: x for mode, x in self.detectors.items() if x._is_sharp}

        def keeps_it(gate: Gate) -> bool:
            action = gate.action(REAL_SYMBOLS)
            return action.v is None and action.shift is None and not sharp.keys() & gate.modes

        needed = list(gates)
        while needed and keeps_it(needed[-1]):
            needed.pop()
        start = self._after(needed, sheet)
        for mode in range(self.modes):
            detector = self._in_variables(sharp.get(mode, photons(0)), sheet)
            (response,) = detector._responses(sheet.variables.maths)
            start = start.after((mode,), response, sheet)
        return start

    def _channel(self, output: int, losses: Sequence[Gate], sheet: Worksheet) -> Channel:
        shares = (self._read(gate.arguments, sheet)["transmission"] for gate in losses)
        sigmas = (error.sigma for error in self._apparatus.errors if error.last_on == output)
        variances = (sheet.variables.setting(sigma) ** 2 for sigma in sigmas)
        return Channel(sympy.Mul(*shares), sympy.Add(*variances))

    def _responses(self, sheet: Worksheet) -> tuple[dict[Watched, list[Response]], Detection]:
        """Those of each detector, and what stands for a†a in their powers.

        A count of many photons is the response to none, times (η a†a + dark)ⁿ/n!. That power is
        multiplied out only if there are dark counts, and other counters too.
        """
        maths, detectors = sheet.variables.maths, self._apparatus.detectors(self.detectors)
        responses, many = {}, {}
        for mode, modes in watched(detectors).items():
            detector = detectors[mode]
            if detector._count is not None and is_many(detector._count):
                many[modes], detector = detector, detector._with(n=0)
            responses[modes] = self._in_variables(detector, sheet)._responses(maths)
        detection = Detection()
        for modes, detector in many.items():
            n, (none,) = sheet.variables.count(detector._count), responses[modes]
            efficiency, dark = -none.matrix[0][1], -none.constant
            alone = len(many) == len(modes) == 1 and not _with_powers(responses)
            if dark == 0:
                responses[modes] = [none._replace(weights={n: efficiency**n / sympy.factorial(n)})]
            elif alone or not isinstance(n, int):
                detection = Detection(efficiency, dark)
                responses[modes] = [none._replace(weights={n: 1 / sympy.factorial(n)})]
            else:
                limit_terms(repr(detector), math.comb(n + 2, 2))
                responses[modes] = self._in_variables(detector, sheet)._responses(maths)
        return responses, detection

    def _in_variables(self, detector: Detector, sheet: Worksheet) -> Detector:
        given = {k: x for k, x in detector._arguments().items() if not isinstance(x, int)}
        return dataclasses.replace(detector, **self._read(given, sheet))

    def _read(self, arguments: Mapping[str, Scalar], sheet: Worksheet) -> dict[str, Scalar]:
        """The arguments of a gate or a detector, in real variables."""
        variables, read, real = sheet.variables, {}, real_symbols(self.settings())
        for name, value in arguments.items():
            if isinstance(value, list):
                read[name] = [
                    [variables.number(x, real=real, real_roots=True) for x in row] for row in value
                ]
            elif name == "alpha":
                read[name] = variables.number(value, real=real)
            else:
                read[name] = variables.setting(value, nonnegative=name in _SHARES)
        return read


@dataclass(frozen=True)
class BargmannSetup:
    """The pure state exp(½ zᵀa z + bᵀz), with ``pattern`` counted in its last modes."""

    a: ImmutableMatrix
    b: ImmutableMatrix
    pattern: Pattern
    is_pure = only_counts = True
    symbolic_count = None

    def __post_init__(self) -> None:
        limit_core(self.pattern, len(self.outputs))

    def settings(self, figures: Iterable[Figure] = ()) -> list[Setting]:
        """Every entry that holds symbols, and the arguments of the ``figures`` that do."""
        entries = [Setting("A or b", "amplitude", x) for x in (*self.a, *self.b) if x.free_symbols]
        return entries + settings([], {}, figures)

    def parameters(self, figures: Iterable[Figure]) -> tuple[sympy.Symbol, ...]:
        used = (sorted(x.expression.free_symbols, key=str) for x in self.settings(figures))
        return tuple(dict.fromkeys(itertools.chain(*used)))

    @property
    def outputs(self) -> tuple[int, ...]:
        return tuple(range(self.a.rows - len(self.pattern)))

    @property
    def results(self) -> str:
        return ", ".join(f"{mode}: {n}" for mode, n in self._counters.items())

    @property
    def _counters(self) -> dict[int, int]:
        return dict(enumerate(self.pattern, len(self.outputs)))

    def new_sheet(self) -> Worksheet:
        return Worksheet(RealVariables(decimals=False))

    def derivation(self) -> Derivation:
        """Bargmann data carry a counter's Gaussian on every mode."""
        sheet = self.new_sheet()
        a, b = (part.applyfunc(sheet.variables.number) for part in (self.a, self.b))
        damped = norm = gaussians.from_bargmann(a, b, sheet)
        for mode in damped.modes:
            norm = norm.weighted(mode, coupling(1), sheet).without([mode])
        channels = dict.fromkeys(self.outputs, Channel())
        branch = Branch(damped.over(norm), counting(self._counters))
        return Derivation([branch], channels, sheet, damped=True)

    def core(self, sheet: Worksheet) -> Core:
        ket = BargmannKet(self.a, self.b).mapped(sheet.variables.whole).mapped(sheet.tidied)
        return Core(ket, self._counters, sheet)

    def in_kappa_mu_and_f(self) -> None:
        """Bargmann data come in the letters that their author chose."""


def _with_powers(responses: Mapping[Watched, Sequence[Response]]) -> list[Mapping[Expr, Expr]]:
    """For each detector whose responses hold powers of a†a, the weights with the highest."""
    richest = (max((x.weights for x in options), key=max) for options in responses.values())
    return [weights for weights in richest if max(weights) != 0]


def _gaussian_terms(apparatus: Apparatus) -> int:
    """About how many terms the state takes. Internal modes that never meet the others add few."""
    if apparatus.modes == apparatus.beams:
        return 4 * apparatus.modes * (len(apparatus.gates) + apparatus.modes**2)
    joined = [pair for gate in apparatus.gates for pair in itertools.pairwise(gate.modes)]
    groups = connected_components((list(range(apparatus.modes)), joined))
    return apparatus.modes**2 + sum(
        4 * len(group) * (sum(x.modes[0] in group for x in apparatus.gates) + len(group) ** 2 // 4)
        for group in groups
    )


def _without_last_losses(gates: Sequence[Gate], mode: int) -> tuple[list[Gate], list[Gate]]:
    """The other gates, and the losses without noise that no other gate follows on ``mode``."""
    others, losses = list(gates), []
    for k in reversed([k for k, gate in enumerate(gates) if mode in gate.modes]):
        if gates[k].arguments.get("thermal") != 0:
            break
        losses.append(others.pop(k))
    return others, losses


def _require_real_roots(gate: Gate) -> None:
    """Refuse a matrix that is of its kind where one of its roots, taken to be real, is not."""
    matrices = {name: sympy.Matrix(x) for name, x in gate.arguments.items() if isinstance(x, list)}
    for name, matrix in matrices.items():
        roots = [x for x in matrix.atoms(sympy.Pow) if x.base.free_symbols and not x.exp.is_integer]
        point = trial_point(name, matrix, len(gate.modes)) if roots else {}
        for root in sorted(roots, key=str):
            if not (base := number_at(root.base, point)).imag and base.real < 0:
                remedy = f"write it as {(-1) ** root.exp * (-root.base) ** root.exp}"
                raise invalid(f"in closed form, each root in {name}", "be real", root, remedy)
