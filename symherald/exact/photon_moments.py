"""The normally ordered means of photon numbers and quadratures in a Gaussian, through cumulants.

The hafnian of the recurrence has hundreds of terms for the pattern (2, 2). As a moment of the
photon numbers it has nine, in cumulants that are short themselves. They come from the series of
C(s) = (I − C·diag(s))⁻¹ C, with one s for the two quadratures of each counted mode.
"""

import itertools
import math
from collections.abc import Sequence

import sympy
from sympy import Expr

from .gaussians import MEAN, WeightedGaussian, quadratures
from .worksheets import Worksheet

Index = tuple[int, ...]
"""A power of a†a for each counted mode, which may be followed by one of each output quadrature."""


class Cumulants:
    """The means of products of a†a on the ``counted`` modes and quadratures of the ``outputs``."""

    def __init__(
        self,
        moments: WeightedGaussian,
        counted: Sequence[int],
        outputs: Sequence[int],
        sheet: Worksheet,
    ) -> None:
        self._moments, self._counted, self._sheet = moments, counted, sheet
        self._quadratures = quadratures(outputs)
        self._means: dict[Index, Expr] = {}
        self._cumulants: dict[Index, Expr] = {}
        self._series: dict[tuple[Index, int, int], Expr] = {}

    def mean(self, index: Index) -> Expr:
        """By m(n + e) = Σ_j binom(n, j) k(j + e) m(n − j), for the last axis e that is in use."""
        if not any(index):
            return sympy.S.One
        if index not in self._means:
            axis = _last_axis(index)
            rest, terms = _moved(index, axis, -1), []
            for j in itertools.product(*(range(n + 1) for n in rest)):
                if cumulant := self._cumulant(_moved(j, axis, 1)):
                    left = tuple(n - k for n, k in zip(rest, j, strict=True))
                    terms.append(math.prod(map(math.comb, rest, j)) * cumulant * self.mean(left))
            self._means[index] = self._sheet.name(sympy.Add(*terms), "m")
        return self._means[index]

    def _cumulant(self, index: Index) -> Expr:
        counts, powers = index[: len(self._counted)], index[len(self._counted) :]
        if sum(powers) > 2:
            return sympy.S.Zero
        if index not in self._cumulants:
            ways = sympy.Integer(math.prod(map(math.factorial, counts)))
            ends = [i for i, n in zip(self._quadratures, powers, strict=True) for _ in range(n)]
            if len(ends) == 2:
                value = ways * self._coefficient(counts, *ends)
            elif len(ends) == 1:
                value = ways * self._coefficient(counts, ends[0], MEAN)
            else:
                axis = _last_axis(counts)
                fewer = _moved(counts, axis, -1)
                trace = sum(self._coefficient(fewer, i, i) for i in self._pair(axis))
                value = self._named(ways * trace / (2 * counts[axis]))
                value += ways * self._coefficient(counts, MEAN, MEAN) / 2
            self._cumulants[index] = self._named(value)
        return self._cumulants[index]

    def _coefficient(self, counts: Index, i: int, j: int) -> Expr:
        """That of s^counts in entry (i, j) of C(s)."""
        if not any(counts):
            return self._moments.entry(i, j)
        i, j = max(i, j), min(i, j)
        if (counts, i, j) not in self._series:
            terms = [
                step * self._coefficient(_moved(counts, axis, -1), k, j)
                for axis, count in enumerate(counts)
                for k in self._pair(axis)
                if count and (step := self._moments.entry(i, k))
            ]
            self._series[counts, i, j] = self._sheet.name(sympy.Add(*terms), "h")
        return self._series[counts, i, j]

    def _pair(self, axis: int) -> list[int]:
        return quadratures([self._counted[axis]])

    def _named(self, value: Expr) -> Expr:
        return self._sheet.name(self._sheet.unfolded(value, ["h"]), "k")


def _last_axis(index: Index) -> int:
    return max(axis for axis, n in enumerate(index) if n)


def _moved(index: Index, axis: int, step: int) -> Index:
    return (*index[:axis], index[axis] + step, *index[axis + 1 :])
