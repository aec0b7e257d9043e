"""Checks that turn users' arguments into plain numbers and arrays."""

import cmath
import math
import numbers
import sys
from collections.abc import Collection, Sequence
from typing import Any, SupportsInt, cast

import numpy as np
from numpy.typing import NDArray

from .errors import invalid

Array = NDArray[Any]

SYMMETRY = 1e-12
"""How far, relative to their scale, two mirrored entries of a symmetric matrix may differ."""

_MOST_AXES = 64
_PLAIN_NUMBERS = frozenset([int, float, complex])


def integer(name: str, value: object, low: int, high: float = math.inf) -> int:
    """``value`` as an int in [low, high]; a float passes only if it is whole."""
    if type(value) is int and low <= value <= high:
        return value
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    is_whole_float = isinstance(value, float | np.floating) and float(value).is_integer()
    if is_integer or is_whole_float:
        number = int(cast(SupportsInt, value))
        if low <= number <= high:
            return number
    span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
    raise invalid(name, f"be a whole number {span}", value, "pass one in that range")


def real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """``value`` as a finite float in [low, high]."""
    number = scalar(name, value)
    if number.imag:
        raise invalid(name, "be real", value, "drop the imaginary part")
    if not low <= number.real <= high:
        span = f"be at least {low:g}" if high == math.inf else f"lie between {low:g} and {high:g}"
        raise invalid(name, span, value, "pass a number in that range")
    return number.real


def positive(name: str, value: object) -> float:
    """``value`` as a finite float above zero."""
    number = real(name, value)
    if number <= 0:
        raise invalid(name, "be positive", value, "pass a number above 0")
    return number


def scalar(name: str, value: object) -> complex:
    """``value`` as one finite complex number."""
    # Most values are plain numbers, and NumPy would take microseconds over each.
    if isinstance(value, float | complex) and cmath.isfinite(value):
        return complex(value)
    if type(value) is int and value.bit_length() <= 53:
        return complex(value)
    return complex(finite(name, value, shape=()))


def symbols_in(value: object) -> list[Any]:
    """The SymPy symbols that ``value`` holds, in the order of their names. A number has none."""
    return sorted(getattr(value, "free_symbols", ()), key=str)


def real_or_symbolic(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> Any:
    """As `complex_or_symbolic`, for a real value. A number must lie in [low, high]."""
    if not symbols_in(value):
        real(name, value, low, high)
    elif getattr(value, "is_real", None) is False:
        raise invalid(name, "be real", value, "use real symbols")
    return complex_or_symbolic(name, value)


def complex_or_symbolic(name: str, value: Any) -> Any:
    """One finite number, or a SymPy expression that holds symbols.

    Fractions and SymPy's numbers stay exact, and a whole float becomes an integer.
    """
    if symbols_in(value):
        if not getattr(value, "is_scalar", False):
            raise invalid(name, "be a number or a SymPy expression", value, "pass one entry")
        return value
    number = scalar(name, value)
    if not number.imag and number.real.is_integer():
        return int(number.real)
    if hasattr(value, "free_symbols") or isinstance(value, numbers.Rational):
        return value
    return number if number.imag else number.real


def unmasked(name: str, value: object) -> None:
    """Refuse masked entries, since an array made from them would show what the mask hid."""
    if "numpy.ma" in sys.modules and _has_masked_entry(value, depth=_MOST_AXES):
        remedy = "drop them, or give them values with .filled(...)"
        raise invalid(name, "have no masked entries", value, remedy)


def _has_masked_entry(value: object, depth: int) -> bool:
    if isinstance(value, np.ma.MaskedArray):
        return value.dtype.names is None and bool(np.ma.is_masked(value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.ravel().tolist()
    if not isinstance(value, Sequence) or isinstance(value, str | bytes | range) or not depth:
        return False
    return any(_has_masked_entry(x, depth - 1) for x in value if type(x) not in _PLAIN_NUMBERS)


def numeric(name: str, value: object) -> Array:
    """``value`` as an array of numbers, not copied if it is one already."""
    if type(value) is np.ndarray and value.dtype.kind in "iufc":
        return value
    unmasked(name, value)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and not any(x is None or isinstance(x, str) for x in array.flat):
            array = array.astype(complex)
    except (TypeError, ValueError, OverflowError):
        array = np.asarray(None)
    if array.dtype.kind not in "iufc":
        raise invalid(name, "hold numbers only", value, "pass a number or a rectangular array")
    return array


def finite(name: str, value: object, shape: tuple[int, ...] | None = None) -> Array:
    """A complex copy of ``value``, with no NaN or infinity, and of ``shape`` if that is given."""
    array = numeric(name, value).astype(complex)
    if shape is not None and array.shape != shape:
        rule = f"have shape {shape}" if shape else "be a single number"
        raise invalid(name, rule, array.shape, "reshape it")
    if not np.isfinite(array).all():
        raise invalid(name, "be finite", value, "remove the NaN or infinity")
    return array


def finite_real(name: str, value: object, shape: tuple[int, ...] | None = None) -> Array:
    """As `finite`, for real values; an imaginary part at the level of rounding is dropped."""
    array = finite(name, value, shape)
    if array.size and np.abs(array.imag).max() > SYMMETRY * np.abs(array).max():
        raise invalid(name, "be real", value, "drop the imaginary part")
    return array.real.copy()


def square(name: str, matrix: Array) -> int:
    """The side of ``matrix``, which must be square and not empty."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise invalid(name, "be a square matrix", matrix.shape, "check its shape")
    return len(matrix)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """``value`` if it is one of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise invalid(name, f"be one of {', '.join(map(repr, options))}", value, "choose one")
    return value


def frozen(array: Array) -> Array:
    """``array``, made read-only so that it can be shared."""
    array.setflags(write=False)
    return array
