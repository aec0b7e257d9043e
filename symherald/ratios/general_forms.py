"""The ratios for any counts and any n: the derivatives of Eq. (70) of the paper as a finite sum."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy
from sympy import Expr, Symbol, factorial
from sympy.printing.latex import LatexPrinter
from sympy.printing.printer import Printer

from .. import limits
from ..arguments import integer
from ..codegen import typesetting
from ..errors import invalid
from ..patterns import PatternLike, as_pattern
from .factors import symbol_matrix, symbol_vector

Limit = tuple[Symbol, Expr, Expr]

_CELL_WIDTH = 420.0


class FiniteSum(sympy.Sum):
    """A `sympy.Sum` whose `doit` adds up the terms, once its limits have become numbers.

    SymPy would begin with the innermost sum, whose limits hold the outer indices, and seek a closed
    form for it. That is slow, and wrong where a symbol has been set to 0.
    """

    __slots__ = ()

    def doit(self, **hints: object) -> Expr:
        bounds = sympy.Tuple(*(limit[1:] for limit in self.limits))
        if bounds.free_symbols - set(self.variables):
            return self
        terms = (self.function.xreplace(values) for values in _index_values(self.limits, {}))
        return sympy.Add(*(term.doit(**hints) for term in terms))

    def _eval_evalf(self, prec: int) -> Expr | None:
        total = self.doit()
        return None if total is self else total._eval_evalf(prec)

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        """In lines that fit a notebook's cell, with what no index changes in front."""
        names = typesetting.told_apart(self.free_symbols)
        given = printer._settings["symbol_names"]
        names |= {x: typesetting.Typeset(name) for x, name in given.items()}
        front, term = self.function.as_independent(*self.variables, as_Add=False)
        total = (front * self.func(term, *self.limits)).xreplace(names)
        text, *more = (line for line, _ in typesetting.lines(total, _CELL_WIDTH))
        if more:
            text = r"\begin{aligned} &" + r" \\ &\quad ".join([text, *more]) + r" \end{aligned}"
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"

    def _pythoncode(self, printer: Printer) -> str:
        """For `sympy.lambdify`, whose own loops would run in the wrong order, or over floats."""
        names = {index: Symbol(f"_index{k}") for k, index in enumerate(self.variables)}

        def write(x: Expr) -> str:
            return printer._print(x.xreplace(names))

        loops = (
            f"for {write(index)} in range(int({write(low)}), int({write(high)}) + 1)"
            for index, low, high in reversed(self.limits)
        )
        return f"builtins.sum({write(self.function)} {' '.join(loops)})"

    _numpycode = _mpmathcode = _jaxcode = _pythoncode


def _index_values(
    inner_first: Sequence[Limit], outer: dict[Symbol, Expr]
) -> Iterator[dict[Symbol, Expr]]:
    if not inner_first:
        yield outer
        return
    index, low, high = inner_first[-1]
    for value in range(int(low.xreplace(outer)), int(high.xreplace(outer)) + 1):
        yield from _index_values(inner_first[:-1], outer | {index: sympy.Integer(value)})


def general_ratio(pattern: PatternLike | Expr | Sequence[int | Expr], n: int | Expr) -> Expr:
    """c_n/c_nT as a finite sum in the symbols of `derive`; the counts and ``n`` may be symbols.

    Of detector i's photons, j_i go to the output, k_ij pair with detector j's, 2 k_ii pair with one
    another, and each of the rest takes a factor μ_i. Put in numbers with ``subs``, and ``doit``
    gives the entry of `derive`.

    >>> m, n = sympy.symbols("m n")
    >>> general_ratio((m,), n).subs({m: 2, n: 1}).doit()
    sqrt(2)*mu_2
    """
    counts, photon = _counts(pattern), _photons("n", n)
    taken = {x.name for x in sympy.Tuple(*counts, photon).free_symbols}
    modes = range(2, len(counts) + 2)
    mu, starred = symbol_vector("mu", modes), symbol_matrix("f", modes).conjugate()
    if clash := taken & {x.name for x in starred.free_symbols.union(mu)}:
        raise invalid("pattern and n", "not hold μ or f", min(clash), "give it another name")

    def index(letter: str, *detectors: int) -> Symbol:
        name = "_".join([letter, *(str(modes[k]) for k in detectors)])
        return index(letter + "'", *detectors) if name in taken else Symbol(name, integer=True)

    clicks = [k for k, count in enumerate(counts) if count != 0] or [0]
    left = dict(enumerate(counts))  # The photons of each detector that have no use yet.
    factors, outer_first, unshared = [], [], photon
    for i in clicks:
        share = unshared if i == clicks[-1] else index("j", i)
        if i != clicks[-1]:
            outer_first.append((share, 0, unshared))
        factors.append(1 / factorial(share))
        left[i], unshared = left[i] - share, unshared - share
    for place, i in enumerate(clicks):
        for j in clicks[place + 1 :]:
            pairs = index("k", i, j)
            outer_first.append((pairs, 0, left[i]))
            factors.append(starred[i, j] ** pairs / factorial(pairs))
            left[i], left[j] = left[i] - pairs, left[j] - pairs
        pairs = index("k", i, i)
        outer_first.append((pairs, 0, sympy.floor(left[i] / 2)))
        loops = left[i] - 2 * pairs
        factors.append((starred[i, i] / 2) ** pairs / factorial(pairs))
        factors.append(mu[i] ** loops / factorial(loops))
    front = sympy.sqrt(factorial(photon) / factorial(sum(counts)))
    return FiniteSum(sympy.Mul(front, *map(factorial, counts), *factors), *reversed(outer_first))


def _counts(pattern: PatternLike | Expr | Sequence[int | Expr]) -> list[Expr]:
    entries = [pattern] if isinstance(pattern, Expr) else pattern
    if not isinstance(entries, list | tuple | sympy.Tuple):
        entries = as_pattern(entries)
    if not 1 <= len(entries) <= limits.GENERAL_DETECTORS:
        rule = f"have 1 to {limits.GENERAL_DETECTORS} detectors"
        raise invalid("pattern", rule, pattern, "write it as (n1, n2)")
    return [_photons("each count of pattern", count) for count in entries]


def _photons(name: str, value: object) -> Expr:
    if not isinstance(value, Expr) or value.is_number:
        return sympy.Integer(integer(name, value, 0, limits.PHOTONS))
    if value.is_integer is False or value.is_negative or value.is_Matrix:
        raise invalid(name, "be able to be a photon number", value, "use a plain sympy.Symbol")
    return value
