"""The commands and their options: table, appendix, kernel, design and show."""

from __future__ import annotations

import argparse
import inspect
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn

import symherald as sh

from .. import limits
from ..arguments import integer
from ..codegen.latex import STYLES
from ..errors import SymheraldError, invalid
from ..files import check_destination, write_text
from ..patterns import as_pattern
from ..ratios import documents
from ..ratios.cases import Case
from ..ratios.sources import LANGUAGES, kernel_source
from . import streams

if TYPE_CHECKING:
    from ..measurements.detect import Counts, Detector
    from ..measurements.figures import Figure
    from ..measurements.targets import Target

AddArgument = Callable[..., argparse.Action]

# Each is named as its function is, with hyphens, and has that function's arguments as options.
_TARGETS = (
    *("cat", "gkp", "qunaught", "binomial", "cubic-phase"),
    *("on", "weak-cubic", "noon", "w", "fock"),
)
_FIGURES = ("effective-squeezing", "cubic-squeezing", "negative-wigner")


class Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, **options)
        # So that "-1,2" is a value, to be judged as one, and not an unknown option.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        raise SymheraldError(f"{message}; see '{self.prog} --help'")

    def _print_message(self, message: str, file: object = None) -> None:
        streams.write(message)  # argparse would hide a failure to write the help.


def parser() -> Parser:
    """Its result has ``run``, which takes ``output`` and then the other options by name."""
    whole = Parser(prog="symherald", description="Closed forms and circuits for heralded states.")
    whole.add_argument("--version", action="version", version=f"symherald {sh.__version__}")
    commands = whole.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Callable[..., None], summary: str, output: str = "") -> AddArgument:
        child = commands.add_parser(name, help=summary, description=summary)
        child.set_defaults(run=run)
        output = output or "write here instead of to standard output"
        child.add_argument("-o", "--output", metavar="FILE", help=output)
        return child.add_argument

    add = command("table", _table, "LaTeX tables of the coefficients of patterns")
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
    _add_layout(command("appendix", _appendix, summary))

    add = command("kernel", _kernel, "standalone source code that evaluates the coefficients")
    _add_templates(add)
    add("pattern", metavar="PATTERN", help="photon counts, such as 5,7")
    _add_case(add)
    add("--language", choices=list(LANGUAGES), default="numpy", help="default: numpy")

    summary = "the best circuit for a target state or a figure of merit"
    add = command("design", _design, summary, "save the design as JSON")
    _add_aims(add)
    _add_search(add)
    add("--latex", metavar="FILE", help="also write the design as a LaTeX table")

    add = command("show", _show, "check a saved design or factory, and print it")
    add("file", metavar="FILE", help="a design or a factory in JSON")
    add("--latex", action="store_true", help="print it as a LaTeX table")
    add("--standalone", action="store_true", help="print that table as a whole document")
    add("--tolerances", action="store_true", help="add what each setting's error would change")
    return whole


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


def _add_aims(add: AddArgument) -> None:
    add("target", choices=[*_TARGETS, *_FIGURES])
    add("--alpha", type=number, help="cat: the amplitude")
    add("--parity", type=label, help="cat: even (the default), odd, or photons modulo the legs")
    add("--phase", type=float, help="cat: the phase from one leg to the next")
    add("--legs", type=int, help="cat (default: 2)")
    add("--delta", type=float, help="gkp, qunaught: the width of the peaks")
    add("--db", type=float, help="gkp, qunaught: that width in decibels; cubic-phase: squeezing")
    add("--codeword", type=label, help="gkp, binomial: 0 (the default), 1, + or +i")
    add("--N", type=int, help="binomial: the order")
    add("--S", type=int, help="binomial: the spacing")
    add("--gamma", type=float, help="cubic-phase: the strength")
    add("--n", type=int, help="on, noon: photons; w: modes")
    add("--a", type=number, help="on: the amplitude of |n>; weak-cubic: the strength")
    add("--amplitudes", type=numbers, metavar="C0,C1,...", help="fock: such as 1,0,0.5j")
    add("--rotate", action="store_true", help="any target: allow each pattern its own rotation")
    add("--grid", choices=("qunaught", "qubit"), help="effective-squeezing (default: qunaught)")
    add("--z", type=float, help="cubic-squeezing: the z of p - z q^2")
    add("--q", type=float, help="negative-wigner: where (default: 0)")
    add("--p", type=float, help="negative-wigner: where (default: 0)")


def _add_search(add: AddArgument) -> None:
    add("--pattern", help="counts such as 2,2; also click, 2+ (at least 2), 3/8 and 3+/8 (of 8)")
    add("--modes", type=int, help="with --photons: try every pattern; outputs count too")
    add("--photons", type=int, help="the photons in each of those patterns")
    add("--accept", nargs="+", action="extend", metavar="PATTERN", help="count each of these")
    add("--within", metavar="BOUNDS", help="count every pattern up to these that meets the demand")
    add("--efficiency", type=float, help="of each detector in --pattern or --accept")
    add("--dark", type=float, help="the mean dark counts of each of them")
    add("--transmission", type=shares, metavar="T", help="one number, or one for each mode")
    add("--min-fidelity", type=float, metavar="F", help="default without loss: the highest found")
    add("--min-quality", type=float, metavar="Q", help="hold this, and maximise the probability")
    add("--min-probability", type=float, metavar="P", help="hold this, and maximise the quality")
    add("--max-squeezing-db", type=float, metavar="DB", help="the cap on each input squeezer")
    add("--seed", type=int, help="default: 0")
    add("--starts", type=int, help="starts a pattern (default: by its size)")
    add("--time-budget", type=float, metavar="SECONDS", help="then give the best so far")


def _table(output: str | None, patterns: list[str], fix: list[str], **options: Any) -> None:
    options["standalone"] |= options["twocolumn"]
    streams.write(sh.table(*patterns, fixed=_fixed(fix), **options), output)


def _appendix(output: str | None, **options: Any) -> None:
    streams.write(sh.appendix(**options), output)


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
    streams.write(kernel_source(case, language, templates), output)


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


def _design(
    output: str | None,
    target: str,
    pattern: str | None = None,
    accept: list[str] | None = None,
    rotate: bool = False,
    latex: str | None = None,
    **options: Any,
) -> None:
    flaws = {name: options.pop(name) for name in list(options) if name in ("efficiency", "dark")}
    of_aim = set(options) - set(inspect.signature(sh.design).parameters)
    aim = _aim(target, rotate, {name: options.pop(name) for name in of_aim})
    if flaws and pattern is None and accept is None:
        rule = "come with --pattern or --accept"
        raise invalid("--efficiency and --dark", rule, flaws, "give losses as --transmission")
    if pattern is not None:
        options["pattern"] = _counts(pattern, flaws)
    if accept is not None:
        options["accept"] = [_counts(each, flaws) for text in accept for each in text.split(";")]
    if latex is not None:
        check_destination(latex)
    result = sh.design(aim, **options)
    if output is not None:
        result.save(output)
    if latex is not None:
        write_text(latex, result.latex())
    streams.write(_text(result))


def _show(output: str | None, file: str, latex: bool, standalone: bool, tolerances: bool) -> None:
    saved = sh.load(file)
    if not tolerances:
        streams.write(
            saved.latex(standalone=standalone) if latex or standalone else _text(saved), output
        )
    elif latex or standalone:
        raise invalid("--tolerances", "be printed as text", "LaTeX", "leave one option out")
    elif not isinstance(saved, sh.Design):
        raise invalid("--tolerances", "come with a design", "a factory", "leave it out")
    else:
        streams.write(f"{_text(saved)}{saved.tolerances()}\n", output)


def _text(saved: sh.Design | sh.Factory) -> str:
    if isinstance(saved, sh.Design) and saved.experiment is None:
        return f"{saved}\n{saved.circuit}\n"
    return f"{saved}\n"


def _aim(name: str, rotate: bool, options: dict[str, Any]) -> Target | Figure:
    make = getattr(sh.figures if name in _FIGURES else sh.targets, name.replace("-", "_"))
    arguments = [x for x in inspect.signature(make).parameters.values() if x.name != "name"]
    needed = {x.name for x in arguments if x.default is x.empty}
    if not needed <= set(options) <= {x.name for x in arguments}:
        usage = " ".join(
            f"--{x.name} …" if x.name in needed else f"[--{x.name} …]" for x in arguments
        )
        raise invalid(f"the options of {name}", f"be {usage}", sorted(options), "correct them")
    if rotate and name in _FIGURES:
        raise invalid("--rotate", "come with a target", name, "leave it out")
    return sh.figures.fidelity(make(**options), rotate=True) if rotate else make(**options)


def _counts(text: str, flaws: dict[str, float]) -> Counts:
    """Plain counts stay text, which `design` reads as it does any pattern."""
    if not flaws and not re.search("click|[+/]", text):
        return text
    return tuple(_detector(word, flaws) for word in _words(text))


def _detector(word: str, flaws: dict[str, float]) -> Detector:
    if word == "click":
        return sh.detect.click(**flaws)
    match = re.fullmatch(r"(\d{1,9})(\+?)(?:/(\d{1,9}))?", word)
    if match is None:
        rule = "be like 2, 2+, click, 3/8 or 3+/8"
        raise invalid("each result", rule, word, "part them with commas")
    count, or_more, array = int(match[1]), match[2], match[3]
    if array is not None:
        return (sh.detect.at_least if or_more else sh.detect.clicks)(count, of=int(array), **flaws)
    return (sh.detect.at_least if or_more else sh.detect.photons)(count, **flaws)


def _words(text: str) -> list[str]:
    return re.split(r"\s*,\s*|\s+", text.strip("[](), "))


def number(text: str) -> complex:
    """A number such as 2, 0.5j or 1+2i. argparse names this function in its errors."""
    return complex(re.sub("i$", "j", text.strip()))


def numbers(text: str) -> list[complex]:
    """Numbers parted by commas or spaces."""
    return [number(word) for word in _words(text)]


def shares(text: str) -> float | list[float]:
    """One real number, or several."""
    values = [float(word) for word in _words(text)]
    return values if len(values) > 1 else values[0]


def label(text: str) -> int | str:
    """A whole number or a name."""
    return int(text) if text.isdecimal() else text
