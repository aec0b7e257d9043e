"""The user's settings in real variables, and SymPy as an arithmetic on those.

The user's symbols need no assumptions, and SymPy is slow to take a complex expression apart. So
each setting, and each real or imaginary part, becomes a variable of our own. Then all but i is
real, and parts and conjugates can be read off an expression's form.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Sequence

import sympy
from sympy import Expr, I

from ..measurements.parameters import Setting, complex_symbols
from ..numeric.maths import Maths, Scalar
from .named_polynomials import NamedPolynomial

_SHORT_DIGITS, _FLOAT_DIGITS = 6, 50
_INVERSES = (sympy.acos, sympy.asin, sympy.atan, sympy.asinh, sympy.atanh)
_ASSUMPTIONS = {
    "setting": {"real": True},
    "share": {"nonnegative": True},
    "part": {"real": True},
    "count": {"integer": True, "nonnegative": True},
    "complex": {},
}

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


def parts(z: Expr) -> tuple[Expr, Expr]:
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
        x, y = sympy.S.One, sympy.S.Zero
        for a, b in map(parts, z.args):
            x, y = x * a - y * b, x * b + y * a
        return x, y
    if z.is_Pow and z.exp.is_Integer:
        x, y = parts(z.base)
        if z.exp < 0:
            x, y = x / (x**2 + y**2), -y / (x**2 + y**2)
        n = abs(int(z.exp))
        terms = [(-1) ** (k // 2) * math.comb(n, k) * x ** (n - k) * y**k for k in range(n + 1)]
        return sympy.Add(*terms[::2]), sympy.Add(*terms[1::2])
    return z.as_real_imag()


def conjugate(z: Expr) -> Expr:
    """The conjugate of an expression in which only i and symbols may be complex."""
    if z.is_Atom or isinstance(z, sympy.conjugate):
        return z.conjugate()
    if z.is_Add or z.is_Mul or z.is_Pow or isinstance(z, sympy.exp | NamedPolynomial):
        return z.func(*map(conjugate, z.args))
    return z


def is_plainly_real(z: Expr) -> bool:
    """Whether it is its own `conjugate`. SymPy doubts that if a denominator could vanish."""
    return bool(conjugate(z) == z)


def real_symbols(used: Sequence[Setting]) -> set[sympy.Symbol]:
    """The user's symbols that are taken to be real, whether declared so or not."""
    return set().union(*(x.expression.free_symbols for x in used)) - complex_symbols(used)


REAL_SYMBOLS = SYMBOLS._replace(
    real=lambda z: parts(sympy.S(z))[0], imag=lambda z: parts(sympy.S(z))[1]
)
"""For expressions in which all but i is real, whether SymPy can tell so or not."""


class RealVariables:
    """Turns users' expressions into ones in which all but i is real; ``meanings`` is the way back.

    With ``decimals``, a float of a few digits is read as the fraction that it spells, and any
    other is carried with enough digits to survive the cancellation in a sum over clicks.
    """

    def __init__(self, *, decimals: bool) -> None:
        self.meanings: dict[sympy.Symbol, Expr] = {}
        self.met_floats = False
        self._decimals = decimals
        self._symbols: dict[tuple[Expr, str], sympy.Symbol] = {}

    def copy(self) -> RealVariables:
        other = copy.copy(self)
        other.meanings, other._symbols = dict(self.meanings), dict(self._symbols)
        return other

    @property
    def maths(self) -> Maths:
        """The arithmetic in which detectors and figures write their operators."""

        def exp(z: Expr) -> Expr:
            """In parts, so that a phase squared is in cos φ and sin φ, and not in a new cos 2φ."""
            real, imaginary = parts(sympy.exp(z))
            return real + I * imaginary

        return REAL_SYMBOLS._replace(number=self.number, exp=exp)

    def setting(self, value: Scalar, *, nonnegative: bool = False) -> Expr:
        """A real setting in one variable, which may be turned down to 0 whatever the others are.

        An angle such as acos √T stays that function of a variable, so that its cosine is √T.
        """
        expression = self._exact(sympy.sympify(value, strict=True))
        if not expression.free_symbols and not expression.has(sympy.Float):
            return expression
        if nonnegative:
            return self._symbol(expression, "share")
        factor, rest = expression.as_coeff_Mul(rational=True)
        if rest.is_Float and rest < 0:
            factor, rest = -factor, -rest
        if isinstance(rest, _INVERSES) and abs(factor) == 1:
            return factor * rest.func(self._inside_an_inverse(rest.args[0]))
        return factor * self._symbol(rest, "setting")

    def count(self, n: int | sympy.Symbol) -> int | sympy.Symbol:
        """A number of photons."""
        return n if isinstance(n, int) else self._symbol(n, "count")

    def number(
        self, value: Scalar, *, real: Collection[sympy.Symbol] = (), real_roots: bool = False
    ) -> Expr:
        """A complex value as x + iy. The symbols ``real`` are taken to be so; roots, if asked."""
        expression = self._exact(sympy.sympify(value, strict=True))
        present = sorted(expression.free_symbols & set(real), key=str)
        variables = {x: self._symbol(x, "part") for x in present if not x.is_real}
        return self._split(expression.xreplace(variables), real_roots)

    def whole(self, z: Expr) -> Expr:
        """A complex value in one piece, in a form that `conjugate` can read."""
        if z.is_zero:
            return sympy.S.Zero
        if z.is_Atom or z.is_real or (isinstance(z, sympy.conjugate) and z.args[0].is_Symbol):
            return z
        if z.is_Add or z.is_Mul or isinstance(z, sympy.exp) or (z.is_Pow and z.exp.is_Integer):
            return z.func(*map(self.whole, z.args))
        return sympy.expand_complex(z) if z.is_number else self._symbol(z, "complex")

    def sign(self, nonzero: Expr) -> int | None:
        """The sign of an expression that vanishes for no settings, if it is known."""
        turned_down = (x for (_, kind), x in self._symbols.items() if kind in ("setting", "share"))
        value = nonzero.xreplace(dict.fromkeys(turned_down, sympy.S.Zero))
        if value.free_symbols or not value.is_nonzero:
            return None
        return 1 if value.is_positive else -1

    def _inside_an_inverse(self, x: Expr) -> Expr:
        """With √T in T, and with e^r in the cosh r and sinh r of a squeezer that is there."""
        if x.is_Pow and x.exp == sympy.S.Half:
            return sympy.sqrt(self._symbol(x.base, "share"))
        if isinstance(x, sympy.exp):
            power, rest = x.exp.as_coeff_Mul(rational=True)
            if power.is_Integer and (r := self._symbols.get((rest, "setting"))) is not None:
                return (sympy.cosh(r) + sympy.sign(power) * sympy.sinh(r)) ** abs(power)
        if isinstance(x, sympy.tanh | sympy.sinh):
            return x.func(self.setting(x.args[0]))
        return self._symbol(x, "setting")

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
        if z.is_Float:  # A zero is exact, and opposite floats share their variable.
            return sympy.sign(z) * self._symbol(abs(z), "part") if z else sympy.S.Zero
        if z.is_real:
            return self._symbol(z, "part") if z.has(I, sympy.Float) else z
        if z.is_Pow and z.base.is_negative:
            turn = sympy.exp(I * sympy.pi * z.exp, evaluate=False)
            return self._split((-z.base) ** z.exp, real_roots) * self._split(turn, real_roots)
        if real_roots and z.is_Pow and z.base.is_real and z.exp.is_real:
            return self._split(z.base, real_roots) ** self._split(z.exp, real_roots)
        x, y = z.as_real_imag()
        return self._part(x) + I * self._part(y)

    def _part(self, x: Expr) -> Expr:
        plain = not x.free_symbols and not x.has(I, sympy.Float)
        return x if plain else self._symbol(x, "part")

    def _symbol(self, meaning: Expr, kind: str) -> sympy.Symbol:
        if (meaning, kind) not in self._symbols:
            symbol = sympy.Dummy(f"x{len(self._symbols):04}", **_ASSUMPTIONS[kind])
            self._symbols[meaning, kind] = symbol
            self.meanings[symbol] = meaning.xreplace(self.meanings)
        return self._symbols[meaning, kind]

    def _exact(self, expression: Expr) -> Expr:
        self.met_floats |= any(x % 1 for x in expression.atoms(sympy.Float))
        if not self._decimals:
            return expression
        return expression.xreplace({x: _decimal(x) for x in expression.atoms(sympy.Float)})


def _decimal(x: sympy.Float) -> Expr:
    short = f"{float(x):.{_SHORT_DIGITS}g}"
    if sympy.Rational(float(short)) == sympy.Rational(x):
        return sympy.Rational(short)
    return sympy.Float(x, _FLOAT_DIGITS)
