"""Running a tape of scalar operations, forwards for values and backwards for derivatives.

Row i of ``steps`` is (operation, a, b), and writes slot i from slots a and b. The slots are
complex, but the elementary functions other than `EXP` read only a real part. The arrays are
flat. The adjoint of a slot z is the number w for which the real result changes by Re(w dz).

`extended_precision` runs this text on double-doubles and on balls, with some globals swapped.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arguments import Array
from ..compiler.jit import compiled
from ..numeric.rotations import best_angle

ROUNDING = 2.0**-52
"""The unit of the rounding errors."""

MULTIPLY, ADD, SUBTRACT, CONJUGATE, REAL, COPY, SIGN = range(7)
PEAK = 7
"""The φ that maximises Re Σ_d z_d exp(i d φ), where z_1, z_2, … are the slots a to b.

It has no derivative, since the maximum does not change with it to first order.
"""
EXP, COS, SIN, COSH, SINH = range(8, 13)
ASINH, ATAN2, RECIPROCAL, LOG, SQRT, POWER = range(13, 19)
GIVEN = 19
"""A slot that is filled from outside."""


class Starts(NamedTuple):
    """Where each part of a tape begins, after the constants.

    The parameters, a sample of the noise and an outcome's sums are `GIVEN`. Each is followed by the
    steps that depend on it and on nothing later.
    """

    parameters: int
    state: int
    sample: int
    noisy: int
    sums: int
    figures: int
    end: int


@compiled
def nearest(z: complex) -> complex:
    """z in doubles, for decisions and for estimates of errors."""
    return z


@compiled
def real_result(z: complex) -> float:
    """The real part of z, as it is handed to the caller."""
    return nearest(z).real


@compiled
def size(z: complex) -> float:
    """Roughly |z|."""
    return abs(nearest(z).real) + abs(nearest(z).imag)


pivot_size = size
"""The same, under a name for the one use that is no estimate of an error."""


@compiled
def magnified(variance: float, z: complex) -> float:
    """variance · |z|². It is 0 for a variance of 0, even if z is infinite."""
    x, y = nearest(z).real, nearest(z).imag
    product = x * variance * x + y * variance * y
    return product if variance else 0.0


@compiled
def sign(z: complex) -> int:
    """The sign of the real part."""
    return int(nearest(z).real > 0) - int(nearest(z).real < 0)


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
        harmonics[d] = nearest(slots[first + d])
    return best_angle(harmonics)


@compiled
def _of_one_real(operation: int, x: float) -> tuple[float, float]:
    """The value and the derivative."""
    if operation == SQRT:
        root = math.sqrt(x)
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
def _of_two_reals(operation: int, x: float, y: float) -> tuple[float, float, float]:
    """The value and the two derivatives."""
    if operation == ATAN2:  # Adding 0 turns −0 into 0, which lies above the cut.
        return math.atan2(x + 0.0, y + 0.0), y / (x * x + y * y), -x / (x * x + y * y)
    power = math.pow(x, y)
    return power, y * math.pow(x, y - 1), power if power == 0 else power * math.log(x)


@compiled
def run(steps: Array, start: int, stop: int, slots: Array, slopes: Array, variances: Array) -> None:
    """Fill the slots from ``start`` to ``stop``, and their derivatives by a and b in ``slopes``.

    ``variances`` follows each slot's squared rounding error, in units of `ROUNDING`.
    """
    for i in range(start, stop):
        operation, a, b = steps[3 * i], steps[3 * i + 1], steps[3 * i + 2]
        x, y = slots[a], slots[b]
        by_x, by_y, jump = 1 + 0j, 0j, False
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
        elif operation == SIGN:
            value, by_x, jump = complex(sign(x)), 0j, True
        elif operation == PEAK:
            value, by_x = complex(peak(slots, a, b)), 0j
        elif operation in (ATAN2, POWER):
            result, first, second = _of_two_reals(operation, x.real, y.real)
            value, by_x, by_y = complex(result), complex(first), complex(second)
            jump = operation == ATAN2 and sign(y) < 0
        else:
            result, first = _of_one_real(operation, x.real)
            value, by_x = complex(result), complex(first)
        slots[i], slopes[2 * i], slopes[2 * i + 1] = value, by_x, by_y
        inherited = magnified(variances[a], by_x) + magnified(variances[b], by_y)
        variances[i] = magnified(1.0, value) + inherited
        if jump and size(x) < 4 * ROUNDING * variances[a] ** 0.5:  # x may be on the wrong side.
            variances[i] = 1 / (ROUNDING * ROUNDING)


@compiled
def reverse(steps: Array, start: int, stop: int, slopes: Array, adjoints: Array) -> None:
    """Hand the adjoints of the slots from ``start`` to ``stop`` on to their operands.

    A root of 0 has an infinite slope. Every parameter that moves its argument then gets an adjoint
    that is not finite, and `refinement` finds the derivative by that one as a limit.
    """
    for i in range(stop - 1, start - 1, -1):
        operation, adjoint = steps[3 * i], adjoints[i]
        if adjoint == 0 and operation != SQRT and operation != POWER:
            continue
        if operation == CONJUGATE:
            adjoint = adjoint.conjugate()
        elif operation == REAL:
            adjoint = complex(adjoint.real)
        by_a, by_b = slopes[2 * i], slopes[2 * i + 1]
        adjoints[steps[3 * i + 1]] += 0j if by_a == 0 else adjoint * by_a
        adjoints[steps[3 * i + 2]] += 0j if by_b == 0 else adjoint * by_b
