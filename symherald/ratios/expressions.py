"""Closed forms as SymPy expressions, and the derivatives of fixed values."""

import functools
from collections.abc import Sequence

import sympy
from flint import fmpz, fmpz_mpoly
from sympy import Expr

from ..progress import progress_bar
from .factors import Factor, Variable
from .polynomials import LONG, Coefficient, terms_of

_OF_REALS = sympy.atan2, sympy.Min, sympy.Max
_NOT_ANALYTIC = sympy.conjugate, sympy.re, sympy.im, sympy.Abs, sympy.arg, sympy.sign, *_OF_REALS


def expression(coefficient: Coefficient, variables: Sequence[Factor]) -> Expr:
    """The coefficient, identical to what SymPy's own arithmetic would build."""
    prefactor = sympy.Rational(coefficient.rational) * sympy.sqrt(coefficient.radicand)
    return prefactor * polynomial_expression(coefficient.polynomial, variables)


def polynomial_expression(polynomial: fmpz_mpoly, variables: Sequence[Factor]) -> Expr:
    """The polynomial, without the cost of SymPy's arithmetic where that can be spared."""

    @functools.cache
    def factor(position: int, power: fmpz) -> Expr:
        return variables[position].expression ** int(power)

    rows, size = [], len(polynomial)
    show = None if size > LONG // 5 else False  # A term of SymPy's is slower than one of LaTeX.
    with progress_bar("building", size, "terms", show=show) as advance:
        for number, powers in terms_of(polynomial):
            factors = [factor(*key) for key in enumerate(powers) if key[1]]
            rows.append(factors if number == 1 else [*factors, sympy.Integer(int(number))])
            advance(1)
    if not all(isinstance(variable, Variable) for variable in variables):
        return sympy.Add(*(sympy.Mul(*row) for row in rows))
    # No two factors share a base and no two terms a monomial, so there is nothing for Mul and Add
    # to simplify, and searching is most of their time. The arguments need only be in their order.
    order = functools.cmp_to_key(sympy.Basic.compare)
    used = sorted({x for row in rows for x in row}, key=lambda x: (not x.is_Integer, order(x)))
    rank = {x: position for position, x in enumerate(used)}
    ranked = sorted((len(row), sorted(map(rank.__getitem__, row))) for row in rows)
    products = [sympy.Mul._from_args([used[k] for k in row], True) for _, row in ranked]
    return sympy.Add._from_args(sorted(products, key=order), True)


def is_analytic(expression: Expr, *symbols: sympy.Symbol) -> bool:
    """Whether none of the ``symbols`` stands in a conjugate, a modulus or the like."""
    return not any(x.has(*symbols) for x in expression.atoms(*_NOT_ANALYTIC))


def slope(expression: Expr, variable: Variable) -> Expr:
    """The derivative by a variable as the formulas hold it, with its conjugate held constant."""
    symbol = variable.symbol
    if not expression.has(symbol):
        return sympy.S.Zero
    held, other = sympy.Dummy(), sympy.Dummy()
    own = variable.expression
    apart = expression.xreplace({own: held, own.conjugate(): other})
    if is_analytic(apart, held, other):
        return apart.diff(held).xreplace({held: own, other: own.conjugate()})
    # Wirtinger's derivative (∂_x ∓ i ∂_y)/2, of the function that generated code computes.
    as_coded = expression.replace(sympy.sign, lambda z: z / abs(z)).replace(
        lambda z: isinstance(z, _OF_REALS), lambda z: z.func(*map(sympy.re, z.args))
    )
    x, y = sympy.Dummy(real=True), sympy.Dummy(real=True)
    in_parts = as_coded.xreplace({symbol: x + sympy.I * y})
    sign = 1 if variable.starred else -1
    derivative = (in_parts.diff(x) + sign * sympy.I * in_parts.diff(y)) / 2
    derivative = derivative.replace(sympy.Heaviside, lambda z, _: (1 + sympy.sign(z)) / 2)
    return derivative.xreplace({x: sympy.re(symbol), y: sympy.im(symbol)})
