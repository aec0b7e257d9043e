"""Numbers that bound absolute values from above, and whose products never underflow.

In plain doubles a tiny product becomes 0, and so would the error bound that is made from it. Here
a product is 0 only if a factor is, and otherwise at least `LEAST`. The rounding unit of a
double-double times `LEAST` is still more than any error that underflow can cause.
"""

import operator

import numpy as np
from numba.core import types
from numba.extending import overload

from .packed import Implementation, named_record

LEAST = 2.0**-960
MAJORANT = named_record(np.dtype([("size", "f8")]), 1)


def _is_majorant(kind: types.Type) -> bool:
    return isinstance(kind, types.Record) and list(kind.fields) == ["size"]


# numba wants an implementation's parameters to be annotated exactly as those of its overload.


@overload(operator.pos)
def _read(a: types.Type) -> Implementation:
    def read(a: types.Type) -> float:
        return a["size"]

    return read if _is_majorant(a) else None


@overload(operator.add)
def _add(a: types.Type, b: types.Type) -> Implementation:
    def add(a: types.Type, b: types.Type) -> float:
        return (+a) + (+b)

    return add if _is_majorant(a) or _is_majorant(b) else None


@overload(operator.mul)
def _multiply(a: types.Type, b: types.Type) -> Implementation:
    def multiply(a: types.Type, b: types.Type) -> float:
        x, y = +a, +b
        floor = 0.0 if (x == 0) | (y == 0) else LEAST
        return x * y + floor

    return multiply if _is_majorant(a) or _is_majorant(b) else None


@overload(operator.setitem)
def _assign(array: types.Type, index: types.Type, value: types.Type) -> Implementation:
    def assign(array: types.Type, index: types.Type, value: types.Type) -> None:
        array[index]["size"] = value

    fits = isinstance(array, types.Array) and isinstance(value, types.Float)
    return assign if fits and _is_majorant(array.dtype) else None
