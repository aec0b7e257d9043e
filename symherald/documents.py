"""LaTeX for several patterns at once: tables, and the paper's appendix."""

import itertools
import math
from collections.abc import Iterable
from typing import Any

from . import limits
from .arguments import integer
from .codegen import latex
from .codegen.rendering import render
from .errors import SymheraldError, invalid
from .files import PathLike
from .patterns import Pattern, PatternLike, as_pattern, compositions
from .symbolic.counting import admit
from .symbolic.polynomials import ClosedForm, multimode_form, ratio_form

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
    ``style`` is "equation" or "tabular". The result is a fragment that needs amsmath and fits a
    REVTeX column, or lines of ``width`` points. ``standalone`` makes it a whole document with
    the plain-text ``title``, in REVTeX if ``twocolumn``. Labels begin with ``label``. Templates
    in the folder ``templates`` take the place of the built-in ones.

    >>> r"\frac{c_0}{c_2} &= \frac{1}{\sqrt{2}}\bigl( \mu_2^2 + f_{22}^*\bigr)" in table("2")
    True
    """
    layout = latex.Layout(style, standalone, twocolumn, width, label, title, templates)
    wanted = [as_pattern(pattern) for pattern in patterns] + _every_pattern(detectors, photons)
    if not wanted:
        raise SymheraldError("no pattern was given; name one such as 2,1, or detectors and photons")
    outputs = integer("outputs", outputs, 1, limits.MODES)
    return latex.tables(_forms(dict.fromkeys(wanted), outputs, max_terms), layout)


def appendix(
    *, style: str = "equation", twocolumn: bool = False, templates: PathLike | None = None
) -> str:
    """A LaTeX document with every table of Su, Myers and Sabapathy, derived afresh.

    The options are those of `table`.
    """
    layout = latex.Layout(style, standalone=True, twocolumn=twocolumn, templates=templates)
    sections = []
    for outputs, patterns in _PAPER.items():
        forms = _forms(patterns, outputs, limits.TERMS)
        for count, same_modes in itertools.groupby(forms, lambda form: len(form.pattern)):
            groups: list[dict[str, Any]] = [
                {"photons": _counted(n, "photon"), "tables": [latex.table(f, layout) for f in same]}
                for n, same in itertools.groupby(same_modes, lambda form: sum(form.pattern))
            ]
            modes = _WORDS[outputs + count]
            sections.append(
                {"modes": modes, "outputs": _counted(outputs, "output"), "groups": groups}
            )
    body = render("latex/appendix.tex.j2", templates, sections=sections)
    return latex.wrap(body, layout, "Fock coefficients of heralded Gaussian states")


def _counted(number: int, noun: str) -> str:
    return f"{_WORDS[number]} {noun}{'s' * (number != 1)}"


def _every_pattern(detectors: int | None, photons: int | None) -> list[Pattern]:
    if detectors is None and photons is None:
        return []
    detectors = integer("detectors", detectors, 1, limits.DETECTORS)
    photons = integer("photons", photons, 0, limits.PHOTONS)
    if math.comb(photons + detectors - 1, photons) > limits.TABLES:
        rule = f"give at most {limits.TABLES:,} patterns"
        raise invalid("detectors and photons", rule, (detectors, photons), "list those you need")
    return list(compositions(photons, detectors))


def _forms(patterns: Iterable[Pattern], outputs: int, max_terms: int) -> list[ClosedForm]:
    sizes: dict[Pattern, int] = {}
    for pattern in patterns:
        sizes[pattern] = admit(pattern, outputs, max_terms)
        if sum(sizes.values()) > max_terms:
            raise SymheraldError(
                f"these tables together have more than max_terms={max_terms:,} terms; ask for "
                "fewer patterns, get numbers from kernel(pattern), or raise max_terms"
            )
    return [
        ratio_form(pattern, terms) if outputs == 1 else multimode_form(pattern, outputs, terms)
        for pattern, terms in sizes.items()
    ]
