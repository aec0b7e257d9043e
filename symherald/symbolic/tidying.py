"""Making rational functions fit to publish. It is a courtesy: what is too large stays as it is."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Mapping

import sympy
from flint import fmpz_mpoly
from sympy import Expr

from .fractions import Field, Fraction, TooLargeError

_MOST_TERMS = 1000
_MOST_WRITTEN = 200
_MOST_NESTED = 12
_MOST_TRIED = 3

Factors = list[tuple[fmpz_mpoly, int]]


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

    def _joined(self, factors: Factors) -> list[Expr]:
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
