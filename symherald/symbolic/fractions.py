"""Fractions of integer polynomials in whatever an expression is made of, up to a stated size.

`sympy.simplify` and `sympy.factor` can take hours. Here every function and root becomes a
polynomial variable, known squares are replaced, and flint does the arithmetic.
"""

from __future__ import annotations

import contextlib
import copy
import math
from collections.abc import Mapping
from typing import NamedTuple

import sympy
from flint import fmpz_mpoly, fmpz_mpoly_ctx
from sympy import Expr
from sympy.core.exprtools import decompose_power

_MOST_VARIABLES = 48
_MOST_DEGREE = 600
_MOST_PRODUCTS = 200_000


class TooLargeError(Exception):
    """The expression is not worth multiplying out."""


class Fraction(NamedTuple):
    """A numerator and a denominator with no common factor."""

    top: fmpz_mpoly
    bottom: fmpz_mpoly

    @property
    def terms(self) -> int:
        return len(self.top) + len(self.bottom)


class Field:
    """Reads expressions as fractions of at most ``most_terms`` terms.

    A symbol among the ``definitions`` is read as what it stands for. The square of i, of a root,
    of a sine and of a cosh never remains, so that most zeros in disguise come out as 0.
    """

    def __init__(self, most_terms: int, definitions: Mapping[sympy.Symbol, Expr] = {}) -> None:
        self.variables: list[Expr] = []
        self.ring = fmpz_mpoly_ctx.get(("x", _MOST_VARIABLES), "lex")
        self._most_terms, self._definitions = most_terms, definitions
        self._squares: dict[int, Fraction] = {}
        self._known: dict[Expr, Fraction | None] = {}

    def copy(self, definitions: Mapping[sympy.Symbol, Expr]) -> Field:
        """An independent field that knows what this one does, for a copy of its definitions."""
        other = copy.copy(self)
        other.variables, other._definitions = list(self.variables), definitions
        other._squares, other._known = dict(self._squares), dict(self._known)
        return other

    def read(self, x: Expr) -> Fraction:
        """``x`` as a fraction; `TooLargeError` if it or any part of it is past the size."""
        if x not in self._known:
            try:
                self._known[x] = self._build(x)
            except TooLargeError:
                self._known[x] = None
        fraction = self._known[x]
        if fraction is None:
            raise TooLargeError
        return fraction

    def link_exponentials(self, lines: sympy.Basic) -> None:
        """Before anything is read: exp(x)² is (1 + tanh x)/(1 − tanh x), if ``lines`` hold both."""
        bases = {decompose_power(x)[0] for x in lines.atoms(sympy.exp)}
        for t in sorted(lines.atoms(sympy.tanh), key=sympy.default_sort_key):
            if (x := sympy.exp(*t.args)) in bases:
                with contextlib.suppress(TooLargeError):
                    self._known[x] = self._variable(x, (1 + t) / (1 - t))

    def without_square(self, fraction: Fraction, k: int, square: Fraction) -> Fraction:
        """``fraction`` with ``square`` in place of the square of variable ``k``."""
        highest = max(part.degrees()[k] for part in fraction) // 2
        if highest < 1:
            return fraction
        squared = self.ring.gen(k) ** 2

        def replaced(polynomial: fmpz_mpoly) -> fmpz_mpoly:
            total = self.ring.constant(0)
            for n in range(highest + 1):
                polynomial, rest = divmod(polynomial, squared)
                total += _times(rest, _times(_power(square.top, n), square.bottom ** (highest - n)))
            return total

        return self._cancelled(replaced(fraction.top), replaced(fraction.bottom))

    def rationalised(self, fraction: Fraction) -> Fraction:
        """``fraction`` over a whole number, if its denominator holds only i and simple roots."""
        present = [k for k, degree in enumerate(fraction.bottom.degrees()) if degree > 0]
        if not all((self.variables[k] ** 2).is_Rational for k in present):
            return fraction
        for k in present:
            conjugate = 2 * fraction.bottom.subs({k: 0}) - fraction.bottom
            fraction = self._reduced(fraction.top * conjugate, fraction.bottom * conjugate)
        return fraction

    def _build(self, x: Expr) -> Fraction:
        if x.is_Rational:
            return Fraction(self.ring.constant(x.p), self.ring.constant(x.q))
        if x in self._definitions:
            return self.read(self._definitions[x])
        if x.is_Add:
            return self._sum([self.read(term) for term in x.args])
        if x.is_Float:
            raise TooLargeError
        factors = _factors(x)
        if factors == [(x, 1)]:
            return self._variable(x, _square(x))
        top = bottom = self.ring.constant(1)
        for base, power in factors:
            a, b = self.read(base) if power > 0 else reversed(self.read(base))
            top = _times(top, _power(a, abs(power)))
            bottom = _times(bottom, _power(b, abs(power)))
        return self._reduced(top, bottom)

    def _sum(self, terms: list[Fraction]) -> Fraction:
        top, bottom = terms[0]
        for a, b in terms[1:]:
            common = bottom.gcd(b)
            top = _times(top, b / common) + _times(a, bottom / common)
            bottom = _times(bottom, b / common)
            if len(bottom) > self._most_terms:
                raise TooLargeError
        return self._reduced(top, bottom)

    def _variable(self, x: Expr, square: Expr | None) -> Fraction:
        known_square = None if square is None else self.read(square)
        k = len(self.variables)
        if k == _MOST_VARIABLES:
            raise TooLargeError
        self.variables.append(x)
        if known_square is not None:
            self._squares[k] = known_square
        return Fraction(self.ring.gen(k), self.ring.constant(1))

    def _reduced(self, top: fmpz_mpoly, bottom: fmpz_mpoly) -> Fraction:
        fraction = self._cancelled(top, bottom)
        for k in reversed(self._squares):  # A square holds only earlier variables.
            fraction = self.without_square(fraction, k, self._squares[k])
        if fraction.terms > self._most_terms:
            raise TooLargeError
        return fraction

    def _cancelled(self, top: fmpz_mpoly, bottom: fmpz_mpoly) -> Fraction:
        if not bottom or len(top) + len(bottom) > 4 * self._most_terms:
            raise TooLargeError
        common = top.gcd(bottom) * (1 if bottom.leading_coefficient() > 0 else -1)
        return Fraction(top / common, bottom / common)


def _factors(x: Expr) -> list[tuple[Expr, int]]:
    """``x`` as whole powers of simpler things: √6 is √2·√3, and sinh is tanh·cosh."""
    if x.is_Mul:
        return [(factor, 1) for factor in x.args]
    if isinstance(x, sympy.sinh):
        return [(sympy.tanh(*x.args), 1), (sympy.cosh(*x.args), 1)]
    if x.is_Pow and x.base.is_Integer and 0 < x.base < 10**9 and x.exp == sympy.S.Half:
        return [(sympy.sqrt(prime), 1) for prime in sympy.primefactors(x.base)]
    if x.is_Pow and x.base == -1 and x.exp.is_integer and (whole := x.exp.as_coeff_Add()[0]):
        return [(x.base**whole, 1), (x.base ** (x.exp - whole), 1)]
    if _is_root_of_unity(x) and (written := sympy.expand_complex(x)) != x:
        return [(written, 1)]
    return [decompose_power(x)]


def _is_root_of_unity(x: Expr) -> bool:
    if isinstance(x, sympy.exp):
        return bool((x.exp / (sympy.I * sympy.pi)).is_Rational)
    return bool(x.is_Pow and x.base == -1 and x.exp.is_Rational)


def _square(x: Expr) -> Expr | None:
    """What the square of a variable is in simpler ones, where that is known."""
    if x is sympy.I or (x.is_Pow and x.exp == sympy.S.Half):
        return x**2
    if x.is_Pow and x.base == -1 and x.exp.is_integer:
        return sympy.S.One
    if isinstance(x, sympy.sin):
        return 1 - sympy.cos(*x.args) ** 2
    if isinstance(x, sympy.cosh):
        return 1 / (1 - sympy.tanh(*x.args) ** 2)
    return None


def _times(a: fmpz_mpoly, b: fmpz_mpoly) -> fmpz_mpoly:
    if len(a) * len(b) > _MOST_PRODUCTS or a.total_degree() + b.total_degree() > _MOST_DEGREE:
        raise TooLargeError
    return a * b


def _power(a: fmpz_mpoly, n: int) -> fmpz_mpoly:
    if n * a.total_degree() > _MOST_DEGREE:
        raise TooLargeError
    if math.comb(len(a) + n, n) <= _MOST_PRODUCTS:
        return a**n
    return _times(_power(a, n // 2), _power(a, n - n // 2)) if n > 1 else a**n
