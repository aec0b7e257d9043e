"""Whether an expression is zero, in a time that its size bounds. SymPy's own tests may not end."""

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
    """What is left of a cancellation changes with the precision, and a true value does not."""
    if not number.is_number or number.has(sympy.zoo, sympy.nan):
        return False
    coarse = number.evalf(20, maxn=_DIGITS)
    fine = number.evalf(40, maxn=2 * _DIGITS)
    parts = zip(coarse.as_real_imag(), fine.as_real_imag(), strict=True)
    return not any(y.is_Float and abs(Rational(x) / Rational(y) - 1) < 1e-6 for x, y in parts)
