"""Heralding in closed form."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy
from sympy.polys.domains import EXRAW
from sympy.polys.rings import ring

from .. import limits
from ..errors import SymheraldError, invalid
from ..patterns import Pattern, PatternLike, as_pattern
from ..recurrence import hermite_lattice
from ..symbolic.counting import count_terms
from ..symbolic.expressions import expression
from ..symbolic.polynomials import multimode_form
from ..symbolic.reading import as_expression, as_matrix
from ..symbolic.tidying import tidy

_SHOWN_CHARACTERS = 3000


class ExactHeraldedState:
    """D(d) S Σ c_n |n⟩ in closed form. Made by `herald_exact`.

    Its members mean what those of `HeraldedState` do. Each is derived when first asked for.
    """

    def __init__(self, a: Any, b: Any, pattern: Pattern) -> None:
        self._a, self._b, self._pattern = a, b, pattern
        self._outputs = m = a.rows - len(pattern)
        self._a_h, self._r = a[:m, :m], a[:m, m:]
        self._w = _tidied(sympy.eye(m) - self._a_h * self._a_h.conjugate())
        self._w_inverse = _inverse(self._w)
        self._d = _tidied(self._w_inverse * (b[:m, :] + self._a_h * b[:m, :].conjugate()))
        self._g = _tidied(b[m:, :] + self._r.T * self._d.conjugate())
        self._c = _tidied(a[m:, m:] + self._r.T * self._a_h.conjugate() * self._w_inverse * self._r)

    @property
    def pattern(self) -> Pattern:
        """The photons counted in the last modes."""
        return self._pattern

    @property
    def displacement(self) -> Any:
        """d: an expression for one output, or a column."""
        return self._d[0] if self._outputs == 1 else self._d

    @property
    def squeezing(self) -> Any:
        """ζ, for one output."""
        self._one_output("squeezing")
        a = self._a_h[0]
        return -sympy.atanh(a) if a.is_real else -sympy.atanh(abs(a)) * sympy.sign(a)

    @property
    def kappa(self) -> Any:
        """The column of κ_j, for one output."""
        self._one_output("kappa")
        return self._r.T.conjugate() / sympy.sqrt(self._w[0])

    @functools.cached_property
    def mu(self) -> Any:
        """The column of μ_j, for one output."""
        return _tidied(self._per_coupling("mu") * self._g) * sympy.sqrt(self._w[0])

    @functools.cached_property
    def f(self) -> Any:
        """The matrix f, for one output."""
        scale = self._per_coupling("f")
        return _tidied((scale * self._c * scale * self._w[0]).conjugate())

    @functools.cached_property
    def core(self) -> Any:
        """The normalised core: a tuple c_0 … c_rank for one output, or else {index: c}."""
        root, radicals = _inverse_root(self._w)
        terms = self._coefficients(root, radicals)
        rank = max(map(sum, terms))
        lead = next(value for index, value in terms.items() if sum(index) == rank)
        core = _normalised({index: value / lead for index, value in terms.items()}, radicals)
        return (
            core
            if self._outputs > 1
            else tuple(core.get((n,), sympy.S.Zero) for n in range(rank + 1))
        )

    @property
    def stellar_rank(self) -> int:
        """The highest total photon number in the core, for generic values of the symbols."""
        return len(self.core) - 1 if self._outputs == 1 else max(map(sum, self.core))

    @functools.cached_property
    def probability(self) -> Any:
        """The probability of the pattern."""
        a, b = self._a, self._b
        whole = _tidied(sympy.eye(a.rows) - a * a.conjugate())
        exponent = sympy.S.Zero
        if any(b):
            total = (
                b[: self._outputs, :].H * self._d - b.H * _inverse(whole) * (b + a * b.conjugate())
            )[0]
            exponent = tidy((total + total.conjugate()) / 2)
        volume = sympy.sqrt(tidy(whole.det("berkowitz"))) / sympy.sqrt(
            tidy(self._w.det("berkowitz"))
        )
        return (
            self._norm
            / math.prod(map(math.factorial, self._pattern))
            * volume
            * sympy.exp(exponent)
        )

    def wigner(self, q: Any, p: Any) -> Any:
        """W(q, p) at ħ = 1, for real q and p; with several outputs each is a list."""
        if self._norm == 0:
            raise self._impossible()
        given = [self._coordinates(name, x) for name, x in (("q", q), ("p", p))]
        real = [sympy.Matrix([sympy.Dummy(real=True) for _ in column]) for column in given]
        delta = (real[0] + sympy.I * real[1]) / sympy.sqrt(2) - self._d
        squeezed = delta - self._a_h * delta.conjugate()
        shift = self._r.T * (self._w_inverse * squeezed).conjugate()
        symbols = [*real[0], *real[1]]
        polynomial = _collected(self._doubled(2 * shift + self._g, -1), symbols)
        exponent = _collected(-2 * (squeezed.H * self._w_inverse * squeezed)[0], symbols)
        value = polynomial * sympy.exp(exponent) / (self._norm * sympy.pi**self._outputs)
        return value.xreplace(dict(zip(symbols, [*given[0], *given[1]], strict=True)))

    @functools.cached_property
    def _norm(self) -> Any:
        return tidy(self._doubled(self._g, 1))

    def _doubled(self, g: Any, sign: int) -> Any:
        """H at (n̄, n̄) for ket and bra, joined by ±KᵀK*. It needs no square root of W."""
        link = sign * _tidied(self._r.T * self._w_inverse.conjugate() * self._r.conjugate())
        c = sympy.BlockMatrix([[self._c, link], [link.T, self._c.conjugate()]]).as_explicit()
        return _hafnian(self._pattern * 2, [*g, *g.conjugate()], list(c))

    def _coefficients(self, root: Any, radicals: dict[Any, Any]) -> dict[tuple[int, ...], Any]:
        m = self._outputs
        form = multimode_form(self._pattern, m, count_terms(self._pattern, m)[0])
        b = sympy.Matrix.vstack(root * self._r, self._c)
        values = {}
        for variable in form.variables:
            i, j = variable.modes[0] - 1, variable.modes[-1] - 1 - m
            symbol = sympy.Symbol(variable.name)
            values[symbol.conjugate() if variable.starred else symbol] = (
                b[i, j] if variable.starred else self._g[j]
            )
        terms = {
            k: tidy(expression(c, form.variables).xreplace(values))
            for k, c in form.coefficients.items()
        }
        terms = {
            k: value
            for k, value in terms.items()
            if sympy.expand(sympy.numer(value).xreplace(radicals)) != 0
        }
        if not terms:
            raise self._impossible()
        return terms

    def _impossible(self) -> SymheraldError:
        return SymheraldError(
            f"the pattern {self._pattern} is impossible for this state (probability 0)"
        )

    def _one_output(self, wanted: str) -> None:
        if self._outputs != 1:
            raise invalid(f"for {wanted}, the outputs", "be one mode", self._outputs, "use core")

    def _per_coupling(self, wanted: str) -> Any:
        self._one_output(wanted)
        if any(r == 0 and n for r, n in zip(self._r, self._pattern, strict=True)):
            raise SymheraldError(
                f"{wanted} divides by kappa, which vanishes for a detector that is not coupled to "
                "the output; use core, which has a lower rank here"
            )
        return sympy.diag(*(1 / r if r != 0 else 0 for r in self._r))

    def _coordinates(self, name: str, value: Any) -> list[Any]:
        many = isinstance(value, list | tuple | np.ndarray | sympy.MatrixBase)
        entries = [as_expression(name, x) for x in (value if many else [value])]
        if len(entries) != self._outputs:
            raise invalid(name, f"have {self._outputs} entries", value, "give one for each output")
        return entries

    def _terms(self) -> dict[tuple[int, ...], Any]:
        return (
            self.core if self._outputs > 1 else {(n,): c for n, c in enumerate(self.core) if c != 0}
        )

    def __repr__(self) -> str:
        return f"<ExactHeraldedState on {self._pattern}: see .core and .probability>"

    def _repr_latex_(self) -> str:
        if count_terms(self._pattern, self._outputs)[0] > 40:
            return rf"$\text{{Exact state on {self._pattern}: see .core and .probability}}$"
        text = rf"P({', '.join(map(str, self._pattern))}) &= {sympy.latex(self.probability)}"
        for index, c in self._terms().items() if self.probability != 0 else ():
            text += rf" \\ c_{{{','.join(map(str, index))}}} &= {sympy.latex(c)}"
        if len(text) > _SHOWN_CHARACTERS:
            text = (
                rf"\text{{{len(text):,} characters, too long to show: see .core and .probability}}"
            )
        return rf"$$\begin{{aligned}} {text} \end{{aligned}}$$"


def herald_exact(A: Any, b: Any, pattern: PatternLike) -> ExactHeraldedState:
    """Count ``pattern`` in the last modes of the state exp(½ zᵀA z + bᵀz), in closed form.

    ``A`` and ``b`` hold SymPy expressions; ``b`` may be None. `ExactState` builds them from gates.

    >>> t = sympy.tanh(sympy.Symbol("r", real=True))
    >>> herald_exact([[0, t], [t, 0]], None, (2,)).probability
    tanh(r)**4/cosh(r)**2
    """
    counts, a = as_pattern(pattern), as_matrix("A", A)
    if not a.is_square or a.rows <= len(counts):
        rule = f"be square, with more rows than the {len(counts)} detectors"
        raise invalid("A", rule, a.shape, "include the outputs, which come first")
    vector = sympy.ImmutableMatrix.zeros(a.rows, 1) if b is None else as_matrix("b", b).vec()
    if vector.rows != a.rows:
        raise invalid("b", f"have {a.rows} entries", b, "give one for each mode")
    if any(x != 0 and sympy.simplify(x) != 0 for x in a - a.T):
        raise invalid("A", "be symmetric", A, "pass (A + A.T) / 2")
    if not a.free_symbols and (top := np.linalg.norm(np.array(a.tolist(), complex), 2)) >= 1:
        raise invalid("A", "have singular values (tanh r) below 1", float(top), "scale it down")
    if count_terms(counts, a.rows - len(counts))[0] > limits.EXACT_TERMS:
        rule = f"have at most {limits.EXACT_TERMS:,} terms to be heralded exactly"
        raise invalid("pattern", rule, counts, "use herald for numbers")
    return ExactHeraldedState(a, vector, counts)


def _tidied(matrix: Any) -> Any:
    return sympy.ImmutableMatrix(matrix).applyfunc(tidy)


def _inverse(matrix: Any) -> Any:
    return _tidied(matrix.adjugate("berkowitz") / matrix.det("berkowitz"))


def _inverse_root(w: Any) -> tuple[Any, dict[Any, Any]]:
    """W^(−1/2), and what its symbols stand for: roots that SymPy cannot tell are positive."""
    radicals: dict[Any, Any] = {}

    def root(x: Any) -> Any:
        if x.is_positive:
            return sympy.sqrt(x)
        symbol = sympy.Dummy(positive=True)
        radicals[symbol] = sympy.sqrt(x.xreplace(radicals))
        return symbol

    if w.is_diagonal():
        return sympy.diag(*(1 / root(x) for x in w.diagonal())), radicals
    if w.rows > 2:
        raise SymheraldError(
            "the exact core needs the square root of I − A_h A_h*, which has a closed form here "
            "only if it is diagonal or there are two outputs; use herald for numbers"
        )
    volume = root(tidy(w.det()))
    return (w.adjugate() + volume * sympy.eye(2)) / (
        volume * root(tidy(w.trace()) + 2 * volume)
    ), radicals


def _normalised(
    ratios: dict[tuple[int, ...], Any], radicals: dict[Any, Any]
) -> dict[tuple[int, ...], Any]:
    """The unit vector along ``ratios``, with denominators cleared as such states are printed."""

    def reduced(value: Any) -> Any:
        return tidy(
            value.replace(
                lambda x: x.is_Pow and x.base in radicals and x.exp.is_Integer,
                lambda x: radicals[x.base] ** (x.exp - x.exp % 2) * x.base ** (x.exp % 2),
            )
        )

    ratios = {index: reduced(value) for index, value in ratios.items()}
    powers: dict[Any, Any] = {}
    for value in ratios.values():
        for base, power in sympy.denom(value).as_powers_dict().items():
            if power.is_Integer and not base.is_Float:
                powers[base] = max(power, powers.get(base, 0))
    factors = [base**power for base, power in powers.items()]
    whole = {index: value * sympy.Mul(*factors) for index, value in ratios.items()}
    length = _root(reduced(sympy.Add(*(x * x.conjugate() for x in whole.values()))))
    phase = sympy.Mul(*(sympy.Abs(x) / x for x in factors if not x.is_nonnegative))
    return {index: (value * phase / length).xreplace(radicals) for index, value in whole.items()}


def _root(x: Any) -> Any:
    """√x with the numerical factor, which SymPy would spread over a sum, taken out."""
    content, rest = x.as_content_primitive()
    return sympy.sqrt(content) * sympy.sqrt(rest)


def _hafnian(counts: Pattern, g: Sequence[Any], c: Sequence[Any]) -> Any:
    """H_counts(g, C), worked over one polynomial variable for each distinct entry."""
    entries = [x for x in dict.fromkeys([*g, *c]) if x != 0]
    polynomials, *generators = ring([sympy.Dummy() for _ in entries] or "x", sympy.ZZ)
    generator = dict(zip(entries, generators, strict=False))
    g, c = ([generator.get(x, polynomials.zero) for x in part] for part in (g, c))
    value = hermite_lattice(counts, g, c, polynomials.one)[-1]
    return value.as_expr().xreplace(dict(zip(polynomials.symbols, entries, strict=False)))


def _collected(polynomial: Any, symbols: list[Any]) -> Any:
    terms = sympy.Poly(polynomial, *symbols, domain=EXRAW).terms()
    return sympy.Add(
        *(tidy(c) * sympy.Mul(*map(sympy.Pow, symbols, powers)) for powers, c in terms)
    )
