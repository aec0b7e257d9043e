"""The algorithms, written once for every ring.

    H_m(g, C) = ∂_u^m exp(½ uᵀC u + gᵀu) at u = 0

The loops here only add, multiply, and scale by an integer. Python runs them as they stand on
integer polynomials, balls, finite fields, SymPy expressions and lines of source code; numba
compiles the same text for doubles, double-doubles and vectors of either. So all buffers are flat
and come from the caller, and ``+x`` reads an element where a loop goes on to add to it.

A lattice holds H_m for 0 ≤ m ≤ counts, the first index running fastest.
"""

from typing import Any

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
    the last receives the result, and ``index`` is K zeros. The lattice may come in several pieces.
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
            reached = degree + (m if m else counts[k])  # The first step clears the older sum.
            for term in range(sizes[min(reached, top)] - 1, -1, -1):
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
    spacing: int,
    recent: Buffer,
    g: Buffer,
    c: Buffer,
    forms: Buffer,
    counts: Buffer,
    lowest: Buffer,
    factors: Buffer,
    n: Buffer,
    strides: Buffer,
    lower: Buffer,
    sizes: Buffer,
    start: int,
    stop: int,
) -> None:
    """Add weight(n) · H_(n,n)(g + L t, C), a polynomial in t, to ``sums`` for lowest ≤ n ≤ counts.

    Mode k has the variables 2k and 2k + 1, which are partners. The weight is a product of
    ``factors``, listed as for `weigh`. Each n adds ``spacing`` further along than the last, so 0
    gives one sum. ``forms`` holds L by rows, and ``lower`` and ``sizes`` describe the monomials.

    The recurrence of `fill` closes on a band about the diagonal N = (n, n) (De Prins, Yao, Apte and
    Miatto, arXiv:2303.08879). With the pivot a, a variable of the last mode that has photons, each
    point n of the lattice holds

        U_l = H_(N − e_l) for each l,    then W_l = H_(N − e_a − e_l) for each l,    then D = H_N.

    Each is some H_(m + e_i), and comes from H_m and the row of all H_(m − e_j). A prime marks the
    point with one photon fewer in the mode of l:

        entry    i               H_m      row
        U_l      partner of l    D′       U′
        W_l      partner of l    U′_a     W′
        D        a               U_a      W

    A call serves the points from ``start`` up to ``stop``. ``recent`` holds the last few, and the
    caller sets D of the first. ``n`` is room for a number for each mode.
    """
    modes = len(counts)
    variables = 2 * modes
    width = len(forms) // max(variables, 1)
    top = len(sizes) - 1
    terms = sizes[top]
    w_row = variables * terms  # Where W and D stand in a point's block.
    diagonal = 2 * w_row
    block = diagonal + terms
    kept = len(recent) // block
    for point in range(start, stop):
        here = point % kept * block
        photons = pivot = 0
        wanted = True
        for k in range(modes):
            n[k] = point // strides[k] % (counts[k] + 1)
            photons += n[k]
            wanted = wanted and n[k] >= lowest[k]
            if n[k]:
                pivot = 2 * k
        for entry in range(2 * variables + 1 if photons else 0):
            target = here + entry * terms
            lacks_pivot = entry >= variables  # Whether m has a photon fewer in the variable a.
            if entry == 2 * variables:
                i, primed_mode, degree = pivot, -1, 2 * photons
                base, row = here + pivot * terms, here + w_row
            else:
                lowered = entry - variables if lacks_pivot else entry
                i, primed_mode = lowered ^ 1, lowered // 2
                if n[primed_mode] < (2 if lacks_pivot and lowered == pivot else 1):
                    continue  # The entry has a negative index, and nothing reads it.
                primed = (point - strides[primed_mode]) % kept * block
                if lacks_pivot:
                    degree, base, row = 2 * photons - 2, primed + pivot * terms, primed + w_row
                else:
                    degree, base, row = 2 * photons - 1, primed + diagonal, primed
                if lacks_pivot and i == pivot:  # W at the pivot's partner is D′.
                    for term in range(sizes[min(degree, top)]):
                        recent[target + term] = +recent[primed + diagonal + term]
                    continue
            # (g_i + (L t)_i) H_m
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
            # Σ_j m_j C_ij H_(m − e_j)
            for j in range(variables):
                mode = j // 2
                m_j = n[mode]
                if mode == primed_mode:
                    m_j -= 1
                if lacks_pivot and j == pivot:
                    m_j -= 1
                if m_j > 0:
                    edge = c[i * variables + j] * m_j
                    source = row + j * terms
                    for term in range(sizes[min(degree - 2, top)]):
                        recent[target + term] = recent[target + term] + edge * recent[source + term]
        if not wanted:
            continue
        for term in range(sizes[min(2 * photons, top)]):
            value = +recent[here + diagonal + term]
            first = 0
            for k in range(modes):
                value = value * factors[first + n[k]]
                first += counts[k] + 1
            sums[point * spacing + term] = sums[point * spacing + term] + value


def resolvent(
    logarithm: Buffer,
    recent: Buffer,
    rows: Buffer,
    variables: int,
    side: int,
    counter_of: Buffer,
    photons: Buffer,
    strides: Buffer,
    start: int,
    stop: int,
) -> None:
    """The series of log F in s, for counters that each watch several modes.

    Counter K acts as D_K = Σ ∂_2k ∂_(2k+1) over its modes k. Let S exchange each variable with its
    partner, times the s_K of its counter. With G = [g, L] and t̂ = (1, t),

        F = exp(Σ s_K D_K) exp(½ uᵀC u + (G t̂)ᵀu) = det(I − C S)^(−1/2) exp(½ t̂ᵀGᵀ S Y G t̂)

    at u = 0, where Y = (I − C S)⁻¹. The square matrices Z = [C; Gᵀ] S Y [I, G] of this ``side``
    obey a recurrence, since Y = I + C S Y. At sᵐ, with the upper left block Z₁ and the lower right
    block Z₂, 2|m| log F has the coefficient tr Z₁ + |m| t̂ᵀZ₂ t̂. ``logarithm`` receives that
    quadratic form in t̂ for each point m from ``start`` up to ``stop``.

    ``rows`` holds [C; Gᵀ], and ``photons`` each point's m. ``recent`` holds the last few Z, and the
    caller sets the first to [I, G].
    """
    counters, width, block = len(strides), side - variables, side * side
    kept = len(recent) // block
    zero = rows[0] * 0
    for point in range(max(start, 1), stop):
        here = point % kept * block
        for entry in range(block):
            recent[here + entry] = zero
        for v in range(variables):
            if photons[point * counters + counter_of[v]] == 0:
                continue
            partner_row = (point - strides[counter_of[v]]) % kept * block + (v ^ 1) * side
            for i in range(side):
                weight, row = +rows[i * variables + v], here + i * side
                for j in range(side):
                    recent[row + j] = recent[row + j] + weight * recent[partner_row + j]
        total = 0
        for k in range(counters):
            total += photons[point * counters + k]
        form = point * width * width
        for a in range(width):
            for b in range(width):
                corner = here + (variables + a) * side + variables + b
                logarithm[form + a * width + b] = recent[corner] * total
        for v in range(variables):
            logarithm[form] = logarithm[form] + recent[here + v * side + v]


def exponentiate(
    series: Buffer,
    logarithm: Buffer,
    part: Buffer,
    inverses: Buffer,
    photons: Buffer,
    counters: int,
    lower: Buffer,
    sizes: Buffer,
    start: int,
    stop: int,
) -> None:
    """F from the `resolvent`'s ``logarithm`` E, by 2|n| F_n = Σ E_m F_(n−m) over 0 < m ≤ n.

    ``series`` holds a polynomial in t for each point, and the caller sets the first. ``part`` is
    room for one more. ``inverses`` lists 1/2|n| from |n| = 1. For each entry (a, b) of a form,
    ``lower`` gives the position of each monomial divided by t̂_a t̂_b, or −1.
    """
    top = len(sizes) - 1
    terms = sizes[top]
    entries = len(lower) // terms
    zero = inverses[0] * 0
    for point in range(max(start, 1), stop):
        total = 0
        for k in range(counters):
            total += photons[point * counters + k]
        here, length = point * terms, sizes[min(2 * total, top)]
        for step in range(point, 0, -1):
            inside, left = True, total
            for k in range(counters):
                inside = inside and photons[step * counters + k] <= photons[point * counters + k]
                left -= photons[step * counters + k]
            if not inside:
                continue
            before, reached = (point - step) * terms, sizes[min(2 * left + 2, top)]
            for term in range(reached):
                part[term] = zero
            for entry in range(entries):
                weight = +logarithm[step * entries + entry]
                for term in range(reached):
                    below = lower[entry * terms + term]
                    if below >= 0:
                        part[term] = part[term] + weight * series[before + below]
            for term in range(reached):
                series[here + term] = series[here + term] + part[term]
        for term in range(length):
            series[here + term] = series[here + term] * inverses[total - 1]


def fold(sums: Buffer, values: Buffer) -> None:
    """Add each run of ``values``, as long as ``sums``, to ``sums``."""
    for place in range(len(values)):
        sums[place % len(sums)] = sums[place % len(sums)] + values[place]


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
            if not inside:
                continue
            for m in range(row - powers[term * axes]):
                product[target + m] = product[target + m] + polynomial[term] * series[start + m]


def sieve(
    result: Buffer, matrices: Buffer, scalars: Buffer, pairs: int, minus: int, start: int, stop: int
) -> None:
    """Add 2^(pairs−1) times the loop hafnian of 2·pairs rows, as a polynomial in t, to ``result``.

    Differentiating by a pair (a, b), marked with x where x² = 0, changes C_jk by
    x (C_ja C_bk + C_jb C_ak) and multiplies the whole by 1 + x (C_ab + g_a g_b). Putting x = ±η
    for each pair and summing over the signs leaves, at η^pairs, the term that holds every mark.
    The signs form a binary tree whose matrices shrink with depth, so the cost is about 2^pairs.

    Each level of the tree has an upper triangular matrix of series in η, and a scalar series in η
    and t. Rows 0 and 1 of a matrix hold the loop weights g = row 0 + t · row 1. The caller sets
    level 0 and zeroes the rest. ``minus`` is −1, or 1 to bound the terms' absolute sum. A call
    serves the leaves from ``start`` up to ``stop``, of 2^(pairs−1).
    """
    side = 2 * pairs + 2
    span = pairs + 1
    powers = 2 * pairs + 1
    for leaf in range(start, stop):
        parity = 1
        for level in range(pairs):
            height = pairs - 1 - level
            goes_right = leaf // 2**height % 2
            sign = minus if goes_right else 1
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
            least_order = 0 if height else pairs  # A leaf needs only its term in η^pairs.
            for e in range(least_order, span):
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
