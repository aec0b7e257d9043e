"""A pure heralded state as D(d) S Σ c_n |n⟩, in closed form.

Split the Bargmann data into outputs (h) and counted modes (d), with R between them. Then

    W = I − A_h A_h*        d = W⁻¹ (b_h + A_h b_h*)
    K = W^(−1/2) R          C = A_d + Rᵀ A_h* W⁻¹ R          g = b_d + Rᵀ d*

and c_l is the coefficient of t^l u^n in exp(½ uᵀC u + gᵀu + tᵀK u), times √l!. For one output the
state is Eq. (55) of the paper, and κ*_j = K_j, μ_j = g_j/K_j and f*_ij = C_ij/(K_i K_j) are those
of its Eqs. (63), (68) and (69).
"""

from __future__ import annotations

import copy
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Self

import sympy
from sympy import Expr, ImmutableMatrix, Matrix

from .. import limits
from ..caching import cached_property
from ..errors import SymheraldError
from ..patterns import Pattern
from ..ratios.expressions import expression
from ..ratios.factors import Variable
from ..ratios.polynomials import count_terms, multimode_form
from ..symbolic.tidying import size, tidy
from .exact_states import BargmannKet
from .gaussians import WeightedGaussian, from_bargmann
from .named_polynomials import Hermite
from .photon_moments import USE_EVALUATOR, Branch, counting, is_many, loop_hafnians
from .real_variables import conjugate, is_plainly_real
from .worksheets import Worksheet

Amplitudes = dict[tuple[int, ...], Expr]
"""{photons in each output: amplitude}."""

_LONGEST_NORM = 12


class Core:
    """What the ``counts``, {mode: n}, of the last modes of ``ket`` leave in the others.

    Long quantities are given names on ``sheet``. It ``has_kappa`` if there is one output, and
    photons are counted, but only where κ is not 0.
    """

    def __init__(self, ket: BargmannKet, counts: Mapping[int, Expr], sheet: Worksheet) -> None:
        self.sheet, self.counts = sheet, counts
        self._outputs = m = ket.a.rows - len(counts)
        self.a, self._r = ket.a[:m, :m], ket.a[:m, m:]
        self._a_d, b_h, self._b_d = ket.a[m:, m:], ket.b[:m, :], ket.b[m:, :]
        self._w = self._tidied(sympy.eye(m) - self.a * _starred(self.a))
        inverse = self._tidied(self._w.adjugate("berkowitz") / self._w.det("berkowitz"))
        self.displacement = self._tidied(inverse * (b_h + self.a * _starred(b_h)))
        self._g = self._tidied(self._b_d + self._r.T * _starred(self.displacement))
        self._c = self._tidied(self._a_d + self._r.T * _starred(self.a) * inverse * self._r)
        self._nonzero_counts = rows = [k for k, n in enumerate(counts.values()) if n != 0]
        self.has_kappa = m == 1 and bool(rows) and all(self._r[k] != 0 for k in rows)

    def on(self, sheet: Worksheet) -> Self:
        """The same on a copy ``sheet`` of its own, on which `amplitudes` may name more."""
        other = copy.copy(self)
        other.sheet = sheet
        return other

    @property
    def squeezing(self) -> Expr:
        a = self.a[0]
        return -sympy.atanh(a) if is_plainly_real(a) else -sympy.atanh(_modulus(a)) * sympy.sign(a)

    @property
    def kappa(self) -> Matrix:
        return _starred(self._r.T) / sympy.sqrt(self._w[0])

    @property
    def mu(self) -> Matrix:
        return (self._per_coupling("mu") * self._g).applyfunc(tidy) * sympy.sqrt(self._w[0])

    @property
    def f(self) -> Matrix:
        scale = self._per_coupling("f")
        return _starred(scale * self._c * scale * self._w[0]).applyfunc(tidy)

    def in_kappa_mu_and_f(self) -> PaperCore:
        """The form that a symbolic count needs."""
        if not self.has_kappa:
            raise SymheraldError(
                "for a symbolic count, the core and the wavefunction need one output, which is "
                "coupled to the counter; give a number for the count"
            )
        return self if isinstance(self, PaperCore) else PaperCore(self)

    @cached_property
    def amplitudes(self) -> Amplitudes:
        """Those that are not zero, normalised. There are none if the pattern is impossible."""
        if not self.counts:
            return {(0,) * self._outputs: sympy.S.One}
        terms = {k: c for k, c in self._coefficients().items() if not self.sheet.vanishes(c)}
        if not terms:
            return {}
        lead = terms[max(terms, key=sum)]
        return _normalised({k: tidy(c / lead) for k, c in terms.items()}, self.sheet)

    def wavefunction(self, q: Sequence[Expr]) -> Expr:
        """⟨q|ψ⟩, as Σ_l c_l ⟨q| D S |l⟩; but one counter of many photons gives one polynomial."""
        counts = [n for n in self.counts.values() if n != 0]
        if len(counts) == 1 and is_many(counts[0]) and self.has_kappa:
            return PaperCore(self).wavefunction(q)
        zeros = sympy.zeros(self._outputs)
        gaussian, g, c = self._in_position(q, zeros[:, 0], zeros)
        tidied = functools.partial(self.sheet.tidied, letter="m")
        hafnian = loop_hafnians(lambda i: g[i], lambda i, j: c[i, j], tidied)
        terms = (
            value * hafnian(index) / sympy.sqrt(math.prod(map(math.factorial, index)))
            for index, value in self.amplitudes.items()
        )
        return gaussian * self.sheet.simplest(sympy.Add(*terms))

    def _in_position(self, q: Sequence[Expr], g: Matrix, c: Matrix) -> tuple[Expr, Matrix, Matrix]:
        """⟨q| D S exp(tᵀa† + gᵀt + ½ tᵀc t) |0⟩ as a factor, and the new g and c."""
        m, a, starred = self._outputs, self.a, _starred(self.displacement)
        if m == 1 and is_plainly_real(a[0]) and starred == self.displacement:
            # The gates only scale and shift q.
            width = sympy.sqrt((1 + a[0]) / (1 - a[0]))
            width = self.sheet.opaque(width, "sigma") if a[0] != 0 else width
            x = (q[0] - sympy.sqrt(2) * starred[0]) / width
            front = sympy.exp(-(x**2) / 2) / (sympy.pi ** sympy.Rational(1, 4) * sympy.sqrt(width))
            return front, g + Matrix([sympy.sqrt(2) * x]), c - sympy.eye(1)
        root, b = self._w * _inverse_root(self._w), self.displacement - a * starred
        blocks = Matrix.vstack(a.row_join(root), root.T.row_join(c - _starred(a)))
        ket = BargmannKet(ImmutableMatrix(blocks), b.col_join(g - root.T * starred))
        front = (self._w.det("berkowitz") / sympy.pi**m) ** sympy.Rational(1, 4)
        exponent = -b.dot(starred) / 2
        for k, x in enumerate(q):
            slope, pivot, b_k = sympy.sqrt(2) * x, 1 + ket.a[k, k], ket.b[k]
            front /= sympy.sqrt(pivot)
            exponent += (2 * slope * b_k - b_k**2 - (1 - ket.a[k, k]) * x**2) / (2 * pivot)
            ket = ket.measured(k, sympy.S.NegativeOne, slope).mapped(self.sheet.tidied)
        return front * sympy.exp(self.sheet.simplest(exponent)), ket.b[m:, :], ket.a[m:, m:]

    def _tidied(self, matrix: Matrix) -> ImmutableMatrix:
        return ImmutableMatrix(matrix).applyfunc(self.sheet.tidied)

    def _coupling(self) -> Matrix:
        """K."""
        return _inverse_root(self._w) * self._r

    def _coefficients(self) -> Amplitudes:
        m, pattern = self._outputs, tuple(self.counts.values())
        form = multimode_form(pattern, m, limit_core(pattern, m))
        b = Matrix.vstack(self._coupling(), self._c)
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
        """diag(1/R), with 0 for a detector that is not coupled and counts nothing."""
        if any(r == 0 and n != 0 for r, n in zip(self._r, self.counts.values(), strict=True)):
            raise SymheraldError(
                f"{wanted} divides by kappa, which vanishes for a detector that is not coupled to "
                "the output; use core, which has a lower rank here"
            )
        return sympy.diag(*(1 / r if r != 0 else 0 for r in self._r))


class PaperCore(Core):
    """A core that `has_kappa`, in symbols for a = A_h, d and the paper's κ, μ and f.

    Each counter's variable is scaled by its κ*, so that K = 1, g = μ and C = f*. The Bargmann data
    of the counters are gone, so `kappa`, `mu` and `f` are for the plain ``core`` to give.
    """

    def __init__(self, core: Core) -> None:
        self.sheet, self._outputs, self.has_kappa = core.sheet, 1, True
        self.counts = {mode: n for mode, n in core.counts.items() if n != 0}
        rows = core._nonzero_counts
        marks = [f"_{mode}" if len(rows) > 1 else "" for mode in self.counts]
        a, d = self._named("a", core.a[0]), self._named("d_0", core.displacement[0])
        self.a, self.displacement = ImmutableMatrix([a]), ImmutableMatrix([d])
        self._w = ImmutableMatrix([1 - _modulus(a) ** 2])
        root, w = sympy.sqrt(self._w[0]), core._w[0]
        self._kappa, mu, f = [], [], sympy.zeros(len(rows))
        for j, mark in zip(rows, marks, strict=True):
            kappa = self._named("kappa" + mark, conjugate(core._r[j]) / root)
            plain = root * self.sheet.simplest(core._g[j] / core._r[j])
            named = core._b_d[j] / conjugate(kappa) + root * conjugate(d)
            self._kappa.append(kappa)
            mu.append(self._named("mu" + mark, plain, named))
        for x, y in itertools.combinations_with_replacement(range(len(rows)), 2):
            i, j = rows[x], rows[y]
            plain = conjugate(core._c[i, j] * w / (core._r[i] * core._r[j]))
            named = a + conjugate(core._a_d[i, j]) / (self._kappa[x] * self._kappa[y])
            f[x, y] = f[y, x] = self._named("f" + marks[x] + marks[y], plain, named)
        self._g, self._c = ImmutableMatrix(mu), _starred(ImmutableMatrix(f))

    @property
    def is_special(self) -> bool:
        """Whether μ and f are mere fractions, as for a Fock state, so that names gain nothing."""
        return not (self._g.free_symbols or self._c.free_symbols)

    def branch(self, vacuum: Branch) -> Branch:
        """The state, damped and on the modes from 0 on, given the chance of the ``vacuum``."""
        a, d, count = self.a[0], self.displacement[0], len(self.counts)
        coupling = sympy.sqrt(self._w[0]) * sympy.ones(count, 1)
        below = coupling.row_join(self._c - conjugate(a) * sympy.ones(count))
        matrix = Matrix.vstack(Matrix([[a, *coupling]]), below)
        vector = Matrix([d - a * conjugate(d), *(self._g - coupling * conjugate(d))])
        gaussian = self._gaussian(matrix, vector)._replace(
            scale=vacuum.gaussian.scale, exponent=vacuum.gaussian.exponent
        )
        pairs = zip(self._kappa, self.counts.values(), strict=True)
        powers = (self._positive(kappa) ** (2 * n) for kappa, n in pairs)
        weights = counting(dict(enumerate(self.counts.values(), 1)))
        return Branch(gaussian, weights, sympy.Mul(vacuum.factor, *powers))

    def amplitude(self, index: sympy.Symbol) -> Expr:
        """c_k for one counter, with the user's symbol ``index`` for k."""
        (n,), k = self.counts.values(), self.sheet.variables.count(index)
        ratio = Hermite(n - k, self._g[0], self._c[0]) / sympy.sqrt(self._norm())
        return sympy.sqrt(sympy.factorial(n) / sympy.factorial(k)) * ratio

    def wavefunction(self, q: Sequence[Expr]) -> Expr:
        """⟨q|ψ⟩, which for one counter is one Hermite polynomial times a Gaussian."""
        if len(self.counts) > 1:
            return super().wavefunction(q)
        (n,), (gaussian, g, c) = self.counts.values(), self._in_position(q, self._g, self._c)
        polynomial = Hermite(n, g[0], c[0])
        if isinstance(polynomial, Hermite):
            polynomial = self.sheet.opaque(polynomial, "H")
        return gaussian * polynomial * sympy.sqrt(sympy.factorial(n)) / sympy.sqrt(self._norm())

    def _norm(self) -> Expr:
        """Σ_k |c_k/c_n|² for one counter: a moment with the mean μ and the covariance f* plus I."""
        (n,), damped = self.counts.values(), self._gaussian(self._c, self._g)
        entries = {(i, j): x + int(i == j) for (i, j), x in damped.entries.items()}
        branch = Branch(damped._replace(entries=entries), counting({0: n}))
        norm = self.sheet.simplest(branch.moment(self.sheet))
        return norm if size(norm) <= _LONGEST_NORM else self.sheet.name(norm, "Z")

    def _gaussian(self, a: Matrix, b: Matrix) -> WeightedGaussian:
        in_parts = self.sheet.in_parts
        return from_bargmann(a.applyfunc(in_parts), b.applyfunc(in_parts), self.sheet)

    def _coupling(self) -> Matrix:
        return sympy.ones(1, len(self.counts))

    def _positive(self, z: Expr) -> Expr:
        """What has the square |z|²."""
        return z if is_plainly_real(z) else self.sheet.opaque(abs(z), "y")

    def _named(self, letter: str, value: Expr, *others: Expr) -> Expr:
        """A symbol for ``value``, defined by the best of its forms; or the fraction that it is."""
        expanded = self.sheet.multiplied_out(value)
        if expanded is not None and (expanded.is_Rational or (expanded / sympy.I).is_Rational):
            return expanded
        forms = [x for x in (expanded, *others, value) if x is not None]
        real = [x for x in forms if is_plainly_real(x)]
        return self.sheet.opaque(self.sheet.shortest(real or forms), letter)


def limit_core(pattern: Pattern, outputs: int) -> int:
    """The number of terms of a pattern's core, unless they are too many."""
    if (terms := count_terms(pattern, outputs)[0]) > limits.EXACT_TERMS:
        raise SymheraldError(
            f"the core of the pattern {pattern} has more than the {limits.EXACT_TERMS:,} terms "
            f"that are heralded exactly; {USE_EVALUATOR}"
        )
    return terms


def _starred(matrix: Matrix) -> Matrix:
    return matrix.applyfunc(conjugate)


def _inverse_root(w: Matrix) -> Matrix:
    """W^(−1/2)."""
    if w.is_diagonal():
        return sympy.diag(*(1 / sympy.sqrt(x) for x in w.diagonal()))
    if w.rows > 2:
        raise SymheraldError(
            "the exact core needs the square root of I − A_h A_h*, which has a closed form here "
            "only if it is diagonal or there are two outputs; use herald for numbers"
        )
    volume = sympy.sqrt(tidy(w.det("berkowitz")))
    scale = volume * sympy.sqrt(tidy(w.trace()) + 2 * volume)
    return (w.adjugate("berkowitz") + volume * sympy.eye(2)) / scale


def _normalised(ratios: Amplitudes, sheet: Worksheet) -> Amplitudes:
    """The unit vector along ``ratios``, with denominators cleared as such states are printed."""
    powers: dict[Expr, int] = {}
    for value in ratios.values():
        for base, power in sympy.denom(value).as_powers_dict().items():
            if power.is_Integer and not base.is_Float:
                powers[base] = max(power, powers.get(base, 0))
    denominator = sympy.Mul(*(base**power for base, power in powers.items()))
    whole = {index: value * denominator for index, value in ratios.items()}
    norm = tidy(sympy.Add(*(x * conjugate(x) for x in whole.values())))
    length = _root(sheet.tidied(norm, "Z"))
    phase = sympy.Mul(*(_phase(base, -power) for base, power in powers.items()))
    return {index: value * phase / length for index, value in whole.items()}


def _phase(z: Expr, power: int) -> Expr:
    """That of a power of ``z``."""
    if z.is_nonnegative or (power % 2 == 0 and is_plainly_real(z)):
        return sympy.S.One
    return (z / _modulus(z)) ** power


def _modulus(z: Expr) -> Expr:
    """|z|. SymPy's own multiplies a compound z out, which can take minutes."""
    return sympy.Abs(z) if z.is_Symbol else sympy.sqrt(z * conjugate(z))


def _root(x: Expr) -> Expr:
    """√x with the numerical factor, which SymPy would spread over a sum, taken out."""
    content, rest = x.primitive()
    return sympy.sqrt(content) * sympy.sqrt(rest)
