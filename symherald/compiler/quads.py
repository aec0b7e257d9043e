"""Four neighbouring complex doubles as one number of `packed`, for the processor's vector units."""

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from .packed import Packed
from .pointers import Generate

QUAD = 4
STEP = QUAD
"""How many numbers a `load` takes. In ball arithmetic it is 1, while the layout keeps its quads."""

_QUAD = Packed((2, QUAD))
_PART = ir.VectorType(ir.DoubleType(), QUAD)
_POINTER = types.CPointer(types.complex128)


def _zip(builder: ir.IRBuilder, first: ir.Value, second: ir.Value) -> list[ir.Value]:
    """Two pairs of complex numbers as real and imaginary parts, or the reverse.

    The parts come in the order 0, 2, 1, 3, which costs one instruction each.
    """
    orders = [ir.VectorType(ir.IntType(32), QUAD)(x) for x in ([0, 4, 2, 6], [1, 5, 3, 7])]
    return [builder.shuffle_vector(first, second, order) for order in orders]


def _halves(builder: ir.IRBuilder, array: ir.Value, start: ir.Value) -> list[ir.Value]:
    first = builder.bitcast(builder.gep(array, [start]), _PART.as_pointer())
    return [first, builder.gep(first, [ir.IntType(32)(1)])]


@intrinsic
def load(_: object, array: types.CPointer, start: types.Integer) -> tuple[Signature, Generate]:
    """``array[start : start + 4]``, for a `flat` array."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        halves = [builder.load(half, align=8) for half in _halves(builder, *values)]
        return cgutils.pack_array(builder, _zip(builder, *halves))

    return _QUAD(_POINTER, types.intp), generate


@intrinsic
def store(
    _: object, array: types.CPointer, start: types.Integer, quad: types.Type
) -> tuple[Signature, Generate]:
    """``array[start : start + 4] = quad``, for a `flat` array."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        halves = _zip(builder, *cgutils.unpack_tuple(builder, values[2]))
        for half, place in zip(halves, _halves(builder, *values[:2]), strict=True):
            builder.store(half, place, align=8)
        return context.get_dummy_value()

    return types.none(_POINTER, types.intp, _QUAD), generate


@intrinsic
def spread(_: object, z: types.Complex) -> tuple[Signature, Generate]:
    """Four copies of z."""

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        parts = [_PART(ir.Undefined)] * 2
        for part in range(2):
            number = builder.extract_value(values[0], part)
            for lane in range(QUAD):
                parts[part] = builder.insert_element(parts[part], number, ir.IntType(32)(lane))
        return cgutils.pack_array(builder, parts)

    return _QUAD(types.complex128), generate
