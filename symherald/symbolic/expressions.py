"""From integer polynomials to SymPy expressions."""

import functools
from collections.abc import Sequence
from typing import Any

import sympy

from ..progress import progress_bar
from .polynomials import LONG, Coefficient, Variable


def symbol_vector(letter: str, modes: Sequence[int]) -> tuple[Any, ...]:
    """One complex symbol for each mode number."""
    return tuple(sympy.Symbol(Variable(letter, (k,)).name) for k in modes)


def symbol_matrix(letter: str, modes: Sequence[int]) -> Any:
    """A symmetric matrix of complex symbols."""
    names = [[Variable(letter, (min(i, j), max(i, j))).name for j in modes] for i in modes]
    return sympy.ImmutableMatrix([[sympy.Symbol(name) for name in row] for row in names])


def prefactor(coefficient: Coefficient) -> Any:
    """The radical in front of a coefficient's polynomial."""
    rational = sympy.Rational(coefficient.rational.numerator, coefficient.rational.denominator)
    return rational * sympy.sqrt(coefficient.radicand)


def expression(coefficient: Coefficient, variables: Sequence[Variable]) -> Any:
    """The coefficient, identical to what SymPy's own arithmetic would build."""

    @functools.cache
    def factor(position: int, power: Any) -> Any:
        symbol = sympy.Symbol(variables[position].name)
        return (sympy.conjugate(symbol) if variables[position].starred else symbol) ** int(power)

    rows = []
    size = len(coefficient.polynomial)
    with progress_bar(
        "building", size, "terms", show=None if size > LONG // 5 else False
    ) as advance:
        for number, powers in coefficient.terms():
            factors = [factor(*key) for key in enumerate(powers) if key[1]]
            rows.append(factors if number == 1 else [*factors, sympy.Integer(int(number))])
            advance(1)
    # No two factors share a base and no two terms a monomial, so there is nothing for Mul and Add
    # to simplify, and searching is most of their time. The arguments need only be in their order.
    order = functools.cmp_to_key(sympy.Basic.compare)
    used = sorted({x for row in rows for x in row}, key=lambda x: (not x.is_Integer, order(x)))
    rank = {x: position for position, x in enumerate(used)}
    ranked = sorted((len(row), sorted(map(rank.__getitem__, row))) for row in rows)
    products = [sympy.Mul._from_args([used[k] for k in row], True) for _, row in ranked]
    return prefactor(coefficient) * sympy.Add._from_args(sorted(products, key=order), True)
