"""Means of normally ordered operators in a projection, with no Fock cutoff.

The outputs are traced against an operator's Gaussian with sources s, and its polynomial acts as
derivatives by s. The counted modes then need only a `Band`.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, acb_poly, arb

from .. import limits
from ..measurements import operators
from ..measurements.operators import Observable, Powers
from ..numeric import recurrence
from ..numeric.balls import BITS, Scaled, at_any_precision, ball_maths, precision
from ..numeric.certifying import Cost, Job, ball_attempts, compiled_attempts
from ..numeric.expansions import Arguments, Band
from ..numeric.indexing import Monomials, monomials
from ..numeric.maths import Maths, Rows, Scalar
from ..numeric.pacing import paced
from ..numeric.recurrence import Buffer
from ..numeric.rings import Inputs, Ring
from . import windows
from .amplitudes import basis_for, largest_of, unit_of
from .bargmann import Split, trace_kernel
from .projections import Mixture, Projection, Term, Terms, tensor_product

Observables = Callable[[Maths], list[Observable]]
"""Gives operators in an arithmetic."""

Formula = Callable[[list[Scalar], Maths], Scalar]
"""A function of their means."""

PIECE_NANOSECONDS = 200_000
"""The time that Python spends on one Gaussian of one operator in one term."""


class _Piece(NamedTuple):
    """A band whose polynomial, multiplied term by term with ``readout``, adds to a trace."""

    band: Band
    arguments: Arguments
    readout: list[acb]


def nanoseconds(terms: Sequence[Term]) -> float:
    """The rough time of the mean of one Gaussian."""
    last = terms[-1].derivatives
    monomials_in_x = 1 if terms[-1].window is None else last.degree + 1
    return len(terms) * (PIECE_NANOSECONDS + 20 * last.cost(0, monomials_in_x).operations)


def traces(
    name: str, terms: Terms, observables: Observables = lambda _: []
) -> tuple[Job, list[arb]]:
    """The job that gives tr Σ terms and then tr(operator · Σ terms) for each, and their units.

    If the bands are tables, each trace is a table.
    """
    identity = operators.moments({(0,) * terms(BITS)[0].width: 1})
    operators_at = at_any_precision(lambda _: [identity, *observables(ball_maths())])
    first_terms, first_observables = terms(BITS), operators_at(BITS)
    largest = largest_of([term.derivatives for term in first_terms])
    gaussians = len(first_terms) * sum(len(x.vectors) for x in first_observables)
    limits.afford(name, "ask for fewer values", nanoseconds=gaussians * PIECE_NANOSECONDS)
    has_x = first_terms[0].window is not None
    plans = [_basis(name, largest, x.polynomial, has_x) for x in first_observables]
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
    pieces = at_any_precision(lambda bits: _pieces(terms(bits), operators_at(bits), bases))
    with precision(BITS):
        units = [unit_of([x for piece in row for x in piece.readout]) for row in pieces(BITS)]

    def compute(ring: Ring) -> Buffer:
        rows, order = pieces(ring.bits), paced(range(len(units)), "taking means")
        return ring.joined([_trace(ring, rows[k], bases[k], units[k]) for k in order])

    ones = np.ones(largest.rows * len(units))
    weights = Scaled(ones, 0 * ones, np.zeros(len(ones), np.int64))
    return Job(name, compute, weights, cost, from_balls=True), units


def function_of_means(
    projection: Projection | Mixture, observables: Observables, formula: Formula
) -> complex:
    """``formula`` of the operators' means, within the tolerance times max(1, its size).

    A high moment, or the logarithm of a tiny mean, needs more of a window than its probability
    did. So the quadrature of windows is refined until the value stays put.
    """
    before = None
    while True:
        (value,) = _certified(projection, observables, lambda *given: [formula(*given)])
        allowed = limits.TOLERANCE * max(1, abs(value))
        if projection.means_are_exact or (before is not None and abs(value - before) <= allowed):
            return value
        projection = projection.changed(log_error=2 * projection.log_error)
        before = value


def bounded_means(projection: Projection | Mixture, observables: Observables) -> list[complex]:
    """The means of bounded operators, within the tolerance."""
    return _certified(projection, observables, lambda means, _: means)


def _certified(
    projection: Projection | Mixture,
    observables: Observables,
    functions: Callable[[list[acb], Maths], list[acb]],
) -> list[complex]:
    job, units = traces(projection.name, projection.terms_for_means, observables)
    compiled = ((BITS, result.balls) for result in compiled_attempts(job))
    in_balls = ((bits, balls.copy) for bits, balls in ball_attempts(job))
    for bits, found in itertools.chain(compiled, in_balls):
        with precision(bits):
            norm, *rest = (x * unit for x, unit in zip(found(), units, strict=True))
            values = functions([x / norm for x in rest], ball_maths())
            if all(x.rad() <= limits.TOLERANCE / 2 * arb(1).max(x.abs_lower()) for x in values):
                return [complex(x) for x in values]
    raise AssertionError("ball_attempts() ends with an error")


def _monomials(polynomial: dict[Powers, Scalar]) -> tuple[Powers, int]:
    """The bounds and the degree of the monomials in s that the polynomial reads."""
    bounds = tuple(max(column) for column in zip(*polynomial, strict=True))
    return bounds if any(bounds) else (), max(map(sum, polynomial))


def _basis(
    name: str, band: Band, polynomial: dict[Powers, Scalar], has_x: bool
) -> tuple[Monomials, Cost]:
    bounds, degree = _monomials(polynomial)
    if has_x:
        bounds, degree = (*bounds, band.degree), max(degree, band.degree)
    basis, cost = basis_for(name, band, bounds, degree)
    terms = len(basis.powers)
    return basis, cost + Cost(0, band.rows * terms, depth=terms + 5, additions=terms)


def _pieces(
    terms: Sequence[Term], observables: list[Observable], bases: list[Monomials]
) -> list[list[_Piece]]:
    """For each operator, a piece for each of its Gaussians in each term."""
    rows: list[list[_Piece]] = [[] for _ in observables]
    for term in paced(terms, "taking means"):
        matrix: Rows | None = None
        for row, observable, basis in zip(rows, observables, bases, strict=True):
            if observable.matrix != matrix:
                matrix, size = observable.matrix, term.width
                kernel = trace_kernel(matrix, [0] * size, 0, range(size))
                traced = term.contracted(kernel).split if size else term.split
                c = Inputs(traced.a_d.entries())
            for vector, constant in zip(observable.vectors, observable.constants, strict=True):
                shift = [*vector, 0] if term.window else vector
                split = traced.shifted(acb_mat(len(shift), 1, shift)) if any(shift) else traced
                forms, readout = _read(split, term.window, observable.polynomial, basis)
                scale = split.scale * acb(constant).exp()
                arguments = Arguments(Inputs(split.b_d.entries()), c, Inputs(forms))
                row.append(_Piece(term.derivatives, arguments, [scale * x for x in readout]))
    return rows


def _read(
    split: Split,
    window: tuple[float, float] | None,
    polynomial: dict[Powers, Scalar],
    basis: Monomials,
) -> tuple[list[acb], list[acb]]:
    """The band's forms in the variables of ``basis``, and what each monomial adds to a mean."""
    of_s = monomials(*_monomials(polynomial))
    a, b, sources = split.a_h.tolist(), split.b_h.entries(), of_s.powers.shape[1]
    if window is None:
        return split.r.transpose().entries() if sources else [], _readout(a, b, polynomial, of_s)
    # The last variable is x. It shifts b, so each monomial in s reads a polynomial in x.
    forms = [entry for row in split.r.transpose().tolist() for entry in (*row[:sources], row[-1])]
    shifted = [acb_poly([b[i], a[i][-1]]) for i in range(sources)]
    in_x = [acb_poly([1]) * x for x in _readout(a, shifted, polynomial, of_s)]
    coefficients = dict(zip(map(tuple, of_s.powers.tolist()), in_x, strict=True))
    moments = windows.moments(a[-1][-1], b[-1], window, len(basis.sizes) + len(of_s.sizes))
    readout = []
    for *powers, k in basis.powers.tolist():
        factors = coefficients.get(tuple(powers), acb_poly()).coeffs()
        readout.append(sum((x * moments[k + j] for j, x in enumerate(factors)), acb(0)))
    return forms, readout


def _readout(
    a: Rows, b: list[Scalar], polynomial: dict[Powers, Scalar], basis: Monomials
) -> list[Scalar]:
    """For each monomial s^l, polynomial(∂_s) s^l exp(½ sᵀa s + bᵀs) at s = 0."""
    if len(basis.powers) == 1:
        return [acb(sum(polynomial.values()))]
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
    for band, arguments, readout in paced(pieces, "taking means"):
        with precision(ring.bits):
            weights = [x / unit for x in readout]
        if len(weights) == 1:
            band.add(ring, sums, arguments, basis, weights[0])
        else:
            polynomials = band.expand(ring, arguments, basis)
            ring.run(recurrence.dot, sums, polynomials, ring.array(weights))
    return sums


def propagated(
    formula: Formula, means: list[Scalar], errors: Sequence[Scalar], maths: Maths
) -> tuple[Scalar, Scalar]:
    """``formula`` of the means, and how far their ``errors`` can move it."""
    value = formula(means, maths)
    moved = (
        formula([*means[:k], means[k] + direction * error, *means[k + 1 :]], maths)
        for k, error in enumerate(errors)
        for direction in (1, 1j)
    )
    return value, sum(abs(x - value) for x in moved)


def overlap(first: Projection | Mixture, second: Projection | Mixture) -> float:
    """tr ρσ for equally many outputs, as the mean of their exchange."""
    both = tensor_product(first, second)
    outputs = len(first.kept)
    # The exchange of the modes a and b is : exp[−(a − b)†(a − b)] :.
    matrix = np.kron([[0, 1], [1, 0]], np.kron([[-1, 1], [1, -1]], np.eye(outputs, dtype=int)))
    size = 4 * outputs
    exchange = Observable({(0,) * size: 1}, matrix.tolist(), [[0] * size], [0])
    return min(max(bounded_means(both, lambda _: [exchange])[0].real, 0.0), 1.0)
