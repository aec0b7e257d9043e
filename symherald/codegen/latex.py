"""Closed forms as LaTeX fragments and documents."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..arguments import choice, real
from ..errors import invalid
from ..files import PathLike
from ..progress import progress_bar
from ..symbolic.polynomials import LONG, ClosedForm
from .formulas import Formula, Typesetter
from .rendering import render
from .text import escape, label_prefix

STYLES = ("equation", "tabular")
_COLUMN, _PAGE = 246.0, 469.0  # A REVTeX column, and the text of our one-column documents.
_MARGINS = {"equation": 28.0, "tabular": 30.0}  # The relation and indent, or the column gaps.
_NUMBER = 36.0  # An equation number of up to four digits, with its gap.
_ROWS = {"equation": 200, "tabular": 4}  # TeX holds an align in memory and cannot split a tabular.
_PREVIEW_FORMULAS, _PREVIEW_TERMS, _PREVIEW_WIDTH = 8, 16, 420.0
_PREVIEW_WHOLE = 200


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


def tables(forms: Sequence[ClosedForm], layout: Layout) -> str:
    """A fragment, or a whole document, with a table for each closed form."""
    return wrap("\n".join(table(form, layout) for form in forms), layout, "Heralded states")


def wrap(body: str, layout: Layout, title: str) -> str:
    """``body`` as a fragment that names its packages, or inside a whole document."""
    return render(
        "latex/document.tex.j2" if layout.standalone else "latex/fragment.tex.j2",
        layout.templates,
        body=body,
        twocolumn=layout.twocolumn,
        title=escape(layout.title or title),
    )


def table(form: ClosedForm, layout: Layout) -> str:
    """The body of one table."""
    typesetter = Typesetter(form)
    margin = _MARGINS[layout.style] + _NUMBER * (layout.style == "equation")
    width = layout.line_width - typesetter.left_width - margin
    kind = "" if form.ratios else f"-m{form.outputs}"
    stem = f"{layout.label}{kind}:{'-'.join(map(str, form.pattern))}"
    rows: list[Row] = []
    size = form.size
    with progress_bar("typesetting", size, "terms", show=None if size > LONG else False) as advance:
        for index in typesetter.indices():
            rows += _rows(typesetter.formula(index, width), f"{stem}:c{'-'.join(map(str, index))}")
            advance(len(form.coefficients[index].polynomial))
    step = _ROWS[layout.style]
    return render(
        f"latex/{layout.style}.tex.j2",
        layout.templates,
        pattern=r",\allowbreak ".join(map(str, form.pattern))
        if len(form.pattern) > 6
        else ", ".join(map(str, form.pattern)),
        outputs=form.outputs,
        ratios=form.ratios,
        blocks=[rows[start : start + step] for start in range(0, len(rows), step)],
        left_width=round(typesetter.left_width / 10 + 0.1, 1),
    )


def _rows(formula: Formula, label: str) -> list[Row]:
    blanks = [""] * (len(formula.lines) - 1)
    relations = [formula.relation] * len(formula.lines)
    columns = [formula.left, *blanks], relations, formula.lines, [*blanks, label]
    return list(map(Row._make, zip(*columns, strict=True)))


def preview(form: ClosedForm) -> str:
    """Display mathematics for a notebook, shortened to a size that renders at once."""
    typesetter = Typesetter(form)
    indices = typesetter.indices()
    rows: list[Row] = []
    whole = form.size <= _PREVIEW_WHOLE
    for index in indices if whole else indices[:_PREVIEW_FORMULAS]:
        rows += _rows(
            typesetter.formula(index, _PREVIEW_WIDTH, None if whole else _PREVIEW_TERMS), ""
        )
    note = "" if whole else f"shortened: {len(indices):,} formulas, {form.size:,} terms in all"
    return render("latex/notebook.tex.j2", None, rows=rows, note=note).strip()
