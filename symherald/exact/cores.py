"""The core of a pure heralded state and the Gaussian gates after it, in closed form."""

from __future__ import annotations

import sympy
from sympy import Expr, ImmutableMatrix, Matrix

from ..caching import cached_property
from ..errors import SymheraldError
from ..patterns import Pattern
from ..ratios.algebra.counting import count_terms
from ..ratios.algebra.expressions import expression
from ..ratios.algebra.factors import Variable
from ..ratios.algebra.polynomials import multimode_form
from ..symbolic.tidying import tidy
from .exact_states import BargmannKet
from .stand_ins import is_plainly_real
from .worksheets import Worksheet

Amplitudes = dict[tuple[int, ...], Expr]
"""{photons in each output: amplitude}."""

Radicals = dict[sympy.Symbol, Expr]
"""Positive symbols for roots that SymPy cannot tell are positive."""


class Core:
    """What counting ``pattern`` in the last modes of ``ket`` leaves in the others.

    Long quantities are given names on ``sheet``.
    """

    def __init__(self, ket: BargmannKet, pattern: Pattern, sheet: Worksheet) -> None:
        self._pattern, self._sheet = pattern, sheet
        a, b = ket
        self._outputs = m = a.rows - len(pattern)
        self._a_h, self._r = a[:m, :m], a[:m, m:]
        self._w = self._brief(sympy.eye(m) - self._a_h * self._a_h.conjugate())
        inverse = self._brief(self._w.adjugate("berkowitz") / self._w.det("berkowitz"))
        self.displacement = self._brief(inverse * (b[:m, :] + self._a_h * b[:m, :].conjugate()))
        self._g = self._brief(b[m:, :] + self._r.T * self.displacement.conjugate())
        self._c = self._brief(a[m:, m:] + self._r.T * self._a_h.conjugate() * inverse * self._r)

    @property
    def squeezing(self) -> Expr:
        a = self._a_h[0]
        return -sympy.atanh(a) if is_plainly_real(a) else -sympy.atanh(_modulus(a)) * sympy.sign(a)

    @property
    def kappa(self) -> Matrix:
        return self._r.T.conjugate() / sympy.sqrt(self._w[0])

    @property
    def mu(self) -> Matrix:
        return (self._per_coupling("mu") * self._g).applyfunc(tidy) * sympy.sqrt(self._w[0])

    @property
    def f(self) -> Matrix:
        scale = self._per_coupling("f")
        return (scale * self._c * scale * self._w[0]).conjugate().applyfunc(tidy)

    @cached_property
    def amplitudes(self) -> Amplitudes:
        """Those that are not zero, normalised. There are none if the pattern is impossible."""
        if not self._pattern:
            return {(0,) * self._outputs: sympy.S.One}
        root, radicals = _inverse_root(self._w)
        terms = {
            index: value
            for index, value in self._coefficients(root).items()
            if not self._sheet.vanishes(value.xreplace(radicals))
        }
        if not terms:
            return {}
        lead = terms[max(terms, key=sum)]
        ratios = {index: value / lead for index, value in terms.items()}
        return _normalised(ratios, radicals, self._sheet)

    def _brief(self, matrix: Matrix) -> ImmutableMatrix:
        return ImmutableMatrix(matrix).applyfunc(self._sheet.brief)

    def _coefficients(self, root: Matrix) -> Amplitudes:
        m = self._outputs
        form = multimode_form(self._pattern, m, count_terms(self._pattern, m)[0])
        b = Matrix.vstack(root * self._r, self._c)
        values = {}
        for variable in (x for x in form.variables if isinstance(x, Variable)):
            i, j = variable.modes[0] - 1, variable.modes[-1] - 1 - m
            symbol = sympy.Symbol(variable.name)
            if variable.starred:
                values[symbol.conjugate()] = b[i, j]
            else:
                values[symbol] = self._g[j]
        return {
            index: tidy(expression(coefficient, form.variables).xreplace(values))
            for index, coefficient in form.coefficients.items()
        }

    def _per_coupling(self, wanted: str) -> Matrix:
        if any(r == 0 and n for r, n in zip(self._r, self._pattern, strict=True)):
            raise SymheraldError(
                f"{wanted} divides by kappa, which vanishes for a detector that is not coupled to "
                "the output; use core, which has a lower rank here"
            )
        return sympy.diag(*(1 / r if r != 0 else 0 for r in self._r))


def _inverse_root(w: Matrix) -> tuple[Matrix, Radicals]:
    """W^(−1/2), and what its symbols stand for."""
    radicals: Radicals = {}

    def root(x: Expr) -> Expr:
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
    volume = root(tidy(w.det("berkowitz")))
    scale = volume * root(tidy(w.trace()) + 2 * volume)
    return (w.adjugate("berkowitz") + volume * sympy.eye(2)) / scale, radicals


def _normalised(ratios: Amplitudes, radicals: Radicals, sheet: Worksheet) -> Amplitudes:
    """The unit vector along ``ratios``, with denominators cleared as such states are printed."""

    def reduced(value: Expr) -> Expr:
        powers = (x for x in value.atoms(sympy.Pow) if x.base in radicals and x.exp.is_Integer)
        squares = {
            x: radicals[x.base] ** (x.exp - x.exp % 2) * x.base ** (x.exp % 2) for x in powers
        }
        return tidy(value.xreplace(squares))

    ratios = {index: reduced(value) for index, value in ratios.items()}
    powers: dict[Expr, int] = {}
    for value in ratios.values():
        for base, power in sympy.denom(value).as_powers_dict().items():
            if power.is_Integer and not base.is_Float:
                powers[base] = max(power, powers.get(base, 0))
    denominator = sympy.Mul(*(base**power for base, power in powers.items()))
    whole = {index: value * denominator for index, value in ratios.items()}
    norm = reduced(sympy.Add(*(x * x.conjugate() for x in whole.values())))
    length = _root(sheet.brief(norm.xreplace(radicals), "Z"))
    phase = sympy.Mul(*(_phase(base, -power) for base, power in powers.items()))
    return {index: (value * phase / length).xreplace(radicals) for index, value in whole.items()}


def _phase(z: Expr, power: int) -> Expr:
    """That of a power of ``z``."""
    if z.is_nonnegative or (power % 2 == 0 and is_plainly_real(z)):
        return sympy.S.One
    return (z / _modulus(z)) ** power


def _modulus(z: Expr) -> Expr:
    """|z|. SymPy's own multiplies a compound z out, which can take minutes."""
    return sympy.Abs(z) if z.is_Symbol else sympy.sqrt(z * z.conjugate())


def _root(x: Expr) -> Expr:
    """√x with the numerical factor, which SymPy would spread over a sum, taken out."""
    content, rest = x.primitive()
    return sympy.sqrt(content) * sympy.sqrt(rest)
