"""What photon counters do to a Gaussian: derivatives H_m(g, C), which are loop hafnians.

Each class gives them as polynomials in t, where g is linear in t, in any of the `rings`.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from flint import acb, arb

from ..numeric import expansions, recurrence
from ..numeric.certifying import Cost
from ..numeric.expansions import Arguments
from ..numeric.indexing import Monomials
from ..numeric.pacing import in_steps
from ..numeric.recurrence import Buffer
from ..numeric.rings import Exact, Ring
from ..patterns import Pattern, lattice_size


@dataclass(frozen=True)
class Lattice:
    """H_n̄ for one pattern. It is to a ket what a `Band` is to a density operator."""

    counts: Pattern

    @property
    def degree(self) -> int:
        return sum(self.counts)

    def expand(self, ring: Ring, arguments: Arguments, basis: Monomials) -> Buffer:
        return expansions.polynomial(ring, self.counts, arguments, basis)

    def cost(self, variables: int, terms: int) -> Cost:
        return expansions.polynomial_cost(self.counts, variables, terms)


@dataclass(frozen=True)
class Band:
    """The sum of Π_k factor_k(n_k) · H_(n,n) over lowest ≤ n ≤ counts.

    ``factors`` runs from 0 to the count for each mode in turn, and is 1 at the count. In a
    ``table`` the terms are not summed, but laid out as a lattice.
    """

    counts: Pattern
    lowest: Pattern
    factors: list[Exact]
    table: bool = False

    @staticmethod
    def of(weights: Sequence[dict[int, acb]]) -> Band:
        """The band for each mode's {n: weight}, divided by the weight of its highest n."""
        factors: list[Exact] = []
        for weight in weights:
            top = max(weight)
            factors += [weight[n] / weight[top] if n in weight else 0 for n in range(top)] + [1]
        return Band(tuple(map(max, weights)), tuple(map(min, weights)), factors)

    def tabulated(self) -> Band:
        """The table of H_(n,n) · counts!/n! for all n up to the counts."""
        factors = [arb.fac_ui(top) / arb.fac_ui(n) for top in self.counts for n in range(top + 1)]
        return Band(self.counts, (0,) * len(self.counts), factors, table=True)

    @property
    def degree(self) -> int:
        """That of H in g."""
        return 2 * sum(self.counts)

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
            *map(ring.array, arguments),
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
