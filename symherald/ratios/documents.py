"""LaTeX for several patterns at once: tables, and the paper's appendix."""

import itertools
import math

from .. import limits
from ..arguments import choice, integer
from ..codegen import latex
from ..codegen.rendering import render
from ..errors import SymheraldError, invalid
from ..files import PathLike
from ..patterns import Pattern, PatternLike, as_pattern, compositions
from . import mathematica, tables
from .cases import Case, FixedLike
from .minors import admit_probability
from .polynomials import admit_terms, closed_form

LANGUAGES = ("latex", "mathematica")

# By outputs: Eqs. (71)–(74) of the paper and its Appendix B, and then its Appendices C to E.
_PAPER: dict[int, list[Pattern]] = {
    1: [
        *((n,) for n in range(1, 5)),
        *(pattern for n in range(1, 6) for pattern in compositions(n, 2)),
    ],
    2: [(1, 1), (1, 2), (2, 1), (1, 1, 1), (1, 1, 2), (1, 1, 1, 1)],
}
_WORDS = ("no", "one", "two", "three", "four", "five", "six")


def table(
    *patterns: PatternLike,
    detectors: int | None = None,
    photons: int | None = None,
    outputs: int = 1,
    fixed: FixedLike | None = None,
    probability: bool = False,
    language: str = "latex",
    style: str = "equation",
    standalone: bool = False,
    twocolumn: bool = False,
    width: float | None = None,
    label: str = "eq:herald",
    title: str | None = None,
    templates: PathLike | None = None,
    max_terms: int = limits.TERMS,
) -> str:
    r"""LaTeX tables of ``patterns``, and of every pattern of ``photons`` in ``detectors``.

    One output gives the ratios of `derive`; more give the coefficients of `derive_multimode`.
    ``fixed`` is as for `derive`, and each pattern takes those of its keys that it has.
    ``probability`` adds P in κ, μ and f. The ``language`` "mathematica" gives definitions for that
    program instead, to which the options of layout do not apply.

    ``style`` is "equation" or "tabular". The result is a fragment that needs amsmath and fits a
    REVTeX column, or lines of ``width`` points. ``standalone`` makes it a whole document with
    the plain-text ``title``, in REVTeX if ``twocolumn``. Labels begin with ``label``. Templates
    in the folder ``templates`` take the place of the built-in ones.

    >>> r"\frac{c_0}{c_2} &= \frac{1}{\sqrt{2}}\bigl( \mu_2^2 + f_{22}^*\bigr)" in table("2")
    True
    """
    layout = latex.Layout(style, standalone, twocolumn, width, label, title, templates, probability)
    for_mathematica = choice("language", language, LANGUAGES) == "mathematica"
    if for_mathematica and layout != latex.Layout(templates=templates, probability=probability):
        rule = "be 'latex' for style, standalone, twocolumn, width, label or title"
        raise invalid("language", rule, language, "leave those out")
    wanted = [as_pattern(pattern) for pattern in patterns] + _every_pattern(detectors, photons)
    if not wanted:
        raise SymheraldError("no pattern was given; name one such as 2,1, or detectors and photons")
    outputs = integer("outputs", outputs, 1, limits.MODES)
    widest = Case(max(wanted, key=len), outputs, ratios=outputs == 1).fixing(fixed)
    cases = [widest.for_pattern(pattern) for pattern in dict.fromkeys(wanted)]
    sizes, total = [], 0
    for case in cases:
        sizes.append(admit_terms(case, max_terms))
        total += sizes[-1] + (admit_probability(case, max_terms) if probability else 0)
        if total > max_terms:
            raise SymheraldError(
                f"these tables together have more than max_terms={max_terms:,} terms; ask for "
                "fewer patterns, get numbers from kernel(pattern), or raise max_terms"
            )
    forms = list(map(closed_form, cases, sizes))
    if for_mathematica:
        return mathematica.definitions(forms, probability=probability, templates=templates)
    return tables.tables(forms, layout)


def appendix(
    *, style: str = "equation", twocolumn: bool = False, templates: PathLike | None = None
) -> str:
    """A LaTeX document with every table of Su, Myers and Sabapathy, derived afresh.

    The options are those of `table`.
    """
    layout = latex.Layout(style, standalone=True, twocolumn=twocolumn, templates=templates)

    def one_table(pattern: Pattern, outputs: int) -> str:
        case = Case(pattern, outputs, ratios=outputs == 1)
        return tables.table(closed_form(case, admit_terms(case, limits.TERMS)), layout)

    sections = []
    for outputs, patterns in _PAPER.items():
        for detectors, same_modes in itertools.groupby(patterns, len):
            groups = [
                {"photons": _counted(n, "photon"), "tables": [one_table(p, outputs) for p in same]}
                for n, same in itertools.groupby(same_modes, sum)
            ]
            modes = _WORDS[outputs + detectors]
            sections.append(
                {"modes": modes, "outputs": _counted(outputs, "output"), "groups": groups}
            )
    body = render("latex/appendix.tex.j2", templates, sections=sections)
    return latex.wrap(body, layout, "Fock coefficients of heralded Gaussian states")


def _counted(number: int, noun: str) -> str:
    return f"{_WORDS[number]} {noun}" if number == 1 else f"{_WORDS[number]} {noun}s"


def _every_pattern(detectors: int | None, photons: int | None) -> list[Pattern]:
    if detectors is None and photons is None:
        return []
    detectors = integer("detectors", detectors, 1, limits.DETECTORS)
    photons = integer("photons", photons, 0, limits.PHOTONS)
    if math.comb(photons + detectors - 1, photons) > limits.TABLES:
        rule = f"give at most {limits.TABLES:,} patterns"
        raise invalid("detectors and photons", rule, (detectors, photons), "list those you need")
    return list(compositions(photons, detectors))
