"""How the coefficients of several outputs, and their derivatives, come from one lattice.

Each derivative of H_n̄(y + B t, C) is a multiple of that polynomial at a smaller pattern, times
t_h if it is by B_hk. So there are three steps after `recurrence.fill`:

1. `gather` weighs the part of the lattice that each such polynomial needs.
2. `substitute` expands each part, in a region of its own.
3. `gather` puts the terms in their places in a table with an axis for each output.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..numeric.indexing import Monomials, Sums, monomials, shifted_sums
from ..patterns import Pattern, derivative, lattice_size

Column = tuple[int, ...]
"""() for the coefficients; (k,) for their derivatives by y[k], and (i, j) by b*[i, j]."""

Part = tuple[int, ...]
"""The detectors by which a polynomial is differentiated, as `patterns.derivative` takes them."""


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


def _part_of(pattern: Pattern, outputs: int, column: Column) -> Part | None:
    """The polynomial that a column needs, or None if the column is zero."""
    part = column if len(column) < 2 else tuple(sorted(k - outputs for k in column if k >= outputs))
    in_outputs_block = column and not part
    return None if in_outputs_block or not derivative(pattern, part)[1] else part


def parts_needed(pattern: Pattern, outputs: int, columns: Sequence[Column]) -> list[Part]:
    """The different polynomials of these columns, and at least one."""
    parts = dict.fromkeys(_part_of(pattern, outputs, column) for column in columns)
    return [part for part in parts if part is not None] or [()]


def output_sums(pattern: Pattern, outputs: int, columns: Sequence[Column]) -> OutputSums:
    """The steps to a table of shape (columns, n_T + 1, …, n_T + 1), flattened."""
    photons = sum(pattern)
    basis = monomials((photons,) * outputs, photons)
    parts = parts_needed(pattern, outputs, columns)
    patterns = [derivative(pattern, part)[0] for part in parts]
    strides = np.array([(photons + 1) ** k for k in reversed(range(outputs))])
    places, terms = basis.powers @ strides, len(basis.powers)
    sources = np.full((len(columns), (photons + 1) ** outputs), -1)
    for row, column in zip(sources, columns, strict=True):
        if (part := _part_of(pattern, outputs, column)) is not None:
            end_of_region = (parts.index(part) + 1) * (len(pattern) + 1) * terms
            used = basis.sizes[photons - len(part)]
            times_t = strides[min(column)] if len(part) < len(column) else 0
            row[places[:used] + times_t] = end_of_region - terms + np.arange(used)
    present = sources.ravel() >= 0
    placing = Sums(np.cumsum(present), sources.ravel()[present], np.ones(present.sum(), object))
    return OutputSums(_weighing(pattern, parts), patterns, basis, placing)


def _weighing(pattern: Pattern, parts: list[Part]) -> Sums:
    """Each term of the parts' `shifted_sums` as a sum of its own, in the order of the lattice."""
    sources, weights = [], []
    for part in parts:
        sums = shifted_sums(pattern, [part])
        order = np.argsort(sums.sources)
        sources.append(sums.sources[order])
        weights.append(sums.weights[order])
    every = np.concatenate(sources)
    return Sums(np.arange(1, len(every) + 1), every, np.concatenate(weights))
