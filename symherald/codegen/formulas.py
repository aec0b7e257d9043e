"""One coefficient as lines of LaTeX that fit a given width.

Widths are in points, for 10 pt Computer Modern, and are rounded up from its font metrics.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from flint import fmpz

from ..symbolic.polynomials import ClosedForm, Coefficient, Term

_DIGIT = 5.01
_SCRIPT = 4.0
_SCRIPT_COMMA = 2.4
_SCRIPT_SPACE = 0.5
_PLUS = 12.3
_BRACKET = 4.6
_ROOT = 8.4
_FRACTION = 2.4
_THIN = 1.7
_LETTERS = {"mu": (r"\mu", 6.03), "f": ("f", 5.98), "y": ("y", 5.27), "b": ("b", 4.3)}

Piece = tuple[str, float]
"""LaTeX that cannot be broken, and its width."""


@dataclass(frozen=True)
class Formula:
    """What a template gets for one coefficient."""

    index: tuple[int, ...]
    left: str
    relation: str
    lines: list[str]


class Typesetter:
    """Writes the coefficients of one closed form."""

    def __init__(self, form: ClosedForm) -> None:
        self._form = form
        # Once any index has two digits, commas part all of them: f_{2,10}.
        self._mode_comma = "," if form.outputs + len(form.pattern) > 9 else ""
        self._index_comma = "," if sum(form.pattern) > 9 else ""
        # The starred and the plain halves of a term recur far more often than whole terms do.
        self._product = functools.lru_cache(maxsize=2**16)(self._write_product)
        self._factor = functools.cache(self._write_factor)
        self._starred = sum(variable.starred for variable in form.variables)

    @property
    def left_width(self) -> float:
        """The width of the widest left-hand side."""
        digits = len(str(sum(self._form.pattern))) * self._form.outputs
        commas = len(self._index_comma) * (self._form.outputs - 1)
        return 4.4 + _SCRIPT_SPACE + _FRACTION + _SCRIPT * digits + _SCRIPT_COMMA * commas

    def indices(self) -> list[tuple[int, ...]]:
        """The coefficients worth printing: c_nT/c_nT is left out unless it is the only one."""
        indices = list(self._form.coefficients)
        return (indices[1:] or indices) if self._form.ratios else indices

    def formula(self, index: tuple[int, ...], width: float, most: int | None = None) -> Formula:
        """The formula for c_index, shortened to ``most`` terms if that is given."""
        left = f"c_{_group(self._index_comma.join(map(str, index)))}"
        if self._form.ratios:
            left = rf"\frac{{{left}}}{{c_{_group(str(sum(self._form.pattern)))}}}"
        pieces = self._pieces(self._form.coefficients[index], most)
        return Formula(index, left, "=" if self._form.ratios else r"\propto", _break(pieces, width))

    def _pieces(self, coefficient: Coefficient, most: int | None) -> list[Piece]:
        front, front_width = _prefactor(coefficient)
        count = len(coefficient.polynomial)
        pieces = self._terms(itertools.islice(coefficient.terms(), most))
        first, width = pieces[0] = pieces[0][0].removeprefix("+ "), pieces[0][1] - _PLUS
        if count == 1:
            text = front if front and first == "1" else rf"{front}\,{first}" if front else first
            return [(text, front_width + _THIN + width)]
        if count > len(pieces):
            pieces.append((rf"+ \cdots\ \text{{({count:,} terms)}}", 90.0))
        if front:
            pieces.insert(0, (rf"{front}\bigl(", front_width + _BRACKET))
            pieces[-1] = pieces[-1][0] + r"\bigr)", pieces[-1][1] + _BRACKET
        return pieces

    def _terms(self, terms: Iterator[Term]) -> list[Piece]:
        """Each term with a plus before it. Most of a table's time goes here."""
        product, split, ratios = self._product, self._starred, self._form.ratios
        pieces = []
        for number, powers in terms:
            starred, width = product(0, powers[:split])
            plain, more = product(split, powers[split:])
            text = plain + starred if ratios else starred + plain
            digits = str(number)
            if digits == "1" and text:
                pieces.append(("+" + text, _PLUS + width + more))
            else:
                pieces.append((f"+ {digits}{text}", _PLUS + width + more + _DIGIT * len(digits)))
        return pieces

    def _write_product(self, first: int, powers: tuple[Any, ...]) -> Piece:
        text, width = "", 0.0
        for position, power in enumerate(powers, first):
            if power:
                factor, size = self._factor(position, int(power))
                text, width = f"{text} {factor}", width + size
        return text, width

    def _write_factor(self, position: int, power: int) -> Piece:
        variable = self._form.variables[position]
        letter, width = _LETTERS[variable.letter]
        below = self._mode_comma.join(map(str, variable.modes))
        above = "*" * variable.starred + (str(power) if power > 1 else "")
        text = f"{letter}_{_group(below)}" + (f"^{_group(above)}" if above else "")
        below_width = _SCRIPT * len(below) - (_SCRIPT - _SCRIPT_COMMA) * below.count(",")
        below_width -= 1.07 * (variable.letter == "f")  # The subscript tucks under the hook.
        width += max(below_width, 4.1 * len(above)) + _SCRIPT_SPACE
        return text, width


def _group(script: str) -> str:
    return script if len(script) == 1 else f"{{{script}}}"


def _prefactor(coefficient: Coefficient) -> Piece:
    """The radical, with the root above the bar or below it, whichever makes smaller numbers."""
    rational, radicand = coefficient.rational, coefficient.radicand
    shared = math.gcd(radicand, rational.denominator)
    if shared**2 > radicand:
        top = _radical(rational.numerator * radicand // shared, 1)
        bottom = _radical(rational.denominator // shared, radicand)
    else:
        top, bottom = _radical(rational.numerator, radicand), _radical(rational.denominator, 1)
    if bottom[0] == "1":
        return ("", 0.0) if top[0] == "1" else top
    return rf"\frac{{{top[0]}}}{{{bottom[0]}}}", max(top[1], bottom[1]) + _FRACTION


def _radical(whole: int, radicand: int) -> Piece:
    digits = str(fmpz(whole)) if whole > 1 or radicand == 1 else ""
    if radicand == 1:
        return digits, _DIGIT * len(digits)
    inside = str(fmpz(radicand))
    return rf"{digits}\sqrt{{{inside}}}", _DIGIT * (len(digits) + len(inside)) + _ROOT


def _break(pieces: list[Piece], width: float) -> list[str]:
    lines, line, used = [], pieces[0][0], pieces[0][1]
    for text, size in itertools.islice(pieces, 1, None):
        used += size
        if used > width:
            lines.append(line)
            line, used = text, size
        else:
            line += " " + text
    return [*lines, line]
