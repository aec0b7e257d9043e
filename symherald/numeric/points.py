"""The compiled evaluators of a `Plan`: for one point, and for many in the lanes of a vector."""

import math
from typing import Any

import numpy as np
from numba import types

from .. import recurrence
from ..arguments import SYMMETRY, Array
from .jit import compiled
from .packed import LANES

_fill = compiled(recurrence.fill)
_gather = compiled(recurrence.gather)


def _input(dimensions: int) -> Any:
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
            if mu[p, i] * 0 != 0:
                return p
            for j in range(i, mu.shape[1]):
                upper, lower = f[p, i, j], f[p, j, i]
                if upper * 0 != 0:
                    return p
                if upper != lower and not _mirrored(upper, lower, f[p, i, i], f[p, j, j]):
                    return p
    return -1


def _one_point(mu: Array, f: Array, integers: Array, doubles: Array, out: Array) -> bool:
    """Fill ``out``; false if the input needs a closer look or the result is not finite."""
    axes, size, sums = integers[0], integers[1], integers[2]
    if mu.shape[0] != axes or f.shape[0] != axes or f.shape[1] != axes:
        return False
    work = np.empty(size + axes * (axes + 1), np.complex128)
    lattice, g, c = work[:size], work[size : size + axes], work[size + axes :]
    scale, zero = doubles[0], 0j
    for i in range(axes):
        g[i] = mu[i] * scale
        zero += mu[i] * 0
        for j in range(i, axes):
            if f[i, j] != f[j, i] and not _mirrored(f[i, j], f[j, i], f[i, i], f[j, j]):
                return False
            c[i * axes + j] = f[i, j].conjugate() * (scale * scale)
            zero += f[i, j] * 0
    lattice[0] = 1
    out[:] = 0
    ends = 3 + axes
    _fill(lattice, g, c, integers[3:ends])
    _gather(out, lattice, integers[ends : ends + sums], integers[ends + sums :], doubles[1:])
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
    work: Array,
    parts: Array,
    out: Array,
) -> bool:
    """Fill the rows of ``out``, `LANES` points at a time; false if a result is not finite.

    ``work`` is zeroed packed storage for the lattice, μ, f* and the sums. ``parts`` is the same
    memory as doubles, of shape (length, parts, lanes).
    """
    axes, size, count = integers[0], integers[1], integers[2]
    first_c, first_sum, ends = size + axes, size + axes * (axes + 1), 3 + axes
    lattice, g, c, sums = work[:size], work[size:first_c], work[first_c:], work[first_sum:]
    counts, limits, sources = (
        integers[3:ends],
        integers[ends : ends + count],
        integers[ends + count :],
    )
    zeros = np.zeros(LANES)
    parts[0, 0, :] = 1
    for start in range(0, len(out), LANES):
        lanes = min(LANES, len(out) - start)
        for lane in range(lanes):
            for i in range(axes):
                parts[size + i, 0, lane] = mu[start + lane, i].real * scale
                parts[size + i, 1, lane] = mu[start + lane, i].imag * scale
                for j in range(i, axes):
                    entry = f[start + lane, i, j]
                    parts[first_c + i * axes + j, 0, lane] = entry.real * (scale * scale)
                    parts[first_c + i * axes + j, 1, lane] = -entry.imag * (scale * scale)
        _fill(lattice, g, c, counts)
        _gather(sums, lattice, limits, sources, weights)
        for lane in range(lanes):
            for k in range(count):
                out[start + lane, k] = complex(
                    parts[first_sum + k, 0, lane], parts[first_sum + k, 1, lane]
                )
        for k in range(count):
            for lane in range(LANES):
                zeros[lane] += parts[first_sum + k, 0, lane] * 0 + parts[first_sum + k, 1, lane] * 0
    return zeros.sum() == 0


first_fault = compiled(_first_fault, (_input(2), _input(3)))
one_point = compiled(
    _one_point, (_input(1), _input(2), types.int64[::1], types.float64[::1], types.complex128[::1])
)
