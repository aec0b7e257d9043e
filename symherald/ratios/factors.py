"""What the terms of a closed form are products of, and the numbers that variables are fixed at.

Each factor has its SymPy ``expression``. SymPy loads only when one is asked for.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from sympy import Expr, ImmutableMatrix, Symbol


@dataclass(frozen=True)
class Variable:
    """A symbol as the paper prints it: a letter and mode numbers. Two modes get a star."""

    letter: str
    modes: tuple[int, ...]

    @property
    def name(self) -> str:
        return "_".join([self.letter, *map(str, self.modes)])

    @property
    def starred(self) -> bool:
        return len(self.modes) == 2

    @property
    def symbol(self) -> Symbol:
        """The complex symbol, without its star."""
        import sympy

        return sympy.Symbol(self.name)

    @property
    def expression(self) -> Expr:
        return self.symbol.conjugate() if self.starred else self.symbol


def symbol_vector(letter: str, modes: Sequence[int]) -> tuple[Symbol, ...]:
    """One symbol for each mode number."""
    return tuple(Variable(letter, (k,)).symbol for k in modes)


def symbol_matrix(letter: str, modes: Sequence[int]) -> ImmutableMatrix:
    """A symmetric matrix of symbols."""
    import sympy

    rows = [[Variable(letter, (min(i, j), max(i, j))).symbol for j in modes] for i in modes]
    return sympy.ImmutableMatrix(rows)


@dataclass(frozen=True)
class Root:
    """The square root of a prime, or of −1."""

    square: int

    @property
    def expression(self) -> Expr:
        import sympy

        return sympy.sqrt(self.square)


@dataclass(frozen=True)
class Opaque:
    """A part of a user's expression that is taken whole, such as a symbol or tanh(r)."""

    expression: Expr
    inverse_of: Factor | None = None


Factor: TypeAlias = Variable | Root | Opaque

Monomial = frozenset[tuple[Factor, int]]
"""Each factor with its power."""

Terms = dict[Monomial, Fraction]
"""A polynomial with no zero coefficient."""


def monomial(powers: Mapping[Factor, int]) -> Terms:
    """The polynomial of one term."""
    return {frozenset(powers.items()): Fraction(1)}


def factors_of(entries: Mapping[Variable, Terms]) -> set[Factor]:
    """All that these values are made of."""
    return {factor for terms in entries.values() for powers in terms for factor, _ in powers}


@dataclass(frozen=True)
class Number:
    """An exact complex number. It is ``rounded`` if it is the decimal that a double prints as."""

    real: Fraction
    imag: Fraction = Fraction(0)
    rounded: bool = False

    def conjugate(self) -> Number:
        return Number(self.real, -self.imag, self.rounded)

    def __complex__(self) -> complex:
        return complex(self.real, self.imag)

    def __repr__(self) -> str:
        return f"{self.real} + {self.imag}*I" if self.imag else str(self.real)

    def terms(self) -> Terms:
        parts: Terms = {frozenset(): self.real, frozenset({(Root(-1), 1)}): self.imag}
        return {powers: part for powers, part in parts.items() if part}


Value: TypeAlias = "Number | Expr"
"""What a variable is fixed at."""


def is_zero(value: Value) -> bool:
    return not value.terms() if isinstance(value, Number) else value == 0


def value_expression(value: Value) -> Expr:
    """A fixed value in SymPy. A number that was given as a double is a float again."""
    import sympy

    if not isinstance(value, Number):
        return value
    if value.rounded:
        return sympy.sympify(complex(value))
    return sympy.Rational(value.real) + sympy.I * sympy.Rational(value.imag)
