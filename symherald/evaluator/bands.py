"""The means of a monomial in the outputs times each pattern of counts, with their derivatives.

Counter K measures N_K = Σ x_i x_ī over the modes that it watches, where ī is the partner of the
variable i. For a pattern n let f_n = x^m Π N_K^(n_K)/n_K!. Its mean ⟨f_n⟩ in the Gaussian (g, C) is
a sum of hafnians H. Wick's rule closes on a band of first and second derivatives:

    ⟨x_j f⟩ = g_j ⟨f⟩ + Σ_l C_jl ⟨∂_l f⟩
    ∂_i f_n = x_ī f_(n − e_K)               for each variable i of the counter K
    n_K f_n = Σ x_i ∂_i f_n                 over one variable of each mode of K

With one mode for each counter, this is De Prins, Yao, Apte and Miatto's (arXiv:2303.08879). Then

    band[point, r, i, lane] = ⟨∂_r ∂_i f_n⟩

A point is a pattern n, and the last value of r or i means no derivative. The lanes hold either the
whole lattice of the other variables' powers m, or up to four terms that differ only in g.

`extended_precision` runs this text on double-doubles and on balls, with some globals swapped.
"""

from __future__ import annotations

from typing import NamedTuple

import numba

from ..arguments import Array
from ..compiler.jit import compiled
from ..compiler.pointers import QUAD, STEP, flat, load, store
from ..numeric import recurrence
from .tapes import reciprocal, size

fill = compiled(recurrence.fill)

_NOT_KEPT = -1


class BandShape(NamedTuple):
    """A band's layout. One that is not ``whole`` has only the rows r that ⟨f⟩ itself needs."""

    counters: int
    modes: int
    lanes: int
    width: int
    """The room for the lanes, in whole quads."""
    whole: bool
    row: int
    block: int
    """The size of one point, which ends with ⟨f⟩."""

    @staticmethod
    def of(counter_of: list[int], lanes: int, whole: bool) -> BandShape:
        """The layout for modes that are watched by these counters."""
        modes, width = len(counter_of), (lanes + QUAD - 1) // QUAD * QUAD
        row = (2 * modes + 1) * width
        most_watched = max(map(counter_of.count, counter_of), default=0)
        rows = 1 + (2 * modes if whole else most_watched)
        return BandShape(len(set(counter_of)), modes, lanes, width, whole, row, rows * row)


@compiled
def begin_band(
    band: Array,
    shape: BandShape,
    origins: Array,
    g: Array,
    terms: int,
    c: Array,
    tops: Array,
    factors: Array,
) -> None:
    """Fill the point of no photons, for so many ``terms`` whose g follow one another.

    Each term's ⟨f⟩ starts from its entry of ``origins``, and not from 1.
    factors[j, lane] gets g_j for a counted variable j, and the lane's power m_j for any other.
    """
    variables, width = len(tops), shape.width
    for entry in range(shape.block):
        band[entry] = 0j
    for term in range(terms):
        band[shape.block - width + term] = complex(origins[term])
    fill(flat(band, shape.block - width), g, c, tops)
    if not shape.modes:
        return
    stride = 1
    for j in range(variables):
        for lane in range(width):
            if j < 2 * shape.modes:
                factors[j * width + lane] = g[min(lane, terms - 1) * variables + j]
            elif tops[j]:
                factors[j * width + lane] = complex(lane // stride % (tops[j] + 1))
        stride *= tops[j] + 1


@numba.njit(inline="always")
def _wick(
    source: Array,
    lane: int,
    i: int,
    shape: BandShape,
    c: Array,
    tops: Array,
    factors: Array,
    n: int,
) -> tuple[complex, complex]:
    """⟨x_j f⟩ = g_j ⟨f⟩ + Σ_l C_jl ⟨∂_l f⟩ for j = i and i + 1, in a quad of lanes.

    ``source`` is the row that holds the derivatives of f. There are ``n`` variables.
    """
    none, width = 2 * shape.modes, shape.width
    first, second, value = flat(c, i * n), flat(c, (i + 1) * n), none * width + lane
    entry = load(source, value)
    one = entry * load(factors, i * width + lane)
    other = entry * load(factors, (i + 1) * width + lane)
    for j in range(none):
        entry = load(source, j * width + lane)
        one, other = one + entry * first[j], other + entry * second[j]
    stride = 1
    for j in range(none, n):
        if tops[j]:  # ∂_j H_m = m_j H_(m − e_j)
            entry = load(source, value - stride) * load(factors, j * width + lane)
            one, other = one + entry * first[j], other + entry * second[j]
            stride *= tops[j] + 1
    return one, other


@compiled
def _place_rows(starts: Array, shape: BandShape, counter_of: Array, pivot: int) -> None:
    """Write where each row r starts in a point. ⟨f⟩ needs one for each mode of the ``pivot``."""
    start = 0
    for r in range(2 * shape.modes):
        starts[r] = _NOT_KEPT
        if shape.whole or (r % 2 == 0 and counter_of[r // 2] == pivot):
            starts[r] = start
            start += shape.row
    starts[2 * shape.modes] = shape.block - shape.row


@compiled
def complete_band(
    band: Array,
    shape: BandShape,
    counts: Array,
    counter_of: Array,
    c: Array,
    tops: Array,
    factors: Array,
    variables: int,
    scratch: Array,
) -> None:
    """After `begin_band`, fill every point up to ``counts``. ``counter_of`` is for each mode.

    ⟨f⟩ comes from the rows of the pivot, which is the last counter that has any photons.
    """
    counters, modes, lanes, width, whole, _, block = shape
    n, strides, starts = scratch, flat(scratch, counters), flat(scratch, 2 * counters)
    none, value, points, pivot = 2 * modes, block - width, 1, -1
    for k in range(counters):
        n[k], strides[k] = 0, points
        points *= counts[k] + 1
    for point in range(1, points):
        k = 0  # The next pattern n, whose first count runs fastest.
        while n[k] == counts[k]:
            n[k] = 0
            k += 1
        n[k] += 1
        if k > pivot:
            pivot = k
            _place_rows(starts, shape, counter_of, pivot)
        here = flat(band, point * block)
        for r in range(none + 1):
            start = starts[r]
            if start == _NOT_KEPT:
                continue
            # ∂_r takes a photon from its counter, and ∂_i then takes one from the counter k.
            of_r = counter_of[r // 2] if r < none else -1
            r_has_photons = r == none or n[of_r] > 0
            first_mode = r // 2 if whole and r < none else 0  # Earlier rows have filled the rest.
            for mode in range(first_mode, modes):
                k, i = counter_of[mode], 2 * mode
                left = n[k] - int(k == of_r) if r_has_photons else 0
                before = flat(band, (point - strides[k] if n[k] else point) * block)
                for lane in range(0, lanes, STEP):
                    by_partner = by_i = 0j
                    if left > 0:
                        source = flat(before, start)
                        by_partner, by_i = _wick(
                            source, lane, i, shape, c, tops, factors, variables
                        )
                    if n[k] and r == i + 1:  # ∂_r acts on the factor x_ī itself.
                        by_i = by_i + load(before, value + lane)
                    if n[k] and r == i:
                        by_partner = by_partner + load(before, value + lane)
                    store(here, start + i * width + lane, by_i)
                    store(here, start + (i + 1) * width + lane, by_partner)
                    if starts[i] != _NOT_KEPT:  # The band is symmetric in r and i.
                        store(here, starts[i] + r * width + lane, by_i)
                    if whole:
                        store(here, starts[i + 1] + r * width + lane, by_partner)
        share = reciprocal(complex(n[pivot]))
        for lane in range(0, lanes, STEP):
            total = 0j
            for i in range(0, none, 2):
                if counter_of[i // 2] == pivot:
                    source = flat(here, starts[i])
                    total = total + _wick(source, lane, i, shape, c, tops, factors, variables)[0]
            store(here, value + lane, total * share)


@compiled
def add_derivatives(
    jets: Array,
    jet_errors: Array,
    weight: complex,
    relative_error: float,
    point: Array,
    lane: int,
    shape: BandShape,
    tops: Array,
    side: int,
    scratch: Array,
) -> None:
    """Add weight · ⟨∂_r ∂_i f⟩ to jets[r, i] for r ≤ i < ``side``; the last means no derivative.

    f is in one ``lane`` of a ``point`` of a whole band. Each part is taken to have that error.
    """
    none = 2 * shape.modes
    powers, steps = scratch, flat(scratch, side)  # ∂_r x^m = m_r x^(m − e_r) within the lanes.
    stride = 1
    for r in range(side):
        powers[r], steps[r] = 1, 0
        if none <= r < side - 1:
            powers[r] = lane // stride % (tops[r] + 1) if tops[r] else 0
            steps[r] = stride
            stride *= tops[r] + 1
    for r in range(side):
        if not powers[r]:
            continue
        for i in range(r, side):
            lowered_already = int(i == r and steps[r] > 0)
            times = powers[r] * (powers[i] - lowered_already)
            if times:
                entry = min(r, none) * shape.row + min(i, none) * shape.width + lane
                part = weight * times * point[entry - steps[r] - steps[i]]
                jets[r * side + i] += part
                if relative_error:
                    jet_errors[r * side + i] += relative_error * size(part)
