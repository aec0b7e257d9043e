"""The terms of a `Program`: one for each Gaussian that the detectors and a figure make together.

The detectors give Gaussians times polynomials in a†a, and a homodyne window is a finite sum of
sharp results. Each operator of a figure is a `Probe` on the outputs, whose monomials are added into
sums, which are nodes of the tape's last stage.
"""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from .. import limits
from ..measurements.detect import Detector, HomodyneWindow, watched
from ..measurements.figures import Figure
from ..measurements.operators import Observable, Powers, Projector, Response, coupling, moments
from ..numeric.maths import Maths, Rows, Scalar
from .moments import Moments
from .tapes import ATAN2
from .tracing import FIGURE, Node, Tape

Item = TypeVar("Item")

Outcome = Mapping[int, Detector]
"""A result for each measured mode."""

REMEDY = "use fewer detectors, clicks or photons, or a shorter target"
_TERM_BYTES = 20_000
_LONGEST_UNSCALED = 100
_LARGEST_AS_WRITTEN = 10  # A cat's norm grows as exp |α|², which its peaks hide in their exponents.
_AMPLITUDES_FOR_A_TERM = 4  # So many Fock amplitudes of a ket cost as much as a pair of peaks.
_WINDOW_DEVIATIONS = 5  # Half the range of a window's angle t covers so many, each way.


class Monomial(NamedTuple):
    """coefficient · x^powers, whose mean is added to the sum ``total``."""

    total: Node
    powers: Powers
    coefficient: Scalar


class Probe(NamedTuple):
    """An `Observable` whose monomials go to sums of their own.

    An ``amplitude`` stands for the overlap of a pure state with a ket, of which the mean is the
    squared size. A ``twin`` repeats another probe, with other roundings.
    """

    monomials: list[Monomial]
    matrix: Rows
    vectors: Rows
    constants: list[Scalar]
    amplitude: bool = False
    twin: bool = False


def read_figures(
    figures: Sequence[Figure], outputs: int, pure: bool, tape: Tape
) -> tuple[list[Probe], list[Node]]:
    """The probes on so many ``outputs``, and the probability and figures that their sums give.

    ``pure`` says that the heralded state is a ket of the counted photons.
    """
    identity, total = _read(moments({(0,) * 2 * outputs: 1}), pure, tape)
    probes, results = [identity], [total.real]
    for figure in (figure._on(outputs) for figure in figures):
        pairs = [_read(operator, pure, tape) for operator in figure._observables(tape.maths)]
        probes += [probe for probe, _ in pairs]
        results.append(figure._value([mean / total.real for _, mean in pairs], tape.maths))
    return probes, results


def _read(operator: Observable | Projector, pure: bool, tape: Tape) -> tuple[Probe, Node]:
    """The probe for an operator, and its mean times the probability."""
    if isinstance(operator, Projector):
        if _is_cheaper_in_fock_states(operator, pure):
            return _overlap(operator, tape) if pure else _population(operator, tape)
        peaks = operator.peaks
        if peaks is not None and np.abs(peaks.b).max() > _LARGEST_AS_WRITTEN:
            operator = peaks.observable(tape.maths)
        else:
            operator = operator.observable(tape.maths)
    total = tape.given(FIGURE)
    monomials = [Monomial(total, *term) for term in operator.polynomial.items()]
    return Probe(monomials, operator.matrix, operator.vectors, operator.constants), total


def _is_cheaper_in_fock_states(projector: Projector, pure: bool) -> bool:
    if projector.ket is None:
        return False
    amplitudes = np.count_nonzero(projector.ket)
    cost = amplitudes / _AMPLITUDES_FOR_A_TERM if pure else amplitudes**2
    return projector.rotate or projector.peaks is None or bool(len(projector.peaks.b) ** 2 >= cost)


def output_scale(probes: Sequence[Probe]) -> float:
    """A power of two by which to scale the outputs' variables, so that √n! cannot overflow."""
    longest = max(max(term.powers, default=0) for probe in probes for term in probe.monomials)
    if longest <= _LONGEST_UNSCALED:
        return 1
    return 2.0 ** -round(math.log2(longest / math.e) / 2)


def _overlap(projector: Projector, tape: Tape) -> tuple[Probe, Node]:
    """|⟨target|ψ⟩|². For the best rotation, each Fock state has a sum of its own."""
    terms = projector.polynomial(tape.maths)
    none = (0,) * len(max(terms))
    if projector.rotate:
        parts = {n: tape.given(FIGURE) for n in terms}
        harmonics = [tape.zero] * (max(terms)[0] + 1)
        for (j,), ket in parts.items():
            for (k,), bra in parts.items():
                if j >= k:
                    harmonics[j - k] += ket * bra.conjugate()
        mean = _highest(harmonics, tape)
    else:
        total = tape.given(FIGURE)
        parts, mean = dict.fromkeys(terms, total), total * total.conjugate()
    monomials = [Monomial(parts[n], none + n, terms[n].conjugate()) for n in terms]
    return _in_vacuum(monomials)._replace(amplitude=True), mean


def _population(projector: Projector, tape: Tape) -> tuple[Probe, Node]:
    """⟨target|ρ|target⟩. For the best rotation, each diagonal of ρ has a sum of its own."""
    terms = projector.polynomial(tape.maths)
    remedy = "use a shorter target, or call herald on the state"
    limits.afford("this fidelity", remedy, size=1000 * len(terms) ** 2)
    totals: dict[int, Node] = collections.defaultdict(lambda: tape.given(FIGURE))
    monomials = []
    for j, ket in terms.items():
        for k, bra in terms.items():
            harmonic = j[0] - k[0] if projector.rotate else 0
            if harmonic >= 0:
                monomials.append(Monomial(totals[harmonic], j + k, ket * bra.conjugate()))
    harmonics = [totals.get(d, tape.zero) for d in range(max(totals) + 1)]
    return _in_vacuum(monomials), _highest(harmonics, tape)


def _in_vacuum(monomials: list[Monomial]) -> Probe:
    variables = len(monomials[0].powers)
    return Probe(monomials, coupling(-1, variables // 2), [[0] * variables], [0])


def _highest(harmonics: Sequence[Node], tape: Tape) -> Node:
    """The maximum over φ of z_0 + 2 Re Σ_d z_d exp(i d φ)."""
    if all(z is tape.zero for z in harmonics[1:]):
        return harmonics[0]
    turn, total = tape.maths.phase(tape.peak(harmonics[1:])), tape.zero
    for z in reversed(harmonics[1:]):
        total = (total + z) * turn
    return harmonics[0] + 2 * total.real


@dataclass(frozen=True, repr=False)
class SampledWindow(Detector):
    """Fejér's second rule on so many ``intervals`` of t, where x = centre + spread · tan t.

    Halving their number keeps every other node.
    """

    _name = "homodyne"
    window: HomodyneWindow
    intervals: int
    centre: Node
    spread: Node

    def _responses(self, maths: Maths) -> list[Response]:
        first, span = self._angles()
        responses = []
        for share, weight in zip(*_fejer(self.intervals), strict=True):
            angle = first + span * share
            x = self.centre + self.spread * maths.sin(angle) / maths.cos(angle)
            length = span * weight * self.spread / maths.cos(angle) ** 2
            (response,) = self.window.at(x)._responses(maths)
            responses.append(response._replace(weights={0: response.weights[0] * length}))
        return responses

    def _angles(self) -> tuple[Node, Node]:
        """The t of the low end, and the range of t, which keeps its digits in a narrow window."""
        (low, high), tape = self.window.x, self.centre.tape

        def direction(end: float) -> tuple[Scalar, Scalar]:
            """A multiple of (sin t, cos t)."""
            if math.isinf(end):
                return math.copysign(1, end), 0
            return end - self.centre, self.spread

        (sin_low, cos_low), (sin_high, cos_high) = direction(low), direction(high)
        first = tape.function(ATAN2, sin_low, cos_low)
        if math.isinf(low) and math.isinf(high):
            return first, tape.maths.pi
        sine = self.spread if math.isinf(high - low) else (tape.number(high) - low) * self.spread
        return first, tape.function(ATAN2, sine, cos_low * cos_high + sin_low * sin_high)


def with_sampled_windows(
    outcome: Outcome, state: Moments, tape: Tape, *, intervals: int
) -> Outcome:
    """The outcome with a rule in the place of each window. Its nodes follow the ``state``."""
    rewritten = dict(outcome)
    for mode, detector in outcome.items():
        if (window := detector._window) is not None:
            turn = tape.maths.phase(-tape.number(window.angle))
            efficiency = tape.number(window.efficiency)
            centre = tape.maths.sqrt(2 * efficiency) * (turn * state.mean[mode]).real
            excess = (turn**2 * state.pairs[mode][mode] + state.numbers[mode][mode]).real
            spread = _WINDOW_DEVIATIONS * tape.maths.sqrt(0.5 + efficiency * excess)
            rewritten[mode] = SampledWindow(window, intervals, centre, spread)
    return rewritten


def _fejer(intervals: int) -> tuple[list[float], list[float]]:
    """The nodes and weights between 0 and 1."""
    angles, odd = np.arange(1, intervals) / intervals * math.pi, np.arange(1, intervals, 2)
    weights = 2 * np.sin(angles) / intervals * (np.sin(np.outer(angles, odd)) @ (1 / odd))
    return [math.sin(angle / 2) ** 2 for angle in angles], weights.tolist()


class Exponent(NamedTuple):
    """½ xᵀ·matrix·x + vectorᵀx + constant, in x = (a†, a) for each mode in turn.

    ``matrix`` holds (row, column, entry) for the entries that are not zero.
    """

    matrix: tuple[tuple[int, int, Node], ...]
    vector: tuple[Node, ...]
    constant: Node

    def beside(self, later: Exponent) -> Exponent:
        """The sum with an exponent on further modes."""
        shift = len(self.vector)
        moved = tuple((i + shift, j + shift, entry) for i, j, entry in later.matrix)
        vector = self.vector + later.vector
        return Exponent(self.matrix + moved, vector, self.constant + later.constant)


class Entry(NamedTuple):
    """weight · Π Nⁿ/n! over the counters' N and their ``counts`` n, as a part of one outcome."""

    outcome: int
    counts: tuple[int, ...]
    weight: Node


class ExpandedOutcomes(NamedTuple):
    """The outcomes as operators on ``modes``, of which the first have polynomials."""

    modes: list[int]
    counter_of: list[int]
    """For each of those first modes, the number of its counter."""
    entries: dict[Exponent, list[Entry]]


class GaussianTerm(NamedTuple):
    """A Gaussian on all the modes, with polynomials on the detected ones and on the outputs."""

    exponent: Exponent
    entries: list[Entry]
    monomials: list[Monomial]
    amplitude: bool
    twin: bool


def detection(outcomes: Sequence[Outcome], share: Node, tape: Tape) -> ExpandedOutcomes:
    """Expand the outcomes, times a ``share``, and gather what has a Gaussian in common.

    Ignored modes are left out.
    """
    groups = watched(outcomes[0])
    responses = {
        mode: {
            x: [_Factor.of(response, len(group), tape) for response in x._responses(tape.maths)]
            for x in dict.fromkeys(outcome[mode] for outcome in outcomes)
        }
        for mode, group in groups.items()
    }
    factors = {mode: list(itertools.chain(*each.values())) for mode, each in responses.items()}
    counters = [mode for mode in groups if any(max(x.weights) for x in factors[mode])]
    others = [mode for mode in groups if mode not in counters]
    seen = counters + [mode for mode in others if not all(x.is_one for x in factors[mode])]
    size = sum(
        math.prod(sum(len(x.weights) for x in responses[mode][outcome[mode]]) for mode in seen)
        for outcome in outcomes
    )
    limits.afford(f"a sum of {limits.amount(size)} terms", REMEDY, size=size * _TERM_BYTES)

    entries: dict[Exponent, list[Entry]] = {}
    for index, outcome in enumerate(outcomes):
        for parts in itertools.product(*(responses[mode][outcome[mode]] for mode in seen)):
            exponent = Exponent((), (), tape.zero)
            for part in parts:
                exponent = exponent.beside(part.exponent)
            for choice in itertools.product(*(part.weights.items() for part in parts)):
                counts = tuple(n for n, _ in choice[: len(counters)])
                weight = math.prod((weight for _, weight in choice), start=tape.number(1))
                entries.setdefault(exponent, []).append(Entry(index, counts, weight * share))
    return ExpandedOutcomes(
        modes=[mode for first in seen for mode in groups[first]],
        counter_of=[k for k, first in enumerate(counters) for _ in groups[first]],
        entries=entries,
    )


def terms(
    detected: ExpandedOutcomes, probes: Sequence[Probe], scale: float, tape: Tape
) -> Iterator[GaussianTerm]:
    """The terms, for outputs whose variables have been multiplied by ``scale``."""
    size = len(detected.entries) * sum(len(probe.vectors) for probe in probes)
    limits.afford(f"a sum of {limits.amount(size)} terms", REMEDY, size=size * _TERM_BYTES)
    inverse = tape.number(1 / scale)
    outputs: dict[tuple[Exponent, bool, bool], list[Monomial]] = {}
    for probe in probes:
        matrix = [[entry * inverse**2 for entry in row] for row in probe.matrix]
        monomials = [
            Monomial(total, _in_turn(powers), coefficient * inverse ** sum(powers))
            for total, powers, coefficient in probe.monomials
        ]
        for vector, constant in zip(probe.vectors, probe.constants, strict=True):
            exponent = _exponent(matrix, [entry * inverse for entry in vector], constant, tape)
            outputs.setdefault((exponent, probe.amplitude, probe.twin), []).extend(monomials)
    for first, entries in detected.entries.items():
        for (second, amplitude, twin), monomials in outputs.items():
            weighed = [_as_amplitude(x, tape) for x in entries] if amplitude else entries
            yield GaussianTerm(first.beside(second), weighed, monomials, amplitude, twin)


def _as_amplitude(entry: Entry, tape: Tape) -> Entry:
    """An amplitude has aⁿ/√n! for each ideal counter."""
    return entry._replace(weight=1 / tape.maths.sqrt(math.prod(map(math.factorial, entry.counts))))


class _Factor(NamedTuple):
    """A `Response` on the tape, whose weights are those of Nⁿ/n!."""

    exponent: Exponent
    weights: dict[int, Node]

    @staticmethod
    def of(response: Response, modes: int, tape: Tape) -> _Factor:
        """For a detector that watches so many ``modes``."""
        weights = {n: tape.number(x) * math.factorial(n) for n, x in response.weights.items()}
        exponent = _exponent(response.matrix, response.vector, response.constant, tape)
        further = exponent._replace(constant=tape.zero)
        for _ in range(modes - 1):
            exponent = exponent.beside(further)
        return _Factor(exponent, weights)

    @property
    def is_one(self) -> bool:
        """Whether it is the identity."""
        matrix, vector, constant = self.exponent
        plain = not matrix and all(x.literal == 0 for x in (*vector, constant))
        return plain and [(n, x.literal) for n, x in self.weights.items()] == [(0, 1)]


def _exponent(matrix: Rows, vector: Sequence[Scalar], constant: Scalar, tape: Tape) -> Exponent:
    """From a matrix and a vector in the order (a†…, a…)."""
    entries = (
        (i, j, tape.number(entry))
        for i, row in enumerate(_in_turn(matrix))
        for j, entry in enumerate(_in_turn(row))
    )
    return Exponent(
        matrix=tuple(entry for entry in entries if entry[2] is not tape.zero),
        vector=tuple(map(tape.number, _in_turn(vector))),
        constant=tape.number(constant),
    )


def _in_turn(items: Sequence[Item]) -> tuple[Item, ...]:
    """From the order (a†…, a…) to (a†, a) for each mode in turn."""
    modes = len(items) // 2
    return tuple(items[half + mode] for mode in range(modes) for half in (0, modes))
