"""A complex number of about 32 digits, for compiled code that was written for complex doubles.

Each is the sum of a high and a low complex double. It mixes with numba's own numbers, and an array
of `packed.WIDE` holds such numbers when it is read through `as_pointers`. This module also stands
in for `math`: its functions of those names take real arguments, and are NaN outside their domains.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    overload,
    overload_attribute,
    overload_method,
    register_model,
    type_callable,
)

from .jit import compiled
from .packed import Emitter, Implementation, Packed
from .pointers import Generate
from .quads import QUAD

Wide = Any
"""A double-double in compiled code."""

ROUNDING = 2.0**-104
"""The error of a sum or product, relative to its operands."""

inf, nan = math.inf, math.nan

_Halves = list[ir.Value]
"""The high and the low half, each a vector of the real and the imaginary part."""

_PAIR = ir.VectorType(ir.DoubleType(), 2)
_INDEX = ir.IntType(32)
_WIDE_QUAD = Packed((4, QUAD))
_LOG_2 = 0.6931471805599453, 2.3190468138462996e-17, 5.707708438416212e-34
_HALF_PI = 1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33
_LARGEST_ARGUMENT = 1e12
_HALVINGS, _TAYLOR_TERMS = 6, 13


class DoubleDouble(types.Type):
    """numba's type of these numbers. A variable that also holds plain numbers gets this type."""

    def unify(self, context: object, other: types.Type) -> types.Type | None:
        return self if isinstance(other, types.Number) else None


_WIDE = DoubleDouble("SymheraldDoubleDouble")


@register_model(DoubleDouble)
class _DoubleDoubleModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: DoubleDouble) -> None:
        super().__init__(manager, kind, ir.ArrayType(_PAIR, 2))


@lower_cast(types.Number, DoubleDouble)
def _from_plain(
    context: BaseContext, builder: ir.IRBuilder, kind: types.Number, _: DoubleDouble, z: ir.Value
) -> ir.Value:
    high = _PAIR(ir.Undefined)
    plain = context.cast(builder, z, kind, types.complex128)
    for k, part in enumerate(cgutils.unpack_tuple(builder, plain)):
        high = builder.insert_element(high, part, _INDEX(k))
    return cgutils.pack_array(builder, [high, _PAIR([0.0, 0.0])])


def _pick(builder: ir.IRBuilder, first: ir.Value, second: ir.Value, *places: int) -> ir.Value:
    """A vector of those elements of two vectors, which are numbered on from one to the other."""
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, len(places))(list(places)))


def _parts(emitter: Emitter, z: _Halves, *places: int) -> _Halves:
    """The number made of these two of (re, im, −re, −im)."""
    return [_pick(emitter.builder, half, emitter.builder.fneg(half), *places) for half in z]


def _difference(emitter: Emitter, z: _Halves, w: _Halves) -> _Halves:
    return emitter.plus(z, _parts(emitter, w, 2, 3))


def _product(emitter: Emitter, z: _Halves, w: _Halves) -> _Halves:
    by_real = emitter.times(z, _parts(emitter, w, 0, 0))
    by_imaginary = emitter.times(_parts(emitter, z, 3, 0), _parts(emitter, w, 1, 1))
    return emitter.plus(by_real, by_imaginary)


def _is_mixed(z: types.Type, w: types.Type) -> bool:
    return _WIDE in (z, w) and all(isinstance(x, DoubleDouble | types.Number) for x in (z, w))


def _define(plain: object, in_place: object, operation: Callable[..., _Halves]) -> None:
    """Give an operator its meaning wherever one operand is a double-double."""

    def typing(_: object) -> Callable[[types.Type, types.Type], Signature | None]:
        return lambda z, w: _WIDE(z, w) if _is_mixed(z, w) else None

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        z, w = (
            cgutils.unpack_tuple(builder, context.cast(builder, value, kind, _WIDE))
            for value, kind in zip(values, signature.args, strict=True)
        )
        return cgutils.pack_array(builder, operation(Emitter(context, builder, 2), z, w))

    for function in plain, in_place:
        type_callable(function)(typing)
        for other in DoubleDouble, types.Number:
            lower_builtin(function, DoubleDouble, other)(generate)
        lower_builtin(function, types.Number, DoubleDouble)(generate)


_define(operator.add, operator.iadd, Emitter.plus)
_define(operator.sub, operator.isub, _difference)
_define(operator.mul, operator.imul, _product)


def _of_one(result: types.Type, make: Callable[[ir.IRBuilder, _Halves], ir.Value]) -> Any:
    """A function of any number, which ``make`` is handed as a double-double."""

    @intrinsic
    def function(_: object, z: types.Type) -> tuple[Signature, Generate]:
        def generate(
            context: BaseContext, builder: ir.IRBuilder, _: Signature, values: list[ir.Value]
        ) -> ir.Value:
            return make(builder, cgutils.unpack_tuple(builder, values[0]))

        return result(_WIDE), generate

    return function


def _high_half(builder: ir.IRBuilder, z: _Halves) -> ir.Value:
    parts = [builder.extract_element(z[0], _INDEX(k)) for k in range(2)]
    return cgutils.make_anonymous_struct(builder, parts)


def _real_part(builder: ir.IRBuilder, z: _Halves) -> ir.Value:
    return cgutils.pack_array(builder, [_pick(builder, x, _PAIR([0.0, 0.0]), 0, 2) for x in z])


def _conjugated(builder: ir.IRBuilder, z: _Halves) -> ir.Value:
    return cgutils.pack_array(builder, [_pick(builder, x, builder.fneg(x), 0, 3) for x in z])


def _four_copies(builder: ir.IRBuilder, z: _Halves) -> ir.Value:
    parts = [_pick(builder, half, half, *[k] * QUAD) for half in z for k in range(2)]
    return cgutils.pack_array(builder, parts)


widened = _of_one(_WIDE, cgutils.pack_array)
nearest = _of_one(types.complex128, _high_half)
spread = _of_one(_WIDE_QUAD, _four_copies)
_real, _conjugate = _of_one(_WIDE, _real_part), _of_one(_WIDE, _conjugated)

overload_attribute(DoubleDouble, "real")(lambda z: lambda z: _real(z))
overload_method(DoubleDouble, "conjugate")(lambda z: lambda z: _conjugate(z))
overload(operator.neg)(lambda z: (lambda z: 0 - z) if z == _WIDE else None)


@overload(operator.eq)
def _equal(z: types.Type, w: types.Type) -> Implementation:
    def equal(z: types.Type, w: types.Type) -> bool:
        return nearest(z - w) == 0

    return equal if _is_mixed(z, w) else None


@overload(operator.truediv)
def _divide(z: types.Type, w: types.Type) -> Implementation:
    def divide(z: types.Type, w: types.Type) -> Wide:
        return z * reciprocal(widened(w))

    return divide if _is_mixed(z, w) else None


@intrinsic
def as_pointers(_: object, fields: types.NamedTuple) -> tuple[Signature, Generate]:
    """A named tuple with `pointers.flat` of each array. Records become double-doubles.

    numba counts the references to every array in a tuple at each call, and none to a pointer.
    """
    kinds = [
        types.CPointer(_WIDE if isinstance(kind.dtype, types.Record) else kind.dtype)
        if isinstance(kind, types.Array)
        else kind
        for kind in fields
    ]
    result = types.NamedTuple(kinds, fields.instance_class)

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: list[ir.Value]
    ) -> ir.Value:
        items = cgutils.unpack_tuple(builder, values[0])
        for k, kind in enumerate(fields):
            if isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, items[k]).data
                items[k] = builder.bitcast(data, context.get_value_type(kinds[k]))
        return context.make_tuple(builder, result, items)

    return result(fields), generate


def _transposed(builder: ir.IRBuilder, rows: list[ir.Value]) -> list[ir.Value]:
    """Four numbers as the four parts of a quad, or the reverse."""
    even = [_pick(builder, *rows[k : k + 2], 0, 4, 2, 6) for k in (0, 2)]
    odd = [_pick(builder, *rows[k : k + 2], 1, 5, 3, 7) for k in (0, 2)]
    return [_pick(builder, *x, k, k + 1, k + 4, k + 5) for k in (0, 2) for x in (even, odd)]


def _places(builder: ir.IRBuilder, array: ir.Value, start: ir.Value) -> list[ir.Value]:
    row = ir.VectorType(ir.DoubleType(), QUAD)
    first = builder.bitcast(builder.gep(array, [start]), row.as_pointer())
    return [builder.gep(first, [_INDEX(k)]) for k in range(QUAD)]


@intrinsic
def load(_: object, array: types.CPointer, start: types.Integer) -> tuple[Signature, Generate]:
    """As `quads.load`."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: list[ir.Value]
    ) -> ir.Value:
        rows = [builder.load(place, align=8) for place in _places(builder, *values)]
        return cgutils.pack_array(builder, _transposed(builder, rows))

    return _WIDE_QUAD(array, types.intp), generate


@intrinsic
def store(
    _: object, array: types.CPointer, start: types.Integer, quad: Packed
) -> tuple[Signature, Generate]:
    """As `quads.store`."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: list[ir.Value]
    ) -> ir.Value:
        rows = _transposed(builder, cgutils.unpack_tuple(builder, values[2]))
        for row, place in zip(rows, _places(builder, *values[:2]), strict=True):
            builder.store(row, place, align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, quad), generate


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
