"""Closed forms as Mathematica definitions. An underscore would make a pattern, so none is used."""

import functools
from collections.abc import Iterator, Sequence
from fractions import Fraction

from flint import fmpq, fmpz, fmpz_mpoly

from ..codegen.rendering import render
from ..codegen.syntax import MATHEMATICA, ExpressionWriter, commented, own_names
from ..files import PathLike
from .cases import Case
from .factors import Factor, Number, Root, Value, Variable
from .minors import Product, probability_form
from .polynomials import ClosedForm, Coefficient, terms_of

# Mathematica's own names begin with a capital, and ours are these.
_OURS = r"ratio|coefficient|probability|determinant|exponent|(mu|kappa|f|y|b|own)[0-9x]+"
_USABLE = rf"(?!({_OURS})$)[a-z][A-Za-z0-9]*"


def definitions(
    forms: Sequence[ClosedForm], *, probability: bool, templates: PathLike | None
) -> str:
    """A file with a definition for each coefficient of each closed form."""
    widest = max((form.case for form in forms), key=lambda case: len(case.pattern))
    writer = _DefinitionWriter(widest)
    tables = []
    for form in forms:
        lines = list(writer.coefficients(form))
        if probability:
            lines += writer.probability(form.case)
        fixed = [(writer.name(v), writer.value(value)) for v, value in form.case.fixed.items()]
        tables.append({"pattern": form.case.pattern, "fixed": fixed, "definitions": lines})
    return render(
        "kernels/mathematica.wl.j2",
        templates,
        ratios=widest.ratios,
        outputs=widest.outputs,
        vector=writer.name(widest.variables[0]),
        matrix=writer.name(widest.variables[-1]),
        renamed={name: commented(x) for x, name in writer.own.items() if name != x.name},
        tables=tables,
    )


def _list(numbers: Sequence[int]) -> str:
    return "{" + ", ".join(map(str, numbers)) + "}"


def _rational(number: Fraction) -> str:
    return str(fmpq(number.numerator, number.denominator))  # Python limits the digits it prints.


def _product(number: str, factors: Sequence[str]) -> str:
    if number in ("1", "-1") and factors:
        return number.removesuffix("1") + "*".join(factors)
    return "*".join([number, *factors])


def _sum(terms: Sequence[str]) -> str:
    return " + ".join(terms).replace("+ -", "- ") or "0"


class _DefinitionWriter:
    """Writes in the names of one case, which serve its narrower cases too."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._between = "x" if case.detector_modes[-1] > 9 else ""
        self.own = own_names(case.own_symbols, _USABLE)
        self._factor = functools.cache(self._write_factor)

    def name(self, variable: Variable) -> str:
        """mu2 and f23, or f2x10 once any mode has two digits."""
        return variable.letter + self._between.join(map(str, variable.modes))

    def value(self, value: Value) -> str:
        if isinstance(value, Number):
            parts = [_rational(value.real)] if value.real else []
            return _sum([*parts, _product(_rational(value.imag), ["I"])] if value.imag else parts)
        names = self.own | {v.symbol: self.name(v) for v in self._case.variables}
        return ExpressionWriter(MATHEMATICA, names).operand(value)

    def coefficients(self, form: ClosedForm) -> Iterator[tuple[str, str]]:
        """The left and right side of each definition."""
        pattern = _list(form.case.pattern)
        for index, coefficient in sorted(form.coefficients.items()):
            if form.case.ratios:
                left = f"ratio[{pattern}, {index[0]}]"
            else:
                left = f"coefficient[{pattern}, {_list(index)}]"
            yield left, self._coefficient(coefficient, form.variables)

    def probability(self, case: Case) -> Iterator[tuple[str, str]]:
        form, pattern = probability_form(case), _list(case.pattern)
        determinant, exponent = f"determinant[{pattern}]", f"exponent[{pattern}]"
        for left, products in ((determinant, form.determinant), (exponent, form.exponent)):
            yield left, _sum([self._minors(product, form.variables) for product in products])
        squares = _sum([f"Abs[ratio[{pattern}, {n}]]^2" for n in range(case.photons + 1)])
        factors = [
            *self._couplings([2 * n for n in case.pattern]),
            f"({squares})*Sqrt[{determinant}]*Exp[-{exponent}/{determinant}]",
        ]
        yield f"probability[{pattern}]", _product(str(fmpz(form.multinomial)), factors)

    def _couplings(self, powers: Sequence[int]) -> list[str]:
        pairs = zip(self._case.detector_modes, powers, strict=False)
        return [f"Abs[kappa{mode}]^{power}" for mode, power in pairs if power]

    def _minors(self, product: Product, factors: Sequence[Factor]) -> str:
        first, second = (self._polynomial(x, factors) for x in (product.first, product.second))
        parts = self._couplings(product.powers)
        if first != second:
            parts.append(f"Re[({first})*Conjugate[{second}]]")
        elif first != "1":
            parts.append(f"Abs[{first}]^2")
        return _product(_rational(product.weight), parts)

    def _coefficient(self, coefficient: Coefficient, factors: Sequence[Factor]) -> str:
        polynomial = self._polynomial(coefficient.polynomial, factors)
        parts = [f"Sqrt[{fmpz(coefficient.radicand)}]"] if coefficient.radicand > 1 else []
        if coefficient.rational in (0, 1) and not parts:
            return polynomial
        if polynomial != "1":
            parts.append(f"({polynomial})")
        return _product(_rational(coefficient.rational), parts)

    def _polynomial(self, polynomial: fmpz_mpoly, factors: Sequence[Factor]) -> str:
        terms = []
        for number, powers in terms_of(polynomial):
            held = [self._factor(x, int(k)) for x, k in zip(factors, powers, strict=True) if k]
            terms.append(_product(str(number), held))
        return _sum(terms)

    def _write_factor(self, factor: Factor, power: int) -> str:
        if isinstance(factor, Variable):
            text = f"Conjugate[{self.name(factor)}]" if factor.starred else self.name(factor)
        elif isinstance(factor, Root):
            text = "I" if factor.square < 0 else f"Sqrt[{factor.square}]"
        else:
            text = self.value(factor.expression)
        return text if power == 1 else f"{text}^{power}"
