"""The commands that write closed forms: table, appendix and kernel."""

from typing import Any

import symherald as sh

from .. import limits
from ..codegen.latex import STYLES
from ..codegen.sources import LANGUAGES, kernel_source
from ..patterns import as_pattern
from .commands import AddArgument, Commands, add_command, emit


def _table(output: str | None, patterns: list[str], **options: Any) -> None:
    options["standalone"] |= options["twocolumn"]
    emit(sh.table(*patterns, **options), output)


def _appendix(output: str | None, **options: Any) -> None:
    emit(sh.appendix(**options), output)


def _kernel(output: str | None, pattern: str, language: str, templates: str | None = None) -> None:
    emit(kernel_source(as_pattern(pattern), language, templates), output)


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
    add("--outputs", type=int, metavar="M", help="output modes (default: 1)")
    add("--standalone", action="store_true", help="a whole document instead of a fragment")
    add("--title", help="the document's title, as plain text")
    add("--label", metavar="PREFIX", help="how equation labels begin (default: eq:herald)")
    add("--width", type=float, metavar="POINTS", help="line width (default: a REVTeX column)")
    add("--max-terms", type=int, metavar="N", help=f"default: {limits.TERMS:,}")

    summary = "a LaTeX document with every table of the paper"
    _add_layout(add_command(commands, "appendix", _appendix, summary))

    add = add_command(
        commands, "kernel", _kernel, "standalone source code that evaluates the ratios"
    )
    _add_templates(add)
    add("pattern", metavar="PATTERN", help="photon counts, such as 5,7")
    add("--language", choices=list(LANGUAGES), default="numpy", help="default: numpy")
