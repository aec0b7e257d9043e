"""Complex numbers that numba lacks: double-doubles, and vectors with one point in each lane.

Each is a NumPy record of shape (parts, lanes). The parts are (re, im) for doubles, and
(re, im, re_low, im_low) for double-doubles. Once +, * and assignment are defined for such records,
numba compiles the loops of `recurrence` for arrays of them without any change.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, overload, register_model
from numba.np.numpy_support import from_dtype

LANES = 8

_FIRST_CODE = 2**30  # Far past what numba's counter of types reaches.
_RECORDS: list[types.Record] = []  # numba forgets a type, and so its code, if nothing holds it.


def named_record(dtype: np.dtype[np.void], code: int) -> np.dtype[np.void]:
    """``dtype``, given the same name in the machine code of every process.

    numba names a record by its code, which is otherwise its place among the types met so far.
    """
    record = from_dtype(dtype)
    record._code = _FIRST_CODE + code
    _RECORDS.append(record)
    return dtype


def _dtype(parts: int, lanes: int) -> np.dtype[np.void]:
    return named_record(np.dtype([("packed", "f8", (parts, lanes))]), 1024 * parts + lanes)


VECTOR = _dtype(2, LANES)
WIDE = _dtype(4, 1)
WIDE_VECTOR = _dtype(4, LANES)


def parts_of(array: Any) -> Any:
    """A view of a packed array as doubles, of shape (length, parts, lanes)."""
    return array["packed"]


class _Packed(types.Type):
    """A packed number held in registers."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape
        super().__init__(f"SymheraldPacked{shape}")


@register_model(_Packed)
class _PackedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Packed) -> None:
        super().__init__(manager, kind, ir.ArrayType(_vector(kind.shape[1]), kind.shape[0]))


def _vector(lanes: int) -> Any:
    return ir.VectorType(ir.DoubleType(), lanes)


def _shape(kind: Any) -> Any:
    if isinstance(kind, types.Record) and list(kind.fields) == ["packed"]:
        return kind.typeof("packed").shape
    return kind.shape if isinstance(kind, _Packed) else None


class _Emitter:
    """Writes LLVM for packed arithmetic. A real number is a list of one vector, or two if wide."""

    def __init__(self, context: Any, builder: Any, lanes: int) -> None:
        self.context, self.builder, self.lanes = context, builder, lanes

    def read(self, value: Any, kind: Any) -> tuple[list[Any], list[Any]]:
        parts, lanes = _shape(kind)
        if isinstance(kind, _Packed):
            vectors = [self.builder.extract_value(value, k) for k in range(parts)]
        else:
            vectors = [self.builder.load(slot, align=8) for slot in self.slots(value, kind)]
        if lanes < self.lanes:
            first = ir.IntType(32)(0)
            vectors = [self.spread(self.builder.extract_element(v, first)) for v in vectors]
        return vectors[0::2], vectors[1::2]

    def slots(self, record: Any, kind: Any) -> list[Any]:
        parts, lanes = _shape(kind)
        base = self.builder.bitcast(record, _vector(lanes).as_pointer())
        return [self.builder.gep(base, [ir.IntType(32)(k)]) for k in range(parts)]

    def pack(self, re: list[Any], im: list[Any]) -> Any:
        return cgutils.pack_array(
            self.builder, [v for pair in zip(re, im, strict=True) for v in pair]
        )

    def spread(self, number: Any) -> Any:
        vector = _vector(self.lanes)(ir.Undefined)
        for lane in range(self.lanes):
            vector = self.builder.insert_element(vector, number, ir.IntType(32)(lane))
        return vector

    def plus(self, x: list[Any], y: list[Any]) -> list[Any]:
        add, sub = self.builder.fadd, self.builder.fsub
        if len(x) == 1:
            return [add(x[0], y[0], flags=("contract",))]
        total = add(x[0], y[0])  # Knuth's two-sum recovers the rounding error exactly.
        share = sub(total, x[0])
        error = add(sub(x[0], sub(total, share)), sub(y[0], share))
        return self.normalise(total, add(error, add(x[1], y[1])))

    def times(self, x: list[Any], y: list[Any]) -> list[Any]:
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

    def normalise(self, high: Any, low: Any) -> list[Any]:
        total = self.builder.fadd(high, low)
        return [total, self.builder.fsub(low, self.builder.fsub(total, high))]


def _binary(emit: Callable[..., Any]) -> Any:
    @intrinsic
    def operation(_: Any, a: Any, b: Any) -> Any:
        result = _Packed(max(_shape(a), _shape(b) or (0, 0)))

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            emitter = _Emitter(context, builder, result.shape[1])
            if _shape(b):
                right = emitter.read(args[1], b)
            else:
                right = [emitter.spread(context.cast(builder, args[1], b, types.float64))], []
            return emitter.pack(*emit(emitter, *emitter.read(args[0], a), *right))

        return result(a, b), generate

    return operation


@_binary
def _sum(e: _Emitter, a: Any, b: Any, c: Any, d: Any) -> Any:
    return e.plus(a, c), e.plus(b, d)


@_binary
def _product(e: _Emitter, a: Any, b: Any, c: Any, d: Any) -> Any:
    if not d:
        return e.times(a, c), e.times(b, c)
    minus_d = [e.builder.fneg(part) for part in d]
    return e.plus(e.times(a, c), e.times(b, minus_d)), e.plus(e.times(a, d), e.times(b, c))


@intrinsic
def _load(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emitter = _Emitter(context, builder, _shape(value)[1])
        return emitter.pack(*emitter.read(args[0], value))

    return _Packed(_shape(value))(value), generate


@intrinsic
def _store(_: Any, record: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        for k, slot in enumerate(_Emitter(context, builder, 1).slots(args[0], record)):
            builder.store(builder.extract_value(args[1], k), slot, align=8)
        return context.get_dummy_value()

    return types.none(record, value), generate


@overload(operator.add)
def _add(a: Any, b: Any) -> Any:
    def add(a: Any, b: Any) -> Any:
        return _sum(a, b)

    return add if _shape(a) and _shape(b) else None


@overload(operator.mul)
def _multiply(a: Any, b: Any) -> Any:
    def multiply(a: Any, b: Any) -> Any:
        return _product(a, b)

    real = isinstance(b, types.Integer | types.Float)
    return multiply if _shape(a) and (real or _shape(b)) else None


@overload(operator.pos)
def _read(a: Any) -> Any:
    def read(a: Any) -> Any:
        return _load(a)

    return read if _shape(a) else None


@overload(operator.setitem)
def _assign(array: Any, index: Any, value: Any) -> Any:
    def assign(array: Any, index: Any, value: Any) -> Any:
        _store(array[index], value)

    packed = isinstance(array, types.Array) and isinstance(value, _Packed)
    return assign if packed and _shape(array.dtype) == value.shape else None
