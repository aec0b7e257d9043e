"""Results stated in a few intermediate quantities: for a paper, for calculus and for code."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import sympy
from sympy import Expr, Symbol

from .. import limits
from ..arguments import integer
from ..codegen.latex import Layout
from ..codegen.rendering import ScalarFunction
from ..errors import invalid
from ..files import PathLike
from ..measurements.parameters import by_symbol, check_assumptions
from ..numeric.maths import Scalar
from ..symbolic.reading import as_expression
from . import calculus, formula_code
from .abbreviating import REPEATS, Draft, Lettering, is_simple_function, taken_in_parts
from .formula_pages import Page, Provenance, Result
from .worksheets import Worksheet


class Formulas:
    """Short results and the definitions that they use. Made by `ExactHeraldedState.formulas`.

    ``results`` is {name: expression}. ``definitions`` is {symbol: expression}, in an order in
    which each uses only the ``parameters`` and those before it. The parameters are the user's
    symbols: the experiment's, the detectors', the figures', and those of points such as (q, p).

    Every method works through the definitions, and none writes them out.

    >>> import symherald as sh
    >>> r, eta = sympy.symbols("r eta")
    >>> x = sh.Experiment(2).two_mode_squeeze(0, 1, r).loss(1, transmission=eta)
    >>> F = x.exact({1: 1}).formulas()
    >>> F.subs({eta: 1})
    probability = tanh(r)**2/cosh(r)**2
    >>> F.diff(eta).lambdify()(0.5, [0.8, 0.9]).round(4).tolist()
    [[0.1179], [0.1065]]
    """

    results: dict[str, Expr]
    definitions: dict[Symbol, Expr]
    parameters: tuple[Symbol, ...]

    def __init__(self, results: Sequence[Result], draft: Draft, provenance: Provenance) -> None:
        """Give letters to the ``results`` and the definitions, whose values ``draft`` has."""
        self.parameters, self._provenance = tuple(provenance.kinds), provenance
        lefts, names = _lettered(results, draft, self.parameters)
        self.definitions = {names[x]: y.xreplace(names) for x, y in draft.definitions.items()}
        self._letters = {names[x]: draft.letters[x] for x in draft.definitions}
        self._reals = frozenset(names[x] for x in draft.definitions if x.is_real)
        self._stated: list[Result] = []  # All the results, with the letters that they got.
        self.results = {}
        for result, left, drafted in zip(results, lefts, draft.results, strict=True):
            key, value = _unused(result.key, self.results), drafted.xreplace(names)
            if value == Symbol(left):
                value = self.definitions[value]
                if len(results) == 1:
                    del self.definitions[Symbol(left)]
            if result.auxiliary:
                self.definitions[Symbol(left)] = value
                self._letters.setdefault(Symbol(left), result.letter)
            else:
                self.results[key] = value
            self._stated.append(result._replace(key=key, letter=left, value=value))

    def subs(self, values: Mapping[Symbol | str, Scalar]) -> Formulas:
        """The formulas with numbers or expressions for some parameters, all put in at once.

        New symbols become parameters, in the place of the one that they replace. Exact values give
        exact results, and floats give floats. Where one value makes a result 0/0, it is the limit.
        """
        if not isinstance(values, Mapping):
            raise invalid("values", "be a dictionary", values, "write it as {symbol: value}")
        named = by_symbol(self.parameters, values)
        given = _with_guard_digits({x: self._value(x, value) for x, value in named.items()})
        earlier = ((x, value.xreplace(given)) for x, value in self._provenance.values)
        kinds = self._kinds_with(given)
        provenance = self._provenance._replace(kinds=kinds, values=(*earlier, *given.items()))
        declared = _declared(kinds)
        # What is replaced has a symbol apart, since a value may hold that very parameter.
        replaced = _declared({x: kind for x, kind in self._provenance.kinds.items() if x in given})
        replacements = {y: given[x].xreplace(declared) for x, y in replaced.items()}
        try:
            draft = calculus.substituted(self._draft(declared | replaced), replacements)
        except calculus.SingularError as error:
            rule, remedy = f"give each result a value, but {error}", "use series"
            raise invalid("values", rule, dict(values), remedy) from None
        stated = [
            x._replace(point=sympy.Tuple(*x.point).xreplace(given).args) for x in self._stated
        ]
        return Formulas(stated, _shortened(stated, draft, declared), provenance)

    def diff(self, *symbols: Symbol | str | int) -> Formulas:
        """The derivative of each result by each of the ``symbols`` in turn.

        As in SymPy, ``diff(r, 2)`` is ``diff(r, r)``. By a complex symbol it is the derivative
        along the real axis.
        """
        variables: list[Symbol] = []
        for given in symbols or [None]:
            if isinstance(given, numbers.Integral) and variables:
                times = integer("the order of a derivative", given, 1, calculus.MOST_ORDER)
                variables += variables[-1:] * (times - 1)
            else:
                variables.append(self._variable(given))
        formulas = self
        for x in variables:
            formulas = formulas._derivative(x)
        return formulas

    def series(self, symbol: Symbol | str, point: Scalar = 0, order: int = 2) -> Formulas:
        """Each result in powers of symbol − point, up to but without the power ``order``.

        About 1 the powers are those of 1 − symbol, as suits a transmission. They may be negative or
        fractions. If the two sides differ, it is the series where that difference is positive.
        """
        x = self._variable(symbol)
        centre = _with_guard_digits({x: self._value(x, point)})[x]
        order = integer("order", order, 1, calculus.MOST_ORDER)
        if centre.has(x):
            raise invalid("point", f"not hold {x}", point, "give a number or another symbol")
        kinds, small = self._kinds_with({x: x + centre}), calculus.small(x, centre)
        series = (*self._provenance.series, (small, order))
        declared = _declared(kinds)
        try:
            draft, powers = calculus.expanded(
                self._draft(declared), declared[x], centre.xreplace(declared), order
            )
        except calculus.SingularError as error:
            remedy = "choose another, or first give the counts numbers with subs"
            raise invalid("point", f"have a series, but {error}", point, remedy) from None
        draft = _shortened(self._stated, draft, declared)
        draft.results = calculus.summed(draft.results, powers, small)
        return Formulas(self._stated, draft, self._provenance._replace(kinds=kinds, series=series))

    def lambdify(self) -> ScalarFunction:
        """A picklable function of the ``parameters``, with the results along its last axis.

        Arguments broadcast. It works in plain doubles, and is real if all the results are.
        """
        return ScalarFunction(self.source("numpy"), "formulas")

    def source(self, language: str = "numpy", *, templates: PathLike | None = None) -> str:
        """A file that defines ``formulas(*parameters)``, and needs no symherald.

        The ``language`` is "numpy", "jax", "c" or "mathematica". Templates in the folder
        ``templates`` take the place of the built-in ones.
        """
        results = [x._replace(value=self._by_name(x)) for x in self._stated if not x.auxiliary]
        return formula_code.source(
            results, self.definitions, self._reals, self._provenance, language, templates
        )

    def latex(
        self,
        *,
        standalone: bool = False,
        twocolumn: bool = False,
        width: float | None = None,
        label: str = "eq:herald",
        title: str | None = None,
        templates: PathLike | None = None,
    ) -> str:
        """LaTeX that fits a REVTeX column. The options are those of `table`."""
        layout = Layout("equation", standalone, twocolumn, width, label, title, templates)
        return self._page().latex(layout)

    def _latex(self, printer: object) -> str:
        """What `sympy.latex` calls."""
        return self._page().aligned(shorten=False)

    def __repr__(self) -> str:
        return self._page().text()

    def _repr_latex_(self) -> str:
        return f"$${self._page().aligned(shorten=True)}$$"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "parameters" not in state:  # Version 1.1 did not keep the user's symbols.
            lines = [*self.definitions.values(), *(x.value for x in self._stated)]
            symbols = _symbols([*lines, *(x for result in self._stated for x in result.point)])
            self.parameters = tuple(x for x in symbols if x not in self.definitions)
            kinds = _kinds(self.parameters, (), taken_in_parts(lines))
            self._provenance = Provenance(kinds, self.results["probability"].is_Add)
            self._letters = {x: x.name.partition("_")[0] for x in self.definitions}
            self._reals = frozenset()
            self._stated = [
                x._replace(real=x.key in ("probability", "wigner") or bool(x.caption))
                for x in {x.key: x for x in self._stated}.values()
            ]

    def _page(self) -> Page:
        return Page(self._stated, self.definitions, self._letters, self._provenance)

    def _by_name(self, result: Result) -> Expr:
        """Its letter if that is a definition too, as P is, and else its value."""
        name = Symbol(result.letter)
        return name if self.definitions.get(name) == result.value else result.value

    def _draft(self, declared: Mapping[Symbol, Symbol]) -> Draft:
        """The formulas in ``declared`` symbols, but for names that `Draft.shorten` finds again."""
        known: dict[Symbol, Expr] = dict(declared)
        definitions: dict[Symbol, Expr] = {}
        letters: dict[Symbol, str] = {}
        for symbol, given in self.definitions.items():
            known[symbol] = value = given.xreplace(known)
            if not (is_simple_function(value) or self._letters[symbol] in REPEATS):
                real = symbol in self._reals or calculus.is_real(value) or None
                name = known[symbol] = sympy.Dummy(f"y{len(letters):05}", real=real)
                definitions[name], letters[name] = value, self._letters[symbol]
        return Draft([self._by_name(x).xreplace(known) for x in self._stated], definitions, letters)

    def _derivative(self, x: Symbol) -> Formulas:
        before = self._provenance
        series = tuple((small, order - small.has(x)) for small, order in before.series)
        provenance = before._replace(variables=(*before.variables, x), series=series)
        declared = _declared(before.kinds)
        try:
            draft = calculus.differentiated(self._draft(declared), declared[x])
        except calculus.SingularError as error:
            raise invalid("symbol", f"have a derivative, but {error}", x, "use subs") from None
        slopes = dict(zip(self._stated, draft.results, strict=True))
        stated = [result for result in self._stated if not result.auxiliary]
        draft.results = [slopes[result] for result in stated]
        return Formulas(stated, _shortened(stated, draft, declared), provenance)

    def _kinds_with(self, values: Mapping[Symbol, Expr]) -> dict[Symbol, str]:
        """The parameters once ``values`` are put in. Each is of the kind of what it replaces."""
        kinds, unchanged = self._provenance.kinds, set(self.parameters) - values.keys()
        pairs = [(x, y) for x in self.parameters for y in _symbols([values.get(x, x)])]
        symbols = dict.fromkeys(y for x, y in pairs if y == x or y not in unchanged)
        if len({x.name for x in symbols}) < len(symbols):
            rule, remedy = "hold no two symbols of one name", "use those of .parameters"
            raise invalid("the values", rule, list(values.values()), remedy)
        real = {y for x, y in pairs if kinds[x] != "complex"} - taken_in_parts(values.values())
        return _kinds(symbols, {y for x, y in pairs if kinds[x] == "count"}, symbols.keys() - real)

    def _variable(self, symbol: object) -> Symbol:
        if not isinstance(symbol, Symbol | str) or str(symbol) not in map(str, self.parameters):
            raise invalid("symbol", "be a parameter", symbol, f"use one of {self.parameters}")
        [x] = by_symbol(self.parameters, {symbol: None})
        if x in self._provenance.counts:
            raise invalid("symbol", "not be a count of photons", x, "give it numbers with subs")
        return x

    def _value(self, x: Symbol, given: Scalar) -> Expr:
        name = f"the value of {x}"
        value = as_expression(name, given)
        if x in self._provenance.counts:
            if value.is_number:
                return sympy.Integer(integer(name, given, 0, limits.PHOTONS))
            whole = value.xreplace({y: sympy.Dummy(integer=True) for y in value.free_symbols})
            if not whole.is_integer:
                raise invalid(name, "be a whole number", given, "use integers and symbols for them")
        if value.is_number:
            check_assumptions(x, complex(value))
        elif x.is_nonnegative and value.is_negative:
            raise invalid(name, "not be negative, as the symbol was declared", given, "change it")
        is_complex = complex(value).imag if value.is_number else value.has(sympy.I)
        if is_complex and not (self._provenance.kinds[x] == "complex" or value.is_real):
            raise invalid(name, "be real", given, "drop the imaginary part")
        return value


def from_worksheet(
    results: Sequence[Result], sheet: Worksheet, parameters: Iterable[Symbol], *, cancels: bool
) -> Formulas:
    """The ``results`` of a derivation on ``sheet``. Other symbols follow the ``parameters``."""
    # Where the probability cancels, decimals would spoil it.
    rounded = sheet.variables.met_floats and not cancels
    draft = Draft(*sheet.for_reading([x.value for x in results], rounded=rounded))
    points = [x for result in results for x in result.point]
    symbols = [*parameters, *_symbols([*points, *draft.lines])]
    meanings = sheet.variables.meanings
    counts = [n for variable, n in meanings.items() if variable.is_integer]
    in_parts = taken_in_parts(meanings.values())
    kinds = _kinds((x for x in symbols if x not in draft.definitions), counts, in_parts)
    declared = _declared(kinds)
    draft = _shortened(results, draft.replaced(declared), declared)
    return Formulas(results, draft, Provenance(kinds, cancels))


def _kinds(
    symbols: Iterable[Symbol], counts: Collection[Symbol], maybe_complex: Collection[Symbol]
) -> dict[Symbol, str]:
    def kind(x: Symbol) -> str:
        is_real = x not in maybe_complex if x.is_real is None else x.is_real
        return "count" if x in counts else "real" if is_real else "complex"

    return {x: kind(x) for x in symbols}


def _declared(kinds: Mapping[Symbol, str]) -> dict[Symbol, Symbol]:
    """For each parameter, a new symbol whose assumptions tell SymPy its kind."""

    def declared(x: Symbol) -> Symbol:
        if kinds[x] == "count":
            return sympy.Dummy(x.name, integer=True, nonnegative=True)
        return sympy.Dummy(
            x.name, **x.assumptions0 | ({"real": True} if kinds[x] == "real" else {})
        )

    return {x: declared(x) for x in kinds}


def _shortened(results: Sequence[Result], draft: Draft, declared: Mapping[Symbol, Symbol]) -> Draft:
    """``draft`` at its shortest, with the user's own symbols back for the ``declared`` ones."""
    draft.shorten([*(x.name for x in declared), *(x.letter for x in results)])
    return draft.replaced({y: x for x, y in declared.items()})


def _lettered(
    results: Sequence[Result], draft: Draft, parameters: Sequence[Symbol]
) -> tuple[list[str], dict[Symbol, Symbol]]:
    """A letter for each result and a symbol for each definition, which look like no parameter."""
    lettering = Lettering([x.name for x in parameters])
    letters = iter(lettering.names([x.letter for x in results if x.is_lettered]))
    lefts = [next(letters) if x.is_lettered else x.letter for x in results]
    # The probability and the auxiliary results are definitions too, for the other lines to use.
    names = {x: Symbol(lefts[0]) for x in draft.definitions if draft.letters[x] == "P"}
    for result, left, value in zip(results, lefts, draft.results, strict=True):
        if result.auxiliary and value in draft.definitions:
            names.setdefault(value, Symbol(left))
    others = [x for x in draft.definitions if x not in names]
    given = lettering.names([draft.letters[x] for x in others])
    return lefts, names | dict(zip(others, map(Symbol, given), strict=True))


def _with_guard_digits(values: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
    """With each float as the decimal that it prints as; but 0 and 1 are exact.

    The smaller a float is, the more digits it gets, since it may be a weak tap that cancels.
    """
    floats = {x: float(x) for x in sympy.Tuple(*values.values()).atoms(sympy.Float)}
    least = min([1, *(abs(x) for x in floats.values() if x)])
    digits = calculus.DIGITS - 8 * math.floor(math.log10(least))
    long = {
        x: sympy.Integer(y) if y in (0, 1) else sympy.Float(repr(y), digits)
        for x, y in floats.items()
        if x._prec <= 53
    }
    return {x: value.xreplace(long) for x, value in values.items()}


def _symbols(expressions: Iterable[Expr]) -> list[Symbol]:
    return sorted(sympy.Tuple(*expressions).free_symbols, key=lambda x: x.name)


def _unused(key: str, taken: Collection[str]) -> str:
    """Two figures of one name are "fidelity" and "fidelity 2"."""
    keys = [key, *(f"{key} {k}" for k in range(2, len(taken) + 3))]
    return next(x for x in keys if x not in taken)
