"""Flat access to an array in compiled loops, without tests for negative indices."""

from collections.abc import Callable

from llvmlite import ir
from numba.core import types
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

Generate = Callable[[BaseContext, ir.IRBuilder, Signature, list[ir.Value]], ir.Value]


@intrinsic
def flat(
    _: object, array: types.Array | types.CPointer, start: types.Integer
) -> tuple[Signature, Generate]:
    """``array.reshape(-1)[start:]`` as a bare pointer, for a contiguous array or such a pointer.

    It has no length, and does not keep the array alive: use it on the caller's buffers.
    """

    def generate(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, values: list[ir.Value]
    ) -> ir.Value:
        data, offset = values
        if isinstance(array, types.Array):
            data = context.make_array(array)(context, builder, data).data
        return builder.gep(data, [offset])

    return types.CPointer(array.dtype)(array, types.intp), generate
