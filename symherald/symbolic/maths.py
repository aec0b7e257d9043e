"""SymPy as an arithmetic for gates, detectors and figures."""

import sympy

from ..maths import Maths

SYMBOLS = Maths(
    number=lambda value: sympy.sympify(value, strict=True),
    exp=sympy.exp,
    log=sympy.log,
    sqrt=sympy.sqrt,
    cos=sympy.cos,
    sin=sympy.sin,
    cosh=sympy.cosh,
    sinh=sympy.sinh,
    real=sympy.re,
    imag=sympy.im,
    pi=sympy.pi,
    i=sympy.I,
)
