"""What photon counters do to a Gaussian: the derivatives H_m(g, C), which are loop hafnians.

A `Lattice` serves a ket and a `Band` a density operator. Each expands H(g + L t, C) as a polynomial
in t, in any of the `rings`, and knows the cost of that.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from flint import acb, acb_mat, arb

from ..arguments import Array
from ..patterns import Pattern, lattice_size
from . import recurrence
from .balls import precision
from .certifying import Cost
from .indexing import Monomials, binomials, box
from .pacing import in_steps
from .recurrence import Buffer
from .rings import Exact, Inputs, Ring


class Arguments(NamedTuple):
    """Those of the polynomial H(g + L t, C) in t. C and the linear ``forms`` L are by rows."""

    g: Sequence[Exact]
    c: Sequence[Exact]
    forms: Sequence[Exact]

    @staticmethod
    def of(g: acb_mat, c: acb_mat, forms: acb_mat) -> Arguments:
        return Arguments(*(Inputs(x.entries()) for x in (g, c, forms)))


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


@functools.lru_cache(maxsize=64)
def polynomial_cost(pattern: Pattern, variables: int, terms: int) -> Cost:
    """That of the lattice and then Horner's rule on it, or that of the sieve."""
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


@functools.lru_cache(maxsize=64)
def prefers_sieve(pattern: Pattern) -> bool:
    """Whether the 2^(n/2) route is estimated to be cheaper than the lattice."""
    photons = sum(pattern)
    return photons > 8 and sieve_cost(photons).operations < lattice_cost(pattern).operations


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


@dataclass(frozen=True)
class Lattice:
    """H_n̄ for one pattern. It is to a ket what a `Band` is to a density operator."""

    counts: Pattern

    @property
    def degree(self) -> int:
        return sum(self.counts)

    @property
    def variables(self) -> int:
        return len(self.counts)

    def expand(self, ring: Ring, arguments: Arguments, basis: Monomials) -> Buffer:
        """H_n̄(g + L t, C) in the monomials ``basis``."""
        pattern, (terms, variables) = self.counts, basis.powers.shape
        if not pattern:
            return ring.array([1])
        if variables == 1 and prefers_sieve(pattern):
            return sieved(ring, pattern, *arguments, terms)
        values, counts = lattice(ring, pattern, arguments.g, arguments.c), ring.integers(pattern)
        ring.run(recurrence.weigh, values, counts, ring.array(_binomials(pattern)))
        sums, forms = ring.zeros((len(pattern) + 1) * terms), ring.array(arguments.forms)
        tables = [ring.integers(x) for x in ([0] * len(pattern), basis.lower, basis.sizes)]
        nanoseconds = self.cost(variables, terms).operations * ring.nanoseconds
        for start, stop in in_steps(len(values), nanoseconds):
            ring.run(recurrence.substitute, sums, values[start:stop], forms, counts, *tables)
        return sums[-terms:]

    def cost(self, variables: int, terms: int) -> Cost:
        """The cost of `expand` in ``terms`` monomials of so many ``variables``."""
        return polynomial_cost(self.counts, variables, terms)


@dataclass(frozen=True)
class Band:
    """The sum of Π_k factor_k(n_k) · H_(n,n) over lowest ≤ n ≤ counts.

    ``factors`` runs from 0 to the count for each counter in turn, and is 1 at the count. In a
    ``table`` the terms are not summed, but laid out as a lattice.
    """

    counts: Pattern
    lowest: Pattern
    factors: Inputs
    modes: Pattern
    table: bool = False

    @staticmethod
    def of(weights: Sequence[dict[int, acb]], modes: Pattern) -> Band:
        """That for each counter's {n: weight}, divided by the weight of its highest n.

        The counters watch so many ``modes`` each.
        """
        factors = Inputs()
        for weight in weights:
            top = max(weight)
            factors += [weight[n] / weight[top] if n in weight else 0 for n in range(top)] + [1]
        kind = Band if sum(modes) == len(modes) else SharedCounts
        return kind(tuple(map(max, weights)), tuple(map(min, weights)), factors, modes)

    def tabulated(self) -> Band:
        """The table of H_(n,n) · counts!/n! for all n up to the counts."""
        factors = (arb.fac_ui(top) / arb.fac_ui(n) for top in self.counts for n in range(top + 1))
        return replace(self, lowest=(0,) * len(self.counts), factors=Inputs(factors), table=True)

    @property
    def degree(self) -> int:
        """That of H in g."""
        return 2 * sum(self.counts)

    @property
    def variables(self) -> int:
        """The length of g: a ket's variable and a bra's for each mode."""
        return 2 * sum(self.modes)

    @property
    def rows(self) -> int:
        """The number of results."""
        return lattice_size(self.counts) if self.table else 1

    def add(
        self, ring: Ring, sums: Buffer, arguments: Arguments, basis: Monomials, scale: Exact
    ) -> None:
        """Add ``scale`` times each result, a polynomial in the monomials ``basis``, to ``sums``."""
        terms = len(basis.powers)
        block = (4 * len(self.counts) + 1) * terms
        recent = ring.zeros(_points_kept(self.counts) * block)
        recent[block - terms : block - terms + 1] = ring.array([scale])
        given = (
            sums,
            terms if self.table else 0,
            recent,
            *map(ring.array, arguments),
            ring.integers(self.counts),
            ring.integers(self.lowest),
            ring.array(self.factors),
            ring.integers([0] * len(self.counts)),
            ring.integers(_strides(self.counts)),
            ring.integers(basis.lower),
            ring.integers(basis.sizes),
        )
        for points in self._steps(ring, basis):
            ring.run(recurrence.band, *given, *points)

    def expand(self, ring: Ring, arguments: Arguments, basis: Monomials) -> Buffer:
        """Each result, as a polynomial in the monomials ``basis``."""
        sums = ring.zeros(self.rows * len(basis.powers))
        self.add(ring, sums, arguments, basis, 1)
        return sums

    def cost(self, variables: int, terms: int) -> Cost:
        """The cost of `add` for ``terms`` monomials of so many ``variables``."""
        return _band_cost(self.counts, self.lowest, self.table, variables, terms)

    def _steps(self, ring: Ring, basis: Monomials) -> Iterator[tuple[int, int]]:
        terms, variables = basis.powers.shape
        nanoseconds = self.cost(variables, terms).operations * ring.nanoseconds
        return in_steps(lattice_size(self.counts), nanoseconds)


@functools.lru_cache(maxsize=64)
def _band_cost(counts: Pattern, lowest: Pattern, table: bool, variables: int, terms: int) -> Cost:
    modes, points, degree = len(counts), lattice_size(counts), 2 * sum(counts)
    active = 2 * sum(n / (n + 1) for n in counts)  # Variables with photons, on average.
    usual_terms = min(terms, math.comb(degree * 3 // 5 + variables, variables))
    summed = 1 if table else lattice_size([n - low for n, low in zip(counts, lowest, strict=True)])
    steps = math.ceil((2 * active + 1) * (active + variables + 1))
    return Cost(
        elements=(_points_kept(counts) * (4 * modes + 1) + (points if table else 1)) * terms,
        operations=points * steps * usual_terms,
        depth=degree * (2 * modes + variables + 6) + 4 * modes + summed + 2,
        additions=summed,
    )


def _strides(counts: Pattern) -> list[int]:
    return list(itertools.accumulate(counts, lambda size, n: size * (n + 1), initial=1))[:-1]


def _points_kept(counts: Pattern) -> int:
    """The recurrence looks back one step along the slowest axis."""
    return lattice_size(counts[:-1]) + 1


class SharedCounts(Band):
    """The same for counters that watch several modes, where H_(n,n) sums over how they share n.

    It comes from a generating function, so the cost is cubic in the modes, and not exponential.
    """

    def add(
        self, ring: Ring, sums: Buffer, arguments: Arguments, basis: Monomials, scale: Exact
    ) -> None:
        points, counters, size = box(self.counts), len(self.counts), self.variables
        terms, width = basis.powers.shape
        side = size + 1 + width
        columns = [arguments.g, *(arguments.forms[w::width] for w in range(width))]
        rows = ring.joined([ring.array(x) for x in (arguments.c, *columns)])
        recent = ring.zeros(_points_kept(self.counts) * side**2)  # The first matrix is [I, G].
        recent[: size * (side + 1) : side + 1] = ring.array([1] * size)
        for w in range(size, side):
            recent[w : size * side : side] = rows[w * size : (w + 1) * size]
        logarithm = ring.zeros(len(points) * (1 + width) ** 2)
        series = ring.zeros(len(points) * terms)
        series[:1] = ring.array([scale])
        counter_of = ring.integers([k for k, n in enumerate(self.modes) for _ in range(2 * n)])
        photons, strides = ring.integers(points), ring.integers(_strides(self.counts))
        inverses = ring.array(_half_inverses(sum(self.counts), ring.bits))
        tables = ring.integers(_lower_by_pairs(basis)), ring.integers(basis.sizes)
        for_logarithm = logarithm, recent, rows, size, side, counter_of, photons, strides
        for_series = series, logarithm, ring.zeros(terms), inverses, photons, counters, *tables
        for steps in self._steps(ring, basis):
            ring.run(recurrence.resolvent, *for_logarithm, *steps)
            ring.run(recurrence.exponentiate, *for_series, *steps)
        # Each coefficient of the generating function counts with n! and its factors.
        factorials = (math.factorial(n) for top in self.counts for n in range(top + 1))
        with precision(ring.bits):
            factors = [x * factorial for x, factorial in zip(self.factors, factorials, strict=True)]
        axes = ring.integers([terms - 1, *self.counts])
        ring.run(recurrence.weigh, series, axes, ring.array([1] * terms + factors))
        ring.run(recurrence.fold, sums, series)

    def cost(self, variables: int, terms: int) -> Cost:
        points, side = lattice_size(self.counts), self.variables + 1 + variables
        pairs = math.prod(math.comb(n + 2, 2) for n in self.counts)
        entries, summed = (1 + variables) ** 2, 1 if self.table else points
        usual_terms = min(terms, math.comb(self.degree // 2 + variables, variables))
        # For each photon, a term meets at most a product of matrices and a step of the exponential.
        each = (2 * self.variables + 8) + (points + entries + 8)
        matrices, polynomials = _points_kept(self.counts) * side**2, points * 2 * terms
        products = points * side**2 * self.variables
        return Cost(
            elements=matrices + polynomials + points * (entries + len(self.counts)),
            operations=products + pairs * (entries + 1) * usual_terms + points**2,
            depth=sum(self.counts) * each + 4 * len(self.counts) + summed + 2,
            additions=summed,
        )


@functools.lru_cache(maxsize=64)
def _binomials(pattern: Pattern) -> Inputs:
    return Inputs(binomials(pattern))


@functools.lru_cache(maxsize=16)
def _half_inverses(photons: int, bits: int) -> Inputs:
    with precision(bits):
        return Inputs(1 / arb(2 * n) for n in range(1, photons + 1))


@functools.lru_cache(maxsize=16)
def _lower_by_pairs(basis: Monomials) -> Array:
    """At [a, b], the position of each monomial divided by t̂_a t̂_b, or −1, where t̂ = (1, t)."""
    once = np.vstack([np.arange(len(basis.powers)), basis.lower.T]).astype(int)
    return np.where(once >= 0, once[:, once], -1)
