"""Checks that turn users' arguments into plain numbers and arrays."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import invalid

Array = NDArray[Any]

SYMMETRY = 1e-12
"""How far, relative to their scale, two mirrored entries of a symmetric matrix may differ."""


def integer(name: str, value: Any, low: int, high: float = math.inf) -> int:
    """``value`` as an int in [low, high]; a float passes only if it is whole."""
    whole = isinstance(value, numbers.Integral) or (
        isinstance(value, float | np.floating) and float(value).is_integer()
    )
    if isinstance(value, bool) or not whole or not low <= value <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise invalid(name, f"be a whole number {span}", value, "pass one in that range")
    return int(value)


def real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """``value`` as a finite float in [low, high]."""
    number = scalar(name, value)
    if number.imag:
        raise invalid(name, "be real", value, "drop the imaginary part")
    if not low <= number.real <= high:
        span = f"be at least {low:g}" if high == math.inf else f"lie between {low:g} and {high:g}"
        raise invalid(name, span, value, "pass a number in that range")
    return number.real


def positive(name: str, value: Any) -> float:
    """``value`` as a finite float above zero."""
    number = real(name, value)
    if number <= 0:
        raise invalid(name, "be positive", value, "pass a number above 0")
    return number


def scalar(name: str, value: Any) -> complex:
    """``value`` as one finite complex number."""
    return complex(finite(name, value, shape=()))


def numeric(name: str, value: Any) -> Array:
    """``value`` as an array of numbers, not copied if it is one already."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and not any(x is None or isinstance(x, str) for x in array.flat):
            array = array.astype(complex)
    except (TypeError, ValueError, OverflowError):
        array = np.asarray(None)
    if array.dtype.kind not in "iufc":
        raise invalid(name, "hold numbers only", value, "pass a number or a rectangular array")
    return array


def finite(name: str, value: Any, shape: tuple[int, ...] | None = None) -> Array:
    """A complex copy of ``value``, with no NaN or infinity, and of ``shape`` if that is given."""
    array = numeric(name, value).astype(complex)
    if shape is not None and array.shape != shape:
        rule = f"have shape {shape}" if shape else "be a single number"
        raise invalid(name, rule, array.shape, "reshape it")
    if not np.isfinite(array).all():
        raise invalid(name, "be finite", value, "remove the NaN or infinity")
    return array


def finite_real(name: str, value: Any, shape: tuple[int, ...] | None = None) -> Array:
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


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """``value`` if it is one of ``options``."""
    if not isinstance(value, str) or value not in options:
        raise invalid(name, f"be one of {', '.join(map(repr, options))}", value, "choose one")
    return value


def frozen(array: Array) -> Array:
    """``array``, made read-only so that it can be shared."""
    array.setflags(write=False)
    return array
