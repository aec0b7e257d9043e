"""Flat access to arrays in compiled loops, without testing indices or counting references.

A pointer has no length, and does not keep its array alive: use it on the caller's buffers. A quad
is four neighbouring complex numbers as one of `packed`, for the processor's vector units.
"""

from llvmlite.ir import IRBuilder, Value
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

from .packed import Lowered, Packed, Values, in_registers, pick, vector

QUAD = 4
STEP = QUAD
"""How many numbers a `load` takes. In ball arithmetic it is 1, while the layout keeps its quads."""


@intrinsic
def flat(_: object, array: types.Array | types.CPointer, start: types.Integer) -> Lowered:
    """``array.reshape(-1)[start:]`` as a pointer, for a contiguous array or such a pointer."""

    def generate(context: BaseContext, builder: IRBuilder, _: Signature, values: Values) -> Value:
        data, offset = values
        if isinstance(array, types.Array):
            data = context.make_array(array)(context, builder, data).data
        return builder.gep(data, [offset])

    return types.CPointer(array.dtype)(array, types.intp), generate


@intrinsic
def as_pointers(_: object, fields: types.NamedTuple) -> Lowered:
    """A named tuple with a pointer for each array. Packed records are then read as numbers."""
    kinds = [
        types.CPointer(in_registers(kind.dtype)) if isinstance(kind, types.Array) else kind
        for kind in fields
    ]
    result = types.NamedTuple(kinds, fields.instance_class)

    def generate(context: BaseContext, builder: IRBuilder, _: Signature, values: Values) -> Value:
        items = cgutils.unpack_tuple(builder, values[0])
        for k, kind in enumerate(fields):
            if isinstance(kind, types.Array):
                data = context.make_array(kind)(context, builder, items[k]).data
                items[k] = builder.bitcast(data, context.get_value_type(kinds[k]))
        return context.make_tuple(builder, result, items)

    return result(fields), generate


@intrinsic
def row(_: object, kind: types.Type, table: types.CPointer, index: types.Integer) -> Lowered:
    """``kind(*table[index])``, for a flat table with a column for each field of a named tuple."""
    result = types.NamedUniTuple(table.dtype, len(kind.instance_class._fields), kind.instance_class)

    def generate(context: BaseContext, builder: IRBuilder, _: Signature, values: Values) -> Value:
        rows = builder.bitcast(values[1], context.get_value_type(result).as_pointer())
        return builder.load(builder.gep(rows, [values[2]]))

    return result(kind, table, types.intp), generate


def _quad_of(array: types.CPointer) -> tuple[Packed, list[int]]:
    """The type of a quad, and the place in memory of each of its doubles.

    The lanes come in the order 0, 2, 1, 3, since that takes the fewest instructions.
    """
    halves = array.dtype.halves if isinstance(array.dtype, Packed) else 1
    places = [2 * halves * lane + part for part in range(2 * halves) for lane in (0, 2, 1, 3)]
    return Packed(halves, QUAD), places


@intrinsic
def load(_: object, array: types.CPointer, start: types.Integer) -> Lowered:
    """``array[start : start + 4]`` as a quad."""
    quad, places = _quad_of(array)

    def generate(context: BaseContext, builder: IRBuilder, _: Signature, values: Values) -> Value:
        first = builder.gep(values[0], [values[1]])
        doubles = builder.load(builder.bitcast(first, vector(len(places)).as_pointer()), align=8)
        halves = [places[k : k + 2 * QUAD] for k in range(0, len(places), 2 * QUAD)]
        return cgutils.pack_array(builder, [pick(builder, doubles, doubles, x) for x in halves])

    return quad(array, types.intp), generate


@intrinsic
def store(_: object, array: types.CPointer, start: types.Integer, z: types.Type) -> Lowered:
    """``array[start : start + 4] = z``."""
    quad, places = _quad_of(array)

    def generate(context: BaseContext, builder: IRBuilder, _: Signature, values: Values) -> Value:
        first = builder.gep(values[0], [values[1]])
        halves = cgutils.unpack_tuple(builder, values[2])
        doubles = pick(builder, halves[0], halves[-1], [places.index(k) for k in sorted(places)])
        builder.store(doubles, builder.bitcast(first, doubles.type.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(array, types.intp, quad), generate
