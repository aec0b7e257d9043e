"""Means of normally ordered operators in a projection, with no Fock cutoff.

The outputs are traced against an operator's Gaussian with sources s, and its polynomial acts as
derivatives by s. The counted modes then need only a `Band`.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, arb

from .. import limits
from ..measurements import operators
from ..measurements.operators import Observable, Powers
from ..numeric import recurrence
from ..numeric.balls import BITS, Scaled, at_any_precision, ball_maths, precision
from ..numeric.certifying import Cost, Job, ball_attempts, compiled_attempts
from ..numeric.expansions import Arguments
from ..numeric.indexing import Monomials
from ..numeric.maths import Maths, Rows, Scalar
from ..numeric.recurrence import Buffer
from ..numeric.rings import Ring
from ..optics.gaussian import product
from .amplitudes import basis_for, unit_of
from .bargmann import Split, trace_kernel
from .hafnians import Band
from .projections import Projection, Term, Terms

Observables = Callable[[Maths], list[Observable]]
"""Gives operators in an arithmetic."""

PIECE_NANOSECONDS = 200_000
"""The time that Python spends on one Gaussian of one operator in one term."""


class Traces(NamedTuple):
    """The ``job`` gives tr(operator · Σ terms) for each operator, in that operator's unit."""

    job: Job
    units: list[arb]


class _Piece(NamedTuple):
    """A band whose polynomial, multiplied term by term with ``readout``, adds to a trace."""

    band: Band
    arguments: Arguments
    readout: list[acb]


def identity(modes: int) -> Observable:
    return operators.moments({(0,) * 2 * modes: 1})


def traces(name: str, terms: Terms, observables: Observables) -> Traces:
    """The job that finds these traces. If the bands are tables, each trace is a table."""
    with precision(BITS):
        first_terms, first_observables = terms(BITS), observables(ball_maths())
    largest = max((term.derivatives for term in first_terms), key=lambda band: band.degree)
    gaussians = len(first_terms) * sum(len(x.vectors) for x in first_observables)
    limits.afford(name, "ask for fewer values", nanoseconds=gaussians * PIECE_NANOSECONDS)
    plans = [_basis(name, largest, observable.polynomial) for observable in first_observables]
    bases = [basis for basis, _ in plans]
    costs = [
        cost.repeated(len(first_terms) * len(observable.vectors))
        for (_, cost), observable in zip(plans, first_observables, strict=True)
    ]
    cost = Cost(
        elements=max(x.elements for x in costs) + largest.rows * len(costs),
        operations=sum(x.operations for x in costs),
        depth=max(x.depth for x in costs),
    )
    pieces = at_any_precision(lambda bits: _pieces(terms(bits), observables(ball_maths()), bases))
    with precision(BITS):
        units = [unit_of([x for piece in row for x in piece.readout]) for row in pieces(BITS)]

    def compute(ring: Ring) -> Buffer:
        rows = zip(pieces(ring.bits), bases, units, strict=True)
        return ring.joined([_trace(ring, row, basis, unit) for row, basis, unit in rows])

    weights = Scaled.ones(largest.rows * len(units))
    return Traces(Job(name, compute, weights, cost, unhurried=True), units)


def function_of_means(
    projection: Projection, observables: Observables, function: Callable[[list[acb], Maths], acb]
) -> complex:
    """``function`` of the operators' means, within the tolerance times max(1, its size).

    A high moment, or the logarithm of a tiny mean, needs more of a window than its probability
    did. So windows are refined until the value stays put.
    """
    before = None
    while True:
        (value,) = _certified(projection, observables, lambda *given: [function(*given)])
        allowed = limits.TOLERANCE * max(1, abs(value))
        if not projection.windows or (before is not None and abs(value - before) <= allowed):
            return value
        projection = dataclasses.replace(projection, log_error=2 * projection.log_error)
        before = value


def mean_of(projection: Projection, observable: Observable) -> complex:
    """The mean of an operator whose entries are exact."""
    return function_of_means(projection, lambda _: [observable], lambda means, _: means[0])


def bounded_means(projection: Projection, observables: Observables) -> list[complex]:
    """The means of bounded operators, within the tolerance."""
    return _certified(projection, observables, lambda means, _: means)


def _certified(
    projection: Projection,
    observables: Observables,
    functions: Callable[[list[acb], Maths], list[acb]],
) -> list[complex]:
    outputs = len(projection.kept)
    job, units = traces(
        projection.name, projection.terms, lambda maths: [identity(outputs), *observables(maths)]
    )
    compiled = ((BITS, result.balls) for result in compiled_attempts(job))
    in_balls = ((bits, balls.copy) for bits, balls in ball_attempts(job))
    for bits, found in itertools.chain(compiled, in_balls):
        with precision(bits):
            norm, *rest = (x * unit for x, unit in zip(found(), units, strict=True))
            values = functions([x / norm for x in rest], ball_maths())
            if all(x.rad() <= limits.TOLERANCE / 2 * arb(1).max(x.abs_lower()) for x in values):
                return [complex(x) for x in values]
    raise AssertionError("ball_attempts() ends with an error")


def _basis(name: str, band: Band, polynomial: dict[Powers, Scalar]) -> tuple[Monomials, Cost]:
    bounds = tuple(max(column) for column in zip(*polynomial, strict=True))
    basis, cost = basis_for(name, band, bounds if any(bounds) else (), max(map(sum, polynomial)))
    terms = len(basis.powers)
    return basis, cost + Cost(0, band.rows * terms, depth=terms + 5, additions=terms)


def _pieces(
    terms: Sequence[Term], observables: list[Observable], bases: list[Monomials]
) -> list[list[_Piece]]:
    """For each operator, a piece for each of its Gaussians in each term."""
    rows: list[list[_Piece]] = [[] for _ in observables]
    for term in terms:
        matrix: Rows | None = None
        for row, observable, basis in zip(rows, observables, bases, strict=True):
            if observable.matrix != matrix:
                matrix, size = observable.matrix, term.width
                kernel = trace_kernel(matrix, [0] * size, 0, range(size))
                traced = term.contracted(kernel).split if size else term.split
            for vector, constant in zip(observable.vectors, observable.constants, strict=True):
                split = traced.shifted(acb_mat(size, 1, vector)) if any(vector) else traced
                arguments = split.arguments()
                if len(basis.powers) == 1:
                    arguments = arguments._replace(forms=[])
                scale = split.scale * acb(constant).exp()
                readout = [scale * x for x in _readout(split, observable.polynomial, basis)]
                row.append(_Piece(term.derivatives, arguments, readout))
    return rows


def _readout(split: Split, polynomial: dict[Powers, Scalar], basis: Monomials) -> list[acb]:
    """For each monomial s^l, polynomial(∂_s) s^l exp(½ sᵀA_h s + b_hᵀs) at s = 0."""
    if len(basis.powers) == 1:
        return [acb(sum(polynomial.values()))]
    a, b = split.a_h.tolist(), split.b_h.entries()
    powers, lower = basis.powers.tolist(), basis.lower.tolist()
    hermite = [acb(1)]
    for below in lower[1:]:
        i, before = next((i, place) for i, place in enumerate(below) if place >= 0)
        edges = (a[i][j] * n * hermite[lower[before][j]] for j, n in enumerate(powers[before]) if n)
        hermite.append(sum(edges, b[i] * hermite[before]))
    place = {tuple(power): k for k, power in enumerate(powers)}
    readout = [acb(0)] * len(powers)
    for whole, coefficient in polynomial.items():
        for taken in itertools.product(*(range(n + 1) for n in whole)):
            rest = tuple(n - k for n, k in zip(whole, taken, strict=True))
            ways = math.prod(map(math.perm, whole, taken))
            readout[place[taken]] += hermite[place[rest]] * coefficient * ways
    return readout


def _trace(ring: Ring, pieces: list[_Piece], basis: Monomials, unit: arb) -> Buffer:
    sums = ring.zeros(pieces[0].band.rows)
    for band, arguments, readout in pieces:
        with precision(ring.bits):
            weights = [x / unit for x in readout]
        if len(weights) == 1:
            band.add(ring, sums, arguments, basis, weights[0])
        else:
            polynomials = band.expand(ring, arguments, basis)
            ring.run(recurrence.dot, sums, polynomials, ring.array(weights))
    return sums


def overlap(first: Projection, second: Projection) -> float:
    """tr ρσ, for equally many outputs."""
    moved = {first.state.modes + mode: detector for mode, detector in second.detectors.items()}
    both = Projection(
        state=product(first.state, second.state),
        detectors=first.detectors | moved,
        log_error=min(first.log_error, second.log_error),
    )
    outputs = len(first.kept)
    # The exchange of the modes a and b is : exp[−(a − b)†(a − b)] :.
    matrix = np.kron([[0, 1], [1, 0]], np.kron([[-1, 1], [1, -1]], np.eye(outputs, dtype=int)))
    size = 4 * outputs
    exchange = Observable({(0,) * size: 1}, matrix.tolist(), [[0] * size], [0])
    return min(max(bounded_means(both, lambda _: [exchange])[0].real, 0.0), 1.0)
