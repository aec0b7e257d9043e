"""Expressions multiplied out and factored again, in a time that their size bounds.

`sympy.simplify` and `sympy.factor` can take hours. Here every function and root becomes a
polynomial variable, known squares are replaced, and flint does the arithmetic. `Field.read` gives
such a fraction, `write` makes a short expression of it, and `tidy` does both. What is too large
stays as it is.
"""

from __future__ import annotations

import contextlib
import copy
import itertools
import math
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import sympy
from flint import fmpz_mpoly, fmpz_mpoly_ctx
from sympy import Expr
from sympy.core.exprtools import decompose_power

_MOST_VARIABLES = 48
_MOST_DEGREE = 600
_MOST_PRODUCTS = 200_000
_MOST_TERMS, _MOST_WRITTEN = 1000, 200  # Terms that `tidy` reads, and that it writes.
_MOST_NESTED, _MOST_TRIED = 12, 3  # Terms of a sum that is collected, and variables to try for it.


def tidy(expression: Expr) -> Expr:
    """A factored form, shortened by sin² + cos² = 1 and written in tanh where that serves.

    An expression that is too large for that, or that would more than double, is returned as it is.
    """
    field = Field(_MOST_TERMS)
    try:
        fraction = field.read(expression)
        written = write(field, fraction, most_terms=_MOST_WRITTEN)
    except TooLargeError:
        numbers = expression.has(sympy.Float) and expression.is_number
        return expression.evalf() if numbers else expression
    return written if size(written) <= 2 * size(expression) + 20 else expression


def size(expression: Expr, known: Mapping[Expr, int] = {}) -> int:
    """About how many signs it takes to write; ``known`` gives that for some of its parts."""
    sizes: dict[Expr, int] = {}

    def measure(x: Expr) -> int:
        if x in known:
            return known[x]
        if x not in sizes:
            if x.is_Add:
                sizes[x] = sum(map(measure, x.args)) + len(x.args) - 1
            elif x.is_Mul:
                sizes[x] = sum(measure(factor) for factor in x.args if factor != -1)
            elif x.is_Pow and x.exp.is_Rational:
                sizes[x] = measure(x.base) + 1
            else:
                sizes[x] = sum(map(measure, x.args)) + 1
        return sizes[x]

    return measure(expression)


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


def write(
    field: Field, fraction: Fraction, *, most_terms: int, collect: Collection[Expr] = ()
) -> Expr:
    """``fraction`` in factors, with sums collected in the variables ``collect``.

    Factors of more than ``most_terms`` terms in all raise `TooLargeError`.
    """
    if not fraction.top:
        return sympy.S.Zero
    fraction = field.rationalised(fraction)
    writer = _FactorWriter(field, collect)
    if fraction.bottom.is_constant() and all(x.is_number for x in writer.present(fraction.top)):
        if len(fraction.top) > most_terms:
            raise TooLargeError
        return writer.expanded(fraction.top) / int(fraction.bottom.leading_coefficient())
    fraction = _with_sines(field, fraction)
    if _length(fraction) > most_terms:
        raise TooLargeError
    return writer.product(fraction)


def _with_sines(field: Field, fraction: Fraction) -> Fraction:
    """Each angle in sin² instead of cos², where that is shorter."""
    for k, cos in enumerate(list(field.variables)):
        if isinstance(cos, sympy.cos) and max(part.degrees()[k] for part in fraction) > 1:
            sin, one = field.read(sympy.sin(*cos.args))
            other = field.without_square(fraction, k, Fraction(one**2 - sin**2, one**2))
            fraction = min(fraction, other, key=_length)
    return fraction


def _length(fraction: Fraction) -> int:
    return sum(len(factor) for part in fraction for factor, _ in part.factor()[1])


class _FactorWriter:
    """Writes a field's polynomials as SymPy expressions."""

    def __init__(self, field: Field, collect: Collection[Expr]) -> None:
        self._field, self._collect = field, collect
        self._one = field.ring.constant(1)
        self._sums: dict[str, Expr] = {}

    def present(self, polynomial: fmpz_mpoly) -> list[Expr]:
        degrees = zip(self._field.variables, polynomial.degrees(), strict=False)
        return sorted((x for x, degree in degrees if degree > 0), key=sympy.default_sort_key)

    def expanded(self, polynomial: fmpz_mpoly) -> Expr:
        return sympy.Add(*(int(n) * self._monomial(powers) for powers, n in polynomial.terms()))

    def product(self, fraction: Fraction, front: Expr = sympy.S.One) -> Expr:
        """``front`` times the factors, all at once, or SymPy would spread a number over a sum."""
        number, factors = sympy.S.One, []
        for part, side in zip(fraction, (1, -1), strict=True):
            content, found = part.factor()
            number *= sympy.Integer(int(content)) ** side
            for factor, power in found:
                sign = self._sign(factor)
                number *= sign ** int(power)
                factors.append((sign * factor, side * int(power)))
        return _with_sinh(sympy.Mul(number, front, *self._joined(factors)))

    def _monomial(self, powers: Iterable[int]) -> Expr:
        pairs = zip(self._field.variables, powers, strict=False)
        return sympy.Mul(*(x ** int(power) for x, power in pairs if power))

    def _sign(self, polynomial: fmpz_mpoly) -> int:
        """The sign of the simplest term, so that we write 1 − x and not x − 1."""
        terms = [(sum(powers), powers, n) for powers, n in polynomial.terms()]
        least = min(degree for degree, _, _ in terms)
        simplest = [(self._monomial(powers), n) for degree, powers, n in terms if degree == least]
        return 1 if min(simplest, key=lambda term: term[0].sort_key())[1] > 0 else -1

    def _joined(self, factors: list[tuple[fmpz_mpoly, int]]) -> list[Expr]:
        """The factors, with (x − y)(x + y) as x² − y²."""
        written, left = [], dict(enumerate(factors))
        for (i, (f, power)), (j, (g, other)) in itertools.combinations(enumerate(factors), 2):
            if power != other or len(f) == 1 or i not in left or j not in left:
                continue
            if len(f * g) <= min(len(f), len(g)):
                joined = self._sum(f * g)
            elif len(f + g) + len(f - g) == len(f) == len(g):
                x, y = (self.product(Fraction(half, 2 * self._one)) for half in (f + g, f - g))
                joined = x**2 - y**2
            else:
                continue
            written.append(joined**power)
            del left[i], left[j]
        return written + [self._sum(factor) ** power for factor, power in left.values()]

    def _sum(self, polynomial: fmpz_mpoly) -> Expr:
        """The shortest of the expanded form and those collected in one variable."""
        key = str(polynomial)
        if key not in self._sums:
            present = self.present(polynomial)
            if first := [x for x in present if x in self._collect]:
                options = [self._collected(polynomial, first)]
            else:
                options = [_named(self.expanded(polynomial))]
                if 2 < len(polynomial) <= _MOST_NESTED and len(present) > 1:
                    options += [
                        self._collected(polynomial, [x]) for x in self._commonest(polynomial)
                    ]
            self._sums[key] = min(options, key=_awkwardness)
        return self._sums[key]

    def _commonest(self, polynomial: fmpz_mpoly) -> list[Expr]:
        """The few variables that occur in the most terms, if in more than one."""
        columns = zip(self._field.variables, zip(*polynomial.monoms(), strict=True), strict=False)
        terms = {x: sum(map(bool, powers)) for x, powers in columns}
        shared = [x for x in self.present(polynomial) if terms[x] > 1]
        return sorted(shared, key=lambda x: -terms[x])[:_MOST_TRIED]

    def _collected(self, polynomial: fmpz_mpoly, variables: list[Expr]) -> Expr:
        chosen = {self._field.variables.index(x) for x in variables}
        groups: dict[tuple[int, ...], dict[tuple[int, ...], int]] = {}
        for powers, number in polynomial.terms():
            outer = tuple(power if k in chosen else 0 for k, power in enumerate(powers))
            inner = tuple(0 if k in chosen else power for k, power in enumerate(powers))
            groups.setdefault(outer, {})[inner] = number
        ring = self._field.ring
        parts = {self._monomial(outer): ring.from_dict(group) for outer, group in groups.items()}
        if len(variables) == 2:
            parts = _by_radius(parts, *variables)
        terms = (self.product(Fraction(part, self._one), front) for front, part in parts.items())
        return sympy.Add(*terms)


def _by_radius(parts: dict[Expr, fmpz_mpoly], q: Expr, p: Expr) -> dict[Expr, fmpz_mpoly]:
    """{monomial in q and p: coefficient}, in powers of q² + p² if it depends on that alone."""
    radial = {int(sympy.degree(x, q)) // 2: part for x, part in parts.items() if not x.has(p)}
    expanded = {
        q ** (2 * k) * p ** (2 * (n - k)): math.comb(n, k) * part
        for n, part in radial.items()
        for k in range(n + 1)
    }
    return {(q**2 + p**2) ** n: part for n, part in radial.items()} if expanded == parts else parts


def _with_sinh(product: Expr) -> Expr:
    """tanh·cosh by its name, where they have the same power."""
    powers = dict(factor.as_base_exp() for factor in sympy.Mul.make_args(product))
    for base, power in powers.items():
        if isinstance(base, sympy.tanh) and powers.get(cosh := sympy.cosh(*base.args)) == power:
            product *= (sympy.sinh(*base.args) / (base * cosh)) ** power
    return product


def _awkwardness(total: Expr) -> tuple[bool, float]:
    """Brackets cost more than their size, and 1 − tanh² keeps its name for whole factors."""
    misplaced = total.is_Add and total.has(sympy.cosh, sympy.sinh)
    return misplaced, size(total) + 1.5 * total.count(sympy.Add)


def _named(total: Expr) -> Expr:
    """1 − tanh², 1 − cos² and 1 − sin² by their names."""
    function, power = (1 - total).as_base_exp()
    if power != 2:
        return total
    if isinstance(function, sympy.tanh):
        return sympy.cosh(*function.args) ** -2
    other = {sympy.sin: sympy.cos, sympy.cos: sympy.sin}.get(type(function))
    return other(*function.args) ** 2 if other else total
