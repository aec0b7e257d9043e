"""H_m(g, C) for powers m that are equal in pairs on the counted modes, with its derivatives by g.

The recurrence closes on a band about that diagonal (De Prins, Yao, Apte and Miatto,
arXiv:2303.08879), whose entries are the first and second derivatives of H by the counted modes' g:

    band[point, r, i, lane] = ∂_r ∂_i H_(n, n, m) / n!

A point is a pattern n, and the last value of r or i means no derivative. The lanes hold either the
whole lattice of the other variables' powers m, or up to four terms that differ only in g.
"""

from typing import NamedTuple

import numba

from ..arguments import Array
from ..compiler.jit import compiled
from ..compiler.pointers import flat
from ..compiler.quads import QUAD, STEP, load, spread, store
from ..numeric import recurrence
from .tapes import reciprocal

fill = compiled(recurrence.fill)


class BandShape(NamedTuple):
    """A band's layout. One that is not ``whole`` has only the two rows r that H itself needs."""

    modes: int
    lanes: int
    width: int
    """The room for the lanes, in whole quads."""
    whole: bool
    row: int
    block: int
    """The size of one point, which ends with H."""


@compiled
def shape_of(modes: int, lanes: int, whole: bool) -> BandShape:
    """The layout for so many counted ``modes``. Python runs it too, as ``shape_of.py_func``."""
    width = (lanes + QUAD - 1) // QUAD * QUAD
    row = (2 * modes + 1) * width
    rows = 2 * modes + 1 if whole or not modes else 2
    return BandShape(modes=modes, lanes=lanes, width=width, whole=whole, row=row, block=rows * row)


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

    Each term's H starts from its entry of ``origins``, and not from 1.
    factors[j, lane] gets g_j for a counted variable j, and the lane's power m_j for any other.
    """
    variables, width = len(tops), shape.width
    for entry in range(shape.block):
        band[entry] = 0j
    for term in range(terms):
        band[shape.block - width + term] = complex(origins[term])
    fill(flat(band, shape.block - width), g, c, tops)
    stride = 1
    for j in range(variables if shape.modes else 0):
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
        one, other = one + entry * spread(first[j]), other + entry * spread(second[j])
    stride = 1
    for j in range(none, n):
        if tops[j]:  # ∂_j H_m = m_j H_(m − e_j)
            entry = load(source, value - stride) * load(factors, j * width + lane)
            one, other = one + entry * spread(first[j]), other + entry * spread(second[j])
            stride *= tops[j] + 1
    return one, other


@compiled
def complete_band(
    band: Array,
    shape: BandShape,
    counts: Array,
    c: Array,
    tops: Array,
    factors: Array,
    variables: int,
    n: Array,
) -> None:
    """After `begin_band`, fill every point up to ``counts``. ``n`` is scratch.

    The power (n, n) is x_i x_ī times an earlier one, so ∂_i of it is x_ī times that, up to the
    count that cancels against n!. H comes in the same way from the row of a ``pivot`` variable.
    """
    modes, lanes, width, whole, row, block = shape
    none, points, pivot = 2 * modes, 1, 0
    for k in range(modes):
        points *= counts[k] + 1
        n[k] = 0
    for point in range(1, points):
        k = 0
        while n[k] == counts[k]:
            n[k] = 0
            k += 1
        n[k] += 1
        pivot = max(pivot, 2 * k)
        here, stride = flat(band, point * block), 1
        for k in range(modes):
            i = 2 * k
            before = flat(band, (point - stride if n[k] else point) * block)
            stride *= counts[k] + 1
            for turn in range(i + 3 if whole else 2):  # The last row, then the others up to i + 1.
                if turn == 0:
                    r, start = none, block - row
                elif whole:
                    r, start = turn - 1, (turn - 1) * row
                else:
                    r, start = pivot, 0
                # Whether the entry is not zero, and whether its row at the earlier point is not.
                present = n[k] > 0 and (r == none or n[r // 2] > 0)
                follows = present and (r // 2 != k or n[k] > 1)
                for lane in range(0, lanes, STEP):
                    by_partner = by_i = spread(0j)
                    if follows:
                        source = flat(before, start)
                        by_partner, by_i = _wick(
                            source, lane, i, shape, c, tops, factors, variables
                        )
                    if present and r == i + 1:
                        by_i = by_i + load(before, block - width + lane)
                    if present and r == i:
                        by_partner = by_partner + load(before, block - width + lane)
                    store(here, start + i * width + lane, by_i)
                    store(here, start + (i + 1) * width + lane, by_partner)
                    # The band is symmetric in r and i.
                    if whole and r // 2 != k:
                        store(here, i * row + r * width + lane, by_i)
                        store(here, (i + 1) * row + r * width + lane, by_partner)
                    elif r == none and i == pivot:
                        store(here, none * width + lane, by_i)
        source = flat(here, pivot * row if whole else 0)
        share = spread(reciprocal(complex(n[pivot // 2])))
        for lane in range(0, lanes, STEP):
            total, _ = _wick(source, lane, pivot, shape, c, tops, factors, variables)
            store(here, block - width + lane, total * share)


@compiled
def add_derivatives(
    jets: Array,
    weight: complex,
    point: Array,
    lane: int,
    shape: BandShape,
    tops: Array,
    side: int,
    scratch: Array,
) -> None:
    """Add weight · ∂_r ∂_i H to jets[r, i] for r ≤ i < ``side``; the last means no derivative.

    H is in one ``lane`` of a ``point`` of a whole band.
    """
    none = 2 * shape.modes
    powers, steps = scratch, flat(scratch, side)  # ∂_r H_m = m_r H_(m − e_r) within the lanes.
    stride = 1
    for r in range(side):
        powers[r], steps[r] = 1, 0
        if none <= r < side - 1:
            powers[r], steps[r] = lane // stride % (tops[r] + 1) if tops[r] else 0, stride
            stride *= tops[r] + 1
    for r in range(side):
        for i in range(r, side if powers[r] else 0):
            times = powers[r] * (powers[i] - (i == r and steps[r] > 0))
            if times:
                entry = min(r, none) * shape.row + min(i, none) * shape.width + lane
                jets[r * side + i] += weight * times * point[entry - steps[r] - steps[i]]
