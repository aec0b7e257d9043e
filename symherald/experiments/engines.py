"""The compiled function from real parameters to probabilities and figures, in plain doubles.

Evaluators and the search both stand on it. It checks nothing, and says how far to trust a result.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import sympy

from ..arguments import Array
from ..heralding.figures import Figure
from ..maths import Maths, Rows, Scalar
from ..numeric import widening
from ..numeric.programs import ROUNDING, Workspace, backward, forward, workspace
from ..optics.gates import Gate
from .assembly import Assembled, Guard, assemble
from .moments import Moments
from .parameters import Setting, settings, symbols_of
from .rules import sampled
from .terms import Outcome
from .tracing import STATE, Node, Tape
from .translation import Translator

if TYPE_CHECKING:
    from .circuits import Experiment

Prepare = Callable[[list[Scalar], Maths], Moments]
"""Makes a state from the parameters. It is traced once, so it cannot branch on their values."""

MATRIX_DEFECT = 1e-11
"""How far a matrix of expressions may be from unitary or symplectic."""

_WINDOW_INTERVALS = 64
_IMAGINARY_PART = 1e-12
_LARGEST = np.finfo(float).max


class Engine:
    """A table of (probability, figures…) for each outcome. Rows are NaN for settings out of range.

    ``parameters`` holds the symbols of an experiment, and is empty for a traced state.
    """

    def __init__(self, assembled: Assembled, parameters: tuple[sympy.Symbol, ...]) -> None:
        self.program, self.literals, self.operations = assembled
        self.parameters = parameters
        self._spare: dict[bool, list[Workspace]] = {False: [], True: []}

    def borrow(self, derivatives: bool) -> Workspace:
        """A workspace that no one else is using. `give_back` saves making the next one."""
        try:
            return self._spare[derivatives].pop()
        except IndexError:
            return workspace(self.program, derivatives)

    def give_back(self, work: Workspace, derivatives: bool) -> None:
        self._spare[derivatives].append(work)

    def table(self, values: Array) -> Array:
        """The table alone, of shape (outcomes, 1 + figures)."""
        work = self.borrow(False)
        forward(self.program, work, values, False)
        table = work.table.copy()
        self.give_back(work, False)
        return table

    def at(self, values: Array) -> Evaluation:
        """The table, with what its derivatives need."""
        return Evaluation(self, values)

    def certified(self, values: Array, derivatives: bool) -> tuple[Array, Array]:
        """The table from ball arithmetic, and the Jacobian of its first row if that is wanted."""
        return widening.certified(self.program, self.literals, values, derivatives)

    def __reduce__(self) -> tuple[type[Engine], tuple[Assembled, tuple[sympy.Symbol, ...]]]:
        return Engine, (Assembled(self.program, self.literals, self.operations), self.parameters)


class Evaluation:
    """An engine's ``table`` at one point, and ``errors``, an estimate of its rounding errors.

    ``valid`` says whether the settings are within their ranges.
    """

    def __init__(self, engine: Engine, values: Array) -> None:
        self._engine, self._work, self._parameters = engine, engine.borrow(True), len(values)
        self.valid = forward(engine.program, self._work, values, True)
        self.table, self.errors = self._work.table.copy(), self._work.errors.copy()

    def gradient(self, weights: Array) -> Array:
        """The gradient of Σ weights · table. Entries of no weight cost nothing, and may be NaN."""
        gradient = np.full(self._parameters, math.nan)
        if self.valid:
            backward(self._engine.program, self._work, weights, gradient)
        return gradient

    def jacobian(self) -> Array:
        """The derivatives of the table, of shape (outcomes, 1 + figures, parameters)."""
        each = np.eye(self.table.size).reshape(-1, *self.table.shape)
        return np.reshape([self.gradient(x) for x in each], (*self.table.shape, self._parameters))

    def __del__(self) -> None:
        self._engine.give_back(self._work, True)


def engine_for_state(
    prepare: Prepare, count: int, outcomes: Sequence[Outcome], figures: Sequence[Figure]
) -> Engine:
    """The engine for the state that ``prepare`` makes from ``count`` real parameters."""
    tape = Tape(Translator())
    state = prepare([tape.given(STATE) for _ in range(count)], tape.maths)
    outcomes = [sampled(outcome, _WINDOW_INTERVALS) for outcome in outcomes]
    return Engine(assemble(tape, state, outcomes, figures, guards=[]), parameters=())


def engine_for_experiment(
    experiment: Experiment,
    outcomes: Sequence[Outcome],
    figures: Sequence[Figure],
    *,
    intervals: Sequence[int] = (_WINDOW_INTERVALS,),
) -> Engine:
    """The engine whose parameters are the experiment's symbols, then the detectors'.

    The outcomes are repeated for each number of ``intervals`` in the rule for homodyne windows.
    """
    used = settings(experiment._gates)
    for mode, detector in dict.fromkeys(x for outcome in outcomes for x in outcome.items()):
        used += settings([], {mode: detector})
    parameters, translator = symbols_of(used), Translator()
    tape = Tape(translator)
    translator.nodes = {symbol: tape.given(STATE) for symbol in parameters}
    guards = [Guard(node, -_LARGEST, _LARGEST) for node in translator.nodes.values()]
    guards += [guard for setting in used for guard in _guards(setting, tape)]
    state = Moments.vacuum(experiment.modes)
    for gate in experiment._gates:
        traced = gate._replace(
            arguments={k: _traced(k, x, tape) for k, x in gate.arguments.items()}
        )
        state = state.after(traced, tape.maths)
        if any(isinstance(x, list) for x in gate.arguments.values()) and settings([gate]):
            guards += _commutators(traced, tape)
    outcomes = [sampled(outcome, n) for n in intervals for outcome in outcomes]
    assembled = assemble(tape, state, outcomes, figures, list(dict.fromkeys(guards)))
    return Engine(assembled, parameters)


def _traced(name: str, argument: sympy.Expr | Rows, tape: Tape) -> Node | Rows:
    """An argument on the tape, without any imaginary part that a guard holds near zero."""
    if isinstance(argument, list):
        return [[_traced(name, entry, tape) for entry in row] for row in argument]
    node = tape.number(argument)
    return node.real if Setting("", name, argument).is_real else node


def _guards(setting: Setting, tape: Tape) -> Iterator[Guard]:
    node, (low, high) = tape.number(setting.expression), setting.bounds
    yield Guard(node.real, max(low, -_LARGEST), min(high * (1 + 2 * ROUNDING), _LARGEST))
    most = _IMAGINARY_PART if setting.is_real else _LARGEST
    yield Guard(node.imag, -most, most)


def _commutators(gate: Gate, tape: Tape) -> Iterator[Guard]:
    """That a matrix of expressions keeps [a_i, a†_j] = δ_ij and [a_i, a_j] = 0."""
    u, v, _, _ = gate.action(tape.maths)
    v = v or [[tape.zero] * len(u) for _ in u]
    modes = range(len(u))
    for i in modes:
        for j in modes[i:]:
            mixed = sum(
                u[i][k] * u[j][k].conjugate() - v[i][k] * v[j][k].conjugate() for k in modes
            )
            plain = sum(u[i][k] * v[j][k] - v[i][k] * u[j][k] for k in modes)
            for defect in map(tape.number, (mixed - (i == j), plain)):
                yield Guard(defect.real, -MATRIX_DEFECT, MATRIX_DEFECT)
                yield Guard(defect.imag, -MATRIX_DEFECT, MATRIX_DEFECT)
