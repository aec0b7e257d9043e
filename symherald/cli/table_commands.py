"""The commands that write closed forms: table, appendix and kernel."""

from typing import Any

import symherald as sh

from .. import limits
from ..arguments import integer
from ..codegen.latex import STYLES
from ..errors import invalid
from ..patterns import as_pattern
from ..ratios import documents
from ..ratios.algebra.cases import Case
from ..ratios.export.sources import LANGUAGES, kernel_source
from .commands import AddArgument, Commands, add_command, emit


def _table(output: str | None, patterns: list[str], fix: list[str], **options: Any) -> None:
    options["standalone"] |= options["twocolumn"]
    emit(sh.table(*patterns, fixed=_fixed(fix), **options), output)


def _appendix(output: str | None, **options: Any) -> None:
    emit(sh.appendix(**options), output)


def _kernel(
    output: str | None,
    pattern: str,
    language: str,
    outputs: int,
    fix: list[str],
    templates: str | None = None,
) -> None:
    outputs = integer("outputs", outputs, 1, limits.MODES)
    case = Case(as_pattern(pattern), outputs, ratios=outputs == 1).fixing(_fixed(fix))
    emit(kernel_source(case, language, templates), output)


def _fixed(options: list[str]) -> dict[str, str]:
    """Read each --fix NAME=VALUE; commas may part several."""
    fixed: dict[str, str] = {}
    for equation in (part for option in options for part in option.split(",")):
        name, _, value = (text.strip() for text in equation.partition("="))
        if not name or not value:
            raise invalid("--fix", "be NAME=VALUE", equation, "write it as --fix mu=0")
        if fixed.setdefault(name, value) != value:
            raise invalid("--fix", "give each name one value", equation, "drop one of them")
    return fixed


def _add_case(add: AddArgument) -> None:
    add("--outputs", type=int, default=1, metavar="M", help="output modes (default: 1)")
    summary = "a special case, such as mu=0 or f_3_3=f_2_2; may be repeated"
    add("--fix", action="append", default=[], metavar="NAME=VALUE", help=summary)


def _add_templates(add: AddArgument) -> None:
    add("--templates", metavar="FOLDER", help="your own Jinja2 templates")


def _add_layout(add: AddArgument) -> None:
    _add_templates(add)
    add("--style", choices=STYLES, help="default: equation")
    add("--twocolumn", action="store_true", help="a whole REVTeX document")


def register(commands: Commands) -> None:
    """Add these commands to the parser."""
    add = add_command(commands, "table", _table, "LaTeX tables of the coefficients of patterns")
    _add_layout(add)
    add("patterns", nargs="*", metavar="PATTERN", help="photon counts, such as 2,1")
    add("--detectors", type=int, metavar="K", help="with --photons: every pattern on K detectors")
    add("--photons", type=int, metavar="N", help="the photons in each of those patterns")
    _add_case(add)
    add("--probability", action="store_true", help="add the probability in kappa, mu and f")
    add("--language", choices=documents.LANGUAGES, help="default: latex")
    add("--standalone", action="store_true", help="a whole document instead of a fragment")
    add("--title", help="the document's title, as plain text")
    add("--label", metavar="PREFIX", help="how equation labels begin (default: eq:herald)")
    add("--width", type=float, metavar="POINTS", help="line width (default: a REVTeX column)")
    add("--max-terms", type=int, metavar="N", help=f"default: {limits.TERMS:,}")

    summary = "a LaTeX document with every table of the paper"
    _add_layout(add_command(commands, "appendix", _appendix, summary))

    add = add_command(
        commands, "kernel", _kernel, "standalone source code that evaluates the coefficients"
    )
    _add_templates(add)
    add("pattern", metavar="PATTERN", help="photon counts, such as 5,7")
    _add_case(add)
    add("--language", choices=list(LANGUAGES), default="numpy", help="default: numpy")
