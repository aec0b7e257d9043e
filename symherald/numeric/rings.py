"""The arithmetics in which a checked computation can run, from fastest to widest.

A computation is a function of a ring: it makes its buffers with the ring and runs the loops of
`recurrence` through it. Exact inputs are Python integers, doubles or balls.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from flint import acb, arb
from numpy.typing import ArrayLike

from ..arguments import Array
from ..caching import cached_property
from ..compiler.jit import compiled
from ..compiler.majorants import LEAST, MAJORANT
from ..compiler.packed import WIDE, parts_of
from .balls import BITS, precision
from .recurrence import Buffer

DOUBLE_ROUNDING = 2.0**-53
WIDE_ROUNDING = 2.0**-102

Exact: TypeAlias = complex | acb | arb
"""An input. Python's integers count as complex numbers here."""

_BALLS = acb, arb


class Inputs(list[Exact]):
    """Exact numbers that several computations read, and never change.

    Rounding balls is slow, so it is done once.
    """

    @cached_property
    def rounded(self) -> list[complex]:
        return [np.inf if type(x) is int and x.bit_length() > 1023 else complex(x) for x in self]

    @cached_property
    def doubles(self) -> Array:
        return np.array(self.rounded, complex)

    @cached_property
    def majorants(self) -> Array:
        return np.array(list(map(_size, self, self.rounded)), float).view(MAJORANT)

    @cached_property
    def double_doubles(self) -> Array:
        with precision(BITS):
            remainders = list(map(_remainder, self, self.rounded))
        return np.array([self.rounded, remainders], complex).T.copy().view(WIDE).ravel()


class Doubles:
    """Complex doubles."""

    dtype: np.dtype = np.dtype(complex)
    bits = BITS
    """The precision to which inputs that are themselves computed should be known."""
    size, nanoseconds = 16, 2.0
    """The bytes of an element, and the rough time of a multiplication and addition."""
    minus = -1

    def zeros(self, length: int) -> Buffer:
        return np.zeros(length, self.dtype)

    def array(self, values: Sequence[Exact]) -> Buffer:
        return _as_inputs(values).doubles

    def integers(self, values: ArrayLike) -> Buffer:
        return np.array(values, np.int64).ravel()

    def joined(self, buffers: Sequence[Buffer]) -> Buffer:
        return np.concatenate(buffers)

    def run(self, loop: Callable[..., None], *arguments: Buffer | int) -> None:
        compiled(loop)(*arguments)

    def doubles(self, array: Buffer) -> Array:
        return array


class Majorants(Doubles):
    """Absolute values. The result times the rounding unit bounds the effect of each rounding."""

    dtype = MAJORANT
    size = 8
    minus = 1

    def array(self, values: Sequence[Exact]) -> Buffer:
        return _as_inputs(values).majorants

    def doubles(self, array: Buffer) -> Array:
        return array["size"]


class DoubleDoubles(Doubles):
    """Complex numbers of about 31 digits, each part the sum of two doubles."""

    dtype = WIDE
    size, nanoseconds = 32, 15.0

    def array(self, values: Sequence[Exact]) -> Buffer:
        return _as_inputs(values).double_doubles

    def doubles(self, array: Buffer) -> Array:
        return parts_of(array)[:, 0, 0] + 1j * parts_of(array)[:, 1, 0]


class Balls:
    """Balls of any precision, which carry their own error bound. Python runs the loops."""

    minus = -1

    def __init__(self, bits: int) -> None:
        self.bits = bits
        self.size, self.nanoseconds = 130 + bits // 4, 500 + (bits / 32) ** 1.6

    def zeros(self, length: int) -> Buffer:
        return [acb(0)] * length

    def array(self, values: Sequence[Exact]) -> Buffer:
        return [acb(value) for value in values]

    def integers(self, values: ArrayLike) -> Buffer:
        return np.array(values, np.int64).ravel().tolist()

    def joined(self, buffers: Sequence[Buffer]) -> Buffer:
        return list(itertools.chain.from_iterable(buffers))

    def run(self, loop: Callable[..., None], *arguments: Buffer | int) -> None:
        loop(*arguments)


class AbsoluteBalls(Balls):
    """`Majorants` for Python to run."""

    minus = 1

    def array(self, values: Sequence[Exact]) -> Buffer:
        return [acb(abs(acb(value))) for value in values]


Ring = Doubles | Balls


def _as_inputs(values: Sequence[Exact]) -> Inputs:
    return values if isinstance(values, Inputs) else Inputs(values)


def _size(value: Exact, rounded: complex) -> float:
    """|value|, made so much larger that a rounding of it covers a ball's radius too."""
    size = math.hypot(rounded.real, rounded.imag)
    if isinstance(value, _BALLS):
        return 0.0 if value.is_zero() else size + float(value.rad()) / WIDE_ROUNDING + LEAST
    return size + LEAST if size else 0.0


def _remainder(value: Exact, high: complex) -> complex:
    if isinstance(value, int):
        return value - int(high.real) if value.bit_length() <= 1023 else 0
    return complex(value - acb(high)) if isinstance(value, _BALLS) else 0
