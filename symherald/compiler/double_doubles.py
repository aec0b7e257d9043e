"""The functions of a double-double: a complex number of about 32 digits, in one lane of `packed`.

An array of `packed.WIDE` holds such numbers when it is read through `pointers.as_pointers`. This
module stands in for `math`: its functions of those names take real arguments, and are NaN outside
their domains.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite.ir import IntType, IRBuilder, Value
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic, overload, overload_attribute, overload_method

from .jit import compiled
from .packed import IM, MINUS_IM, RE, Lowered, Packed, Values, pick, rearranged, vector

Wide = Any
"""A double-double in compiled code."""

ROUNDING = 2.0**-104
"""The error of a sum or product, relative to its operands."""

inf, nan = math.inf, math.nan

_WIDE = Packed(halves=2, lanes=1)
_LOG_2 = 0.6931471805599453, 2.3190468138462996e-17, 5.707708438416212e-34
_HALF_PI = 1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33
_LARGEST_ARGUMENT = 1e12
_HALVINGS, _TAYLOR_TERMS = 6, 13


def _of_halves(result: types.Type, make: Callable[[IRBuilder, Values], Value]) -> Any:
    """A function of any number, which ``make`` is handed as the halves of a double-double."""

    def generate(context: BaseContext, builder: IRBuilder, _: Signature, values: Values) -> Value:
        return make(builder, cgutils.unpack_tuple(builder, values[0]))

    @intrinsic
    def function(_: object, z: types.Type) -> Lowered:
        return result(_WIDE), generate

    return function


def _high_half(builder: IRBuilder, z: Values) -> Value:
    parts = [builder.extract_element(z[0], IntType(32)(part)) for part in (RE, IM)]
    return cgutils.make_anonymous_struct(builder, parts)


def _real_part(builder: IRBuilder, z: Values) -> Value:
    zeros = vector(2)([0.0, 0.0])
    return cgutils.pack_array(builder, [pick(builder, half, zeros, [RE, 2]) for half in z])


def _conjugated(builder: IRBuilder, z: Values) -> Value:
    return cgutils.pack_array(builder, rearranged(builder, z, RE, MINUS_IM))


widened = _of_halves(_WIDE, cgutils.pack_array)
nearest = _of_halves(types.complex128, _high_half)
_real, _conjugate = _of_halves(_WIDE, _real_part), _of_halves(_WIDE, _conjugated)

# Each takes the types, and returns the function to compile, or None if they are not ours.
overload_attribute(Packed, "real")(lambda z: lambda z: _real(z))
overload_method(Packed, "conjugate")(lambda z: lambda z: _conjugate(z))
overload(operator.neg)(lambda z: (lambda z: 0 - z) if z == _WIDE else None)
overload(operator.eq)(lambda z, w: (lambda z, w: nearest(z - w) == 0) if z == _WIDE else None)
overload(operator.truediv)(
    lambda z, w: (lambda z, w: z * reciprocal(widened(w))) if _WIDE in (z, w) else None
)


@compiled
def reciprocal(z: Wide) -> Wide:
    """1/z. Like the inverse functions below, it takes a step of Newton's method from doubles."""
    high = nearest(z)
    guess = 1 / high if high != 0 else complex(nan)
    return guess + guess * (1 - z * guess)


@compiled
def _expm1(z: Wide) -> Wide:
    """exp(z) − 1 for |z| < 1: a Taylor series at z/64, and then the rule for a doubled argument."""
    small, total, factorial = z * 0.5**_HALVINGS, widened(1.0), 1.0
    for k in range(_TAYLOR_TERMS, 1, -1):
        factorial *= k
        total = total * small + factorial
    excess = total * small / factorial
    for _ in range(_HALVINGS):
        excess *= excess + 2
    return excess


@compiled
def exponential(z: Wide) -> Wide:
    """exp(z), for a complex z."""
    high = nearest(z)
    if not abs(high.real) + abs(high.imag) < _LARGEST_ARGUMENT:
        return widened(nan)
    doublings, quarters = round(high.real / _LOG_2[0]), round(high.imag / _HALF_PI[0])
    for k in range(3):
        z -= widened(doublings) * _LOG_2[k] + widened(1j * quarters) * _HALF_PI[k]
    turn = (1 + 0j, 1j, -1 + 0j, -1j)[quarters % 4]
    return (1 + _expm1(z)) * (turn * 2.0 ** float(doublings))


@compiled
def cos(x: Wide) -> Wide:
    return exponential(x * 1j).real


@compiled
def sin(x: Wide) -> Wide:
    return (exponential(x * 1j) * -1j).real


@compiled
def cosh(x: Wide) -> Wide:
    power = exponential(x)
    return (power + 1 / power) * 0.5


@compiled
def sinh(x: Wide) -> Wide:
    if abs(nearest(x).real) < 1:
        excess = _expm1(x)
        return (excess + excess / (1 + excess)) * 0.5
    power = exponential(x)
    return (power - 1 / power) * 0.5


@compiled
def sqrt(x: Wide) -> Wide:
    guess = widened(math.sqrt(nearest(x).real))
    return guess if x == 0 else guess + (x - guess * guess) / (2 * guess)


@compiled
def log(x: Wide) -> Wide:
    guess = widened(math.log(nearest(x).real))
    excess = x * exponential(-guess) - 1
    return guess + excess - excess * excess * 0.5


@compiled
def asinh(x: Wide) -> Wide:
    guess = widened(math.asinh(nearest(x).real))
    return guess + (x - sinh(guess)) / cosh(guess)


@compiled
def atan2(y: Wide, x: Wide) -> Wide:
    guess = widened(math.atan2(nearest(y).real, nearest(x).real))
    rest = nearest((x + y * 1j) * exponential(guess * -1j))
    return guess + rest.imag / rest.real


@compiled
def pow(x: Wide, y: Wide) -> Wide:
    base, exponent = nearest(x).real, nearest(y).real
    if base < 0:  # Only a whole exponent gives a real number.
        sign = math.pow(-1.0, exponent) if y == exponent else nan
        return exponential(y * log(-x)) * sign
    return exponential(y * log(x)) if base else widened(math.pow(base, exponent))
