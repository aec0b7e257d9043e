"""The compiled evaluators of a `Plan`: for one point, and for many in the lanes of a vector.

The vector is called ``mu`` here and the matrix ``f``, also where they are y and b. Ratios have no
`Expansion`, and numba then leaves its branch out.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from ..arguments import SYMMETRY, Array
from ..compiler.jit import compiled
from ..numeric import recurrence

HEAD = 4
"""A plan's integers begin with K, the matrix's side, the lattice's size and the number of sums."""

_fill = compiled(recurrence.fill)
_gather = compiled(recurrence.gather)
_substitute = compiled(recurrence.substitute)

INTEGERS, DOUBLES = types.int64[::1], types.float64[::1]


class Expansion(NamedTuple):
    """The last two steps of `output_sums`, with a row of ``patterns`` for each part."""

    patterns: Array
    lower: Array
    sizes: Array
    ends: Array
    sources: Array
    prefactors: Array


_EXPANSION = types.NamedTuple([types.int64[:, ::1], *[INTEGERS] * 4, DOUBLES], Expansion)


def complex_input(dimensions: int) -> types.Array:
    """The type of a user's array, in any layout."""
    return types.Array(types.complex128, dimensions, "A", readonly=True)


@compiled
def _mirrored(upper: complex, lower: complex, first: complex, second: complex) -> bool:
    """Whether f_ij and f_ji agree but for rounding, given f_ii and f_jj for their scale."""
    scale = abs(upper) + math.sqrt(abs(first)) * math.sqrt(abs(second))
    return abs(upper - lower) <= SYMMETRY * scale


def _first_fault(mu: Array, f: Array) -> int:
    """The first point with an entry that is not finite or an asymmetric f, or −1."""
    for p in range(len(mu)):
        for i in range(mu.shape[1]):
            if mu[p, i] * 0 != 0:  # It is infinite or NaN.
                return p
        for i in range(f.shape[1]):
            for j in range(i, f.shape[1]):
                upper, lower = f[p, i, j], f[p, j, i]
                if upper * 0 != 0:
                    return p
                if upper != lower and not _mirrored(upper, lower, f[p, i, i], f[p, j, j]):
                    return p
    return -1


def regions_length(expansion: Expansion) -> int:
    """The storage in which all the parts are expanded."""
    parts, axes = expansion.patterns.shape
    return parts * (axes + 1) * expansion.sizes[-1]


_regions_length = compiled(regions_length)


@compiled
def _expand(table: Array, regions: Array, sums: Array, forms: Array, expansion: Expansion) -> None:
    """Expand the weighed ``sums`` part by part, and place the terms. ``regions`` begin as zeros."""
    parts, axes = expansion.patterns.shape
    index, length, start = np.zeros(axes, np.int64), len(regions) // parts, 0
    for part in range(parts):
        counts, size = expansion.patterns[part], 1
        for n in counts:
            size *= n + 1
        region, weighed = regions[part * length : (part + 1) * length], sums[start : start + size]
        _substitute(region, weighed, forms, counts, index, expansion.lower, expansion.sizes)
        start += size
    _gather(table, regions, expansion.ends, expansion.sources, expansion.prefactors)


def _at_point(
    mu: Array, f: Array, integers: Array, doubles: Array, expansion: Expansion | None, out: Array
) -> bool:
    """Fill ``out``; false if the input needs a closer look or the result is not finite."""
    axes, side, size, count = integers[0], integers[1], integers[2], integers[3]
    if mu.shape[0] != axes or f.shape[0] != side or f.shape[1] != side:
        return False
    outputs, first_c, first_form = side - axes, size + axes, size + axes * (axes + 1)
    work = np.empty(first_form + axes * outputs, np.complex128)
    lattice, g, c, forms = work[:size], work[size:first_c], work[first_c:], work[first_form:]
    scale, zero = doubles[0], 0j  # Adding x · 0 keeps this zero only if x is finite.
    for i in range(axes):
        g[i] = mu[i] * scale
        zero += mu[i] * 0
    for i in range(side):
        for j in range(i, side):
            if f[i, j] != f[j, i] and not _mirrored(f[i, j], f[j, i], f[i, i], f[j, j]):
                return False
            zero += f[i, j] * 0
            if i >= outputs:
                c[(i - outputs) * axes + j - outputs] = f[i, j].conjugate() * (scale * scale)
            elif j >= outputs:
                forms[(j - outputs) * outputs + i] = f[i, j].conjugate()
    lattice[0] = 1
    for k in range(len(out)):
        out[k] = 0
    first_end = HEAD + axes
    ends, sources = integers[first_end : first_end + count], integers[first_end + count :]
    _fill(lattice, g, c, integers[HEAD:first_end])
    if expansion is None:
        _gather(out, lattice, ends, sources, doubles[1:])
    else:
        sums = np.zeros(count + _regions_length(expansion), np.complex128)
        _gather(sums, lattice, ends, sources, doubles[1:])
        _expand(out, sums[count:], sums, forms, expansion)
    for value in out:
        zero += value * 0
    return zero == 0


@compiled
def many_points(
    mu: Array,
    f: Array,
    integers: Array,
    scale: float,
    weights: Array,
    expansion: Expansion | None,
    work: Array,
    parts: Array,
    out: Array,
) -> bool:
    """Fill the rows of ``out``, a point in each lane; false if a result is not finite.

    ``work`` is zeroed packed storage for the lattice, μ, f* and the sums, and then for the regions
    and the table of an expansion. ``parts`` is the same memory as doubles, of shape (length, parts,
    lanes).
    """
    axes, side, size, count = integers[0], integers[1], integers[2], integers[3]
    outputs, first_c, first_form = side - axes, size + axes, size + axes * (axes + 1)
    first_sum, first_result = first_form + axes * outputs, len(work) - out.shape[1]
    lattice, g, c, sums = work[:size], work[size:first_c], work[first_c:], work[first_sum:]
    first_end = HEAD + axes
    ends, sources = integers[first_end : first_end + count], integers[first_end + count :]
    width = parts.shape[2]
    zeros = np.zeros(width)  # As in `_at_point`, but a sum for each lane.
    for lane in range(width):
        parts[0, 0, lane] = 1
    for start in range(0, len(out), width):
        lanes = min(width, len(out) - start)
        for lane in range(lanes):
            for i in range(axes):
                parts[size + i, 0, lane] = mu[start + lane, i].real * scale
                parts[size + i, 1, lane] = mu[start + lane, i].imag * scale
                for j in range(i, axes):
                    entry = f[start + lane, outputs + i, outputs + j]
                    parts[first_c + i * axes + j, 0, lane] = entry.real * (scale * scale)
                    parts[first_c + i * axes + j, 1, lane] = -entry.imag * (scale * scale)
                for h in range(outputs):
                    entry = f[start + lane, h, outputs + i]
                    parts[first_form + i * outputs + h, 0, lane] = entry.real
                    parts[first_form + i * outputs + h, 1, lane] = -entry.imag
        _fill(lattice, g, c, integers[HEAD:first_end])
        _gather(sums, lattice, ends, sources, weights)
        if expansion is not None:
            regions, forms = work[first_sum + count : first_result], work[first_form:first_sum]
            _expand(work[first_result:], regions, sums, forms, expansion)
        results = parts[first_result:]
        for lane in range(lanes):
            for k in range(len(results)):
                out[start + lane, k] = complex(results[k, 0, lane], results[k, 1, lane])
        for k in range(len(results)):
            for lane in range(width):
                zeros[lane] += results[k, 0, lane] * 0 + results[k, 1, lane] * 0
    total = 0.0
    for zero in zeros:
        total += zero
    return total == 0


at_point = compiled(_at_point)
first_fault = compiled(_first_fault, (complex_input(2), complex_input(3)))

POINT = complex_input(1), complex_input(2), INTEGERS, DOUBLES
"""The types of a vector, a matrix and a plan's tables."""


def _one_point(mu: Array, f: Array, integers: Array, doubles: Array, out: Array) -> bool:
    return at_point(mu, f, integers, doubles, None, out)


# These two are for Python to call: they convert their arguments. Passing None would cost 0.1 µs.
one_point = compiled(_one_point, (*POINT, types.complex128[::1]))
one_expanded_point = compiled(_at_point, (*POINT, _EXPANSION, types.complex128[::1]))
