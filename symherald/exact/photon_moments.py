"""The normally ordered means of photon numbers and quadratures in a Gaussian.

With C for its covariance, g for its means, and one s for all quadratures that a counter watches,

    Σ_n sⁿ ⟨: (a†a)ⁿ :⟩/n! = det(I − sC)^(−1/2) · exp(½ s gᵀ(I − sC)⁻¹ g)

and the other quadratures have the covariance C(s) = (I − C·diag(s))⁻¹ C. For one counter the
coefficients are named polynomials, for any n. For several, the logarithm gives cumulants: the
hafnian of the pattern (2, 2) has hundreds of terms, but only nine in those.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy
from sympy import Expr, I, Matrix
from sympy.utilities.iterables import connected_components

from .. import limits
from ..caching import cached_property
from ..errors import SymheraldError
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


class PhotonMoments:
    """⟨: Π_counter Σ_n weights[counter][n] (a†a)ⁿ · polynomial :⟩, by the shorter of the routes."""

    def __init__(
        self,
        gaussian: WeightedGaussian,
        weights: Weights,
        detection: Detection,
        outputs: Sequence[int],
        sheet: Worksheet,
    ) -> None:
        self._gaussian, self._weights, self._detection = gaussian, weights, detection
        self._outputs, self._sheet = outputs, sheet
        self._cumulants = Cumulants(gaussian, list(weights), outputs, sheet)

    def mean(self, polynomial: Mapping[Index, Expr], *, relative: bool = False) -> Expr:
        """For a ``polynomial`` in the outputs' quadratures.

        With ``relative`` it is to be divided by the mean of 1, which it then shows as a factor.
        """
        if self._suits_series(polynomial):
            (weights,) = self._weights.values()
            terms = [
                weight * sympy.factorial(n) * self._series.mean(n, polynomial, relative)
                for n, weight in weights.items()
            ]
            return self._sheet.with_named_sums(sympy.Add(*terms))
        terms = []
        for choice in itertools.product(*(x.items() for x in self._weights.values())):
            counts, weight = tuple(n for n, _ in choice), math.prod(x for _, x in choice)
            terms += [weight * x * self._cumulants.mean(counts + k) for k, x in polynomial.items()]
        total, sheet = sympy.Add(*terms), self._sheet
        return sheet.shortest([sheet.inlined(total, x) for x in (["m", "k", "h"], ["m"])])

    @cached_property
    def _series(self) -> CounterSeries:
        (watched,) = self._weights
        return CounterSeries(self._gaussian, watched, self._detection, self._outputs, self._sheet)

    def _suits_series(self, polynomial: Mapping[Index, Expr]) -> bool:
        if len(self._weights) != 1:
            return False
        ((watched, weights),) = self._weights.items()
        n, indices = max(weights), quadratures(watched)
        if max(map(len, _coupled(self._gaussian, indices))) > 2:
            if not isinstance(n, int):
                raise SymheraldError(
                    "a symbolic count has no closed form where its counter watches several modes "
                    f"that are entangled with each other; pass a number, or {USE_EVALUATOR}"
                )
            limit_terms("the counter's moments", math.comb(n + 2, 2) + n * len(indices) ** 2)
            return False
        if is_many(n):
            return True
        plain = not any(map(any, polynomial)) and len(watched) == 1
        return n > 1 and plain and all(self._gaussian.entry(MEAN, i) == 0 for i in indices)


class CounterSeries:
    """The coefficient of sⁿ in the generating function of one counter, times a polynomial's mean.

    Each eigenvalue c of C gives a factor (1 − cs)^(−1/2) exp(ys/(1 − cs)), where y is half the
    square of the mean along its axis. The outputs' moments are polynomials in z = s/(1 − cs), so
    each of their terms lowers n and raises the order of a factor. With no displacement one mode
    needs no axes: z is then s over the determinant, (1 − us)² − vs².
    """

    def __init__(
        self,
        gaussian: WeightedGaussian,
        watched: Watched,
        detection: Detection,
        outputs: Sequence[int],
        sheet: Worksheet,
    ) -> None:
        self._gaussian, self._detection, self._sheet = gaussian, detection, sheet
        self._indices, self._quadratures = quadratures(watched), quadratures(outputs)
        self._c = detection.efficiency * self._rows(self._indices)
        self._g = self._rows([MEAN]).T
        self._is_one_mode = len(watched) == 1 and detection.dark == 0
        self._s = sympy.Dummy("s")
        self._z = [sympy.Dummy(f"z{k}") for k in self._indices]
        self._moments: dict[Index, Expr] = {}

    def mean(self, n: Expr, polynomial: Mapping[Index, Expr], relative: bool) -> Expr:
        """⟨: (a†a)ⁿ · polynomial :⟩/n!."""
        if not any(map(any, polynomial)) and (product := self._as_hermite_pair(n)) is not None:
            return sum(polynomial.values()) * product
        terms: dict[Index, Expr] = {}
        for index, x in polynomial.items():
            for monomial, y in self._moment(index).as_coefficients_dict(self._s, *self._z).items():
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
        return Laguerre(n - sum(powers), *arguments, 0, 0, self._detection.dark)

    def _ratio(self, n: Expr, powers: Index) -> Expr | None:
        """`_coefficient` over that with no powers, if each is a single term."""
        present = [x for x in self._factors if x[1:] != (0, 0)] if not self._needs_no_axes else []
        if len(present) != 1 or self._detection.dark != 0 or 0 not in present[0][1:]:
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
        return self._detection.efficiency**n * sympy.factorial(n) * math.prod(pair)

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
        if qp == 0:
            return self._sheet.shortened((qq + pp) / 2, "U"), self._sheet.shortened(
                (qq - pp) / 2, "w"
            ) ** 2
        sums = {"U": (qq + pp) / 2, "V": ((qq - pp) / 2) ** 2 + qp**2}
        u, v = (self._sheet.shortened(self._sheet.inlined(x, ["C"]), k) for k, x in sums.items())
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
            yield (
                u + sign * gap,
                (sympy.eye(2) + Matrix([[half, off], [off, -half]]) * sign / gap) / 2,
            )

    @cached_property
    def _factors(self) -> list[tuple[Expr, Expr, Expr]]:
        """(a, c, y) for each eigenvalue, as `Laguerre` takes them."""
        sheet, factors = self._sheet, []
        for c, (times, projector) in self._axes.items():
            y = self._detection.efficiency * (self._g.T * projector * self._g)[0] / 2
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

    def _moment(self, index: Index) -> Expr:
        """That of the outputs' quadratures, by the recurrence of the loop hafnian."""
        if not any(index):
            return sympy.S.One
        if index not in self._moments:
            axis = _last_axis(index)
            rest, i = _moved(index, axis, -1), self._quadratures[axis]
            terms = [self._entry(i, MEAN) * self._moment(rest)]
            for other, (j, power) in enumerate(zip(self._quadratures, rest, strict=True)):
                if power:
                    terms.append(power * self._entry(i, j) * self._moment(_moved(rest, other, -1)))
            self._moments[index] = sympy.expand(sympy.Add(*terms))
        return self._moments[index]

    def _entry(self, i: int, j: int) -> Expr:
        """That of C(s)."""
        left, right = self._detection.efficiency * self._rows([i]), self._rows([j]).T
        changes = (z * self._sheet.name((left * x * right)[0], "h") for z, x in self._resolvent)
        return sympy.Add(self._gaussian.entry(i, j), *changes)

    def _rows(self, rows: Sequence[int]) -> Matrix:
        return Matrix([[self._gaussian.entry(i, j) for j in self._indices] for i in rows])


class Cumulants:
    """The means of products of a†a of what is ``counted`` and quadratures of the ``outputs``."""

    def __init__(
        self,
        moments: WeightedGaussian,
        counted: Sequence[Watched],
        outputs: Sequence[int],
        sheet: Worksheet,
    ) -> None:
        self._moments, self._counted, self._sheet = moments, counted, sheet
        self._quadratures = quadratures(outputs)
        self._means: dict[Index, Expr] = {}
        self._cumulants: dict[Index, Expr] = {}
        self._series: dict[tuple[Index, int, int], Expr] = {}

    def mean(self, index: Index) -> Expr:
        """By m(n + e) = Σ_j binom(n, j) k(j + e) m(n − j), for the last axis e that is in use."""
        if not any(index):
            return sympy.S.One
        if index not in self._means:
            axis = _last_axis(index)
            rest, terms = _moved(index, axis, -1), []
            for j in itertools.product(*(range(n + 1) for n in rest)):
                if cumulant := self._cumulant(_moved(j, axis, 1)):
                    left = tuple(n - k for n, k in zip(rest, j, strict=True))
                    terms.append(math.prod(map(math.comb, rest, j)) * cumulant * self.mean(left))
            self._means[index] = self._sheet.name(sympy.Add(*terms), "m")
        return self._means[index]

    def _cumulant(self, index: Index) -> Expr:
        counts, powers = index[: len(self._counted)], index[len(self._counted) :]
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
                trace = sum(self._coefficient(fewer, i, i) for i in self._watched(axis))
                value = self._named(ways * trace / (2 * counts[axis]))
                value += ways * self._coefficient(counts, MEAN, MEAN) / 2
            self._cumulants[index] = self._named(value)
        return self._cumulants[index]

    def _coefficient(self, counts: Index, i: int, j: int) -> Expr:
        """That of s^counts in entry (i, j) of C(s)."""
        if not any(counts):
            return self._moments.entry(i, j)
        i, j = max(i, j), min(i, j)
        if (counts, i, j) not in self._series:
            terms = [
                step * self._coefficient(_moved(counts, axis, -1), k, j)
                for axis, count in enumerate(counts)
                for k in self._watched(axis)
                if count and (step := self._moments.entry(i, k))
            ]
            self._series[counts, i, j] = self._sheet.name(sympy.Add(*terms), "h")
        return self._series[counts, i, j]

    def _watched(self, axis: int) -> list[int]:
        return quadratures(self._counted[axis])

    def _named(self, value: Expr) -> Expr:
        return self._sheet.name(self._sheet.inlined(value, ["h"]), "k")


def counting(counts: Mapping[int, Expr]) -> Weights:
    """(a†a)ⁿ/n! for each {mode: n} that is not 0."""
    return {(mode,): {n: 1 / sympy.factorial(n)} for mode, n in counts.items() if n != 0}


def is_many(n: Expr) -> bool:
    """Whether it is a symbol, or so large that a named polynomial is shorter than the cumulants."""
    return not isinstance(n, int) or n > _MOST_BY_CUMULANTS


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


def _last_axis(index: Index) -> int:
    return max(axis for axis, n in enumerate(index) if n)


def _moved(index: Index, axis: int, step: int) -> Index:
    return (*index[:axis], index[axis] + step, *index[axis + 1 :])
