"""Coefficients of a projection, as jobs for `certify`: of its polynomial, and of all of it."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from flint import acb, arb

from ..arguments import Array
from ..numeric import expansions
from ..numeric.balls import BITS, Scaled, at_any_precision, precision, root_factorials
from ..numeric.certifying import SHARE, Cost, Job, afford, certify, within
from ..numeric.expansions import Arguments, Band, Lattice
from ..numeric.indexing import Monomials, box, monomial_count, monomials
from ..numeric.pacing import paced
from ..numeric.recurrence import Buffer
from ..numeric.rings import Balls, Ring
from ..patterns import Pattern, lattice_size
from .bargmann import Split
from .projections import Ket, Term

Derivatives = Lattice | Band
Kind = TypeVar("Kind", bound=Derivatives)

_DEGREE_OF_DOUBLES = 600  # Past this, H overflows them.


def polynomial_job(
    name: str,
    term: Callable[[int], Ket | Term],
    width: int,
    arguments_of: Callable[[Split], Arguments] = Split.arguments,
) -> tuple[Job, Monomials]:
    """√l! times each coefficient of the term's polynomial in ``width`` variables."""
    given = at_any_precision(lambda bits: (term(bits).derivatives, arguments_of(term(bits).split)))
    with precision(BITS):
        first = term(BITS).derivatives
    basis, cost = basis_for(name, first, (first.degree,) * width, first.degree)

    def compute(ring: Ring) -> Buffer:
        derivatives, arguments = given(ring.bits)
        return derivatives.expand(ring, arguments, basis)

    return Job(name, compute, root_factorials(basis.powers), cost, unhurried=True), basis


def largest_of(derivatives: Sequence[Kind]) -> Kind:
    """The one whose cost stands for each of a sum."""
    return max(derivatives, key=lambda x: (x.degree, x.variables))


def basis_for(
    name: str, derivatives: Derivatives, bounds: Pattern, degree: int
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
    enough: Callable[[Scaled], bool] = within(SHARE),  # noqa: B008
) -> Array:
    """√m! times each Taylor coefficient of weight · Σ terms, with an axis for each variable.

    For a Bargmann function these are the Fock amplitudes.
    """
    counts = tuple(n - 1 for n in shape)
    afford(name, expansions.times_gaussian_cost(counts, 1))
    given = at_any_precision(lambda bits: [(x.derivatives, x.split) for x in terms(bits)])
    largest = largest_of([derivatives for derivatives, _ in given(BITS)])
    bounds = tuple(min(n, largest.degree) for n in counts)
    _, cost = basis_for(name, largest, bounds, min(largest.degree, sum(bounds)))
    size = monomial_count(bounds, largest.degree)
    cost = (cost + expansions.times_gaussian_cost(counts, size)).repeated(len(given(BITS)))
    afford(name, cost)
    sigma = expansions.taylor_scale(counts)
    with precision(BITS):
        unit = unit_of([split.scale for _, split in given(BITS)])
        weights = _fock_weights(counts) * Scaled.from_balls([weight * unit])
    scaled = at_any_precision(lambda bits: [_scaled(x, sigma, unit) for _, x in given(bits)])

    def compute(ring: Ring) -> Buffer:
        product = ring.zeros(lattice_size(counts))
        for (derivatives, _), (arguments, gaussian) in paced(
            list(zip(given(ring.bits), scaled(ring.bits), strict=True)), "summing terms"
        ):
            basis = monomials(bounds, min(derivatives.degree, sum(bounds)))
            polynomial = derivatives.expand(ring, arguments, basis)
            expansions.add_times_gaussian(ring, product, polynomial, basis, counts, gaussian)
        return product

    result = certify(Job(name, compute, weights, cost, unhurried=True), enough)
    return np.ascontiguousarray(result.doubles().reshape(shape[::-1]).T)


def unit_of(values: Sequence[acb]) -> arb:
    """An exact number of the size of the largest value, so that their ratios to it fit doubles."""
    largest = max(value.abs_upper() for value in values)
    return largest if largest > 0 else arb(1)


def _scaled(split: Split, sigma: float, unit: arb) -> tuple[Arguments, expansions.Gaussian]:
    """The term in the variables z·σ, as `add_times_gaussian` takes it."""
    forms = split.r.transpose() / sigma
    b, a = split.b_h * sigma, split.a_h * sigma**2
    arguments = Arguments(split.b_d.entries(), split.a_d.entries(), forms.entries())
    return arguments, (split.scale / unit, b.entries(), a.entries())


def _fock_weights(counts: Pattern) -> Scaled:
    """σ^|m| √m! for each m up to ``counts``."""
    powers = box(counts)
    roots = root_factorials(powers)
    shifts = powers.sum(axis=1) * round(math.log2(expansions.taylor_scale(counts)))
    return Scaled(roots.value, roots.error, roots.exponent + shifts)
