"""The few functions in which gates, detectors and figures are written, whatever the numbers."""

import cmath
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Scalar = Any
"""A number of the arithmetic at hand: a double, a ball, a SymPy expression or a JAX value."""

Rows = list[list[Scalar]]
"""A small matrix."""

Function = Callable[[Scalar], Scalar]


class Maths(NamedTuple):
    """One arithmetic. ``number`` turns a user's value or an integer into one of its own.

    ``exp``, ``real`` and ``imag`` take complex arguments; the other functions take real ones.
    """

    number: Function
    exp: Function
    log: Function
    sqrt: Function
    cos: Function
    sin: Function
    cosh: Function
    sinh: Function
    real: Function
    imag: Function
    pi: Scalar
    i: Scalar

    def phase(self, angle: Scalar) -> Scalar:
        """exp(i · angle)."""
        return self.exp(self.i * angle)

    def conjugate(self, z: Scalar) -> Scalar:
        return self.real(z) - self.i * self.imag(z)


def _double(value: Scalar) -> complex:
    z = complex(value)
    return z if z.imag else z.real


DOUBLES = Maths(
    number=_double,
    exp=lambda z: cmath.exp(z) if isinstance(z, complex) else math.exp(z),
    log=lambda x: math.log(x) if x else -math.inf,
    sqrt=math.sqrt,
    cos=math.cos,
    sin=math.sin,
    cosh=math.cosh,
    sinh=math.sinh,
    real=lambda z: z.real,
    imag=lambda z: z.imag,
    pi=math.pi,
    i=1j,
)

ARRAYS = DOUBLES._replace(
    exp=np.exp, log=np.log, sqrt=np.sqrt, cos=np.cos, sin=np.sin, cosh=np.cosh, sinh=np.sinh
)
