"""The command that designs a circuit."""

import re
import sys
from typing import Any

import symherald as sh

from ..errors import invalid
from ..files import check_destination, write_text
from .commands import Commands, add_command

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


def register(commands: Commands) -> None:
    """Add this command to the parser."""
    summary = "the best circuit for a target state"
    add = add_command(commands, "design", _design, summary, "save the design as JSON")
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
