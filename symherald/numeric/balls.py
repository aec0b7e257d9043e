"""Ball arithmetic from python-flint, and doubles with an exponent of their own."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import flint
import numpy as np
from flint import acb, arb

from ..arguments import Array
from ..caching import cached_property
from .maths import Maths

BITS = 256
"""The precision in which small matrices are worked, and at which balls start."""

MOST_BITS = 2**17

Result = TypeVar("Result")

_lock = threading.RLock()
_NOTHING = -(2**40)  # The exponent of a zero: below any other.


def _new_lock() -> None:
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)


@contextlib.contextmanager
def precision(bits: int) -> Iterator[None]:
    """Compute with ``bits`` of precision. flint has one setting, so threads take turns."""
    with _lock:
        before, flint.ctx.prec = flint.ctx.prec, bits
        try:
            yield
        finally:
            flint.ctx.prec = before


def precisions(first: int = BITS, most: int = MOST_BITS) -> Iterator[int]:
    """The bits at which to try a computation in turn. They double, so the last try costs most."""
    while first <= most:
        yield first
        first *= 2


def at_any_precision(compute: Callable[[int], Result]) -> Callable[[int], Result]:
    """``compute(bits)``, run at that precision, and only once for each."""
    results: dict[int, Result] = {}

    def result(bits: int) -> Result:
        if bits not in results:
            with precision(bits):
                results[bits] = compute(bits)
        return results[bits]

    return result


@dataclass(frozen=True)
class Scaled:
    """The numbers (value ± error) · 2^exponent, which may lie far outside a double's range."""

    value: Array
    error: Array
    exponent: Array

    @staticmethod
    def from_doubles(value: Array, error: Array) -> Scaled:
        size = np.abs(value) + error
        _, shift = np.frexp(size)
        exponent = np.where(size > 0, shift.astype(np.int64), _NOTHING)
        return Scaled(_ldexp(value, -shift), np.ldexp(error, -shift), exponent)

    @staticmethod
    def from_balls(balls: Iterable[acb | arb]) -> Scaled:
        values, errors, exponents = [], [], []
        for ball in balls:
            mantissa, exponent = ball.abs_upper().man_exp() if ball.is_finite() else (1, 0)
            shift = int(exponent) + mantissa.bit_length()
            small = ball * arb((1, -shift))
            values.append(complex(small.mid()) if ball.is_finite() else 0j)
            errors.append(float(small.rad()) if ball.is_finite() else np.inf)
            exponents.append(max(shift, _NOTHING) if mantissa else _NOTHING)
        return Scaled(np.array(values), np.array(errors), np.array(exponents, np.int64))

    def __getitem__(self, index: Array | slice) -> Scaled:
        return Scaled(self.value[index], self.error[index], self.exponent[index])

    def __mul__(self, exact: Scaled) -> Scaled:
        """The product with factors whose own error is negligible."""
        error = self.error * np.abs(exact.value)
        return Scaled(self.value * exact.value, error, self.exponent + exact.exponent)

    def balls(self) -> list[acb]:
        """The numbers as balls, which also cover the rounding of each value to a double."""
        radii = self.error + 2.0**-52 * np.abs(self.value)
        return [
            acb(arb(z.real, radius), arb(z.imag, radius)) * arb((1, exponent))
            for z, radius, exponent in zip(
                self.value.tolist(), radii.tolist(), self.exponent.tolist(), strict=True
            )
        ]

    def doubles(self) -> Array:
        """The values, infinite where they overflow."""
        return _ldexp(self.value, self.exponent)

    @cached_property
    def aligned(self) -> tuple[Array, Array, int]:
        """Values and errors in units of one power of two, and that power."""
        top = int(self.exponent.max())
        shift = np.maximum(self.exponent - top, -4000).astype(np.int32)
        return _ldexp(self.value, shift), np.ldexp(self.error, shift), top

    def log_norm(self) -> float:
        """The logarithm of the 2-norm of the values."""
        values, _, top = self.aligned
        length = norm(values)
        return float(np.log(length) + top * np.log(2)) if length else -np.inf

    def unit(self) -> Array:
        """The values divided by their 2-norm."""
        values, _, _ = self.aligned
        return values / norm(values)


def norm(values: Array) -> float:
    """The 2-norm of all the entries."""
    return float(np.vdot(values, values).real) ** 0.5


def _ldexp(values: Array, exponent: Array) -> Array:
    shift = np.minimum(np.maximum(exponent, -4000), 4000).astype(np.int32)
    pairs = np.ascontiguousarray(values, complex).view(float).reshape(-1, 2)
    with np.errstate(over="ignore", under="ignore"):
        return np.ldexp(pairs, shift.reshape(-1, 1)).view(complex).reshape(np.shape(values))


@functools.lru_cache(maxsize=16)
def _root_factorials(length: int) -> Scaled:
    with precision(80):
        return Scaled.from_balls(arb.fac_ui(n).sqrt() for n in range(length))


def root_factorials(powers: Array) -> Scaled:
    """√(m!) for each row m of ``powers``."""
    table = _root_factorials(1 << int(powers.max()).bit_length())
    value, shift = np.frexp(table.value.real[powers].prod(axis=-1))
    return Scaled(value, np.zeros(value.shape), table.exponent[powers].sum(axis=-1) + shift)


def ball_maths() -> Maths:
    """Balls as an arithmetic, at the present `precision`. A user's number is taken as a double."""
    return Maths(
        number=lambda value: acb(value if isinstance(value, int | arb | acb) else complex(value)),
        exp=acb.exp,
        log=acb.log,
        sqrt=acb.sqrt,
        cos=acb.cos,
        sin=acb.sin,
        cosh=acb.cosh,
        sinh=acb.sinh,
        real=lambda z: acb(z.real),
        imag=lambda z: acb(z.imag),
        pi=acb.pi(),
        i=acb(1j),
    )
