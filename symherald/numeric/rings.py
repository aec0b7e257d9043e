"""The arithmetics in which a checked computation can run, from fastest to widest.

A computation is a function of a ring: it makes its buffers with the ring and runs the loops of
`recurrence` through it. Exact inputs are Python integers, doubles or balls.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from flint import acb, arb

from ..arguments import Array
from .balls import precision
from .jit import compiled
from .packed import WIDE, parts_of

DOUBLE_ROUNDING = 2.0**-53
WIDE_ROUNDING = 2.0**-102

_loop = functools.cache(compiled)
_BALLS = acb, arb


class Doubles:
    """Complex doubles."""

    dtype: Any = np.complex128
    bits = 192
    """The precision to which inputs that are themselves computed should be known."""
    size, nanoseconds = 16, 2.0
    """The bytes of an element, and the rough time of a multiplication and addition."""
    minus = -1

    def zeros(self, length: int) -> Any:
        return np.zeros(length, self.dtype)

    def array(self, values: Sequence[Any]) -> Any:
        return np.array(_doubles(values), complex)

    def constants(self, make: Callable[..., Sequence[Any]], *arguments: Any) -> Any:
        """``array(make(*arguments))`` for numbers that depend on no state. Do not change it."""
        kind: Any = type(self)
        return _constants(kind, make, arguments)

    def integers(self, values: Any) -> Any:
        return np.array(values, np.int64).ravel()

    def run(self, loop: Callable[..., None], *arguments: Any) -> None:
        _loop(loop)(*arguments)

    def doubles(self, array: Any) -> Array:
        return array


class Majorants(Doubles):
    """Absolute values. The result times the rounding unit bounds the effect of each rounding.

    That holds only within a double's range, so ``in_range`` falls if anything nears either end.
    """

    dtype = np.float64
    size = 8
    minus = 1
    _LEAST_INPUT, _LEAST_ENTRY = 1e-130, 1e-140  # The product of any two is still normal.

    def __init__(self) -> None:
        self.in_range = True

    def array(self, values: Sequence[Any]) -> Any:
        return np.array([self._size(x, z) for x, z in zip(values, _doubles(values), strict=True)])

    def _size(self, value: Any, rounded: complex) -> float:
        size = math.hypot(rounded.real, rounded.imag)
        if isinstance(value, _BALLS):
            if value.is_zero():
                return 0.0
            size += float(value.rad()) / WIDE_ROUNDING + 1e-300
        return size and max(size, self._LEAST_INPUT)

    def run(self, loop: Callable[..., None], *arguments: Any) -> None:
        super().run(loop, *arguments)
        for buffer in arguments:
            if isinstance(buffer, np.ndarray) and buffer.dtype == self.dtype:
                self.in_range &= _loop(_in_range)(buffer, self._LEAST_ENTRY)


class DoubleDoubles(Doubles):
    """Complex numbers of about 31 digits, each part the sum of two doubles."""

    dtype = WIDE
    size, nanoseconds = 32, 15.0

    def array(self, values: Sequence[Any]) -> Any:
        highs = _doubles(values)
        with precision(self.bits):
            lows = [_remainder(value, high) for value, high in zip(values, highs, strict=True)]
        return np.array([highs, lows], complex).T.copy().view(WIDE).ravel()

    def doubles(self, array: Any) -> Array:
        return parts_of(array)[:, 0, 0] + 1j * parts_of(array)[:, 1, 0]


class Balls:
    """Balls of any precision, which carry their own error bound. Python runs the loops."""

    minus = -1

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.size, self.nanoseconds = 130 + bits // 4, 500 + (bits / 32) ** 1.6

    def zeros(self, length: int) -> Any:
        return [acb(0)] * length

    def array(self, values: Sequence[Any]) -> Any:
        return [acb(value) for value in values]

    def constants(self, make: Callable[..., Sequence[Any]], *arguments: Any) -> Any:
        return self.array(make(*arguments))

    def integers(self, values: Any) -> Any:
        return np.ravel(values).tolist()

    def run(self, loop: Callable[..., None], *arguments: Any) -> None:
        loop(*arguments)


Ring = Doubles | Balls


@functools.lru_cache(maxsize=64)
def _constants(kind: Any, make: Callable[..., Sequence[Any]], arguments: tuple[Any, ...]) -> Any:
    return kind().array(make(*arguments))


def _in_range(buffer: Array, least: float) -> bool:
    fine = True
    for entry in buffer:
        fine &= (entry == 0) | (least < entry < 1e290)
    return fine


def _doubles(values: Sequence[Any]) -> list[complex]:
    return [np.inf if isinstance(x, int) and x.bit_length() > 1023 else complex(x) for x in values]


def _remainder(value: Any, high: complex) -> complex:
    if isinstance(value, int):
        return value - int(high.real) if value.bit_length() <= 1023 else 0
    return complex(value - acb(high)) if isinstance(value, _BALLS) else 0
