"""H_m and the polynomials made from it, in any of the `rings`, with their costs."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

from flint import arb

from ..patterns import Pattern, lattice_size
from . import recurrence
from .balls import precision
from .certifying import Cost
from .indexing import Monomials, binomials
from .pacing import in_steps
from .recurrence import Buffer
from .rings import Exact, Ring


class Arguments(NamedTuple):
    """Those of the polynomial H(g + L t, C) in t. C and the linear ``forms`` L are by rows."""

    g: Sequence[Exact]
    c: Sequence[Exact]
    forms: Sequence[Exact]


Gaussian = tuple[Exact, Sequence[Exact], Sequence[Exact]]
"""A factor, a vector, and a matrix by rows."""


def lattice(
    ring: Ring, counts: Sequence[int], g: Sequence[Exact], c: Sequence[Exact], first: Exact = 1
) -> Buffer:
    """``first`` · H_m(g, C) for 0 ≤ m ≤ counts, the first index fastest. ``c`` lists C by rows."""
    values = ring.zeros(lattice_size(counts))
    values[:1] = ring.array([first])
    ring.run(recurrence.fill, values, ring.array(g), ring.array(c), ring.integers(counts))
    return values


def lattice_cost(counts: Sequence[int]) -> Cost:
    """A step rounds its input, a multiple of it, a complex product (as 3) and K additions."""
    size, active = lattice_size(counts), sum(n > 0 for n in counts)
    return Cost(size, size * (active + 1), sum(counts) * (active + 5) + 1)


def polynomial(ring: Ring, pattern: Pattern, arguments: Arguments, basis: Monomials) -> Buffer:
    """H_n̄(g + L t, C) in the monomials ``basis``."""
    if not pattern:
        return ring.array([1])
    g, c, forms = arguments
    terms = len(basis.powers)
    if basis.powers.shape[1] == 1 and prefers_sieve(pattern):
        return sieved(ring, pattern, g, c, forms, terms)
    values = lattice(ring, pattern, g, c)
    counts = ring.integers(pattern)
    ring.run(recurrence.weigh, values, counts, ring.constants(binomials, pattern))
    sums = ring.zeros((len(pattern) + 1) * terms)
    tables = (
        ring.integers([0] * len(pattern)),
        ring.integers(basis.lower),
        ring.integers(basis.sizes),
    )
    slopes, cost = ring.array(forms), polynomial_cost(pattern, basis.powers.shape[1], terms)
    for start, stop in in_steps(len(values), cost.operations * ring.nanoseconds):
        ring.run(recurrence.substitute, sums, values[start:stop], slopes, counts, *tables)
    return sums[-terms:]


def polynomial_cost(pattern: Pattern, variables: int, terms: int) -> Cost:
    """The cost of `polynomial` in ``terms`` monomials of so many ``variables``."""
    if variables == 1 and prefers_sieve(pattern):
        return sieve_cost(sum(pattern))
    operations = sum(
        lattice_size(pattern[k:])
        * min(terms, math.comb(sum(pattern[: k + 1]) + variables, variables))
        for k in range(len(pattern))
    )
    depth = sum(pattern) * (variables + 5) + 5 * len(pattern)
    horner = Cost((len(pattern) + variables + 1) * terms, operations * (variables + 1), depth)
    return lattice_cost(pattern) + horner


def add_times_gaussian(
    ring: Ring,
    product: Buffer,
    coefficients: Buffer,
    basis: Monomials,
    counts: Pattern,
    gaussian: Gaussian,
) -> None:
    """Add the Taylor coefficients, up to ``counts``, of a polynomial times a Gaussian in u.

    ``gaussian`` is (s, σ²b, σ⁴A) for s · exp(½ uᵀA u + bᵀu), where σ is the `taylor_scale`.
    """
    scale, b, a = gaussian
    series = lattice(ring, counts, b, a, scale)
    inverses = ring.constants(_inverse_factorials, counts, ring.bits)
    ring.run(recurrence.weigh, series, ring.integers(counts), inverses)
    terms, sides = len(coefficients), ring.integers(counts)
    for start, stop in in_steps(terms, terms * len(series) * ring.nanoseconds):
        powers = ring.integers(basis.powers[start:stop])
        ring.run(recurrence.multiply, product, series, coefficients[start:stop], powers, sides)


def times_gaussian_cost(counts: Pattern, terms: int) -> Cost:
    size = lattice_size(counts)
    return lattice_cost(counts) + Cost(4 * size, size * terms, terms + 4 * len(counts) + 4, terms)


def taylor_scale(counts: Pattern) -> float:
    """The power of two σ that keeps both σ^m √m! and its inverse in range, up to ``counts``."""
    return 2.0 ** -round(math.log2(max(*counts, math.e) / math.e) / 2)


@functools.lru_cache(maxsize=16)
def _inverse_factorials(counts: Pattern, bits: int) -> list[arb]:
    with precision(bits):
        square = arb(taylor_scale(counts) ** 2)
        return [1 / (arb.fac_ui(m) * square**m) for n in counts for m in range(n + 1)]


@functools.lru_cache(maxsize=64)
def prefers_sieve(pattern: Pattern) -> bool:
    """Whether the 2^(n/2) route is estimated to be cheaper than the lattice."""
    return (
        sum(pattern) > 8 and sieve_cost(sum(pattern)).operations < lattice_cost(pattern).operations
    )


def sieve_cost(photons: int) -> Cost:
    pairs = (photons + 1) // 2
    elements = (pairs + 1) ** 2 * ((2 * pairs + 2) ** 2 + 2 * pairs + 1)
    return Cost(elements, 2**pairs * 20 * pairs**2, 2**pairs + 12 * pairs * (pairs + 4))


def sieved(
    ring: Ring,
    pattern: Pattern,
    g: Sequence[Exact],
    c: Sequence[Exact],
    slope: Sequence[Exact],
    terms: int,
) -> Buffer:
    """The first ``terms`` coefficients of H_n̄(g + t · slope, C), by `recurrence.sieve`."""
    rows = [k for k, n in enumerate(pattern) for _ in range(n)]
    pairs = (len(rows) + 1) // 2
    side, span = 2 * pairs + 2, pairs + 1
    entries: list[list[Exact]] = [[0] * side for _ in range(side)]
    entries[0][side - 1] = 1  # An odd number of rows gets one more: a lone loop of weight 1.
    for j, k in enumerate(rows, 2):
        entries[0][j], entries[1][j] = g[k], slope[k]
        entries[j][j + 1 : len(rows) + 2] = [c[k * len(pattern) + i] for i in rows[j - 1 :]]
    matrices = ring.zeros(span * side * side * span)
    matrices[: side * side * span : span] = ring.array([x for row in entries for x in row])
    scalars = ring.zeros(span * span * (2 * pairs + 1))
    scalars[:1] = ring.array([2.0 ** (1 - pairs)])
    result = ring.zeros(terms)
    for leaves in in_steps(2 ** (pairs - 1), sieve_cost(len(rows)).operations * ring.nanoseconds):
        ring.run(recurrence.sieve, result, matrices, scalars, pairs, ring.minus, *leaves)
    return result
