"""Short displays of results, for a terminal and for a notebook."""

import html
import itertools
from collections.abc import Sequence

import numpy as np

from ..arguments import Array

_KET_TERMS = 8
_ROWS = 60


def text_table(title: str, rows: Sequence[Sequence[str]]) -> str:
    """A title over indented rows, such as pairs of name and value, in aligned columns."""
    shown = _some(rows)
    widths = [max(map(len, column)) for column in itertools.zip_longest(*shown, fillvalue="")]
    lines = ("  ".join(map(str.ljust, row, widths)) for row in shown)
    return "\n".join([title, *(f"  {line}".rstrip() for line in lines)])


def html_table(title: str, rows: Sequence[Sequence[str]]) -> str:
    """`text_table` for a notebook."""
    left = 'style="text-align: left"'
    cells = ("".join(f"<td {left}>{html.escape(x)}</td>" for x in row) for row in _some(rows))
    body = "".join(f"<tr>{row}</tr>" for row in cells)
    columns = max(map(len, rows), default=1)
    head = f'<tr><th colspan="{columns}" {left}>{html.escape(title)}</th></tr>'
    return f'<table class="tex2jax_ignore mathjax_ignore"><thead>{head}</thead>{body}</table>'


def _some(rows: Sequence[Sequence[str]]) -> Sequence[Sequence[str]]:
    return rows if len(rows) <= _ROWS else [*rows[:_ROWS], ("…", f"{len(rows) - _ROWS} more")]


def number(z: complex) -> str:
    """A complex number to four decimals, without a part that would print as zero."""
    re, im = (f"{part:.4f}".rstrip("0").rstrip(".") for part in (z.real, z.imag))
    if im in ("0", "-0"):
        return "0" if re == "-0" else re
    return f"{im}i" if re in ("0", "-0") else f"({re}{'' if im[0] == '-' else '+'}{im}i)"


def gates(displacement: complex | Array, squeezing: complex | Array) -> str:
    """D and S, where they do anything, with their arguments if there is one mode."""
    return "".join(
        f"{gate} " if np.ndim(z) else f"{gate}({number(complex(z)).strip('()')}) "
        for gate, z in (("D", displacement), ("S", squeezing))
        if np.abs(z).max() >= 1e-4
    )


def ket(amplitudes: Array, powers: Array | None = None) -> str:
    """The largest terms of a Fock array, or of Σ amplitudes[k] |powers[k]⟩, in their order."""
    if powers is None:
        powers, amplitudes = np.argwhere(amplitudes), amplitudes[amplitudes != 0]
    visible = np.flatnonzero(np.abs(amplitudes) >= 1e-4)
    shown = np.sort(visible[np.argsort(-np.abs(amplitudes[visible]))][:_KET_TERMS])
    terms = [f"{number(amplitudes[k])}|{','.join(map(str, powers[k]))}⟩" for k in shown]
    terms = [term.removeprefix("1") if term.startswith("1|") else term for term in terms]
    return " + ".join(terms + ["…"] * (len(visible) > len(shown))).replace("+ -", "- ")


def gated_ket(
    displacement: complex | Array,
    squeezing: complex | Array,
    core: Array,
    powers: Array | None = None,
) -> str:
    """The `gates` acting on the `ket` of a core."""
    return f"{gates(displacement, squeezing)}[{ket(core, powers)}]"


def as_latex(text: str) -> str:
    """A `ket` or a `gated_ket` as LaTeX."""
    signs = {"⟩": r"\rangle", "…": r"\cdots", "[": r"\bigl[", "]": r"\bigr]"}
    return text.translate(str.maketrans(signs))


def latex_number(x: float) -> str:
    """A real number to five digits, with a power of ten where Python would write one."""
    digits, _, exponent = f"{x:.5g}".partition("e")
    return rf"{digits} \times 10^{{{int(exponent)}}}" if exponent else digits
