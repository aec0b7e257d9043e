"""Complex numbers that numba lacks: double-doubles, and vectors with one point in each lane.

In an array each is a NumPy record of shape (parts, lanes). The parts are (re, im) for doubles, and
(re, im, re_low, im_low) for double-doubles. Once +, − and * and assignment are defined for them,
numba compiles loops that were written for complex doubles without any change.
"""

import contextlib
import operator
from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import from_dtype
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typeconv import Conversion
from numba.core.typing import Signature
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    models,
    overload,
    register_model,
    type_callable,
)

from ..arguments import Array

LANES = 8

Implementation = Callable[..., object] | None
"""What an overload returns: the function to compile, or None if the types are not its own."""

Values = list[Value]
Lowered = tuple[Signature, Callable[[BaseContext, IRBuilder, Signature, Values], Value]]
"""What an intrinsic returns: the types to which it casts its arguments, and its LLVM."""

RE, IM, MINUS_RE, MINUS_IM = range(4)

FIRST_CODE = 2**30  # Far past what numba's counter of types reaches.
_RECORDS: list[types.Record] = []  # numba forgets a type, and so its code, if nothing holds it.


def named_record(dtype: np.dtype[np.void], code: int) -> np.dtype[np.void]:
    """``dtype``, given the same name in the machine code of every process.

    numba names a record by its code, which is otherwise its place among the types met so far.
    `dispatchers.check_hooks` finds out if that no longer holds.
    """
    record = from_dtype(dtype)
    with contextlib.suppress(AttributeError):
        record._code = FIRST_CODE + code
    _RECORDS.append(record)
    return dtype


VECTOR, WIDE, WIDE_VECTOR = (
    named_record(np.dtype([("packed", "f8", (parts, lanes))]), 1024 * parts + lanes)
    for parts, lanes in ((2, LANES), (4, 1), (4, LANES))
)


def parts_of(array: Array) -> Array:
    """A view of a packed array as doubles, of shape (length, parts, lanes)."""
    return array["packed"]


class Packed(types.Type):
    """Such a number in registers: one half for doubles, or the high and the low half.

    Each half is one vector of all the real parts and then all the imaginary ones.
    """

    def __init__(self, halves: int, lanes: int) -> None:
        self.halves, self.lanes = halves, lanes
        super().__init__(f"SymheraldPacked({halves}, {lanes})")

    def can_convert_from(self, context: object, other: types.Type) -> Conversion | None:
        """A record is loaded. A plain number, or one of a single lane, is copied to all lanes."""
        fits = in_registers(other) in (self, Packed(self.halves, 1))
        return Conversion.safe if fits or isinstance(other, types.Number) else None


@register_model(Packed)
class _PackedModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: Packed) -> None:
        super().__init__(manager, kind, ir.ArrayType(vector(2 * kind.lanes), kind.halves))


def in_registers(kind: types.Type) -> types.Type:
    """The `Packed` type of one of our records. Any other type stays as it is."""
    if isinstance(kind, types.Record) and list(kind.fields) == ["packed"]:
        parts, lanes = kind.typeof("packed").shape
        return Packed(parts // 2, lanes)
    return kind


def vector(length: int) -> ir.VectorType:
    return ir.VectorType(ir.DoubleType(), length)


def pick(builder: IRBuilder, first: Value, second: Value, places: Sequence[int]) -> Value:
    """A vector of those elements of two vectors, which are numbered on from one to the other."""
    mask = ir.VectorType(ir.IntType(32), len(places))(list(places))
    return builder.shuffle_vector(first, second, mask)


def rearranged(builder: IRBuilder, z: Values, real: int, imaginary: int) -> Values:
    """The halves of the number whose two parts are these of z, such as `RE` and `MINUS_IM`."""
    lanes = z[0].type.count // 2
    places = [part * lanes + lane for part in (real, imaginary) for lane in range(lanes)]
    return [pick(builder, half, builder.fneg(half), places) for half in z]


@lower_cast(Packed, Packed)
def _spread(_: BaseContext, builder: IRBuilder, kind: Packed, to: Packed, z: Value) -> Value:
    places = [RE] * to.lanes + [IM] * to.lanes
    halves = [pick(builder, half, half, places) for half in cgutils.unpack_tuple(builder, z)]
    return cgutils.pack_array(builder, halves)


@lower_cast(types.Number, Packed)
def _pack(
    context: BaseContext, builder: IRBuilder, kind: types.Type, to: Packed, z: Value
) -> Value:
    high = low = vector(2)([0.0, 0.0])
    plain = context.cast(builder, z, kind, types.complex128)
    for k, part in enumerate(cgutils.unpack_tuple(builder, plain)):
        high = builder.insert_element(high, part, ir.IntType(32)(k))
    one_lane = cgutils.pack_array(builder, [high, low][: to.halves])
    return context.cast(builder, one_lane, Packed(to.halves, 1), to)


@lower_cast(types.Record, Packed)
def _load(
    context: BaseContext, builder: IRBuilder, kind: types.Type, to: Packed, z: Value
) -> Value:
    own = in_registers(kind)
    address = builder.bitcast(z, context.get_value_type(own).as_pointer())
    return context.cast(builder, builder.load(address, align=8), own, to)


def _sum(builder: IRBuilder, x: Values, y: Values) -> Values:
    add, subtract = builder.fadd, builder.fsub
    if len(x) == 1:
        return [add(x[0], y[0], flags=("contract",))]
    total = add(x[0], y[0])  # Knuth's two-sum recovers the rounding error exactly.
    share = subtract(total, x[0])
    error = add(subtract(x[0], subtract(total, share)), subtract(y[0], share))
    return _normalised(builder, total, add(error, add(x[1], y[1])))


def _times(builder: IRBuilder, x: Values, y: Values) -> Values:
    """Element by element. y may lack its low half."""
    if len(x) == 1:
        return [builder.fmul(x[0], y[0], flags=("contract",))]
    kind = x[0].type
    fma = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(kind, [kind] * 3), f"llvm.fma.v{kind.count}f64"
    )
    # An fma with +0 is a product that the optimiser cannot fuse into the sum that follows.
    product = builder.call(fma, [x[0], y[0], kind([0.0] * kind.count)])
    error = builder.call(fma, [x[0], y[0], builder.fneg(product)])
    error = builder.call(fma, [x[1], y[0], error])
    if len(y) == 2:
        error = builder.call(fma, [x[0], y[1], error])
    return _normalised(builder, product, error)


def _normalised(builder: IRBuilder, high: Value, low: Value) -> Values:
    total = builder.fadd(high, low)
    return [total, builder.fsub(low, builder.fsub(total, high))]


def _difference(builder: IRBuilder, z: Values, w: Values) -> Values:
    return _sum(builder, z, [builder.fneg(half) for half in w])


def _product(builder: IRBuilder, z: Values, w: Values) -> Values:
    """Re z · w + Im z · i w."""
    real, imaginary = rearranged(builder, z, RE, RE), rearranged(builder, z, IM, IM)
    i_w = rearranged(builder, w, MINUS_IM, RE)
    return _sum(builder, _times(builder, real, w), _times(builder, imaginary, i_w))


@lower_builtin(operator.mul, Packed, types.Float)
@lower_builtin(operator.imul, Packed, types.Float)
def _scale(context: BaseContext, builder: IRBuilder, signature: Signature, values: Values) -> Value:
    """A real factor takes less than half the work of a complex one."""
    factor = context.cast(builder, values[1], types.float64, Packed(1, signature.args[0].lanes))
    z, x = (cgutils.unpack_tuple(builder, value) for value in (values[0], factor))
    return cgutils.pack_array(builder, _times(builder, z, rearranged(builder, x, RE, RE)))


def _define(plain: object, in_place: object, operation: Callable[..., Values]) -> None:
    """Give an operator its meaning wherever an operand is packed. The result has the most lanes."""

    def typing(z: types.Type, w: types.Type) -> Signature | None:
        packed = [kind for kind in map(in_registers, (z, w)) if isinstance(kind, Packed)]
        if not packed:
            return None
        result = max(packed, key=lambda kind: kind.lanes)
        scales = operation is _product and isinstance(w, types.Integer | types.Float)
        return result(result, types.float64 if scales else result)

    def generate(context: BaseContext, builder: IRBuilder, _: Signature, values: Values) -> Value:
        z, w = (cgutils.unpack_tuple(builder, value) for value in values)
        return cgutils.pack_array(builder, operation(builder, z, w))

    for function in plain, in_place:
        type_callable(function)(lambda context: typing)
        lower_builtin(function, Packed, Packed)(generate)


_define(operator.add, operator.iadd, _sum)
_define(operator.sub, operator.isub, _difference)
_define(operator.mul, operator.imul, _product)


@type_callable(operator.pos)
def _read(context: object) -> Callable[[types.Type], Signature | None]:
    """``+record`` is its value, which no later assignment changes."""

    def typing(z: types.Type) -> Signature | None:
        kind = in_registers(z)
        return kind(kind) if isinstance(kind, Packed) else None

    return typing


lower_builtin(operator.pos, Packed)(lambda context, builder, signature, values: values[0])


@intrinsic
def _store(_: object, record: types.Record, z: Packed) -> Lowered:
    def generate(context: BaseContext, builder: IRBuilder, _: Signature, values: Values) -> Value:
        address, number = values
        builder.store(number, builder.bitcast(address, number.type.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(record, z), generate


@overload(operator.setitem)
def _assign(array: types.Type, index: types.Type, z: types.Type) -> Implementation:
    def assign(array: types.Type, index: types.Type, z: types.Type) -> None:
        _store(array[index], z)

    fits = isinstance(array, types.Array) and in_registers(array.dtype) == z
    return assign if fits and isinstance(z, Packed) else None
