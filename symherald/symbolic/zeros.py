"""Whether an expression is zero, in a time that its size bounds. SymPy's own tests may not end."""

import functools
from collections.abc import Mapping
from typing import TypeAlias

import mpmath
import sympy
from sympy import Expr, I, Rational
from sympy.core.assumptions import check_assumptions
from sympy.core.function import AppliedUndef

from . import elementary

Number: TypeAlias = mpmath.mpf | mpmath.mpc

_IN_MPMATH = {"Abs": "fabs", "conjugate": "conj"}
_WITH_ZEROS = ("sin", "cos", "tan", "cot", "log")  # At arguments that rounding can miss.
_SATURATED = 30
_DIGITS = 400
_SAMPLES = (
    Rational(37, 59) + I * Rational(23, 71),
    Rational(-43, 61),
    I * Rational(47, 67),
    Rational(53, 73),
    sympy.Integer(-13),
    sympy.Integer(14),
    sympy.Integer(17),
)


def vanishes(expression: Expr) -> bool:
    """Whether it cancels to 400 digits: for symbols, at two values of the kind that each has."""
    if expression.is_Number:
        return bool(expression.is_zero)
    symbols = sorted(expression.free_symbols, key=sympy.default_sort_key)
    for end in (0, -1) if symbols else (0,):
        values = {x: _samples(x, place)[end] for place, x in enumerate(symbols)}
        if not _cancels(expression.xreplace(values)):
            return False
    return True


def _samples(symbol: sympy.Symbol, place: int) -> list[Expr]:
    scaled = (x * (2 * place * place + 1) for x in _SAMPLES)
    return [x for x in scaled if check_assumptions(x, against=symbol)] or [symbol]


def _cancels(number: Expr) -> bool:
    """What is left of a cancellation shrinks as the precision grows, and a true value does not."""
    if not number.is_number or number.has(sympy.zoo, sympy.nan):
        return False
    coarse, fine = (abs(SamplePoint(digits)(number)) for digits in (_DIGITS, 2 * _DIGITS))
    return not coarse or fine < coarse / 10**20


@functools.cache
def _context(digits: int) -> mpmath.MPContext:
    context = mpmath.mp.clone()
    context.dps = digits
    return context


class SamplePoint:
    """The values of expressions at one point, in so many ``digits`` throughout.

    `evalf` would raise the precision again at every level that cancels. Here a sum that loses more
    than ``most_lost`` digits is 0, as is cos(π/2), and a division by 0 gives NaN.

    At a ``generic`` point only identities matter. What is constant in a wide region, as Max(x, 1)
    and 1 − exp(−1000 x) are, gets a value there that is not.
    """

    def __init__(self, digits: int, most_lost: int | None = None, *, generic: bool = False) -> None:
        self._context, self._digits, self._generic = _context(digits), digits, generic
        self._noise = 0 if most_lost is None else self._context.mpf(10) ** -most_lost
        self._known: dict[Expr, Number] = {}

    def define(self, definitions: Mapping[sympy.Symbol, Expr]) -> None:
        """Give symbols their values, each in terms of those before it."""
        for symbol, value in definitions.items():
            self._known[symbol] = self(value)

    def is_finite(self, x: Expr) -> bool:
        return bool(self._context.isfinite(self(x)))

    def __call__(self, x: Expr) -> Number:
        if x not in self._known:
            try:
                self._known[x] = self._evaluated(x)
            except ZeroDivisionError:
                self._known[x] = self._context.nan
        return self._known[x]

    def _evaluated(self, x: Expr) -> Number:
        context = self._context
        if x.is_Rational:
            return context.mpf(x.p) / x.q
        if x.is_Add:
            terms = [self(term) for term in x.args]
            total = context.fsum(terms)
            return context.zero if abs(total) < self._noise * max(map(abs, terms)) else total
        if x.is_Mul:
            return context.fprod(map(self, x.args))
        if x.is_Pow and (x.exp.is_Integer or not self._is_near_the_cut(x.base)):
            return context.power(self(x.base), self(x.exp))
        if x.is_number:
            return self._by_sympy(x)
        if x.is_Pow:
            return context.power(self(x.base).real, self(x.exp))
        return self._function(x, [self(argument) for argument in x.args])

    def _is_near_the_cut(self, base: Expr) -> bool:
        """Rounding could put such a base on either side of a root's branch cut."""
        z = self(base)
        return bool(0 < abs(z.imag) < -z.real / 10**20)

    def _function(self, x: Expr, arguments: list[Number]) -> Number:
        context, name = self._context, type(x).__name__
        if not all(map(context.isfinite, arguments)):
            return context.nan
        saturates = name in ("exp", "tanh", "sinh", "cosh") and abs(arguments[0]) > _SATURATED
        if self._generic and (saturates or name in ("Min", "Max") or isinstance(x, AppliedUndef)):
            return context.cos(context.fsum(arguments) + sum(map(ord, name)))
        if hasattr(x, "_imp_"):
            return context.convert(x._imp_(*arguments))
        if name in elementary.OF_ONE:
            value = getattr(context, _IN_MPMATH.get(name, name))(*arguments)
            is_zero = name in _WITH_ZEROS and abs(value) < self._noise * abs(arguments[0])
            return context.zero if is_zero else value
        numbers = (Expr._from_mpmath(z, context.prec) for z in arguments)
        return self._by_sympy(x.func(*numbers))

    def _by_sympy(self, number: Expr) -> Number:
        parts = number.evalf(self._digits).as_real_imag()
        if not all(part.is_Number and part.is_finite for part in parts):
            return self._context.nan
        real, imaginary = (sympy.Float(part, self._digits)._mpf_ for part in parts)
        z = self._context.make_mpc((real, imaginary))
        return z if z.imag else z.real
