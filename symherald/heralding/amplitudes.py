"""Coefficients of a projection, as jobs for `certify`: of its polynomial, and of all of it."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from flint import acb, arb

from ..arguments import Array
from ..numeric import expansions, recurrence
from ..numeric.balls import BITS, Scaled, at_any_precision, precision, root_factorials
from ..numeric.certifying import SHARE, Cost, Job, afford, certify, within
from ..numeric.expansions import Arguments, Band, Lattice
from ..numeric.indexing import Monomials, box, monomial_count, monomials
from ..numeric.pacing import in_steps, paced
from ..numeric.recurrence import Buffer
from ..numeric.rings import Balls, Inputs, Ring
from ..patterns import Pattern, lattice_size
from .bargmann import Split
from .projections import Ket, Term

Derivatives = TypeVar("Derivatives", bound=Lattice | Band)

_DEGREE_OF_DOUBLES = 600  # Past this, H overflows them.


def polynomial_job(
    name: str,
    term: Callable[[int], Ket | Term],
    width: int,
    arguments_of: Callable[[Split], Arguments] = Split.arguments,
) -> tuple[Job, Monomials]:
    """√l! times each coefficient of the term's polynomial in ``width`` variables."""
    given = at_any_precision(lambda bits: (term(bits).derivatives, arguments_of(term(bits).split)))
    first, _ = given(BITS)
    basis, cost = basis_for(name, first, (first.degree,) * width, first.degree)

    def compute(ring: Ring) -> Buffer:
        derivatives, arguments = given(ring.bits)
        return derivatives.expand(ring, arguments, basis)

    return Job(name, compute, root_factorials(basis.powers), cost, from_balls=True), basis


def largest_of(derivatives: Sequence[Derivatives]) -> Derivatives:
    """The one whose cost stands for each of a sum."""
    return max(derivatives, key=lambda x: (x.degree, x.variables))


def basis_for(
    name: str, derivatives: Lattice | Band, bounds: Pattern, degree: int
) -> tuple[Monomials, Cost]:
    """The monomials within ``bounds`` and ``degree``, and the cost of expanding in them."""
    terms = monomial_count(bounds, degree)
    cost = derivatives.cost(len(bounds), terms)
    afford(name, cost + Cost(terms * (10 + len(bounds)), terms * len(bounds) * 1000, 0))
    if isinstance(derivatives, Band) and derivatives.degree > _DEGREE_OF_DOUBLES:
        afford(name, cost, Balls(derivatives.degree))  # About a bit is lost for each degree.
    return monomials(bounds, degree), cost


def amplitudes(
    name: str,
    terms: Callable[[int], Sequence[Ket | Term]],
    weight: acb | arb,
    shape: Pattern,
    allowed: float = SHARE,
    share: float = 0.0,
) -> Array:
    """√m! times each Taylor coefficient of weight · Σ terms, with an axis for each variable.

    For a Bargmann function these are the Fock amplitudes. Their error is `within` what is
    ``allowed``, or that ``share`` of them. The variables are scaled by σ while they are computed.
    """
    counts = tuple(n - 1 for n in shape)
    afford(name, _product_cost(counts, 1))
    given = at_any_precision(lambda bits: [(x.derivatives, x.split) for x in terms(bits)])
    largest = largest_of([derivatives for derivatives, _ in given(BITS)])
    bounds = tuple(min(n, largest.degree) for n in counts)
    _, cost = basis_for(name, largest, bounds, min(largest.degree, sum(bounds)))
    cost += _product_cost(counts, monomial_count(bounds, largest.degree))
    cost = cost.repeated(len(given(BITS)))
    afford(name, cost)
    sigma = _taylor_scale(counts)
    with precision(BITS):
        unit = unit_of([split.scale for _, split in given(BITS)])
        weights = _fock_weights(counts) * Scaled.from_balls([weight * unit])
    scaled = at_any_precision(lambda bits: [_ScaledTerm(*x, sigma, unit) for x in given(bits)])

    def compute(ring: Ring) -> Buffer:
        product, sides = ring.zeros(lattice_size(counts)), ring.integers(counts)
        inverses = ring.array(_inverse_factorials(counts, ring.bits))
        for term in paced(scaled(ring.bits), "summing terms"):
            gaussian = expansions.lattice(ring, counts, term.b, term.a, term.scale)
            ring.run(recurrence.weigh, gaussian, sides, inverses)
            basis = monomials(bounds, min(term.derivatives.degree, sum(bounds)))
            polynomial = term.derivatives.expand(ring, term.arguments, basis)
            nanoseconds = len(polynomial) * len(gaussian) * ring.nanoseconds
            for start, stop in in_steps(len(polynomial), nanoseconds):
                part = polynomial[start:stop], ring.integers(basis.powers[start:stop])
                ring.run(recurrence.multiply, product, gaussian, *part, sides)
        return product

    result = certify(Job(name, compute, weights, cost, from_balls=True), within(allowed, share))
    return np.ascontiguousarray(result.doubles().reshape(shape[::-1]).T)


class _ScaledTerm:
    """A term over ``unit``: its polynomial in σz, and σb, σ²A and the scale of its Gaussian."""

    def __init__(self, derivatives: Lattice | Band, split: Split, sigma: float, unit: arb) -> None:
        self.derivatives, self.scale = derivatives, split.scale / unit
        self.arguments = Arguments.of(split.b_d, split.a_d, split.r.transpose() / sigma)
        self.b, self.a = (Inputs(x.entries()) for x in (split.b_h * sigma, split.a_h * sigma**2))


def unit_of(values: Sequence[acb]) -> arb:
    """An exact number of the size of the largest value, so that their ratios to it fit doubles."""
    largest = max(value.abs_upper() for value in values)
    return largest if largest > 0 else arb(1)


def _product_cost(counts: Pattern, terms: int) -> Cost:
    """That of a Gaussian's Taylor coefficients, times a polynomial of so many ``terms``."""
    size = lattice_size(counts)
    product = Cost(4 * size, size * terms, terms + 4 * len(counts) + 4, additions=terms)
    return expansions.lattice_cost(counts) + product


def _taylor_scale(counts: Pattern) -> float:
    """The power of two σ that keeps both σ^m √m! and its inverse in range, up to ``counts``."""
    return 2.0 ** -round(math.log2(max(*counts, math.e) / math.e) / 2)


def _fock_weights(counts: Pattern) -> Scaled:
    """σ^|m| √m! for each m up to ``counts``."""
    powers = box(counts)
    roots = root_factorials(powers)
    shifts = powers.sum(axis=1) * round(math.log2(_taylor_scale(counts)))
    return Scaled(roots.value, roots.error, roots.exponent + shifts)


@functools.lru_cache(maxsize=16)
def _inverse_factorials(counts: Pattern, bits: int) -> Inputs:
    """1/(σ^2m m!) along each axis in turn."""
    with precision(bits):
        square = arb(_taylor_scale(counts) ** 2)
        return Inputs(1 / (arb.fac_ui(m) * square**m) for n in counts for m in range(n + 1))
