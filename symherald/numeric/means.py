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
from .tapes import reciprocal, size

fill = compiled(recurrence.fill)


@compiled
def solve(system: Array, slots: Array, covariance: Array, mean: Array, matrix: Array) -> complex:
    """Bring [I − ΣM | Σ | μ] to [· | C | (I − ΣM)⁻¹μ], and return the determinant.

    ``covariance``, ``mean`` and ``matrix`` hold the slots of Σ, μ and M. Slot 0 is zero.
    """
    n = len(mean)
    for i in range(n):
        for j in range(n):
            system[i, j] = 0j
            system[i, n + j] = slots[covariance[i, j]]
        system[i, i] = 1 + 0j
        system[i, 2 * n] = slots[mean[i]]
    for k in range(n):
        for j in range(n):
            if matrix[k, j]:
                for i in range(n):
                    system[i, j] -= system[i, n + k] * slots[matrix[k, j]]
    determinant = 1 + 0j
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if size(system[i, k]) > size(system[pivot, k]):
                pivot = i
        determinant *= system[pivot, k] if pivot == k else -system[pivot, k]
        scale = reciprocal(system[pivot, k])
        for j in range(k, 2 * n + 1):
            entry = system[pivot, j]
            system[pivot, j] = system[k, j]
            system[k, j] = entry * scale
        for i in range(n):
            factor = system[i, k]
            if i != k:
                for j in range(k + 1, 2 * n + 1):
                    system[i, j] -= factor * system[k, j]
    return determinant


@compiled
def _couple(band: Array, target: int, source: int, c: Array, row: int, tops: Array) -> None:
    """Add Σ_j m_j C_ij H_(m − e_j) over the variables of the lanes; C_i starts at c[row]."""
    lanes = 1
    for top in tops:
        lanes *= top + 1
    stride = 1
    for j in range(len(tops)):
        lane = 0
        while tops[j] and lane < lanes:
            lane += stride
            for power in range(1, tops[j] + 1):
                weight = c[row + j] * power
                for _ in range(stride):
                    band[target + lane] += weight * band[source + lane - stride]
                    lane += 1
        stride *= tops[j] + 1


@compiled
def fill_band(
    band: Array, g: Array, c: Array, counts: Array, tops: Array, lanes: int, whole: bool, n: Array
) -> None:
    """Fill band[point, r, i, lane] = ∂_r ∂_i H_(n, n, m) / n! for all n ≤ counts and m ≤ tops.

    The derivatives are by g, and the last value of r or i means none. Since the power (n, n) is
    x_i x_ī times the one before it, each entry follows from a row of an earlier point by

        ⟨x_ī f⟩ = g_ī ⟨f⟩ + Σ_l C_īl ⟨∂_l f⟩

    H itself needs only two rows r of each point; the rest are filled if ``whole``. ``n`` is
    scratch.
    """
    none, variables = 2 * len(counts), len(g)
    row = (none + 1) * lanes
    block = (none + 1) * row
    last = none * lanes
    for entry in range(block):
        band[entry] = 0j
    band[block - lanes] = 1 + 0j
    fill(band[block - lanes : block], g, c, tops)
    points = 1
    for k in range(len(counts)):
        points *= counts[k] + 1
        n[k] = 0
    pivot = 0
    for point in range(1, points):
        for k in range(len(counts)):
            if n[k] < counts[k]:
                n[k] += 1
                pivot = max(pivot, 2 * k)
                break
            n[k] = 0
        here = point * block
        before = here - block
        for i in range(none):
            partner = i ^ 1
            weights = partner * variables
            for turn in range(i + 2 if whole else 2):
                r = none if turn == 0 else turn - 1 if whole else pivot
                target, mirror = here + r * row + i * lanes, here + i * row + r * lanes
                source = before + r * row
                present = n[i >> 1] > 0 and (r == none or n[r >> 1] > 0)
                follows = present and (r >> 1 != i >> 1 or n[i >> 1] > 1)
                for lane in range(lanes):
                    total = 0j
                    if follows:
                        total = g[partner] * band[source + last + lane]
                        for j in range(none):
                            total += c[weights + j] * band[source + j * lanes + lane]
                    if present and r == partner:
                        total += band[before + block - lanes + lane]
                    band[target + lane] = band[mirror + lane] = total
                if follows and lanes > 1:
                    _couple(band, target, source + last, c, weights, tops)
                    for lane in range(lanes):
                        band[mirror + lane] = band[target + lane]
            if i & 1:
                before = here - (here - before) * (counts[i >> 1] + 1)
        target, source = here + block - lanes, here + pivot * row
        for lane in range(lanes):
            total = g[pivot] * band[source + last + lane]
            for j in range(none):
                total += c[pivot * variables + j] * band[source + j * lanes + lane]
            band[target + lane] = total
        if lanes > 1:
            _couple(band, target, source + last, c, pivot * variables, tops)
        share = reciprocal(n[pivot >> 1] + 0j)
        for lane in range(lanes):
            band[target + lane] *= share


@compiled
def add_derivatives(
    jets: Array,
    weight: complex,
    band: Array,
    start: int,
    lane: int,
    none: int,
    tops: Array,
    scratch: Array,
) -> None:
    """Add weight · ∂_r ∂_i H to jets[r, i] for r ≤ i, where the last index means no derivative.

    H is in ``lane`` of the point that begins at band[start].
    """
    variables = len(tops)
    lanes = 1
    for r in range(variables + 1):  # The factor, the step back and the band's index for each ∂_r.
        scratch[0, r], scratch[1, r], scratch[2, r] = 1, 0, min(r, none)
        if none <= r < variables:
            scratch[0, r] = lane // lanes % (tops[r] + 1) if tops[r] else 0
            scratch[1, r] = lanes
            lanes *= tops[r] + 1
    for r in range(variables + 1):
        for i in range(r, variables + 1 if scratch[0, r] else 0):
            times = scratch[0, r] * (scratch[0, i] - (i == r and scratch[1, r] > 0))
            if times:
                entry = (scratch[2, r] * (none + 1) + scratch[2, i]) * lanes + lane
                jets[r, i] += weight * times * band[start + entry - scratch[1, r] - scratch[1, i]]


@compiled
def chain(
    adjoints: Array, matrix: Array, vector: Array, jets: Array, frame: Array, of_z: complex
) -> None:
    """Add the derivatives of Z·H by a symmetric matrix X and a vector x to their slots' adjoints.

    ``frame`` holds B, E, scratch, and y as a first row, for which dC = Bᵀ dX B,
    dg = Bᵀ(dx + dX y) and d log Z = yᵀdx + ½ tr (E + y yᵀ) dX. ``jets`` holds Z times the
    derivatives of H, and ``of_z`` is the derivative by log Z.
    """
    n = len(vector)
    for i in range(n):
        for j in range(n + 1):
            total = 0j
            for k in range(n):
                total += frame[0, i, k] * jets[k, j]
            frame[2, i, j] = total
    for i in range(n):
        y, pulled = frame[3, 0, i], frame[2, i, n]
        adjoints[vector[i]] += pulled + of_z * y
        for j in range(i + 1):
            if matrix[i, j]:
                total = (pulled + of_z * y) * frame[3, 0, j] + y * frame[2, j, n]
                total += of_z * frame[1, i, j]
                for k in range(n):
                    total += frame[2, i, k] * frame[0, j, k]
                adjoints[matrix[i, j]] += total * 0.5 if i == j else total
