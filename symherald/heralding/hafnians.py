"""What photon counters do to a Gaussian: derivatives H_m(g, C), which are loop hafnians.

Each class gives them as polynomials in t, where g is linear in t, in any of the `rings`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from flint import acb, arb

from ..arguments import Array
from ..numeric import expansions, recurrence
from ..numeric.balls import precision
from ..numeric.certifying import Cost
from ..numeric.expansions import Arguments
from ..numeric.indexing import Monomials, box
from ..numeric.pacing import in_steps
from ..numeric.recurrence import Buffer
from ..numeric.rings import Exact, Ring, array_of
from ..patterns import Pattern, lattice_size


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
        return expansions.polynomial(ring, self.counts, arguments, basis)

    def cost(self, variables: int, terms: int) -> Cost:
        return expansions.polynomial_cost(self.counts, variables, terms)


@dataclass(frozen=True)
class Band:
    """The sum of Π_k factor_k(n_k) · H_(n,n) over lowest ≤ n ≤ counts.

    ``factors`` runs from 0 to the count for each counter in turn, and is 1 at the count. In a
    ``table`` the terms are not summed, but laid out as a lattice.
    """

    counts: Pattern
    lowest: Pattern
    factors: list[Exact]
    modes: Pattern
    table: bool = False

    @staticmethod
    def of(weights: Sequence[dict[int, acb]], modes: Pattern) -> Band:
        """That for each counter's {n: weight}, divided by the weight of its highest n.

        The counters watch so many ``modes`` each.
        """
        factors: list[Exact] = []
        for weight in weights:
            top = max(weight)
            factors += [weight[n] / weight[top] if n in weight else 0 for n in range(top)] + [1]
        kind = Band if sum(modes) == len(modes) else SharedCounts
        return kind(tuple(map(max, weights)), tuple(map(min, weights)), factors, modes)

    def tabulated(self) -> Band:
        """The table of H_(n,n) · counts!/n! for all n up to the counts."""
        factors = [arb.fac_ui(top) / arb.fac_ui(n) for top in self.counts for n in range(top + 1)]
        return type(self)(self.counts, (0,) * len(self.counts), factors, self.modes, table=True)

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
        recent = ring.zeros(self._points_kept * block)
        recent[block - terms : block - terms + 1] = ring.array([scale])
        given = (
            sums,
            terms if self.table else 0,
            recent,
            *(array_of(ring, x) for x in arguments),
            ring.integers(self.counts),
            ring.integers(self.lowest),
            ring.array(self.factors),
            ring.integers([0] * len(self.counts)),
            ring.integers(self._strides),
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
        modes, points = len(self.counts), lattice_size(self.counts)
        active = 2 * sum(n / (n + 1) for n in self.counts)  # Variables with photons, on average.
        usual_terms = min(terms, math.comb(self.degree * 3 // 5 + variables, variables))
        spans = [n - low for n, low in zip(self.counts, self.lowest, strict=True)]
        summed = 1 if self.table else lattice_size(spans)
        steps = math.ceil((2 * active + 1) * (active + variables + 1))
        return Cost(
            elements=(self._points_kept * (4 * modes + 1) + self.rows) * terms,
            operations=points * steps * usual_terms,
            depth=self.degree * (2 * modes + variables + 6) + 4 * modes + summed + 2,
            additions=summed,
        )

    def _steps(self, ring: Ring, basis: Monomials) -> Iterator[tuple[int, int]]:
        terms, variables = basis.powers.shape
        nanoseconds = self.cost(variables, terms).operations * ring.nanoseconds
        return in_steps(lattice_size(self.counts), nanoseconds)

    @property
    def _strides(self) -> list[int]:
        return [lattice_size(self.counts[:k]) for k in range(len(self.counts))]

    @property
    def _points_kept(self) -> int:
        """The recurrence looks back one step along the slowest axis."""
        return lattice_size(self.counts[:-1]) + 1


class SharedCounts(Band):
    """The same for counters that watch several modes, where H_(n,n) sums over how they share n.

    It comes from a generating function, so the cost is cubic in the modes, and not exponential.
    """

    def add(
        self, ring: Ring, sums: Buffer, arguments: Arguments, basis: Monomials, scale: Exact
    ) -> None:
        points, terms, counters = box(self.counts), len(basis.powers), len(self.counts)
        size, width = self.variables, len(arguments.forms) // self.variables
        side = size + 1 + width
        columns = [arguments.g, *(arguments.forms[w::width] for w in range(width))]
        rows = ring.joined([array_of(ring, arguments.c), *map(ring.array, columns)])
        recent = ring.zeros(self._points_kept * side**2)
        recent[: size * (side + 1) : side + 1] = ring.array([1] * size)
        for w in range(size, side):
            recent[w : size * side : side] = rows[w * size : (w + 1) * size]
        logarithm, series = (
            ring.zeros(len(points) * (1 + width) ** 2),
            ring.zeros(len(points) * terms),
        )
        series[:1] = ring.array([scale])
        counter_of = ring.integers(np.repeat(range(counters), 2 * np.array(self.modes)))
        photons, strides = ring.integers(points), ring.integers(self._strides)
        inverses = ring.constants(_half_inverses, sum(self.counts), ring.bits)
        tables = ring.integers(_lower_by_pairs(basis, width)), ring.integers(basis.sizes)
        first = logarithm, recent, rows, size, side, counter_of, photons, strides
        second = series, logarithm, ring.zeros(terms), inverses, photons, counters, *tables
        for steps in self._steps(ring, basis):
            ring.run(recurrence.resolvent, *first, *steps)
            ring.run(recurrence.exponentiate, *second, *steps)
        self._collect(ring, sums, series, terms)

    def cost(self, variables: int, terms: int) -> Cost:
        points, side = lattice_size(self.counts), self.variables + 1 + variables
        pairs = math.prod(math.comb(n + 2, 2) for n in self.counts)
        entries, summed = (1 + variables) ** 2, 1 if self.table else points
        usual_terms = min(terms, math.comb(self.degree // 2 + variables, variables))
        # For each photon, a term meets at most a product of matrices and a step of the exponential.
        each = (2 * self.variables + 8) + (points + entries + 8)
        return Cost(
            elements=self._points_kept * side**2
            + points * (2 * terms + entries + len(self.counts)),
            operations=points * side**2 * self.variables
            + pairs * (entries + 1) * usual_terms
            + points**2,
            depth=sum(self.counts) * each + 4 * len(self.counts) + summed + 2,
            additions=summed,
        )

    def _collect(self, ring: Ring, sums: Buffer, series: Buffer, terms: int) -> None:
        """Add the generating function's coefficients, times n! and the factors, to ``sums``."""
        factorials = (math.factorial(n) for top in self.counts for n in range(top + 1))
        with precision(ring.bits):
            factors = [x * factorial for x, factorial in zip(self.factors, factorials, strict=True)]
        axes = ring.integers([terms - 1, *self.counts])
        ring.run(recurrence.weigh, series, axes, ring.array([1] * terms + factors))
        ring.run(recurrence.fold, sums, series)


@functools.lru_cache(maxsize=16)
def _half_inverses(photons: int, bits: int) -> list[arb]:
    with precision(bits):
        return [1 / arb(2 * n) for n in range(1, photons + 1)]


def _lower_by_pairs(basis: Monomials, width: int) -> Array:
    """At [a, b], the position of each monomial divided by t̂_a t̂_b, or −1, where t̂ = (1, t)."""
    once = np.vstack([np.arange(len(basis.powers)), basis.lower.T[:width]]).astype(int)
    return np.where(once >= 0, once[:, once], -1)
