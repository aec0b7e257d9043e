"""Closed forms as integer polynomials, each with one radical prefactor, and their size beforehand.

The ratios are Eq. (70) of the paper, and the coefficients of several outputs its Eq. (125). There
the derivatives give a product c_m c*_n. For a pure state they factor, and only one half is needed.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from flint import fmpz, fmpz_mpoly, fmpz_mpoly_ctx

from .. import limits
from ..arguments import integer
from ..errors import SymheraldError, brief
from ..numeric.indexing import binomials, monomials, shifted_sums
from ..numeric.recurrence import fill, gather, substitute, weigh
from ..patterns import Pattern, lattice_size
from ..progress import Advance, progress_bar
from .cases import Case
from .factors import Factor, Opaque, Root, Terms, Variable, factors_of

LONG = 50_000
"""Work on more terms than this gets a progress bar."""

Term = tuple[fmpz, tuple[fmpz, ...]]
"""A coefficient, and the power of each factor."""

Lengths = Mapping[tuple[int, ...], int]
"""The number of terms that stand for the variable of these modes, where that is not one."""

_QUICK_STEPS, _MOST_STEPS = 40_000_000, 2_000_000_000
_AT_ONCE = 10**6  # Listing every power at once is thrice as quick, but takes memory.
_POLYNOMIAL_BYTES, _POLYNOMIAL_NANOSECONDS = 100, 1000  # To hold and to multiply even a zero.


@dataclass(frozen=True)
class Coefficient:
    """rational · √radicand · polynomial, with a square-free radicand and a primitive polynomial."""

    rational: Fraction
    radicand: int
    polynomial: fmpz_mpoly


def terms_of(polynomial: fmpz_mpoly) -> Iterator[Term]:
    """The terms in printing order: by rising degree in the starred variables."""
    if len(polynomial) * polynomial.context().nvars() <= _AT_ONCE:
        return zip(polynomial.coeffs(), polynomial.monoms(), strict=True)
    return ((polynomial.coefficient(i), polynomial.monomial(i)) for i in range(len(polynomial)))


@dataclass(frozen=True)
class ClosedForm:
    """All coefficients of one case, by Fock index, as polynomials in ``variables``."""

    case: Case
    variables: tuple[Factor, ...]
    coefficients: dict[tuple[int, ...], Coefficient]

    @property
    def size(self) -> int:
        return sum(len(c.polynomial) for c in self.coefficients.values())

    @property
    def vanishing(self) -> bool:
        """Whether any coefficient is zero."""
        return not all(c.rational for c in self.coefficients.values())


class PolynomialRing:
    """Integer polynomials in the variables of some detectors, whose term order is the printed one.

    ``factors`` are the starred variables, the plain ones, and then what the fixed values hold.
    ``denominator`` is the least integer that clears the fractions of all those values, after which
    their integers have up to ``bits`` bits.
    """

    def __init__(self, case: Case, modes: Sequence[int]) -> None:
        rows = modes if case.ratios else [*range(1, case.outputs + 1), *modes]
        starred = [case.variable(i, j) for i in rows for j in modes if i <= j]
        own = dict.fromkeys([*starred, *map(case.variable, modes)])
        self._case = case
        self._entries = {v: terms for v, terms in case.entries().items() if v in own}
        self.factors = (*own, *sorted(factors_of(self._entries) - own.keys(), key=_precedence))
        numbers = [number for terms in self._entries.values() for number in terms.values()]
        self.denominator = math.lcm(*(number.denominator for number in numbers))
        largest = max((math.ceil(abs(number)) for number in numbers), default=1)
        self.bits = math.log2(largest * self.denominator)
        context = fmpz_mpoly_ctx.get(("x", len(self.factors)), "deglex")
        self._generators = dict(zip(self.factors, context.gens(), strict=True))
        self.zero, self.one = context.constant(0), context.constant(1)
        self._roots = {k.square: x for k, x in self._generators.items() if isinstance(k, Root)}
        self._relations = [x * x - square for square, x in self._roots.items()]
        for factor, x in self._generators.items():
            if isinstance(factor, Opaque) and factor.inverse_of in self._generators:
                self._relations.append(x * self._generators[factor.inverse_of] - 1)

    def entry(self, *modes: int) -> fmpz_mpoly:
        """The variable of these modes, or its value, times ``denominator``."""
        variable = self._case.variable(*modes)
        if variable not in self._entries:
            return self._generators[variable] * self.denominator
        total = self.zero
        for monomial, number in self._entries[variable].items():
            powers = (self._generators[factor] ** power for factor, power in monomial)
            total = total + math.prod(powers, start=self.one) * int(number * self.denominator)
        return total

    def reduced(self, polynomial: fmpz_mpoly) -> fmpz_mpoly:
        """``polynomial`` with no square of a root, and no factor beside its inverse."""
        for relation in self._relations:
            polynomial = polynomial % relation
        return polynomial

    def coefficient(self, rational: Fraction, radicand: int, polynomial: fmpz_mpoly) -> Coefficient:
        """The product, with all that the polynomial's terms share moved in front."""
        polynomial = self.reduced(polynomial)
        if polynomial.is_zero():
            return Coefficient(Fraction(0), 1, polynomial)
        for square, x in self._roots.items():
            if square > 0 and (polynomial % x).is_zero():
                root, radicand = _times_root(radicand, square)
                rational, polynomial = rational * root, polynomial // x
        content, primitive = polynomial.primitive()
        return Coefficient(rational * int(content), radicand, primitive)


def _precedence(factor: Factor) -> tuple[int, int, str]:
    """Roots are printed first, and then symbols before what is made from them."""
    if isinstance(factor, Root):
        return 0, -factor.square, ""
    text = factor.name if isinstance(factor, Variable) else str(factor.expression)
    return 1, len(text), text


def closed_form(case: Case, terms: int) -> ClosedForm:
    """The coefficients of a case that has up to ``terms`` terms."""
    clicks = [k for k, n in enumerate(case.pattern) if n] or [0]
    counts = tuple(case.pattern[k] for k in clicks)
    modes = [case.detector_modes[k] for k in clicks]
    ring = PolynomialRing(case, modes)
    _afford(case, ring, counts, terms)
    # With the ring's denominator λ, the lattice holds λ^|m| H_m(g, C) = H_m(λ g, λ² C).
    g = [ring.entry(k) for k in modes]
    c = [ring.entry(i, j) * ring.denominator for i in modes for j in modes]
    size = lattice_size(counts)
    with progress_bar("deriving", size, "points", show=None if terms > LONG else False) as advance:
        filled = _ReducedLattice(ring, size, advance)
        fill(filled, g, c, counts)
    lattice = list(filled)
    if case.ratios:
        return ClosedForm(case, ring.factors, _ratios(ring, counts, lattice))
    forms = [ring.entry(h + 1, k) for k in modes for h in range(case.outputs)]
    return ClosedForm(case, ring.factors, _of_outputs(ring, counts, lattice, forms))


def multimode_form(pattern: Pattern, outputs: int, terms: int) -> ClosedForm:
    """The coefficients in y and b*, with nothing fixed."""
    return closed_form(Case(pattern, outputs, ratios=False), terms)


def _afford(case: Case, ring: PolynomialRing, counts: Pattern, terms: int) -> None:
    integer_bytes = sum(n * math.log2(n + 1) for n in counts) / 16 + case.photons * ring.bits / 8
    term_bytes = int(16 + len(ring.factors) + integer_bytes)
    polynomials = lattice_size(counts) + math.comb(case.photons + case.outputs, case.outputs)
    limits.afford(
        f"the closed form of {brief(counts)}",
        "get numbers from kernel(pattern)",
        size=2 * terms * term_bytes + polynomials * _POLYNOMIAL_BYTES,
        nanoseconds=polynomials * (len(counts) + case.outputs) * _POLYNOMIAL_NANOSECONDS,
    )


def _ratios(
    ring: PolynomialRing, counts: Pattern, lattice: list[fmpz_mpoly]
) -> dict[tuple[int, ...], Coefficient]:
    """c_n/c_nT = √(n!/n_T!) · [tⁿ] H_n̄(μ + t·1, F*), from the highest n down."""
    plan = shifted_sums(counts)
    sums = [ring.zero] * (sum(counts) + 1)
    gather(sums, lattice, plan.ends.tolist(), plan.sources.tolist(), plan.weights)
    coefficients: dict[tuple[int, ...], Coefficient] = {}
    rational, radicand = Fraction(1), 1
    for n in range(sum(counts), -1, -1):
        coefficients[n,] = ring.coefficient(rational, radicand, sums.pop())
        if n:  # The next prefactor is this one times √n/n, and its sum has one more λ.
            root, radicand = _times_root(radicand, n)
            rational *= Fraction(root, n * ring.denominator)
    return coefficients


def _of_outputs(
    ring: PolynomialRing, counts: Pattern, lattice: list[fmpz_mpoly], forms: list[fmpz_mpoly]
) -> dict[tuple[int, ...], Coefficient]:
    """c_l = √l! · [t^l] H_n̄(y + B*_dh t, B*_dd), where ``forms`` lists B*_dh by rows."""
    photons, outputs = sum(counts), len(forms) // len(counts)
    weigh(lattice, counts, binomials(counts))
    basis = monomials((photons,) * outputs, photons)
    sums = [ring.zero] * ((len(counts) + 1) * len(basis.powers))
    lower, sizes = basis.lower.ravel().tolist(), basis.sizes.tolist()
    substitute(sums, lattice, forms, counts, [0] * len(counts), lower, sizes)
    coefficients = {}
    for index, polynomial in zip(basis.powers.tolist(), sums[-sizes[-1] :], strict=True):
        whole, radicand = _times_root(1, math.prod(map(math.factorial, index)))
        rational = Fraction(whole, ring.denominator**photons)
        coefficients[tuple(index)] = ring.coefficient(rational, radicand, polynomial)
    return coefficients


class _ReducedLattice(list[fmpz_mpoly]):
    """A list of ones that reduces what is assigned to it, and reports how far that has reached."""

    def __init__(self, ring: PolynomialRing, size: int, advance: Advance) -> None:
        super().__init__([ring.one] * size)
        self._ring, self._advance, self._reached = ring, advance, 0

    def __setitem__(self, position: int, value: fmpz_mpoly) -> None:  # type: ignore[override]
        super().__setitem__(position, self._ring.reduced(value))
        if position > self._reached:
            self._advance(position - self._reached)
            self._reached = position


def _times_root(radicand: int, factor: int) -> tuple[int, int]:
    """Write √(radicand · factor) as root · √(square-free), given a square-free radicand."""
    unpaired = math.prod(int(prime) for prime, power in fmpz(factor).factor() if power % 2)
    shared = math.gcd(radicand, unpaired)
    return math.isqrt(factor // unpaired) * shared, radicand * unpaired // shared**2


def count_terms(
    pattern: Pattern, outputs: int, lengths: Lengths | None = None, steps: int = _QUICK_STEPS
) -> tuple[int, bool]:
    """The number of terms in all coefficients together, and whether that number is exact.

    A term shares each detector's photons among pairs, its loop and the outputs, so the count is
    the coefficient of x^n̄ in Π_i (1 − x_i)^−(outputs+1) · Π_{i≤j} (1 − x_i x_j)^−1, with a factor
    for each term of each variable. Where counting would take more than ``steps``, the count for
    a smaller pattern is returned as a lower bound.
    """
    lengths = lengths or {}
    full = {mode: n for mode, n in enumerate(pattern, outputs + 1) if n}
    ways = {  # The uses of a photon that is in no pair: a term of its loop, or of an output.
        k: lengths.get((k,), 1) + sum(lengths.get((h + 1, k), 1) for h in range(outputs))
        for k in full
    }
    unpaired = math.prod(_shares(n, ways[k]) for k, n in full.items())
    if unpaired > 10**100:
        return unpaired, False
    counts, passes = dict(full), max([1, *lengths.values()])
    while lattice_size(list(counts.values())) * (len(counts) + 2) ** 2 * passes > steps:
        largest = max(counts, key=counts.__getitem__)
        counts[largest] = counts[largest] * 3 // 4
        counts = {k: n for k, n in counts.items() if n}
    with np.errstate(over="ignore", invalid="ignore"):
        series = _pairings(counts, lengths)
        for k, n in reversed(counts.items()):
            series = series @ np.array([float(_shares(n - m, ways[k])) for m in range(n + 1)])
    terms = int(series) if series < 1e100 else 10**100
    return max(terms, unpaired), counts == full and terms < 2**53


def _shares(photons: int, ways: int) -> int:
    """In how many ways photons can be shared among so many uses."""
    return math.comb(photons + ways - 1, photons) if ways else int(photons == 0)


def _pairings(counts: Mapping[int, int], lengths: Lengths) -> np.ndarray:
    """The Taylor coefficients of Π_{i≤j} (1 − x_i x_j)^−length, with an axis for each mode."""
    modes = list(counts)
    series = np.zeros([n + 1 for n in counts.values()])
    series[(0,) * len(modes)] = 1
    for i in range(len(modes)):
        for j in range(i, len(modes)):
            for _ in range(lengths.get((modes[i], modes[j]), 1)):
                if i == j:
                    view = np.moveaxis(series, i, 0)
                    for m in range(2, len(view)):
                        view[m] += view[m - 2]
                else:
                    view = np.moveaxis(series, (i, j), (0, 1))
                    for m in range(1, len(view)):
                        view[m, 1:] += view[m - 1, :-1]
    return series


def value_length(terms: Terms) -> int:
    """The number of terms of a value, when numbers that hold roots count as one."""
    return len({frozenset(x for x in term if not isinstance(x[0], Root)) for term in terms})


def admit_terms(case: Case, max_terms: int) -> int:
    """The number of terms, or an error if it is past ``max_terms``.

    Values other than zero can make terms merge, and then this is an upper bound.
    """
    max_terms = integer("max_terms", max_terms, 1)
    entries = case.entries()
    lengths = {variable.modes: value_length(terms) for variable, terms in entries.items()}
    terms, exact = count_terms(case.pattern, case.outputs, lengths)
    if not exact and terms <= max_terms:
        terms, exact = count_terms(case.pattern, case.outputs, lengths, _MOST_STEPS)
    amount = limits.amount(terms) if exact else f"more than {limits.amount(terms)}"
    if any(entries.values()):
        bound = _most_monomials(case)
        roots = sum(isinstance(factor, Root) for factor in factors_of(entries))
        terms, exact = (min(terms, bound) if exact else bound) * 2**roots, True
        amount = f"up to {limits.amount(terms)}"
    route = "kernel(pattern) or coefficients(pattern, mu, f)" if case.ratios else "herald"
    if terms > max_terms:
        raise SymheraldError(
            f"pattern {brief(case.pattern)} has {amount} terms, past the limit "
            f"max_terms={limits.amount(max_terms)}; get numbers from {route}, or raise max_terms"
        )
    if not exact and case.fixed:
        raise SymheraldError(
            f"pattern {brief(case.pattern)} has {limits.amount(lattice_size(case.pattern))} "
            f"lattice points, too many for a closed form; get numbers from {route}"
        )
    return terms


def _most_monomials(case: Case) -> int:
    """A bound on the terms held while deriving, from the degree and the symbols that remain."""
    entries = case.entries()
    symbols = {x for x in factors_of(entries) if not isinstance(x, Root)} | set(case.free)
    degrees = (
        sum(power for x, power in term if x in symbols)
        for terms in entries.values()
        for term in terms
    )
    degree = case.photons * max([1, *degrees])
    polynomials = lattice_size(case.pattern) + math.comb(case.photons + case.outputs, case.outputs)
    return polynomials * math.comb(degree + len(symbols), len(symbols))
