"""The compiled function from real parameters to probabilities and figures.

Evaluators and the search both stand on it. It refuses nothing, and says how far to trust a result.
"""

from __future__ import annotations

import contextlib
import functools
import math
import queue
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numba
import numpy as np
import sympy

from .. import limits
from ..arguments import Array
from ..measurements import noise
from ..measurements.apparatus import Apparatus, Error
from ..measurements.figures import Figure
from ..measurements.parameters import Setting, settings, symbols_of
from ..numeric.maths import Maths, Rows, Scalar
from ..numeric.pacing import cores, in_threads
from ..optics.gates import Gate
from ..progress import progress_bar
from . import extended_precision, sweeps
from .assembly import Guard, Noise, assemble
from .moments import Moments
from .programs import Program, forward, workspace
from .sweeps import load_program
from .tapes import ROUNDING
from .terms import Outcome, with_sampled_windows
from .tracing import NOISE, STATE, Node, Tape

Prepare = Callable[[list[Scalar], Maths], Moments]
"""Makes a state from the parameters. It is traced once, so it cannot branch on their values."""

MATRIX_DEFECT = 1e-11
"""How far a matrix of expressions may be from unitary or symplectic."""

_WINDOW_INTERVALS = 64
_IMAGINARY_PART = 1e-12  # What rounding may leave in a real setting.
_LARGEST = np.finfo(float).max
_THREADED_COST = 10**6  # Less work is not worth starting threads.
_CHUNK_COST = 10**8  # The work between two reports of progress.
_INTERRUPTIBLE_COST = 2 * 10**8  # From here on, Ctrl-C need not wait for the end of a point.
_SAMPLE_BYTES, _BALL_BYTES = 2000, 100
_NO_JACOBIANS = np.empty((0, 0, 0))
_ONE_PENDING = np.array([sweeps.PENDING], np.int8)


class Batch(NamedTuple):
    """Points, the first row of the table at each, its Jacobian if wanted, and a verdict on them.

    The arrays must be contiguous. The ``nudges`` are added to every point.
    """

    points: Array
    results: Array
    jacobians: Array
    verdicts: Array
    nudges: Array

    @staticmethod
    def pending(points: Array, nudges: Array, columns: int, derivatives: bool) -> Batch:
        count, parameters = points.shape
        jacobians = np.empty((count, columns, parameters)) if derivatives else _NO_JACOBIANS
        verdicts = _ONE_PENDING.repeat(count)
        return Batch(points, np.empty((count, columns)), jacobians, verdicts, nudges)

    @property
    def derivatives(self) -> bool:
        return len(self.jacobians) > 0

    def part(self, chunk: slice) -> Batch:
        points, results, jacobians, verdicts, nudges = self
        return Batch(points[chunk], results[chunk], jacobians[chunk], verdicts[chunk], nudges)

    def places(self, wanted: int) -> Array:
        """Those of the points that have one of the ``wanted`` verdicts."""
        return np.flatnonzero(self.verdicts & wanted)


@dataclass(eq=False)
class Engine:
    """A table of (probability, figures…) for each outcome. Rows are NaN for settings out of range.

    The first three fields are from `assemble`. The values of the ``parameters`` come last.
    """

    program: Program
    literals: list[complex]
    operations: int
    parameters: tuple[sympy.Symbol, ...]
    _spare: dict[tuple[bool, bool], list[Callable[..., int]]] = field(default_factory=dict)

    def cost(self, derivatives: bool, wide: bool = False) -> int:
        """Roughly the nanoseconds at one point, in doubles or in ``wide`` double-doubles."""
        each = extended_precision.DOUBLE_DOUBLE_COST if wide else 1
        return self.operations * (3 if derivatives else 1) * each

    def table(self, values: Array) -> Array:
        """The table, of shape (outcomes, 1 + figures)."""
        work = workspace(self.program, False)
        forward(self.program, work, values, False)
        return work.table

    def sweep(self, batch: Batch, wanted: int, checked: bool, wide: bool = False) -> int:
        """`sweeps.sweep` in threads, on doubles or on ``wide`` double-doubles."""
        if len(batch.points) == 1:  # Finding the places would add microseconds.
            return self._sweep(batch, wanted, checked, wide)
        cost, places = self.cost(batch.derivatives, wide), batch.places(wanted)
        if len(places) * cost <= _THREADED_COST:
            return self._sweep(batch, wanted, checked, wide)
        work = f"this evaluator at {limits.amount(len(places))} points"
        limits.afford(work, "split the batch", nanoseconds=len(places) * cost)
        threads = max(1, min(cores(), limits.BYTES // (32 * self.program.sizes.all_bands)))
        step = max(1, min(_CHUNK_COST // cost, math.ceil(len(places) / threads)))
        with progress_bar("evaluating", len(places), "points") as advance:

            def run(start: int) -> None:
                own = places[start : start + step]
                self._sweep(batch.part(slice(own[0], own[-1] + 1)), wanted, checked, wide)
                advance(len(own))

            in_threads(run, range(0, len(places), step), threads)
        return int(np.bitwise_or.reduce(batch.verdicts))

    def afford_balls(self, points: int, derivatives: bool) -> None:
        """Refuse at once what would take too long in ball arithmetic."""
        cost = self.cost(derivatives)
        limits.afford(
            f"ball arithmetic at {limits.amount(points)} points",
            "split the batch, count fewer photons, or pass checked=False for plain doubles",
            size=_BALL_BYTES * cost // self.program.sizes.samples if points else 0,
            nanoseconds=extended_precision.BALL_COST * cost * points,
        )

    def certify(self, batch: Batch, place: int) -> None:
        """Redo one point in ball arithmetic."""
        point, row = batch.points[place], batch.results[place]
        jacobian = batch.jacobians[place] if batch.derivatives else None
        batch.verdicts[place] = extended_precision.certify(
            self.program, self.literals, point, batch.nudges, row, jacobian
        )

    def _sweep(self, batch: Batch, wanted: int, checked: bool, wide: bool) -> int:
        """In a workspace that no other thread is using."""
        spare = self._spare.setdefault((batch.derivatives, wide), [])
        try:
            runner = spare.pop()
        except IndexError:
            runner = self._runner(batch.derivatives, wide)
        found = runner(*batch, wanted, checked)
        spare.append(runner)
        return found

    def _runner(self, derivatives: bool, wide: bool) -> Callable[..., int]:
        """`sweeps.sweep` on a new workspace."""
        work = (extended_precision.wide_workspace if wide else workspace)(self.program, derivatives)
        loaded = load_program(self.program, work)
        runner = functools.partial(_machine_code(numba.typeof(loaded), wide), loaded)
        if self.cost(derivatives, wide) < _INTERRUPTIBLE_COST:
            return runner
        return functools.partial(_interruptibly, runner, work.stop)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_spare": {}}


@functools.cache
def _machine_code(loaded: numba.types.Type, wide: bool) -> Callable[..., int]:
    """`sweeps.sweep`, without the microseconds that numba takes to find and check the types."""
    sweep = extended_precision.on_double_doubles(sweeps.sweep) if wide else sweeps.sweep
    others = *Batch.pending(np.empty((1, 1)), np.empty(1), 1, True), sweeps.PENDING, True
    return sweep.compile((loaded, *map(numba.typeof, others)))


def _interruptibly(runner: Callable[..., int], stop: Array, *arguments: object) -> int:
    """Compiled code cannot see Ctrl-C, so a long point runs in a thread while this one waits."""
    found: queue.SimpleQueue[int] = queue.SimpleQueue()
    threading.Thread(target=lambda: found.put(runner(*arguments)), daemon=True).start()
    try:
        while True:
            with contextlib.suppress(queue.Empty):  # On Windows a wait without end is deaf.
                return found.get(timeout=0.1)
    except BaseException:
        stop[0] = 1
        raise


def longest_series(
    outcomes: Sequence[Outcome], most_extra: int = 14, most_terms: int = 500
) -> int | None:
    """The most ``extra`` photons with which their thresholds make so few terms, if that is any use.

    A click is a difference of Gaussians, which cancels in weak light. There its series over photon
    numbers, whose terms are positive, falls quickly.
    """
    thresholds = [sum(x._is_threshold for x in outcome.values()) for outcome in outcomes]
    for extra in range(most_extra, 2, -1):
        if any(thresholds) and sum((extra + 1) ** count for count in thresholds) <= most_terms:
            return extra
    return None


def engine_for_state(
    prepare: Prepare,
    count: int,
    outcomes: Sequence[Outcome],
    figures: Sequence[Figure],
    *,
    extra: int | None = None,
) -> Engine:
    """The engine for the state that ``prepare`` makes from ``count`` real numbers.

    The symbols of the detectors and figures follow those. See `engine_for_apparatus` for ``extra``.
    """
    tape, used = Tape(), [*_settings_of(outcomes), *settings([], {}, figures)]
    state = prepare([tape.given(STATE) for _ in range(count)], tape.maths)
    parameters = symbols_of(used)
    guards = _declare(parameters, used, tape)
    rows = _rows(outcomes, state, tape, extra, [_WINDOW_INTERVALS])
    return Engine(*assemble(tape, state, rows, figures, guards, Noise(), False), parameters)


def engine_for_apparatus(
    apparatus: Apparatus,
    outcomes: Sequence[Outcome],
    figures: Sequence[Figure],
    *,
    extra: int | None = None,
    intervals: Sequence[int] = (_WINDOW_INTERVALS,),
    level: int = 2,
    on_circle: Sequence[bool] | None = None,
    twin_figures: bool = False,
) -> Engine:
    """The engine whose parameters are the symbols of the apparatus, the detectors and the figures.

    With ``extra``, thresholds are series of so many more photons, and the table lists the outcomes
    again with a shorter one. It also lists them for each number of ``intervals`` in a window.
    ``level`` and ``on_circle`` choose the samples of `noise.nodes`. See `assemble` for the rest.
    """
    tape, written = Tape(), settings(apparatus.written)
    parameters = symbols_of([*written, *_settings_of(outcomes), *settings([], {}, figures)])
    with_symbols = [outcome for outcome in outcomes if settings([], outcome)] or [{}]
    used = [x for outcome in with_symbols for x in apparatus.settings(outcome, figures)]
    guards = _declare(parameters, dict.fromkeys(used), tape)
    apparatus = without_unseen_noise(apparatus, outcomes)
    outcomes = [apparatus.detectors(outcome) for outcome in outcomes]
    samples = Noise()
    if apparatus.errors:
        samples = _samples(apparatus.errors, level, on_circle, tape)
        for setting in [*settings(apparatus.gates), *_settings_of(outcomes)]:
            guards += _hold_within_range(setting, tape)
    state = Moments.vacuum(apparatus.modes)
    for gate, traced in zip(apparatus.gates, traced_gates(apparatus, tape), strict=True):
        state = state.after(traced, tape.maths)
        if any(isinstance(x, list) for x in gate.arguments.values()) and settings([gate]):
            guards += _commutators(traced, tape)
    rows, guards = _rows(outcomes, state, tape, extra, intervals), list(dict.fromkeys(guards))
    return Engine(*assemble(tape, state, rows, figures, guards, samples, twin_figures), parameters)


def traced_gates(apparatus: Apparatus, tape: Tape) -> Iterator[Gate]:
    """Its plain gates, with their arguments on the tape."""
    for gate in apparatus.gates:
        arguments = {name: _traced(name, x, tape) for name, x in gate.arguments.items()}
        yield gate._replace(arguments=arguments)


def without_unseen_noise(apparatus: Apparatus, outcomes: Sequence[Outcome]) -> Apparatus:
    """Without the dephasing that none of the outcomes can see."""
    seeing = {mode: x for outcome in outcomes for mode, x in outcome.items() if x._sees_phase}
    return apparatus.seen_by({**outcomes[0], **seeing})


def _settings_of(outcomes: Sequence[Outcome]) -> list[Setting]:
    return list(dict.fromkeys(x for outcome in outcomes for x in settings([], outcome)))


def _declare(symbols: Sequence[sympy.Symbol], used: Iterable[Setting], tape: Tape) -> list[Guard]:
    """Put the symbols on the tape, and guard what they and these settings may be."""
    guards = []
    for symbol in symbols:
        node = tape.expressions[symbol] = tape.given(STATE)
        low = 0 if symbol.is_nonnegative or symbol.is_imaginary else -_LARGEST
        high = 0 if symbol.is_nonpositive or symbol.is_imaginary else _LARGEST
        guards.append(Guard(node, low, high))
    return guards + [guard for setting in used for guard in _guards(setting, tape)]


def _rows(
    outcomes: Sequence[Outcome],
    state: Moments,
    tape: Tape,
    extra: int | None,
    intervals: Sequence[int],
) -> list[Outcome]:
    """The outcomes, with finite sums for their windows and perhaps their thresholds."""
    if extra is not None:  # The shorter has two photons fewer, as squeezed light comes in pairs.
        outcomes = [
            {mode: x._as_series(length) for mode, x in outcome.items()}
            for length in (extra, extra - 2)
            for outcome in outcomes
        ]
    return [with_sampled_windows(x, state, tape, intervals=n) for n in intervals for x in outcomes]


def _samples(
    errors: Sequence[Error], level: int, on_circle: Sequence[bool] | None, tape: Tape
) -> Noise:
    if on_circle is None:
        numbers = [x.sigma if sympy.sympify(x.sigma).is_number else 0 for x in errors]
        on_circle = [
            x.is_angle and bool(noise.suits_circle(n)) for x, n in zip(errors, numbers, strict=True)
        ]
    count = noise.count(on_circle, level)
    limits.afford(
        f"an average over {limits.amount(count)} samples of the noise",
        "use fewer noisy settings, or smaller sigmas",
        size=count * (1 + len(errors)) * _SAMPLE_BYTES,
    )
    nodes = noise.nodes([tape.number(x.sigma).real for x in errors], on_circle, level, tape.maths)
    given = [tape.given(NOISE) for _ in range(1 + len(errors))]
    tape.expressions.update(zip((x.symbol for x in errors), given[1:], strict=True))
    return Noise(given, [[tape.number(x) for x in (weight, *values)] for weight, values in nodes])


def _hold_within_range(setting: Setting, tape: Tape) -> Iterator[Guard]:
    """Guard a setting that holds errors. The rare samples beyond its range are put on its ends."""
    node, (low, high) = tape.number(setting.expression), setting.bounds
    if node.stage == NOISE and setting.is_bounded:
        held = tape.greatest(node.real, low)
        tape.expressions[setting.expression] = tape.least(held, high) if high < math.inf else held
    return _guards(setting, tape)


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
