"""SymPy as an arithmetic, in real symbols that stand in for the user's expressions."""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterable

import sympy
from sympy import Expr, I

from ..numeric.maths import Maths, Scalar

_SHORT_DIGITS, _FLOAT_DIGITS = 6, 50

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


class StandIns:
    """Turns users' expressions into ones in which all but i is real, and knows the way back.

    With ``decimals``, a float of a few digits is read as the fraction that it spells, and any
    other is carried with enough digits to survive the cancellation in a sum over clicks.
    """

    def __init__(self, *, decimals: bool) -> None:
        self.meanings: dict[sympy.Symbol, Expr] = {}
        self._decimals = decimals
        self._symbols: dict[tuple[Expr, str], sympy.Symbol] = {}

    def copy(self) -> StandIns:
        other = copy.copy(self)
        other.meanings, other._symbols = dict(self.meanings), dict(self._symbols)
        return other

    def knob(self, value: Scalar, *, nonnegative: bool = False) -> Expr:
        """A real setting as one variable, which may be turned down to 0 whatever the others are."""
        expression = self._exact(sympy.sympify(value, strict=True))
        if not expression.free_symbols and not expression.has(sympy.Float):
            return expression
        if nonnegative:
            return self._symbol(expression, "share")
        factor, rest = expression.as_coeff_Mul(rational=True)
        if rest.is_Float and rest < 0:
            factor, rest = -factor, -rest
        return factor * self._symbol(rest, "knob")

    def number(
        self, value: Scalar, *, real: Collection[sympy.Symbol] = (), real_roots: bool = False
    ) -> Expr:
        """A complex value. The symbols ``real`` are taken to be so, and roots too if asked."""
        expression = self._exact(sympy.sympify(value, strict=True))
        twins = {x: self._symbol(x, "part") for x in real if not x.is_real and expression.has(x)}
        return self._split(expression.xreplace(twins), real_roots)

    def sign(self, nonzero: Expr) -> int | None:
        """The sign of an expression that vanishes for no setting of the knobs, if it is known."""
        knobs = {x: sympy.S.Zero for (_, kind), x in self._symbols.items() if kind != "part"}
        value = nonzero.xreplace(knobs)
        if value.free_symbols or not value.is_nonzero:
            return None
        return 1 if value.is_positive else -1

    def _split(self, z: Expr, real_roots: bool) -> Expr:
        if z.is_Rational or z is I:
            return z
        if z.is_Add or z.is_Mul:
            return z.func(*(self._split(x, real_roots) for x in z.args))
        if z.is_Pow and z.exp.is_Integer:
            return self._split(z.base, real_roots) ** z.exp
        if isinstance(z, sympy.exp):
            x, y = parts(self._split(z.exp, real_roots))
            return sympy.exp(x) * (sympy.cos(y) + I * sympy.sin(y))
        if z.is_Float:
            return self._float(z)
        if z.is_real:
            return self._symbol(z, "part") if z.has(I, sympy.Float) else z
        if z.is_Pow and z.base.is_negative:
            turn = sympy.exp(I * sympy.pi * z.exp, evaluate=False)
            return self._split((-z.base) ** z.exp, real_roots) * self._split(turn, real_roots)
        if real_roots and z.is_Pow and z.base.is_real and z.exp.is_real:
            return self._symbol(z, "part")
        x, y = z.as_real_imag()
        return self._part(x) + I * self._part(y)

    def _float(self, x: sympy.Float) -> Expr:
        """A zero is exact, and opposite floats share their stand-in."""
        return sympy.sign(x) * self._symbol(abs(x), "part") if x else sympy.S.Zero

    def _part(self, x: Expr) -> Expr:
        plain = not x.free_symbols and not x.has(I, sympy.Float)
        return x if plain else self._symbol(x, "part")

    def _symbol(self, meaning: Expr, kind: str) -> sympy.Symbol:
        if (meaning, kind) not in self._symbols:
            assumption = {"nonnegative" if kind == "share" else "real": True}
            symbol = sympy.Dummy(f"x{len(self._symbols):04}", **assumption)
            self._symbols[meaning, kind] = symbol
            self.meanings[symbol] = meaning.xreplace(self.meanings)
        return self._symbols[meaning, kind]

    def _exact(self, expression: Expr) -> Expr:
        if not self._decimals:
            return expression
        return expression.xreplace({x: _decimal(x) for x in expression.atoms(sympy.Float)})


def _decimal(x: sympy.Float) -> Expr:
    short = f"{float(x):.{_SHORT_DIGITS}g}"
    if sympy.Rational(float(short)) == sympy.Rational(x):
        return sympy.Rational(short)
    return sympy.Float(x, _FLOAT_DIGITS)
