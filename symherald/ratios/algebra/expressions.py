"""From integer polynomials to SymPy expressions."""

import functools
from collections.abc import Mapping, Sequence

import sympy
from flint import fmpz, fmpz_mpoly
from sympy import Expr

from ...progress import progress_bar
from .factors import Factor, Number, Opaque, Root, Value, Variable
from .polynomials import LONG, Coefficient, terms_of


def symbol_vector(letter: str, modes: Sequence[int]) -> tuple[sympy.Symbol, ...]:
    """One complex symbol for each mode number."""
    return tuple(sympy.Symbol(Variable(letter, (k,)).name) for k in modes)


def symbol_matrix(letter: str, modes: Sequence[int]) -> sympy.ImmutableMatrix:
    """A symmetric matrix of complex symbols."""
    names = [[Variable(letter, (min(i, j), max(i, j))).name for j in modes] for i in modes]
    return sympy.ImmutableMatrix([[sympy.Symbol(name) for name in row] for row in names])


def factor_expression(factor: Factor) -> Expr:
    """A factor as it stands in the formulas: a starred variable is a conjugate."""
    if isinstance(factor, Root):
        return sympy.sqrt(factor.square)
    if isinstance(factor, Opaque):
        return factor.expression
    symbol = sympy.Symbol(factor.name)
    return sympy.conjugate(symbol) if factor.starred else symbol


def value_expression(value: Value) -> Expr:
    """A fixed value. A number that was given as a double is a float again."""
    if not isinstance(value, Number):
        return value
    if value.rounded:
        return sympy.sympify(complex(value))
    return sympy.Rational(value.real) + sympy.I * sympy.Rational(value.imag)


def substitution(fixed: Mapping[Variable, Value]) -> dict[sympy.Symbol, Expr]:
    """Fixed values as ``subs`` takes them."""
    return {sympy.Symbol(v.name): value_expression(value) for v, value in fixed.items()}


def expression(coefficient: Coefficient, variables: Sequence[Factor]) -> Expr:
    """The coefficient, identical to what SymPy's own arithmetic would build."""
    prefactor = sympy.Rational(coefficient.rational) * sympy.sqrt(coefficient.radicand)
    return prefactor * polynomial_expression(coefficient.polynomial, variables)


def polynomial_expression(polynomial: fmpz_mpoly, variables: Sequence[Factor]) -> Expr:
    """The polynomial, identical to what SymPy's own arithmetic would build."""

    @functools.cache
    def factor(position: int, power: fmpz) -> Expr:
        return factor_expression(variables[position]) ** int(power)

    rows = []
    size = len(polynomial)
    with progress_bar(
        "building", size, "terms", show=None if size > LONG // 5 else False
    ) as advance:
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
