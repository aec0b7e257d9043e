"""Formulas as a function in NumPy, JAX, C or Mathematica, with a line for each definition."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol

from ..arguments import choice
from ..codegen import syntax
from ..codegen.rendering import render
from ..codegen.syntax import ExpressionWriter, Syntax
from ..codegen.text import GREEK
from ..files import PathLike
from .abbreviating import PARTS
from .formula_pages import Result
from .named_polynomials import NamedPolynomial
from .worksheets import needed

_OURS = r"(own|part)[0-9]+|formulas|(hermite|gegenbauer|laguerre)[0-9]*"


def _in_python(name: str) -> str | None:
    ours = re.fullmatch(rf"{_OURS}|np|jnp|jax|complex|_.*", name)
    return name if syntax.is_python_name(name) and not ours else None


def _in_c(name: str) -> str | None:
    """A letter with its subscript is no keyword, macro or function that the code uses."""
    if re.fullmatch(rf"(?!I$|M_.*[A-Z])([A-Za-z]|{'|'.join(GREEK)})[0-9]*(_[A-Za-z0-9]+)*", name):
        return name
    return f"own_{name}" if re.fullmatch("[A-Za-z0-9_]+", name) else None


def _in_mathematica(name: str) -> str | None:
    """An underscore would make a pattern, and most capitals begin a name of Mathematica's."""
    joined = name.replace("_", "")
    usable = re.fullmatch("[a-z][A-Za-z0-9]*|[A-Z][0-9]+|[ABF-HJLMP-Z]", joined)
    return joined if usable and not re.fullmatch(_OURS, joined) else None


class _Language(NamedTuple):
    template: str
    syntax: Syntax
    spelling: Callable[[str], str | None]
    call: str


_LANGUAGES = {
    "numpy": _Language("formulas.py.j2", syntax.NUMPY, _in_python, "_{}({})"),
    "jax": _Language("formulas.py.j2", syntax.JAX, _in_python, "_{}({})"),
    "c": _Language("formulas.c.j2", syntax.C99, _in_c, "{}({})"),
    "mathematica": _Language("formulas.wl.j2", syntax.MATHEMATICA, _in_mathematica, "{}[{}]"),
}


class Routine(NamedTuple):
    """What is to be computed. The first result is real, and so are the symbols ``reals``."""

    parameters: Sequence[Symbol]
    definitions: Mapping[Symbol, Expr]
    results: Sequence[Result]
    reals: Collection[Symbol]
    counts: Collection[Symbol]
    notes: Sequence[str]
    cancels: bool


class Quantity(NamedTuple):
    """A ``name`` whose ``kind`` is "count", "real" or "complex", with its code or its meaning."""

    name: str
    kind: str
    text: str


class Recurrence(NamedTuple):
    """A function of n and the ``arguments``. Its ``state`` has a ``start``, and a ``step`` at m."""

    name: str
    arguments: list[str]
    state: list[str]
    start: list[str]
    step: list[str]


def source(routine: Routine, language: str, templates: PathLike | None) -> str:
    """A file that defines ``formulas``."""
    chosen = _LANGUAGES[choice("language", language, _LANGUAGES)]
    definitions = needed([x.value for x in routine.results], routine.definitions)
    names = _names([*routine.parameters, *definitions], chosen.spelling)
    # In C a count is an int, whose quotients and high powers would be wrong.
    casts = {x: f"(double){names[x]}" for x in routine.counts if language == "c"}
    body = _Body(chosen, names | casts, routine)
    for symbol, value in definitions.items():
        body.assign(symbol, value)
    results = [
        Quantity(_commented(x.key), *body.typed(x.value, real=x.real or not place))
        for place, x in enumerate(routine.results)
    ]
    parameters = []
    for x in routine.parameters:
        kind = "count" if x in routine.counts else "real" if x in routine.reals else "complex"
        parameters.append(Quantity(names[x], kind, _commented(x.name)))
    return render(
        f"kernels/{chosen.template}",
        templates,
        np="jnp" if language == "jax" else "np",
        parameters=parameters,
        lines=body.lines,
        results=results,
        real=all(x.kind == "real" for x in results),
        recurrences=list(body.recurrences.values()),
        helpers=syntax.helpers_in(x.text for x in [*body.lines, *results]),
        notes=list(map(_commented, routine.notes)),
        cancels=routine.cancels,
    )


def _names(symbols: Sequence[Symbol], spelling: Callable[[str], str | None]) -> dict[Expr, str]:
    names: dict[Expr, str] = {}
    used = set()
    for k, x in enumerate(symbols):
        name = spelling(x.name)
        names[x] = f"own{k}" if name is None or name in used else name
        used.add(name)
    return names


def _commented(text: str) -> str:
    """``text`` with nothing that could end a comment in any of the languages."""
    return re.sub(r"[^\w ,.()^+-]", "?", text.replace("**", "^"), flags=re.ASCII).replace("??", "?")


def _radicands(routine: Routine) -> set[Expr]:
    """What has its root or logarithm taken in real arithmetic, and so is not negative.

    Complex arithmetic would give the same, but JAX can take minutes to compile it.
    """
    radicands, seen = set(), set()
    real = [x.value for place, x in enumerate(routine.results) if x.real or not place]
    real += [x for x in routine.definitions if x in routine.reals]
    while real:
        x = real.pop()
        if x in seen or isinstance(x, (*PARTS, NamedPolynomial)) or sympy.I in x.args:
            continue
        seen.add(x)
        real += [routine.definitions[x]] if x in routine.definitions else x.args
        if isinstance(x, sympy.log) or (x.is_Pow and x.exp.is_Rational and x.exp.q > 1):
            radicands.add(x.args[0])
    return radicands


class _Body:
    """The ``lines`` of a routine, and the ``recurrences`` that they call."""

    def __init__(self, language: _Language, names: Mapping[Expr, str], routine: Routine) -> None:
        self.lines: list[Quantity] = []
        self.recurrences: dict[str, Recurrence] = {}
        self._language = language
        self._writer = ExpressionWriter(
            language.syntax,
            names,
            reals=routine.reals,
            integers=routine.counts,
            nonnegative=_radicands(routine),
            subject="a formula",
        )

    def assign(self, symbol: Symbol, value: Expr) -> None:
        if isinstance(value, NamedPolynomial) and value.atoms(NamedPolynomial) == {value}:
            kind, code = self._polynomial(value)
        else:
            kind, code = self.typed(value, real=symbol in self._writer.reals)
        self._add(symbol, kind, code)

    def typed(self, value: Expr, *, real: bool) -> tuple[str, str]:
        """The kind and the code of ``value``. It is ``real`` if that is known from elsewhere."""
        writer = self._writer
        for x in sympy.postorder_traversal(value):
            if isinstance(x, NamedPolynomial) and x not in writer.names:
                writer.names[x] = f"part{len(self.lines)}"
                self._add(x, *self._polynomial(x))
        code = writer.write(value)
        if writer.is_real(value):
            return "real", code
        if real and writer.syntax.number:
            return "real", writer.syntax.functions["re"].format(code)
        return "complex", code

    def _add(self, x: Expr, kind: str, code: str) -> None:
        self.lines.append(Quantity(self._writer.names[x], kind, code))
        if kind == "real":
            self._writer.reals.add(x)
        else:
            self._writer.reals.discard(x)

    def _polynomial(self, x: NamedPolynomial) -> tuple[str, str]:
        _, *arguments = x.args
        name = type(x).__name__.lower() + str(len(arguments) // 3) * (len(arguments) > 5)
        if name not in self.recurrences:
            self.recurrences[name] = self._recurrence(name, type(x), len(arguments))
        code = self._language.call.format(name, ", ".join(map(self._writer.write, x.args)))
        return "real" if all(map(self._writer.is_real, arguments)) else "complex", code

    def _recurrence(self, name: str, kind: type[NamedPolynomial], count: int) -> Recurrence:
        m, arguments = Symbol("m"), sympy.symbols(f"x1:{count + 1}")
        start = sympy.Tuple(*kind.start(*arguments))
        state = sympy.symbols(f"s1:{len(start) + 1}")
        names = {x: x.name for x in (m, *arguments, *state)}
        write = ExpressionWriter(self._language.syntax, names).write
        parts = (arguments, state, start, kind.step(m, state, *arguments))
        return Recurrence(name, *([write(x) for x in part] for part in parts))
