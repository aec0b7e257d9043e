"""The volume below zero of W(x, y) = Σ w_jk ⟨x|j⟩⟨y|k⟩.

Along x the integral is exact between the zeros of W. What is left is a smooth function of y but
for kinks where zeros meet, which adaptive quadrature closes in on.
"""

import math

import numpy as np

from ..arguments import Array
from .jit import compiled_with
from .oscillator import hermite_functions, hermite_table

_compiled = compiled_with("numeric/oscillator.py")
_PANEL_ERROR = 2e-14
_ROOT_STEP = 1e-9


def negative_volume(w: Array) -> float:
    """∫ max(−W, 0) over the plane, as a share of ∫ W."""
    orders = len(w)
    reach = math.sqrt(2 * orders + 1) + 7
    grid = np.linspace(-reach, reach, int(4 * reach * math.sqrt(2 * orders + 1)) + 2)
    table = hermite_table(grid, orders + 1)
    # Gauss-Lobatto nodes include a panel's ends, so no kink can hide beyond the last of them.
    legendre = np.polynomial.Legendre.basis(8)
    nodes = np.r_[-1, legendre.deriv().roots().real, 1]  # From NumPy 2.5, roots are complex.
    weights = 2 / (72 * legendre(nodes) ** 2)

    def integrals(left: Array, width: float) -> Array:
        y = (left[:, None] + width * (nodes + 1) / 2).ravel()
        rows = np.array(
            [_below_zero(w @ phi[:-1], grid, table) for phi in hermite_table(y, orders + 1)]
        )
        return rows.reshape(len(left), -1, 2).transpose(0, 2, 1) @ weights * (width / 2)

    left, width = grid[:-1], grid[1] - grid[0]
    whole = integrals(left, width)
    total = whole[:, 1].sum()
    volume = 0.0
    while len(left):
        width /= 2
        first, second = integrals(left, width), integrals(left + width, width)
        unsettled = np.abs(first + second - whole)[:, 0] > _PANEL_ERROR * total
        volume += (first + second)[~unsettled, 0].sum()
        left = np.r_[left[unsettled], left[unsettled] + width]
        whole = np.r_[first[unsettled], second[unsettled]]
    return float(volume / total)


@_compiled
def _value(series: Array, x: float, phi: Array) -> float:
    hermite_functions(x, phi)
    return (series * phi).sum()


@_compiled
def _zero(series: Array, a: float, b: float, at_a: float, at_b: float, phi: Array) -> float:
    """The zero between a and b, by false position with the Illinois correction."""
    for _ in range(60):
        x = b - at_b * (b - a) / (at_b - at_a)
        at_x = _value(series, x, phi)
        if at_x == 0 or abs(x - b) < _ROOT_STEP:
            return x
        a, at_a = (b, at_b) if (at_x < 0) != (at_b < 0) else (a, at_a / 2)
        b, at_b = x, at_x
    return b


@_compiled
def _integral(series: Array, x: float, phi: Array) -> float:
    """The integral of the series from −∞ to x."""
    hermite_functions(x, phi)
    before, value, total = 0.0, math.pi**0.25 * math.erfc(-x / math.sqrt(2)) / math.sqrt(2), 0.0
    for n in range(len(series)):
        total += series[n] * value
        before, value = value, (math.sqrt(n) * before - math.sqrt(2) * phi[n]) / math.sqrt(n + 1)
    return total


@_compiled
def _below_zero(coefficients: Array, grid: Array, table: Array) -> tuple[float, float]:
    """The integrals over x of the negative part of a Hermite series, and of the whole."""
    series, slope = np.append(coefficients, 0.0), np.zeros(len(coefficients) + 1)
    for n in range(len(coefficients)):
        slope[n + 1] -= math.sqrt((n + 1) / 2) * series[n]
        slope[max(n - 1, 0)] += math.sqrt(n / 2) * series[n]
    values, slopes, phi = table @ series, table @ slope, np.empty(len(series))
    volume = reached = 0.0
    for p in range(len(grid) - 1):
        a, b, at_a, at_b = grid[p], grid[p + 1], values[p], values[p + 1]
        turn, at_turn = b, at_b
        if slopes[p] * slopes[p + 1] < 0:  # Two zeros may hide around a turning point.
            turn = _zero(slope, a, b, slopes[p], slopes[p + 1], phi)
            at_turn = _value(series, turn, phi)
        for low, high, at_low, at_high in ((a, turn, at_a, at_turn), (turn, b, at_turn, at_b)):
            if (at_low < 0) != (at_high < 0):
                here = _integral(series, _zero(series, low, high, at_low, at_high, phi), phi)
                volume, reached = volume + max(reached - here, 0.0), here
    whole = _integral(series, grid[-1], phi)
    return volume + max(reached - whole, 0.0), whole
