"""Complex numbers that numba lacks: double-doubles, and vectors with one point in each lane.

Each is a NumPy record of shape (parts, lanes). The parts are (re, im) for doubles, and
(re, im, re_low, im_low) for double-doubles. Once +, * and assignment are defined for such records,
numba compiles the loops of `recurrence` for arrays of them without any change.
"""

import contextlib
import operator
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from llvmlite import ir
from numba import from_dtype
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model

from ..arguments import Array
from .pointers import Generate

LANES = 8

Implementation = Callable[..., object] | None
"""What an overload returns: the function to compile, or None if the types are not its own."""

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


def _dtype(parts: int, lanes: int) -> np.dtype[np.void]:
    return named_record(np.dtype([("packed", "f8", (parts, lanes))]), 1024 * parts + lanes)


VECTOR = _dtype(2, LANES)
WIDE = _dtype(4, 1)
WIDE_VECTOR = _dtype(4, LANES)


def parts_of(array: Array) -> Array:
    """A view of a packed array as doubles, of shape (length, parts, lanes)."""
    return array["packed"]


class _Shape(NamedTuple):
    parts: int
    lanes: int


class Packed(types.Type):
    """A packed number held in registers."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = _Shape(*shape)
        super().__init__(f"SymheraldPacked{tuple(shape)}")


@register_model(Packed)
class _PackedModel(models.PrimitiveModel):
    def __init__(self, manager: object, kind: Packed) -> None:
        super().__init__(manager, kind, ir.ArrayType(_vector(kind.shape.lanes), kind.shape.parts))


def _vector(lanes: int) -> ir.VectorType:
    return ir.VectorType(ir.DoubleType(), lanes)


def _is_packed(kind: types.Type) -> bool:
    is_record = isinstance(kind, types.Record) and list(kind.fields) == ["packed"]
    return is_record or isinstance(kind, Packed)


def _shape(kind: Packed | types.Record) -> _Shape:
    return kind.shape if isinstance(kind, Packed) else _Shape(*kind.typeof("packed").shape)


_Real = list[ir.Value]
"""One vector of doubles, or the high and the low vector of double-doubles."""


class ComplexParts(NamedTuple):
    re: _Real
    im: _Real
    """Empty for a number that is known to be real."""


class Emitter:
    """Writes LLVM for packed arithmetic in so many lanes."""

    def __init__(self, context: BaseContext, builder: ir.IRBuilder, lanes: int) -> None:
        self.context, self.builder, self.lanes = context, builder, lanes

    def read(self, value: ir.Value, kind: types.Type) -> ComplexParts:
        """A packed number, or a plain real one. What has a single lane is copied to all."""
        if not _is_packed(kind):
            number = self.context.cast(self.builder, value, kind, types.float64)
            return ComplexParts(re=[self.spread(number)], im=[])
        parts, lanes = _shape(kind)
        if isinstance(kind, Packed):
            vectors = [self.builder.extract_value(value, k) for k in range(parts)]
        else:
            vectors = [self.builder.load(slot, align=8) for slot in self.slots(value, kind)]
        if lanes < self.lanes:
            first = ir.IntType(32)(0)
            vectors = [self.spread(self.builder.extract_element(v, first)) for v in vectors]
        return ComplexParts(re=vectors[0::2], im=vectors[1::2])

    def slots(self, record: ir.Value, kind: types.Record) -> list[ir.Value]:
        """The address of each part."""
        parts, lanes = _shape(kind)
        base = self.builder.bitcast(record, _vector(lanes).as_pointer())
        return [self.builder.gep(base, [ir.IntType(32)(k)]) for k in range(parts)]

    def pack(self, z: ComplexParts) -> ir.Value:
        parts = [part for pair in zip(z.re, z.im, strict=True) for part in pair]
        return cgutils.pack_array(self.builder, parts)

    def spread(self, number: ir.Value) -> ir.Value:
        vector = _vector(self.lanes)(ir.Undefined)
        for lane in range(self.lanes):
            vector = self.builder.insert_element(vector, number, ir.IntType(32)(lane))
        return vector

    def sum(self, z: ComplexParts, w: ComplexParts) -> ComplexParts:
        return ComplexParts(re=self.plus(z.re, w.re), im=self.plus(z.im, w.im))

    def product(self, z: ComplexParts, w: ComplexParts) -> ComplexParts:
        by_real_part = ComplexParts(re=self.times(z.re, w.re), im=self.times(z.im, w.re))
        if not w.im:
            return by_real_part
        negated = [self.builder.fneg(part) for part in w.im]
        return ComplexParts(
            re=self.plus(by_real_part.re, self.times(z.im, negated)),
            im=self.plus(self.times(z.re, w.im), by_real_part.im),
        )

    def plus(self, x: _Real, y: _Real) -> _Real:
        add, sub = self.builder.fadd, self.builder.fsub
        if len(x) == 1:
            return [add(x[0], y[0], flags=("contract",))]
        total = add(x[0], y[0])  # Knuth's two-sum recovers the rounding error exactly.
        share = sub(total, x[0])
        error = add(sub(x[0], sub(total, share)), sub(y[0], share))
        return self.normalise(total, add(error, add(x[1], y[1])))

    def times(self, x: _Real, y: _Real) -> _Real:
        if len(x) == 1:
            return [self.builder.fmul(x[0], y[0], flags=("contract",))]
        vector = _vector(self.lanes)
        fma = cgutils.get_or_insert_function(
            self.builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fma.v{self.lanes}f64"
        )
        # An fma with +0 is a product that the optimiser cannot fuse into the sum that follows.
        product = self.builder.call(fma, [x[0], y[0], vector([0.0] * self.lanes)])
        error = self.builder.call(fma, [x[0], y[0], self.builder.fneg(product)])
        error = self.builder.call(fma, [x[1], y[0], error])
        if len(y) == 2:
            error = self.builder.call(fma, [x[0], y[1], error])
        return self.normalise(product, error)

    def normalise(self, high: ir.Value, low: ir.Value) -> _Real:
        total = self.builder.fadd(high, low)
        return [total, self.builder.fsub(low, self.builder.fsub(total, high))]


def _binary(
    operation: Callable[[Emitter, ComplexParts, ComplexParts], ComplexParts],
) -> Callable[[object, object], object]:
    """The operation as compiled code calls it. Its result has the larger shape of the two."""

    @intrinsic
    def binary(_: object, a: types.Type, b: types.Type) -> tuple[Signature, Generate]:
        result = Packed(max(_shape(kind) for kind in (a, b) if _is_packed(kind)))

        def generate(
            context: BaseContext, builder: ir.IRBuilder, _: Signature, values: list[ir.Value]
        ) -> ir.Value:
            emitter = Emitter(context, builder, result.shape.lanes)
            z, w = emitter.read(values[0], a), emitter.read(values[1], b)
            return emitter.pack(operation(emitter, z, w))

        return result(a, b), generate

    return binary


_sum = _binary(Emitter.sum)
_product = _binary(Emitter.product)


@intrinsic
def _load(_: object, kind: types.Type) -> tuple[Signature, Generate]:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: list[ir.Value]
    ) -> ir.Value:
        emitter = Emitter(context, builder, _shape(kind).lanes)
        return emitter.pack(emitter.read(values[0], kind))

    return Packed(_shape(kind))(kind), generate


@intrinsic
def _store(_: object, record: types.Record, number: Packed) -> tuple[Signature, Generate]:
    def generate(
        context: BaseContext, builder: ir.IRBuilder, _: Signature, values: list[ir.Value]
    ) -> ir.Value:
        slots = Emitter(context, builder, number.shape.lanes).slots(values[0], record)
        for k, slot in enumerate(slots):
            builder.store(builder.extract_value(values[1], k), slot, align=8)
        return context.get_dummy_value()

    return types.none(record, number), generate


@overload(operator.add)
def _add(a: types.Type, b: types.Type) -> Implementation:
    def add(a: types.Type, b: types.Type) -> object:
        return _sum(a, b)

    return add if _is_packed(a) and _is_packed(b) else None


@overload(operator.mul)
def _multiply(a: types.Type, b: types.Type) -> Implementation:
    def multiply(a: types.Type, b: types.Type) -> object:
        return _product(a, b)

    is_real = isinstance(b, types.Integer | types.Float)
    return multiply if _is_packed(a) and (is_real or _is_packed(b)) else None


@overload(operator.pos)
def _read(a: types.Type) -> Implementation:
    def read(a: types.Type) -> object:
        return _load(a)

    return read if _is_packed(a) else None


@overload(operator.setitem)
def _assign(array: types.Type, index: types.Type, value: types.Type) -> Implementation:
    def assign(array: types.Type, index: types.Type, value: types.Type) -> None:
        _store(array[index], value)

    is_packed_array = isinstance(array, types.Array) and _is_packed(array.dtype)
    fits = is_packed_array and isinstance(value, Packed) and _shape(array.dtype) == value.shape
    return assign if fits else None
