"""Polynomials and numbers as pieces of LaTeX, between which a line may break.

A number that is too long for a line becomes a product of prime powers.
"""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

from flint import fmpz

from ..codegen.latex import (
    BRACKET,
    DIGIT,
    DOT,
    FRACTION,
    ROOT,
    SCRIPT_COMMA,
    SCRIPT_DIGIT,
    SCRIPT_MINUS,
    SCRIPT_SPACE,
    SIGN,
    THIN,
    Piece,
    text_width,
)
from ..codegen.text import symbol
from .cases import Case
from .factors import Factor, Number, Opaque, Root, Value, Variable
from .polynomials import Term

if TYPE_CHECKING:
    from sympy import Expr

_DOT_WIDTH = 2.8
_GROUP = 12  # So many digits are never parted.
_TRIAL_PRIMES = 1900  # Those below 2¹⁴, which hold the factors of any count's factorial.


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
        # The starred and the plain halves of a term recur far more often than whole terms do.
        self._product = functools.lru_cache(maxsize=2**16)(self._write_product)
        self._factor = functools.cache(self._write_factor)

    def terms(self, terms: Iterable[Term]) -> list[Piece]:
        """A sum, whose first term has no plus."""
        if self._case.fixed:
            pieces = [piece for term in terms for piece in self._any_term(*term)]
        else:
            pieces = self._plain_terms(terms)
        first, width = pieces[0]
        if first.startswith("+"):
            pieces[0] = first.removeprefix("+ "), width - SIGN
        return pieces

    def _plain_terms(self, terms: Iterable[Term]) -> list[Piece]:
        """Terms in the variables alone, as `_any_term` writes them but several times faster."""
        product, ratios, widest = self._product, self._case.ratios, self.width
        split = sum(isinstance(x, Variable) and x.starred for x in self._factors)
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
        pieces = radical(Fraction(abs(int(number))), radicand, self.width - SIGN)
        for position in held:
            pieces += self._factor(position, int(powers[position]))
        sign = "- " if number < 0 else "+ "
        return joined(enclosed((sign, SIGN), pieces or [("1", DIGIT)]), self.width)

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
        letter = symbol(variable.letter)
        below = self._comma.join(map(str, variable.modes))
        above = ("*" if star else "") + (str(power) if power != 1 else "")
        text = f"{letter}_{group(below)}" + (f"^{group(above)}" if above else "")
        below_width = SCRIPT_DIGIT * len(below) - (SCRIPT_DIGIT - SCRIPT_COMMA) * below.count(",")
        if variable.letter == "f":
            below_width -= 1.07  # The subscript tucks under the hook.
        return text, text_width(letter) + max(below_width, 4.1 * len(above)) + SCRIPT_SPACE

    def value(self, value: Value) -> list[Piece]:
        """What a variable is fixed at."""
        if isinstance(value, Number):
            return _fixed_number(value, self.width)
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
            return followed(self._expression(base.args[0]), star)
        pieces = self._expression(base)
        if not base.is_Atom:
            pieces = enclosed((r"\bigl(", BRACKET + THIN), pieces, (r"\bigr)", BRACKET))
        return followed(pieces, superscript(power))

    def _expression(self, expression: Expr) -> list[Piece]:
        import sympy

        from ..codegen.typesetting import lines, told_apart

        # Under these names the pattern's symbols are printed as they are in the terms.
        comma = "_" if self._comma else ""
        names = {
            v.symbol: sympy.Symbol(f"{v.letter}_{comma.join(map(str, v.modes))}")
            for v in self._case.variables
        }
        names |= told_apart(self._case.own_symbols, [symbol(x.name) for x in names.values()])
        return lines(expression.xreplace(names), self.width - SIGN - 2 * BRACKET)


def group(script: str) -> str:
    """A subscript or a superscript."""
    return script if len(script) == 1 else f"{{{script}}}"


def enclosed(before: Piece, pieces: list[Piece], after: Piece = ("", 0.0)) -> list[Piece]:
    """``pieces``, with something tied to the first and to the last."""
    text, width = pieces[0]
    return followed([(before[0] + text, before[1] + width), *pieces[1:]], after)


def followed(pieces: list[Piece], after: Piece) -> list[Piece]:
    """``pieces``, with something tied to the last."""
    text, width = pieces[-1]
    return [*pieces[:-1], (text + after[0], width + after[1])]


def joined(pieces: list[Piece], width: float) -> list[Piece]:
    """``pieces`` as one, if together they fit in ``width``."""
    total = sum(size for _, size in pieces)
    return [(" ".join(text for text, _ in pieces), total)] if 0 < total <= width else pieces


def radical(rational: Fraction, radicand: int, width: float) -> list[Piece]:
    """The positive rational · √radicand in pieces of about ``width`` at most, or none for 1."""
    if rational == 1 and radicand == 1:
        return []
    whole = _fraction(rational, radicand)
    if whole[1] <= max(width, _GROUP * DIGIT):
        return [whole]
    exponents: Counter[int] = Counter()  # In halves.
    for integer, halves in ((rational.numerator, 2), (rational.denominator, -2), (radicand, 1)):
        for base, power in fmpz(integer).factor(trial_limit=_TRIAL_PRIMES):
            exponents[int(base)] += halves * power
    pieces: list[Piece] = []
    for base, halves in sorted(exponents.items()):
        dot = (DOT, _DOT_WIDTH) if pieces else ("", 0.0)
        pieces += enclosed(dot, _digits(base), superscript(Fraction(halves, 2)))
    return pieces


def _fraction(rational: Fraction, radicand: int) -> Piece:
    """With the root above the bar or below it, whichever makes smaller numbers."""
    shared = math.gcd(radicand, rational.denominator)
    if shared**2 > radicand:
        top = _times_root(rational.numerator * radicand // shared, 1)
        bottom = _times_root(rational.denominator // shared, radicand)
    else:
        top = _times_root(rational.numerator, radicand)
        bottom = _times_root(rational.denominator, 1)
    if bottom[0] == "1":
        return top
    return rf"\frac{{{top[0]}}}{{{bottom[0]}}}", max(top[1], bottom[1]) + FRACTION


def _times_root(whole: int, radicand: int) -> Piece:
    digits = str(fmpz(whole)) if whole > 1 or radicand == 1 else ""
    if radicand == 1:
        return digits, DIGIT * len(digits)
    inside = str(fmpz(radicand))
    return rf"{digits}\sqrt{{{inside}}}", DIGIT * (len(digits) + len(inside)) + ROOT


def superscript(exponent: Fraction | int) -> Piece:
    """An exponent, which is not written if it is 1."""
    if exponent == 1:
        return "", 0.0
    minus = SCRIPT_MINUS if exponent < 0 else 0
    return f"^{group(str(exponent))}", SCRIPT_DIGIT * len(str(abs(exponent))) + minus + SCRIPT_SPACE


def _digits(integer: int) -> list[Piece]:
    """An integer that has no small factor. A long one is a sum by powers of ten."""
    digits = str(fmpz(integer))
    if len(digits) <= _GROUP:
        return [(digits, DIGIT * len(digits))]
    pieces: list[Piece] = []
    for power in reversed(range(0, len(digits), _GROUP)):
        part = str(int(digits[: len(digits) - power][-_GROUP:]))
        text, width = part, DIGIT * len(part)
        if power:
            above, more = superscript(power)
            text, width = f"{part}{DOT}10{above}", width + _DOT_WIDTH + 2 * DIGIT + more
        pieces.append((f"+ {text}", width + SIGN) if pieces else (text, width))
    return enclosed(("(", BRACKET), pieces, (")", BRACKET))


def _fixed_number(value: Number, width: float) -> list[Piece]:
    """A fixed value: with the decimals that were given, or else exactly."""
    pieces: list[Piece] = []
    for part, unit in ((value.real, ""), (value.imag, "i")):
        if not part:
            continue
        size = _decimal(abs(part)) if value.rounded else radical(abs(part), 1, width)
        if abs(part) == 1:
            size = [("", 0.0) if unit else ("1", DIGIT)]
        sign = "-" if part < 0 else "+" if pieces else ""
        pieces += enclosed((sign, SIGN), size, (unit, DIGIT))
    return pieces or [("0", DIGIT)]


def _decimal(value: Fraction) -> list[Piece]:
    digits, _, exponent = repr(float(value)).removesuffix(".0").partition("e")
    pieces = [(digits, DIGIT * len(digits))]
    if exponent:
        pieces += enclosed((DOT, _DOT_WIDTH), _digits(10), superscript(int(exponent)))
    return pieces
