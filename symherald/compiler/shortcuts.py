"""The commonest operations of compiled loops, written straight into LLVM.

They mean what they mean in numba, which compiles functions of its own for most of them, and wraps
the rest in code that its optimiser must remove again. Calls that have no shortcut here are left
to numba.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.base import BaseContext
from numba.core.typing import Signature, npydecl
from numba.core.typing.templates import AbstractTemplate
from numba.extending import lower_builtin
from numba.np import arrayobj

from .pointers import Generate


def with_shortcut(kind: types.Type) -> types.Type:
    """The numba type of a global value, which for the functions here tries the shortcut first."""
    if isinstance(kind, types.Function) and kind.typing_key in _SHORTCUTS:
        return types.Function([_template(kind.typing_key), *kind.templates])
    return kind


class _Shortcut(NamedTuple):
    result: Callable[[Sequence[types.Type]], types.Type | None]
    """The type of the result, from those of the arguments; None leaves the call to numba."""
    generate: Generate


def _common_type(arguments: Sequence[types.Type]) -> types.Type | None:
    kinds = {types.unliteral(argument) for argument in arguments}
    if len(arguments) < 2 or not kinds <= {types.int64, types.float64}:
        return None
    return types.float64 if types.float64 in kinds else types.int64


def _extreme(
    comparison: str,
    context: BaseContext,
    builder: ir.IRBuilder,
    signature: Signature,
    values: Sequence[ir.Value],
) -> ir.Value:
    """As in Python, the first value stands unless a later one beats it."""
    kind = signature.return_type
    compare = builder.fcmp_ordered if kind == types.float64 else builder.icmp_signed
    best, *others = (
        context.cast(builder, value, given, kind)
        for value, given in zip(values, signature.args, strict=True)
    )
    for other in others:
        best = builder.select(compare(comparison, other, best), other, best)
    return best


def _array_type(arguments: Sequence[types.Type]) -> types.Type | None:
    if len(arguments) not in (1, 2):
        return None
    dimensions = npydecl.parse_shape(arguments[0])
    dtype = npydecl.parse_dtype(arguments[1]) if len(arguments) == 2 else types.float64
    if dimensions and isinstance(dtype, types.Number | types.Boolean):
        return types.Array(dtype, dimensions, "C")
    return None


def _new_array(
    entry: int | None,
    context: BaseContext,
    builder: ir.IRBuilder,
    signature: Signature,
    values: Sequence[ir.Value],
) -> ir.Value:
    """An array in which every entry is ``entry``, or is left as it is found if that is None."""
    kind = signature.return_type
    shape = arrayobj._parse_shape(context, builder, signature.args[0], values[0])
    array = arrayobj._empty_nd_impl(context, builder, kind, shape)
    if entry == 0:
        cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
    elif entry is not None:
        value = context.cast(builder, ir.IntType(64)(entry), types.int64, kind.dtype)
        with cgutils.for_range(builder, array.nitems) as loop:
            context.pack_value(builder, kind.dtype, value, builder.gep(array.data, [loop.index]))
    return array._getvalue()


def _complex_type(arguments: Sequence[types.Type]) -> types.Type | None:
    not_real = set(arguments) - {types.int64, types.float64}
    return types.complex128 if len(arguments) == 2 and not_real == {types.complex128} else None


def _complex_arithmetic(
    instruction: str,
    context: BaseContext,
    builder: ir.IRBuilder,
    signature: Signature,
    values: Sequence[ir.Value],
) -> ir.Value:
    """``fadd``, ``fsub`` or ``fmul`` of a + ib and c + id."""

    def parts(value: ir.Value, kind: types.Type) -> Sequence[ir.Value]:
        if kind == types.complex128:
            return cgutils.unpack_tuple(builder, value, 2)
        return context.cast(builder, value, kind, types.float64), ir.DoubleType()(0.0)

    (a, b), (c, d) = map(parts, values, signature.args)
    combine = getattr(builder, instruction)
    if instruction == "fmul":
        real = builder.fsub(combine(a, c), combine(b, d))
        imaginary = builder.fadd(combine(a, d), combine(b, c))
    else:
        real, imaginary = combine(a, c), combine(b, d)
    return cgutils.make_anonymous_struct(builder, [real, imaginary])


def _entry_type(arguments: Sequence[types.Type]) -> types.Type | None:
    """The type of ``array[index]``, if that is one number."""
    array, index = arguments
    if type(array) is not types.Array or not isinstance(array.dtype, types.Number):
        return None
    indices = list(index) if isinstance(index, types.BaseTuple) else [index]
    return array.dtype if array.ndim and indices == [types.int64] * array.ndim else None


def _assignment_type(arguments: Sequence[types.Type]) -> types.Type | None:
    array, index, value = arguments
    return types.none if _entry_type((array, index)) == value and array.mutable else None


def _access(
    context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: Sequence[ir.Value]
) -> ir.Value:
    """``array[index]``, or with a third value ``array[index] = value``."""
    kind, (array, index, *assigned) = signature.args[0], values
    field = functools.partial(context.data_model_manager[kind].get, builder, array)
    is_tuple = isinstance(signature.args[1], types.BaseTuple)
    pointer = cgutils.get_item_pointer2(
        context,
        builder,
        data=field("data"),
        shape=cgutils.unpack_tuple(builder, field("shape")),
        strides=cgutils.unpack_tuple(builder, field("strides")),
        layout=kind.layout,
        inds=cgutils.unpack_tuple(builder, index) if is_tuple else [index],
        wraparound=True,
        boundscheck=context.enable_boundscheck,
    )
    alignment = None if kind.aligned else 1
    if assigned:
        builder.store(assigned[0], pointer, align=alignment)
        return context.get_dummy_value()
    return builder.load(pointer, align=alignment)


_SUM = _Shortcut(_complex_type, functools.partial(_complex_arithmetic, "fadd"))
_DIFFERENCE = _Shortcut(_complex_type, functools.partial(_complex_arithmetic, "fsub"))
_PRODUCT = _Shortcut(_complex_type, functools.partial(_complex_arithmetic, "fmul"))
_SHORTCUTS: dict[object, _Shortcut] = {
    operator.add: _SUM,
    operator.iadd: _SUM,
    operator.sub: _DIFFERENCE,
    operator.isub: _DIFFERENCE,
    operator.mul: _PRODUCT,
    operator.imul: _PRODUCT,
    operator.getitem: _Shortcut(_entry_type, _access),
    operator.setitem: _Shortcut(_assignment_type, _access),
    min: _Shortcut(_common_type, functools.partial(_extreme, "<")),
    max: _Shortcut(_common_type, functools.partial(_extreme, ">")),
    np.empty: _Shortcut(_array_type, functools.partial(_new_array, None)),
    np.zeros: _Shortcut(_array_type, functools.partial(_new_array, 0)),
    np.ones: _Shortcut(_array_type, functools.partial(_new_array, 1)),
}


@functools.cache
def _template(function: object) -> type[AbstractTemplate]:
    """The shortcut in the form that numba's typing reads."""
    shortcut = _SHORTCUTS[function]
    name = f"symherald.shortcut.{function!r}"
    lower_builtin(name, types.VarArg(types.Any))(shortcut.generate)

    class Template(AbstractTemplate):
        key = function
        metadata: ClassVar = {"target": "cpu"}

        def generic(
            self, arguments: Sequence[types.Type], keywords: dict[str, types.Type]
        ) -> Signature | None:
            result = None if keywords else shortcut.result(arguments)
            return None if result is None else result(*arguments)

        def get_impl_key(self, signature: Signature) -> str:
            return name

    return Template
