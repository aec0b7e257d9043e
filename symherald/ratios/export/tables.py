"""Closed forms as LaTeX tables."""

from collections.abc import Sequence

from ...codegen.latex import Layout, Row, wrap
from ...codegen.rendering import render
from ...progress import progress_bar
from ..algebra.minors import probability_form
from ..algebra.polynomials import LONG, ClosedForm
from .coefficient_lines import Formula, Typesetter, left_width, probability_formulas

# The relation, the indent and an equation number of four digits; or the gaps of the columns.
_MARGINS = {"equation": 64.0, "tabular": 30.0}
_ROWS = {"equation": 200, "tabular": 4}  # TeX holds an align in memory and cannot split a tabular.
_PREVIEW_FORMULAS, _PREVIEW_TERMS, _PREVIEW_WIDTH = 8, 16, 420.0
_PREVIEW_WHOLE = 200


def tables(forms: Sequence[ClosedForm], layout: Layout) -> str:
    """A fragment, or a whole document, with a table for each closed form."""
    return wrap("\n".join(table(form, layout) for form in forms), layout, "Heralded states")


def table(form: ClosedForm, layout: Layout) -> str:
    """The body of one table."""
    case = form.case
    width = layout.line_width - left_width(case) - _MARGINS[layout.style]
    typesetter = Typesetter(form, width)
    kind = "" if case.ratios else f"-m{case.outputs}"
    stem = f"{layout.label}{kind}:{'-'.join(map(str, case.pattern))}:"
    rows: list[Row] = []
    size = form.size
    with progress_bar("typesetting", size, "terms", show=None if size > LONG else False) as advance:
        for index in typesetter.indices():
            rows += _rows(typesetter.formula(index), stem)
            advance(len(form.coefficients[index].polynomial))
    if layout.probability:
        for formula in probability_formulas(probability_form(case), width):
            rows += _rows(formula, stem)
    step = _ROWS[layout.style]
    comma = r",\allowbreak " if len(case.pattern) > 6 else ", "
    return render(
        f"latex/{layout.style}.tex.j2",
        layout.templates,
        pattern=comma.join(map(str, case.pattern)),
        outputs=case.outputs,
        ratios=case.ratios,
        fixed=typesetter.conditions(),
        vanishing=form.vanishing,
        blocks=[rows[start : start + step] for start in range(0, len(rows), step)],
        left_width=round(left_width(case) / 10 + 0.1, 1),
    )


def _rows(formula: Formula, stem: str = "") -> list[Row]:
    blanks = [""] * (len(formula.lines) - 1)
    relations = [formula.relation] * len(formula.lines)
    lefts, labels = [formula.left, *blanks], [*blanks, stem + formula.name]
    return list(map(Row, lefts, relations, formula.lines, labels))


def aligned(form: ClosedForm, *, shorten: bool) -> str:
    """Mathematics without its delimiters. ``shorten`` keeps it to a size that renders at once."""
    typesetter = Typesetter(form, _PREVIEW_WIDTH)
    indices = typesetter.indices()
    if shorten and form.size > _PREVIEW_WHOLE:
        formulas = [typesetter.formula(i, _PREVIEW_TERMS) for i in indices[:_PREVIEW_FORMULAS]]
        note = f"shortened: {len(indices):,} formulas, {form.size:,} terms in all"
    else:
        formulas = [typesetter.formula(index) for index in indices]
        note = "coefficients that vanish are left out" if form.vanishing else ""
    rows = [row for formula in formulas for row in _rows(formula)]
    fixed = [condition.replace(r"\allowbreak ", "") for condition in typesetter.conditions()]
    return render("latex/notebook.tex.j2", None, rows=rows, fixed=fixed, note=note).strip()
