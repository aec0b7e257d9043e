"""The terms of a `Program`: one for each Gaussian that the detectors and a probe make together."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

from .. import limits
from ..measurements.detect import Detector
from ..measurements.operators import Response
from ..numeric.maths import Rows, Scalar
from .readings import Monomial, Probe
from .tracing import Node, Tape

Item = TypeVar("Item")

Outcome = Mapping[int, Detector]
"""A result for each measured mode."""

REMEDY = "use fewer detectors, clicks or photons, or a shorter target"
_TERM_BYTES = 20_000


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
    """weight · Π (a†a)ⁿ/n! over the ``counts`` n, as a part of one outcome."""

    outcome: int
    counts: tuple[int, ...]
    weight: Node


class Detection(NamedTuple):
    """The outcomes as operators on ``modes``, of which the first ``counted`` have polynomials."""

    modes: list[int]
    counted: int
    entries: dict[Exponent, list[Entry]]


class Term(NamedTuple):
    """A Gaussian on all the modes, with polynomials on the detected ones and on the outputs."""

    exponent: Exponent
    entries: list[Entry]
    monomials: list[Monomial]
    amplitude: bool
    twin: bool


def detection(outcomes: Sequence[Outcome], tape: Tape) -> Detection:
    """Expand the outcomes, and gather what shares a Gaussian. Ignored modes are left out."""
    detectors = dict.fromkeys(x for outcome in outcomes for x in outcome.values())
    responses = {x: [_Part.of(y, tape) for y in x._responses(tape.maths)] for x in detectors}
    by_mode = {
        mode: [part for x in {outcome[mode] for outcome in outcomes} for part in responses[x]]
        for mode in outcomes[0]
    }
    counted = [mode for mode, parts in by_mode.items() if any(max(x.weights) for x in parts)]
    nothing = [_Part(_exponent([[0, 0], [0, 0]], [0, 0], 0, tape), {0: tape.number(1)})]
    modes = counted + [mode for mode in by_mode if mode not in counted and by_mode[mode] != nothing]
    sizes = {x: sum(len(part.weights) for part in parts) for x, parts in responses.items()}
    size = sum(math.prod(sizes[x] for x in outcome.values()) for outcome in outcomes)
    limits.afford(f"a sum of {limits.amount(size)} terms", REMEDY, size=size * _TERM_BYTES)

    entries: dict[Exponent, list[Entry]] = {}
    for index, outcome in enumerate(outcomes):
        for parts in itertools.product(*(responses[outcome[mode]] for mode in modes)):
            exponent = Exponent((), (), tape.zero)
            for part in parts:
                exponent = exponent.beside(part.exponent)
            for choice in itertools.product(*(part.weights.items() for part in parts)):
                counts = tuple(n for n, _ in choice[: len(counted)])
                weight = math.prod((weight for _, weight in choice), start=tape.number(1))
                entries.setdefault(exponent, []).append(Entry(index, counts, weight))
    return Detection(modes, len(counted), entries)


def terms(detected: Detection, probes: Sequence[Probe], scale: float, tape: Tape) -> Iterator[Term]:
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
            yield Term(first.beside(second), entries, monomials, amplitude, twin)


class _Part(NamedTuple):
    """A `Response` on the tape, whose weights are those of (a†a)ⁿ/n!."""

    exponent: Exponent
    weights: dict[int, Node]

    @staticmethod
    def of(response: Response, tape: Tape) -> _Part:
        weights = {n: tape.number(x) * math.factorial(n) for n, x in response.weights.items()}
        return _Part(_exponent(response.matrix, response.vector, response.constant, tape), weights)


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
