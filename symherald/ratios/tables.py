"""Closed forms as LaTeX tables, in the paper's notation. Widths are in points."""

import itertools
from collections.abc import Sequence
from fractions import Fraction

from flint import fmpz_mpoly

from ..codegen.latex import (
    BRACKET,
    DIGIT,
    FRACTION,
    SCRIPT_COMMA,
    SCRIPT_DIGIT,
    SCRIPT_SPACE,
    SIGN,
    THIN,
    Layout,
    Piece,
    Row,
    as_rows,
    break_lines,
    wrap,
)
from ..codegen.rendering import render
from ..progress import progress_bar
from .cases import Case
from .factors import Value, Variable
from .minors import ProbabilityForm, Product, probability_form
from .polynomial_terms import TermWriter, enclosed, followed, group, joined, radical, superscript
from .polynomials import LONG, ClosedForm, Coefficient, terms_of

# The relation, the indent and an equation number of four digits; or the gaps of the columns.
_MARGINS = {"equation": 64.0, "tabular": 30.0}
_ROWS = {"equation": 200, "tabular": 4}  # TeX holds an align in memory and cannot split a tabular.
_PREVIEW_FORMULAS, _PREVIEW_TERMS, _PREVIEW_WIDTH = 8, 16, 420.0
_PREVIEW_WHOLE = 200
_BAR, _STAR, _REAL_PART = 3.4, 4.6, 15.0


def tables(forms: Sequence[ClosedForm], layout: Layout) -> str:
    """A fragment, or a whole document, with a table for each closed form."""
    return wrap("\n".join(table(form, layout) for form in forms), layout, "Heralded states")


def table(form: ClosedForm, layout: Layout) -> str:
    """The body of one table."""
    case = form.case
    width = layout.line_width - _left_width(case) - _MARGINS[layout.style]
    writer = _CoefficientWriter(form, width)
    kind = "" if case.ratios else f"-m{case.outputs}"
    stem = f"{layout.label}{kind}:{'-'.join(map(str, case.pattern))}:"
    rows: list[Row] = []
    size = form.size
    with progress_bar("typesetting", size, "terms", show=None if size > LONG else False) as advance:
        for index in writer.indices():
            rows += writer.rows(index, stem)
            advance(len(form.coefficients[index].polynomial))
    if layout.probability:
        rows += _probability_rows(probability_form(case), width, stem)
    step = _ROWS[layout.style]
    comma = r",\allowbreak " if len(case.pattern) > 6 else ", "
    return render(
        f"latex/{layout.style}.tex.j2",
        layout.templates,
        pattern=comma.join(map(str, case.pattern)),
        outputs=case.outputs,
        ratios=case.ratios,
        fixed=writer.conditions(),
        vanishing=form.vanishing,
        blocks=[rows[start : start + step] for start in range(0, len(rows), step)],
        left_width=round(_left_width(case) / 10 + 0.1, 1),
    )


def aligned(form: ClosedForm, *, shorten: bool) -> str:
    """Mathematics without its delimiters. ``shorten`` keeps it to a size that renders at once."""
    writer = _CoefficientWriter(form, _PREVIEW_WIDTH)
    indices = writer.indices()
    if shorten and form.size > _PREVIEW_WHOLE:
        shown, most = indices[:_PREVIEW_FORMULAS], _PREVIEW_TERMS
        note = f"shortened: {len(indices):,} formulas, {form.size:,} terms in all"
    else:
        shown, most = indices, None
        note = "coefficients that vanish are left out" if form.vanishing else ""
    rows = [row for index in shown for row in writer.rows(index, most=most)]
    fixed = [condition.replace(r"\allowbreak ", "") for condition in writer.conditions()]
    return render("latex/notebook.tex.j2", None, rows=rows, fixed=fixed, note=note).strip()


def _left_width(case: Case) -> float:
    """The width of the widest left-hand side."""
    digits = len(str(case.photons)) * case.outputs
    commas = case.outputs - 1 if case.photons > 9 else 0
    return 4.4 + SCRIPT_SPACE + FRACTION + SCRIPT_DIGIT * digits + SCRIPT_COMMA * commas


class _CoefficientWriter:
    """Writes the coefficients of one closed form, with right-hand sides of ``width``."""

    def __init__(self, form: ClosedForm, width: float) -> None:
        self._form, self._width = form, width
        self._writer = TermWriter(form.case, form.variables, width)

    def indices(self) -> list[tuple[int, ...]]:
        """The coefficients worth printing: not zeros, nor c_nT/c_nT unless it is the only one."""
        indices = [index for index, c in self._form.coefficients.items() if c.rational]
        return (indices[1:] or indices) if self._form.case.ratios else indices

    def rows(self, index: tuple[int, ...], stem: str = "", most: int | None = None) -> list[Row]:
        """The formula for c_index, of at ``most`` so many terms. Its label begins with ``stem``."""
        case = self._form.case
        comma = "," if case.photons > 9 else ""
        left = f"c_{group(comma.join(map(str, index)))}"
        if case.ratios:
            left = rf"\frac{{{left}}}{{c_{group(str(case.photons))}}}"
        lines = _break(self._pieces(self._form.coefficients[index], most), self._width)
        label = f"{stem}c{'-'.join(map(str, index))}"
        return as_rows(left, lines, label, "=" if case.ratios else r"\propto")

    def conditions(self) -> list[str]:
        """What is fixed, as an equation for each value."""
        names: dict[Value, list[str]] = {}
        for variable, value in self._form.case.fixed.items():
            names.setdefault(value, []).append(self._writer.variable(variable)[0])
        return [
            " = ".join([*same, r" \allowbreak ".join(_break(self._writer.value(x), self._width))])
            for x, same in names.items()
        ]

    def _pieces(self, coefficient: Coefficient, most: int | None) -> list[Piece]:
        front = radical(coefficient.rational, coefficient.radicand, self._writer.width)
        count = len(coefficient.polynomial)
        pieces = self._writer.terms(itertools.islice(terms_of(coefficient.polynomial), most))
        if most is not None and count > most:
            pieces.append((rf"+ \cdots\ \text{{({count:,} terms)}}", 90.0))
        if not front:
            return pieces
        if count > 1:
            return followed(front, (r"\bigl(", BRACKET)) + followed(pieces, (r"\bigr)", BRACKET))
        return _times(front, pieces, self._writer.width)


def _times(number: list[Piece], term: list[Piece], width: float) -> list[Piece]:
    """A number times a single term, whose sign moves to the front."""
    text, size = term[0]
    if text.startswith("- "):
        number = enclosed(("-", SIGN), number)
        text, size = text.removeprefix("- "), size - SIGN
    if text == "1":
        return number
    if number[-1][1] + THIN + size > width:
        return [*number, (text, size), *term[1:]]
    return followed(number, (rf"\,{text}", THIN + size)) + term[1:]


def _probability_rows(form: ProbabilityForm, width: float, stem: str) -> list[Row]:
    """P, and the Δ and E in which it is stated."""
    case = form.case
    writer = _ProductWriter(form, width)
    last = group(str(case.photons))
    norm = rf"\sum_{{n=0}}^{last}\Bigl|\frac{{c_n}}{{c_{last}}}\Bigr|^2"
    probability = [
        *radical(Fraction(form.multinomial), 1, width),
        *writer.couplings([2 * n for n in case.pattern]),
        (r"\sqrt{\Delta}\,e^{-E/\Delta}", 48.0),
        (norm, 34.0 + _left_width(case)),
    ]
    return [
        *as_rows("P", _break(probability, width), stem + "P"),
        *as_rows(r"\Delta", _break(writer.sum(form.determinant), width), stem + "Delta"),
        *as_rows("E", _break(writer.sum(form.exponent), width), stem + "E"),
    ]


class _ProductWriter:
    """Writes the sums of products of minors that make Δ and E."""

    def __init__(self, form: ProbabilityForm, width: float) -> None:
        self._modes, self._width = form.case.detector_modes, width
        self._starred = [isinstance(x, Variable) and x.starred for x in form.variables]
        inside = width - _REAL_PART - BRACKET
        self._writer = TermWriter(form.case, form.variables, inside)
        self._conjugates = TermWriter(form.case, form.variables, inside, stars=False)

    def sum(self, products: list[Product]) -> list[Piece]:
        pieces: list[Piece] = []
        for product in products:
            front = radical(abs(product.weight), 1, self._writer.width)
            front += self.couplings(product.powers)
            minors = self._minors(product.first, product.second)
            sign = "- " if product.weight < 0 else "+ " if pieces else ""
            term = joined(front, self._writer.width) + joined(minors, self._width - SIGN)
            pieces += joined(enclosed((sign, SIGN), term or [("1", DIGIT)]), self._width)
        return pieces or [("0", DIGIT)]

    def couplings(self, powers: Sequence[int]) -> list[Piece]:
        """Π|κ_j|^powers_j."""
        pieces = []
        for mode, power in zip(self._modes, powers, strict=True):
            if power:
                kappa, width = self._writer.variable(Variable("kappa", (mode,)))
                above, more = superscript(power)
                pieces.append((f"|{kappa}|{above}", width + 2 * _BAR + more))
        return pieces

    def _minors(self, first: fmpz_mpoly, second: fmpz_mpoly) -> list[Piece]:
        """Re(first · second*). A polynomial in f* alone is conjugated by dropping its stars."""
        degrees = zip(self._starred, second.degrees(), strict=True)
        in_f_alone = all(starred or not degree for starred, degree in degrees)
        writer = self._conjugates if in_f_alone else self._writer
        if first == second:
            modulus = enclosed(("|", _BAR), writer.terms(terms_of(second)), ("|^2", _BAR + _STAR))
            return [] if first.is_one() else modulus
        pieces = [] if first.is_one() else self._factor(self._writer, first)
        if not in_f_alone:
            pieces += enclosed(("(", BRACKET), writer.terms(terms_of(second)), (")^*", 2 * _STAR))
        elif not second.is_one():
            pieces += self._factor(writer, second)
        opening = r"\operatorname{Re}\bigl[", _REAL_PART + BRACKET
        return enclosed(opening, pieces, (r"\bigr]", BRACKET))

    def _factor(self, writer: TermWriter, polynomial: fmpz_mpoly) -> list[Piece]:
        pieces = writer.terms(terms_of(polynomial))
        if len(polynomial) > 1:
            pieces = enclosed(("(", BRACKET), pieces, (")", BRACKET))
        return joined(pieces, writer.width)


def _break(pieces: list[Piece], width: float) -> list[str]:
    return [text for text, _ in break_lines(pieces, width)]
