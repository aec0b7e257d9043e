"""How fixed values change with the variables that they hold."""

import sympy
from sympy import Expr

from .cases import Case
from .expressions import factor_expression, value_expression
from .factors import Variable

NOT_ANALYTIC = sympy.conjugate, sympy.re, sympy.im, sympy.Abs, sympy.arg


def entry_expression(case: Case, variable: Variable) -> Expr:
    """What stands in the formulas for a fixed variable: for a pair, its value's conjugate."""
    value = value_expression(case.fixed[variable])
    return value.conjugate() if variable.starred else value


def slope(expression: Expr, variable: Variable) -> Expr:
    """The derivative by a variable as the formulas hold it, with its conjugate held constant."""
    symbol = sympy.Symbol(variable.name)
    if not expression.has(symbol):
        return sympy.S.Zero
    held, other = sympy.Dummy(), sympy.Dummy()
    own = factor_expression(variable)
    apart = expression.xreplace({own: held, own.conjugate(): other})
    if not any(x.has(held, other) for x in apart.atoms(*NOT_ANALYTIC)):
        return apart.diff(held).xreplace({held: own, other: own.conjugate()})
    x, y = sympy.Dummy(real=True), sympy.Dummy(real=True)
    in_parts = expression.xreplace({symbol: x + sympy.I * y})
    sign = 1 if variable.starred else -1
    derivative = (in_parts.diff(x) + sign * sympy.I * in_parts.diff(y)) / 2
    return derivative.xreplace({x: sympy.re(symbol), y: sympy.im(symbol)})
