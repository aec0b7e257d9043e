"""Deriving as an author does: name each intermediate quantity, and go on with its name."""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Collection, Iterable, Mapping, Sequence

import sympy
from sympy import Expr, Symbol

from .. import limits
from ..symbolic.fractions import Field, TooLargeError
from ..symbolic.tidying import size, tidy, write
from .brackets import RealBracket, TypedDecimal, on_principal_branches
from .stand_ins import StandIns, parts

_FLAT_TERMS = 400
_UNFOLDED_TERMS = 3000
_SIMPLE_TERMS = 8
_TEXTBOOK_TERMS = 60
_LONGEST_UNNAMED = 24
_LONGEST_BARE_PART = 60
_LONGEST_BARE_RESULT = 600

DEFINITION = 3
"""What a definition costs the reader beyond its right side, as `size` counts."""


class Worksheet:
    """Intermediate quantities, each defined by earlier ones and marked with a letter.

    While a quantity is small it is also known multiplied out, in the stand-ins alone. That finds
    the zeros and the repeats, and the short forms of small cases.
    """

    def __init__(self, stand_ins: StandIns) -> None:
        self.stand_ins = stand_ins
        self.definitions: dict[Symbol, Expr] = {}
        self.letters: dict[Symbol, str] = {}
        self._field = Field(_FLAT_TERMS, self.definitions)
        self._names: dict[Expr | tuple[str, str], Expr] = {}
        self._lengths: dict[Expr, int] = {}

    def copy(self) -> Worksheet:
        """A sheet to go on with, so that no formula depends on which were asked for before."""
        other = copy.copy(self)
        other.stand_ins = self.stand_ins.copy()
        other.definitions, other.letters = dict(self.definitions), dict(self.letters)
        other._names, other._lengths = dict(self._names), dict(self._lengths)
        other._field = self._field.copy(other.definitions)
        return other

    def name(self, value: Expr, letter: str) -> Expr:
        """``value`` as x + iy, each a number or a multiple of one symbol, new or known."""
        real, imaginary = (self._named(part, letter) for part in parts(sympy.S(value)))
        return real + sympy.I * imaginary

    def brief(self, value: Expr, letter: str = "A") -> Expr:
        """A complex ``value`` in its tidy form, or a name for it if even that is long."""
        flat = self.flat(value)
        if flat is not None and size(flat) <= _LONGEST_UNNAMED:
            return flat
        value = min(tidy(value), value, key=size)
        if size(value) <= _LONGEST_UNNAMED:
            return value
        if value not in self._names:
            self._names[value] = self.define(value, letter, real=value.conjugate() == value)
        return self._names[value]

    def define(self, value: Expr, letter: str, *, real: bool = True) -> Symbol:
        """A new symbol for ``value``."""
        symbol = sympy.Dummy(f"y{len(self.definitions):05}", real=real or None)
        self.definitions[symbol], self.letters[symbol] = value, letter
        self._lengths[symbol] = self.length(value)
        return symbol

    def flat(self, value: Expr, *, collect: Collection[Expr] = ()) -> Expr | None:
        """``value`` in the stand-ins alone, if that is short, or if each of its factors is."""
        with contextlib.suppress(TooLargeError):
            fraction = self._field.read(value)
            return write(self._field, fraction, most_terms=_TEXTBOOK_TERMS, collect=collect)
        product = self.definitions.get(value, value)
        if not (product.is_Mul or (product.is_Pow and product.exp.is_Integer)):
            return None
        factors = []
        for factor in sympy.Mul.make_args(product):
            base, power = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
            if (flat_base := self.flat(base, collect=collect)) is None:
                return None
            factors.append(flat_base**power)
        return sympy.Mul(*factors)

    def vanishes(self, value: Expr) -> bool:
        """Whether ``value`` is zero, as far as multiplying it out can tell."""
        try:
            return not self._field.read(value).top
        except TooLargeError:
            return False

    def unfolded(self, value: Expr, letters: Collection[str]) -> Expr:
        """``value`` with the quantities of these ``letters`` multiplied out, if that is shorter."""
        used = self.needed([value])
        opened = {x: used[x] for x in used if self.letters[x] in letters}
        if not opened:
            return value
        unwieldy = self.length(value) > limits.EXACT_SIZE
        most_terms = _UNFOLDED_TERMS if unwieldy else sum(map(size, [value, *opened.values()])) // 2
        field = Field(4 * most_terms, opened)
        try:
            for symbol in needed([value], opened):
                field.read(symbol)
            return self.shortest([write(field, field.read(value), most_terms=most_terms), value])
        except TooLargeError:
            return value

    def simplest(self, value: Expr) -> Expr:
        """``value`` or its flat form."""
        return self.shortest([self.flat(value), value])

    def shortest(self, forms: Sequence[Expr | None]) -> Expr:
        """The form that is shortest with its definitions, of those that can be written out."""

        def cost(form: Expr) -> tuple[bool, int]:
            defining = sum(size(x) + DEFINITION for x in self.needed([form]).values())
            return self.length(form) > limits.EXACT_SIZE, size(form) + defining

        return min((form for form in forms if form is not None), key=cost)

    def needed(self, values: Iterable[Expr]) -> dict[Symbol, Expr]:
        """The definitions on which ``values`` rest, in their order."""
        return needed(values, self.definitions)

    def length(self, value: Expr) -> int:
        """The `size` of ``value`` when written out. Floats alone make one float."""
        meanings = self.stand_ins.meanings
        inexact = (
            meanings[x].is_Float if x in meanings else self._lengths.get(x) == 1
            for x in value.free_symbols
        )
        return 1 if value.free_symbols and all(inexact) else size(value, self._lengths)

    def written_out(self, value: Expr) -> Expr:
        """``value`` in the user's own symbols, with brackets around what would hold SymPy up."""
        known: dict[Expr, Expr] = {
            symbol: on_principal_branches(meaning, roots=not symbol.is_real)
            for symbol, meaning in self.stand_ins.meanings.items()
        }
        used, unwieldy = self.needed([value]), self.length(value) > _LONGEST_BARE_RESULT
        moduli = sympy.Tuple(value, *used.values()).atoms(sympy.Abs)
        for symbol, definition in used.items():
            known[symbol] = _with_decimals(definition).xreplace(known)
            long = symbol.is_real and self._lengths[symbol] > _LONGEST_BARE_PART
            if long and (unwieldy or not known[symbol].free_symbols):
                known[symbol] = RealBracket(known[symbol])
            if not symbol.is_real:  # Only here is it still known that the stand-ins are real.
                known[symbol.conjugate()] = definition.conjugate().xreplace(known)
            if abs(symbol) in moduli:
                known[abs(symbol)] = _modulus(known[symbol], known[symbol.conjugate()])
        return _with_decimals(value).xreplace(known)

    def _named(self, value: Expr, letter: str) -> Expr:
        if _is_simple(value):
            return value
        if value not in self._names:
            self._names[value] = self._new_name(value, letter)
        return self._names[value]

    def _new_name(self, value: Expr, letter: str) -> Expr:
        if -value in self._names:
            return -self._names[-value]
        forms, key = [value], None
        if value.is_Add:
            forms.append(sympy.factor_terms(value))
        with contextlib.suppress(TooLargeError):
            fraction = self._field.read(value)
            key, opposite = ((str(sign * fraction.top), str(fraction.bottom)) for sign in (1, -1))
            if key in self._names:
                return self._names[key]
            if opposite in self._names:
                return -self._names[opposite]
            if fraction.terms <= _SIMPLE_TERMS:
                forms.insert(0, write(self._field, fraction, most_terms=2 * _SIMPLE_TERMS))
        form = forms[0] if _is_simple(forms[0]) else min(forms, key=size)
        if _is_simple(form):
            return form
        sign = -1 if form.is_Mul and form.could_extract_minus_sign() else 1
        name = sign * self.define(sign * form, letter)
        with contextlib.suppress(TooLargeError):
            self._field.read(name)
        if key is not None:
            self._names[key] = name
        return name


def needed(values: Iterable[Expr], definitions: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
    """The ``definitions`` on which ``values`` rest. Each may use only those before it."""
    used: set[Symbol] = set().union(*(value.free_symbols for value in values))
    for symbol in reversed(list(definitions)):
        if symbol in used:
            used |= definitions[symbol].free_symbols
    return {symbol: value for symbol, value in definitions.items() if symbol in used}


def _modulus(z: Expr, conjugate: Expr) -> Expr:
    """SymPy's own would multiply a long z out, as would its root of a square."""
    return sympy.Abs(z, evaluate=False) if z == conjugate else sympy.sqrt(z * conjugate)


def _with_decimals(value: Expr) -> Expr:
    """With exp(−1e-5), the chance of no dark count, for exp(−1/100000)."""
    small = (x for x in value.atoms(sympy.exp) if x.exp.is_Rational and x.exp.q >= 1000)
    typed = [x for x in small if x.exp == sympy.Rational(f"{float(x.exp):.6g}") < 0]
    return value.xreplace({x: sympy.exp(-TypedDecimal(-x.exp)) for x in typed})


def _is_simple(value: Expr) -> bool:
    """Whether it is at most one symbol, times numbers such as 3, √2 and π."""
    constants = (sympy.Rational, sympy.NumberSymbol)
    rest = [x for x in sympy.Mul.make_args(value) if not isinstance(x.as_base_exp()[0], constants)]
    plain = not value.has(sympy.exp)
    return plain and (not rest or (len(rest) == 1 and rest[0].is_Symbol))
