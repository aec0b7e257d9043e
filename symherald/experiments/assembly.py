"""From a traced state, outcomes and figures to the tables of a `Program`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .. import limits
from ..arguments import Array
from ..heralding import operators
from ..heralding.detect import Photons
from ..heralding.figures import Figure
from ..numeric import programs
from ..numeric.programs import Program
from ..numeric.widening import rounded_constants
from .moments import Moments
from .readings import output_scale, read
from .terms import REMEDY, Entry, Outcome, Term, detection, terms
from .tracing import CONSTANT, Layout, Node, Tape


class Guard(NamedTuple):
    """A real node, and the range outside which the program refuses to run."""

    node: Node
    low: float
    high: float


class Assembled(NamedTuple):
    """A program, its exact literals, and roughly how many products its values take."""

    program: Program
    literals: list[complex]
    operations: int


class _Shape(NamedTuple):
    """The highest powers in a term's band and in its lanes."""

    counts: list[int]
    tops: list[int]

    @property
    def lanes(self) -> int:
        return math.prod(top + 1 for top in self.tops)

    @property
    def size(self) -> int:
        return math.prod(n + 1 for n in self.counts) * (2 * len(self.counts) + 1) ** 2 * self.lanes


def assemble(
    tape: Tape,
    state: Moments,
    outcomes: Sequence[Outcome],
    figures: Sequence[Figure],
    guards: Sequence[Guard],
) -> Assembled:
    """The program whose table has a row for each outcome: its probability, then the figures."""
    maths = tape.maths
    outputs = [mode for mode in range(len(state.mean)) if mode not in outcomes[0]]
    for figure in figures:
        figure._check_outputs(len(outputs))
    outputs = outputs if figures else []
    detectors = {x for outcome in outcomes for x in outcome.values()}
    pure = state.pure and all(isinstance(x, Photons) and x.ideal for x in detectors)

    probe, total = read(operators.moments({(0,) * 2 * len(outputs): 1}), pure, tape)
    probes, results = [probe], [total.real]
    for figure in figures:
        readings = [read(operator, pure, tape) for operator in figure._observables(maths)]
        probes += [probe for probe, _ in readings]
        results.append(figure._value([mean / total.real for _, mean in readings], maths))

    detected, scale = detection(outcomes, tape), output_scale(probes)
    listed = [_as_amplitude(x, tape) for x in terms(detected, probes, scale, tape)]
    listed.sort(key=lambda term: [(i, j, entry.index) for i, j, entry in term.exponent.matrix])
    scales = dict.fromkeys(detected.modes, 1.0) | dict.fromkeys(outputs, scale)
    mean, covariance = _moments(state, scales, tape)

    wanted = [*results, *mean, *(x for row in covariance for x in row), *(x.node for x in guards)]
    for term in listed:
        wanted += [*_gaussian(term), term.exponent.constant]
        wanted += [x.weight for x in term.entries] + [x.coefficient for x in term.monomials]
    layout = tape.finish(wanted)
    shapes = [_shape(term, len(mean)) for term in listed]
    sizes = [shape.size for shape in shapes]
    operations = len(layout.steps) + len(listed) * 2 * len(mean) ** 3 + 2 * sum(sizes)
    limits.afford("this evaluator", REMEDY, size=16 * sum(sizes), nanoseconds=4 * operations)

    def slots(nodes: Sequence[Node]) -> Array:
        return np.array([layout.slots[node] for node in nodes], np.int64)

    program = Program(
        steps=layout.steps,
        constants=rounded_constants(layout.steps[: layout.starts[1]], layout.literals),
        marks=np.array([*layout.starts[1:], len(outcomes), max(sizes), sum(sizes)], np.int64),
        guarded=slots([guard.node for guard in guards]),
        ranges=np.array([(guard.low, guard.high) for guard in guards], float).reshape(-1, 2),
        covariance=slots([x for row in covariance for x in row]).reshape(len(mean), len(mean)),
        mean=slots(mean),
        results=slots(results),
        **_tables(listed, shapes, layout, detected.counted),
    )
    return Assembled(program, layout.literals, operations)


def _moments(
    state: Moments, scales: dict[int, float], tape: Tape
) -> tuple[list[Node], list[list[Node]]]:
    """μ and Σ for (a†, a) of each mode of ``scales`` in turn, times that scale."""
    mean, covariance = [], []
    for i, scale in scales.items():
        amplitude = tape.number(state.mean[i]) * scale
        daggered, plain = [], []
        for j, other in scales.items():
            pair = tape.number(state.pairs[i][j]) * (scale * other)
            daggered += [pair.conjugate(), tape.number(state.numbers[i][j]) * (scale * other)]
            plain += [tape.number(state.numbers[j][i]) * (scale * other), pair]
        mean += [amplitude.conjugate(), amplitude]
        covariance += [daggered, plain]
    return mean, covariance


def _as_amplitude(term: Term, tape: Tape) -> Term:
    """An amplitude has aⁿ/√n! for each ideal counter."""
    if not term.amplitude:
        return term
    entries = [
        x._replace(weight=1 / tape.maths.sqrt(math.prod(map(math.factorial, x.counts))))
        for x in term.entries
    ]
    return term._replace(entries=entries)


def _gaussian(term: Term) -> list[Node]:
    return [*(entry for _, _, entry in term.exponent.matrix), *term.exponent.vector]


def _shape(term: Term, variables: int) -> _Shape:
    counts = _highest([entry.counts for entry in term.entries])
    outputs = _highest([monomial.powers for monomial in term.monomials])
    tops = [0] * (variables - len(outputs)) + outputs
    if term.amplitude:  # The counted photons join the lanes, as powers of a alone.
        tops[1 : 2 * len(counts) : 2] = counts
        return _Shape([], tops)
    return _Shape(counts, tops)


def _highest(rows: Sequence[Sequence[int]]) -> list[int]:
    return [max(column) for column in zip(*rows, strict=True)]


def _position(powers: Sequence[int], tops: Sequence[int]) -> int:
    """The place of ``powers`` in a lattice whose first index runs fastest."""
    position = 0
    for power, top in zip(reversed(powers), reversed(tops), strict=True):
        position = position * (top + 1) + power
    return position


def _entry_row(entry: Entry, term: Term, shape: _Shape, layout: Layout) -> list[int]:
    weight = layout.slots[entry.weight]
    if term.amplitude:
        lane = _position(entry.counts, shape.tops[1 : 2 * len(entry.counts) : 2])
        return [entry.outcome, lane, weight, 0]
    return [entry.outcome, 0, weight, _position(entry.counts, shape.counts)]


def _tables(
    listed: Sequence[Term], shapes: Sequence[_Shape], layout: Layout, counted: int
) -> dict[str, Array]:
    """The fields of a `Program` that describe its terms."""
    slots, variables = layout.slots, len(shapes[0].tops)
    table = np.zeros((len(listed), programs.TERM_COLUMNS), np.int64)
    matrices = np.zeros((len(listed), variables, variables), np.int64)
    counts = np.zeros((len(listed), counted), np.int64)
    entries: list[list[int]] = []
    monomials: list[list[int]] = []
    band = 0
    for t, (term, shape) in enumerate(zip(listed, shapes, strict=True)):
        for i, j, entry in term.exponent.matrix:
            matrices[t, i, j] = slots[entry]
        counts[t, : len(shape.counts)] = shape.counts
        row = table[t]
        row[programs.COUNTED], row[programs.LANES] = len(shape.counts), shape.lanes
        row[programs.BAND], row[programs.CONSTANT] = band, slots[term.exponent.constant]
        row[programs.AMPLITUDE] = term.amplitude
        row[programs.NEW_MATRIX] = t == 0 or term.exponent.matrix != listed[t - 1].exponent.matrix
        row[programs.TUNED] = any(node.stage != CONSTANT for node in _gaussian(term))
        row[programs.FIRST_ENTRY], row[programs.FIRST_MONOMIAL] = len(entries), len(monomials)
        entries += [_entry_row(entry, term, shape, layout) for entry in term.entries]
        for total, powers, coefficient in term.monomials:
            lane = _position((0,) * (variables - len(powers)) + powers, shape.tops)
            monomials.append([slots[total] - layout.starts[3], lane, slots[coefficient]])
        row[programs.LAST_ENTRY], row[programs.LAST_MONOMIAL] = len(entries), len(monomials)
        band += shape.size
    return {
        "terms": table,
        "matrices": matrices,
        "vectors": np.array([[slots[x] for x in y.exponent.vector] for y in listed], np.int64),
        "counts": counts,
        "tops": np.array([shape.tops for shape in shapes], np.int64),
        "entries": np.array(entries, np.int64),
        "monomials": np.array(monomials, np.int64),
    }
