"""How the coefficients of several outputs, and their derivatives, come from one lattice.

Each derivative of H_n̄(y + B t, C) is a multiple of that polynomial at a smaller pattern, times
t_h if it is by B_hk. So there are three steps after `recurrence.fill`:

1. `gather` weighs the part of the lattice that each such polynomial needs.
2. `substitute` expands each part, in a region of its own.
3. `gather` puts the terms in their places in a table with an axis for each output.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..numeric.indexing import Monomials, Sums, binomial_row, monomials
from ..patterns import Pattern, derivative, lattice_size

Column = tuple[int, ...]
"""() for the coefficients; (k,) for their derivatives by y[k], and (i, j) by b*[i, j]."""

Part = tuple[Pattern, int]
"""A pattern, and the multiple of its polynomial."""


@dataclass(frozen=True)
class OutputSums:
    """The tables of the three steps. The results still lack their factors √l!."""

    weighing: Sums
    patterns: list[Pattern]
    basis: Monomials
    placing: Sums

    @property
    def region(self) -> int:
        """The length of the buffer that `substitute` needs for one part."""
        return (len(self.patterns[0]) + 1) * len(self.basis.powers)

    def parts(self) -> Iterator[tuple[Pattern, slice, slice]]:
        """Each part's pattern, its place among the weighed entries, and its region."""
        start = 0
        for k, pattern in enumerate(self.patterns):
            stop = start + lattice_size(pattern)
            yield pattern, slice(start, stop), slice(k * self.region, (k + 1) * self.region)
            start = stop


def part_of(pattern: Pattern, outputs: int, column: Column) -> Part:
    """The polynomial that a column needs. The outputs' own block of b gives a multiple of 0."""
    if len(column) < 2:
        return derivative(pattern, column)
    detectors = [mode - outputs for mode in column if mode >= outputs]
    return derivative(pattern, detectors) if detectors else (pattern, 0)


def parts_needed(pattern: Pattern, outputs: int, columns: Sequence[Column]) -> list[Part]:
    """The different polynomials of these columns, or a zero if they have none."""
    parts = dict.fromkeys(part_of(pattern, outputs, column) for column in columns)
    return [part for part in parts if part[1]] or [(pattern, 0)]


def output_sums(pattern: Pattern, outputs: int, columns: Sequence[Column]) -> OutputSums:
    """The steps to a table of shape (columns, n_T + 1, …, n_T + 1), flattened."""
    photons = sum(pattern)
    basis = monomials((photons,) * outputs, photons)
    parts = parts_needed(pattern, outputs, columns)
    shape = (len(columns), *(photons + 1,) * outputs)
    strides = np.array([(photons + 1) ** k for k in reversed(range(outputs))])
    places, terms = basis.powers @ strides, len(basis.powers)
    sources = np.full((len(columns), math.prod(shape[1:])), -1)
    for row, column in zip(sources, columns, strict=True):
        lowered, multiple = part = part_of(pattern, outputs, column)
        if multiple:
            result = ((parts.index(part) + 1) * (len(pattern) + 1) - 1) * terms
            used = basis.sizes[sum(lowered)]
            by_coupling = len(column) == 2 and min(column) < outputs
            shift = strides[min(column)] if by_coupling else 0
            row[places[:used] + shift] = result + np.arange(used)
    present = sources.ravel() >= 0
    placing = Sums(np.cumsum(present), sources.ravel()[present], np.ones(present.sum(), object))
    return OutputSums(_weighing(pattern, parts), [part[0] for part in parts], basis, placing)


def _weighing(pattern: Pattern, parts: list[Part]) -> Sums:
    """A sum of one term for each point of each part: binom(part, m) · H_m, times its multiple."""
    sources, weights = [], []
    for lowered, multiple in parts:
        source, weight, stride = np.zeros(1, int), np.array([multiple], object), 1
        for n, full in zip(lowered, pattern, strict=True):
            source = np.add.outer(np.arange(n + 1) * stride, source).ravel()
            weight = np.multiply.outer(np.array(binomial_row(n), object), weight).ravel()
            stride *= full + 1
        sources.append(source)
        weights.append(weight)
    every = np.concatenate(sources)
    return Sums(np.arange(1, len(every) + 1), every, np.concatenate(weights))
