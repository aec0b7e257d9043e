"""Results stated in a few intermediate quantities, for a paper or a notebook."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr, Symbol

from ..codegen import typesetting
from ..codegen.latex import Layout, Row, wrap
from ..codegen.rendering import render
from ..codegen.text import escape, symbol
from ..symbolic.tidying import size
from .abbreviating import Draft
from .worksheets import Worksheet

_RELATION, _GAP = 24.0, 15.0  # Widths in points, as `typesetting` counts them.
_ROWS_IN_A_BLOCK = 200
_NOTEBOOK_WIDTH, _NOTEBOOK_ROWS = 520.0, 80
_LONGEST_SETTING = 4
_SPARE_LETTERS = "BEHJKLQUVXYZbjlvz"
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
}


class Result(NamedTuple):
    """What is called ``key``, written as ``letter`` at a ``point``, with its ``value``.

    It is ``real`` if physics says so, whatever its formula holds. One that is an ``aside`` is
    stated with the results, and kept among the definitions.
    """

    key: str
    letter: str
    value: Expr
    point: tuple[Expr, ...] = ()
    caption: str = ""
    real: bool = False
    aside: bool = False


class Formulas:
    """Short results and the definitions that they use. Made by `ExactHeraldedState.formulas`.

    ``results`` is {name: expression}. ``definitions`` is {symbol: expression}, in an order in
    which each uses only the user's symbols and those before it.
    """

    def __init__(
        self,
        results: Sequence[Result],
        sheet: Worksheet,
        parameters: Collection[Symbol],
        *,
        counts: Collection[Symbol] = (),
        cancels: bool = False,
    ) -> None:
        self._counts, self._cancels = frozenset(counts), cancels
        draft = _in_users_symbols([result.value for result in results], sheet)
        draft.shorten()
        points = sympy.Tuple(*(x for result in results for x in result.point))
        lettering = _Lettering({*parameters, *points.free_symbols})
        lefts = lettering.names([result.letter for result in results])
        self._probability = lefts[0]
        own = [x for x in draft.definitions if draft.letters[x] != "P"]
        names = dict.fromkeys(draft.definitions, self._probability)
        names |= dict(zip(own, lettering.names([draft.letters[x] for x in own]), strict=True))
        values = [value.xreplace(names) for value in draft.results]
        self.definitions: dict[Symbol, Expr] = {
            names[x]: value.xreplace(names) for x, value in draft.definitions.items()
        }
        if values[0] == self._probability:
            values[0] = self.definitions[self._probability]
            if len(values) == 1:
                del self.definitions[self._probability]
        self.results: dict[str, Expr] = {
            x.key: value for x, value in zip(results, values, strict=True) if not x.aside
        }
        self._stated = [
            result._replace(letter=left.name, value=value)
            for result, left, value in zip(results, lefts, values, strict=True)
        ]
        letters = collections.Counter(draft.letters[x] for x in own)
        self._legend = [
            (symbol(lettering.stems[letter]), meaning)
            for letter, meaning in _MEANINGS.items()
            if letters[letter] > 1
        ]

    def _latex(self, layout: Layout) -> str:
        width = layout.line_width
        results = [
            row
            for result in self._stated
            for row in self._result_rows(result, width, f"{layout.label}:{result.letter}")
        ]
        rows, step = list(self._definition_rows(width)), _ROWS_IN_A_BLOCK
        body = render(
            "latex/formulas.tex.j2",
            layout.templates,
            results=results,
            of_state=len(self._stated) > 1,
            captions=[(symbol(x.letter), escape(x.caption)) for x in self._stated if x.caption],
            blocks=[rows[start : start + step] for start in range(0, len(rows), step)],
            legend=self._legend,
        )
        return wrap(body, layout, "A heralded state")

    def _result_rows(self, result: Result, width: float, label: str) -> list[Row]:
        indent = max(_left(x).width for x in self._stated)
        lines = typesetting.lines(result.value, width - indent - _RELATION)
        rows = _as_rows(_left(result).text, lines)
        return [*rows[:-1], rows[-1]._replace(label=label.replace("_", "-"))]

    def _definition_rows(self, width: float) -> Iterator[Row]:
        """Short definitions share a line."""
        shown = {x: value for x, value in self.definitions.items() if x != self._probability}
        width -= max((typesetting.box(x).width for x in shown), default=0) + _RELATION
        last, used = None, 0.0
        for name, value in shown.items():
            left, lines = typesetting.box(name), typesetting.lines(value, width)
            more = _GAP + left.width + _RELATION + lines[0][1]
            if last is not None and len(lines) == 1 and used + more <= width:
                last = last._replace(text=rf"{last.text},\quad {left.text} = {lines[0][0]}")
                used += more
                continue
            if last is not None:
                yield last._replace(text=last.text + ",")
            *full, last = _as_rows(left.text, lines)
            used = width if full else lines[0][1]
            yield from full
        if last is not None:
            yield last._replace(text=last.text + ".")

    def __repr__(self) -> str:
        equations = [*self.results.items(), *self.definitions.items()]
        return "\n".join(f"{left} = {value}" for left, value in equations)

    def _repr_latex_(self) -> str:
        rows = [row for x in self._stated for row in self._result_rows(x, _NOTEBOOK_WIDTH, "")]
        rows += self._definition_rows(_NOTEBOOK_WIDTH)
        hidden = len(rows) - _NOTEBOOK_ROWS
        note = f"{hidden:,} more lines: see latex()" if hidden > 0 else ""
        shown = rows[:_NOTEBOOK_ROWS]
        body = render("latex/notebook.tex.j2", None, fixed=[], rows=shown, note=note)
        return f"$${body.strip()}$$"


class _Lettering:
    """Gives names that no symbol of the user's has or resembles."""

    def __init__(self, taken: Collection[Symbol]) -> None:
        self.stems: dict[str, str] = {}
        self._taken = {_stem(x.name) for x in taken}

    def names(self, letters: Sequence[str]) -> list[Symbol]:
        """A symbol for each letter; those that recur are numbered. A subscript is kept."""
        totals, seen, names = collections.Counter(letters), collections.Counter[str](), []
        for letter in letters:
            seen[letter] += 1
            wanted, mark, below = letter.partition("_")
            number = f"_{seen[letter]}" if totals[letter] > 1 else mark + below
            names.append(Symbol(self._free(wanted + mark) + number))
        return names

    def _free(self, wanted: str) -> str:
        """The letter that stands for ``wanted``: itself if that is free, or else a spare one."""
        if wanted not in self.stems:
            stem = wanted.removesuffix("_")
            words = (stem + "x" * n for n in itertools.count(1))
            alike = [stem, stem.upper()] if wanted.endswith("_") else [stem]
            options = itertools.chain(alike, _SPARE_LETTERS, words)
            self.stems[wanted] = next(x for x in options if _stem(x) not in self._taken)
            self._taken.add(_stem(self.stems[wanted]))
        return self.stems[wanted]


def _stem(name: str) -> str:
    return symbol(name).partition("_{")[0]


def _in_users_symbols(values: Sequence[Expr], sheet: Worksheet) -> Draft:
    """A long setting of the user's keeps its stand-in, as one more definition."""
    meanings: Mapping[Symbol, Expr] = sheet.stand_ins.meanings
    short = {x: value for x, value in meanings.items() if size(value) <= _LONGEST_SETTING}
    long = {x: value for x, value in meanings.items() if x not in short}
    return Draft(
        results=[value.xreplace(short) for value in values],
        definitions=long | {x: value.xreplace(short) for x, value in sheet.needed(values).items()},
        letters=dict.fromkeys(long, "y") | sheet.letters,
        kept=[x for x, letter in sheet.letters.items() if letter == "P" or not x.is_real],
    )


def _left(result: Result) -> typesetting.Box:
    name = typesetting.box(Symbol(result.letter))
    if not result.point:
        return name
    point = [typesetting.box(x) for x in result.point]
    width = name.width + sum(x.width + 5 for x in point) + 5
    return typesetting.Box(f"{name.text}({', '.join(x.text for x in point)})", width)


def _as_rows(left: str, lines: Sequence[tuple[str, float]]) -> list[Row]:
    return [Row("" if k else left, "=", text, "") for k, (text, _) in enumerate(lines)]
