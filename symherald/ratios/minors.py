"""The probability of a pattern in κ, μ and f, in closed form: Eq. (38) of the paper, when pure.

    P = n_T!/n̄! · Π|κ_j|^(2n̄_j) · Σ_n |c_n/c_nT|² · √Δ · exp(−E/Δ)

Here Δ = det(1 − A A*) and E/Δ = Re b†(1 − A A*)⁻¹(b + A b*), for A = D G D and b = D m with
D = diag(1, κ*), G = [[0, 1ᵀ], [1, F*]] and m = (0, μ). The Cauchy-Binet formula writes both in
the minors of G bordered by m, which is several times shorter than their expansions.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple

from flint import fmpz_mpoly

from .. import limits
from ..errors import SymheraldError, brief, invalid
from ..numeric.pacing import paced
from .cases import Case
from .factors import Factor, symbol_vector
from .polynomials import PolynomialRing, value_length

if TYPE_CHECKING:
    from sympy import Expr

Rows = tuple[int, ...]
"""Rows of the bordered matrix, in rising order. Row 0 is the output, and the last the border."""


class Product(NamedTuple):
    """weight · Π|κ_j|^powers_j · Re(first · second*), with primitive polynomials."""

    weight: Fraction
    powers: tuple[int, ...]
    first: fmpz_mpoly
    second: fmpz_mpoly


@dataclass(frozen=True)
class ProbabilityForm:
    """Δ and E as sums of products of polynomials in ``variables``."""

    case: Case
    variables: tuple[Factor, ...]
    determinant: list[Product]
    exponent: list[Product]

    @property
    def multinomial(self) -> int:
        """n_T!/n̄!."""
        pattern = self.case.pattern
        return math.factorial(sum(pattern)) // math.prod(map(math.factorial, pattern))


def admit_probability(case: Case, max_terms: int) -> int:
    """A bound on the terms of all the minors, or an error if it is past ``max_terms``."""
    if not case.ratios:
        rule, remedy = "be asked of the ratios of one output", "use herald_exact for several"
        raise invalid("probability", rule, f"outputs={case.outputs}", remedy)
    modes = len(case.pattern) + 1
    longest = max([1, *map(value_length, case.entries().values())])
    terms = sum(
        math.comb(modes, size) ** 2 * math.factorial(size + 1) * longest**size
        for size in range(modes + 1)
    )
    if terms > max_terms:
        raise SymheraldError(
            f"the probability of pattern {brief(case.pattern)} has up to {limits.amount(terms)} "
            f"terms, past the limit max_terms={limits.amount(max_terms)}; get numbers from "
            "kernel(pattern).probability, or raise max_terms"
        )
    return terms


def probability_form(case: Case) -> ProbabilityForm:
    """Δ and E. They hold every detector, also one that counts nothing."""
    minors = _Minors(case)
    border = (minors.modes,)
    determinant, exponent = [], []
    for rows, columns in _subsets(minors.modes, excess=0):
        if rows <= columns:  # The matrix is symmetric, so the others double these.
            weight = (-1) ** len(rows) * (1 if rows == columns else 2)
            plain, bordered = (rows, columns), (rows + border, columns + border)
            determinant.append(minors.product(weight, plain, plain))
            exponent.append(minors.product(weight, bordered, plain))
    for rows, columns in _subsets(minors.modes, excess=1):
        bordered = rows, columns + border
        exponent.append(minors.product((-1) ** len(columns), bordered, bordered))
    return ProbabilityForm(case, minors.ring.factors, _merged(determinant), _merged(exponent))


def probability_expression(form: ProbabilityForm, ratios: Iterable[Expr]) -> Expr:
    """P in SymPy. Moduli and real parts stay whole, since SymPy would expand them."""
    import sympy

    from .expressions import polynomial_expression

    sizes = [sympy.Abs(kappa) for kappa in symbol_vector("kappa", form.case.detector_modes)]

    def squared(x: Expr) -> Expr:
        return sympy.Abs(x, evaluate=x.is_number or not x.has(sympy.Add)) ** 2

    def term(product: Product) -> Expr:
        first = polynomial_expression(product.first, form.variables)
        if product.first == product.second:
            value = squared(first)
        else:
            both = first * polynomial_expression(product.second, form.variables).conjugate()
            value = sympy.re(both, evaluate=both.is_number)
        powers = map(sympy.Pow, sizes, product.powers)
        return sympy.Mul(sympy.Rational(product.weight), *powers, value)

    terms = [term(product) for product in paced(form.determinant + form.exponent, "building")]
    split = len(form.determinant)
    determinant, exponent = sympy.Add(*terms[:split]), sympy.Add(*terms[split:])
    return sympy.Mul(
        form.multinomial,
        *(size ** (2 * n) for size, n in zip(sizes, form.case.pattern, strict=True)),
        sympy.Add(*map(squared, ratios)),
        sympy.sqrt(determinant),
        sympy.exp(-exponent / determinant, evaluate=not form.exponent),
    )


def _subsets(modes: int, excess: int) -> Iterator[tuple[Rows, Rows]]:
    """Every choice of rows, and of ``excess`` fewer columns."""
    for size in range(modes + 1 - excess):
        rows = itertools.combinations(range(modes), size + excess)
        yield from itertools.product(rows, itertools.combinations(range(modes), size))


class _Minors:
    """The minors of [[G, m], [mᵀ, 0]] times the ring's denominator, by Laplace's expansion."""

    def __init__(self, case: Case) -> None:
        detectors = case.detector_modes
        self.modes = len(detectors) + 1
        self.ring = ring = PolynomialRing(case, detectors)
        one = ring.one * ring.denominator
        self._matrix = [
            [ring.zero, *(one for _ in detectors), ring.zero],
            *([one, *(ring.entry(i, j) for j in detectors), ring.entry(i)] for i in detectors),
            [ring.zero, *map(ring.entry, detectors), ring.zero],
        ]
        self._minor = functools.cache(self._expand)

    def product(self, weight: int, first: tuple[Rows, Rows], second: tuple[Rows, Rows]) -> Product:
        """The term that holds two minors, each given by its rows and columns."""
        number, polynomials = Fraction(weight), []
        for rows, columns in (first, second):
            content, minor = self._minor(rows, columns).primitive()
            if minor.leading_coefficient() < 0:
                content, minor = -content, -minor
            number *= Fraction(int(content), self.ring.denominator ** len(rows))
            polynomials.append(minor)
        rows, columns = first
        powers = tuple(2 * (rows + columns).count(k) for k in range(1, self.modes))
        return Product(number, powers, *polynomials)

    def _expand(self, rows: Rows, columns: Rows) -> fmpz_mpoly:
        total = self.ring.zero if rows else self.ring.one
        for k, column in enumerate(columns):
            rest = self._minor(rows[1:], columns[:k] + columns[k + 1 :])
            total = total + self._matrix[rows[0]][column] * rest * (-1) ** k
        return self.ring.reduced(total)


def _merged(products: Iterable[Product]) -> list[Product]:
    """The sum with like terms joined and zeros left out, by rising powers of κ."""
    like: dict[tuple[tuple[int, ...], str, str], Product] = {}
    for product in products:
        key = product.powers, str(product.first), str(product.second)
        earlier = like[key].weight if key in like else 0
        like[key] = product._replace(weight=product.weight + earlier)
    kept = (product for product in like.values() if product.weight)
    return sorted(kept, key=lambda x: (sum(x.powers), [-power for power in x.powers]))
