"""Making the rational functions of exact heralding fit to publish.

`sympy.simplify` and `sympy.factor` can take hours over complex coefficients. Here every function
and root becomes a polynomial variable, known squares are replaced, and flint does the factoring.
"""

import itertools
from typing import Any

import sympy
from flint import fmpz_mpoly_ctx
from sympy.core.exprtools import decompose_power

Fraction = tuple[Any, Any]
"""A numerator and a denominator."""


def tidy(expression: Any) -> Any:
    """A factored form, shortened by sin² + cos² = 1 and written in tanh where that serves."""
    expression = expression.replace(_is_root_of_unity, sympy.expand_complex)
    if not expression.free_symbols:
        return sympy.expand(sympy.radsimp(sympy.expand(expression)))
    if expression.has(sympy.Float):
        return expression
    expression = expression.replace(sympy.sinh, lambda r: sympy.tanh(r) * sympy.cosh(r))
    field = _Field(expression)
    fraction = field.read(expression)
    for variable in field.variables:
        if isinstance(variable, sympy.cosh):
            fraction = field.without_square(
                fraction, variable, 1 / (1 - sympy.tanh(*variable.args) ** 2)
            )
        elif (variable**2).is_Rational:
            fraction = field.without_square(fraction, variable, variable**2)
    for sin in (variable for variable in field.variables if isinstance(variable, sympy.sin)):
        cos = sympy.cos(*sin.args)
        options = [
            field.without_square(fraction, *rule) for rule in ((sin, 1 - cos**2), (cos, 1 - sin**2))
        ]
        fraction = min([*options, fraction], key=_length)
    if not fraction[0]:
        return sympy.S.Zero
    return _recombined([*field.factors(fraction[0]), *(1 / x for x in field.factors(fraction[1]))])


def _is_root_of_unity(x: Any) -> bool:
    if isinstance(x, sympy.exp):
        return bool((x.exp / (sympy.I * sympy.pi)).is_Rational)
    return bool(x.is_Pow and x.base == -1 and x.exp.is_Rational)


def _length(fraction: Fraction) -> int:
    return sum(len(factor) for part in fraction for factor, _ in part.factor()[1])


def _powers(x: Any) -> list[tuple[Any, int]]:
    """What is neither a sum nor a product, as whole powers of simpler things: √6 is √2·√3."""
    if x.is_Pow and x.base.is_Integer and 0 < x.base < 10**9 and x.exp == sympy.S.Half:
        return [(sympy.sqrt(prime), 1) for prime in sympy.primefactors(x.base)]
    return [decompose_power(x)]


class _Field:
    """Fractions of integer polynomials in whatever an expression is made of."""

    def __init__(self, expression: Any) -> None:
        found: set[Any] = set()
        self._collect(expression, found)
        partners = {sympy.sin: sympy.cos, sympy.cos: sympy.sin, sympy.cosh: sympy.tanh}
        found |= {partners[type(x)](*x.args) for x in found if type(x) in partners}
        self.variables = sorted(found, key=sympy.default_sort_key)
        self._ring = fmpz_mpoly_ctx.get(("x", len(self.variables)), "lex")
        one = self._ring.constant(1)
        self._known = {x: (g, one) for x, g in zip(self.variables, self._ring.gens(), strict=True)}

    def _collect(self, x: Any, found: set[Any]) -> None:
        if x.is_Add or x.is_Mul:
            for part in x.args:
                self._collect(part, found)
        elif not x.is_Rational:
            for base, _ in _powers(x):
                if base == x:
                    found.add(x)
                else:
                    self._collect(base, found)

    def read(self, x: Any) -> Fraction:
        if x.is_Rational:
            return self._ring.constant(x.p), self._ring.constant(x.q)
        if x not in self._known:
            top, bottom = self.read(sympy.Integer(not x.is_Add))
            for part, power in [(y, 1) for y in x.args] if x.is_Add or x.is_Mul else _powers(x):
                a, b = (side ** abs(power) for side in self.read(part)[:: 1 if power > 0 else -1])
                top, bottom = _cancelled(top * b + a * bottom if x.is_Add else top * a, bottom * b)
            self._known[x] = top, bottom
        return self._known[x]

    def without_square(self, fraction: Fraction, variable: Any, square: Any) -> Fraction:
        k, (a, b) = self.variables.index(variable), self.read(square)
        highest = max(part.degrees()[k] for part in fraction) // 2

        def replaced(polynomial: Any) -> Any:
            groups: dict[int, dict[Any, Any]] = {}
            for powers, number in polynomial.terms():
                groups.setdefault(powers[k] // 2, {})[
                    (*powers[:k], powers[k] % 2, *powers[k + 1 :])
                ] = number
            terms = (self._ring.from_dict(g) * a**n * b ** (highest - n) for n, g in groups.items())
            return sum(terms, self._ring.constant(0))

        return _cancelled(*map(replaced, fraction))

    def factors(self, polynomial: Any) -> list[Any]:
        def expanded(factor: Any) -> Any:
            return sympy.Add(
                *(
                    int(n) * sympy.Mul(*map(sympy.Pow, self.variables, map(int, powers)))
                    for powers, n in factor.terms()
                )
            )

        content, factors = polynomial.factor()
        return [
            sympy.Integer(int(content)),
            *(expanded(factor) ** int(power) for factor, power in factors),
        ]


def _cancelled(top: Any, bottom: Any) -> Fraction:
    common = top.gcd(bottom)
    return top / common, bottom / common


def _recombined(parts: list[Any]) -> Any:
    """Join (x − 1)(x + 1) into −(1 − x²), and name 1 − tanh², 1 − cos² and 1 − sin²."""
    powers: dict[Any, Any] = {}
    for base, power in (part.as_base_exp() for part in parts):
        powers[base] = powers.get(base, 0) + power
    sums = [base for base in powers if base.is_Add and powers[base].is_Integer]
    for first, second in itertools.combinations(sums, 2):
        if first in powers and powers[first] == powers.get(second):
            joined = sympy.expand(first * second)
            if len(joined.args) <= min(len(first.args), len(second.args)):
                del powers[second]
                powers[joined] = powers.pop(first) + powers.get(joined, 0)
    factors = []
    for base, power in powers.items():
        if base.is_Add and power.is_Integer:
            if min(base.args, key=_simplicity).could_extract_minus_sign():
                base = -base
                factors.append(sympy.S.NegativeOne**power)
            base = _named(base)
        factors.append(base**power)
    return sympy.Mul(*factors)


def _simplicity(term: Any) -> tuple[bool, int, str]:
    bare = term.as_coeff_Mul()[1]
    return not term.is_number, sympy.count_ops(bare), str(bare)


def _named(total: Any) -> Any:
    function, power = (1 - total).as_base_exp()
    if power != 2:
        return total
    if isinstance(function, sympy.tanh):
        return sympy.cosh(*function.args) ** -2
    other = {sympy.sin: sympy.cos, sympy.cos: sympy.sin}.get(type(function))
    return other(*function.args) ** 2 if other else total
