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

from ..patterns import lattice_size
from .maths import Scalar

Buffer = Any
"""A flat list or array of a ring's numbers, or of integers."""


def fill(lattice: Buffer, g: Buffer, c: Buffer, counts: Buffer) -> None:
    """Fill a lattice from its first entry by H_{m+e_i} = g_i H_m + Σ_j m_j C_ij H_{m−e_j}.

    ``c`` holds C by rows, of which the upper triangle is read. The lattice grows a slab at a time
    along each axis in turn, so the entries of an inner loop do not wait for one another.
    """
    axes = len(counts)
    size = 1
    for i in range(axes):
        for m in range(counts[i]):
            new = (m + 1) * size
            loop = g[i]
            if m:
                weight = c[i * axes + i] * m
                for p in range(new - size, new):
                    lattice[p + size] = loop * lattice[p] + weight * lattice[p - size]
            else:
                for p in range(size):
                    lattice[p + size] = loop * lattice[p]
            stride = 1
            for j in range(i):
                edge = c[j * axes + i]
                p = new
                while counts[j] and p < new + size:
                    p += stride  # Entries with m_j = 0 get no such term.
                    for m_j in range(1, counts[j] + 1):
                        weight = edge * m_j
                        for _ in range(stride):
                            lattice[p] = lattice[p] + weight * lattice[p - size - stride]
                            p += 1
                stride *= counts[j] + 1
        size *= counts[i] + 1


def gather(sums: Buffer, lattice: Buffer, ends: Buffer, sources: Buffer, weights: Buffer) -> None:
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


def weigh(lattice: Buffer, counts: Buffer, factors: Buffer) -> None:
    """Multiply entry m by a factor for each m_i; ``factors`` lists them axis after axis."""
    stride = 1
    first = 0
    for count in counts:
        for point in range(len(lattice)):
            lattice[point] = lattice[point] * factors[first + point // stride % (count + 1)]
        stride *= count + 1
        first += count + 1


def substitute(
    sums: Buffer,
    lattice: Buffer,
    forms: Buffer,
    counts: Buffer,
    index: Buffer,
    lower: Buffer,
    sizes: Buffer,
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


def band(
    sums: Buffer,
    step: int,
    recent: Buffer,
    g: Buffer,
    c: Buffer,
    forms: Buffer,
    counts: Buffer,
    lowest: Buffer,
    factors: Buffer,
    n: Buffer,
    lower: Buffer,
    sizes: Buffer,
) -> None:
    """Add weight(n) · H_(n,n)(g + L t, C), a polynomial in t, to ``sums`` for lowest ≤ n ≤ counts.

    Mode k has the variables 2k and 2k + 1. The weight is a product of ``factors``, listed as for
    `weigh`. Each n adds ``step`` further along than the last, so 0 gives one sum. ``forms`` holds L
    by rows, ``lower`` and ``sizes`` describe the monomials of t, and ``n`` is a zero for each mode.

    The recurrence closes on a band about the diagonal N = (n, n) (De Prins, Yao, Apte and Miatto,
    arXiv:2303.08879). With a the first variable of the last mode that has photons, a point holds

        H_(N − e_l) for each l,    then H_(N − e_a − e_l) for each l,    then H_N.

    ``recent`` holds the last few points. The caller sets H_0, the last entry of the first.
    """
    modes = len(counts)
    variables = 2 * modes
    width = len(forms) // max(variables, 1)
    top = len(sizes) - 1
    terms = sizes[top]
    block = (2 * variables + 1) * terms
    kept = len(recent) // block
    points = 1
    for k in range(modes):
        points *= counts[k] + 1
    photons = 0
    anchor = 0
    for point in range(points):
        here = point % kept * block
        if point:
            k = 0
            while n[k] == counts[k]:
                photons -= n[k]
                n[k] = 0
                k += 1
            n[k] += 1
            photons += 1
            anchor = max(anchor, 2 * k)
        stride = 1
        for entry in range(2 * variables + 1 if point else 0):
            # The entry is H_(m + e_i). H_m stands at `base`, and H_(m − e_j) in the `row`.
            target = here + entry * terms
            if entry == 2 * variables:
                i, degree, anchored = anchor, 2 * photons, True
                base, row = here + anchor * terms, here + variables * terms
                k = modes
            else:
                anchored = entry >= variables
                i = (entry - variables if anchored else entry) ^ 1
                k = i >> 1
                if i & 1:
                    stride = stride * (counts[k - 1] + 1) if k else 1
                if n[k] == 0 or (anchored and i == anchor + 1 and n[k] == 1):
                    continue
                before = (point - stride) % kept * block
                if anchored:
                    degree = 2 * photons - 2
                    base, row = before + anchor * terms, before + variables * terms
                else:
                    degree = 2 * photons - 1
                    base, row = before + block - terms, before
                if anchored and i == anchor:  # This one is H_N with a photon less.
                    for term in range(sizes[min(degree, top)]):
                        recent[target + term] = +recent[before + block - terms + term]
                    continue
            length = sizes[min(degree - 1, top)]
            loop = +g[i]
            for term in range(length):
                recent[target + term] = loop * recent[base + term]
            for term in range(length, sizes[min(degree, top)]):
                recent[target + term] = loop * 0
            for w in range(width):
                slope = +forms[i * width + w]
                for term in range(1, sizes[min(degree, top)]):
                    below = lower[term * width + w]
                    if below >= 0:
                        recent[target + term] = recent[target + term] + slope * recent[base + below]
            for j in range(variables):
                power = n[j >> 1] - (j >> 1 == k) - (anchored and j == anchor)
                if power > 0:
                    edge = c[i * variables + j] * power
                    source = row + j * terms
                    for term in range(sizes[min(degree - 2, top)]):
                        recent[target + term] = recent[target + term] + edge * recent[source + term]
        wanted = True
        for k in range(modes):
            wanted = wanted and n[k] >= lowest[k]
        for term in range(sizes[min(2 * photons, top)] if wanted else 0):
            value = +recent[here + block - terms + term]
            first = 0
            for k in range(modes):
                value = value * factors[first + n[k]]
                first += counts[k] + 1
            sums[point * step + term] = sums[point * step + term] + value


def dot(sums: Buffer, table: Buffer, weights: Buffer) -> None:
    """Add to sums[k] the product of ``weights`` with row k of ``table``."""
    for k in range(len(sums)):
        for term in range(len(weights)):
            sums[k] = sums[k] + table[k * len(weights) + term] * weights[term]


def multiply(
    product: Buffer, series: Buffer, polynomial: Buffer, powers: Buffer, counts: Buffer
) -> None:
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


def sieve(result: Buffer, matrices: Buffer, scalars: Buffer, pairs: int, minus: int) -> None:
    """Add 2^(pairs−1) times the loop hafnian of 2·pairs rows, as a polynomial in t, to ``result``.

    Differentiating by a pair (a, b), marked with x where x² = 0, changes C_jk by
    x (C_ja C_bk + C_jb C_ak) and multiplies the whole by 1 + x (C_ab + g_a g_b). Putting x = ±η
    for each pair and summing over the signs leaves, at η^pairs, the term that holds every mark.
    The signs form a binary tree whose matrices shrink with depth, so the cost is about 2^pairs.

    Each level of the tree has an upper triangular matrix of series in η, and a scalar series in η
    and t. Rows 0 and 1 of a matrix hold the loop weights g = row 0 + t · row 1. The caller sets
    level 0 and zeroes the rest. ``minus`` is −1, or 1 to bound the terms' absolute sum.
    """
    side = 2 * pairs + 2
    span = pairs + 1
    powers = 2 * pairs + 1
    for leaf in range(2 ** (pairs - 1)):
        parity = 1
        for level in range(pairs):
            height = pairs - 1 - level
            sign = minus if leaf >> height & 1 else 1
            parity *= sign
            if leaf % 2**height:
                continue  # This level is as it was for the last leaf.
            a = side - 2 * level - 2
            old = level * side * side * span
            new = old + side * side * span
            for j in range(a):
                ja = old + (j * side + a) * span
                for k in range(max(j + 1, 2), a):
                    ka = old + (k * side + a) * span
                    jk = (j * side + k) * span
                    for e in range(pairs):
                        total = matrices[old + jk + e] * sign
                        for d in range(e):
                            total = total + matrices[ja + d] * matrices[ka + span + e - 1 - d]
                            total = total + matrices[ja + span + d] * matrices[ka + e - 1 - d]
                        matrices[new + jk + e] = total * sign
            # The factor's terms in 1, t and t² go to three unused entries below the diagonal.
            factor = new + (side - 1) * side * span
            g = old + a * span
            slope = g + side * span
            for e in range(pairs):
                constant = +matrices[old + (a * side + a + 1) * span + e]
                linear = constant * 0
                square = constant * 0
                for d in range(e + 1):
                    constant = constant + matrices[g + d] * matrices[g + span + e - d]
                    linear = linear + matrices[g + d] * matrices[slope + span + e - d]
                    linear = linear + matrices[slope + d] * matrices[g + span + e - d]
                    square = square + matrices[slope + d] * matrices[slope + span + e - d]
                matrices[factor + 3 * e] = constant * sign
                matrices[factor + 3 * e + 1] = linear * sign
                matrices[factor + 3 * e + 2] = square * sign
            before = level * span * powers
            for e in range(0 if height else pairs, span):
                after = before + (span + e) * powers
                for n in range(2 * e + 1):
                    scalars[after + n] = +scalars[before + e * powers + n]
                for d in range(e):
                    for power in range(3):
                        weight = matrices[factor + 3 * (e - 1 - d) + power]
                        for n in range(2 * d + 1):
                            term = weight * scalars[before + d * powers + n]
                            scalars[after + n + power] = scalars[after + n + power] + term
        for n in range(len(result)):
            result[n] = result[n] + scalars[(pairs * span + pairs) * powers + n] * parity


def hermite_lattice(counts: Sequence[int], g: Buffer, c: Buffer, one: Scalar) -> list[Scalar]:
    """The lattice of H_m(g, C) over a ring of Python objects whose unit is ``one``."""
    lattice = [one] * lattice_size(counts)
    fill(lattice, g, c, counts)
    return lattice
