"""The layout of LaTeX: the widths of signs, the breaking of lines, and whole documents.

Widths are in points, for 10 pt Computer Modern, and are rounded up from its font metrics.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..arguments import choice, real
from ..errors import invalid
from ..files import PathLike
from .rendering import render
from .text import escape

STYLES = ("equation", "tabular")
_COLUMN, _PAGE = 246.0, 469.0  # A REVTeX column, and the text of our one-column documents.

DIGIT, LETTER, _CAPITAL, _WIDE = 5.01, 6.0, 8.6, 10.9
SCRIPT_DIGIT, SCRIPT_COMMA, SCRIPT_MINUS, SCRIPT_SPACE = 4.0, 2.4, 6.3, 0.5
SCRIPT_SCALE = 0.8
SIGN, MINUS, THIN = 12.3, 7.8, 1.7
BRACKET, TALL_BRACKET, ROOT, TALL_ROOT, FRACTION = 4.6, 9.0, 8.4, 10.6, 2.4
_LETTER_WIDTHS = {r"\mu": 6.03, r"\kappa": 5.77, "f": 5.98, "y": 5.27, "b": 4.3}

DOT = r"{\cdot}"
"""Begins each later factor of a number. At the start of a line it is printed as a cross."""

MORE_DIGITS = "{}"
"""Begins each later part of a long integer, so that a line goes on with it without a cross."""

LONG_BRACKET = r"\Bigl["
_CONTINUATIONS = ("+", "-", r"\times", MORE_DIGITS)

Piece = tuple[str, float]
"""LaTeX that cannot be broken, and its width."""


@dataclass(frozen=True)
class Layout:
    """How tables are to look; `docs/tables.md` describes each field."""

    style: str = "equation"
    standalone: bool = False
    twocolumn: bool = False
    width: float | None = None
    label: str = "eq:herald"
    title: str | None = None
    templates: PathLike | None = None
    probability: bool = False

    def __post_init__(self) -> None:
        choice("style", self.style, STYLES)
        if not isinstance(self.label, str) or not re.fullmatch(r"[A-Za-z0-9:.-]+", self.label):
            raise invalid(
                "label", "be letters, digits, ':', '.' or '-'", self.label, "try 'eq:mine'"
            )
        if self.width is not None:
            object.__setattr__(self, "width", real("width", self.width, 150, 10_000))
        if self.title is not None and not (isinstance(self.title, str) and self.standalone):
            raise invalid("title", "be text for a whole document", self.title, "add standalone")

    @property
    def line_width(self) -> float:
        """Fragments fit a REVTeX column, and so any wider page, unless ``width`` is given."""
        return self.width or (_PAGE if self.standalone and not self.twocolumn else _COLUMN)


class Row(NamedTuple):
    """One printed line. The first of a formula has ``left``, and the last has ``label``."""

    left: str
    relation: str
    text: str
    label: str


def wrap(body: str, layout: Layout, title: str) -> str:
    """``body`` as a fragment that names its packages, or inside a whole document."""
    return render(
        "latex/document.tex.j2" if layout.standalone else "latex/fragment.tex.j2",
        layout.templates,
        body=body,
        twocolumn=layout.twocolumn,
        title=escape(layout.title or title),
    )


def as_rows(left: str, lines: Sequence[str], label: str = "", relation: str = "=") -> list[Row]:
    """The rows of one formula."""
    blanks = [""] * (len(lines) - 1)
    return list(map(Row, [left, *blanks], [relation] * len(lines), lines, [*blanks, label]))


def text_width(text: str) -> float:
    """The width of a name or a few signs, with nothing raised or lowered."""
    if text in _LETTER_WIDTHS:
        return _LETTER_WIDTHS[text]
    letters = re.sub(r"\\(text|operatorname|math[a-z]+|bar|hat|tilde)\b|[{}$^_]", "", text)
    letters = re.sub(r"\\([A-Za-z])[a-z]*", r"\1", letters)  # A command is one sign.
    return sum(
        _WIDE if x in "MWmw" else _CAPITAL if x.isupper() else DIGIT if x.isdigit() else LETTER
        for x in letters
    )


def break_lines(pieces: Sequence[Piece], width: float) -> list[Piece]:
    """Fill lines of ``width`` with ``pieces``. One that goes on with a product begins with a cross.

    A bracket that is too long for a line does not open in the second half of one.
    """
    lines, (line, used) = [], pieces[0]
    for text, size in pieces[1:]:
        if used + size <= width and not (2 * used > width and text.startswith(LONG_BRACKET)):
            line += " " + text
            used += size
            continue
        lines.append((line, used))
        if text.startswith(_CONTINUATIONS) or line.endswith(r"\bigl("):
            line, used = text, size
        else:
            line, used = r"\times " + text.removeprefix(DOT), size + SIGN
    return [*lines, (line, used)]
