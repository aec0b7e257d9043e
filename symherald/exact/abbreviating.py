"""Choosing which quantities keep a name, and their letters.

Those that are zero, equal to another or short go back in, and repeated parts get a name. Lengths
are in signs, as `size` counts them.
"""

from __future__ import annotations

import collections
import contextlib
import functools
import itertools
import math
import operator
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence

import sympy
from mpmath.libmp import prec_to_dps
from sympy import Expr, Symbol
from sympy.functions.elementary.hyperbolic import InverseHyperbolicFunction
from sympy.functions.elementary.trigonometric import InverseTrigonometricFunction

from ..codegen import text
from ..symbolic.tidying import Field, Fraction, TooLargeError, size, tidy, write
from .named_polynomials import NamedPolynomial, in_even_steps
from .worksheets import DEFINITION, needed

REPEATS = ("w", "x")
"""The letters of a sum and of a product that recur."""

PARTS = sympy.re, sympy.im, sympy.arg, sympy.conjugate, sympy.Abs
"""The functions that take a complex number apart."""

_LONGEST_LINE = 36  # That may result from putting a quantity back in.
_LONGEST_FUNCTION = 4  # That may get a letter such as t.
_LONGEST_TIDIED, _LONGEST_TIDIED_PAGE, _LONGEST_SEARCHED_PAGE = 80, 800, 500
# Terms up to which a quantity is multiplied out: to compare it, to shorten a page, to define it.
_MOST_COMPARED, _MOST_WRITTEN, _MOST_REWRITTEN = 200, 40, 8
_ALWAYS_NAMED = ("P", "kappa", "mu", "f", "a", "sigma")
_SPARE_LETTERS = "BEJKQUVXYZbvz"
_ANGLE_LETTERS = {
    (sympy.cos, 1): "c",
    (sympy.sin, 1): "s",
    (sympy.cos, 2): "T",
    (sympy.sin, 2): "R",
}
_TANH_LETTERS = [("a", 2), ("t", 1), ("xi", 1)]  # With the power that each names, the best first.


class Draft:
    """``results`` in terms of ``definitions``, each of which has one of the ``letters``.

    A definition's symbol is declared real if it is known to be.
    """

    def __init__(
        self,
        results: Sequence[Expr],
        definitions: Mapping[Symbol, Expr],
        letters: Mapping[Symbol, str],
    ) -> None:
        self.results, self.definitions = list(results), needed(results, definitions)
        self.letters = dict(letters)

    @property
    def lines(self) -> list[Expr]:
        return [*self.definitions.values(), *self.results]

    def replaced(self, values: Mapping[Symbol, Expr]) -> Draft:
        """A draft with ``values`` for symbols that have no definition."""
        definitions = {name: x.xreplace(values) for name, x in self.definitions.items()}
        return Draft([x.xreplace(values) for x in self.results], definitions, self.letters)

    def shorten(self, taken: Collection[str]) -> None:
        """Rewrite it shortly. No function gets a letter that looks like a name ``taken``."""
        self._drop_duplicates()
        self._put_back()
        if self._size() <= _LONGEST_TIDIED_PAGE:
            self._merge_like_terms()
            self._rewrite(_with_decimal_shares)
            self._put_back()
            self._use_names()
        while self._size() <= _LONGEST_SEARCHED_PAGE and self._name_a_repeat():
            pass
        self._name_polynomials()
        self._name_functions({*map(_stem, [*taken, *(self.letters[x] for x in self.definitions)])})

    def _drop_duplicates(self) -> None:
        """Drop each quantity that is a number, or a multiple of an earlier one.

        This is proved by multiplying out, so a long one is found only if it is written alike.
        """
        kept: dict[Symbol, Expr] = {}
        field = Field(_MOST_COMPARED, kept)
        dropped: dict[Symbol, Expr] = {}
        earlier: dict[Expr | str, Expr] = {}  # What each value is, without its rational factor.
        field.link_exponentials(sympy.Tuple(*self.lines))
        for symbol, given in self.definitions.items():
            value = _as_one_float(given.xreplace(dropped))
            number, key = value.as_coeff_Mul(rational=True)
            with contextlib.suppress(TooLargeError):
                fraction = field.read(value)
                number, key = _content(fraction)
                if fraction.terms <= _MOST_REWRITTEN:
                    value = min(value, write(field, fraction, most_terms=_MOST_COMPARED), key=size)
            if _is_trivial(value) or key in earlier:
                dropped[symbol] = value if _is_trivial(value) else number * earlier[key]
            else:
                kept[symbol], earlier[key] = value, symbol / number
        self.results = [_as_one_float(x.xreplace(dropped)) for x in self.results]
        self.definitions = needed(self.results, kept)

    def _merge_like_terms(self) -> None:
        """Tidy each line, and multiply out the quantities in it, where the page gets shorter."""
        self._rewrite(_tidied)
        transparent = {x: y for x, y in self.definitions.items() if not self._is_always_named(x)}
        self._rewrite(functools.partial(_with_short_arguments, Field(_MOST_COMPARED, transparent)))
        opened = {x: _in_independent_polynomials(self.definitions[x]) for x in transparent}
        field = Field(_MOST_COMPARED, opened)
        for lines, keys in ((self.definitions, opened), (self.results, range(len(self.results)))):
            for key in keys:
                given, before = lines[key], self._size()
                lines[key] = _multiplied_out(field, _in_independent_polynomials(given))
                below = (x.base for x in lines[key].atoms(sympy.Pow) if x.exp.is_negative)
                if self._size() >= before or any(map(_is_count, below)):  # A count may be 0.
                    lines[key] = given
        self.definitions = needed(self.results, self.definitions)

    def _use_names(self) -> None:
        """Write each sum that is a rational multiple of a definition by that one's name."""
        for name in list(self.definitions):
            content, primitive = self.definitions[name].primitive()
            sums = {x: x.primitive() for x in self._nodes() if x.is_Add and primitive.is_Add}
            multiples = {x: k / content * name for x, (k, y) in sums.items() if y == primitive}
            own = self.definitions[name]
            self._rewrite(operator.methodcaller("xreplace", multiples))
            self.definitions[name] = own
        self.definitions = _sorted(self.definitions)

    def _rewrite(self, rewritten: Callable[[Expr], Expr]) -> None:
        self.definitions = {name: rewritten(x) for name, x in self.definitions.items()}
        self.results = list(map(rewritten, self.results))

    def _size(self) -> int:
        used = needed(self.results, self.definitions).values()
        return sum(map(size, [*self.results, *used])) + DEFINITION * len(used)

    def _is_always_named(self, symbol: Symbol) -> bool:
        return self.letters[symbol].partition("_")[0] in _ALWAYS_NAMED

    def _define(self, value: Expr, letter: str) -> Symbol:
        """The name of ``value``, new or known, which takes its place everywhere."""
        known = (name for name, x in self.definitions.items() if x == value)
        symbol = next(known, None) or sympy.Dummy(f"z{len(self.letters):05}")
        self._rewrite(lambda x: _replaced(x, value, symbol))
        self.definitions = _sorted(self.definitions | {symbol: value})
        self.letters.setdefault(symbol, letter)
        return symbol

    def _put_back(self, *, only_trivial: bool = False) -> None:
        """Drop each name that saves less than its definition costs."""
        lines: dict[Symbol | int, Expr] = {**self.definitions, **dict(enumerate(self.results))}
        in_parts = taken_in_parts(lines.values())
        uses = collections.defaultdict(set)  # For each symbol, the keys of the lines that hold it.
        for key, line in lines.items():
            for symbol in line.free_symbols:
                uses[symbol].add(key)
        for symbol in self.definitions:
            value, users = lines[symbol], [key for key in uses[symbol] if key in lines]
            using = [lines[key] for key in users]
            kept = only_trivial or self._is_always_named(symbol) or symbol in in_parts
            if not _is_trivial(value) and (kept or not _worth_putting_back(symbol, value, using)):
                continue
            del lines[symbol]
            for key in users:
                lines[key] = lines[key].xreplace({symbol: value})
            for part in value.free_symbols:
                uses[part].update(users)
        self.results = [lines.pop(k) for k in range(len(self.results))]
        self.definitions = needed(self.results, lines)

    def _name_a_repeat(self) -> bool:
        """Name the sum, the term of several sums or the angle that saves most; if any does."""
        nodes = list(self._nodes())
        sums = [x for x in nodes if x.is_Add and not _is_count(x)]
        angles = [x.args[0] for x in nodes if isinstance(x, sympy.cos | sympy.sin)]
        terms = [term.as_coeff_Mul()[1] for total in set(sums) for term in total.args]
        products = [x for x in terms + angles if x.is_Mul and not _is_count(x)]
        counts = collections.Counter(sums + products)
        named = set(self.definitions.values())
        savings = {
            x: (n - 1) * (size(x) - 1) - DEFINITION * (x not in named) for x, n in counts.items()
        }
        best = max(
            sorted(savings, key=sympy.default_sort_key), key=savings.__getitem__, default=None
        )
        if best is None or savings[best] <= 0:
            return False
        before = self._size()
        self._define(best, "x" if best.is_Mul else "w")
        return self._size() < before

    def _name_polynomials(self) -> None:
        """A finite sum is long in print, so it has a name unless it is alone in a short line."""
        nodes = [x for x in self._nodes() if isinstance(x, NamedPolynomial)]
        sums = [x for x in nodes if x.as_sum().has(sympy.Sum)]
        lines = [x for x in self.lines if x.has(*sums)]
        for x in dict.fromkeys(sums if sums[1:] or sum(map(size, lines)) > _LONGEST_LINE else []):
            self._define(x, "Z")

    def _name_functions(self, taken: Collection[str]) -> None:
        """Name each tanh, cos and sin that recurs, or its square if only that is met."""
        exponents = {
            x: powers
            for x, powers in self._function_exponents().items()
            if x.free_symbols.isdisjoint(self.definitions)
        }
        named: dict[Symbol, Expr] = {}
        powers: dict[Expr, Expr] = {}
        for function, power, letter in _function_letters(exponents, taken):
            name = sympy.Dummy(f"z{len(self.letters):05}")
            named[name], self.letters[name] = function**power, letter
            for exponent in exponents[function]:
                if power == 1 or exponent.is_even:
                    powers[function**exponent] = name ** (exponent / power)
            cosh = sympy.cosh(*function.args)  # If it is met only as 1/cosh², that is 1 − tanh².
            if isinstance(function, sympy.tanh) and set(exponents.get(cosh, [])) == {-2}:
                powers[cosh**-2] = 1 - name ** (2 // power)
        self._rewrite(lambda x: x.xreplace(powers))
        self.definitions = needed(self.results, _sorted(named | self.definitions))
        self._put_back(only_trivial=True)

    def _function_exponents(self) -> dict[Expr, list[Expr]]:
        """For each function, its exponent wherever it occurs."""
        exponents, nodes = collections.defaultdict(list), list(self._nodes())
        for x in nodes:
            if x.is_Pow and x.base.is_Function:
                exponents[x.base].append(x.exp)
        for function, count in collections.Counter(x for x in nodes if x.is_Function).items():
            exponents[function] += [sympy.S.One] * (count - len(exponents[function]))
        return exponents

    def _nodes(self) -> Iterator[Expr]:
        for expression in self.lines:
            yield from sympy.preorder_traversal(expression)


def is_simple_function(value: Expr) -> bool:
    """Whether it is such as tanh r or cos² θ, which have letters of their own."""
    base, power = value.as_base_exp()
    is_known = type(base) in (sympy.tanh, sympy.cos, sympy.sin)
    return is_known and power in (1, 2) and size(base) <= _LONGEST_FUNCTION


def taken_in_parts(expressions: Iterable[Expr]) -> frozenset[Symbol]:
    """The symbols that may be complex: those of which a part or a modulus is taken."""
    parts = sympy.Tuple(*expressions).atoms(*PARTS)
    return frozenset(x for part in parts for x in part.free_symbols if not x.is_real)


def _function_letters(
    exponents: Mapping[Expr, list[Expr]], taken: Collection[str]
) -> Iterator[tuple[Expr, int, str]]:
    """Each function that gets a name, the power of it that does, and the letter."""

    def free(options: Sequence[tuple[str, int]]) -> list[tuple[str, int]]:
        return [(letter, power) for letter, power in options if _stem(letter) not in taken]

    simple = sorted(filter(is_simple_function, exponents), key=sympy.default_sort_key)
    squeezers = [x for x in simple if isinstance(x, sympy.tanh) and len(exponents[x]) > 1]
    even = all(exponent.is_even for x in squeezers for exponent in exponents[x])
    for letter, power in free([x for x in _TANH_LETTERS if even or x[1] == 1])[:1]:
        for x, subscript in _subscripts([x.args[0] for x in squeezers]).items():
            yield sympy.tanh(x), power, letter + subscript
    angles = dict.fromkeys(x.args[0] for x in simple if not isinstance(x, sympy.tanh))
    for x, subscript in _subscripts(list(angles)).items():
        pair = [f for f in (sympy.cos(x), sympy.sin(x)) if f in exponents]
        squares = sum(bool(exponent.is_even) for f in pair for exponent in exponents[f])
        odd = max((sum(not exponent.is_even for exponent in exponents[f]) for f in pair), default=0)
        # A beamsplitter has T and R. A phase, or amplitudes that recur, have c and s.
        if odd > 1 and len(free([("c", 1), ("s", 1)])) == 2:
            yield from ((f, 1, _ANGLE_LETTERS[f.func, 1] + subscript) for f in pair)
        elif squares > 1:
            shares = {_ANGLE_LETTERS[f.func, 2]: f for f in pair}
            yield from ((f, 2, x + subscript) for x, f in shares.items() if x not in taken)


def _subscripts(arguments: Sequence[Expr]) -> dict[Expr, str]:
    """The number that each of the user's symbols ends in, if that tells them all apart."""
    names = [x.name if x.is_Symbol else "" for x in arguments]
    numbers = [re.sub(r"^\D+(?=[1-9][0-9]?$)", "_", name) for name in names]
    usable = all(x.startswith("_") and x[1:].isdigit() for x in numbers)
    usable = usable and len(set(numbers)) == len(numbers)
    return {x: number if usable else "" for x, number in zip(arguments, numbers, strict=True)}


def _content(fraction: Fraction) -> tuple[Expr, str]:
    """A rational factor, and a key that the rational multiples of ``fraction`` share."""
    if not fraction.top:
        return sympy.S.Zero, "0"
    top, bottom = (x.content() * (1 if x.leading_coefficient() > 0 else -1) for x in fraction)
    return sympy.Rational(int(top), int(bottom)), f"{fraction.top / top}/{fraction.bottom / bottom}"


def _tidied(x: Expr) -> Expr:
    """``x`` with like terms merged wherever that makes a sum shorter."""
    if not x.has(sympy.Add):
        return x
    parts = tuple(map(_tidied, x.args))
    x = x if parts == x.args else x.func(*parts)
    nested = x.is_Add and any(term.has(sympy.Add, sympy.Function) for term in x.args)
    return min(x, tidy(x), key=size) if nested and size(x) <= _LONGEST_TIDIED else x


def _multiplied_out(field: Field, x: Expr) -> Expr:
    try:
        return write(field, field.read(x), most_terms=_MOST_WRITTEN)
    except TooLargeError:
        return x


def _with_short_arguments(field: Field, x: Expr) -> Expr:
    """``x`` with the arguments of its polynomials multiplied out, where they get no longer."""

    def short(argument: Expr) -> Expr:
        return min(_multiplied_out(field, argument), argument, key=size)

    return x.xreplace({y: y.func(*map(short, y.args)) for y in x.atoms(NamedPolynomial)})


def _in_independent_polynomials(x: Expr) -> Expr:
    """``x`` in polynomials between which no relation is left."""
    degrees = sympy.Tuple(*(y.args[0] for y in x.atoms(NamedPolynomial)))
    return functools.reduce(in_even_steps, degrees.free_symbols, x)


def _with_decimal_shares(x: Expr) -> Expr:
    """``x`` with 1 − 0.9 T for a factor 10 − 9 T, as it was before the fractions were cleared."""
    if not x.has(sympy.Add):
        return x
    if not (x.is_Mul or x.is_Pow):
        parts = tuple(map(_with_decimal_shares, x.args))
        return x if parts == x.args else x.func(*parts)
    factors = []
    for factor in sympy.Mul.make_args(x):
        base, power = factor.args if factor.is_Pow else (factor, 1)
        base = _with_decimal_shares(base)
        first = base.as_coeff_Add()[0] if base.is_Add else sympy.S.One
        # Such is the denominator of a typed decimal. A mere power of 2 is more likely not one.
        if first.is_Integer and first > 0 and first % 5 == 0 and 10**12 % first == 0:
            factors.append(first**power)
            base /= first
        factors.append(base**power)
    return sympy.Mul(*factors)


def _as_one_float(x: Expr) -> Expr:
    """A number that holds a float is one float."""
    if not (x.is_number and x.has(sympy.Float)):
        return x
    return x.evalf(prec_to_dps(min(y._prec for y in x.atoms(sympy.Float))))


def _is_count(x: Expr) -> bool:
    """Such as n − 2. Under a name it would no longer be known to be whole."""
    return bool(x.free_symbols) and all(y.is_integer for y in x.free_symbols)


def _is_trivial(value: Expr) -> bool:
    return value.is_Atom or (-value).is_Symbol or (value.is_number and value.has(sympy.Float))


def _worth_putting_back(symbol: Symbol, value: Expr, lines: Sequence[Expr]) -> bool:
    """Whether the ``lines`` that hold ``symbol`` read better with its ``value``."""
    if isinstance(value, InverseTrigonometricFunction | InverseHyperbolicFunction):
        return True  # Then cos(acos x) is x.
    uses = [sum(x == symbol for x in sympy.preorder_traversal(line)) for line in lines]
    if sum(uses) * (size(value) - 1) > size(value) + DEFINITION:
        return False
    of_a_function = value.as_base_exp()[0].is_Function and size(value) <= DEFINITION
    if of_a_function or list(lines) == [symbol]:
        return True
    bases = (x.base for line in lines for x in line.atoms(sympy.Pow))
    if _has_fraction(value) and not value.is_Pow and any(base.has(symbol) for base in bases):
        return False  # It would be a fraction within a power or a denominator.
    longer = (size(line) + n * size(value) for line, n in zip(lines, uses, strict=True))
    return size(value) <= DEFINITION or max(longer, default=0) <= _LONGEST_LINE


def _has_fraction(x: Expr) -> bool:
    return any(power.exp.is_negative for power in x.atoms(sympy.Pow))


def _replaced(x: Expr, part: Expr, name: Expr) -> Expr:
    """``x`` with ``name`` for ``part``, also where a power of that is among a product's factors."""
    if x == part:
        return name
    if x.is_Atom or not x.has(*part.atoms(Symbol, sympy.Function) or [part]):
        return x
    wanted = dict(factor.as_base_exp() for factor in sympy.Mul.make_args(part))
    present = dict(factor.as_base_exp() for factor in sympy.Mul.make_args(x))
    shares = [present.get(base, sympy.S.Zero) / power for base, power in wanted.items()]
    if all(share.is_Rational for share in shares) and not part.is_Add:
        above, below = max(math.floor(min(shares)), 0), max(math.floor(-max(shares)), 0)
        times = above - below  # How often the part is above the fraction's bar, or below it.
        if times:
            # With the name among the factors, SymPy does not spread a number over a sum.
            product = sympy.Mul(name**times, x, part**-times)
            return sympy.Mul(*(_replaced(y, part, name) for y in sympy.Mul.make_args(product)))
    return x.func(*(_replaced(argument, part, name) for argument in x.args))


def _sorted(definitions: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
    """In their order, but for each to follow those that it uses."""
    ordered: dict[Symbol, Expr] = {}

    def place(symbol: Symbol) -> None:
        if symbol not in ordered:
            for used in sorted(definitions[symbol].free_symbols & definitions.keys(), key=str):
                place(used)
            ordered[symbol] = definitions[symbol]

    for symbol in definitions:
        place(symbol)
    return ordered


class Lettering:
    """Gives names that look like none of those ``taken``, nor like any that it gave before."""

    def __init__(self, taken: Collection[str]) -> None:
        self._taken = set(map(_stem, taken))

    def names(self, letters: Sequence[str]) -> list[str]:
        """A name for each letter. Those that recur are numbered, and a subscript is kept."""
        wanted = [letter.partition("_") for letter in letters]
        stems = {head: head for head, _, _ in wanted if _stem(head) not in self._taken}
        self._taken |= set(map(_stem, stems))
        for head, _, _ in wanted:
            if head not in stems:
                stems[head] = self._spare(head)
        names, used = [], collections.Counter(letters)
        numbers: dict[str, Iterator[int]] = collections.defaultdict(lambda: itertools.count(1))
        for letter, (head, mark, below) in zip(letters, wanted, strict=True):
            if used[letter] > 1:
                below = next(str(k) for k in numbers[head] if f"{head}_{k}" not in used)
            names.append(stems[head] + (f"_{below}" if below else mark))
        return names

    def _spare(self, wanted: str) -> str:
        words = (wanted + "x" * n for n in itertools.count(1))
        options = itertools.chain([wanted.upper()] * (len(wanted) == 1), _SPARE_LETTERS, words)
        letter = next(x for x in options if _stem(x) not in self._taken)
        self._taken.add(_stem(letter))
        return letter


def _stem(name: str) -> str:
    """The letter that a name is printed with."""
    return re.split(r"[_^']", text.symbol(name).lstrip("{"))[0]
