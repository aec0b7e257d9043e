"""Polynomials as pieces of LaTeX, between which a line may break."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

from flint import fmpz

from ..algebra.cases import Case
from ..algebra.factors import Factor, Number, Opaque, Root, Value, Variable
from ..algebra.polynomials import Term
from . import numerals
from .numerals import BRACKET, DIGIT, SCRIPT, SCRIPT_SPACE, SIGN, THIN, Piece, enclosed, group

if TYPE_CHECKING:
    from sympy import Expr

SCRIPT_COMMA = 2.4
_LETTERS = {
    "mu": (r"\mu", 6.03),
    "kappa": (r"\kappa", 5.77),
    "f": ("f", 5.98),
    "y": ("y", 5.27),
    "b": ("b", 4.3),
}


class TermWriter:
    """Writes terms in ``factors``, in pieces that fit lines of ``width``.

    Without ``stars`` it writes f for f*, and so conjugates a polynomial in f* alone.
    """

    def __init__(
        self, case: Case, factors: Sequence[Factor], width: float, *, stars: bool = True
    ) -> None:
        self._case, self._factors, self._stars = case, factors, stars
        self.width = width - 2 * BRACKET
        """The widest piece, which leaves room for the brackets that may be tied to it."""
        # Once any mode has two digits, commas part all of them: f_{2,10}.
        self._comma = "," if case.detector_modes[-1] > 9 else ""
        self._variables = [factor for factor in factors if isinstance(factor, Variable)]
        # The starred and the plain halves of a term recur far more often than whole terms do.
        self._product = functools.lru_cache(maxsize=2**16)(self._write_product)
        self._factor = functools.cache(self._write_factor)

    def terms(self, terms: Iterable[Term]) -> list[Piece]:
        """A sum, whose first term has no plus."""
        if self._case.fixed:
            pieces = [piece for term in terms for piece in self._any_term(*term)]
        else:
            pieces = self._usual_terms(terms)
        first, width = pieces[0]
        if first.startswith("+"):
            pieces[0] = first.removeprefix("+ "), width - SIGN
        return pieces

    def _usual_terms(self, terms: Iterable[Term]) -> list[Piece]:
        """Terms in the variables alone. Most of a table's time goes here."""
        product, ratios, widest = self._product, self._case.ratios, self.width
        split = sum(variable.starred for variable in self._variables)
        pieces = []
        for number, powers in terms:
            starred, width = product(0, powers[:split])
            plain, more = product(split, powers[split:])
            text = plain + starred if ratios else starred + plain
            digits = str(number)
            width += SIGN + more
            if digits == "1" and text and width <= widest:
                pieces.append(("+" + text, width))
            elif digits[0] != "-" and (width := width + DIGIT * len(digits)) <= widest:
                pieces.append((f"+ {digits}{text}", width))
            else:
                pieces += self._any_term(number, powers)
        return pieces

    def _write_product(self, first: int, powers: tuple[fmpz, ...]) -> Piece:
        text, width = "", 0.0
        for position, power in enumerate(powers, first):
            if power:
                [(factor, size)] = self._factor(position, int(power))
                text, width = f"{text} {factor}", width + size
        return text, width

    def _any_term(self, number: fmpz, powers: tuple[fmpz, ...]) -> list[Piece]:
        """A term with its sign: whole if it fits, or else factor by factor."""
        held = sorted((k for k, power in enumerate(powers) if power), key=self._place)
        squares = [root.square for k in held if isinstance(root := self._factors[k], Root)]
        radicand = abs(math.prod(squares))
        pieces = numerals.radical(Fraction(abs(int(number))), radicand, self.width - SIGN)
        for position in held:
            pieces += self._factor(position, int(powers[position]))
        sign = "- " if number < 0 else "+ "
        return numerals.joined(enclosed((sign, SIGN), pieces or [("1", DIGIT)]), self.width)

    def _place(self, position: int) -> int:
        """Numbers and the user's symbols come first, and then the variables as in the paper."""
        factor = self._factors[position]
        if not isinstance(factor, Variable):
            return 0
        return 2 if factor.starred == self._case.ratios else 1

    def _write_factor(self, position: int, power: int) -> list[Piece]:
        factor = self._factors[position]
        if isinstance(factor, Root):  # The real roots are written with the term's number.
            return [("i", DIGIT)] if factor.square < 0 else []
        if isinstance(factor, Variable):
            return [self.variable(factor, star=factor.starred and self._stars, power=power)]
        return self._opaque(factor, power)

    def variable(self, variable: Variable, *, star: bool = False, power: int = 1) -> Piece:
        """A power of a variable or of its conjugate."""
        letter, width = _LETTERS[variable.letter]
        below = self._comma.join(map(str, variable.modes))
        above = ("*" if star else "") + (str(power) if power != 1 else "")
        text = f"{letter}_{group(below)}" + (f"^{group(above)}" if above else "")
        below_width = SCRIPT * len(below) - (SCRIPT - SCRIPT_COMMA) * below.count(",")
        if variable.letter == "f":
            below_width -= 1.07  # The subscript tucks under the hook.
        return text, width + max(below_width, 4.1 * len(above)) + SCRIPT_SPACE

    def value(self, value: Value) -> list[Piece]:
        """What a variable is fixed at."""
        if isinstance(value, Number):
            return numerals.number(value, self.width)
        return self._expression(value)

    def _opaque(self, factor: Opaque, power: int) -> list[Piece]:
        import sympy

        base = factor.expression
        if factor.inverse_of is not None:
            base, power = 1 / base, -power
        if isinstance(base, sympy.exp):
            return self._expression(base**power)
        if isinstance(base, sympy.conjugate) and base.args[0].is_Symbol:
            above = "*" + (str(power) if power != 1 else "")
            star = f"^{group(above)}", 5 * len(above)
            return numerals.followed(self._expression(base.args[0]), star)
        pieces = self._expression(base)
        if not base.is_Atom:
            pieces = enclosed((r"\bigl(", BRACKET + THIN), pieces, (r"\bigr)", BRACKET))
        return numerals.followed(pieces, numerals.superscript(power))

    def _expression(self, expression: Expr) -> list[Piece]:
        import sympy

        from ...codegen.typesetting import lines

        # Under these names the pattern's symbols are printed as they are in the terms.
        comma = "_" if self._comma else ""
        names = {
            sympy.Symbol(v.name): sympy.Symbol(f"{v.letter}_{comma.join(map(str, v.modes))}")
            for v in self._case.variables
        }
        boxes = lines(expression.xreplace(names), self.width - SIGN - 2 * BRACKET)
        return [(box.text, box.width) for box in boxes]
