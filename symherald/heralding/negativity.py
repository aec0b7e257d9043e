"""The volume below zero of a Wigner function W(x, y) = Σ w_jk ⟨x|j⟩⟨y|k⟩.

The plane is cut into tiles so small that on each W is its Taylor polynomial, to rounding. That
leaves ∫ max(−p, 0) over the box [−1, 1]², for polynomials p(x, y) = Σ c_ij x^i y^j.

A box is halved until its coefficients prove that p keeps one sign there, or that it is monotonic
along one axis. So no island of the other sign is missed, however small. In a monotonic box the
integral along that axis is exact, and what is left is smooth between the points where the curve
p = 0 leaves the box. That is R. I. Saye's method for implicitly defined domains.

Only the leading ``size`` rows and columns of an array of coefficients are in use.
"""

import math

import numpy as np

from .. import limits
from ..arguments import Array
from ..compiler.jit import compiled
from ..errors import SymheraldError
from ..numeric.oscillator import hermite_table
from ..numeric.pacing import paced
from .series import extent

TERMS = 22
"""The rows and the columns of an array of coefficients."""

_PHASE = 2.0  # Radians of the fastest oscillation in half a tile; _PHASE^TERMS / TERMS! is 4e-15.
_NEGLIGIBLE = 1e-16
_BOX_TOLERANCES = 1e-14, 1e-16, 1e-18
_MOST_HALVINGS = 100
_LEAST_AREA = 0.5**_MOST_HALVINGS
_MARGIN = 1.1  # A slope that only just keeps its sign makes the quadrature converge slowly.
_SHORTEST_STEP = 2.0**-14
_ROOT_STEP = 1e-7  # The integral is stationary at a root, and Newton's next step is far smaller.

# p((x ∓ 1)/2) has the coefficients _HALVES[0 or 1] @ c.
_HALVES = np.array(
    [
        [[math.comb(j, i) * sign ** (i + j) / 2**j for j in range(TERMS)] for i in range(TERMS)]
        for sign in (-1, 1)
    ]
)
# Two Gauss rules, one after the other. The finer gives the value, and their difference its error.
_COARSE = 6
_NODES, _WEIGHTS = np.hstack([np.polynomial.legendre.leggauss(n) for n in (_COARSE, _COARSE + 2)])


def negative_volume(w: Array) -> float:
    """∫ max(−W, 0) over the plane, as a share of ∫ W, within a quarter of the tolerance."""
    half_width, taylor = _taylor_tiles(len(w))
    powers = np.arange(TERMS)
    monomial_integrals = (1 + (-1.0) ** powers) / (powers + 1)
    hermite_integrals = half_width * (monomial_integrals @ taylor.sum(axis=0))
    unit = w * (half_width**2 / (hermite_integrals @ w @ hermite_integrals))
    columns = taylor.reshape(-1, len(w))
    for tolerance in _BOX_TOLERANCES:
        tiles = paced(taylor, "integrating the negative parts")
        strips = ((columns @ (tile @ unit).T).reshape(-1, TERMS, TERMS) for tile in tiles)
        volume, error = np.sum([negative_parts(strip, tolerance) for strip in strips], axis=0)
        if error <= limits.TOLERANCE / 4:
            return float(volume)
    raise SymheraldError(
        f"the Wigner negativity is near {2 * volume:.6g}, but could not be found to "
        f"{limits.TOLERANCE:g}; sum wigner(q, p) on a grid"
    )


def _taylor_tiles(orders: int) -> tuple[float, Array]:
    """The tiles' half width h, and at [tile, d, n] the coefficient of t^d in ⟨centre + h t|n⟩."""
    half_width = _PHASE / math.sqrt(2 * (orders + TERMS))
    each_side = math.ceil(extent(orders) / (2 * half_width))
    centres = 2 * half_width * np.arange(-each_side, each_side + 1)
    term = hermite_table(centres, orders + TERMS)
    taylor = np.empty((len(centres), TERMS, orders))
    for d in range(TERMS):
        taylor[:, d] = term[:, :orders]
        # ⟨x|n⟩′ = √(n/2) ⟨x|n−1⟩ − √((n+1)/2) ⟨x|n+1⟩, so each derivative has one order fewer.
        roots = np.sqrt(np.arange(1, term.shape[1]) / 2)
        slope = -roots * term[:, 1:]
        slope[:, 1:] += roots[:-1] * term[:, :-2]
        term = slope * (half_width / (d + 1))
    return half_width, taylor[np.abs(taylor).max(axis=(1, 2)) > _NEGLIGIBLE]


def negative_parts(polynomials: Array, tolerance: float) -> tuple[float, float]:
    """The sum of the integrals and of their errors, with at most ``tolerance`` from any one box."""
    stack = np.empty((_MOST_HALVINGS + 2, TERMS, TERMS))
    sizes, areas = np.empty(len(stack), np.int64), np.empty(len(stack))
    line, cuts = np.empty(TERMS), np.empty(2 * TERMS + 2)
    return _negative_parts(polynomials, tolerance, stack, sizes, areas, line, cuts)


@compiled
def _negative_parts(
    polynomials: Array,
    tolerance: float,
    stack: Array,
    sizes: Array,
    areas: Array,
    line: Array,
    cuts: Array,
) -> tuple[float, float]:
    """Each box that waits has its coefficients, their size, and its share of the first's area."""
    volume = error = 0.0
    for polynomial in range(len(polynomials)):
        for i in range(TERMS):
            for j in range(TERMS):
                stack[0, i, j] = polynomials[polynomial, i, j]
        sizes[0], areas[0], top = TERMS, 1.0, 0
        while top >= 0:
            c, area = stack[top], areas[top]
            size, dropped = _trimmed(c, sizes[top], tolerance / (4000 * area))
            part, doubt = _whole_box(c, size, tolerance / area, line, cuts)
            error += 4 * area * dropped
            if area * doubt <= tolerance or area < _LEAST_AREA:
                volume += area * part
                error += area * doubt
                top -= 1
            else:
                _halve(c, size, stack[top + 1], line)
                sizes[top] = sizes[top + 1] = size
                areas[top] = areas[top + 1] = area / 2
                top += 1
    return volume, error


@compiled
def _trimmed(c: Array, size: int, negligible: float) -> tuple[int, float]:
    """The size without negligible rows and columns, and a bound on what they held."""
    dropped = 0.0
    while size > 2:
        edge = 0.0
        for k in range(size):
            edge += abs(c[size - 1, k]) + abs(c[k, size - 1])
        if dropped + edge > negligible:
            break
        dropped += edge
        size -= 1
    return size, dropped


@compiled
def _whole_box(
    c: Array, size: int, tolerance: float, line: Array, cuts: Array
) -> tuple[float, float]:
    """The integral over this box without halving it, and its error."""
    height = slope_x = slope_y = 0.0  # Bounds on |p| and on its two derivatives.
    for i in range(size):
        for j in range(size):
            height += abs(c[i, j])
            slope_x += i * abs(c[i, j])
            slope_y += j * abs(c[i, j])
    overshoot = height - 2 * abs(c[0, 0])  # How far p can go to the other side of zero.
    if 4 * overshoot > tolerance:
        along_x = abs(c[1, 0]) > _MARGIN * (slope_x - abs(c[1, 0]))
        along_y = abs(c[0, 1]) > _MARGIN * (slope_y - abs(c[0, 1]))
        turned = along_y and (not along_x or abs(c[0, 1]) > abs(c[1, 0]))
        if along_x or along_y:
            if turned:
                _transpose(c, size)
            result = _monotonic(c, size, line, cuts)
            if turned:
                _transpose(c, size)
            return result
    whole = 0.0
    if c[0, 0] < 0:
        for i in range(0, size, 2):
            for j in range(0, size, 2):
                whole -= 4 * c[i, j] / ((i + 1) * (j + 1))
    return (whole if whole > 0 else 0.0), (4 * overshoot if overshoot > 0 else 0.0)


@compiled
def _transpose(c: Array, size: int) -> None:
    for i in range(size):
        for j in range(i):
            c[i, j], c[j, i] = c[j, i], c[i, j]


@compiled
def _halve(c: Array, size: int, other: Array, line: Array) -> None:
    """Leave one half along x in ``c`` and one in ``other``, turned so that y is halved next."""
    for i in range(size):
        for j in range(size):
            line[j] = other[i, j] = 0.0
        for k in range(i, size):
            for j in range(size):
                line[j] += _HALVES[0, i, k] * c[k, j]
                other[i, j] += _HALVES[1, i, k] * c[k, j]
        for j in range(size):
            c[i, j] = line[j]
    _transpose(c, size)
    _transpose(other, size)


@compiled
def _monotonic(c: Array, size: int, line: Array, cuts: Array) -> tuple[float, float]:
    """The integral and its error, where p is monotonic along x."""
    cuts[0], cuts[1], count = -1.0, 1.0, np.int64(2)
    for side in range(2):
        for j in range(size):
            line[j] = 0.0
            for i in range(size - 1, -1, -1):
                line[j] = line[j] * (2 * side - 1) + c[i, j]
        count = _insert_roots(line, size, cuts, count)
    total = error = 0.0
    for piece in range(count - 1):
        middle, half = (cuts[piece + 1] + cuts[piece]) / 2, (cuts[piece + 1] - cuts[piece]) / 2
        coarse = fine = 0.0
        for node in range(len(_NODES)):
            y = middle + half * _NODES[node]
            for i in range(size):
                line[i] = 0.0
            for j in range(size - 1, -1, -1):
                for i in range(size):
                    line[i] = line[i] * y + c[i, j]
            term = half * _WEIGHTS[node] * _along_line(line, size)
            if node < _COARSE:
                coarse += term
            else:
                fine += term
        total += fine
        error += abs(fine - coarse)
    return total, error


@compiled
def _along_line(line: Array, size: int) -> float:
    """∫ max(−p, 0) from −1 to 1, for a monotonic polynomial in one variable."""
    lowest = -1.0 if line[1] > 0 else 1.0
    if _value_and_slope(line, size, lowest)[0] >= 0:
        return 0.0
    end = -lowest
    if _value_and_slope(line, size, end)[0] > 0:
        end = _root(line, size, lowest, end)
    at_lowest = at_end = 0.0
    for i in range(size - 1, -1, -1):
        at_lowest = (at_lowest + line[i] / (i + 1)) * lowest
        at_end = (at_end + line[i] / (i + 1)) * end
    return abs(at_end - at_lowest)


@compiled
def _insert_roots(line: Array, size: int, cuts: Array, count: int) -> int:
    """Add the roots within (−1, 1) to the ``count`` sorted ``cuts``, and return the new count.

    Each step is so short that the polynomial is monotonic or has no root.
    """
    curvature = 0.0
    for j in range(2, size):
        curvature += j * (j - 1) * abs(line[j])
    left, step = -1.0, 2.0
    at_left = _value_and_slope(line, size, left)[0]
    while left < 1 and count < len(cuts):
        right = left + step if left + step < 1 else 1.0
        half = (right - left) / 2
        value, slope = _value_and_slope(line, size, left + half)
        rootless = abs(value) >= half * (abs(slope) + curvature * half / 2)
        if not (rootless or abs(slope) > curvature * half or step < _SHORTEST_STEP):
            step /= 2
            continue
        at_right = _value_and_slope(line, size, right)[0]
        if (at_left < 0) != (at_right < 0):
            negative, positive = (left, right) if at_left < 0 else (right, left)
            root, place = _root(line, size, negative, positive), count
            while cuts[place - 1] > root:
                cuts[place] = cuts[place - 1]
                place -= 1
            cuts[place] = root
            count += 1
        left, at_left, step = right, at_right, 2 * step
    return count


@compiled
def _root(line: Array, size: int, negative: float, positive: float) -> float:
    """The root between points of opposite sign, by Newton's method kept inside that bracket."""
    x = (negative + positive) / 2
    for _ in range(60):
        value, slope = _value_and_slope(line, size, x)
        if value < 0:
            negative = x
        else:
            positive = x
        last, x = x, x - value / slope
        if not (x - negative) * (x - positive) <= 0:
            x = (negative + positive) / 2
        if abs(x - last) < _ROOT_STEP:
            break
    return x


@compiled
def _value_and_slope(line: Array, size: int, x: float) -> tuple[float, float]:
    value = slope = 0.0
    for i in range(size - 1, -1, -1):
        slope = slope * x + value
        value = value * x + line[i]
    return value, slope
