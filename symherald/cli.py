"""The ``symherald`` command: parse, call, print."""

import argparse
import os
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import symherald as sh

from . import limits
from .codegen.latex import STYLES
from .codegen.sources import LANGUAGES, kernel_source
from .errors import invalid
from .files import check_destination, write_text
from .patterns import as_pattern

# For each target: its function, the options that it needs, and those that it may have.
_TARGETS = {
    "cat": ("cat", ("alpha",), ("parity",)),
    "gkp": ("gkp", (), ("delta", "db", "codeword")),
    "on": ("on", ("n",), ("a",)),
    "weak-cubic": ("weak_cubic", ("a",), ()),
    "noon": ("noon", ("n",), ()),
    "w": ("w", ("n",), ()),
    "fock": ("fock", ("amplitudes",), ()),
}
_SEARCH = ("modes", "photons", "min_fidelity", "max_squeezing_db", "seed", "starts", "time_budget")


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # So that "-1,2" is a value, to be judged as one, and not an unknown option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise sh.SymheraldError(f"{message}; see '{self.prog} --help'")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Returns 0, or 2 for an error of the user's, or 130 if interrupted."""
    try:
        options = vars(_parser().parse_args(arguments))
        run, output = options.pop("run"), options.pop("output")
        output = None if output == "-" else output
        if output is not None:
            check_destination(output)
        run(output, **{name: value for name, value in options.items() if value is not None})
    except sh.SymheraldError as error:
        print(f"symherald: error: {' '.join(str(error).split())}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # The reader, such as head, has had enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0


def _emit(text: str, output: str | None) -> None:
    if output is None:
        print(text, end="", flush=True)
    else:
        write_text(output, text)


def _table(output: str | None, patterns: list[str], **options: Any) -> None:
    options["standalone"] |= options["twocolumn"]
    _emit(sh.table(*patterns, **options), output)


def _appendix(output: str | None, **options: Any) -> None:
    _emit(sh.appendix(**options), output)


def _kernel(output: str | None, pattern: str, language: str, templates: str | None = None) -> None:
    _emit(kernel_source(as_pattern(pattern), language, templates), output)


def _design(
    output: str | None,
    target: str,
    pattern: str | None = None,
    latex: str | None = None,
    **options: Any,
) -> None:
    search = {name: options.pop(name) for name in _SEARCH if name in options}
    function, needed, allowed = _TARGETS[target]
    if not set(needed) <= set(options) <= {*needed, *allowed}:
        usage = " ".join(
            [*(f"--{name} …" for name in needed), *(f"[--{name} …]" for name in allowed)]
        )
        raise invalid(f"the options of {target}", f"be {usage}", sorted(options), "correct them")
    if latex is not None:
        check_destination(latex)
    result = sh.design(getattr(sh.targets, function)(**options), pattern, **search)
    if output is not None:
        result.save(output)
    if latex is not None:
        write_text(latex, result.latex())
    encoding = sys.stdout.encoding or "utf-8"
    print(f"{result}\n{result.circuit}".encode(encoding, "replace").decode(encoding))


def number(text: str) -> complex:
    """A number such as 2, 0.5j or 1+2i. argparse names this function in its errors."""
    return complex(re.sub("i$", "j", text.strip()))


def numbers(text: str) -> list[complex]:
    """Numbers parted by commas or spaces."""
    return [number(part) for part in re.split(r"\s*,\s*|\s+", text.strip("[]() "))]


def _parser() -> _Parser:
    parser = _Parser(prog="symherald", description="Closed forms and circuits for heralded states.")
    parser.add_argument("--version", action="version", version=f"symherald {sh.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(run: Callable[..., None], summary: str, output: str) -> Callable[..., Any]:
        child = commands.add_parser(run.__name__[1:], help=summary, description=summary)
        child.set_defaults(run=run)
        child.add_argument("-o", "--output", metavar="FILE", help=output)
        if run is not _design:
            child.add_argument("--templates", metavar="FOLDER", help="your own Jinja2 templates")
        if run in (_table, _appendix):
            child.add_argument("--style", choices=STYLES, help="default: equation")
            child.add_argument("--twocolumn", action="store_true", help="a whole REVTeX document")
        return child.add_argument

    to_file = "write here instead of to standard output"
    add = command(_table, "LaTeX tables of the coefficients of patterns", to_file)
    add("patterns", nargs="*", metavar="PATTERN", help="photon counts, such as 2,1")
    add("--detectors", type=int, metavar="K", help="with --photons: every pattern on K detectors")
    add("--photons", type=int, metavar="N", help="the photons in each of those patterns")
    add("--outputs", type=int, metavar="M", help="output modes (default: 1)")
    add("--standalone", action="store_true", help="a whole document instead of a fragment")
    add("--title", help="the document's title, as plain text")
    add("--label", metavar="PREFIX", help="how equation labels begin (default: eq:herald)")
    add("--width", type=float, metavar="POINTS", help="line width (default: a REVTeX column)")
    add("--max-terms", type=int, metavar="N", help=f"default: {limits.TERMS:,}")

    command(_appendix, "a LaTeX document with every table of the paper", to_file)

    add = command(_kernel, "standalone source code that evaluates the ratios", to_file)
    add("pattern", metavar="PATTERN", help="photon counts, such as 5,7")
    add("--language", choices=list(LANGUAGES), default="numpy", help="default: numpy")

    _design_options(
        command(_design, "the best circuit for a target state", "save the design as JSON")
    )
    return parser


def _design_options(add: Callable[..., Any]) -> None:
    add("target", choices=list(_TARGETS))
    add("--alpha", type=number, help="cat: the amplitude")
    add("--parity", choices=("even", "odd"), help="cat (default: even)")
    add("--delta", type=float, help="gkp: the width of its peaks")
    add("--db", type=float, help="gkp: that width in decibels")
    add("--codeword", type=int, choices=(0, 1), help="gkp (default: 0)")
    add("--n", type=int, help="on, noon: photons; w: modes")
    add("--a", type=number, help="on: the amplitude of |n>; weak-cubic: the strength")
    add("--amplitudes", type=numbers, metavar="C0,C1,...", help="fock: such as 1,0,0.5j")
    add("--pattern", help="photon counts, such as 2,2")
    add("--modes", type=int, help="with --photons: try every pattern; outputs count too")
    add("--photons", type=int, help="the photons in each of those patterns")
    add("--min-fidelity", type=float, metavar="F", help="default: the highest found")
    add("--max-squeezing-db", type=float, metavar="DB", help="the cap on each input squeezer")
    add("--seed", type=int, help="default: 0")
    add("--starts", type=int, help="starts a pattern (default: by its size)")
    add("--time-budget", type=float, metavar="SECONDS", help="then give the best so far")
    add("--latex", metavar="FILE", help="also write the design as a LaTeX table")
