"""Choosing which quantities keep a name: short ones go back in, and repeated parts get one."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterator, Mapping, Sequence

import sympy
from sympy import Expr, Symbol

from ..symbolic.tidying import size
from .worksheets import DEFINITION, needed

_LONGEST_HOST = 36
_LONGEST_FUNCTION = 4
_LONGEST_SEARCHED = 250
_FUNCTION_LETTERS = {sympy.tanh: ("t", "a"), sympy.cos: ("c", "T"), sympy.sin: ("s", "R")}


class Draft:
    """``results`` in terms of ``definitions``, each of which has one of the ``letters``.

    The symbols ``kept`` are never put back in.
    """

    def __init__(
        self,
        results: Sequence[Expr],
        definitions: Mapping[Symbol, Expr],
        letters: Mapping[Symbol, str],
        kept: Sequence[Symbol] = (),
    ) -> None:
        self.results, self.definitions = list(results), needed(results, definitions)
        self.letters, self._kept = dict(letters), kept

    def shorten(self) -> None:
        self._put_back()
        while sum(map(size, self._expressions())) <= _LONGEST_SEARCHED and self._name_a_repeat():
            pass
        self._name_functions()
        self.definitions = _sorted(self.definitions)

    def _expressions(self) -> list[Expr]:
        return [*self.definitions.values(), *self.results]

    def _replace(self, part: Expr, by: Expr) -> None:
        self.definitions = {name: _replaced(x, part, by) for name, x in self.definitions.items()}
        self.results = [_replaced(x, part, by) for x in self.results]

    def _define(self, value: Expr, letter: str) -> Symbol:
        symbol = sympy.Dummy(f"z{len(self.letters):05}")
        self._replace(value, symbol)
        self.definitions[symbol], self.letters[symbol] = value, letter
        return symbol

    def _put_back(self) -> None:
        """Drop each name that saves less than its definition costs."""
        lines: dict[Symbol | int, Expr] = {**self.definitions, **dict(enumerate(self.results))}
        hosts = collections.defaultdict(set)
        for key, line in lines.items():
            for symbol in line.free_symbols:
                hosts[symbol].add(key)
        for symbol in self.definitions:
            value, users = lines[symbol], [key for key in hosts[symbol] if key in lines]
            using = [lines[key] for key in users]
            if symbol in self._kept or not _worth_putting_back(symbol, value, using):
                continue
            del lines[symbol]
            for key in users:
                lines[key] = lines[key].xreplace({symbol: value})
            for part in value.free_symbols:
                hosts[part].update(users)
        self.results = [lines.pop(k) for k in range(len(self.results))]
        self.definitions = needed(self.results, lines)

    def _name_a_repeat(self) -> bool:
        """Name the sum, or the term of several sums, that saves most; if any does."""
        sums = [x for x in self._nodes() if x.is_Add]
        terms = [term.as_coeff_Mul()[1] for total in set(sums) for term in total.args]
        counts = collections.Counter(sums + [term for term in terms if term.is_Mul])
        savings = {x: (n - 1) * (size(x) - 1) - DEFINITION for x, n in counts.items()}
        best = max(
            sorted(savings, key=sympy.default_sort_key), key=savings.__getitem__, default=None
        )
        if best is None or savings[best] <= 0:
            return False
        self._define(best, "x" if best.is_Mul else "w")
        return True

    def _name_functions(self) -> None:
        """Name each tanh, cos and sin that recurs, or its square if only that is met."""
        exponents, earlier = self._function_exponents(), list(self.definitions)
        for function in _recurring(exponents):
            squared = all(exponent.is_even for exponent in exponents[function])
            value = function**2 if squared else function
            if value in self.definitions.values():
                continue
            name = self._define(value, _FUNCTION_LETTERS[type(function)][squared])
            cosh = sympy.cosh(*function.args)
            if value == sympy.tanh(*function.args) ** 2 and set(exponents.get(cosh, [])) == {-2}:
                self._replace(cosh**-2, 1 - name)
        functions = {x: value for x, value in self.definitions.items() if x not in earlier}
        self.definitions = functions | self.definitions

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
        for expression in self._expressions():
            yield from sympy.preorder_traversal(expression)


def _recurring(exponents: Mapping[Expr, list[Expr]]) -> list[Expr]:
    """The functions to name. The sine and the cosine of an angle are counted together."""

    def family(function: Expr) -> tuple[Expr, bool]:
        return function.args[0], isinstance(function, sympy.tanh)

    simple = [x for x in exponents if type(x) in _FUNCTION_LETTERS and size(x) <= _LONGEST_FUNCTION]
    recurring = {family(x) for x in simple if len(exponents[x]) > 1}
    return sorted((x for x in simple if family(x) in recurring), key=sympy.default_sort_key)


def _worth_putting_back(symbol: Symbol, value: Expr, hosts: Sequence[Expr]) -> bool:
    if value.is_Atom or (value.is_number and value.has(sympy.Float)) or (-value).is_Symbol:
        return True
    uses = [sum(x == symbol for x in sympy.preorder_traversal(host)) for host in hosts]
    if sum(uses) * (size(value) - 1) > size(value) + DEFINITION:
        return False
    if _has_fraction(value) and any(x.base.has(symbol) for h in hosts for x in h.atoms(sympy.Pow)):
        return False
    longer = (size(host) + n * size(value) for host, n in zip(hosts, uses, strict=True))
    return size(value) <= DEFINITION or max(longer, default=0) <= _LONGEST_HOST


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
