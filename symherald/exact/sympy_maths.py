"""SymPy as an arithmetic for gates, detectors and figures."""

from collections.abc import Iterable

import sympy

from ..numeric.maths import Maths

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


def parts(z: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """The real and imaginary part of an expression in which all but i is real, not expanded."""
    if not z.has(sympy.I):
        return z, sympy.S.Zero
    if z.is_Add:
        real, imaginary = zip(*map(parts, z.args), strict=True)
        return sympy.Add(*real), sympy.Add(*imaginary)
    if isinstance(z, sympy.exp):
        x, y = parts(z.exp)
        return sympy.exp(x) * sympy.cos(y), sympy.exp(x) * sympy.sin(y)
    if z.is_Mul:
        return _product(map(parts, z.args))
    if z.is_Pow and z.exp.is_Integer:
        x, y = parts(z.base)
        if z.exp < 0:
            x, y = x / (x**2 + y**2), -y / (x**2 + y**2)
        return _product([(x, y)] * abs(int(z.exp)))
    return z.as_real_imag()


def is_plainly_real(z: sympy.Expr) -> bool:
    """Whether it is a fraction of real things. SymPy doubts that if a denominator could vanish."""
    if z.is_Add or z.is_Mul or (z.is_Pow and z.exp.is_Integer):
        return all(map(is_plainly_real, z.args))
    return bool(z.is_real)


def _product(factors: Iterable[tuple[sympy.Expr, sympy.Expr]]) -> tuple[sympy.Expr, sympy.Expr]:
    x, y = sympy.S.One, sympy.S.Zero
    for a, b in factors:
        x, y = x * a - y * b, x * b + y * a
    return x, y


REAL_SYMBOLS = SYMBOLS._replace(
    real=lambda z: parts(sympy.S(z))[0], imag=lambda z: parts(sympy.S(z))[1]
)
"""For expressions in which all but i is real, whether SymPy can tell so or not."""
