"""The probability in κ, μ and f as a SymPy expression; `minors` has the formula."""

from collections.abc import Iterable

import sympy
from sympy import Expr

from ...progress import progress_bar
from .expressions import polynomial_expression, symbol_vector
from .minors import ProbabilityForm, Product

_MANY = 1000


def probability_expression(form: ProbabilityForm, ratios: Iterable[Expr]) -> Expr:
    """P in κ, μ and f. Moduli and real parts are left whole, since SymPy would expand them."""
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

    products, terms = form.determinant + form.exponent, []
    show = None if len(products) > _MANY else False
    with progress_bar("building", len(products), "minors", show=show) as advance:
        for product in products:
            terms.append(term(product))
            advance(1)
    split = len(form.determinant)
    determinant, exponent = sympy.Add(*terms[:split]), sympy.Add(*terms[split:])
    return sympy.Mul(
        form.multinomial,
        *(size ** (2 * n) for size, n in zip(sizes, form.case.pattern, strict=True)),
        sympy.Add(*map(squared, ratios)),
        sympy.sqrt(determinant),
        sympy.exp(-exponent / determinant, evaluate=not form.exponent),
    )
