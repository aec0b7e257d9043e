"""The mean of a normally ordered polynomial times a Gaussian, and its derivatives.

    ⟨: x^m exp(½ xᵀM x + vᵀx) :⟩ = Z · H_m(g, C)

Here x = (a†, a) for each mode in turn, with the counted modes first. Their powers are always
equal in pairs, so H is needed only on a band about the diagonal (De Prins, Yao, Apte and Miatto,
arXiv:2303.08879), whose entries are the first and second derivatives of H by g. The powers of the
other variables form a whole lattice, which is the innermost index of the band: its lanes.
"""

from .. import recurrence
from ..arguments import Array
from .jit import compiled
from .pointers import flat
from .tapes import reciprocal, size

fill = compiled(recurrence.fill)


@compiled
def solve(
    system: Array, n: int, slots: Array, covariance: Array, mean: Array, matrix: Array
) -> complex:
    """Bring the n rows [I − ΣM | Σ | μ] to [· | C | (I − ΣM)⁻¹μ], and return the determinant.

    ``covariance``, ``mean`` and ``matrix`` hold the slots of Σ, μ and M. Slot 0 is zero.
    """
    width = 2 * n + 1
    for i in range(n):
        row = flat(system, i * width)
        for j in range(n):
            row[j], row[n + j] = 0j, slots[covariance[i * n + j]]
        row[i], row[2 * n] = 1 + 0j, slots[mean[i]]
    for k in range(n):
        for j in range(n):
            for i in range(n if matrix[k * n + j] else 0):
                system[i * width + j] -= system[i * width + n + k] * slots[matrix[k * n + j]]
    determinant = 1 + 0j
    for k in range(n):
        top = pivot = flat(system, k * width)
        sign = 1
        for i in range(k + 1, n):
            if size(system[i * width + k]) > size(pivot[k]):
                pivot, sign = flat(system, i * width), -1
        determinant *= pivot[k] * sign
        scale = reciprocal(pivot[k])
        for j in range(k, width):
            entry = pivot[j]
            pivot[j] = top[j]
            top[j] = entry * scale
        for i in range(n):
            row = flat(system, i * width)
            factor = row[k]
            for j in range(k + 1, width if i != k else 0):
                row[j] -= factor * top[j]
    return determinant


@compiled
def _couple(target: Array, source: Array, c: Array, tops: Array, lanes: int) -> None:
    """Add Σ_j m_j c_j source[m − e_j] to target[m], for the first so many ``lanes``."""
    j, stride = 0, 1
    while stride < lanes:
        span = stride * (tops[j] + 1)
        for power in range(1, tops[j] + 1):
            weight = c[j] * power
            if stride > lanes // span:  # The longer of the two loops goes inside.
                for start in range(power * stride, lanes, span):
                    for lane in range(start, start + stride):
                        target[lane] += weight * source[lane - stride]
            else:
                for start in range(power * stride, (power + 1) * stride):
                    for lane in range(start, lanes, span):
                        target[lane] += weight * source[lane - stride]
        j, stride = j + 1, span


@compiled
def fill_band(
    band: Array,
    g: Array,
    c: Array,
    counts: Array,
    modes: int,
    tops: Array,
    lanes: int,
    whole: bool,
    n: Array,
) -> None:
    """Fill band[point, r, i, lane] = ∂_r ∂_i H_(n, n, m) / n! for all n ≤ counts and m ≤ tops.

    The derivatives are by the g of so many counted ``modes``, and the last value of r or i means
    none. Since the power (n, n) is x_i x_ī times an earlier one, each entry follows from a row of
    that earlier point by Wick's theorem:

        ⟨x_ī f⟩ = g_ī ⟨f⟩ + Σ_l C_īl ⟨∂_l f⟩

    H itself needs only two rows r of each point; the rest are filled if ``whole``. ``n`` is
    scratch.
    """
    none, variables = 2 * modes, len(tops)
    row = (none + 1) * lanes
    block = (none + 1) * row
    last = none * lanes
    for entry in range(block - lanes):
        band[entry] = 0j
    band[block - lanes] = 1 + 0j
    fill(flat(band, block - lanes), g, c, tops)
    points, pivot, powers = 1, 0, flat(tops, 0)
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
        for k in range(modes):  # Both derivatives by the mode k come from the same row.
            i = 2 * k
            before = flat(band, (point - stride if n[k] else point) * block)
            stride *= counts[k] + 1
            first, second = flat(c, (i + 1) * variables), flat(c, i * variables)
            for turn in range(i + 3 if whole else 2):
                r = none if turn == 0 else turn - 1 if whole else pivot
                target, source = flat(here, r * row + i * lanes), flat(before, r * row)
                present = n[k] > 0 and (r == none or n[r >> 1] > 0)
                follows = present and (r >> 1 != k or n[k] > 1)
                for lane in range(lanes):
                    one = other = 0j
                    if follows:
                        entry = source[last + lane]
                        one, other = g[i + 1] * entry, g[i] * entry
                        for j in range(none):
                            entry = source[j * lanes + lane]
                            one += first[j] * entry
                            other += second[j] * entry
                    if present and r == i + 1:
                        one += before[block - lanes + lane]
                    if present and r == i:
                        other += before[block - lanes + lane]
                    target[lane], target[lanes + lane] = one, other
                if follows and lanes > 1:
                    _couple(target, flat(source, last), first, powers, lanes)
                    _couple(flat(target, lanes), flat(source, last), second, powers, lanes)
                for lane in range(lanes if r < i or r == none else 0):
                    here[i * row + r * lanes + lane] = target[lane]
                    here[(i + 1) * row + r * lanes + lane] = target[lanes + lane]
        target, source = flat(here, block - lanes), flat(here, pivot * row)
        weights, share = flat(c, pivot * variables), reciprocal(complex(n[pivot >> 1]))
        for lane in range(lanes):
            total = g[pivot] * source[last + lane]
            for j in range(none):
                total += weights[j] * source[j * lanes + lane]
            target[lane] = total
        _couple(target, flat(source, last), weights, powers, lanes)
        for lane in range(lanes):
            target[lane] *= share


@compiled
def add_derivatives(
    jets: Array, weight: complex, point: Array, lane: int, none: int, tops: Array, scratch: Array
) -> None:
    """Add weight · ∂_r ∂_i H to jets[r, i] for r ≤ i, where the last index means no derivative.

    H is in one ``lane`` of a ``point`` of a band, whose own index for no derivative is ``none``.
    """
    side = len(tops) + 1
    factors, steps = scratch, flat(scratch, side)  # ∂_r H_m = m_r H_(m − e_r) within the lanes.
    lanes = 1
    for r in range(side):
        factors[r], steps[r] = 1, 0
        if none <= r < side - 1:
            factors[r], steps[r] = lane // lanes % (tops[r] + 1) if tops[r] else 0, lanes
            lanes *= tops[r] + 1
    for r in range(side):
        for i in range(r, side if factors[r] else 0):
            times = factors[r] * (factors[i] - (i == r and steps[r] > 0))
            if times:
                entry = (min(r, none) * (none + 1) + min(i, none)) * lanes + lane
                jets[r * side + i] += weight * times * point[entry - steps[r] - steps[i]]


@compiled
def chain(
    adjoints: Array, matrix: Array, vector: Array, n: int, jets: Array, frame: Array, of_z: complex
) -> None:
    """Add the derivatives of Z·H by a symmetric matrix X and a vector x to their slots' adjoints.

    ``frame`` holds B, E, y and then scratch, for which dC = Bᵀ dX B, dg = Bᵀ(dx + dX y) and
    d log Z = yᵀdx + ½ tr (E + y yᵀ) dX. ``jets`` holds Z times the derivatives of H, and ``of_z``
    is the derivative by log Z.
    """
    b, e, y = frame, flat(frame, n * n), flat(frame, 2 * n * n)
    pulled, side = flat(y, n), n + 1
    for i in range(n):
        row = flat(pulled, i * side)
        for j in range(side):
            total = 0j
            for k in range(n):
                total += b[i * n + k] * jets[j * side + k]
            row[j] = total
        slope = row[n] + of_z * y[i]
        adjoints[vector[i]] += slope
        for j in range(i + 1):
            if matrix[i * n + j]:
                total = slope * y[j] + y[i] * pulled[j * side + n] + of_z * e[i * n + j]
                for k in range(n):
                    total += row[k] * b[j * n + k]
                adjoints[matrix[i * n + j]] += total * 0.5 if i == j else total
