"""A derivation as an author writes it: name each intermediate quantity, and go on with its name.

Names keep a derivation's cost polynomial, where one expression would double at every step. Lengths
are in signs, as `size` counts them.
"""

from __future__ import annotations

import contextlib
import copy
from collections.abc import Collection, Iterable, Mapping, Sequence

import sympy
from sympy import Expr, Symbol

from .. import limits
from ..symbolic.tidying import Field, TooLargeError, size, tidy, write
from .named_polynomials import NamedPolynomial
from .real_variables import RealVariables, conjugate, is_plainly_real, parts

# Terms up to which a quantity is multiplied out: at all, by `inlined`, to define it, to show it.
_MOST_READ, _MOST_INLINED, _MOST_DEFINING, _MOST_SHOWN = 400, 3000, 8, 60
_HIGHEST_POWER = 8  # That is multiplied out.

# Signs up to which a value goes without a name in `tidied` and in `shortened`, and up to which the
# latter defines it multiplied out.
_LONGEST_UNNAMED, _LONGEST_ARGUMENT, _LONGEST_EXPANDED = 24, 8, 40
_LONGEST_SETTING = 4  # That goes without a name in `for_reading`.
_LONGEST_EXACT_NUMBER = 12  # That is not rounded there.
_CARRIED_DIGITS, _SHOWN_DIGITS = 150, 17

DEFINITION = 3
"""What a definition costs the reader beyond its right side."""


class Worksheet:
    """Intermediate quantities, each defined by earlier ones and marked with a letter.

    While a quantity is small it is also known multiplied out, in the ``variables`` alone. That
    finds the zeros and the repeats, and the short forms of small cases. An `opaque` one never is.
    """

    def __init__(self, variables: RealVariables) -> None:
        self.variables = variables
        self.definitions: dict[Symbol, Expr] = {}
        self.letters: dict[Symbol, str] = {}
        self.lengths: dict[Expr, int] = {}  # Of each quantity, when written out.
        self._transparent: dict[Symbol, Expr] = {}  # The definitions that are not opaque.
        self.parts: dict[Symbol, tuple[Symbol, Symbol]] = {}  # x and y of each opaque x + iy.
        self._field = Field(_MOST_READ, self._transparent)
        # What each method has answered, so that no value is named twice.
        self._names: dict[Expr | tuple[str, str], Expr] = {}
        self._tidied: dict[Expr, Expr] = {}
        self._shortened: dict[Expr, Expr] = {}
        self._opaque: dict[tuple[Expr, str], Symbol] = {}

    def copy(self) -> Worksheet:
        """A sheet to go on with, so that no formula depends on which were asked for before."""
        other = copy.copy(self)
        other.variables = self.variables.copy()
        vars(other).update({k: dict(x) for k, x in vars(self).items() if isinstance(x, dict)})
        other._field = self._field.copy(other._transparent)
        return other

    def name(self, value: Expr, letter: str) -> Expr:
        """``value`` as x + iy, each a number or a multiple of one symbol, new or known."""
        real, imaginary = (self._named(part, letter) for part in parts(sympy.S(value)))
        return real + sympy.I * imaginary

    def shortened(self, value: Expr, letter: str) -> Expr:
        """As `name`, but multiplied out where that is shorter, and with no name if very short."""
        real, imaginary = (self._shortened_part(part, letter) for part in parts(sympy.S(value)))
        return real + sympy.I * imaginary

    def tidied(self, value: Expr, letter: str = "A") -> Expr:
        """A complex ``value`` in one piece: its tidy form, or a name if even that is long."""
        if value not in self._tidied:
            form = self.multiplied_out(value)
            if form is None or size(form) > _LONGEST_UNNAMED:
                form = min(tidy(value), value, key=size)
            if size(form) > _LONGEST_UNNAMED:
                if form not in self._names:
                    self._names[form] = self.define(form, letter, real=is_plainly_real(form))
                form = self._names[form]
            self._tidied[value] = self._tidied[form] = form
        return self._tidied[value]

    def define(self, value: Expr, letter: str, *, real: bool = True) -> Symbol:
        """A new symbol for ``value``."""
        symbol = self._new_symbol(value, letter, real)
        self._transparent[symbol] = value
        return symbol

    def opaque(self, value: Expr, letter: str) -> Symbol:
        """A symbol in which results are to be stated, as if it were one of the user's."""
        if (value, letter) not in self._opaque:
            symbol = self._new_symbol(value, letter, is_plainly_real(value))
            self._opaque[value, letter] = symbol
        return self._opaque[value, letter]

    def in_parts(self, value: Expr) -> Expr:
        """With x + iy for each complex `opaque` quantity, so that all but i is real."""
        rule: dict[Expr, Expr] = {}
        for z in sorted((z for z in value.free_symbols if not z.is_real), key=str):
            x, y = self.parts[z] = tuple(self.opaque(f(z), "y") for f in (sympy.re, sympy.im))
            rule |= {z: x + sympy.I * y, z.conjugate(): x - sympy.I * y}
            rule[abs(z)] = sympy.sqrt(x**2 + y**2)
        return value.xreplace(rule)

    def with_named_sums(self, value: Expr) -> Expr:
        """With an `opaque` quantity for each named polynomial, or the conjugate of one."""

        def named(polynomial: NamedPolynomial) -> Expr:
            mirrored = self._opaque.get((conjugate(polynomial), "Z"))
            return self.opaque(polynomial, "Z") if mirrored is None else mirrored.conjugate()

        sums = sorted(value.atoms(NamedPolynomial), key=sympy.default_sort_key)
        return value.xreplace({x: self.in_parts(named(x)) for x in sums})

    def multiplied_out(self, value: Expr, *, collect: Collection[Expr] = ()) -> Expr | None:
        """``value`` in the variables alone, if that is short."""
        if high := high_powers(value):
            rest = self.multiplied_out(value / sympy.Mul(*high), collect=collect)
            alike = sympy.sift(high, lambda x: x.exp).items()
            powers = (self.simplest(sympy.Mul(*(x.base for x in y))) ** n for n, y in alike)
            return None if rest is None else sympy.Mul(rest, *powers)
        try:
            fraction = self._field.read(value)
            return write(self._field, fraction, most_terms=_MOST_SHOWN, collect=collect)
        except TooLargeError:
            return None

    def sign(self, determinant: Expr) -> int | None:
        """That of a factor of a determinant, which vanishes for no state, if it is known."""
        unsqueezed = dict.fromkeys(self._opaque.values(), sympy.S.Zero)
        return self.variables.sign(determinant.xreplace(unsqueezed))

    def vanishes(self, value: Expr) -> bool:
        """Whether ``value`` is zero, as far as multiplying it out can tell."""
        try:
            return not self._field.read(value).top
        except TooLargeError:
            return False

    def inlined(self, value: Expr, letters: Collection[str]) -> Expr:
        """``value`` with the quantities of these ``letters`` put back in, if that is shorter."""
        used = self.needed([value])
        opened = {x: used[x] for x in used if x in self._transparent and self.letters[x] in letters}
        if not opened:
            return value
        unwieldy = self.length(value) > limits.EXACT_SIZE
        most_terms = _MOST_INLINED if unwieldy else sum(map(size, [value, *opened.values()])) // 2
        field = Field(4 * most_terms, opened)
        try:
            for symbol in needed([value], opened):
                field.read(symbol)
            return self.shortest([write(field, field.read(value), most_terms=most_terms), value])
        except TooLargeError:
            return value

    def simplest(self, value: Expr) -> Expr:
        """``value`` as it is or multiplied out, whichever is shorter."""
        return self.shortest([self.multiplied_out(value), value])

    def shortest(self, forms: Sequence[Expr | None]) -> Expr:
        """The form that is shortest with its definitions, of those that can be written out.

        Those on which an `opaque` quantity rests are there anyway.
        """
        present = [form for form in forms if form is not None]
        if len(set(present)) == 1:
            return present[0]
        stated = self.needed(self._opaque.values())

        def cost(form: Expr) -> tuple[bool, int]:
            own = (x for symbol, x in self.needed([form]).items() if symbol not in stated)
            defining = sum(size(x) + DEFINITION for x in own)
            return self.length(form) > limits.EXACT_SIZE, size(form) + defining

        return min(present, key=cost)

    def needed(self, values: Iterable[Expr]) -> dict[Symbol, Expr]:
        """The definitions on which ``values`` rest, in their order."""
        return needed(values, self.definitions)

    def length(self, value: Expr) -> int:
        """The `size` of ``value`` when written out. Floats alone make one float."""
        meanings = self.variables.meanings
        inexact = (
            meanings[x].is_Float if x in meanings else self.lengths.get(x) == 1
            for x in value.free_symbols
        )
        return 1 if value.free_symbols and all(inexact) else size(value, self.lengths)

    def for_reading(
        self, values: Sequence[Expr], *, rounded: bool
    ) -> tuple[list[Expr], dict[Symbol, Expr], dict[Symbol, str]]:
        """``values``, their definitions and the letters of those, in the user's own symbols.

        A long setting keeps its variable, as one more definition. Long numbers may be ``rounded``.
        """
        meanings = self.variables.meanings
        short = {x: y for x, y in meanings.items() if size(y) <= _LONGEST_SETTING}
        definitions = {x: y for x, y in meanings.items() if x not in short}
        letters = dict.fromkeys(definitions, "y") | self.letters
        monomials = {x: y for x, y in meanings.items() if y.is_number}

        def read(value: Expr) -> Expr:
            for z, (x, y) in self.parts.items():
                if value.has(x) and value.has(y):
                    value = value.subs(x**2 + y**2, abs(z) ** 2)
            value = value.replace(lambda x: x.is_Mul, _with_cosh_2r)
            return (_rounded(value.xreplace(monomials)) if rounded else value).xreplace(short)

        for symbol, value in self.needed(values).items():
            definitions[symbol] = read(value)
            if rounded and symbol in self._transparent and (x := _monomial(value, monomials)):
                monomials[symbol] = x
        return list(map(read, values)), definitions, letters

    def _new_symbol(self, value: Expr, letter: str, real: bool) -> Symbol:
        symbol = sympy.Dummy(f"y{len(self.definitions):05}", real=real or None)
        self.definitions[symbol], self.letters[symbol] = value, letter
        terms = value.written_terms if isinstance(value, NamedPolynomial) else 0
        self.lengths[symbol] = max(terms, 1) * self.length(value)
        return symbol

    def _shortened_part(self, value: Expr, letter: str) -> Expr:
        form = self.multiplied_out(value)
        if form is not None and size(form) <= _LONGEST_ARGUMENT:
            return form
        if form is None or size(form) > _LONGEST_EXPANDED or self.shortest([form, value]) != form:
            return self._named(value, letter)
        sign = -1 if form.could_extract_minus_sign() else 1
        if sign * form not in self._shortened:
            self._shortened[sign * form] = self.define(sign * form, letter)
        return sign * self._shortened[sign * form]

    def _named(self, value: Expr, letter: str) -> Expr:
        if _is_simple(value):
            return value
        if value not in self._names:
            self._names[value] = self._new_name(value, letter)
        return self._names[value]

    def _new_name(self, value: Expr, letter: str) -> Expr:
        """± the name of what equals ± ``value``, or else a new one for its shortest form."""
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
            if fraction.terms <= _MOST_DEFINING:
                forms.insert(0, write(self._field, fraction, most_terms=2 * _MOST_DEFINING))
        form = forms[0] if _is_simple(forms[0]) else min(forms, key=size)
        if _is_simple(form):
            return form
        sign = -1 if form.is_Mul and form.could_extract_minus_sign() else 1
        name = sign * self.define(sign * form, letter)
        with contextlib.suppress(TooLargeError):
            self._field.read(name)  # Now, so that later reading never recurses deeply.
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


def high_powers(product: Expr) -> list[Expr]:
    """Its factors that are not worth multiplying out."""
    powers = (x for x in sympy.Mul.make_args(product) if x.is_Pow)
    return [x for x in powers if not x.exp.is_Number or abs(x.exp) > _HIGHEST_POWER]


def _with_cosh_2r(product: Expr) -> Expr:
    """With cosh 2r/cosh² r for a factor 1 + tanh² r, if that is shorter."""
    bases = {factor.as_base_exp()[0] for factor in product.args}
    for t in sorted(product.atoms(sympy.tanh), key=str):
        if 1 + t**2 in bases:
            (r,), cosh = t.args, sympy.cosh(*t.args)
            other = product.xreplace({1 + t**2: sympy.cosh(2 * r) / cosh**2})
            product = min(product, other, other.xreplace({t: sympy.sinh(r) / cosh}), key=size)
    return product


def _is_long(number: Expr) -> bool:
    return number.has(sympy.Float) or size(number) > _LONGEST_EXACT_NUMBER


def _like_terms(total: Expr) -> dict[Expr, Expr]:
    """{what holds symbols: the number that it is multiplied by}."""
    numbers: dict[Expr, Expr] = {}
    for term in sympy.Add.make_args(total):
        plain, rest = sympy.sift(sympy.Mul.make_args(term), lambda x: x.is_number, binary=True)
        numbers[sympy.Mul(*rest)] = numbers.get(sympy.Mul(*rest), 0) + sympy.Mul(*plain)
    return numbers


def _monomial(value: Expr, known: Mapping[Symbol, Expr]) -> Expr | None:
    """``value`` if it is a number, or a long number times one power of a symbol."""
    (rest, number), *more = _like_terms(value.xreplace(known)).items()
    if more or not (rest == 1 or (rest.as_base_exp()[0].is_Symbol and _is_long(number))):
        return None
    return rest * (number.evalf(_CARRIED_DIGITS) if _is_long(number) else number)


def _rounded(x: Expr) -> Expr:
    """With a decimal for each long number, after like terms are added up."""
    if x.is_number:
        return x.evalf(_SHOWN_DIGITS) if _is_long(x) else x
    if not (x.is_Add or x.is_Mul):
        return x.func(*map(_rounded, x.args)) if x.args else x
    if x.is_Add and len(x.free_symbols) == 1:
        x = sympy.Add(*(sympy.expand_mul(term, deep=False) for term in x.args))
    terms = ([number, *sympy.Mul.make_args(rest)] for rest, number in _like_terms(x).items())
    return sympy.Add(*(sympy.Mul(*map(_rounded, factors)) for factors in terms))


def _is_simple(value: Expr) -> bool:
    """Whether it is at most one symbol, times numbers such as 3, √2 and π."""
    constants = (sympy.Rational, sympy.NumberSymbol)
    rest = [x for x in sympy.Mul.make_args(value) if not isinstance(x.as_base_exp()[0], constants)]
    plain = not value.has(sympy.exp)
    return plain and (not rest or (len(rest) == 1 and rest[0].is_Symbol))
