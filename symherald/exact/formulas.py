"""Results stated in a few intermediate quantities: for a paper, for calculus and for code."""

from __future__ import annotations

import math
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
from ..symbolic.tidying import size
from . import calculus, formula_code
from .abbreviating import REPEATS, Draft, Lettering, taken_in_parts
from .formula_pages import History, Page, Result, is_lettered
from .worksheets import Worksheet

__all__ = ["Formulas", "Result"]

_LONGEST_SETTING = 4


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
    _stated: list[Result]  # The results and the asides, with the letters that they got.
    _reals: frozenset[Symbol]  # The definitions that are known to be real.

    def __init__(
        self,
        results: Sequence[Result],
        sheet: Worksheet,
        parameters: Iterable[Symbol],
        *,
        counts: Collection[Symbol] = (),
        cancels: bool = False,
    ) -> None:
        """``counts`` are the parameters that count photons. P ``cancels`` if it is a signed sum."""
        meanings = sheet.variables.meanings
        draft = _in_users_symbols([result.value for result in results], sheet)
        points = [x for result in results for x in result.point]
        others = _symbols([*points, *draft.results, *draft.definitions.values()])
        self.parameters = tuple(
            x for x in dict.fromkeys([*parameters, *others]) if x not in draft.definitions
        )
        self._counts, self._cancels, self._history = frozenset(counts), cancels, History()
        self._complex = taken_in_parts(meanings.values())
        twins = self._twins()
        self._restated(results, draft.replaced(twins), twins)

    def subs(self, values: Mapping[Symbol | str, Scalar]) -> Formulas:
        """The formulas with numbers or expressions for some parameters, all put in at once.

        New symbols become parameters, in the place of the one that they replace. Exact values give
        exact results, and floats give floats. Where one value makes a result 0/0, it is the limit.
        """
        if not isinstance(values, Mapping):
            raise invalid("values", "be a dictionary", values, "write it as {symbol: value}")
        named = by_symbol(self.parameters, values)
        given = _carried({x: self._value(x, value) for x, value in named.items()})
        new = self._with_parameters(given)
        new._history = self._history.at(given)
        twins, new_twins = self._twins(), new._twins()
        replacements = {twins[x]: given.get(x, x).xreplace(new_twins) for x in self.parameters}
        kept = {twins[x]: replacements.pop(twins[x]) for x in self.parameters if x not in given}
        try:
            draft = calculus.substituted(self._draft(twins).replaced(kept), replacements)
        except calculus.SingularError as error:
            rule, remedy = f"give each result a value, but {error}", "use series"
            raise invalid("values", rule, dict(values), remedy) from None
        stated = [
            x._replace(point=sympy.Tuple(*x.point).xreplace(given).args) for x in self._stated
        ]
        return new._restated(stated, draft, new_twins)

    def diff(self, *symbols: Symbol | str | int) -> Formulas:
        """The derivative of each result by each of the ``symbols`` in turn.

        As in SymPy, ``diff(r, 2)`` is ``diff(r, r)``. By a complex symbol it is the derivative
        along the real axis.
        """
        variables: list[Symbol] = []
        for given in symbols or [None]:
            if isinstance(given, int) and variables:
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
        centre = _carried({x: self._value(x, point)})[x]
        order = integer("order", order, 1, calculus.MOST_ORDER)
        if centre.has(x):
            raise invalid("point", f"not hold {x}", point, "give a number or another symbol")
        new = self._with_parameters({x: x + centre})
        twins, small = new._twins(), calculus.small(x, centre)
        new._history = self._history.expanded(small, order)
        try:
            draft, powers = calculus.expanded(
                self._draft(twins), twins[x], centre.xreplace(twins), order
            )
        except calculus.SingularError as error:
            remedy = "choose another, or first give the counts numbers with subs"
            raise invalid("point", f"have a series, but {error}", point, remedy) from None
        draft = new._shortened(self._stated, draft, twins)
        coefficients = iter(draft.results)
        draft.results = [sympy.Add(*(next(coefficients) * small**k for k in x)) for x in powers]
        new._state(self._stated, draft)
        return new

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
        routine = formula_code.Routine(
            parameters=self.parameters,
            definitions=self.definitions,
            results=[
                x._replace(value=Symbol(x.letter)) if self._is_defined(x) else x
                for x in self._stated
                if not x.aside
            ],
            reals={*self._reals, *(x for x in self.parameters if x not in self._complex)},
            counts=self._counts,
            notes=self._page().notes(),
            cancels=self._cancels,
        )
        return formula_code.source(routine, language, templates)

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
        return self._latex(layout)

    def _latex(self, layout: Layout) -> str:
        if not isinstance(layout, Layout):  # It is the printer of `sympy.latex`.
            return self._page().aligned(shorten=False)
        return self._page().latex(layout)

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
            self._counts, self._reals, self._history = frozenset(), frozenset(), History()
            self._complex = taken_in_parts(lines)
            self._cancels = self.results["probability"].is_Add
            self._letters = {x: x.name.partition("_")[0] for x in self.definitions}
            last = {x.key: x for x in self._stated}.values()
            self._stated = [x._replace(real=x.key == "wigner" or bool(x.caption)) for x in last]

    def _page(self) -> Page:
        return Page(
            self._stated,
            self.definitions,
            self._letters,
            self.parameters,
            self._counts,
            self._history,
        )

    def _state(self, results: Sequence[Result], draft: Draft) -> None:
        """Letter the ``results`` and the definitions, and keep the values that ``draft`` has."""
        lettering = Lettering([x.name for x in self.parameters])
        letters = iter(lettering.names([x.letter for x in results if is_lettered(x)]))
        lefts = [next(letters) if is_lettered(x) else x.letter for x in results]
        # The probability and the asides are definitions too, and the other lines may use them.
        names = {x: Symbol(lefts[0]) for x in draft.definitions if draft.letters[x] == "P"}
        for result, left, value in zip(results, lefts, draft.results, strict=True):
            if result.aside and value in draft.definitions:
                names.setdefault(value, Symbol(left))
        others = [x for x in draft.definitions if x not in names]
        given = lettering.names([draft.letters[x] for x in others])
        names |= dict(zip(others, map(Symbol, given), strict=True))
        self.definitions = {names[x]: y.xreplace(names) for x, y in draft.definitions.items()}
        self._letters = {names[x]: draft.letters[x] for x in draft.definitions}
        self._reals = frozenset(names[x] for x in draft.definitions if x.is_real)
        self._stated, self.results = [], {}
        for result, left, drafted in zip(results, lefts, draft.results, strict=True):
            key, value = _unused(result.key, self.results), drafted.xreplace(names)
            if value == Symbol(left):
                value = self.definitions[value]
                if len(results) == 1:
                    del self.definitions[Symbol(left)]
            if result.aside:
                self.definitions[Symbol(left)] = value
                self._letters.setdefault(Symbol(left), result.letter)
            else:
                self.results[key] = value
            self._stated.append(result._replace(key=key, letter=left, value=value))

    def _twins(self) -> dict[Symbol, Symbol]:
        """For each parameter, a symbol that is declared to be what it is here."""

        def twin(x: Symbol) -> Symbol:
            if x in self._counts:
                return sympy.Dummy(x.name, integer=True, nonnegative=True)
            real = {} if x in self._complex or x.is_real is False else {"real": True}
            return sympy.Dummy(x.name, **x.assumptions0 | real)

        return {x: twin(x) for x in self.parameters}

    def _draft(self, twins: Mapping[Symbol, Symbol]) -> Draft:
        """The formulas in the ``twins``, without the names that `Draft.shorten` will find again."""
        known: dict[Symbol, Expr] = dict(twins)
        definitions: dict[Symbol, Expr] = {}
        letters: dict[Symbol, str] = {}
        for symbol, given in self.definitions.items():
            known[symbol] = value = given.xreplace(known)
            if not (Draft.is_function(value) or self._letters[symbol] in REPEATS):
                real = symbol in self._reals or calculus.is_real(value) or None
                name = known[symbol] = sympy.Dummy(f"y{len(letters):05}", real=real)
                definitions[name], letters[name] = value, self._letters[symbol]
        named = {x: known[Symbol(x.letter)] for x in self._stated if self._is_defined(x)}
        values = [named[x] if x in named else x.value.xreplace(known) for x in self._stated]
        return Draft(values, definitions, letters)

    def _is_defined(self, result: Result) -> bool:
        return bool(self.definitions.get(Symbol(result.letter)) == result.value)

    def _shortened(
        self, results: Sequence[Result], draft: Draft, twins: Mapping[Symbol, Symbol]
    ) -> Draft:
        draft.shorten([*(x.name for x in self.parameters), *(x.letter for x in results)])
        return draft.replaced({twin: x for x, twin in twins.items()})

    def _restated(
        self, results: Sequence[Result], draft: Draft, twins: Mapping[Symbol, Symbol]
    ) -> Formulas:
        self._state(results, self._shortened(results, draft, twins))
        return self

    def _derivative(self, x: Symbol) -> Formulas:
        new, twins = self._with_parameters({}), self._twins()
        new._history = self._history.by(x)
        try:
            draft = calculus.differentiated(self._draft(twins), twins[x])
        except calculus.SingularError as error:
            raise invalid("symbol", f"have a derivative, but {error}", x, "use subs") from None
        slopes = dict(zip(self._stated, draft.results, strict=True))
        stated = [result for result in self._stated if not result.aside]
        draft.results = [slopes[result] for result in stated]
        return new._restated(stated, draft, twins)

    def _with_parameters(self, values: Mapping[Symbol, Expr]) -> Formulas:
        """Formulas with no lines yet, whose parameters are those of the ``values``."""
        new = Formulas.__new__(Formulas)
        heirs = {x: _symbols([values.get(x, x)]) for x in self.parameters}
        unchanged = {x for x in self.parameters if x not in values}
        ordered = (y for x in self.parameters for y in heirs[x] if y == x or y not in unchanged)
        new.parameters = tuple(dict.fromkeys(ordered))
        if len({x.name for x in new.parameters}) < len(new.parameters):
            rule, remedy = "hold no two symbols of one name", "use those of .parameters"
            raise invalid("the values", rule, list(values.values()), remedy)

        def inherited(symbols: Collection[Symbol]) -> set[Symbol]:
            return {y for x in self.parameters if x in symbols for y in heirs[x]}

        real = inherited(set(self.parameters) - self._complex) - taken_in_parts(values.values())
        new._complex = frozenset(x for x in new.parameters if not (x.is_real or x in real))
        new._counts, new._cancels = frozenset(inherited(self._counts)), self._cancels
        return new

    def _variable(self, symbol: object) -> Symbol:
        if not isinstance(symbol, Symbol | str) or str(symbol) not in map(str, self.parameters):
            raise invalid("symbol", "be a parameter", symbol, f"use one of {self.parameters}")
        [x] = by_symbol(self.parameters, {symbol: None})
        if x in self._counts:
            raise invalid("symbol", "not be a count of photons", x, "give it numbers with subs")
        return x

    def _value(self, x: Symbol, given: Scalar) -> Expr:
        name = f"the value of {x}"
        value = as_expression(name, given)
        if x in self._counts:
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
        if is_complex and not (x in self._complex or value.is_real):
            raise invalid(name, "be real", given, "drop the imaginary part")
        return value


def _carried(values: Mapping[Symbol, Expr]) -> dict[Symbol, Expr]:
    """With each float as the decimal that it prints as; but 0 and 1 are exact.

    It gets more digits, and the more, the weaker a tap it may be.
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


def _in_users_symbols(values: Sequence[Expr], sheet: Worksheet) -> Draft:
    """A long setting of the user's keeps its stand-in, as one more definition."""
    meanings: Mapping[Symbol, Expr] = sheet.variables.meanings
    short = {x: value for x, value in meanings.items() if size(value) <= _LONGEST_SETTING}
    long = {x: value for x, value in meanings.items() if x not in short}
    letters = dict.fromkeys(long, "y") | sheet.letters
    return Draft(values, long | sheet.needed(values), letters).replaced(short)
