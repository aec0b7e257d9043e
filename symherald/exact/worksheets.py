"""Deriving as an author does: name each intermediate quantity, and go on with its name."""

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
from .single_expressions import Bracket, RealBracket, TypedDecimal, on_principal_branches

# Terms up to which a quantity is multiplied out.
_FLAT_TERMS = 400
_INLINED_TERMS = 3000
_SIMPLE_TERMS = 8
_TEXTBOOK_TERMS = 60
_HIGHEST_FLAT_POWER = 8

# Signs, as `size` counts them, up to which a part goes without a name, a decimal or brackets.
_LONGEST_SETTING = 4
_LONGEST_UNNAMED = 24
_LONGEST_ARGUMENT = 8
_LONGEST_FLAT_NAME = 40
_LONGEST_EXACT_NUMBER = 12
_LONGEST_BARE_PART = 60
_LONGEST_BARE_RESULT = 2000

_SHOWN_DIGITS = 17
_HIGHEST_WRITTEN, _MOST_WRITTEN_TERMS = 12, 100

DEFINITION = 3
"""What a definition costs the reader beyond its right side, as `size` counts."""


class Worksheet:
    """Intermediate quantities, each defined by earlier ones and marked with a letter.

    While a quantity is small it is also known multiplied out, in the stand-ins alone. That finds
    the zeros and the repeats, and the short forms of small cases. A `quantity` is never
    multiplied out.
    """

    def __init__(self, variables: RealVariables) -> None:
        self.variables = variables
        self.definitions: dict[Symbol, Expr] = {}
        self.letters: dict[Symbol, str] = {}
        self._opened: dict[Symbol, Expr] = {}  # The definitions that may be multiplied out.
        self._field = Field(_FLAT_TERMS, self._opened)
        self._parts: dict[Symbol, tuple[Symbol, Symbol]] = {}
        self._names: dict[Expr | tuple[str, str], Expr] = {}
        self._tidied: dict[Expr, Expr] = {}
        self._shorts: dict[Expr, Expr] = {}
        self._opaque: dict[tuple[Expr, str], Symbol] = {}
        self._lengths: dict[Expr, int] = {}

    def copy(self) -> Worksheet:
        """A sheet to go on with, so that no formula depends on which were asked for before."""
        other = copy.copy(self)
        other.variables = self.variables.copy()
        vars(other).update({k: dict(x) for k, x in vars(self).items() if isinstance(x, dict)})
        other._field = self._field.copy(other._opened)
        return other

    def name(self, value: Expr, letter: str) -> Expr:
        """``value`` as x + iy, each a number or a multiple of one symbol, new or known."""
        real, imaginary = (self._named(part, letter) for part in parts(sympy.S(value)))
        return real + sympy.I * imaginary

    def shortened(self, value: Expr, letter: str) -> Expr:
        """As `name`, but by the flat form where that is shorter; which stays if very short."""

        def short(x: Expr) -> Expr:
            flat = self.multiplied_out(x)
            if flat is not None and size(flat) <= _LONGEST_ARGUMENT:
                return flat
            if flat is None or size(flat) > _LONGEST_FLAT_NAME or self.shortest([flat, x]) != flat:
                return self._named(x, letter)
            sign = -1 if flat.could_extract_minus_sign() else 1
            if sign * flat not in self._shorts:
                self._shorts[sign * flat] = self.define(sign * flat, letter)
            return sign * self._shorts[sign * flat]

        real, imaginary = map(short, parts(sympy.S(value)))
        return real + sympy.I * imaginary

    def tidied(self, value: Expr, letter: str = "A") -> Expr:
        """A complex ``value`` in its tidy form, or a name for it if even that is long."""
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
        self._opened[symbol] = value
        return symbol

    def opaque(self, value: Expr, letter: str) -> Symbol:
        """A symbol in which results are to be stated, as if it were one of the user's."""
        if (value, letter) not in self._opaque:
            symbol = self._new_symbol(value, letter, is_plainly_real(value))
            self._opaque[value, letter] = symbol
        return self._opaque[value, letter]

    def in_parts(self, value: Expr) -> Expr:
        """With x + iy for each complex `quantity`, so that all but i is real."""
        rule: dict[Expr, Expr] = {}
        for z in sorted((z for z in value.free_symbols if not z.is_real), key=str):
            x, y = self._parts[z] = tuple(self.opaque(f(z), "y") for f in (sympy.re, sympy.im))
            rule |= {z: x + sympy.I * y, z.conjugate(): x - sympy.I * y}
            rule[abs(z)] = sympy.sqrt(x**2 + y**2)
        return value.xreplace(rule)

    def with_named_sums(self, value: Expr) -> Expr:
        """With a `quantity` for each named polynomial, or the conjugate of one."""

        def named(polynomial: NamedPolynomial) -> Expr:
            mirrored = self._opaque.get((conjugate(polynomial), "Z"))
            return self.opaque(polynomial, "Z") if mirrored is None else mirrored.conjugate()

        sums = sorted(value.atoms(NamedPolynomial), key=sympy.default_sort_key)
        return value.xreplace({x: self.in_parts(named(x)) for x in sums})

    def multiplied_out(self, value: Expr, *, collect: Collection[Expr] = ()) -> Expr | None:
        """``value`` in the stand-ins alone, if that is short, or if each of its factors is."""
        if high := high_powers(value):
            rest = self.multiplied_out(value / sympy.Mul(*high), collect=collect)
            alike = sympy.sift(high, lambda x: x.exp).items()
            powers = (self.simplest(sympy.Mul(*(x.base for x in y))) ** n for n, y in alike)
            return None if rest is None else sympy.Mul(rest, *powers)
        with contextlib.suppress(TooLargeError):
            fraction = self._field.read(value)
            return write(self._field, fraction, most_terms=_TEXTBOOK_TERMS, collect=collect)
        product = self._opened.get(value, value)
        if not (product.is_Mul or (product.is_Pow and product.exp.is_Integer)):
            return None
        factors = []
        for factor in sympy.Mul.make_args(product):
            base, power = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
            if (flat_base := self.multiplied_out(base, collect=collect)) is None:
                return None
            factors.append(flat_base**power)
        return sympy.Mul(*factors)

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
        """``value`` with the quantities of these ``letters`` multiplied out, if that is shorter."""
        used = self.needed([value])
        opened = {x: used[x] for x in used if x in self._opened and self.letters[x] in letters}
        if not opened:
            return value
        unwieldy = self.length(value) > limits.EXACT_SIZE
        most_terms = _INLINED_TERMS if unwieldy else sum(map(size, [value, *opened.values()])) // 2
        field = Field(4 * most_terms, opened)
        try:
            for symbol in needed([value], opened):
                field.read(symbol)
            return self.shortest([write(field, field.read(value), most_terms=most_terms), value])
        except TooLargeError:
            return value

    def simplest(self, value: Expr) -> Expr:
        """``value`` or its flat form."""
        return self.shortest([self.multiplied_out(value), value])

    def shortest(self, forms: Sequence[Expr | None]) -> Expr:
        """The form that is shortest with its definitions, of those that can be written out.

        Those on which a `quantity` rests are there anyway.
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
            meanings[x].is_Float if x in meanings else self._lengths.get(x) == 1
            for x in value.free_symbols
        )
        return 1 if value.free_symbols and all(inexact) else size(value, self._lengths)

    def written_out(self, value: Expr) -> Expr:
        """``value`` in the user's own symbols, with brackets around what would hold SymPy up."""
        known: dict[Expr, Expr] = {
            symbol: on_principal_branches(meaning, roots=not symbol.is_real)
            for symbol, meaning in self.variables.meanings.items()
        }
        used, unwieldy = self.needed([value]), self.length(value) > _LONGEST_BARE_RESULT
        moduli = sympy.Tuple(value, *used.values()).atoms(sympy.Abs)
        for symbol, definition in used.items():
            definition = _with_decimals(self._without_short_sums(definition))
            known[symbol] = definition.xreplace(known)
            long = symbol.is_real and self._lengths[symbol] > _LONGEST_BARE_PART
            if long and (unwieldy or not known[symbol].free_symbols):
                known[symbol] = RealBracket(known[symbol])
            if symbol in self._parts:  # SymPy would multiply it out to find them.
                known[symbol] = Bracket(known[symbol])
            if not symbol.is_real:  # Only here is it still known that the stand-ins are real.
                known[symbol.conjugate()] = conjugate(definition).xreplace(known)
            if abs(symbol) in moduli:
                known[abs(symbol)] = _modulus(known[symbol], known[symbol.conjugate()])
        return _with_decimals(value).xreplace(known)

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
        terms = {x: y for x, y in meanings.items() if y.is_number}

        def read(value: Expr) -> Expr:
            for z, (x, y) in self._parts.items():
                if value.has(x) and value.has(y):
                    value = value.subs(x**2 + y**2, abs(z) ** 2)
            value = value.replace(lambda x: x.is_Mul, _with_cosh_2r)
            return (_rounded(value.xreplace(terms)) if rounded else value).xreplace(short)

        for symbol, definition in self.needed(values).items():
            definitions[symbol] = read(definition)
            if rounded and symbol in self._opened and (term := _as_one_term(definition, terms)):
                terms[symbol] = term
        return list(map(read, values)), definitions, letters

    def _new_symbol(self, value: Expr, letter: str, real: bool) -> Symbol:
        symbol = sympy.Dummy(f"y{len(self.definitions):05}", real=real or None)
        self.definitions[symbol], self.letters[symbol] = value, letter
        terms = _written_terms(value)
        self._lengths[symbol] = terms * self.length(value) if terms else self.length(value)
        return symbol

    def _without_short_sums(self, definition: Expr) -> Expr:
        """A named polynomial of few terms, or a part of one, multiplied out."""
        if isinstance(definition, sympy.re | sympy.im):
            whole = self.definitions.get(definition.args[0], definition)
            if _written_terms(whole):
                return parts(whole.doit(deep=False))[isinstance(definition, sympy.im)]
        return definition.doit(deep=False) if _written_terms(definition) else definition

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


def high_powers(product: Expr) -> list[Expr]:
    """Its factors that are not worth multiplying out."""
    powers = (x for x in sympy.Mul.make_args(product) if x.is_Pow)
    return [x for x in powers if not x.exp.is_Number or abs(x.exp) > _HIGHEST_FLAT_POWER]


def _written_terms(x: Expr) -> int:
    """Those of a named polynomial that a single expression has in full, or else 0.

    At a high degree the terms cancel in doubles, where the recurrence does not.
    """
    if isinstance(x, NamedPolynomial) and x.args[0].is_Integer and x.args[0] <= _HIGHEST_WRITTEN:
        terms = x.terms(int(x.args[0]), *x.args[1:])
        return terms if terms <= _MOST_WRITTEN_TERMS else 0
    return 0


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
    return number.has(sympy.Float, Bracket) or size(number) > _LONGEST_EXACT_NUMBER


def _like_terms(total: Expr) -> dict[Expr, Expr]:
    """{what holds symbols: the exact number that it is multiplied by}."""
    numbers: dict[Expr, Expr] = {}
    for term in sympy.Add.make_args(total):
        plain, rest = sympy.sift(sympy.Mul.make_args(term), lambda x: x.is_number, binary=True)
        numbers[sympy.Mul(*rest)] = numbers.get(sympy.Mul(*rest), 0) + sympy.Mul(*plain)
    return numbers


def _as_one_term(value: Expr, known: Mapping[Symbol, Expr]) -> Expr | None:
    """``value`` if it is a number, or a long number times one power of a symbol."""
    (rest, number), *more = _like_terms(value.xreplace(known)).items()
    if more or not (rest == 1 or (rest.as_base_exp()[0].is_Symbol and _is_long(number))):
        return None
    return rest * (Bracket(number) if _is_long(number) else number)


def _rounded(x: Expr) -> Expr:
    """With a decimal for each long number, after like terms are added up."""
    if x.is_number:
        return x.evalf(_SHOWN_DIGITS) if _is_long(x) else x
    if not (x.is_Add or x.is_Mul):
        return x.func(*map(_rounded, x.args)) if x.args else x
    if x.is_Add and len(x.free_symbols) == 1:
        x = sympy.Add(*(sympy.expand_mul(term, deep=False) for term in x.args))
    return sympy.Add(
        *(
            sympy.Mul(_rounded(number), *map(_rounded, sympy.Mul.make_args(rest)))
            for rest, number in _like_terms(x).items()
        )
    )


def _modulus(z: Expr, mirrored: Expr) -> Expr:
    """SymPy's own would multiply a long z out, as would its root of a square."""
    return sympy.Abs(z, evaluate=False) if z == mirrored else sympy.sqrt(z * mirrored)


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
