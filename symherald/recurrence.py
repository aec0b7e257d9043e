"""The algorithms, written once for every ring.

    H_m(g, C) = ∂_u^m exp(½ uᵀC u + gᵀu) at u = 0

The loops here only add, multiply, and scale by an integer. Python runs them as they stand on
integer polynomials, balls, finite fields, SymPy expressions and lines of source code; numba
compiles the same text for doubles, double-doubles and vectors of either. So all buffers are flat
and come from the caller, and ``+x`` reads an element where a loop goes on to add to it.

A lattice holds H_m for 0 ≤ m ≤ counts, the first index running fastest.
"""

from collections.abc import Sequence
from typing import Any

from .patterns import lattice_size


def fill(lattice: Any, g: Any, c: Any, counts: Any, scratch: Any) -> None:
    """Fill a lattice from its first entry by H_{m+e_i} = g_i H_m + Σ_j m_j C_ij H_{m−e_j}.

    ``c`` holds C by rows, of which the upper triangle is read. ``scratch`` is 2K integers.
    """
    axes = len(counts)
    size = 1
    for i in range(axes):  # scratch holds m, then the strides.
        scratch[i] = 0
        scratch[axes + i] = size
        size *= counts[i] + 1
    for point in range(1, size):
        i = 0
        while scratch[i] == counts[i]:
            scratch[i] = 0
            i += 1
        parent = point - scratch[axes + i]
        total = g[i] * lattice[parent]
        for j in range(i, axes):
            if scratch[j]:
                total = total + c[i * axes + j] * scratch[j] * lattice[parent - scratch[axes + j]]
        lattice[point] = total
        scratch[i] += 1


def gather(sums: Any, lattice: Any, ends: Any, sources: Any, weights: Any) -> None:
    """Set sums[k] = Σ weights[e] · lattice[sources[e]] over ends[k−1] ≤ e < ends[k].

    A sum with no terms keeps the value that it had.
    """
    start = 0
    for k in range(len(ends)):
        end = ends[k]
        if start < end:
            total = lattice[sources[start]] * weights[start]
            for entry in range(start + 1, end):
                total = total + lattice[sources[entry]] * weights[entry]
            sums[k] = total
        start = end


def weigh(lattice: Any, counts: Any, factors: Any) -> None:
    """Multiply entry m by a factor for each m_i; ``factors`` lists them axis after axis."""
    stride = 1
    first = 0
    for count in counts:
        for point in range(len(lattice)):
            lattice[point] = lattice[point] * factors[first + point // stride % (count + 1)]
        stride *= count + 1
        first += count + 1


def substitute(
    sums: Any, lattice: Any, forms: Any, counts: Any, index: Any, lower: Any, sizes: Any
) -> None:
    """Expand Σ_m lattice[m] Π_k ℓ_k(t)^(counts_k − m_k) by Horner's rule along each axis.

    ``forms`` holds the coefficients of the linear forms ℓ_k by rows. ``lower`` and ``sizes``
    describe the monomials of t (see `Monomials`). ``sums`` is K + 1 zeroed polynomials, of which
    the last receives the result, and ``index`` is K zeros.
    """
    axes = len(counts)
    width = len(forms) // axes
    top = len(sizes) - 1
    terms = sizes[top]
    for point in range(len(lattice)):
        sums[0] = +lattice[point]
        degree = 0
        for k in range(axes):
            inner = k * terms
            outer = inner + terms
            m = index[k]
            for term in range(sizes[min(degree + (m or counts[k]), top)] - 1, -1, -1):
                total = +sums[inner + term]
                for j in range(width if m else 0):
                    below = lower[term * width + j]
                    if below >= 0:
                        total = total + forms[k * width + j] * sums[outer + below]
                sums[outer + term] = total
            if m < counts[k]:
                index[k] = m + 1
                break
            index[k] = 0
            degree += counts[k]


def multiply(product: Any, series: Any, polynomial: Any, powers: Any, counts: Any) -> None:
    """Add polynomial × series to ``product``, which like ``series`` is laid out as a lattice.

    ``powers`` holds the exponents of the polynomial's terms by rows, none above ``counts``.
    """
    axes = len(counts)
    row = counts[0] + 1
    for term in range(len(polynomial)):
        for start in range(0, len(series), row):
            target = start + powers[term * axes]
            stride = row
            inside = True
            for j in range(1, axes):
                power = powers[term * axes + j]
                inside = inside and start // stride % (counts[j] + 1) + power <= counts[j]
                target += power * stride
                stride *= counts[j] + 1
            for m in range(row - powers[term * axes] if inside else 0):
                product[target + m] = product[target + m] + polynomial[term] * series[start + m]


def hermite_lattice(counts: Sequence[int], g: Any, c: Any, one: Any) -> list[Any]:
    """The lattice of H_m(g, C) over a ring of Python objects whose unit is ``one``."""
    lattice = [one] * lattice_size(counts)
    fill(lattice, g, c, counts, [0] * (2 * len(counts)))
    return lattice
