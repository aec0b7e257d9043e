"""The normally ordered means of photon numbers and quadratures in a Gaussian.

With C for its covariance, g for its means, and one s for all quadratures that a counter watches,

    Σ_n sⁿ ⟨: (a†a)ⁿ :⟩/n! = det(I − sC)^(−1/2) · exp(½ s gᵀ(I − sC)⁻¹ g)

and the other quadratures have the covariance C(s) = (I − C·diag(s))⁻¹ C. For one counter the
coefficients are named polynomials, for any n. For several, the logarithm gives cumulants: the
hafnian of the pattern (2, 2) has hundreds of terms, but only nine in those.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr, I, Matrix
from sympy.utilities.iterables import connected_components

from .. import limits
from ..caching import cached_property
from ..errors import SymheraldError
from ..measurements.operators import Response
from .gaussians import MEAN, WeightedGaussian, quadratures
from .named_polynomials import Gegenbauer, Hermite, Laguerre, any_root, in_even_steps
from .real_variables import parts
from .worksheets import Worksheet

Index = tuple[int, ...]
"""A power of a†a for each counter, or one of each output quadrature, or both in that order."""

Watched = tuple[int, ...]
"""The modes that one counter watches."""

USE_EVALUATOR = "get numbers and gradients from the experiment's evaluator, or numbers from herald"

Weights = dict[Watched, Mapping[Expr, Expr]]
"""For each counter, {n: the weight of (a†a)ⁿ}."""

_MOST_BY_CUMULANTS = 4
_HALF = sympy.S.Half


class Detection(NamedTuple):
    """What stands for a†a in the powers of the only counter: efficiency · a†a + dark."""

    efficiency: Expr = sympy.S.One
    dark: Expr = sympy.S.Zero


class Branch(NamedTuple):
    """One response of every detector: factor · ⟨: Π_counter Σ_n weights[counter][n] (a†a)ⁿ :⟩."""

    gaussian: WeightedGaussian
    weights: Weights
    factor: Expr = sympy.S.One
    detection: Detection = Detection()

    def after(self, modes: Watched, response: Response, sheet: Worksheet) -> Branch:
        """With the ``response`` of one more detector, whose modes go if no a†a is left."""
        gaussian = self.gaussian
        for mode in modes:
            gaussian = gaussian.weighted(mode, response.matrix, sheet)
        gaussian = gaussian.shifted(modes[:1], response.vector, response.constant, sheet)
        weights, factor = response.weights, self.factor
        if len(weights) == 1:
            ((n, weight),) = weights.items()
            weights, factor = {n: 1 / sympy.factorial(n)}, factor * weight * sympy.factorial(n)
        if max(weights) == 0:
            return self._replace(gaussian=gaussian.without(modes), factor=factor)
        return Branch(gaussian, {**self.weights, modes: weights}, factor, self.detection)

    def moment(self, sheet: Worksheet) -> Expr:
        """The mean of the counters' polynomials, without the factor and the Gaussian's weight."""
        return self.moments([{(): sympy.S.One}], (), sheet, relative=False)[0]

    def moments(
        self,
        polynomials: Sequence[Mapping[Index, Expr]],
        outputs: Sequence[int],
        sheet: Worksheet,
        *,
        relative: bool,
    ) -> list[Expr]:
        """The same times each of these ``polynomials`` in the quadratures of the ``outputs``.

        With ``relative`` they are to be divided by `moment`, which they then show as a factor.
        """
        if self._suits_series(constant=all(map(_is_constant, polynomials))):
            series = CounterSeries(self, outputs, sheet)
            return [series.mean(polynomial, relative) for polynomial in polynomials]
        return list(map(Cumulants(self, outputs, sheet).mean, polynomials))

    def _suits_series(self, *, constant: bool) -> bool:
        """Whether named polynomials serve, and are shorter than cumulants."""
        if len(self.weights) != 1:
            return False
        ((watched, weights),) = self.weights.items()
        n, indices = max(weights), quadratures(watched)
        if max(map(len, _coupled(self.gaussian, indices))) > 2:
            if not isinstance(n, int):
                raise SymheraldError(
                    "a symbolic count has no closed form where its counter watches several modes "
                    f"that are entangled with each other; pass a number, or {USE_EVALUATOR}"
                )
            limit_terms("the counter's moments", math.comb(n + 2, 2) + n * len(indices) ** 2)
            return False
        centred = all(self.gaussian.entry(MEAN, i) == 0 for i in indices)
        return is_many(n) or (n > 1 and constant and len(watched) == 1 and centred)


class CounterSeries:
    """The coefficient of sⁿ in the generating function of one counter, times a polynomial's mean.

    Each eigenvalue c of C gives a factor (1 − cs)^(−1/2) exp(ys/(1 − cs)), where y is half the
    square of the mean along its axis. The outputs' moments are polynomials in z = s/(1 − cs), so
    each of their terms lowers n and raises the order of a factor. With no displacement one mode
    needs no axes: z is then s over the determinant, (1 − us)² − vs².
    """

    def __init__(self, branch: Branch, outputs: Sequence[int], sheet: Worksheet) -> None:
        self._gaussian, self._sheet = branch.gaussian, sheet
        self._efficiency, self._dark = branch.detection
        ((watched, self._weights),) = branch.weights.items()
        self._indices, output = quadratures(watched), quadratures(outputs)
        self._c = self._efficiency * self._rows(self._indices)
        self._g = self._rows([MEAN]).T
        self._is_one_mode = len(watched) == 1 and self._dark == 0
        self._s = sympy.Dummy("s")
        self._z = [sympy.Dummy(f"z{k}") for k in self._indices]
        self._output_moment = loop_hafnians(
            lambda i: self._entry(output[i], MEAN),
            lambda i, j: self._entry(output[i], output[j]),
            sympy.expand,
        )

    def mean(self, polynomial: Mapping[Index, Expr], relative: bool) -> Expr:
        """One of `Branch.moments`."""
        terms = (
            weight * sympy.factorial(n) * self._mean(n, polynomial, relative)
            for n, weight in self._weights.items()
        )
        return self._sheet.with_named_sums(sympy.Add(*terms))

    def _mean(self, n: Expr, polynomial: Mapping[Index, Expr], relative: bool) -> Expr:
        """⟨: (a†a)ⁿ · polynomial :⟩/n!."""
        if _is_constant(polynomial) and (product := self._as_hermite_pair(n)) is not None:
            return sum(polynomial.values()) * product
        terms: dict[Index, Expr] = {}
        for index, x in polynomial.items():
            moment = self._output_moment(index)
            for monomial, y in moment.as_coefficients_dict(self._s, *self._z).items():
                powers = monomial.as_powers_dict()
                key = tuple(int(powers.get(variable, 0)) for variable in (self._s, *self._z))
                terms[key] = terms.get(key, 0) + x * y
        terms = {key: self._sheet.shortened(x, "h") for key, x in terms.items() if x != 0}
        ratios = [self._ratio(n, key) for key in terms] if relative else [None]
        if None not in ratios:
            whole = sum(x * ratio for x, ratio in zip(terms.values(), ratios, strict=True))
            return self._coefficient(n, (0,) * (1 + len(self._z))) * whole
        total = sympy.Add(*(x * self._coefficient(n, key) for key, x in terms.items()))
        return in_even_steps(total, n)

    def _coefficient(self, n: Expr, powers: Index) -> Expr:
        """That of sⁿ in the generating function times these ``powers`` of s and of each z."""
        if self._needs_no_axes:
            return Gegenbauer(n - sum(powers), _HALF + powers[1], *self._invariants)
        raised = zip(self._factors, powers[1:], strict=False)
        arguments = [x for (a, c, y), more in raised for x in (a + more, c, y)]
        return Laguerre(n - sum(powers), *arguments, 0, 0, self._dark)

    def _ratio(self, n: Expr, powers: Index) -> Expr | None:
        """`_coefficient` over that with no powers, if each is a single term."""
        if self._needs_no_axes or self._dark != 0:
            return None
        present = [(a, c, y) for a, c, y in self._factors if (c, y) != (0, 0)]
        if len(present) != 1 or 0 not in present[0][1:]:
            return None
        (a, c, y), lowered = present[0], sum(powers)
        falling = math.prod(n - k for k in range(lowered))
        if c == 0:
            return falling / y**lowered
        raised = powers[1 + self._factors.index(present[0])]
        if a.is_Integer and raised < lowered:
            return None
        below = sympy.rf(a, raised) * math.prod(n + a - 1 - k for k in range(lowered - raised))
        return falling / (below * c**lowered)

    def _as_hermite_pair(self, n: Expr) -> Expr | None:
        """H_n(γ, w) H_n(γ̄, w̄)/n! if C has no trace, as after a projection on a ket."""
        if not self._is_one_mode or not any(self._g) or not any(self._c):
            return None
        if not self._sheet.vanishes(self._c.trace()):
            return None
        gammas = [(self._g[0] + sign * I * self._g[1]) / sympy.sqrt(2) for sign in (1, -1)]
        qq, qp, _, _ = self._rows(self._indices)
        squares = [qq + sign * I * qp for sign in (1, -1)]
        if all(self._sheet.vanishes(parts(x)[0]) for x in gammas):  # A quarter turn.
            gammas, squares = [-I * gammas[0], I * gammas[1]], [-x for x in squares]
        pair = (
            Hermite(n, self._sheet.shortened(gamma, "g"), self._sheet.shortened(square, "C"))
            for gamma, square in zip(gammas, squares, strict=True)
        )
        return self._efficiency**n * sympy.factorial(n) * math.prod(pair)

    @cached_property
    def _needs_no_axes(self) -> bool:
        if not self._is_one_mode or any(self._g):
            return False
        (qq, qp), (_, pp) = self._c.tolist()
        return not (self._sheet.vanishes(qq * pp - qp**2) or (qp == 0 and qq == pp))

    @cached_property
    def _invariants(self) -> tuple[Expr, Expr]:
        """u and v, for which the eigenvalues are u ± √v."""
        (qq, qp), (_, pp) = self._c.tolist()
        sheet, u, half = self._sheet, (qq + pp) / 2, (qq - pp) / 2
        if qp == 0:
            return sheet.shortened(u, "U"), sheet.shortened(half, "w") ** 2
        u = sheet.shortened(sheet.inlined(u, ["C"]), "U")
        v = sheet.shortened(sheet.inlined(half**2 + qp**2, ["C"]), "V")
        return u, v

    @cached_property
    def _axes(self) -> dict[Expr, tuple[int, Matrix]]:
        """{eigenvalue: its multiplicity, and the projector on its axes}."""
        axes: dict[Expr, tuple[int, Matrix]] = {}
        size = len(self._indices)
        for block in _coupled(self._gaussian, self._indices):
            rows = [self._indices.index(i) for i in block]
            place = sympy.eye(size).extract(rows, range(size))
            for value, projector in self._eigenspaces(self._c.extract(rows, rows)):
                times, known = axes.get(c := self._sheet.name(value, "C"), (0, sympy.zeros(size)))
                axes[c] = times + 1, known + place.T * projector * place
        return axes

    def _eigenspaces(self, c: Matrix) -> Iterator[tuple[Expr, Matrix]]:
        if c.rows == 1:
            yield c[0], sympy.eye(1)
            return
        sheet, u = self._sheet, c.trace() / 2
        half, off = (sheet.shortened(x, "C") for x in (c[0, 0] - u, c[0, 1]))
        gap = u if sheet.vanishes(c.det("laplace")) else any_root(sheet.simplest(half**2 + off**2))
        gap = sheet.shortened(gap, "w")
        for sign in (1, -1):
            reflection = Matrix([[half, off], [off, -half]]) * sign / gap
            yield u + sign * gap, (sympy.eye(2) + reflection) / 2

    @cached_property
    def _factors(self) -> list[tuple[Expr, Expr, Expr]]:
        """(a, c, y) for each eigenvalue, as `Laguerre` takes them."""
        sheet, factors = self._sheet, []
        for c, (times, projector) in self._axes.items():
            y = self._efficiency * (self._g.T * projector * self._g)[0] / 2
            factors.append((times * _HALF, sheet.shortened(c, "C"), sheet.shortened(y, "Y")))
        return factors

    @cached_property
    def _resolvent(self) -> list[tuple[Expr, Matrix]]:
        """s (I − sC)⁻¹, as monomials in s and the z, each with its matrix."""
        if self._needs_no_axes:
            return [
                (self._z[0], sympy.eye(2)),
                (self._z[0] * self._s, -self._c.adjugate("laplace")),
            ]
        pairs = zip(self._z, self._axes.items(), strict=False)
        return [(self._s if c == 0 else z, projector) for z, (c, (_, projector)) in pairs]

    def _entry(self, i: int, j: int) -> Expr:
        """That of C(s)."""
        left, right = self._efficiency * self._rows([i]), self._rows([j]).T
        changes = (z * self._sheet.name((left * x * right)[0], "h") for z, x in self._resolvent)
        return sympy.Add(self._gaussian.entry(i, j), *changes)

    def _rows(self, rows: Sequence[int]) -> Matrix:
        return Matrix([[self._gaussian.entry(i, j) for j in self._indices] for i in rows])


class Cumulants:
    """The means of products of each counter's a†a and the quadratures of the ``outputs``."""

    def __init__(self, branch: Branch, outputs: Sequence[int], sheet: Worksheet) -> None:
        self._gaussian, self._weights, self._sheet = branch.gaussian, branch.weights, sheet
        self._watched = [quadratures(modes) for modes in branch.weights]
        self._quadratures = quadratures(outputs)
        self._means: dict[Index, Expr] = {}
        self._cumulants: dict[Index, Expr] = {}
        self._coefficients: dict[tuple[Index, int, int], Expr] = {}

    def mean(self, polynomial: Mapping[Index, Expr]) -> Expr:
        """One of `Branch.moments`, with as few of its names as keep it short."""
        terms = []
        for choice in itertools.product(*(x.items() for x in self._weights.values())):
            counts, weight = tuple(n for n, _ in choice), math.prod(x for _, x in choice)
            terms += [weight * x * self._mean(counts + k) for k, x in polynomial.items()]
        total, sheet = sympy.Add(*terms), self._sheet
        return sheet.shortest([sheet.inlined(total, x) for x in (["m", "k", "h"], ["m"])])

    def _mean(self, index: Index) -> Expr:
        """By m(n + e) = Σ_j binom(n, j) k(j + e) m(n − j), for the last axis e that is in use."""
        if not any(index):
            return sympy.S.One
        if index not in self._means:
            axis = _last_axis(index)
            rest, terms = _moved(index, axis, -1), []
            for j in itertools.product(*(range(n + 1) for n in rest)):
                if cumulant := self._cumulant(_moved(j, axis, 1)):
                    left = tuple(n - k for n, k in zip(rest, j, strict=True))
                    terms.append(math.prod(map(math.comb, rest, j)) * cumulant * self._mean(left))
            self._means[index] = self._sheet.name(sympy.Add(*terms), "m")
        return self._means[index]

    def _cumulant(self, index: Index) -> Expr:
        """With two quadratures it is an entry of C(s), with one a mean, and with more it is 0."""
        counts, powers = index[: len(self._watched)], index[len(self._watched) :]
        if sum(powers) > 2:
            return sympy.S.Zero
        if index not in self._cumulants:
            ways = sympy.Integer(math.prod(map(math.factorial, counts)))
            ends = [i for i, n in zip(self._quadratures, powers, strict=True) for _ in range(n)]
            if len(ends) == 2:
                value = ways * self._coefficient(counts, *ends)
            elif len(ends) == 1:
                value = ways * self._coefficient(counts, ends[0], MEAN)
            else:
                axis = _last_axis(counts)
                fewer = _moved(counts, axis, -1)
                trace = sum(self._coefficient(fewer, i, i) for i in self._watched[axis])
                value = self._named(ways * trace / (2 * counts[axis]))
                value += ways * self._coefficient(counts, MEAN, MEAN) / 2
            self._cumulants[index] = self._named(value)
        return self._cumulants[index]

    def _coefficient(self, counts: Index, i: int, j: int) -> Expr:
        """That of s^counts in entry (i, j) of C(s)."""
        if not any(counts):
            return self._gaussian.entry(i, j)
        i, j = max(i, j), min(i, j)
        if (counts, i, j) not in self._coefficients:
            terms = [
                step * self._coefficient(_moved(counts, axis, -1), k, j)
                for axis, count in enumerate(counts)
                for k in self._watched[axis]
                if count and (step := self._gaussian.entry(i, k))
            ]
            self._coefficients[counts, i, j] = self._sheet.name(sympy.Add(*terms), "h")
        return self._coefficients[counts, i, j]

    def _named(self, value: Expr) -> Expr:
        return self._sheet.name(self._sheet.inlined(value, ["h"]), "k")


def loop_hafnians(
    g: Callable[[int], Expr], c: Callable[[int, int], Expr], tidy: Callable[[Expr], Expr]
) -> Callable[[Index], Expr]:
    """m ↦ H_m(g, C), by H_(m + e_i) = g_i H_m + Σ_j m_j C_ij H_(m − e_j), with each step tidied."""

    @functools.cache
    def hafnian(index: Index) -> Expr:
        if not any(index):
            return sympy.S.One
        i = _last_axis(index)
        rest = _moved(index, i, -1)
        pairs = (n * c(i, j) * hafnian(_moved(rest, j, -1)) for j, n in enumerate(rest) if n)
        return tidy(sympy.Add(g(i) * hafnian(rest), *pairs))

    return hafnian


def counting(counts: Mapping[int, Expr]) -> Weights:
    """(a†a)ⁿ/n! for each {mode: n} that is not 0."""
    return {(mode,): {n: 1 / sympy.factorial(n)} for mode, n in counts.items() if n != 0}


def is_many(n: Expr) -> bool:
    """Whether it is a symbol, or so large that a named polynomial is shorter than the cumulants."""
    return not isinstance(n, int) or n > _MOST_BY_CUMULANTS


def estimated_terms(
    counters: Sequence[Collection[Expr]], outputs: int, couplings: int, degree: int
) -> int:
    """About how many terms one branch has, where the ``counters`` have these powers of a†a.

    Their covariance has so many ``couplings``, and the outputs' polynomial has this ``degree``.
    """
    monomials = math.comb(degree + 2 * outputs, degree)
    powers, gaussian = [max(x) for x in counters], (2 * (outputs + len(counters) + 1)) ** 2
    if len(powers) == 1 and is_many(powers[0]):
        sums = len(counters[0]) * (math.comb(degree + 2, 2) + 4 * len(counters[0]))
        return gaussian + monomials * math.comb(degree + 2, 2) + sums
    moments = math.prod(math.comb(n + 2, 2) for n in powers)
    cumulants = math.prod(n + 1 for n in powers) * couplings
    return gaussian + (moments + 2) * monomials + cumulants


def limit_terms(what: str, terms: int) -> None:
    """Refuse a formula of so many ``terms``, with those of its definitions, if past the limit."""
    if terms > limits.FORMULA_TERMS:
        raise SymheraldError(
            f"the closed form of {what} would have about {limits.amount(terms)} terms, past the "
            f"limit of {limits.FORMULA_TERMS:,}; {USE_EVALUATOR}"
        )


def _coupled(gaussian: WeightedGaussian, indices: Sequence[int]) -> list[list[int]]:
    """The ``indices`` in blocks between which the covariance vanishes."""
    pairs = itertools.combinations(indices, 2)
    edges = [pair for pair in pairs if gaussian.entry(*pair) != 0]
    return [sorted(block) for block in connected_components((list(indices), edges))]


def _is_constant(polynomial: Mapping[Index, Expr]) -> bool:
    return not any(map(any, polynomial))


def _last_axis(index: Index) -> int:
    return max(axis for axis, n in enumerate(index) if n)


def _moved(index: Index, axis: int, step: int) -> Index:
    return (*index[:axis], index[axis] + step, *index[axis + 1 :])
