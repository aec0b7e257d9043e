"""Formulas as a page of LaTeX, as mathematics for a notebook, and as text."""

from __future__ import annotations

import collections
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol

from ..codegen import typesetting
from ..codegen.latex import Layout, Row, as_rows, text_width, wrap
from ..codegen.rendering import render
from ..codegen.text import escape, symbol
from ..codegen.typesetting import Box, as_text
from .named_polynomials import NamedPolynomial

_RELATION, _GAP, _COMMA = 24.0, 15.0, 5.0  # Widths in points.
_WIDEST_INDENT = 70.0
_ROWS_IN_A_BLOCK = 200
_NOTEBOOK_WIDTH, _NOTEBOOK_ROWS = 520.0, 80
_MEANINGS = {
    "u": "amplitudes of transfer",
    "nu": "variances that the sources add to the vacuum's",
    "d": "mean quadratures",
    "N": "normally ordered covariances of the quadratures",
    "A": "built from the Bargmann data",
    "D": "determinants of the conditioning",
    "C": "conditioned covariances",
    "g": "conditioned means",
    "h": "chains of conditioned covariances",
    "k": "factorial cumulants",
    "m": "factorial moments",
    "M": "means in the heralded state",
    "U": "averages of a counter's two conditioned variances",
    "V": "the squares of half their differences",
    "Y": "squares of conditioned means",
}
_OF_THE_PAPER = ("kappa", "mu", "f")
_CONSTANTS = {sympy.exp: "e", sympy.I: "i", sympy.pi: r"\pi"}


class Result(NamedTuple):
    """What is called ``key``, written as ``letter`` at a ``point``, with its ``value``.

    The letters "<n>" and "moment_j_k" stand for ⟨n⟩ and ⟨a†^j a^k⟩; several modes have all their
    j and then all their k. A result is ``real`` if physics says so, whatever its formula holds. An
    ``auxiliary`` one, such as a core's d, is printed with the results but kept as a definition.
    """

    key: str
    letter: str
    value: Expr
    point: tuple[Expr, ...] = ()
    caption: str = ""
    real: bool = False
    auxiliary: bool = False

    @property
    def is_lettered(self) -> bool:
        """Whether it is written as a letter, which another symbol could clash with."""
        return not self.letter.startswith(("<", "moment_"))


class Provenance(NamedTuple):
    """What formulas are functions of, and what was done to them.

    ``kinds`` says of each parameter whether it is a "count", "real" or "complex". The probability
    ``cancels`` if it is a signed sum. ``values`` were put in, and derivatives were taken by
    ``variables``. Each of the ``series`` has what is small in it, and the power that is left out.
    """

    kinds: Mapping[Symbol, str]
    cancels: bool
    values: tuple[tuple[Symbol, Expr], ...] = ()
    variables: tuple[Symbol, ...] = ()
    series: tuple[tuple[Expr, int], ...] = ()

    @property
    def counts(self) -> list[Symbol]:
        return [x for x, kind in self.kinds.items() if kind == "count"]

    @property
    def notes(self) -> list[str]:
        """What the results are, if they are derivatives or series."""
        variables = ", ".join(map(str, self.variables))
        notes = [f"without terms of order {as_text(x**order)}" for x, order in self.series]
        return [f"derivatives by {variables}", *notes] if variables else notes


class Page:
    """Writes ``results`` and ``definitions``, which were made with these ``letters``."""

    def __init__(
        self,
        results: Sequence[Result],
        definitions: Mapping[Symbol, Expr],
        letters: Mapping[Symbol, str],
        provenance: Provenance,
    ) -> None:
        self._results = [x for x in results if not (x.auxiliary and x.value == 0)]
        self._left_out = {x.key.partition("_")[0] for x in results if x not in self._results}
        self._letters, self._provenance = letters, provenance
        self._small = provenance.series[-1][0] if provenance.series else None
        self._every_definition = definitions
        stated = {(Symbol(x.letter), x.value) for x in results}
        self._definitions = {x: y for x, y in definitions.items() if (x, y) not in stated}
        self._lines = sympy.Tuple(*definitions.values(), *(x.value for x in results))
        own = {*provenance.kinds, *provenance.variables, *(x for x, _ in provenance.values)}
        constants = [text for x, text in _CONSTANTS.items() if self._lines.has(x)]
        self._own, self._renamed = {x.name: x for x in own}, typesetting.told_apart(own, constants)
        names = [*(x.name for x in [*own, *definitions]), *(x.letter for x in results)]
        self._taken = {*names, *map(symbol, names)}

    def text(self) -> str:
        """A line for each result and each definition, after any notes."""
        lines = [f"# {note}" for note in self._provenance.notes]
        shown = dict(self._every_definition)
        for result in self._results:
            if result.auxiliary:
                continue
            left = Symbol(result.letter)
            named = f"{left} = " if shown.get(left) == result.value and shown.pop(left) else ""
            right = as_text(self._as_sums(result.value), self._small)
            lines.append(f"{result.key} = {named}{right}")
        lines += [f"{x} = {as_text(self._as_sums(value))}" for x, value in shown.items()]
        return "\n".join(lines)

    def latex(self, layout: Layout) -> str:
        width, step = layout.line_width, _ROWS_IN_A_BLOCK
        rows = list(self._definition_rows(width))
        of_the_paper = self._families(_OF_THE_PAPER, least=1)
        body = render(
            "latex/formulas.tex.j2",
            layout.templates,
            results=self._result_rows(width, layout.label),
            of_state=len(self._results) > 1,
            derivatives=bool(self._provenance.variables),
            conditions=self._conditions(width),
            remainders=[self._box(x**order).text for x, order in self._provenance.series],
            core=self._core(),
            captions=[(_name(x).text, self._caption(x)) for x in self._results if x.caption],
            blocks=[rows[start : start + step] for start in range(0, len(rows), step)],
            legend=[(x, _MEANINGS[kind]) for kind, x in self._families(_MEANINGS, least=2).items()],
            of_the_paper=list(of_the_paper.values()),
            laguerre=self._as_sums(self._lines).has(sympy.assoc_laguerre, sympy.laguerre),
        )
        return wrap(body, layout, "A heralded state")

    def aligned(self, *, shorten: bool) -> str:
        """Mathematics without its delimiters. ``shorten`` keeps it to what renders at once."""
        rows = [*self._result_rows(_NOTEBOOK_WIDTH, ""), *self._definition_rows(_NOTEBOOK_WIDTH)]
        note = ""
        if shorten and len(rows) > _NOTEBOOK_ROWS:
            note = f"{len(rows) - _NOTEBOOK_ROWS:,} more lines: see latex()"
            del rows[_NOTEBOOK_ROWS:]
        fixed = [x.replace(r"\allowbreak ", "") for x in self._conditions(_NOTEBOOK_WIDTH)]
        return render("latex/notebook.tex.j2", None, fixed=fixed, rows=rows, note=note).strip()

    def _as_sums(self, x: Expr) -> Expr:
        whole = {n: Symbol(n.name, integer=True, nonnegative=True) for n in self._provenance.counts}
        return x.xreplace(whole).replace(
            lambda y: isinstance(y, NamedPolynomial), lambda y: y.as_sum(self._taken)
        )

    def _box(self, x: Expr) -> Box:
        return typesetting.box(x.xreplace(self._renamed))

    def _broken(self, x: Expr, width: float, small: Expr | None = None) -> list[tuple[str, float]]:
        small = None if small is None else small.xreplace(self._renamed)
        return typesetting.lines(self._as_sums(x.xreplace(self._renamed)), width, small)

    def _caption(self, result: Result) -> str:
        """Its text, with the names of the user's symbols typeset; but "a" may be the article."""

        def written(word: str) -> str:
            is_symbol = word in self._own and word != "a"
            return f"${self._box(self._own[word]).text}$" if is_symbol else escape(word)

        pieces = re.split(r"(\s+|[-+*/,()])", result.caption)
        text = "".join(" " if x.isspace() else written(x) for x in pieces)
        return text.replace(" I*$", " $i ")  # SymPy writes iα as I*alpha.

    def _conditions(self, width: float) -> list[str]:
        conditions = []
        for x, value in self._provenance.values:
            right = r" \allowbreak ".join(text for text, _ in self._broken(value, width / 2))
            conditions.append(f"{self._box(x).text} = {right}")
        return conditions

    def _core(self) -> dict[str, object] | None:
        """What the page must say of the state's form, if it gives the core."""
        cores = [x for x in self._results if x.key.startswith("c_")]
        if not cores:
            return None
        letters = {x.key.partition("_")[0]: x.letter for x in self._results if x.auxiliary}
        heads = {key: symbol(letter.partition("_")[0]) for key, letter in letters.items()}
        return {
            "letter": symbol(cores[0].letter.partition("_")[0]),
            "whole": bool(heads or self._left_out),
            "gates": heads,
            "zeros": bool(self._left_out & heads.keys()),
        }

    def _families(self, kinds: Sequence[str] | Mapping[str, str], least: int) -> dict[str, str]:
        """The letter that each of the ``kinds`` is printed with, if so many definitions have it."""
        members = collections.defaultdict(list)
        for x in self._definitions:
            members[self._letters[x].partition("_")[0]].append(x.name.partition("_")[0])
        return {kind: symbol(members[kind][0]) for kind in kinds if len(members[kind]) >= least}

    def _left(self, result: Result) -> Box:
        """Its name, with any derivatives, and with its point unless that is long."""
        text, width, _ = _name(result)
        for x, times in collections.Counter(self._provenance.variables).items():
            variable, power = self._box(x), f"^{{{times}}}" * (times > 1)
            text, width = rf"\partial_{{{variable.text}}}{power} {text}", width + variable.width + 6
        point = [self._box(x) for x in result.point]
        with_point = width + sum(x.width + _COMMA for x in point) + _COMMA
        if not point or with_point > _WIDEST_INDENT + 5 * _COMMA * len(point):
            return Box(text, width)
        return Box(f"{text}({', '.join(x.text for x in point)})", with_point)

    def _result_rows(self, width: float, label: str) -> list[Row]:
        lefts, small = [self._left(x) for x in self._results], self._small
        width -= max(left.width for left in lefts) + _RELATION
        rows = []
        for result, left in zip(self._results, lefts, strict=True):
            lines = [text for text, _ in self._broken(result.value, width, small)]
            name = re.sub("[<>]", "", result.letter).replace("_", "-")
            relation = "=" if small is None else r"\simeq"
            rows += as_rows(left.text, lines, f"{label}:{name}", relation)
        return rows

    def _definition_rows(self, width: float) -> Iterator[Row]:
        """Short definitions share a line."""
        width -= max((typesetting.box(x).width for x in self._definitions), default=0) + _RELATION
        last, used = None, 0.0
        for name, value in self._definitions.items():
            left, lines = typesetting.box(name), self._broken(value, width)
            (text, size), *later = lines
            more = _GAP + left.width + _RELATION + size
            if last is not None and not later and used + more <= width:
                last = last._replace(text=rf"{last.text},\quad {left.text} = {text}")
                used += more
                continue
            if last is not None:
                yield last._replace(text=last.text + ",")
            *full, last = as_rows(left.text, [text for text, _ in lines])
            used = width if later else size
            yield from full
        if last is not None:
            yield last._replace(text=last.text + ".")


def _name(result: Result) -> Box:
    """Its letter, or a moment as ⟨a†^j a^k⟩."""
    if result.is_lettered:
        return typesetting.box(Symbol(result.letter))
    powers = result.letter.split("_")[1:]
    modes = len(powers) // 2
    factors = []
    for place, power in enumerate(powers):
        below = f"_{{{place % modes + 1}}}" * (modes > 1)
        above = r"\dagger " * (place < modes) + power * (power != "1")
        if power != "0":
            factors.append(rf"\hat a{below}" + f"^{{{above.strip()}}}" * bool(above))
    inner = (" ".join(factors) or "1") if powers else r"\hat n"
    return Box(rf"\langle {inner} \rangle", text_width(inner) + 8)
