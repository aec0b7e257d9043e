"""The matrix algebra of a normally ordered mean, and its chain rule.

    ⟨: x^m exp(½ xᵀM x + vᵀx) :⟩ = Z · H_m(g, C)

Here x = (a†, a) for each mode in turn, with means μ and normally ordered covariance Σ; see
`measurements.operators` for Z, g and C. Arguments named for μ, Σ, M and v hold slots of a tape.

By the state (X = Σ, x = μ) or by the operator (X = M, x = v), the changes have one form:

    dC = Bᵀ dX B        dg = Bᵀ(dx + dX y)        d log Z = yᵀdx + ½ tr (E + y yᵀ) dX

For the state B = I + M C, E = B M and y = v + M g. For the operator B = E = C and y = g.

`extended_precision` runs this text on double-doubles and on balls, with some globals swapped.
"""

from ..arguments import Array
from ..compiler.jit import compiled
from ..compiler.pointers import flat
from .tapes import pivot_size, reciprocal, size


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
            if matrix[k * n + j]:
                for i in range(n):
                    system[i * width + j] -= system[i * width + n + k] * slots[matrix[k * n + j]]
    determinant = 1 + 0j
    for k in range(n):  # Gauss–Jordan, with the largest pivot of each column.
        top = pivot = flat(system, k * width)
        sign = 1
        for i in range(k + 1, n):
            if pivot_size(system[i * width + k]) > pivot_size(pivot[k]):
                pivot, sign = flat(system, i * width), -1
        determinant *= pivot[k] * sign
        scale = reciprocal(pivot[k])
        for j in range(k, width):
            pivot[j], top[j] = top[j], pivot[j] * scale
        for i in range(n):
            if i != k:
                row, factor = flat(system, i * width), system[i * width + k]
                for j in range(k + 1, width):
                    row[j] -= factor * top[j]
    return determinant


@compiled
def shift(
    g: Array, system: Array, n: int, slots: Array, mean: Array, matrix: Array, vector: Array
) -> tuple[complex, float]:
    """After `solve`, write g. Returns ½(μᵀM g + vᵀ(μ + g)), and the summed sizes of its parts."""
    exponent, sizes = 0j, 0.0
    for i in range(n):
        solved = flat(system, i * (2 * n + 1) + n)
        total, at_mean = solved[n], slots[vector[i]]
        for j in range(n):
            if vector[j]:
                total += solved[j] * slots[vector[j]]
            if matrix[i * n + j]:
                at_mean += slots[matrix[i * n + j]] * slots[mean[j]]
        g[i] = total
        part = slots[vector[i]] * slots[mean[i]] + at_mean * total
        exponent += part * 0.5
        sizes += size(part)
    return exponent, sizes


@compiled
def state_frame(b: Array, e: Array, n: int, slots: Array, matrix: Array, c: Array) -> None:
    """Write the state's B and E."""
    for k in range(n * n):
        b[k] = e[k] = 0j
    for i in range(n):
        b[i * n + i] = 1 + 0j
        for k in range(n):
            if matrix[i * n + k]:
                for j in range(n):
                    b[i * n + j] += slots[matrix[i * n + k]] * c[k * n + j]
    for k in range(n):
        for j in range(n):
            if matrix[k * n + j]:
                for i in range(n):
                    e[i * n + j] += b[i * n + k] * slots[matrix[k * n + j]]


@compiled
def state_vector(y: Array, n: int, slots: Array, matrix: Array, vector: Array, g: Array) -> None:
    """Write the state's y."""
    for i in range(n):
        y[i] = slots[vector[i]]
        for k in range(n):
            if matrix[i * n + k]:
                y[i] += slots[matrix[i * n + k]] * g[k]


@compiled
def chain_vector(
    adjoints: Array,
    matrix: Array,
    vector: Array,
    n: int,
    b: Array,
    y: Array,
    jets: Array,
    of_z: complex,
    b_jets: Array,
) -> None:
    """Add to the adjoints of X and x what comes through dg, and through y in d log Z.

    The last column of ``jets`` holds Z ∂H, and ``of_z`` is the derivative by log Z. ``b_jets`` is
    room for B times that column.
    """
    for i in range(n):
        total = b[i * n] * jets[n]
        for k in range(1, n):
            total += b[i * n + k] * jets[k * (n + 1) + n]
        b_jets[i], slope = total, total + of_z * y[i]
        adjoints[vector[i]] += slope
        for j in range(i + 1):
            if matrix[i * n + j]:
                total = slope * y[j] + y[i] * b_jets[j]
                adjoints[matrix[i * n + j]] += total * 0.5 if i == j else total


@compiled
def chain_matrix(
    adjoints: Array,
    matrix: Array,
    n: int,
    b: Array,
    e: Array,
    jets: Array,
    of_z: complex,
    b_jets: Array,
) -> None:
    """Add the rest, which is the same for all terms of one M. ``jets`` holds their Σ Z ∂∂H."""
    for i in range(n):
        for j in range(n):
            total = b[i * n] * jets[j]
            for k in range(1, n):
                total += b[i * n + k] * jets[min(j, k) * (n + 1) + max(j, k)]
            b_jets[j] = total
        for j in range(i + 1):
            if matrix[i * n + j]:
                total = of_z * e[i * n + j]
                for k in range(n):
                    total += b_jets[k] * b[j * n + k]
                adjoints[matrix[i * n + j]] += total * 0.5 if i == j else total
