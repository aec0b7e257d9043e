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
from .formula_pages import Provenance, Result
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


def source(
    results: Sequence[Result],
    definitions: Mapping[Symbol, Expr],
    reals: Collection[Symbol],
    provenance: Provenance,
    language: str,
    templates: PathLike | None,
) -> str:
    """A file that defines ``formulas``. The definitions ``reals`` are known to be real."""
    chosen, kinds = _LANGUAGES[choice("language", language, _LANGUAGES)], provenance.kinds
    definitions = needed([x.value for x in results], definitions)
    names = _names([*kinds, *definitions], chosen.spelling)
    # In C a count is an int, whose quotients and high powers would be wrong.
    casts = {x: f"(double){names[x]}" for x in provenance.counts if language == "c"}
    writer = ExpressionWriter(
        chosen.syntax,
        names | casts,
        reals=[x for x in kinds if kinds[x] == "real"],
        integers=provenance.counts,
        nonnegative=_radicands([*reals, *(x.value for x in results if x.real)], definitions),
        subject="a formula",
    )
    body = _Body(writer, chosen.call)
    for symbol, value in definitions.items():
        body.assign(symbol, value, real=symbol in reals)
    outputs = [Quantity(_commented(x.key), *body.typed(x.value, real=x.real)) for x in results]
    return render(
        f"kernels/{chosen.template}",
        templates,
        np="jnp" if language == "jax" else "np",
        parameters=[Quantity(names[x], kind, _commented(x.name)) for x, kind in kinds.items()],
        lines=body.lines,
        results=outputs,
        real=all(x.kind == "real" for x in outputs),
        recurrences=list(body.recurrences.values()),
        helpers=syntax.helpers_in(x.text for x in [*body.lines, *outputs]),
        notes=list(map(_commented, provenance.notes)),
        cancels=provenance.cancels,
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


def _radicands(known_real: Sequence[Expr], definitions: Mapping[Symbol, Expr]) -> set[Expr]:
    """What has its root or logarithm taken in real arithmetic, and so is not negative.

    Complex arithmetic would give the same, but JAX can take minutes to compile it.
    """
    radicands, seen, real = set(), set(), list(known_real)
    while real:
        x = real.pop()
        if x in seen or isinstance(x, (*PARTS, NamedPolynomial)) or sympy.I in x.args:
            continue
        seen.add(x)
        real += [definitions[x]] if x in definitions else x.args
        if isinstance(x, sympy.log) or (x.is_Pow and x.exp.is_Rational and x.exp.q > 1):
            radicands.add(x.args[0])
    return radicands


class _Body:
    """The ``lines`` of a function, and the ``recurrences`` that they ``call`` in this format."""

    def __init__(self, writer: ExpressionWriter, call: str) -> None:
        self.lines: list[Quantity] = []
        self.recurrences: dict[str, Recurrence] = {}
        self._writer, self._call = writer, call

    def assign(self, symbol: Symbol, value: Expr, *, real: bool) -> None:
        if isinstance(value, NamedPolynomial) and value.atoms(NamedPolynomial) == {value}:
            self._add(symbol, *self._polynomial(value))
        else:
            self._add(symbol, *self.typed(value, real=real))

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

    def _polynomial(self, x: NamedPolynomial) -> tuple[str, str]:
        _, *arguments = x.args
        factors = len(arguments) // 3  # Only a Laguerre polynomial can have several.
        name = type(x).__name__.lower() + (str(factors) if factors > 1 else "")
        if name not in self.recurrences:
            self.recurrences[name] = self._recurrence(name, type(x), len(arguments))
        code = self._call.format(name, ", ".join(map(self._writer.write, x.args)))
        return "real" if all(map(self._writer.is_real, arguments)) else "complex", code

    def _recurrence(self, name: str, kind: type[NamedPolynomial], count: int) -> Recurrence:
        m, arguments = Symbol("m"), sympy.symbols(f"x1:{count + 1}")
        start = sympy.Tuple(*kind.start(*arguments))
        state = sympy.symbols(f"s1:{len(start) + 1}")
        names = {x: x.name for x in (m, *arguments, *state)}
        write = ExpressionWriter(self._writer.syntax, names).write
        parts = (arguments, state, start, kind.step(m, state, *arguments))
        return Recurrence(name, *([write(x) for x in part] for part in parts))
