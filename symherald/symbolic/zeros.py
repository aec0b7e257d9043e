"""Whether an expression is zero, in a time that its size bounds. SymPy's own tests may not end."""

import functools

import mpmath
import sympy
from sympy import Expr, I, Rational
from sympy.core.assumptions import check_assumptions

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
    try:
        coarse, fine = (abs(_evaluate(number, digits)) for digits in (_DIGITS, 2 * _DIGITS))
    except ZeroDivisionError:
        return False
    return not coarse or fine < coarse / 10**20


@functools.cache
def _context(digits: int) -> mpmath.MPContext:
    context = mpmath.mp.clone()
    context.dps = digits
    return context


def _evaluate(number: Expr, digits: int) -> mpmath.mpc:
    """At one precision throughout. `evalf` would raise it again at every level that cancels."""
    context = _context(digits)

    @functools.cache
    def value(x: Expr) -> mpmath.mpc:
        if x.is_Add:
            return context.fsum(map(value, x.args))
        if x.is_Mul:
            return context.fprod(map(value, x.args))
        if x.is_Pow and not near_the_cut(x):
            return context.power(value(x.base), value(x.exp))
        real, imaginary = (sympy.Float(part, digits) for part in x.evalf(digits).as_real_imag())
        return context.mpc(context.make_mpf(real._mpf_), context.make_mpf(imaginary._mpf_))

    def near_the_cut(power: Expr) -> bool:
        """Rounding could put such a base on either side of a root's branch cut."""
        base = value(power.base)
        return not power.exp.is_Integer and 0 < abs(base.imag) < -base.real / 10**20

    return value(number)
