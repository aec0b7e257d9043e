"""The layout of LaTeX fragments and documents."""

from dataclasses import dataclass
from typing import NamedTuple

from ..arguments import choice, real
from ..errors import invalid
from ..files import PathLike
from .rendering import render
from .text import escape, label_prefix

STYLES = ("equation", "tabular")
_COLUMN, _PAGE = 246.0, 469.0  # A REVTeX column, and the text of our one-column documents.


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
        label_prefix(self.label)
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
