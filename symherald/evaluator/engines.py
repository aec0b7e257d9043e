"""The compiled function from real parameters to probabilities and figures.

Evaluators and the search both stand on it. It refuses nothing, and says how far to trust a result.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import sympy

from .. import limits
from ..arguments import Array
from ..measurements.figures import Figure
from ..measurements.parameters import Setting, settings, symbols_of
from ..numeric.maths import Maths, Rows, Scalar
from ..numeric.threads import cores, in_threads
from ..optics.gates import Gate
from . import extended_precision
from .assembly import Assembled, Guard, assemble
from .moments import Moments
from .programs import ROUNDING, forward, workspace
from .rules import Rule, sampled
from .sweeps import NO_JACOBIANS, SOUND, Loaded, direct_sweep, load_program
from .terms import Outcome
from .tracing import STATE, Node, Tape, Translator

if TYPE_CHECKING:
    from ..experiments.circuits import Experiment

Prepare = Callable[[list[Scalar], Maths], Moments]
"""Makes a state from the parameters. It is traced once, so it cannot branch on their values."""

MATRIX_DEFECT = 1e-11
"""How far a matrix of expressions may be from unitary or symplectic."""

_FINE_WINDOWS = functools.partial(sampled, intervals=64)
_IMAGINARY_PART = 1e-12
_LARGEST = np.finfo(float).max
_THREADED_OPERATIONS = 10**6
_CHUNK_OPERATIONS = 10**8
_NO_VERDICTS = np.empty(0, np.int8)


class Swept(NamedTuple):
    """The first row of the table at each point, its Jacobian if wanted, and the verdict on them."""

    results: Array
    jacobians: Array
    verdicts: Array


class Engine:
    """A table of (probability, figures…) for each outcome. Rows are NaN for settings out of range.

    ``parameters`` holds the symbols of an experiment, and is empty for a traced state.
    """

    def __init__(self, assembled: Assembled, parameters: tuple[sympy.Symbol, ...]) -> None:
        self.program, self.literals, self.operations = assembled
        self.parameters = parameters
        self._spare: dict[bool, list[Loaded]] = {False: [], True: []}

    def cost(self, derivatives: bool) -> int:
        """Roughly the products at one point."""
        return self.operations * (3 if derivatives else 1)

    def table(self, values: Array) -> Array:
        """The table, of shape (outcomes, 1 + figures)."""
        work = workspace(self.program, False)
        forward(self.program, work, values, False)
        return work.table

    def row(self, values: Array, derivatives: bool, checked: bool) -> tuple[Array, Array] | None:
        """The first row and its Jacobian, if they are sound. It is `sweep`, quick for one point."""
        columns = len(self.program.results)
        results = np.empty((1, columns))
        jacobians = np.empty((1, columns, len(values))) if derivatives else NO_JACOBIANS
        sweep, loaded = self._sweep, self._borrow(derivatives)
        verdict = sweep(loaded, values[None].copy(), results, jacobians, _NO_VERDICTS, checked)
        self._spare[derivatives].append(loaded)
        if verdict != SOUND:
            return None
        return results[0], jacobians[0] if derivatives else jacobians

    def sweep(self, points: Array, derivatives: bool, checked: bool) -> Swept:
        """The first rows for ``points`` of shape (count, parameters), in threads."""
        (count, parameters), columns = points.shape, len(self.program.results)
        operations = self.cost(derivatives)
        work = f"this evaluator at {limits.amount(count)} points"
        limits.afford(work, "split the batch", nanoseconds=count * operations)
        swept = Swept(
            results=np.empty((count, columns)),
            jacobians=np.empty((count, columns, parameters)) if derivatives else NO_JACOBIANS,
            verdicts=np.empty(count, np.int8),
        )
        threads = cores() if count * operations > _THREADED_OPERATIONS else 1
        threads = max(1, min(threads, limits.BYTES // (8 * operations)))
        step = max(1, min(_CHUNK_OPERATIONS // operations, -(-count // threads)))
        sweep = self._sweep

        def run(start: int) -> None:
            chunk, loaded = slice(start, start + step), self._borrow(derivatives)
            own_points = np.require(points[chunk], float, ["C", "A"])
            sweep(loaded, own_points, *(array[chunk] for array in swept), checked)
            self._spare[derivatives].append(loaded)

        in_threads(run, range(0, count, step), threads)
        return swept

    def certified(self, values: Array, derivatives: bool) -> extended_precision.Certified:
        """The first row from ball arithmetic, with its Jacobian if that is wanted."""
        return extended_precision.certified(self.program, self.literals, values, derivatives)

    @functools.cached_property
    def _sweep(self) -> Callable[..., int]:
        loaded = self._borrow(False)
        self._spare[False].append(loaded)
        return direct_sweep(loaded)

    def _borrow(self, derivatives: bool) -> Loaded:
        """A loaded that no one else is using."""
        try:
            return self._spare[derivatives].pop()
        except IndexError:
            return load_program(self.program, workspace(self.program, derivatives))

    def __reduce__(self) -> tuple[type[Engine], tuple[Assembled, tuple[sympy.Symbol, ...]]]:
        return Engine, (Assembled(self.program, self.literals, self.operations), self.parameters)


def engine_for_state(
    prepare: Prepare, count: int, outcomes: Sequence[Outcome], figures: Sequence[Figure]
) -> Engine:
    """The engine for the state that ``prepare`` makes from ``count`` real parameters."""
    tape = Tape(Translator())
    state = prepare([tape.given(STATE) for _ in range(count)], tape.maths)
    outcomes = [_FINE_WINDOWS(outcome, state, tape) for outcome in outcomes]
    return Engine(assemble(tape, state, outcomes, figures, guards=[]), parameters=())


def engine_for_experiment(
    experiment: Experiment,
    outcomes: Sequence[Outcome],
    figures: Sequence[Figure],
    *,
    rules: Sequence[Rule] = (_FINE_WINDOWS,),
    wary: bool = False,
) -> Engine:
    """The engine whose parameters are the experiment's symbols, then the detectors'.

    The outcomes are repeated as each of the ``rules`` rewrites them. See `assemble` for ``wary``.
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
    outcomes = [rule(outcome, state, tape) for rule in rules for outcome in outcomes]
    assembled = assemble(tape, state, outcomes, figures, list(dict.fromkeys(guards)), wary)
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
