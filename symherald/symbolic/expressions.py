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
    def factor(position: int, power: int) -> Any:
        symbol = sympy.Symbol(variables[position].name)
        return (sympy.conjugate(symbol) if variables[position].starred else symbol) ** power

    terms = list(coefficient.terms())
    # Factors have distinct bases, so a product is canonical once they are in SymPy's order.
    # Ranking them once spares Mul its search for simplifications, which is most of the time.
    order = functools.cmp_to_key(sympy.Basic.compare)
    used = sorted({key for _, keys in terms for key in keys}, key=lambda key: order(factor(*key)))
    rank = {key: position for position, key in enumerate(used)}
    products = []
    show = None if len(terms) > LONG // 5 else False
    with progress_bar("building", len(terms), "terms", show=show) as advance:
        for number, keys in terms:
            factors = [factor(*key) for key in sorted(keys, key=rank.__getitem__)]
            if number != 1:
                factors.insert(0, sympy.Integer(int(number)))
            products.append(sympy.Mul._from_args(factors, is_commutative=True))
            advance(1)
        return prefactor(coefficient) * sympy.Add(*products)
