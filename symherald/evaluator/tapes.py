"""Running a tape of scalar operations, forwards for values and backwards for derivatives.

Row i of ``steps`` is (operation, a, b), and writes slot i from slots a and b. The slots are
complex, but the elementary functions other than `EXP` read only a real part. The arrays are
flat. The adjoint of a slot z is the number w for which the real result changes by Re(w dz).
"""

import math

import numpy as np

from ..arguments import Array
from ..compiler.jit import compiled
from ..numeric.rotations import best_angle

MULTIPLY, ADD, SUBTRACT, CONJUGATE, REAL, RECIPROCAL = range(6)
EXP, LOG, SQRT, COS, SIN, COSH, SINH, ASINH, ATAN2 = range(6, 15)
PEAK = 15
"""The φ that maximises Re Σ_d z_d exp(i d φ), where z_1, z_2, … are the slots a to b.

It has no derivative, since the maximum does not change with it to first order.
"""
COPY = 16
GIVEN = 17
"""A slot that is filled from outside."""


@compiled
def size(z: complex) -> float:
    """Roughly |z|."""
    return abs(z.real) + abs(z.imag)


@compiled
def squared_size(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@compiled
def reciprocal(z: complex) -> complex:
    """1/z, which is NaN at zero."""
    scale = 1 / size(z)
    x, y = z.real * scale, z.imag * scale
    scale /= x * x + y * y
    return complex(x * scale, -y * scale)


@compiled
def exponential(z: complex) -> complex:
    length = math.exp(z.real)
    return complex(length * math.cos(z.imag), length * math.sin(z.imag))


@compiled
def peak(slots: Array, first: int, last: int) -> float:
    harmonics = np.empty(last - first + 1, np.complex128)
    for d in range(len(harmonics)):
        harmonics[d] = slots[first + d]
    return best_angle(harmonics)


@compiled
def _real_function(operation: int, x: float, floor: float) -> tuple[float, float]:
    """The value and the derivative."""
    if operation == SQRT:
        root = math.sqrt(floor if x == 0 else x)
        return root, 0.5 / root
    if operation == COS:
        return math.cos(x), -math.sin(x)
    if operation == SIN:
        return math.sin(x), math.cos(x)
    if operation == COSH:
        return math.cosh(x), math.sinh(x)
    if operation == SINH:
        return math.sinh(x), math.cosh(x)
    if operation == ASINH:
        return math.asinh(x), 1 / math.sqrt(1 + x * x)
    return math.log(x), 1 / x


@compiled
def run(
    steps: Array, start: int, stop: int, slots: Array, slopes: Array, variances: Array, floor: float
) -> None:
    """Fill the slots from ``start`` to ``stop``, and their derivatives by a and b in ``slopes``.

    ``variances`` follows each slot's squared rounding error, in units of a double's. ``floor``
    stands for 0 under a root, so that the chain rule survives a transmission of exactly 0.
    """
    for i in range(start, stop):
        operation, a, b = steps[3 * i], steps[3 * i + 1], steps[3 * i + 2]
        x, y = slots[a], slots[b]
        by_x, by_y = 1 + 0j, 0j
        if operation == MULTIPLY:
            value, by_x, by_y = x * y, y, x
        elif operation == ADD:
            value, by_y = x + y, 1 + 0j
        elif operation == SUBTRACT:
            value, by_y = x - y, -1 + 0j
        elif operation == CONJUGATE:
            value = x.conjugate()
        elif operation == REAL:
            value = complex(x.real)
        elif operation == COPY:
            value = x
        elif operation == RECIPROCAL:
            value = reciprocal(x)
            by_x = -value * value
        elif operation == EXP:
            value = by_x = exponential(x)
        elif operation == ATAN2:
            scale = reciprocal(x * x + y * y)
            value, by_x, by_y = complex(math.atan2(x.real, y.real)), y * scale, -x * scale
        elif operation == PEAK:
            value, by_x = complex(peak(slots, a, b)), 0j
        else:
            result, slope = _real_function(operation, x.real, floor)
            value, by_x = complex(result), complex(slope)
        slots[i], slopes[2 * i], slopes[2 * i + 1] = value, by_x, by_y
        of_x = squared_size(by_x) * variances[a] if variances[a] else 0.0
        variances[i] = squared_size(value) + of_x + squared_size(by_y) * variances[b]


@compiled
def reverse(steps: Array, start: int, stop: int, slopes: Array, adjoints: Array) -> None:
    """Hand the adjoints of the slots from ``start`` to ``stop`` on to their operands."""
    for i in range(stop - 1, start - 1, -1):
        adjoint = adjoints[i]
        if adjoint == 0:
            continue
        adjoints[i] = 0j
        if steps[3 * i] == CONJUGATE:
            adjoint = adjoint.conjugate()
        elif steps[3 * i] == REAL:
            adjoint = complex(adjoint.real)
        adjoints[steps[3 * i + 1]] += adjoint * slopes[2 * i]
        adjoints[steps[3 * i + 2]] += adjoint * slopes[2 * i + 1]
